/* Nearly all of this cannot be imported. */
struct wide { char tag; long double value; };
long double scale(long double x);
int weigh(struct wide by_value);
struct counter { _Atomic int count; };
int peek(struct counter *counter);
struct holder { struct counter inner; };
extern _Thread_local int last_error;
int __attribute__((ms_abi)) firmware_call(int);
typedef float long_vector __attribute__((vector_size(64)));
static inline int generic(int x) { return _Generic(x, int: 1, default: 0); }
static inline int through(int x) { return generic(x); }
static inline int unknown(void) { return __builtin_no_such_thing(); }
static int never_defined(void);

#pragma ms_struct on
struct windows { char a : 1; int b : 1; };
#pragma ms_struct off

#define NOTHING
#define OPEN LARGER(
#define LOG(...) log(__VA_ARGS__)
#define GLUE(a, b) a##b
#define QUOTE(a) #a
#define RESET(x) do { (x) = 0; } while (0)
#define SQUARE(x) ({ int y = (x); y * y; })
#define HERE __LINE__
#define FIRST(x) ((x)->first)
#define WIDE L"text"
#define LOCAL (base + 4)
#define FINE 7
