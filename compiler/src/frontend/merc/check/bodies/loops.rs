//! Loops. A range `for` becomes an ordinary one over hidden variables.

use super::jumps::new_label;
use super::locals::{add_local, hidden_local, initialize_local, keeping_checks, pin};
use super::statements::{check_braced, in_block_scope};
use super::temporaries::{keep_operand_temporaries, keep_temporaries_for};
use super::variables::deduce_auto;
use crate::diagnostics::{Code, Diagnostic, Span};
use crate::frontend::merc::check::names::{Entity, Space};
use crate::frontend::merc::check::{Checker, exprs, items, names};
use crate::frontend::merc::syntax::ast;
use crate::frontend::merc::syntax::ast::{BinaryOp, RangeVariable};
use crate::frontend::merc::tree::{ExprId, ExprKind, Loop, StmtId, StmtKind};
use crate::frontend::merc::types::{Kind, Type};

/// The three parts of a range `for`, once the range is evaluated.
pub struct Walk {
    pub condition: ExprId,
    pub element: ExprId,
    pub step: ExprId,
}

pub(super) fn check_loop<'a>(
    cx: &mut Checker<'a>,
    condition: Option<&'a ast::Expr<'a>>,
    tests_first: bool,
    step: Option<&'a ast::Expr<'a>>,
    span: Span,
    body: impl FnOnce(&mut Checker<'a>) -> StmtId,
) -> StmtId {
    let condition = condition.map(|condition| exprs::check_condition(cx, condition));
    let step = step.map(|step| exprs::check_discarded(cx, step));
    loop_node(cx, condition, tests_first, step, span, body)
}

pub fn loop_node<'a>(
    cx: &mut Checker<'a>,
    condition: Option<ExprId>,
    tests_first: bool,
    step: Option<ExprId>,
    span: Span,
    body: impl FnOnce(&mut Checker<'a>) -> StmtId,
) -> StmtId {
    let (next, end) = (new_label(cx), new_label(cx));
    let targets = &mut cx.frame.targets;
    let outer = (targets.continue_to.replace(next), targets.break_to.replace(end));
    let body = body(cx);
    (cx.frame.targets.continue_to, cx.frame.targets.break_to) = outer;
    cx.statement_node(
        StmtKind::Loop(Box::new(Loop { condition, tests_first, body, step, next, end })),
        span,
    )
}

pub(super) fn range_for<'a>(
    cx: &mut Checker<'a>,
    variable: RangeVariable<'a>,
    range: &'a ast::Expr<'a>,
    body: &'a ast::Stmt<'a>,
    out: &mut Vec<StmtId>,
) {
    let span = range.span;
    let range = match range.kind {
        ast::ExprKind::List(elements @ [_, ..]) => exprs::list_as_array(cx, elements, span),
        _ => exprs::check_expr(cx, range),
    };
    keep_operand_temporaries(cx, range, out);
    let by_reference =
        matches!(variable, RangeVariable::Declared(it) if it.declarator.is_reference());
    if !by_reference && matches!(cx.kind_of(range), Kind::Array(..)) {
        exprs::check_readable(cx, range);
    }
    let Walk { condition, element, step } = walk_over(cx, range, out);
    let whole = loop_node(cx, Some(condition), true, Some(step), span, |cx| {
        in_block_scope(cx, body.span, |cx, out| {
            range_variable(cx, variable, element, out);
            out.push(check_braced(cx, body, "for"));
        })
    });
    out.push(whole);
}

pub fn walk_over(cx: &mut Checker, range: ExprId, out: &mut Vec<StmtId>) -> Walk {
    let (ty, span) = (cx.ty(range), cx.span(range));
    let kind = cx.types().kind(ty);
    if let Kind::Record(id) = kind {
        let mut has = |name: &str| {
            items::require_complete(cx, ty, span)
                && !cx
                    .scopes
                    .entries(cx.records[id].members, name.into(), Space::Ordinary)
                    .is_empty()
        };
        let walk = if !has("begin") && has("items") { walk_items } else { walk_with_iterators };
        return walk(cx, range, out);
    }
    let Some(element_type) =
        cx.types().element(ty).filter(|_| !matches!(kind, Kind::Pointer(_) | Kind::Array(_, None)))
    else {
        if !ty.is_error() {
            let error = Diagnostic::error(
                Code::InvalidOperand,
                span,
                format!("a range `for` cannot walk {}", cx.show(ty)),
            );
            cx.report(error.note(
                "it takes an array, a slice, a string, or a struct with `items()`, or `begin()` and `end()`",
            ));
        }
        let broken = cx.broken();
        return Walk { condition: broken, element: broken, step: broken };
    };
    let range = if let Kind::Slice(_) = kind { exprs::to_value(cx, range) } else { range };
    let range = pin(cx, range, out);
    let zero = cx.constant(Type::ULONG, 0, span);
    let counter = hidden_local(cx, Type::ULONG, zero, span, out).place;
    let index = exprs::to_value(cx, counter);
    let (length, element) = match kind {
        // The body may change the string, so each turn asks for its length and checks the index.
        Kind::String { .. } => {
            let length = cx.node(ExprKind::TextLength(range), Type::ULONG, span);
            (
                length,
                cx.node(
                    ExprKind::Element { sequence: range, index, past_end: false },
                    element_type,
                    span,
                ),
            )
        }
        _ => {
            let length = match (&cx.program.exprs[range].kind, kind) {
                (ExprKind::Text(_), Kind::Array(_, Some(with_nul))) => {
                    cx.constant(Type::ULONG, with_nul as u128 - 1, span)
                }
                _ => exprs::length_of(cx, range, span),
            };
            items::require_complete(cx, element_type, span);
            let start = exprs::first_address(cx, range);
            let address = cx.node(ExprKind::Offset(start, index), cx.ty(start), span);
            (length, cx.node(ExprKind::Referent(address), element_type, span))
        }
    };
    Walk {
        condition: exprs::apply_binary(cx, BinaryOp::Less, index, length, span),
        element,
        step: exprs::step_by_one(cx, counter, true, true, span),
    }
}

