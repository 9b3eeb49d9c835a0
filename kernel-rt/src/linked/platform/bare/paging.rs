//! Builds four-level page tables with 4 KiB and 2 MiB pages, a shape that both architectures have.

use super::machine::page_entry;
use crate::linked::fault;
use crate::memory_map::{MemoryMap, PAGE_SIZE};
use core::ops::Range;

const LARGE_PAGE_SIZE: u64 = 2 << 20;
/// Each level of table takes `INDEX_BITS` of an address, starting at these bits.
const ROOT_SHIFT: u32 = 39;
const LARGE_PAGE_SHIFT: u32 = LARGE_PAGE_SIZE.ilog2();
const PAGE_SHIFT: u32 = PAGE_SIZE.ilog2();
const INDEX_BITS: u32 = 9;
const ENTRIES: usize = 1 << INDEX_BITS;
const ADDRESS_BITS: u64 = 0x0000_ffff_ffff_f000;

/// What a page is for, and so what may be done with it.
#[derive(Clone, Copy)]
pub enum Usage {
    Code,
    Constants,
    Data,
    Device,
}

pub struct PageTables {
    root: u64,
}

impl PageTables {
    /// # Safety
    /// Here and in `map`, the lowest pages of `free` must be unused and writable at their physical addresses.
    pub unsafe fn new(free: &mut MemoryMap) -> PageTables {
        let root =
            free.take(PAGE_SIZE).unwrap_or_else(|| fault::no_room_for("a page table", PAGE_SIZE));
        // SAFETY: the caller vouches for the page.
        unsafe { (root as *mut u8).write_bytes(0, PAGE_SIZE as usize) };
        PageTables { root }
    }

    /// The physical address of the top table.
    pub fn root(&self) -> u64 {
        self.root
    }

    /// Shows whole pages at `offset` above their physical addresses. A page that is mapped already stays as it is.
    ///
    /// # Safety
    /// As for `new`.
    #[inline(never)]
    pub unsafe fn map(
        &mut self,
        physical: Range<u64>,
        offset: u64,
        usage: Usage,
        free: &mut MemoryMap,
    ) {
        let mut next = physical.start;
        while next < physical.end {
            let address = next.wrapping_add(offset);
            let fits_large = (next | address).is_multiple_of(LARGE_PAGE_SIZE)
                && physical.end - next >= LARGE_PAGE_SIZE;
            let (mut table, mut shift) = (self.root, ROOT_SHIFT);
            // SAFETY: each table is a page from `new`, and the index is below `ENTRIES`.
            unsafe {
                loop {
                    let entry = (table as *mut u64).add((address >> shift) as usize % ENTRIES);
                    if *entry == 0
                        && (shift == PAGE_SHIFT || shift == LARGE_PAGE_SHIFT && fits_large)
                    {
                        *entry = next | page_entry::leaf(usage, shift == LARGE_PAGE_SHIFT);
                    } else if *entry == 0 {
                        *entry = PageTables::new(free).root | page_entry::TABLE;
                    }
                    if shift == PAGE_SHIFT || !page_entry::is_table(*entry) {
                        break;
                    }
                    (table, shift) = (*entry & ADDRESS_BITS, shift - INDEX_BITS);
                }
            }
            next = (next | ((1 << shift) - 1)) + 1;
        }
    }
}
