//! Works out where a stopped processor is, and by which calls it got there.

use super::wire::MAX_FRAMES;
use crate::target::Arch;

#[derive(Default)]
pub struct Snapshot {
    /// The processor was asleep.
    pub halted: bool,
    /// Innermost first; each address is inside an instruction.
    pub backtrace: Vec<u64>,
}

pub struct Registers {
    pub pc: u64,
    pub stack: u64,
    pub frame: u64,
    /// AArch64's `x30`.
    pub link: u64,
}

/// Follows the chain of frame pointers. `read` gives the eight bytes at an address, if it is mapped.
pub fn backtrace(
    arch: Arch,
    registers: &Registers,
    mut read: impl FnMut(u64) -> Option<u64>,
) -> Vec<u64> {
    let mut addresses = vec![registers.pc];
    addresses
        .extend(unrecorded_return(arch, registers, &mut read).map(|resume| resume.wrapping_sub(1)));
    let mut frame = registers.frame;
    while frame != 0 && addresses.len() < MAX_FRAMES {
        let (Some(outer), Some(resume @ 1..)) = (read(frame), read(frame.wrapping_add(8))) else {
            break;
        };
        addresses.push(resume - 1);
        frame = if outer == frame { 0 } else { outer };
    }
    addresses
}

/// The return address of a function that has yet to make its frame, or has given it up. QEMU stops
/// between blocks of code, so a function's first instruction is a likely place.
fn unrecorded_return(
    arch: Arch,
    at: &Registers,
    read: &mut impl FnMut(u64) -> Option<u64>,
) -> Option<u64> {
    let code = read(at.pc)?;
    match arch {
        Arch::X86_64 => {
            const PUSH_RBP: u8 = 0x55;
            const RETURN: u8 = 0xc3;
            const MOV_RBP_RSP: [u8; 3] = [0x48, 0x89, 0xe5];
            match code.to_le_bytes() {
                [PUSH_RBP | RETURN, ..] => read(at.stack),
                bytes if bytes.starts_with(&MOV_RBP_RSP) => read(at.stack.wrapping_add(8)),
                _ => None,
            }
        }
        Arch::Aarch64 => {
            const PUSH_FRAME: u32 = 0xa980_7bfd;
            const ANY_OFFSET: u32 = 0x7f << 15;
            const SET_FRAME: u32 = 0x9100_03fd;
            const RETURN: u32 = 0xd65f_03c0;
            let word = code as u32;
            (word & !ANY_OFFSET == PUSH_FRAME || word == SET_FRAME || word == RETURN)
                .then_some(at.link)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::{Arch, Registers, backtrace};

    fn walk(arch: Arch, code: u64) -> Vec<u64> {
        let memory = [(0x10, code), (0x100, 0x31), (0x108, 0x41), (0x200, 0), (0x208, 0x51)];
        let registers = Registers { pc: 0x10, stack: 0x100, frame: 0x200, link: 0x61 };
        backtrace(arch, &registers, |address| {
            memory.iter().find(|cell| cell.0 == address).map(|cell| cell.1)
        })
    }

    #[test]
    fn a_function_with_no_frame_yet_keeps_its_caller() {
        assert_eq!(walk(Arch::X86_64, 0x90), [0x10, 0x50]);
        assert_eq!(walk(Arch::X86_64, 0xe589_4855), [0x10, 0x30, 0x50]);
        assert_eq!(walk(Arch::X86_64, 0xe5_8948), [0x10, 0x40, 0x50]);
        assert_eq!(walk(Arch::Aarch64, 0xd503_201f), [0x10, 0x50]);
        assert_eq!(walk(Arch::Aarch64, 0xa9bf_7bfd), [0x10, 0x60, 0x50]);
    }
}
