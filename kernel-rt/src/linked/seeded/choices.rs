//! All that a seed decides. `docs/safety.md` explains the strategy.

use crate::channel::Tag;
use crate::linked::console;
use crate::linked::global::Global;

/// A stream of numbers: Steele, Lea and Flood's SplitMix64.
struct Stream(Global<u64>);

impl Stream {
    #[inline]
    fn next(&self) -> u64 {
        let state = self.0.get().wrapping_add(0x9e37_79b9_7f4a_7c15);
        self.0.set(state);
        let mixed = (state ^ state >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let mixed = (mixed ^ mixed >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
        mixed ^ mixed >> 31
    }

    #[inline]
    fn below(&self, limit: u64) -> u64 {
        ((self.next() >> 32) * limit) >> 32
    }

    fn pick(&self, options: &[u64]) -> u64 {
        options.get(self.below(options.len() as u64) as usize).copied().unwrap_or_default()
    }
}

/// Whoever has the turn owns all of these. Allocations have their own stream, so that asking for
/// failures leaves the order of threads as it was, up to the first.
static ORDER: Stream = Stream(Global::new(0));
static ALLOCATION: Stream = Stream(Global::new(0));

/// A place's first visits are each a change with a chance of one in this many.
static RARITY: Global<u64> = Global::new(0);
/// The chance falls with every 2^this visits, so a long loop neither crawls nor hides what follows it.
static PATIENCE: Global<u64> = Global::new(0);
/// In eighths, the share of changes that are stalls where a switch is possible too.
static STALL_SHARE: Global<u64> = Global::new(0);
static VISITS: [Global<u16>; 4096] = [const { Global::new(0) }; 4096];
/// How many more points pass with no change.
static CALM: Global<u64> = Global::new(0);
static IS_SWITCH_DUE: Global<bool> = Global::new(false);
static RIVALS: Global<u64> = Global::new(0);

/// 0 if no allocation is to fail.
static FAILURE_RARITY: Global<u64> = Global::new(0);
static FAILURES: Global<u64> = Global::new(0);
static HAS_JUST_FAILED: Global<bool> = Global::new(false);

static SEED_MATTERS: Global<bool> = Global::new(false);

pub enum Change {
    /// Someone else runs.
    Switch,
    /// Time passes, up to the next timer, if one is near. If not, this is a switch.
    Stall,
}

pub fn start(seed: u64, fails_allocations: bool) {
    ORDER.0.set(seed);
    ALLOCATION.0.set(ORDER.next());
    RARITY.set(ORDER.pick(&[2, 3, 4, 4, 6, 8, 8, 12, 16, 16, 32, 64, 128, 512]));
    PATIENCE.set(ORDER.pick(&[0, 1, 2, 2, 4, 6]));
    STALL_SHARE.set(ORDER.pick(&[0, 1, 4]));
    if fails_allocations {
        FAILURE_RARITY.set(ALLOCATION.pick(&[2, 2, 4, 4, 8, 16, 32, 128, 1024]));
    }
}

/// Tells merc that another seed could give another run.
pub fn note_that_seed_matters() {
    if !SEED_MATTERS.get() {
        SEED_MATTERS.set(true);
        console::send(Tag::SeedMatters, b"", b"");
    }
}

/// Code that has run alone may now race with a new thread or handler, so every place counts as new.
pub fn meet_rival() {
    note_that_seed_matters();
    RIVALS.set(RIVALS.get() + 1);
    if RIVALS.get() <= 8 || RIVALS.get().is_power_of_two() {
        VISITS.iter().for_each(|visits| visits.set(0));
        CALM.set(0);
    }
}

#[inline]
pub fn at_point(place: u64) -> Option<Change> {
    if IS_SWITCH_DUE.get() {
        IS_SWITCH_DUE.set(false);
        return Some(Change::Switch);
    } else if CALM.get() > 0 {
        CALM.set(CALM.get() - 1);
        return None;
    }
    let visits = &VISITS[place as usize % VISITS.len()];
    let odds = RARITY.get() * (1 + (u64::from(visits.get()) >> PATIENCE.get()));
    visits.set(visits.get().saturating_add(1));
    (ORDER.below(odds) == 0).then(change)
}

#[cold]
fn change() -> Change {
    // Most races need one thread to be held up while another gets a long way.
    CALM.set(ORDER.pick(&[0, 0, 0, 4, 16, 16, 64, 1024]));
    if ORDER.below(8) < STALL_SHARE.get() { Change::Stall } else { Change::Switch }
}

/// Where a thread that has become ready goes, in a queue of `length`. It may displace its waker.
pub fn place_in_queue(length: u64, is_new: bool) -> u64 {
    if is_new {
        meet_rival();
    }
    IS_SWITCH_DUE.set(ORDER.below(if is_new { 2 } else { 6 }) == 0);
    ORDER.below(length + 1)
}

#[cfg(not(feature = "hosted"))]
pub fn pick(options: &[u64]) -> u64 {
    ORDER.pick(options)
}

/// Failures thin out, so that a program that tries again gets on. They often come in pairs, since a
/// container that cannot double its block asks for a smaller one.
pub fn fails_allocation() -> bool {
    if FAILURE_RARITY.get() == 0 {
        return false;
    }
    note_that_seed_matters();
    let odds = if HAS_JUST_FAILED.get() { 2 } else { FAILURE_RARITY.get() * (1 + FAILURES.get()) };
    let fails = ALLOCATION.below(odds) == 0;
    HAS_JUST_FAILED.set(fails);
    FAILURES.set(FAILURES.get() + u64::from(fails));
    fails
}
