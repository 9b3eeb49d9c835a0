//! Statements, blocks and `return`.

use super::errors::{check_throw, try_statement};
use super::jumps::{check_goto, define_label};
use super::loops::{check_loop, range_for};
use super::switches::{check_case, check_switch};
use crate::diagnostics::{Code, Diagnostic, Span};
use crate::frontend::merc::check::{Checker, consts, exprs, items, names};
use crate::frontend::merc::syntax::ast;
use crate::frontend::merc::tree::Landmark;
use crate::frontend::merc::tree::{ExprId, ExprKind, LabelId, LocalId, Sink, StmtId, StmtKind};
use crate::frontend::merc::types::Type;

/// Each way out of a block has its own copy of a deferred statement, so nesting multiplies the code.
const DEEPEST_DEFER: usize = 8;

#[derive(Default)]
pub struct Returns {
    /// Absent until a `return` settles an inferred one.
    pub result: Option<Type>,
    is_inferred: bool,
    pub is_main: bool,
    pub never: bool,
    /// With promises to check, a `return` stores to this variable and jumps to this label.
    pub through: Option<(LocalId, LabelId)>,
}

/// A body's statements, in the scope of the parameters, and what happens at its closing brace.
pub(super) fn function_statements<'a>(
    cx: &mut Checker<'a>,
    body: &'a ast::Body<'a>,
    out: &mut Vec<StmtId>,
) {
    body.statements.iter().for_each(|statement| check_statement(cx, statement, out));
    let end = Span::new(body.span.end - 1, body.span.end);
    let Returns { result, is_main, never, .. } = cx.frame.returns;
    let result = result.unwrap_or(Type::VOID);
    if is_main {
        let zero = cx.constant(Type::INT, 0, end);
        return leave_with(cx, Some(zero), end, out);
    }
    if result != Type::VOID && !result.is_error() && !never {
        out.push(cx.statement_node(StmtKind::Landmark(Landmark::FunctionEnd), end));
    }
    // An enum can hold a value that it does not name, and so pass a `switch` that names them all.
    if result != Type::VOID || never {
        let fault = exprs::fault_with(
            cx,
            Sink::Panic,
            &format!("`{}` reached its end", cx.frame.name),
            None,
            end,
        );
        out.push(cx.statement_node(StmtKind::Expr(fault), end));
    }
}

/// A scope, with what `check` puts in it.
pub(super) fn in_block_scope<'a>(
    cx: &mut Checker<'a>,
    span: Span,
    check: impl FnOnce(&mut Checker<'a>, &mut Vec<StmtId>),
) -> StmtId {
    let outer = names::open_block(cx);
    let mut inner = Vec::new();
    check(cx, &mut inner);
    cx.site.scope = outer;

    cx.statement_node(StmtKind::Block(inner), span)
}

/// The statement that another governs, which is a scope of its own.
pub(super) fn check_governed<'a>(cx: &mut Checker<'a>, statement: &'a ast::Stmt<'a>) -> StmtId {
    if !matches!(statement.kind, ast::StmtKind::Block(_) | ast::StmtKind::If { .. }) {
        return in_block_scope(cx, statement.span, |cx, out| check_statement(cx, statement, out));
    }
    let mut out = Vec::new();
    check_statement(cx, statement, &mut out);
    out.pop().unwrap_or_else(|| cx.statement_node(StmtKind::Block(Vec::new()), statement.span))
}

pub(super) fn check_braced<'a>(
    cx: &mut Checker<'a>,
    statement: &'a ast::Stmt<'a>,
    keyword: &str,
) -> StmtId {
    if cx.options.strict && !cx.sources.text(statement.span).starts_with('{') {
        cx.strictly(
            statement.span,
            &format!("a body with no braces after `{keyword}`"),
            "put `{` and `}` around it",
        );
    }
    check_governed(cx, statement)
}

pub(super) fn check_statement<'a>(
    cx: &mut Checker<'a>,
    statement: &'a ast::Stmt<'a>,
    out: &mut Vec<StmtId>,
) {
    cx.deeper(statement.span, |cx| any_statement(cx, statement, out));
}

