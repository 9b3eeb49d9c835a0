//! Lets one *actor* run at a time: a processor, or on Linux a thread of the host's. They stand in a
//! queue by priority. Only the one that has the turn calls anything here, with interrupts off.

use super::clock::{self, NEVER};
use super::{choices, look_again};
use crate::linked::ending;
use crate::linked::global::Global;
use crate::linked::lock::{SERVE, Serving};
use crate::linked::platform::seeded as platform;
use core::iter::successors;
use core::ptr;
use core::sync::atomic::AtomicU32;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};

type Link = Global<Option<&'static Actor>>;

pub struct Actor {
    next: Link,
    /// The address that it waits on, or 0.
    awaited: Global<u64>,
    deadline: Global<u64>,
    has_turn: AtomicU32,
}

static FIRST: Actor = Actor::new();
static QUEUE: Link = Global::new(Some(&FIRST));
static RUNNING: Global<&Actor> = Global::new(&FIRST);
static TURN_ENDS: Global<u64> = Global::new(0);
/// What spin loops did before there was a second actor.
static PLAIN_SERVE: Global<Option<fn(Serving)>> = Global::new(None);

impl Actor {
    pub const fn new() -> Actor {
        Actor {
            next: Global::new(None),
            awaited: Global::new(0),
            deadline: Global::new(0),
            has_turn: AtomicU32::new(0),
        }
    }

    fn can_run(&self) -> bool {
        self.awaited.get() == 0 || self.deadline.get() <= clock::now()
    }

    fn give_turn(&'static self) {
        RUNNING.set(self);
        look_again();
        self.has_turn.store(1, Release);
        platform::rouse(&self.has_turn);
    }

    fn await_turn(&self) {
        while self.has_turn.swap(0, Acquire) == 0 {
            platform::doze(&self.has_turn);
        }
    }
}

fn actors() -> impl Iterator<Item = &'static Actor> {
    successors(QUEUE.get(), |actor| actor.next.get())
}

fn links() -> impl Iterator<Item = &'static Link> {
    [&QUEUE].into_iter().chain(actors().map(|actor| &actor.next))
}

fn remove(actor: &Actor) {
    if let Some(link) = links().find(|link| link.get().is_some_and(|next| ptr::eq(next, actor))) {
        link.set(actor.next.get());
    }
}

fn insert(actor: &'static Actor, position: u64) {
    if let Some(link) = links().take(position as usize + 1).last() {
        actor.next.set(link.get());
        link.set(Some(actor));
    }
}

fn insert_anywhere(actor: &'static Actor, is_new: bool) {
    insert(actor, choices::place_in_queue(actors().count() as u64, is_new));
}

pub fn are_several() -> bool {
    QUEUE.get().is_some_and(|actor| actor.next.get().is_some())
}

/// When the running actor must give way.
pub fn turn_ends() -> u64 {
    if are_several() { TURN_ENDS.get() } else { NEVER }
}

pub fn earliest_deadline() -> u64 {
    let waiting = actors().filter(|actor| !actor.can_run());
    waiting.map(|actor| actor.deadline.get()).min().unwrap_or(NEVER)
}

/// If all are waiting, time goes straight to the first deadline, where the platform allows that.
fn choose() -> &'static Actor {
    TURN_ENDS.set(clock::after(platform::TURN));
    if !actors().any(Actor::can_run) && platform::may_skip_to(earliest_deadline()) {
        clock::advance_to(earliest_deadline());
    }
    actors().find(|actor| actor.can_run()).unwrap_or(&FIRST)
}

fn run_the_next() {
    let (me, next) = (RUNNING.get(), choose());
    if !ptr::eq(me, next) {
        next.give_turn();
        me.await_turn();
    }
}

/// Goes to the back of the queue.
pub fn give_way() {
    if are_several() && !ending::is_begun() {
        remove(RUNNING.get());
        insert(RUNNING.get(), u32::MAX.into());
        run_the_next();
    }
}

/// Waits for a `wake` of this address, or for the deadline. The first actor gets false instead when
/// all are waiting and time may not skip.
pub fn wait(address: u64, deadline: u64) -> bool {
    let me = RUNNING.get();
    me.awaited.set(address);
    me.deadline.set(deadline);
    run_the_next();
    let is_over = me.can_run();
    me.awaited.set(0);
    is_over
}

/// Wakes one of those who wait on the address.
pub fn wake(address: u64) {
    if let Some(actor) = actors().find(|actor| actor.awaited.get() == address) {
        actor.awaited.set(0);
        remove(actor);
        insert_anywhere(actor, false);
    }
}

/// Lends the turn to an actor that has just been started, until it has called `arrive`.
pub fn await_arrival(is_expected: &AtomicU32) {
    if PLAIN_SERVE.get().is_none() {
        PLAIN_SERVE.set(SERVE.get());
        SERVE.set(Some(serve));
    }
    let me = RUNNING.get();
    is_expected.store(1, Release);
    platform::rouse(is_expected);
    me.await_turn();
}

/// A new actor's first call. It returns at the actor's first turn.
pub fn arrive(me: &'static Actor, is_expected: &AtomicU32) {
    while is_expected.load(Acquire) == 0 {
        platform::doze(is_expected);
    }
    is_expected.store(0, Relaxed);
    insert_anywhere(me, true);
    RUNNING.get().give_turn();
    me.await_turn();
}

/// An actor's last call.
#[cfg(feature = "hosted")]
pub fn leave() {
    remove(RUNNING.get());
    choose().give_turn();
}

/// Whatever a spin loop waits for, another actor must bring it about.
fn serve(serving: Serving) {
    if !ending::is_begun() {
        let were_on = crate::linked::platform::mask_interrupts();
        clock::advance(clock::SPIN);
        give_way();
        crate::linked::platform::restore_interrupts(were_on);
    }
    if let Some(serve) = PLAIN_SERVE.get() {
        serve(serving);
    }
}
