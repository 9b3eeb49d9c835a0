//! Refuses addresses that certainly outlive what they point at.

use super::*;

#[derive(Clone, Copy)]
enum Referent {
    Local(LocalId),
    /// With whether it is gone at the end of its statement.
    Temporary(Span, bool),
}

/// A chain of variables, each initialised from the last, is followed this far.
const MOST_HOPS: u32 = 16;

impl Checker<'_> {
    /// What of this call's own the value may point into. `hops` allows looking through variables.
    fn pointed_at(&self, value: ExprId, hops: u32) -> Option<Referent> {
        let expr = &self.program.exprs[value];
        if self.types().is_real(expr.ty) {
            return None;
        }
        match expr.kind {
            ExprKind::Address(place) | ExprKind::StringData(place) => self.holder(place, hops),
            ExprKind::Slice { sequence, .. } => self.storage_of(sequence, hops),
            ExprKind::Convert { operand, .. }
            | ExprKind::Sequence(_, operand)
            | ExprKind::Temporary(operand) => self.pointed_at(operand, hops),
            ExprKind::Offset(a, b) | ExprKind::Conditional { yes: a, no: b, .. } => {
                self.pointed_at(a, hops).or_else(|| self.pointed_at(b, hops))
            }
            ExprKind::Aggregate(ref parts) => parts.iter().find_map(|part| self.pointed_at(part.value, hops)),
            ExprKind::Read(place) => self.pointed_at(place, hops),
            ExprKind::Local(local) => {
                let facts = self.frame.facts.get(local.index()).filter(|facts| !facts.may_change)?;
                self.pointed_at(facts.initializer?, hops.checked_sub(1)?)
            }
            _ => None,
        }
    }

    /// What holds the elements of an array, string, slice or pointer.
    fn storage_of(&self, sequence: ExprId, hops: u32) -> Option<Referent> {
        match self.kind_of(sequence) {
            Kind::Slice(_) | Kind::Pointer(_) => self.pointed_at(sequence, hops),
            _ => self.holder(sequence, hops),
        }
    }

    fn holder(&self, place: ExprId, hops: u32) -> Option<Referent> {
        let expr = &self.program.exprs[place];
        match expr.kind {
            ExprKind::Local(local) => Some(Referent::Local(local)),
            ExprKind::Temporary(_) => Some(Referent::Temporary(expr.span, self.types().owns(expr.ty))),
            ExprKind::Field { object, .. } => self.holder(object, hops),
            ExprKind::Element { sequence, .. } => self.storage_of(sequence, hops),
            ExprKind::Pointee(pointer) | ExprKind::Referent(pointer) => self.pointed_at(pointer, hops),
            ExprKind::Conditional { yes, no, .. } => self.holder(yes, hops).or_else(|| self.holder(no, hops)),
            _ => None,
        }
    }

    /// For a value that a variable keeps after its statement ends.
    pub(super) fn check_kept_address(&mut self, value: ExprId) {
        if let Some(Referent::Temporary(span, true)) = self.pointed_at(value, 0) {
            let message =
                "this keeps the address of a temporary whose strings are freed at the end of the statement";
            self.report(
                Diagnostic::error(Code::Dangling, span, message).help("put the value in a variable first"),
            );
        }
    }

    /// Runs at the end of a body, when it is known which variables keep their first value.
    pub(super) fn check_returned_addresses(&mut self) {
        for value in std::mem::take(&mut self.frame.returns.values) {
            let (what, at) = match self.pointed_at(value, MOST_HOPS) {
                None => continue,
                Some(Referent::Temporary(span, _)) => ("a temporary".into(), span),
                Some(Referent::Local(local)) => {
                    let Local { name, span, .. } = self.frame.locals[local];
                    (name.map_or("a temporary".into(), |name| format!("the local variable `{name}`")), span)
                }
            };
            let error = Diagnostic::error(
                Code::Dangling,
                self.span(value),
                format!("the returned value refers to {what}"),
            );
            self.report(
                error
                    .also(at, "this is gone once the function returns")
                    .help("return the value itself, or have the caller pass the storage"),
            );
        }
    }
}
