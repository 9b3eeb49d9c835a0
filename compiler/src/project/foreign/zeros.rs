//! Takes a compiled object's zero-only sections out of the image's file. C compilers store the
//! zeros of any section whose name they do not know, and clang those of `.noinit` too.

use crate::codegen::may_omit_zeros;
use object::elf::{SHF_ALLOC, SHF_WRITE, SHT_NOBITS, SHT_PROGBITS, SectionHeader64};
use object::read::elf::{ElfFile64, FileHeader};
use object::{LittleEndian, Object, ObjectSection};

type Header = SectionHeader64<LittleEndian>;

/// Returns whether it changed anything. The zeros stay in the object, where nothing refers to them.
pub(super) fn omit(object: &mut [u8]) -> bool {
    let Ok(file) = ElfFile64::<LittleEndian>::parse(&*object) else { return false };
    let table = file.elf_header().e_shoff(LittleEndian) as usize;
    let mut changes = Vec::new();
    for section in file.sections() {
        let (mut header, name) =
            (*section.elf_section_header(), section.name().unwrap_or_default());
        let (flags, writable) =
            (header.sh_flags.get(LittleEndian), u64::from(SHF_ALLOC | SHF_WRITE));
        // The GNU assembler knows what `.noinit` is for without any flags.
        let is_data = flags & writable == writable || flags == 0 && name.starts_with(".noinit");
        if is_data
            && header.sh_type.get(LittleEndian) == SHT_PROGBITS
            && may_omit_zeros(name)
            && section.relocations().next().is_none()
            && section.data().is_ok_and(|bytes| bytes.iter().all(|&byte| byte == 0))
        {
            header.sh_type.set(LittleEndian, SHT_NOBITS);
            header.sh_flags.set(LittleEndian, flags | writable);
            changes.push((table + section.index().0 * size_of::<Header>(), header));
        }
    }
    for (offset, header) in &changes {
        object[*offset..][..size_of::<Header>()].copy_from_slice(object::bytes_of(header));
    }
    !changes.is_empty()
}
