//! Does an address certainly outlive what it points at? These are errors, so doubt means silence: a variable
//! is followed only if all that it is ever given points into this call, and nothing else can change it.

use super::Subject;
use crate::diagnostics::{Code, Diagnostic, Span};
use crate::frontend::merc::flow::{Action, Analysis, Pass, Step, Terminator, solve};
use crate::frontend::merc::tree::{Expr, ExprId, ExprKind, LocalId};
use crate::frontend::merc::types::Kind;
use rustc_hash::{FxHashMap, FxHashSet};

#[derive(Clone, Copy)]
enum Referent {
    Local(LocalId),
    /// One that owns nothing, and so lasts as long as the call.
    Temporary(Span),
}

/// What each local may point into, if that is of this call's own.
type Targets = FxHashMap<LocalId, Referent>;

struct Dangling<'a> {
    subject: &'a Subject<'a>,
    unfollowed: FxHashSet<LocalId>,
    diagnostics: Vec<Diagnostic>,
}

pub fn check(subject: &Subject, diagnostics: &mut Vec<Diagnostic>) {
    let Subject { program, graph, result, .. } = *subject;
    let returns_address = !program.types.is_real(result) && !program.types.is_void(result);
    let drops_temporary =
        graph.locals[graph.variables..].iter().any(|local| program.types.owns(local.ty));
    if !returns_address && !drops_temporary {
        return;
    }
    let Some(unfollowed) = unfollowed_locals(subject) else { return };
    let mut analysis = Dangling { subject, unfollowed, diagnostics: Vec::new() };
    loop {
        let before = analysis.unfollowed.len();
        solve(graph, &mut analysis, Targets::default());
        if analysis.unfollowed.len() == before {
            return diagnostics.append(&mut analysis.diagnostics);
        }
        analysis.diagnostics.clear();
    }
}

/// The locals that can change unseen. `None` if the body takes no address of anything of its own.
fn unfollowed_locals(subject: &Subject) -> Option<FxHashSet<LocalId>> {
    let Subject { program, graph, body, .. } = *subject;
    let mut unfollowed: FxHashSet<_> = (0..body.parameters).map(LocalId::new).collect();
    let mut takes_address = false;
    let whole = |place| &program.exprs[program.whole(place)];
    let mut forget = |place| {
        if let ExprKind::Local(local) = whole(place).kind {
            unfollowed.insert(local);
        }
    };
    graph.walk(program, &mut |expr| match expr.kind {
        ExprKind::Address(place)
        | ExprKind::StringData(place)
        | ExprKind::Slice { sequence: place, .. } => {
            takes_address |=
                matches!(whole(place).kind, ExprKind::Local(_) | ExprKind::Temporary(_));
            // Calling a lambda takes its address, but cannot change what it refers to.
            if matches!(expr.kind, ExprKind::Address(_))
                && !program.types.is_closure(program.exprs[place].ty)
            {
                forget(place);
            }
        }
        ExprKind::Assign(place, _)
            if program.whole(place) != place && !program.types.is_real(expr.ty) =>
        {
            forget(place)
        }
        ExprKind::Aggregate(ref captures) if program.types.is_closure(expr.ty) => {
            for capture in captures {
                if let ExprKind::Read(place) = program.exprs[capture.value].kind {
                    forget(place);
                }
            }
        }
        _ => {}
    });
    takes_address.then_some(unfollowed)
}

