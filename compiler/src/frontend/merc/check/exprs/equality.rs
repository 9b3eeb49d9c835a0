//! `==` and `!=` on structs: their own operators, or a made-up function that compares the fields.

use super::alternatives::{holds_alternative, named_alternative};
use super::calls;
use super::calls::{call_named_method, call_node};
use super::meanings::function_place;
use super::members::{field_place, member_entity};
use super::operators::{apply_binary, negate_truth, to_truth};
use super::places::{take_address, to_place};
use super::values::conversions::read_contents;
use crate::diagnostics::{Diagnostic, Lint, Span};
use crate::frontend::merc::check::bodies::Walk;
use crate::frontend::merc::check::{Checker, bodies, items};
use crate::frontend::merc::syntax::ast;
use crate::frontend::merc::syntax::ast::BinaryOp;
use crate::frontend::merc::tree::{ExprId, ExprKind, StmtId, StmtKind};
use crate::frontend::merc::types::Field;
use crate::frontend::merc::types::{Kind, Signature, Type};
use rustc_hash::FxHashSet;

pub(super) fn record_equality(
    cx: &mut Checker,
    op: BinaryOp,
    left: ExprId,
    right: ExprId,
    span: Span,
) -> Option<ExprId> {
    let ty = cx.ty(left).bare();
    if !items::require_complete(cx, ty, span) {
        return Some(cx.broken());
    }
    let has = |name: &str| member_entity(cx, ty, name.into()).is_some();
    let equal = match op {
        BinaryOp::NotEqual if has("operator!=") => {
            return Some(call_named_method(
                cx,
                left,
                "operator!=",
                vec![calls::Argument::Checked(right)],
                span,
            ));
        }
        _ if has("operator==") => {
            call_named_method(cx, left, "operator==", vec![calls::Argument::Checked(right)], span)
        }
        _ if cx.types().same(ty, cx.ty(right).bare()) => {
            check_unions(cx, ty, span, &mut FxHashSet::default());
            compare_parts(cx, left, right, span)
        }
        _ => return None,
    };
    if op == BinaryOp::Equal {
        return Some(equal);
    }
    let equal = to_truth(cx, equal);
    Some(negate_truth(cx, equal, Type::INT, span))
}

/// Warns of each union that comparing the fields of a `ty` would reach.
fn check_unions(cx: &mut Checker, ty: Type, span: Span, seen: &mut FxHashSet<Type>) {
    let id = match cx.types().kind(ty) {
        Kind::Array(element, Some(_)) => return check_unions(cx, element, span, seen),
        Kind::Record(id) if seen.insert(ty.bare()) => id,
        _ => return,
    };
    let layout = cx.types().layout(ty).cloned();
    let Some(layout) = layout.filter(|_| member_entity(cx, ty, "operator==".into()).is_none())
    else {
        return;
    };
    if !cx.types().records[id].is_union || layout.fields.len() < 2 {
        return layout.fields.iter().for_each(|field| check_unions(cx, field.ty, span, seen));
    }
    let name = cx.types().records[id].name.as_ref();
    let union = name.map_or("a union".into(), |name| format!("the union `{}`", name.qualified()));
    let message = format!("this compares every member of {union}, in use or not");
    let warning = Diagnostic::warning(Lint::UnionEquality, span, message)
        .also(cx.types().records[id].span, "declared here");
    cx.report(warning.help("compare the member that is in use, or define `operator==`"));
}

/// Compares two structs, or two arrays, of one type.
fn compare_parts(cx: &mut Checker, mut left: ExprId, right: ExprId, span: Span) -> ExprId {
    for (named, other) in [(right, left), (left, right)] {
        if let Some(index) = named_alternative(cx, named) {
            return holds_alternative(cx, other, index, span);
        }
    }
    if cx.program.exprs[right].has_effects && !cx.types().is_owner(cx.ty(left)) {
        left = read_contents(cx, left);
    }
    let is_volatile = cx.ty(left).is_volatile() || cx.ty(right).is_volatile();
    let ty = cx.program.types.unqualified(cx.ty(left));
    let ty = cx.program.types.qualified(ty, ast::Qualifiers { is_const: false, is_volatile });
    let reference = cx.program.types.reference(ty);
    let key = ("==", cx.types().canonical(ty));
    let helper = cx.helpers.functions.get(&key).copied().unwrap_or_else(|| {
        let signature = Signature {
            result: Type::INT,
            parameters: vec![reference; 2],
            throws: Vec::new(),
            variadic: false,
        };
        bodies::synthesize(cx, "operator==", signature, span, |cx, sides| {
            comparison_body(cx, sides[0], sides[1], span)
        })
    });
    if cx.program.functions[helper].body.is_some() {
        cx.helpers.functions.insert(key, helper);
    }
    let arguments = [left, right].map(|side| {
        let place = to_place(cx, side);
        take_address(cx, place, reference, span)
    });
    let callee = function_place(cx, helper, span);
    call_node(cx, callee, arguments.into(), span)
}

fn comparison_body(cx: &mut Checker, left: ExprId, right: ExprId, span: Span) -> Vec<StmtId> {
    let mut out = Vec::new();
    if let Some(layout) = cx.types().layout(cx.ty(left)).cloned() {
        let common = if layout.is_variant() { &layout.fields[..1] } else { &layout.fields };
        out = compare_fields(cx, [left, right], common, span);
        for index in
            (0..layout.alternatives.len()).filter(|&index| !layout.payload(index).is_empty())
        {
            let payload = compare_fields(cx, [left, right], layout.payload(index), span);
            let (holds, payload) = (
                holds_alternative(cx, left, index, span),
                cx.statement_node(StmtKind::Block(payload), span),
            );
            out.push(cx.statement_node(StmtKind::If(holds, payload, None), span));
        }
    } else {
        let [a, b] = [left, right].map(|side| bodies::walk_over(cx, side, &mut out));
        let Walk { condition, element, step } = a;
        let step = cx.node(ExprKind::Sequence(step, b.step), cx.ty(b.step), span);
        out.push(bodies::loop_node(cx, Some(condition), true, Some(step), span, |cx| {
            return_if_unequal(cx, element, b.element, span)
        }));
    }
    let one = cx.constant(Type::INT, 1, span);
    out.push(cx.statement_node(StmtKind::Return(Some(one)), span));
    out
}

fn return_if_unequal(cx: &mut Checker, a: ExprId, b: ExprId, span: Span) -> StmtId {
    let equal = match cx.kind_of(a) {
        Kind::Array(..) => compare_parts(cx, a, b, span),
        _ => apply_binary(cx, BinaryOp::Equal, a, b, span),
    };
    let equal = to_truth(cx, equal);
    let (differs, zero) =
        (negate_truth(cx, equal, Type::INT, span), cx.constant(Type::INT, 0, span));
    let leave = cx.statement_node(StmtKind::Return(Some(zero)), span);
    cx.statement_node(StmtKind::If(differs, leave, None), span)
}

fn compare_fields(
    cx: &mut Checker,
    sides: [ExprId; 2],
    fields: &[Field],
    span: Span,
) -> Vec<StmtId> {
    let mut out = Vec::new();
    for field in fields.iter().filter(|field| !field.is_padding()) {
        let [a, b] = sides.map(|side| field_place(cx, side, field, span));
        if !matches!(cx.types().kind(field.ty), Kind::Array(_, None)) {
            out.push(return_if_unequal(cx, a, b, span));
        }
    }
    out
}
