/* What a vendor's header holds. */
#include "common.h"
#include <stddef.h>

#define DEVICE_NAME "uart" "0"
#define DEVICE_BASE 0x1000UL
#define DEVICE_READY BIT(3)
#define DEVICE_SEPARATOR '/'
#define DEVICE_TAG 'UART'
#define DEVICE_RATIO 0.5f
#define DEVICE_COLOR GREEN
#define DEVICE_AT(n) ((struct registers *)(DEVICE_BASE + 0x100 * (n)))
#define REGISTER(type, address) (*(volatile type *)(address))
#define LENGTH(array) (sizeof array / sizeof *array)
#define LARGER(a, b) ((a)>(b)?(a):(b))
#define COMMAND(number, payload) ((number) << 16 | sizeof(payload))
#define ROUND_UP(x, unit) (((x) + (typeof(x))(unit) - 1) & ~((typeof(x))(unit) - 1))
#define SWAP32(x) __builtin_bswap32(x)
#define CONVERT(type, x) ((type)(x))
#define larger LARGER
#define handle_t unsigned short
#define device_sum sum_of

struct registers {
    volatile uint32_t status;
    union {
        volatile uint32_t control;
        struct { uint32_t enable : 1, speed : 3; };
    };
    uint8_t reserved[0x10 - 8];
    const char *string;
    int template, class;
};

struct __attribute__((packed)) frame { uint8_t kind; uint32_t length; uint8_t data[]; };
typedef uint32_t dma_word __attribute__((aligned(64)));
typedef int string;
typedef int (*visitor)(struct node *node, void *context);

static const uint16_t baud_rates[] = {300, 9600, [3] = 57600};

static inline int sum_of(const struct node *list)
{
    int total = 0, word = 1;
    for (; list != NULL; list = list->next) { total += (word) * list->value; }
    return total;
}

static inline uint32_t low_half(uint64_t *wide) { return *(uint32_t *)wide; }
static inline void *skip(void *bytes, size_t count) { return bytes + count; }
static inline enum color after(enum color color) { return color == RED?GREEN:color + 1; }
static inline int operator(int namespace) { return namespace + sizeof 'a'; }
static inline int printf(const char *format) { return format[0]; }

static inline const char *own_name(void) { return __func__; }
static inline int is_even(int n) { return n % 2 == 0; }
#define is_even(n) (!((n) & 1))

/* As in glibc, a second declaration gives the symbol. */
int renamed(int line);
int renamed(int line) __asm__("on_interrupt");

/* The MerC file defines this one. */
int on_interrupt(int line);
static inline int raise_line(int line) { return on_interrupt(line) + 1; }
