//! Warns where C would group a macro's operators differently. C substitutes tokens, so after
//! `#define SIZE 4 + 1` its `SIZE * 2` is 6. MerC substitutes the whole expression, and gets 10.

use crate::diagnostics::{Diagnostic, Lint, Span};
use crate::frontend::merc::check::Checker;
use crate::frontend::merc::syntax::ast::{self, BinaryOp, ExprKind as Written};
use rustc_hash::FxHashMap;

/// An expansion whose outermost operator has no parentheses around it.
#[derive(Clone, Copy)]
struct Bare {
    precedence: u8,
    /// The use of the macro, or the argument.
    blamed: Span,
    is_argument: bool,
}

/// Of `?:`, assignments and `,`, which bind less tightly than any binary operator.
const LOOSEST: u8 = 0;
const PREFIX: u8 = 11;
const POSTFIX: u8 = 12;

#[derive(Default)]
pub struct Groupings {
    latest: Option<Bare>,
    /// By the name or the call that was expanded.
    bare: FxHashMap<Span, Bare>,
}

/// `used` is absent for an argument.
pub(super) fn note_expansion(cx: &mut Checker, body: &ast::Expr, used: Option<Span>) {
    let groupings = &mut cx.headers.groupings;
    let precedence = match body.kind {
        Written::Binary(op, ..) => Some(op.precedence()),
        Written::Conditional(..) | Written::Assign(..) | Written::Comma(..) => Some(LOOSEST),
        Written::Unary(..) | Written::Cast(..) => Some(PREFIX),
        // It is as bare as the macro or the argument that it stands for.
        Written::Name(_) => return,
        Written::Call(..) => groupings.bare.get(&body.span).map(|inner| inner.precedence),
        _ => None,
    };
    let (blamed, is_argument) = (used.unwrap_or(body.span), used.is_none());
    groupings.latest = precedence.map(|precedence| Bare { precedence, blamed, is_argument });
}

/// Called once `written` and its operands have been checked.
pub(super) fn review(cx: &mut Checker, written: &ast::Expr) {
    let groupings = &mut cx.headers.groupings;
    match (groupings.latest.take(), written.kind) {
        (Some(bare), Written::Name(_) | Written::Call(..)) => {
            _ = groupings.bare.insert(written.span, bare)
        }
        _ if groupings.bare.is_empty() => return,
        _ => _ = groupings.bare.remove(&written.span),
    }
    match written.kind {
        Written::Binary(op, left, right) => {
            use BinaryOp::*;
            let is_associative = matches!(op, Add | BitAnd | BitXor | BitOr | And | Or);
            check_operand(cx, left, op.precedence());
            check_operand(cx, right, op.precedence() + !is_associative as u8);
        }
        Written::Conditional(operand, ..) => check_operand(cx, operand, LOOSEST + 1),
        Written::Unary(_, operand)
        | Written::Cast(_, operand)
        | Written::Step { operand, prefix: true, .. } => check_operand(cx, operand, PREFIX),
        Written::Index(operand, _)
        | Written::Member { object: operand, .. }
        | Written::Step { operand, .. } => check_operand(cx, operand, POSTFIX),
        _ => {}
    }
}

/// `least` is the lowest precedence that would hold together there.
fn check_operand(cx: &mut Checker, operand: &ast::Expr, least: u8) {
    let found = cx.headers.groupings.bare.get(&operand.span).copied();
    let Some(bare) = found.filter(|bare| bare.precedence < least) else { return };
    let message = if bare.is_argument {
        "the macro puts no parentheses around this argument, so C would group its operators differently"
    } else {
        "this macro has no parentheses around it, so C would group its operators differently"
    };
    let warning = Diagnostic::warning(Lint::MacroPrecedence, bare.blamed, message);
    cx.report(warning.help("MerC takes it as a whole; put it in parentheses if that is meant"));
}
