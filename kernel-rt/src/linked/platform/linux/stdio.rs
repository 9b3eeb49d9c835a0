//! The console as standard input and output, buffered.

use super::clock;
use super::kernel::{self, system_call};
use crate::linked::global::Global;
use crate::linked::lock::Lock;
use core::task::Poll;

const INPUT: u64 = 0;
const OUTPUT: u64 = 1;
const ERROR: u64 = 2;
const CAPACITY: usize = 4096;

struct Buffer {
    bytes: [u8; CAPACITY],
    /// How much of `bytes` is filled, and how much of that has been handed on.
    filled: usize,
    taken: usize,
}

static PENDING_OUTPUT: Global<Buffer> =
    Global::new(Buffer { bytes: [0; CAPACITY], filled: 0, taken: 0 });
static PENDING_INPUT: Lock<Buffer> =
    Lock::new(Buffer { bytes: [0; CAPACITY], filled: 0, taken: 0 });

/// Reads or writes once, waiting as long as it takes. Gives 0 at the end of input or on an error.
///
/// # Safety
/// The memory must suit the call.
unsafe fn transfer(call: u64, file: u64, address: u64, size: usize) -> usize {
    const INTERRUPTED: i64 = -4;
    const WOULD_BLOCK: i64 = -11;
    loop {
        // SAFETY: the caller vouches for the memory.
        match unsafe { system_call(call, [file, address, size as u64]) } {
            INTERRUPTED => {}
            WOULD_BLOCK => {
                let event: u64 = if call == kernel::READ { 1 } else { 4 };
                let mut poll = file | event << 32;
                // SAFETY: `poll` is laid out as one `pollfd`.
                unsafe { system_call(kernel::PPOLL, [&raw mut poll as u64, 1, 0, 0]) };
            }
            count => return count.max(0) as usize,
        }
    }
}

fn write_all(file: u64, mut bytes: &[u8]) {
    while !bytes.is_empty() {
        // SAFETY: the kernel only reads the slice.
        match unsafe { transfer(kernel::WRITE, file, bytes.as_ptr() as u64, bytes.len()) } {
            0 => return,
            count => bytes = &bytes[count..],
        }
    }
}

impl Buffer {
    fn drain(&mut self) {
        write_all(OUTPUT, &self.bytes[..self.filled]);
        self.filled = 0;
    }
}

#[inline(never)]
pub fn write(bytes: &[u8]) {
    let append = |buffer: &mut Buffer| {
        for piece in bytes.chunks(CAPACITY) {
            if buffer.filled + piece.len() > CAPACITY {
                buffer.drain();
            }
            buffer.bytes[buffer.filled..][..piece.len()].copy_from_slice(piece);
            buffer.filled += piece.len();
        }
    };
    // SAFETY: `append` uses no global.
    unsafe { PENDING_OUTPUT.with(append) }
}

#[inline(never)]
pub fn flush() {
    // SAFETY: `drain` uses no global.
    unsafe { PENDING_OUTPUT.with(Buffer::drain) }
}

pub fn write_report(text: &[u8]) {
    flush();
    write_all(ERROR, text);
}

/// Whether a read would return at once, or comes to within this many nanoseconds.
fn has_input(patience: u64) -> bool {
    const POLLIN: u64 = 1;
    let (mut poll, mut time) = (INPUT | POLLIN << 32, clock::timespec(patience));
    // SAFETY: they are laid out as one `pollfd` and a `timespec`.
    unsafe { system_call(kernel::PPOLL, [&raw mut poll as u64, 1, &raw mut time as u64, 0]) > 0 }
}

pub fn await_input() {
    has_input(u64::MAX);
}

#[unsafe(no_mangle)]
extern "C" fn __merc_host_await_input(nanoseconds: u64) {
    has_input(nanoseconds);
}

pub fn try_read() -> Poll<Option<u8>> {
    PENDING_INPUT.with(|buffer| {
        if buffer.taken == buffer.filled {
            if !has_input(0) {
                return Poll::Pending;
            }
            // SAFETY: the buffer is this long, and ours to fill.
            buffer.filled = unsafe {
                transfer(kernel::READ, INPUT, buffer.bytes.as_mut_ptr() as u64, CAPACITY)
            };
            buffer.taken = 0;
        }
        let byte = buffer.bytes[..buffer.filled].get(buffer.taken).copied();
        buffer.taken += usize::from(byte.is_some());
        Poll::Ready(byte)
    })
}
