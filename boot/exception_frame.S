// Makes a call, with call-frame information that leads a debugger on to the code that faulted or was
// interrupted. `saved` gives the DWARF number of each word on the stack from word `first` on, or -1
// for one that is no register.
// It is spelt out because the assembler cannot mark a signal frame in `.debug_frame`.

.set .LDW_CIE_ID, 0xffffffff
.set .LDW_CFA_undefined, 0x07
.set .LDW_CFA_def_cfa, 0x0c
.set .LDW_CFA_offset, 0x80

.macro merc_call_handler call, stack_pointer, program_counter, first, saved:vararg
.Lhandler_call\@:
    \call
    nop                                 // the return address must be in the range too
.Lhandler_return\@:

    .pushsection .debug_frame, "", %progbits
    .balign 8
.Lhandler_cie\@:
    .long .Lhandler_fde\@ - . - 4, .LDW_CIE_ID
    .byte 1
    .asciz "S"
    .byte 1, 8, \program_counter        // the units of code and data, and the return address
    .balign 8, 0
.Lhandler_fde\@:
    .long .Lhandler_fde_end\@ - . - 4, .Lhandler_cie\@
    .quad .Lhandler_call\@, .Lhandler_return\@ - .Lhandler_call\@
    .byte .LDW_CFA_def_cfa, \stack_pointer, 0
    .set .Lvector, 64                   // vector registers are not described: AArch64's 32,
    .set .Lvectors, 32
    .if \stack_pointer == 7             // or x86-64's 16
        .set .Lvector, 17
        .set .Lvectors, 16
    .endif
    .rept .Lvectors
        .byte .LDW_CFA_undefined, .Lvector
        .set .Lvector, .Lvector + 1
    .endr
    .set .Lword, \first
    .irp number, \saved
        .if \number >= 0
            .byte .LDW_CFA_offset + \number, .Lword
        .endif
        .set .Lword, .Lword + 1
    .endr
    .balign 8, 0
.Lhandler_fde_end\@:
    .popsection
.endm
