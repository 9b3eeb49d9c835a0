//! Scalar expressions and assignments. A scalar that is a string is owned by whoever asked for it.

use super::function::Binding;
use super::function::Lowerer;
use super::places::Place;
use crate::frontend::merc::operation::Operation;
use crate::frontend::merc::tree::{Expr, ExprId, ExprKind, Sides, Sink, TextId, Thing};
use crate::frontend::merc::types::Type;
use crate::ir::RuntimeCall;
use crate::ir::{self, Value};
use crate::ir::{Comparison, UnaryOp};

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
        let scalar = self.out.scalar_type(ty);
        match *kind {
            ExprKind::Constant(bits) => self.out.b.constant(scalar, bits.get()),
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
                self.out.checked_pointer(address)
            }
            ExprKind::Address(place) => self.pointer_to(place),
            ExprKind::Convert { operand, .. } => self.convert(operand, ty),
            ExprKind::Negate(operand) | ExprKind::Complement(operand) => {
                let negation =
                    if scalar.is_float() { UnaryOp::FloatNegate } else { UnaryOp::Negate };
                let operand = self.scalar(operand);
                self.out.b.unary(
                    if let ExprKind::Negate(_) = kind { negation } else { UnaryOp::Not },
                    operand,
                )
            }
            ExprKind::Take(source) | ExprKind::Move(source) => {
                let place = self.place(source);
                self.at(expr);
                let value = self.read(place, self.ty(source));
                if let ExprKind::Move(_) = kind {
                    let zero = self.out.b.constant(scalar, 0);
                    self.write(place, zero, self.ty(source));
                }
                value
            }
            ExprKind::Bound { binding, .. } => match self.bindings[binding.index()] {
                Some(Binding::Scalar(value)) => value,
                _ => unreachable!("a binding comes before its uses"),
            },
            ExprKind::Not(_) | ExprKind::Binary(..) => {
                let value = self.truth(expr);
                self.out.b.resize(value, false, scalar)
            }
            ExprKind::Offset(first, second) => self.offset(first, second).1,
            ExprKind::Difference(left, right) => {
                let (a, b, stride) =
                    (self.scalar(left), self.scalar(right), self.stride(left).max(1));
                let bytes = self.out.b.binary(ir::BinaryOp::Subtract, a, b);
                if stride.is_power_of_two() {
                    self.out.b.binary_with(
                        ir::BinaryOp::SignedShiftRight,
                        bytes,
                        stride.ilog2() as u128,
                    )
                } else {
                    self.out.b.binary_with(ir::BinaryOp::SignedDivide, bytes, stride as u128)
                }
            }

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
            ExprKind::Call(..) => self.call(expr, None),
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
        let from = self.out.b.type_of(value);
        if to.bare() == Type::BOOL && self.ty(operand) != Type::BOOL {
            return self.out.b.compare_with(
                if from.is_float() { Comparison::FloatNotEqual } else { Comparison::NotEqual },
                value,
                0,
            );
        }
        self.out.b.cast(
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
                return self.out.b.compare_with(Comparison::Equal, operand, 0);
            }
            ExprKind::Binary(op, left, right) => (op, left, right),
            _ => return self.scalar(expr),
        };
        let Some(number) = self.types.number(self.ty(left)) else {
            return self.compare_complex(op, left, right);
        };
        let (a, b) = (self.scalar(left), self.scalar(right));
        self.at(expr);
        self.operate(Operation::of(op, number), a, b)
    }

    fn operate(&mut self, operation: Operation, a: Value, b: Value) -> Value {
        match operation {
            Operation::Plain(op) => self.out.b.binary(op, a, b),
            Operation::Divide(op) => self.out.b.divide(op, a, b),
            Operation::Shift(op) => self.out.b.full_shift(op, a, b),
            Operation::Compare { op, exchanged: false } => self.out.b.compare(op, a, b),
            Operation::Compare { op, exchanged: true } => self.out.b.compare(op, b, a),
        }
    }

    /// Evaluates `expr`, a value or a place, and keeps nothing of it.
    pub fn effect(&mut self, expr: ExprId) {
        let Expr { ref kind, ty, .. } = *self.expr(expr);
        let is_plain_scalar = self.types.number(ty).is_some() && !self.types.owns(ty);
        match *kind {
            _ if kind.is_place() => {
                self.address(expr);
            }
            ExprKind::Convert { operand, .. } => self.effect(operand),
            ExprKind::Sequence(first, second) => {
                [first, second].into_iter().for_each(|part| self.effect(part))
            }

            ExprKind::Assign(..) | ExprKind::Append(..) | ExprKind::Update { .. }
                if !is_plain_scalar =>
            {
                self.assign_in_memory(expr);
            }
            ExprKind::Destroy(place) => {
                let (object, ty) = (self.address(place), self.ty(place));
                self.at(expr);
                let object = self.out.checked(object);
                self.drop_now(object, ty);
                self.zero_object(object, ty);
            }
            ExprKind::Require { condition, quoted, is_contract, sides: None } => {
                self.require(expr, condition, quoted, is_contract)
            }
            ExprKind::Require { condition, quoted, sides: Some(ref sides), .. } => {
                self.require_comparison(expr, condition, quoted, sides)
            }
            ExprKind::Format(ref format) if format.sink != Sink::String => {
                self.format(expr, format);
            }
            ExprKind::Call(..) if self.types.is_void(ty) => {
                self.call(expr, None);
            }
            _ if is_plain_scalar => {
                self.scalar(expr);
            }
            _ => {
                self.temporary(expr);
            }
        }
    }

    fn require_comparison(
        &mut self,
        expr: ExprId,
        condition: ExprId,
        quoted: TextId,
        sides: &Sides,
    ) {
        let (holds, values) = match (sides.values, &self.expr(condition).kind) {
            (Some(values), _) => (self.truth(condition), values.map(|value| self.scalar(value))),
            (None, &ExprKind::Binary(op, left, right)) => {
                let number = self.types.number(self.ty(left)).expect("the checker gave scalars");
                let (a, b) = (self.scalar(left), self.scalar(right));
                self.at(condition);
                (self.operate(Operation::of(op, number), a, b), [a, b])
            }
            _ => unreachable!("flattening keeps a comparison"),
        };
        self.at(expr);
        let mut details = vec![self.address_of_thing(Thing::Text(quoted))];
        for (printer, value) in sides.printers.into_iter().zip(values) {
            details.extend([
                self.address_of_thing(Thing::Function(printer)),
                self.low_word(value, false),
            ]);
        }
        self.out.b.check(holds, RuntimeCall::FaultCompare, &details);
    }

    fn require(&mut self, expr: ExprId, condition: ExprId, quoted: TextId, is_contract: bool) {
        let holds = self.truth(condition);
        self.at(expr);
        let text = self.address_of_thing(Thing::Text(quoted));
        self.out.b.check(
            holds,
            if is_contract { RuntimeCall::FaultContract } else { RuntimeCall::FaultAssert },
            &[text],
        );
    }
}
