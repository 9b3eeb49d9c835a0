//! What the loader hands over, by the PVH protocol (Xen's `start_info.h`) or by Multiboot2.

use crate::memory_map::MemoryMap;
use core::ffi::CStr;
use core::ops::Range;

pub struct Handover {
    pub ram: MemoryMap,
    /// Memory that holds the command line.
    pub in_use: Range<u64>,
    /// The address of NUL-terminated text, or 0.
    pub command_line: u64,
    /// The first module.
    pub initrd: Range<u64>,
}

#[repr(C)]
struct StartInfo {
    magic: u32,
    version: u32,
    flags: u32,
    module_count: u32,
    modules: u64,
    command_line: u64,
    acpi_root: u64,
    /// This field and the next came with version 1.
    regions: u64,
    region_count: u32,
}

/// Both protocols start an entry of the memory map like this.
#[repr(C)]
struct Region {
    start: u64,
    size: u64,
    kind: u32,
}

/// # Safety
/// A `T` must be readable there.
unsafe fn at<T>(address: u64) -> T {
    // SAFETY: the caller vouches for it.
    unsafe { (address as *const T).read_unaligned() }
}

/// # Safety
/// `info` must be the address that the loader gave, and all that it leads to must be mapped.
pub unsafe fn read(info: u64) -> Handover {
    const PVH_MAGIC: u32 = 0x336e_c578;
    let mut handover =
        Handover { ram: MemoryMap::EMPTY, in_use: 0..0, command_line: 0, initrd: 0..0 };
    // SAFETY: the caller vouches for `info`. Multiboot2's starts with its size, which is never that large.
    unsafe {
        if at::<u32>(info) == PVH_MAGIC {
            handover.read_pvh(at(info));
        } else {
            handover.read_multiboot(info);
        }
    }
    handover
}

/// Each method's argument must be the loader's own.
impl Handover {
    unsafe fn read_pvh(&mut self, info: StartInfo) {
        const REGION_SIZE: u64 = 24;
        let count = if info.version >= 1 { info.region_count.into() } else { 0 };
        // SAFETY: the loader put its map, its text and its list of modules at these addresses.
        unsafe {
            self.add_ram(info.regions..info.regions + count * REGION_SIZE, REGION_SIZE);
            self.keep_command_line(info.command_line);
            if info.module_count > 0 {
                let [start, size] = at::<[u64; 2]>(info.modules);
                self.initrd = start..start.saturating_add(size);
            }
        }
    }

    unsafe fn read_multiboot(&mut self, info: u64) {
        const COMMAND_LINE: u32 = 1;
        const MODULE: u32 = 3;
        const MEMORY_MAP: u32 = 6;
        let mut tag = info + 8;
        // SAFETY: tags follow one another, each with its kind and size, up to one of kind 0.
        unsafe {
            while let [kind @ (1..), size @ (8..)] = at::<[u32; 2]>(tag) {
                let end = tag + u64::from(size);
                match kind {
                    COMMAND_LINE => self.keep_command_line(tag + 8),
                    MODULE if self.initrd.is_empty() => {
                        let [start, end] = at::<[u32; 2]>(tag + 8);
                        self.initrd = start.into()..end.into();
                    }
                    MEMORY_MAP => self.add_ram(tag + 16..end, at::<u32>(tag + 8).into()),
                    _ => {}
                }
                tag = end.next_multiple_of(8);
            }
        }
    }

    unsafe fn add_ram(&mut self, entries: Range<u64>, entry_size: u64) {
        const RAM: u32 = 1;
        for entry in entries.step_by(entry_size.max(1) as usize) {
            // SAFETY: the caller vouches for the entries.
            let region: Region = unsafe { at(entry) };
            if region.kind == RAM {
                self.ram.add(region.start..region.start.saturating_add(region.size));
            }
        }
    }

    unsafe fn keep_command_line(&mut self, address: u64) {
        if address != 0 {
            // SAFETY: the caller vouches for the text.
            let length = unsafe { CStr::from_ptr(address as *const _) }.count_bytes() as u64;
            (self.command_line, self.in_use) = (address, address..address + length + 1);
        }
    }
}
