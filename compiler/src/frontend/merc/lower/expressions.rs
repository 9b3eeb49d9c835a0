//! Scalar expressions, conditions and assignments. A scalar that is a string is owned by whoever asked for it.

use super::*;
use crate::frontend::merc::operation::Operation;
use crate::frontend::merc::syntax::ast::BinaryOp;
use crate::ir::RuntimeCall;
use ir::{Comparison, UnaryOp};

/// The place of an update that is under way, and what `ExprKind::Current` read from it.
#[derive(Clone, Copy)]
pub struct Updated {
    pub place: Place,
    pub ty: Type,
    pub old: Option<Value>,
}

impl Lowerer<'_> {
    pub fn scalar(&mut self, expr: ExprId) -> Value {
        let Expr { ref kind, ty, .. } = *self.expr(expr);
        let scalar = self.scalar_type(ty);
        match *kind {
            ExprKind::Constant(bits) => self.b.constant(scalar, bits.get()),
            ExprKind::Current => {
                let Updated { place, ty, .. } = self.updates[self.updates.len() - 1];
                self.at(expr);
                let old = self.read(place, ty);
                self.updates.last_mut().into_iter().for_each(|update| update.old = Some(old));
                old
            }
            ExprKind::Read(source) => {
                let place = self.place(source);
                self.at(expr);
                self.copy_of(place, self.ty(source))
            }
            ExprKind::Address(place) if self.types.is_reference(ty) => {
                let address = self.address(place);
                self.checked_pointer(address)
            }
            ExprKind::Address(place) => self.pointer_to(place),
            ExprKind::Convert { operand, .. } => self.convert(operand, ty),
            ExprKind::Negate(operand) | ExprKind::Complement(operand) => {
                let negation =
                    if scalar.is_float() { UnaryOp::FloatNegate } else { UnaryOp::Negate };
                let operand = self.scalar(operand);
                self.b.unary(
                    if let ExprKind::Negate(_) = kind { negation } else { UnaryOp::Not },
                    operand,
                )
            }
            ExprKind::Binary(BinaryOp::And | BinaryOp::Or, ..) => {
                let (sides, end) = ([self.b.block(), self.b.block()], self.b.block_with(&[scalar]));
                self.branch_on(expr, sides[1], sides[0]);
                self.at(expr);
                for (truth, side) in sides.into_iter().enumerate() {
                    self.b.join(side);
                    let truth = self.b.constant(scalar, truth as u128);
                    self.b.jump(end, &[truth]);
                }
                self.b.enter(end);
                self.b.parameter(end, 0)
            }
            ExprKind::Not(_) | ExprKind::Binary(..) => {
                let value = self.truth(expr);
                self.b.resize(value, false, scalar)
            }
            ExprKind::Offset(first, second) => self.offset(first, second).1,
            ExprKind::Difference(left, right) => {
                let (a, b, stride) =
                    (self.scalar(left), self.scalar(right), self.stride(left).max(1));
                let bytes = self.b.binary(ir::BinaryOp::Subtract, a, b);
                if stride.is_power_of_two() {
                    self.b.binary_with(
                        ir::BinaryOp::SignedShiftRight,
                        bytes,
                        stride.ilog2() as u128,
                    )
                } else {
                    self.b.binary_with(ir::BinaryOp::SignedDivide, bytes, stride as u128)
                }
            }
            ExprKind::Conditional { condition, yes, no, .. } => self
                .choose(condition, [yes, no], Some(scalar), |this, branch| {
                    Some(this.scalar(branch))
                })
                .expect("a type was given"),
            ExprKind::Sequence(first, second) => {
                self.effect(first);
                self.scalar(second)
            }
            ExprKind::Assign(..) | ExprKind::Append(..) if self.types.owns(ty) => {
                let address = self.assign_in_memory(expr);
                self.copy_of(Place::Memory(address), ty)
            }
            ExprKind::Assign(target, value) => {
                let (place, value) = (self.place(target), self.scalar(value));
                self.at(expr);
                self.write(place, value, self.ty(target))
            }
            ExprKind::Update { place: target, value, gives_old } => {
                let place = self.place(target);
                self.updates.push(Updated { place, ty: self.ty(target), old: None });
                let new = self.scalar(value);
                let old = self.updates.pop().and_then(|update| update.old);
                self.at(expr);
                let new = self.write(place, new, self.ty(target));
                old.filter(|_| gives_old).unwrap_or(new)
            }
            ExprKind::Call(callee, ref arguments) => {
                self.call(expr, callee, arguments, None).expect("the call gives a scalar")
            }
            _ => self.text_scalar(expr),
        }
    }

    /// Reads a scalar, and copies it if it is a string.
    fn copy_of(&mut self, place: Place, ty: Type) -> Value {
        match place {
            Place::Memory(address) if self.types.owns(ty) => self.copy_string(address, ty),
            _ => self.read(place, ty),
        }
    }

    fn convert(&mut self, operand: ExprId, to: Type) -> Value {
        let value = self.scalar(operand);
        let from = self.b.type_of(value);
        if to.bare() == Type::BOOL && self.ty(operand) != Type::BOOL {
            return self.b.compare_with(
                if from.is_float() { Comparison::FloatNotEqual } else { Comparison::NotEqual },
                value,
                0,
            );
        }
        self.b.cast(
            value,
            self.types.is_signed(self.ty(operand)),
            self.types.number(to).expect("the checker gave a scalar"),
        )
    }

    /// As `scalar`, but a comparison's result is left one byte wide.
    pub fn truth(&mut self, expr: ExprId) -> Value {
        let (op, left, right) = match self.expr(expr).kind {
            ExprKind::Not(operand) => {
                let operand = self.truth(operand);
                return self.b.compare_with(Comparison::Equal, operand, 0);
            }
            ExprKind::Binary(op, left, right) if !matches!(op, BinaryOp::And | BinaryOp::Or) => {
                (op, left, right)
            }
            _ => return self.scalar(expr),
        };
        let Some(number) = self.types.number(self.ty(left)) else {
            return self.compare_complex(op, left, right);
        };
        let (a, b) = (self.scalar(left), self.scalar(right));
        self.at(expr);
        match Operation::of(op, number) {
            Operation::Plain(op) => self.b.binary(op, a, b),
            Operation::Divide(op) => self.b.divide(op, a, b),
            Operation::Shift(op) => self.b.full_shift(op, a, b),
            Operation::Compare { op, exchanged: false } => self.b.compare(op, a, b),
            Operation::Compare { op, exchanged: true } => self.b.compare(op, b, a),
        }
    }

    pub fn branch_on(&mut self, condition: ExprId, yes: BlockId, no: BlockId) {
        match self.expr(condition).kind {
            ExprKind::Not(operand) => self.branch_on(operand, no, yes),
            ExprKind::Binary(op @ (BinaryOp::And | BinaryOp::Or), left, right) => {
                let undecided = self.b.block();
                if op == BinaryOp::And {
                    self.branch_on(left, undecided, no)
                } else {
                    self.branch_on(left, yes, undecided)
                }
                self.b.join(undecided);
                self.branch_on(right, yes, no);
            }
            _ => {
                self.at(condition);
                let holds = self.full_expression(|this| this.truth(condition));
                self.b.branch(holds, yes, no);
            }
        }
    }

    /// `?:`. With a type, gives the value that `lower` gives for the branch taken.
    pub fn choose(
        &mut self,
        condition: ExprId,
        branches: [ExprId; 2],
        ty: Option<Scalar>,
        mut lower: impl FnMut(&mut Self, ExprId) -> Option<Value>,
    ) -> Option<Value> {
        let (blocks, end) = ([self.b.block(), self.b.block()], self.b.block_with(ty.as_slice()));
        self.branch_on(condition, blocks[0], blocks[1]);
        let outer = std::mem::replace(&mut self.is_conditional, true);
        for (branch, block) in branches.into_iter().zip(blocks) {
            self.b.join(block);
            let value = lower(self, branch);
            self.b.jump(end, value.as_slice());
        }
        self.is_conditional = outer;
        self.b.enter(end);
        self.at(condition);
        ty.map(|_| self.b.parameter(end, 0))
    }

    /// Evaluates `expr`, a value or a place, and keeps nothing of it.
    pub fn effect(&mut self, expr: ExprId) {
        let Expr { ref kind, ty, .. } = *self.expr(expr);
        let is_plain_scalar = self.types.number(ty).is_some() && !self.types.owns(ty);
        match *kind {
            _ if kind.is_place() => drop(self.address(expr)),
            ExprKind::Convert { operand, .. } => self.effect(operand),
            ExprKind::Sequence(first, second) => {
                [first, second].into_iter().for_each(|part| self.effect(part))
            }
            ExprKind::Conditional { condition, yes, no, .. } => {
                self.choose(condition, [yes, no], None, |this, branch| {
                    this.effect(branch);
                    None
                });
            }
            ExprKind::Assign(..) | ExprKind::Append(..) | ExprKind::Update { .. }
                if !is_plain_scalar =>
            {
                self.assign_in_memory(expr);
            }
            ExprKind::Require { condition, quoted, is_contract } => {
                self.require(expr, condition, quoted, is_contract)
            }
            ExprKind::Format(ref format) if format.sink != Sink::String => {
                drop(self.format(expr, format))
            }
            ExprKind::Call(callee, ref arguments) if self.types.is_void(ty) => {
                self.call(expr, callee, arguments, None);
            }
            _ if is_plain_scalar => drop(self.scalar(expr)),
            _ => drop(self.temporary(expr)),
        }
    }

    fn require(&mut self, expr: ExprId, condition: ExprId, quoted: TextId, is_contract: bool) {
        let holds = self.truth(condition);
        self.at(expr);
        let text = self.address_of_thing(Thing::Text(quoted));
        self.b.check(
            holds,
            if is_contract { RuntimeCall::FaultContract } else { RuntimeCall::FaultAssert },
            &[text],
        );
    }
}
