//! TPL's built-ins: `printf` and `stringf`, whose formats may be computed, and `mem_copy`.

use super::Sink;
use crate::abi::{Align, FormatSpec, Style};
use crate::companion_abi::{accepted_arguments, next_piece};
use crate::counted::Block;
use crate::format::{self, Output};
use crate::linked::arch::frame_pointer;
use crate::linked::console;
use crate::linked::fault::{Fault, Report};

/// An argument, and for text the most bytes that it may have.
#[repr(C)]
struct Argument {
    bits: u64,
    limit: usize,
}

/// The console if `buffer` is null.
struct Destination {
    buffer: *mut u8,
    capacity: usize,
    length: usize,
}

impl Output for Destination {
    fn write(&mut self, bytes: &[u8]) {
        if self.buffer.is_null() {
            Sink::Console.write(bytes);
        } else if self.length + bytes.len() > self.capacity {
            let capacity = self.capacity as u64;
            let mut report = Report::begin(Fault::OutOfBounds);
            report
                .text("index ")
                .unsigned(capacity)
                .text(", length ")
                .unsigned(capacity)
                .finish(frame_pointer());
        } else {
            // SAFETY: the program vouches for the buffer's capacity.
            unsafe { self.buffer.add(self.length).copy_from(bytes.as_ptr(), bytes.len()) };
        }
        self.length += bytes.len();
    }
}

/// # Safety
/// The argument must be null, or readable up to a NUL or its limit.
unsafe fn text<'a>(argument: &Argument) -> &'a [u8] {
    if argument.bits == 0 {
        Report::begin(Fault::NullPointer).finish(frame_pointer());
    }
    let text =
        crate::string::Text { start: argument.bits as *const u8, count: argument.limit, unit: 1 };
    // SAFETY: the caller vouches for it.
    unsafe { core::slice::from_raw_parts(text.start, text.length()) }
}

/// C's flags, width and precision.
fn read_settings(settings: &[u8]) -> FormatSpec {
    let mut spec = FormatSpec { align: Align::Right, ..FormatSpec::default() };
    let append =
        |number: u16, digit: u8| number.saturating_mul(10).saturating_add((digit - b'0').into());
    for &byte in settings {
        match (byte, spec.precision) {
            (b'-', _) => spec.align = Align::Left,
            (b'+', _) => spec.plus = true,
            (b'.', _) => spec.precision = Some(0),
            (b'0', None) if spec.width == 0 => spec.zero = true,
            (_, None) => spec.width = append(spec.width, byte),
            (_, Some(precision)) => spec.precision = Some(append(precision, byte)),
        }
    }
    spec.zero &= spec.align == Align::Right;
    spec
}

/// `arguments` starts with the format. `kinds` has a byte for each of the others.
unsafe fn write_all(out: &mut Destination, kinds: Block, arguments: *const Argument) {
    // SAFETY: the compiler passes that many arguments, and the program vouches for their text.
    unsafe {
        let mut rest = text(&*arguments);
        let mut given = kinds.as_slice::<u8>().iter().enumerate();
        while !rest.is_empty() {
            let (plain, placeholder) = next_piece(&mut rest);
            out.write(plain);
            let Some((settings, letter)) = placeholder else { break };
            if letter == b'%' {
                out.write(b"%");
                continue;
            }
            let fits = |(_, kind): &(usize, &u8)| {
                accepted_arguments(letter).is_some_and(|all| all.contains(kind))
            };
            let Some((index, _)) = given.next().filter(fits) else {
                Report::begin(Fault::Panic)
                    .text("the format does not match its arguments")
                    .finish(frame_pointer());
            };
            let (argument, spec) = (&*arguments.add(index + 1), read_settings(settings));
            let bits = argument.bits;
            match letter {
                b'c' => format::byte(out, bits as u8, &spec),
                b's' => format::text(out, text(argument), &spec),
                b'f' => format::float64(
                    out,
                    bits,
                    &FormatSpec { precision: spec.precision.or(Some(6)), ..spec },
                ),
                b'x' => format::integer(
                    out,
                    false,
                    bits,
                    &FormatSpec { style: Style::LowerHex, ..spec },
                ),
                _ => format::integer(out, (bits as i64) < 0, (bits as i64).unsigned_abs(), &spec),
            }
        }
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn __merc_percent_print(kinds: Block, arguments: *const Argument) {
    let mut console = Destination { buffer: core::ptr::null_mut(), capacity: 0, length: 0 };
    // SAFETY: as in `write_all`.
    unsafe { write_all(&mut console, kinds, arguments) };
    console::end_print();
}

#[unsafe(no_mangle)]
unsafe extern "C" fn __merc_percent_store(
    buffer: *mut u8,
    capacity: usize,
    kinds: Block,
    arguments: *const Argument,
) -> usize {
    if buffer.is_null() {
        Report::begin(Fault::NullPointer).finish(frame_pointer());
    }
    let mut out = Destination { buffer, capacity, length: 0 };
    // SAFETY: as in `write_all`.
    unsafe { write_all(&mut out, kinds, arguments) };
    out.write(&[0]);
    out.length - 1
}

#[unsafe(no_mangle)]
unsafe extern "C" fn __merc_move_bytes(to: *mut u8, from: *const u8, count: i64) {
    if count < 0 {
        Report::begin(Fault::Panic)
            .text("cannot copy ")
            .signed(count)
            .text(" bytes")
            .finish(frame_pointer());
    }
    if count > 0 && (to.is_null() || from.is_null()) {
        Report::begin(Fault::NullPointer).finish(frame_pointer());
    }
    // SAFETY: the program vouches for both ranges.
    unsafe { to.copy_from(from, count as usize) };
}
