struct sample { char delta; char flag : 2; char name[4]; };

#define ALL_ONES '\xff'
#define IS_HIGH(c) ((c) >= 0x80)
#define WRAPPED ((char)200)

static inline int is_negative(char c) { return c < 0; }
static inline int first_of(const char *text) { return *text; }
static inline int halve_first(char *text) { return text[0] /= 2; }
