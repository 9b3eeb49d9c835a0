//! A machine with no operating system: what the two architectures share.

#[cfg(target_arch = "aarch64")]
mod aarch64;
mod fw_cfg;
mod memory;
mod pages;
mod paging;
mod processors;
mod startup;
#[cfg(target_arch = "x86_64")]
mod x86_64;

#[cfg(target_arch = "aarch64")]
use aarch64 as machine;
#[cfg(target_arch = "x86_64")]
use x86_64 as machine;

use crate::channel::Tag;
use crate::launch::InputFilter;
use crate::linked::console;
use crate::linked::global::Global;
use machine::serial;
pub use machine::{base, mask_interrupts, reclaim_exceptions, set_base};
pub use processors::{Local, park, recover_base, stop_others};

/// The console's owner has this.
static INSIDE_LINE: Global<bool> = Global::new(false);
static INPUT: Global<Option<InputFilter>> = Global::new(None);

#[inline(never)]
pub fn write(bytes: &[u8]) {
    for &byte in bytes {
        serial::send(byte);
        INSIDE_LINE.set(byte != b'\n');
    }
}

/// The serial port has no buffer of ours.
pub fn flush() {}

pub fn write_report(text: &[u8]) {
    write(text);
}

pub fn report_needs_new_line() -> bool {
    INSIDE_LINE.get()
}

pub fn read() -> Option<u8> {
    let Some(launch) = console::launch() else { return Some(serial::receive()) };
    let mut filter = INPUT.get().unwrap_or_else(|| {
        console::send(Tag::ReadingInput, b"", b"");
        InputFilter::new()
    });
    let byte = filter.next(&launch.opener(), serial::receive);
    INPUT.set(Some(filter));
    byte
}

pub fn restore_interrupts(were_on: bool) {
    if were_on {
        machine::unmask_interrupts();
    }
}

/// A machine has nowhere to put the status; merc has had it in a frame.
pub fn stop(_status: i32) -> ! {
    serial::drain();
    machine::power_off()
}
