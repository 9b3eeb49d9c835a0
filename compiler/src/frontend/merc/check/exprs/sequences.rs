//! Elements and slices of arrays, slices, strings and pointers.

use super::calls::{call_named_method, check_argument};
use super::expressions::check_expr;
use super::members::part_of;
use super::operators::{apply_binary, integer_operand, wrong_operand};
use super::places::{after_effects, dereference, is_in_native_order, to_place};
use super::values::conversions::{decayed, to_value};
use crate::diagnostics::{Code, Span};
use crate::frontend::merc::check::{Checker, consts, headers, items};
use crate::frontend::merc::syntax::ast;
use crate::frontend::merc::tree::{ExprId, ExprKind};
use crate::frontend::merc::types::{Kind, SECOND_HALF, Type};

/// Of an array or a slice.
pub fn length_of(cx: &mut Checker, sequence: ExprId, span: Span) -> ExprId {
    let Kind::Array(_, length) = cx.kind_of(sequence) else {
        let length = part_of(cx, sequence, SECOND_HALF, Type::ULONG, span);
        return to_value(cx, length);
    };
    let length = cx.constant(Type::ULONG, length.unwrap_or(0) as u128, span);
    after_effects(cx, sequence, length)
}

/// Where the elements of an array or a slice start.
pub fn first_address(cx: &mut Checker, sequence: ExprId) -> ExprId {
    let Kind::Slice(element) = cx.kind_of(sequence) else { return decayed(cx, sequence) };
    let pointer = cx.program.types.pointer(element);
    let start = part_of(cx, sequence, 0, pointer, cx.span(sequence));
    to_value(cx, start)
}

pub(super) fn check_index<'a>(
    cx: &mut Checker<'a>,
    sequence: &'a ast::Expr<'a>,
    written: &'a ast::Expr<'a>,
    past_end: bool,
    span: Span,
) -> ExprId {
    let sequence = check_expr(cx, sequence);
    let ty = cx.ty(sequence);
    if let Kind::Record(_) = cx.types().kind(ty) {
        let argument = check_argument(cx, written);
        return call_named_method(cx, sequence, "operator[]", vec![argument], span);
    }
    // C's `2[a]`.
    let (sequence, index) = if cx.types().is_integer(ty) {
        match check_expr(cx, written) {
            other
                if cx.types().element(cx.ty(other)).is_some()
                    && !cx.program.exprs[sequence].has_effects =>
            {
                (other, to_value(cx, sequence))
            }
            _ => {
                return wrong_operand(
                    cx,
                    "[]",
                    "an array, a slice, a string or a pointer",
                    sequence,
                );
            }
        }
    } else {
        (sequence, integer_operand(cx, written, "an index"))
    };
    let Some(element) = cx.types().element(cx.ty(sequence)) else {
        return wrong_operand(cx, "[]", "an array, a slice, a string or a pointer", sequence);
    };
    // Older C ends a struct with an array of one element, where it means any number.
    let longest_unchecked = headers::is_in_c(cx) as u64;
    match cx.kind_of(sequence) {
        kind if matches!(kind, Kind::Pointer(_))
            || matches!(kind, Kind::Array(_, length) if length.unwrap_or(0) <= longest_unchecked) =>
        {
            let start = decayed(cx, sequence);
            let address = apply_binary(cx, ast::BinaryOp::Add, start, index, span);
            return dereference(cx, address, span);
        }
        Kind::Array(_, Some(length)) if !is_within(cx, index, length + past_end as u64, length) => {
            return cx.broken();
        }
        _ if !items::require_complete(cx, element, span) => return cx.broken(),
        _ => {}
    }
    let sequence = to_place(cx, sequence);
    cx.node(ExprKind::Element { sequence, index, past_end }, element, span)
}

/// Reports a constant `index` that is not below `limit`.
fn is_within(cx: &mut Checker, index: ExprId, limit: u64, length: u64) -> bool {
    let number = cx.program.constant(index).map(|bits| consts::as_integer(cx, bits, cx.ty(index)));
    let Some(number) =
        number.filter(|number| !(0..limit as i128).contains(number) && !cx.frame.is_unevaluated)
    else {
        return true;
    };
    cx.error(
        Code::OutOfBounds,
        cx.span(index),
        format!("index {number} is out of bounds for an array of length {length}"),
    );
    false
}

pub(super) fn check_slice<'a>(
    cx: &mut Checker<'a>,
    sequence: &'a ast::Expr<'a>,
    start: Option<&'a ast::Expr<'a>>,
    end: Option<&'a ast::Expr<'a>>,
    span: Span,
) -> ExprId {
    let sequence = check_expr(cx, sequence);
    let [start, end] =
        [start, end].map(|bound| bound.map(|bound| integer_operand(cx, bound, "a slice's bound")));
    let Some(element) = cx.types().element(cx.ty(sequence)) else {
        return wrong_operand(cx, "[:]", "an array, a slice, a string or a pointer", sequence);
    };
    let (sequence, element) = match cx.kind_of(sequence) {
        _ if !items::require_complete(cx, element, span) || !is_in_native_order(cx, sequence) => {
            return cx.broken();
        }
        Kind::Pointer(_) | Kind::Array(_, None | Some(0)) if end.is_none() => {
            return cx.fail(
                Code::InvalidOperand,
                span,
                "a slice of a pointer needs its end: `p[start:end]`",
            );
        }
        Kind::Pointer(_) | Kind::Array(_, None | Some(0)) => (to_value(cx, sequence), element),
        Kind::Array(_, Some(length))
            if !start.iter().chain(&end).all(|&bound| is_within(cx, bound, length + 1, length)) =>
        {
            return cx.broken();
        }
        Kind::String { .. } => (to_place(cx, sequence), cx.program.types.constant(element)),
        _ => (to_place(cx, sequence), element),
    };
    let ty = cx.program.types.intern(Kind::Slice(element));
    cx.node(ExprKind::Slice { sequence, start, end }, ty, span)
}
