//! Assignment, compound assignment, `++` and `--`.

use super::calls::Argument;
use super::expressions::is_number_literal;
use super::*;
use crate::frontend::merc::syntax::POSTFIX_INCREMENT;
use crate::frontend::merc::types::Signature;
use ast::BinaryOp;

impl<'a> Checker<'a> {
    /// Whether `place` can be stored to; reports it if not.
    fn is_assignable(&mut self, place: ExprId) -> bool {
        let (ty, span) = (self.ty(place), self.span(place));
        if ty.is_error() {
            return false;
        }
        let whole = &self.program.exprs[self.program.whole(place)];
        let is_literal =
            |value: ExprId| matches!(self.program.exprs[value].kind, ExprKind::Aggregate(_));
        let why = match self.types().kind(ty) {
            _ if !self.is_place(place) => "it is a value, not a variable",
            _ if matches!(whole.kind, ExprKind::Temporary(value) if !is_literal(value)) => {
                "it is part of a temporary value"
            }
            _ if matches!(whole.kind, ExprKind::Text(_)) => "a string literal is `const`",
            Kind::Array(..) => "it is an array; copy its elements with `mem::copy`",
            Kind::Function(_) => "it is a function",
            Kind::Callable(_) => "a `function<…>` borrows one callable for good",
            _ if ty.is_const()
                && self.frame.closure.is_some()
                && matches!(whole.kind, ExprKind::Referent(_)) =>
            {
                "it is `const`, or a copy captured by a lambda that is not `mutable`"
            }
            _ if ty.is_const() => "it is `const`",
            _ if self.types().layout(ty).is_some_and(|layout| layout.has_const) => {
                "it has a `const` field"
            }
            _ => {
                return self.require_complete(ty, span);
            }
        };
        self.error(
            Code::NotAssignable,
            span,
            format!("cannot assign to `{}`: {why}", self.quote(span)),
        );
        false
    }

    pub(super) fn assignment(
        &mut self,
        op: Option<BinaryOp>,
        target: &'a ast::Expr<'a>,
        written: &'a ast::Expr<'a>,
        span: Span,
    ) -> ExprId {
        let place = self.expr(target);
        let Some(op) = op else {
            let ty = if self.is_assignable(place) { self.ty(place) } else { Type::ERROR };
            let value = self.initialize(written, ty);
            return if ty.is_error() { value } else { self.assign(place, value, span) };
        };
        let operand = self.expr(written);
        self.update(place, op, operand, false, span)
    }

    /// Stores `value`, which has the place's type.
    pub(super) fn assign(&mut self, place: ExprId, value: ExprId, span: Span) -> ExprId {
        if !self.is_assignable(place) {
            return self.broken();
        }
        self.check_kept_address(value);
        match self.program.exprs[place].kind {
            _ if self.types().is_real(self.ty(place)) => {}
            ExprKind::Local(local) => self.frame.facts[local].assigned.push(value),
            _ => self.note_change(place),
        }
        if let Some(width) = self.bit_width_of(place) {
            self.check_bit_field_value(value, width);
            // The store reads the bits around it.
            self.check_readable(place);
        }
        let ty = self.ty(place).bare();
        // `s = s + t` grows `s` where it is.
        if let (ExprKind::Local(local), ExprKind::Concat(parts)) =
            (&self.program.exprs[place].kind, &self.program.exprs[value].kind)
            && let [first, rest @ ..] = &parts[..]
            && matches!(self.program.exprs[*first].kind, ExprKind::Local(same) if same == *local)
            && !rest.is_empty()
            && !self.program.exprs[value].has_effects
        {
            let tail = match *rest {
                [one] => one,
                _ => {
                    let joined = self.node(ExprKind::Concat(rest.into()), ty, span);
                    self.place(joined)
                }
            };
            return self.node(ExprKind::Append(place, tail), ty, span);
        }
        self.node(ExprKind::Assign(place, value), ty, span)
    }

    fn update(
        &mut self,
        place: ExprId,
        op: BinaryOp,
        operand: ExprId,
        gives_old: bool,
        span: Span,
    ) -> ExprId {
        if !self.is_assignable(place) || self.ty(operand).is_error() {
            return self.broken();
        }
        self.check_readable(place);
        let ty = self.ty(place).bare();
        if let (Kind::String { wide }, BinaryOp::Add) = (self.types().kind(ty), op)
            && let Some(tail) = self.appendable(operand, wide)
        {
            return self.node(ExprKind::Append(place, tail), ty, span);
        }
        let mut current = self.node(ExprKind::Current, ty, self.span(place));
        if let Some(width) = self.bit_width_of(place).filter(|_| op != BinaryOp::ShiftRightZero) {
            current = self.coerce(current, self.promoted_type(ty, Some(width)));
        }
        let operand =
            if self.program.exprs[operand].has_effects { self.value(operand) } else { operand };
        let result = self.binary(op, current, operand, span);
        let is_plain = self.types().is_real(ty)
            && self.types().is_real(self.ty(result))
            && !matches!(self.types().kind(ty), Kind::Enum(_));
        let value = match is_plain && self.program.constant(operand) == Some(1) {
            true => self.coerce(result, ty),
            false => self.convert(result, ty),
        };
        self.check_kept_address(value);
        let value = self.with_calls_first(operand, value);
        self.node(ExprKind::Update { place, value, gives_old }, ty, span)
    }