/// The body may grow or shrink the struct, so each turn asks anew for its slice.
fn walk_items(cx: &mut Checker, range: ExprId, out: &mut Vec<StmtId>) -> Walk {
    let span = cx.span(range);
    let range = pin(cx, range, out);
    let [measured, indexed] = [(); 2].map(|()| {
        let items = exprs::call_named_method(cx, range, "items", Vec::new(), span);
        exprs::to_value(cx, items)
    });
    let Kind::Slice(element_type) = cx.kind_of(indexed) else {
        let broken = if cx.ty(indexed).is_error() {
            cx.broken()
        } else {
            cx.fail(Code::InvalidOperand, span, "for a range `for`, `items()` must give a slice")
        };
        return Walk { condition: broken, element: broken, step: broken };
    };
    items::require_complete(cx, element_type, span);
    let zero = cx.constant(Type::ULONG, 0, span);
    let counter = hidden_local(cx, Type::ULONG, zero, span, out).place;
    let index = exprs::to_value(cx, counter);
    let (length, sequence) = (exprs::length_of(cx, measured, span), exprs::to_place(cx, indexed));
    Walk {
        condition: exprs::apply_binary(cx, BinaryOp::Less, index, length, span),
        element: cx.node(
            ExprKind::Element { sequence, index, past_end: false },
            element_type,
            span,
        ),
        step: exprs::step_by_one(cx, counter, true, true, span),
    }
}

fn walk_with_iterators(cx: &mut Checker, range: ExprId, out: &mut Vec<StmtId>) -> Walk {
    let span = cx.span(range);
    let range = pin(cx, range, out);
    let mut whole = range;
    let [iterator, end] = ["begin", "end"].map(|name| {
        let made = exprs::call_named_method(cx, whole, name, Vec::new(), span);
        let made = exprs::to_value(cx, made);
        whole = if cx.ty(made).is_error() { made } else { whole };
        hidden_local(cx, cx.ty(made), made, span, out).place
    });
    let element = match cx.kind_of(iterator) {
        Kind::Pointer(_) => exprs::dereference(cx, iterator, span),
        _ => exprs::call_named_method(cx, iterator, "at", Vec::new(), span),
    };
    let differs = exprs::apply_binary(cx, BinaryOp::NotEqual, iterator, end, span);
    Walk {
        condition: exprs::to_truth(cx, differs),
        element,
        step: exprs::step_by_one(cx, iterator, true, true, span),
    }
}

fn range_variable<'a>(
    cx: &mut Checker<'a>,
    variable: RangeVariable<'a>,
    element: ExprId,
    out: &mut Vec<StmtId>,
) {
    let (name, ty, span) = match variable {
        RangeVariable::Bare(name) => match names::lookup_value(cx, None, name) {
            Some(Entity::Variable(_) | Entity::Global(_) | Entity::Field(_)) => {
                let place = exprs::named_value(cx, name);
                let value = exprs::convert(cx, element, cx.ty(place));
                let store = exprs::assign(cx, place, value, name.span);
                return out.push(cx.statement_node(StmtKind::Expr(store), name.span));
            }
            _ => (Some(name), items::decay(cx, cx.ty(element)).bare(), name.span),
        },
        RangeVariable::Declared(ast::TypeName { specifiers, declarator, span }) => {
            items::ignore_attributes(cx, specifiers.attributes, "on the variable of a range `for`");
            let ty = match items::base_type(cx, specifiers) {
                Some(base) => items::derive(cx, base, declarator.derivations, *span),
                None => deduce_auto(cx, specifiers, declarator.derivations, element, *span),
            };
            (declarator.name.map(|path| path.last.name), ty, *span)
        }
    };
    let element = cx.restated(element, cx.ty(element), span);
    let ty = if items::require_complete(cx, ty, span) { ty } else { Type::ERROR };
    if cx.types().is_owner(ty) && cx.is_place(element) {
        let message =
            format!("this would copy each element, but {} is an owner", cx.show(ty.bare()));
        let name = name.map_or("item", |name| name.text.as_str());
        cx.report(
            Diagnostic::error(Code::OwnerCopied, span, message)
                .help(format!("write `auto &{name}`, and `move({name})` to take one")),
        );
    }
    let value = if cx.types().is_owner(ty) && cx.is_place(element) {
        cx.broken()
    } else {
        exprs::convert(cx, element, ty)
    };
    keep_temporaries_for(cx, value, out);
    let variable =
        add_local(cx, name.map(|name| name.text), ty, name.map_or(span, |name| name.span));
    initialize_local(cx, variable.local, value, span, out);
    let variable = keeping_checks(cx, variable, value);
    name.inspect(|&name| names::bind(cx, name, Entity::Variable(variable)));
}
