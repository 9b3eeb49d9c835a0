//! A program ends once. The first processor to fault or exit takes the console and stops the rest.

use super::global::Global;
use super::lock::{SERVE, Serving};
use super::processor::{self, FIRST, Processor};
use super::{arch, console, fault, heap, platform};
use core::ptr::null_mut;
use core::sync::atomic::AtomicPtr;
use core::sync::atomic::Ordering::{Relaxed, SeqCst};

/// The processor that is ending the program.
static ENDER: AtomicPtr<Processor> = AtomicPtr::new(null_mut());
/// A pointer, so that a program with one processor links none of it.
static CLAIM: Global<Option<fn()>> = Global::new(None);

/// Returns on one processor only, with interrupts off. It may be called again there.
#[inline(never)]
pub fn claim() {
    platform::mask_interrupts();
    if let Some(claim) = CLAIM.get() {
        claim();
    }
}

/// Readies faults, exits and spin loops for other threads. Call it before the first one starts.
pub fn expect_others(serve: fn(Serving)) {
    if CLAIM.get().is_none() {
        FIRST.adopt();
        fault::name_origins();
        heap::share();
        SERVE.set(Some(serve));
        CLAIM.set(Some(claim_among_others));
    }
}

fn claim_among_others() {
    platform::recover_base();
    let me = processor::current().address();
    match ENDER.compare_exchange(null_mut(), me, SeqCst, SeqCst) {
        Ok(_) => {}
        Err(ender) if ender == me => return,
        Err(_) => {
            console::abandon();
            platform::park()
        }
    }
    // A `printf` that is under way gets time to finish.
    wait_for(console::try_take, arch::cycles_in_about_a_second());
    console::seize();
    platform::stop_others();
}

pub fn is_begun() -> bool {
    !ENDER.load(Relaxed).is_null()
}

/// Stops this processor for good if another is ending the program, unless it has a `printf` to finish.
pub fn stop_if_ending() {
    if is_begun() {
        platform::mask_interrupts();
        if ENDER.load(Relaxed) != processor::current().address() && !console::is_ours() {
            platform::park();
        }
    }
}

/// Gives up, with false, after that many cycles.
pub fn wait_for(mut is_done: impl FnMut() -> bool, cycles: u64) -> bool {
    let start = arch::cycles();
    while !is_done() {
        if arch::cycles().wrapping_sub(start) > cycles {
            return false;
        }
        arch::pause();
    }
    true
}
