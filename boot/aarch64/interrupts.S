// Vectors for a kernel that takes interrupts. An IRQ saves all that a C function may change and
// calls the handler, on the interrupted stack; everything else goes on to `__merc_vectors`.

.set .LIRQ_FROM_EL1H, 5                 // the entry for an IRQ from EL1 on its own stack
.set .LDAIF_IRQ, 2
// Offsets in the frame, which `merc_transfer` fills around them.
.set .LFRAME_ELR_SPSR, 160
.set .LFRAME_FPSR_FPCR, 176
.set .LFRAME_RECORD, 192
.set .LFRAME_SP, 208
.set .LFRAME_SIZE, 736

.pushsection .bss.merc_interrupts, "aw", %nobits
.balign 8
.globl __merc_interrupt_handler
__merc_interrupt_handler:
    .skip 8
.popsection

.pushsection .text.merc_interrupts, "ax"
.balign 2048
.globl __merc_interrupt_entries
.type __merc_interrupt_entries, %function
__merc_interrupt_entries:
.set .Lentry, 0
.rept 16
    .balign 128
    .if .Lentry == .LIRQ_FROM_EL1H
        b __merc_interrupt
    .else
        b __merc_vectors + 128 * .Lentry
    .endif
    .set .Lentry, .Lentry + 1
.endr

// Stores or loads the general registers, and every vector register whole.
.macro merc_transfer instruction
    \instruction x0, x1, [sp, #0]
    \instruction x2, x3, [sp, #16]
    \instruction x4, x5, [sp, #32]
    \instruction x6, x7, [sp, #48]
    \instruction x8, x9, [sp, #64]
    \instruction x10, x11, [sp, #80]
    \instruction x12, x13, [sp, #96]
    \instruction x14, x15, [sp, #112]
    \instruction x16, x17, [sp, #128]
    \instruction x18, x30, [sp, #144]
    \instruction q0, q1, [sp, #224]
    \instruction q2, q3, [sp, #256]
    \instruction q4, q5, [sp, #288]
    \instruction q6, q7, [sp, #320]
    \instruction q8, q9, [sp, #352]
    \instruction q10, q11, [sp, #384]
    \instruction q12, q13, [sp, #416]
    \instruction q14, q15, [sp, #448]
    \instruction q16, q17, [sp, #480]
    \instruction q18, q19, [sp, #512]
    \instruction q20, q21, [sp, #544]
    \instruction q22, q23, [sp, #576]
    \instruction q24, q25, [sp, #608]
    \instruction q26, q27, [sp, #640]
    \instruction q28, q29, [sp, #672]
    \instruction q30, q31, [sp, #704]
.endm

// A program's own table may branch here.
.globl __merc_interrupt
__merc_interrupt:
    sub sp, sp, #.LFRAME_SIZE
    merc_transfer stp
    mrs x0, elr_el1
    mrs x1, spsr_el1
    stp x0, x1, [sp, #.LFRAME_ELR_SPSR]
    mrs x1, fpsr
    mrs x2, fpcr
    stp x1, x2, [sp, #.LFRAME_FPSR_FPCR]
    // A frame whose return address is just inside the interrupted instruction, for backtraces.
    add x0, x0, #1
    stp x29, x0, [sp, #.LFRAME_RECORD]
    add x29, sp, #.LFRAME_RECORD
    add x0, sp, #.LFRAME_SIZE           // only a debugger reads this
    str x0, [sp, #.LFRAME_SP]
    adrp x1, __merc_interrupt_handler
    ldr x1, [x1, :lo12:__merc_interrupt_handler]
    mov x0, xzr
    merc_call_handler "blr x1", 31, 32, 0, 0,1,2,3,4,5,6,7,8,9,10,11,12,13,14,15,16,17,18,30,32,-1,-1,-1,29,-1,31
    msr daifset, #.LDAIF_IRQ            // the handler may have let interrupts in
    ldr x29, [sp, #.LFRAME_RECORD]
    ldp x0, x1, [sp, #.LFRAME_ELR_SPSR]
    msr elr_el1, x0
    msr spsr_el1, x1
    ldp x1, x2, [sp, #.LFRAME_FPSR_FPCR]
    msr fpsr, x1
    msr fpcr, x2
    merc_transfer ldp
    add sp, sp, #.LFRAME_SIZE
    eret
.size __merc_interrupt_entries, . - __merc_interrupt_entries
.popsection

.purgem merc_transfer
