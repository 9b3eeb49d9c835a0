//! Places: members, elements, slices, and going to and from addresses.

use super::meanings::Meaning;
use super::scopes::Space;
use super::*;
use crate::diagnostics::nearest;
use crate::frontend::merc::types::{Field, SECOND_HALF};

impl<'a> Checker<'a> {
    /// `expr` as a place, in a temporary if it is a value.
    pub(super) fn place(&mut self, expr: ExprId) -> ExprId {
        if self.is_place(expr) {
            expr
        } else {
            self.node(ExprKind::Temporary(expr), self.ty(expr), self.span(expr))
        }
    }

    /// `expr`, once `unused` has had its effects. A place stays a place.
    pub(super) fn after(&mut self, unused: ExprId, expr: ExprId) -> ExprId {
        if !self.program.exprs[unused].has_effects {
            return expr;
        }
        let last = if self.is_place(expr) { self.reference_to(expr) } else { expr };
        let both = self.node(ExprKind::Sequence(unused, last), self.ty(last), self.span(expr));
        self.through_reference(both)
    }

    fn part_of(&mut self, object: ExprId, offset: u64, ty: Type, span: Span) -> ExprId {
        let object = self.place(object);
        let ty = self.program.types.qualified(ty, self.ty(object).qualifiers());
        self.node(ExprKind::Field { object, offset, write_only: false }, ty, span)
    }

    pub(super) fn field_place(&mut self, object: ExprId, field: &Field, span: Span) -> ExprId {
        let (object, write_only) = (self.place(object), field.write_only);
        let ty = self.program.types.qualified(field.ty, self.ty(object).qualifiers());
        let kind = match field.bits {
            Some(bits) => ExprKind::BitField { object, bits, write_only },
            None => ExprKind::Field { object, offset: field.offset, write_only },
        };
        self.node(kind, ty, span)
    }

    /// The index of the field `name` in `ty`, after those of the anonymous members that lead to it.
    pub(super) fn field_route(&self, ty: Type, name: Ustr) -> Option<Vec<usize>> {
        self.types().layout(ty)?.fields.iter().enumerate().find_map(|(index, field)| {
            match field.name {
                Some(own) => (own == name).then(|| vec![index]),
                None => Some([vec![index], self.field_route(field.ty, name)?].concat()),
            }
        })
    }

    pub(super) fn member_entity(&self, ty: Type, name: Ustr) -> Option<Entity> {
        let Kind::Record(id) = self.types().kind(ty) else { return None };
        self.scopes
            .entries(self.record_sources[id].members, name, Space::Ordinary)
            .first()
            .map(|entry| entry.entity)
    }

