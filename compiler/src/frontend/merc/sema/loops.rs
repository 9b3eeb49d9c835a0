//! Loops. A range `for` becomes an ordinary one over hidden variables.

use super::*;
use ast::{BinaryOp, RangeVariable};

/// The three parts of a range `for`, once the range is evaluated.
pub struct Walk {
    pub condition: ExprId,
    pub element: ExprId,
    pub step: ExprId,
}

impl<'a> Checker<'a> {
    pub(super) fn repeat(
        &mut self,
        condition: Option<&'a ast::Expr<'a>>,
        tests_first: bool,
        step: Option<&'a ast::Expr<'a>>,
        span: Span,
        body: impl FnOnce(&mut Self) -> StmtId,
    ) -> StmtId {
        let condition = condition.map(|condition| self.condition(condition));
        let step = step.map(|step| self.discarded(step));
        self.loop_node(condition, tests_first, step, span, body)
    }

    pub(super) fn loop_node(
        &mut self,
        condition: Option<ExprId>,
        tests_first: bool,
        step: Option<ExprId>,
        span: Span,
        body: impl FnOnce(&mut Self) -> StmtId,
    ) -> StmtId {
        let may_end = condition
            .is_some_and(|condition| self.program.constant(condition).is_none_or(|bits| bits == 0));
        let flow = &mut self.frame.flow;
        let (next, end, before) = (flow.new_label(), flow.new_label(), flow.is_reachable());
        let outer = (flow.continue_to.replace(next), flow.break_to.replace(end));
        let body = body(self);
        let flow = &mut self.frame.flow;
        (flow.continue_to, flow.break_to) = outer;
        flow.place(next);
        flow.set_reachable(may_end && (flow.is_reachable() || (tests_first && before)));
        flow.place(end);
        self.statement_node(
            StmtKind::Loop(Box::new(Loop { condition, tests_first, body, step, next, end })),
            span,
        )
    }

    pub(super) fn range_for(
        &mut self,
        variable: RangeVariable<'a>,
        range: &'a ast::Expr<'a>,
        body: &'a ast::Stmt<'a>,
        out: &mut Vec<StmtId>,
    ) {
        let span = range.span;
        let range = match range.kind {
            ast::ExprKind::List(elements @ [_, ..]) => self.list_as_array(elements, span),
            _ => self.expr(range),
        };
        self.keep_temporaries(range, &|_, _| true, out);
        let by_reference =
            matches!(variable, RangeVariable::Declared(it) if it.declarator.is_reference());
        if !by_reference && matches!(self.kind_of(range), Kind::Array(..)) {
            self.check_readable(range);
        }
        let Walk { condition, element, step } = self.walk_over(range, out);
        let whole = self.loop_node(Some(condition), true, Some(step), span, |this| {
            this.block(body.span, |this, out| {
                this.range_variable(variable, element, out);
                out.push(this.braced(body, "for"));
            })
        });
        out.push(whole);
    }

    pub(super) fn walk_over(&mut self, range: ExprId, out: &mut Vec<StmtId>) -> Walk {
        let (ty, span) = (self.ty(range), self.span(range));
        let kind = self.types().kind(ty);
        if let Kind::Record(_) = kind {
            return self.walk_with_iterators(range, out);
        }
        let Some(element_type) = self
            .types()
            .element(ty)
            .filter(|_| !matches!(kind, Kind::Pointer(_) | Kind::Array(_, None)))
        else {
            if !ty.is_error() {
                let error = Diagnostic::error(
                    Code::InvalidOperand,
                    span,
                    format!("a range `for` cannot walk {}", self.show(ty)),
                );
                self.report(error.note(
                    "it takes an array, a slice, a string, or a struct with `begin()` and `end()`",
                ));
            }
            let broken = self.broken();
            return Walk { condition: broken, element: broken, step: broken };
        };
        let range = if let Kind::Slice(_) = kind { self.value(range) } else { range };
        let range = self.pinned(range, out);
        let zero = self.constant(Type::ULONG, 0, span);
        let counter = self.hidden_local(Type::ULONG, zero, span, out).place;
        let index = self.value(counter);
        let (length, element) = match kind {
            // The body may change the string, so each turn asks for its length and checks the index.
            Kind::String { .. } => {
                let length = self.node(ExprKind::TextLength(range), Type::ULONG, span);
                (
                    length,
                    self.node(
                        ExprKind::Element { sequence: range, index, past_end: false },
                        element_type,
                        span,
                    ),
                )
            }
            _ => {
                let length = match (&self.program.exprs[range].kind, kind) {
                    (ExprKind::Text(_), Kind::Array(_, Some(with_nul))) => {
                        self.constant(Type::ULONG, with_nul as u128 - 1, span)
                    }
                    _ => self.length_of(range, span),
                };
                self.require_complete(element_type, span);
                let start = self.first_address(range);
                let address = self.node(ExprKind::Offset(start, index), self.ty(start), span);
                (length, self.node(ExprKind::Referent(address), element_type, span))
            }
        };
        Walk {
            condition: self.binary(BinaryOp::Less, index, length, span),
            element,
            step: self.step(counter, true, true, span),
        }
    }

    fn walk_with_iterators(&mut self, range: ExprId, out: &mut Vec<StmtId>) -> Walk {
        let span = self.span(range);
        let range = self.pinned(range, out);
        let mut whole = range;
        let [iterator, end] = ["begin", "end"].map(|name| {
            let made = self.call_named_method(whole, name, Vec::new(), span);
            let made = self.value(made);
            whole = if self.ty(made).is_error() { made } else { whole };
            self.hidden_local(self.ty(made), made, span, out).place
        });
        let element = match self.kind_of(iterator) {
            Kind::Pointer(_) => self.dereference(iterator, span),
            _ => self.call_named_method(iterator, "at", Vec::new(), span),
        };
        let differs = self.binary(BinaryOp::NotEqual, iterator, end, span);
        Walk {
            condition: self.truth(differs),
            element,
            step: self.step(iterator, true, true, span),
        }
    }

    fn range_variable(
        &mut self,
        variable: RangeVariable<'a>,
        element: ExprId,
        out: &mut Vec<StmtId>,
    ) {
        let (name, ty, span) = match variable {
            RangeVariable::Bare(name) => match self.lookup_value(None, name) {
                Some(Entity::Variable(_) | Entity::Global(_) | Entity::Field(_)) => {
                    let place = self.named_value(name);
                    let value = self.convert(element, self.ty(place));
                    let store = self.assign(place, value, name.span);
                    return out.push(self.statement_node(StmtKind::Expr(store), name.span));
                }
                _ => (Some(name), self.decayed(self.ty(element)).bare(), name.span),
            },
            RangeVariable::Declared(ast::TypeName { specifiers, declarator, span }) => {
                let ty = match self.base_type(specifiers) {
                    Some(base) => self.derive(base, declarator.derivations, *span),
                    None => self.deduce_auto(specifiers, declarator.derivations, element, *span),
                };
                (declarator.name.map(|path| path.last.name), ty, *span)
            }
        };
        let element = self.restated(element, self.ty(element), span);
        let ty = if self.require_complete(ty, span) { ty } else { Type::ERROR };
        let value = self.convert(element, ty);
        self.keep_temporaries_for(value, out);
        let variable =
            self.add_local(name.map(|name| name.text), ty, name.map_or(span, |name| name.span));
        self.initialize_local(variable.local, value, span, out);
        let variable = self.keeping_checks(variable, value);
        name.inspect(|&name| self.bind(name, Entity::Variable(variable)));
    }
}
