//! Assignment, compound assignment, `++` and `--`.

use super::calls::{Argument, call_named_method, call_node};
use super::expressions::{check_expr, is_number_literal};
use super::late_lookups::{may_go_stale, store_late};
use super::meanings::function_place;
use super::members::member_entity;
use super::operators::{appendable, apply_binary, wrong_operand};
use super::places::{check_readable, reference_to, to_place};
use super::values::conversions::{bit_width_of, coerce, convert, promoted_type, to_value};
use super::values::initializers::initialize;
use super::values::lints::{check_bit_field_operand, check_bit_field_value};
use crate::diagnostics::{Code, Span};
use crate::frontend::merc::check::names::Entity;
use crate::frontend::merc::check::{Checker, bodies, items};
use crate::frontend::merc::syntax::ast::BinaryOp;
use crate::frontend::merc::syntax::{POSTFIX_INCREMENT, ast, ill_formed};
use crate::frontend::merc::tree::{ExprId, ExprKind, StmtKind};
use crate::frontend::merc::types::{Kind, Signature, Type};

/// Whether `place` can be stored to; reports it if not.
pub fn is_assignable(cx: &mut Checker, place: ExprId) -> bool {
    let (ty, span) = (cx.ty(place), cx.span(place));
    if ty.is_error() {
        return false;
    }
    let whole = &cx.program.exprs[cx.program.whole(place)];
    let is_literal = |value: ExprId| matches!(cx.program.exprs[value].kind, ExprKind::Aggregate(_));
    let why = match cx.types().kind(ty) {
        _ if !cx.is_place(place) => "it is a value, not a variable",
        _ if matches!(whole.kind, ExprKind::Temporary(value) if !is_literal(value)) => {
            "it is part of a temporary value"
        }
        _ if matches!(whole.kind, ExprKind::Text(_)) => "a string literal is `const`",
        Kind::Array(..) => "it is an array; copy its elements with `mem::copy`",
        Kind::Function(_) => "it is a function",
        Kind::Callable(_) => "a `function<…>` borrows one callable for good",
        _ if ty.is_const()
            && cx.frame.is_in_lambda()
            && matches!(whole.kind, ExprKind::Referent(_)) =>
        {
            "it is `const`, or a copy captured by a lambda that is not `mutable`"
        }
        _ if ty.is_const() => "it is `const`",
        _ if cx.types().layout(ty).is_some_and(|layout| layout.has_const) => {
            "it has a `const` field"
        }
        _ => {
            bodies::check_not_bound(cx, place, "assign to", span);
            return items::require_complete(cx, ty, span);
        }
    };
    cx.error(Code::NotAssignable, span, format!("cannot assign to `{}`: {why}", cx.quote(span)));
    false
}

pub(super) fn check_assignment<'a>(
    cx: &mut Checker<'a>,
    op: Option<BinaryOp>,
    target: &'a ast::Expr<'a>,
    written: &'a ast::Expr<'a>,
    span: Span,
) -> ExprId {
    let place = check_expr(cx, target);
    let Some(op) = op else {
        let ty = if is_assignable(cx, place) { cx.ty(place) } else { Type::ERROR };
        let value = initialize(cx, written, ty);
        let store = |cx: &mut Checker, place, value| assign(cx, place, value, span);
        return if ty.is_error() { value } else { store_in_order(cx, place, value, span, store) };
    };
    let operand = check_expr(cx, written);
    let store =
        |cx: &mut Checker, place, operand| update_place(cx, place, op, operand, false, span);
    store_in_order(cx, place, operand, span, store)
}

fn store_in_order(
    cx: &mut Checker,
    place: ExprId,
    operand: ExprId,
    span: Span,
    store: impl Fn(&mut Checker, ExprId, ExprId) -> ExprId,
) -> ExprId {
    if !may_go_stale(cx, place, operand) {
        return store(cx, place, operand);
    }
    // The plain form finds the mistakes. It may rewrite its operand, so it gets a copy.
    let operand = to_value(cx, operand);
    let copy = cx.restated(operand, cx.ty(operand), cx.span(operand));
    let plain = store(cx, place, copy);
    if cx.ty(plain).is_error() { plain } else { store_late(cx, place, operand, span, store) }
}

