//! `assert`. One of a comparison is still a single check, whose fault also gets a word for each side
//! and a function that prints it: the bits of a scalar, or the address of anything else.

use super::formats::is_read_whole;
use super::printers::{Writer, procedure};
use crate::diagnostics::Span;
use crate::frontend::merc::check::bodies::FrameKind;
use crate::frontend::merc::check::exprs::alternatives::named_alternative;
use crate::frontend::merc::check::exprs::expressions::check_expr;
use crate::frontend::merc::check::exprs::members::part_of;
use crate::frontend::merc::check::exprs::operators::{
    apply_binary, apply_logical, check_condition, to_truth,
};
use crate::frontend::merc::check::exprs::places::{reference_to, through_reference};
use crate::frontend::merc::check::exprs::values::conversions::{
    bit_width_of, coerce, promote, to_value,
};
use crate::frontend::merc::check::{Checker, bodies, items};
use crate::frontend::merc::syntax::ast;
use crate::frontend::merc::syntax::ast::BinaryOp;
use crate::frontend::merc::tree::{ExprId, ExprKind, FunctionId, Sides, StmtKind};
use crate::frontend::merc::types::{Kind, Type};

pub fn check_assert<'a>(cx: &mut Checker<'a>, written: &'a ast::Expr<'a>, span: Span) -> ExprId {
    let mut inner = written;
    while let ast::ExprKind::Parenthesized(enclosed) = inner.kind {
        inner = enclosed;
    }
    let (condition, sides) = match inner.kind {
        ast::ExprKind::Binary(op, left, right)
            if op.is_comparison() && cx.frame.kind != FrameKind::Outside =>
        {
            let operands = [check_expr(cx, left), check_expr(cx, right)];
            if operands.iter().all(|&it| fits_a_word(cx, cx.ty(it))) {
                compare_scalars(cx, op, operands, inner.span)
            } else {
                compare_objects(cx, op, operands, inner.span)
            }
        }
        _ => (check_condition(cx, written), None),
    };
    let (quoted, sides) = (cx.program.c_text(&cx.quote(written.span)), sides.map(Box::new));
    cx.node(ExprKind::Require { condition, quoted, is_contract: false, sides }, Type::VOID, span)
}

/// Arrays and functions are compared by their addresses.
fn fits_a_word(cx: &Checker, ty: Type) -> bool {
    let types = cx.types();
    matches!(types.kind(ty), Kind::Array(..) | Kind::Function(_))
        || (types.is_real(ty) || types.is_address(ty)) && types.size(ty) <= 8
}

fn compare_scalars(
    cx: &mut Checker,
    op: BinaryOp,
    operands: [ExprId; 2],
    span: Span,
) -> (ExprId, Option<Sides>) {
    let written = operands.map(|operand| to_value(cx, operand));
    let condition = apply_binary(cx, op, written[0], written[1], span);
    let (compared, values) = match cx.program.exprs[condition].kind {
        ExprKind::Binary(_, left, right) => ([left, right], None),
        ExprKind::Constant(bits) if bits.get() == 0 => (written, Some(written)),
        _ => return (condition, None),
    };
    let printers = [0, 1].map(|side| {
        let (before, after) = (cx.ty(written[side]), cx.ty(compared[side]));
        // A widened integer still has its own bits, and so can be shown as the enum or character that it was.
        let is_intact = cx.types().is_integer(before)
            && cx.types().is_integer(after)
            && cx.types().size(before) <= cx.types().size(after);
        let ty = if is_intact { before } else { after };
        side_printer(cx, if cx.types().is_address(ty) { Type::NULL } else { ty }, span)
    });
    (condition, Some(Sides { printers, values }))
}

/// An operand that is kept in a hidden variable, to be shown after it has been compared.
struct Kept {
    /// Fills the variable.
    store: Option<ExprId>,
    /// Once that is done, the operand itself and the word that stands for it.
    operand: ExprId,
    word: ExprId,
}

