// The sizes that merc gives the linker, as the runtime's `Settings`.

.pushsection .rodata.merc_settings, "a"
.balign 8
.globl __merc_settings
__merc_settings:
    .quad __merc_heap_size
    .quad __merc_stack_size
.popsection
