//! The temporaries that outlast their full expression, for the sake of a variable, a `for` or a `switch`.

use super::locals::add_local;
use crate::frontend::merc::check::{Checker, exprs};
use crate::frontend::merc::tree::{Expr, ExprId, ExprKind, StmtId, StmtKind};
use crate::frontend::merc::types::{Kind, Type, Types};

/// Keeps the temporaries with strings that `value`, a variable's initialiser, may point into. An owner is kept
/// only if the variable is a reference to it, since its end may be a lock's release.
pub(super) fn keep_temporaries_for(cx: &mut Checker, value: ExprId, out: &mut Vec<StmtId>) {
    let (Kind::Pointer(target) | Kind::Reference(target) | Kind::Slice(target)) = cx.kind_of(value)
    else {
        return;
    };
    let types = cx.types();
    // A `Node *` cannot point into a key that was passed to find it.
    let suits_text = !matches!(types.kind(target), Kind::Record(_)) && types.size(target) <= 2
        || types.owns(target);
    let is_wanted = |types: &Types, ty| {
        !types.is_owner(ty) && (suits_text || !matches!(types.kind(ty), Kind::String { .. }))
    };
    keep_temporaries(cx, value, &is_wanted, out);
    if let ExprKind::Address(place) = cx.program.exprs[value].kind
        && cx.types().is_reference(cx.ty(value))
    {
        keep(cx, cx.program.whole(place), out);
    }
}

/// For the range of a `for`, or the variant of a `switch`. The owners within it stay only if it may lead into them.
pub(super) fn keep_operand_temporaries(cx: &mut Checker, operand: ExprId, out: &mut Vec<StmtId>) {
    let ty = cx.ty(operand);
    let is_own_value =
        !cx.is_place(operand) || matches!(cx.program.exprs[operand].kind, ExprKind::Temporary(_));
    let may_lead = !is_own_value || (cx.types().may_point(ty) && !cx.types().is_owner(ty));
    keep_temporaries(cx, operand, &|types, ty| may_lead || !types.is_owner(ty), out);
}

/// Has the temporaries within `expr` that own something, and that `is_wanted` takes, last as long as the block.
fn keep_temporaries(
    cx: &mut Checker,
    expr: ExprId,
    is_wanted: &dyn Fn(&Types, Type) -> bool,
    out: &mut Vec<StmtId>,
) {
    // A number cannot point at anything, and a new string holds copies of its parts.
    let is_number = cx.types().is_real(cx.ty(expr)) && !cx.is_place(expr);
    if is_number || matches!(cx.program.exprs[expr].kind, ExprKind::Concat(_)) {
        return;
    }
    let mut operands = Vec::new();
    cx.program.exprs[expr].kind.for_each_operand(|operand| operands.push(operand));
    operands.into_iter().for_each(|operand| keep_temporaries(cx, operand, is_wanted, out));
    if is_wanted(cx.types(), cx.ty(expr)) {
        keep(cx, expr, out);
    }
}

fn keep(cx: &mut Checker, temporary: ExprId, out: &mut Vec<StmtId>) {
    let Expr { kind: ExprKind::Temporary(value), ty, span, .. } = cx.program.exprs[temporary]
    else {
        return;
    };
    if !cx.types().owns(ty) {
        return;
    }
    // It is still made where it stood, so that operands keep their order.
    let home = add_local(cx, None, ty, span);
    out.push(cx.statement_node(StmtKind::Declare(home.local, None), span));
    let store = cx.node(ExprKind::Assign(home.place, value), ty.bare(), span);
    let address = exprs::reference_to(cx, home.place);
    let made = cx.node(ExprKind::Sequence(store, address), cx.ty(address), span);
    cx.program.exprs[temporary].kind = ExprKind::Referent(made);
}
