//! Declaring a variable: its type, its initialiser, and all the rest for a local.

use super::attributes::Subject;
use super::*;
use ast::{Derivation, Storage};

/// A variable's type, and its initialiser if that had to be checked to learn the type.
pub struct Typed {
    pub ty: Type,
    value: Option<ExprId>,
}

impl<'a> Checker<'a> {
    pub(super) fn variable(
        &mut self,
        specifiers: &'a ast::Specifiers<'a>,
        base: Option<Type>,
        init: &'a ast::InitDeclarator<'a>,
        path: &'a ast::Path<'a>,
        out: &mut Vec<StmtId>,
    ) {
        let is_local = self.scope_kind() == ScopeKind::Block
            && specifiers.storage == Storage::Plain
            && !specifiers.is_constexpr;
        if path.is_qualified() && self.scope_kind() != ScopeKind::Namespace {
            return self.error(
                Code::InvalidDeclaration,
                path.span,
                "a name declared here cannot be qualified",
            );
        }
        let outer = std::mem::replace(&mut self.frame.is_static_initializer, !is_local);
        let mut typed = self.variable_type(specifiers, base, init, path.last.name);
        if specifiers.is_constexpr {
            typed.ty = self.program.types.constant(typed.ty);
        }
        let needs_value = specifiers.is_constexpr
            || (self.types().is_reference(typed.ty) && specifiers.storage != Storage::Extern);
        if needs_value && init.initializer.is_none() && !typed.ty.is_error() {
            let what = if specifiers.is_constexpr { "constant" } else { "reference" };
            self.error(
                Code::InvalidInitializer,
                path.span,
                format!("the {what} `{}` needs an initialiser", path.last.name.text),
            );
            typed.ty = Type::ERROR;
        }
        match is_local {
            true => self.local_variable(specifiers, typed, init.initializer, path.last.name, out),
            false => self.global_variable(specifiers, typed, init.initializer, path, out),
        }
        self.frame.is_static_initializer = outer;
    }

    fn variable_type(
        &mut self,
        specifiers: &'a ast::Specifiers<'a>,
        base: Option<Type>,
        init: &'a ast::InitDeclarator<'a>,
        name: ast::Name,
    ) -> Typed {
        let derivations = init.declarator.derivations;
        match (base, init.initializer) {
            (Some(base), _) => Typed { ty: self.derive(base, derivations, name.span), value: None },
            (None, Some(written)) => {
                let value = self.expr(written);
                Typed {
                    ty: self.deduce_auto(specifiers, derivations, value, name.span),
                    value: Some(value),
                }
            }
            (None, None) => {
                self.error(
                    Code::InvalidInitializer,
                    name.span,
                    format!("`auto` needs an initialiser to take the type of `{}` from", name.text),
                );
                Typed { ty: Type::ERROR, value: None }
            }
        }
    }

    /// The type that a declarator with `auto` gets from `value`.
    pub(super) fn deduce_auto(
        &mut self,
        specifiers: &ast::Specifiers,
        derivations: &[Derivation<'a>],
        value: ExprId,
        span: Span,
    ) -> Type {
        let given = self.ty(value);
        let (mut ty, around) = match derivations {
            [inner @ .., Derivation::Reference] => (given, inner),
            _ if specifiers.slices > 0 => (given, derivations),
            _ => (self.decayed(given).bare(), derivations),
        };
        for _ in 0..around.len() + specifiers.slices as usize {
            ty = self.types().element(ty).unwrap_or_else(|| {
                if !ty.is_error() {
                    self.error(
                        Code::TypeMismatch,
                        span,
                        format!(
                            "{} does not have the shape that this `auto` declarator needs",
                            self.show(given)
                        ),
                    );
                }
                Type::ERROR
            });
        }
        let ty = self.apply_specifiers(ty, specifiers);
        self.derive(ty, derivations, span)
    }

    /// The initialiser as a value of the variable's type, which it completes if that is an array with no length.
    pub(super) fn initial_value(
        &mut self,
        typed: &mut Typed,
        written: &'a ast::Expr<'a>,
    ) -> ExprId {
        let value = match typed.value {
            Some(value) => self.convert(value, typed.ty),
            None => self.initialize(written, typed.ty),
        };
        if let (Kind::Array(element, None), Kind::Array(_, length)) =
            (self.types().kind(typed.ty), self.kind_of(value))
        {
            typed.ty = self.program.types.intern(Kind::Array(element, length));
        }
        value
    }

    pub(super) fn check_object_type(
        &mut self,
        typed: &mut Typed,
        takes_length: bool,
        span: Span,
        lasting: Option<&str>,
    ) {
        let is_sound = match (self.types().kind(typed.ty), lasting) {
            (Kind::Array(_, None), _) if takes_length => true,
            (_, Some(what)) => self.require_storable(typed.ty, span, what),
            (_, None) => self.require_complete(typed.ty, span),
        };
        if !is_sound {
            typed.ty = Type::ERROR;
        }
    }

    fn local_variable(
        &mut self,
        specifiers: &'a ast::Specifiers<'a>,
        mut typed: Typed,
        initializer: Option<&'a ast::Expr<'a>>,
        name: ast::Name,
        out: &mut Vec<StmtId>,
    ) {
        let attributes = self.attributes(specifiers.attributes, Subject::Local);
        self.check_object_type(&mut typed, initializer.is_some(), name.span, None);
        let span = name.span;
        // These take their type, or something to refer to, from the initialiser, so it cannot name them.
        let comes_after =
            matches!(self.types().kind(typed.ty), Kind::Array(_, None) | Kind::Reference(_));
        let early = initializer
            .filter(|_| comes_after)
            .map(|written| self.initial_value(&mut typed, written));
        if let Some(value) = early {
            self.keep_temporaries_for(value, out);
            self.pin_character(value, out);
        }
        let is_lost = early.is_some_and(|value| self.ty(value).is_error());
        let variable =
            self.add_local(Some(name.text), if is_lost { Type::ERROR } else { typed.ty }, span);
        let named = early.map_or(variable, |value| self.keeping_checks(variable, value));
        self.bind(name, Entity::Variable(named));
        let local = &mut self.frame.locals[variable.local];
        local.align = local.align.max(attributes.align);
        let Some(value) =
            early.or_else(|| initializer.map(|written| self.initial_value(&mut typed, written)))
        else {
            return out.push(self.statement_node(StmtKind::Declare(variable.local, None), span));
        };
        if early.is_none() {
            self.keep_temporaries_for(value, out);
        }
        self.check_kept_address(value);
        if self.frame.facts[variable.local].uses == 0 {
            return self.initialize_local(variable.local, value, span, out);
        }
        // The initialiser names the variable itself, and finds it zero.
        out.push(self.statement_node(StmtKind::Declare(variable.local, None), span));
        let store = self.node(ExprKind::Assign(variable.place, value), typed.ty.bare(), span);
        out.push(self.statement_node(StmtKind::Expr(store), span));
    }
}
