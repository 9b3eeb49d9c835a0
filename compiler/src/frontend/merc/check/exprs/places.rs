//! Places, and going to and from addresses.

use super::calls::call_named_method;
use super::expressions::check_expr;
use super::members::member_entity;
use super::operators::wrong_operand;
use super::sequences::check_index;
use super::values::conversions::to_value;
use super::values::initializers::make_lasting;
use crate::diagnostics::{Code, Diagnostic, Span};
use crate::frontend::merc::check::{Checker, items};
use crate::frontend::merc::syntax::{ast, ill_formed};
use crate::frontend::merc::tree::{ExprId, ExprKind};
use crate::frontend::merc::types::{Kind, Type};

/// `expr` as a place, in a temporary if it is a value.
pub fn to_place(cx: &mut Checker, expr: ExprId) -> ExprId {
    if cx.is_place(expr) {
        expr
    } else {
        cx.node(ExprKind::Temporary(expr), cx.ty(expr), cx.span(expr))
    }
}

/// `expr`, once `unused` has had its effects. A place stays a place.
pub(super) fn after_effects(cx: &mut Checker, unused: ExprId, expr: ExprId) -> ExprId {
    if !cx.program.exprs[unused].has_effects {
        return expr;
    }
    let last = if cx.is_place(expr) { reference_to(cx, expr) } else { expr };
    let both = cx.node(ExprKind::Sequence(unused, last), cx.ty(last), cx.span(expr));
    through_reference(cx, both)
}

pub(super) fn follow_arrow(cx: &mut Checker, mut pointer: ExprId, span: Span) -> ExprId {
    // As in C++, the result of one `operator->` may have its own.
    let mut seen = Vec::new();
    while has_operator(cx, pointer, "operator->")
        && !seen.contains(&cx.ty(pointer))
        && seen.len() < MOST_ARROWS
    {
        seen.push(cx.ty(pointer));
        pointer = call_named_method(cx, pointer, "operator->", Vec::new(), span);
    }
    if let Kind::Record(_) = cx.kind_of(pointer) {
        let message = format!("`->` needs a pointer, but this is {}", cx.show(cx.ty(pointer)));
        return cx.refuse(Diagnostic::error(Code::InvalidOperand, span, message).help("use `.`"));
    }
    dereference(cx, pointer, span)
}

pub fn dereference(cx: &mut Checker, pointer: ExprId, span: Span) -> ExprId {
    if has_operator(cx, pointer, "operator*") {
        return call_named_method(cx, pointer, "operator*", Vec::new(), span);
    }
    let pointer =
        if let Kind::Record(_) = cx.kind_of(pointer) { pointer } else { to_value(cx, pointer) };
    match cx.kind_of(pointer) {
        Kind::Pointer(to) if cx.types().is_void(to) => {
            cx.fail(Code::InvalidOperand, span, "a `void *` points at no type; cast it first")
        }
        Kind::Pointer(to) => cx.node(ExprKind::Pointee(pointer), to, span),
        _ => wrong_operand(cx, "*", "a pointer", pointer),
    }
}

/// The address of `place` as a value of type `ty`, a pointer or a reference.
pub(super) fn take_address(cx: &mut Checker, place: ExprId, ty: Type, span: Span) -> ExprId {
    let place = make_lasting(cx, place);
    address_node(cx, place, ty, span)
}

/// As `take_address`, but never makes a literal last.
pub fn address_node(cx: &mut Checker, place: ExprId, ty: Type, span: Span) -> ExprId {
    if let ExprKind::BitField { .. } = cx.program.exprs[place].kind {
        return cx.fail(Code::InvalidOperand, span, "a bit-field has no address");
    }
    cx.node(ExprKind::Address(place), ty, span)
}

/// Whether a program may point at `place`, or refer to it; reports it if not.
pub(super) fn is_in_native_order(cx: &mut Checker, place: ExprId) -> bool {
    let is_swapped = cx.types().is_big_endian_within(cx.ty(place));
    if is_swapped {
        let span = cx.span(place);
        let message = format!(
            "`{}` is `[[big_endian]]`, so a pointer, reference or slice would misread it",
            cx.quote(span)
        );
        let error = Diagnostic::error(Code::InvalidOperand, span, message);
        cx.report(error.help("copy its value to a variable, or point at the whole struct"));
    }
    !is_swapped
}

pub fn reference_to(cx: &mut Checker, expr: ExprId) -> ExprId {
    let (place, ty) = (to_place(cx, expr), cx.program.types.reference(cx.ty(expr)));
    take_address(cx, place, ty, cx.span(expr))
}

pub(super) fn address_of<'a>(
    cx: &mut Checker<'a>,
    mut written: &'a ast::Expr<'a>,
    span: Span,
) -> ExprId {
    while let ast::ExprKind::Parenthesized(inner) = written.kind {
        written = inner;
    }
    let place = match written.kind {
        ast::ExprKind::Index(sequence, index) => {
            check_index(cx, sequence, index, true, written.span)
        }
        _ => check_expr(cx, written),
    };
    if !cx.is_place(place) && !cx.ty(place).is_error() {
        return cx.fail(
            Code::InvalidOperand,
            span,
            "`&` needs a variable or another object in memory, but this is only a value",
        );
    }
    if !is_in_native_order(cx, place) {
        return cx.broken();
    } else if items::is_register(cx, place) {
        cx.report(ill_formed(span, "a `register` variable has no address", "remove `register`"));
    } else if let ExprKind::Temporary(value) = cx.program.exprs[cx.program.whole(place)].kind
        && let ExprKind::Call(..) = cx.program.exprs[value].kind
    {
        let message = "`&` needs an object, but this is part of a call's result";
        cx.report(ill_formed(span, message, "keep the result in a variable"));
    }
    let ty = cx.program.types.pointer(cx.ty(place));
    take_address(cx, place, ty, span)
}

/// Reports a read of a `[[write_only]]` field.
pub fn check_readable(cx: &mut Checker, place: ExprId) {
    let span = cx.span(place);
    let mut part = place;
    let mut is_write_only = cx
        .types()
        .layout(cx.ty(place))
        .is_some_and(|layout| layout.has_write_only && layout.has_volatile);
    while !is_write_only {
        (part, is_write_only) = match cx.program.exprs[part].kind {
            ExprKind::Field { object, write_only, .. }
            | ExprKind::BitField { object, write_only, .. } => (object, write_only),
            ExprKind::Element { sequence, .. } => (sequence, false),
            _ => return,
        };
    }
    if !cx.frame.is_unevaluated {
        let error = Diagnostic::error(
            Code::WriteOnly,
            span,
            format!("this reads `{}`, which is `[[write_only]]`", cx.quote(span)),
        );
        cx.report(error.help("assign the whole value, and keep a copy if you need it again"));
    }
}

/// What a reference, as a value or in a place, refers to. Anything else stays as it is.
pub fn through_reference(cx: &mut Checker, expr: ExprId) -> ExprId {
    let (ty, span) = (cx.ty(expr), cx.span(expr));
    let Kind::Reference(referent) = cx.types().kind(ty) else { return expr };
    let address = if cx.is_place(expr) { cx.node(ExprKind::Read(expr), ty, span) } else { expr };
    cx.node(ExprKind::Referent(address), referent, span)
}

const MOST_ARROWS: usize = 256;

fn has_operator(cx: &mut Checker, object: ExprId, name: &str) -> bool {
    let ty = cx.ty(object);
    matches!(cx.kind_of(object), Kind::Record(_))
        && items::require_complete(cx, ty, cx.span(object))
        && member_entity(cx, ty, name.into()).is_some()
}
