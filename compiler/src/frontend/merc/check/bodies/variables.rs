//! Declaring a variable: its type, its initialiser, and all the rest for a local.

use super::locals::{add_local, initialize_local, keeping_checks, pin_character};
use super::temporaries::keep_temporaries_for;
use crate::diagnostics::{Code, Span};
use crate::frontend::merc::check::items::Subject;
use crate::frontend::merc::check::names::{Entity, ScopeKind};
use crate::frontend::merc::check::{Checker, exprs, items, names};
use crate::frontend::merc::syntax::ast;
use crate::frontend::merc::syntax::ast::{Derivation, Storage};
use crate::frontend::merc::tree::{ExprId, ExprKind, StmtId, StmtKind};
use crate::frontend::merc::types::{Kind, Type};

/// A variable's type, and its initialiser if that had to be checked to learn the type.
pub struct Typed {
    pub ty: Type,
    value: Option<ExprId>,
}

pub fn declare_variable<'a>(
    cx: &mut Checker<'a>,
    specifiers: &'a ast::Specifiers<'a>,
    base: Option<Type>,
    init: &'a ast::InitDeclarator<'a>,
    path: &'a ast::Path<'a>,
    out: &mut Vec<StmtId>,
) {
    let is_local = names::scope_kind(cx) == ScopeKind::Block
        && specifiers.storage == Storage::Plain
        && !specifiers.is_constexpr;
    if path.is_qualified() && names::scope_kind(cx) != ScopeKind::Namespace {
        return cx.error(
            Code::InvalidDeclaration,
            path.span,
            "a name declared here cannot be qualified",
        );
    }
    let outer = std::mem::replace(&mut cx.frame.is_static_initializer, !is_local);
    let mut typed = variable_type(cx, specifiers, base, init, path.last.name);
    if specifiers.is_constexpr {
        typed.ty = cx.program.types.constant(typed.ty);
    }
    let needs_value = specifiers.is_constexpr
        || (cx.types().is_reference(typed.ty) && specifiers.storage != Storage::Extern);
    if needs_value && init.initializer.is_none() && !typed.ty.is_error() {
        let what = if specifiers.is_constexpr { "constant" } else { "reference" };
        cx.error(
            Code::InvalidInitializer,
            path.span,
            format!("the {what} `{}` needs an initialiser", path.last.name.text),
        );
        typed.ty = Type::ERROR;
    }
    if is_local {
        local_variable(cx, specifiers, typed, init.initializer, path.last.name, out)
    } else {
        items::global_variable(cx, specifiers, typed, init.initializer, path, out)
    }
    cx.frame.is_static_initializer = outer;
}

fn variable_type<'a>(
    cx: &mut Checker<'a>,
    specifiers: &'a ast::Specifiers<'a>,
    base: Option<Type>,
    init: &'a ast::InitDeclarator<'a>,
    name: ast::Name,
) -> Typed {
    let derivations = init.declarator.derivations;
    match (base, init.initializer) {
        (Some(base), _) => {
            Typed { ty: items::derive(cx, base, derivations, name.span), value: None }
        }
        (None, Some(written)) => {
            let value = exprs::check_expr(cx, written);
            Typed {
                ty: deduce_auto(cx, specifiers, derivations, value, name.span),
                value: Some(value),
            }
        }
        (None, None) => {
            cx.error(
                Code::InvalidInitializer,
                name.span,
                format!("`auto` needs an initialiser to take the type of `{}` from", name.text),
            );
            Typed { ty: Type::ERROR, value: None }
        }
    }
}

