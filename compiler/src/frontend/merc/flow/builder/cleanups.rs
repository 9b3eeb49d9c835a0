//! Ways out of a scope, and the drops and deferred statements on each.

use super::Builder;
use super::errors::Handler;
use super::marks::{MarkKind, Position};
use crate::diagnostics::Span;
use crate::frontend::merc::flow::graph::{Action, BlockId, Terminator};
use crate::frontend::merc::tree::{ExprId, ExprKind, LocalId, StmtId};
use crate::frontend::merc::types::Kind;
use crate::ir::debug::ScopeId;

/// Where returns and errors end up, if any has had cleanups to run.
#[derive(Default)]
pub struct Exits {
    returned: Option<BlockId>,
    thrown: Option<BlockId>,
}

/// Each way out gets a copy of a deferred statement. One more, which never runs, finds its errors.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Deferring {
    No,
    Checking,
    Copying,
}

impl Builder<'_> {
    /// Brings `local`, which now has its value, into scope.
    pub(super) fn begin_life(&mut self, id: LocalId) {
        let (types, local) = (&self.program.types, self.graph.locals[id]);
        let kind = match types.kind(local.ty) {
            _ if types.owns(local.ty) => MarkKind::Owner(id),
            Kind::Reference(_) | Kind::Callable(_) => MarkKind::Reference,
            _ if types.is_closure(local.ty) && types.size(local.ty) > 0 => MarkKind::Reference,
            _ => MarkKind::Variable(id),
        };
        self.marks.push(kind, local.span);
        let is_first = match self.deferring {
            Deferring::No => true,
            Deferring::Checking => false,
            Deferring::Copying => self.described.insert(id),
        };
        if local.name.is_some() && is_first {
            self.graph.declared.push((id, self.location));
        }
    }

    pub(super) fn defer(&mut self, body: StmtId, span: Span) {
        if self.deferring != Deferring::Copying {
            let current = self.current.take();
            self.deferred_statement(body, span, Deferring::Checking);
            self.terminate(Terminator::Unreachable);
            self.current = current;
        }
        self.marks.push(MarkKind::Deferred(body, self.location.scope), span);
    }

    fn deferred_statement(&mut self, body: StmtId, span: Span, purpose: Deferring) {
        let (position, location) = (self.marks.position, self.location);
        let outer = std::mem::replace(&mut self.deferring, purpose);
        let before_branch = self.before_branch.take();
        self.marks.push(MarkKind::DeferBody, span);
        self.behind(Handler::Defer, |this| this.statement(body));
        (self.marks.position, self.location) = (position, location);
        (self.deferring, self.before_branch) = (outer, before_branch);
    }

    fn run_cleanup(&mut self, index: usize) {
        let mark = self.marks[index];
        match mark.kind {
            _ if self.current.is_none() => {}
            MarkKind::Owner(local) => self.push(Action::Drop(local)),
            MarkKind::Deferred(body, scope) => {
                // Each copy has labels of its own, and sees only what was in scope at the `defer`.
                let labels = std::mem::take(&mut self.labels);
                let position = std::mem::replace(&mut self.marks.position, mark.previous);
                let scope = std::mem::replace(&mut self.location.scope, scope);
                self.deferred_statement(body, mark.span, Deferring::Copying);
                (self.labels, self.marks.position, self.location.scope) = (labels, position, scope);
            }
            _ => unreachable!("no other mark needs work"),
        }
    }

    pub(super) fn has_cleanups_to(&self, outer: Position) -> bool {
        self.marks.cleanup_at(self.marks.position) > outer
    }

    /// Runs the cleanups out to `outer` right here.
    pub(super) fn run_cleanups_to(&mut self, outer: Position) {
        if self.has_cleanups_to(outer) && self.deferring != Deferring::Checking {
            for mark in self.marks.cleanups_to(outer).collect::<Vec<_>>() {
                self.run_cleanup(mark);
            }
        }
    }

    pub(super) fn close_scope(&mut self, outer: Position) {
        self.run_cleanups_to(outer);
        self.marks.position = outer;
    }

    /// Runs `build`, then drops the temporaries that it made.
    pub(super) fn full_expression(&mut self, build: impl FnOnce(&mut Self)) {
        let outer = self.marks.position;
        build(self);
        self.close_scope(outer);
    }

    /// Jumps to `destination` through the cleanups out to `outer`, sharing code with earlier such jumps.
    pub(super) fn leave(&mut self, outer: Position, destination: BlockId) {
        let mut next = self.marks.cleanup_at(self.marks.position);
        while let Some(mark) = next.filter(|_| next > outer && self.current.is_some()) {
            if let Some(&path) = self.paths.get(&(mark, destination)) {
                return self.jump(path);
            }
            let path = self.new_block();
            self.graph.blocks[path].is_cold = self.graph.blocks[destination].is_cold;
            self.paths.insert((mark, destination), path);
            self.enter(path);
            self.run_cleanup(mark);
            next = self.marks.cleanup_at(self.marks[mark].previous);
        }
        self.jump(destination);
    }

    pub(super) fn return_value(&mut self, value: Option<ExprId>) {
        if !self.has_cleanups_to(None) && value.is_none_or(|value| !self.expr(value).has_flow) {
            return self.terminate(Terminator::Return(value));
        }
        let position = self.location.position;
        if let Some(value) = value {
            let (value, ty, span) =
                (self.moved_if_last(value), self.expr(value).ty, self.expr(value).span);
            let result = self.graph.result.unwrap_or_else(|| self.new_temporary(ty, span));
            self.graph.result = Some(result);
            self.full_expression(|this| this.initialize(result, value));
        }
        self.move_to(position);
        if !self.has_cleanups_to(None) {
            return self.terminate(Terminator::Return(None));
        }
        let exit = self.exits.returned.unwrap_or_else(|| self.new_block());
        self.exits.returned = Some(exit);
        self.leave_function(exit);
    }

    fn leave_function(&mut self, exit: BlockId) {
        if let Some(block) = self.current {
            self.graph.blocks[block].is_way_out = true;
        }
        self.leave(None, exit);
    }

    /// A returned variable gives up its strings instead of copying them, if nothing will look at it again.
    fn moved_if_last(&mut self, value: ExprId) -> ExprId {
        let (expr, is_deferred) =
            (self.expr(value), |mark| matches!(self.marks[mark].kind, MarkKind::Deferred(..)));
        match expr.kind {
            ExprKind::Read(place)
                if self.owns(expr.ty)
                    && !self.program.types.has_pinned(expr.ty)
                    && matches!(self.expr(place).kind, ExprKind::Local(_))
                    && !self.marks.cleanups_to(None).any(is_deferred) =>
            {
                self.flat_node(ExprKind::Move(place), expr.ty, expr.span)
            }
            _ => value,
        }
    }

    /// Leaves the function with the error that has just been raised.
    pub(super) fn propagate(&mut self) {
        if !self.has_cleanups_to(None) {
            return self.terminate(Terminator::Propagate);
        }
        let exit = self.exits.thrown.unwrap_or_else(|| self.cold_block());
        self.exits.thrown = Some(exit);
        self.leave_function(exit);
    }

    pub(super) fn finish_exits(&mut self) {
        self.terminate(Terminator::Unreachable);
        self.location.scope = ScopeId::FUNCTION;
        let Exits { returned, thrown } = self.exits;
        for (exit, terminator) in
            [(returned, Terminator::Return(None)), (thrown, Terminator::Propagate)]
        {
            if let Some(exit) = exit {
                self.enter(exit);
                self.terminate(terminator);
            }
        }
    }
}
