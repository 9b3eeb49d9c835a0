//! Threads of the host's, their stacks, and the futexes that they wait on.
//!
//! One mapping holds, from its start, a thread's `Host`, its signal stack, the guard and the stack.

use super::kernel::{self, system_call};
use super::{SIGNAL_STACK_SIZE, clock, try_map};
use crate::linked::processor::{Processor, Thread};
use crate::linked::program::Stack;
use crate::linked::threads::GUARD_SIZE;
use crate::linked::{ending, heap};
use core::sync::atomic::AtomicU32;
use core::sync::atomic::Ordering::Acquire;

/// A multiple of every page size.
const GRAIN: u64 = 64 << 10;
const BELOW_STACK: u64 = GRAIN + SIGNAL_STACK_SIZE + GUARD_SIZE;

const FUTEX_WAIT: u64 = 0;
const FUTEX_WAKE: u64 = 1;
const FUTEX_WAIT_BITSET: u64 = 9;
const FUTEX_PRIVATE: u64 = 128;

/// It starts as all zeros.
#[repr(C)]
struct Host {
    processor: Processor,
    entry: Option<extern "C" fn(u64)>,
    argument: u64,
    /// The kernel sets this as the thread starts, and clears it once the thread has left its stack.
    kernel_id: AtomicU32,
}

fn host_of(bottom: u64) -> *mut Host {
    (bottom - BELOW_STACK) as *mut Host
}

#[unsafe(no_mangle)]
extern "C" fn __merc_stack_new(size: u64, stack: &mut Stack) -> u64 {
    let size = size.min(1 << 62).next_multiple_of(4096);
    let Some(start) = try_map(BELOW_STACK + size) else { return 0 };
    let bottom = start + BELOW_STACK;
    *stack = Stack { guard: bottom - GUARD_SIZE, bottom, top: bottom + size };
    // SAFETY: the guard is part of the new mapping. This fails if the process has too many mappings.
    let is_guarded = unsafe { system_call(kernel::MPROTECT, [stack.guard, GUARD_SIZE, 0]) } == 0;
    if !is_guarded {
        __merc_stack_free(stack.bottom, stack.top);
    }
    is_guarded.into()
}

/// Waits until its thread, if it had one, is gone.
#[unsafe(no_mangle)]
extern "C" fn __merc_stack_free(bottom: u64, top: u64) {
    let host = host_of(bottom);
    // SAFETY: the mapping is `__merc_stack_new`'s, and nothing uses it once the word is 0.
    unsafe {
        let id = &(*host).kernel_id;
        while let running @ 1.. = id.load(Acquire) {
            system_call(kernel::FUTEX, [id.as_ptr() as u64, FUTEX_WAIT, running.into(), 0]);
        }
        system_call(kernel::MUNMAP, [host as u64, top - host as u64]);
    }
}

/// Call it once, before the first `__merc_host_spawn`.
#[unsafe(no_mangle)]
extern "C" fn __merc_host_expect_threads() {
    // The holder of a spin lock may have been preempted.
    ending::expect_others(|_| {
        ending::stop_if_ending();
        __merc_host_yield();
    });
    heap::use_caches();
}

/// # Safety
/// The thread's stack must be the lower part of an unused one from `__merc_stack_new`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn __merc_host_spawn(
    thread: &'static Thread,
    entry: extern "C" fn(u64),
    argument: u64,
) -> u64 {
    const SHARED_MEMORY_FILES_AND_SIGNALS: u64 = 0x100 | 0x200 | 0x400 | 0x800;
    const CLONE_THREAD: u64 = 0x1_0000;
    const CLONE_PARENT_SETTID: u64 = 0x10_0000;
    const CLONE_CHILD_CLEARTID: u64 = 0x20_0000;
    const FLAGS: u64 =
        SHARED_MEMORY_FILES_AND_SIGNALS | CLONE_THREAD | CLONE_PARENT_SETTID | CLONE_CHILD_CLEARTID;
    let Stack { bottom, top, .. } = thread.stack;
    let host = host_of(bottom);
    // SAFETY: the caller vouches for the stack, and so for the `Host` below it.
    unsafe {
        ((*host).entry, (*host).argument) = (Some(entry), argument);
        (*host).processor.thread.set(thread);
        // It chooses among the heap's caches.
        (*host).processor.index.set(thread.id);
        let id = (*host).kernel_id.as_ptr();
        (kernel::clone(FLAGS, top & !15, id, begin, host as u64) > 0).into()
    }
}

extern "C" fn begin(host: u64) -> ! {
    const PR_SET_NAME: u64 = 15;
    // SAFETY: the `Host` lasts until this thread is gone, and the signal stack is its alone.
    unsafe {
        let Host { processor, entry, argument, .. } = &*(host as *const Host);
        processor.adopt();
        system_call(kernel::SIGALTSTACK, [[host + GRAIN, 0, SIGNAL_STACK_SIZE].as_ptr() as u64, 0]);
        // For debuggers. The kernel cuts a long name, and refuses null.
        system_call(kernel::PRCTL, [PR_SET_NAME, (*processor.thread.get()).name as u64]);
        entry.inspect(|entry| entry(*argument));
        loop {
            system_call(kernel::EXIT, [0]);
        }
    }
}

/// Sleeps if the 32-bit word holds `expected`: until the deadline at the latest, and perhaps not at all.
#[unsafe(no_mangle)]
pub extern "C" fn __merc_host_wait(word: u64, expected: u64, deadline: u64) {
    const ANY_WAKER: u64 = u32::MAX as u64;
    let time = clock::timespec(deadline);
    let operation = FUTEX_WAIT_BITSET | FUTEX_PRIVATE;
    // SAFETY: the kernel only reads the word and the time.
    unsafe {
        system_call(kernel::FUTEX, [word, operation, expected, time.as_ptr() as u64, 0, ANY_WAKER])
    };
}

/// Wakes one thread that waits on the word.
#[unsafe(no_mangle)]
pub extern "C" fn __merc_host_wake(word: u64) {
    // SAFETY: the word is only a name here.
    unsafe { system_call(kernel::FUTEX, [word, FUTEX_WAKE | FUTEX_PRIVATE, 1]) };
}

#[unsafe(no_mangle)]
extern "C" fn __merc_host_yield() {
    // SAFETY: changes nothing in the process.
    unsafe { system_call(kernel::SCHED_YIELD, []) };
}
