//! Call-frame information: how a debugger finds a function's caller from any instruction.

use crate::codegen::machine::{Machine, MachineCode};
use crate::target::Arch;
use gimli::write::{Address, CallFrameInstruction, CieId, FrameTable};
use gimli::{AArch64, X86_64};

pub struct Frames {
    pub table: FrameTable,
    common: CieId,
    arch: Arch,
}

impl Frames {
    pub fn new(machine: &Machine) -> Frames {
        let mut table = FrameTable::default();
        let common =
            table.add_cie(machine.isa.create_systemv_cie().expect("both targets have one"));
        Frames { table, common, arch: machine.arch() }
    }

    pub fn add(&mut self, start: Address, code: &MachineCode) {
        let Some(unwind) = &code.unwind else { return };
        let mut entry = unwind.to_fde(start);
        // Cranelift describes only the prologue, but at a return instruction the frame is gone.
        let (encoding, stack_pointer, above, restored): (&[u8], _, _, &[_]) = match self.arch {
            Arch::X86_64 => (&[0xc3], X86_64::RSP, 8, &[X86_64::RBP]),
            Arch::Aarch64 => {
                (&[0xc0, 0x03, 0x5f, 0xd6], AArch64::SP, 0, &[AArch64::X29, AArch64::X30])
            }
        };
        for &end in
            code.returns.iter().filter(|&&end| code.bytes[..end as usize].ends_with(encoding))
        {
            let at = end - encoding.len() as u32;
            entry.add_instruction(at, CallFrameInstruction::RememberState);
            entry.add_instruction(at, CallFrameInstruction::Cfa(stack_pointer, above));
            for &register in restored {
                entry.add_instruction(at, CallFrameInstruction::SameValue(register));
            }
            entry.add_instruction(end, CallFrameInstruction::RestoreState);
        }
        self.table.add_fde(self.common, entry);
    }
}
