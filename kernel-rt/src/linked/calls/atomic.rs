//! The interrupt mask, and atomic operations for objects from the first release. Newer code has
//! those inline, and only calls here to report a misaligned one.

use crate::linked::arch::frame_pointer;
use crate::linked::fault::{Fault, Report};
use crate::linked::platform;
use core::sync::atomic::Ordering::SeqCst;
use core::sync::atomic::{AtomicU8, AtomicU16, AtomicU32, AtomicU64};

/// Defines calls of the form `name(place, size, values...)` that give the value found there.
macro_rules! atomic_calls {
    ($($name:ident($cell:ident $(, $value:ident)*) $body:block)*) => {$(
        #[unsafe(no_mangle)]
        unsafe extern "C" fn $name(place: *mut u8, size: usize $(, $value: u64)*) -> u64 {
            // x86-64 would let this pass and AArch64 would not; one source must do the same on both.
            if place.addr() & size.wrapping_sub(1) != 0 {
                misaligned(place.addr() as u64, frame_pointer());
            }
            // SAFETY: the place is aligned, and the caller vouches for `size` bytes of it.
            unsafe {
                match size {
                    1 => { let $cell = AtomicU8::from_ptr(place); u64::from($body) }
                    2 => { let $cell = AtomicU16::from_ptr(place.cast()); u64::from($body) }
                    4 => { let $cell = AtomicU32::from_ptr(place.cast()); u64::from($body) }
                    _ => { let $cell = AtomicU64::from_ptr(place.cast()); $body }
                }
            }
        }
    )*};
}

atomic_calls! {
    __merc_atomic_load(cell) { cell.load(SeqCst) }
    __merc_atomic_add(cell, amount) { cell.fetch_add(amount as _, SeqCst) }
    __merc_atomic_exchange(cell, value) { cell.swap(value as _, SeqCst) }
    __merc_atomic_compare_exchange(cell, expected, desired) {
        cell.compare_exchange(expected as _, desired as _, SeqCst, SeqCst).unwrap_or_else(|found| found)
    }
}

#[unsafe(no_mangle)]
extern "C" fn __merc_fault_misaligned(address: u64) -> ! {
    misaligned(address, frame_pointer())
}

#[cold]
fn misaligned(address: u64, frame: u64) -> ! {
    Report::begin(Fault::CpuException)
        .text("misaligned atomic access at address ")
        .hex(address)
        .finish(frame)
}

#[unsafe(no_mangle)]
extern "C" fn __merc_mask_interrupts() -> u64 {
    platform::mask_interrupts().into()
}

#[unsafe(no_mangle)]
extern "C" fn __merc_restore_interrupts(were_on: u64) {
    platform::restore_interrupts(were_on != 0);
}
