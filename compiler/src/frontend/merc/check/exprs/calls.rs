//! Calls of functions, methods, templates and callable values.

use super::alternatives::{build_alternative, named_alternative};
use super::builtins::call_builtin;
use super::expressions::check_expr;
use super::meanings::{Meaning, find_meaning, function_place, implicit_object};
use super::members::select_member;
use super::places::{after_effects, take_address, through_reference, to_place};
use super::printing::make_message;
use super::values::callables::lambda_of;
use super::values::conversions::{coerce, convert_as, promote, to_value};
use super::values::initializers::initialize;
use crate::diagnostics::{Code, Diagnostic, Span};
use crate::frontend::merc::check::names::Entity;
use crate::frontend::merc::check::{Checker, bodies, headers, items, machine, names, templates};
use crate::frontend::merc::syntax::ast;
use crate::frontend::merc::tree::{ExprId, ExprKind};
use crate::frontend::merc::types::{Kind, Type};

/// A list in braces cannot be checked until its parameter's type is known.
#[derive(Clone, Copy)]
pub enum Argument<'a> {
    Checked(ExprId),
    List(&'a ast::Expr<'a>),
}

pub fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

pub(super) fn check_argument<'a>(cx: &mut Checker<'a>, written: &'a ast::Expr<'a>) -> Argument<'a> {
    if let ast::ExprKind::List(_) = written.kind {
        Argument::List(written)
    } else {
        Argument::Checked(check_expr(cx, written))
    }
}

pub(super) fn check_call<'a>(
    cx: &mut Checker<'a>,
    callee: &'a ast::Expr<'a>,
    written: &'a [&'a ast::Expr<'a>],
    span: Span,
) -> ExprId {
    if let ast::ExprKind::Name(text) = callee.kind
        && let name = (ast::Name { text, span: callee.span })
        && names::lookup_value(cx, None, name)
            .is_none_or(|entity| matches!(entity, Entity::Type(_)))
        && let Some(Entity::Type(ty)) = names::lookup_type(cx, None, name)
    {
        if !matches!(cx.types().kind(ty), Kind::Record(_)) {
            let message = format!("`{text}` is a type, and MerC has no functional casts");
            let error = Diagnostic::error(Code::Unsupported, span, message);
            return cx.refuse(error.help(format!("write `({text})value`")));
        }
        let error = Diagnostic::error(
            Code::Unsupported,
            span,
            format!("`{text}` is a type, and MerC has no constructors"),
        );
        return cx.refuse(error.help(format!(
            "write `{text}{{…}}` to build a value, or `({text})value` to cast one"
        )));
    }
    let meaning = find_meaning(cx, callee);
    if let Meaning::Callee { entity: Entity::Builtin(builtin), segment, .. } = meaning {
        return call_builtin(cx, builtin, segment.name.text, written, span);
    }
    if let Meaning::Callee { entity: Entity::Macro(id), segment, .. } = meaning {
        return headers::call_macro(cx, id, segment.name, written, span);
    }
    let arguments = written.iter().map(|argument| check_argument(cx, argument)).collect();
    apply(cx, meaning, arguments, span)
}

/// A call that the language makes by itself, such as that of `begin()`.
pub fn call_named_method<'a>(
    cx: &mut Checker<'a>,
    object: ExprId,
    name: &str,
    arguments: Vec<Argument<'a>>,
    span: Span,
) -> ExprId {
    let meaning = select_member(
        cx,
        object,
        ast::Segment { name: ast::Name { text: name.into(), span }, arguments: None },
        span,
    );
    apply(cx, meaning, arguments, span)
}

