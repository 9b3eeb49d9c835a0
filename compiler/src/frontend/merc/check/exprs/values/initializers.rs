//! Initialisers in braces, with C's rules for designators and for braces that are left out.

use super::conversions::{bit_width_of, convert};
use super::lints::check_bit_field_value;
use super::owned_parts::grouped_by_owner;
use crate::diagnostics::{Code, Span};
use crate::frontend::merc::check::exprs::expressions::{check_expr, check_unevaluated};
use crate::frontend::merc::check::exprs::members::{
    check_deprecated_member, field_route, no_member,
};
use crate::frontend::merc::check::exprs::places::{take_address, to_place};
use crate::frontend::merc::check::{Checker, consts, ide, items, machine};
use crate::frontend::merc::syntax::ast::{Designator, Element};
use crate::frontend::merc::syntax::{ast, ill_formed};
use crate::frontend::merc::tree::{ExprId, ExprKind, Part};
use crate::frontend::merc::types::{BitField, Kind, RecordId, SECOND_HALF, Type};
use rustc_hash::FxHashMap;
use std::collections::BTreeSet;

/// An aggregate being filled, and its next member or element.
#[derive(Clone, Copy)]
struct Level {
    ty: Type,
    offset: u64,
    next: u64,
}

#[derive(Clone, Copy)]
struct Target {
    ty: Type,
    offset: u64,
    bits: Option<BitField>,
}

#[derive(Default)]
struct Parts {
    /// In the order of evaluation. One that a later initialiser has replaced is `None`.
    list: Vec<Option<Part>>,
    /// The first bit and the index of each of the first `indexed` parts. Only designators that go back need it.
    by_start: BTreeSet<(u64, usize)>,
    indexed: usize,
    /// In bits. Nothing at or past it has been given a value.
    end: u64,
    /// The member that was last given a value in each union, by the union's offset and type.
    chosen: FxHashMap<(u64, RecordId), u64>,
}

/// Checks `written` as the first value of an object of type `ty`.
pub fn initialize<'a>(cx: &mut Checker<'a>, written: &'a ast::Expr<'a>, ty: Type) -> ExprId {
    let span = written.span;
    let ast::ExprKind::List(elements) = written.kind else {
        let expr = check_expr(cx, written);
        if matches!(cx.types().kind(ty), Kind::Array(..))
            && matches!(written.kind, ast::ExprKind::Compound(..))
            && cx.sources.text(span).starts_with('(')
        {
            let message = "an array takes a list in braces, not another array";
            cx.report(ill_formed(span, message, "remove the type in parentheses"));
        }
        return array_from_text(cx, expr, ty).unwrap_or_else(|| convert(cx, expr, ty));
    };
    match cx.types().kind(ty) {
        Kind::Error => cx.broken(),
        // An owner cannot be read first and referred to afterwards, as the arm below does.
        Kind::Reference(referent)
            if let [Element { designators: [], value }] = elements
                && gives_owner(cx, value, referent) =>
        {
            initialize(cx, value, ty)
        }
        Kind::Reference(referent) => {
            let value = initialize(cx, written, referent);
            let is_bindable = |place| {
                cx.types().alike(cx.ty(place), referent)
                    && referent.covers(cx.ty(place))
                    && bit_width_of(cx, place).is_none()
                    && !cx.ty(place).is_big_endian()
            };
            // `{x}` refers to `x` itself, as in C++.
            let place = match cx.program.exprs[value].kind {
                ExprKind::Read(place) if is_bindable(place) => place,
                _ => cx.node(ExprKind::Temporary(value), referent, span),
            };
            take_address(cx, place, ty, span)
        }
        Kind::Slice(element) if !elements.is_empty() => {
            let array = items::array_type(cx, element, None, span);
            let array = compound_literal(cx, written, array, span);
            convert(cx, array, ty)
        }
        Kind::Array(..) if is_braced_text(cx, elements, ty) => {
            initialize(cx, elements[0].value, ty)
        }
        Kind::Array(..) | Kind::Complex => fill_aggregate(cx, elements, ty, span),
        _ if !items::require_storable(cx, ty, span, "a list in braces") => cx.broken(),
        Kind::Record(_) | Kind::Slice(_) => fill_aggregate(cx, elements, ty, span),
        _ => match elements {
            [] => cx.constant(ty, 0, span),
            [Element { designators: [], value }] => {
                if matches!(value.kind, ast::ExprKind::List(_)) {
                    let message =
                        format!("{} takes one pair of braces at most", cx.show(ty.bare()));
                    cx.report(ill_formed(value.span, message, "remove these"));
                }
                initialize(cx, value, ty)
            }
            _ => cx.fail(
                Code::InvalidInitializer,
                span,
                format!("{} takes one value, not a list", cx.show(ty.bare())),
            ),
        },
    }
}

