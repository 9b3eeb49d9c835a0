//! The runtime's half of `--sanitize`. Only code compiled with that flag calls into it, so no other
//! image holds any of it. `docs/safety.md` says what it finds.

mod access;
mod arena;
mod blocks;
mod globals;
mod leaks;
mod locals;
mod locks;
mod marks;
mod races;
mod shadow;
mod trace;

use super::global::Global;
use core::ops::Range;

static IS_STARTED: Global<bool> = Global::new(false);

/// Each sanitized object calls this before its own initialisers.
#[unsafe(no_mangle)]
extern "C" fn __merc_sanitize_start(table: &'static globals::Table, watches_races: u64) {
    if !IS_STARTED.get() {
        IS_STARTED.set(true);
        arena::start();
        blocks::start();
    }
    globals::register(table);
    if watches_races != 0 {
        races::start();
    }
}

/// Drops what is known of the objects that were in memory which now has a new use.
#[inline]
fn forget(range: Range<usize>) {
    locks::forget(range.clone());
    races::forget(range);
}
