// Calls `__merc_exception`, with call-frame information that leads a debugger on to the code that
// faulted. `saved` gives the DWARF number of each word on the stack, or -1 for one that is no register.
// It is spelt out because the assembler cannot mark a signal frame in `.debug_frame`.

.macro merc_call_exception call, stack_pointer, program_counter, saved:vararg
.Lexception_call:
    \call __merc_exception
    nop                                 // the return address must be in the range too
.Lexception_return:

    .pushsection .debug_frame, "", %progbits
    .balign 8
.Lexception_cie:
    .long .Lexception_fde - . - 4, 0xffffffff
    .byte 1
    .asciz "S"
    .byte 1, 8, \program_counter        // the units of code and data, and the return address
    .balign 8, 0
.Lexception_fde:
    .long .Lexception_fde_end - . - 4, .Lexception_cie
    .quad .Lexception_call, .Lexception_return - .Lexception_call
    .byte 0x0c, \stack_pointer, 0       // DW_CFA_def_cfa
    .set .Lword, 0
    .irp number, \saved
        .if \number >= 0
            .byte 0x80 + \number, .Lword    // DW_CFA_offset
        .endif
        .set .Lword, .Lword + 1
    .endr
    .balign 8, 0
.Lexception_fde_end:
    .popsection
.endm
