// Offers an exception to the program before it is reported. `boot/x86_64/vectors.S` calls this with
// the saved registers at the stack pointer, and resumes from them if it gives true.

.set .LTRAP_FXSAVE_SIZE, 512

.pushsection .text.merc_traps, "ax"
.globl __merc_trap_entry
.type __merc_trap_entry, @function
__merc_trap_entry:
    lea 8(%rsp), %rdi
    mov %cr2, %rsi
    sub $.LTRAP_FXSAVE_SIZE + 8, %rsp
    fxsave64 (%rsp)
    call __merc_trapped
    fxrstor64 (%rsp)
    add $.LTRAP_FXSAVE_SIZE + 8, %rsp
    ret
.size __merc_trap_entry, . - __merc_trap_entry
.popsection
