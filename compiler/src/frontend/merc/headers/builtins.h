/* What a C compiler knows without being told. Every imported header is preprocessed after this. */

#define __builtin_expect(value, likely) ((long)(value))
#define __builtin_inf() (1.0 / 0.0)
#define __builtin_inff() (1.0f / 0.0f)
#define __builtin_huge_val() (1.0 / 0.0)
#define __builtin_huge_valf() (1.0f / 0.0f)

#if __STDC_VERSION__ > 201710L
#define alignas _Alignas
#define alignof _Alignof
#define bool _Bool
#define false ((_Bool)0)
#define nullptr ((void *)0)
#define static_assert _Static_assert
#define true ((_Bool)1)
#endif

typedef __int128 __int128_t;
typedef unsigned __int128 __uint128_t;

#if defined __x86_64__
/* System V ABI for AMD64, "Variable Argument Lists". */
typedef struct __va_list_tag {
    unsigned gp_offset, fp_offset;
    void *overflow_arg_area, *reg_save_area;
} __builtin_va_list[1];
#elif defined __aarch64__
/* AAPCS64, "The va_list type". */
typedef struct __va_list {
    void *__stack, *__gr_top, *__vr_top;
    int __gr_offs, __vr_offs;
} __builtin_va_list;
#endif

void *__builtin_memcpy(void *, const void *, unsigned long) __asm__("memcpy");
void *__builtin_memmove(void *, const void *, unsigned long) __asm__("memmove");
void *__builtin_memset(void *, int, unsigned long) __asm__("memset");
int __builtin_memcmp(const void *, const void *, unsigned long) __asm__("memcmp");

static inline _Noreturn void __builtin_trap(void) { for (;;) { *(volatile char *)0 = 0; } }
static inline _Noreturn void __builtin_unreachable(void) { __builtin_trap(); }

static inline unsigned short __builtin_bswap16(unsigned short __x) { return __x << 8 | __x >> 8; }
static inline unsigned __builtin_bswap32(unsigned __x)
{
    return (unsigned)__builtin_bswap16(__x) << 16 | __builtin_bswap16(__x >> 16);
}
static inline unsigned long __builtin_bswap64(unsigned long __x)
{
    return (unsigned long)__builtin_bswap32(__x) << 32 | __builtin_bswap32(__x >> 32);
}

static inline int __builtin_popcountl(unsigned long __x)
{
    __x -= __x >> 1 & 0x5555555555555555;
    __x = (__x & 0x3333333333333333) + (__x >> 2 & 0x3333333333333333);
    return ((__x + (__x >> 4)) & 0x0f0f0f0f0f0f0f0f) * 0x0101010101010101 >> 56;
}
static inline int __builtin_ctzl(unsigned long __x) { return __builtin_popcountl(~__x & (__x - 1)); }
static inline int __builtin_clzl(unsigned long __x)
{
    for (int __by = 1; __by < 64; __by *= 2) { __x |= __x >> __by; }
    return __builtin_popcountl(~__x);
}
static inline int __builtin_ffsl(long __x) { return __x ? __builtin_ctzl(__x) + 1 : 0; }
static inline int __builtin_parityl(unsigned long __x) { return __builtin_popcountl(__x) & 1; }

static inline int __builtin_popcount(unsigned __x) { return __builtin_popcountl(__x); }
static inline int __builtin_ctz(unsigned __x) { return __builtin_ctzl(__x); }
static inline int __builtin_clz(unsigned __x) { return __builtin_clzl(__x) - 32; }
static inline int __builtin_ffs(int __x) { return __builtin_ffsl(__x); }
static inline int __builtin_parity(unsigned __x) { return __builtin_parityl(__x); }

static inline int __builtin_popcountll(unsigned long __x) { return __builtin_popcountl(__x); }
static inline int __builtin_ctzll(unsigned long __x) { return __builtin_ctzl(__x); }
static inline int __builtin_clzll(unsigned long __x) { return __builtin_clzl(__x); }
static inline int __builtin_ffsll(long __x) { return __builtin_ffsl(__x); }
static inline int __builtin_parityll(unsigned long __x) { return __builtin_parityl(__x); }
