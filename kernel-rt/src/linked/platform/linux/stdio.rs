//! The console as standard input and output, buffered.

use super::kernel::{self, system_call};
use crate::linked::global::Global;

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
static PENDING_INPUT: Global<Buffer> =
    Global::new(Buffer { bytes: [0; CAPACITY], filled: 0, taken: 0 });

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

pub fn read() -> Option<u8> {
    let take = |buffer: &mut Buffer| {
        if buffer.taken == buffer.filled {
            // SAFETY: the buffer is this long, and ours to fill.
            buffer.filled = unsafe {
                transfer(kernel::READ, INPUT, buffer.bytes.as_mut_ptr() as u64, CAPACITY)
            };
            buffer.taken = 0;
        }
        let byte = *buffer.bytes[..buffer.filled].get(buffer.taken)?;
        buffer.taken += 1;
        Some(byte)
    };
    // SAFETY: `take` uses only the other buffer.
    unsafe { PENDING_INPUT.with(take) }
}
