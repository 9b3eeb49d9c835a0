//! Is a variable used after a move on some path, before it is assigned again?

use super::Subject;
use crate::diagnostics::{Code, Diagnostic, Span};
use crate::frontend::merc::flow::{Action, Analysis, Pass, Step, Terminator, solve};
use crate::frontend::merc::tree::{ExprId, ExprKind, LocalId};
use rustc_hash::FxHashMap;
use std::collections::hash_map::Entry;

#[derive(Clone, Copy)]
struct Moved {
    at: Span,
    is_on_every_path: bool,
}

type State = FxHashMap<LocalId, Moved>;

struct Moves<'a> {
    subject: &'a Subject<'a>,
    diagnostics: &'a mut Vec<Diagnostic>,
}

pub fn check(subject: &Subject, diagnostics: &mut Vec<Diagnostic>) {
    if subject.body.has_moves {
        solve(subject.graph, &mut Moves { subject, diagnostics }, State::default());
    }
}

impl Moves<'_> {
    fn variable(&self, place: ExprId) -> Option<LocalId> {
        let ExprKind::Local(local) = self.subject.program.exprs[place].kind else { return None };
        self.subject.graph.locals[local].name.map(|_| local)
    }

    /// Follows `id` in the order of its evaluation.
    fn visit(&mut self, state: &mut State, id: ExprId, pass: Pass) {
        let expr = &self.subject.program.exprs[id];
        match expr.kind {
            ExprKind::Assign(place, value) if let Some(local) = self.variable(place) => {
                self.visit(state, value, pass);
                state.remove(&local);
            }
            ExprKind::Move(place) if let Some(local) = self.variable(place) => {
                self.visit(state, place, pass);
                state.insert(local, Moved { at: expr.span, is_on_every_path: true });
            }
            ExprKind::Local(local) => {
                if let Some(&moved) = state.get(&local).filter(|_| pass == Pass::Reporting) {
                    self.report(local, moved, expr.span);
                }
            }
            ref kind => kind.for_each_operand(|operand| self.visit(state, operand, pass)),
        }
    }

    fn report(&mut self, local: LocalId, moved: Moved, span: Span) {
        let name = self.subject.graph.locals[local].name.unwrap_or_default();
        let message = if moved.is_on_every_path {
            format!("`{name}` is used after its move")
        } else {
            format!("`{name}` is used here, but may have been moved")
        };
        let is_from_below = moved.at.end > span.start && !moved.is_on_every_path;
        let label =
            if is_from_below { "moved here, before control comes back" } else { "moved here" };
        self.diagnostics
            .push(Diagnostic::error(Code::UseAfterMove, span, message).also(moved.at, label).help(
            format!(
                "assign `{name}` a new value first, or lend it by reference instead of moving it"
            ),
        ));
    }
}

impl Analysis for Moves<'_> {
    type State = State;

    fn join(&self, state: &mut State, other: &State) -> bool {
        let mut has_changed = false;
        for (local, moved) in state.iter_mut() {
            if moved.is_on_every_path && !other.get(local).is_some_and(|it| it.is_on_every_path) {
                (moved.is_on_every_path, has_changed) = (false, true);
            }
        }
        for (&local, &moved) in other {
            if let Entry::Vacant(entry) = state.entry(local) {
                entry.insert(Moved { is_on_every_path: false, ..moved });
                has_changed = true;
            }
        }
        has_changed
    }

    fn step(&mut self, state: &mut State, step: &Step, pass: Pass) {
        step.action.expr().inspect(|&expr| self.visit(state, expr, pass));
        // A variable that has ended is forgotten too, which keeps the state small.
        if let Action::Initialize(local, _) | Action::Zero(local) | Action::Drop(local) =
            step.action
        {
            state.remove(&local);
        }
    }

    fn terminator(&mut self, state: &mut State, terminator: &Terminator, pass: Pass) {
        terminator.expr().inspect(|&expr| self.visit(state, expr, pass));
    }

    fn edge(&mut self, state: &mut State, terminator: &Terminator, successor: usize) -> bool {
        match *terminator {
            Terminator::Call { result: Some(local), .. } if successor == 0 => {
                state.remove(&local);
                true
            }
            Terminator::Switch { is_exhaustive, .. } => successor > 0 || !is_exhaustive,
            _ => true,
        }
    }
}
