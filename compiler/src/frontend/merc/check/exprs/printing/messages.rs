//! `format_args`: a function that prints one call's format, and the address of that call's arguments.

use super::formats::{Matched, match_format};
use super::printers::{Writer, procedure};
use crate::diagnostics::Span;
use crate::frontend::merc::check::exprs::expressions::text_literal;
use crate::frontend::merc::check::exprs::meanings::function_place;
use crate::frontend::merc::check::exprs::members::part_of;
use crate::frontend::merc::check::exprs::places::{reference_to, through_reference};
use crate::frontend::merc::check::exprs::values::conversions::{coerce, to_value};
use crate::frontend::merc::check::names::{Entity, ScopeId, Space};
use crate::frontend::merc::check::{Checker, bodies, items, names};
use crate::frontend::merc::tree::{ExprId, ExprKind, Part};
use crate::frontend::merc::types::{Field, Kind, LayoutBuilder, Type};
use std::sync::Arc;

/// Makes the type. The runtime reads its first two fields, which no program can name.
pub fn declare_format_args(cx: &mut Checker) -> Type {
    let span = Span::default();
    let (id, ty) =
        items::new_record(cx, ScopeId::PREDECLARED, Some("format_args".into()), false, span);
    let types = &mut cx.program.types;
    let unit = types.constant(Type::CHAR);
    let (address, text) = (types.pointer(Type::VOID), types.pointer(unit));
    let fields =
        [("(print)", address), ("(arguments)", address), ("file", text), ("line", Type::UINT)];
    let mut layout = LayoutBuilder::new(false, cx.options.target.arch);
    for (name, ty) in fields {
        let ty = cx.program.types.constant(ty);
        let field =
            Field { name: Some(name.into()), ty, offset: 0, bits: None, write_only: false, span };
        layout.add(&cx.program.types, field, false, 1);
        if !name.starts_with('(') {
            let entry = names::new_entry(cx, Entity::Field(id), span);
            cx.scopes.insert(cx.records[id].members, name.into(), Space::Ordinary, entry);
        }
    }
    cx.program.types.records[id].layout = Some(Arc::new(layout.finish(1)));
    cx.program.types.format_args = ty;
    ty
}

/// The value for a last parameter of this type, from the rest of the arguments of the call at `span`.
pub fn make_message(cx: &mut Checker, callee: &str, given: Vec<ExprId>, span: Span) -> ExprId {
    match given[..] {
        [only] if cx.types().is_format_args(cx.ty(only)) => only,
        _ => match match_format(cx, callee, given, span) {
            Some(matched) => capture(cx, matched, span),
            None => cx.broken(),
        },
    }
}

fn capture(cx: &mut Checker, Matched { arguments, pieces }: Matched, span: Span) -> ExprId {
    let (mut parts, mut size) = (Vec::new(), 0u64);
    for &argument in &arguments {
        let value = if cx.is_place(argument) { reference_to(cx, argument) } else { argument };
        let offset = size.next_multiple_of(cx.types().align(cx.ty(value)));
        size = offset + cx.types().size(cx.ty(value));
        parts.push(Part { offset, bits: None, value });
    }
    let is_wide = parts.iter().any(|part| cx.types().align(cx.ty(part.value)) > 8);
    let unit = if is_wide { Type::UVERYLONG } else { Type::ULONG };
    let length = size.div_ceil(cx.types().size(unit));
    let storage = cx.program.types.intern(Kind::Array(unit, Some(length)));
    let signature = procedure(vec![Type::ULONG, cx.program.types.reference(storage)]);
    let print = bodies::synthesize(cx, "(message)", signature, span, |cx, places| {
        let mut writer = Writer::new(cx, places[0], span);
        let restore = |(part, &argument): (&Part, &ExprId)| {
            let ty = cx.ty(part.value);
            let stored = part_of(cx, places[1], part.offset, ty, span);
            if cx.is_place(argument) {
                through_reference(cx, stored)
            } else {
                cx.node(ExprKind::Read(stored), ty, span)
            }
        };
        let arguments = parts.iter().zip(&arguments).map(restore).collect();
        writer.format(cx, arguments, pieces);
        writer.out
    });

    let print = function_place(cx, print, span);
    let stored = if parts.is_empty() {
        cx.constant(Type::NULL, 0, span)
    } else {
        cx.node(ExprKind::Aggregate(parts.into()), storage, span)
    };
    let path = cx.sources.file(cx.sources.file_id_at(span.start)).path.display().to_string();
    let file = text_literal(cx, &path.bytes().map(u16::from).collect::<Vec<_>>(), false, span);
    let line = cx.constant(Type::UINT, cx.sources.line_at(span.start) as u128, span);
    let ty = cx.types().format_args;
    let fields = cx.types().layout(ty).map_or(Vec::new(), |layout| layout.fields.clone());
    let part = |(field, value): (&Field, ExprId)| {
        let value = to_value(cx, value);
        Part { offset: field.offset, bits: None, value: coerce(cx, value, field.ty) }
    };
    let parts = fields.iter().zip([print, stored, file, line]).map(part).collect();
    cx.node(ExprKind::Aggregate(parts), ty, span)
}
