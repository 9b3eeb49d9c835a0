//! Expressions: the dispatch, literals, `sizeof` and `?:`.

use super::*;
use crate::ir::{Scalar, arith};
use ast::ExprKind as Written;

impl<'a> Checker<'a> {
    /// Checks an expression, leaving a place as a place.
    pub(super) fn expr(&mut self, written: &'a ast::Expr<'a>) -> ExprId {
        self.deeper(written.span, |this| this.any_expr(written)).unwrap_or_else(|| self.broken())
    }

    pub(super) fn rvalue(&mut self, written: &'a ast::Expr<'a>) -> ExprId {
        let expr = self.expr(written);
        self.value(expr)
    }

    /// Checks an expression of which only the type matters.
    pub(super) fn unevaluated(&mut self, written: &'a ast::Expr<'a>) -> ExprId {
        let outer = std::mem::replace(&mut self.frame.is_unevaluated, true);
        let expr = self.expr(written);
        self.frame.is_unevaluated = outer;
        expr
    }

    /// Checks an expression whose value nothing uses.
    pub(super) fn discarded(&mut self, written: &'a ast::Expr<'a>) -> ExprId {
        let expr = match written.kind {
            Written::Step { operand, up, prefix } => {
                self.written_step(operand, (up, prefix), false, written.span)
            }
            _ => self.expr(written),
        };
        self.discard(expr)
    }

    fn any_expr(&mut self, written: &'a ast::Expr<'a>) -> ExprId {
        let span = written.span;
        match written.kind {
            Written::Invalid => self.broken(),
            Written::Integer(literal) => {
                self.constant(literal_type(literal), literal.value.get(), span)
            }
            Written::Float { value, single: true } => {
                self.constant(Type::FLOAT, arith::float_bits(Scalar::F32, value), span)
            }
            Written::Float { value, single: false } => {
                self.constant(Type::DOUBLE, arith::float_bits(Scalar::F64, value), span)
            }
            Written::Character { value, wide } => {
                self.constant(Type::character(wide), value as u128, span)
            }
            Written::Text { units, wide } => self.text_literal(units, wide, span),
            Written::Bool(truth) => self.constant(Type::BOOL, truth as u128, span),
            Written::Null => self.constant(Type::NULL, 0, span),
            Written::Name(_) | Written::Path(_) | Written::Member { .. } => {
                let meaning = self.meaning(written);
                self.as_value(meaning, span)
            }
            Written::Parenthesized(inner) => self.expr(inner),
            Written::Unary(op, operand) => self.unary(op, operand, span),
            Written::Step { operand, up, prefix } => {
                self.written_step(operand, (up, prefix), true, span)
            }
            Written::Binary(op @ (ast::BinaryOp::And | ast::BinaryOp::Or), left, right) => {
                let left = self.condition(left);
                let right =
                    self.only_if(left, op == ast::BinaryOp::And, |this| this.condition(right));
                self.logical(op, left, right, span)
            }
            Written::Binary(op, left, right) => {
                let (left, right) = (self.expr(left), self.expr(right));
                self.binary(op, left, right, span)
            }
            Written::Assign(op, target, value) => self.assignment(op, target, value, span),
            Written::Conditional(condition, yes, no) => {
                let condition = self.condition(condition);
                let yes = self.only_if(condition, true, |this| this.expr(yes));
                let no = self.only_if(condition, false, |this| this.expr(no));
                self.conditional(condition, yes, no, span)
            }
            Written::Comma(first, second) => {
                let (first, second) = (self.discarded(first), self.rvalue(second));
                self.node(ExprKind::Sequence(first, second), self.ty(second), span)
            }
            Written::Call(callee, arguments) => self.call(callee, arguments, span),
            Written::Index(sequence, index) => self.index(sequence, index, false, span),
            Written::Slice(sequence, start, end) => self.slice(sequence, start, end, span),
            Written::Cast(ty, _) if let Some(name) = self.hidden_type(ty) => {
                let message = format!(
                    "`{}` is a variable here, but `({0})` reads as a cast to the type that it hides",
                    name.text
                );
                self.refuse(
                    Diagnostic::error(Code::AmbiguousName, ty.span, message)
                        .help("remove the parentheses, or rename the variable"),
                )
            }
            Written::Cast(ty, operand) => {
                let (ty, operand) = (self.type_name(ty), self.expr(operand));
                self.cast(operand, ty, span)
            }
            Written::Compound(ty, list) => {
                let ty = self.literal_type_name(ty);
                self.compound_literal(list, ty, span)
            }
            Written::List(_) => {
                let error = Diagnostic::error(
                    Code::InvalidInitializer,
                    span,
                    "a list in braces has no type of its own",
                );
                self.refuse(error.help("put the type before it, as in `Point{1, 2}`"))
            }
            Written::Sizeof(operand) => self.measure(operand, Types::size, span),
            Written::Alignof(operand) => self.measure(operand, Types::align, span),
            Written::Offsetof(ty, designators) => self.offsetof(ty, designators, span),
            Written::Lambda(lambda) => self.lambda(lambda, span),
        }
    }

    /// Checks an operand that runs only if the truth of `condition` is `wanted`.
    fn only_if(
        &mut self,
        condition: ExprId,
        wanted: bool,
        check: impl FnOnce(&mut Self) -> ExprId,
    ) -> ExprId {
        let may_run = self.program.constant(condition).is_none_or(|bits| (bits != 0) == wanted);
        let before = self.frame.flow.set_reachable(self.frame.flow.is_reachable() && may_run);
        let operand = check(self);
        self.frame.flow.set_reachable(before);
        operand
    }

