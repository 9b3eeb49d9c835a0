// The exception vectors. Each moves to the fault stack, builds the bare platform's `Saved` there,
// and calls `__merc_exception` with its own number.

// After x0 to x30 come sp, pc and pstate.
.set .LSAVED_SP, 8 * 31
.set .LSAVED_PSTATE, 8 * 33
.set .LSAVED_SIZE, 8 * 34
.set .LBLOCK_FAULT_STACK_TOP, 32

// Zero once each processor has a block that names its own.
.pushsection .data.merc_vectors, "aw"
.balign 8
.globl __merc_only_fault_stack
__merc_only_fault_stack:
    .quad __merc_fault_stack_top
.popsection

// Null, or the entry in `traps.S`.
.pushsection .bss.merc_trap_hook, "aw", %nobits
.balign 8
.globl __merc_trap_hook
__merc_trap_hook:
    .skip 8
.popsection

.pushsection .text.merc_vectors, "ax"
.balign 2048
.globl __merc_vectors
__merc_vectors:
.set .Lvector, 0
.rept 16
    .balign 128
    msr tpidrro_el0, x0                 // frees a register without trusting the stack
    adrp x0, __merc_only_fault_stack
    ldr x0, [x0, :lo12:__merc_only_fault_stack]
    cbnz x0, 1f
    mrs x0, tpidr_el1
    ldr x0, [x0, #.LBLOCK_FAULT_STACK_TOP]
1:  sub x0, x0, #.LSAVED_SIZE
    str x1, [x0, #8]
    mov x1, #.Lvector
    b .Lexception
    .set .Lvector, .Lvector + 1
.endr

.Lexception:
.irp number, 2,3,4,5,6,7,8,9,10,11,12,13,14,15,16,17,18,19,20,21,22,23,24,25,26,27,28,29,30
    str x\number, [x0, #8 * \number]
.endr
    mrs x2, tpidrro_el0
    str x2, [x0]
    mov x2, sp
    mrs x3, elr_el1
    mrs x4, spsr_el1
    stp x2, x3, [x0, #.LSAVED_SP]
    str x4, [x0, #.LSAVED_PSTATE]
    mov sp, x0
    adrp x2, __merc_trap_hook
    ldr x2, [x2, :lo12:__merc_trap_hook]
    cbz x2, 1f
    blr x2
    mov x0, sp
1:  mrs x2, esr_el1
    mrs x3, far_el1
    merc_call_handler "bl __merc_exception", 31, 32, 0, 0,1,2,3,4,5,6,7,8,9,10,11,12,13,14,15,16,17,18,19,20,21,22,23,24,25,26,27,28,29,30,31,32
.popsection
