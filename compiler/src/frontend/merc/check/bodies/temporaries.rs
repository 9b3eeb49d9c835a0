//! Keeping temporaries alive for a variable's sake.

use super::locals::add_local;
use crate::frontend::merc::check::{Checker, exprs};
use crate::frontend::merc::tree::{Expr, ExprId, ExprKind, StmtId, StmtKind};
use crate::frontend::merc::types::{Kind, Type, Types};

/// Keeps the temporaries with strings that `value`, a variable's initialiser, may point into.
pub(super) fn keep_temporaries_for(cx: &mut Checker, value: ExprId, out: &mut Vec<StmtId>) {
    let (Kind::Pointer(target) | Kind::Reference(target) | Kind::Slice(target)) = cx.kind_of(value)
    else {
        return;
    };
    // A `Node *` cannot point into a key that was passed to find it.
    let suits_text = !matches!(cx.types().kind(target), Kind::Record(_))
        && cx.types().size(target) <= 2
        || cx.types().owns(target);
    keep_temporaries(
        cx,
        value,
        &|types, ty| suits_text || !matches!(types.kind(ty), Kind::String { .. }),
        out,
    );
}

/// Has the temporaries with strings within `expr` that `is_wanted` takes last as long as the block.
pub(super) fn keep_temporaries(
    cx: &mut Checker,
    expr: ExprId,
    is_wanted: &dyn Fn(&Types, Type) -> bool,
    out: &mut Vec<StmtId>,
) {
    let mut operands = Vec::new();
    cx.program.exprs[expr].kind.for_each_operand(|operand| operands.push(operand));
    // A number cannot point at anything, and a new string holds copies of its parts.
    if cx.types().is_real(cx.ty(expr)) && !cx.is_place(expr)
        || matches!(cx.program.exprs[expr].kind, ExprKind::Concat(_))
    {
        return;
    }
    operands.into_iter().for_each(|operand| keep_temporaries(cx, operand, is_wanted, out));
    let Expr { kind: ExprKind::Temporary(value), ty, span, .. } = cx.program.exprs[expr] else {
        return;
    };
    if cx.types().owns(ty) && is_wanted(cx.types(), ty) {
        // It is still made where it stood, so that operands keep their order.
        let home = add_local(cx, None, ty, span);
        out.push(cx.statement_node(StmtKind::Declare(home.local, None), span));
        let (store, address) = (
            cx.node(ExprKind::Assign(home.place, value), ty.bare(), span),
            exprs::reference_to(cx, home.place),
        );
        let made = cx.node(ExprKind::Sequence(store, address), cx.ty(address), span);
        cx.program.exprs[expr].kind = ExprKind::Referent(made);
    }
}
