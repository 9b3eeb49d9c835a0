// The 32 exception entries, 16 bytes apart. Each builds the bare platform's `Saved` on the fault
// stack, which the CPU has already switched to, and calls `__merc_exception`.

// The vectors for which the CPU pushes an error code.
.set .LHAS_ERROR_CODE, 0
.irp vector, 8, 10, 11, 12, 13, 14, 17, 21, 29, 30
    .set .LHAS_ERROR_CODE, .LHAS_ERROR_CODE | (1 << \vector)
.endr

// Null, or the entry in `traps.S`.
.pushsection .bss.merc_trap_hook, "aw", @nobits
.balign 8
.globl __merc_trap_hook
__merc_trap_hook:
    .skip 8
.popsection

.pushsection .text.merc_vectors, "ax"
.balign 16
.globl __merc_vectors
__merc_vectors:
.set .Lvector, 0
.rept 32
    .balign 16
    .if ((.LHAS_ERROR_CODE >> .Lvector) & 1) == 0
        push $0
    .endif
    push $.Lvector
    jmp .Lexception
    .set .Lvector, .Lvector + 1
.endr

.globl __merc_exception_pushed
__merc_exception_pushed:
.Lexception:
.irp register, r15, r14, r13, r12, r11, r10, r9, r8, rbp, rdi, rsi, rdx, rcx, rbx, rax
    push %\register
.endr
    cld
    mov __merc_trap_hook(%rip), %rax
    test %rax, %rax
    jz 1f
    call *%rax
    test %al, %al
    jnz 2f
1:  mov %rsp, %rdi
    mov %cr2, %rsi                      // the CPU aligned the stack, and 22 words keep it so
    merc_call_handler "call __merc_exception", 7, 16, 0, 0,3,2,1,4,5,6,8,9,10,11,12,13,14,15,-1,-1,16,-1,-1,7
2:
.irp register, rax, rbx, rcx, rdx, rsi, rdi, rbp, r8, r9, r10, r11, r12, r13, r14, r15
    pop %\register
.endr
    add $16, %rsp                       // the vector and the error code
    iretq
.popsection
