//! Expressions: the dispatch, literals, `sizeof` and `?:`.

use super::assignments::{check_assignment, written_step};
use super::calls::check_call;
use super::meanings::{as_value, find_meaning};
use super::members::check_offsetof;
use super::operators::{apply_binary, apply_logical, check_condition, check_unary};
use super::sequences::{check_index, check_slice};
use super::values::casts::cast_to;
use super::values::conversions::{
    bit_width_of, coerce, common_pointer, convert, discard, promote, to_value, usual_conversions,
};
use super::values::initializers::compound_literal;
use super::values::widths::in_branch;
use crate::diagnostics::{Code, Diagnostic, Span};
use crate::frontend::merc::check::{Checker, bodies, consts, headers, items, machine, names};
use crate::frontend::merc::syntax::ast::ExprKind as Written;
use crate::frontend::merc::syntax::{ast, ill_formed};
use crate::frontend::merc::tree::{ExprId, ExprKind};
use crate::frontend::merc::types::{Kind, Type, Types};
use crate::ir::{Scalar, arith};

/// Checks an expression, leaving a place as a place.
pub fn check_expr<'a>(cx: &mut Checker<'a>, written: &'a ast::Expr<'a>) -> ExprId {
    let check = |cx: &mut Checker<'a>| {
        if cx.files.headers.units.is_empty() {
            any_expr(cx, written)
        } else {
            headers::check_with_headers(cx, written, any_expr)
        }
    };
    cx.deeper(written.span, check).unwrap_or_else(|| cx.broken())
}

pub fn check_rvalue<'a>(cx: &mut Checker<'a>, written: &'a ast::Expr<'a>) -> ExprId {
    let expr = check_expr(cx, written);
    to_value(cx, expr)
}

/// Checks an expression of which only the type matters.
pub fn check_unevaluated<'a>(cx: &mut Checker<'a>, written: &'a ast::Expr<'a>) -> ExprId {
    let outer = std::mem::replace(&mut cx.frame.is_unevaluated, true);
    let expr = check_expr(cx, written);
    cx.frame.is_unevaluated = outer;
    expr
}

/// Checks an expression whose value nothing uses.
pub fn check_discarded<'a>(cx: &mut Checker<'a>, written: &'a ast::Expr<'a>) -> ExprId {
    let expr = match written.kind {
        Written::Step { operand, up, prefix } => {
            written_step(cx, operand, (up, prefix), false, written.span)
        }
        _ => {
            let expr = check_expr(cx, written);
            items::check_dropped(cx, expr);
            expr
        }
    };
    discard(cx, expr)
}