/// The type that a declarator with `auto` gets from `value`.
pub(super) fn deduce_auto<'a>(
    cx: &mut Checker<'a>,
    specifiers: &ast::Specifiers,
    derivations: &[Derivation<'a>],
    value: ExprId,
    span: Span,
) -> Type {
    let given = cx.ty(value);
    let (mut ty, around) = match derivations {
        [inner @ .., Derivation::Reference] => (given, inner),
        _ if specifiers.slices > 0 => (given, derivations),
        _ => (items::decay(cx, given).bare(), derivations),
    };
    for _ in 0..around.len() + specifiers.slices as usize {
        ty = cx.types().element(ty).unwrap_or_else(|| {
            if !ty.is_error() {
                cx.error(
                    Code::TypeMismatch,
                    span,
                    format!(
                        "{} does not have the shape that this `auto` declarator needs",
                        cx.show(given)
                    ),
                );
            }
            Type::ERROR
        });
    }
    let ty = items::apply_specifiers(cx, ty, specifiers);
    items::derive(cx, ty, derivations, span)
}

/// The initialiser as a value of the variable's type, which it completes if that is an array with no length.
pub fn initial_value<'a>(
    cx: &mut Checker<'a>,
    typed: &mut Typed,
    written: &'a ast::Expr<'a>,
) -> ExprId {
    let value = match typed.value {
        Some(value) => exprs::convert(cx, value, typed.ty),
        None => exprs::initialize(cx, written, typed.ty),
    };
    if let (Kind::Array(element, None), Kind::Array(_, length)) =
        (cx.types().kind(typed.ty), cx.kind_of(value))
    {
        typed.ty = cx.program.types.intern(Kind::Array(element, length));
    }
    value
}

pub fn check_object_type(
    cx: &mut Checker,
    typed: &mut Typed,
    takes_length: bool,
    span: Span,
    lasting: Option<&str>,
) {
    let is_sound = match (cx.types().kind(typed.ty), lasting) {
        (Kind::Array(_, None), _) if takes_length => true,
        (_, Some(what)) => items::require_storable(cx, typed.ty, span, what),
        (_, None) => items::require_complete(cx, typed.ty, span),
    };
    if !is_sound {
        typed.ty = Type::ERROR;
    }
}

fn local_variable<'a>(
    cx: &mut Checker<'a>,
    specifiers: &'a ast::Specifiers<'a>,
    mut typed: Typed,
    initializer: Option<&'a ast::Expr<'a>>,
    name: ast::Name,
    out: &mut Vec<StmtId>,
) {
    let attributes = items::read_attributes(cx, specifiers.attributes, Subject::Local);
    cx.notices.note(items::Marked::Name(name.span), &attributes, name.span);
    check_object_type(cx, &mut typed, initializer.is_some(), name.span, None);
    let span = name.span;
    // These take their type, or something to refer to, from the initialiser, so it cannot name them.
    let comes_after =
        matches!(cx.types().kind(typed.ty), Kind::Array(_, None) | Kind::Reference(_));
    let early =
        initializer.filter(|_| comes_after).map(|written| initial_value(cx, &mut typed, written));
    if let Some(value) = early {
        keep_temporaries_for(cx, value, out);
        pin_character(cx, value, out);
    }
    let is_lost = early.is_some_and(|value| cx.ty(value).is_error());
    let variable =
        add_local(cx, Some(name.text), if is_lost { Type::ERROR } else { typed.ty }, span);
    let named = early.map_or(variable, |value| keeping_checks(cx, variable, value));
    names::bind(cx, name, Entity::Variable(named));
    let local = &mut cx.frame.locals[variable.local];
    local.align = local.align.max(attributes.align);
    let Some(value) =
        early.or_else(|| initializer.map(|written| initial_value(cx, &mut typed, written)))
    else {
        return out.push(cx.statement_node(StmtKind::Declare(variable.local, None), span));
    };
    if early.is_none() {
        keep_temporaries_for(cx, value, out);
    }
    if cx.frame.facts[variable.local].uses == 0 {
        return initialize_local(cx, variable.local, value, span, out);
    }
    // The initialiser names the variable itself, and finds it zero.
    out.push(cx.statement_node(StmtKind::Declare(variable.local, None), span));
    let store = cx.node(ExprKind::Assign(variable.place, value), typed.ty.bare(), span);
    out.push(cx.statement_node(StmtKind::Expr(store), span));
}
