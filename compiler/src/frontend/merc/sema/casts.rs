//! Casts, and which pointers one may go between.

use super::*;

impl Checker<'_> {
    pub(super) fn cast(&mut self, expr: ExprId, to: Type, span: Span) -> ExprId {
        let (types, from, to) = (self.types(), self.ty(expr), to.bare());
        match (types.kind(from), types.kind(to)) {
            (Kind::Error, _) | (_, Kind::Error) => return self.broken(),
            (_, Kind::Void) => {
                let operand = self.discard(expr);
                return self.node(ExprKind::Convert { operand, is_cast: true }, to, span);
            }
            (_, Kind::String { wide }) if types.text_width(from) == Some(wide) => {
                return self.copy_text(expr, to, span);
            }
            (Kind::String { wide }, Kind::Pointer(_)) => {
                let unit = self.program.types.constant(Type::character(wide));
                let pointer = self.program.types.pointer(unit);
                let data = self.convert(expr, pointer);
                return self.cast(data, to, span);
            }
            (_, Kind::Reference(_)) => {
                return self.fail(
                    Code::InvalidCast,
                    span,
                    "there are no casts to a reference; cast a pointer",
                );
            }
            _ => {}
        }
        let is_scalar = |ty| {
            types.is_real(ty)
                || types.is_address(ty)
                || matches!(types.kind(ty), Kind::Array(..) | Kind::Function(_))
        };
        let cast = match is_scalar(from) && (types.is_real(to) || types.is_address(to)) {
            true => {
                let value = self.value(expr);
                self.allows_cast(self.ty(value), to)
                    .then(|| self.scalar_conversion(value, to, true, span))
            }
            false => self.try_convert(expr, to),
        };
        cast.unwrap_or_else(|| {
            let from = self.decayed(from).bare();
            let error = Diagnostic::error(
                Code::InvalidCast,
                span,
                format!("there is no cast from {} to {}", self.show(from), self.show(to)),
            );
            let help = match self.types().is_address(from) && self.types().is_address(to) {
                true => Some(format!(
                    "to read the same memory as another type, go through `void *`: `({})(void *)`",
                    self.types().spell(to)
                )),
                false => self.conversion_help(expr, to).filter(|help| !help.contains("cast")),
            };
            self.refuse(help.into_iter().fold(error, Diagnostic::help))
        })
    }

    fn allows_cast(&mut self, from: Type, to: Type) -> bool {
        let types = self.types();
        let Some((a, b)) = types.pointee(from).zip(types.pointee(to)) else {
            let is_float = |ty| matches!(types.kind(ty), Kind::Float(_));
            return !(is_float(from) && types.is_address(to)
                || types.is_address(from) && is_float(to));
        };
        let is_raw = |ty| types.is_void(ty) || (types.is_integer(ty) && types.size(ty) == 1);
        is_raw(a) || is_raw(b) || self.starts_with(a, b) || self.starts_with(b, a)
    }

    /// Whether an `inner` lies at the start of an `outer`, or is its twin.
    fn starts_with(&mut self, outer: Type, inner: Type) -> bool {
        match self.types().kind(outer) {
            _ if self.is_similar(outer, inner, true) => true,
            Kind::Array(element, _) => self.starts_with(element, inner),
            Kind::Record(id) => {
                if self.record_sources[id].instance.is_some() && !self.is_being_defined(id) {
                    self.require_complete(outer, self.types().records[id].span);
                }
                let count = if self.types().records[id].is_union { usize::MAX } else { 1 };
                let layout = self.types().layout(outer).cloned();
                layout.is_some_and(|layout| {
                    layout
                        .fields
                        .iter()
                        .take(count)
                        .any(|field| field.bits.is_none() && self.starts_with(field.ty, inner))
                })
            }
            _ => false,
        }
    }
}
