//! x86-64's frame pointer and exceptions (Intel SDM volume 3, chapter 6).

use crate::linked::exception::{Access, Cause, Exception};
use crate::linked::program::STACK;
use core::arch::{asm, global_asm};

global_asm!(include_str!("../../../../boot/x86_64/support.S"), options(raw, att_syntax));

/// That of the function this is written in.
#[inline(always)]
pub fn frame_pointer() -> u64 {
    let frame;
    // SAFETY: only reads a register. Without `nostack`, the function has set up its frame by now.
    unsafe { asm!("mov {}, rbp", out(reg) frame, options(nomem, preserves_flags)) };
    frame
}

const REGISTER_NAMES: &str = "rax rbx rcx rdx rsi rdi rbp r8 r9 r10 r11 r12 r13 r14 r15 rsp rip rflags";

/// In the order of `REGISTER_NAMES`.
pub type Registers = [u64; 18];

const BREAKPOINT: u64 = 3;

/// `address` is CR2.
fn cause(vector: u64, code: u64, address: u64) -> Cause {
    let name = match vector {
        0 => return Cause::Other { kind: "division by zero", name: "divide error", code: 0 },
        14 => {
            let access = match (code & 16 != 0, code & 2 != 0) {
                (true, _) => Access::Execute,
                (false, true) => Access::Write,
                (false, false) => Access::Read,
            };
            return Cause::Memory { access, address, forbidden: code & 1 != 0 };
        }
        1 => "debug trap",
        2 => "non-maskable interrupt",
        BREAKPOINT => "breakpoint",
        6 => "invalid instruction",
        8 => "double fault",
        11 | 13 if code & 2 != 0 => return Cause::cpu("interrupt with no handler", code >> 3),
        12 | 13 => "general protection: a non-canonical address, or a forbidden or misaligned operation",
        16 | 19 => "floating-point exception",
        17 => "alignment check",
        18 => "machine check",
        _ => return Cause::cpu("unexpected vector", vector),
    };
    Cause::cpu(name, code)
}

pub fn report_exception(vector: u64, code: u64, address: u64, registers: &Registers) -> ! {
    let [_, _, _, _, _, _, rbp, .., rsp, rip, _] = *registers;
    Exception {
        cause: cause(vector, code, address),
        // A breakpoint is reported once it has run.
        instruction: rip.wrapping_sub(u64::from(vector == BREAKPOINT)),
        frame: rbp,
        fresh_return_address: STACK.get().read(rsp),
        register_names: REGISTER_NAMES,
        registers,
    }
    .report()
}
