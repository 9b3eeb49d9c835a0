//! Initialisers in braces, with C's rules for designators and for braces that are left out.

use super::*;
use crate::frontend::merc::types::{BitField, SECOND_HALF};
use ast::{Designator, Element};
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

impl<'a> Checker<'a> {
    /// Checks `written` as the first value of an object of type `ty`.
    pub(super) fn initialize(&mut self, written: &'a ast::Expr<'a>, ty: Type) -> ExprId {
        let span = written.span;
        let ast::ExprKind::List(elements) = written.kind else {
            let expr = self.expr(written);
            return self.array_from_text(expr, ty).unwrap_or_else(|| self.convert(expr, ty));
        };
        match self.types().kind(ty) {
            Kind::Error => self.broken(),
            Kind::Reference(referent) => {
                let value = self.initialize(written, referent);
                let is_bindable = |place| {
                    self.types().alike(self.ty(place), referent)
                        && referent.covers(self.ty(place))
                        && self.bit_width_of(place).is_none()
                };
                // `{x}` refers to `x` itself, as in C++.
                let place = match self.program.exprs[value].kind {
                    ExprKind::Read(place) if is_bindable(place) => place,
                    _ => self.node(ExprKind::Temporary(value), referent, span),
                };
                self.address(place, ty, span)
            }
            Kind::Slice(element) if !elements.is_empty() => {
                let array = self.array_type(element, None, span);
                let array = self.compound_literal(written, array, span);
                self.convert(array, ty)
            }
            Kind::Array(..) if self.is_braced_text(elements, ty) => {
                self.initialize(elements[0].value, ty)
            }
            Kind::Array(..) | Kind::Complex => self.aggregate(elements, ty, span),
            _ if !self.require_storable(ty, span, "a list in braces") => self.broken(),
            Kind::Record(_) | Kind::Slice(_) => self.aggregate(elements, ty, span),
            _ => match elements {
                [] => self.constant(ty, 0, span),
                [Element { designators: [], value }] => self.initialize(value, ty),
                _ => self.fail(
                    Code::InvalidInitializer,
                    span,
                    format!("{} takes one value, not a list", self.show(ty.bare())),
                ),
            },
        }
    }

    /// Whether `elements` is the `{"text"}` of a character array of type `ty`.
    fn is_braced_text(&self, elements: &[Element], ty: Type) -> bool {
        matches!(elements, [Element { designators: [], value }] if matches!(value.kind, ast::ExprKind::Text { .. }))
            && matches!(self.types().kind(ty), Kind::Array(element, _) if self.types().is_integer(element))
    }

    pub(super) fn compound_literal(
        &mut self,
        list: &'a ast::Expr<'a>,
        ty: Type,
        span: Span,
    ) -> ExprId {
        let value = self.initialize(list, ty);
        let ty = self.program.types.qualified(self.ty(value), ty.qualifiers());
        self.node(ExprKind::Temporary(value), ty, span)
    }

    /// `place`, about to have its address taken. In a global's initialiser, a literal must last as long as the global.
    pub(super) fn lasting(&mut self, place: ExprId) -> ExprId {
        let (ty, span) = (self.ty(place), self.span(place));
        match self.program.exprs[place].kind {
            _ if !self.frame.is_static_initializer
                || self.frame.is_unevaluated
                || self.types().owns(ty) =>
            {
                place
            }
            ExprKind::Temporary(value)
                if matches!(
                    self.program.exprs[value].kind,
                    ExprKind::Aggregate(_) | ExprKind::Constant(_)
                ) =>
            {
                self.anonymous_global(value, ty, span)
            }
            _ => place,
        }
    }

