//! Statements, blocks and loops.

use super::Builder;
use super::errors::Handler;
use crate::frontend::merc::flow::graph::Action;
use crate::frontend::merc::flow::graph::Terminator;
use crate::frontend::merc::tree::{Body, ExprId, LocalId, Loop, Stmt, StmtId, StmtKind};

impl Builder<'_> {
    /// The body's own block shares the function's scope, and its cleanups run with the parameters'.
    pub(super) fn body(&mut self, body: &Body) {
        (0..body.parameters).for_each(|index| self.begin_life(LocalId::new(index)));
        let build = |this: &mut Self| {
            body.statements.iter().for_each(|&statement| this.statement(statement))
        };
        if body.is_destructor {
            self.behind(Handler::Destructor, build)
        } else {
            build(self)
        }
        self.move_to(body.end);
        self.return_value(None);
        self.finish_exits();
    }

    pub(super) fn statement(&mut self, statement: StmtId) {
        let Stmt { ref kind, span } = self.statements[statement.index()];
        self.move_to(span.start);
        match *kind {
            StmtKind::Expr(expr) => self.full_expression(|this| this.evaluate(expr)),
            StmtKind::Block(ref list) => self.block(list, span.end.saturating_sub(1)),
            StmtKind::Declare(local, value) => {
                match value {
                    Some(value) => self.full_expression(|this| this.initialize(local, value)),
                    None => self.push(Action::Zero(local)),
                }
                self.begin_life(local);
            }
            StmtKind::DeclareStatic(id) => self.graph.statics.push((id, self.location)),
            StmtKind::If(condition, then, otherwise) => {
                self.if_statement(condition, then, otherwise)
            }
            StmtKind::Loop(ref it) => self.loop_statement(it),
            StmtKind::Switch(ref it) => self.switch(it),
            StmtKind::Case(label) => self.case(label, span),
            StmtKind::Label(label) => self.place_label(label),
            StmtKind::Jump(label, keyword) => self.jump_to_label(label, keyword, span),
            StmtKind::Return(value) => self.return_value(value),
            StmtKind::Throw(value) => self.throw(value, span),
            StmtKind::Rethrow => self.rethrow(span),
            StmtKind::Try(body, ref catches) => self.try_statement(body, catches, span),
            StmtKind::Defer(body) => self.defer(body, span),
            StmtKind::Landmark(landmark) => self.push(Action::Pass(landmark, span)),
            StmtKind::Broken => self.terminate(Terminator::Unreachable),
        }
        // Paths meet here, so the jump onwards must not claim the line of one that was not taken.
        if matches!(
            kind,
            StmtKind::If(..) | StmtKind::Loop(_) | StmtKind::Switch(_) | StmtKind::Try(..)
        ) {
            self.move_to(0);
        }
    }

    fn block(&mut self, list: &[StmtId], end: u32) {
        let (outer, scope) = (self.marks.position, self.location.scope);
        let declares = |&statement: &StmtId| {
            matches!(
                self.statements[statement.index()].kind,
                StmtKind::Declare(..) | StmtKind::DeclareStatic(_)
            )
        };
        if list.iter().any(declares) {
            self.open_scope(end);
        }
        list.iter().for_each(|&statement| self.statement(statement));
        if self.has_cleanups_to(outer) {
            self.move_to(end);
        }
        self.close_scope(outer);
        self.location.scope = scope;
    }

    fn if_statement(&mut self, condition: ExprId, then: StmtId, otherwise: Option<StmtId>) {
        let (yes, end) = (self.new_block(), self.new_block());
        let no = if otherwise.is_some() { self.new_block() } else { end };
        self.condition(condition, yes, no);
        self.enter(yes);
        self.statement(then);
        if let Some(otherwise) = otherwise {
            self.jump(end);
            self.enter(no);
            self.statement(otherwise);
        }
        self.enter(end);
    }

    fn loop_statement(&mut self, it: &Loop) {
        let (start, head) = (self.location.position, self.new_block());
        self.expect_label(it.next);
        self.expect_label(it.end);
        let end = self.label_block(it.end);
        self.enter(head);
        if let Some(condition) = it.condition.filter(|_| it.tests_first) {
            let body = self.new_block();
            self.condition(condition, body, end);
            self.enter(body);
        }
        self.statement(it.body);
        self.reach_label(it.next);
        self.move_to(start);
        if let Some(step) = it.step {
            self.move_to(self.expr(step).span.start);
            self.full_expression(|this| this.evaluate(step));
        }
        match it.condition.filter(|_| !it.tests_first) {
            Some(condition) => self.condition(condition, head, end),
            None => self.jump(head),
        }
        self.reach_label(it.end);
    }
}