fn any_statement<'a>(cx: &mut Checker<'a>, statement: &'a ast::Stmt<'a>, out: &mut Vec<StmtId>) {
    use ast::StmtKind as Written;
    let span = statement.span;
    let is_label =
        matches!(statement.kind, Written::Case(_) | Written::Default | Written::Label(_));
    if !is_label && !matches!(statement.kind, Written::Block(_)) {
        cx.frame.targets.may_fall = false;
    }
    let checked = match statement.kind {
        Written::Item(ast::Item::Declaration(ast::Declaration { specifiers, declarators: [] }))
            if matches!(specifiers.attributes, [one] if one.name.text == "fallthrough")
                && !cx.frame.targets.switches.is_empty() =>
        {
            return cx.frame.targets.may_fall = true;
        }
        Written::Item(ref item) => return items::declare_item(cx, item, out),
        Written::Expr(written) => {
            let expr = exprs::check_discarded(cx, written);

            cx.statement_node(StmtKind::Expr(expr), span)
        }
        Written::Block(list) => in_block_scope(cx, span, |cx, out| {
            list.iter().for_each(|inner| check_statement(cx, inner, out))
        }),
        Written::If { is_constexpr: true, condition, then, otherwise } => {
            let Some(holds) = consts::constant_condition(cx, condition) else {
                return out.push(cx.statement_node(StmtKind::Broken, span));
            };
            cx.program.note_branches(holds, then.span, otherwise.map(|it| it.span));
            let Some(taken) = (if holds { Some(then) } else { otherwise }) else { return };
            check_governed(cx, taken)
        }
        Written::If { condition, then, otherwise, .. } => {
            if_statement(cx, condition, then, otherwise, span)
        }
        Written::While(condition, body) => {
            check_loop(cx, Some(condition), true, None, span, |cx| check_braced(cx, body, "while"))
        }
        Written::Do(body, condition) => {
            check_loop(cx, Some(condition), false, None, span, |cx| check_governed(cx, body))
        }
        Written::For { start, condition, step, body } => in_block_scope(cx, span, |cx, out| {
            check_statement(cx, start, out);
            out.push(check_loop(cx, condition, true, step, span, |cx| {
                check_braced(cx, body, "for")
            }));
        }),
        Written::ForRange(variable, range, body) => {
            in_block_scope(cx, span, |cx, out| range_for(cx, variable, range, body, out))
        }
        Written::Switch(value, body) => check_switch(cx, value, body, span),
        Written::Case(value) => check_case(cx, Some(value), span, out),
        Written::Default => check_case(cx, None, span, out),
        Written::Label(name) => define_label(cx, name),
        Written::Goto(name) => check_goto(cx, name, span),
        Written::Break => match cx.frame.targets.break_to {
            Some(label) => cx.statement_node(StmtKind::Jump(label, "break"), span),
            None => {
                return cx.error(
                    Code::InvalidJump,
                    span,
                    "`break` is outside any loop or `switch`",
                );
            }
        },
        Written::Continue => match cx.frame.targets.continue_to {
            Some(label) => cx.statement_node(StmtKind::Jump(label, "continue"), span),
            None => {
                return cx.error(Code::InvalidJump, span, "`continue` is outside any loop");
            }
        },
        Written::Return(value) => return return_statement(cx, value, span, out),
        Written::Throw(value) => check_throw(cx, value, span),
        Written::Try(body, catches) => try_statement(cx, body, catches, span),
        Written::Defer(body) => check_defer(cx, body, span),
    };
    match statement.kind {
        Written::Case(_) | Written::Default => cx.frame.targets.may_fall = true,
        Written::Switch(..) => cx.frame.targets.may_fall = false,
        _ => {}
    }
    out.push(checked);
}

fn if_statement<'a>(
    cx: &mut Checker<'a>,
    condition: &'a ast::Expr<'a>,
    then: &'a ast::Stmt<'a>,
    otherwise: Option<&'a ast::Stmt<'a>>,
    span: Span,
) -> StmtId {
    let condition = exprs::check_condition(cx, condition);
    let then = exprs::in_branch(cx, condition, true, |cx| check_braced(cx, then, "if"));
    let otherwise = otherwise.map(|otherwise| {
        exprs::in_branch(cx, condition, false, |cx| match otherwise.kind {
            ast::StmtKind::If { .. } => check_governed(cx, otherwise),
            _ => check_braced(cx, otherwise, "else"),
        })
    });
    cx.statement_node(StmtKind::If(condition, then, otherwise), span)
}

