//! What is in scope at each point, as a tree: a position is the innermost mark, and leads back to the rest.
//! No mark ever changes, so a jump can remember its position and be finished once its label is known.

use crate::diagnostics::Span;
use crate::frontend::merc::tree::{LocalId, StmtId};
use crate::ir::debug::ScopeId;

/// A mark always has a greater index than those that it leads back to.
pub type Position = Option<usize>;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum MarkKind {
    /// Is zero if a jump passes its declaration.
    Variable(LocalId),
    /// Is dropped on every way out.
    Owner(LocalId),
    /// A variable that cannot be zero.
    Reference,
    Deferred(StmtId, ScopeId),
    DeferBody,
    Try,
    /// With the index of what it caught.
    Catch(usize),
}

#[derive(Clone, Copy)]
pub struct Mark {
    pub kind: MarkKind,
    pub span: Span,
    pub previous: Position,
    /// The nearest mark, from this one back, that needs work when it is left.
    cleanup: Position,
}

#[derive(Default)]
pub struct Marks {
    marks: Vec<Mark>,
    pub position: Position,
}

/// What a jump passes, innermost first.
pub struct Crossing {
    pub left: Vec<Mark>,
    pub entered: Vec<Mark>,
    /// What stays in scope.
    pub common: Position,
}

impl std::ops::Index<usize> for Marks {
    type Output = Mark;

    fn index(&self, index: usize) -> &Mark {
        &self.marks[index]
    }
}

impl Marks {
    pub fn push(&mut self, kind: MarkKind, span: Span) {
        let (previous, own) = (self.position, Some(self.marks.len()));
        let needs_work = matches!(kind, MarkKind::Owner(_) | MarkKind::Deferred(..));
        let cleanup = if needs_work { own } else { self.cleanup_at(previous) };
        self.marks.push(Mark { kind, span, previous, cleanup });
        self.position = own;
    }

    pub fn cleanup_at(&self, position: Position) -> Position {
        self.marks[position?].cleanup
    }

    /// The marks that need work on the way from here out to `outer`.
    pub fn cleanups_to(&self, outer: Position) -> impl Iterator<Item = usize> {
        let next = |&mark: &usize| self.cleanup_at(self.marks[mark].previous);
        std::iter::successors(self.cleanup_at(self.position), next)
            .take_while(move |&mark| Some(mark) > outer)
    }

    /// All that is in scope, innermost first.
    pub fn around(&self) -> impl Iterator<Item = MarkKind> {
        std::iter::successors(self.position, |&mark| self.marks[mark].previous)
            .map(|mark| self.marks[mark].kind)
    }

    /// Takes the drops of `locals` out of scope, as something else now owns their values.
    pub fn release(&mut self, locals: &[LocalId]) {
        let (mut left, mut kept) = (locals, Vec::new());
        while let ([rest @ .., last], Some(index)) = (left, self.position) {
            let mark = self.marks[index];
            if mark.kind == MarkKind::Owner(*last) {
                left = rest;
            } else {
                kept.push(mark);
            }
            self.position = mark.previous;
        }
        kept.iter().rev().for_each(|mark| self.push(mark.kind, mark.span));
    }

    /// Stops early at a mark to be entered that is not `is_new`.
    pub fn crossing(
        &self,
        mut from: Position,
        mut to: Position,
        mut is_new: impl FnMut(usize) -> bool,
    ) -> Crossing {
        let (mut left, mut entered) = (Vec::new(), Vec::new());
        while let Some(index) = from.max(to).filter(|_| from != to) {
            let mark = self.marks[index];
            if from > to {
                left.push(mark);
                from = mark.previous;
            } else if is_new(index) {
                entered.push(mark);
                to = mark.previous;
            } else {
                break;
            }
        }
        Crossing { left, entered, common: from }
    }
}
