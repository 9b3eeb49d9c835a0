//! What merc says when it panics.

use super::Console;
use std::backtrace::{Backtrace, BacktraceStatus};
use std::sync::atomic::{AtomicBool, Ordering};

/// Apart from every other status, so that a script can tell our bug from the user's.
pub const STATUS: u8 = 101;

pub fn report_panics(console: Console) {
    static EXPLAINED: AtomicBool = AtomicBool::new(false);
    std::panic::set_hook(Box::new(move |panic| {
        let cause = panic.payload_as_str().unwrap_or("no reason was given");
        let mut message = format!("internal compiler error: {cause}");
        if let Some(place) = panic.location() {
            message += &format!("\nmerc {} panicked at {place}", env!("CARGO_PKG_VERSION"));
        }
        if !EXPLAINED.swap(true, Ordering::Relaxed) {
            message += "\nthis is a bug in merc, not in your program; please report it with the files that cause it";
        }
        let backtrace = Backtrace::capture();
        if backtrace.status() == BacktraceStatus::Captured {
            message += &format!("\n{backtrace}");
        }
        console.error(&message);
    }));
}

/// The place is known only once the panic has unwound.
pub fn report_place(console: &Console) {
    if let Some(place) = crate::diagnostics::crash_place() {
        console.error(&format!(
            "merc was working on {place}\nwriting that code another way may avoid the bug"
        ));
    }
}
