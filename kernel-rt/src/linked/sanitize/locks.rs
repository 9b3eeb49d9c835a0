//! Who holds which lock, and the order in which each pair has been taken. A lock is known by its
//! address, until that memory is freed.

use super::arena;
use super::trace::{self, Kept};
use crate::linked::arch::frame_pointer;
use crate::linked::fault::{Fault, Report};
use crate::linked::global::Global;
use crate::linked::lock::Lock;
use crate::linked::processor::{self, FIRST};
use core::ops::Range;

/// Past these counts, further holds and pairs go unchecked.
const MOST_HOLDS: usize = 1024;
const MOST_PAIRS: usize = 2048;
const MAIN_THREAD: u64 = 1;

#[derive(Clone, Copy)]
struct Hold {
    lock: usize,
    holder: u64,
    is_spin_lock: bool,
    place: Kept,
}

/// `second` has been waited for with `first` held.
#[derive(Clone, Copy)]
struct Pair {
    first: usize,
    second: usize,
    first_place: Kept,
    second_place: Kept,
    /// For a search: the pair that it started from to get here.
    origin: Option<u16>,
    is_followed: bool,
}

struct Table<T, const N: usize> {
    items: [T; N],
    count: usize,
}

struct Locks {
    holds: Table<Hold, MOST_HOLDS>,
    pairs: Table<Pair, MOST_PAIRS>,
}

static LOCKS: Lock<Option<&mut Locks>> = Lock::new(None);
/// Set by the first lock to be taken.
static HAS_LOCKS: Global<bool> = Global::new(false);
/// Every lock in a pair lies from the first of these to the second.
static PAIRED: [Global<usize>; 2] = [Global::new(0), Global::new(0)];

impl<T: Copy, const N: usize> Table<T, N> {
    fn items(&mut self) -> &mut [T] {
        &mut self.items[..self.count]
    }

    fn push(&mut self, item: T) {
        if let Some(vacant) = self.items.get_mut(self.count) {
            *vacant = item;
            self.count += 1;
        }
    }

    fn remove_if(&mut self, is_unwanted: impl Fn(&T) -> bool) {
        for index in (0..self.count).rev() {
            if is_unwanted(&self.items[index]) {
                self.count -= 1;
                self.items[index] = self.items[self.count];
            }
        }
    }
}

/// `action` also gets the caller's name as a holder. A handler has that of the thread that it interrupts.
fn with_locks(action: impl FnOnce(&mut Locks, u64)) {
    LOCKS.with(|locks| {
        let me = processor::current();
        let holder = match me.running_thread() {
            Some(thread) if thread.id != 0 => thread.id,
            None if core::ptr::eq(me, &FIRST) => MAIN_THREAD,
            _ => me.address().addr() as u64,
        };
        HAS_LOCKS.set(true);
        // SAFETY: the memory is new, and zeros are empty tables.
        action(locks.get_or_insert_with(|| unsafe { &mut *arena::take() }), holder)
    });
}

impl Locks {
    /// The first pair of a chain that leads from one lock to the other.
    fn chain(&mut self, from: usize, to: usize) -> Option<Pair> {
        let pairs = self.pairs.items();
        for (index, pair) in pairs.iter_mut().enumerate() {
            (pair.origin, pair.is_followed) = ((pair.first == from).then_some(index as u16), false);
        }
        while let Some(pair) = pairs.iter_mut().find(|it| it.origin.is_some() && !it.is_followed) {
            pair.is_followed = true;
            let Pair { second, origin, .. } = *pair;
            if second == to {
                return Some(pairs[usize::from(origin?)]);
            }
            for next in pairs.iter_mut().filter(|next| next.first == second) {
                next.origin = next.origin.or(origin);
            }
        }
        None
    }