    /// The list in `for (x : {1, 2, 3})`, whose first element gives the type.
    pub(super) fn list_as_array(&mut self, elements: &'a [Element<'a>], span: Span) -> ExprId {
        let first = self.unevaluated(elements[0].value);
        let element = self.decayed(self.ty(first)).bare();
        let ty = self.array_type(element, None, span);
        let array = if ty.is_error() { self.broken() } else { self.aggregate(elements, ty, span) };
        self.place(array)
    }

    /// Whether `expr` is a literal that can fill an array of type `ty`.
    fn fills(&self, expr: ExprId, ty: Type) -> bool {
        let types = self.types();
        let units = types
            .element(self.ty(expr))
            .zip(types.element(ty))
            .filter(|_| matches!(types.kind(ty), Kind::Array(..)));
        matches!(self.program.exprs[expr].kind, ExprKind::Text(_))
            && units.is_some_and(|(a, b)| types.is_integer(b) && types.size(a) == types.size(b))
    }

    fn array_from_text(&mut self, text: ExprId, ty: Type) -> Option<ExprId> {
        let (Kind::Array(unit, Some(with_nul)), Kind::Array(element, length), true) =
            (self.kind_of(text), self.types().kind(ty), self.fills(text, ty))
        else {
            return None;
        };
        let (length, span) = (length.unwrap_or(with_nul), self.span(text));
        if length + 1 < with_nul {
            return Some(self.fail(
                Code::InvalidInitializer,
                span,
                format!("this text has {} characters, but the array holds {length}", with_nul - 1),
            ));
        }
        let [used, whole] = [(unit, length.min(with_nul)), (element, length)]
            .map(|(unit, length)| self.program.types.intern(Kind::Array(unit, Some(length))));
        let value = self.node(ExprKind::Read(text), used, span);
        Some(self.node(
            ExprKind::Aggregate([Part { offset: 0, bits: None, value }].into()),
            whole,
            span,
        ))
    }

    fn aggregate(&mut self, elements: &'a [Element<'a>], mut ty: Type, span: Span) -> ExprId {
        let mut parts = Parts::default();
        let Some(count) = self.fill(elements, Level { ty, offset: 0, next: 0 }, &mut parts) else {
            return self.broken();
        };
        if let Kind::Array(element, None) = self.types().kind(ty) {
            ty = self.array_type(element, Some(count), span);
        }
        match parts.list[..] {
            [Some(Part { value, .. })] if self.types().alike(self.ty(value), ty) => value,
            _ => self.node(
                ExprKind::Aggregate(parts.list.into_iter().flatten().collect()),
                ty.bare(),
                span,
            ),
        }
    }

    /// The member or element that `level` is at, past any padding; `None` when it is full.
    fn target(&self, level: &mut Level) -> Option<Target> {
        let (ty, offset, bits) = match self.types().kind(level.ty) {
            Kind::Array(element, length) if length.is_none_or(|length| level.next < length) => {
                (element, level.next.saturating_mul(self.types().size(element)), None)
            }
            Kind::Complex if level.next < 2 => (Type::DOUBLE, level.next * SECOND_HALF, None),
            _ => {
                let fields = self.types().layout(level.ty)?.fields.get(level.next as usize..)?;
                let (skipped, field) = fields.iter().enumerate().find(|it| !it.1.is_padding())?;
                level.next += skipped as u64;
                (field.ty, field.offset, field.bits)
            }
        };
        Some(Target { ty, offset: level.offset.saturating_add(offset).min(u32::MAX as u64), bits })
    }

    fn advance(&self, level: &mut Level) {
        let is_union = matches!(self.types().kind(level.ty), Kind::Record(id) if self.types().records[id].is_union);
        level.next = if is_union { u32::MAX as u64 } else { level.next + 1 };
    }

    /// Fills `whole` from one pair of braces, and gives how many of its elements that reaches.
    fn fill(
        &mut self,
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
                self.designate(element.designators, &mut levels, parts)?;
            }
            let given = if let ast::ExprKind::List(_) = element.value.kind {
                None
            } else {
                Some(self.expr(element.value))
            };
            // `{other}` copies a struct, as in C++.
            let is_copy = matches!(elements, [Element { designators: [], .. }])
                && matches!(self.types().kind(whole.ty), Kind::Record(_))
                && given.is_some_and(|given| self.types().alike(self.ty(given), whole.ty));
            let target = loop {
                if is_copy {
                    break Target { ty: whole.ty, offset: whole.offset, bits: None };
                }
                let depth = levels.len() - 1;
                let target = self.target(&mut levels[depth]);
                target.inspect(|_| self.choose_member(levels[depth], parts));
                match target {
                    None if depth == 0 => {
                        self.error(
                            Code::InvalidInitializer,
                            span,
                            format!(
                                "this is one initialiser too many for {}",
                                self.show(whole.ty.bare())
                            ),
                        );
                        return None;
                    }
                    None => {
                        levels.pop();
                        self.advance(&mut levels[depth - 1]);
                    }
                    Some(Target { ty, .. })
                        if matches!(self.types().kind(ty), Kind::Array(_, None)) =>
                    {
                        self.error(
                            Code::InvalidInitializer,
                            span,
                            "an array field with no length cannot be initialised",
                        );
                        return None;
                    }
                    Some(target)
                        if given.is_some_and(|given| self.needs_braces(given, target.ty)) =>
                    {
                        levels.push(Level { ty: target.ty, offset: target.offset, next: 0 })
                    }
                    Some(target) => break target,
                }
            };
            count = count.max(levels[0].next + 1);
            self.forget(target, parts);
            self.give(element.value, given, target, parts);
            let depth = levels.len() - 1;
            self.advance(&mut levels[depth]);
        }
        Some(count)
    }

    /// Makes `written` the value of `target`. It has been checked as `given`, unless it is a list.
    fn give(
        &mut self,
        written: &'a ast::Expr<'a>,
        given: Option<ExprId>,
        target: Target,
        parts: &mut Parts,
    ) {
        let Target { ty, offset, bits } = target;
        let value = match (given, written.kind, self.types().kind(ty)) {
            (Some(given), ..) => {
                self.array_from_text(given, ty).unwrap_or_else(|| self.convert(given, ty))
            }
            // A later designator may go on with a union's member that these braces begin.
            (_, ast::ExprKind::List(inner), Kind::Record(_) | Kind::Array(..))
                if !self.is_braced_text(inner, ty) =>
            {
                if self.fill(inner, Level { ty, offset, next: 0 }, parts).is_some() {
                    return;
                }
                self.broken()
            }
            _ => self.initialize(written, ty),
        };
        parts.end = parts.end.max(self.extent(target).end);
        bits.inspect(|bits| self.check_bit_field_value(value, bits.width));
        match &self.program.exprs[value].kind {
            ExprKind::Aggregate(inner) => parts.list.extend(
                inner.iter().map(|part| Some(Part { offset: part.offset + offset, ..*part })),
            ),
            _ => parts.list.push(Some(Part { offset, bits, value })),
        }
    }

    /// Whether `given` is for the first member of a `ty`, and not for all of it.
    fn needs_braces(&self, given: ExprId, ty: Type) -> bool {
        match self.types().kind(ty) {
            _ if self.ty(given).is_error() || self.types().size(ty) == 0 => false,
            Kind::Array(..) => !self.fills(given, ty),
            Kind::Record(_) => !self.types().alike(self.ty(given), ty),
            _ => false,
        }
    }

    /// In bits.
    fn extent(&self, Target { ty, offset, bits }: Target) -> std::ops::Range<u64> {
        let (start, width) =
            bits.map_or((0, self.types().size(ty) * 8), |bits| (bits.start, bits.width as u64));
        offset * 8 + start..offset * 8 + start + width
    }

    /// Drops what earlier initialisers gave to `target`. A literal around it stays, to be written over.
    fn forget(&self, target: Target, parts: &mut Parts) {
        let new = self.extent(target);
        if new.start < parts.end {
            let extent = |Part { offset, bits, value }| {
                self.extent(Target { ty: self.ty(value), offset, bits })
            };
            for index in std::mem::replace(&mut parts.indexed, parts.list.len())..parts.list.len() {
                parts.by_start.extend(parts.list[index].map(|part| (extent(part).start, index)));
            }
            let around = parts.by_start.range(..(new.start, 0)).next_back();
            let nearby = parts.by_start.range((new.start, 0)..(new.end, 0)).chain(around);
            for (start, index) in nearby.copied().collect::<Vec<_>>() {
                let is_replaced = |old: &mut Part| {
                    let is_text = matches!(self.kind_of(old.value), Kind::Array(..))
                        && self.types().is_integer(target.ty);
                    new.start < extent(*old).end && !is_text
                };
                if parts.list[index].take_if(is_replaced).is_some() {
                    parts.by_start.remove(&(start, index));
                }
            }
        }
    }

    /// Points the innermost of `levels` at what the designators name.
    fn designate(
        &mut self,
        designators: &'a [Designator<'a>],
        levels: &mut Vec<Level>,
        parts: &mut Parts,
    ) -> Option<()> {
        for (position, designator) in designators.iter().enumerate() {
            let ty = if position == 0 { levels[0].ty } else { self.target(levels.last_mut()?)?.ty };
            let route = match (*designator, self.types().kind(ty)) {
                (_, Kind::Error) => return None,
                (Designator::Field(name), Kind::Complex)
                    if matches!(name.text.as_str(), "re" | "im") =>
                {
                    vec![(name.text == "im") as u64]
                }
                (Designator::Field(name), _) => {
                    self.note_designator(ty, name);
                    let route = self.field_route(ty, name.text).or_else(|| {
                        self.no_member(ty, name);
                        None
                    });
                    route?.into_iter().map(|index| index as u64).collect()
                }
                (Designator::Index(written), kind) => {
                    let index = self.constant_integer(written)?;
                    let length = if let Kind::Array(_, length) = kind {
                        length.unwrap_or(u32::MAX as u64)
                    } else {
                        0
                    };
                    if !(0..length as i128).contains(&index) {
                        self.error(
                            Code::InvalidInitializer,
                            written.span,
                            format!("{} has no element {index}", self.show(ty)),
                        );
                        return None;
                    }
                    vec![index as u64]
                }
            };
            for (step, next) in route.into_iter().enumerate() {
                if position + step > 0 {
                    let Target { ty, offset, .. } = self.target(levels.last_mut()?)?;
                    levels.push(Level { ty, offset, next: 0 });
                }
                let level = levels.last_mut()?;
                level.next = next;
                self.choose_member(*level, parts);
            }
        }
        Some(())
    }

    /// Turning to another member of a union than before drops what the earlier one was given.
    fn choose_member(&self, level: Level, parts: &mut Parts) {
        if let Kind::Record(id) = self.types().kind(level.ty)
            && self.types().records[id].is_union
            && parts.chosen.insert((level.offset, id), level.next) != Some(level.next)
        {
            self.forget(Target { ty: level.ty, offset: level.offset, bits: None }, parts);
        }
    }
}
