//! What merc needs to say where a stopped processor is, if that is running a user's program.

use super::memory::with_address_space;
use super::processors::MOST;
use crate::linked::global::Global;

/// `compiler/src/qemu/user_mode.rs` reads it.
#[repr(C)]
struct Table {
    /// The physical address of the kernel's top page table.
    root: Global<u64>,
    /// By processor: the frame of its call to `__merc_enter_user` while the user runs, or else 0.
    frames: [Global<u64>; MOST],
}

#[unsafe(export_name = "__merc_user_mode")]
static TABLE: Table = Table { root: Global::new(0), frames: [const { Global::new(0) }; MOST] };

/// # Safety
/// Interrupts must be off, and `__merc_prepare_processors` must have been called.
#[unsafe(no_mangle)]
unsafe extern "C" fn __merc_prepare_user() {
    with_address_space(|space| TABLE.root.set(space.tables.map_or(0, |tables| tables.root())));
    // SAFETY: the caller vouches for the processor.
    unsafe { super::machine::user::prepare() }
}