fn any_expr<'a>(cx: &mut Checker<'a>, written: &'a ast::Expr<'a>) -> ExprId {
    let span = written.span;
    match written.kind {
        Written::Invalid => cx.broken(),
        Written::Integer(literal) => cx.constant(literal_type(literal), literal.value.get(), span),
        Written::Float { value, single: true } => {
            cx.constant(Type::FLOAT, arith::float_bits(Scalar::F32, value), span)
        }
        Written::Float { value, single: false } => {
            cx.constant(Type::DOUBLE, arith::float_bits(Scalar::F64, value), span)
        }
        Written::Character { value, wide } => {
            cx.constant(Type::character(wide), value as u128, span)
        }
        Written::Text { units, wide } => text_literal(cx, units, wide, span),
        Written::Bool(truth) => cx.constant(Type::BOOL, truth as u128, span),
        Written::Null => cx.constant(Type::NULL, 0, span),
        Written::Name(_) | Written::Path(_) | Written::Member { .. } => {
            let meaning = find_meaning(cx, written);
            as_value(cx, meaning, span)
        }
        Written::Parenthesized(inner) => check_expr(cx, inner),
        Written::Unary(op, operand) => check_unary(cx, op, operand, span),
        Written::Step { operand, up, prefix } => {
            written_step(cx, operand, (up, prefix), true, span)
        }
        Written::Binary(op @ (ast::BinaryOp::And | ast::BinaryOp::Or), left, right) => {
            let left = check_condition(cx, left);
            let right =
                in_branch(cx, left, op == ast::BinaryOp::And, |cx| check_condition(cx, right));
            apply_logical(cx, op, left, right, span)
        }
        Written::Binary(op, left, right) => {
            let (left, right) = (check_expr(cx, left), check_expr(cx, right));
            apply_binary(cx, op, left, right, span)
        }
        Written::Assign(op, target, value) => check_assignment(cx, op, target, value, span),
        Written::Conditional(condition, yes, no) => {
            let condition = check_condition(cx, condition);
            let yes = in_branch(cx, condition, true, |cx| check_expr(cx, yes));
            let no = in_branch(cx, condition, false, |cx| check_expr(cx, no));
            make_conditional(cx, condition, yes, no, span)
        }
        Written::Comma(first, second) => {
            let (first, second) = (check_discarded(cx, first), check_rvalue(cx, second));
            cx.node(ExprKind::Sequence(first, second), cx.ty(second), span)
        }
        Written::Call(callee, arguments) => check_call(cx, callee, arguments, span),
        Written::Index(sequence, index) => check_index(cx, sequence, index, false, span),
        Written::Slice(sequence, start, end) => check_slice(cx, sequence, start, end, span),
        Written::Cast(ty, _) if names::is_misread(cx, ty) => names::refuse_misread(cx, ty),
        Written::Cast(ty, operand) => {
            items::check_unnamed(cx, ty);
            let ty = items::resolve_type(cx, ty);
            if let Written::Parenthesized(inner) = operand.kind {
                cx.helpers.widths.note_cast(inner.span, ty);
            }
            let operand = check_expr(cx, operand);
            cast_to(cx, operand, ty, span)
        }
        Written::Compound(ty, list) => {
            items::check_unnamed(cx, ty);
            let ty = items::literal_type_name(cx, ty);
            compound_literal(cx, list, ty, span)
        }
        Written::List(_) => {
            let error = Diagnostic::error(
                Code::InvalidInitializer,
                span,
                "a list in braces has no type of its own",
            );
            cx.refuse(error.help("put the type before it, as in `Point{1, 2}`"))
        }
        Written::Type(_) => {
            cx.fail(Code::TypeMismatch, span, "this is a type, and a value is needed here")
        }
        Written::Sizeof(operand) => measure_operand(cx, operand, Types::size, span),
        Written::Alignof(operand) => measure_operand(cx, operand, Types::align, span),
        Written::Offsetof(ty, designators) => check_offsetof(cx, ty, designators, span),
        Written::Asm(asm) => machine::check_statement(cx, asm),
        Written::Lambda(lambda) => bodies::check_lambda(cx, lambda, span),
    }
}

pub(super) fn text_literal(cx: &mut Checker, units: &[u16], wide: bool, span: Span) -> ExprId {
    let unit = 1 + wide as usize;
    let bytes: Vec<u8> =
        units.iter().chain(&[0]).flat_map(|it| it.to_le_bytes().into_iter().take(unit)).collect();
    let text = cx.program.text_bytes(&bytes, unit as u64);
    let element = cx.program.types.constant(Type::character(wide));
    let ty = cx.program.types.intern(Kind::Array(element, Some(units.len() as u64 + 1)));
    cx.node(ExprKind::Text(text), ty, span)
}

fn measure_operand<'a>(
    cx: &mut Checker<'a>,
    operand: ast::TemplateArgument<'a>,
    measure: fn(&Types, Type) -> u64,
    span: Span,
) -> ExprId {
    let ty = match operand {
        ast::TemplateArgument::Type(written) if names::is_misread(cx, written) => {
            return names::refuse_misread(cx, written);
        }
        ast::TemplateArgument::Type(written) => {
            items::check_unnamed(cx, written);
            items::resolve_type(cx, written)
        }
        ast::TemplateArgument::Value(written)
            if let Some(ty) = headers::type_argument_in(cx, written) =>
        {
            ty
        }
        ast::TemplateArgument::Value(written) => {
            let expr = check_unevaluated(cx, written);
            if let ExprKind::BitField { .. } = cx.program.exprs[expr].kind {
                return cx.fail(
                    Code::InvalidOperand,
                    span,
                    "a bit-field has no size or alignment in bytes",
                );
            }
            cx.ty(expr)
        }
    };
    let ty = cx.types().referent(ty);
    if let Kind::Enum(id) = cx.types().kind(ty)
        && cx.site.scope == cx.records.enum_scope(id)
        && !cx.types().enums[id].is_fixed
    {
        let message = format!("the size of {} is not known until its last value", cx.show(ty));
        cx.report(ill_formed(span, message, "give it a base, as in `enum Name : int`"));
    }
    if items::require_complete(cx, ty, span) {
        cx.constant(Type::ULONG, measure(cx.types(), ty) as u128, span)
    } else {
        cx.broken()
    }
}