/// Stores `value`, which has the place's type.
pub fn assign(cx: &mut Checker, place: ExprId, value: ExprId, span: Span) -> ExprId {
    if !is_assignable(cx, place) {
        return cx.broken();
    }

    if let Some(width) = bit_width_of(cx, place) {
        check_bit_field_value(cx, value, width);
        // The store reads the bits around it.
        check_readable(cx, place);
    }
    let ty = cx.ty(place).bare();
    // `s = s + t` grows `s` where it is.
    if let (ExprKind::Local(local), ExprKind::Concat(parts)) =
        (&cx.program.exprs[place].kind, &cx.program.exprs[value].kind)
        && let [first, rest @ ..] = &parts[..]
        && matches!(cx.program.exprs[*first].kind, ExprKind::Local(same) if same == *local)
        && !rest.is_empty()
        && !cx.program.exprs[value].has_effects
    {
        let tail = match *rest {
            [one] => one,
            _ => {
                let joined = cx.node(ExprKind::Concat(rest.into()), ty, span);
                to_place(cx, joined)
            }
        };
        return cx.node(ExprKind::Append(place, tail), ty, span);
    }
    let store = cx.node(ExprKind::Assign(place, value), ty, span);
    // Its value would be a copy.
    if cx.types().is_owner(ty) {
        cx.node(ExprKind::Convert { operand: store, is_cast: false }, Type::VOID, span)
    } else {
        store
    }
}

fn update_place(
    cx: &mut Checker,
    place: ExprId,
    op: BinaryOp,
    operand: ExprId,
    gives_old: bool,
    span: Span,
) -> ExprId {
    if !is_assignable(cx, place) || cx.ty(operand).is_error() {
        return cx.broken();
    }
    check_readable(cx, place);
    let ty = cx.ty(place).bare();
    if let (Kind::String { wide }, BinaryOp::Add) = (cx.types().kind(ty), op)
        && let Some(tail) = appendable(cx, operand, wide)
    {
        return cx.node(ExprKind::Append(place, tail), ty, span);
    }
    let mut current = cx.node(ExprKind::Current, ty, cx.span(place));
    if let Some(width) = bit_width_of(cx, place)
        .filter(|_| op != BinaryOp::ShiftRightZero && !cx.types().is_flags(ty))
    {
        current = coerce(cx, current, promoted_type(cx, ty, Some(width)));
    }
    let is_integer = cx.types().is_integer(cx.ty(operand));
    let operand = if is_integer || cx.program.exprs[operand].has_effects {
        to_value(cx, operand)
    } else {
        operand
    };
    if let Some(width) = bit_width_of(cx, place) {
        check_bit_field_operand(cx, op, operand, width);
    }
    if ty == Type::BOOL && cx.types().is_address(cx.ty(operand)) {
        let help = "compare the pointer with `null`";
        cx.report(ill_formed(span, "a pointer cannot be added to a `bool` in place", help));
    }
    let result = apply_binary(cx, op, current, operand, span);
    let is_plain = cx.types().is_real(ty)
        && cx.types().is_real(cx.ty(result))
        && !matches!(cx.types().kind(ty), Kind::Enum(_));
    let value = if is_plain && cx.program.constant(operand) == Some(1) {
        coerce(cx, result, ty)
    } else {
        convert(cx, result, ty)
    };
    let value = with_calls_first(cx, operand, value);
    cx.node(ExprKind::Update { place, value, gives_old }, ty, span)
}

