//! `where` clauses: checked on entry, on return, at constant calls, and on a template's arguments.

use super::frame::FrameKind;
use super::jumps::new_label;
use super::locals::{add_local, hidden_local};
use super::statements::function_statements;
use crate::diagnostics::{Code, Diagnostic, Span};
use crate::frontend::merc::check::items::parameter_names;
use crate::frontend::merc::check::names::{Entity, Variable};
use crate::frontend::merc::check::{Checker, Site, consts, exprs, names};
use crate::frontend::merc::syntax::ast;
use crate::frontend::merc::tree::{ExprId, ExprKind, FunctionId, StmtId, StmtKind, Thing};
use crate::frontend::merc::types::Type;
use crate::ir::Bits;
use rustc_hash::{FxHashMap, FxHashSet};

/// A call with some constant arguments, to a function that may have clauses.
pub struct ConstantCall {
    pub function: FunctionId,
    pub arguments: Vec<Option<Known>>,
    pub span: Span,
    pub site: Site,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Known {
    Folded(Bits),
    /// Such as a literal's address, or a `constexpr` function's result.
    Computed(ExprId),
}

#[derive(Clone)]
struct Clause<'a> {
    condition: &'a ast::Expr<'a>,
    prototype: &'a ast::Prototype<'a>,
    site: Site,
}

/// The clauses of all the function's declarations, in any file, without repeats.
fn clauses_of<'a>(cx: &Checker<'a>, id: FunctionId) -> Vec<Clause<'a>> {
    let function = &cx.program.functions[id];
    let others =
        cx.links.declarations(function.linked.definition.symbol).iter().filter_map(|&thing| {
            match thing {
                Thing::Function(other)
                    if other != id
                        && cx.types().same(cx.program.functions[other].ty, function.ty) =>
                {
                    Some(other)
                }
                _ => None,
            }
        });
    let mut seen = FxHashSet::default();
    let mut clauses = Vec::new();
    for (prototype, site) in
        [id].into_iter().chain(others).flat_map(|id| &cx.functions[id].contracts)
    {
        let names: Vec<_> = parameter_names(prototype, 0, Span::default())
            .iter()
            .map(|name| name.map(|name| name.text))
            .collect();
        for &condition in prototype.clauses {
            if seen.insert((cx.quote(condition.span), names.clone())) {
                clauses.push(Clause { condition, prototype, site: site.clone() });
            }
        }
    }
    clauses
}

/// Checks `clause` with its own names for `parameters`, and for the result.
fn clause_condition<'a>(
    cx: &mut Checker<'a>,
    clause: &Clause<'a>,
    parameters: &[Entity],
    result: Option<Variable>,
) -> ExprId {
    let origin = cx.site.origin.clone();
    let outer = std::mem::replace(&mut cx.site, Site { origin, ..clause.site.clone() });
    names::open_block(cx);
    let span = clause.condition.span;
    result.inspect(|&result| {
        names::bind(cx, ast::Name { text: "result".into(), span }, Entity::Variable(result))
    });
    names::open_block(cx);
    for (name, &entity) in
        parameter_names(clause.prototype, parameters.len(), span).into_iter().zip(parameters)
    {
        name.inspect(|&name| names::bind(cx, name, entity));
    }

    let condition = exprs::check_condition(cx, clause.condition);
    cx.site = outer;
    condition
}

fn enforce(cx: &mut Checker, clause: &Clause, condition: ExprId) -> StmtId {
    let span = clause.condition.span;
    let quoted = cx.program.c_text(&cx.quote(span));
    let check = cx.node(
        ExprKind::Require { condition, quoted, is_contract: true, sides: None },
        Type::VOID,
        span,
    );
    cx.statement_node(StmtKind::Expr(check), span)
}

fn use_counts(cx: &Checker, variables: &[Variable]) -> Vec<u32> {
    variables.iter().map(|variable| cx.frame.facts[variable.local].uses).collect()
}

