//! The `narrowing` and `sign-compare` warnings, and the value ranges that keep them quiet.

use super::conversions::bit_width_of;
use super::widths::Origin;
use crate::diagnostics::{Diagnostic, Lint, Span};
use crate::frontend::merc::check::exprs::calls::counted;
use crate::frontend::merc::check::{Checker, consts};
use crate::frontend::merc::syntax::ast::BinaryOp;
use crate::frontend::merc::tree::{Expr, ExprId, ExprKind};
use crate::frontend::merc::types::{Kind, Type};
use crate::ir::arith;

/// The least and the greatest that a value can be.
type Range = (i128, i128);

/// Operands deeper than this count as any value of their type, which keeps long chains linear.
pub const DEPTH: u32 = 12;

fn range_of_bits(bits: u32, signed: bool) -> Range {
    match (signed, bits) {
        (true, _) => (i128::MIN >> (128 - bits), i128::MAX >> (128 - bits)),
        (false, 128) => (0, i128::MAX),
        (false, _) => (0, i128::MAX >> (127 - bits)),
    }
}

fn contains(outer: Range, inner: Range) -> bool {
    outer.0 <= inner.0 && inner.1 <= outer.1
}

fn binary_range(op: BinaryOp, (a, b): Range, (c, d): Range) -> Option<Range> {
    let ones = |most: i128| i128::MAX >> (most.leading_zeros().max(1) - 1);
    let count = |count: i128| count.min(127) as u32;
    Some(match op {
        BinaryOp::Add => (a.checked_add(c)?, b.checked_add(d)?),
        BinaryOp::Subtract => (a.checked_sub(d)?, b.checked_sub(c)?),
        BinaryOp::Multiply if a >= 0 && c >= 0 => (a.checked_mul(c)?, b.checked_mul(d)?),
        BinaryOp::Divide if c > 0 => ((a / c).min(0), (b / c).max(0)),
        BinaryOp::Divide if c == 0 => (a.min(0), b.max(0)),
        BinaryOp::Remainder if c >= 0 => (a.max(1 - d).min(0), b.min(d - 1).max(0)),
        BinaryOp::BitAnd if a >= 0 && c >= 0 => (0, b.min(d)),
        BinaryOp::BitAnd if a >= 0 || c >= 0 => (0, if a >= 0 { b } else { d }),
        BinaryOp::BitOr | BinaryOp::BitXor if a >= 0 && c >= 0 => (0, ones(b.max(d))),
        BinaryOp::ShiftLeft if a >= 0 && c >= 0 && d < 126 => (0, b.checked_mul(1 << d)?),
        BinaryOp::ShiftRight => ((a >> count(c.max(0))).min(0), (b >> count(c.max(0))).max(0)),
        BinaryOp::ShiftRightZero if a >= 0 => (0, b >> count(c.max(0))),
        _ => return None,
    })
}

pub fn type_range(cx: &Checker, ty: Type) -> Range {
    match cx.types().number(ty) {
        _ if ty.bare() == Type::BOOL => (0, 1),
        Some(number) => range_of_bits(number.ty.bits(), number.signed),
        None => (i128::MIN, i128::MAX),
    }
}

pub fn fits_in(cx: &Checker, number: i128, ty: Type) -> bool {
    contains(type_range(cx, ty), (number, number))
}

