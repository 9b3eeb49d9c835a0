//! Calls of functions, methods, templates and callable values.

use super::meanings::Meaning;
use super::*;

/// A list in braces cannot be checked until its parameter's type is known.
#[derive(Clone, Copy)]
pub enum Argument<'a> {
    Checked(ExprId),
    List(&'a ast::Expr<'a>),
}

pub fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

impl<'a> Checker<'a> {
    pub(super) fn argument(&mut self, written: &'a ast::Expr<'a>) -> Argument<'a> {
        if let ast::ExprKind::List(_) = written.kind {
            Argument::List(written)
        } else {
            Argument::Checked(self.expr(written))
        }
    }

    pub(super) fn call(
        &mut self,
        callee: &'a ast::Expr<'a>,
        written: &'a [&'a ast::Expr<'a>],
        span: Span,
    ) -> ExprId {
        if let ast::ExprKind::Name(text) = callee.kind
            && let name = (ast::Name { text, span: callee.span })
            && self.lookup_value(None, name).is_none_or(|entity| matches!(entity, Entity::Type(_)))
            && let Some(Entity::Type(_)) = self.lookup_type(None, name)
        {
            let error = Diagnostic::error(
                Code::Unsupported,
                span,
                format!("`{text}` is a type, and MerC has no constructors"),
            );
            return self.refuse(error.help(format!(
                "write `{text}{{…}}` to build a value, or `({text})value` to cast one"
            )));
        }
        let meaning = self.meaning(callee);
        if let Meaning::Callee { entity: Entity::Builtin(builtin), segment, .. } = meaning {
            return self.builtin(builtin, segment.name.text, written, span);
        }
        let arguments = written.iter().map(|argument| self.argument(argument)).collect();
        self.apply(meaning, arguments, span)
    }

    /// A call that the language makes by itself, such as that of `begin()`.
    pub(super) fn call_named_method(
        &mut self,
        object: ExprId,
        name: &str,
        arguments: Vec<Argument<'a>>,
        span: Span,
    ) -> ExprId {
        let meaning = self.member(
            object,
            ast::Segment { name: ast::Name { text: name.into(), span }, arguments: None },
            span,
        );
        self.apply(meaning, arguments, span)
    }

    fn apply(&mut self, meaning: Meaning<'a>, arguments: Vec<Argument<'a>>, span: Span) -> ExprId {
        let (entity, object, segment) = match meaning {
            Meaning::Expr(callee) => return self.call_value(callee, arguments, span),
            Meaning::Callee { entity, object, segment } => (entity, object, segment),
        };
        let function = match entity {
            Entity::Function(function) => Some(function),
            Entity::Template(id) => {
                let given: Vec<_> = arguments
                    .iter()
                    .map(|it| if let Argument::Checked(expr) = *it { Some(expr) } else { None })
                    .collect();
                self.function_instance(id, segment.arguments.unwrap_or_default(), &given, span)
            }
            _ => None,
        };
        let Some(function) = function else { return self.broken() };
        let callee = self.function_place(function, span);
        let source = &self.function_sources[function];
        let Some(owner) = source.owner.filter(|_| source.is_method) else {
            let call = self.call_with(callee, None, arguments, span);
            return object.map_or(call, |object| self.after(object, call));
        };
        let object = object.unwrap_or_else(|| self.implicit_object(owner, "method", segment.name));
        let Some(this) =
            self.types().signature(self.ty(callee)).map(|signature| signature.parameters[0])
        else {
            return self.broken();
        };
        if !self.types().referent(this).covers(self.ty(object)) {
            let (name, qualifier) =
                (segment.name.text, if self.ty(object).is_const() { "const" } else { "volatile" });
            let error = Diagnostic::error(
                Code::TypeMismatch,
                span,
                format!("`{name}` is not a `{qualifier}` method, but this object is `{qualifier}`"),
            );
            return self.refuse(error.help(format!("declare it as `{name}(…) {qualifier}`")));
        }
        let object = self.place(object);
        let this = self.address(object, this, span);
        self.call_with(callee, Some(this), arguments, span)
    }

    pub(super) fn call_value(
        &mut self,
        callee: ExprId,
        arguments: Vec<Argument<'a>>,
        span: Span,
    ) -> ExprId {
        if let Some(lambda) = self.lambda_of(self.ty(callee)) {
            let closure = self.program.types.reference(self.ty(callee).bare());
            let (object, function) = (self.place(callee), self.function_place(lambda, span));
            let this = self.node(ExprKind::Address(object), closure, span);
            return self.call_with(function, Some(this), arguments, span);
        }
        let callee = if let ExprKind::Function(_) = self.program.exprs[callee].kind {
            callee
        } else {
            self.value(callee)
        };
        self.call_with(callee, None, arguments, span)
    }

    fn call_with(
        &mut self,
        callee: ExprId,
        this: Option<ExprId>,
        arguments: Vec<Argument<'a>>,
        span: Span,
    ) -> ExprId {
        let ty = self.ty(callee);
        let Some(signature) = self.types().signature(ty).cloned() else {
            return if ty.is_error() {
                self.broken()
            } else {
                self.fail(
                    Code::InvalidOperand,
                    span,
                    format!("a value of type {} cannot be called", self.show(ty)),
                )
            };
        };
        let function = if let ExprKind::Function(id) = self.program.exprs[callee].kind {
            Some(id)
        } else {
            None
        };
        let parameters = &signature.parameters[this.is_some() as usize..];
        if arguments.len() < parameters.len()
            || (arguments.len() > parameters.len() && !signature.variadic)
        {
            let linked = function.map(|id| &self.program.functions[id].linked);
            let name =
                linked.map_or("this function".into(), |linked| format!("`{}`", linked.name.name));
            let message = format!(
                "{name} takes {}, but the call gives {}",
                counted(parameters.len(), "argument"),
                arguments.len()
            );
            let error = linked
                .into_iter()
                .fold(Diagnostic::error(Code::Arguments, span, message), |error, it| {
                    error.also(it.span, "declared here")
                });
            return self.refuse(error);
        }
        let mut values = Vec::from_iter(this);
        for (index, argument) in arguments.into_iter().enumerate() {
            values.push(match (argument, parameters.get(index)) {
                (Argument::Checked(expr), Some(&ty)) => self.convert_as(expr, ty, true),
                (Argument::List(list), Some(&ty)) => self.initialize(list, ty),
                (Argument::Checked(expr), None) => self.extra_argument(expr),
                (Argument::List(list), None) => self.expr(list),
            });
        }
        if let Some(function) = function {
            self.note_constant_call(function, &values, span);
            for index in self.function_sources[function].handler_parameters.clone() {
                self.check_handler(values[index]);
            }
        }
        self.call_node(callee, values, span)
    }

    /// A call whose arguments have the parameters' types.
    pub(super) fn call_node(
        &mut self,
        callee: ExprId,
        arguments: Vec<ExprId>,
        span: Span,
    ) -> ExprId {
        let Some(signature) = self.types().signature(self.ty(callee)).cloned() else {
            return self.broken();
        };
        signature.throws.iter().for_each(|&error| self.raise(error, "this call", span));
        if signature.result != Type::VOID && !self.require_complete(signature.result, span) {
            return self.broken();
        }
        let call = self.node(ExprKind::Call(callee, arguments.into()), signature.result, span);
        self.through_reference(call)
    }

    /// An argument for the `...` of a function written in C.
    fn extra_argument(&mut self, expr: ExprId) -> ExprId {
        let value = self.value(expr);
        match self.ty(value) {
            Type::FLOAT => self.coerce(value, Type::DOUBLE),
            ty if self.types().owns(ty) || self.types().is_void(ty) => self.fail(
                Code::Unsupported,
                self.span(value),
                format!("a variadic function cannot be passed {}", self.show(ty)),
            ),
            _ => self.promote(value),
        }
    }

    fn check_handler(&mut self, handler: ExprId) {
        let span = self.span(handler);
        let function = match self.program.exprs[handler].kind {
            ExprKind::Address(place) => {
                if let ExprKind::Function(id) = self.program.exprs[place].kind {
                    Some(id)
                } else {
                    None
                }
            }
            ExprKind::Error | ExprKind::Constant(_) => return,
            _ => None,
        };
        let function = function
            .map(|id| [id, self.program.definition_of(id)].map(|id| &self.program.functions[id]));
        if !self.is_standard_at(span)
            && function.is_none_or(|both| both.iter().all(|it| !it.traits.is_interrupt))
        {
            let error = Diagnostic::error(
                Code::Interrupt,
                span,
                format!(
                    "`{}` is not an `[[interrupt]]` function, so it cannot be a handler",
                    self.quote(span)
                ),
            );
            self.report(error.help("name a function that is marked `[[interrupt]]`"));
        }
    }
}
