//! Where C's types differ from MerC's, and the GNU attributes that shape them.

use super::is_in_c;
use crate::diagnostics::{Code, Span};
use crate::frontend::merc::check::items::Subject;
use crate::frontend::merc::check::names::{Entity, ScopeId, Space};
use crate::frontend::merc::check::{Checker, consts, exprs, items, names};
use crate::frontend::merc::headers::{OPAQUE_TYPES, PRAGMA_PACK};
use crate::frontend::merc::syntax::ast;
use crate::frontend::merc::tree::ExprId;
use crate::frontend::merc::types::{EnumId, Kind, LayoutBuilder, RecordId, Signature, Type};
use std::sync::Arc;

pub(super) fn predeclare_c_types(cx: &mut Checker, scope: ScopeId) {
    let plain = [
        ("_Bool", Type::BOOL),
        ("_Float32", Type::FLOAT),
        ("_Float64", Type::DOUBLE),
        ("_Float32x", Type::DOUBLE),
    ];
    let opaque = OPAQUE_TYPES.map(|(name, size)| (name, opaque_type(cx, name, size)));
    for (name, ty) in plain.into_iter().chain(opaque) {
        let entry = names::new_entry(cx, Entity::Type(ty), Span::default());
        cx.scopes.insert(scope, name.into(), Space::Ordinary, entry);
    }
}

/// A struct with no fields, that is as large and as aligned as `size`.
fn opaque_type(cx: &mut Checker, name: &str, size: u64) -> Type {
    let (id, ty) = items::new_record(cx, ScopeId::ROOT, Some(name.into()), false, Span::default());
    let mut layout = LayoutBuilder::new(false, cx.options.target.arch).finish(size);
    layout.size = size;
    cx.program.types.records[id].layout = Some(Arc::new(layout));
    cx.headers.opaque.insert(id);
    ty
}

/// What `char` means in the code at hand.
pub fn plain_char(cx: &Checker) -> Type {
    let is_signed = cx.options.target.arch.description().c_char_is_signed && is_in_c(cx);
    if is_signed { Type::SIGNED_CHAR } else { Type::CHAR }
}

pub fn type_of<'a>(cx: &mut Checker<'a>, operand: ast::TemplateArgument<'a>) -> Type {
    match operand {
        ast::TemplateArgument::Type(written) => items::resolve_type(cx, written),
        ast::TemplateArgument::Value(written) => super::type_argument_in(cx, written)
            .unwrap_or_else(|| {
                let expr = exprs::check_unevaluated(cx, written);
                cx.ty(expr)
            }),
    }
}

/// The limit that `#pragma pack` sets on the alignment of the fields, and the other attributes.
pub fn record_rules<'a>(
    cx: &mut Checker<'a>,
    id: RecordId,
    attributes: &'a [ast::Attribute<'a>],
) -> (Option<u64>, &'a [ast::Attribute<'a>]) {
    // MerC code may define a struct that a header only declares, and must see its own names there.
    if !is_in_c(cx) && cx.files.headers.views.holds(cx.types().records[id].span, cx.sources) {
        cx.scopes.move_into(cx.records[id].members, cx.site.scope);
    }
    match attributes {
        [ast::Attribute { name, argument: Some(bytes) }, rest @ ..] if name.text == PRAGMA_PACK => {
            (consts::constant_integer(cx, bytes).map(|bytes| bytes as u64), rest)
        }
        _ => (None, attributes),
    }
}

pub fn is_c_enum(cx: &Checker, ty: Type) -> bool {
    matches!(cx.types().kind(ty), Kind::Enum(id) if cx.headers.enums.contains(&id))
}

/// The integer types that an enum may take, of which it gets the first that holds all its values.
pub fn enum_rules<'a>(
    cx: &mut Checker<'a>,
    id: EnumId,
    attributes: &'a [ast::Attribute<'a>],
) -> Vec<Type> {
    cx.headers.enums.insert(id);
    let (packed, others): (Vec<_>, Vec<_>) =
        attributes.iter().partition(|it| it.name.text == "packed");
    for &ast::Attribute { name, .. } in others {
        let message = format!("merc does not follow `{}` on an enum", name.text);
        cx.error(Code::InvalidAttribute, name.span, message);
    }
    let sizes = if packed.is_empty() { &[4, 8][..] } else { &[1, 2, 4, 8] };
    sizes.iter().flat_map(|&size| [false, true].map(|signed| Type::integer(size, signed))).collect()
}