/// Whether `elements` is the `{"text"}` of a character array of type `ty`.
fn is_braced_text(cx: &Checker, elements: &[Element], ty: Type) -> bool {
    matches!(elements, [Element { designators: [], value }] if matches!(value.kind, ast::ExprKind::Text { .. }))
        && matches!(cx.types().kind(ty), Kind::Array(element, _) if cx.types().is_integer(element))
}

pub fn compound_literal<'a>(
    cx: &mut Checker<'a>,
    list: &'a ast::Expr<'a>,
    ty: Type,
    span: Span,
) -> ExprId {
    let value = initialize(cx, list, ty);
    let ty = cx.program.types.qualified(cx.ty(value), ty.qualifiers());
    cx.node(ExprKind::Temporary(value), ty, span)
}

/// `place`, about to have its address taken. In a global's initialiser, a literal must last as long as the global.
pub fn make_lasting(cx: &mut Checker, place: ExprId) -> ExprId {
    let (ty, span) = (cx.ty(place), cx.span(place));
    match cx.program.exprs[place].kind {
        _ if !cx.frame.is_static_initializer || cx.frame.is_unevaluated || cx.types().owns(ty) => {
            place
        }
        ExprKind::Temporary(value)
            if matches!(
                cx.program.exprs[value].kind,
                ExprKind::Aggregate(_) | ExprKind::Constant(_)
            ) =>
        {
            items::anonymous_global(cx, value, ty, span)
        }
        _ => place,
    }
}

/// The list in `for (x : {1, 2, 3})`, whose first element gives the type.
pub fn list_as_array<'a>(cx: &mut Checker<'a>, elements: &'a [Element<'a>], span: Span) -> ExprId {
    let first = check_unevaluated(cx, elements[0].value);
    let element = items::decay(cx, cx.ty(first)).bare();
    let ty = items::array_type(cx, element, None, span);
    let array = if ty.is_error() { cx.broken() } else { fill_aggregate(cx, elements, ty, span) };
    to_place(cx, array)
}

/// Whether `expr` is a literal that can fill an array of type `ty`.
fn fills(cx: &Checker, expr: ExprId, ty: Type) -> bool {
    let types = cx.types();
    let units = types
        .element(cx.ty(expr))
        .zip(types.element(ty))
        .filter(|_| matches!(types.kind(ty), Kind::Array(..)));
    (matches!(cx.program.exprs[expr].kind, ExprKind::Text(_)) || machine::is_embedded(cx, expr))
        && units.is_some_and(|(a, b)| types.is_integer(b) && types.size(a) == types.size(b))
}