    pub(super) fn text_literal(&mut self, units: &[u16], wide: bool, span: Span) -> ExprId {
        let unit = 1 + wide as usize;
        let bytes: Vec<u8> = units
            .iter()
            .chain(&[0])
            .flat_map(|it| it.to_le_bytes().into_iter().take(unit))
            .collect();
        let text = self.text_bytes(&bytes, unit as u64);
        let element = self.program.types.constant(Type::character(wide));
        let ty = self.program.types.intern(Kind::Array(element, Some(units.len() as u64 + 1)));
        self.node(ExprKind::Text(text), ty, span)
    }

    fn measure(
        &mut self,
        operand: ast::TemplateArgument<'a>,
        measure: fn(&Types, Type) -> u64,
        span: Span,
    ) -> ExprId {
        let ty = match operand {
            ast::TemplateArgument::Type(written) => match self.hidden_type(written) {
                Some(name) => {
                    let outer = std::mem::replace(&mut self.frame.is_unevaluated, true);
                    let variable = self.named_value(name);
                    self.frame.is_unevaluated = outer;
                    self.ty(variable)
                }
                None => self.type_name(written),
            },
            ast::TemplateArgument::Value(written) => {
                let expr = self.unevaluated(written);
                if let ExprKind::BitField { .. } = self.program.exprs[expr].kind {
                    return self.fail(
                        Code::InvalidOperand,
                        span,
                        "a bit-field has no size or alignment in bytes",
                    );
                }
                self.ty(expr)
            }
        };
        let ty = self.types().referent(ty);
        match self.require_complete(ty, span) {
            true => self.constant(Type::ULONG, measure(self.types(), ty) as u128, span),
            false => self.broken(),
        }
    }

    fn conditional(
        &mut self,
        condition: ExprId,
        mut yes: ExprId,
        mut no: ExprId,
        span: Span,
    ) -> ExprId {
        let is_lasting_place = |expr: ExprId| {
            self.is_place(expr) && !self.has_own_access(expr) && self.known_contents(expr).is_none()
        };
        let is_place = is_lasting_place(yes)
            && is_lasting_place(no)
            && self.types().same(self.ty(yes), self.ty(no));
        if !is_place {
            (yes, no) = self.balance_branches(yes, no, span);
        }
        // `char` stays `char` only if both sides are spelt so.
        let ty = if self.ty(no).is_textual() { self.ty(yes) } else { self.ty(no) };
        match self.program.constant(condition) {
            Some(bits) if !self.ty(yes).is_error() && !self.ty(no).is_error() => {
                self.restated(if bits != 0 { yes } else { no }, ty, span)
            }
            _ => self.node(ExprKind::Conditional { condition, yes, no, is_place }, ty, span),
        }
    }

    /// Whether the place is not plain memory, or is no use to assign to.
    fn has_own_access(&self, place: ExprId) -> bool {
        match self.program.exprs[place].kind {
            ExprKind::BitField { .. }
            | ExprKind::Text(_)
            | ExprKind::Function(_)
            | ExprKind::Temporary(_) => true,
            _ => self.program.is_character(place),
        }
    }

    fn balance_branches(&mut self, yes: ExprId, no: ExprId, span: Span) -> (ExprId, ExprId) {
        let is_container = |ty: &Type| {
            matches!(self.types().kind(*ty), Kind::String { .. } | Kind::Slice(_) | Kind::Complex)
        };
        if let Some(ty) = [self.ty(yes), self.ty(no)]
            .into_iter()
            .filter(is_container)
            .max_by_key(|&ty| self.types().element(ty).map(Type::is_const))
        {
            return (self.convert(yes, ty.bare()), self.convert(no, ty.bare()));
        }
        let [yes, no] = [yes, no].map(|branch| {
            let value = self.value(branch);
            if self.bit_width_of(value).is_some()
                && !matches!(self.kind_of(value), Kind::Enum(_) | Kind::Bool)
            {
                self.promote(value)
            } else {
                value
            }
        });
        let (a, b) = (self.ty(yes), self.ty(no));
        let common = match () {
            _ if self.types().same(a, b) || a.is_error() || b.is_error() => return (yes, no),
            _ if self.types().is_real(a) && self.types().is_real(b) => {
                return self.usual_conversions(yes, no);
            }
            _ => self.common_pointer(yes, no),
        };
        match common {
            Some(ty) => (self.coerce(yes, ty), self.coerce(no, ty)),
            None => {
                let broken = self.fail(
                    Code::TypeMismatch,
                    span,
                    format!(
                        "the two sides of `?:` have the types {} and {}",
                        self.show(a),
                        self.show(b)
                    ),
                );
                (broken, broken)
            }
        }
    }
}

pub fn is_number_literal(written: &ast::Expr) -> bool {
    match written.kind {
        Written::Parenthesized(inner) => is_number_literal(inner),
        kind => {
            matches!(kind, Written::Integer(_) | Written::Float { .. } | Written::Character { .. })
        }
    }
}

fn literal_type(literal: ast::IntegerLiteral) -> Type {
    let candidates = [
        (Type::INT, i32::MAX as u128, !literal.unsigned && !literal.long),
        (Type::UINT, u32::MAX as u128, !literal.long && (literal.unsigned || !literal.decimal)),
        (Type::LONG, i64::MAX as u128, !literal.unsigned),
        (Type::ULONG, u64::MAX as u128, true),
        (Type::VERYLONG, i128::MAX as u128, !literal.unsigned),
    ];
    candidates
        .into_iter()
        .find(|&(_, most, allowed)| allowed && literal.value.get() <= most)
        .map_or(Type::UVERYLONG, |it| it.0)
}
