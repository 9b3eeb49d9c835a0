// From EL1 or EL2 to `__merc_boot`, at EL1 with the MMU and FP on and .bss zeroed.
// Until the last branch this runs at its physical address, which need not be its link address.

.macro merc_address register, symbol
    adrp \register, \symbol
    add \register, \register, :lo12:\symbol
.endm

.set .Lcontrol_off, 0x30d00800          // SCTLR_EL1's reserved ones
.set .Lcontrol_on, .Lcontrol_off | 0x100d   // I, SA, C, M
.set .Lram_block, 0x701                 // accessed, inner shareable, attribute 0
.set .Ldevice_block, 0x0060000000000405 // never executed, accessed, attribute 1

.pushsection .bss.merc_boot_tables, "aw", %nobits
.balign 4096
.Lboot_level0: .skip 4096
.Lboot_level1: .skip 4096
.Lhigh_level1: .skip 4096
.Lhigh_level2: .skip 4096
.popsection

.pushsection .text.merc_boot, "ax"
.balign 8
.globl _start
.type _start, %function
_start:
    // x0 is the device tree, or 0 from QEMU's ELF loader, which leaves it where RAM starts.
    msr daifset, #0xf
    adr x20, _start
    and x20, x20, #~0x3fffffff
    cmp x0, #0
    csel x19, x20, x0, eq

    ldr x0, =.Lcontrol_off
    msr sctlr_el1, x0
    mrs x0, CurrentEL
    cmp x0, #(2 << 2)
    b.ne .Lat_el1
    mov x0, #(1 << 31)                  // EL1 is 64-bit, and nothing traps
    msr hcr_el2, x0
    mov x0, #0x33ff                     // reserved ones; FP does not trap
    msr cptr_el2, x0
    msr hstr_el2, xzr
    mov x0, #3                          // EL1 has the physical counter and timer
    msr cnthctl_el2, x0
    msr cntvoff_el2, xzr
    msr vttbr_el2, xzr
    mrs x0, midr_el1
    msr vpidr_el2, x0
    mrs x0, mpidr_el1
    msr vmpidr_el2, x0
    mrs x0, id_aa64pfr0_el1
    ubfx x0, x0, #24, #4
    cbz x0, 3f
    mov x0, #0xf                        // EL1 may use GICv3's system registers
    msr icc_sre_el2, x0
    isb
    msr ich_hcr_el2, xzr
3:  mov x0, #0x3c5                      // EL1 on its own stack, interrupts masked
    msr spsr_el2, x0
    adr x0, .Lat_el1
    msr elr_el2, x0
    eret

.Lat_el1:
    msr spsel, #1
    mov x0, #(3 << 20)                  // FP does not trap
    msr cpacr_el1, x0
    isb
    msr fpcr, xzr

    merc_address x0, __merc_bss_start
    merc_address x1, __merc_image_end
1:  stp xzr, xzr, [x0, #16]
    stp xzr, xzr, [x0, #32]
    stp xzr, xzr, [x0, #48]
    stp xzr, xzr, [x0], #64
    cmp x0, x1
    b.lo 1b

    // Whole gigabytes: devices in the first, the device tree's, and the image's.
    merc_address x0, .Lboot_level0
    merc_address x1, .Lboot_level1
    ldr x21, =.Llinked
    orr x2, x1, #3
    str x2, [x0]
    ldr x2, =.Ldevice_block
    str x2, [x1]
    and x2, x19, #~0x3fffffff
    add x2, x2, #.Lram_block
    ubfx x3, x19, #30, #9
    str x2, [x1, x3, lsl #3]
    add x2, x20, #.Lram_block
    ubfx x3, x20, #30, #9
    str x2, [x1, x3, lsl #3]

    // A higher-half image shows at its link address too, up to the end of that gigabyte.
    tbz x21, #63, 5f
    ldr x4, =__merc_text_start
    merc_address x1, .Lhigh_level1
    orr x2, x1, #3
    ubfx x3, x4, #39, #9
    str x2, [x0, x3, lsl #3]
    add x2, x2, #4096
    ubfx x3, x4, #30, #9
    str x2, [x1, x3, lsl #3]
    add x1, x1, #4096
    adrp x2, __merc_text_start
    and x2, x2, #~0x1fffff
    add x2, x2, #.Lram_block
    ubfx x3, x4, #21, #9
4:  str x2, [x1, x3, lsl #3]
    add x2, x2, #0x200000
    add x3, x3, #1
    tbz x3, #9, 4b

5:  mov x2, #0x04ff                     // attribute 0: write-back RAM; 1: Device-nGnRE
    msr mair_el1, x2
    ldr x2, =0xb5103510                 // both halves: 48 bits, 4 KiB pages, cached and shared walks
    mrs x3, id_aa64mmfr0_el1
    and x3, x3, #7
    mov x4, #5                          // the CPU's physical address size, up to 48 bits
    cmp x3, x4
    csel x3, x3, x4, lo
    orr x2, x2, x3, lsl #32
    tbnz x21, #63, 2f
    orr x2, x2, #(1 << 23)              // no upper half unless the image is there
2:  msr tcr_el1, x2
    bl .Lload_tables
    br x21
.Llinked:
    merc_address x0, __merc_vectors
    msr vbar_el1, x0
    isb
    merc_address x0, __merc_boot_stack_top
    mov sp, x0
    mov x29, xzr
    mov x0, x19
    bl __merc_boot
.size _start, . - _start

// void __merc_switch_tables(u64 root, u64 virtual_offset). Live tables may not change their block
// sizes, so this goes by the physical address and turns the MMU off for the switch.
.globl __merc_switch_tables
.type __merc_switch_tables, %function
__merc_switch_tables:
    adr x2, .Lload_tables
    sub x2, x2, x1
    br x2
.Lload_tables:
    dsb sy
    ldr x1, =.Lcontrol_off
    ldr x2, =.Lcontrol_on
    msr sctlr_el1, x1
    isb
    msr ttbr0_el1, x0
    msr ttbr1_el1, x0
    isb
    tlbi vmalle1
    dsb sy
    isb
    msr sctlr_el1, x2
    isb
    ret
.size __merc_switch_tables, . - __merc_switch_tables
.ltorg
.popsection

.purgem merc_address
