//! A static Linux process, with no C library.

mod clock;
#[cfg_attr(target_arch = "x86_64", path = "x86_64.rs")]
#[cfg_attr(target_arch = "aarch64", path = "aarch64.rs")]
mod kernel;
pub mod seeded;
mod stdio;
pub mod surveys;
mod threads;

pub use kernel::{base, set_base};
pub use stdio::{await_input, flush, try_read, write, write_report};

use crate::channel::{LAUNCH_VARIABLE, Launch};
use crate::launch;
use crate::linked::program::{self, SETTINGS, Stack};
use crate::linked::{console, fault, heap};
use core::ffi::{CStr, c_char};
use kernel::system_call;

/// Wide enough for linked C, which does not probe its large frames.
const GUARD_SIZE: u64 = 1 << 20;
const SIGNAL_STACK_SIZE: u64 = 128 << 10;
/// A multiple of every page size.
const HEAP_STEP: usize = 256 << 10;

const SIGILL: u64 = 4;
const SIGTRAP: u64 = 5;
const SIGBUS: u64 = 7;
const SIGFPE: u64 = 8;
const SIGSEGV: u64 = 11;
/// The code of a `SIGSEGV` for a page that is there, but forbids the access.
const SEGV_ACCERR: i32 = 2;

/// The start of `siginfo_t`.
#[repr(C)]
struct SignalInfo {
    signal: i32,
    error: i32,
    /// Positive when the CPU raised the signal.
    code: i32,
    address: u64,
}

/// # Safety
/// `arguments` must be the stack pointer that the process started with.
unsafe extern "C" fn start(arguments: *const usize) -> ! {
    // SAFETY: the count, the arguments and a null come before the environment.
    console::start(unsafe { find_launch(arguments.add(*arguments + 2).cast()) });
    catch_signals();
    start_heap();
    let size = SETTINGS.stack_size();
    let guard = map("a stack", GUARD_SIZE + size);
    // SAFETY: the range is the start of a new mapping, and the rest of that is the stack alone.
    unsafe {
        system_call(kernel::MPROTECT, [guard, GUARD_SIZE, 0]);
        program::run(Stack { guard, bottom: guard + GUARD_SIZE, top: guard + GUARD_SIZE + size })
    }
}

/// # Safety
/// `environment` must be a list of C strings that ends with null.
unsafe fn find_launch(environment: *const *const c_char) -> Option<Launch> {
    // SAFETY: the walk stops at the null.
    let entries =
        (0..).map(|index| unsafe { *environment.add(index) }).take_while(|entry| !entry.is_null());
    // SAFETY: each entry is a C string.
    let mut entries = entries.map(|entry| unsafe { CStr::from_ptr(entry) }.to_bytes());
    launch::parse(
        entries
            .find_map(|entry| entry.strip_prefix(LAUNCH_VARIABLE.as_bytes())?.strip_prefix(b"="))?,
    )
}

fn map(purpose: &str, size: u64) -> u64 {
    try_map(size).unwrap_or_else(|| fault::no_room_for(purpose, size))
}

fn try_map(size: u64) -> Option<u64> {
    const READ_WRITE: u64 = 3;
    const PRIVATE_ANONYMOUS: u64 = 0x22;
    // SAFETY: a new mapping, wherever the kernel likes, disturbs nothing.
    let address =
        unsafe { system_call(kernel::MMAP, [0, size, READ_WRITE, PRIVATE_ANONYMOUS, u64::MAX, 0]) };
    address.try_into().ok()
}

fn start_heap() {
    heap::with_central(|heap| match SETTINGS.heap_size() {
        Some(0) => {}
        // SAFETY: the mapping is new and page-aligned.
        Some(size) => unsafe { heap.init_fixed(map("a heap", size) as usize, size as usize) },
        // SAFETY: nothing else moves the program break, and pages beyond it start as zero.
        None => unsafe { heap.init_growing(set_break(0).next_multiple_of(HEAP_STEP), grow_heap) },
    });
}

/// Gives the break as it then stands.
fn set_break(end: usize) -> usize {
    // SAFETY: callers only ask where the break is, or raise it.
    unsafe { system_call(kernel::BRK, [end as u64]) as usize }
}

fn grow_heap(needed_end: usize) -> Option<usize> {
    let end = needed_end.next_multiple_of(HEAP_STEP);
    (set_break(end) >= end).then_some(end)
}

fn catch_signals() {
    // SA_SIGINFO, SA_RESTORER, SA_ONSTACK and SA_NODEFER. The handler never returns, so it needs
    // no restorer, but x86-64 insists on the flag.
    const FLAGS: u64 = 0x4 | 0x0400_0000 | 0x0800_0000 | 0x4000_0000;
    let stack = [map("a signal stack", SIGNAL_STACK_SIZE), 0, SIGNAL_STACK_SIZE];
    let action = [on_signal as *const () as u64, FLAGS, 0, 0];
    // SAFETY: the arrays are laid out as the kernel's `stack_t` and `sigaction`.
    unsafe {
        system_call(kernel::SIGALTSTACK, [stack.as_ptr() as u64, 0]);
        for signal in [SIGILL, SIGTRAP, SIGBUS, SIGFPE, SIGSEGV] {
            system_call(kernel::RT_SIGACTION, [signal, action.as_ptr() as u64, 0, 8]);
        }
    }
}

extern "C" fn on_signal(_: i32, info: &SignalInfo, context: &kernel::Context) -> ! {
    if info.code <= 0 {
        fault::Report::begin(fault::Fault::CpuException)
            .text("another process sent signal ")
            .signed(info.signal.into())
            .finish(context.frame_pointer());
    }
    context.report(info)
}

pub fn stop(status: i32) -> ! {
    flush();
    loop {
        // SAFETY: ends the process.
        unsafe { system_call(kernel::EXIT_GROUP, [status as u64]) };
    }
}

/// Reports have standard error to themselves.
pub fn report_needs_new_line() -> bool {
    false
}

/// A process has no interrupts.
pub fn mask_interrupts() -> bool {
    false
}

pub fn restore_interrupts(_were_on: bool) {}

/// A host's thread needs nothing more in its block.
pub struct Local;

impl Local {
    pub const fn new() -> Local {
        Local
    }
}

/// A process cannot replace the kernel's vectors.
pub fn reclaim_exceptions() {}

pub fn recover_base() {}

/// They end with the process, and until then cannot get the console.
pub fn stop_others() {}

pub fn park() -> ! {
    loop {
        // SAFETY: waits for nothing, with no time limit.
        unsafe { system_call(kernel::PPOLL, [0, 0, 0, 0]) };
    }
}

// The host's prebuilt `core` names this routine in its unwind tables. Nothing unwinds.
#[cfg(target_os = "linux")]
core::arch::global_asm!(".weak rust_eh_personality", ".set rust_eh_personality, 0");
