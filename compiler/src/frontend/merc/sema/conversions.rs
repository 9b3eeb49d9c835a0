//! Implicit conversions.

use super::*;
use crate::ir::{Comparison, arith};

impl Checker<'_> {
    /// The value of `expr`: a place is read, and an array or a function gives its address.
    pub(super) fn value(&mut self, expr: ExprId) -> ExprId {
        let (ty, span) = (self.ty(expr), self.span(expr));
        if let Kind::Array(..) | Kind::Function(_) = self.types().kind(ty) {
            let (place, pointer) = (self.place(expr), self.decayed(ty));
            return self.address(place, pointer, span);
        }
        self.contents(expr)
    }

    /// As `value`, but an array is copied whole.
    pub(super) fn contents(&mut self, expr: ExprId) -> ExprId {
        let (ty, span) = (self.ty(expr), self.span(expr));
        match self.program.exprs[expr].kind {
            _ if !self.is_place(expr) => expr,
            ExprKind::Temporary(value) => value,
            ExprKind::Conditional { condition, yes, no, .. } => {
                let (yes, no) = (self.contents(yes), self.contents(no));
                self.node(
                    ExprKind::Conditional { condition, yes, no, is_place: false },
                    ty.bare(),
                    span,
                )
            }
            _ => match self.known_contents(expr) {
                _ if !self.require_complete(ty, span) => self.broken(),
                Some(bits) => self.constant(ty, bits, span),
                None => {
                    self.check_readable(expr);
                    self.node(ExprKind::Read(expr), ty.bare(), span)
                }
            },
        }
    }

    /// `expr` for its effects alone. A scalar place is still read, as it may be a device's register.
    pub(super) fn discard(&mut self, expr: ExprId) -> ExprId {
        let ty = self.ty(expr);
        let is_read =
            ty.is_volatile() || self.types().number(ty).is_some() && !self.types().owns(ty);
        if is_read { self.value(expr) } else { expr }
    }

    /// Converts a scalar value with no question asked.
    pub(super) fn coerce(&mut self, value: ExprId, to: Type) -> ExprId {
        self.scalar_conversion(value, to, false, self.span(value))
    }

    pub(super) fn scalar_conversion(
        &mut self,
        value: ExprId,
        to: Type,
        is_cast: bool,
        span: Span,
    ) -> ExprId {
        let (from, to) = (self.ty(value), to.bare());
        if from == to && !is_cast {
            return value;
        }
        let numbers = self.types().number(from).zip(self.types().number(to));
        let Some((bits, (source, target))) = self.program.constant(value).zip(numbers) else {
            return self.node(ExprKind::Convert { operand: value, is_cast }, to, span);
        };
        let bits = match source.conversion(target) {
            _ if to == Type::BOOL && source.ty.is_float() => {
                arith::compare(Comparison::FloatNotEqual, source.ty, bits, 0) as u128
            }
            _ if to == Type::BOOL => (bits != 0) as u128,
            Some(conversion) => arith::convert(conversion, source.ty, target.ty, bits),
            None => bits,
        };
        self.constant(to, bits, span)
    }

    /// The width of the bit-field that `value` comes straight from.
    pub(super) fn bit_width_of(&self, value: ExprId) -> Option<u32> {
        match self.program.exprs[value].kind {
            ExprKind::BitField { bits, .. } => Some(bits.width),
            ExprKind::Read(inner)
            | ExprKind::Assign(inner, _)
            | ExprKind::Update { place: inner, .. }
            | ExprKind::Sequence(_, inner) => self.bit_width_of(inner),
            _ => None,
        }
    }

    /// C's integer promotions, of a value of type `ty` that may be a bit-field.
    pub(super) fn promoted_type(&self, ty: Type, bit_width: Option<u32>) -> Type {
        match (self.types().kind(ty), bit_width) {
            (_, Some(..32)) => Type::INT,
            (_, Some(32)) => Type::integer(4, self.types().is_signed(ty)),
            (Kind::Enum(id), _) => self.promoted_type(self.types().enums[id].base, None),
            (Kind::Bool | Kind::Integer { .. }, _) if self.types().size(ty) < 4 => Type::INT,
            _ => ty.bare(),
        }
    }

    pub(super) fn promote(&mut self, value: ExprId) -> ExprId {
        self.coerce(value, self.promoted_type(self.ty(value), self.bit_width_of(value)))
    }

    /// Brings two integers or floats to one type, as C does.
    pub(super) fn usual_conversions(&mut self, a: ExprId, b: ExprId) -> (ExprId, ExprId) {
        let (a, b) = (self.promote(a), self.promote(b));
        let rank = |&ty: &Type| {
            self.types()
                .number(ty)
                .map(|number| (number.ty.is_float(), number.ty.bytes(), !number.signed))
        };
        let common = std::cmp::max_by_key(self.ty(a), self.ty(b), rank);
        (self.coerce(a, common), self.coerce(b, common))
    }

    pub(super) fn is_null_constant(&self, value: ExprId) -> bool {
        match self.kind_of(value) {
            Kind::Null => true,
            Kind::Integer { .. } | Kind::Pointer(Type::VOID) => {
                self.program.constant(value) == Some(0)
            }
            _ => false,
        }
    }

    /// The pointer type that can hold either value.
    pub(super) fn common_pointer(&mut self, a: ExprId, b: ExprId) -> Option<Type> {
        let (left, right) = (self.ty(a), self.ty(b));
        if self.is_null_constant(b) && self.types().pointee(left).is_some() {
            return Some(left);
        } else if self.is_null_constant(a) && self.types().is_address(right) {
            return Some(right);
        } else if self.is_null_constant(b) && left == Type::NULL {
            return Some(left);
        }
        let types = &mut self.program.types;
        let (x, y) = (types.pointee(left)?, types.pointee(right)?);
        let (kept, other) = match () {
            _ if types.is_void(y) => (y, x),
            _ if types.is_void(x) || types.alike(x, y) => (x, y),
            _ => return None,
        };
        let pointee = types.qualified(kept, other.qualifiers());
        Some(types.pointer(pointee))
    }

    /// A string literal, or a choice between such.
    pub(super) fn is_literal_text(&self, expr: ExprId) -> bool {
        match self.program.exprs[expr].kind {
            ExprKind::Text(_) => true,
            ExprKind::Address(place) => {
                self.is_literal_text(place) && self.types().text_width(self.ty(expr)).is_some()
            }
            ExprKind::Conditional { yes, no, .. } => {
                self.is_literal_text(yes) && self.is_literal_text(no)
            }
            _ => false,
        }
    }

    /// Converts as an assignment or a call does.
    pub(super) fn convert(&mut self, expr: ExprId, to: Type) -> ExprId {
        self.convert_as(expr, to, false)
    }

    pub(super) fn convert_as(&mut self, expr: ExprId, to: Type, is_argument: bool) -> ExprId {
        let (from, span) = (self.ty(expr), self.span(expr));
        if from.is_error() || to.is_error() {
            return self.broken();
        }
        let converted = match self.types().kind(to) {
            Kind::Reference(referent) => self.bind_reference(expr, referent, is_argument),
            _ => self.try_convert(expr, to.bare()),
        };
        converted.unwrap_or_else(|| {
            let from = if let Kind::Function(_) = self.types().kind(from) {
                self.decayed(from)
            } else {
                from
            };
            let shown = if self.types().is_reference(to) || self.types().element(from).is_some() {
                from
            } else {
                from.bare()
            };
            let error = Diagnostic::error(
                Code::TypeMismatch,
                span,
                format!("expected {}, but this is {}", self.show(to.bare()), self.show(shown)),
            );
            let help = self.conversion_help(expr, to);
            self.refuse(help.into_iter().fold(error, Diagnostic::help))
        })
    }

    pub(super) fn conversion_help(&self, expr: ExprId, to: Type) -> Option<String> {
        let (types, from) = (self.types(), self.ty(expr));
        let cast = format!("if that is meant, cast it: `({})`", types.spell(to.bare()));
        let inner = if types.is_reference(to) {
            Some((from, types.referent(to)))
        } else {
            types.element(from).zip(types.element(to))
        };
        Some(match (types.kind(from), types.kind(to)) {
            (Kind::String { .. }, Kind::Pointer(_)) => {
                "a string converts only to a pointer to `const` characters".into()
            }
            _ if inner.is_some_and(|(from, to)| from.is_const() && !to.is_const()) => {
                "this would drop `const`".into()
            }
            _ if inner.is_some_and(|(from, to)| !to.covers(from)) => {
                "this would drop `volatile`".into()
            }
            (Kind::Pointer(_), Kind::Slice(_)) => {
                "a pointer has no length; give it one with `p[0:count]`".into()
            }
            (Kind::Slice(_), Kind::Pointer(_)) => {
                "`&s[0]` is the address of the first element".into()
            }
            (Kind::Pointer(_) | Kind::Array(..), Kind::Pointer(_)) => {
                "if that is meant, cast it through `void *`".into()
            }
            (Kind::Pointer(_), Kind::String { .. } | Kind::Integer { .. })
            | (Kind::Integer { .. } | Kind::Enum(_), Kind::Enum(_) | Kind::Pointer(_)) => cast,
            (_, Kind::String { .. }) if types.is_real(from) => {
                "`format(\"{}\", value)`, from `import stdio;`, makes text of a value".into()
            }
            _ => return None,
        })
    }

    pub(super) fn try_convert(&mut self, expr: ExprId, to: Type) -> Option<ExprId> {
        let (from, span) = (self.ty(expr), self.span(expr));
        let types = self.types();
        let (source, target) = (types.kind(from), types.kind(to));
        let same_width =
            types.text_width(from).is_some() && types.text_width(from) == types.text_width(to);
        let keeps_elements = types
            .element(from)
            .zip(types.element(to))
            .is_some_and(|(from, to)| types.alike(from, to) && to.covers(from));
        Some(match (source, target) {
            (Kind::Array(..), Kind::Array(..))
                if matches!(self.program.exprs[expr].kind, ExprKind::Temporary(_))
                    && types.alike(from, to) =>
            {
                self.contents(expr)
            }
            (_, Kind::Array(..) | Kind::Function(_) | Kind::Void) => return None,
            _ if types.same(from.bare(), to) => {
                let value = self.value(expr);
                if self.types().is_real(to) || self.types().is_address(to) {
                    self.coerce(value, to)
                } else {
                    value
                }
            }
            (_, Kind::Integer { .. } | Kind::Float(_)) if types.is_real(from) => {
                let value = self.value(expr);
                self.check_narrowing(value, to);
                self.coerce(value, to)
            }
            (Kind::Pointer(_) | Kind::Null | Kind::Array(..) | Kind::Function(_), Kind::Bool)
            | (Kind::Integer { .. } | Kind::Float(_) | Kind::Enum(_), Kind::Bool) => {
                let value = self.value(expr);
                self.coerce(value, to)
            }
            (_, Kind::Complex) if types.is_real(from) => {
                let value = self.value(expr);
                let value = self.coerce(value, Type::DOUBLE);
                self.node(
                    ExprKind::Aggregate([Part { offset: 0, bits: None, value }].into()),
                    to,
                    span,
                )
            }
            (_, Kind::String { .. })
                if same_width
                    && (matches!(source, Kind::Array(..)) || self.is_literal_text(expr)) =>
            {
                self.copy_text(expr, to, span)
            }
            (Kind::String { .. }, Kind::Pointer(unit)) if same_width && unit.is_const() => {
                let place = self.place(expr);
                self.node(ExprKind::StringData(place), to, span)
            }
            (Kind::String { .. }, Kind::Slice(unit)) if same_width && unit.is_const() => {
                self.whole_slice(expr, to)
            }
            (Kind::Array(_, Some(_)) | Kind::Slice(_), Kind::Slice(_)) if keeps_elements => {
                self.whole_slice(expr, to)
            }
            (Kind::Array(..), Kind::Slice(_)) if same_width && self.is_literal_text(expr) => {
                self.whole_slice(expr, to)
            }
            (Kind::Null, Kind::Slice(_)) => self.node(ExprKind::Aggregate([].into()), to, span),
            (_, Kind::Callable(_)) => return self.borrow_callable(expr, to),
            (Kind::Record(_), Kind::Pointer(_)) => return self.lambda_as_pointer(expr, to),
            (_, Kind::Pointer(pointee)) => {
                // As in C, a literal may go into a `char *`; writing through it is a fault.
                let is_literal = same_width && self.is_literal_text(expr);
                let value = self.value(expr);
                if !is_literal && !self.is_null_constant(value) {
                    self.check_pointer_conversion(
                        self.types().pointee(self.ty(value))?,
                        pointee,
                        span,
                    )?;
                }
                self.coerce(value, to)
            }
            _ => return None,
        })
    }

    pub(super) fn copy_text(&mut self, text: ExprId, to: Type, span: Span) -> ExprId {
        let text = self.text_operand(text);
        self.node(ExprKind::Concat([text].into()), to, span)
    }

    fn whole_slice(&mut self, sequence: ExprId, to: Type) -> ExprId {
        let sequence = self.place(sequence);
        let sequence = self.lasting(sequence);
        self.node(ExprKind::Slice { sequence, start: None, end: None }, to, self.span(sequence))
    }

    /// The same but for qualifiers at any depth, and for the sign of an integer at the bottom if `twins`.
    pub(super) fn is_similar(&self, a: Type, b: Type, twins: bool) -> bool {
        match (self.types().kind(a), self.types().kind(b)) {
            (Kind::Pointer(a), Kind::Pointer(b)) => self.is_similar(a, b, twins),
            (Kind::Array(a, m), Kind::Array(b, n)) => {
                (m == n || m.is_none() || n.is_none()) && self.is_similar(a, b, twins)
            }
            (Kind::Integer { ty: a, .. }, Kind::Integer { ty: b, .. }) if twins => a == b,
            _ => self.types().alike(a, b),
        }
    }

    /// C++'s rule: qualifiers may be added at a level only below levels that are all `const`.
    fn only_adds_qualifiers(&self, from: Type, to: Type) -> bool {
        to.covers(from)
            && match (self.types().kind(from), self.types().kind(to)) {
                (Kind::Array(from, _), Kind::Array(to, _)) => self.only_adds_qualifiers(from, to),
                (Kind::Pointer(a), Kind::Pointer(b)) if to.is_const() => {
                    self.only_adds_qualifiers(a, b)
                }
                (Kind::Pointer(a), Kind::Pointer(b)) => {
                    self.only_adds_qualifiers(a, b) && self.only_adds_qualifiers(b, a)
                }
                _ => true,
            }
    }

    fn check_pointer_conversion(&mut self, from: Type, to: Type, span: Span) -> Option<()> {
        let has_void = self.types().is_void(from) || self.types().is_void(to);
        if !self.only_adds_qualifiers(from, to) || !(has_void || self.is_similar(from, to, true)) {
            return None;
        }
        if !has_void && !self.is_similar(from, to, false) {
            let message = format!(
                "this converts a pointer to {} into a pointer to {}, which differs in sign",
                self.show(from),
                self.show(to)
            );
            self.report(
                Diagnostic::warning(Lint::PointerTypes, span, message)
                    .help("add a cast if that is meant"),
            );
        }
        Some(())
    }

    fn bind_reference(
        &mut self,
        expr: ExprId,
        referent: Type,
        is_argument: bool,
    ) -> Option<ExprId> {
        let (from, span) = (self.ty(expr), self.span(expr));
        let ty = self.program.types.reference(referent);
        let is_bit_field = matches!(self.program.exprs[expr].kind, ExprKind::BitField { .. });
        if self.is_place(expr)
            && self.types().alike(from, referent)
            && !(is_bit_field && referent.is_const())
        {
            return referent.covers(from).then(|| self.address(expr, ty, span));
        }
        // Changes to a converted copy of a variable would be lost without a word.
        let is_temporary = !self.is_place(expr) || self.is_literal_text(expr);
        if !referent.is_const() && !is_temporary {
            return None;
        } else if !referent.is_const() && !is_argument {
            let error = Diagnostic::error(
                Code::TypeMismatch,
                span,
                format!("{} needs an object to refer to, but this is only a value", self.show(ty)),
            );
            return Some(
                self.refuse(error.help("make the reference `const`, or declare a plain variable")),
            );
        }
        let value = self.try_convert(expr, referent.bare())?;
        let place = self.node(ExprKind::Temporary(value), referent, span);
        Some(self.address(place, ty, span))
    }
}
