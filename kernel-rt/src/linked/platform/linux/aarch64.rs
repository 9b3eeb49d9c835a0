//! Linux's interface on AArch64: process entry, system calls and the signal context.

use super::{SEGV_ACCERR, SIGILL, SIGSEGV, SIGTRAP, SignalInfo};
use crate::linked::arch::{self, Registers};
use crate::linked::exception::{Access, Cause};
use crate::linked::processor::Processor;
use core::arch::{asm, naked_asm};

pub const READ: u64 = 63;
pub const WRITE: u64 = 64;
pub const PPOLL: u64 = 73;
pub const EXIT: u64 = 93;
pub const EXIT_GROUP: u64 = 94;
pub const FUTEX: u64 = 98;
pub const NANOSLEEP: u64 = 101;
pub const CLOCK_GETTIME: u64 = 113;
pub const SCHED_YIELD: u64 = 124;
pub const SIGALTSTACK: u64 = 132;
pub const RT_SIGACTION: u64 = 134;
pub const PRCTL: u64 = 167;
pub const BRK: u64 = 214;
pub const MUNMAP: u64 = 215;
const CLONE: u64 = 220;
pub const MMAP: u64 = 222;
pub const MPROTECT: u64 = 226;

// SAFETY: the kernel enters here with the stack aligned, and `start` never returns.
#[unsafe(naked)]
#[unsafe(no_mangle)]
unsafe extern "C" fn _start() -> ! {
    naked_asm!("mov x29, xzr", "mov x0, sp", "bl {}", sym super::start)
}

/// Gives a negative error number on failure.
///
/// # Safety
/// The arguments must suit the call.
pub unsafe fn system_call<const N: usize>(number: u64, arguments: [u64; N]) -> i64 {
    let argument = |index| arguments.get(index).copied().unwrap_or(0u64);
    let result;
    // SAFETY: the caller vouches for the call; the kernel changes only x0.
    unsafe {
        asm!(
            "svc #0",
            in("x8") number,
            inlateout("x0") argument(0) => result,
            in("x1") argument(1), in("x2") argument(2), in("x3") argument(3),
            in("x4") argument(4), in("x5") argument(5),
            options(nostack),
        );
    }
    result
}

/// `ucontext_t`.
#[repr(C)]
pub struct Context {
    header: [u64; 22],
    fault_address: u64,
    registers: Registers,
    padding: u64,
    /// Each starts with a word of its kind, below its size in bytes.
    records: [u64; 512],
}

impl Context {
    pub fn frame_pointer(&self) -> u64 {
        self.registers[29]
    }

    fn syndrome(&self) -> Option<u64> {
        const ESR_MAGIC: u32 = 0x4553_5201;
        let mut records = &self.records[..];
        loop {
            let (&header, body) = records.split_first()?;
            match (header as u32, (header >> 32) as usize / 8) {
                (_, 0) => return None,
                (ESR_MAGIC, _) => return body.first().copied(),
                (_, words) => records = records.get(words..)?,
            }
        }
    }

    pub fn report(&self, info: &SignalInfo) -> ! {
        let decoded = self.syndrome().map(|syndrome| arch::cause(syndrome, info.address));
        let cause = match info.signal as u64 {
            SIGSEGV => {
                let access = match decoded {
                    Some(Cause::Memory { access, .. }) => access,
                    _ if info.address == self.registers[32] => Access::Execute,
                    _ => Access::Read,
                };
                // Linux fills pages in lazily, so the signal knows best whether one is there.
                Cause::Memory { access, address: info.address, forbidden: info.code == SEGV_ACCERR }
            }
            SIGILL => Cause::cpu("invalid instruction", 0),
            SIGTRAP => Cause::cpu("breakpoint", 0),
            signal => decoded.unwrap_or(Cause::cpu("signal", signal)),
        };
        arch::report_exception(cause, &self.registers)
    }
}

/// Starts a thread that calls `entry(argument)` on the stack. The kernel keeps its ID at `id`.
/// Gives a negative error number on failure.
///
/// # Safety
/// The flags must share the memory, and the stack must be the new thread's alone.
pub unsafe fn clone(
    flags: u64,
    top: u64,
    id: *mut u32,
    entry: extern "C" fn(u64) -> !,
    argument: u64,
) -> i64 {
    let result;
    // SAFETY: the caller vouches for the call, and the new thread never comes back from this block.
    unsafe {
        asm!(
            "svc #0", "cbnz x0, 2f",
            "mov x29, xzr", "mov x19, x9", "b __merc_new_stack", "2:",
            in("x8") CLONE,
            inlateout("x0") flags => result,
            in("x1") top, in("x2") id, in("x4") id,
            in("x9") entry, in("x20") argument,
            options(nostack),
        );
    }
    result
}

pub fn set_base(block: &'static Processor) {
    // SAFETY: a program has no thread-local storage, so the register is free.
    unsafe { asm!("msr tpidr_el0, {}", in(reg) block, options(nostack, preserves_flags)) };
}

/// # Safety
/// This thread must have called `set_base`.
pub unsafe fn base() -> *const Processor {
    let block;
    // SAFETY: only reads a register.
    unsafe { asm!("mrs {}, tpidr_el0", out(reg) block, options(nostack, preserves_flags)) };
    block
}
