//! Statements, blocks and `return`.

use super::jumps::MarkKind;
use super::*;

/// Each way out of a block has its own copy of a deferred statement, so nesting multiplies the code.
const DEEPEST_DEFER: usize = 8;

#[derive(Default)]
pub struct Returns {
    /// Absent until a `return` settles an inferred one.
    pub result: Option<Type>,
    is_inferred: bool,
    pub is_main: bool,
    pub never: bool,
    /// With promises to check, a `return` stores to this variable and jumps to this label.
    pub through: Option<(LocalId, LabelId)>,
    pub values: Vec<ExprId>,
}

impl<'a> Checker<'a> {
    /// A body's statements, in the scope of the parameters, and what happens at its closing brace.
    pub(super) fn function_statements(&mut self, body: &'a ast::Body<'a>, out: &mut Vec<StmtId>) {
        body.statements.iter().for_each(|statement| self.statement(statement, out));
        let end = Span::new(body.span.end - 1, body.span.end);
        let Returns { result, is_main, never, .. } = self.frame.returns;
        let result = result.unwrap_or(Type::VOID);
        if is_main {
            let zero = self.constant(Type::INT, 0, end);
            return self.leave_with(Some(zero), end, out);
        }
        if result != Type::VOID && !result.is_error() && self.frame.flow.is_reachable() && !never {
            let message =
                format!("`{}` can reach its end without returning a value", self.frame.name);
            self.report(
                Diagnostic::error(Code::MissingReturn, end, message)
                    .label(format!("a `return` of {} is missing", self.show(result))),
            );
        }
        // An enum can hold a value that it does not name, and so pass a `switch` that names them all.
        if result != Type::VOID || never {
            let fault = self.fault_with(
                Sink::Panic,
                &format!("`{}` reached its end", self.frame.name),
                None,
                end,
            );
            out.push(self.statement_node(StmtKind::Expr(fault), end));
        }
    }

    /// A scope, with what `check` puts in it.
    pub(super) fn block(
        &mut self,
        span: Span,
        check: impl FnOnce(&mut Self, &mut Vec<StmtId>),
    ) -> StmtId {
        let (outer, position) = (self.open_block(), self.frame.flow.position());
        let mut inner = Vec::new();
        check(self, &mut inner);
        self.site.scope = outer;
        self.frame.flow.leave(position);
        self.statement_node(StmtKind::Block(inner), span)
    }

    /// The statement that another governs, which is a scope of its own.
    pub(super) fn governed(&mut self, statement: &'a ast::Stmt<'a>) -> StmtId {
        if !matches!(statement.kind, ast::StmtKind::Block(_) | ast::StmtKind::If { .. }) {
            return self.block(statement.span, |this, out| this.statement(statement, out));
        }
        let mut out = Vec::new();
        self.statement(statement, &mut out);
        out.pop()
            .unwrap_or_else(|| self.statement_node(StmtKind::Block(Vec::new()), statement.span))
    }

    pub(super) fn braced(&mut self, statement: &'a ast::Stmt<'a>, keyword: &str) -> StmtId {
        if self.options.strict && !self.sources.text(statement.span).starts_with('{') {
            self.strictly(
                statement.span,
                &format!("a body with no braces after `{keyword}`"),
                "put `{` and `}` around it",
            );
        }
        self.governed(statement)
    }

    pub(super) fn statement(&mut self, statement: &'a ast::Stmt<'a>, out: &mut Vec<StmtId>) {
        self.deeper(statement.span, |this| this.any_statement(statement, out));
    }

