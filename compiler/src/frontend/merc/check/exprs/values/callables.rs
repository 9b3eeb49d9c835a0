//! Turning functions and lambdas into `function<...>` values and function pointers.

use super::casts::cast_to;
use super::conversions::{convert, to_value};
use super::moves::at_last_use;
use crate::diagnostics::{Code, Diagnostic, Span};
use crate::frontend::merc::check::exprs::calls::{Argument, call_value};
use crate::frontend::merc::check::exprs::meanings::function_place;
use crate::frontend::merc::check::exprs::places::{after_effects, reference_to};
use crate::frontend::merc::check::{Checker, bodies};
use crate::frontend::merc::tree::{ExprId, ExprKind, FunctionId, Part};
use crate::frontend::merc::types::{Kind, SECOND_HALF, Signature, Type};

pub fn lambda_of(cx: &Checker, ty: Type) -> Option<FunctionId> {
    if let Kind::Record(id) = cx.types().kind(ty) { cx.records[id].lambda } else { None }
}

/// The signature that a call of a `ty` sees.
pub fn callable_signature(cx: &Checker, ty: Type) -> Option<Signature> {
    let lambda = lambda_of(cx, ty);
    let mut signature = Signature::clone(
        cx.types().signature(lambda.map_or(ty, |lambda| cx.program.functions[lambda].ty))?,
    );
    signature.parameters.drain(..lambda.is_some() as usize);
    Some(signature)
}

/// A function with `signature` that passes its arguments on to the callee that `find` makes. With
/// `context`, it has a first parameter of that type, which goes to `find` and not to the callee.
fn make_adapter<'a>(
    cx: &mut Checker<'a>,
    mut signature: Signature,
    context: Option<Type>,
    span: Span,
    find: impl FnOnce(&mut Checker<'a>, &[ExprId]) -> ExprId,
) -> ExprId {
    let result = signature.result;
    signature.parameters.splice(..0, context);
    let adapter = bodies::synthesize(cx, "(adapter)", signature, span, |cx, places| {
        let (context, passed) = places.split_at(context.is_some() as usize);
        let callee = find(cx, context);
        let arguments =
            passed.iter().map(|&place| Argument::Checked(at_last_use(cx, place))).collect();
        let call = call_value(cx, callee, arguments, span);
        let value = if result == Type::VOID {
            cast_to(cx, call, result, span)
        } else {
            convert(cx, call, result)
        };
        let mut out = Vec::new();
        bodies::return_value(cx, Some(value), span, false, &mut out);
        out
    });
    let place = function_place(cx, adapter, span);
    to_value(cx, place)
}

pub fn borrow_callable(cx: &mut Checker, callable: ExprId, to: Type) -> Option<ExprId> {
    let (from, span) = (cx.ty(callable), cx.span(callable));
    let (own, wanted) = (callable_signature(cx, from)?, callable_signature(cx, to)?);
    if own.parameters.len() != wanted.parameters.len() {
        return None;
    }
    let is_exact = cx.program.types.function(own) == cx.program.types.function(wanted.clone());
    // The context is a function's own address, or else the address of the object to call.
    let context = if cx.types().signature(from).is_some()
        && !matches!(cx.types().kind(from), Kind::Callable(_))
    {
        to_value(cx, callable)
    } else {
        reference_to(cx, callable)
    };
    let code = match lambda_of(cx, from).filter(|_| is_exact) {
        Some(lambda) => {
            let place = function_place(cx, lambda, span);
            to_value(cx, place)
        }
        None => make_adapter(cx, wanted, Some(cx.ty(context)), span, |_, context| context[0]),
    };
    let parts = [(0, code), (SECOND_HALF, context)].map(|(offset, value)| Part {
        offset,
        bits: None,
        value,
    });
    Some(cx.node(ExprKind::Aggregate(parts.into()), to, span))
}

pub fn lambda_as_pointer(cx: &mut Checker, lambda: ExprId, to: Type) -> Option<ExprId> {
    let (from, span) = (cx.ty(lambda).bare(), cx.span(lambda));
    let own = callable_signature(cx, from)?;
    let own_type = cx.program.types.function(own.clone());
    if !cx.types().same(own_type, cx.types().pointee(to)?) {
        return None;
    }
    if cx.types().layout(from).is_some_and(|layout| !layout.fields.is_empty()) {
        let error = Diagnostic::error(
            Code::Capture,
            span,
            "a lambda that captures something cannot become a function pointer",
        );
        return Some(cx.refuse(error.help("hold it in `auto`, or pass it as a `function<…>`")));
    }
    let pointer = make_adapter(cx, own, None, span, |cx, _| {
        cx.node(ExprKind::Aggregate([].into()), from, span)
    });
    Some(after_effects(cx, lambda, pointer))
}
