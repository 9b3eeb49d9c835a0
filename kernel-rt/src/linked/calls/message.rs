//! Printing that is made of several pieces: `format_args`, flags, and the sides of a failed comparison.

use super::print::{REPORT_SINK, Sink};
use crate::abi::FormatSpec;
use crate::format::{self, Output};
use crate::linked::arch::frame_pointer;
use crate::linked::fault::{Fault, Report};
use core::ffi::{CStr, c_char};

/// Set in the sink of a `Writer`. A string variable's address is even.
pub const WRITER_TAG: usize = 1;

/// Compiled code that prints what a word stands for.
type Printer = unsafe extern "C" fn(sink: usize, word: u64);

/// The start of a `format_args`. One that is zero prints nothing.
#[repr(C)]
struct Message {
    print: Option<Printer>,
    arguments: u64,
}

impl Message {
    /// # Safety
    /// `sink` must be a real one, and the call that made the message must not have returned.
    unsafe fn print(&self, sink: usize) {
        if let Some(print) = self.print {
            // SAFETY: as the caller promises.
            unsafe { print(sink, self.arguments) }
        }
    }
}

/// A sink that brings its own code, so that only the programs that use it hold that.
pub struct Writer {
    pub write: fn(&mut Writer, &[u8]),
    buffer: *mut u8,
    capacity: usize,
    count: usize,
}

impl Writer {
    /// How many characters `print` puts to the sink that it is given.
    fn measure(print: impl FnOnce(usize)) -> usize {
        let write = |writer: &mut Writer, bytes: &[u8]| {
            writer.count += bytes.iter().filter(|&&byte| !format::continues(byte)).count()
        };
        Writer { write, buffer: core::ptr::null_mut(), capacity: 0, count: 0 }.run(print)
    }

    fn run(mut self, print: impl FnOnce(usize)) -> usize {
        print(&raw mut self as usize | WRITER_TAG);
        self.count
    }

    fn store(&mut self, bytes: &[u8]) {
        let mut kept = bytes.len().min(self.capacity - self.count);
        if kept < bytes.len() {
            while kept > 0 && bytes.get(kept).is_some_and(|&byte| format::continues(byte)) {
                kept -= 1;
            }
            // Nothing later may fill the gap.
            self.capacity = self.count + kept;
        }
        if kept > 0 {
            // SAFETY: the buffer has room for `capacity` bytes. The text may lie within it.
            unsafe { core::ptr::copy(bytes.as_ptr(), self.buffer.add(self.count), kept) };
            self.count += kept;
        }
    }
}

/// Has `print` put its pieces to `sink`, padded as one text.
///
/// # Safety
/// `sink` must be a real one.
unsafe fn put_padded(sink: usize, spec: u64, print: impl Fn(usize)) {
    let spec = FormatSpec::unpack(spec);
    let length = if spec.width == 0 { 0 } else { Writer::measure(&print) };
    // SAFETY: as the caller promises.
    format::padded(&mut unsafe { Sink::new(sink) }, &spec, length, |_| print(sink));
}

#[unsafe(no_mangle)]
unsafe extern "C" fn __merc_put_message(sink: usize, message: &Message, spec: u64) {
    // SAFETY: the compiler passes only real sinks, and keeps a `format_args` within its call.
    unsafe { put_padded(sink, spec, |sink| message.print(sink)) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn __merc_format_to(
    buffer: *mut u8,
    capacity: usize,
    message: &Message,
) -> usize {
    let writer = Writer { write: Writer::store, buffer, capacity, count: 0 };
    // SAFETY: the writer is live, and the compiler keeps a `format_args` within its call.
    writer.run(|sink| unsafe { message.print(sink) })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn __merc_put_flags(
    sink: usize,
    names: *const u8,
    size: usize,
    low: u64,
    high: u64,
    spec: u64,
) {
    let value = u128::from(high) << 64 | u128::from(low);
    // SAFETY: the compiler passes only real sinks, and a table of its own.
    unsafe {
        let table = core::slice::from_raw_parts(names, size);
        put_padded(sink, spec, |sink| format::flags(&mut Sink::new(sink), table, value))
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn __merc_fault_compare(
    text: *const c_char,
    print_left: Printer,
    left: u64,
    print_right: Printer,
    right: u64,
) -> ! {
    let mut report = Report::begin(Fault::Assertion);
    // SAFETY: the text ends with a NUL, and each function goes with its word.
    unsafe {
        report.write(CStr::from_ptr(text).to_bytes());
        report.text("\nleft: ");
        print_left(REPORT_SINK, left);
        report.text("\nright: ");
        print_right(REPORT_SINK, right);
    }
    report.finish(frame_pointer())
}
