//! How much stack each call into the runtime takes, read from the runtime's machine code.
//!
//! Each function has a section of its own, so sections are the nodes of the call graph and
//! relocations its edges. A frame is the sum of all that lowers the stack pointer, on any path.

use crate::target::Arch;
use iced_x86::{Decoder, FlowControl, Mnemonic, OpKind, Register};
use object::{Object, ObjectSection, ObjectSymbol, RelocationTarget, SectionKind};
use rustc_hash::FxHashMap;

/// The bytes below the stack pointer that x86-64 code for Linux may use.
const RED_ZONE: u64 = 128;

/// What one function's instructions show.
#[derive(Clone, Copy, Default)]
struct Measure {
    frame: u64,
    calls_indirectly: bool,
    may_return: bool,
}

#[derive(Clone, Default)]
struct Node {
    own: Measure,
    is_code: bool,
    is_rust: bool,
    callees: Vec<usize>,
    /// The code and data whose addresses it takes or holds.
    pointees: Vec<usize>,
}

/// The stack that a function and its callees take.
#[derive(Clone, Copy, Default)]
struct Usage {
    deepest: u64,
    /// The most that is in use at a call through a pointer, if there is one.
    at_indirect_call: Option<u64>,
}

pub struct RuntimeFrames {
    /// By section.
    nodes: Vec<Node>,
    /// The section of each function that a program can call.
    entries: FxHashMap<String, usize>,
    /// The depth of the deepest function that may have been stored for an indirect call to find.
    hook: u64,
}

impl RuntimeFrames {
    pub fn read(object: &[u8], arch: Arch) -> object::Result<RuntimeFrames> {
        let file = object::File::parse(object)?;
        let mut nodes = vec![Node::default(); file.sections().count() + 1];
        for section in file.sections() {
            let (node, bytes) = (&mut nodes[section.index().0], section.data()?);
            node.is_code = section.kind() == SectionKind::Text;
            node.is_rust =
                ["._ZN", "._R"].iter().any(|it| section.name().is_ok_and(|name| name.contains(it)));
            for (offset, relocation) in section.relocations() {
                let RelocationTarget::Symbol(symbol) = relocation.target() else { continue };
                let is_call = node.is_code && is_branch(arch, bytes, offset as usize);
                let edges = if is_call { &mut node.callees } else { &mut node.pointees };
                edges.extend(file.symbol_by_index(symbol)?.section_index().map(|it| it.0));
            }
            if node.is_code {
                let relocated: Vec<u64> = section.relocations().map(|(offset, _)| offset).collect();
                node.own = match arch {
                    Arch::X86_64 => measure_x86_64(bytes, &relocated),
                    Arch::Aarch64 => measure_aarch64(bytes),
                };
            }
        }
        let globals = file.symbols().filter(|symbol| symbol.is_global());
        let entries =
            globals.filter_map(|it| Some((it.name().ok()?.into(), it.section_index()?.0)));
        let entries = entries.filter(|&(_, section)| nodes[section].is_code).collect();
        let mut frames = RuntimeFrames { nodes, entries, hook: 0 };
        frames.hook = frames.deepest_hook();
        Ok(frames)
    }

    /// A function that itself calls through pointers is counted where its address is taken.
    fn deepest_hook(&self) -> u64 {
        let mut known = vec![None; self.nodes.len()];
        let taken = self.nodes.iter().filter(|node| node.is_code).flat_map(|node| &node.pointees);
        // Assembly and what never returns are entry points, for a processor or a signal to call.
        let is_callable = |node: &Node| !node.is_code || node.is_rust && node.own.may_return;
        let taken = taken.filter(|&&index| is_callable(&self.nodes[index]));
        let usages = taken.map(|&index| self.descend(index, &mut known));
        usages
            .filter(|usage| usage.at_indirect_call.is_none())
            .map(|usage| usage.deepest)
            .max()
            .unwrap_or(0)
    }

    pub fn defines(&self, name: &str) -> bool {
        self.entries.contains_key(name)
    }

    /// The deepest that a call of `name` goes, and whether it can lead to each of `others`.
    /// A cycle of calls counts once.
    pub fn depth<const N: usize>(&self, name: &str, others: [&str; N]) -> Option<(u64, [bool; N])> {
        let (entry, mut known) = (*self.entries.get(name)?, vec![None; self.nodes.len()]);
        let depth = self.descend(entry, &mut known).deepest;
        let is_reached =
            |other| self.entries.get(other).is_some_and(|&it| it != entry && known[it].is_some());
        Some((depth, others.map(is_reached)))
    }

