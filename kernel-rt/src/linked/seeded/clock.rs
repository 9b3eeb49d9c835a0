//! A seeded run's time, in nanoseconds. It counts what the program does, and not how long that takes.

use crate::linked::global::Global;

pub const NEVER: u64 = u64::MAX;
/// What a point takes, and so does reading the clock.
pub const STEP: u64 = 64;
/// What one turn of a spin loop takes.
pub const SPIN: u64 = 1000;
pub const MILLISECOND: u64 = 1_000_000;

/// Once stalls add up to this there are no more, so that a generous deadline is still met.
const MOST_STALLED: u64 = 20 * MILLISECOND;

/// Whoever has the turn owns these.
static NOW: Global<u64> = Global::new(0);
static STALLED: Global<u64> = Global::new(0);

#[inline]
pub fn now() -> u64 {
    NOW.get()
}

#[inline]
pub fn advance(duration: u64) -> u64 {
    NOW.set(after(duration));
    now()
}

pub fn advance_to(moment: u64) {
    NOW.set(now().max(moment));
}

#[inline]
pub fn after(duration: u64) -> u64 {
    now().saturating_add(duration)
}

/// Holds everything up until `moment`, unless that is more than `longest` away.
pub fn stall_until(moment: u64, longest: u64) -> bool {
    let duration = moment.saturating_sub(now());
    let can_stall = (1..=longest).contains(&duration) && STALLED.get() < MOST_STALLED;
    if can_stall {
        STALLED.set(STALLED.get() + duration);
        advance(duration);
    }
    can_stall
}
