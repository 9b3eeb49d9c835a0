//! `switch` and its cases.

use super::jumps::new_label;
use super::statements::check_governed;
use crate::diagnostics::{Code, Diagnostic, Span};
use crate::frontend::merc::check::{Checker, consts, exprs};
use crate::frontend::merc::syntax::ast;
use crate::frontend::merc::tree::Landmark;
use crate::frontend::merc::tree::{LabelId, StmtId, StmtKind, Switch};
use crate::frontend::merc::types::{Kind, Type};
use rustc_hash::{FxHashMap, FxHashSet};

pub struct Cases {
    /// Of the value before promotion.
    written_type: Type,
    ty: Type,
    cases: Vec<(u128, LabelId)>,
    seen: FxHashMap<u128, Span>,
    default: Option<(LabelId, Span)>,
}

pub(super) fn check_switch<'a>(
    cx: &mut Checker<'a>,
    written: &'a ast::Expr<'a>,
    body: &'a ast::Stmt<'a>,
    span: Span,
) -> StmtId {
    let value = exprs::integer_operand(cx, written, "a `switch` value");
    let written_type = cx.ty(value);
    let value = exprs::promote(cx, value);
    let (ty, end) = (cx.ty(value), new_label(cx));
    let (cases, seen) = Default::default();
    cx.frame.targets.switches.push(Cases { written_type, ty, cases, seen, default: None });
    let outer = cx.frame.targets.break_to.replace(end);
    let body = check_governed(cx, body);
    cx.frame.targets.break_to = outer;
    let Cases { cases, seen, default, .. } = cx.frame.targets.switches.pop().expect("pushed above");
    let is_exhaustive =
        default.is_none() && check_exhaustive(cx, written_type, ty, &seen, written.span);
    let default = default.map_or(end, |default| default.0);
    let switch = Switch { value, cases, default, is_exhaustive, body, end };
    cx.statement_node(StmtKind::Switch(Box::new(switch)), span)
}

/// Whether the switch is over an enum, which must then have a case for each value.
fn check_exhaustive(
    cx: &mut Checker,
    ty: Type,
    promoted: Type,
    seen: &FxHashMap<u128, Span>,
    span: Span,
) -> bool {
    let Kind::Enum(id) = cx.types().kind(ty) else { return false };
    let numbers: FxHashSet<_> =
        seen.keys().map(|&bits| consts::as_integer(cx, bits, promoted)).collect();
    let missing = cx.types().enums[id].values.iter().filter(|value| !numbers.contains(&value.1));
    let missing: Vec<_> = missing.map(|value| format!("`{}`", value.0)).collect();
    if !missing.is_empty() {
        let more = if missing.len() > 8 {
            format!(" and {} more", missing.len() - 8)
        } else {
            String::new()
        };
        let message = format!(
            "this `switch` on {} has no case for {}{more}",
            cx.show(ty),
            missing[..missing.len().min(8)].join(", ")
        );
        cx.report(
            Diagnostic::error(Code::InvalidSwitch, span, message)
                .help("add the missing cases, or a `default`"),
        );
    }
    true
}

/// `case`, or without a value `default`.
pub(super) fn check_case<'a>(
    cx: &mut Checker<'a>,
    written: Option<&'a ast::Expr<'a>>,
    span: Span,
    out: &mut Vec<StmtId>,
) -> StmtId {
    let label = new_label(cx);
    let Some(mut switch) = cx.frame.targets.switches.pop() else {
        cx.error(
            Code::InvalidSwitch,
            span,
            format!(
                "`{}` is outside any `switch`",
                if written.is_some() { "case" } else { "default" }
            ),
        );
        return cx.statement_node(StmtKind::Case(label), span);
    };
    if !cx.frame.targets.may_fall {
        out.push(cx.statement_node(StmtKind::Landmark(Landmark::CaseEnd), span));
    }
    let repeated = match written {
        None => switch
            .default
            .replace((label, span))
            .map(|first| (first.1, "this `switch` already has a `default`")),
        Some(written) => case_value(cx, written, &switch).and_then(|bits| {
            switch.cases.push((bits, label));
            switch
                .seen
                .insert(bits, span)
                .map(|first| (first, "this `case` repeats an earlier value"))
        }),
    };
    if let Some((first, message)) = repeated {
        cx.report(
            Diagnostic::error(Code::InvalidSwitch, span, message).also(first, "the earlier one"),
        );
    }

    cx.frame.targets.switches.push(switch);
    cx.statement_node(StmtKind::Case(label), span)
}

fn case_value<'a>(
    cx: &mut Checker<'a>,
    written: &'a ast::Expr<'a>,
    switch: &Cases,
) -> Option<u128> {
    let value = exprs::integer_operand(cx, written, "a `case` value");
    exprs::check_same_enum(cx, switch.written_type, cx.ty(value), written.span);
    let value = exprs::coerce(cx, value, switch.ty);
    consts::evaluate_scalar(cx, value, None)
}