impl Kept {
    fn new(cx: &mut Checker, operand: ExprId, may_change: bool) -> Kept {
        let (ty, span) = (cx.ty(operand), cx.span(operand));
        let is_text =
            matches!(cx.types().kind(ty), Kind::Array(..)) && cx.types().text_width(ty).is_some();
        let is_scalar = fits_a_word(cx, ty) && !is_text;
        let mut operand =
            if is_scalar || cx.types().is_real(ty) || is_read_whole(cx, ty, may_change) {
                to_value(cx, operand)
            } else {
                operand
            };
        if bit_width_of(cx, operand).is_some() && !matches!(cx.kind_of(operand), Kind::Enum(_)) {
            operand = promote(cx, operand);
        }
        let is_scalar = fits_a_word(cx, cx.ty(operand)) && !is_text;
        let word = if is_scalar { operand } else { reference_to(cx, operand) };
        if is_literal(cx, operand) {
            return Kept { store: None, operand, word };
        }
        let ty = cx.ty(word);
        let home = bodies::add_local(cx, None, ty, span).local;
        let home = cx.node(ExprKind::Local(home), ty, span);
        let store = cx.node(ExprKind::Assign(home, word), ty, span);
        let word = cx.node(ExprKind::Read(home), ty, span);
        Kept { store: Some(store), operand: through_reference(cx, word), word }
    }

    /// The operand, in a form that fills the variable.
    fn filling(&self, cx: &mut Checker) -> ExprId {
        let Some(store) = self.store else { return self.operand };
        let word =
            cx.node(ExprKind::Sequence(store, self.word), cx.ty(self.word), cx.span(self.word));
        through_reference(cx, word)
    }
}

/// The rules of comparison treat these apart, so they must not go through a variable.
fn is_literal(cx: &Checker, operand: ExprId) -> bool {
    matches!(cx.program.exprs[operand].kind, ExprKind::Constant(_) | ExprKind::Text(_))
        || named_alternative(cx, operand).is_some()
}

fn compare_objects(
    cx: &mut Checker,
    op: BinaryOp,
    [left, right]: [ExprId; 2],
    span: Span,
) -> (ExprId, Option<Sides>) {
    let is_shown = |cx: &mut Checker, side: ExprId| match cx.kind_of(side) {
        Kind::Error | Kind::Void => false,
        Kind::Record(_) => items::require_complete(cx, cx.ty(side), span),
        _ => true,
    };
    if !is_shown(cx, left) || !is_shown(cx, right) {
        let condition = apply_binary(cx, op, left, right, span);
        return (to_truth(cx, condition), None);
    }
    // The comparison must see the right side's effects, to keep the left from them; it must see no others.
    let has_effects = cx.program.exprs[right].has_effects;
    let kept = [Kept::new(cx, left, has_effects), Kept::new(cx, right, false)];
    let [left, right] =
        kept.each_ref().map(|it| if has_effects { it.filling(cx) } else { it.operand });
    let comparison = apply_binary(cx, op, left, right, span);
    let mut condition = to_truth(cx, comparison);
    for store in kept.iter().rev().filter_map(|it| it.store).filter(|_| !has_effects) {
        condition = cx.node(ExprKind::Sequence(store, condition), cx.ty(condition), span);
    }
    if cx.ty(condition).is_error() {
        return (condition, None);
    }
    let values = kept.map(|it| it.word);
    let printers = values.map(|word| side_printer(cx, cx.ty(word), span));
    (condition, Some(Sides { printers, values: Some(values) }))
}

/// A function that takes a sink and a word, whose low bytes are a `ty`: a scalar or a reference.
fn side_printer(cx: &mut Checker, ty: Type, span: Span) -> FunctionId {
    let key = ("side", ty);
    if let Some(&known) = cx.helpers.functions.get(&key) {
        return known;
    }
    let signature = procedure(vec![Type::ULONG; 2]);
    let made = bodies::synthesize(cx, "(print)", signature, span, |cx, places| {
        let mut writer = Writer::new(cx, places[0], span);
        let stored = part_of(cx, places[1], 0, ty, span);
        let place = through_reference(cx, stored);
        if ty.is_textual() {
            write_character(cx, &mut writer, place, span);
        } else {
            writer.value(cx, place);
        }
        writer.out
    });
    cx.helpers.functions.insert(key, made);
    made
}

/// As `97 ('a')`, or only the number if it would not show.
fn write_character(cx: &mut Checker, writer: &mut Writer, place: ExprId, span: Span) {
    let code = to_value(cx, place);
    let code = coerce(cx, code, Type::INT);
    writer.plain(cx, code);
    let [low, high] =
        [(BinaryOp::GreaterEqual, b' '), (BinaryOp::LessEqual, b'~')].map(|(op, bound)| {
            let bound = cx.constant(Type::INT, bound.into(), span);
            apply_binary(cx, op, code, bound, span)
        });
    let is_visible = apply_logical(cx, BinaryOp::And, low, high, span);
    let quoted = writer.block(cx, |cx, inner| {
        inner.text(cx, " ('");
        inner.plain(cx, place);
        inner.text(cx, "')");
    });
    writer.out.push(cx.statement_node(StmtKind::If(is_visible, quoted, None), span));
}
