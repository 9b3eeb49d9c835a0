//! The platforms' C calling conventions. Cranelift knows only scalars, so each signature is planned
//! here down to registers and stack words, then spelt so that Cranelift puts each where we chose.

mod aarch64;
mod x86_64;

use crate::ir::{Passing, Scalar, Signature};
use crate::target::Arch;
use cranelift_codegen::ir::{self as clif, AbiParam, ArgumentPurpose, types};
use cranelift_codegen::isa::CallConv;
use smallvec::{SmallVec, smallvec};

pub const WORD: u64 = 8;

/// The part of an argument or result that one register or stack word holds.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub struct Piece {
    pub offset: u64,
    /// Fewer than the type's at the ragged end of an aggregate.
    pub bytes: u64,
    pub ty: Scalar,
}

pub type Pieces = SmallVec<[Piece; 2]>;

/// `size` bytes, in integer words.
fn words(size: u64) -> Pieces {
    let word = |offset| Piece { offset, bytes: WORD.min(size - offset), ty: Scalar::I64 };
    (0..size).step_by(WORD as usize).map(word).collect()
}

fn scalar_pieces(ty: Scalar) -> Pieces {
    match ty {
        Scalar::I128 => words(16),
        _ => smallvec![Piece { offset: 0, bytes: ty.bytes(), ty }],
    }
}

/// How a convention would like to pass a value.
enum Class {
    Registers(Pieces),
    /// By value on the stack. A result goes to an address that the caller gives.
    Memory,
    /// As the address of a copy. A result goes to an address that the caller gives.
    Reference,
}

/// What one position in a Cranelift signature holds.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum Carrier {
    ResultAddress,
    Register {
        parameter: usize,
        piece: Piece,
    },
    /// An `I64`, whatever the piece's type.
    StackWord {
        parameter: usize,
        piece: Piece,
    },
    /// The address of a copy that the callee may change.
    Reference {
        parameter: usize,
    },
    /// A whole aggregate on the stack, which Cranelift copies there; the value is its address.
    StackBlock {
        parameter: usize,
        size: u64,
    },
    /// Skips an integer register or a stack word.
    Padding,
    /// The function that a variadic call's trampoline jumps to.
    Target,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Side {
    Caller,
    Callee,
}

pub struct Plan {
    pub carriers: SmallVec<[Carrier; 8]>,
    /// The registers that hold the result; none if it goes through memory.
    pub result: Pieces,
    /// For a call through a trampoline, how far above the stack pointer that finds its target.
    pub target_offset: Option<u64>,
}

/// The registers and stack words given out so far.
#[derive(Default)]
struct Assignment {
    integers: SmallVec<[Carrier; 8]>,
    floats: SmallVec<[Carrier; 8]>,
    floats_closed: bool,
    stack: Vec<Carrier>,
    stack_size: u64,
}

const FLOAT_REGISTERS: usize = 8;

/// Beyond this a caller copies an aggregate to the stack with `memcpy`.
const LARGEST_IN_STACK_WORDS: u64 = 64;

/// Where the two conventions differ, besides how they classify an aggregate.
struct Convention {
    integer_registers: usize,
    /// An argument aligned to 16 bytes starts in an even register.
    aligns_register_pairs: bool,
    /// Once an argument overflows a bank, no later one may use what is left of it.
    closes_banks: bool,
    /// An aggregate on the stack may be one block, which Cranelift copies.
    has_stack_blocks: bool,
    /// A result's address has a register of its own, rather than the first argument's.
    has_result_register: bool,
    /// A variadic callee is told how many float registers are in use.
    counts_float_registers: bool,
}

fn convention(arch: Arch) -> &'static Convention {
    match arch {
        Arch::X86_64 => &x86_64::CONVENTION,
        Arch::Aarch64 => &aarch64::CONVENTION,
    }
}

fn classify(arch: Arch, passing: &Passing) -> Class {
    match (passing, arch) {
        (Passing::Scalar { ty, .. }, _) => Class::Registers(scalar_pieces(*ty)),
        (Passing::Aggregate(shape), Arch::X86_64) => x86_64::classify(shape),
        (Passing::Aggregate(shape), Arch::Aarch64) => aarch64::classify(shape),
    }
}

/// The registers that an aggregate travels in while enough are left.
pub fn register_pieces(arch: Arch, passing: &Passing) -> Option<Pieces> {
    match classify(arch, passing) {
        Class::Registers(pieces) => Some(pieces),
        Class::Memory | Class::Reference => None,
    }
}

fn argument_align(arch: Arch, passing: &Passing) -> u64 {
    let align = match (passing, arch) {
        (Passing::Scalar { ty, .. }, _) => ty.bytes(),
        (Passing::Aggregate(shape), Arch::X86_64) => shape.align,
        (Passing::Aggregate(shape), Arch::Aarch64) => shape.member_align.min(16),
    };
    align.max(WORD)
}

