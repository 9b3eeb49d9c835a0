//! Checks TPL's operators, and works out integer constants.

use super::super::ast::{self, Operator};
use super::Checker;
use super::types::is_number;
use crate::diagnostics::{Code, Span};
use crate::frontend::companion::report::{Outcome, fail};
use crate::frontend::companion::tree::{Arithmetic, At, Expr, Kind, Relation};
use crate::frontend::companion::types::{Shape, Type};
use crate::ir::{BinaryOp, Scalar, UnaryOp, arith};

/// The value of an `int` or a condition, if it is plain while compiling.
pub fn constant(expr: &Expr) -> Option<i64> {
    if expr.ty != Type::INT && expr.ty != Type::BOOL {
        return None;
    }
    let bits = |operand| constant(operand).map(|value| u128::from(value as u64));
    let result = match &expr.kind {
        &Kind::Constant(bits) => bits.into(),
        Kind::Convert(inner) => bits(inner)?,
        Kind::Unary(op, inner) => arith::unary(*op, Scalar::I64, bits(inner)?)?,
        Kind::Binary(op, sides) => {
            let (left, right) = (bits(&sides[0])?, bits(&sides[1])?);

            arith::binary(*op, Scalar::I64, left, right).filter(|_| !op.is_shift() || right < 64)?
        }
        Kind::Compare(relation, sides) => {
            let (left, right) = (bits(&sides[0])?, bits(&sides[1])?);
            match relation.comparison(&Shape::Integer { scalar: Scalar::I64, signed: true }) {
                (comparison, false) => arith::compare(comparison, Scalar::I64, left, right).into(),
                (comparison, true) => arith::compare(comparison, Scalar::I64, right, left).into(),
            }
        }
        _ => return None,
    };
    Some(result as i64)
}

impl Checker<'_> {
    /// Whether the `int` is not 0.
    pub(super) fn condition(&mut self, expr: &ast::Expr) -> Outcome<Expr> {
        let (at, value) = (At(expr.span.start), self.expect(expr, Type::INT)?);
        Ok(match value.kind {
            Kind::Convert(truth) if truth.ty == Type::BOOL => *truth,
            _ => at.compare(Relation::NotEqual, value, at.int(0)),
        })
    }

    pub(super) fn prefix(&mut self, mark: &str, operand: &ast::Expr, span: Span) -> Outcome<Expr> {
        let at = At(span.start);
        if mark == "!" {
            return Ok(at.convert(at.not(self.condition(operand)?), Type::INT));
        }
        let value = self.expression(operand)?;
        let (ty, op) = match (mark, value.ty) {
            ("+", ty) if is_number(ty) => return Ok(value),
            ("-", Type::FLOAT) => (value.ty, UnaryOp::FloatNegate),
            ("-", Type::INT | Type::BYTE) => (value.ty, UnaryOp::Negate),
            ("~", Type::INT | Type::BYTE) => (value.ty, UnaryOp::Not),
            _ => {
                let found = self.spell(value.ty);
                fail!(
                    self.reporter,
                    Code::InvalidOperand,
                    span,
                    "`{mark}` is not defined on type `{found}`"
                );
            }
        };
        Ok(at.expr(Kind::Unary(op, value.into()), ty))
    }

    pub(super) fn infix(
        &mut self,
        operator: Operator,
        [left, right]: &[ast::Expr; 2],
    ) -> Outcome<Expr> {
        let at = At(operator.span.start);
        if let "&&" | "||" = operator.mark {
            let (left, right) = (self.condition(left), self.condition(right));
            let truth =
                if operator.mark == "&&" { at.and(left?, right?) } else { at.or(left?, right?) };
            return Ok(at.convert(truth, Type::INT));
        }
        let (left, right) = (self.expression(left), self.expression(right));
        self.operation(operator, left?, right?)
    }

    pub(super) fn operation(
        &mut self,
        Operator { mark, span }: Operator,
        left: Expr,
        right: Expr,
    ) -> Outcome<Expr> {
        let (at, left_type, right_type) = (At(span.start), left.ty, right.ty);
        let result = if is_number(left_type) && is_number(right_type) {
            self.on_numbers(mark, left, right, at)
        } else {
            self.on_addresses(mark, left, right, at)
        };
        let Some(result) = result else {
            let (left, right) = (self.spell(left_type), self.spell(right_type));
            fail!(
                self.reporter,
                Code::InvalidOperand,
                span,
                "`{mark}` is not defined on types `{left}` and `{right}`"
            );
        };
        Ok(result)
    }

    /// The left operand's type wins. A `char` is widened for the operation itself.
    fn on_numbers(&self, mark: &str, left: Expr, right: Expr, at: At) -> Option<Expr> {
        let (ty, is_whole) = (left.ty, left.ty != Type::FLOAT && right.ty != Type::FLOAT);
        let common = if ty == Type::FLOAT { ty } else { Type::INT };
        let (left, right) = (at.convert(left, common), at.convert(right, common));
        if let Some(relation) = Relation::of_mark(mark) {
            return Some(at.convert(at.compare(relation, left, right), Type::INT));
        }
        let op = match mark {
            "&" if is_whole => BinaryOp::And,
            "|" if is_whole => BinaryOp::Or,
            "^" if is_whole => BinaryOp::Xor,
            "<<" if is_whole => BinaryOp::ShiftLeft,
            ">>" if is_whole => BinaryOp::SignedShiftRight,
            ">>>" if is_whole => BinaryOp::UnsignedShiftRight,
            _ => Arithmetic::of_mark(mark)?.operation(&self.shape(common))?,
        };
        Some(at.convert(at.binary(op, left, right), ty))
    }

    /// Addresses count in bytes.
    fn on_addresses(&mut self, mark: &str, left: Expr, right: Expr, at: At) -> Option<Expr> {
        let (left, right) = (self.decay(left), self.decay(right));
        let are_alike = self.fits_address(&right, left.ty) || self.fits_address(&left, right.ty);
        let ty = match (mark, self.shape(left.ty), right.ty) {
            ("+" | "-", Shape::Pointer(_), Type::INT | Type::BYTE) => left.ty,
            // As with numbers, the left operand's type wins.
            ("+" | "-", ..)
                if left.ty == Type::INT && matches!(self.shape(right.ty), Shape::Pointer(_)) =>
            {
                Type::INT
            }
            ("-", Shape::Pointer(_), _) if are_alike => Type::INT,
            _ if are_alike => {
                let left = at.convert(left, right.ty);
                return Some(
                    at.convert(at.compare(Relation::of_mark(mark)?, left, right), Type::INT),
                );
            }
            _ => return None,
        };
        let op = if mark == "+" { BinaryOp::Add } else { BinaryOp::Subtract };
        Some(
            at.convert(
                at.binary(op, at.convert(left, Type::INT), at.convert(right, Type::INT)),
                ty,
            ),
        )
    }
}