/// C gives a value the type `int` if it fits. It keeps the type `named` where that changes no size,
/// so that it prints by name; `promote` then makes an `int` of it.
pub fn enumerator_type(
    cx: &Checker,
    named: Option<Type>,
    base: Type,
    is_fixed: bool,
    number: i128,
) -> Type {
    let in_c = if !is_fixed && exprs::fits_in(cx, number, Type::INT) { Type::INT } else { base };
    named.filter(|_| cx.types().size(in_c) == cx.types().size(base)).unwrap_or(in_c)
}

/// Whether C would give `value` the type `int`, though it has that of its enum.
pub fn is_int_enumerator(cx: &Checker, value: ExprId) -> bool {
    let is_plain = matches!(cx.kind_of(value), Kind::Enum(id) if !cx.types().enums[id].is_fixed);
    is_plain
        && is_c_enum(cx, cx.ty(value))
        && cx.types().size(cx.ty(value)) == 4
        && cx.program.constant(value).is_some_and(|bits| bits <= i32::MAX as u128)
}

/// The type that a `typedef` with `attributes` names.
pub fn alias_type<'a>(
    cx: &mut Checker<'a>,
    attributes: &'a [ast::Attribute<'a>],
    mut ty: Type,
) -> Type {
    let mut align = None;
    for attribute @ &ast::Attribute { name, argument } in attributes {
        let changed = match (name.text.as_str(), argument) {
            ("align", _) => {
                let own =
                    items::read_attributes(cx, std::slice::from_ref(attribute), Subject::Field);
                align = align.max(Some(own.align));
                Some(ty).filter(|_| {
                    !matches!(cx.types().kind(ty), Kind::Bool | Kind::Void | Kind::Float(_))
                })
            }
            ("mode", Some(mode)) => in_mode(cx, ty, mode),
            // Compilers disagree on the alignment of longer vectors.
            ("vector_size", Some(size)) => match consts::constant_integer(cx, size) {
                Some(size @ (2 | 4 | 8 | 16)) if cx.types().is_real(ty) => {
                    let name = format!("{size}-byte vector of {}", cx.types().spell(ty));
                    Some(opaque_type(cx, &name, size as u64))
                }
                _ => None,
            },
            _ => None,
        };
        ty = changed.unwrap_or_else(|| {
            let message = format!("merc does not follow `{}` on this type", name.text);
            cx.error(Code::InvalidAttribute, name.span, message);
            Type::ERROR
        });
    }
    align.filter(|_| !ty.is_error()).map_or(ty, |align| cx.program.types.realigned(ty, align))
}

/// The integer of the size that one of gcc's machine modes names.
fn in_mode(cx: &mut Checker, ty: Type, mode: &ast::Expr) -> Option<Type> {
    let (ast::ExprKind::Name(mode), Kind::Integer { signed, .. }) =
        (mode.kind, cx.types().kind(ty))
    else {
        return None;
    };
    let bytes = match mode.trim_matches('_') {
        "QI" | "byte" => 1,
        "HI" => 2,
        "SI" => 4,
        "DI" | "word" | "pointer" => 8,
        "TI" => 16,
        _ => return None,
    };
    Some(cx.program.types.qualified(Type::integer(bytes, signed), ty.qualifiers()))
}

/// Refuses what merc cannot pass as C does.
pub fn check_signature(cx: &mut Checker, signature: &mut Signature, span: Span) {
    if cx.files.headers.units.is_empty() {
        return;
    }
    for ty in signature.parameters.iter_mut().chain([&mut signature.result]) {
        // A call takes no notice of the alignment that a `typedef` gives.
        *ty = cx.program.types.naturally_aligned(*ty);
        if let Some(opaque) = opaque_part(cx, *ty) {
            let message = format!("MerC cannot pass or return a {}", cx.show(opaque.bare()));
            cx.error(Code::Unsupported, span, message);
        }
    }
}

fn opaque_part(cx: &Checker, ty: Type) -> Option<Type> {
    // Anything larger goes through memory on both targets, whatever it holds.
    const LARGEST_IN_REGISTERS: u64 = 64;
    let (mut pending, mut seen) = (vec![ty], rustc_hash::FxHashSet::default());
    while let Some(part) = pending.pop().filter(|_| cx.types().size(ty) <= LARGEST_IN_REGISTERS) {
        match cx.types().kind(part) {
            Kind::Record(id) if cx.headers.opaque.contains(&id) => return Some(part),
            Kind::Record(id) if seen.insert(id) => {
                let layout = cx.types().layout(part);
                pending.extend(layout.iter().flat_map(|it| &it.fields).map(|field| field.ty));
            }
            Kind::Array(element, _) => pending.push(element),
            _ => {}
        }
    }
    None
}