pub fn array_from_text(cx: &mut Checker, text: ExprId, ty: Type) -> Option<ExprId> {
    let (Kind::Array(unit, Some(with_nul)), Kind::Array(element, length), true) =
        (cx.kind_of(text), cx.types().kind(ty), fills(cx, text, ty))
    else {
        return None;
    };
    let (length, span) = (length.unwrap_or(with_nul), cx.span(text));
    if length < with_nul && machine::is_embedded(cx, text) {
        let message = format!("this file has {with_nul} bytes, but the array holds {length}");
        return Some(cx.fail(Code::InvalidInitializer, span, message));
    }
    if length + 1 < with_nul {
        return Some(cx.fail(
            Code::InvalidInitializer,
            span,
            format!("this text has {} characters, but the array holds {length}", with_nul - 1),
        ));
    }
    let is_wide = cx.types().size(unit) > 1;
    if !matches!(cx.types().kind(element), Kind::Integer { signed, .. } if !(signed && is_wide)) {
        let message = format!("this text cannot fill an array of {}", cx.show(element.bare()));
        cx.report(ill_formed(
            span,
            message,
            format!("make it an array of {}", cx.show(unit.bare())),
        ));
    }
    let [used, whole] = [(unit, length.min(with_nul)), (element, length)]
        .map(|(unit, length)| cx.program.types.intern(Kind::Array(unit, Some(length))));
    if let (Some(bits), ExprKind::Text(id)) =
        (whole_bits(cx, element), &cx.program.exprs[text].kind)
    {
        let bytes = cx.program.texts[*id].bytes.clone();
        let part = |(pair, index): (&[u8], u64)| {
            let value = cx.constant(element, u16::from_le_bytes([pair[0], pair[1]]).into(), span);
            Part { offset: 2 * index, bits: Some(bits), value }
        };
        let parts = bytes.chunks(2).zip(0..length).map(part).collect();
        return Some(cx.node(ExprKind::Aggregate(parts), whole, span));
    }
    let value = cx.node(ExprKind::Read(text), used, span);
    Some(cx.node(ExprKind::Aggregate([Part { offset: 0, bits: None, value }].into()), whole, span))
}

fn fill_aggregate<'a>(
    cx: &mut Checker<'a>,
    elements: &'a [Element<'a>],
    mut ty: Type,
    span: Span,
) -> ExprId {
    let mut parts = Parts::default();
    let Some(count) = fill(cx, elements, Level { ty, offset: 0, next: 0 }, &mut parts) else {
        return cx.broken();
    };
    if let Kind::Array(element, None) = cx.types().kind(ty) {
        ty = items::array_type(cx, element, Some(count), span);
    }
    match parts.list[..] {
        [Some(Part { value, .. })] if cx.types().alike(cx.ty(value), ty) => value,
        _ => grouped_by_owner(cx, ty, parts.list.into_iter().flatten().collect(), span),
    }
}

/// The member or element that `level` is at, past any padding; `None` when it is full.
fn next_target(cx: &Checker, level: &mut Level) -> Option<Target> {
    let (ty, offset, bits) = match cx.types().kind(level.ty) {
        Kind::Array(element, length) if length.is_none_or(|length| level.next < length) => {
            (element, level.next.saturating_mul(cx.types().size(element)), None)
        }
        Kind::Complex if level.next < 2 => (Type::DOUBLE, level.next * SECOND_HALF, None),
        _ => {
            let fields = cx.types().layout(level.ty)?.fields.get(level.next as usize..)?;
            let (skipped, field) = fields.iter().enumerate().find(|it| !it.1.is_padding())?;
            level.next += skipped as u64;
            (field.ty, field.offset, field.bits)
        }
    };
    Some(Target { ty, offset: level.offset.saturating_add(offset).min(u32::MAX as u64), bits })
}

fn advance(cx: &Checker, level: &mut Level) {
    let is_union =
        matches!(cx.types().kind(level.ty), Kind::Record(id) if cx.types().records[id].is_union);
    level.next = if is_union { u32::MAX as u64 } else { level.next + 1 };
}

