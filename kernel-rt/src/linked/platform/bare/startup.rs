//! Gives a further processor its block and stacks, and brings it as far as the module `smp`.

use super::{machine, memory, processors, stacks};
use crate::linked::global::Global;
use crate::linked::processor::{self, Processor};
use crate::linked::program::{SETTINGS, Stack};
use crate::linked::{fault, heap};
use crate::memory_map::PAGE_SIZE;

/// A processor's own stack is as large as `main`'s, up to this.
const LARGEST_STACK: u64 = 1 << 20;
const FAULT_STACK_SIZE: u64 = 16 << 10;

/// What `boot/ARCH/secondary.S` needs once it runs at the image's link address.
#[repr(C)]
pub struct Launch {
    pub tables: u64,
    pub stack_top: u64,
    pub block: &'static Processor,
}

/// It belongs to the caller of `smp::start`, who starts one processor at a time.
static ENTRY: Global<Option<extern "C" fn()>> = Global::new(None);

/// It is never freed.
pub fn new_stack(size: u64) -> Stack {
    let mut stack = Stack::NONE;
    if stacks::__merc_stack_new(size, &mut stack) == 0 {
        fault::no_room_for("a processor's stack", size);
    }
    stack
}

/// Readies the next processor to run `entry`, and gives the physical address at which to start it.
#[unsafe(no_mangle)]
extern "C" fn __merc_ready_processor(entry: extern "C" fn()) -> u64 {
    const _: () = assert!(size_of::<Processor>() as u64 <= PAGE_SIZE);
    heap::use_caches();
    ENTRY.set(Some(entry));
    let mut stack = new_stack(SETTINGS.stack_size().min(LARGEST_STACK) + PAGE_SIZE);
    stack.top -= PAGE_SIZE;
    let block = stack.top as *mut Processor;
    // SAFETY: the page above the stack is mapped, and is never given back.
    let block = unsafe {
        block.write(Processor::new());
        &*block
    };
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
    processors::join(processor::current());
}