fn check_defer<'a>(cx: &mut Checker<'a>, body: &'a ast::Stmt<'a>, span: Span) -> StmtId {
    if cx.frame.targets.defers == DEEPEST_DEFER {
        cx.error(
            Code::Limit,
            span,
            format!("this `defer` is nested in {DEEPEST_DEFER} others, which is the limit"),
        );
    }
    cx.frame.targets.defers += 1;
    let body = check_governed(cx, body);
    cx.frame.targets.defers -= 1;
    cx.statement_node(StmtKind::Defer(body), span)
}

fn return_statement<'a>(
    cx: &mut Checker<'a>,
    written: Option<&'a ast::Expr<'a>>,
    span: Span,
    out: &mut Vec<StmtId>,
) {
    if cx.frame.targets.defers > 0 {
        cx.error(Code::InvalidJump, span, "`return` cannot leave a `defer`");
    } else if cx.frame.returns.never {
        cx.error(
            Code::InvalidJump,
            span,
            format!("`{}` is `[[noreturn]]`, so it cannot `return`", cx.frame.name),
        );
    }
    let Returns { result, is_inferred, is_main, .. } = cx.frame.returns;
    let value = match (written, result.filter(|_| !is_inferred)) {
        (_, None) => inferring_return(cx, written, span),
        (None, Some(ty)) if ty == Type::VOID || ty.is_error() => None,
        (None, Some(ty)) => Some(cx.fail(
            Code::TypeMismatch,
            span,
            format!("this `return` needs a value of type {}", cx.show(ty)),
        )),
        (Some(written), Some(Type::VOID)) => {
            let value = exprs::check_expr(cx, written);
            if !cx.types().is_void(cx.ty(value)) && !cx.ty(value).is_error() {
                cx.error(
                    Code::TypeMismatch,
                    written.span,
                    format!("`{}` returns `void`, so this `return` takes no value", cx.frame.name),
                );
            }
            Some(value)
        }
        (Some(written), Some(ty))
            if cx.types().is_owner(ty) && !matches!(written.kind, ast::ExprKind::List(_)) =>
        {
            let value = returned_operand(cx, written);
            Some(exprs::convert(cx, value, ty))
        }
        (Some(written), Some(ty)) => Some(exprs::initialize(cx, written, ty)),
    };
    return_value(cx, value, span, is_main, out);
}

pub fn return_value(
    cx: &mut Checker,
    mut value: Option<ExprId>,
    span: Span,
    is_main: bool,
    out: &mut Vec<StmtId>,
) {
    if let Some(call) = value.take_if(|value| cx.types().is_void(cx.ty(*value))) {
        out.push(cx.statement_node(StmtKind::Expr(call), span));
    }

    let value = value.or_else(|| is_main.then(|| cx.constant(Type::INT, 0, span)));
    leave_with(cx, value, span, out);
}

fn inferring_return<'a>(
    cx: &mut Checker<'a>,
    written: Option<&'a ast::Expr<'a>>,
    span: Span,
) -> Option<ExprId> {
    let value = written.map(|written| {
        let value = returned_operand(cx, written);
        exprs::to_value(cx, value)
    });
    let ty = items::checked_result_type(cx, value.map_or(Type::VOID, |value| cx.ty(value)), span);
    cx.frame.returns.is_inferred = true;
    let first = *cx.frame.returns.result.get_or_insert(ty);
    if !cx.types().same(first, ty) && !first.is_error() && !ty.is_error() {
        let message = format!(
            "this returns {}, but an earlier `return` gives {}",
            cx.show(ty),
            cx.show(first)
        );
        cx.report(
            Diagnostic::error(Code::TypeMismatch, span, message)
                .help("state the result type, as in `-> long`"),
        );
    }
    value
}

fn leave_with(cx: &mut Checker, value: Option<ExprId>, span: Span, out: &mut Vec<StmtId>) {
    let Some(((result, done), value)) = cx.frame.returns.through.zip(value) else {
        return out.push(cx.statement_node(StmtKind::Return(value), span));
    };
    let ty = cx.frame.locals[result].ty;
    let place = cx.node(ExprKind::Local(result), ty, span);
    let store = cx.node(ExprKind::Assign(place, value), ty, span);
    out.push(cx.statement_node(StmtKind::Expr(store), span));
    out.push(cx.statement_node(StmtKind::Jump(done, "return"), span));
}

fn returned_operand<'a>(cx: &mut Checker<'a>, written: &'a ast::Expr<'a>) -> ExprId {
    let expr = exprs::check_expr(cx, written);
    exprs::at_last_use(cx, expr)
}
