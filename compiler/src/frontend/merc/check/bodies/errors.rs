//! Checked errors: `throw`, `try`, `catch`, and the rule that each is caught or declared.

use super::frame::FrameKind;
use super::jumps::MarkKind;
use super::locals::{add_local, add_named_local, initialize_local};
use super::statements::{check_governed, check_statement, in_block_scope};
use crate::diagnostics::{Code, Diagnostic, Span};
use crate::frontend::merc::check::names::Variable;
use crate::frontend::merc::check::{Checker, exprs, items, names};
use crate::frontend::merc::syntax::ast;
use crate::frontend::merc::tree::{Catch, ExprId, Sink, StmtId, StmtKind};
use crate::frontend::merc::types::{Kind, Type};

#[derive(Default)]
pub struct Handlers {
    /// What the function declares. A lambda that declares nothing collects its errors in `inferred`.
    pub declared: Option<Vec<Type>>,
    pub inferred: Vec<Type>,
    open: Vec<Handler>,
    /// For each enclosing `catch`, what a bare `throw` would throw again.
    caught: Vec<(Vec<Variable>, Option<Variable>)>,
}

enum Handler {
    /// `others` is present with a `catch (...)`, and collects what reaches it.
    Try {
        named: Vec<Type>,
        others: Option<Vec<Type>>,
    },
    Defer,
}

pub fn thrown_type_name<'a>(cx: &mut Checker<'a>, written: &'a ast::TypeName<'a>) -> Type {
    let ty = items::resolve_type(cx, written);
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

/// Notes that `source`, such as "this call", can throw a `ty`.
pub fn raise(cx: &mut Checker, ty: Type, source: &str, span: Span) {
    if cx.frame.is_unevaluated || !items::require_complete(cx, ty, span) {
        return;
    }
    let (types, handlers) = (&cx.program.types, &mut cx.frame.handlers);
    let has = |list: &[Type]| list.iter().any(|&it| types.same(it, ty) || it.is_error());
    let mut in_defer = false;
    for handler in handlers.open.iter_mut().rev() {
        match handler {
            Handler::Try { named, .. } if has(named) => return,
            Handler::Try { others: Some(others), .. } => {
                return others.extend((!has(others)).then_some(ty));
            }
            Handler::Try { .. } => {}
            Handler::Defer => {
                in_defer = true;
                break;
            }
        }
    }
    match &handlers.declared {
        _ if in_defer => {}
        Some(declared) if has(declared) => return,
        None if cx.frame.kind == FrameKind::Lambda => return handlers.inferred.push(ty),
        _ => {}
    }
    let (place, help) = if in_defer {
        ("cannot leave a `defer`", "catch it inside the deferred statement".into())
    } else {
        (
            "is neither caught nor declared",
            format!("catch it, or add `throws {}` to the function", types.spell(ty)),
        )
    };
    let message = format!("{source} can throw {}, which {place}", cx.show(ty));
    cx.report(Diagnostic::error(Code::UnhandledError, span, message).help(help));
}

pub(super) fn without_escaping_errors<'a, T>(
    cx: &mut Checker<'a>,
    check: impl FnOnce(&mut Checker<'a>) -> T,
) -> T {
    cx.frame.handlers.open.push(Handler::Defer);
    let result = check(cx);
    cx.frame.handlers.open.pop();
    result
}

fn throw_node(cx: &mut Checker, value: ExprId, span: Span) -> StmtId {
    let ty = thrown_type(cx, cx.ty(value), cx.span(value));
    raise(cx, ty, "this statement", span);
    cx.statement_node(StmtKind::Throw(value), span)
}

pub(super) fn check_throw<'a>(
    cx: &mut Checker<'a>,
    written: Option<&'a ast::Expr<'a>>,
    span: Span,
    out: &mut Vec<StmtId>,
) {
    if let Some(written) = written {
        let value = exprs::check_expr(cx, written);
        // A literal is a `string` where only that would be caught or declared.
        let value = if exprs::is_literal_text(cx, value) && !handles_pointers_to(cx, value) {
            exprs::convert(
                cx,
                value,
                Type::string(cx.types().text_width(cx.ty(value)) == Some(true)),
            )
        } else {
            exprs::to_value(cx, value)
        };
        out.push(throw_node(cx, value, span));
    } else if let Some((variables, which)) = cx.frame.handlers.caught.last().cloned() {
        for (index, variable) in variables.iter().enumerate() {
            let value = exprs::to_value(cx, variable.place);
            let throw = throw_node(cx, value, span);
            out.push(match which.filter(|_| index + 1 < variables.len()) {
                None => throw,
                Some(which) => {
                    let index = cx.constant(Type::INT, index as u128, span);
                    let is_it =
                        exprs::apply_binary(cx, ast::BinaryOp::Equal, which.place, index, span);
                    cx.statement_node(StmtKind::If(is_it, throw, None), span)
                }
            });
        }
    } else {
        cx.error(Code::InvalidJump, span, "a `throw` with no value belongs inside a `catch`");
    }
    cx.frame.flow.set_reachable(false);
}

