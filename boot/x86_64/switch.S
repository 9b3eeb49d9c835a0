// Switches between stacks. A suspended stack is known by the frame pointer of its `__merc_switch_stacks`.
// Below that frame lie the registers that a function must keep (System V ABI, section 3.2.1).

.set .LKEPT_SIZE, 48
.set .LMXCSR, -48
.set .LX87_CONTROL, -44
.set .LKEPT_RBX, -8
.set .LKEPT_R12, -16

// void __merc_switch_stacks(ulong *save, ulong frame)
.pushsection .text.__merc_switch_stacks, "ax"
.globl __merc_switch_stacks
.type __merc_switch_stacks, @function
__merc_switch_stacks:
    .cfi_startproc
    push %rbp
    .cfi_def_cfa_offset 16
    .cfi_offset %rbp, -16
    mov %rsp, %rbp
    .cfi_def_cfa_register %rbp
.irp register, rbx, r12, r13, r14, r15
    push %\register
.endr
    sub $8, %rsp
    stmxcsr .LMXCSR(%rbp)
    fnstcw .LX87_CONTROL(%rbp)
    mov %rbp, (%rdi)
    lea -.LKEPT_SIZE(%rsi), %rsp
    mov %rsi, %rbp
    ldmxcsr .LMXCSR(%rbp)
    fldcw .LX87_CONTROL(%rbp)
    add $8, %rsp
.irp register, r15, r14, r13, r12, rbx, rbp
    pop %\register
.endr
    .cfi_def_cfa %rsp, 8
    ret
    .cfi_endproc
.size __merc_switch_stacks, . - __merc_switch_stacks
.popsection

// ulong __merc_prepare_stack(ulong top, void (*entry)(void *), void *argument)
.pushsection .text.__merc_prepare_stack, "ax"
.globl __merc_prepare_stack
.type __merc_prepare_stack, @function
__merc_prepare_stack:
    and $-16, %rdi
    lea -16(%rdi), %rax
    movq $0, (%rax)                     // the null frame pointer ends backtraces
    lea .Lenter_stack(%rip), %rcx
    mov %rcx, 8(%rax)
    mov %rsi, .LKEPT_RBX(%rax)
    mov %rdx, .LKEPT_R12(%rax)
    stmxcsr .LMXCSR(%rax)
    fnstcw .LX87_CONTROL(%rax)
    ret
.size __merc_prepare_stack, . - __merc_prepare_stack

// Calls the entry in the first kept register, with the second. A host's new thread starts here too.
.globl __merc_new_stack
.type __merc_new_stack, @function
__merc_new_stack:
    .cfi_startproc
    .cfi_undefined %rip
    nop                                 // a backtrace looks just before a return address
.Lenter_stack:
    mov %r12, %rdi
    call *%rbx
    ud2
    .cfi_endproc
.size __merc_new_stack, . - __merc_new_stack
.popsection