impl Dangling<'_> {
    fn expr(&self, expr: ExprId) -> &Expr {
        &self.subject.program.exprs[expr]
    }

    /// What of this call's own the value may point into, given what locals point into.
    fn pointed_at(
        &self,
        value: ExprId,
        targets: &dyn Fn(LocalId) -> Option<Referent>,
    ) -> Option<Referent> {
        let expr = self.expr(value);
        if self.subject.program.types.is_real(expr.ty) {
            return None;
        }
        let inner = |operand| self.pointed_at(operand, targets);
        match expr.kind {
            ExprKind::Address(place) | ExprKind::StringData(place) => self.holder(place, targets),
            ExprKind::Slice { sequence, .. } => self.storage_of(sequence, targets),
            ExprKind::Convert { operand, .. }
            | ExprKind::Sequence(_, operand)
            | ExprKind::Bound { original: operand, .. } => inner(operand),
            ExprKind::Temporary(operand)
            | ExprKind::Read(operand)
            | ExprKind::Move(operand)
            | ExprKind::Take(operand) => inner(operand),
            ExprKind::Offset(a, b) => inner(a).or_else(|| inner(b)),
            ExprKind::Aggregate(ref parts) => parts.iter().find_map(|part| inner(part.value)),
            ExprKind::Local(local) => targets(local),
            _ => None,
        }
    }

    /// What holds the elements of an array, string, slice or pointer.
    fn storage_of(
        &self,
        sequence: ExprId,
        targets: &dyn Fn(LocalId) -> Option<Referent>,
    ) -> Option<Referent> {
        match self.subject.program.types.kind(self.expr(sequence).ty) {
            Kind::Slice(_) | Kind::Pointer(_) => self.pointed_at(sequence, targets),
            _ => self.holder(sequence, targets),
        }
    }

    fn holder(
        &self,
        place: ExprId,
        targets: &dyn Fn(LocalId) -> Option<Referent>,
    ) -> Option<Referent> {
        let expr = self.expr(place);
        match expr.kind {
            ExprKind::Local(local) => Some(Referent::Local(local)),
            ExprKind::Temporary(_) => Some(Referent::Temporary(expr.span)),
            ExprKind::Field { object, .. } | ExprKind::Bound { original: object, .. } => {
                self.holder(object, targets)
            }
            ExprKind::Element { sequence, .. } => self.storage_of(sequence, targets),
            ExprKind::Pointee(pointer) | ExprKind::Referent(pointer) => {
                self.pointed_at(pointer, targets)
            }
            _ => None,
        }
    }

    /// Whether `value` points into whatever `local` does.
    fn stays_within(&self, value: ExprId, local: LocalId) -> bool {
        match self.expr(value).kind {
            ExprKind::Local(other) => other == local,
            ExprKind::Read(inner)
            | ExprKind::Offset(inner, _)
            | ExprKind::Slice { sequence: inner, .. }
            | ExprKind::Bound { original: inner, .. } => self.stays_within(inner, local),
            _ => false,
        }
    }

    fn store(&mut self, targets: &mut Targets, local: LocalId, value: ExprId, pass: Pass) {
        let Subject { program, graph, body, .. } = *self.subject;
        if [graph.result, body.promised].contains(&Some(local)) {
            return self.check_returned(targets, value, pass);
        }
        if program.types.is_real(graph.locals[local].ty)
            || self.unfollowed.contains(&local)
            || self.stays_within(value, local)
        {
            return;
        }
        if let Some(referent) = self.pointed_at(value, &|local| targets.get(&local).copied()) {
            targets.insert(local, referent);
            return;
        }
        targets.remove(&local);
        // Either side of a `?:` is enough to be sure of a mistake.
        if pass == Pass::Reporting
            && program.constant(value).is_none()
            && !graph.is_temporary(local)
        {
            self.unfollowed.insert(local);
        }
    }

    fn check_returned(&mut self, targets: &Targets, value: ExprId, pass: Pass) {
        let referent = self.pointed_at(value, &|local| targets.get(&local).copied());
        let (name, at) = match referent.filter(|_| pass == Pass::Reporting) {
            None => return,
            Some(Referent::Temporary(span)) => (None, span),
            Some(Referent::Local(local)) => {
                (self.subject.graph.locals[local].name, self.subject.graph.locals[local].span)
            }
        };
        let what = name.map_or("a temporary".into(), |name| format!("the local variable `{name}`"));
        let message = format!("the returned value refers to {what}");
        self.diagnostics.push(
            Diagnostic::error(Code::Dangling, self.expr(value).span, message)
                .also(at, "this is gone once the function returns")
                .help("return the value itself, or have the caller pass the storage"),
        );
    }

    /// For a value that is kept after its statement ends.
    fn check_kept(&mut self, targets: &Targets, value: ExprId, pass: Pass) {
        let Subject { program, graph, .. } = *self.subject;
        let of_temporaries =
            |local| targets.get(&local).copied().filter(|_| graph.is_temporary(local));
        if pass == Pass::Reporting
            && let Some(Referent::Local(local)) = self.pointed_at(value, &of_temporaries)
            && graph.is_temporary(local)
            && program.types.owns(graph.locals[local].ty)
        {
            let message = "this keeps the address of a temporary that is destroyed at the end of the statement";
            let error = Diagnostic::error(Code::Dangling, graph.locals[local].span, message);
            self.diagnostics.push(error.help("put the value in a variable first"));
        }
    }

    fn follow_stores(&mut self, targets: &mut Targets, expr: ExprId, pass: Pass) {
        let Subject { program, graph, .. } = *self.subject;
        program.walk(expr, &mut |expr| match expr.kind {
            ExprKind::Assign(place, value) => match program.exprs[place].kind {
                ExprKind::Local(local) => {
                    if graph.locals[local].name.is_some()
                        && self.subject.body.promised != Some(local)
                    {
                        self.check_kept(targets, value, pass);
                    }
                    self.store(targets, local, value, pass);
                }
                _ => self.check_kept(targets, value, pass),
            },
            ExprKind::Update { value, .. } => self.check_kept(targets, value, pass),
            _ => {}
        });
    }
}

impl Analysis for Dangling<'_> {
    type State = Targets;

    fn join(&self, targets: &mut Targets, other: &Targets) -> bool {
        let before = targets.len();
        for (&local, &referent) in other {
            targets.entry(local).or_insert(referent);
        }
        targets.len() > before
    }

    fn step(&mut self, targets: &mut Targets, step: &Step, pass: Pass) {
        step.action.expr().inspect(|&expr| self.follow_stores(targets, expr, pass));
        match step.action {
            Action::Initialize(local, value) => {
                if self.subject.graph.locals[local].name.is_some() {
                    self.check_kept(targets, value, pass);
                }
                self.store(targets, local, value, pass);
            }
            Action::Zero(local) => {
                targets.remove(&local);
            }
            _ => {}
        }
    }

    fn terminator(&mut self, targets: &mut Targets, terminator: &Terminator, pass: Pass) {
        terminator.expr().inspect(|&expr| self.follow_stores(targets, expr, pass));
        if let Terminator::Return(Some(value)) = *terminator {
            self.check_returned(targets, value, pass);
        }
    }
}
