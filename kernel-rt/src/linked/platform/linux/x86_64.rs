//! Linux's interface on x86-64: process entry, system calls and the signal context.

use super::{SEGV_ACCERR, SignalInfo};
use crate::linked::arch;
use crate::linked::processor::Processor;
use core::arch::{asm, naked_asm};

pub const READ: u64 = 0;
pub const WRITE: u64 = 1;
pub const MMAP: u64 = 9;
pub const MPROTECT: u64 = 10;
pub const MUNMAP: u64 = 11;
pub const BRK: u64 = 12;
pub const RT_SIGACTION: u64 = 13;
pub const SCHED_YIELD: u64 = 24;
pub const NANOSLEEP: u64 = 35;
const CLONE: u64 = 56;
pub const EXIT: u64 = 60;
pub const SIGALTSTACK: u64 = 131;
pub const PRCTL: u64 = 157;
pub const FUTEX: u64 = 202;
pub const CLOCK_GETTIME: u64 = 228;
pub const EXIT_GROUP: u64 = 231;
pub const PPOLL: u64 = 271;

// SAFETY: the kernel enters here with the stack aligned, and `start` never returns.
#[unsafe(naked)]
#[unsafe(no_mangle)]
unsafe extern "C" fn _start() -> ! {
    naked_asm!("xor ebp, ebp", "mov rdi, rsp", "call {}", sym super::start)
}

/// Gives a negative error number on failure.
///
/// # Safety
/// The arguments must suit the call.
pub unsafe fn system_call<const N: usize>(number: u64, arguments: [u64; N]) -> i64 {
    let argument = |index| arguments.get(index).copied().unwrap_or(0u64);
    let result;
    // SAFETY: the caller vouches for the call; the kernel changes only these registers.
    unsafe {
        asm!(
            "syscall",
            inlateout("rax") number => result,
            in("rdi") argument(0), in("rsi") argument(1), in("rdx") argument(2),
            in("r10") argument(3), in("r8") argument(4), in("r9") argument(5),
            lateout("rcx") _, lateout("r11") _,
            options(nostack),
        );
    }
    result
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
            "syscall", "test rax, rax", "jnz 2f",
            "xor ebp, ebp", "mov rbx, r13", "jmp __merc_new_stack", "2:",
            inlateout("rax") CLONE => result,
            in("rdi") flags, in("rsi") top, in("rdx") id, in("r10") id,
            in("r13") entry, in("r12") argument,
            lateout("rcx") _, lateout("r11") _,
            options(nostack),
        );
    }
    result
}

pub fn set_base(block: &'static Processor) {
    const ARCH_PRCTL: u64 = 158;
    const ARCH_SET_GS: u64 = 0x1001;
    // SAFETY: nothing else in a hosted program uses GS.
    unsafe { system_call(ARCH_PRCTL, [ARCH_SET_GS, block.address() as u64]) };
}

/// # Safety
/// This thread must have called `set_base`.
pub unsafe fn base() -> *const Processor {
    let block;
    // SAFETY: a block starts with its own address.
    unsafe { asm!("mov {}, gs:[0]", out(reg) block, options(nostack, preserves_flags)) };
    block
}

/// The start of `ucontext_t`.
#[repr(C)]
pub struct Context {
    header: [u64; 5],
    numbered: [u64; 8],
    named: [u64; 10],
    segments: u64,
    error_code: u64,
    vector: u64,
}

impl Context {
    pub fn frame_pointer(&self) -> u64 {
        self.named[2]
    }

    pub fn report(&self, info: &SignalInfo) -> ! {
        const PAGE_FAULT: u64 = 14;
        let [r8, r9, r10, r11, r12, r13, r14, r15] = self.numbered;
        let [rdi, rsi, rbp, rbx, rdx, rax, rcx, rsp, rip, rflags] = self.named;
        let registers = [
            rax, rbx, rcx, rdx, rsi, rdi, rbp, r8, r9, r10, r11, r12, r13, r14, r15, rsp, rip,
            rflags,
        ];
        // Linux fills pages in lazily, so the CPU's "present" bit says less than the signal does.
        let code = match self.vector {
            PAGE_FAULT => self.error_code & !1 | u64::from(info.code == SEGV_ACCERR),
            _ => self.error_code,
        };
        arch::report_exception(self.vector, code, info.address, &registers)
    }
}
