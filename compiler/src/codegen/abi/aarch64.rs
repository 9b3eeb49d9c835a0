//! AAPCS64, the convention for AArch64.

use super::{Class, Convention, Piece, Pieces, WORD, words};
use crate::ir::Shape;

pub(super) const CONVENTION: Convention = Convention {
    integer_registers: 8,
    aligns_register_pairs: true,
    closes_banks: true,
    has_stack_blocks: false,
    has_result_register: true,
    counts_float_registers: false,
};

pub(super) fn classify(shape: &Shape) -> Class {
    match homogeneous_floats(shape) {
        Some(pieces) => Class::Registers(pieces),
        None if shape.size <= 2 * WORD => Class::Registers(words(shape.size)),
        None => Class::Reference,
    }
}

/// Up to four floats of one type with no padding take a float register each.
fn homogeneous_floats(shape: &Shape) -> Option<Pieces> {
    let &(_, ty) = shape.leaves.first()?;
    let bytes = ty.bytes();
    if !ty.is_float() || shape.size > 4 * bytes || shape.leaves.iter().any(|leaf| leaf.1 != ty) {
        return None;
    }
    let member =
        |offset| shape.leaves.contains(&(offset, ty)).then_some(Piece { offset, bytes, ty });
    (0..shape.size).step_by(bytes as usize).map(member).collect()
}