/// Fills `whole` from one pair of braces, and gives how many of its elements that reaches.
fn fill<'a>(
    cx: &mut Checker<'a>,
    elements: &'a [Element<'a>],
    whole: Level,
    parts: &mut Parts,
) -> Option<u64> {
    let mut levels = vec![whole];
    let mut count = 0;
    for element in elements {
        let span = element.value.span;
        if !element.designators.is_empty() {
            levels.truncate(1);
            designate(cx, element.designators, &mut levels, parts, span)?;
        }
        let given = if let ast::ExprKind::List(_) = element.value.kind {
            None
        } else {
            Some(check_expr(cx, element.value))
        };
        // `{other}` copies a struct, as in C++.
        let is_copy = matches!(elements, [Element { designators: [], .. }])
            && matches!(cx.types().kind(whole.ty), Kind::Record(_))
            && given.is_some_and(|given| cx.types().alike(cx.ty(given), whole.ty));
        let target = loop {
            if is_copy {
                break Target { ty: whole.ty, offset: whole.offset, bits: None };
            }
            let depth = levels.len() - 1;
            if !items::allows_filling(cx, levels[depth].ty, span) {
                return None;
            }
            let target = next_target(cx, &mut levels[depth]);
            target.inspect(|_| choose_member(cx, levels[depth], parts));
            match target {
                None if depth == 0 => {
                    cx.error(
                        Code::InvalidInitializer,
                        span,
                        format!(
                            "this is one initialiser too many for {}",
                            cx.show(whole.ty.bare())
                        ),
                    );
                    return None;
                }
                None => {
                    levels.pop();
                    advance(cx, &mut levels[depth - 1]);
                }
                Some(Target { ty, .. }) if matches!(cx.types().kind(ty), Kind::Array(_, None)) => {
                    cx.error(
                        Code::InvalidInitializer,
                        span,
                        "an array field with no length cannot be initialised",
                    );
                    return None;
                }
                Some(target) if given.is_some_and(|given| needs_braces(cx, given, target.ty)) => {
                    levels.push(Level { ty: target.ty, offset: target.offset, next: 0 })
                }
                Some(target) => break target,
            }
        };
        count = count.max(levels[0].next + 1);
        forget(cx, target, parts);
        give(cx, element.value, given, target, parts);
        let depth = levels.len() - 1;
        advance(cx, &mut levels[depth]);
    }
    Some(count)
}

/// Makes `written` the value of `target`. It has been checked as `given`, unless it is a list.
fn give<'a>(
    cx: &mut Checker<'a>,
    written: &'a ast::Expr<'a>,
    given: Option<ExprId>,
    target: Target,
    parts: &mut Parts,
) {
    let Target { ty, offset, bits } = target;
    let value = match (given, written.kind, cx.types().kind(ty)) {
        (Some(given), ..) => {
            array_from_text(cx, given, ty).unwrap_or_else(|| convert(cx, given, ty))
        }
        // A later designator may go on with a union's member that these braces begin.
        (_, ast::ExprKind::List(inner), Kind::Record(_) | Kind::Array(..))
            if !is_braced_text(cx, inner, ty) =>
        {
            if fill(cx, inner, Level { ty, offset, next: 0 }, parts).is_some() {
                return;
            }
            cx.broken()
        }
        _ => initialize(cx, written, ty),
    };
    parts.end = parts.end.max(extent_of(cx, target).end);
    bits.inspect(|bits| check_bit_field_value(cx, value, bits.width));
    let bits = bits.or_else(|| whole_bits(cx, ty));
    match &cx.program.exprs[value].kind {
        ExprKind::Aggregate(inner) if !cx.types().is_owner(ty) => parts
            .list
            .extend(inner.iter().map(|part| Some(Part { offset: part.offset + offset, ..*part }))),
        _ => parts.list.push(Some(Part { offset, bits, value })),
    }
}

/// A big-endian integer is stored as a bit-field of all its bits would be.
fn whole_bits(cx: &Checker, ty: Type) -> Option<BitField> {
    ty.is_big_endian().then(|| BitField::new(cx.types().size(ty) as u32 * 8, true))
}

/// Whether `given` is for the first member of a `ty`, and not for all of it.
fn needs_braces(cx: &Checker, given: ExprId, ty: Type) -> bool {
    match cx.types().kind(ty) {
        _ if cx.ty(given).is_error() || cx.types().size(ty) == 0 => false,
        Kind::Array(..) => !fills(cx, given, ty),
        Kind::Record(_) => !cx.types().alike(cx.ty(given), ty),
        _ => false,
    }
}

/// In bits.
fn extent_of(cx: &Checker, Target { ty, offset, bits }: Target) -> std::ops::Range<u64> {
    let (start, width) =
        bits.map_or((0, cx.types().size(ty) * 8), |bits| (bits.start, bits.width as u64));
    offset * 8 + start..offset * 8 + start + width
}

