//! Sends merc the line counters of a program that was built for coverage.

use super::console;
use super::global::Global;
use crate::channel::Tag;
use core::sync::atomic::AtomicU64;
use core::sync::atomic::Ordering::Relaxed;

#[derive(Clone, Copy)]
#[repr(C)]
struct Table {
    first: *mut u64,
    count: usize,
}

/// merc knows it as `channel::COUNTER_TABLE`. It is set before `main`.
#[unsafe(export_name = "__merc_counter_table")]
static COUNTERS: Global<Table> = Global::new(Table { first: core::ptr::null_mut(), count: 0 });

/// # Safety
/// The `count` counters at `first` must last as long as the program.
#[unsafe(no_mangle)]
unsafe extern "C" fn __merc_report_counters(first: *mut u64, count: usize) {
    COUNTERS.set(Table { first, count });
}

/// Sends what has been counted since the last call.
#[inline(never)]
pub fn send() {
    let Table { first, count } = COUNTERS.get();
    for index in 0..count {
        // SAFETY: the program vouched for this range.
        let value = unsafe { AtomicU64::from_ptr(first.add(index)) }.swap(0, Relaxed);
        if value != 0 {
            console::send(Tag::Counter, &(index as u64).to_le_bytes(), &value.to_le_bytes());
        }
    }
}
