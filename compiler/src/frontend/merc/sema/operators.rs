//! Unary and binary operators, and conditions.

use super::expressions::is_number_literal;
use super::*;
use crate::frontend::merc::operation::Operation;
use crate::ir::{self, arith};
use ast::{BinaryOp, UnaryOp};

impl<'a> Checker<'a> {
    pub(super) fn wrong_operand(
        &mut self,
        operator: &str,
        wanted: &str,
        operand: ExprId,
    ) -> ExprId {
        let ty = self.ty(operand).bare();
        match ty.is_error() {
            true => self.broken(),
            false => self.fail(
                Code::InvalidOperand,
                self.span(operand),
                format!("`{operator}` needs {wanted}, but this is {}", self.show(ty)),
            ),
        }
    }

    pub(super) fn integer_operand(&mut self, written: &'a ast::Expr<'a>, what: &str) -> ExprId {
        let value = self.rvalue(written);
        match self.ty(value) {
            ty if self.types().is_integer(ty) || ty.is_error() => value,
            ty => self.fail(
                Code::TypeMismatch,
                written.span,
                format!("{what} must be an integer, but this is {}", self.show(ty)),
            ),
        }
    }

    pub(super) fn condition(&mut self, written: &'a ast::Expr<'a>) -> ExprId {
        let expr = self.expr(written);
        self.truth(expr)
    }

    /// `expr` as an integer or a pointer, which holds unless it is zero.
    pub(super) fn truth(&mut self, expr: ExprId) -> ExprId {
        let value = self.value(expr);
        let (ty, span) = (self.ty(value), self.span(value));
        if self.types().is_address(ty) {
            self.strictly(span, "a pointer as a condition", "write `p != null`, or `null?(p)`");
        } else if !self.types().is_integer(ty) && !ty.is_error() {
            let error = Diagnostic::error(
                Code::TypeMismatch,
                span,
                format!(
                    "a condition must be an integer or a pointer, but this is {}",
                    self.show(ty)
                ),
            );
            return self.refuse(error.help("compare it with something"));
        }
        value
    }

    pub(super) fn not(&mut self, operand: ExprId, ty: Type, span: Span) -> ExprId {
        match self.program.constant(operand) {
            Some(bits) => self.constant(ty, (bits == 0) as u128, span),
            None => self.node(ExprKind::Not(operand), ty, span),
        }
    }

    pub(super) fn unary(&mut self, op: UnaryOp, written: &'a ast::Expr<'a>, span: Span) -> ExprId {
        let operand = match op {
            UnaryOp::AddressOf => return self.address_of(written, span),
            UnaryOp::Not => self.condition(written),
            _ => self.rvalue(written),
        };
        let (types, ty) = (self.types(), self.ty(operand));
        let (is_integer, is_number) =
            (types.is_integer(ty), types.is_real(ty) || ty == Type::COMPLEX);
        match op {
            UnaryOp::AddressOf | UnaryOp::Dereference => return self.dereference(operand, span),
            UnaryOp::Not => return self.not(operand, Type::INT, span),
            UnaryOp::IsNull if is_integer || types.is_address(ty) => {
                return self.not(operand, Type::UBYTE, span);
            }
            UnaryOp::IsNull => {
                return self.wrong_operand("null?", "an integer or a pointer", operand);
            }
            UnaryOp::Complement if !is_integer => {
                return self.wrong_operand("~", "an integer", operand);
            }
            UnaryOp::Plus if !is_number => return self.wrong_operand("+", "a number", operand),
            UnaryOp::Negate if !is_number => return self.wrong_operand("-", "a number", operand),
            UnaryOp::Negate if !is_integer && !is_number_literal(written) => {
                self.strictly(span, "unary `-` on a floating-point value", "subtract it from 0");
            }
            _ => {}
        }
        let operand = self.promote(operand);
        let ty = self.ty(operand);
        let (kind, folding) = match op {
            UnaryOp::Plus => return operand,
            UnaryOp::Complement => (ExprKind::Complement(operand), ir::UnaryOp::Not),
            _ => (
                ExprKind::Negate(operand),
                if is_integer { ir::UnaryOp::Negate } else { ir::UnaryOp::FloatNegate },
            ),
        };
        match self.program.constant(operand).zip(self.types().number(ty)) {
            Some((bits, number)) => self.constant(ty, arith::unary(folding, number.ty, bits), span),
            None => self.node(kind, ty, span),
        }
    }

    pub(super) fn logical(
        &mut self,
        op: BinaryOp,
        left: ExprId,
        right: ExprId,
        span: Span,
    ) -> ExprId {
        let decisive = op == BinaryOp::Or;
        match [left, right].map(|side| self.program.constant(side).map(|bits| bits != 0)) {
            [Some(first), _] if first == decisive && !self.ty(right).is_error() => {
                self.constant(Type::INT, first as u128, span)
            }
            [Some(_), Some(second)] => self.constant(Type::INT, second as u128, span),
            _ => self.node(ExprKind::Binary(op, left, right), Type::INT, span),
        }
    }

