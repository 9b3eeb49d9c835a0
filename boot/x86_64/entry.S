// From a PVH or Multiboot2 loader to `__merc_boot`, in long mode with SSE on and .bss zeroed.
// Until the last jump this runs at its physical address, which need not be its link address.

.pushsection .note.Xen, "a", @note
.balign 4
    .long 4, 8, 18                      // XEN_ELFNOTE_PHYS32_ENTRY
    .asciz "Xen"
    .quad __merc_physical_entry
.popsection

.pushsection .bss.merc_boot_tables, "aw", @nobits
.balign 4096
.Lboot_level4: .skip 4096
.Lboot_level3: .skip 4096
.Lboot_level2: .skip 4 * 4096
.Lhigh_level3: .skip 4096
.Lhigh_level2: .skip 4096
.popsection

.pushsection .text.merc_boot, "ax"
// GRUB looks for this in the file's first 32 KiB, so the linker script puts the section first.
.balign 8
.Lmultiboot:
    .long 0xe85250d6, 0, .Lmultiboot_end - .Lmultiboot
    .long 0x100000000 - 0xe85250d6 - (.Lmultiboot_end - .Lmultiboot)
    .short 3, 0                         // the entry address
    .long 12
    .quad __merc_physical_entry         // its upper half is the tag's padding
    .long 0, 8                          // the last tag
.Lmultiboot_end:

.code32
.globl _start
.type _start, @function
_start:
    // %ebx points at the loader's start information. Its first word lends the stack for one call.
    cli
    cld
    mov (%ebx), %eax
    lea 4(%ebx), %esp
    call .Lhere
.Lhere:
    pop %ebp
    mov %eax, (%ebx)

    mov %cr0, %eax
    and $~0x6000000c, %eax              // caches on (CD, NW); no FPU traps (TS, EM)
    or $0x10022, %eax                   // WP, NE, MP
    mov %eax, %cr0
    mov %cr4, %eax
    or $0x620, %eax                     // OSXMMEXCPT, OSFXSR, PAE
    mov %eax, %cr4
    fninit
    ldmxcsr .Lfloat_mode - .Lhere(%ebp)

    lea __merc_bss_start - .Lhere(%ebp), %edi
    lea __merc_image_end - .Lhere(%ebp), %ecx
    xorps %xmm0, %xmm0
1:  movaps %xmm0, (%edi)
    movaps %xmm0, 16(%edi)
    movaps %xmm0, 32(%edi)
    movaps %xmm0, 48(%edi)
    add $64, %edi
    cmp %ecx, %edi
    jb 1b

    // The first 4 GiB map to themselves, in 2 MiB pages.
    lea .Lboot_level2 - .Lhere(%ebp), %edi
    mov $0x83, %eax                     // large, writable, present
2:  mov %eax, (%edi)
    add $8, %edi
    add $0x200000, %eax
    jnc 2b
    lea .Lboot_level3 - .Lhere(%ebp), %edi
    lea .Lboot_level2 + 3 - .Lhere(%ebp), %eax
    xor %ecx, %ecx
3:  mov %eax, (%edi,%ecx,8)
    add $4096, %eax
    inc %ecx
    cmp $4, %ecx
    jb 3b
    lea .Lboot_level4 - .Lhere(%ebp), %esi
    lea 3(%edi), %eax
    mov %eax, (%esi)
    mov %esi, %cr3

    mov $0xc0000080, %ecx               // EFER
    rdmsr
    or $0x900, %eax                     // NXE, LME
    wrmsr
    mov %cr0, %eax
    or $0x80000000, %eax                // PG
    mov %eax, %cr0

    lea __merc_boot_stack_top - .Lhere(%ebp), %esp
    lea .Lboot_segments - .Lhere(%ebp), %eax
    push %eax
    pushw $15
    lgdt (%esp)
    lea .Llong_mode - .Lhere(%ebp), %eax
    push $8
    push %eax
    lret

.code64
.Llong_mode:
    xor %eax, %eax
    mov %eax, %ds
    mov %eax, %es
    mov %eax, %ss
    mov %eax, %fs
    mov %eax, %gs

    // A higher-half image shows at its link address too, up to the end of that gigabyte.
    movabs $__merc_text_start, %rdx
    test %rdx, %rdx
    jns .Llinked
    lea .Lboot_level4(%rip), %rsi
    lea .Lhigh_level3(%rip), %rdi
.irp shift, 39, 30
    mov %rdx, %rax
    shr $\shift, %rax
    and $511, %eax
    lea 3(%rdi), %rcx
    mov %rcx, (%rsi,%rax,8)
    mov %rdi, %rsi
    add $4096, %rdi
.endr
    shr $21, %rdx
    and $511, %edx
    lea __merc_text_start(%rip), %rax
    and $~0x1fffff, %rax
    or $0x83, %rax
4:  mov %rax, (%rsi,%rdx,8)
    add $0x200000, %rax
    inc %edx
    cmp $512, %edx
    jb 4b
    movabs $.Llinked, %rdx
    jmp *%rdx
.Llinked:
    lea __merc_boot_stack_top(%rip), %rsp
    xor %ebp, %ebp
    mov %ebx, %edi
    call __merc_boot
.size _start, . - _start

.balign 8
.Lboot_segments:
    .quad 0
    .quad 0x00af9b000000ffff            // 64-bit code
.Lfloat_mode:
    .long 0x1f80                        // round to nearest, all exceptions masked
.popsection
