/* Lays out a bare AArch64 image. To change it, copy it and pass --linker-script.
   docs/runtime.md says what each symbol must mean. */

ENTRY(_start)

PHDRS {
    text PT_LOAD FLAGS(5);
    rodata PT_LOAD FLAGS(4);
    data PT_LOAD FLAGS(6);
}

/* A section that is not named here follows the one with the same permissions. */
SECTIONS {
    /* RAM starts at 0x40000000 on QEMU's virt, which puts the device tree there if it has room. */
    . = 0x40200000;

    /* Link address less load address. Linked in the higher half, the image still loads at the usual place. */
    __merc_virtual_offset = ABSOLUTE(.) >> 63 ? (ABSOLUTE(.) & ~0x1fffff) - 1026M :
        DEFINED(__merc_start_spaces) ? 0xffffffff80000000 - (ABSOLUTE(.) & ~0x3fffffff) : 0;
    /* That symbol comes with the module `vm`, which needs the lower half, so the image moves up. */
    . = ABSOLUTE(.) >> 63 ? ABSOLUTE(.) : ABSOLUTE(.) + __merc_virtual_offset;
    /* The stack, the heap and devices follow the image there. With 0 they stay at their physical addresses. */
    __merc_upper_half = 1;

    .text : AT(ADDR(.text) - __merc_virtual_offset) {
        __merc_text_start = .;
        KEEP(*(.text.merc_boot))
        *(.text .text.*)
    } :text

    . = ALIGN(4096);
    __merc_rodata_start = .;
    .rodata : { *(.rodata .rodata.*) } :rodata
    .data.rel.ro : {
        *(.data.rel.ro .data.rel.ro.* .got .got.*)
        . = ALIGN(8);
        __init_array_start = .;
        KEEP(*(SORT_BY_INIT_PRIORITY(.init_array.*)))
        KEEP(*(.init_array))
        __init_array_end = .;
    } :rodata

    . = ALIGN(4096);
    __merc_data_start = .;
    .data : { *(.data .data.*) . = ALIGN(8); } :data

    .bss : ALIGN(64) {
        __merc_bss_start = .;
        *(.bss .bss.* COMMON)
    } :data

    . = ALIGN(4096);
    __merc_image_end = .;

    /* Were .bss the last section named, those that follow it would land beyond the end. */
    .comment 0 : { *(.comment) }
    /DISCARD/ : { *(.eh_frame .eh_frame_hdr .note.gnu.* .note.GNU-stack) }
}
