//! Which IR operation each binary operator is. Folding in the checker and the lowering both ask here.

use super::syntax::ast::BinaryOp;
use crate::ir::{self, Comparison, Scalar, arith};

#[derive(Clone, Copy)]
pub enum Operation {
    Plain(ir::BinaryOp),
    /// On integers, where a divisor of zero is a fault.
    Divide(ir::BinaryOp),
    Shift(ir::BinaryOp),
    Compare {
        op: Comparison,
        exchanged: bool,
    },
}

impl Operation {
    /// `operator`, which is not `&&` or `||`, on a left operand of the type `on`.
    pub fn of(operator: BinaryOp, on: arith::Number) -> Operation {
        use ir::BinaryOp as Ir;
        let is_float = on.ty.is_float();
        let class = if is_float { 0 } else { 2 - on.signed as usize };
        let plain = |float, integer| Operation::Plain(if is_float { float } else { integer });
        let dividing = |ops: [Ir; 3]| {
            if is_float { Operation::Plain(ops[0]) } else { Operation::Divide(ops[class]) }
        };
        let exchanged = matches!(operator, BinaryOp::Greater | BinaryOp::GreaterEqual);
        let compare = |ops: [Comparison; 3]| Operation::Compare { op: ops[class], exchanged };
        match operator {
            BinaryOp::Add => plain(Ir::FloatAdd, Ir::Add),
            BinaryOp::Subtract => plain(Ir::FloatSubtract, Ir::Subtract),
            BinaryOp::Multiply => plain(Ir::FloatMultiply, Ir::Multiply),
            BinaryOp::Divide => dividing([Ir::FloatDivide, Ir::SignedDivide, Ir::UnsignedDivide]),
            BinaryOp::Remainder => {
                dividing([Ir::FloatRemainder, Ir::SignedRemainder, Ir::UnsignedRemainder])
            }
            BinaryOp::BitAnd => Operation::Plain(Ir::And),
            BinaryOp::BitOr => Operation::Plain(Ir::Or),
            BinaryOp::BitXor => Operation::Plain(Ir::Xor),
            BinaryOp::ShiftLeft => Operation::Shift(Ir::ShiftLeft),
            BinaryOp::ShiftRight if on.signed => Operation::Shift(Ir::SignedShiftRight),
            BinaryOp::ShiftRight | BinaryOp::ShiftRightZero => {
                Operation::Shift(Ir::UnsignedShiftRight)
            }
            BinaryOp::Less | BinaryOp::Greater => {
                compare([Comparison::FloatLess, Comparison::SignedLess, Comparison::UnsignedLess])
            }
            BinaryOp::LessEqual | BinaryOp::GreaterEqual => compare([
                Comparison::FloatLessEqual,
                Comparison::SignedLessEqual,
                Comparison::UnsignedLessEqual,
            ]),
            BinaryOp::Equal => {
                compare([Comparison::FloatEqual, Comparison::Equal, Comparison::Equal])
            }
            BinaryOp::NotEqual => {
                compare([Comparison::FloatNotEqual, Comparison::NotEqual, Comparison::NotEqual])
            }
            BinaryOp::And | BinaryOp::Or => unreachable!("these are control flow"),
        }
    }

    /// `None` where the result must be left to run time.
    pub fn fold(self, ty: Scalar, a: u128, b: u128) -> Option<u128> {
        match self {
            Operation::Plain(op) | Operation::Divide(op) => arith::binary(op, ty, a, b),
            Operation::Shift(op) => arith::full_shift(op, ty, a, b),
            Operation::Compare { op, exchanged: false } => {
                Some(arith::compare(op, ty, a, b) as u128)
            }
            Operation::Compare { op, exchanged: true } => {
                Some(arith::compare(op, ty, b, a) as u128)
            }
        }
    }
}