/// Drops what earlier initialisers gave to `target`. A literal around it stays, to be written over.
fn forget(cx: &Checker, target: Target, parts: &mut Parts) {
    let new = extent_of(cx, target);
    if new.start < parts.end {
        let extent =
            |Part { offset, bits, value }| extent_of(cx, Target { ty: cx.ty(value), offset, bits });
        for index in std::mem::replace(&mut parts.indexed, parts.list.len())..parts.list.len() {
            parts.by_start.extend(parts.list[index].map(|part| (extent(part).start, index)));
        }
        let around = parts.by_start.range(..(new.start, 0)).next_back();
        let nearby = parts.by_start.range((new.start, 0)..(new.end, 0)).chain(around);
        for (start, index) in nearby.copied().collect::<Vec<_>>() {
            let is_replaced = |old: &mut Part| {
                let is_text = matches!(cx.kind_of(old.value), Kind::Array(..))
                    && cx.types().is_integer(target.ty);
                new.start < extent(*old).end && !is_text
            };
            if parts.list[index].take_if(is_replaced).is_some() {
                parts.by_start.remove(&(start, index));
            }
        }
    }
}

/// Points the innermost of `levels` at what the designators name.
fn designate<'a>(
    cx: &mut Checker<'a>,
    designators: &'a [Designator<'a>],
    levels: &mut Vec<Level>,
    parts: &mut Parts,
    span: Span,
) -> Option<()> {
    for (position, designator) in designators.iter().enumerate() {
        let ty = if position == 0 { levels[0].ty } else { next_target(cx, levels.last_mut()?)?.ty };
        if !items::allows_filling(cx, ty, span) {
            return None;
        }
        let route = match (*designator, cx.types().kind(ty)) {
            (_, Kind::Error) => return None,
            (Designator::Field(name), Kind::Complex)
                if matches!(name.text.as_str(), "re" | "im") =>
            {
                vec![(name.text == "im") as u64]
            }
            (Designator::Field(name), _) => {
                ide::note_designator(cx, ty, name);
                check_deprecated_member(cx, ty, name);
                let route = field_route(cx, ty, name.text).or_else(|| {
                    no_member(cx, ty, name);
                    None
                });
                route?.into_iter().map(|index| index as u64).collect()
            }
            (Designator::Index(written), kind) => {
                let index = consts::constant_integer(cx, written)?;
                let length = if let Kind::Array(_, length) = kind {
                    length.unwrap_or(u32::MAX as u64)
                } else {
                    0
                };
                if !(0..length as i128).contains(&index) {
                    cx.error(
                        Code::InvalidInitializer,
                        written.span,
                        format!("{} has no element {index}", cx.show(ty)),
                    );
                    return None;
                }
                vec![index as u64]
            }
        };
        for (step, next) in route.into_iter().enumerate() {
            if position + step > 0 {
                let Target { ty, offset, .. } = next_target(cx, levels.last_mut()?)?;
                levels.push(Level { ty, offset, next: 0 });
            }
            let level = levels.last_mut()?;
            level.next = next;
            choose_member(cx, *level, parts);
        }
    }
    Some(())
}

/// Turning to another member of a union than before drops what the earlier one was given.
fn choose_member(cx: &Checker, level: Level, parts: &mut Parts) {
    if let Kind::Record(id) = cx.types().kind(level.ty)
        && cx.types().records[id].is_union
        && parts.chosen.insert((level.offset, id), level.next) != Some(level.next)
    {
        forget(cx, Target { ty: level.ty, offset: level.offset, bits: None }, parts);
    }
}

fn gives_owner<'a>(cx: &mut Checker<'a>, written: &'a ast::Expr<'a>, owner: Type) -> bool {
    cx.types().is_owner(owner) && !matches!(written.kind, ast::ExprKind::List(_)) && {
        let expr = check_unevaluated(cx, written);
        cx.types().alike(cx.ty(expr), owner)
    }
}
