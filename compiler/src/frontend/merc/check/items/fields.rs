//! The fields of a struct or union.

use super::attributes::{Subject, read_attributes};
use super::notices::Marked;
use super::records::Definition;
use super::type_names::{explicit_type, require_storable};
use crate::diagnostics::{Code, Diagnostic, Span};
use crate::frontend::merc::check::names::{Entity, Space};
use crate::frontend::merc::check::{Checker, consts, names};
use crate::frontend::merc::syntax::ast;
use crate::frontend::merc::types::{BitField, Field, Kind, RecordId, Type};

pub(super) fn declare_field_of<'a>(
    cx: &mut Checker<'a>,
    definition: &mut Definition,
    specifiers: &'a ast::Specifiers<'a>,
    base: Option<Type>,
    init: &'a ast::InitDeclarator<'a>,
) {
    let name = init.declarator.name.map(|path| path.last.name);
    let span = name.map_or(specifiers.span, |name| name.span);
    let attributes = read_attributes(cx, specifiers.attributes, Subject::Field);
    let mut ty = explicit_type(cx, base, specifiers, &init.declarator);
    if let Some(value) = init.initializer {
        let error = Diagnostic::error(
            Code::Unsupported,
            value.span,
            "a field cannot have a default value: every field starts as zero",
        );
        cx.report(error.help("set it in a `static` method that builds the struct"));
    }
    let problem = match cx.types().kind(ty) {
        Kind::Reference(_) => Some("a field cannot be a reference; use a pointer"),
        _ if specifiers.storage == ast::Storage::Extern => Some("a field cannot be `extern`"),
        _ if name.is_none() && init.width.is_none() => Some("this field lacks a name"),
        _ => None,
    };
    problem.inspect(|&problem| cx.error(Code::InvalidDeclaration, span, problem));
    let is_open_array = matches!(cx.types().kind(ty), Kind::Array(_, None));
    if problem.is_some() || !(is_open_array || require_storable(cx, ty, span, "a field")) {
        ty = Type::ERROR;
    }
    let is_big_endian = attributes.big_endian || definition.big_endian;
    if attributes.big_endian && !definition.big_endian && init.width.is_some() {
        let message = "a bit-field takes its byte order from its struct";
        let error = Diagnostic::error(Code::InvalidAttribute, span, message);
        cx.report(error.help("write `struct [[big_endian]]`"));
    } else if is_big_endian && init.width.is_some() && cx.types().is_integer(ty) {
        ty = ty.big_endian();
    } else if is_big_endian {
        ty = big_endian_type(cx, ty, attributes.big_endian, span);
    }
    name.inspect(|name| cx.notices.note(Marked::Name(name.span), &attributes, name.span));
    let bits = init
        .width
        .and_then(|width| checked_bit_width(cx, width, ty, name.is_some()))
        .map(|width| BitField::new(width, is_big_endian));
    let field = Field {
        name: name.map(|name| name.text),
        ty,
        offset: 0,
        bits,
        write_only: attributes.write_only,
        span,
    };
    add_field(cx, definition, field, attributes.packed, attributes.align);
    if attributes.pinned {
        pin_last_field(cx, definition);
    }
}

/// For a field that `is_marked` itself, or that lies in a `[[big_endian]]` struct.
fn big_endian_type(cx: &mut Checker, ty: Type, is_marked: bool, span: Span) -> Type {
    match cx.types().kind(ty) {
        Kind::Error => ty,
        Kind::Array(element, length) => {
            let element = big_endian_type(cx, element, is_marked, span);
            cx.program.types.intern(Kind::Array(element, length))
        }
        // One byte has no order, so text and addresses such as a MAC stay easy to pass on.
        _ if cx.types().is_integer(ty) => {
            if cx.types().size(ty) > 1 {
                ty.big_endian()
            } else {
                ty
            }
        }
        // It has an order of its own.
        Kind::Record(_) if !is_marked => ty,
        kind => {
            let message = format!(
                "`[[big_endian]]` suits integers, enums and arrays of them, not {}",
                cx.show(ty)
            );
            let help = if let Kind::Record(_) = kind {
                "mark that struct's own definition"
            } else {
                "store an integer, or mark only the fields that are big-endian"
            };
            cx.report(Diagnostic::error(Code::InvalidAttribute, span, message).help(help));
            Type::ERROR
        }
    }
}

fn checked_bit_width<'a>(
    cx: &mut Checker<'a>,
    width: &'a ast::Expr<'a>,
    ty: Type,
    is_named: bool,
) -> Option<u32> {
    let bits = consts::constant_integer(cx, width).filter(|_| !ty.is_error())?;
    let most = if ty.bare() == Type::BOOL { 1 } else { cx.types().size(ty) as i128 * 8 };
    let message = match bits {
        _ if !cx.types().is_integer(ty) => {
            format!("a bit-field must be an integer, not {}", cx.show(ty))
        }
        _ if cx.types().is_realigned(ty) => {
            "a bit-field cannot have a type with an alignment of its own".into()
        }
        0 if is_named => "only an unnamed bit-field can have a width of 0".into(),
        _ if (0..=most).contains(&bits) => return Some(bits as u32),
        _ => {
            format!("a bit-field of type {} takes 0 to {most} bits, not {bits}", cx.show(ty))
        }
    };
    cx.error(Code::InvalidDeclaration, width.span, message);
    None
}

pub(super) fn add_field(
    cx: &mut Checker,
    definition: &mut Definition,
    mut field: Field,
    packed: bool,
    align: u64,
) {
    if cx.types().records[definition.id].is_union && cx.types().owns(field.ty) {
        let what =
            if cx.types().is_owner(field.ty) { "a type with a destructor" } else { "a string" };
        let error = Diagnostic::error(
            Code::InvalidDeclaration,
            field.span,
            format!("a union cannot hold {what}"),
        );
        cx.report(
            error
                .note("the compiler could not tell when to free it")
                .help("use a `variant`, or hold a pointer"),
        );
        field.ty = Type::ERROR;
    }
    bind_field(cx, definition.id, field);
    definition.layout.add(&cx.program.types, field, packed || definition.packed, align);
}

/// Names `field`, or the fields of an anonymous struct or union, among the members of `owner`.
fn bind_field(cx: &mut Checker, owner: RecordId, field: Field) {
    if let Some(text) = field.name {
        let name = ast::Name { text, span: field.span };
        return match names::own_entry(cx, cx.site.scope, text, Space::Ordinary) {
            Some(first) => names::report_redeclared(cx, name, first.span),
            None => names::bind(cx, name, Entity::Field(owner)),
        };
    }
    if let Some(inner) = cx.types().layout(field.ty).cloned() {
        inner.fields.iter().for_each(|&field| bind_field(cx, owner, field));
    }
}

fn pin_last_field(cx: &mut Checker, definition: &Definition) {
    let Some(&field) = definition.layout.fields().last().filter(|field| !field.ty.is_error())
    else {
        return;
    };
    if field.bits.is_some() || !(cx.types().is_integer(field.ty) || cx.types().is_address(field.ty))
    {
        return cx.error(
            Code::InvalidAttribute,
            field.span,
            "a `[[pinned]]` field must be a pointer or an integer, and no bit-field",
        );
    }
    let record = cx.program.types.intern(Kind::Record(definition.id));
    let text = format!("a {} is not moved while it is in use", cx.types().spell(record));
    let text = cx.program.c_text(&text);
    cx.program.pinned.entry(definition.id).or_default().push((field, text));
}