    fn descend(&self, index: usize, known: &mut [Option<Usage>]) -> Usage {
        if let Some(usage) = known[index] {
            return usage;
        }
        known[index] = Some(Usage::default());
        let node = &self.nodes[index];
        let mut at_indirect_call = node.own.calls_indirectly.then_some(0);
        let mut deepest = if node.own.calls_indirectly { self.hook } else { 0 };
        for &callee in &node.callees {
            let usage = self.descend(callee, known);
            deepest = deepest.max(usage.deepest);
            at_indirect_call = at_indirect_call.max(usage.at_indirect_call);
        }
        // A function whose address is taken here may be what any indirect call below finds.
        let start = at_indirect_call.unwrap_or(0);
        for &pointee in &node.pointees {
            let usage = self.descend(pointee, known);
            deepest = deepest.max(start + usage.deepest);
            at_indirect_call = at_indirect_call.max(usage.at_indirect_call.map(|it| start + it));
        }
        let at_indirect_call = at_indirect_call.map(|below| node.own.frame + below);
        *known[index].insert(Usage { deepest: node.own.frame + deepest, at_indirect_call })
    }
}

/// Whether the relocation at `offset` is the target of a call or a jump.
fn is_branch(arch: Arch, code: &[u8], offset: usize) -> bool {
    match arch {
        // `call`, `jmp`, either through the global offset table, or a conditional jump.
        Arch::X86_64 => {
            matches!(
                code[..offset],
                [.., 0xe8 | 0xe9] | [.., 0xff, 0x15 | 0x25] | [.., 0x0f, 0x80..=0x8f]
            )
        }
        // `b` or `bl`.
        Arch::Aarch64 => code.get(offset + 3).is_some_and(|top| top & 0x7c == 0x14),
    }
}

/// The frame has the return address in it. `relocated` has the offset of each relocation.
fn measure_x86_64(code: &[u8], relocated: &[u64]) -> Measure {
    let mut may_return = false;
    let (mut frame, mut below_frame_pointer, mut red_zone, mut calls_indirectly) = (8, 0, 0, false);
    for instruction in Decoder::new(64, code, 0) {
        let changes_stack_pointer = instruction.op0_register() == Register::RSP
            && matches!(instruction.op1_kind(), OpKind::Immediate8to64 | OpKind::Immediate32to64);
        let immediate = || instruction.immediate(1) as i64;
        frame += match instruction.mnemonic() {
            Mnemonic::Push | Mnemonic::Pushfq => 8,
            Mnemonic::Sub if changes_stack_pointer => immediate().max(0) as u64,
            Mnemonic::Add | Mnemonic::And if changes_stack_pointer => {
                immediate().min(0).unsigned_abs()
            }
            _ => 0,
        };
        let reach = (instruction.memory_displacement64() as i64).min(0).unsigned_abs();
        match instruction.memory_base() {
            Register::RSP => red_zone = reach.max(red_zone),
            Register::RBP if reach <= frame + RED_ZONE => {
                below_frame_pointer = reach.max(below_frame_pointer)
            }
            _ => {}
        }
        let is_named =
            relocated.iter().any(|at| (instruction.ip()..instruction.next_ip()).contains(at));
        let mnemonic = instruction.mnemonic();
        may_return |= mnemonic == Mnemonic::Ret || mnemonic == Mnemonic::Jmp && is_named;
        calls_indirectly |= instruction.flow_control() == FlowControl::IndirectCall && !is_named;
    }
    let frame = (frame + red_zone).max(16 + below_frame_pointer);
    Measure { frame, calls_indirectly, may_return }
}

/// Encodings are from the Arm ARM, C4.1.
fn measure_aarch64(code: &[u8]) -> Measure {
    let words = code.as_chunks().0.iter().map(|&bytes| u32::from_le_bytes(bytes));
    let lowering = |word: u32| {
        let field =
            |low: u32, bits: u32| i64::from((word << (32 - low - bits)) as i32 >> (32 - bits));
        let is_vector = word >> 26 & 1 != 0;
        let change = if word & 0xff80_03e0 == 0xd100_03e0 {
            // `sub` from `sp`, into `sp` or into a register that is then aligned and moved there.
            -(i64::from(word >> 10 & 0xfff) << (12 * (word >> 22 & 1)))
        } else if word & 0x3bc0_03e0 == 0x2980_03e0 {
            // `stp`, pre-indexed on `sp`.
            field(15, 7) << (2 + if is_vector { word >> 30 } else { word >> 31 })
        } else if word & 0x3b60_0fe0 == 0x3800_0fe0 {
            // `str`, pre-indexed on `sp`.
            field(12, 9)
        } else {
            0
        };
        change.min(0).unsigned_abs()
    };
    const BLR: u32 = 0xd63f_0000;
    const RET: u32 = 0xd65f_03c0;
    const RELOCATED_B: u32 = 0x1400_0000;
    Measure {
        frame: words.clone().map(lowering).sum(),
        calls_indirectly: words.clone().any(|word| word & 0xffff_fc1f == BLR),
        may_return: words.clone().any(|word| matches!(word, RET | RELOCATED_B)),
    }
}