fn make_conditional(
    cx: &mut Checker,
    condition: ExprId,
    mut yes: ExprId,
    mut no: ExprId,
    span: Span,
) -> ExprId {
    let is_lasting_place = |expr: ExprId| {
        cx.is_place(expr) && !has_own_access(cx, expr) && consts::known_contents(cx, expr).is_none()
    };
    let is_place =
        is_lasting_place(yes) && is_lasting_place(no) && cx.types().same(cx.ty(yes), cx.ty(no));
    if !is_place {
        (yes, no) = balance_branches(cx, yes, no, span);
    }
    // `char` stays `char` only if both sides are spelt so.
    let ty = if cx.ty(no).is_textual() { cx.ty(yes) } else { cx.ty(no) };
    match cx.program.constant(condition) {
        Some(bits) if !cx.ty(yes).is_error() && !cx.ty(no).is_error() => {
            cx.restated(if bits != 0 { yes } else { no }, ty, span)
        }
        _ => cx.node(ExprKind::Conditional { condition, yes, no, is_place }, ty, span),
    }
}

/// Whether the place is not plain memory, or is no use to assign to.
fn has_own_access(cx: &Checker, place: ExprId) -> bool {
    match cx.program.exprs[place].kind {
        ExprKind::BitField { .. }
        | ExprKind::Text(_)
        | ExprKind::Function(_)
        | ExprKind::Temporary(_) => true,
        _ => cx.program.is_character(place),
    }
}

fn balance_branches(cx: &mut Checker, yes: ExprId, no: ExprId, span: Span) -> (ExprId, ExprId) {
    let is_container = |ty: &Type| {
        matches!(cx.types().kind(*ty), Kind::String { .. } | Kind::Slice(_) | Kind::Complex)
    };
    if let Some(ty) = [cx.ty(yes), cx.ty(no)]
        .into_iter()
        .filter(is_container)
        .max_by_key(|&ty| cx.types().element(ty).map(Type::is_const))
    {
        return (convert(cx, yes, ty.bare()), convert(cx, no, ty.bare()));
    }
    let [yes, no] = [yes, no].map(|branch| {
        let value = to_value(cx, branch);
        if bit_width_of(cx, value).is_some()
            && !matches!(cx.kind_of(value), Kind::Enum(_) | Kind::Bool)
        {
            promote(cx, value)
        } else {
            value
        }
    });
    let (a, b) = (cx.ty(yes), cx.ty(no));
    let common = match () {
        _ if cx.types().same(a, b) || a.is_error() || b.is_error() => return (yes, no),
        _ if cx.types().is_real(a) && cx.types().is_real(b) => {
            return usual_conversions(cx, yes, no);
        }
        _ => common_pointer(cx, yes, no),
    };
    match common {
        Some(ty) => (coerce(cx, yes, ty), coerce(cx, no, ty)),
        None => {
            let broken = cx.fail(
                Code::TypeMismatch,
                span,
                format!("the two sides of `?:` have the types {} and {}", cx.show(a), cx.show(b)),
            );
            (broken, broken)
        }
    }
}

pub fn is_number_literal(written: &ast::Expr) -> bool {
    match written.kind {
        Written::Parenthesized(inner) => is_number_literal(inner),
        kind => {
            matches!(kind, Written::Integer(_) | Written::Float { .. } | Written::Character { .. })
        }
    }
}

fn literal_type(literal: ast::IntegerLiteral) -> Type {
    let candidates = [
        (Type::INT, i32::MAX as u128, !literal.unsigned && !literal.long),
        (Type::UINT, u32::MAX as u128, !literal.long && (literal.unsigned || !literal.decimal)),
        (Type::LONG, i64::MAX as u128, !literal.unsigned),
        (Type::ULONG, u64::MAX as u128, true),
        (Type::VERYLONG, i128::MAX as u128, !literal.unsigned),
    ];
    candidates
        .into_iter()
        .find(|&(_, most, allowed)| allowed && literal.value.get() <= most)
        .map_or(Type::UVERYLONG, |it| it.0)
}
