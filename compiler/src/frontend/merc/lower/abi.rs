//! MerC signatures as C ones. A function that throws returns a tag, 0 or the error's place in its
//! `throws` list counted from 1, and first takes where to put its result, if any, and its error.

use crate::frontend::merc::types::{Kind, Type, Types};
use crate::frontend::merc::types::{SECOND_HALF, Signature};
use crate::ir::{self, Scalar};
use crate::ir::{Passing, Shape};
use rustc_hash::FxHashSet;

pub const TAG: Scalar = Scalar::I32;

pub fn signature(types: &Types, signature: &Signature) -> ir::Signature {
    let has_result = !types.is_void(signature.result);
    let hidden = if signature.throws.is_empty() { 0 } else { 1 + has_result as usize };
    let parameters = std::iter::repeat_n(Passing::WORD, hidden)
        .chain(signature.parameters.iter().map(|&ty| passing(types, ty)))
        .collect();
    let result = if hidden > 0 {
        Some(Passing::unsigned(TAG))
    } else {
        has_result.then(|| passing(types, signature.result))
    };
    ir::Signature { parameters, result, variadic: signature.variadic, ..Default::default() }
}

pub fn passing(types: &Types, ty: Type) -> Passing {
    if let Some(number) = types.number(ty) {
        return Passing::Scalar { ty: number.ty, signed: number.signed };
    }
    let (size, align) = (types.size(ty), types.align(ty));
    let mut leaves = Vec::new();
    if size <= Shape::LARGEST_IN_REGISTERS {
        collect_leaves(types, ty, 0, &mut FxHashSet::default(), &mut leaves);
    }
    Passing::Aggregate(Shape {
        size,
        align,
        member_align: types.layout(ty).map_or(align, |layout| layout.member_align),
        leaves,
    })
}

/// Unions within unions can put one record at one offset in a vast number of ways, hence `seen`.
fn collect_leaves(
    types: &Types,
    ty: Type,
    offset: u64,
    seen: &mut FxHashSet<(Type, u64)>,
    leaves: &mut Vec<(u64, Scalar)>,
) {
    match types.kind(ty) {
        _ if types.size(ty) == 0 => {}
        Kind::Complex => {
            leaves.extend([(offset, Scalar::F64), (offset + SECOND_HALF, Scalar::F64)])
        }
        Kind::Slice(_) | Kind::Callable(_) => {
            leaves.extend([(offset, Scalar::I64), (offset + SECOND_HALF, Scalar::I64)])
        }
        Kind::Array(element, length) => {
            (0..length.unwrap_or(0)).for_each(|index| {
                collect_leaves(types, element, offset + index * types.size(element), seen, leaves)
            });
        }
        Kind::Record(_) if !seen.insert((ty, offset)) => {}
        Kind::Record(_) => {
            for field in types.layout(ty).iter().flat_map(|layout| &layout.fields) {
                match field.bits {
                    Some(bits) => leaves.extend(
                        (bits.start / 8..(bits.start + bits.width as u64).div_ceil(8))
                            .map(|byte| (offset + byte, Scalar::I8)),
                    ),
                    None => collect_leaves(types, field.ty, offset + field.offset, seen, leaves),
                }
            }
        }
        _ => leaves.extend(types.number(ty).map(|number| (offset, number.ty))),
    }
}