    pub(super) fn member(
        &mut self,
        object: ExprId,
        segment: ast::Segment<'a>,
        span: Span,
    ) -> Meaning<'a> {
        let (ty, name) = (self.ty(object), segment.name);
        self.note_member(ty, name);
        Meaning::Expr(match (self.types().kind(ty), name.text.as_str()) {
            (Kind::Array(_, Some(_)) | Kind::Slice(_), "length") => self.length_of(object, span),
            (Kind::Complex, "re") => self.part_of(object, 0, Type::DOUBLE, span),
            (Kind::Complex, "im") => self.part_of(object, SECOND_HALF, Type::DOUBLE, span),
            (Kind::Record(_) | Kind::Error, _) if !self.require_complete(ty, span) => self.broken(),
            _ => match (self.field_route(ty, name.text), self.member_entity(ty, name.text)) {
                (Some(route), _) => route.into_iter().fold(object, |object, index| {
                    match self.types().layout(self.ty(object)) {
                        Some(layout) => self.field_place(object, &{ layout.fields[index] }, span),
                        None => object,
                    }
                }),
                (_, Some(entity @ (Entity::Function(_) | Entity::Template(_)))) => {
                    return Meaning::Callee { entity, object: Some(object), segment };
                }
                (_, Some(entity)) if !matches!(entity, Entity::Field(_)) => {
                    let meaning = self.entity_meaning(entity, segment, span);
                    let shared = self.as_value(meaning, span);
                    self.after(object, shared)
                }
                _ => self.no_member(ty, name),
            },
        })
    }

    pub(super) fn no_member(&mut self, ty: Type, name: ast::Name) -> ExprId {
        let text = name.text.as_str();
        let error = Diagnostic::error(
            Code::UnknownMember,
            name.span,
            format!("{} has no member `{text}`", self.show(ty.bare())),
        );
        let help = match self.types().kind(ty) {
            _ if text.contains('?') => {
                Some("`?` can be part of a name; for a conditional, put a space before it".into())
            }
            Kind::Pointer(_) if text == "length" => {
                Some("a pointer has no length; take a slice, `T[] name`".into())
            }
            Kind::Pointer(_) => Some(format!("this is a pointer; write `->{text}`")),
            Kind::String { .. } => Some("`strlen(s)` gives a string's length".into()),
            Kind::Array(..) | Kind::Slice(_) => Some("its one member is `length`".into()),
            Kind::Record(id) => {
                let names =
                    self.scopes[self.record_sources[id].members].names.iter().map(Ustr::as_str);
                nearest(text, names).map(|near| format!("did you mean `{near}`?"))
            }
            _ => None,
        };
        self.refuse(help.into_iter().fold(error, Diagnostic::help))
    }

    /// Of an array or a slice.
    pub(super) fn length_of(&mut self, sequence: ExprId, span: Span) -> ExprId {
        let Kind::Array(_, length) = self.kind_of(sequence) else {
            let length = self.part_of(sequence, SECOND_HALF, Type::ULONG, span);
            return self.value(length);
        };
        let length = self.constant(Type::ULONG, length.unwrap_or(0) as u128, span);
        self.after(sequence, length)
    }

    /// Where the elements of an array or a slice start.
    pub(super) fn first_address(&mut self, sequence: ExprId) -> ExprId {
        let Kind::Slice(element) = self.kind_of(sequence) else { return self.value(sequence) };
        let pointer = self.program.types.pointer(element);
        let start = self.part_of(sequence, 0, pointer, self.span(sequence));
        self.value(start)
    }

    pub(super) fn arrow(&mut self, pointer: ExprId, span: Span) -> ExprId {
        if let Kind::Record(_) = self.kind_of(pointer) {
            let message =
                format!("`->` needs a pointer, but this is {}", self.show(self.ty(pointer)));
            return self
                .refuse(Diagnostic::error(Code::InvalidOperand, span, message).help("use `.`"));
        }
        self.dereference(pointer, span)
    }

    pub(super) fn dereference(&mut self, pointer: ExprId, span: Span) -> ExprId {
        let pointer = self.value(pointer);
        match self.kind_of(pointer) {
            Kind::Pointer(to) if self.types().is_void(to) => {
                self.fail(Code::InvalidOperand, span, "a `void *` points at no type; cast it first")
            }
            Kind::Pointer(to) => self.node(ExprKind::Pointee(pointer), to, span),
            _ => self.wrong_operand("*", "a pointer", pointer),
        }
    }

    /// The address of `place` as a value of type `ty`, a pointer or a reference.
    pub(super) fn address(&mut self, place: ExprId, ty: Type, span: Span) -> ExprId {
        self.note_change(place);
        let place = self.lasting(place);
        self.address_node(place, ty, span)
    }

    /// As `address`, but the frame learns nothing of it.
    pub(super) fn address_node(&mut self, place: ExprId, ty: Type, span: Span) -> ExprId {
        if let ExprKind::BitField { .. } = self.program.exprs[place].kind {
            return self.fail(Code::InvalidOperand, span, "a bit-field has no address");
        }
        self.node(ExprKind::Address(place), ty, span)
    }

    pub(super) fn reference_to(&mut self, expr: ExprId) -> ExprId {
        let (place, ty) = (self.place(expr), self.program.types.reference(self.ty(expr)));
        self.address(place, ty, self.span(expr))
    }

    pub(super) fn note_change(&mut self, place: ExprId) {
        match self.program.exprs[self.program.whole(place)].kind {
            ExprKind::Local(local) => self
                .frame
                .facts
                .get_mut(local.index())
                .into_iter()
                .for_each(|facts| facts.may_change = true),
            ExprKind::Conditional { yes, no, .. } => {
                [yes, no].into_iter().for_each(|place| self.note_change(place))
            }
            _ => {}
        }
    }

    pub(super) fn address_of(&mut self, mut written: &'a ast::Expr<'a>, span: Span) -> ExprId {
        while let ast::ExprKind::Parenthesized(inner) = written.kind {
            written = inner;
        }
        let place = match written.kind {
            ast::ExprKind::Index(sequence, index) => {
                self.index(sequence, index, true, written.span)
            }
            _ => self.expr(written),
        };
        if !self.is_place(place) && !self.ty(place).is_error() {
            return self.fail(
                Code::InvalidOperand,
                span,
                "`&` needs a variable or another object in memory, but this is only a value",
            );
        }
        let ty = self.program.types.pointer(self.ty(place));
        self.address(place, ty, span)
    }

    pub(super) fn index(
        &mut self,
        sequence: &'a ast::Expr<'a>,
        written: &'a ast::Expr<'a>,
        past_end: bool,
        span: Span,
    ) -> ExprId {
        let sequence = self.expr(sequence);
        let ty = self.ty(sequence);
        if let Kind::Record(_) = self.types().kind(ty) {
            let argument = self.argument(written);
            return self.call_named_method(sequence, "operator[]", vec![argument], span);
        }
        // C's `2[a]`.
        let (sequence, index) = match self.types().is_integer(ty) {
            true => match self.expr(written) {
                other
                    if self.types().element(self.ty(other)).is_some()
                        && !self.program.exprs[sequence].has_effects =>
                {
                    (other, self.value(sequence))
                }
                _ => {
                    return self.wrong_operand(
                        "[]",
                        "an array, a slice, a string or a pointer",
                        sequence,
                    );
                }
            },
            false => (sequence, self.integer_operand(written, "an index")),
        };
        let Some(element) = self.types().element(self.ty(sequence)) else {
            return self.wrong_operand("[]", "an array, a slice, a string or a pointer", sequence);
        };
        match self.kind_of(sequence) {
            Kind::Pointer(_) | Kind::Array(_, None | Some(0)) => {
                let address = self.binary(ast::BinaryOp::Add, sequence, index, span);
                return self.dereference(address, span);
            }
            Kind::Array(_, Some(length))
                if !self.is_within(index, length + past_end as u64, length) =>
            {
                return self.broken();
            }
            _ if !self.require_complete(element, span) => return self.broken(),
            _ => {}
        }
        let sequence = self.place(sequence);
        self.node(ExprKind::Element { sequence, index, past_end }, element, span)
    }

    /// Reports a constant `index` that is not below `limit`.
    fn is_within(&mut self, index: ExprId, limit: u64, length: u64) -> bool {
        let number = self.program.constant(index).map(|bits| self.as_integer(bits, self.ty(index)));
        let Some(number) = number
            .filter(|number| !(0..limit as i128).contains(number) && !self.frame.is_unevaluated)
        else {
            return true;
        };
        self.error(
            Code::OutOfBounds,
            self.span(index),
            format!("index {number} is out of bounds for an array of length {length}"),
        );
        false
    }

    pub(super) fn slice(
        &mut self,
        sequence: &'a ast::Expr<'a>,
        start: Option<&'a ast::Expr<'a>>,
        end: Option<&'a ast::Expr<'a>>,
        span: Span,
    ) -> ExprId {
        let sequence = self.expr(sequence);
        let [start, end] = [start, end]
            .map(|bound| bound.map(|bound| self.integer_operand(bound, "a slice's bound")));
        let Some(element) = self.types().element(self.ty(sequence)) else {
            return self.wrong_operand("[:]", "an array, a slice, a string or a pointer", sequence);
        };
        let (sequence, element) = match self.kind_of(sequence) {
            _ if !self.require_complete(element, span) => return self.broken(),
            Kind::Pointer(_) | Kind::Array(_, None | Some(0)) if end.is_none() => {
                return self.fail(
                    Code::InvalidOperand,
                    span,
                    "a slice of a pointer needs its end: `p[start:end]`",
                );
            }
            Kind::Pointer(_) | Kind::Array(_, None | Some(0)) => (self.value(sequence), element),
            Kind::Array(_, Some(length))
                if !start
                    .iter()
                    .chain(&end)
                    .all(|&bound| self.is_within(bound, length + 1, length)) =>
            {
                return self.broken();
            }
            Kind::String { .. } => (self.place(sequence), self.program.types.constant(element)),
            _ => (self.place(sequence), element),
        };
        let ty = self.program.types.intern(Kind::Slice(element));
        self.node(ExprKind::Slice { sequence, start, end }, ty, span)
    }

    pub(super) fn offsetof(
        &mut self,
        written: &'a ast::TypeName<'a>,
        designators: &'a [ast::Designator<'a>],
        span: Span,
    ) -> ExprId {
        let mut ty = self.type_name(written);
        let mut offset = self.constant(Type::ULONG, 0, span);
        for designator in designators {
            let step = match (*designator, self.types().kind(ty)) {
                (ast::Designator::Index(index), Kind::Array(element, _)) => {
                    ty = element;
                    let (index, size) = (
                        self.integer_operand(index, "an index"),
                        self.constant(Type::ULONG, self.types().size(ty) as u128, span),
                    );
                    self.binary(ast::BinaryOp::Multiply, index, size, span)
                }
                _ if !self.require_complete(ty, span) => return self.broken(),
                (ast::Designator::Index(index), _) => {
                    return self.fail(
                        Code::InvalidOperand,
                        index.span,
                        format!("{} is not an array", self.show(ty)),
                    );
                }
                (ast::Designator::Field(name), _) => {
                    self.note_designator(ty, name);
                    let Some(route) = self.field_route(ty, name.text) else {
                        return self.no_member(ty, name);
                    };
                    let mut bytes = 0;
                    for index in route {
                        let Some(field) = self
                            .types()
                            .layout(ty)
                            .map(|layout| layout.fields[index])
                            .filter(|field| field.bits.is_none())
                        else {
                            return self.fail(
                                Code::InvalidOperand,
                                name.span,
                                "a bit-field has no offset in bytes",
                            );
                        };
                        (ty, bytes) = (field.ty, bytes + field.offset);
                    }
                    self.constant(Type::ULONG, bytes as u128, span)
                }
            };
            offset = self.binary(ast::BinaryOp::Add, offset, step, span);
        }
        offset
    }

    /// Reports a read of a `[[write_only]]` field.
    pub(super) fn check_readable(&mut self, place: ExprId) {
        let span = self.span(place);
        let mut part = place;
        let mut is_write_only = self
            .types()
            .layout(self.ty(place))
            .is_some_and(|layout| layout.has_write_only && layout.has_volatile);
        while !is_write_only {
            (part, is_write_only) = match self.program.exprs[part].kind {
                ExprKind::Field { object, write_only, .. }
                | ExprKind::BitField { object, write_only, .. } => (object, write_only),
                ExprKind::Element { sequence, .. } => (sequence, false),
                _ => return,
            };
        }
        if !self.frame.is_unevaluated {
            let error = Diagnostic::error(
                Code::WriteOnly,
                span,
                format!("this reads `{}`, which is `[[write_only]]`", self.quote(span)),
            );
            self.report(error.help("assign the whole value, and keep a copy if you need it again"));
        }
    }
}
