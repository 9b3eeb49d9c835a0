//! x86-64's part in offering an exception to the program.

use super::exceptions::{DOUBLE_FAULT, MACHINE_CHECK, NMI, Saved};
use crate::linked::platform::bare::traps::{self, Handler, Place, Trap};
use core::arch::{asm, global_asm};

global_asm!(include_str!("../../../../../../boot/x86_64/traps.S"), options(raw, att_syntax));

const BREAKPOINT: u64 = 3;
const PAGE_FAULT: u64 = 14;

#[unsafe(no_mangle)]
extern "C" fn __merc_trapped(saved: &mut Saved, address: u64) -> bool {
    // These are not an instruction's doing, or cannot be resumed.
    if [NMI, DOUBLE_FAULT, MACHINE_CHECK].contains(&(saved.vector as usize)) {
        return false;
    }
    let registers = saved.registers();
    let [_, _, _, _, _, _, frame, .., stack_pointer, rip, _] = registers;
    let instruction = rip.wrapping_sub(u64::from(saved.vector == BREAKPOINT));
    let missed = (saved.vector == PAGE_FAULT).then_some(address);
    let mut trap = Trap { vector: saved.vector, code: saved.error_code, address, registers };
    let resumes = traps::offer(&mut trap, Place { stack_pointer, frame, instruction }, missed);
    if resumes {
        let [general @ .., rsp, rip, rflags] = trap.registers;
        (saved.general, saved.rsp, saved.rip, saved.rflags) = (general, rsp, rip, rflags);
    }
    resumes
}

/// Calls `handler` on another stack, with a frame that leads a backtrace on to `place`.
///
/// # Safety
/// The memory below `top`, a multiple of 16, must be unused.
pub unsafe fn call_from(place: &Place, top: u64, handler: Handler, trap: &mut Trap) -> bool {
    let result: u8;
    // SAFETY: the handler keeps r12 and r13, as any C function does.
    unsafe {
        asm!(
            "mov r12, rsp", "mov r13, rbp",
            "mov rsp, rsi", "push rdx", "push rcx", "mov rbp, rsp",
            "call r8",
            "mov rbp, r13", "mov rsp, r12",
            in("rdi") trap, in("rsi") top, in("rdx") place.instruction.wrapping_add(1),
            in("rcx") place.frame, in("r8") handler,
            out("r12") _, out("r13") _, lateout("al") result, clobber_abi("C"),
        );
    }
    result != 0
}