/// The function's statements, with its clauses around them.
pub(super) fn contracted_body<'a>(
    cx: &mut Checker<'a>,
    id: FunctionId,
    parameters: &[Variable],
    body: &'a ast::Body<'a>,
) -> Vec<StmtId> {
    let clauses = clauses_of(cx, id);
    let mut out = Vec::new();
    if clauses.is_empty() {
        function_statements(cx, body, &mut out);
        return out;
    }
    let span = cx.program.functions[id].linked.span;
    let result_type = cx.frame.returns.result.filter(|&ty| ty != Type::VOID);
    let entities: Vec<_> =
        parameters.iter().map(|&parameter| Entity::Variable(parameter)).collect();
    let mut at_entry = entities.clone();

    let result = result_type.map(|ty| add_local(cx, Some("result".into()), ty, span));

    let mut promises = Vec::new();
    for clause in clauses {
        let (before, result_before) =
            (use_counts(cx, parameters), use_counts(cx, result.as_slice()));
        let condition = clause_condition(cx, &clause, &entities, result);
        let after = use_counts(cx, parameters);
        if use_counts(cx, result.as_slice()) == result_before {
            if before == after
                && cx.site.origin.is_some()
                && consts::try_evaluate(cx, condition) == Some(0)
            {
                unmet_constraint(cx, clause.condition);
                return out;
            }
            out.push(enforce(cx, &clause, condition));
            continue;
        }
        // A promise speaks of the arguments as they were passed, whatever the body does to its copies.
        for (index, parameter) in parameters.iter().enumerate() {
            let ty = cx.frame.locals[parameter.local].ty;
            if before[index] != after[index]
                && at_entry[index] == entities[index]
                && !cx.types().is_reference(ty)
                && !cx.types().is_owner(ty)
                && !ty.is_const()
            {
                let copy = exprs::to_value(cx, parameter.place);
                at_entry[index] = Entity::Variable(hidden_local(cx, ty, copy, span, &mut out));
            }
        }
        promises.push(clause);
    }
    let Some((result, ty)) = result.zip(result_type).filter(|_| !promises.is_empty()) else {
        function_statements(cx, body, &mut out);
        return out;
    };

    out.push(cx.statement_node(StmtKind::Declare(result.local, None), span));
    let done = new_label(cx);
    cx.frame.returns.through = Some((result.local, done));
    let mut inner = Vec::new();
    function_statements(cx, body, &mut inner);

    out.push(cx.statement_node(StmtKind::Block(inner), body.span));
    let end = Span::new(body.span.end - 1, body.span.end);
    out.push(cx.statement_node(StmtKind::Label(done), end));
    for clause in promises {
        let condition = clause_condition(cx, &clause, &at_entry, Some(result));
        out.push(enforce(cx, &clause, condition));
    }
    let storage = cx.node(ExprKind::Local(result.local), ty, end);
    let storage = exprs::at_last_use(cx, storage);
    let value = if cx.is_place(storage) { exprs::copy_of(cx, storage) } else { storage };
    out.push(cx.statement_node(StmtKind::Return(Some(value)), end));
    out
}

/// Checks each clause apart from any body, with `constants` for some parameters, and gives those that are then false.
fn false_clauses(
    cx: &mut Checker,
    id: FunctionId,
    constants: &[Option<Known>],
    is_quiet: bool,
) -> Vec<Span> {
    let Some(signature) = cx.types().signature(cx.program.functions[id].ty).cloned() else {
        return Vec::new();
    };
    let mut broken = Vec::new();
    for clause in clauses_of(cx, id) {
        cx.elsewhere(clause.site.clone(), |cx| {
            (cx.frame.kind, cx.frame.is_quiet) = (FrameKind::Function, is_quiet);
            let span = clause.condition.span;
            let stand_in = |(index, &ty): (usize, &Type)| match constants.get(index) {
                Some(&Some(Known::Folded(bits))) => Entity::Constant(ty, bits),
                Some(&Some(Known::Computed(place))) => {
                    Entity::Variable(Variable { place, ..add_local(cx, None, ty, span) })
                }
                _ => Entity::Variable(add_local(cx, None, ty, span)),
            };
            let parameters: Vec<_> =
                signature.parameters.iter().enumerate().map(stand_in).collect();
            let result = (signature.result != Type::VOID)
                .then(|| add_local(cx, None, signature.result, span));
            let condition = clause_condition(cx, &clause, &parameters, result);
            if is_quiet && !cx.frame.is_broken && consts::try_evaluate(cx, condition) == Some(0) {
                broken.push(span);
            }
        });
    }
    broken
}

