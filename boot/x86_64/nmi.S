// The NMI's entry once a program may have other processors, which send one to be heard with interrupts off.
// It runs on a stack of its own, and the word above the CPU's frame is this processor's block.

.set .LNMI_SAVED_WORDS, 5 + 9
.set .LNMI_FXSAVE_SIZE, 512
.set .LNMI_REPORT_OFFSET, 2 * 16

.pushsection .text.merc_nmi, "ax"
.globl __merc_nmi_entry
.type __merc_nmi_entry, @function
__merc_nmi_entry:
.irp register, rax, rcx, rdx, rsi, rdi, r8, r9, r10, r11
    push %\register
.endr
    mov 8 * .LNMI_SAVED_WORDS(%rsp), %rdi
    sub $.LNMI_FXSAVE_SIZE, %rsp
    fxsave64 (%rsp)
    cld
    call __merc_nmi
    fxrstor64 (%rsp)
    add $.LNMI_FXSAVE_SIZE, %rsp
    test %al, %al
.irp register, r11, r10, r9, r8, rdi, rsi, rdx, rcx, rax
    pop %\register
.endr
    jz __merc_vectors + .LNMI_REPORT_OFFSET
    iretq
.size __merc_nmi_entry, . - __merc_nmi_entry
.popsection