fn apply<'a>(
    cx: &mut Checker<'a>,
    meaning: Meaning<'a>,
    arguments: Vec<Argument<'a>>,
    span: Span,
) -> ExprId {
    let (entity, object, segment) = match meaning {
        // `Event::Idle()` is `Event::Idle`.
        Meaning::Expr(value) if arguments.is_empty() && named_alternative(cx, value).is_some() => {
            return value;
        }
        Meaning::Expr(callee) => return call_value(cx, callee, arguments, span),
        Meaning::Callee { entity, object, segment } => (entity, object, segment),
    };
    let function = match entity {
        Entity::Function(function) => Some(function),
        Entity::Alternative(record, index) => {
            return build_alternative(cx, record, index, arguments, span);
        }
        Entity::Template(id) => {
            let given: Vec<_> = arguments
                .iter()
                .map(|it| if let Argument::Checked(expr) = *it { Some(expr) } else { None })
                .collect();
            templates::function_instance(
                cx,
                id,
                segment.arguments.unwrap_or_default(),
                &given,
                span,
            )
        }
        _ => None,
    };
    let Some(function) = function else { return cx.broken() };
    let callee = function_place(cx, function, span);
    let source = &cx.functions[function];
    let Some(owner) = source.owner.filter(|_| source.is_method) else {
        let call = call_with(cx, callee, None, arguments, span);
        return object.map_or(call, |object| after_effects(cx, object, call));
    };
    let object = object.unwrap_or_else(|| implicit_object(cx, owner, "method", segment.name));
    let Some(this) = cx.types().signature(cx.ty(callee)).map(|signature| signature.parameters[0])
    else {
        return cx.broken();
    };
    let lends_const =
        cx.ty(object).is_const() && cx.program.functions[function].traits.propagates_const;
    let accepted = if lends_const {
        cx.program.types.constant(cx.types().referent(this))
    } else {
        cx.types().referent(this)
    };
    if !accepted.covers(cx.ty(object)) {
        let (name, qualifier) =
            (segment.name.text, if cx.ty(object).is_const() { "const" } else { "volatile" });
        let error = Diagnostic::error(
            Code::TypeMismatch,
            span,
            format!("`{name}` is not a `{qualifier}` method, but this object is `{qualifier}`"),
        );
        return cx.refuse(error.help(format!("declare it as `{name}(…) {qualifier}`")));
    }
    let object = to_place(cx, object);
    let this = take_address(cx, object, this, span);
    let call = call_with(cx, callee, Some(this), arguments, span);
    if cx.program.functions[function].traits.consumes_owner && cx.types().is_owner(cx.ty(call)) {
        // Only the refusal of a named object is wanted.
        super::values::moves::copy_of(cx, object);
    }
    if lends_const { leading_to_const(cx, call) } else { call }
}

/// A method's result, as one that cannot change what it refers to or points at.
fn leading_to_const(cx: &mut Checker, result: ExprId) -> ExprId {
    let (ty, is_place) = (cx.ty(result), cx.is_place(result));
    let types = &mut cx.program.types;
    let ty = match types.kind(ty) {
        _ if is_place => types.constant(ty),
        Kind::Pointer(target) => {
            let target = types.constant(target);
            types.pointer(target)
        }
        Kind::Slice(element) => {
            let element = types.constant(element);
            types.intern(Kind::Slice(element))
        }
        _ => return result,
    };
    cx.restated(result, ty, cx.span(result))
}

pub(super) fn call_value<'a>(
    cx: &mut Checker<'a>,
    callee: ExprId,
    arguments: Vec<Argument<'a>>,
    span: Span,
) -> ExprId {
    if let Some(lambda) = lambda_of(cx, cx.ty(callee)) {
        let closure = cx.program.types.reference(cx.ty(callee).bare());
        let (object, function) = (to_place(cx, callee), function_place(cx, lambda, span));
        let this = cx.node(ExprKind::Address(object), closure, span);
        return call_with(cx, function, Some(this), arguments, span);
    }
    let callee = if let ExprKind::Function(_) = cx.program.exprs[callee].kind {
        callee
    } else {
        to_value(cx, callee)
    };
    call_with(cx, callee, None, arguments, span)
}