    fn order(&mut self, held: Hold, lock: usize, frame: u64) {
        if self.pairs.items().iter().any(|pair| (pair.first, pair.second) == (held.lock, lock)) {
            return;
        }
        if let Some(earlier) = self.chain(lock, held.lock) {
            let mut report = Report::begin(Fault::LockOrder);
            report.text("the lock at ").hex(lock as u64).text(" is taken with the one at ");
            report.hex(held.lock as u64).text(" held, but they have been taken in the other order");
            report.text(if earlier.second == held.lock { "" } else { ", by way of other locks" });
            report.callers(frame);
            report.note("the held lock was taken at", held.place);
            report.note("in the other order, the first was taken at", earlier.first_place);
            report.note("and the next at", earlier.second_place);
            report.end()
        }
        let [lowest, highest] = &PAIRED;
        let so_far = if highest.get() == 0 { usize::MAX } else { lowest.get() };
        lowest.set(so_far.min(lock).min(held.lock));
        highest.set(highest.get().max(lock).max(held.lock));
        self.pairs.push(Pair {
            first: held.lock,
            second: lock,
            first_place: held.place,
            second_place: trace::here(),
            origin: None,
            is_followed: false,
        });
    }
}

fn report_with(kind: Fault, lock: &Hold, text: &str, frame: u64) -> ! {
    let mut report = Report::begin(kind);
    report.text(if lock.is_spin_lock { "the spin lock at " } else { "the mutex at " });
    report.hex(lock.lock as u64).text(text).callers(frame);
    report.note("it was taken at", lock.place);
    report.end()
}

/// Comes before a wait for a lock that has no deadline.
#[unsafe(no_mangle)]
extern "C" fn __merc_sanitize_lock(lock: usize) {
    let frame = frame_pointer();
    with_locks(|locks, me| {
        if let Some(held) = locks.holds.items().iter().find(|it| (it.lock, it.holder) == (lock, me))
        {
            report_with(Fault::Deadlock, held, " is taken again by its holder", frame)
        }
        for index in 0..locks.holds.count {
            let held = locks.holds.items[index];
            if held.holder == me {
                locks.order(held, lock, frame);
            }
        }
    });
}

#[unsafe(no_mangle)]
extern "C" fn __merc_sanitize_locked(lock: usize, is_spin_lock: u64) {
    let (place, is_spin_lock) = (trace::here(), is_spin_lock != 0);
    with_locks(|locks, holder| {
        // The program may have zeroed the lock while it was held.
        locks.holds.remove_if(|held| held.lock == lock);
        locks.holds.push(Hold { lock, holder, is_spin_lock, place });
    });
    super::races::__merc_sanitize_acquire(lock);
}

#[unsafe(no_mangle)]
extern "C" fn __merc_sanitize_unlock(lock: usize) {
    let frame = frame_pointer();
    super::races::__merc_sanitize_release(lock);
    with_locks(|locks, me| {
        if let Some(held) = locks.holds.items().iter().find(|it| it.lock == lock && it.holder != me)
        {
            report_with(Fault::LockOrder, held, " is unlocked by one that does not hold it", frame)
        }
        locks.holds.remove_if(|held| held.lock == lock);
    });
}

/// Comes before anything that may block, whether or not it will.
#[unsafe(no_mangle)]
extern "C" fn __merc_sanitize_sleep() {
    let frame = frame_pointer();
    with_locks(|locks, me| {
        if let Some(held) = locks.holds.items().iter().find(|it| it.is_spin_lock && it.holder == me)
        {
            report_with(Fault::SleepInAtomic, held, " is held, and this call can block", frame)
        }
        if processor::current().is_in_handler() {
            let mut report = Report::begin(Fault::SleepInAtomic);
            report.text("a handler is running, and this call can block").finish(frame)
        }
    });
}

#[inline]
pub fn forget(range: Range<usize>) {
    if HAS_LOCKS.get() {
        forget_locks(range);
    }
}

fn forget_locks(range: Range<usize>) {
    let may_be_paired = PAIRED[0].get() < range.end && range.start <= PAIRED[1].get();
    with_locks(|locks, _| {
        locks.holds.remove_if(|held| range.contains(&held.lock));
        if may_be_paired {
            locks.pairs.remove_if(|it| range.contains(&it.first) || range.contains(&it.second));
        }
    });
}
