//! Keeps operands in order where strings are borrowed. In `s + f()`, `s` is read without a copy unless
//! `f` can change a string; that is known only once all bodies are checked.

use super::places::to_place;
use crate::frontend::merc::check::bodies;
use crate::frontend::merc::check::{Checker, items};
use crate::frontend::merc::tree::{Expr, ExprId, ExprKind, FunctionId, Program};
use crate::frontend::merc::types::Kind;
use rustc_hash::FxHashSet;

/// The place with strings, or the character of one, that `expr` itself stores to or lets others store to.
fn changed_strings(program: &Program, expr: &Expr) -> Option<ExprId> {
    match expr.kind {
        ExprKind::Assign(place, _)
        | ExprKind::Move(place)
        | ExprKind::Destroy(place)
        | ExprKind::Append(place, _)
        | ExprKind::Update { place, .. } => (program.types.owns(program.exprs[place].ty)
            || program.is_character(place))
        .then_some(place),
        _ => program.exposed_character(expr),
    }
}

pub fn copy_exposed_strings(cx: &mut Checker) {
    let mut has_copied = false;
    for user in std::mem::take(&mut cx.helpers.borrowers) {
        let mut kind = cx.program.exprs[user].kind.clone();
        let mut operands = Vec::new();
        kind.for_each_operand(|operand| operands.push(operand));
        let Some(first) = operands.iter().position(|&operand| is_borrowed(cx, operand)) else {
            continue;
        };
        let Some(last) =
            (first + 1..operands.len()).rfind(|&later| changes_strings(cx, operands[later]))
        else {
            continue;
        };
        let mut position = 0;
        kind.for_each_operand_mut(|operand| {
            if position < last && is_borrowed(cx, *operand) {
                let copy =
                    cx.node(ExprKind::Read(*operand), cx.ty(*operand).bare(), cx.span(*operand));
                *operand = to_place(cx, copy);
            }
            position += 1;
        });
        cx.program.exprs[user].kind = kind;
        has_copied = true;
    }
    if has_copied {
        bodies::rebuild_borrowing_graphs(cx);
    }
}

fn is_borrowed(cx: &Checker, operand: ExprId) -> bool {
    let whole = &cx.program.exprs[cx.program.whole(operand)];
    matches!(cx.kind_of(operand), Kind::String { .. })
        && !matches!(whole.kind, ExprKind::Temporary(_))
}

/// Whether `operand` can store to a string, itself or through calls.
fn changes_strings(cx: &mut Checker, operand: ExprId) -> bool {
    let program = &cx.program;
    let (mut changes, mut pending, mut seen) = (false, Vec::new(), FxHashSet::default());
    let mut look = |expr: &Expr, in_callee: bool, pending: &mut Vec<FunctionId>| {
        pending.extend(program.destructors_in(expr.ty).into_iter().filter(|&id| seen.insert(id)));
        if let ExprKind::Call(callee, _) = expr.kind {
            match program.exprs[callee].kind {
                ExprKind::Function(id) => {
                    pending.extend(Some(program.definition_of(id)).filter(|&id| seen.insert(id)))
                }
                _ => changes = true,
            }
        }
        let is_private = |place| {
            in_callee && matches!(program.exprs[program.whole(place)].kind, ExprKind::Local(_))
        };
        changes |= changed_strings(program, expr).is_some_and(|place| !is_private(place));
    };
    program.walk(operand, &mut |expr| look(expr, false, &mut pending));
    while let Some(function) = pending.pop() {
        if let Some(graph) = cx.graphs.get(function) {
            graph.walk(program, &mut |expr| look(expr, true, &mut pending));
            for local in &graph.locals {
                let end = Expr {
                    kind: ExprKind::Error,
                    ty: local.ty,
                    span: local.span,
                    has_effects: true,
                    has_flow: false,
                };
                look(&end, true, &mut pending);
            }
        }
    }
    seen.into_iter().for_each(|function| items::note_reliance(cx, cx.span(operand), function));
    changes
}
