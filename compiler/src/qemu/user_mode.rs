//! Finds the kernel behind a processor that was stopped in user mode, whose registers are all the user's.

use super::image::Image;
use super::monitor::Monitor;
use crate::target::Arch;

/// The `Table` of the runtime's `user_mode.rs`, in a program that has user mode.
const TABLE: &str = "__merc_user_mode";
const MOST_PROCESSORS: u64 = 64;

const PAGE_SIZE: u64 = 4096;
const ADDRESS_BITS: u64 = 0x0000_ffff_ffff_f000;
const VALID: u64 = 1;
const X86_64_LARGE: u64 = 1 << 7;
const AARCH64_TABLE: u64 = 1 << 1;

pub struct UserMode {
    arch: Arch,
    /// The physical address of the kernel's top page table.
    root: u64,
    frames: Vec<u64>,
}

impl UserMode {
    pub fn find(arch: Arch, image: &Image, monitor: &mut Monitor) -> Option<UserMode> {
        let table = image.physical(image.symbol(&[TABLE])?)?;
        let words = monitor.read_physical(table, 1 + MOST_PROCESSORS)?;
        let (&root, frames) = words.split_first()?;
        (root != 0).then(|| UserMode { arch, root, frames: frames.to_vec() })
    }

    /// The frame from which the kernel entered user mode, if this processor is there now.
    pub fn frame(&self, processor: u64) -> Option<u64> {
        self.frames.get(processor as usize).copied().filter(|&frame| frame != 0)
    }

    /// Reads through the kernel's page tables. QEMU reads with a processor's present rights on AArch64.
    pub fn read(&self, address: u64, count: u64, monitor: &mut Monitor) -> Option<Vec<u64>> {
        let mut words = Vec::new();
        while let rest @ 1.. = count.saturating_sub(words.len() as u64) {
            let next = address.checked_add(8 * words.len() as u64)?;
            let in_page = (PAGE_SIZE - next % PAGE_SIZE).div_ceil(8);
            let physical = self.translate(next, monitor)?;
            let part = monitor.read_physical(physical, rest.min(in_page))?;
            words.extend(Some(part).filter(|part| !part.is_empty())?);
        }
        Some(words)
    }

    fn translate(&self, address: u64, monitor: &mut Monitor) -> Option<u64> {
        let mut table = Some(self.root).filter(|_| address >> 47 == 0x1_ffff)?;
        for shift in [39, 30, 21, 12] {
            let entry = monitor.read_physical(table + 8 * (address >> shift & 0x1ff), 1)?.pop()?;
            if entry & VALID == 0 {
                return None;
            }
            table = entry & ADDRESS_BITS;
            let is_large = match self.arch {
                Arch::X86_64 => entry & X86_64_LARGE != 0,
                Arch::Aarch64 => entry & AARCH64_TABLE == 0,
            };
            if is_large || shift == 12 {
                return Some(table + address % (1 << shift));
            }
        }
        None
    }
}
