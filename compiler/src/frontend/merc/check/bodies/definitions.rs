//! Checking a function's body when its turn comes, and making up the bodies of helpers.

use super::contracts::{check_prototype_clauses, contracted_body};
use super::errors::fault_on_errors;
use super::frame::FrameKind;
use super::graphs::finish_body;
use super::locals::add_named_local;
use crate::diagnostics::{Code, Diagnostic, Span};
use crate::frontend::merc::check::items::{
    Attributes, Definition, Reach, is_main, parameter_names,
};
use crate::frontend::merc::check::names::{ScopeKind, Variable};
use crate::frontend::merc::check::{Checker, items, machine};
use crate::frontend::merc::syntax::ast;
use crate::frontend::merc::tree::{ExprId, FunctionId, Linked, StmtId, Traits};
use crate::frontend::merc::types::{Signature, Type};
use crate::ir::debug;

pub fn check_queued_bodies(cx: &mut Checker) {
    while let Some(id) = cx.functions.next_queued().filter(|_| !cx.reporter.has_given_up()) {
        check_body(cx, id);
        // A prototype may be all that a file has seen of a standard module's function.
        cx.functions.require(cx.program.definition_of(id));
    }
}

pub fn check_body(cx: &mut Checker, id: FunctionId) {
    if !cx.functions.begin_check(id) {
        return;
    }
    let _work = cx.sources.work_at(cx.program.functions[id].linked.span.start);
    match cx.functions[id].definition.clone() {
        Some(definition) => {
            cx.elsewhere(definition.site.clone(), |cx| check_definition(cx, id, &definition))
        }
        None if cx.program.functions[id].linked.travels
            && !cx.program.functions[id].traits.is_constexpr =>
        {
            let Linked { ref name, span, .. } = cx.program.functions[id].linked;
            let error = Diagnostic::error(
                Code::UnknownName,
                span,
                format!("`{}` is used but never defined", name.qualified()),
            );
            cx.report(error.note("no other file can define it"));
        }
        None => check_prototype_clauses(cx, id),
    }
    cx.functions.end_check(id);
}

fn check_definition<'a>(cx: &mut Checker<'a>, id: FunctionId, definition: &Definition<'a>) {
    let (Some(body), Some(prototype)) =
        (definition.written.body, definition.written.declarator.function())
    else {
        return;
    };
    let file = &cx.files.files[&cx.site.file];
    if file.outline.holds(Span::new(body.span.start + 1, body.span.end)) {
        // Its prototype can make a plain body one that other files evaluate or copy.
        cx.dependencies.is_all_uncacheable |= cx.program.functions[id].traits.is_constexpr;
        if file.skips_bodies {
            return;
        }
    }
    let damage = &file.damage;
    if damage.iter().any(|position| (body.span.start..=body.span.end).contains(position)) {
        return;
    }
    let function = &cx.program.functions[id];
    let (name, span, signature) =
        (function.linked.name.clone(), function.linked.span, &definition.signature);
    let is_entry = is_main(&name) || function.traits.is_test;
    (cx.frame.kind, cx.frame.name) = (FrameKind::Function, name.qualified().as_str().into());
    cx.frame.returns.result = Some(signature.result).filter(|_| !cx.functions[id].infers_result);
    cx.frame.users_call = cx.functions[id].users_call;
    cx.frame.returns.is_main = is_main(&name);
    cx.frame.is_destructor = name.name.starts_with('~');
    cx.frame.returns.never = function.traits.never_returns;
    cx.frame.handlers.declared = Some(signature.throws.clone());
    cx.site.scope = cx.scopes.add(ScopeKind::Block, Some(cx.site.scope), Some(name.name));
    let names = parameter_names(prototype, signature.parameters.len(), span);
    let parameters = declare_parameters(cx, &signature.parameters, names, span);
    for &ty in signature.throws.iter().chain([&signature.result]).filter(|ty| **ty != Type::VOID) {
        items::require_complete(cx, ty, span);
    }
    if cx.program.functions[id].traits.is_naked {
        return machine::check_naked_body(cx, id, body);
    }
    let mut statements = contracted_body(cx, id, &parameters, body);
    if is_entry && !signature.throws.is_empty() {
        statements = vec![fault_on_errors(cx, statements, &signature.throws, body.span)];
    }
    if cx.functions[id].infers_result {
        let result = cx.frame.returns.result.unwrap_or(Type::VOID);
        cx.program.functions[id].ty =
            items::outward_type(cx, &Signature { result, ..signature.clone() }, &name, false, span);
    }
    if let Some(finished) = finish_body(cx, statements, body.span) {
        finished.give_to(cx, id);
    }
}

pub(super) fn declare_parameters(
    cx: &mut Checker,
    types: &[Type],
    names: impl IntoIterator<Item = Option<ast::Name>>,
    span: Span,
) -> Vec<Variable> {
    let declare = |(&ty, name): (&Type, Option<ast::Name>)| {
        let is_complete = items::require_complete(cx, ty, name.map_or(span, |name| name.span));
        add_named_local(cx, name, if is_complete { ty } else { Type::ERROR }, span)
    };
    let parameters = types.iter().zip(names).map(declare).collect();
    cx.frame.parameters = cx.frame.locals.len();
    parameters
}

/// A function that the compiler makes up. `build` gets its parameters' places, and gives its statements.
pub fn synthesize<'a>(
    cx: &mut Checker<'a>,
    name: &str,
    signature: Signature,
    span: Span,
    build: impl FnOnce(&mut Checker<'a>, &[ExprId]) -> Vec<StmtId>,
) -> FunctionId {
    let ty = cx.program.types.function(signature.clone());
    let traits = Traits { is_constexpr: true, is_shared_helper: true, ..Traits::default() };
    let name = debug::Name { path: Vec::new(), name: name.into() };
    let id = items::add_function(
        cx,
        name,
        span,
        ty,
        Reach::Internal,
        &Attributes { traits, ..Attributes::default() },
    );
    cx.functions.end_check(id);
    let is_quiet = cx.frame.is_quiet;
    // A global's initialiser is checked outside any function, and then becomes one.
    let calls = if cx.frame.kind == FrameKind::Outside {
        std::mem::take(&mut cx.frame.constant_calls)
    } else {
        Vec::new()
    };
    let body = cx.elsewhere(cx.site.clone(), |cx| {
        (cx.frame.kind, cx.frame.is_quiet, cx.frame.returns.result) =
            (FrameKind::Function, is_quiet, Some(signature.result));
        (cx.frame.handlers.declared, cx.frame.constant_calls) = (Some(signature.throws), calls);
        let parameters =
            declare_parameters(cx, &signature.parameters, std::iter::repeat(None), span);
        let places: Vec<_> = parameters.iter().map(|parameter| parameter.place).collect();
        let statements = build(cx, &places);
        finish_body(cx, statements, span)
    });
    match body {
        Some(finished) => finished.give_to(cx, id),
        None => cx.frame.is_broken = true,
    }
    id
}
