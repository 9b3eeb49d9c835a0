//! `switch` on a variant. It becomes one on the tag, in which each case is a block that starts by binding
//! references to its payload.

use super::jumps::new_label;
use super::locals::{add_named_local, initialize_local, pin};
use super::statements::{check_statement, in_block_scope};
use super::switches::list_missing;
use super::temporaries::keep_operand_temporaries;
use crate::diagnostics::{Code, Diagnostic, Span};
use crate::frontend::merc::check::names::Entity;
use crate::frontend::merc::check::{Checker, exprs, names};
use crate::frontend::merc::syntax::ast::{self, ExprKind as Written};
use crate::frontend::merc::tree::{ExprId, ExprKind, LabelId, Landmark, StmtId, StmtKind, Switch};
use crate::frontend::merc::types::{Kind, Layout, RecordId};
use std::sync::Arc;

struct Matching {
    /// The operand as it is written, and a place that stays the same object.
    operand: ExprId,
    subject: ExprId,
    record: RecordId,
    layout: Arc<Layout>,
    /// For each alternative, and last for `default`: its label and its `case`.
    cases: Vec<Option<(LabelId, Span)>>,
    /// Whether some case has had an error, and so may have meant any alternative.
    has_broken_case: bool,
}

fn is_case(statement: &ast::Stmt) -> bool {
    matches!(statement.kind, ast::StmtKind::Case(_) | ast::StmtKind::Default)
}

pub(super) fn check_variant_switch<'a>(
    cx: &mut Checker<'a>,
    operand: ExprId,
    body: &'a ast::Stmt<'a>,
    span: Span,
) -> StmtId {
    let ty = cx.ty(operand);
    let (Kind::Record(record), Some(layout)) =
        (cx.kind_of(operand), cx.types().layout(ty).cloned())
    else {
        unreachable!("it is a variant")
    };
    let list =
        if let ast::StmtKind::Block(list) = body.kind { list } else { std::slice::from_ref(body) };
    in_block_scope(cx, span, |cx, out| {
        keep_operand_temporaries(cx, operand, out);
        let (subject, cases) = (pin(cx, operand, out), vec![None; layout.alternatives.len() + 1]);
        let mut matching =
            Matching { operand, subject, record, layout, cases, has_broken_case: false };
        let end = new_label(cx);
        let outer = cx.frame.targets.break_to.replace(end);
        cx.frame.targets.switches.push(None);
        let mut arms = Vec::new();
        list.chunk_by(|_, next| !is_case(next))
            .for_each(|arm| check_arm(cx, &mut matching, arm, &mut arms));
        cx.frame.targets.switches.pop();
        cx.frame.targets.break_to = outer;

        let default = matching.cases.pop().flatten();
        let missing =
            matching.layout.alternatives.iter().zip(&matching.cases).filter(|it| it.1.is_none());
        if let Some(missing) = list_missing(missing.map(|it| it.0.name))
            .filter(|_| default.is_none() && !matching.has_broken_case)
        {
            let message =
                format!("this `switch` on {} has no case for {missing}", cx.show(ty.bare()));
            let mut error = Diagnostic::error(Code::InvalidSwitch, cx.span(operand), message);
            let first = matching
                .cases
                .iter()
                .position(Option::is_none)
                .map(|index| matching.layout.alternatives[index].span);
            if let Some(declared) = first.filter(|&it| !cx.is_standard_at(it)) {
                error = error.also(declared, "this alternative is missed");
            }
            cx.report(error.help("add the missing cases, or a `default`"));
        }
        let tag = exprs::tag_of(cx, subject, cx.span(operand));
        let switch = Switch {
            value: exprs::to_value(cx, tag),
            cases: (0..)
                .zip(matching.cases)
                .filter_map(|(index, case)| Some((index, case?.0)))
                .collect(),
            default: default.map_or(end, |default| default.0),
            is_exhaustive: default.is_none(),
            body: cx.statement_node(StmtKind::Block(arms), body.span),
            end,
        };
        out.push(cx.statement_node(StmtKind::Switch(Box::new(switch)), span));
    })
}

