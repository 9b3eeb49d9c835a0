//! Checked errors: `throw`, `try`, `catch`, and the rule that each is caught or declared.

use super::jumps::MarkKind;
use super::scopes::Variable;
use super::*;

#[derive(Default)]
pub struct Handlers {
    /// What the function declares. A lambda that declares nothing collects its errors in `inferred`.
    pub declared: Option<Vec<Type>>,
    pub inferred: Vec<Type>,
    open: Vec<Handler>,
    /// For each enclosing `catch`, what a bare `throw` would throw again.
    caught: Vec<(Vec<Variable>, Option<Variable>)>,
}

enum Handler {
    /// `others` is present with a `catch (...)`, and collects what reaches it.
    Try {
        named: Vec<Type>,
        others: Option<Vec<Type>>,
    },
    Defer,
}

impl<'a> Checker<'a> {
    pub(super) fn thrown_type_name(&mut self, written: &'a ast::TypeName<'a>) -> Type {
        let ty = self.type_name(written);
        self.thrown_type(self.types().referent(ty), written.span)
    }

    fn thrown_type(&mut self, ty: Type, span: Span) -> Type {
        if let Kind::Void | Kind::Array(..) | Kind::Function(_) | Kind::Callable(_) =
            self.types().kind(ty)
        {
            self.error(
                Code::TypeMismatch,
                span,
                format!("an error cannot have the type {}", self.show(ty)),
            );
            return Type::ERROR;
        }
        ty.bare()
    }

    pub(super) fn sorted_errors(&self, mut errors: Vec<Type>) -> Vec<Type> {
        let types = self.types();
        errors.sort_by_cached_key(|&ty| {
            (types.spell(types.canonical(ty)), types.canonical(ty).index())
        });
        errors.dedup_by(|a, b| types.same(*a, *b));
        errors
    }

    /// Notes that `source`, such as "this call", can throw a `ty`.
    pub(super) fn raise(&mut self, ty: Type, source: &str, span: Span) {
        if self.frame.is_unevaluated || !self.require_complete(ty, span) {
            return;
        }
        let (types, handlers) = (&self.program.types, &mut self.frame.handlers);
        let has = |list: &[Type]| list.iter().any(|&it| types.same(it, ty) || it.is_error());
        let mut in_defer = false;
        for handler in handlers.open.iter_mut().rev() {
            match handler {
                Handler::Try { named, .. } if has(named) => return,
                Handler::Try { others: Some(others), .. } => {
                    return others.extend((!has(others)).then_some(ty));
                }
                Handler::Try { .. } => {}
                Handler::Defer => {
                    in_defer = true;
                    break;
                }
            }
        }
        match &handlers.declared {
            _ if in_defer => {}
            Some(declared) if has(declared) => return,
            None if self.frame.kind == FrameKind::Lambda => return handlers.inferred.push(ty),
            _ => {}
        }
        let (place, help) = match in_defer {
            true => ("cannot leave a `defer`", "catch it inside the deferred statement".into()),
            false => (
                "is neither caught nor declared",
                format!("catch it, or add `throws {}` to the function", types.spell(ty)),
            ),
        };
        let message = format!("{source} can throw {}, which {place}", self.show(ty));
        self.report(Diagnostic::error(Code::UnhandledError, span, message).help(help));
    }

    pub(super) fn without_escaping_errors<T>(&mut self, check: impl FnOnce(&mut Self) -> T) -> T {
        self.frame.handlers.open.push(Handler::Defer);
        let result = check(self);
        self.frame.handlers.open.pop();
        result
    }

    fn throw_node(&mut self, value: ExprId, span: Span) -> StmtId {
        let ty = self.thrown_type(self.ty(value), self.span(value));
        self.raise(ty, "this statement", span);
        self.statement_node(StmtKind::Throw(value), span)
    }