    /// Applies `op` to scalars that need no more conversion.
    fn operation(&mut self, op: BinaryOp, left: ExprId, right: ExprId, span: Span) -> ExprId {
        let ty = if op.is_comparison() { Type::INT } else { self.ty(left) };
        let folded = (|| {
            let (a, b, number) = (
                self.program.constant(left)?,
                self.program.constant(right)?,
                self.types().number(self.ty(left))?,
            );
            Operation::of(op, number).fold(number.ty, a, b)
        })();
        match folded {
            Some(bits) => self.constant(ty, bits, span),
            None => self.node(ExprKind::Binary(op, left, right), ty, span),
        }
    }

    /// Any operator but `&&` and `||`.
    pub(super) fn binary(
        &mut self,
        op: BinaryOp,
        left: ExprId,
        right: ExprId,
        span: Span,
    ) -> ExprId {
        let kinds = [left, right].map(|side| self.kind_of(side));
        let has = |test: fn(&Kind) -> bool| kinds.iter().any(test);
        let result = match op {
            _ if has(|kind| *kind == Kind::Error) => return self.broken(),
            BinaryOp::Equal | BinaryOp::NotEqual if matches!(kinds[0], Kind::Record(_)) => {
                self.record_equality(op, left, right, span)
            }
            _ if has(|kind| matches!(kind, Kind::String { .. }))
                || (op == BinaryOp::Add && self.adds_literals(left, right)) =>
            {
                self.text_operator(op, left, right, span)
            }
            BinaryOp::Add if self.is_literal_text(left) && self.ty(right).is_textual() => {
                let error = Diagnostic::error(
                    Code::InvalidOperand,
                    span,
                    "adding a `char` to a literal would move a pointer, as in C",
                );
                return self.refuse(error.help(
                    "to append it, write `(string)` before the literal; to move, cast the `char` to `int`",
                ));
            }
            _ if has(|kind| *kind == Kind::Complex) => self.complex_operator(op, left, right, span),
            _ => {
                let (left, right) = (self.value(left), self.value(right));
                match [left, right].map(|side| self.types().is_real(self.ty(side))) {
                    _ if self.ty(left).is_error() || self.ty(right).is_error() => {
                        return self.broken();
                    }
                    [true, true] => self.arithmetic(op, left, right, span),
                    _ => self.pointer_operator(op, left, right, span),
                }
            }
        };
        result.unwrap_or_else(|| {
            let [a, b] = [left, right].map(|side| self.ty(side).bare());
            let error = Diagnostic::error(
                Code::InvalidOperand,
                span,
                format!("`{}` cannot be applied to {} and {}", op.spelling(), self.show(a), self.show(b)),
            );
            let appends_number = op == BinaryOp::Add
                && has(|kind| matches!(kind, Kind::String { .. }))
                && (self.types().is_real(a) || self.types().is_real(b));
            self.refuse(if appends_number {
                error
                    .help("cast a character's code to `char`; for a number's digits, use `format(\"{}\", n)`")
            } else {
                error
            })
        })
    }

    pub(super) fn check_same_enum(&mut self, a: Type, b: Type, span: Span) {
        if let (Kind::Enum(x), Kind::Enum(y)) = (self.types().kind(a), self.types().kind(b))
            && x != y
        {
            let error = Diagnostic::error(
                Code::TypeMismatch,
                span,
                format!(
                    "{} and {} are different enums, and do not compare",
                    self.show(a),
                    self.show(b)
                ),
            );
            self.report(error.help("cast one to an integer"));
        }
    }

    fn arithmetic(
        &mut self,
        op: BinaryOp,
        mut left: ExprId,
        right: ExprId,
        span: Span,
    ) -> Option<ExprId> {
        use BinaryOp::*;
        let are_integers =
            self.types().is_integer(self.ty(left)) && self.types().is_integer(self.ty(right));
        if matches!(op, ShiftLeft | ShiftRight | ShiftRightZero | BitAnd | BitOr | BitXor)
            && !are_integers
        {
            return None;
        }
        if matches!(op, ShiftLeft | ShiftRight | ShiftRightZero) {
            let size = self.types().size(self.ty(left));
            if op == ShiftRightZero && size < 4 {
                left = self.coerce(left, Type::integer(size, false));
            }
            let left = self.promote(left);
            return Some(self.operation(op, left, right, span));
        }
        let (a, b) = self.usual_conversions(left, right);
        if op.is_comparison() {
            self.check_same_enum(self.ty(left), self.ty(right), span);
            self.check_sign_comparison(left, right, self.ty(a), span);
        }
        Some(self.operation(op, a, b, span))
    }

