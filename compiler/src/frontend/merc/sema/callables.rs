//! Turning functions and lambdas into `function<...>` values and function pointers.

use super::calls::Argument;
use super::*;
use crate::frontend::merc::types::{SECOND_HALF, Signature};

impl Checker<'_> {
    pub(super) fn lambda_of(&self, ty: Type) -> Option<FunctionId> {
        if let Kind::Record(id) = self.types().kind(ty) {
            self.record_sources[id].lambda
        } else {
            None
        }
    }

    /// The signature that a call of a `ty` sees.
    pub(super) fn callable_signature(&self, ty: Type) -> Option<Signature> {
        let lambda = self.lambda_of(ty);
        let mut signature = Signature::clone(
            self.types()
                .signature(lambda.map_or(ty, |lambda| self.program.functions[lambda].ty))?,
        );
        signature.parameters.drain(..lambda.is_some() as usize);
        Some(signature)
    }

    /// A function with `signature` that passes its arguments on to the callee that `find` makes. With
    /// `context`, it has a first parameter of that type, which goes to `find` and not to the callee.
    fn adapter(
        &mut self,
        mut signature: Signature,
        context: Option<Type>,
        span: Span,
        find: impl FnOnce(&mut Self, &[ExprId]) -> ExprId,
    ) -> ExprId {
        let result = signature.result;
        signature.parameters.splice(..0, context);
        let adapter = self.synthesize("(adapter)", signature, span, |this, places| {
            let (context, passed) = places.split_at(context.is_some() as usize);
            let callee = find(this, context);
            let call = this.call_value(
                callee,
                passed.iter().map(|&place| Argument::Checked(place)).collect(),
                span,
            );
            let value = if result == Type::VOID {
                this.cast(call, result, span)
            } else {
                this.convert(call, result)
            };
            let mut out = Vec::new();
            this.return_value(Some(value), span, false, &mut out);
            out
        });
        let place = self.function_place(adapter, span);
        self.value(place)
    }

    pub(super) fn borrow_callable(&mut self, callable: ExprId, to: Type) -> Option<ExprId> {
        let (from, span) = (self.ty(callable), self.span(callable));
        let (own, wanted) = (self.callable_signature(from)?, self.callable_signature(to)?);
        if own.parameters.len() != wanted.parameters.len() {
            return None;
        }
        let is_exact =
            self.program.types.function(own) == self.program.types.function(wanted.clone());
        // The context is a function's own address, or else the address of the object to call.
        let context = if self.types().signature(from).is_some()
            && !matches!(self.types().kind(from), Kind::Callable(_))
        {
            self.value(callable)
        } else {
            self.reference_to(callable)
        };
        let code = match self.lambda_of(from).filter(|_| is_exact) {
            Some(lambda) => {
                let place = self.function_place(lambda, span);
                self.value(place)
            }
            None => self.adapter(wanted, Some(self.ty(context)), span, |_, context| context[0]),
        };
        let parts = [(0, code), (SECOND_HALF, context)].map(|(offset, value)| Part {
            offset,
            bits: None,
            value,
        });
        Some(self.node(ExprKind::Aggregate(parts.into()), to, span))
    }

    pub(super) fn lambda_as_pointer(&mut self, lambda: ExprId, to: Type) -> Option<ExprId> {
        let (from, span) = (self.ty(lambda).bare(), self.span(lambda));
        let own = self.callable_signature(from)?;
        let own_type = self.program.types.function(own.clone());
        if !self.types().same(own_type, self.types().pointee(to)?) {
            return None;
        }
        if self.types().layout(from).is_some_and(|layout| !layout.fields.is_empty()) {
            let error = Diagnostic::error(
                Code::Capture,
                span,
                "a lambda that captures something cannot become a function pointer",
            );
            return Some(
                self.refuse(error.help("hold it in `auto`, or pass it as a `function<…>`")),
            );
        }
        let pointer = self.adapter(own, None, span, |this, _| {
            this.node(ExprKind::Aggregate([].into()), from, span)
        });
        Some(self.after(lambda, pointer))
    }
}
