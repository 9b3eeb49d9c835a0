//! Shares the machine's RAM among the stack, the page tables and the heap, protects it, and runs the program.

use super::machine;
use super::paging::{PageTables, Usage};
use crate::abi::NULL_GUARD_SIZE;
use crate::linked::fault;
use crate::linked::lock::Lock;
use crate::linked::program::{self, SETTINGS, Stack};
use crate::memory_map::{MemoryMap, PAGE_SIZE};

core::arch::global_asm!(include_str!("../../../../../boot/layout.S"), options(raw));

const DEFAULT_HEAP_SIZE: u64 = 32 << 20;
/// More than a page, for linked C, which does not probe its large frames.
const GUARD_SIZE: u64 = 64 << 10;
/// What a default heap leaves for the page tables of device mappings.
const TABLE_RESERVE: u64 = 128 << 10;

/// What boot leaves behind for drivers.
struct AddressSpace {
    ram: MemoryMap,
    free: MemoryMap,
    tables: Option<PageTables>,
}

static ADDRESS_SPACE: Lock<AddressSpace> =
    Lock::new(AddressSpace { ram: MemoryMap::EMPTY, free: MemoryMap::EMPTY, tables: None });

fn with_address_space<R>(action: impl FnOnce(&mut AddressSpace) -> R) -> R {
    ADDRESS_SPACE.with(action)
}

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
    let [text, rodata, data, end] = [LAYOUT.text, LAYOUT.rodata, LAYOUT.data, LAYOUT.end]
        .map(|address| address.wrapping_sub(offset));
    if !ram.contains(&(text..end)) {
        fault::no_room_for("an image", end - text);
    }
    with_address_space(|space| space.ram = ram.clone());
    free.remove(text..end);
    free.remove(0..NULL_GUARD_SIZE);

    let stack_size = SETTINGS.stack_size();
    let guard = free
        .take(GUARD_SIZE + stack_size)
        .unwrap_or_else(|| fault::no_room_for("a stack", stack_size));
    let stack = Stack { guard, bottom: guard + GUARD_SIZE, top: guard + GUARD_SIZE + stack_size };
    ram.remove(0..NULL_GUARD_SIZE);
    ram.remove(stack.guard..stack.bottom);

    // SAFETY: the caller vouches for `free`, and the new tables show the image where it is running.
    unsafe {
        let mut tables = PageTables::new(&mut free);
        for (part, usage) in [
            (text..rodata, Usage::Code),
            (rodata..data, Usage::Constants),
            (data..end, Usage::Data),
        ] {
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
        with_address_space(|space| space.tables = Some(tables));
    }

    let heap_size = SETTINGS
        .heap_size()
        .unwrap_or(DEFAULT_HEAP_SIZE.min(free.largest().saturating_sub(TABLE_RESERVE)));
    if heap_size > 0 {
        let start = free.take(heap_size).unwrap_or_else(|| fault::no_room_for("a heap", heap_size));
        // SAFETY: the pages are mapped, and have just left the free set.
        program::with_heap(|heap| unsafe { heap.init_fixed(start as usize, heap_size as usize) });
    }
    with_address_space(|space| space.free = free);
    // SAFETY: as for the heap.
    unsafe { program::run(stack) }
}

/// Gives null if the range is beyond what page tables can show.
#[unsafe(no_mangle)]
extern "C" fn __merc_map_device(physical: u64, size: u64) -> u64 {
    /// Where the first page shows, since null must stay unmapped. No range reaches this far.
    const ALIAS_OFFSET: u64 = 1 << 46;
    let Some(end) = physical.checked_add(size).filter(|&end| end <= ALIAS_OFFSET) else { return 0 };
    let offset = if physical < NULL_GUARD_SIZE { ALIAS_OFFSET } else { 0 };
    let pages = physical & !(PAGE_SIZE - 1)..end.next_multiple_of(PAGE_SIZE);
    with_address_space(|AddressSpace { tables, free, .. }| {
        if let Some(tables) = tables {
            // SAFETY: all of RAM is mapped by now, and nothing else uses `free`.
            unsafe { tables.map(pages, offset, Usage::Device, free) };
        }
    });
    machine::publish_mappings();
    physical + offset
}

/// Only the image may be linked away from its physical address.
#[unsafe(no_mangle)]
extern "C" fn __merc_physical_address(address: u64) -> u64 {
    let in_image = (LAYOUT.text..=LAYOUT.end).contains(&address);
    address.wrapping_sub(if in_image { LAYOUT.virtual_offset } else { 0 })
}

/// Gives the start of the lowest range of RAM that starts at or after `from`. With none, `size` is 0.
#[unsafe(no_mangle)]
extern "C" fn __merc_next_ram(from: u64, size: &mut u64) -> u64 {
    let range = with_address_space(|space| {
        space.ram.ranges().filter(|range| range.start >= from).min_by_key(|range| range.start)
    });
    let range = range.unwrap_or(0..0);
    *size = range.end - range.start;
    range.start
}