/// Of an integer value.
pub fn value_range(cx: &Checker, value: ExprId, depth: u32) -> Range {
    let Expr { ref kind, ty, .. } = cx.program.exprs[value];
    let whole = type_range(cx, ty);
    let inner = |operand| value_range(cx, operand, depth - 1);
    let range = match (kind, cx.types().kind(ty)) {
        (&ExprKind::Constant(bits), _) => {
            Some((consts::as_integer(cx, bits.get(), ty), consts::as_integer(cx, bits.get(), ty)))
        }
        (_, Kind::Enum(id)) if cx.types().is_flags(ty) => {
            let all = cx.types().enums[id].values.iter().fold(0, |all, value| all | value.1);
            (all >= 0).then_some((0, all))
        }
        (_, Kind::Enum(id)) => cx.types().enums[id]
            .values
            .iter()
            .map(|it| (it.1, it.1))
            .reduce(|a, b| (a.0.min(b.0), a.1.max(b.1))),
        _ if depth == 0 => None,
        (ExprKind::Not(_), _) => Some((0, 1)),
        (ExprKind::Binary(op, ..), _)
            if op.is_comparison() || matches!(op, BinaryOp::And | BinaryOp::Or) =>
        {
            Some((0, 1))
        }
        (&ExprKind::Binary(BinaryOp::ShiftRightZero, _, count), _)
            if inner(count).0 > 0 && cx.types().is_signed(ty) =>
        {
            binary_range(BinaryOp::ShiftRight, (0, whole.1), (inner(count).0 - 1, i128::MAX))
        }
        (&ExprKind::Binary(op, a, b), _) => binary_range(op, inner(a), inner(b)),
        (&ExprKind::Convert { operand, .. }, _) if cx.types().is_integer(cx.ty(operand)) => {
            Some(inner(operand))
        }
        (&ExprKind::Sequence(_, last), _) => Some(inner(last)),
        (&ExprKind::Negate(operand), _) => binary_range(BinaryOp::Subtract, (0, 0), inner(operand)),
        (&ExprKind::Conditional { yes, no, .. }, _) => {
            let (a, b) = (inner(yes), inner(no));
            Some((a.0.min(b.0), a.1.max(b.1)))
        }
        _ => bit_width_of(cx, value).map(|width| range_of_bits(width, cx.types().is_signed(ty))),
    };
    range.filter(|&range| contains(whole, range)).unwrap_or(whole)
}

/// Whether some operand of `value`, as it was written, is wider than `to` and may not fit.
fn has_wider_operand(cx: &Checker, value: ExprId, to: Type, depth: u32) -> bool {
    let (types, Expr { kind, ty, .. }) = (cx.types(), &cx.program.exprs[value]);
    let Some((from, target)) = types.number(*ty).zip(types.number(to)) else { return false };
    let wider = |operand| has_wider_operand(cx, operand, to, depth - 1);
    let fits = match (from.ty.is_float(), target.ty.is_float()) {
        (false, true) => true,
        (true, false) => cx.program.constant(value).is_some_and(|bits| {
            let number = arith::float(from.ty, bits);
            number.fract() == 0.0 && fits_in(cx, number as i128, to)
        }),
        _ if from.ty.bits() <= target.ty.bits() => true,
        (true, true) => cx.program.constant(value).is_some(),
        (false, false) => contains(type_range(cx, to), value_range(cx, value, DEPTH)),
    };
    match *kind {
        _ if fits => false,
        _ if depth == 0 || from.ty.is_float() != target.ty.is_float() => true,
        // A mask such as `~0x80` only needs to fit as bits.
        ExprKind::Constant(bits) if depth < DEPTH => {
            !matches!(consts::as_integer(cx, bits.get(), *ty) >> target.ty.bits(), -1 | 0)
        }
        ExprKind::Convert { operand, is_cast: false }
        | ExprKind::Negate(operand)
        | ExprKind::Complement(operand)
        | ExprKind::Sequence(_, operand) => wider(operand),
        ExprKind::Binary(
            BinaryOp::ShiftLeft | BinaryOp::ShiftRight | BinaryOp::ShiftRightZero,
            shifted,
            _,
        ) => wider(shifted),
        ExprKind::Binary(_, a, b) | ExprKind::Conditional { yes: a, no: b, .. } => {
            wider(a) || wider(b)
        }
        _ => true,
    }
}

/// The result of a `constexpr` function that is called with constants.
fn constant_call(cx: &mut Checker, value: ExprId) -> Option<u128> {
    let ExprKind::Call(callee, ref arguments) = cx.program.exprs[value].kind else { return None };
    let ExprKind::Function(id) = cx.program.exprs[callee].kind else { return None };
    let is_constant = cx.program.functions[id].traits.is_constexpr
        && arguments.iter().all(|&it| cx.program.constant(it).is_some());
    is_constant.then(|| consts::try_evaluate(cx, value))?
}

