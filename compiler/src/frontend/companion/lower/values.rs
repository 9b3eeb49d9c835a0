//! The value of each kind of expression.

use super::super::tree::{Expr, Kind};
use super::super::types::{Shape, Type};
use super::{Lowerer, is_in_memory};
use crate::ir::arith::Number;
use crate::ir::{BinaryOp, Conversion, Exit, Op, Scalar, Value};

impl Lowerer<'_, '_> {
    pub(super) fn value(&mut self, expr: &Expr) -> Value {
        // What has no instruction of its own must not move the line that a debugger shows.
        if self.types.layout(expr.ty).size > 0 || !matches!(expr.kind, Kind::Zero | Kind::Block(_))
        {
            self.builder.location.position = expr.position;
        }
        let value = self.evaluate(expr);
        if expr.ty == Type::NEVER {
            self.builder.exit(Exit::Unreachable);
        }
        value
    }

    /// The values of `expr`'s operands, with the builder back at `expr`.
    pub(super) fn operands<const N: usize>(&mut self, expr: &Expr) -> [Value; N] {
        let values = std::array::from_fn(|index| self.value(&expr.kind.operands()[index]));
        self.builder.location.position = expr.position;
        values
    }

    fn evaluate(&mut self, expr: &Expr) -> Value {
        let ty = expr.ty;
        let scalar = self.types.scalar(ty).unwrap_or(Scalar::ADDRESS);
        match &expr.kind {
            &Kind::Constant(bits) => self.builder.constant(scalar, bits.into()),
            Kind::Zero if !is_in_memory(self.types, ty) => self.nothing(ty),
            Kind::Zero | Kind::Aggregate(_) | Kind::Join(_) => {
                let whole = self.temporary(ty);
                self.build(expr, whole);
                whole
            }
            Kind::Bytes(bytes) | Kind::Text(bytes) => self.text(bytes),
            &Kind::Function(id) => self.function_address(id),
            &Kind::FunctionBlock(id) => {
                let block = self.statics.function_block(id);
                self.constant_block(block)
            }
            Kind::Local(_)
            | Kind::Global(_)
            | Kind::Member(..)
            | Kind::Element(_)
            | Kind::Pointee(_) => self.read_place(expr),
            Kind::AddressOf(place) => self.place(place).address,
            &Kind::BlockOf(local) => self.block_of(local),
            Kind::Boxed(inner) => {
                let [value] = self.operands(expr);
                let block = self.boxed(value, inner.ty);
                self.adopt(block, ty)
            }
            Kind::Allocate(_) => {
                let [length] = self.operands(expr);
                let &Shape::Slice(item) = self.types.shape(ty) else {
                    unreachable!("only slices are allocated")
                };
                let block = self.allocate(item, length);
                self.adopt(block, ty)
            }
            &Kind::Unary(op, _) => {
                let [a] = self.operands(expr);
                self.builder.unary(op, a)
            }
            &Kind::Binary(op, _) => {
                use BinaryOp::*;
                let [a, b] = self.operands(expr);
                match op {
                    SignedDivide | UnsignedDivide | SignedRemainder | UnsignedRemainder => {
                        self.builder.divide(op, a, b)
                    }
                    ShiftLeft | SignedShiftRight | UnsignedShiftRight => {
                        self.builder.full_shift(op, a, b)
                    }
                    _ => self.builder.binary(op, a, b),
                }
            }
            Kind::Compare(relation, sides) => {
                let [a, b] = self.operands(expr);
                match relation.comparison(self.types.shape(sides[0].ty)) {
                    (comparison, false) => self.builder.compare(comparison, a, b),
                    (comparison, true) => self.builder.compare(comparison, b, a),
                }
            }
            Kind::Convert(inner) => {
                let [value] = self.operands(expr);
                let to = Number { ty: scalar, signed: self.types.is_signed(ty) };
                self.builder.cast(value, self.types.is_signed(inner.ty), to)
            }
            Kind::Reinterpret(_) => {
                let [value] = self.operands(expr);
                self.builder.convert(Conversion::Reinterpret, value, scalar)
            }
            Kind::Assign(sides) => self.assign(expr, sides),
            Kind::Call(all) => self.call(expr, &all[0], &all[1..]),
            Kind::Runtime(call, arguments) => self.runtime(expr, *call, arguments),
            Kind::Sequence(steps) => steps
                .iter()
                .fold(None, |_, step| Some(self.value(step)))
                .unwrap_or_else(|| self.nothing(ty)),
            Kind::If(parts) => self.choose(parts, ty),
            _ => {
                self.perform(expr);
                self.nothing(ty)
            }
        }
    }

    /// The kinds that give no value.
    fn perform(&mut self, expr: &Expr) {
        match &expr.kind {
            Kind::Block(statements) => self.block(statements),
            Kind::Declare(local, value) => {
                self.declare_as(*local, value, expr.position, self.scopes.len() - 1)
            }
            Kind::Return(result) => self.leave(result, expr.position),
            &Kind::Label(label) => {
                let block = self.label(label);
                self.builder.enter(block);
            }
            &Kind::Jump(label) => {
                let block = self.label(label);
                self.builder.jump(block, &[]);
            }
            _ => unreachable!("`BindBlock` is only ever a statement"),
        }
    }

    /// Puts `expr`'s bits at `to`, which it must not read. A large value thus needs no temporary.
    pub(super) fn build(&mut self, expr: &Expr, to: Value) {
        let (shape, layout) = (self.types.shape(expr.ty), self.types.layout(expr.ty));
        let zero = Op::Zero { to, size: layout.size };
        match (&expr.kind, shape) {
            (Kind::Zero, _) if is_in_memory(self.types, expr.ty) => {
                _ = self.builder.emit(zero, None)
            }
            (Kind::Aggregate(parts), _) => {
                if parts.len()
                    < if let &Shape::Array(_, length) = shape {
                        length as usize
                    } else {
                        layout.members.len()
                    }
                {
                    self.builder.emit(zero, None);
                }
                for (index, part) in parts {
                    let address = self.offset(to, self.types.member(expr.ty, *index).0);
                    self.build(part, address);
                }
            }
            (Kind::Join(halves), Shape::Array(..)) => {
                self.build(&halves[0], to);
                let rest = self.offset(to, self.types.layout(halves[0].ty).size);
                self.build(&halves[1], rest);
            }
            // The members of tuples may need other padding.
            (Kind::Join(halves), _) => {
                let mut targets = layout.members.iter();
                for half in halves.iter() {
                    let whole = self.value(half);
                    for (&(source, ty), &(target, _)) in
                        self.types.layout(half.ty).members.iter().zip(&mut targets)
                    {
                        let (from, to) = (self.offset(whole, source), self.offset(to, target));
                        self.builder
                            .emit(Op::Copy { to, from, size: self.types.layout(ty).size }, None);
                    }
                }
            }
            _ => {
                let value = self.value(expr);
                self.write(to, value, expr.ty);
            }
        }
    }
}
