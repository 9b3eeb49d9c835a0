//! Checks how Mer's tuples, arrays and data structures are made and taken apart.

use super::super::ast::{self, ExprKind, Name};
use super::Checker;
use crate::diagnostics::{Code, Diagnostic, Lint, Span};
use crate::frontend::companion::report::{Outcome, Reported, all, fail, say};
use crate::frontend::companion::tree::{At, Expr, Kind};
use crate::frontend::companion::types::{Shape, Type};

type Parts = Vec<(usize, Expr)>;

/// Each `++` can double a tuple.
const MOST_MEMBERS: usize = 4096;

impl Checker<'_> {
    pub(super) fn tuple(&mut self, members: &[ast::Expr], at: At) -> Outcome<Expr> {
        let mut members = all(members.iter().map(|member| self.expression(member)))?;
        if let Some(halting) = members.iter().position(|member| member.ty == Type::NEVER) {
            members.truncate(halting + 1);
            return Ok(at.sequence(members));
        } else if members.is_empty() {
            return Ok(at.unit());
        }
        let ty = self
            .program
            .types
            .intern(Shape::Tuple(members.iter().map(|member| member.ty).collect()));
        Ok(at.aggregate(members, ty))
    }

    pub(super) fn array(&mut self, elements: &[ast::Expr], span: Span) -> Outcome<Expr> {
        if elements.is_empty() {
            fail!(
                self.reporter,
                Code::InvalidInitializer,
                span,
                "an array cannot be empty",
                "un tableau ne peut pas être vide"
            );
        }
        let (at, elements) = (At(span.start), self.spanned(elements.iter())?);
        let (elements, element) = self.unify(elements)?;
        let ty = self.program.types.intern(Shape::Array(element, elements.len() as u64));
        Ok(if element == Type::NEVER { at.sequence(elements) } else { at.aggregate(elements, ty) })
    }

    /// None if `++` is not defined on them.
    pub(super) fn concatenation(
        &mut self,
        left: Expr,
        right: Expr,
        span: Span,
    ) -> Outcome<Option<Expr>> {
        let shape = match (self.shape(left.ty), self.shape(right.ty)) {
            (Shape::Array(element, m), Shape::Array(other, n)) if element == other => {
                Shape::Array(element, m + n)
            }
            (Shape::Tuple(head), Shape::Tuple(tail)) if head.len() + tail.len() > MOST_MEMBERS => {
                fail!(
                    self.reporter,
                    Code::Limit,
                    span,
                    "this tuple is too long: the limit is {MOST_MEMBERS} members",
                    "ce tuple est trop long : la limite est de {MOST_MEMBERS} membres"
                )
            }
            (Shape::Tuple(head), Shape::Tuple(tail)) => Shape::Tuple([head, tail].concat()),
            _ => return Ok(None),
        };
        Ok(Some(
            At(span.start).expr(Kind::Join([left, right].into()), self.program.types.intern(shape)),
        ))
    }

    fn cannot_index(&mut self, ty: Type, span: Span) -> Reported {
        let found = self.spell(ty);
        let message = say!(
            self.reporter,
            "cannot index a value of type `{found}` like this",
            "impossible d'indexer ainsi une valeur de type `{found}`"
        );
        let error = Diagnostic::error(Code::InvalidOperand, span, message);
        let error = match self.shape(ty) {
            Shape::Tuple(_) => error.help(say!(
                self.reporter,
                "a tuple takes `.0`, `.1` and so on",
                "un tuple s'indexe par `.0`, `.1`, etc."
            )),
            Shape::Slice(_) => error.help(say!(
                self.reporter,
                "a pointer takes `[index]`",
                "un pointeur s'indexe par `[indice]`"
            )),
            Shape::Counted(_) => error.help(say!(
                self.reporter,
                "dereference it first, with `(@...)`",
                "déréférencez-la d'abord, avec `(@...)`"
            )),
            _ => error,
        };
        self.reporter.report(error)
    }

    pub(super) fn immediate(&mut self, base: Expr, index: u64, span: Span) -> Outcome<Expr> {
        let length = match self.program.types.shape(base.ty) {
            Shape::Tuple(members) => members.len() as u64,
            &Shape::Array(_, length) => length,
            _ => return Err(self.cannot_index(base.ty, span)),
        };
        if index >= length {
            return Err(self.reporter.out_of_bounds(span, index, length));
        }
        let (_, ty) = self.program.types.member(base.ty, index as usize);
        Ok(At(span.start).member(base, index as usize, ty))
    }

    pub(super) fn index(
        &mut self,
        base: Expr,
        base_span: Span,
        index: &ast::Expr,
    ) -> Outcome<Expr> {
        match (self.shape(base.ty), &index.kind) {
            (Shape::Array(..), &ExprKind::Integer(literal @ 0..)) => {
                self.immediate(base, literal as u64, index.span)
            }
            (Shape::Array(element, _) | Shape::Slice(element), _) => Ok(At(index.span.start)
                .expr(Kind::Element([base, self.expect(index, Type::INT)?].into()), element)),
            _ => Err(self.cannot_index(base.ty, base_span)),
        }
    }

    fn find_field(&mut self, ty: Type, name: Name) -> Outcome<(usize, Type)> {
        let spelling = self.spell(ty);
        self.reporter.field(self.program.types.fields(ty).unwrap_or_default(), &spelling, name)
    }

    pub(super) fn field(&mut self, base: Expr, name: Name) -> Outcome<Expr> {
        let (index, ty) = self.find_field(base.ty, name)?;
        Ok(At(name.span.start).member(base, index, ty))
    }

    /// The fields that are set, by index, and the names of the others.
    fn field_values(
        &mut self,
        ty: Type,
        given: &[(Name, ast::Expr)],
        span: Span,
    ) -> Outcome<(Parts, Vec<String>)> {
        let Some(fields) = self.program.types.fields(ty).map(<[_]>::to_vec) else {
            let found = self.spell(ty);
            fail!(
                self.reporter,
                Code::TypeMismatch,
                span,
                "the type `{found}` is not a data structure",
                "le type `{found}` n'est pas une structure de données"
            );
        };
        self.reporter.check_distinct(given.iter().map(|field| field.0));
        let mut unset: Vec<_> = fields.iter().map(|field| Some(field.0)).collect();
        let values = all(given.iter().map(|(name, value)| {
            let (index, wanted) = self.find_field(ty, *name)?;
            unset[index] = None;
            Ok((index, self.expect(value, wanted)?))
        }))?;
        Ok((values, unset.into_iter().flatten().map(|name| format!("`{name}`")).collect()))
    }

    pub(super) fn data_value(&mut self, name: Name, given: &[(Name, ast::Expr)]) -> Outcome<Expr> {
        let ty = self.named_type(name)?;
        let (values, unset) = self.field_values(ty, given, name.span)?;
        if !unset.is_empty() {
            let (whole, plural, unset) =
                (name.text, if unset.len() == 1 { "" } else { "s" }, unset.join(", "));
            fail!(
                self.reporter,
                Code::InvalidInitializer,
                name.span,
                "missing field{plural} {unset} of `{whole}`",
                "champ{plural} manquant{plural} dans `{whole}` : {unset}"
            );
        }
        Ok(At(name.span.start).expr(Kind::Aggregate(values), ty))
    }

    pub(super) fn with(
        &mut self,
        base: Expr,
        given: &[(Name, ast::Expr)],
        span: Span,
    ) -> Outcome<Expr> {
        let (at, (values, unset)) = (At(span.start), self.field_values(base.ty, given, span)?);
        let reporter = &mut *self.reporter;
        if values.is_empty() {
            let message =
                say!(reporter, "this `with` sets no fields", "ce `with` ne modifie aucun champ");
            let help = say!(
                reporter,
                "remove it: the value is copied anyway",
                "supprimez-le : la valeur est copiée de toute façon"
            );
            reporter.report(Diagnostic::warning(Lint::RedundantWith, span, message).help(help));
        } else if unset.is_empty() {
            let message = say!(
                reporter,
                "this `with` sets all fields, so nothing is copied",
                "ce `with` modifie tous les champs : rien n'est copié"
            );
            let help = say!(
                reporter,
                "write the name of the data structure instead",
                "écrivez plutôt le nom de la structure"
            );
            reporter.report(Diagnostic::warning(Lint::RedundantWith, span, message).help(help));
        }
        let (keep, copy) = self.current.frame.keep(base);
        let changes = values
            .into_iter()
            .map(|(index, value)| at.assign(at.member(copy.clone(), index, value.ty), value));
        Ok(at.sequence([keep].into_iter().chain(changes).chain([copy.clone()]).collect()))
    }
}
