//! AArch64's frame pointer, unprivileged instructions and exception syndromes (Arm ARM, register ESR_EL1).

use crate::linked::exception::{Access, Cause, Exception};
use core::arch::{asm, global_asm};

global_asm!(include_str!("../../../../boot/aarch64/support.S"), options(raw));

/// That of the function this is written in.
#[inline(always)]
pub fn frame_pointer() -> u64 {
    let frame;
    // SAFETY: only reads a register. Without `nostack`, the function has set up its frame by now.
    unsafe { asm!("mov {}, x29", out(reg) frame, options(nomem, preserves_flags)) };
    frame
}

super::instruction_calls! {
    __merc_barrier = "dsb sy";
    __merc_read_barrier = "dsb ld";
    __merc_write_barrier = "dsb st";
    __merc_relax = "yield";
}

#[unsafe(no_mangle)]
extern "C" fn __merc_cycles() -> u64 {
    let count;
    // SAFETY: only reads the counter. The barrier keeps that from running early.
    unsafe { asm!("isb", "mrs {}, cntvct_el0", out(reg) count, options(nostack, preserves_flags)) };
    count
}

const REGISTER_NAMES: &str = "x0 x1 x2 x3 x4 x5 x6 x7 x8 x9 x10 x11 x12 x13 x14 x15 x16 x17 x18 x19 x20 \
                              x21 x22 x23 x24 x25 x26 x27 x28 x29 x30 sp pc pstate";

/// In the order of `REGISTER_NAMES`.
pub type Registers = [u64; 34];

/// The cause of a synchronous exception. `address` is FAR_EL1.
pub fn cause(syndrome: u64, address: u64) -> Cause {
    let name = match syndrome >> 26 & 0x3f {
        0x20 | 0x21 => return abort(Access::Execute, syndrome, address),
        0x24 | 0x25 if syndrome & 1 << 6 != 0 => return abort(Access::Write, syndrome, address),
        0x24 | 0x25 => return abort(Access::Read, syndrome, address),
        0x22 => return Cause::Memory { access: Access::Execute, address, forbidden: true },
        0x00 => "invalid instruction",
        0x15 => "supervisor call",
        0x18 => "forbidden system register",
        0x26 => "misaligned stack pointer",
        0x2c => "floating-point exception",
        0x3c => "breakpoint",
        _ => "unexpected exception class",
    };
    Cause::cpu(name, syndrome)
}

fn abort(access: Access, syndrome: u64, address: u64) -> Cause {
    match syndrome & 0x3f {
        status @ 0x00..=0x0f => Cause::Memory { access, address, forbidden: status >= 0x0c },
        0x21 => Cause::cpu("misaligned access", syndrome),
        _ => Cause::cpu("no device answered the access", syndrome),
    }
}

pub fn report_exception(cause: Cause, registers: &Registers) -> ! {
    let [.., frame, link, _, instruction, _] = *registers;
    Exception {
        cause,
        instruction,
        frame,
        fresh_return_address: Some(link),
        register_names: REGISTER_NAMES,
        registers,
    }
    .report()
}
