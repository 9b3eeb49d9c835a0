//! Keeps `v[i] = f()` right when `f` makes the container move its elements. The operands are still
//! evaluated left to right, but the element is looked up only after them all.

use super::calls::call_node;
use super::meanings::function_place;
use super::places::reference_to;
use super::values::conversions::to_value;
use crate::diagnostics::Span;
use crate::frontend::merc::check::{Checker, bodies};
use crate::frontend::merc::tree::{Expr, ExprId, ExprKind, Program, StmtKind};
use crate::frontend::merc::types::Signature;

/// Whether `expr` is a container's element, a part of one, or the address of either.
fn is_looked_up(program: &Program, expr: ExprId) -> bool {
    match program.exprs[expr].kind {
        ExprKind::Call(callee, _) => matches!(
            program.exprs[callee].kind,
            ExprKind::Function(id) if program.functions[id].traits.finds_element
        ),
        ExprKind::Field { object: inner, .. }
        | ExprKind::BitField { object: inner, .. }
        | ExprKind::Element { sequence: inner, .. }
        | ExprKind::Referent(inner)
        | ExprKind::Pointee(inner)
        | ExprKind::Address(inner) => is_looked_up(program, inner),
        _ => false,
    }
}

/// Whether computing `value` may leave `place`, found beforehand, in freed memory.
pub(super) fn may_go_stale(cx: &Checker, place: ExprId, value: ExprId) -> bool {
    let program = &cx.program;
    if cx.frame.is_unevaluated || !is_looked_up(program, place) {
        return false;
    }
    let only_reads = |callee: ExprId| match program.exprs[callee].kind {
        ExprKind::Function(id) => {
            program.functions[id].traits.finds_element
                && program.functions[id].traits.propagates_const
        }
        _ => false,
    };
    let mut may_change = false;
    program.walk(value, &mut |expr| {
        may_change |= matches!(expr.kind, ExprKind::Call(callee, _) if !only_reads(callee))
    });
    may_change
}

/// A copy of the look-ups in `expr`, with `replace` applied to the values that they start from.
fn map_inputs(
    cx: &mut Checker,
    expr: ExprId,
    replace: &mut dyn FnMut(&mut Checker, ExprId) -> ExprId,
) -> ExprId {
    let Expr { ref kind, ty, span, .. } = cx.program.exprs[expr];
    if matches!(kind, ExprKind::Function(_)) {
        return expr;
    } else if !is_looked_up(&cx.program, expr) {
        return replace(cx, expr);
    }
    let mut kind = kind.clone();
    kind.for_each_operand_mut(|operand| *operand = map_inputs(cx, *operand, replace));
    cx.node(kind, ty, span)
}

/// Calls a helper that takes the inputs of `place` and then `value`, and does what `store` builds
/// from the two. Any mistake in that store has been reported already.
pub(super) fn store_late(
    cx: &mut Checker,
    place: ExprId,
    value: ExprId,
    span: Span,
    store: impl FnOnce(&mut Checker, ExprId, ExprId) -> ExprId,
) -> ExprId {
    let mut arguments = Vec::new();
    map_inputs(cx, place, &mut |_, input| {
        arguments.push(input);
        input
    });
    arguments.push(value);
    let ty = cx.ty(place);
    // What owns something is given as a place, since its value would be a copy.
    let gives_place = cx.types().owns(ty);
    let result = if gives_place { cx.program.types.reference(ty) } else { ty.bare() };
    let types: Vec<_> = arguments.iter().map(|&argument| cx.ty(argument)).collect();
    let signature =
        Signature { result, parameters: types.clone(), throws: Vec::new(), variadic: false };
    let helper = bodies::synthesize(cx, "operator=", signature, span, |cx, parameters| {
        cx.frame.is_quiet = true;
        let mut parameters = parameters.iter().zip(types);
        let mut next_argument = |cx: &mut Checker| match parameters.next() {
            Some((&given, ty)) if cx.types().is_reference(ty) => reference_to(cx, given),
            Some((&given, ty)) if cx.types().owns(ty) => cx.node(ExprKind::Move(given), ty, span),
            Some((&given, _)) => to_value(cx, given),
            None => unreachable!("each input has a parameter"),
        };
        let mut out = Vec::new();
        let mut place = map_inputs(cx, place, &mut |cx, _| next_argument(cx));
        if gives_place {
            let address = reference_to(cx, place);
            place = bodies::hidden_local(cx, result, address, span, &mut out).place;
        }
        let value = next_argument(cx);
        let stored = store(cx, place, value);
        if gives_place {
            out.push(cx.statement_node(StmtKind::Expr(stored), span));
        }
        let given = if gives_place { reference_to(cx, place) } else { stored };
        bodies::return_value(cx, Some(given), span, false, &mut out);
        out
    });
    let callee = function_place(cx, helper, span);
    call_node(cx, callee, arguments, span)
}
