// What Rust cannot say, for bare metal and Linux alike: the stack switch and the memory routines.
// The routines are weak, so a program may replace them, and keep a frame, so a fault names their caller.
// Compiled code calls two of them with the prefix `__merc_`, so that a replacement does not call itself.

// For Rust's functions too: `.eh_frame` would take memory, and only a debugger reads it.
.cfi_sections .debug_frame

.macro merc_routine name
    .weak \name
    .type \name, %function
    \name:
.endm

.macro merc_enter
    stp x29, x30, [sp, #-16]!
    mov x29, sp
.endm

.macro merc_return
    ldp x29, x30, [sp], #16
    ret
.endm

// int __merc_call_on_stack(int (*function)(void), void *top). The null frame pointer ends backtraces.
.pushsection .text.__merc_call_on_stack, "ax"
.balign 4
.globl __merc_call_on_stack
.type __merc_call_on_stack, %function
__merc_call_on_stack:
    stp x29, x30, [sp, #-32]!
    str x19, [sp, #16]
    mov x19, sp
    mov sp, x1
    mov x29, xzr
    blr x0
    mov sp, x19
    ldr x19, [sp, #16]
    ldp x29, x30, [sp], #32
    ret
.size __merc_call_on_stack, . - __merc_call_on_stack
.popsection

.pushsection .text.merc_memmove, "ax"
.balign 16
merc_routine memcpy
merc_routine memmove
.globl __merc_memmove
__merc_memmove:
    merc_enter
    sub x3, x0, x1
    cmp x3, x2
    b.lo 3f                             // the destination starts inside the source: go backwards
    mov x3, x0
1:  cmp x2, #16
    b.lo 2f
    ldp x4, x5, [x1], #16
    stp x4, x5, [x3], #16
    sub x2, x2, #16
    b 1b
2:  cbz x2, 5f
    ldrb w4, [x1], #1
    strb w4, [x3], #1
    sub x2, x2, #1
    b 2b
3:  add x1, x1, x2
    add x3, x0, x2
31: cmp x2, #16
    b.lo 4f
    ldp x4, x5, [x1, #-16]!
    stp x4, x5, [x3, #-16]!
    sub x2, x2, #16
    b 31b
4:  cbz x2, 5f
    ldrb w4, [x1, #-1]!
    strb w4, [x3, #-1]!
    sub x2, x2, #1
    b 4b
5:  merc_return
.size memcpy, . - memcpy
.size memmove, . - memmove
.popsection

.pushsection .text.merc_memset, "ax"
.balign 16
merc_routine memset
.globl __merc_memset
__merc_memset:
    merc_enter
    mov x3, x0
    and x1, x1, #0xff
    mov x4, #0x0101010101010101
    mul x1, x1, x4
1:  cmp x2, #16
    b.lo 2f
    stp x1, x1, [x3], #16
    sub x2, x2, #16
    b 1b
2:  cbz x2, 3f
    strb w1, [x3], #1
    sub x2, x2, #1
    b 2b
3:  merc_return
.size memset, . - memset
.popsection

.pushsection .text.merc_memcmp, "ax"
.balign 16
merc_routine memcmp
merc_routine bcmp
    merc_enter
    mov x3, x0
    mov w0, wzr
1:  cmp x2, #8
    b.lo 2f
    ldr x4, [x3]
    ldr x5, [x1]
    cmp x4, x5
    b.ne 2f
    add x3, x3, #8
    add x1, x1, #8
    sub x2, x2, #8
    b 1b
2:  cbz x2, 3f
    ldrb w4, [x3], #1
    ldrb w5, [x1], #1
    sub x2, x2, #1
    subs w0, w4, w5
    b.eq 2b
3:  merc_return
.size memcmp, . - memcmp
.popsection

.pushsection .text.merc_strlen, "ax"
.balign 4
merc_routine strlen
    merc_enter
    mov x1, x0
    mov x0, #-1
1:  add x0, x0, #1
    ldrb w2, [x1, x0]
    cbnz w2, 1b
    merc_return
.size strlen, . - strlen
.popsection

.purgem merc_routine
.purgem merc_enter
.purgem merc_return
