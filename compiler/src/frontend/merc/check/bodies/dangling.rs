//! Refuses addresses that certainly outlive what they point at, and keeps temporaries alive for a variable's sake.

use crate::diagnostics::{Code, Diagnostic, Span};
use crate::frontend::merc::check::Checker;
use crate::frontend::merc::tree::{ExprId, ExprKind, Local, LocalId};
use crate::frontend::merc::types::Kind;

#[derive(Clone, Copy)]
enum Referent {
    Local(LocalId),
    /// With whether it is gone at the end of its statement.
    Temporary(Span, bool),
}

/// A chain of variables, each initialised from the last, is followed this far.
const MOST_HOPS: u32 = 5;

/// A variable that is assigned this often is not followed.
const MOST_VALUES: usize = 4;

/// What of this call's own the value may point into. `hops` allows looking through variables.
fn pointed_at(cx: &Checker, value: ExprId, hops: u32) -> Option<Referent> {
    let expr = &cx.program.exprs[value];
    if cx.types().is_real(expr.ty) {
        return None;
    }
    match expr.kind {
        ExprKind::Address(place) | ExprKind::StringData(place) => holder_of(cx, place, hops),
        ExprKind::Slice { sequence, .. } => storage_of(cx, sequence, hops),
        ExprKind::Convert { operand, .. }
        | ExprKind::Sequence(_, operand)
        | ExprKind::Temporary(operand) => pointed_at(cx, operand, hops),
        ExprKind::Offset(a, b) | ExprKind::Conditional { yes: a, no: b, .. } => {
            pointed_at(cx, a, hops).or_else(|| pointed_at(cx, b, hops))
        }
        ExprKind::Aggregate(ref parts) => {
            parts.iter().find_map(|part| pointed_at(cx, part.value, hops))
        }
        ExprKind::Read(place) => pointed_at(cx, place, hops),
        ExprKind::Local(local) => {
            let facts = cx.frame.facts.get(local.index()).filter(|facts| !facts.may_change)?;
            let values = facts.initializer.iter().chain(&facts.assigned).copied();
            let mut values = values.filter(|&value| {
                cx.program.constant(value).is_none() && !stays_within(cx, value, local)
            });
            let hops = hops.checked_sub(1)?;
            let first = pointed_at(cx, values.next()?, hops)?;
            values
                .take(MOST_VALUES)
                .enumerate()
                .all(|(index, value)| {
                    index + 1 < MOST_VALUES && pointed_at(cx, value, hops).is_some()
                })
                .then_some(first)
        }
        _ => None,
    }
}

/// Whether `value` points into whatever `local` does.
fn stays_within(cx: &Checker, value: ExprId, local: LocalId) -> bool {
    match cx.program.exprs[value].kind {
        ExprKind::Local(other) => other == local,
        ExprKind::Read(inner)
        | ExprKind::Offset(inner, _)
        | ExprKind::Slice { sequence: inner, .. } => stays_within(cx, inner, local),
        _ => false,
    }
}

/// What holds the elements of an array, string, slice or pointer.
fn storage_of(cx: &Checker, sequence: ExprId, hops: u32) -> Option<Referent> {
    match cx.kind_of(sequence) {
        Kind::Slice(_) | Kind::Pointer(_) => pointed_at(cx, sequence, hops),
        _ => holder_of(cx, sequence, hops),
    }
}

fn holder_of(cx: &Checker, place: ExprId, hops: u32) -> Option<Referent> {
    let expr = &cx.program.exprs[place];
    match expr.kind {
        ExprKind::Local(local) => Some(Referent::Local(local)),
        ExprKind::Temporary(_) => Some(Referent::Temporary(expr.span, cx.types().owns(expr.ty))),
        ExprKind::Field { object, .. } => holder_of(cx, object, hops),
        ExprKind::Element { sequence, .. } => storage_of(cx, sequence, hops),
        ExprKind::Pointee(pointer) | ExprKind::Referent(pointer) => pointed_at(cx, pointer, hops),
        ExprKind::Conditional { yes, no, .. } => {
            holder_of(cx, yes, hops).or_else(|| holder_of(cx, no, hops))
        }
        _ => None,
    }
}

/// For a value that a variable keeps after its statement ends.
pub fn check_kept_address(cx: &mut Checker, value: ExprId) {
    if let Some(Referent::Temporary(span, true)) = pointed_at(cx, value, 0) {
        let message = "this keeps the address of a temporary whose strings are freed at the end of the statement";
        cx.report(
            Diagnostic::error(Code::Dangling, span, message)
                .help("put the value in a variable first"),
        );
    }
}

/// Runs at the end of a body, when it is known which variables keep their first value.
pub(super) fn check_returned_addresses(cx: &mut Checker) {
    for value in std::mem::take(&mut cx.frame.returns.values) {
        let (what, at) = match pointed_at(cx, value, MOST_HOPS) {
            None => continue,
            Some(Referent::Temporary(span, _)) => ("a temporary".into(), span),
            Some(Referent::Local(local)) => {
                let Local { name, span, .. } = cx.frame.locals[local];
                (
                    name.map_or("a temporary".into(), |name| {
                        format!("the local variable `{name}`")
                    }),
                    span,
                )
            }
        };
        let error = Diagnostic::error(
            Code::Dangling,
            cx.span(value),
            format!("the returned value refers to {what}"),
        );
        cx.report(
            error
                .also(at, "this is gone once the function returns")
                .help("return the value itself, or have the caller pass the storage"),
        );
    }
}
