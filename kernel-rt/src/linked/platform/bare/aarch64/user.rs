//! Readies a processor for `boot/aarch64/user.S`. A reset leaves most of these registers unknown.
//!
//! Boot has left SVE and SME trapping, and pointer authentication off, so a context holds all of
//! the user's state.

use crate::linked::processor::Processor;
use core::arch::{asm, global_asm};
use core::mem::offset_of;

global_asm!(
    ".set .LBLOCK_INDEX, {index}",
    include_str!("../../../../../../boot/aarch64/vector_registers.S"),
    include_str!("../../../../../../boot/aarch64/user.S"),
    ".purgem merc_vector_registers",
    index = const offset_of!(Processor, index),
);

/// What Linux lets a program do, and so what glibc and compilers count on (Arm ARM, register SCTLR_EL1):
/// SA0 checks its stack's alignment, DZE allows `dc zva`, UCT reading CTR_EL0, nTWE `wfe`, and UCI
/// cleaning the caches for new code.
const SCTLR_FOR_USERS: u64 = 1 << 4 | 1 << 14 | 1 << 15 | 1 << 18 | 1 << 26;
/// The virtual counter may be read, and no timer touched.
const CNTKCTL_EL0VCTEN: u64 = 1 << 1;
/// The debugger's channel is out of reach, and nothing steps.
const MDSCR_TDCC: u64 = 1 << 12;
const DFR0_PMU_SHIFT: u32 = 8;
const PFR0_AMU: u64 = 0xf << 44;

/// # Safety
/// Interrupts must be off, and `__merc_prepare_processors` must have been called.
pub unsafe fn prepare() {
    let (debug_features, features): (u64, u64);
    // SAFETY: all of this concerns only EL0, where nothing is running on this processor.
    unsafe {
        asm!("mrs {0}, sctlr_el1", "orr {0}, {0}, {1}", "msr sctlr_el1, {0}", out(reg) _, in(reg) SCTLR_FOR_USERS);
        asm!("msr cntkctl_el1, {}", "msr mdscr_el1, {}", in(reg) CNTKCTL_EL0VCTEN, in(reg) MDSCR_TDCC);
        asm!("mrs {}, id_aa64dfr0_el1", "mrs {}, id_aa64pfr0_el1", out(reg) debug_features, out(reg) features);
        // The performance and activity monitors are optional, and version 15 is not Arm's.
        if matches!(debug_features >> DFR0_PMU_SHIFT & 0xf, 1..15) {
            asm!("msr pmuserenr_el0, xzr");
        }
        if features & PFR0_AMU != 0 {
            // AMUSERENR_EL0.
            asm!("msr s3_3_c13_c2_3, xzr");
        }
        asm!("isb");
    }
}
