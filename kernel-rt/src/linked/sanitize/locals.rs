//! Frames for the locals that a pointer can reach. They lie off the stack, so they stay poisoned after
//! their function returns, and nothing depends on whose stack it ran on.
//!
//! Frames of each size are used in turn from a ring. A function that finds none free keeps its locals
//! on the stack, unchecked.

use super::access::{BadAccess, Words, distance};
use super::arena;
use super::shadow::{self, Poison};
use crate::linked::global::Global;
use core::ops::Range;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use core::sync::atomic::{AtomicBool, AtomicUsize};

const SMALLEST_FRAME: usize = 128;
const SIZES: usize = 12;
const LEAST_RING_BYTES: usize = 128 << 10;
const LEAST_FRAMES: usize = 4;
/// How many frames are tried before giving up.
const TRIES: usize = 16;

/// The compiler makes one for each function. `count` of `Local` follow it.
#[repr(C)]
struct Layout {
    size: usize,
    count: usize,
}

#[repr(C)]
struct Local {
    offset: usize,
    size: usize,
    name: Words,
}

/// It lies in the gap before the first local. The last word before each local says where that ended.
#[repr(C)]
struct Frame {
    /// `None` on the stack.
    layout: Global<Option<&'static Layout>>,
    is_used: AtomicBool,
}

struct Ring {
    start: AtomicUsize,
    /// Only a hint, so threads may lose each other's updates.
    turn: AtomicUsize,
}

static RINGS: [Ring; SIZES] =
    [const { Ring { start: AtomicUsize::new(0), turn: AtomicUsize::new(0) } }; _];

fn ring_bytes(frame_size: usize) -> usize {
    LEAST_RING_BYTES.max(frame_size * LEAST_FRAMES)
}

fn frame_at(address: usize) -> &'static Frame {
    // SAFETY: callers give the start of a frame in a ring, which lasts and starts as zeros.
    unsafe { &*(address as *const Frame) }
}

impl Ring {
    #[cold]
    fn make(&self, frame_size: usize) -> Option<usize> {
        let start = arena::try_take(ring_bytes(frame_size))?;
        shadow::poison(start..start + ring_bytes(frame_size), Poison::LocalGap);
        Some(self.start.compare_exchange(0, start, Release, Acquire).err().unwrap_or(start))
    }

    #[inline]
    fn claim(&self, frame_size: usize) -> Option<&'static Frame> {
        let made = Some(self.start.load(Acquire)).filter(|&start| start != 0);
        let start = made.or_else(|| self.make(frame_size))?;
        (0..TRIES).find_map(|_| {
            let turn = self.turn.load(Relaxed);
            self.turn.store((turn + frame_size) & (ring_bytes(frame_size) - 1), Relaxed);
            let frame = frame_at(start + turn);
            (!frame.is_used.swap(true, Acquire)).then_some(frame)
        })
    }
}

impl Layout {
    fn locals(&self) -> &[Local] {
        let first = core::ptr::from_ref(self).addr() + size_of::<Layout>();
        // SAFETY: the compiler lays them out so.
        unsafe { core::slice::from_raw_parts(first as *const Local, self.count) }
    }
}

impl Frame {
    fn start(&self) -> usize {
        core::ptr::from_ref(self).addr()
    }

    fn locals(&self) -> &'static [Local] {
        self.layout.get().map_or(&[], Layout::locals)
    }

    fn range(&self, local: &Local) -> Range<usize> {
        self.start() + local.offset..self.start() + local.offset + local.size
    }

    fn ending(&self, local: &Local) -> &Global<Words> {
        // SAFETY: a gap comes before each local.
        unsafe { &*(self.range(local).start as *const Global<Words>).sub(1) }
    }

    #[inline]
    fn end(&self, local: &Local, place: Words) {
        if !shadow::is(self.range(local).start, Poison::EndedLocal) {
            self.ending(local).set(place);
            shadow::poison(self.range(local), Poison::EndedLocal);
            super::forget(self.range(local));
        }
    }
}

/// Gives a frame, which is `on_stack` if there is no other.
#[unsafe(no_mangle)]
extern "C" fn __merc_sanitize_enter(layout: &'static Layout, on_stack: &Frame) -> usize {
    let size = layout.size.max(SMALLEST_FRAME).next_power_of_two();
    let ring = RINGS.get((size / SMALLEST_FRAME).ilog2() as usize);
    let Some(frame) = ring.and_then(|ring| ring.claim(size)) else {
        on_stack.layout.set(None);
        return on_stack.start();
    };
    if !frame.layout.get().is_some_and(|last| core::ptr::eq(last, layout)) {
        frame.layout.set(Some(layout));
        shadow::poison(frame.start()..frame.start() + size, Poison::LocalGap);
    }
    layout.locals().iter().for_each(|local| shadow::open(frame.range(local)));
    frame.start()
}

#[unsafe(no_mangle)]
extern "C" fn __merc_sanitize_begin(frame: &Frame, index: usize) {
    frame.locals().get(index).inspect(|local| shadow::open(frame.range(local)));
}

#[unsafe(no_mangle)]
extern "C" fn __merc_sanitize_end(frame: &Frame, index: usize, place: Words) {
    frame.locals().get(index).inspect(|local| frame.end(local, place));
}

#[unsafe(no_mangle)]
extern "C" fn __merc_sanitize_leave(frame: &Frame, place: Words) {
    frame.locals().iter().for_each(|local| frame.end(local, place));
    frame.is_used.store(false, Release);
}

fn all_frames() -> impl Iterator<Item = &'static Frame> {
    RINGS.iter().enumerate().flat_map(|(index, ring)| {
        let (start, size) = (ring.start.load(Acquire), SMALLEST_FRAME << index);
        (start..if start == 0 { 0 } else { start + ring_bytes(size) }).step_by(size).map(frame_at)
    })
}

/// The locals of the calls that have not returned.
pub fn in_use() -> impl Iterator<Item = Range<usize>> {
    let used = all_frames().filter(|frame| frame.is_used.load(Acquire));
    used.flat_map(|frame| frame.locals().iter().map(|local| frame.range(local)))
}

pub fn report(access: &BadAccess) {
    let all = all_frames().flat_map(|frame| frame.locals().iter().map(move |it| (frame, it)));
    let nearest = all.min_by_key(|(frame, local)| distance(access.bad, &frame.range(local)));
    let Some((frame, local)) = nearest else { return };
    let mut report = access.begin_near(&frame.range(local));
    report.words(local.name);
    if shadow::is(frame.range(local).start, Poison::EndedLocal) {
        report.text("\nits scope ended after ").words(frame.ending(local).get());
    }
    report.finish(access.frame)
}
