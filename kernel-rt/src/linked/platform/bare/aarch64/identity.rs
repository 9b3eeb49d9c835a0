//! How a processor knows itself: by TPIDR_EL1, and by the affinity in MPIDR_EL1.

use crate::linked::processor::{FIRST, Processor};
use core::arch::asm;

unsafe extern "C" {
    /// The fault stack's top, or 0 to have the vectors look in the processor's block.
    static mut __merc_only_fault_stack: u64;
}

pub fn set_base(block: &'static Processor) {
    // SAFETY: a program that uses threads or processors leaves the register to the runtime.
    unsafe { asm!("msr tpidr_el1, {}", in(reg) block, options(nostack, preserves_flags)) };
}

/// # Safety
/// This processor must have called `set_base`.
#[inline(always)]
pub unsafe fn base() -> *const Processor {
    let block;
    // SAFETY: only reads a register.
    unsafe { asm!("mrs {}, tpidr_el1", out(reg) block, options(nostack, preserves_flags)) };
    block
}

pub fn hardware_id() -> u64 {
    const AFFINITY: u64 = 0xff_00ff_ffff;
    let mpidr: u64;
    // SAFETY: only reads a register.
    unsafe { asm!("mrs {}, mpidr_el1", out(reg) mpidr, options(nomem, nostack, preserves_flags)) };
    mpidr & AFFINITY
}

pub fn prepare_for_others() {
    let only = &raw mut __merc_only_fault_stack;
    // SAFETY: one processor is running, and its block has the stack before the vectors look there.
    unsafe {
        FIRST.fault_stack_top.set(only.read());
        only.write_volatile(0);
    }
}
