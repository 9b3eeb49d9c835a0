//! `printf`, `format` and fault messages, one value a call, so that the linker keeps only the kinds in use.

use super::control::stored_nul;
use super::memory::or_fault;
use super::message::{WRITER_TAG, Writer};
use crate::abi::{CONSOLE_SINK, FormatSpec};
use crate::format::{self, Output};
use crate::linked::arch::frame_pointer;
use crate::linked::console;
use crate::linked::fault::Report;
use crate::linked::heap::with_heap;
use crate::string::{self, RawString, Text};

/// What `__merc_fault_begin` gives. No string variable has this address.
pub const REPORT_SINK: usize = 1;

/// Where formatted text goes.
pub enum Sink {
    Console,
    Report,
    /// The address of a live string variable or, with `WRITER_TAG` set, of a live `Writer`.
    Memory(usize),
}

impl Sink {
    /// # Safety
    /// `sink` must be one of the two constants, the address of a live string variable, or a live `Writer`'s sink.
    pub(super) unsafe fn new(sink: usize) -> Sink {
        match sink {
            CONSOLE_SINK => Sink::Console,
            REPORT_SINK => Sink::Report,
            address => Sink::Memory(address),
        }
    }
}

impl Output for Sink {
    #[inline(never)]
    fn write(&mut self, bytes: &[u8]) {
        match *self {
            _ if bytes.is_empty() => {}
            Sink::Console => console::print(bytes),
            Sink::Report => Report.write(bytes),
            Sink::Memory(address) if address & WRITER_TAG != 0 => {
                // SAFETY: the writer is live, as `Sink::new` requires, and nothing else is using it.
                let writer = unsafe { &mut *((address - WRITER_TAG) as *mut Writer) };
                (writer.write)(writer, bytes)
            }
            Sink::Memory(_) if bytes.contains(&0) => stored_nul(frame_pointer()),
            Sink::Memory(address) => {
                let variable = address as *mut RawString;
                let tail = Text { start: bytes.as_ptr(), count: bytes.len(), unit: 1 };
                // SAFETY: the variable holds a live string, as `Sink::new` requires.
                unsafe {
                    *variable = or_fault(with_heap(|heap| string::append(heap, *variable, tail)))
                };
            }
        }
    }
}

/// Defines calls of the form `name(sink, values..., spec)`.
macro_rules! put_calls {
    ($($name:ident($out:ident, $($value:ident: $type:ty),*; $spec:ident) $body:block)*) => {$(
        #[unsafe(no_mangle)]
        unsafe extern "C" fn $name(sink: usize, $($value: $type,)* spec: u64) {
            // SAFETY: the compiler passes only real sinks.
            let $out = &mut unsafe { Sink::new(sink) };
            let $spec = &FormatSpec::unpack(spec);
            $body
        }
    )*};
}

put_calls! {
    __merc_put_text(out, start: *const u8, count: usize; spec) {
        // SAFETY: the text is readable; an empty one may be null, which no slice may.
        let bytes = if count == 0 { &[] } else { unsafe { core::slice::from_raw_parts(start, count) } };
        format::text(out, bytes, spec);
    }
    __merc_put_wide_text(out, start: *const u16, count: usize; spec) {
        // SAFETY: the text is readable. In a packed struct it may be unaligned.
        format::wide_text(out, (0..count).map(|index| unsafe { start.add(index).read_unaligned() }), spec);
    }
    __merc_put_char(out, byte: u64; spec) {
        format::byte(out, byte as u8, spec);
    }
    __merc_put_code_point(out, code: u64; spec) {
        format::code_point(out, code.try_into().unwrap_or(u32::MAX), spec);
    }
    __merc_put_signed(out, value: i64; spec) {
        format::integer(out, value < 0, value.unsigned_abs(), spec);
    }
    __merc_put_unsigned(out, value: u64; spec) {
        format::integer(out, false, value, spec);
    }
    __merc_put_i128(out, low: u64, high: i64; spec) {
        format::integer(out, high < 0, (i128::from(high) << 64 | i128::from(low)).unsigned_abs(), spec);
    }
    __merc_put_u128(out, low: u64, high: u64; spec) {
        format::integer(out, false, u128::from(high) << 64 | u128::from(low), spec);
    }
    __merc_put_f32(out, bits: u64; spec) {
        format::float32(out, bits as u32, spec);
    }
    __merc_put_f64(out, bits: u64; spec) {
        format::float64(out, bits, spec);
    }
}

#[unsafe(no_mangle)]
extern "C" fn __merc_put_end() {
    console::end_print();
}