    pub(super) fn throw(
        &mut self,
        written: Option<&'a ast::Expr<'a>>,
        span: Span,
        out: &mut Vec<StmtId>,
    ) {
        if let Some(written) = written {
            let value = self.expr(written);
            // A literal is a `string` where only that would be caught or declared.
            let value = match self.is_literal_text(value) && !self.handles_pointers_to(value) {
                true => self.convert(
                    value,
                    Type::string(self.types().text_width(self.ty(value)) == Some(true)),
                ),
                false => self.value(value),
            };
            out.push(self.throw_node(value, span));
        } else if let Some((variables, which)) = self.frame.handlers.caught.last().cloned() {
            for (index, variable) in variables.iter().enumerate() {
                let value = self.value(variable.place);
                let throw = self.throw_node(value, span);
                out.push(match which.filter(|_| index + 1 < variables.len()) {
                    None => throw,
                    Some(which) => {
                        let index = self.constant(Type::INT, index as u128, span);
                        let is_it = self.binary(ast::BinaryOp::Equal, which.place, index, span);
                        self.statement_node(StmtKind::If(is_it, throw, None), span)
                    }
                });
            }
        } else {
            self.error(Code::InvalidJump, span, "a `throw` with no value belongs inside a `catch`");
        }
        self.frame.flow.set_reachable(false);
    }

    /// False only if the nearest handler of text wants a string.
    fn handles_pointers_to(&self, literal: ExprId) -> bool {
        let (types, handlers) = (self.types(), &self.frame.handlers);
        let named = handlers.open.iter().rev().filter_map(|handler| {
            if let Handler::Try { named, .. } = handler { Some(named) } else { None }
        });
        let mut lists = named.chain(&handlers.declared);
        let is_text = |ty: &&Type| types.text_width(**ty) == types.text_width(self.ty(literal));
        let nearest = lists.find(|list| list.iter().any(|ty| is_text(&ty)));
        nearest
            .is_none_or(|list| list.iter().filter(is_text).any(|&ty| types.pointee(ty).is_some()))
    }

