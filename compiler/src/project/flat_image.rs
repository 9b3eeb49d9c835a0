//! Turns a linked AArch64 kernel into the flat `Image` that loaders of Linux take.
//!
//! The format is in the Linux kernel's `Documentation/arch/arm64/booting.rst`. The header gets a page
//! of its own below the kernel, so the kernel runs at the address that it was linked for.

use object::elf::PT_LOAD;
use object::read::elf::{ElfFile64, ProgramHeader};
use object::{Endianness, Object, ObjectSymbol};

const HEADER_PAGE: u64 = 4096;
/// A loader puts the image `text_offset` bytes above the start of RAM, which is taken to be the start
/// of the image's gigabyte.
const BASE_ALIGNMENT: u64 = 1 << 30;
/// Little-endian, 4 KiB pages, and a base as near the start of memory as can be.
const FLAGS: u64 = 0b0010;
const BRANCH: u32 = 0x1400_0000;
const BRANCH_REACH: u64 = 128 << 20;
const LARGEST_FILE: u64 = 1 << 30;

pub(super) fn from_elf(bytes: &[u8]) -> Result<Vec<u8>, &'static str> {
    let elf = ElfFile64::<Endianness>::parse(bytes)
        .map_err(|_| "the linker did not write an ELF file")?;
    let order = elf.endian();
    let segments = || {
        let is_loaded = move |segment: &&object::elf::ProgramHeader64<Endianness>| {
            segment.p_type(order) == PT_LOAD && segment.p_memsz(order) > 0
        };
        elf.elf_program_headers().iter().filter(is_loaded)
    };
    let lowest =
        segments().map(|segment| segment.p_paddr(order)).min().ok_or("it has nothing to load")?;
    // QEMU moves an image that would lie in the first page of RAM, where it keeps code of its own.
    if lowest % BASE_ALIGNMENT < 2 * HEADER_PAGE {
        return Err("it must load at least 8 KiB above the start of RAM");
    }
    let start = (lowest & !(HEADER_PAGE - 1)) - HEADER_PAGE;
    let symbol = |name| elf.symbol_by_name(name).map(|symbol| symbol.address());
    let virtual_offset = symbol("__merc_virtual_offset").unwrap_or(0);
    let end = segments()
        .map(|segment| segment.p_paddr(order).saturating_add(segment.p_memsz(order)))
        .max();
    let entry = elf
        .elf_header()
        .e_entry
        .get(order)
        .wrapping_sub(virtual_offset)
        .checked_sub(start)
        .filter(|&offset| offset < BRANCH_REACH);
    let entry = entry.ok_or("its entry point is not within its first 128 MiB")?;

    let mut image = (BRANCH | (entry / 4) as u32).to_le_bytes().to_vec();
    image.extend(0u32.to_le_bytes());
    for field in [start % BASE_ALIGNMENT, end.unwrap_or(lowest) - start, FLAGS, 0, 0, 0] {
        image.extend(field.to_le_bytes());
    }
    image.extend(b"ARM\x64\0\0\0\0");
    for segment in segments().filter(|segment| segment.p_filesz(order) > 0) {
        let data = segment.data(order, bytes).map_err(|()| "a segment lies outside the file")?;
        let offset = segment.p_paddr(order) - start;
        if offset > LARGEST_FILE {
            return Err("its segments lie more than 1 GiB apart");
        }
        let range = offset as usize..offset as usize + data.len();
        image.resize(image.len().max(range.end), 0);
        image[range].copy_from_slice(data);
    }
    // A loader of flat images zeroes nothing, and boot only what follows `__merc_bss_start`.
    if let Some(zeroed) = symbol("__merc_bss_start") {
        let length = zeroed.wrapping_sub(virtual_offset).saturating_sub(start).min(LARGEST_FILE);
        image.resize(image.len().max(length as usize), 0);
    }
    Ok(image)
}