fn is_call_that_fits(cx: &mut Checker, value: ExprId, to: Type) -> bool {
    let from = cx.ty(value);
    cx.types().is_integer(from)
        && constant_call(cx, value)
            .is_some_and(|bits| fits_in(cx, consts::as_integer(cx, bits, from), to))
}

pub fn check_narrowing(cx: &mut Checker, value: ExprId, to: Type) {
    if has_wider_operand(cx, value, to, DEPTH) && !is_call_that_fits(cx, value, to) {
        let message = format!(
            "converting {} to {} may lose part of the value",
            cx.show(cx.ty(value)),
            cx.show(to)
        );
        let warning = Diagnostic::warning(Lint::Narrowing, cx.span(value), message);
        cx.report(warning.help(format!("if that is meant, cast it: `({})`", cx.types().spell(to))));
    }
}

/// For a value of a bit-field's type that is stored there.
pub fn check_bit_field_value(cx: &mut Checker, value: ExprId, width: u32) {
    let is_signed = cx.types().is_signed_field(cx.ty(value));
    check_stored_constants(cx, value, width, is_signed);
}

/// For the right side of `|=`, `+=` and the like, which only needs to fit as bits.
pub fn check_bit_field_operand(cx: &mut Checker, op: BinaryOp, operand: ExprId, width: u32) {
    use BinaryOp::*;
    if matches!(op, BitOr | BitXor | Add | Subtract | Multiply) {
        check_stored_constants(cx, operand, width, false);
    }
}

/// An unsigned field also takes a negative number that fits as bits, as `~0` and `-1` do.
fn check_stored_constants(cx: &mut Checker, value: ExprId, width: u32, is_signed: bool) {
    let ty = cx.ty(value);
    let bits = match cx.program.exprs[value].kind {
        _ if !cx.types().is_integer(ty) || ty == Type::BOOL => return,
        ExprKind::Constant(bits) => bits.get(),
        ExprKind::Conditional { yes, no, .. } => {
            check_stored_constants(cx, yes, width, is_signed);
            return check_stored_constants(cx, no, width, is_signed);
        }
        ExprKind::Assign(place, _) if bit_width_of(cx, place).is_some() => return,
        ExprKind::Convert { operand: inner, is_cast: false }
        | ExprKind::Sequence(_, inner)
        | ExprKind::Assign(_, inner) => return check_stored_constants(cx, inner, width, is_signed),
        _ => {
            let Some(bits) = constant_call(cx, value) else { return };
            bits
        }
    };
    let number = match cx.types().number(ty) {
        Some(it) if cx.helpers.widths.origin(value) == Some(Origin::Inverted) => {
            arith::signed(it.ty, bits)
        }
        _ => consts::as_integer(cx, bits, ty),
    };
    let (least, most) = range_of_bits(width, is_signed);
    if contains((range_of_bits(width, true).0, most), (number, number)) {
        return;
    }
    let field = format!("a bit-field of {}", counted(width as usize, "bit"));
    let message = format!("{number} does not fit in {field}, which holds {least} to {most}");
    let help = if is_signed && contains(range_of_bits(width, false), (number, number)) {
        "make the field unsigned".into()
    } else {
        format!("if that is meant, mask it: `& {:#x}`", u128::MAX >> (128 - width))
    };
    cx.report(Diagnostic::warning(Lint::Narrowing, cx.span(value), message).help(help));
}

/// For a comparison that is made in the type `common`.
pub fn check_sign_comparison(
    cx: &mut Checker,
    left: ExprId,
    right: ExprId,
    common: Type,
    span: Span,
) {
    if !cx.types().is_signed(common)
        && [left, right].iter().any(|&side| value_range(cx, side, DEPTH).0 < 0)
    {
        let message = format!(
            "this compares signed with unsigned, {} with {}, so a negative value counts as a large one",
            cx.show(cx.ty(left)),
            cx.show(cx.ty(right))
        );
        cx.report(
            Diagnostic::warning(Lint::SignCompare, span, message)
                .help("give both sides one type, or cast one"),
        );
    }
}