fn call_with<'a>(
    cx: &mut Checker<'a>,
    callee: ExprId,
    this: Option<ExprId>,
    mut arguments: Vec<Argument<'a>>,
    span: Span,
) -> ExprId {
    let ty = cx.ty(callee);
    let Some(signature) = cx.types().signature(ty).cloned() else {
        return if ty.is_error() {
            cx.broken()
        } else {
            cx.fail(
                Code::InvalidOperand,
                span,
                format!("a value of type {} cannot be called", cx.show(ty)),
            )
        };
    };
    let function =
        if let ExprKind::Function(id) = cx.program.exprs[callee].kind { Some(id) } else { None };
    let parameters = &signature.parameters[this.is_some() as usize..];
    let linked = function.map(|id| &cx.program.functions[id].linked);
    let (name, declared) = (linked.map(|it| it.name.name), linked.map(|it| it.span));
    let name = || name.map_or("this function".into(), |name| format!("`{name}`"));
    if let [fixed @ .., last] = parameters
        && cx.types().is_format_args(cx.types().referent(*last))
        && arguments.len() >= fixed.len()
    {
        let check = |argument| match argument {
            Argument::Checked(expr) => expr,
            Argument::List(list) => check_expr(cx, list),
        };
        let rest = arguments.split_off(fixed.len()).into_iter().map(check).collect();
        arguments.push(Argument::Checked(make_message(cx, &name(), rest, span)));
    }
    if arguments.len() < parameters.len()
        || (arguments.len() > parameters.len() && !signature.variadic)
    {
        let (wanted, given) = (counted(parameters.len(), "argument"), arguments.len());
        let message = format!("{} takes {wanted}, but the call gives {given}", name());
        let error = Diagnostic::error(Code::Arguments, span, message);
        let error = declared.into_iter().fold(error, |error, it| error.also(it, "declared here"));
        return cx.refuse(error);
    }
    let mut values = Vec::from_iter(this);
    for (index, argument) in arguments.into_iter().enumerate() {
        values.push(match (argument, parameters.get(index)) {
            (Argument::Checked(expr), Some(&ty)) => convert_as(cx, expr, ty, true),
            (Argument::List(list), Some(&ty)) => initialize(cx, list, ty),
            (Argument::Checked(expr), None) => extra_argument(cx, expr),
            (Argument::List(list), None) => check_expr(cx, list),
        });
    }
    if let Some(function) = function {
        if !machine::intrinsic_accepts(cx, function, span) {
            return cx.broken();
        }
        bodies::note_constant_call(cx, function, &values, span);
        for index in cx.functions[function].handler_parameters.clone() {
            check_handler(cx, values[index]);
        }
    }
    call_node(cx, callee, values, span)
}

/// A call whose arguments have the parameters' types.
pub(super) fn call_node(
    cx: &mut Checker,
    callee: ExprId,
    arguments: Vec<ExprId>,
    span: Span,
) -> ExprId {
    let Some(signature) = cx.types().signature(cx.ty(callee)).cloned() else {
        return cx.broken();
    };
    if !cx.frame.is_unevaluated
        && !signature.throws.iter().all(|&error| items::require_complete(cx, error, span))
    {
        return cx.broken();
    }
    if signature.result != Type::VOID && !items::require_complete(cx, signature.result, span) {
        return cx.broken();
    }
    let call = cx.node(ExprKind::Call(callee, arguments.into()), signature.result, span);
    through_reference(cx, call)
}

/// An argument for the `...` of a function written in C.
fn extra_argument(cx: &mut Checker, expr: ExprId) -> ExprId {
    let value = to_value(cx, expr);
    match cx.ty(value) {
        Type::FLOAT => coerce(cx, value, Type::DOUBLE),
        ty if cx.types().owns(ty) || cx.types().is_void(ty) => cx.fail(
            Code::Unsupported,
            cx.span(value),
            format!("a variadic function cannot be passed {}", cx.show(ty)),
        ),
        _ => promote(cx, value),
    }
}

fn check_handler(cx: &mut Checker, handler: ExprId) {
    let span = cx.span(handler);
    let function = match cx.program.exprs[handler].kind {
        ExprKind::Address(place) => {
            if let ExprKind::Function(id) = cx.program.exprs[place].kind {
                Some(id)
            } else {
                None
            }
        }
        ExprKind::Error | ExprKind::Constant(_) => return,
        _ => None,
    };
    let function =
        function.map(|id| [id, cx.program.definition_of(id)].map(|id| &cx.program.functions[id]));
    if !cx.is_standard_at(span)
        && function.is_none_or(|both| both.iter().all(|it| !it.traits.is_interrupt))
    {
        let error = Diagnostic::error(
            Code::Interrupt,
            span,
            format!(
                "`{}` is not an `[[interrupt]]` function, so it cannot be a handler",
                cx.quote(span)
            ),
        );
        cx.report(error.help("name a function that is marked `[[interrupt]]`"));
    }
}