impl Assignment {
    fn assign(&mut self, arch: Arch, side: Side, parameter: usize, passing: &Passing) {
        let align = argument_align(arch, passing);
        match classify(arch, passing) {
            Class::Registers(pieces) if self.take_registers(arch, parameter, &pieces, align) => {
                return;
            }
            Class::Reference if self.integers.len() < convention(arch).integer_registers => {
                return self.integers.push(Carrier::Reference { parameter });
            }
            Class::Reference => return self.push(Carrier::Reference { parameter }, WORD),
            Class::Registers(_) | Class::Memory => {}
        }
        while !self.stack_size.is_multiple_of(align) {
            self.push(Carrier::Padding, WORD);
        }
        let pieces = match passing {
            Passing::Scalar { ty, .. } => scalar_pieces(*ty),
            Passing::Aggregate(shape)
                if convention(arch).has_stack_blocks
                    && (side == Side::Callee || shape.size > LARGEST_IN_STACK_WORDS) =>
            {
                let size = shape.size.next_multiple_of(WORD);
                return self.push(Carrier::StackBlock { parameter, size }, size);
            }
            Passing::Aggregate(shape) => words(shape.size),
        };
        pieces
            .into_iter()
            .for_each(|piece| self.push(Carrier::StackWord { parameter, piece }, WORD));
    }

    /// Takes all the registers that `pieces` need, or none.
    fn take_registers(
        &mut self,
        arch: Arch,
        parameter: usize,
        pieces: &[Piece],
        align: u64,
    ) -> bool {
        let floats = pieces.iter().filter(|piece| piece.ty.is_float()).count();
        let integers = pieces.len() - floats;
        if convention(arch).aligns_register_pairs
            && integers == 2
            && align == 16
            && self.integers.len() % 2 == 1
        {
            self.integers.push(Carrier::Padding);
        }
        let fits = self.integers.len() + integers <= convention(arch).integer_registers
            && (floats == 0
                || !self.floats_closed && self.floats.len() + floats <= FLOAT_REGISTERS);
        if fits {
            for &piece in pieces {
                let bank = if piece.ty.is_float() { &mut self.floats } else { &mut self.integers };
                bank.push(Carrier::Register { parameter, piece });
            }
        } else if convention(arch).closes_banks {
            match floats {
                0 => self.integers.resize(convention(arch).integer_registers, Carrier::Padding),
                _ => self.floats_closed = true,
            }
        }
        fits
    }

    fn push(&mut self, carrier: Carrier, size: u64) {
        self.stack.push(carrier);
        self.stack_size += size;
    }
}

impl Plan {
    pub fn new(arch: Arch, signature: &Signature, side: Side) -> Plan {
        let mut plan =
            Plan { carriers: SmallVec::new(), result: Pieces::new(), target_offset: None };
        let mut assignment = Assignment::default();
        match signature.result.as_ref().map(|result| register_pieces(arch, result)) {
            None => {}
            Some(Some(pieces)) => plan.result = pieces,
            Some(None) if convention(arch).has_result_register => {
                plan.carriers.push(Carrier::ResultAddress)
            }
            Some(None) => assignment.integers.push(Carrier::ResultAddress),
        }
        for (parameter, passing) in signature.parameters.iter().enumerate() {
            assignment.assign(arch, side, parameter, passing);
        }
        if signature.variadic && convention(arch).counts_float_registers && side == Side::Caller {
            // The return address lies below the arguments.
            plan.target_offset = Some(assignment.stack_size + WORD);
            assignment.push(Carrier::Target, WORD);
        }
        // Cranelift puts an integer on the stack only when it has no register left for it.
        if assignment.stack.iter().any(|carrier| !matches!(carrier, Carrier::StackBlock { .. })) {
            assignment.integers.resize(convention(arch).integer_registers, Carrier::Padding);
        }
        plan.carriers.extend(
            assignment.integers.into_iter().chain(assignment.floats).chain(assignment.stack),
        );
        plan
    }

    pub fn clif_signature(&self, signature: &Signature) -> clif::Signature {
        let register = |piece: &Piece, passing: &Passing| {
            let parameter = AbiParam::new(super::clif_type(piece.ty));
            match *passing {
                Passing::Scalar { ty: Scalar::I8 | Scalar::I16, signed: true } => parameter.sext(),
                Passing::Scalar { ty: Scalar::I8 | Scalar::I16, signed: false } => parameter.uext(),
                _ => parameter,
            }
        };
        let parameter = |carrier: &Carrier| match *carrier {
            Carrier::ResultAddress => AbiParam::special(types::I64, ArgumentPurpose::StructReturn),
            Carrier::Register { parameter, piece } => {
                register(&piece, &signature.parameters[parameter])
            }
            Carrier::StackBlock { size, .. } => {
                let size = u32::try_from(size).unwrap_or(1 << 31);
                AbiParam::special(types::I64, ArgumentPurpose::StructArgument(size))
            }
            _ => AbiParam::new(types::I64),
        };
        let results = signature
            .result
            .iter()
            .flat_map(|result| self.result.iter().map(|piece| register(piece, result)));
        clif::Signature {
            params: self.carriers.iter().map(parameter).collect(),
            returns: results.collect(),
            call_conv: if signature.preserves_registers {
                CallConv::PreserveAll
            } else {
                CallConv::SystemV
            },
        }
    }
}

pub use x86_64::trampoline;
