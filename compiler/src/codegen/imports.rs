//! How code reaches what its object does not define.

use super::Import;
use super::machine::{MachineCode, Reference};
use crate::ir::{RuntimeCall, Symbol};
use crate::target::Arch;
use cranelift_codegen::binemit::Reloc;
use rustc_hash::FxHashSet;

/// What compiled code calls for a long copy or fill.
///
/// It goes by a name of the runtime's own. Under the C name it could be the program's replacement,
/// which would call itself as soon as it, or any function that it calls, assigned a large struct.
#[derive(Clone, Copy)]
pub enum MemoryRoutine {
    Copy,
    Fill,
}

impl MemoryRoutine {
    pub(super) fn named(symbol: Symbol) -> Option<MemoryRoutine> {
        [Self::Copy, Self::Fill].into_iter().find(|routine| symbol == routine.runtime_symbol())
    }

    pub fn runtime_symbol(self) -> Symbol {
        match self {
            MemoryRoutine::Copy => RuntimeCall::Memmove.symbol(),
            MemoryRoutine::Fill => RuntimeCall::Memset.symbol(),
        }
    }

    /// A jump to the C routine. An object defines it weakly, so that it links without the runtime
    /// too.
    pub(super) fn fallback(self, arch: Arch) -> (&'static [u8], Reference) {
        let target = Import::Symbol(Symbol::from(match self {
            MemoryRoutine::Copy => "memmove",
            MemoryRoutine::Fill => "memset",
        }));
        const X86_JMP: &[u8] = &[0xe9, 0, 0, 0, 0];
        const AARCH64_B: &[u8] = &0x1400_0000u32.to_le_bytes();
        match arch {
            Arch::X86_64 => {
                (X86_JMP, Reference { offset: 1, kind: Reloc::X86CallPCRel4, target, addend: -4 })
            }
            Arch::Aarch64 => {
                (AARCH64_B, Reference { offset: 0, kind: Reloc::Arm64Call, target, addend: 0 })
            }
        }
    }
}

/// Makes `code` load the address of each symbol that is not `defined` from the global offset table,
/// since a linker script may put one beyond the reach of an offset from the code.
///
/// A debug build compiles a function before it knows what its object defines. Both forms have one
/// length, so the choice can wait until here.
pub(super) fn load_addresses_from_table(code: &mut MachineCode, defined: &FxHashSet<Symbol>) {
    const X86_LEA: u8 = 0x8d;
    const X86_MOV: u8 = 0x8b;
    const X86_ADDRESSING_MODE: u8 = 0b1100_0111;
    const X86_RIP_RELATIVE: u8 = 0b0000_0101;
    const AARCH64_LDR: u32 = 0xf940_0000;
    const AARCH64_TWO_REGISTERS: u32 = 0x3ff;
    for Reference { offset, kind, target, addend } in &mut code.references {
        if !matches!(target, Import::Symbol(symbol) if !defined.contains(symbol)) {
            continue;
        }
        let (before, after) = code.bytes.split_at_mut(*offset as usize);
        match (*kind, *addend, before) {
            (Reloc::X86PCRel4 | Reloc::X86CallPCRel4, -4, [.., opcode @ X86_LEA, mode])
                if *mode & X86_ADDRESSING_MODE == X86_RIP_RELATIVE =>
            {
                (*opcode, *kind) = (X86_MOV, Reloc::X86GOTPCRel4);
            }
            (Reloc::Aarch64AdrPrelPgHi21, 0, _) => *kind = Reloc::Aarch64AdrGotPage21,
            (Reloc::Aarch64AddAbsLo12Nc, 0, _) => {
                let add = after.first_chunk_mut().expect("a relocation lies on an instruction");
                let registers = u32::from_le_bytes(*add) & AARCH64_TWO_REGISTERS;
                (*add, *kind) =
                    ((AARCH64_LDR | registers).to_le_bytes(), Reloc::Aarch64Ld64GotLo12Nc);
            }
            _ => {}
        }
    }
}
