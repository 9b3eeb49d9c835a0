//! The System V convention for x86-64.

use super::{Class, Convention, Piece, WORD, words};
use crate::ir::{Scalar, Shape};

pub(super) const CONVENTION: Convention = Convention {
    integer_registers: 6,
    aligns_register_pairs: false,
    closes_banks: false,
    has_stack_blocks: true,
    has_result_register: false,
    counts_float_registers: true,
};

/// Each word of a small aggregate takes a float register if it holds only floats, an integer
/// register if it holds any integer, and none if it is all padding.
pub(super) fn classify(shape: &Shape) -> Class {
    if shape.size > 2 * WORD || shape.leaves.iter().any(|&(offset, ty)| offset % ty.bytes() != 0) {
        return Class::Memory;
    }
    let classify_word = |word: Piece| {
        let overlaps = |&&(offset, ty): &&(u64, Scalar)| {
            offset < word.offset + WORD && word.offset < offset + ty.bytes()
        };
        let mut inside = shape.leaves.iter().filter(overlaps).peekable();
        inside.peek()?;
        if !inside.all(|(_, ty)| ty.is_float()) {
            return Some(word);
        }
        let ty = if word.bytes == WORD { Scalar::F64 } else { Scalar::F32 };
        Some(Piece { offset: word.offset, bytes: ty.bytes(), ty })
    };
    Class::Registers(words(shape.size).into_iter().filter_map(classify_word).collect())
}

/// A variadic function expects in `al` a bound on the float registers in use, and Cranelift cannot
/// set that register. This code does, then jumps to the address at `target_offset` on the stack.
pub fn trampoline(target_offset: u32) -> Vec<u8> {
    const MOV_AL_8: [u8; 2] = [0xb0, 0x08];
    const JMP_AT_RSP_PLUS: [u8; 3] = [0xff, 0xa4, 0x24];
    [&MOV_AL_8[..], &JMP_AT_RSP_PLUS, &target_offset.to_le_bytes()].concat()
}