    /// C does not let a call come between the read and the write of `x += f()`, so an `operand` of `value`
    /// that has one is computed before all the rest.
    fn with_calls_first(&mut self, operand: ExprId, value: ExprId) -> ExprId {
        let mut has_call = false;
        self.program.walk(operand, &mut |expr| has_call |= matches!(expr.kind, ExprKind::Call(..)));
        if !has_call || self.ty(value).is_error() {
            return value;
        }
        let (ty, span) = (self.ty(operand), self.span(operand));
        let (computed, home) =
            (self.restated(operand, ty, span), self.add_local(None, ty, span).place);
        self.program.exprs[operand].kind = ExprKind::Read(home);
        let store = self.node(ExprKind::Assign(home, computed), ty, span);
        self.node(ExprKind::Sequence(store, value), self.ty(value), self.span(value))
    }

    /// `++` or `--` as it is written. Unless it `is_used`, a struct's old value is not worth a copy.
    pub(super) fn written_step(
        &mut self,
        operand: &'a ast::Expr<'a>,
        (up, prefix): (bool, bool),
        is_used: bool,
        span: Span,
    ) -> ExprId {
        let place = self.expr(operand);
        let ty = self.ty(place);
        if is_number_literal(operand) {
            return self.step_literal(place, up, prefix, span);
        } else if up && !prefix && matches!(self.types().kind(ty), Kind::Record(_)) {
            if !self.require_complete(ty, span) {
                return self.broken();
            } else if self.member_entity(ty, POSTFIX_INCREMENT.into()).is_some() {
                let unused = Argument::Checked(self.constant(Type::INT, 0, span));
                return self.call_named_method(place, POSTFIX_INCREMENT, vec![unused], span);
            }
        }
        self.step(place, up, prefix || !is_used, span)
    }

    pub(super) fn step(&mut self, place: ExprId, up: bool, prefix: bool, span: Span) -> ExprId {
        let ty = self.ty(place);
        match self.types().kind(ty) {
            Kind::Record(_) if up && prefix => {
                self.call_named_method(place, "operator++", Vec::new(), span)
            }
            Kind::Record(_) if up => self.step_after_copy(place, span),
            Kind::Bool
            | Kind::Integer { .. }
            | Kind::Float(_)
            | Kind::Pointer(_)
            | Kind::Enum(_) => {
                let one = self.constant(Type::INT, 1, span);
                self.update(
                    place,
                    if up { BinaryOp::Add } else { BinaryOp::Subtract },
                    one,
                    !prefix,
                    span,
                )
            }
            _ => self.wrong_operand(if up { "++" } else { "--" }, "a number or a pointer", place),
        }
    }

    /// `x++` on a struct whose old value is wanted.
    fn step_after_copy(&mut self, place: ExprId, span: Span) -> ExprId {
        let (ty, reference) = (self.ty(place), self.reference_to(place));
        let Some(Entity::Function(method)) = self.member_entity(ty, "operator++".into()) else {
            return self.step(place, true, true, span);
        };
        let throws = self
            .types()
            .signature(self.program.functions[method].ty)
            .map_or(Vec::new(), |it| it.throws.clone());
        let signature = Signature {
            result: ty.bare(),
            parameters: vec![self.ty(reference)],
            throws,
            variadic: false,
        };
        let helper = self.synthesize("operator++", signature, span, |this, parameters| {
            let mut out = Vec::new();
            let copy = this.value(parameters[0]);
            let old = this.hidden_local(ty.bare(), copy, span, &mut out).place;
            let step = this.step(parameters[0], true, true, span);
            out.push(this.statement_node(StmtKind::Expr(step), span));
            let old = this.value(old);
            this.return_value(Some(old), span, false, &mut out);
            out
        });
        let callee = self.function_place(helper, span);
        self.call_node(callee, vec![reference], span)
    }

    fn step_literal(&mut self, literal: ExprId, up: bool, prefix: bool, span: Span) -> ExprId {
        let one = self.constant(Type::INT, prefix as u128, span);
        let stepped =
            self.binary(if up { BinaryOp::Add } else { BinaryOp::Subtract }, literal, one, span);
        self.coerce(stepped, self.ty(literal))
    }
}
