//! Mer's types: their names, and which may stand for which.

use super::super::ast::{Name, TypeKind, TypeName};
use super::Checker;
use crate::diagnostics::{Code, Diagnostic, Span};
use crate::frontend::companion::report::{Outcome, Reported, all, say};
use crate::frontend::companion::tree::{At, Expr};
use crate::frontend::companion::types::{LONGEST_SPELLING, Shape, Type, Types};
use crate::ir::Scalar;

const fn integer(scalar: Scalar, signed: bool) -> Shape {
    Shape::Integer { scalar, signed }
}

static PRIMITIVES: [(&str, Shape); 11] = [
    ("bool", Shape::Bool),
    ("u8", integer(Scalar::I8, false)),
    ("u16", integer(Scalar::I16, false)),
    ("u32", integer(Scalar::I32, false)),
    ("u64", integer(Scalar::I64, false)),
    ("i8", integer(Scalar::I8, true)),
    ("i16", integer(Scalar::I16, true)),
    ("i32", integer(Scalar::I32, true)),
    ("i64", integer(Scalar::I64, true)),
    ("f32", Shape::Float(Scalar::F32)),
    ("f64", Shape::Float(Scalar::F64)),
];

pub fn spell(types: &Types, ty: Type) -> String {
    let mut text = String::new();
    write(types, ty, false, &mut text);
    text
}

/// `is_tight` puts a function type in parentheses.
fn write(types: &Types, ty: Type, is_tight: bool, text: &mut String) {
    if text.len() > LONGEST_SPELLING {
        return text.push_str(if text.ends_with('…') { "" } else { "…" });
    }
    let mut list = |opening: &str, parts: &[Type], separator: &str, closing: &str| {
        text.push_str(opening);
        for (index, &part) in parts.iter().take(LONGEST_SPELLING).enumerate() {
            text.push_str(if index == 0 || text.ends_with('…') { "" } else { separator });
            write(types, part, closing != ")", text);
        }
        text.push_str(closing);
    };
    match types.shape(ty) {
        Shape::Never => text.push('!'),
        Shape::Unit => text.push_str("()"),
        Shape::Counted(inner) => list("&", &[*inner], "", ""),
        Shape::Slice(inner) => list("[&]", &[*inner], "", ""),
        Shape::Array(inner, length) => list(&format!("[{length}]"), &[*inner], "", ""),
        Shape::Tuple(members) => list("(", members, ", ", ")"),
        Shape::Function(..) if is_tight => list("(", &[ty], "", ")"),
        Shape::Function(parameters, result) => {
            list("", parameters, " ", if parameters.is_empty() { "-> " } else { " -> " });
            write(types, *result, false, text);
        }
        Shape::Record(id) => text.push_str(&types.records[*id].name),
        shape => text.push_str(
            PRIMITIVES
                .iter()
                .find(|primitive| primitive.1 == *shape)
                .map_or("?", |primitive| primitive.0),
        ),
    }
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

    /// A type that values will have.
    pub(super) fn value_type(&mut self, name: &TypeName) -> Type {
        let ty = self.resolve(name);
        self.require_layout(ty, name.span).map_or(Type::UNKNOWN, |()| ty)
    }

    pub(super) fn resolve(&mut self, name: &TypeName) -> Type {
        let mut each = |names: &[TypeName]| names.iter().map(|name| self.resolve(name)).collect();
        let shape = match &name.kind {
            TypeKind::Named(name) => return self.named_type(*name).unwrap_or(Type::UNKNOWN),
            TypeKind::Never => Shape::Never,
            TypeKind::Tuple(members) if members.is_empty() => Shape::Unit,
            TypeKind::Tuple(members) => Shape::Tuple(each(members)),
            TypeKind::Function(parameters, result) => {
                Shape::Function(each(parameters), self.resolve(result))
            }
            TypeKind::Array(length, element) => Shape::Array(self.resolve(element), *length),
            TypeKind::Reference(inner) => Shape::Counted(self.resolve(inner)),
            TypeKind::Pointer(inner) => Shape::Slice(self.resolve(inner)),
        };
        self.program.types.intern(shape)
    }

    pub(super) fn named_type(&mut self, Name { text, span }: Name) -> Outcome<Type> {
        if let Some((ty, _)) = self.data.find(text) {
            return Ok(ty);
        }
        if let Some((_, shape)) = PRIMITIVES.iter().find(|primitive| text == primitive.0) {
            return Ok(self.program.types.intern(shape.clone()));
        }
        let error = Diagnostic::error(
            Code::UnknownName,
            span,
            say!(self.reporter, "unknown type `{text}`", "type inconnu `{text}`"),
        );
        Err(self.reporter.misspelt(
            error,
            &text,
            self.data.names().chain(PRIMITIVES.iter().map(|primitive| primitive.0)),
        ))
    }

    /// Whether the bits of a `found` are also a `wanted`.
    fn stands_for(&self, found: Type, wanted: Type) -> bool {
        let types = &self.program.types;
        found == wanted
            || match (types.shape(found), types.shape(wanted)) {
                (Shape::Counted(array), Shape::Slice(item)) => {
                    matches!(types.shape(*array), Shape::Array(element, _) if element == item)
                }
                (Shape::Array(found, m), Shape::Array(wanted, n)) => {
                    m == n && self.stands_for(*found, *wanted)
                }
                (Shape::Tuple(found), Shape::Tuple(wanted)) => {
                    found.len() == wanted.len()
                        && found
                            .iter()
                            .zip(wanted)
                            .all(|(&found, &wanted)| self.stands_for(found, wanted))
                }
                _ => false,
            }
    }

    pub(super) fn coerce(&mut self, value: Expr, wanted: Type, span: Span) -> Outcome<Expr> {
        if wanted == Type::UNKNOWN {
            return Err(Reported);
        }
        if value.ty != Type::NEVER && !self.stands_for(value.ty, wanted) {
            let (wanted, found) = (self.spell(wanted), self.spell(value.ty));
            return Err(self.reporter.mismatch(span, &wanted, &found));
        }
        self.require_layout(wanted, span)?;
        Ok(At(span.start).convert(value, wanted))
    }

    /// Gives the values one type: the first that is not `!`, or the pointer that arrays of several
    /// lengths have in common.
    pub(super) fn unify(&mut self, values: Vec<(Expr, Span)>) -> Outcome<(Vec<Expr>, Type)> {
        let mut common = Type::NEVER;
        for (value, _) in values.iter().filter(|(value, _)| value.ty != Type::NEVER) {
            if common == Type::NEVER || self.stands_for(common, value.ty) {
                common = value.ty;
            } else if let Shape::Counted(array) = self.shape(common)
                && let Shape::Array(element, _) = self.shape(array)
            {
                let pointer = self.program.types.intern(Shape::Slice(element));
                common = if self.stands_for(value.ty, pointer) { pointer } else { common };
            }
        }
        Ok((all(values.into_iter().map(|(value, span)| self.coerce(value, common, span)))?, common))
    }
}
