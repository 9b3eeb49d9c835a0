//! The runtime's spin lock, and what a processor does while it spins.

use super::global::Global;
use super::{arch, platform};
use core::ops::{Deref, DerefMut};
use core::sync::atomic::AtomicBool;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};

/// Which of other processors' calls a waiting processor may run.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Serving {
    /// Only those that take no lock, since the waiter may hold one.
    Urgent,
    All,
}

/// Set once the program has more than one processor or host thread.
pub static SERVE: Global<Option<fn(Serving)>> = Global::new(None);

/// The body of every loop that waits.
#[inline(never)]
pub fn spin(serving: Serving) {
    arch::pause();
    if let Some(serve) = SERVE.get() {
        serve(serving);
    }
}

#[unsafe(no_mangle)]
extern "C" fn __merc_relax() {
    spin(Serving::All);
}

#[unsafe(no_mangle)]
extern "C" fn __merc_spin() {
    spin(Serving::Urgent);
}

/// Interrupts are off while it is held, so its holder is neither preempted nor re-entered.
pub struct Lock<T> {
    is_held: AtomicBool,
    value: Global<T>,
}

impl<T> Lock<T> {
    pub const fn new(value: T) -> Self {
        Lock { is_held: AtomicBool::new(false), value: Global::new(value) }
    }

    /// Guards must be dropped in the reverse of the order in which they were made.
    pub fn lock(&self) -> Guard<'_, T> {
        Guard { were_on: acquire(&self.is_held), lock: self }
    }

    /// `action` must not come back to this lock.
    pub fn with<R>(&self, action: impl FnOnce(&mut T) -> R) -> R {
        action(&mut self.lock())
    }

    /// # Safety
    /// Nothing else may use the value while `action` runs.
    #[inline(always)]
    pub unsafe fn with_unlocked<R>(&self, action: impl FnOnce(&mut T) -> R) -> R {
        // SAFETY: the caller vouches for it.
        unsafe { self.value.with(action) }
    }
}

pub struct Guard<'a, T> {
    lock: &'a Lock<T>,
    were_on: bool,
}

impl<T> Deref for Guard<'_, T> {
    type Target = T;

    fn deref(&self) -> &T {
        // SAFETY: the lock is ours.
        unsafe { &*self.lock.value.address() }
    }
}

impl<T> DerefMut for Guard<'_, T> {
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: the lock is ours.
        unsafe { &mut *self.lock.value.address() }
    }
}

impl<T> Drop for Guard<'_, T> {
    fn drop(&mut self) {
        self.lock.is_held.store(false, Release);
        platform::restore_interrupts(self.were_on);
    }
}

/// Gives whether interrupts were on.
#[inline(never)]
fn acquire(is_held: &AtomicBool) -> bool {
    let were_on = platform::mask_interrupts();
    while is_held.load(Relaxed) || is_held.swap(true, Acquire) {
        spin(Serving::Urgent);
    }
    were_on
}
