//! Keeps operands in order where strings are borrowed. In `s + f()`, `s` is read without a copy unless
//! `f` can change a string; that is known only once all bodies are checked.

use super::places::to_place;
use crate::frontend::merc::check::{Checker, items};
use crate::frontend::merc::tree::{Expr, ExprId, ExprKind, FunctionId, Program};
use rustc_hash::FxHashSet;

impl ExprKind {
    /// The operands, if they include text that is used where it lies.
    fn borrowing_operands(&mut self) -> Vec<&mut ExprId> {
        match self {
            ExprKind::Concat(parts) => parts.iter_mut().collect(),
            ExprKind::Format(format) => format.arguments.iter_mut().collect(),
            ExprKind::TextOrder(left, right) => vec![left, right],
            _ => Vec::new(),
        }
    }
}

/// The place with strings, or the character of one, that `expr` itself stores to or lets others store to.
fn changed_strings(program: &Program, expr: &Expr) -> Option<ExprId> {
    match expr.kind {
        ExprKind::Assign(place, _)
        | ExprKind::Append(place, _)
        | ExprKind::Update { place, .. } => (program.types.owns(program.exprs[place].ty)
            || program.is_character(place))
        .then_some(place),
        _ => program.exposed_character(expr),
    }
}

pub fn copy_exposed_strings(cx: &mut Checker) {
    for user in std::mem::take(&mut cx.helpers.borrowers) {
        let mut kind = cx.program.exprs[user].kind.clone();
        let mut operands = kind.borrowing_operands();
        let is_borrowed = |cx: &Checker, operand: ExprId| {
            let whole = &cx.program.exprs[cx.program.whole(operand)];
            cx.types().owns(cx.ty(operand)) && !matches!(whole.kind, ExprKind::Temporary(_))
        };
        let Some(first) = operands.iter().position(|operand| is_borrowed(cx, **operand)) else {
            continue;
        };
        let Some(last) =
            (first + 1..operands.len()).rfind(|&later| changes_strings(cx, *operands[later]))
        else {
            continue;
        };
        for operand in &mut operands[first..last] {
            if is_borrowed(cx, **operand) {
                let copy =
                    cx.node(ExprKind::Read(**operand), cx.ty(**operand).bare(), cx.span(**operand));
                **operand = to_place(cx, copy);
            }
        }
        cx.program.exprs[user].kind = kind;
    }
}

/// Whether `operand` can store to a string, itself or through calls.
fn changes_strings(cx: &mut Checker, operand: ExprId) -> bool {
    let program = &cx.program;
    let (mut changes, mut pending, mut seen) = (false, Vec::new(), FxHashSet::default());
    let mut look = |expr: &Expr, in_callee: bool, pending: &mut Vec<FunctionId>| {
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
        if let Some(body) = &program.functions[function].body {
            program.walk_statement(body.statement, &mut |expr| look(expr, true, &mut pending));
        }
    }
    seen.into_iter().for_each(|function| items::note_reliance(cx, cx.span(operand), function));
    changes
}
