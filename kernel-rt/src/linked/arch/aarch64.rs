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
}

pub fn pause() {
    // SAFETY: only a hint.
    unsafe { asm!("yield", options(nostack, preserves_flags)) };
}

pub fn cycles_in_about_a_second() -> u64 {
    /// For firmware that has not set the register.
    const SLOWEST: u64 = 1_000_000;
    let frequency: u64;
    // SAFETY: only reads a register.
    unsafe { asm!("mrs {}, cntfrq_el0", out(reg) frequency, options(nomem, nostack)) };
    frequency.max(SLOWEST)
}

#[unsafe(export_name = "__merc_cycles")]
pub extern "C" fn cycles() -> u64 {
    let count;
    // SAFETY: only reads the counter. The barrier keeps that from running early.
    unsafe { asm!("isb", "mrs {}, cntvct_el0", out(reg) count, options(nostack, preserves_flags)) };
    count
}

const REGISTER_NAMES: &str = "x0 x1 x2 x3 x4 x5 x6 x7 x8 x9 x10 x11 x12 x13 x14 x15 x16 x17 x18 x19 x20 \
                              x21 x22 x23 x24 x25 x26 x27 x28 x29 x30 sp pc pstate";

/// In the order of `REGISTER_NAMES`.
pub type Registers = [u64; 34];

// A syndrome's exception classes.
const CLASS_SHIFT: u32 = 26;
const CLASS_MASK: u64 = 0x3f;
const UNKNOWN_REASON: u64 = 0x00;
const SUPERVISOR_CALL: u64 = 0x15;
const TRAPPED_SYSTEM_REGISTER: u64 = 0x18;
const INSTRUCTION_ABORT_FROM_EL0: u64 = 0x20;
const INSTRUCTION_ABORT: u64 = 0x21;
const PC_ALIGNMENT: u64 = 0x22;
const DATA_ABORT_FROM_EL0: u64 = 0x24;
const DATA_ABORT: u64 = 0x25;
const SP_ALIGNMENT: u64 = 0x26;
const FLOATING_POINT: u64 = 0x2c;
const BREAKPOINT: u64 = 0x3c;

// An abort's details. Each kind of fault in the page tables has four statuses, one a level.
const WRITE_NOT_READ: u64 = 1 << 6;
const STATUS_MASK: u64 = 0x3f;
const FIRST_PERMISSION_FAULT: u64 = 0x0c;
const LAST_PERMISSION_FAULT: u64 = 0x0f;
const ALIGNMENT_FAULT: u64 = 0x21;

/// The cause of a synchronous exception. `address` is FAR_EL1.
pub fn cause(syndrome: u64, address: u64) -> Cause {
    let name = match syndrome >> CLASS_SHIFT & CLASS_MASK {
        INSTRUCTION_ABORT_FROM_EL0 | INSTRUCTION_ABORT => {
            return abort(Access::Execute, syndrome, address);
        }
        DATA_ABORT_FROM_EL0 | DATA_ABORT => {
            let access = if syndrome & WRITE_NOT_READ != 0 { Access::Write } else { Access::Read };
            return abort(access, syndrome, address);
        }
        PC_ALIGNMENT => return Cause::Memory { access: Access::Execute, address, forbidden: true },
        UNKNOWN_REASON => "invalid instruction",
        SUPERVISOR_CALL => "supervisor call",
        TRAPPED_SYSTEM_REGISTER => "forbidden system register",
        SP_ALIGNMENT => "misaligned stack pointer",
        FLOATING_POINT => "floating-point exception",
        BREAKPOINT => "breakpoint",
        _ => "unexpected exception class",
    };
    Cause::cpu(name, syndrome)
}

fn abort(access: Access, syndrome: u64, address: u64) -> Cause {
    match syndrome & STATUS_MASK {
        status @ ..=LAST_PERMISSION_FAULT => {
            Cause::Memory { access, address, forbidden: status >= FIRST_PERMISSION_FAULT }
        }
        ALIGNMENT_FAULT => Cause::cpu("misaligned access", syndrome),
        _ => Cause::cpu("no device answered the access", syndrome),
    }
}

pub fn report_exception(cause: Cause, registers: &Registers) -> ! {
    let [.., frame, link, _, instruction, _] = *registers;
    Exception { cause, instruction, frame, register_names: REGISTER_NAMES, registers }
        .report(|_| link)
}
