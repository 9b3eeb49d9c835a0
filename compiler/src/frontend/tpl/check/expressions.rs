//! Checks TPL's names, places, calls and assignments.

use super::super::ast::{self, ExprKind, Modifier, Name, Operator};
use super::types::is_number;
use super::{Checker, Meaning, Storage};
use crate::diagnostics::{Code, Diagnostic, Span};
use crate::frontend::companion::report::{Outcome, Reported, all, fail};
use crate::frontend::companion::tree::{At, Effects, Expr, Kind};
use crate::frontend::companion::types::{Shape, Type};

impl Checker<'_> {
    pub(super) fn expression(&mut self, expr: &ast::Expr) -> Outcome<Expr> {
        let checked = self.expression_before_layout(expr)?;
        self.require_layout(checked.ty, expr.span).map(|()| checked)
    }

    /// An expression whose value is not used.
    pub(super) fn effect(&mut self, expr: &ast::Expr) -> Outcome<Expr> {
        match &expr.kind {
            ExprKind::Step { operator, place, .. } => self.update(place, *operator, None, false),
            _ => self.expression(expr),
        }
    }

    fn expression_before_layout(&mut self, expr: &ast::Expr) -> Outcome<Expr> {
        let (at, span) = (At(expr.span.start), expr.span);
        Ok(match &expr.kind {
            &ExprKind::Integer(value) => at.int(value),
            &ExprKind::Float(value) => at.float(value),
            &ExprKind::Character(byte) => at.expr(Kind::Constant(byte.into()), Type::BYTE),
            ExprKind::Text(bytes) => {
                let ty =
                    self.program.types.intern(Shape::Array(Type::BYTE, bytes.len() as u64 + 1));
                at.expr(Kind::Global(self.program.add_global(None, at, ty, bytes.clone())), ty)
            }
            &ExprKind::Name(name) => match self.names.find(name.text) {
                Some(Meaning { value: Some(value), ty: Type::INT, .. }) => at.int(value),
                Some(meaning) => self.named(meaning, at),
                None => self.predeclared(name)?,
            },
            ExprKind::Braces(_) => {
                fail!(
                    self.reporter,
                    Code::InvalidInitializer,
                    span,
                    "values in braces need an array or struct type to fill"
                )
            }
            ExprKind::SizeOf(written) => {
                let ty = match written.kind {
                    ast::TypeKind::Named(name)
                        if !self.structs.contains_key(&name.text)
                            && let Some(variable) = self.names.find(name.text) =>
                    {
                        variable.ty
                    }
                    _ => self.resolve(written, None)?,
                };
                self.require_layout(ty, written.span)?;
                at.int(self.program.types.layout(ty).size as i64)
            }
            ExprKind::Cast(ty, operand) => {
                let value = self.expression(operand)?;
                let value = self.decay(value);
                if !(is_number(value.ty) || *ty == Type::INT && self.is_address(value.ty)) {
                    let (from, to) = (self.spell(value.ty), self.spell(*ty));
                    fail!(self.reporter, Code::InvalidCast, span, "cannot cast `{from}` to `{to}`");
                }
                at.convert(value, *ty)
            }
            ExprKind::Call(callee, arguments) => self.call(callee, arguments, span)?,
            ExprKind::Index(sides) => self.index(sides)?,
            ExprKind::Field(base, pointers, name) => self.field(base, *pointers, *name)?,
            ExprKind::Prefix("&", operand) => self.address_of(operand, at)?,
            ExprKind::Prefix("*", operand) => {
                self.expression(operand).and_then(|pointer| self.dereference(pointer, span))?
            }
            ExprKind::Prefix(mark, operand) => self.prefix(mark, operand, span)?,
            ExprKind::Infix(operator, sides) => self.infix(*operator, sides)?,
            ExprKind::Assign(None, sides) => self.assignment(sides, at)?,
            ExprKind::Assign(Some(operator), sides) => {
                self.update(&sides[0], *operator, Some(&sides[1]), false)?
            }
            ExprKind::Step { operator, place, gives_old_value } => {
                self.update(place, *operator, None, *gives_old_value)?
            }
        })
    }

    fn named(&self, Meaning { storage, ty, .. }: Meaning, at: At) -> Expr {
        match storage {
            Storage::Local(local) => self.body.frame.read(local, at),
            Storage::Behind(local) => at.pointee(self.body.frame.read(local, at), ty),
            Storage::Global(global) => at.expr(Kind::Global(global), ty),
            Storage::Function(id) => at.expr(Kind::Function(id), ty),
        }
    }

    fn call(&mut self, callee: &ast::Expr, arguments: &[ast::Expr], span: Span) -> Outcome<Expr> {
        if let ExprKind::Name(name) = callee.kind
            && self.names.find(name.text).is_none()
            && let Some(call) = self.built_in(&name.text, arguments, span)?
        {
            return Ok(call);
        }
        let function = self.expression(callee)?;
        let Shape::Function(parameters, result) = self.shape(function.ty) else {
            let found = self.spell(function.ty);
            fail!(
                self.reporter,
                Code::InvalidOperand,
                callee.span,
                "cannot call a value of type `{found}`, which is not a function"
            );
        };
        Ok(At(span.start).call(function, self.arguments(arguments, &parameters, span)?, result))
    }

    pub(super) fn arguments(
        &mut self,
        arguments: &[ast::Expr],
        parameters: &[Type],
        span: Span,
    ) -> Outcome<Vec<Expr>> {
        self.reporter.check_arity(span, parameters.len(), arguments.len())?;
        all(arguments.iter().zip(parameters).map(|(argument, &ty)| self.expect(argument, ty)))
    }

    fn dereference(&mut self, pointer: Expr, span: Span) -> Outcome<Expr> {
        let (found, pointer) = (pointer.ty, self.decay(pointer));
        match self.shape(pointer.ty) {
            Shape::Pointer(inner) if inner != Type::UNIT => {
                self.require_layout(inner, span).map(|()| At(span.start).pointee(pointer, inner))
            }
            _ => {
                let found = self.spell(found);
                fail!(
                    self.reporter,
                    Code::InvalidOperand,
                    span,
                    "cannot dereference a value of type `{found}`"
                )
            }
        }
    }

    fn index(&mut self, [base, index]: &[ast::Expr; 2]) -> Outcome<Expr> {
        let (at, whole, position) =
            (At(index.span.start), self.expression(base)?, self.expression(index)?);
        let element = match self.shape(whole.ty) {
            Shape::Array(element, _) => element,
            Shape::Pointer(element) if element != Type::UNIT => element,
            _ => {
                let found = self.spell(whole.ty);
                fail!(
                    self.reporter,
                    Code::InvalidOperand,
                    base.span,
                    "cannot index a value of type `{found}`"
                );
            }
        };
        if position.ty != Type::INT && position.ty != Type::BYTE {
            let found = self.spell(position.ty);
            return Err(self.reporter.mismatch(index.span, "int", &found));
        }
        Ok(at.expr(Kind::Element([whole, at.convert(position, Type::INT)].into()), element))
    }

    fn field(&mut self, base: &ast::Expr, pointers: usize, name: Name) -> Outcome<Expr> {
        let mut whole = self.expression(base)?;
        let (mut record, mut depth) = (whole.ty, 0);
        while let Shape::Pointer(inner) = self.shape(record) {
            (record, depth) = (inner, depth + 1);
        }
        self.require_layout(record, base.span)?;
        let spelling = self.spell(record);
        let (index, ty) = self.reporter.field(
            self.program.types.fields(record).unwrap_or_default(),
            &spelling,
            name,
        )?;
        if depth != pointers {
            let (found, dots, field) = (self.spell(whole.ty), ".".repeat(depth + 1), name.text);
            fail!(
                self.reporter,
                Code::InvalidOperand,
                name.span,
                "wrong number of dots: this field of a `{found}` is `{dots}{field}`"
            );
        }
        for _ in 0..pointers {
            whole = self.dereference(whole, name.span)?;
        }
        Ok(At(name.span.start).member(whole, index, ty))
    }

    /// The variable that holds the place `expr`, unless that lies behind a pointer. `place` is `expr`, checked.
    fn holder(
        &mut self,
        expr: &ast::Expr,
        place: &Expr,
        action: &str,
    ) -> Outcome<Option<(Name, Meaning)>> {
        match (&expr.kind, &place.kind) {
            (ExprKind::Name(name), _) if let Some(meaning) = self.names.find(name.text) => {
                Ok(Some((*name, meaning)))
            }
            (ExprKind::Field(base, 0, _), Kind::Member(whole, _)) => {
                self.holder(base, whole, action)
            }
            (ExprKind::Index(written), Kind::Element(sides)) if !self.is_address(sides[0].ty) => {
                self.holder(&written[0], &sides[0], action)
            }
            (ExprKind::Field(..) | ExprKind::Index(_) | ExprKind::Prefix("*", _), _) => Ok(None),
            _ => fail!(
                self.reporter,
                Code::NotAssignable,
                expr.span,
                "cannot {action} this: it is not a variable or a part of one"
            ),
        }
    }

    fn refuse(&mut self, name: Name, meaning: Meaning, message: String) -> Reported {
        self.reporter.report(
            Diagnostic::error(Code::NotAssignable, name.span, message)
                .also(meaning.span, "declared here"),
        )
    }

    fn address_of(&mut self, operand: &ast::Expr, at: At) -> Outcome<Expr> {
        let place = self.expression(operand)?;
        let place = match self.holder(operand, &place, "take the address of")? {
            Some((name, meaning)) if meaning.modifier == Modifier::Register => {
                return Err(self.refuse(
                    name,
                    meaning,
                    format!("the `register` variable `{}` has no address", name.text),
                ));
            }
            Some((_, Meaning { storage: Storage::Function(_), .. })) => return Ok(place),
            Some((_, meaning)) if meaning.value.is_some() => self.named(meaning, at),
            _ => place,
        };
        let ty = self.pointer_to(place.ty);
        Ok(at.expr(Kind::AddressOf(place.into()), ty))
    }

    fn changeable(&mut self, target: &ast::Expr) -> Outcome<Expr> {
        let place = self.expression(target)?;
        match self.holder(target, &place, "assign to")? {
            Some((name, meaning)) if meaning.modifier == Modifier::Const => Err(self.refuse(
                name,
                meaning,
                format!("cannot assign to `{}`: it is a constant, and read only", name.text),
            )),
            _ => Ok(place),
        }
    }

    fn assignment(&mut self, [target, value]: &[ast::Expr; 2], at: At) -> Outcome<Expr> {
        let mut place = self.changeable(target)?;
        if let ExprKind::Text(text) = &value.kind
            && place.ty == Type::BYTE
        {
            place = self.room_for_text(place, text.len() as u64 + 1, value.span)?;
        }
        let (ty, value) = (place.ty, self.expect(value, place.ty)?);
        Ok(at.expr(Kind::Assign([place, value].into()), ty))
    }

    /// A literal that is stored through a `*char` fills the `size` bytes from `first` onwards.
    /// Any other `char` stays one `char`.
    fn room_for_text(&mut self, first: Expr, size: u64, span: Span) -> Outcome<Expr> {
        let at = At(first.position);
        let pointer = match first.kind {
            Kind::Pointee(pointer) => *pointer,
            Kind::Element(ref sides) if self.is_address(sides[0].ty) => {
                at.expr(Kind::AddressOf(first.into()), self.pointer_to(Type::BYTE))
            }
            _ => return Ok(first),
        };
        if let Kind::AddressOf(array) = &pointer.kind
            && let Shape::Array(_, length) = self.shape(array.ty)
            && length < size
        {
            fail!(
                self.reporter,
                Code::OutOfBounds,
                span,
                "this text takes {size} bytes with its NUL, but the array holds {length}"
            );
        }
        let room = self.program.types.intern(Shape::Array(Type::BYTE, size));
        Ok(at.pointee(at.convert(pointer, self.pointer_to(room)), room))
    }

    /// `target op= amount`, where no amount is 1.
    fn update(
        &mut self,
        target: &ast::Expr,
        operator: Operator,
        amount: Option<&ast::Expr>,
        gives_old_value: bool,
    ) -> Outcome<Expr> {
        let (at, mut place) = (At(operator.span.start), self.changeable(target)?);
        let (ty, mut steps) = (place.ty, Vec::new());
        let amount = amount.map_or(Ok(at.int(1)), |amount| self.expression(amount))?;
        if place.effects != Effects::None {
            let address = at.expr(Kind::AddressOf(place.into()), self.pointer_to(ty));
            let (keep, address) = self.body.frame.keep(address);
            steps.push(keep);
            place = at.pointee(address, ty);
        }
        let mut old = place.clone();
        if gives_old_value {
            let keep;
            (keep, old) = self.body.frame.keep(old);
            steps.push(keep);
        }
        let new = self.operation(operator, old.clone(), amount)?;
        if new.ty != ty {
            let (wanted, found) = (self.spell(ty), self.spell(new.ty));
            return Err(self.reporter.mismatch(operator.span, &wanted, &found));
        }
        steps.push(at.expr(Kind::Assign([place, new].into()), ty));
        steps.extend(gives_old_value.then_some(old));
        Ok(at.sequence(steps))
    }
}
