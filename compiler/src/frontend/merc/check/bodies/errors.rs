//! `throw`, `try` and `catch`. The graph finds where each error goes.

use super::locals::{add_local, add_named_local, initialize_local};
use super::statements::{check_governed, check_statement, in_block_scope};
use crate::diagnostics::{Code, Span};
use crate::frontend::merc::check::{Checker, exprs, items, names};
use crate::frontend::merc::syntax::ast;
use crate::frontend::merc::tree::{Catch, ExprId, Sink, StmtId, StmtKind};
use crate::frontend::merc::types::{Kind, Type};

#[derive(Default)]
pub struct Handlers {
    /// What the function declares. Absent for a lambda that declares nothing.
    pub declared: Option<Vec<Type>>,
    /// The types that each enclosing `try` names.
    tries: Vec<Vec<Type>>,
    /// How many `catch`es are around the statement being checked.
    catches: usize,
}

pub fn thrown_type_name<'a>(cx: &mut Checker<'a>, written: &'a ast::TypeName<'a>) -> Type {
    let ty = items::resolve_type(cx, written);
    if cx.types().is_format_args(ty) {
        items::require_storable(cx, ty, written.span, "an error");
    }
    thrown_type(cx, cx.types().referent(ty), written.span)
}

fn thrown_type(cx: &mut Checker, ty: Type, span: Span) -> Type {
    if let Kind::Void | Kind::Array(..) | Kind::Function(_) | Kind::Callable(_) =
        cx.types().kind(ty)
    {
        cx.error(
            Code::TypeMismatch,
            span,
            format!("an error cannot have the type {}", cx.show(ty)),
        );
        return Type::ERROR;
    }
    ty.bare()
}

pub fn sorted_errors(cx: &Checker, mut errors: Vec<Type>) -> Vec<Type> {
    let types = cx.types();
    errors
        .sort_by_cached_key(|&ty| (types.spell(types.canonical(ty)), types.canonical(ty).index()));
    errors.dedup_by(|a, b| types.same(*a, *b));
    errors
}

pub(super) fn check_throw<'a>(
    cx: &mut Checker<'a>,
    written: Option<&'a ast::Expr<'a>>,
    span: Span,
) -> StmtId {
    let Some(written) = written else {
        if cx.frame.handlers.catches > 0 {
            return cx.statement_node(StmtKind::Rethrow, span);
        }
        cx.error(Code::InvalidJump, span, "a `throw` with no value belongs inside a `catch`");
        return cx.statement_node(StmtKind::Broken, span);
    };
    let value = exprs::check_expr(cx, written);
    // A literal is a `string` where only that would be caught or declared.
    let value = if exprs::is_literal_text(cx, value) && !handles_pointers_to(cx, value) {
        let is_wide = cx.types().text_width(cx.ty(value)) == Some(true);
        exprs::convert(cx, value, Type::string(is_wide))
    } else {
        exprs::to_value(cx, value)
    };
    let ty = thrown_type(cx, cx.ty(value), cx.span(value));
    let is_sound = items::require_complete(cx, ty, span);
    cx.statement_node(if is_sound { StmtKind::Throw(value) } else { StmtKind::Broken }, span)
}

/// False only if the nearest handler of text wants a string.
fn handles_pointers_to(cx: &Checker, literal: ExprId) -> bool {
    let (types, handlers) = (cx.types(), &cx.frame.handlers);
    let mut lists = handlers.tries.iter().rev().chain(&handlers.declared);
    let is_text = |ty: &&Type| types.text_width(**ty) == types.text_width(cx.ty(literal));
    let nearest = lists.find(|list| list.iter().any(|ty| is_text(&ty)));
    nearest.is_none_or(|list| list.iter().filter(is_text).any(|&ty| types.pointee(ty).is_some()))
}

