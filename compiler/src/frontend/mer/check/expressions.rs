//! Checks Mer's expressions: names, operators, references, calls and `case`.

use super::super::ast::{self, ExprKind, Name, Operator};
use super::{Checker, Meaning};
use crate::diagnostics::{Code, Diagnostic, Span};
use crate::frontend::companion::report::{Outcome, all, fail, say};
use crate::frontend::companion::tree::{Arithmetic, At, Expr, Kind, Relation};
use crate::frontend::companion::types::{Shape, Type};
use crate::ir::{BinaryOp, UnaryOp};

impl Checker<'_> {
    pub(super) fn expression(&mut self, expr: &ast::Expr) -> Outcome<Expr> {
        let checked = self.expression_before_layout(expr)?;
        self.require_layout(checked.ty, expr.span).map(|()| checked)
    }

    pub(super) fn expect(&mut self, expr: &ast::Expr, wanted: Type) -> Outcome<Expr> {
        let value = self.expression(expr)?;
        self.coerce(value, wanted, expr.span)
    }

    /// Checks `operand`, and goes on with it unless it never gives a value.
    pub(super) fn with_operand(
        &mut self,
        operand: &ast::Expr,
        then: impl FnOnce(&mut Self, Expr) -> Outcome<Expr>,
    ) -> Outcome<Expr> {
        let value = self.expression(operand)?;
        if value.ty == Type::NEVER {
            Ok(At(operand.span.start).sequence(vec![value]))
        } else {
            then(self, value)
        }
    }

    fn expression_before_layout(&mut self, expr: &ast::Expr) -> Outcome<Expr> {
        let (at, span) = (At(expr.span.start), expr.span);
        match &expr.kind {
            &ExprKind::Integer(value) => Ok(at.int(value)),
            &ExprKind::Float(value) => Ok(at.float(value)),
            &ExprKind::Bool(value) => Ok(at.bool(value)),
            ExprKind::Text(bytes) => {
                let ty = self.program.types.intern(Shape::Array(Type::BYTE, bytes.len() as u64));
                Ok(at.expr(Kind::Bytes(bytes.clone()), ty))
            }
            &ExprKind::Name(name) => self.name(name),
            ExprKind::Tuple(members) => self.tuple(members, at),
            ExprKind::Array(elements) => self.array(elements, span),
            ExprKind::Data(name, fields) => self.data_value(*name, fields),
            ExprKind::With(base, fields) => {
                self.with_operand(base, |this, base| this.with(base, fields, span))
            }
            ExprKind::Field(base, name) => {
                self.with_operand(base, |this, base| this.field(base, *name))
            }
            ExprKind::Immediate(base, index, span) => {
                self.with_operand(base, |this, base| this.immediate(base, *index, *span))
            }
            ExprKind::Index(base, index) => {
                self.with_operand(base, |this, value| this.index(value, base.span, index))
            }
            ExprKind::Call(callee, arguments) => self
                .with_operand(callee, |this, value| this.call(value, callee.span, arguments, span)),
            ExprKind::Prefix(mark, operand) => {
                self.with_operand(operand, |this, value| this.prefix(mark, value, span))
            }
            ExprKind::Infix(operator, sides) => self.infix(*operator, sides),
            ExprKind::Assign(sides) => self.assignment(sides),
            ExprKind::Alloc(item, length) => {
                let (item, length) = (self.value_type(item), self.expect(length, Type::INT)?);
                Ok(at.expr(
                    Kind::Allocate(length.into()),
                    self.program.types.intern(Shape::Slice(item)),
                ))
            }
            ExprKind::Case(arms, fallback) => self.case(arms, fallback),
            ExprKind::Debug(operand) => {
                self.with_operand(operand, |this, value| this.debug(value, operand.span, at))
            }
            ExprKind::Halt(word) => Ok(at.panic(format!("reached `{word}`"))),
        }
    }

    fn name(&mut self, Name { text, span }: Name) -> Outcome<Expr> {
        let at = At(span.start);
        match self.values.find(text) {
            Some((Meaning::Function(id, ty), _)) => Ok(at.expr(Kind::Function(id), ty)),
            Some((Meaning::Variable { local, depth }, _)) if depth == self.current.depth => {
                Ok(self.current.frame.read(local, at))
            }
            Some((_, declared)) => {
                let reporter = &mut *self.reporter;
                let message = say!(
                    reporter,
                    "a function cannot capture the variable `{text}`",
                    "une fonction ne peut pas capturer la variable `{text}`"
                );
                let label =
                    say!(reporter, "declared outside the function", "déclarée hors de la fonction");
                let help = say!(reporter, "pass it as an argument", "passez-la en argument");
                Err(reporter.report(
                    Diagnostic::error(Code::Capture, span, message)
                        .also(declared, label)
                        .help(help),
                ))
            }
            None => {
                let message = say!(
                    self.reporter,
                    "unknown variable or function `{text}`",
                    "variable ou fonction inconnue `{text}`"
                );
                Err(self.reporter.misspelt(
                    Diagnostic::error(Code::UnknownName, span, message),
                    &text,
                    self.values.names(),
                ))
            }
        }
    }

    fn call(
        &mut self,
        callee: Expr,
        callee_span: Span,
        arguments: &[ast::Expr],
        span: Span,
    ) -> Outcome<Expr> {
        let Shape::Function(parameters, result) = self.shape(callee.ty) else {
            let found = self.spell(callee.ty);
            fail!(
                self.reporter,
                Code::InvalidOperand,
                callee_span,
                "cannot call a value of type `{found}`, which is not a function",
                "impossible d'appeler une valeur de type `{found}`, qui n'est pas une fonction"
            );
        };
        self.reporter.check_arity(span, parameters.len(), arguments.len())?;
        let arguments =
            all(arguments.iter().zip(parameters).map(|(argument, ty)| self.expect(argument, ty)))?;
        Ok(At(span.start).call(callee, arguments, result))
    }

    fn prefix(&mut self, mark: &str, value: Expr, span: Span) -> Outcome<Expr> {
        let (at, ty) = (At(span.start), value.ty);
        Ok(match (mark, self.shape(ty)) {
            ("&", _) => {
                let kind = match value.kind {
                    Kind::Local(local) => {
                        self.current.frame.locals[local].is_on_heap = true;
                        Kind::BlockOf(local)
                    }
                    _ => Kind::Boxed(value.into()),
                };
                at.expr(kind, self.program.types.intern(Shape::Counted(ty)))
            }
            ("@", Shape::Counted(inner)) => at.pointee(value, inner),
            ("+", Shape::Integer { .. } | Shape::Float(_)) => at.sequence(vec![value]),
            ("-", Shape::Integer { signed: true, .. }) => {
                at.expr(Kind::Unary(UnaryOp::Negate, value.into()), ty)
            }
            ("-", Shape::Float(_)) => at.expr(Kind::Unary(UnaryOp::FloatNegate, value.into()), ty),
            ("not", Shape::Bool) => at.not(value),
            ("@", _) => {
                let found = self.spell(ty);
                fail!(
                    self.reporter,
                    Code::InvalidOperand,
                    span,
                    "cannot dereference a value of type `{found}`, which is not a reference",
                    "impossible de déréférencer une valeur de type `{found}`, qui n'est pas une référence"
                )
            }
            _ => {
                let found = self.spell(ty);
                fail!(
                    self.reporter,
                    Code::InvalidOperand,
                    span,
                    "`{mark}` is not defined on type `{found}`",
                    "`{mark}` n'est pas défini sur le type `{found}`"
                )
            }
        })
    }

    fn infix(
        &mut self,
        Operator { mark, span }: Operator,
        sides: &[ast::Expr; 2],
    ) -> Outcome<Expr> {
        let at = At(span.start);
        let (left, right) = (self.expression(&sides[0]), self.expression(&sides[1]));
        let (left, right) = (left?, right?);
        let (left_type, right_type) = (left.ty, right.ty);
        let is_truth = |ty| ty == Type::BOOL || ty == Type::NEVER;
        if matches!(mark, "and" | "or") && is_truth(left_type) && is_truth(right_type) {
            let (left, right) = (at.convert(left, Type::BOOL), at.convert(right, Type::BOOL));
            return Ok(if mark == "and" { at.and(left, right) } else { at.or(left, right) });
        }
        let result = match (left_type, right_type) {
            (Type::NEVER, _) => Some(at.sequence(vec![left])),
            (_, Type::NEVER) if !matches!(mark, "and" | "or") => {
                Some(at.sequence(vec![left, right]))
            }
            _ if mark == "++" => self.concatenation(left, right, span)?,
            _ if left_type == right_type => {
                operation(mark, &self.shape(left_type), left, right, at)
            }
            _ => None,
        };
        result.ok_or_else(|| {
            let (left, right) = (self.spell(left_type), self.spell(right_type));
            let message = say!(
                self.reporter,
                "`{mark}` is not defined on types `{left}` and `{right}`",
                "`{mark}` n'est pas défini sur les types `{left}` et `{right}`"
            );
            self.reporter.report(
                Diagnostic::error(Code::InvalidOperand, span, message)
                    .also(sides[0].span, left)
                    .also(sides[1].span, right),
            )
        })
    }

    fn assignment(&mut self, [target, source]: &[ast::Expr; 2]) -> Outcome<Expr> {
        let place = self.expression(target)?;
        if !self.is_assignable(&place) {
            fail!(
                self.reporter,
                Code::NotAssignable,
                target.span,
                "cannot assign to this: it is not an l-value",
                "impossible d'affecter à ceci : ce n'est pas une l-value"
            );
        }
        let (ty, value) = (place.ty, self.expect(source, place.ty)?);
        Ok(At(target.span.start).expr(Kind::Assign([place, value].into()), ty))
    }

    fn is_assignable(&self, value: &Expr) -> bool {
        match &value.kind {
            Kind::Local(_) | Kind::Pointee(_) => true,
            Kind::Member(whole, _) => self.is_assignable(whole),
            Kind::Element(sides) => {
                matches!(self.shape(sides[0].ty), Shape::Slice(_)) || self.is_assignable(&sides[0])
            }
            _ => false,
        }
    }

    fn case(&mut self, arms: &[(ast::Expr, ast::Expr)], fallback: &ast::Expr) -> Outcome<Expr> {
        let conditions = all(arms.iter().map(|arm| self.expect(&arm.0, Type::BOOL)));
        let values = self.spanned(arms.iter().map(|arm| &arm.1).chain([fallback]))?;
        let (mut values, _) = self.unify(values)?;
        let last = At(fallback.span.start).sequence(values.split_off(arms.len()));
        let choose = |rest, (condition, value): (Expr, Expr)| {
            At(condition.position).choose(condition, value, rest)
        };
        Ok(conditions?.into_iter().zip(values).rfold(last, choose))
    }

    pub(super) fn spanned<'e>(
        &mut self,
        exprs: impl Iterator<Item = &'e ast::Expr>,
    ) -> Outcome<Vec<(Expr, Span)>> {
        all(exprs.map(|expr| Ok((self.expression(expr)?, expr.span))))
    }

    fn debug(&mut self, value: Expr, span: Span, at: At) -> Outcome<Expr> {
        let ty = value.ty;
        let (keep, kept) = self.current.frame.keep(value);
        let shown = match self.shape(ty) {
            Shape::Unit => at.text("()"),
            Shape::Bool | Shape::Integer { .. } | Shape::Float(_) => kept.clone(),
            _ => {
                let found = self.spell(ty);
                fail!(
                    self.reporter,
                    Code::InvalidOperand,
                    span,
                    "`debug` is not defined on type `{found}`",
                    "`debug` n'est pas défini sur le type `{found}`"
                )
            }
        };
        let types = &self.program.types;
        Ok(at.sequence(vec![
            keep,
            at.put(shown, types),
            at.put(at.text("\n"), types),
            at.flush(),
            kept,
        ]))
    }
}

/// On two operands of one shape.
fn operation(mark: &str, shape: &Shape, left: Expr, right: Expr, at: At) -> Option<Expr> {
    if let Some(relation) = Relation::of_mark(mark) {
        let is_defined = matches!(shape, Shape::Integer { .. } | Shape::Float(_))
            || (*shape == Shape::Bool && relation.is_equality());
        return is_defined.then(|| at.compare(relation, left, right));
    }
    let op = match (mark, shape) {
        ("&", Shape::Integer { .. } | Shape::Bool) => BinaryOp::And,
        ("|", Shape::Integer { .. } | Shape::Bool) => BinaryOp::Or,
        ("^", Shape::Integer { .. } | Shape::Bool) | ("xor", Shape::Bool) => BinaryOp::Xor,
        _ => Arithmetic::of_mark(mark)?.operation(shape)?,
    };
    Some(at.binary(op, left, right))
}
