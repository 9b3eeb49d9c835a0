//! `move`, and the rule that an owner is never copied.

use super::conversions::read_contents;
use crate::diagnostics::{Code, Diagnostic, Span};
use crate::frontend::merc::check::exprs::places::{check_readable, to_place};
use crate::frontend::merc::check::{Checker, bodies, items};
use crate::frontend::merc::tree::{ExprId, ExprKind};
use crate::frontend::merc::types::Kind;

/// What is in `place`, where no `move` is written. An owner can come only from a temporary.
pub fn copy_of(cx: &mut Checker, place: ExprId) -> ExprId {
    let (ty, span) = (cx.ty(place), cx.span(place));
    if !cx.types().is_owner(ty) {
        return cx.node(ExprKind::Read(place), ty.bare(), span);
    }
    if let ExprKind::Temporary(_) = cx.program.exprs[cx.program.whole(place)].kind {
        return cx.node(ExprKind::Move(place), ty.bare(), span);
    }
    let text = cx.quote(span);
    let mut error = Diagnostic::error(
        Code::OwnerCopied,
        span,
        format!("cannot copy `{text}`: {} is an owner", cx.show(ty.bare())),
    );
    if let Some(&destructor) = cx.program.destructors_in(ty).first() {
        let declared = cx.program.functions[destructor].linked.span;
        if !cx.is_standard_at(declared) {
            error = error.also(declared, "two copies would each run this destructor");
        }
    }
    cx.refuse(error.help(if ty.is_const() {
        "use it through a reference; being `const`, it cannot give up its value to `move`".into()
    } else {
        format!("write `move({text})` to hand it over, or use it through a reference")
    }))
}

/// `expr`, which nothing will use again. If it is a variable that is an owner, it needs no `move`.
pub fn at_last_use(cx: &mut Checker, expr: ExprId) -> ExprId {
    let (ty, span) = (cx.ty(expr), cx.span(expr));
    if matches!(cx.program.exprs[expr].kind, ExprKind::Local(_))
        && cx.types().is_owner(ty)
        && !matches!(cx.kind_of(expr), Kind::Array(..))
    {
        return cx.node(ExprKind::Move(expr), ty.bare(), span);
    }
    expr
}

/// `move(expr)`.
pub fn move_of(cx: &mut Checker, expr: ExprId, span: Span) -> ExprId {
    let value = moved_contents(cx, expr, span);
    // An array is only ever a place.
    if let Kind::Array(..) = cx.kind_of(value) { to_place(cx, value) } else { value }
}

fn moved_contents(cx: &mut Checker, place: ExprId, span: Span) -> ExprId {
    let ty = cx.ty(place);
    if cx.is_place(place)
        && !matches!(cx.kind_of(place), Kind::Function(_))
        && !items::require_complete(cx, ty, span)
    {
        return cx.broken();
    }
    let why = match cx.program.exprs[place].kind {
        _ if !cx.is_place(place) => return place,
        ExprKind::Temporary(_) => return read_contents(cx, place),
        ExprKind::Conditional { condition, yes, no, .. } => {
            let (yes, no) = (moved_contents(cx, yes, span), moved_contents(cx, no, span));
            return cx.node(
                ExprKind::Conditional { condition, yes, no, is_place: false },
                ty.bare(),
                span,
            );
        }
        _ if matches!(cx.kind_of(place), Kind::Function(_) | Kind::Callable(_)) => return place,
        _ if ty.is_const() && cx.frame.is_in_lambda() => {
            "it is `const`, or a copy captured by a lambda that is not `mutable`"
        }
        _ if ty.is_const() => "it is `const`",
        _ if ty.is_volatile() && cx.types().number(ty).is_none() => "it is `volatile`",
        _ if cx.program.is_character(place) => "that would put a NUL in its string",

        _ => {
            check_readable(cx, place);
            bodies::check_not_bound(cx, place, "move", span);
            return cx.node(ExprKind::Move(place), ty.bare(), span);
        }
    };
    let message = format!("cannot move from `{}`: {why}", cx.quote(cx.span(place)));
    cx.refuse(
        Diagnostic::error(Code::NotAssignable, span, message)
            .note("`move` leaves its operand zero"),
    )
}
