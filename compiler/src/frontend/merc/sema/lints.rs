//! The `narrowing` and `sign-compare` warnings, and the value ranges that keep them quiet.

use super::calls::counted;
use super::*;
use crate::ir::arith::{self, Number};
use ast::BinaryOp;

/// The least and the greatest that a value can be.
type Range = (i128, i128);

/// Operands deeper than this count as any value of their type, which keeps long chains linear.
const DEPTH: u32 = 12;

fn range_of_bits(bits: u32, signed: bool) -> Range {
    match (signed, bits) {
        (true, _) => (i128::MIN >> (128 - bits), i128::MAX >> (128 - bits)),
        (false, 128) => (0, i128::MAX),
        (false, _) => (0, i128::MAX >> (127 - bits)),
    }
}

fn contains(outer: Range, inner: Range) -> bool {
    outer.0 <= inner.0 && inner.1 <= outer.1
}

fn binary_range(op: BinaryOp, (a, b): Range, (c, d): Range) -> Option<Range> {
    let ones = |most: i128| i128::MAX >> (most.leading_zeros().max(1) - 1);
    let count = |count: i128| count.min(127) as u32;
    Some(match op {
        BinaryOp::Add => (a.checked_add(c)?, b.checked_add(d)?),
        BinaryOp::Subtract => (a.checked_sub(d)?, b.checked_sub(c)?),
        BinaryOp::Multiply if a >= 0 && c >= 0 => (a.checked_mul(c)?, b.checked_mul(d)?),
        BinaryOp::Divide if c > 0 => ((a / c).min(0), (b / c).max(0)),
        BinaryOp::Divide if c == 0 => (a.min(0), b.max(0)),
        BinaryOp::Remainder if c >= 0 => (a.max(1 - d).min(0), b.min(d - 1).max(0)),
        BinaryOp::BitAnd if a >= 0 && c >= 0 => (0, b.min(d)),
        BinaryOp::BitAnd if a >= 0 || c >= 0 => (0, if a >= 0 { b } else { d }),
        BinaryOp::BitOr | BinaryOp::BitXor if a >= 0 && c >= 0 => (0, ones(b.max(d))),
        BinaryOp::ShiftLeft if a >= 0 && c >= 0 && d < 126 => (0, b.checked_mul(1 << d)?),
        BinaryOp::ShiftRight => ((a >> count(c.max(0))).min(0), (b >> count(c.max(0))).max(0)),
        BinaryOp::ShiftRightZero if a >= 0 => (0, b >> count(c.max(0))),
        _ => return None,
    })
}

