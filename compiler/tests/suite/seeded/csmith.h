/* Stands in for Csmith's own header, in the C that MerC shares. MERC is defined for merc's copy. */

typedef signed char int8_t;
typedef unsigned char uint8_t;
typedef short int16_t;
typedef unsigned short uint16_t;
typedef int int32_t;
typedef unsigned int uint32_t;
typedef long int64_t;
typedef unsigned long uint64_t;

#ifdef MERC
#define PACKED [[packed]]
#define platform_main_begin()
#define platform_main_end(sum, verbose) printf("{:x}\n", checksum)
#else
#define PACKED __attribute__((packed))
int printf(const char *, ...);
int setitimer(int, const long *, long *);
/* Many programs never end. SIGVTALRM stops one after 20 ms of its own processor time. */
#define platform_main_begin() setitimer(1, (const long[]){0, 0, 0, 20000}, 0)
#define platform_main_end(sum, verbose) printf("%lx\n", checksum)
#endif

static uint64_t checksum;
static void mix(uint64_t value) { checksum = (checksum ^ checksum >> 29 ^ value) * 0x100000001b3UL + 1; }
#define crc32_gentab()
#define transparent_crc(value, name, verbose) mix(value)

/* The test defines each `safe_` function that a program calls with one of these. Overflow needs no guard:
   it wraps in MerC, and under gcc's -fwrapv. */
#define DEFINE_unary_minus(name, T) static T name(T a) { return -a; }
#define DEFINE_add(name, T) static T name(T a, T b) { return a + b; }
#define DEFINE_sub(name, T) static T name(T a, T b) { return a - b; }
#define DEFINE_mul(name, T) static T name(T a, T b) { return a * b; }
#define DEFINE_div(name, T) static T name(T a, T b) { return b == 0 || b == (T)-1 ? a : a / b; }
#define DEFINE_mod(name, T) static T name(T a, T b) { return b == 0 || b == (T)-1 ? a : a % b; }
#define DEFINE_lshift(name, T) static T name(T a, unsigned n) { return n >= 8 * sizeof(+a) ? a : a << n; }
#define DEFINE_rshift(name, T) static T name(T a, unsigned n) { return n >= 8 * sizeof(+a) ? a : a >> n; }