/// False only if the nearest handler of text wants a string.
fn handles_pointers_to(cx: &Checker, literal: ExprId) -> bool {
    let (types, handlers) = (cx.types(), &cx.frame.handlers);
    let named = handlers.open.iter().rev().filter_map(|handler| {
        if let Handler::Try { named, .. } = handler { Some(named) } else { None }
    });
    let mut lists = named.chain(&handlers.declared);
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
    let others = written.iter().any(|catch| catch.parameter.is_none()).then(Vec::new);
    cx.frame.handlers.open.push(Handler::Try { named, others });
    let (position, before) = (cx.frame.flow.position(), cx.frame.flow.is_reachable());
    cx.frame.flow.mark(MarkKind::Try, Span::new(span.start, span.start + 3));
    let body = check_governed(cx, body);
    cx.frame.flow.leave(position);
    let Some(Handler::Try { named, others }) = cx.frame.handlers.open.pop() else {
        unreachable!("pushed above")
    };

    let mut named = named.into_iter();
    let mut after = cx.frame.flow.is_reachable();
    let mut catches = Vec::new();
    for catch in written {
        let types = if catch.parameter.is_some() {
            named.next().into_iter().collect()
        } else {
            others.clone().unwrap_or_default()
        };
        cx.frame.flow.set_reachable(before);
        catches.push(check_catch(cx, catch, &types));
        after |= cx.frame.flow.is_reachable();
    }
    cx.frame.flow.set_reachable(after);
    cx.statement_node(StmtKind::Try(body, catches), span)
}

fn check_catch<'a>(cx: &mut Checker<'a>, catch: &'a ast::Catch<'a>, types: &[Type]) -> Catch {
    let (outer, position) = (names::open_block(cx), cx.frame.flow.position());
    cx.frame.flow.mark(MarkKind::Catch, catch.span);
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
    let takes_copy = by_value && name.is_some() && !qualifiers.is_const && throws_again(catch.body);
    let declare = |&ty: &Type| {
        let ty = cx.program.types.qualified(ty, qualifiers);
        add_named_local(cx, name.filter(|_| !takes_copy), ty, catch.span)
    };
    let variables: Vec<_> = types.iter().map(declare).collect();
    let which = (types.len() > 1).then(|| add_local(cx, None, Type::INT, catch.span));
    let locals = variables.iter().map(|variable| variable.local).collect();
    let original = variables.first().filter(|_| takes_copy).map(|error| error.place);
    cx.frame.handlers.caught.push((variables, which));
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
    cx.frame.handlers.caught.pop();
    cx.site.scope = outer;
    cx.frame.flow.leave(position);
    Catch { variables: locals, which: which.map(|which| which.local), body, is_fatal: false }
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
        let fault = exprs::fault_with(
            cx,
            Sink::UncaughtError,
            &label,
            is_shown.then_some(error.place),
            span,
        );
        Catch {
            variables: vec![error.local],
            which: None,
            body: cx.statement_node(StmtKind::Expr(fault), span),
            is_fatal: true,
        }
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
