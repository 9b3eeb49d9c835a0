//! Backtraces that are kept for a later report. Each is stored once.

use super::arena;
use crate::format::Output;
use crate::linked::arch::frame_pointer;
use crate::linked::fault::Report;
use crate::linked::program::Stack;
use crate::linked::{platform, processor};
use core::sync::atomic::AtomicPtr;
use core::sync::atomic::Ordering::{Acquire, Release};

/// Enough to get from the runtime, through a container, to the user's line and a few callers.
const DEPTH: usize = 14;
const BUCKETS: usize = 4096;
/// On a stack whose bounds are unknown, a longer step is taken for the end of the chain.
const LONGEST_BLIND_STEP: u64 = 16 << 10;

pub struct Trace {
    next: *const Trace,
    hash: u64,
    /// Return addresses, innermost first, and then zeros.
    calls: [u64; DEPTH],
}

/// `None` once the arena is full.
pub type Kept = Option<&'static Trace>;

static TRACES: [AtomicPtr<Trace>; BUCKETS] = [const { AtomicPtr::new(core::ptr::null_mut()) }; _];

/// The stack that holds the frame, if merc made it.
#[inline]
pub fn stack_of(frame: u64) -> Option<Stack> {
    let were_on = platform::mask_interrupts();
    let stacks = processor::current().stacks();
    platform::restore_interrupts(were_on);
    stacks.into_iter().find(|stack| (stack.bottom..stack.top).contains(&frame))
}

/// The callers of the function that this is written in.
#[inline(always)]
pub fn here() -> Kept {
    from(frame_pointer())
}

#[inline(never)]
fn from(mut frame: u64) -> Kept {
    let top = stack_of(frame).map(|stack| stack.top - 16);
    let (mut calls, mut hash) = ([0; DEPTH], 0_u64);
    for call in &mut calls {
        // SAFETY: the first frame is the caller's, and each other lies above it on the same stack.
        let [outer, resume] = unsafe { (frame as *const [u64; 2]).read() };
        if outer == 0 {
            break;
        }
        *call = resume;
        hash = (hash.rotate_left(23) ^ resume).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        if outer <= frame || outer > top.unwrap_or(frame + LONGEST_BLIND_STEP) || outer % 8 != 0 {
            break;
        }
        frame = outer;
    }
    let bucket = &TRACES[(hash >> 40) as usize % BUCKETS];
    let first = bucket.load(Acquire);
    let mut link = first.cast_const();
    // SAFETY: a link is null or a trace, and traces last.
    while let Some(trace) = unsafe { link.as_ref() } {
        if trace.hash == hash {
            return Some(trace);
        }
        link = trace.next;
    }
    let trace = arena::try_take(size_of::<Trace>())? as *mut Trace;
    // SAFETY: the memory is new. If another processor adds to the bucket too, one trace is stored again later.
    unsafe {
        trace.write(Trace { next: first, hash, calls });
        bucket.store(trace, Release);
        Some(&*trace)
    }
}

impl Report {
    pub(super) fn trace(&mut self, trace: &Trace) {
        trace.calls.iter().take_while(|&&call| call != 0).for_each(|call| self.frame(call - 1));
    }

    /// Adds a second place, after the backtrace.
    pub(super) fn note(&mut self, heading: &str, trace: Kept) {
        if let Some(trace) = trace {
            self.thread().write(heading.as_bytes());
            self.trace(trace);
        }
    }

    pub(super) fn bytes(&mut self, count: usize) -> &mut Self {
        self.unsigned(count as u64).text(if count == 1 { " byte" } else { " bytes" })
    }
}