pub(super) fn try_statement<'a>(
    cx: &mut Checker<'a>,
    body: &'a ast::Stmt<'a>,
    written: &'a [ast::Catch<'a>],
    span: Span,
) -> StmtId {
    let mut named: Vec<Type> = Vec::new();
    for (index, catch) in written.iter().enumerate() {
        let Some(parameter) = catch.parameter else {
            if index + 1 < written.len() {
                cx.error(
                    Code::UnhandledError,
                    catch.span,
                    "`catch (...)` must be the last `catch`",
                );
            }
            continue;
        };
        let ty = thrown_type_name(cx, parameter);
        if !ty.is_error() && named.iter().any(|&earlier| cx.types().same(earlier, ty)) {
            cx.error(
                Code::UnhandledError,
                catch.span,
                format!("{} is already caught by an earlier `catch`", cx.show(ty)),
            );
        }
        named.push(if items::require_complete(cx, ty, catch.span) { ty } else { Type::ERROR });
    }
    cx.frame.handlers.tries.push(named);
    let body = check_governed(cx, body);
    let mut named = cx.frame.handlers.tries.pop().expect("pushed above").into_iter();
    let check = |catch: &'a ast::Catch<'a>| {
        check_catch(cx, catch, catch.parameter.and_then(|_| named.next()))
    };
    let catches = written.iter().map(check).collect();
    cx.statement_node(StmtKind::Try(body, catches), span)
}

fn check_catch<'a>(cx: &mut Checker<'a>, catch: &'a ast::Catch<'a>, ty: Option<Type>) -> Catch {
    let outer = names::open_block(cx);
    let name =
        catch.parameter.and_then(|parameter| parameter.declarator.name).map(|path| path.last.name);
    let qualifiers = catch.parameter.filter(|it| {
        matches!(it.declarator.derivations, [] | [ast::Derivation::Reference])
            && it.specifiers.slices == 0
    });
    let qualifiers =
        qualifiers.map_or(Default::default(), |parameter| parameter.specifiers.qualifiers);
    // A bare `throw` passes on the error itself, whatever was done to a copy of it.
    let by_value = catch.parameter.is_some_and(|it| !it.declarator.is_reference());
    let is_owner = ty.is_some_and(|ty| cx.types().is_owner(ty));
    let takes_copy =
        by_value && !is_owner && name.is_some() && !qualifiers.is_const && throws_again(catch.body);
    let variable = ty.map(|ty| {
        let ty = cx.program.types.qualified(ty, qualifiers);
        add_named_local(cx, name.filter(|_| !takes_copy), ty, catch.span)
    });
    let original = variable.filter(|_| takes_copy).map(|error| error.place);
    cx.frame.handlers.catches += 1;
    let body = in_block_scope(cx, catch.body.span, |cx, out| {
        if let Some(original) = original {
            let (value, copy) = (
                exprs::to_value(cx, original),
                add_named_local(cx, name, cx.ty(original), catch.span),
            );
            initialize_local(cx, copy.local, value, catch.span, out);
        }
        check_statement(cx, catch.body, out);
    });
    cx.frame.handlers.catches -= 1;
    cx.site.scope = outer;
    match variable {
        Some(variable) => Catch::Typed { variable: variable.local, body, span: catch.span },
        None => Catch::Any { body, span: catch.span },
    }
}

/// Wraps the statements of `main` or a test, so that an error that leaves them is a fault.
pub(super) fn fault_on_errors(
    cx: &mut Checker,
    statements: Vec<StmtId>,
    errors: &[Type],
    span: Span,
) -> StmtId {
    let fatal = |&ty: &Type| {
        let error = add_local(cx, None, ty, span);
        let is_shown = cx.types().is_real(ty)
            || cx.types().text_width(ty).is_some()
                && cx.types().element(ty).is_some_and(Type::is_textual);
        let separator = if matches!(cx.types().kind(ty), Kind::Enum(_)) { "::" } else { ": " };
        let label = cx.types().spell(ty) + if is_shown { separator } else { "" };
        let report = exprs::fault_with(
            cx,
            Sink::UncaughtError,
            &label,
            is_shown.then_some(error.place),
            span,
        );
        Catch::Fatal { variable: error.local, report }
    };
    let catches = errors.iter().map(fatal).collect();
    let body = cx.statement_node(StmtKind::Block(statements), span);
    cx.statement_node(StmtKind::Try(body, catches), span)
}

/// Whether `statement` has a `throw` with no value, outside any `catch` of its own.
fn throws_again(statement: &ast::Stmt) -> bool {
    use ast::StmtKind::*;
    let mut pending = vec![statement];
    while let Some(statement) = pending.pop() {
        match statement.kind {
            Throw(None) => return true,
            Block(list) => pending.extend(list),
            If { then, otherwise, .. } => pending.extend([then].into_iter().chain(otherwise)),
            While(_, body)
            | Do(body, _)
            | For { body, .. }
            | ForRange(.., body)
            | Switch(_, body)
            | Try(body, _)
            | Defer(body) => pending.push(body),
            _ => {}
        }
    }
    false
}
