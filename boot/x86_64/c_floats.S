// The helpers that C compilers call to convert between floats and 128-bit integers, as wrappers
// that move the float between %xmm0 and the integer register that the runtime takes it in.

.macro merc_helper name, call, before, after
.pushsection .text.\name, "ax"
.weak \name
.type \name, @function
\name:
    push %rbp
    mov %rsp, %rbp
    \before
    call \call
    \after
    pop %rbp
    ret
.size \name, . - \name
.popsection
.endm

merc_helper __floattidf, __merc_i128_to_f64, nop, "movq %rax, %xmm0"
merc_helper __floattisf, __merc_i128_to_f32, nop, "movq %rax, %xmm0"
merc_helper __floatuntidf, __merc_u128_to_f64, nop, "movq %rax, %xmm0"
merc_helper __floatuntisf, __merc_u128_to_f32, nop, "movq %rax, %xmm0"
merc_helper __fixdfti, __merc_f64_to_i128, "movq %xmm0, %rdi", nop
merc_helper __fixunsdfti, __merc_f64_to_u128, "movq %xmm0, %rdi", nop
merc_helper __fixsfti, __merc_f64_to_i128, "cvtss2sd %xmm0, %xmm0; movq %xmm0, %rdi", nop
merc_helper __fixunssfti, __merc_f64_to_u128, "cvtss2sd %xmm0, %xmm0; movq %xmm0, %rdi", nop

.purgem merc_helper