impl Checker<'_> {
    fn type_range(&self, ty: Type) -> Range {
        match self.types().number(ty) {
            _ if ty.bare() == Type::BOOL => (0, 1),
            Some(number) => range_of_bits(number.ty.bits(), number.signed),
            None => (i128::MIN, i128::MAX),
        }
    }

    pub(super) fn fits(&self, number: i128, ty: Type) -> bool {
        contains(self.type_range(ty), (number, number))
    }

    /// Of an integer value.
    fn range(&self, value: ExprId, depth: u32) -> Range {
        let Expr { ref kind, ty, .. } = self.program.exprs[value];
        let whole = self.type_range(ty);
        let inner = |operand| self.range(operand, depth - 1);
        let range = match (kind, self.types().kind(ty)) {
            (&ExprKind::Constant(bits), _) => {
                Some((self.as_integer(bits.get(), ty), self.as_integer(bits.get(), ty)))
            }
            (_, Kind::Enum(id)) => self.types().enums[id]
                .values
                .iter()
                .map(|it| (it.1, it.1))
                .reduce(|a, b| (a.0.min(b.0), a.1.max(b.1))),
            _ if depth == 0 => None,
            (ExprKind::Not(_), _) => Some((0, 1)),
            (ExprKind::Binary(op, ..), _)
                if op.is_comparison() || matches!(op, BinaryOp::And | BinaryOp::Or) =>
            {
                Some((0, 1))
            }
            (&ExprKind::Binary(BinaryOp::ShiftRightZero, _, count), _)
                if inner(count).0 > 0 && self.types().is_signed(ty) =>
            {
                binary_range(BinaryOp::ShiftRight, (0, whole.1), (inner(count).0 - 1, i128::MAX))
            }
            (&ExprKind::Binary(op, a, b), _) => binary_range(op, inner(a), inner(b)),
            (&ExprKind::Convert { operand, .. }, _)
                if self.types().is_integer(self.ty(operand)) =>
            {
                Some(inner(operand))
            }
            (&ExprKind::Sequence(_, last), _) => Some(inner(last)),
            (&ExprKind::Negate(operand), _) => {
                binary_range(BinaryOp::Subtract, (0, 0), inner(operand))
            }
            (&ExprKind::Conditional { yes, no, .. }, _) => {
                let (a, b) = (inner(yes), inner(no));
                Some((a.0.min(b.0), a.1.max(b.1)))
            }
            _ => self
                .bit_width_of(value)
                .map(|width| range_of_bits(width, self.types().is_signed(ty))),
        };
        range.filter(|&range| contains(whole, range)).unwrap_or(whole)
    }

    /// Whether some operand of `value`, as it was written, is wider than `to` and may not fit.
    fn has_wider_operand(&self, value: ExprId, to: Type, depth: u32) -> bool {
        let (types, Expr { kind, ty, .. }) = (self.types(), &self.program.exprs[value]);
        let Some((from, target)) = types.number(*ty).zip(types.number(to)) else { return false };
        let wider = |operand| self.has_wider_operand(operand, to, depth - 1);
        let fits = match (from.ty.is_float(), target.ty.is_float()) {
            (false, true) => true,
            (true, false) => self.program.constant(value).is_some_and(|bits| {
                let number = arith::float(from.ty, bits);
                number.fract() == 0.0 && self.fits(number as i128, to)
            }),
            _ if from.ty.bits() <= target.ty.bits() => true,
            (true, true) => self.program.constant(value).is_some(),
            (false, false) => contains(self.type_range(to), self.range(value, DEPTH)),
        };
        match *kind {
            _ if fits => false,
            _ if depth == 0 || from.ty.is_float() != target.ty.is_float() => true,
            // A mask such as `~0x80` only needs to fit as bits.
            ExprKind::Constant(bits) if depth < DEPTH => {
                !matches!(self.as_integer(bits.get(), *ty) >> target.ty.bits(), -1 | 0)
            }
            ExprKind::Convert { operand, is_cast: false }
            | ExprKind::Negate(operand)
            | ExprKind::Complement(operand)
            | ExprKind::Sequence(_, operand) => wider(operand),
            ExprKind::Binary(
                BinaryOp::ShiftLeft | BinaryOp::ShiftRight | BinaryOp::ShiftRightZero,
                shifted,
                _,
            ) => wider(shifted),
            ExprKind::Binary(_, a, b) | ExprKind::Conditional { yes: a, no: b, .. } => {
                wider(a) || wider(b)
            }
            _ => true,
        }
    }

    pub(super) fn check_narrowing(&mut self, value: ExprId, to: Type) {
        if self.has_wider_operand(value, to, DEPTH) {
            let message = format!(
                "converting {} to {} may lose part of the value",
                self.show(self.ty(value)),
                self.show(to)
            );
            let warning = Diagnostic::warning(Lint::Narrowing, self.span(value), message);
            self.report(
                warning.help(format!("if that is meant, cast it: `({})`", self.types().spell(to))),
            );
        }
    }

    /// For a value that goes into a bit-field. A constant only needs to fit as bits, as `~0` and `-1` do.
    pub(super) fn check_bit_field_value(&mut self, value: ExprId, width: u32) {
        let ty = self.ty(value);
        let Some((bits, Number { ty: scalar, .. })) =
            self.program.constant(value).zip(self.types().number(ty))
        else {
            return;
        };
        let number = self.as_integer(bits, ty);
        let as_bits = if scalar.bits() >= 32 { arith::signed(scalar, bits) } else { number };
        if !matches!(as_bits >> (width - 1), -1..=1) {
            let message = format!(
                "{number} does not fit in a bit-field of {}",
                counted(width as usize, "bit")
            );
            let warning = Diagnostic::warning(Lint::Narrowing, self.span(value), message);
            let mask = u128::MAX >> (128 - width);
            self.report(warning.help(format!("if that is meant, mask it: `& {mask:#x}`")));
        }
    }

    /// For a comparison that is made in the type `common`.
    pub(super) fn check_sign_comparison(
        &mut self,
        left: ExprId,
        right: ExprId,
        common: Type,
        span: Span,
    ) {
        if !self.types().is_signed(common)
            && [left, right].iter().any(|&side| self.range(side, DEPTH).0 < 0)
        {
            let message = format!(
                "this compares signed with unsigned, {} with {}, so a negative value counts as a large one",
                self.show(self.ty(left)),
                self.show(self.ty(right))
            );
            self.report(
                Diagnostic::warning(Lint::SignCompare, span, message)
                    .help("give both sides one type, or cast one"),
            );
        }
    }
}