    fn pointer_operator(
        &mut self,
        op: BinaryOp,
        left: ExprId,
        right: ExprId,
        span: Span,
    ) -> Option<ExprId> {
        let (a, b) = (self.ty(left), self.ty(right));
        let pointees = (self.types().pointee(a), self.types().pointee(b));
        if op.is_comparison() {
            if self.common_pointer(left, right).is_none() {
                pointees.0.and(pointees.1)?;
                let warning = Diagnostic::warning(
                    Lint::PointerTypes,
                    span,
                    format!("this compares {} with {}", self.show(a), self.show(b)),
                );
                self.report(warning.help("cast both to `void *` if that is meant"));
            }
            let ty = if self.types().is_address(a) { a } else { b };
            let (left, right) = (self.coerce(left, ty), self.coerce(right, ty));
            return Some(self.operation(op, left, right, span));
        }
        let (pointer, count) = match (op, pointees) {
            (BinaryOp::Subtract, (Some(x), Some(y))) if self.types().alike(x, y) => {
                return Some(if self.has_stride(x, span) {
                    self.node(ExprKind::Difference(left, right), Type::LONG, span)
                } else {
                    self.broken()
                });
            }
            (BinaryOp::Add | BinaryOp::Subtract, (Some(_), None)) => (left, right),
            (BinaryOp::Add, (None, Some(_))) => (right, left),
            _ => return None,
        };
        if !self.types().is_integer(self.ty(count)) {
            return None;
        } else if !self.has_stride(pointees.0.or(pointees.1)?, span) {
            return Some(self.broken());
        }
        let mut count = self.coerce(count, Type::LONG);
        if op == BinaryOp::Subtract {
            let zero = self.constant(Type::LONG, 0, span);
            count = self.operation(op, zero, count, span);
        }
        let kind = if pointer == left {
            ExprKind::Offset(pointer, count)
        } else {
            ExprKind::Offset(count, pointer)
        };
        Some(self.node(kind, self.ty(pointer), span))
    }

    fn has_stride(&mut self, pointee: Type, span: Span) -> bool {
        if self.types().is_void(pointee) {
            let error = Diagnostic::error(
                Code::InvalidOperand,
                span,
                "there is no arithmetic on a `void *`",
            );
            self.report(error.help("cast it to `ubyte *` to count in bytes"));
            return false;
        }
        self.require_complete(pointee, span)
    }

    fn complex_operator(
        &mut self,
        op: BinaryOp,
        left: ExprId,
        right: ExprId,
        span: Span,
    ) -> Option<ExprId> {
        use BinaryOp::*;
        let is_number =
            |side| self.types().is_real(self.ty(side)) || self.kind_of(side) == Kind::Complex;
        if !matches!(op, Add | Subtract | Multiply | Divide | Equal | NotEqual)
            || !is_number(left)
            || !is_number(right)
        {
            return None;
        }
        let (left, right) = (self.convert(left, Type::COMPLEX), self.convert(right, Type::COMPLEX));
        Some(self.node(
            ExprKind::Binary(op, left, right),
            if op.is_comparison() { Type::INT } else { Type::COMPLEX },
            span,
        ))
    }

    /// Two literals, or one and a character literal. With any other integer, a literal is a pointer as in C.
    fn adds_literals(&self, left: ExprId, right: ExprId) -> bool {
        let is_character =
            |side| self.ty(side).is_textual() && self.program.constant(side).is_some();
        (self.is_literal_text(left) && (self.is_literal_text(right) || is_character(right)))
            || (is_character(left) && self.is_literal_text(right))
    }

    /// A string, or a pointer, array or slice of characters, in the form that `ExprKind` wants.
    pub(super) fn text_operand(&mut self, text: ExprId) -> ExprId {
        match self.kind_of(text) {
            Kind::String { .. } | Kind::Array(_, Some(1..)) => self.place(text),
            _ => self.value(text),
        }
    }

    /// `part` as text or a character of the given width.
    pub(super) fn appendable(&mut self, part: ExprId, wide: bool) -> Option<ExprId> {
        if self.types().text_width(self.ty(part)) == Some(wide) {
            return Some(self.text_operand(part));
        }
        let ty = self.types().canonical(self.ty(part)).bare();
        (ty == Type::UBYTE || (wide && ty == Type::USHORT)).then(|| self.value(part))
    }

    fn text_operator(
        &mut self,
        op: BinaryOp,
        left: ExprId,
        right: ExprId,
        span: Span,
    ) -> Option<ExprId> {
        let widths = [left, right].map(|side| self.types().text_width(self.ty(side)));
        let wide = widths[0].or(widths[1])?;
        if op.is_comparison() && widths[0] == widths[1] {
            let (left, right) = (self.text_operand(left), self.text_operand(right));
            let (order, zero) = (
                self.node(ExprKind::TextOrder(left, right), Type::INT, span),
                self.constant(Type::INT, 0, span),
            );
            return Some(self.operation(op, order, zero, span));
        } else if op != BinaryOp::Add {
            return None;
        }
        let mut parts = Vec::new();
        for side in [left, right] {
            match &self.program.exprs[side].kind {
                ExprKind::Concat(inner)
                    if self.ty(side) == Type::string(wide)
                        && !self.program.exprs[right].has_effects =>
                {
                    parts.extend(inner)
                }
                _ => parts.push(self.appendable(side, wide)?),
            }
        }
        Some(self.node(ExprKind::Concat(parts.into()), Type::string(wide), span))
    }
}