pub(super) fn check_prototype_clauses(cx: &mut Checker, id: FunctionId) {
    false_clauses(cx, id, &[], false);
}

pub fn note_constant_call(
    cx: &mut Checker,
    function: FunctionId,
    arguments: &[ExprId],
    span: Span,
) {
    let is_live = !cx.frame.is_quiet && !cx.frame.is_unevaluated;
    let symbol = cx.program.functions[function].linked.definition.symbol;
    let may_have_clauses =
        !cx.functions[function].contracts.is_empty() || cx.links.declarations(symbol).len() > 1;
    if !is_live || !may_have_clauses {
        return;
    }
    let arguments: Vec<_> =
        arguments.iter().map(|&argument| known_argument(cx, argument)).collect();
    if arguments.iter().any(Option::is_some) {
        cx.frame.constant_calls.push(ConstantCall {
            function,
            arguments,
            span,
            site: cx.site.clone(),
        });
    }
}

fn known_argument(cx: &Checker, argument: ExprId) -> Option<Known> {
    if let Some(bits) = cx.program.constant(argument) {
        return Some(Known::Folded(Bits::new(bits)));
    }
    let ty = cx.ty(argument);
    let mut may_be_constant = cx.types().is_real(ty) || cx.types().is_address(ty);
    cx.program.walk(argument, &mut |expr| match expr.kind {
        ExprKind::Local(_) => may_be_constant = false,
        ExprKind::Global(_) => may_be_constant &= expr.ty.is_const(),
        ExprKind::Function(id) => may_be_constant &= cx.program.functions[id].traits.is_constexpr,
        _ => {}
    });
    may_be_constant.then_some(Known::Computed(argument))
}

pub fn check_constant_calls(cx: &mut Checker) {
    let mut verdicts = FxHashMap::default();
    for ConstantCall { function, arguments, span, site } in
        std::mem::take(&mut cx.frames.constant_calls)
    {
        let verdict = verdicts
            .entry((function, arguments))
            .or_insert_with_key(|key| false_clauses(cx, function, &key.1, true));
        // A template's constraint has been reported where the template is used.
        let is_told = cx.functions[function].contracts.iter().any(|it| it.1.origin.is_some())
            && cx.program.functions[function].body.is_none();
        if let Some(&clause) = verdict.first().filter(|_| !is_told) {
            let name = cx.program.functions[function].linked.name.qualified();
            let error = Diagnostic::error(
                Code::Contract,
                span,
                format!("this call breaks the contract `{}` of `{name}`", cx.quote(clause)),
            );
            cx.elsewhere(site, |cx| cx.report(error.also(clause, "required here")));
        }
    }
}

/// Checks the `where` clauses of a template or of its struct.
pub fn constraints_hold<'a>(cx: &mut Checker<'a>, constraints: &'a [&'a ast::Expr<'a>]) -> bool {
    constraints.iter().all(|&constraint| {
        let holds = consts::constant_condition(cx, constraint);
        if holds == Some(false) {
            unmet_constraint(cx, constraint);
        }
        holds == Some(true)
    })
}

fn unmet_constraint(cx: &mut Checker, constraint: &ast::Expr) {
    let (text, origin) = (cx.quote(constraint.span), cx.site.origin.clone());
    let Some(used) = &origin else {
        return cx.error(
            Code::Template,
            constraint.span,
            format!("the constraint `{text}` does not hold"),
        );
    };
    let error = Diagnostic::error(
        Code::Template,
        used.span,
        format!("`{}` does not meet the constraint `{text}`", used.instance),
    );
    cx.site.origin = used.outer.clone();
    cx.report(error.also(constraint.span, "required here"));
    cx.site.origin = origin;
}