    pub(super) fn try_statement(
        &mut self,
        body: &'a ast::Stmt<'a>,
        written: &'a [ast::Catch<'a>],
        span: Span,
    ) -> StmtId {
        let mut named: Vec<Type> = Vec::new();
        for (index, catch) in written.iter().enumerate() {
            let Some(parameter) = catch.parameter else {
                if index + 1 < written.len() {
                    self.error(
                        Code::UnhandledError,
                        catch.span,
                        "`catch (...)` must be the last `catch`",
                    );
                }
                continue;
            };
            let ty = self.thrown_type_name(parameter);
            if !ty.is_error() && named.iter().any(|&earlier| self.types().same(earlier, ty)) {
                self.error(
                    Code::UnhandledError,
                    catch.span,
                    format!("{} is already caught by an earlier `catch`", self.show(ty)),
                );
            }
            named.push(if self.require_complete(ty, catch.span) { ty } else { Type::ERROR });
        }
        let others = written.iter().any(|catch| catch.parameter.is_none()).then(Vec::new);
        self.frame.handlers.open.push(Handler::Try { named, others });
        let (position, before) = (self.frame.flow.position(), self.frame.flow.is_reachable());
        self.frame.flow.mark(MarkKind::Try, Span::new(span.start, span.start + 3));
        let body = self.governed(body);
        self.frame.flow.leave(position);
        let Some(Handler::Try { named, others }) = self.frame.handlers.open.pop() else {
            unreachable!("pushed above")
        };

        let mut named = named.into_iter();
        let mut after = self.frame.flow.is_reachable();
        let mut catches = Vec::new();
        for catch in written {
            let types = if catch.parameter.is_some() {
                named.next().into_iter().collect()
            } else {
                others.clone().unwrap_or_default()
            };
            self.frame.flow.set_reachable(before);
            catches.push(self.catch(catch, &types));
            after |= self.frame.flow.is_reachable();
        }
        self.frame.flow.set_reachable(after);
        self.statement_node(StmtKind::Try(body, catches), span)
    }

    fn catch(&mut self, catch: &'a ast::Catch<'a>, types: &[Type]) -> Catch {
        let (outer, position) = (self.open_block(), self.frame.flow.position());
        self.frame.flow.mark(MarkKind::Catch, catch.span);
        let name = catch
            .parameter
            .and_then(|parameter| parameter.declarator.name)
            .map(|path| path.last.name);
        let qualifiers = catch.parameter.filter(|it| {
            matches!(it.declarator.derivations, [] | [ast::Derivation::Reference])
                && it.specifiers.slices == 0
        });
        let qualifiers =
            qualifiers.map_or(Default::default(), |parameter| parameter.specifiers.qualifiers);
        // A bare `throw` passes on the error itself, whatever was done to a copy of it.
        let by_value = catch.parameter.is_some_and(|it| !it.declarator.is_reference());
        let takes_copy =
            by_value && name.is_some() && !qualifiers.is_const && throws_again(catch.body);
        let declare = |&ty: &Type| {
            let ty = self.program.types.qualified(ty, qualifiers);
            self.add_named_local(name.filter(|_| !takes_copy), ty, catch.span)
        };
        let variables: Vec<_> = types.iter().map(declare).collect();
        let which = (types.len() > 1).then(|| self.add_local(None, Type::INT, catch.span));
        let locals = variables.iter().map(|variable| variable.local).collect();
        let original = variables.first().filter(|_| takes_copy).map(|error| error.place);
        self.frame.handlers.caught.push((variables, which));
        let body = self.block(catch.body.span, |this, out| {
            if let Some(original) = original {
                let (value, copy) = (
                    this.value(original),
                    this.add_named_local(name, this.ty(original), catch.span),
                );
                this.initialize_local(copy.local, value, catch.span, out);
            }
            this.statement(catch.body, out);
        });
        self.frame.handlers.caught.pop();
        self.site.scope = outer;
        self.frame.flow.leave(position);
        Catch { variables: locals, which: which.map(|which| which.local), body, is_fatal: false }
    }

    /// Wraps the statements of `main` or a test, so that an error that leaves them is a fault.
    pub(super) fn fault_on_errors(
        &mut self,
        statements: Vec<StmtId>,
        errors: &[Type],
        span: Span,
    ) -> StmtId {
        let fatal = |&ty: &Type| {
            let error = self.add_local(None, ty, span);
            let is_shown = self.types().is_real(ty)
                || self.types().text_width(ty).is_some()
                    && self.types().element(ty).is_some_and(Type::is_textual);
            let separator =
                if matches!(self.types().kind(ty), Kind::Enum(_)) { "::" } else { ": " };
            let label = self.types().spell(ty) + if is_shown { separator } else { "" };
            let fault =
                self.fault_with(Sink::UncaughtError, &label, is_shown.then_some(error.place), span);
            Catch {
                variables: vec![error.local],
                which: None,
                body: self.statement_node(StmtKind::Expr(fault), span),
                is_fatal: true,
            }
        };
        let catches = errors.iter().map(fatal).collect();
        let body = self.statement_node(StmtKind::Block(statements), span);
        self.statement_node(StmtKind::Try(body, catches), span)
    }
}

/// Whether `statement` has a `throw` with no value, outside any `catch` of its own.
fn throws_again(statement: &ast::Stmt) -> bool {
    use ast::StmtKind::*;
    let mut pending = vec![statement];
    while let Some(statement) = pending.pop() {
        match statement.kind {
            Throw(None) => return true,
            Block(list) => pending.extend(list),
            If { then, otherwise, .. } => pending.extend([then].into_iter().chain(otherwise)),
            While(_, body)
            | Do(body, _)
            | For { body, .. }
            | ForRange(.., body)
            | Switch(_, body)
            | Try(body, _)
            | Defer(body) => pending.push(body),
            _ => {}
        }
    }
    false
}
