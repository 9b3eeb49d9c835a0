//! Sends merc the line counters of a program that was built for coverage.

use super::console;
use super::global::Global;
use crate::channel::Tag;

static COUNTERS: Global<(*mut u64, usize)> = Global::new((core::ptr::null_mut(), 0));

/// # Safety
/// The `count` counters at `first` must last as long as the program.
#[unsafe(no_mangle)]
unsafe extern "C" fn __merc_report_counters(first: *mut u64, count: usize) {
    COUNTERS.set((first, count));
}

/// Sends what has been counted since the last call.
#[inline(never)]
pub fn send() {
    let (first, count) = COUNTERS.get();
    for index in 0..count {
        // SAFETY: the program vouched for this range.
        let value = unsafe { first.add(index).replace(0) };
        if value != 0 {
            console::send(Tag::Counter, &(index as u64).to_le_bytes(), &value.to_le_bytes());
        }
    }
}
