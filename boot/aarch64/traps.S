// Offers an exception to the program before it is reported. `boot/aarch64/vectors.S` calls this with
// the saved registers at the stack pointer and the vector in x1, and goes on if it returns.

.set .LTRAP_FLOATS_SIZE, 512
.set .LTRAP_SAVED_X30_SP, 8 * 30
.set .LTRAP_SAVED_PC_PSTATE, 8 * 32

.pushsection .text.merc_traps, "ax"
.balign 4
.globl __merc_trap_entry
.type __merc_trap_entry, %function
__merc_trap_entry:
    mov x19, x1
    mov x20, x30
    mov x0, sp
    sub sp, sp, #.LTRAP_FLOATS_SIZE
    mov x21, sp
    merc_vector_registers stp, x21
    mrs x22, fpsr
    mrs x23, fpcr
    mrs x2, esr_el1
    mrs x3, far_el1
    bl __merc_trapped
    msr fpsr, x22
    msr fpcr, x23
    merc_vector_registers ldp, x21
    add sp, sp, #.LTRAP_FLOATS_SIZE
    tbnz w0, #0, 1f
    mov x1, x19
    ret x20

1:  mov x0, sp
    ldp x1, x2, [x0, #.LTRAP_SAVED_PC_PSTATE]
    msr elr_el1, x1
    msr spsr_el1, x2
    ldp x30, x1, [x0, #.LTRAP_SAVED_X30_SP]
    mov sp, x1
.irp number, 29,28,27,26,25,24,23,22,21,20,19,18,17,16,15,14,13,12,11,10,9,8,7,6,5,4,3,2,1,0
    ldr x\number, [x0, #8 * \number]
.endr
    eret
.size __merc_trap_entry, . - __merc_trap_entry
.popsection
