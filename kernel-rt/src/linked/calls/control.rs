//! Faults, exit, tracing, and the brackets around tests.

use super::print::REPORT_SINK;
use crate::abi::MessageFault;
use crate::channel::{SKIP_STATUS, Tag};
use crate::format::Output;
use crate::linked::arch::frame_pointer;
use crate::linked::fault::{Fault, Report};
use crate::linked::{console, coverage, ending, platform, program};
use core::ffi::{CStr, c_char};

#[unsafe(no_mangle)]
extern "C" fn __merc_exit(status: i32) -> ! {
    program::exit(status)
}

#[unsafe(no_mangle)]
extern "C" fn __merc_test_begin(index: u64) -> i32 {
    let chosen = console::launch()
        .is_none_or(|launch| (launch.first_test..=launch.last_test).contains(&index));
    if chosen {
        console::send(Tag::TestBegin, &index.to_le_bytes(), b"");
    }
    chosen.into()
}

#[unsafe(no_mangle)]
extern "C" fn __merc_test_end(index: u64) {
    coverage::send();
    console::send(Tag::TestEnd, &index.to_le_bytes(), b"");
}

#[unsafe(no_mangle)]
unsafe extern "C" fn __merc_test_skip(why: *const c_char) -> ! {
    // SAFETY: the text ends with a NUL. Measuring it reads it all, so bad text faults before a frame opens.
    let why = if why.is_null() { c"" } else { unsafe { CStr::from_ptr(why) } }.to_bytes();
    ending::claim();
    if console::launch().is_none() {
        [b"skipped: ", why, b"\n"].into_iter().for_each(platform::write);
    }
    why.chunks(console::MAX_PAYLOAD).for_each(|piece| console::send(Tag::SkipReason, piece, b""));
    coverage::send();
    console::send(Tag::Skip, b"", b"");
    platform::stop(SKIP_STATUS.into())
}

#[unsafe(no_mangle)]
extern "C" fn __merc_trace_access(site: u64, address: u64, low: u64, high: u64) {
    console::send(
        Tag::Access,
        [site, address, low, high].map(u64::to_le_bytes).as_flattened(),
        b"",
    );
}

#[unsafe(no_mangle)]
extern "C" fn __merc_fault_index(index: i64, length: u64) -> ! {
    Report::begin(Fault::OutOfBounds)
        .text("index ")
        .signed(index)
        .text(", length ")
        .unsigned(length)
        .finish(frame_pointer())
}

#[unsafe(no_mangle)]
extern "C" fn __merc_fault_index_unsigned(index: u64, length: u64) -> ! {
    Report::begin(Fault::OutOfBounds)
        .text("index ")
        .unsigned(index)
        .text(", length ")
        .unsigned(length)
        .finish(frame_pointer())
}

#[unsafe(no_mangle)]
extern "C" fn __merc_fault_slice(start: i64, end: i64, length: u64) -> ! {
    let mut report = Report::begin(Fault::OutOfBounds);
    report.text("slice ").signed(start).text(":").signed(end);
    if length != u64::MAX {
        report.text(", length ").unsigned(length);
    }
    report.finish(frame_pointer())
}

pub fn divided_by_zero(frame: u64) -> ! {
    Report::begin(Fault::DivisionByZero).finish(frame)
}

#[unsafe(no_mangle)]
extern "C" fn __merc_fault_divide() -> ! {
    divided_by_zero(frame_pointer())
}

#[unsafe(no_mangle)]
extern "C" fn __merc_fault_null() -> ! {
    Report::begin(Fault::NullPointer).finish(frame_pointer())
}

pub fn stored_nul(frame: u64) -> ! {
    Report::begin(Fault::NulInString).finish(frame)
}

#[unsafe(no_mangle)]
extern "C" fn __merc_fault_nul() -> ! {
    stored_nul(frame_pointer())
}

fn quote(kind: Fault, text: &CStr, frame: u64) -> ! {
    let mut report = Report::begin(kind);
    report.write(text.to_bytes());
    report.finish(frame)
}

#[unsafe(no_mangle)]
unsafe extern "C" fn __merc_fault_contract(text: *const c_char) -> ! {
    // SAFETY: the text ends with a NUL.
    quote(Fault::Contract, unsafe { CStr::from_ptr(text) }, frame_pointer())
}

#[unsafe(no_mangle)]
unsafe extern "C" fn __merc_fault_assert(text: *const c_char) -> ! {
    // SAFETY: the text ends with a NUL.
    quote(Fault::Assertion, unsafe { CStr::from_ptr(text) }, frame_pointer())
}

#[unsafe(no_mangle)]
extern "C" fn __merc_fault_begin(kind: u32) -> usize {
    Report::begin(if kind == MessageFault::UncaughtError as u32 {
        Fault::UncaughtError
    } else {
        Fault::Panic
    });
    REPORT_SINK
}

#[unsafe(no_mangle)]
extern "C" fn __merc_fault_end() -> ! {
    Report.finish(frame_pointer())
}
