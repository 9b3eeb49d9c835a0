//! TPL's types: their names, and the few conversions that need no cast.

use super::super::ast::{self, ExprKind, TypeKind, TypeName};
use super::Checker;
use super::operators::constant;
use crate::diagnostics::{Code, Diagnostic, Span};
use crate::frontend::companion::report::{Outcome, Reported, all, fail};
use crate::frontend::companion::tree::{At, Expr, Kind};
use crate::frontend::companion::types::{LONGEST_SPELLING, Shape, Type, Types};

pub fn spell(types: &Types, ty: Type) -> String {
    let mut text = String::new();
    write(types, ty, &mut text);
    text
}

fn write(types: &Types, ty: Type, text: &mut String) {
    match types.shape(ty) {
        _ if text.len() > LONGEST_SPELLING => text.push('…'),
        Shape::Unit => text.push_str("void"),
        Shape::Integer { signed: true, .. } => text.push_str("int"),
        Shape::Integer { .. } => text.push_str("char"),
        Shape::Float(_) => text.push_str("float"),
        Shape::Record(id) => text.push_str(&types.records[*id].name),
        &Shape::Pointer(inner) => {
            let is_array = matches!(types.shape(inner), Shape::Array(..));
            text.push_str(if is_array { "*(" } else { "*" });
            write(types, inner, text);
            text.push_str(if is_array { ")" } else { "" });
        }
        Shape::Array(..) => {
            let (mut element, mut lengths) = (ty, String::new());
            while let &Shape::Array(inner, length) = types.shape(element)
                && lengths.len() < LONGEST_SPELLING
            {
                (element, lengths) = (inner, format!("{lengths}[{length}]"));
            }
            write(types, element, text);
            text.push_str(&lengths);
        }
        Shape::Function(parameters, result) => {
            text.push_str("fn(");
            for (index, &parameter) in parameters.iter().enumerate() {
                text.push_str(if index == 0 { "" } else { ", " });
                write(types, parameter, text);
            }
            text.push_str(")->");
            write(types, *result, text);
        }
        _ => text.push('?'),
    }
}

pub fn is_number(ty: Type) -> bool {
    [Type::INT, Type::FLOAT, Type::BYTE].contains(&ty)
}

