//! Keeps a small aggregate result in its registers in optimised code. The IR has it in memory: stored
//! just before a return, and loaded just after a call.

use crate::codegen::abi::Piece;
use crate::ir::{Access, Block, Function, Op, Scalar, Value};
use cranelift_codegen::ir as clif;
use smallvec::SmallVec;

fn is_whole(piece: Piece, offset: i32, ty: Scalar) -> bool {
    (piece.offset as i64, piece.ty, piece.bytes) == (offset.into(), ty, ty.bytes())
}

/// A store of one register's worth of the result, which nothing reads before the return.
#[derive(Clone, Copy)]
pub struct FinalStore {
    pub instruction: Value,
    pub piece: Piece,
    pub stored: Value,
}

pub type FinalStores = SmallVec<[FinalStore; 2]>;

/// The latest comes first. `block` must return an aggregate, in the registers `pieces`.
pub fn final_stores(function: &Function, block: &Block, pieces: &[Piece]) -> FinalStores {
    let result = function.blocks[Function::ENTRY].parameters[0];
    let as_final = |&instruction: &Value| match function.instructions[instruction].op {
        Op::Store { address, offset, value: stored, access: Access::Valid }
            if address == result =>
        {
            let piece =
                *pieces.iter().find(|it| is_whole(**it, offset, function.type_of(stored)))?;
            Some(FinalStore { instruction, piece, stored })
        }
        _ => None,
    };
    let effects = block.body.iter().rev().filter(|&&it| !function.instructions[it].op.is_pure());
    effects.map_while(as_final).collect()
}

/// The registers of the latest call's result, for as long as memory must still hold the same.
#[derive(Default)]
pub struct Received(SmallVec<[(Value, Piece, clif::Value); 2]>);

impl Received {
    pub fn add(&mut self, address: Value, piece: Piece, register: clif::Value) {
        self.0.push((address, piece, register));
    }

    pub fn forget(&mut self) {
        self.0.clear();
    }

    /// Takes note of the next instruction, and gives its value if it loads one of the registers.
    pub fn stand_in(&mut self, function: &Function, instruction: Value) -> Option<clif::Value> {
        match function.instructions[instruction].op {
            Op::Load { address, offset, access: Access::Valid } => {
                let ty = function.type_of(instruction);
                let found = self.0.iter().find(|it| it.0 == address && is_whole(it.1, offset, ty));
                return found.map(|it| it.2);
            }
            ref op if op.is_pure() => {}
            _ => self.forget(),
        }
        None
    }
}