/// One case, with the statements up to the next. Only the first arm can lack its `case`.
fn check_arm<'a>(
    cx: &mut Checker<'a>,
    matching: &mut Matching,
    arm: &'a [ast::Stmt<'a>],
    out: &mut Vec<StmtId>,
) {
    let (head, span) = (&arm[0], arm[0].span.to(arm[arm.len() - 1].span));
    let (index, bindings) = match head.kind {
        ast::StmtKind::Case(pattern) => read_pattern(cx, matching, pattern),
        ast::StmtKind::Default => (Some(matching.layout.alternatives.len()), Vec::new()),
        _ => (None, Vec::new()),
    };
    if is_case(head) {
        matching.has_broken_case |= index.is_none();
        let landmark = if bindings.iter().any(|name| name.text != "_") {
            Some(Landmark::BeforeBinding)
        } else {
            (!cx.frame.targets.may_fall).then_some(Landmark::CaseEnd)
        };
        out.extend(
            landmark.map(|landmark| cx.statement_node(StmtKind::Landmark(landmark), head.span)),
        );
        let label = new_label(cx);
        out.push(cx.statement_node(StmtKind::Case(label), head.span));
        let first = index.map(|index| *matching.cases[index].get_or_insert((label, head.span)));
        if let Some((_, first)) = first.filter(|first| first.0 != label) {
            let message = if let ast::StmtKind::Default = head.kind {
                "this `switch` already has a `default`"
            } else {
                "this `case` repeats an earlier alternative"
            };
            cx.report(
                Diagnostic::error(Code::InvalidSwitch, head.span, message).also(first, "here"),
            );
        }
        cx.frame.targets.may_fall = true;
    }
    out.push(in_block_scope(cx, span, |cx, out| {
        let bound = cx.frame.bound.len();
        for (position, &name) in bindings.iter().enumerate().filter(|it| it.1.text != "_") {
            let Some(index) = index else {
                names::bind(cx, name, Entity::Broken);
                continue;
            };
            let part = exprs::field_place(
                cx,
                matching.subject,
                &matching.layout.payload(index)[position],
                name.span,
            );
            let reference = exprs::reference_to(cx, part);
            let variable = add_named_local(cx, Some(name), cx.ty(reference), name.span);
            initialize_local(cx, variable.local, reference, head.span, out);
            cx.frame.bound.push((matching.operand, head.span));
        }
        arm[is_case(head) as usize..]
            .iter()
            .for_each(|statement| check_statement(cx, statement, out));
        cx.frame.bound.truncate(bound);
    }));
}

/// The alternative that `pattern` names, unless that has had an error, and the names that it gives to the payload.
fn read_pattern<'a>(
    cx: &mut Checker<'a>,
    matching: &Matching,
    pattern: &'a ast::Expr<'a>,
) -> (Option<usize>, Vec<ast::Name>) {
    let (head, written) = match pattern.kind {
        Written::Call(head, written) => (head, Some(written)),
        _ => (pattern, None),
    };
    let (mut index, mut bindings) = (find_alternative(cx, matching, head), Vec::new());
    for part in written.unwrap_or_default() {
        match part.kind {
            Written::Name(text) => bindings.push(ast::Name { text, span: part.span }),
            _ => {
                let error = Diagnostic::error(
                    Code::InvalidSwitch,
                    part.span,
                    "a case can only give a name to each part of a payload",
                );
                cx.report(error.help("name it, and test it with `if`"));
                index = None;
            }
        }
    }
    if let Some((found, written)) = index.zip(written)
        && written.len() != matching.layout.payload(found).len()
    {
        let (alternative, count) =
            (&matching.layout.alternatives[found], matching.layout.payload(found).len());
        let message = format!(
            "`{}` has {}, but this case names {}",
            alternative.name,
            exprs::counted(count, "part"),
            written.len()
        );
        let help = format!(
            "write `_` for a part that is not needed, or `case {}:` for none",
            alternative.name
        );
        cx.report(
            Diagnostic::error(Code::InvalidSwitch, pattern.span, message)
                .also(alternative.span, "declared here")
                .help(help),
        );
        index = None;
    }
    (index, bindings)
}

