//! The program's heap. It takes no lock until handlers or threads exist, and then has one; with
//! several processors, each also has a cache of small blocks.

use super::global::Global;
use super::lock::Lock;
use super::processor;
use crate::heap::{Allocator, BadPointer, Cache, Central, Heap, Uncleared};
use core::ptr::NonNull;

static HEAP: Lock<Heap> = Lock::new(Heap::EMPTY);
/// Set before a handler or another thread can run.
static IS_SHARED: Global<bool> = Global::new(false);
/// A pointer, so that a program with one processor links no cache, and a plain one no sanitizer.
static CALLS: Global<Option<&Calls>> = Global::new(None);

pub fn share() {
    IS_SHARED.set(true);
}

/// Call it before a second processor, or a second thread of the host's, starts.
pub fn use_caches() {
    if CALLS.get().is_none() {
        interpose(&Calls { allocate, free, resize_in_place, live_bytes });
    }
}

/// Sends the program's requests there from now on.
pub fn interpose(calls: &'static Calls) {
    share();
    CALLS.set(Some(calls));
}

/// The heap itself, behind its lock and any caches.
pub fn with_central<R>(action: impl FnOnce(&mut Heap) -> R) -> R {
    HEAP.with(action)
}

#[inline(always)]
pub fn with_heap<R>(action: impl FnOnce(&mut ProgramHeap) -> R) -> R {
    action(&mut ProgramHeap)
}

/// Each call locks what it needs, so nothing is held while the caller reads a program's pointers.
pub struct ProgramHeap;

impl ProgramHeap {
    pub fn live_bytes(&self) -> usize {
        choose(|heap| heap.live_bytes(), |cached| (cached.live_bytes)())
    }
}

/// A program that shares nothing pays one test.
#[inline(always)]
fn choose<R>(plain: impl Fn(&mut Heap) -> R, cached: impl FnOnce(&Calls) -> R) -> R {
    #[cold]
    #[inline(never)]
    fn shared<R>(plain: impl Fn(&mut Heap) -> R, cached: impl FnOnce(&Calls) -> R) -> R {
        CALLS.get().map_or_else(|| HEAP.with(plain), cached)
    }
    // SAFETY: no action comes back here, and nothing else runs until the heap is shared.
    if IS_SHARED.get() { shared(plain, cached) } else { unsafe { HEAP.with_unlocked(plain) } }
}

impl Allocator for ProgramHeap {
    #[inline(always)]
    fn allocate(&mut self, size: usize) -> Option<NonNull<u8>> {
        choose(move |heap| heap.allocate(size), move |it| Some((it.allocate)(size, 1)?.payload))
    }

    #[inline(always)]
    fn allocate_uncleared(&mut self, size: usize, align: usize) -> Option<Uncleared> {
        choose(
            move |heap| heap.allocate_uncleared(size, align),
            move |it| (it.allocate)(size, align),
        )
    }

    #[inline(always)]
    fn free(&mut self, payload: NonNull<u8>) -> Result<(), BadPointer> {
        choose(move |heap| heap.free(payload), move |it| (it.free)(payload))
    }

    #[inline(always)]
    fn resize_in_place(&mut self, payload: NonNull<u8>, size: usize) -> bool {
        choose(
            move |heap| heap.resize_in_place(payload, size),
            move |it| (it.resize_in_place)(payload, size),
        )
    }
}

/// What stands between the program and the heap itself.
pub struct Calls {
    pub allocate: fn(usize, usize) -> Option<Uncleared>,
    pub free: fn(NonNull<u8>) -> Result<(), BadPointer>,
    pub resize_in_place: fn(NonNull<u8>, usize) -> bool,
    pub live_bytes: fn() -> usize,
}

/// No two share a line of the processor's cache.
#[repr(align(128))]
struct Slot(Lock<Cache>);

/// Each has a lock that others take only to count or when memory runs out. So it does no harm if a thread
/// moves after choosing one. They are locked in order, and before the heap.
static CACHES: [Slot; 64] = [const { Slot(Lock::new(Cache::EMPTY)) }; _];

impl Central for Lock<Heap> {
    fn with<R>(&self, action: impl FnOnce(&mut Heap) -> R) -> R {
        Lock::with(self, action)
    }
}

fn with_own_cache<R>(action: impl FnOnce(&mut Cache) -> R) -> R {
    CACHES[processor::current().index.get() as usize % CACHES.len()].0.with(action)
}

fn allocate(size: usize, align: usize) -> Option<Uncleared> {
    if align <= Heap::ALIGNMENT
        && let Some(payload) = with_own_cache(|cache| cache.allocate(size, &HEAP))
    {
        return Some(Uncleared { payload, dirty: size });
    }
    let from_heap = || HEAP.with(|heap| heap.allocate_uncleared(size, align));
    from_heap().or_else(|| {
        // All stay locked, or one could stock up again before the second try.
        let mut caches = CACHES.each_ref().map(|slot| slot.0.lock());
        caches.iter_mut().for_each(|cache| cache.empty(&HEAP));
        let block = from_heap();
        caches.into_iter().rev().for_each(drop);
        block
    })
}

fn free(payload: NonNull<u8>) -> Result<(), BadPointer> {
    with_own_cache(|cache| cache.free(payload, &HEAP))
}

fn resize_in_place(payload: NonNull<u8>, size: usize) -> bool {
    with_own_cache(|cache| cache.resize_in_place(payload, size, &HEAP))
}

fn live_bytes() -> usize {
    let caches = CACHES.each_ref().map(|slot| slot.0.lock());
    let central = HEAP.with(|heap| heap.live_bytes());
    // The first to be locked goes last, since it alone turns interrupts on again.
    caches.into_iter().rev().fold(central, |sum, cache| sum.wrapping_add(cache.live_bytes()))
}