    fn any_statement(&mut self, statement: &'a ast::Stmt<'a>, out: &mut Vec<StmtId>) {
        use ast::StmtKind as Written;
        let span = statement.span;
        let is_label =
            matches!(statement.kind, Written::Case(_) | Written::Default | Written::Label(_));
        if !is_label && !matches!(statement.kind, Written::Block(_)) {
            self.frame.flow.may_fall = false;
        }
        let checked = match statement.kind {
            Written::Item(ast::Item::Declaration(ast::Declaration {
                specifiers,
                declarators: [],
            })) if matches!(specifiers.attributes, [one] if one.name.text == "fallthrough")
                && self.frame.flow.is_in_switch() =>
            {
                return self.frame.flow.may_fall = true;
            }
            Written::Item(ref item) => return self.item(item, out),
            Written::Expr(written) => {
                let expr = self.discarded(written);
                if self.never_finishes(expr) {
                    self.frame.flow.set_reachable(false);
                }
                self.statement_node(StmtKind::Expr(expr), span)
            }
            Written::Block(list) => self
                .block(span, |this, out| list.iter().for_each(|inner| this.statement(inner, out))),
            Written::If { is_constexpr: true, condition, then, otherwise } => {
                let Some(holds) = self.constant_condition(condition) else {
                    self.frame.flow.set_reachable(false);
                    return;
                };
                let Some(taken) = (if holds { Some(then) } else { otherwise }) else { return };
                self.governed(taken)
            }
            Written::If { condition, then, otherwise, .. } => {
                self.if_statement(condition, then, otherwise, span)
            }
            Written::While(condition, body) => {
                self.repeat(Some(condition), true, None, span, |this| this.braced(body, "while"))
            }
            Written::Do(body, condition) => {
                self.repeat(Some(condition), false, None, span, |this| this.governed(body))
            }
            Written::For { start, condition, step, body } => self.block(span, |this, out| {
                this.statement(start, out);
                out.push(this.repeat(condition, true, step, span, |this| this.braced(body, "for")));
            }),
            Written::ForRange(variable, range, body) => {
                self.block(span, |this, out| this.range_for(variable, range, body, out))
            }
            Written::Switch(value, body) => self.switch(value, body, span),
            Written::Case(value) => self.case(Some(value), span),
            Written::Default => self.case(None, span),
            Written::Label(name) => self.label(name),
            Written::Goto(name) => self.goto(name, span),
            Written::Break => match self.frame.flow.break_to {
                Some(label) => self.jump(label, "break", span),
                None => {
                    return self.error(
                        Code::InvalidJump,
                        span,
                        "`break` is outside any loop or `switch`",
                    );
                }
            },
            Written::Continue => match self.frame.flow.continue_to {
                Some(label) => self.jump(label, "continue", span),
                None => {
                    return self.error(Code::InvalidJump, span, "`continue` is outside any loop");
                }
            },
            Written::Return(value) => return self.return_statement(value, span, out),
            Written::Throw(value) => return self.throw(value, span, out),
            Written::Try(body, catches) => self.try_statement(body, catches, span),
            Written::Defer(body) => self.defer(body, span),
        };
        match statement.kind {
            Written::Case(_) | Written::Default => self.frame.flow.may_fall = true,
            Written::Switch(..) => self.frame.flow.may_fall = false,
            _ => {}
        }
        out.push(checked);
    }

    fn never_finishes(&self, expr: ExprId) -> bool {
        match self.program.exprs[expr].kind {
            ExprKind::Convert { operand, .. } => self.never_finishes(operand),
            ExprKind::Sequence(first, second) => {
                self.never_finishes(first) || self.never_finishes(second)
            }
            ExprKind::Format(ref format) => format.sink == Sink::Panic,
            ExprKind::Require { condition, .. } => self.program.constant(condition) == Some(0),
            ExprKind::Call(callee, _) => self.program.never_returns(callee),
            _ => false,
        }
    }

    fn if_statement(
        &mut self,
        condition: &'a ast::Expr<'a>,
        then: &'a ast::Stmt<'a>,
        otherwise: Option<&'a ast::Stmt<'a>>,
        span: Span,
    ) -> StmtId {
        let condition = self.condition(condition);
        let (known, before) = (self.program.constant(condition), self.frame.flow.is_reachable());
        self.frame.flow.set_reachable(before && known != Some(0));
        let then = self.braced(then, "if");
        let after_then =
            self.frame.flow.set_reachable(before && known.is_none_or(|bits| bits == 0));
        let otherwise = otherwise.map(|otherwise| match otherwise.kind {
            ast::StmtKind::If { .. } => self.governed(otherwise),
            _ => self.braced(otherwise, "else"),
        });
        let after_otherwise = self.frame.flow.is_reachable();
        self.frame.flow.set_reachable(after_then || after_otherwise);
        self.statement_node(StmtKind::If(condition, then, otherwise), span)
    }