fn find_alternative<'a>(
    cx: &mut Checker<'a>,
    matching: &Matching,
    written: &'a ast::Expr<'a>,
) -> Option<usize> {
    let members = Some(cx.records[matching.record].members);
    let (within, name) = match written.kind {
        Written::Name(text) => (members, Some(ast::Name { text, span: written.span })),
        Written::Path(path) => (names::qualifier_scope(cx, path).ok()?, Some(path.last.name)),
        Written::Invalid => return None,
        _ => (None, None),
    };
    let ty = cx.ty(matching.subject).bare();
    if let Some(Entity::Alternative(record, index)) =
        name.and_then(|name| names::lookup_value(cx, within, name))
    {
        let own = cx.program.types.intern(Kind::Record(record));
        if cx.types().same(own, ty) {
            return Some(index);
        }
    }
    let message = format!("`{}` is not an alternative of {}", cx.quote(written.span), cx.show(ty));
    let all =
        list_missing(matching.layout.alternatives.iter().map(|it| it.name)).unwrap_or_default();
    cx.report(
        Diagnostic::error(Code::InvalidSwitch, written.span, message).help(format!("it has {all}")),
    );
    None
}

/// Reports it if `place`, which is about to get another value, plainly holds a variant whose payload is bound.
pub fn check_not_bound(cx: &mut Checker, place: ExprId, verb: &str, span: Span) {
    let Some(&(_, case)) = cx.frame.bound.iter().rev().find(|bound| holds(cx, place, bound.0))
    else {
        return;
    };
    let message =
        format!("cannot {verb} `{}` while a case has bound its payload", cx.quote(cx.span(place)));
    let error = Diagnostic::error(Code::BoundVariant, span, message)
        .also(case, "these names refer into it");
    cx.report(error.help("do it after the `switch`, or switch on a copy or on `move(…)` of it"));
}

/// Whether `outer` is `inner`, or has it among its fields and elements.
fn holds(cx: &Checker, outer: ExprId, inner: ExprId) -> bool {
    let is_same = cx.types().alike(cx.ty(outer), cx.ty(inner)) && is_spelt_alike(cx, outer, inner);
    is_same
        || match cx.program.exprs[inner].kind {
            ExprKind::Field { object, .. } => holds(cx, outer, object),
            ExprKind::Element { sequence, .. } => {
                matches!(cx.kind_of(sequence), Kind::Array(..)) && holds(cx, outer, sequence)
            }
            _ => false,
        }
}

fn is_spelt_alike(cx: &Checker, a: ExprId, b: ExprId) -> bool {
    use ExprKind::*;
    let alike = |a: &ExprId, b: &ExprId| is_spelt_alike(cx, *a, *b);
    match (&cx.program.exprs[a].kind, &cx.program.exprs[b].kind) {
        (Local(a), Local(b)) => a == b,
        (Global(a), Global(b)) => a == b,
        (Constant(a), Constant(b)) => a == b,
        (Field { object: a, offset: m, .. }, Field { object: b, offset: n, .. }) => {
            m == n && alike(a, b)
        }
        (Element { sequence: a, index: i, .. }, Element { sequence: b, index: j, .. })
        | (Offset(a, i), Offset(b, j)) => alike(a, b) && alike(i, j),
        (Pointee(a), Pointee(b))
        | (Referent(a), Referent(b))
        | (Read(a), Read(b))
        | (Convert { operand: a, .. }, Convert { operand: b, .. }) => alike(a, b),
        _ => false,
    }
}
