//! Gives a further processor its block and stacks, and brings it as far as the module `smp`.

use super::memory::{self, AddressSpace, GUARD_SIZE};
use super::paging::Usage;
use super::{machine, processors};
use crate::linked::global::Global;
use crate::linked::processor::Processor;
use crate::linked::program::{SETTINGS, Stack};
use crate::linked::{fault, heap};
use crate::memory_map::PAGE_SIZE;

/// A processor's own stack is as large as `main`'s, up to this.
const LARGEST_STACK: u64 = 1 << 20;
pub const FAULT_STACK_SIZE: u64 = 16 << 10;

/// What `boot/ARCH/secondary.S` needs once it runs at the image's link address.
#[repr(C)]
pub struct Launch {
    pub tables: u64,
    pub stack_top: u64,
    pub block: &'static Processor,
}

/// These belong to the caller of `smp::start`, who starts one processor at a time.
static ENTRY: Global<Option<extern "C" fn()>> = Global::new(None);
static WINDOW_USED: Global<u64> = Global::new(0);

fn take_pages(size: u64) -> u64 {
    let pages = memory::with_address_space(|space| space.free.take(size));
    pages.unwrap_or_else(|| fault::no_room_for("a processor's stack", size))
}

/// It shows away from the rest of RAM, so that there can be a gap below it.
pub fn new_stack(size: u64) -> Stack {
    let guard = memory::processor_stack_window() + WINDOW_USED.get();
    WINDOW_USED.set(WINDOW_USED.get() + GUARD_SIZE + size);
    let (bottom, physical) = (guard + GUARD_SIZE, take_pages(size));
    memory::with_address_space(|AddressSpace { tables, free, .. }| {
        if let Some(tables) = tables {
            let offset = bottom.wrapping_sub(physical);
            // SAFETY: all of RAM is mapped by now, and nothing else uses `free`.
            unsafe { tables.map(physical..physical + size, offset, Usage::Data, free) };
        }
    });
    machine::publish_mappings();
    Stack { guard, bottom, top: bottom + size }
}

/// Readies the next processor to run `entry`, and gives the physical address at which to start it.
#[unsafe(no_mangle)]
extern "C" fn __merc_ready_processor(entry: extern "C" fn()) -> u64 {
    const _: () = assert!(size_of::<Processor>() as u64 <= PAGE_SIZE);
    heap::use_caches();
    ENTRY.set(Some(entry));
    let block = (take_pages(PAGE_SIZE) + memory::ram_offset()) as *mut Processor;
    // SAFETY: the page is mapped, and is never given back.
    let block = unsafe {
        block.write(Processor::new());
        &*block
    };
    let stack = new_stack(SETTINGS.stack_size().min(LARGEST_STACK));
    block.index.set(processors::running().count() as u64);
    block.stack.set(stack);
    block.fault_stack_top.set(new_stack(FAULT_STACK_SIZE).top);
    machine::ready(Launch { tables: memory::__merc_kernel_tables(), stack_top: stack.top, block })
}

/// Only for `boot/ARCH/secondary.S`.
#[unsafe(no_mangle)]
extern "C" fn __merc_secondary(me: &'static Processor) -> ! {
    me.adopt();
    machine::arrive();
    if let Some(entry) = ENTRY.get() {
        entry();
    }
    machine::halt_for_good()
}

/// From here on other processors may call this one, so it must be able to take their signal.
#[unsafe(no_mangle)]
extern "C" fn __merc_join_processors() {
    processors::join(crate::linked::processor::current());
}