    fn defer(&mut self, body: &'a ast::Stmt<'a>, span: Span) -> StmtId {
        let (position, was_reachable) =
            (self.frame.flow.position(), self.frame.flow.is_reachable());
        if self.frame.flow.defers_around() == DEEPEST_DEFER {
            self.error(
                Code::Limit,
                span,
                format!("this `defer` is nested in {DEEPEST_DEFER} others, which is the limit"),
            );
        }
        self.frame.flow.mark(MarkKind::DeferBody, span);
        let body = self.without_escaping_errors(|this| this.governed(body));
        self.frame.flow.leave(position);
        self.frame.flow.set_reachable(was_reachable);
        self.frame.flow.mark(MarkKind::Deferred, span);
        self.statement_node(StmtKind::Defer(body), span)
    }

    fn return_statement(
        &mut self,
        written: Option<&'a ast::Expr<'a>>,
        span: Span,
        out: &mut Vec<StmtId>,
    ) {
        if self.frame.flow.is_in_defer() {
            self.error(Code::InvalidJump, span, "`return` cannot leave a `defer`");
        } else if self.frame.returns.never {
            self.error(
                Code::InvalidJump,
                span,
                format!("`{}` is `[[noreturn]]`, so it cannot `return`", self.frame.name),
            );
        }
        let Returns { result, is_inferred, is_main, .. } = self.frame.returns;
        let value = match (written, result.filter(|_| !is_inferred)) {
            (_, None) => self.inferring_return(written, span),
            (None, Some(ty)) if ty == Type::VOID || ty.is_error() => None,
            (None, Some(ty)) => Some(self.fail(
                Code::TypeMismatch,
                span,
                format!("this `return` needs a value of type {}", self.show(ty)),
            )),
            (Some(written), Some(Type::VOID)) => {
                let value = self.expr(written);
                if !self.types().is_void(self.ty(value)) && !self.ty(value).is_error() {
                    self.error(
                        Code::TypeMismatch,
                        written.span,
                        format!(
                            "`{}` returns `void`, so this `return` takes no value",
                            self.frame.name
                        ),
                    );
                }
                Some(value)
            }
            (Some(written), Some(ty)) => Some(self.initialize(written, ty)),
        };
        self.return_value(value, span, is_main, out);
    }

    pub(super) fn return_value(
        &mut self,
        mut value: Option<ExprId>,
        span: Span,
        is_main: bool,
        out: &mut Vec<StmtId>,
    ) {
        if let Some(call) = value.take_if(|value| self.types().is_void(self.ty(*value))) {
            out.push(self.statement_node(StmtKind::Expr(call), span));
        }
        self.frame.returns.values.extend(value);
        let value = value.or_else(|| is_main.then(|| self.constant(Type::INT, 0, span)));
        self.leave_with(value, span, out);
    }

    fn inferring_return(
        &mut self,
        written: Option<&'a ast::Expr<'a>>,
        span: Span,
    ) -> Option<ExprId> {
        let value = written.map(|written| self.rvalue(written));
        let ty = self.result_type(value.map_or(Type::VOID, |value| self.ty(value)), span);
        self.frame.returns.is_inferred = true;
        let first = *self.frame.returns.result.get_or_insert(ty);
        if !self.types().same(first, ty) && !first.is_error() && !ty.is_error() {
            let message = format!(
                "this returns {}, but an earlier `return` gives {}",
                self.show(ty),
                self.show(first)
            );
            self.report(
                Diagnostic::error(Code::TypeMismatch, span, message)
                    .help("state the result type, as in `-> long`"),
            );
        }
        value
    }

    fn leave_with(&mut self, value: Option<ExprId>, span: Span, out: &mut Vec<StmtId>) {
        let Some(((result, done), value)) = self.frame.returns.through.zip(value) else {
            self.frame.flow.set_reachable(false);
            return out.push(self.statement_node(StmtKind::Return(value), span));
        };
        let ty = self.frame.locals[result].ty;
        let place = self.node(ExprKind::Local(result), ty, span);
        let store = self.node(ExprKind::Assign(place, value), ty, span);
        out.push(self.statement_node(StmtKind::Expr(store), span));
        out.push(self.jump(done, "return", span));
    }
}
