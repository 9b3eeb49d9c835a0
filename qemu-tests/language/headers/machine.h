static inline unsigned long plus(unsigned long a, unsigned long b)
{
#ifdef __x86_64__
    __asm__ __volatile__("addq %1, %0" : "+r"(a) : "r"(b) : "cc");
#else
    asm volatile("add %0, %0, %[b]" : "+r"(a) : [b] "r"(b));
#endif
    return a;
}

static inline void barrier(void) { __asm__ volatile("" ::: "memory"); }
static inline void relax(void) { asm("nop"); }
static inline void other_processor(void) { __asm__("mfspr 3, 287"); }

extern int board_hook(void) __attribute__((weak));
