// What Rust cannot say, for bare metal and Linux alike: the stack switch and the memory routines.
// The routines are weak, so a program may replace them, and keep a frame, so a fault names their caller.
// Compiled code calls two of them with the prefix `__merc_`, so that a replacement does not call itself.

// For Rust's functions too: `.eh_frame` would take memory, and only a debugger reads it.
.cfi_sections .debug_frame

.macro merc_routine name
    .weak \name
    .type \name, @function
    \name:
.endm

// int __merc_call_on_stack(int (*function)(void), void *top). The null frame pointer ends backtraces.
.pushsection .text.__merc_call_on_stack, "ax"
.globl __merc_call_on_stack
.type __merc_call_on_stack, @function
__merc_call_on_stack:
    push %rbp
    push %rbx
    mov %rsp, %rbx
    mov %rsi, %rsp
    xor %ebp, %ebp
    call *%rdi
    mov %rbx, %rsp
    pop %rbx
    pop %rbp
    ret
.size __merc_call_on_stack, . - __merc_call_on_stack
.popsection

// No `rep movsb`: QEMU emulates it a byte at a time.
.pushsection .text.merc_memmove, "ax"
.balign 16
merc_routine memcpy
merc_routine memmove
.globl __merc_memmove
__merc_memmove:
    push %rbp
    mov %rsp, %rbp
    mov %rdi, %rax
    cmp $16, %rdx
    jb 3f
    movups (%rsi), %xmm1                // both ends go last, so the loops may stop short
    movups -16(%rsi,%rdx), %xmm2
    mov %rdi, %rcx
    sub %rsi, %rcx
    cmp %rdx, %rcx
    lea -16(%rdx), %rdx
    jb 2f                               // the destination starts inside the source: go backwards
    xor %ecx, %ecx
1:  add $16, %rcx
    cmp %rdx, %rcx
    jae 6f
    movups (%rsi,%rcx), %xmm0
    movups %xmm0, (%rdi,%rcx)
    jmp 1b
2:  mov %rdx, %rcx
21: sub $16, %rcx
    jbe 6f
    movups (%rsi,%rcx), %xmm0
    movups %xmm0, (%rdi,%rcx)
    jmp 21b
3:  cmp $8, %edx
    jb 4f
    mov (%rsi), %rcx
    mov -8(%rsi,%rdx), %rsi
    mov %rcx, (%rdi)
    mov %rsi, -8(%rdi,%rdx)
    pop %rbp
    ret
4:  cmp $4, %edx
    jb 5f
    mov (%rsi), %ecx
    mov -4(%rsi,%rdx), %esi
    mov %ecx, (%rdi)
    mov %esi, -4(%rdi,%rdx)
    pop %rbp
    ret
5:  test %edx, %edx
    jz 7f
    mov %edx, %r8d
    shr %r8d
    movzbl (%rsi), %ecx
    movzbl (%rsi,%r8), %r9d
    movzbl -1(%rsi,%rdx), %esi
    mov %cl, (%rdi)
    mov %r9b, (%rdi,%r8)
    mov %sil, -1(%rdi,%rdx)
    pop %rbp
    ret
6:  movups %xmm1, (%rdi)
    movups %xmm2, (%rdi,%rdx)
7:  pop %rbp
    ret
.size memcpy, . - memcpy
.size memmove, . - memmove
.popsection

.pushsection .text.merc_memset, "ax"
.balign 16
merc_routine memset
.globl __merc_memset
__merc_memset:
    push %rbp
    mov %rsp, %rbp
    mov %rdi, %rax
    lea (%rdi,%rdx), %rcx
    cmp $16, %rdx
    jb 3f
    movzbl %sil, %esi
    imul $0x01010101, %esi, %esi
    movd %esi, %xmm0
    pshufd $0, %xmm0, %xmm0
    sub $16, %rcx
1:  movups %xmm0, (%rdi)
    add $16, %rdi
    cmp %rcx, %rdi
    jb 1b
    movups %xmm0, (%rcx)
    pop %rbp
    ret
2:  mov %sil, (%rdi)
    inc %rdi
3:  cmp %rcx, %rdi
    jb 2b
    pop %rbp
    ret
.size memset, . - memset
.popsection

.pushsection .text.merc_memcmp, "ax"
.balign 16
merc_routine memcmp
merc_routine bcmp
    push %rbp
    mov %rsp, %rbp
1:  cmp $8, %rdx
    jb 2f
    mov (%rdi), %rax
    cmp (%rsi), %rax
    jne 2f
    add $8, %rdi
    add $8, %rsi
    sub $8, %rdx
    jmp 1b
2:  xor %eax, %eax
3:  sub $1, %rdx
    jb 4f
    movzbl (%rdi), %eax
    movzbl (%rsi), %ecx
    inc %rdi
    inc %rsi
    sub %ecx, %eax
    jz 3b
4:  pop %rbp
    ret
.size memcmp, . - memcmp
.popsection

.pushsection .text.merc_strlen, "ax"
merc_routine strlen
    push %rbp
    mov %rsp, %rbp
    mov $-1, %rax
1:  inc %rax
    cmpb $0, (%rdi,%rax)
    jne 1b
    pop %rbp
    ret
.size strlen, . - strlen
.popsection

.purgem merc_routine
