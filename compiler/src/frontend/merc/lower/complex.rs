//! Arithmetic on `complex`.

use super::expressions;
use super::function::Lowerer;
use super::places::Place;
use crate::frontend::merc::syntax::ast::BinaryOp as Operator;
use crate::frontend::merc::tree::{ExprId, ExprKind};
use crate::frontend::merc::types::Type;
use crate::ir::{self, Scalar, Value};
use crate::ir::{BinaryOp, Comparison, UnaryOp};

impl Lowerer<'_> {
    pub fn complex(&mut self, value: ExprId) -> (Value, Value) {
        let (op, left, right) = match self.expr(value).kind {
            ExprKind::Binary(op, left, right) => (op, left, right),
            ExprKind::Current
                if let Some(&expressions::Updated {
                    place: Place::Memory(address), ty, ..
                }) = self.updates.last() =>
            {
                return self.out.halves(address, Scalar::F64, ty);
            }
            ExprKind::Negate(operand) => {
                let (re, im) = self.complex(operand);
                return (
                    self.out.b.unary(UnaryOp::FloatNegate, re),
                    self.out.b.unary(UnaryOp::FloatNegate, im),
                );
            }
            _ => {
                let address = self.borrow(value);
                return self.out.halves(address, Scalar::F64, Type::VOID);
            }
        };
        let ((a, b), (c, d)) = (self.complex(left), self.complex(right));
        let (add, subtract, multiply, divide) = (
            BinaryOp::FloatAdd,
            BinaryOp::FloatSubtract,
            BinaryOp::FloatMultiply,
            BinaryOp::FloatDivide,
        );
        let ir = &mut self.out.b;
        match op {
            Operator::Add => (ir.binary(add, a, c), ir.binary(add, b, d)),
            Operator::Subtract => (ir.binary(subtract, a, c), ir.binary(subtract, b, d)),
            Operator::Multiply => {
                let [ac, bd, ad, bc] =
                    [(a, c), (b, d), (a, d), (b, c)].map(|(x, y)| ir.binary(multiply, x, y));
                (ir.binary(subtract, ac, bd), ir.binary(add, ad, bc))
            }
            // Smith's method, which scales by the larger half of the divisor so that no square overflows.
            _ => {
                let [size_c, size_d] = [c, d].map(|half| {
                    let bits = ir.convert(ir::Conversion::Reinterpret, half, Scalar::I64);
                    ir.binary_with(BinaryOp::And, bits, i64::MAX as u128)
                });
                let is_d_larger = ir.compare(Comparison::UnsignedLess, size_c, size_d);
                let [large, small, p, q] =
                    [(d, c), (c, d), (b, a), (a, b)].map(|(x, y)| ir.select(is_d_larger, x, y));
                let ratio = ir.binary(divide, small, large);
                let [small_part, p_part, q_part] =
                    [small, p, q].map(|half| ir.binary(multiply, half, ratio));
                let (scale, re) = (ir.binary(add, large, small_part), ir.binary(add, p, q_part));
                let (forward, backward) =
                    (ir.binary(subtract, q, p_part), ir.binary(subtract, p_part, q));
                let im = ir.select(is_d_larger, backward, forward);
                (ir.binary(divide, re, scale), ir.binary(divide, im, scale))
            }
        }
    }

    pub fn compare_complex(&mut self, op: Operator, left: ExprId, right: ExprId) -> Value {
        let ((a, b), (c, d)) = (self.complex(left), self.complex(right));
        let (each, both) = if op == Operator::Equal {
            (Comparison::FloatEqual, BinaryOp::And)
        } else {
            (Comparison::FloatNotEqual, BinaryOp::Or)
        };
        let (re, im) = (self.out.b.compare(each, a, c), self.out.b.compare(each, b, d));
        self.out.b.binary(both, re, im)
    }
}