/// C does not let a call come between the read and the write of `x += f()`, so an `operand` of `value`
/// that has one is computed before all the rest.
fn with_calls_first(cx: &mut Checker, operand: ExprId, value: ExprId) -> ExprId {
    let mut has_call = false;
    cx.program.walk(operand, &mut |expr| has_call |= matches!(expr.kind, ExprKind::Call(..)));
    if !has_call || cx.ty(value).is_error() {
        return value;
    }
    let (ty, span) = (cx.ty(operand), cx.span(operand));
    let (computed, home) =
        (cx.restated(operand, ty, span), bodies::add_local(cx, None, ty, span).place);
    cx.program.exprs[operand].kind = ExprKind::Read(home);
    let store = cx.node(ExprKind::Assign(home, computed), ty, span);
    cx.node(ExprKind::Sequence(store, value), cx.ty(value), cx.span(value))
}

/// `++` or `--` as it is written. Unless it `is_used`, a struct's old value is not worth a copy.
pub(super) fn written_step<'a>(
    cx: &mut Checker<'a>,
    operand: &'a ast::Expr<'a>,
    (up, prefix): (bool, bool),
    is_used: bool,
    span: Span,
) -> ExprId {
    let place = check_expr(cx, operand);
    let ty = cx.ty(place);
    if is_number_literal(operand) {
        return step_literal(cx, place, up, prefix, span);
    } else if up && !prefix && matches!(cx.types().kind(ty), Kind::Record(_)) {
        if !items::require_complete(cx, ty, span) {
            return cx.broken();
        } else if member_entity(cx, ty, POSTFIX_INCREMENT.into()).is_some() {
            let unused = Argument::Checked(cx.constant(Type::INT, 0, span));
            return call_named_method(cx, place, POSTFIX_INCREMENT, vec![unused], span);
        }
    }
    step_by_one(cx, place, up, prefix || !is_used, span)
}

pub fn step_by_one(cx: &mut Checker, place: ExprId, up: bool, prefix: bool, span: Span) -> ExprId {
    let ty = cx.ty(place);
    match cx.types().kind(ty) {
        Kind::Record(_) if up && prefix => {
            call_named_method(cx, place, "operator++", Vec::new(), span)
        }
        Kind::Record(_) if up => step_after_copy(cx, place, span),
        Kind::Bool | Kind::Integer { .. } | Kind::Float(_) | Kind::Pointer(_) | Kind::Enum(_) => {
            let one = cx.constant(Type::INT, 1, span);
            update_place(
                cx,
                place,
                if up { BinaryOp::Add } else { BinaryOp::Subtract },
                one,
                !prefix,
                span,
            )
        }
        _ => wrong_operand(cx, if up { "++" } else { "--" }, "a number or a pointer", place),
    }
}

/// `x++` on a struct whose old value is wanted.
fn step_after_copy(cx: &mut Checker, place: ExprId, span: Span) -> ExprId {
    let (ty, reference) = (cx.ty(place), reference_to(cx, place));
    let Some(Entity::Function(method)) = member_entity(cx, ty, "operator++".into()) else {
        return step_by_one(cx, place, true, true, span);
    };
    let throws = cx
        .types()
        .signature(cx.program.functions[method].ty)
        .map_or(Vec::new(), |it| it.throws.clone());
    let signature = Signature {
        result: ty.bare(),
        parameters: vec![cx.ty(reference)],
        throws,
        variadic: false,
    };
    let helper = bodies::synthesize(cx, "operator++", signature, span, |cx, parameters| {
        let mut out = Vec::new();
        let copy = to_value(cx, parameters[0]);
        let old = bodies::hidden_local(cx, ty.bare(), copy, span, &mut out).place;
        let step = step_by_one(cx, parameters[0], true, true, span);
        out.push(cx.statement_node(StmtKind::Expr(step), span));
        let old = to_value(cx, old);
        bodies::return_value(cx, Some(old), span, false, &mut out);
        out
    });
    let callee = function_place(cx, helper, span);
    call_node(cx, callee, vec![reference], span)
}

fn step_literal(cx: &mut Checker, literal: ExprId, up: bool, prefix: bool, span: Span) -> ExprId {
    let one = cx.constant(Type::INT, prefix as u128, span);
    let stepped =
        apply_binary(cx, if up { BinaryOp::Add } else { BinaryOp::Subtract }, literal, one, span);
    coerce(cx, stepped, cx.ty(literal))
}
