//! What declarations ask of the code that uses them: `[[nodiscard]]`, and C's `register`.

use super::attributes::Attributes;
use crate::diagnostics::{Diagnostic, Lint, Span};
use crate::frontend::merc::check::Checker;
use crate::frontend::merc::syntax::ast;
use crate::frontend::merc::tree::{ExprId, ExprKind, FunctionId};
use crate::frontend::merc::types::Type;
use rustc_hash::{FxHashMap, FxHashSet};
use ustr::Ustr;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Marked {
    Function(FunctionId),
    Type(Type),
}

/// An attribute that asks for a warning.
#[derive(Clone, Copy)]
pub struct Notice {
    pub span: Span,
    pub reason: Option<Ustr>,
}

#[derive(Default)]
pub struct Notices {
    nodiscard: FxHashMap<Marked, Notice>,
    /// The name of each `register` variable, where it is declared.
    registers: FxHashSet<Span>,
}

impl Notices {
    pub(super) fn note(&mut self, marked: Marked, attributes: &Attributes) {
        self.nodiscard.extend(attributes.nodiscard.map(|notice| (marked, notice)));
    }

    pub(super) fn note_storage(&mut self, specifiers: &ast::Specifiers, name: Option<&ast::Path>) {
        let name = name.filter(|_| specifiers.automatic == Some("register"));
        self.registers.extend(name.map(|path| path.last.name.span));
    }
}

/// Whether `place` is a `register` variable, or part of one.
pub fn is_register(cx: &Checker, place: ExprId) -> bool {
    matches!(cx.program.exprs[cx.program.whole(place)].kind, ExprKind::Local(local)
        if cx.notices.registers.contains(&cx.frame.declared_at(local)))
}

/// Warns if the value of `expr`, which nothing uses, is one that must be.
pub fn check_dropped(cx: &mut Checker, expr: ExprId) {
    match cx.program.exprs[expr].kind {
        _ if cx.notices.nodiscard.is_empty() || cx.types().is_void(cx.ty(expr)) => {}
        ExprKind::Sequence(_, inner)
        | ExprKind::Referent(inner)
        | ExprKind::Temporary(inner)
        | ExprKind::Read(inner)
        | ExprKind::Convert { operand: inner, is_cast: false } => check_dropped(cx, inner),
        ExprKind::Conditional { yes, no, .. } => {
            check_dropped(cx, yes);
            check_dropped(cx, no);
        }
        ExprKind::Call(callee, _) => report_dropped(cx, expr, Some(callee)),
        ExprKind::Aggregate(_) => report_dropped(cx, expr, None),
        _ => {}
    }
}

fn report_dropped(cx: &mut Checker, value: ExprId, callee: Option<ExprId>) {
    let (ty, nodiscard) = (cx.ty(value).bare(), &cx.notices.nodiscard);
    let of_function = callee.and_then(|callee| {
        let ExprKind::Function(id) = cx.program.exprs[callee].kind else { return None };
        let name = cx.program.functions[id].linked.name.name;
        Some((format!("the result of `{name}`"), nodiscard.get(&Marked::Function(id))?))
    });
    let of_type = || {
        let notice = [ty, cx.types().canonical(ty)].map(|ty| nodiscard.get(&Marked::Type(ty)));
        Some((format!("this {}", cx.show(ty)), notice[0].or(notice[1])?))
    };
    let Some((subject, &Notice { span, reason })) = of_function.or_else(of_type) else { return };
    let reason = reason.map_or(String::new(), |reason| format!(": {reason}"));
    let message = format!("{subject} is dropped, but is `[[nodiscard]]`{reason}");
    let warning = Diagnostic::warning(Lint::UnusedResult, cx.span(value), message);
    let warning = if cx.is_standard_at(span) { warning } else { warning.also(span, "marked here") };
    cx.report(warning.help("use it, or write `(void)` before it"));
}
