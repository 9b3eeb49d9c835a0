//! Shares the machine's RAM among the stack, the page tables and the heap, protects it, and runs the program.

use super::machine;
use super::paging::{PageTables, Usage};
use crate::abi::NULL_GUARD_SIZE;
use crate::linked::fault;
use crate::linked::program::{self, SETTINGS, Stack};
use crate::memory_map::MemoryMap;

core::arch::global_asm!(include_str!("../../../../../boot/layout.S"), options(raw));

const DEFAULT_HEAP_SIZE: u64 = 32 << 20;
/// More than a page, for linked C, which does not probe its large frames.
const GUARD_SIZE: u64 = 64 << 10;

/// Filled in by the linker, through `boot/layout.S`. The addresses are virtual, and page-aligned.
#[repr(C)]
struct Layout {
    virtual_offset: u64,
    text: u64,
    rodata: u64,
    data: u64,
    end: u64,
}

unsafe extern "C" {
    #[link_name = "__merc_layout"]
    safe static LAYOUT: Layout;
}

/// # Safety
/// `free` must be the part of `ram` that nothing but the image uses, and the boot page tables must
/// show its lowest pages.
pub unsafe fn run(mut ram: MemoryMap, mut free: MemoryMap) -> ! {
    let offset = LAYOUT.virtual_offset;
    let [text, rodata, data, end] =
        [LAYOUT.text, LAYOUT.rodata, LAYOUT.data, LAYOUT.end].map(|address| address.wrapping_sub(offset));
    if !ram.contains(&(text..end)) {
        fault::no_room_for("an image", end - text);
    }
    free.remove(text..end);
    free.remove(0..NULL_GUARD_SIZE);

    let stack_size = SETTINGS.stack_size();
    let guard =
        free.take(GUARD_SIZE + stack_size).unwrap_or_else(|| fault::no_room_for("a stack", stack_size));
    let stack = Stack { guard, bottom: guard + GUARD_SIZE, top: guard + GUARD_SIZE + stack_size };
    ram.remove(0..NULL_GUARD_SIZE);
    ram.remove(stack.guard..stack.bottom);

    // SAFETY: the caller vouches for `free`, and the new tables show the image where it is running.
    unsafe {
        let mut tables = PageTables::new(&mut free);
        for (part, usage) in
            [(text..rodata, Usage::Code), (rodata..data, Usage::Constants), (data..end, Usage::Data)]
        {
            tables.map(part.clone(), offset, usage, &mut free);
            tables.map(part, 0, usage, &mut free);
        }
        for range in ram.ranges() {
            tables.map(range, 0, Usage::Data, &mut free);
        }
        for range in machine::device_windows() {
            tables.map(range, 0, Usage::Device, &mut free);
        }
        machine::switch_tables(tables.root(), offset);
    }

    let heap_size = SETTINGS.heap_size().unwrap_or(DEFAULT_HEAP_SIZE.min(free.largest()));
    if heap_size > 0 {
        let start = free.take(heap_size).unwrap_or_else(|| fault::no_room_for("a heap", heap_size));
        // SAFETY: the pages are mapped, and have just left the free set.
        program::with_heap(|heap| unsafe { heap.init_fixed(start as usize, heap_size as usize) });
    }
    // SAFETY: as for the heap.
    unsafe { program::run(stack) }
}
