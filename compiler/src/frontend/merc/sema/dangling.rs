//! Refuses addresses that certainly outlive what they point at, and keeps temporaries alive for a variable's sake.

use super::*;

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
            ExprKind::Aggregate(ref parts) => {
                parts.iter().find_map(|part| self.pointed_at(part.value, hops))
            }
            ExprKind::Read(place) => self.pointed_at(place, hops),
            ExprKind::Local(local) => {
                let facts =
                    self.frame.facts.get(local.index()).filter(|facts| !facts.may_change)?;
                let values = facts.initializer.iter().chain(&facts.assigned).copied();
                let mut values = values.filter(|&value| {
                    self.program.constant(value).is_none() && !self.stays_within(value, local)
                });
                let hops = hops.checked_sub(1)?;
                let first = self.pointed_at(values.next()?, hops)?;
                values
                    .take(MOST_VALUES)
                    .enumerate()
                    .all(|(index, value)| {
                        index + 1 < MOST_VALUES && self.pointed_at(value, hops).is_some()
                    })
                    .then_some(first)
            }
            _ => None,
        }
    }

    /// Whether `value` points into whatever `local` does.
    fn stays_within(&self, value: ExprId, local: LocalId) -> bool {
        match self.program.exprs[value].kind {
            ExprKind::Local(other) => other == local,
            ExprKind::Read(inner)
            | ExprKind::Offset(inner, _)
            | ExprKind::Slice { sequence: inner, .. } => self.stays_within(inner, local),
            _ => false,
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
            ExprKind::Temporary(_) => {
                Some(Referent::Temporary(expr.span, self.types().owns(expr.ty)))
            }
            ExprKind::Field { object, .. } => self.holder(object, hops),
            ExprKind::Element { sequence, .. } => self.storage_of(sequence, hops),
            ExprKind::Pointee(pointer) | ExprKind::Referent(pointer) => {
                self.pointed_at(pointer, hops)
            }
            ExprKind::Conditional { yes, no, .. } => {
                self.holder(yes, hops).or_else(|| self.holder(no, hops))
            }
            _ => None,
        }
    }

    /// Keeps the temporaries with strings that `value`, a variable's initialiser, may point into.
    pub(super) fn keep_temporaries_for(&mut self, value: ExprId, out: &mut Vec<StmtId>) {
        let (Kind::Pointer(target) | Kind::Reference(target) | Kind::Slice(target)) =
            self.kind_of(value)
        else {
            return;
        };
        // A `Node *` cannot point into a key that was passed to find it.
        let suits_text = !matches!(self.types().kind(target), Kind::Record(_))
            && self.types().size(target) <= 2
            || self.types().owns(target);
        self.keep_temporaries(
            value,
            &|types, ty| suits_text || !matches!(types.kind(ty), Kind::String { .. }),
            out,
        );
    }

    /// Has the temporaries with strings within `expr` that `is_wanted` takes last as long as the block.
    pub(super) fn keep_temporaries(
        &mut self,
        expr: ExprId,
        is_wanted: &dyn Fn(&Types, Type) -> bool,
        out: &mut Vec<StmtId>,
    ) {
        let mut operands = Vec::new();
        self.program.exprs[expr].kind.for_each_operand(|operand| operands.push(operand));
        // A number cannot point at anything, and a new string holds copies of its parts.
        if self.types().is_real(self.ty(expr)) && !self.is_place(expr)
            || matches!(self.program.exprs[expr].kind, ExprKind::Concat(_))
        {
            return;
        }
        operands.into_iter().for_each(|operand| self.keep_temporaries(operand, is_wanted, out));
        let Expr { kind: ExprKind::Temporary(value), ty, span, .. } = self.program.exprs[expr]
        else {
            return;
        };
        if self.types().owns(ty) && is_wanted(self.types(), ty) {
            // It is still made where it stood, so that operands keep their order.
            let home = self.add_local(None, ty, span);
            out.push(self.statement_node(StmtKind::Declare(home.local, None), span));
            let (store, address) = (
                self.node(ExprKind::Assign(home.place, value), ty.bare(), span),
                self.reference_to(home.place),
            );
            let made = self.node(ExprKind::Sequence(store, address), self.ty(address), span);
            self.program.exprs[expr].kind = ExprKind::Referent(made);
        }
    }

    /// For a value that a variable keeps after its statement ends.
    pub(super) fn check_kept_address(&mut self, value: ExprId) {
        if let Some(Referent::Temporary(span, true)) = self.pointed_at(value, 0) {
            let message = "this keeps the address of a temporary whose strings are freed at the end of the statement";
            self.report(
                Diagnostic::error(Code::Dangling, span, message)
                    .help("put the value in a variable first"),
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
