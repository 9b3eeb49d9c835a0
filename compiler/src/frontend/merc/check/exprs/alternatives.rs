//! Building a variant's value, and asking which alternative one holds.

use super::calls::{Argument, counted};
use super::members::field_place;
use super::operators::apply_binary;
use super::values::conversions::convert;
use super::values::initializers::{array_from_text, initialize};
use crate::diagnostics::{Code, Diagnostic, Span};
use crate::frontend::merc::check::{Checker, items};
use crate::frontend::merc::syntax::ast::BinaryOp;
use crate::frontend::merc::tree::{ExprId, ExprKind, Part};
use crate::frontend::merc::types::{Kind, RecordId, Type};

/// Whether the alternative is a value by itself, with no payload to be given.
pub(super) fn is_bare(cx: &Checker, record: RecordId, index: usize) -> bool {
    cx.types().records[record].layout.as_ref().is_none_or(|layout| layout.payload(index).is_empty())
}

pub(super) fn build_alternative<'a>(
    cx: &mut Checker<'a>,
    record: RecordId,
    index: usize,
    arguments: Vec<Argument<'a>>,
    span: Span,
) -> ExprId {
    let ty = cx.program.types.intern(Kind::Record(record));
    let is_complete = items::require_complete(cx, ty, span);
    let Some(layout) = cx.types().layout(ty).cloned().filter(|_| is_complete) else {
        return cx.broken();
    };
    let (alternative, payload) = (&layout.alternatives[index], layout.payload(index));
    if arguments.len() != payload.len() {
        let message = format!(
            "`{}` takes {}, but this gives {}",
            alternative.name,
            counted(payload.len(), "value"),
            arguments.len()
        );
        return cx.refuse(
            Diagnostic::error(Code::Arguments, span, message)
                .also(alternative.span, "declared here"),
        );
    }
    let tag = cx.constant(layout.fields[0].ty, index as u128, span);
    let mut parts = vec![Part { offset: 0, bits: None, value: tag }];
    for (argument, field) in arguments.into_iter().zip(payload) {
        let value = match argument {
            Argument::Checked(expr) => {
                array_from_text(cx, expr, field.ty).unwrap_or_else(|| convert(cx, expr, field.ty))
            }
            Argument::List(list) => initialize(cx, list, field.ty),
        };
        parts.push(Part { offset: field.offset, bits: None, value });
    }
    cx.node(ExprKind::Aggregate(parts.into()), ty, span)
}

/// The place of the number of the alternative that `variant` holds.
pub fn tag_of(cx: &mut Checker, variant: ExprId, span: Span) -> ExprId {
    match cx.types().layout(cx.ty(variant)).map(|layout| layout.fields[0]) {
        Some(tag) => field_place(cx, variant, &tag, span),
        None => cx.broken(),
    }
}

pub fn holds_alternative(cx: &mut Checker, variant: ExprId, index: usize, span: Span) -> ExprId {
    let (tag, index) = (tag_of(cx, variant, span), cx.constant(Type::UINT, index as u128, span));
    apply_binary(cx, BinaryOp::Equal, tag, index, span)
}

/// The number of the alternative that `value` names, if that is all there is to it.
pub(super) fn named_alternative(cx: &Checker, value: ExprId) -> Option<usize> {
    let (ExprKind::Aggregate(parts), true) =
        (&cx.program.exprs[value].kind, cx.types().is_variant(cx.ty(value)))
    else {
        return None;
    };
    if let [tag] = parts[..] {
        cx.program.constant(tag.value).map(|index| index as usize)
    } else {
        None
    }
}