impl Checker<'_> {
    pub(super) fn spell(&self, ty: Type) -> String {
        spell(&self.program.types, ty)
    }

    pub(super) fn shape(&self, ty: Type) -> Shape {
        self.program.types.shape(ty).clone()
    }

    pub(super) fn require_layout(&mut self, ty: Type, span: Span) -> Outcome<()> {
        self.program.types.require_layout(ty, span, self.reporter)
    }

    pub(super) fn pointer_to(&mut self, ty: Type) -> Type {
        self.program.types.intern(Shape::Pointer(ty))
    }

    /// `ty`, if a variable can have it.
    pub(super) fn storable(&mut self, ty: Type, span: Span) -> Outcome<Type> {
        if ty == Type::UNIT {
            fail!(self.reporter, Code::IncompleteType, span, "there are no values of type `void`");
        }
        self.require_layout(ty, span).map(|()| ty)
    }

    /// `implied_length` is what `T[]` takes from its initial value.
    pub(super) fn resolve(
        &mut self,
        written: &TypeName,
        implied_length: Option<usize>,
    ) -> Outcome<Type> {
        let shape = match &written.kind {
            TypeKind::Primitive(ty) => return Ok(*ty),
            TypeKind::Named(ast::Name { text, span }) => {
                let known = self
                    .structs
                    .keys()
                    .map(|name| name.as_str())
                    .chain(["int", "float", "char", "void"]);
                let unknown = || {
                    Diagnostic::error(Code::UnknownName, *span, format!("unknown type `{text}`"))
                };
                return self
                    .structs
                    .get(text)
                    .map(|found| found.0)
                    .ok_or_else(|| self.reporter.misspelt(unknown(), text, known));
            }
            TypeKind::Pointer(inner) => Shape::Pointer(self.resolve(inner, None)?),
            TypeKind::Array(element, length) => {
                let element =
                    self.resolve(element, None).and_then(|ty| self.storable(ty, element.span))?;
                match (length, implied_length) {
                    (Some(length), _) => Shape::Array(element, self.array_length(length)?),
                    (None, Some(length)) => Shape::Array(element, length as u64),
                    (None, None) => {
                        fail!(
                            self.reporter,
                            Code::IncompleteType,
                            written.span,
                            "this array needs a length, or a value in braces to count"
                        )
                    }
                }
            }
            TypeKind::Function(parameters, result) => {
                let parameters =
                    all(parameters.iter().map(|parameter| self.passed_type(parameter)))?;
                Shape::Function(parameters, self.resolve(result, None)?)
            }
        };
        Ok(self.program.types.intern(shape))
    }

    fn array_length(&mut self, length: &ast::Expr) -> Outcome<u64> {
        match constant(&self.expect(length, Type::INT)?) {
            Some(known @ 0..) => Ok(known as u64),
            Some(known) => fail!(
                self.reporter,
                Code::InvalidDeclaration,
                length.span,
                "an array's length cannot be {known}"
            ),
            None => {
                fail!(
                    self.reporter,
                    Code::NotConstant,
                    length.span,
                    "an array's length must be a constant"
                )
            }
        }
    }

    /// An array is passed by its address.
    fn passed_type(&mut self, written: &TypeName) -> Outcome<Type> {
        let ty = self.resolve(written, Some(0))?;
        Ok(match (&written.kind, self.shape(ty)) {
            (TypeKind::Array(_, None), Shape::Array(element, _)) => self.pointer_to(element),
            (_, Shape::Array(..)) => self.pointer_to(ty),
            _ => ty,
        })
    }

    pub(super) fn parameter_type(&mut self, written: &TypeName) -> Outcome<Type> {
        self.passed_type(written).and_then(|ty| self.storable(ty, written.span))
    }

    pub(super) fn result_type(&mut self, written: &TypeName) -> Outcome<Type> {
        let ty = self.resolve(written, None)?;
        self.require_layout(ty, written.span).map(|()| ty)
    }

    /// An array stands for the address of its first element.
    pub(super) fn decay(&mut self, value: Expr) -> Expr {
        let Shape::Array(element, _) = self.shape(value.ty) else { return value };
        At(value.position).expr(Kind::AddressOf(value.into()), self.pointer_to(element))
    }

    pub(super) fn is_address(&self, ty: Type) -> bool {
        matches!(self.program.types.shape(ty), Shape::Pointer(_) | Shape::Function(..))
    }

    /// Whether `value` is an address that may be taken for a `wanted`.
    pub(super) fn fits_address(&self, value: &Expr, wanted: Type) -> bool {
        let is_untyped = |ty| self.shape(ty) == Shape::Pointer(Type::UNIT);
        let is_null = value.ty == Type::INT && matches!(value.kind, Kind::Constant(0));
        let is_alike = value.ty == wanted || is_untyped(value.ty) || is_untyped(wanted);
        self.is_address(wanted) && (is_null || (self.is_address(value.ty) && is_alike))
    }

    pub(super) fn expect(&mut self, expr: &ast::Expr, wanted: Type) -> Outcome<Expr> {
        let at = At(expr.span.start);
        self.require_layout(wanted, expr.span)?;
        let value = match (&expr.kind, self.shape(wanted)) {
            (ExprKind::Braces(items), Shape::Array(..) | Shape::Record(_)) => {
                return self.braces(items, wanted, expr.span);
            }
            (ExprKind::Text(bytes), Shape::Array(Type::BYTE, length))
                if (bytes.len() as u64) < length =>
            {
                let text_type =
                    self.program.types.intern(Shape::Array(Type::BYTE, bytes.len() as u64));
                let rest_type = self
                    .program
                    .types
                    .intern(Shape::Array(Type::BYTE, length - bytes.len() as u64));
                let halves = [at.expr(Kind::Bytes(bytes.clone()), text_type), at.zero(rest_type)];
                self.require_layout(text_type, expr.span)
                    .and(self.require_layout(rest_type, expr.span))?;
                return Ok(at.expr(Kind::Join(halves.into()), wanted));
            }
            _ => self.expression(expr)?,
        };
        let found = value.ty;
        if found == wanted {
            return Ok(value);
        } else if matches!(self.shape(found), Shape::Array(..))
            && self.shape(wanted) == Shape::Pointer(found)
        {
            return Ok(at.expr(Kind::AddressOf(value.into()), wanted));
        }
        let value = self.decay(value);
        if self.fits_address(&value, wanted) {
            Ok(at.convert(value, wanted))
        } else {
            Err(self.mismatch(expr.span, wanted, found))
        }
    }

    fn mismatch(&mut self, span: Span, wanted: Type, found: Type) -> Reported {
        let (name, other) = (self.spell(wanted), self.spell(found));
        let reported = self.reporter.mismatch(span, &name, &other);
        if let Some(error) =
            self.reporter.diagnostics.last_mut().filter(|_| is_number(wanted) && is_number(found))
        {
            error.help = Some(format!("TPL has no implicit casts; write `{name}(...)`"));
        }
        reported
    }

    /// What is left out is zero.
    fn braces(&mut self, items: &[ast::Expr], ty: Type, span: Span) -> Outcome<Expr> {
        let room = match self.shape(ty) {
            Shape::Array(_, length) => length as usize,
            _ => self.program.types.layout(ty).members.len(),
        };
        if items.len() > room {
            let (name, count) = (self.spell(ty), items.len());
            fail!(
                self.reporter,
                Code::InvalidInitializer,
                span,
                "too many values: `{name}` takes {room}, but is given {count}"
            );
        }
        let items = all(items
            .iter()
            .enumerate()
            .map(|(index, item)| self.expect(item, self.program.types.member(ty, index).1)))?;
        Ok(At(span.start).aggregate(items, ty))
    }
}
