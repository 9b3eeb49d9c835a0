//! Flattening: takes the branches, throwing calls and owning temporaries out of an expression.
//!
//! What is left is evaluated by the next step. So when a later operand needs steps of its own, each earlier
//! one is first *held* in a binding or a temporary, which keeps the operands in order.

use super::Builder;
use super::errors::Handler;
use super::marks::MarkKind;
use crate::frontend::merc::flow::graph::{Action, BlockId, Terminator};
use crate::frontend::merc::syntax::ast::BinaryOp;
use crate::frontend::merc::tree::{Expr, ExprId, ExprKind, LocalId, Sink};
use crate::frontend::merc::types::Kind;
use crate::ir::Bits;

impl Builder<'_> {
    /// Evaluates `expr`, a value or a place, and keeps nothing of it.
    pub(super) fn evaluate(&mut self, expr: ExprId) {
        let Expr { ref kind, ty, span, .. } = *self.expr(expr);
        match *kind {
            ExprKind::Convert { operand, .. } => return self.evaluate(operand),
            ExprKind::Sequence(first, second) => {
                self.evaluate(first);
                return self.evaluate(second);
            }
            ExprKind::Conditional { condition, yes, no, is_place: false } => {
                return self
                    .choose(condition, |this, holds| this.evaluate(if holds { yes } else { no }));
            }
            ExprKind::Require { is_contract: true, .. } => {
                self.behind(Handler::Contract, |this| this.evaluate_flattened(expr))
            }
            ExprKind::Assign(..) | ExprKind::Append(..) | ExprKind::Update { .. } => {
                self.evaluate_flattened(expr)
            }
            _ if !kind.is_place() && self.owns(ty) => {
                self.owning_temporary(expr);
            }
            _ if self.program.can_throw(kind) => {
                let result =
                    (!self.program.types.is_void(ty)).then(|| self.new_temporary(ty, span));
                self.throwing_call(expr, result);
            }
            _ => self.evaluate_flattened(expr),
        }
        if self.never_finishes(expr) {
            self.terminate(Terminator::Unreachable);
        }
    }

    fn evaluate_flattened(&mut self, expr: ExprId) {
        let flat = self.flatten(expr);
        self.push(Action::Evaluate(flat));
    }

    fn never_finishes(&self, expr: ExprId) -> bool {
        match self.expr(expr).kind {
            ExprKind::Format(ref format) => format.sink == Sink::Panic,
            ExprKind::Require { condition, .. } => self.program.constant(condition) == Some(0),
            ExprKind::Call(callee, _) => self.program.never_returns(callee),
            _ => false,
        }
    }

    /// Puts `value` in `local`, which holds nothing yet.
    pub(super) fn initialize(&mut self, local: LocalId, value: ExprId) {
        let Expr { ref kind, ty, span, has_flow, .. } = *self.expr(value);
        match *kind {
            _ if !has_flow => self.push(Action::Initialize(local, value)),
            ExprKind::Conditional { condition, yes, no, .. } => self
                .choose(condition, |this, holds| {
                    this.initialize(local, if holds { yes } else { no })
                }),
            ExprKind::Binary(BinaryOp::And | BinaryOp::Or, ..) => {
                self.choose(value, |this, holds| {
                    let truth =
                        this.flat_node(ExprKind::Constant(Bits::new(holds as u128)), ty, span);
                    this.push(Action::Initialize(local, truth));
                })
            }
            ExprKind::Sequence(first, second) => {
                self.evaluate(first);
                self.initialize(local, second);
            }
            // A scalar goes through a temporary: one whose address a callee has had cannot live in a register.
            _ if self.program.can_throw(kind) && self.program.types.number(ty).is_none() => {
                self.throwing_call(value, Some(local))
            }
            _ => {
                let flat = self.flatten(value);
                self.push(Action::Initialize(local, flat));
            }
        }
    }

    /// Emits the steps that `expr` needs, and gives the flat expression that is left of it.
    pub(super) fn flatten(&mut self, expr: ExprId) -> ExprId {
        let Expr { ref kind, ty, span, has_flow, .. } = *self.expr(expr);
        match *kind {
            _ if !has_flow => expr,
            ExprKind::Conditional { condition, yes, no, is_place: true } => {
                let reference = self.program.types.reference(ty);
                let chosen = self.new_temporary(reference, span);
                self.choose(condition, |this, holds| {
                    let place = this.flatten(if holds { yes } else { no });
                    let address = this.flat_node(ExprKind::Address(place), reference, span);
                    this.push(Action::Initialize(chosen, address));
                });
                let address = self.take(chosen, span);
                self.flat_node(ExprKind::Referent(address), ty, span)
            }
            ExprKind::Conditional { .. } | ExprKind::Binary(BinaryOp::And | BinaryOp::Or, ..) => {
                let result = self.new_temporary(ty, span);
                self.initialize(result, expr);
                self.take(result, span)
            }
            ExprKind::Sequence(first, second) => {
                self.evaluate(first);
                self.flatten(second)
            }
            ExprKind::Temporary(value) if self.owns(ty) => {
                let home = self.owning_temporary(value);
                self.graph.locals[home].span = span;
                self.flat_node(ExprKind::Local(home), ty, span)
            }
            ExprKind::Update { place, value, .. } if self.expr(value).has_flow => {
                let place = self.flatten(place);
                let place = self.bind(place);
                let value = self.reading(place, value).unwrap_or(value);
                let value = self.flatten(value);
                self.flat_node(ExprKind::Assign(place, value), ty, span)
            }
            _ if self.program.can_throw(kind) => {
                let result = self.new_temporary(ty, span);
                self.throwing_call(expr, Some(result));
                self.take(result, span)
            }
            _ => self.flatten_operands(expr),
        }
    }

    /// An update's `value` with a read of `place` for its `Current`, if it has one.
    fn reading(&mut self, place: ExprId, value: ExprId) -> Option<ExprId> {
        let mut expr = self.expr(value).clone();
        let mut has_current = false;
        match expr.kind {
            ExprKind::Current => {
                return Some(self.flat_node(ExprKind::Read(place), expr.ty, expr.span));
            }
            ExprKind::Update { .. } => return None,
            _ => expr.kind.for_each_operand_mut(|operand| {
                if let Some(replaced) = self.reading(place, *operand) {
                    (*operand, has_current) = (replaced, true);
                }
            }),
        }
        has_current.then(|| {
            self.program.exprs.push(expr);
            ExprId::new(self.program.exprs.len() - 1)
        })
    }

    fn flatten_operands(&mut self, expr: ExprId) -> ExprId {
        let Expr { mut kind, ty, span, has_effects, .. } = self.expr(expr).clone();
        self.graph.borrows_text |= has_effects && kind.borrows_text();
        let (mut position, mut last) = (0, None);
        kind.for_each_operand(|operand| {
            last = if self.expr(operand).has_flow { Some(position) } else { last };
            position += 1;
        });
        let Some(last) = last else { return expr };
        let is_indexed = matches!(kind, ExprKind::Element { .. } | ExprKind::Slice { .. });
        let is_assignment = matches!(kind, ExprKind::Assign(..));
        let (mut position, mut owned) = (0, Vec::new());
        kind.for_each_operand_mut(|operand| {
            *operand = self.flatten(*operand);
            // A variable that is assigned to is not used until then.
            let is_target = is_assignment && matches!(self.expr(*operand).kind, ExprKind::Local(_));
            if position < last && !is_target {
                *operand = self.hold(*operand, is_indexed, &mut owned);
            }
            position += 1;
        });
        // No error can come between here and the step that consumes them.
        self.marks.release(&owned);
        self.flat_node(kind, ty, span)
    }

    /// Evaluates a flat operand now, and gives what stands for it later. Until then an error drops `owned`.
    fn hold(&mut self, operand: ExprId, is_indexed: bool, owned: &mut Vec<LocalId>) -> ExprId {
        let Expr { ref kind, ty, span, .. } = *self.expr(operand);
        let types = &self.program.types;
        if is_indexed && matches!(types.kind(ty), Kind::Slice(_)) {
            // The index may change the slice, which has been read by then.
            let (copy, value) = (
                self.new_temporary(ty, span),
                self.flat_node(ExprKind::Read(operand), ty.bare(), span),
            );
            self.push(Action::Initialize(copy, value));
            return self.local_place(copy, span);
        }
        if self.is_stable(operand) {
            return operand;
        }
        if let Some(character) =
            self.program.exposed_character(self.expr(operand)).filter(|_| types.is_reference(ty))
        {
            // The call must still know it for a string's character, to check it afterwards.
            let character = self.bind(character);
            return self.flat_node(ExprKind::Address(character), ty, span);
        }
        if kind.is_place() || (types.number(ty).is_some() && !types.owns(ty)) {
            return self.bind(operand);
        }
        let home = self.taken_temporary(operand).unwrap_or_else(|| {
            let home = self.new_temporary(ty, span);
            self.push(Action::Initialize(home, operand));
            home
        });
        if self.owns(ty) {
            self.marks.push(MarkKind::Owner(home), span);
            owned.push(home);
        }
        self.take(home, span)
    }

    fn taken_temporary(&self, expr: ExprId) -> Option<LocalId> {
        let ExprKind::Take(place) = self.expr(expr).kind else { return None };
        if let ExprKind::Local(local) = self.expr(place).kind { Some(local) } else { None }
    }

    /// Whether `expr` gives the same, with no effect, however late it is evaluated.
    fn is_stable(&self, expr: ExprId) -> bool {
        match self.expr(expr).kind {
            // A later operand may move it, and the analysis of moves must see this use first.
            ExprKind::Local(local) => !self.owns(self.graph.locals[local].ty),
            ExprKind::Constant(_)
            | ExprKind::Global(_)
            | ExprKind::Function(_)
            | ExprKind::Text(_)
            | ExprKind::Bound { .. } => true,
            ExprKind::Field { object: inner, .. }
            | ExprKind::BitField { object: inner, .. }
            | ExprKind::Address(inner) => self.is_stable(inner),
            _ => false,
        }
    }

    /// Evaluates a flat scalar or place now.
    pub(super) fn bind(&mut self, original: ExprId) -> ExprId {
        let binding = self.new_binding();
        self.push(Action::Bind(binding, original));
        let Expr { ref kind, ty, span, .. } = *self.expr(original);
        self.flat_node(ExprKind::Bound { binding, original, is_place: kind.is_place() }, ty, span)
    }

    fn throwing_call(&mut self, call: ExprId, result: Option<LocalId>) {
        let flat = self.flatten_operands(call);
        let ExprKind::Call(callee, _) = self.expr(flat).kind else {
            unreachable!("only a call can throw")
        };
        let signature = self.program.types.signature(self.expr(callee).ty).cloned();
        self.call_with_errors(flat, &signature.expect("the checker gave a callee").throws, result);
    }

    /// Puts `value` in a temporary that is dropped at the end of the full expression.
    fn owning_temporary(&mut self, value: ExprId) -> LocalId {
        let Expr { ty, span, .. } = *self.expr(value);
        let home = self.new_temporary(ty, span);
        // It is dropped whether or not it was made, which does nothing to a zero.
        if let Some(start) = self.before_branch.filter(|&start| Some(start) != self.current) {
            self.push_to(start, Action::Zero(home));
        }
        self.initialize(home, value);
        self.marks.push(MarkKind::Owner(home), span);
        home
    }

    /// Runs `build` for operands that control may go around.
    fn conditionally(&mut self, build: impl FnOnce(&mut Self)) {
        let outer = self.before_branch;
        self.before_branch = Some(outer.unwrap_or_else(|| self.current_block()));
        build(self);
        self.before_branch = outer;
    }

    /// Builds one side for when `condition` holds and one for when it does not, and joins them.
    fn choose(&mut self, condition: ExprId, mut side: impl FnMut(&mut Self, bool)) {
        let start = self.expr(condition).span.start;
        self.conditionally(|this| {
            let (yes, no, end) = (this.new_block(), this.new_block(), this.new_block());
            this.branch(condition, yes, no);
            for (block, holds) in [(yes, true), (no, false)] {
                this.enter(block);
                this.move_to(start);
                side(this, holds);
                this.jump(end);
            }
            this.enter(end);
        });
        self.move_to(start);
    }

    /// Branches on a condition that is a full expression.
    pub(super) fn condition(&mut self, condition: ExprId, yes: BlockId, no: BlockId) {
        if !self.may_make_temporary(condition) {
            return self.branch(condition, yes, no);
        }
        let (outer, sides) = (self.marks.position, [self.new_block(), self.new_block()]);
        self.branch(condition, sides[0], sides[1]);
        for (side, destination) in sides.into_iter().zip([yes, no]) {
            self.enter(side);
            self.move_to(self.expr(condition).span.start);
            self.run_cleanups_to(outer);
            self.jump(destination);
        }
        self.marks.position = outer;
    }

    fn may_make_temporary(&self, expr: ExprId) -> bool {
        let (expr, mut found) = (self.expr(expr), false);
        if expr.has_flow {
            expr.kind.for_each_operand(|operand| {
                found =
                    found || self.owns(self.expr(operand).ty) || self.may_make_temporary(operand)
            });
        }
        found
    }

    fn branch(&mut self, condition: ExprId, yes: BlockId, no: BlockId) {
        match self.expr(condition).kind {
            ExprKind::Not(operand) => self.branch(operand, no, yes),
            ExprKind::Binary(op @ (BinaryOp::And | BinaryOp::Or), left, right) => self
                .conditionally(|this| {
                    let undecided = this.new_block();
                    if op == BinaryOp::And {
                        this.branch(left, undecided, no);
                    } else {
                        this.branch(left, yes, undecided);
                    }
                    this.enter(undecided);
                    this.branch(right, yes, no);
                }),
            _ => {
                self.move_to(self.expr(condition).span.start);
                let terminator = match self.program.constant(condition) {
                    Some(bits) => Terminator::Jump(if bits != 0 { yes } else { no }),
                    None => Terminator::Branch { condition: self.flatten(condition), yes, no },
                };
                self.terminate(terminator);
            }
        }
    }
}
