//! `[[naked]]` functions, which are their `asm` and nothing else.

use super::assembly::{Written, addressed, check_code, record};
use crate::diagnostics::{Code, Diagnostic, Span};
use crate::frontend::assembly::Role;
use crate::frontend::merc::check::exprs::Builtin;
use crate::frontend::merc::check::names::Entity;
use crate::frontend::merc::check::{Checker, consts, items, names};
use crate::frontend::merc::syntax::ast::{self, ExprKind, Item, StmtKind};
use crate::frontend::merc::tree::FunctionId;

fn refuse(cx: &mut Checker, span: Span, message: &str) {
    let error = Diagnostic::error(Code::Assembly, span, message);
    cx.report(error.note("a `[[naked]]` function has no frame, so merc can add no code to it"));
}

/// The function gets no body of its own, and so is defined by the assembler's object.
pub fn check_naked_body<'a>(cx: &mut Checker<'a>, id: FunctionId, body: &'a ast::Body<'a>) {
    if let Some((prototype, _)) = cx.functions[id].contracts.first() {
        refuse(
            cx,
            prototype.clauses[0].span,
            "a `[[naked]]` function cannot have a `where` clause",
        );
    }
    let mut found = Vec::new();
    body.statements.iter().for_each(|statement| find_assembly(cx, statement, &mut found));
    let written = match found[..] {
        _ if cx.frame.is_broken => return,
        [only] => only,
        _ => {
            let span = found.get(1).map_or(body.span, |second| second.span);
            return refuse(cx, span, "the body of a `[[naked]]` function is exactly one `asm`");
        }
    };
    let Some((code, variable_operands)) = check_code(cx, written) else { return };
    if let Some(&first) = variable_operands.first() {
        let message = "the operands of a `[[naked]]` function must be immediate, as in `\"i\"(4)`";
        return refuse(cx, cx.span(first), message);
    }
    // Only a count tells such instances apart, and it may change from one build to the next.
    cx.dependencies.is_all_uncacheable |=
        cx.site.origin.as_ref().is_some_and(|origin| !origin.is_named_uniquely());
    let uses = addressed(cx, &code);
    cx.program.assembly_uses.insert(id, uses);
    let linked = &cx.program.functions[id].linked;
    record(cx, Role::Naked(linked.definition.clone(), linked.name.clone()), code, written);
}

fn find_assembly<'a>(
    cx: &mut Checker<'a>,
    statement: &'a ast::Stmt<'a>,
    found: &mut Vec<Written<'a>>,
) {
    let span = statement.span;
    match statement.kind {
        StmtKind::Expr(&ast::Expr { kind: ExprKind::Asm(asm), .. }) => found.push(asm.into()),
        StmtKind::Expr(&ast::Expr { kind: ExprKind::Call(callee, &[text]), .. })
            if is_asm(cx, callee) =>
        {
            found.push(Written { text, sections: &[], span });
        }
        StmtKind::Block(inner) => inner.iter().for_each(|it| find_assembly(cx, it, found)),
        StmtKind::If { is_constexpr: true, condition, then, otherwise } => {
            let Some(holds) = consts::constant_condition(cx, condition) else { return };
            if let Some(chosen) = if holds { Some(then) } else { otherwise } {
                cx.deeper(span, |cx| find_assembly(cx, chosen, found));
            }
        }
        StmtKind::Item(ref item @ (Item::StaticAssert(..) | Item::Empty)) => {
            items::declare_item(cx, item, &mut Vec::new());
        }
        _ => refuse(cx, span, "a `[[naked]]` function can hold nothing but one `asm`"),
    }
}

fn is_asm(cx: &mut Checker, callee: &ast::Expr) -> bool {
    let ExprKind::Name(text) = callee.kind else { return false };
    let name = ast::Name { text, span: callee.span };
    names::lookup_value(cx, None, name) == Some(Entity::Builtin(Builtin::Asm))
}
