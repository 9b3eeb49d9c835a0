//! `where` clauses: checked on entry, on return, at constant calls, and on a template's arguments.

use super::functions::parameter_names;
use super::scopes::Variable;
use super::*;

/// A call with some constant arguments, to a function that may have clauses.
pub struct ConstantCall {
    pub function: FunctionId,
    pub arguments: Vec<Option<Known>>,
    pub span: Span,
    pub site: Site,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Known {
    Folded(Bits),
    /// Such as a literal's address, or a `constexpr` function's result.
    Computed(ExprId),
}

#[derive(Clone)]
struct Clause<'a> {
    condition: &'a ast::Expr<'a>,
    prototype: &'a ast::Prototype<'a>,
    site: Site,
}

impl<'a> Checker<'a> {
    /// The clauses of all the function's declarations, in any file, without repeats.
    fn clauses(&self, id: FunctionId) -> Vec<Clause<'a>> {
        let function = &self.program.functions[id];
        let others = self.links.declarations(function.linked.definition.symbol).iter().filter_map(
            |&thing| match thing {
                Thing::Function(other)
                    if other != id
                        && self.types().same(self.program.functions[other].ty, function.ty) =>
                {
                    Some(other)
                }
                _ => None,
            },
        );
        let mut seen = FxHashSet::default();
        let mut clauses = Vec::new();
        for (prototype, site) in
            [id].into_iter().chain(others).flat_map(|id| &self.function_sources[id].contracts)
        {
            let names: Vec<_> = parameter_names(prototype, 0, Span::default())
                .iter()
                .map(|name| name.map(|name| name.text))
                .collect();
            for &condition in prototype.clauses {
                if seen.insert((self.quote(condition.span), names.clone())) {
                    clauses.push(Clause { condition, prototype, site: site.clone() });
                }
            }
        }
        clauses
    }

    /// Checks `clause` with its own names for `parameters`, and for the result.
    fn clause_condition(
        &mut self,
        clause: &Clause<'a>,
        parameters: &[Entity],
        result: Option<Variable>,
    ) -> ExprId {
        let origin = self.site.origin.clone();
        let outer = std::mem::replace(&mut self.site, Site { origin, ..clause.site.clone() });
        self.open_block();
        let span = clause.condition.span;
        result.inspect(|&result| {
            self.bind(ast::Name { text: "result".into(), span }, Entity::Variable(result))
        });
        self.open_block();
        for (name, &entity) in
            parameter_names(clause.prototype, parameters.len(), span).into_iter().zip(parameters)
        {
            name.inspect(|&name| self.bind(name, entity));
        }
        let declared = self.frame.handlers.declared.replace(Vec::new());
        let condition = self.condition(clause.condition);
        (self.site, self.frame.handlers.declared) = (outer, declared);
        condition
    }

    fn enforcement(&mut self, clause: &Clause, condition: ExprId) -> StmtId {
        let span = clause.condition.span;
        let quoted = self.c_text(&self.quote(span));
        let check =
            self.node(ExprKind::Require { condition, quoted, is_contract: true }, Type::VOID, span);
        self.statement_node(StmtKind::Expr(check), span)
    }

    fn uses(&self, variables: &[Variable]) -> Vec<u32> {
        variables.iter().map(|variable| self.frame.facts[variable.local].uses).collect()
    }

    /// The function's statements, with its clauses around them.
    pub(super) fn contracted_body(
        &mut self,
        id: FunctionId,
        parameters: &[Variable],
        body: &'a ast::Body<'a>,
    ) -> Vec<StmtId> {
        let clauses = self.clauses(id);
        let mut out = Vec::new();
        if clauses.is_empty() {
            self.function_statements(body, &mut out);
            return out;
        }
        let span = self.program.functions[id].linked.span;
        let result_type = self.frame.returns.result.filter(|&ty| ty != Type::VOID);
        let entities: Vec<_> =
            parameters.iter().map(|&parameter| Entity::Variable(parameter)).collect();
        let mut at_entry = entities.clone();
        let scope_before = self.frame.flow.position();
        let result = result_type.map(|ty| self.add_local(Some("result".into()), ty, span));
        self.frame.flow.leave(scope_before);

        let mut promises = Vec::new();
        for clause in clauses {
            let (before, result_before) = (self.uses(parameters), self.uses(result.as_slice()));
            let condition = self.clause_condition(&clause, &entities, result);
            let after = self.uses(parameters);
            if self.uses(result.as_slice()) == result_before {
                if before == after
                    && self.site.origin.is_some()
                    && self.try_evaluate(condition) == Some(0)
                {
                    self.unmet_constraint(clause.condition);
                    return out;
                }
                out.push(self.enforcement(&clause, condition));
                continue;
            }
            // A promise speaks of the arguments as they were passed, whatever the body does to its copies.
            for (index, parameter) in parameters.iter().enumerate() {
                let ty = self.frame.locals[parameter.local].ty;
                if before[index] != after[index]
                    && at_entry[index] == entities[index]
                    && !self.types().is_reference(ty)
                    && !ty.is_const()
                {
                    let copy = self.value(parameter.place);
                    at_entry[index] = Entity::Variable(self.hidden_local(ty, copy, span, &mut out));
                }
            }
            promises.push(clause);
        }
        let Some((result, ty)) = result.zip(result_type).filter(|_| !promises.is_empty()) else {
            self.function_statements(body, &mut out);
            return out;
        };

        self.frame.flow.declare(result.local, self.program.types.owns(ty), span);
        out.push(self.statement_node(StmtKind::Declare(result.local, None), span));
        let (done, outer) = (self.frame.flow.new_label(), self.frame.flow.position());
        self.frame.returns.through = Some((result.local, done));
        let mut inner = Vec::new();
        self.function_statements(body, &mut inner);
        self.frame.flow.leave(outer);
        out.push(self.statement_node(StmtKind::Block(inner), body.span));
        let end = Span::new(body.span.end - 1, body.span.end);
        out.push(self.place_label(done, end));
        for clause in promises {
            let condition = self.clause_condition(&clause, &at_entry, Some(result));
            out.push(self.enforcement(&clause, condition));
        }
        let storage = self.node(ExprKind::Local(result.local), ty, end);
        let value = self.node(ExprKind::Read(storage), ty, end);
        out.push(self.statement_node(StmtKind::Return(Some(value)), end));
        out
    }

    /// Checks each clause apart from any body, with `constants` for some parameters, and gives those that are then false.
    fn false_clauses(
        &mut self,
        id: FunctionId,
        constants: &[Option<Known>],
        is_quiet: bool,
    ) -> Vec<Span> {
        let Some(signature) = self.types().signature(self.program.functions[id].ty).cloned() else {
            return Vec::new();
        };
        let mut broken = Vec::new();
        for clause in self.clauses(id) {
            self.elsewhere(clause.site.clone(), |this| {
                (this.frame.kind, this.frame.is_quiet) = (FrameKind::Function, is_quiet);
                let span = clause.condition.span;
                let stand_in = |(index, &ty): (usize, &Type)| match constants.get(index) {
                    Some(&Some(Known::Folded(bits))) => Entity::Constant(ty, bits),
                    Some(&Some(Known::Computed(place))) => {
                        Entity::Variable(Variable { place, ..this.add_local(None, ty, span) })
                    }
                    _ => Entity::Variable(this.add_local(None, ty, span)),
                };
                let parameters: Vec<_> =
                    signature.parameters.iter().enumerate().map(stand_in).collect();
                let result = (signature.result != Type::VOID)
                    .then(|| this.add_local(None, signature.result, span));
                let condition = this.clause_condition(&clause, &parameters, result);
                if is_quiet && !this.frame.is_broken && this.try_evaluate(condition) == Some(0) {
                    broken.push(span);
                }
            });
        }
        broken
    }

    pub(super) fn check_prototype_clauses(&mut self, id: FunctionId) {
        self.false_clauses(id, &[], false);
    }

    pub(super) fn note_constant_call(
        &mut self,
        function: FunctionId,
        arguments: &[ExprId],
        span: Span,
    ) {
        let is_live =
            self.frame.flow.is_reachable() && !self.frame.is_quiet && !self.frame.is_unevaluated;
        let symbol = self.program.functions[function].linked.definition.symbol;
        let may_have_clauses = !self.function_sources[function].contracts.is_empty()
            || self.links.declarations(symbol).len() > 1;
        if !is_live || !may_have_clauses {
            return;
        }
        let arguments: Vec<_> =
            arguments.iter().map(|&argument| self.known_argument(argument)).collect();
        if arguments.iter().any(Option::is_some) {
            self.contract_calls.push(ConstantCall {
                function,
                arguments,
                span,
                site: self.site.clone(),
            });
        }
    }

    fn known_argument(&self, argument: ExprId) -> Option<Known> {
        if let Some(bits) = self.program.constant(argument) {
            return Some(Known::Folded(Bits::new(bits)));
        }
        let ty = self.ty(argument);
        let mut may_be_constant = self.types().is_real(ty) || self.types().is_address(ty);
        self.program.walk(argument, &mut |expr| match expr.kind {
            ExprKind::Local(_) => may_be_constant = false,
            ExprKind::Global(_) => may_be_constant &= expr.ty.is_const(),
            ExprKind::Function(id) => {
                may_be_constant &= self.program.functions[id].traits.is_constexpr
            }
            _ => {}
        });
        may_be_constant.then_some(Known::Computed(argument))
    }

    pub(super) fn check_constant_calls(&mut self) {
        let mut verdicts = FxHashMap::default();
        for ConstantCall { function, arguments, span, site } in
            std::mem::take(&mut self.contract_calls)
        {
            let verdict = verdicts
                .entry((function, arguments))
                .or_insert_with_key(|key| self.false_clauses(function, &key.1, true));
            // A template's constraint has been reported where the template is used.
            let is_told =
                self.function_sources[function].contracts.iter().any(|it| it.1.origin.is_some())
                    && self.program.functions[function].body.is_none();
            if let Some(&clause) = verdict.first().filter(|_| !is_told) {
                let name = self.program.functions[function].linked.name.qualified();
                let error = Diagnostic::error(
                    Code::Contract,
                    span,
                    format!("this call breaks the contract `{}` of `{name}`", self.quote(clause)),
                );
                self.elsewhere(site, |this| this.report(error.also(clause, "required here")));
            }
        }
    }

    /// Checks the `where` clauses of a template or of its struct.
    pub(super) fn constraints_hold(&mut self, constraints: &'a [&'a ast::Expr<'a>]) -> bool {
        constraints.iter().all(|&constraint| {
            let holds = self.constant_condition(constraint);
            if holds == Some(false) {
                self.unmet_constraint(constraint);
            }
            holds == Some(true)
        })
    }

    fn unmet_constraint(&mut self, constraint: &ast::Expr) {
        let (text, origin) = (self.quote(constraint.span), self.site.origin.clone());
        let Some(used) = &origin else {
            return self.error(
                Code::Template,
                constraint.span,
                format!("the constraint `{text}` does not hold"),
            );
        };
        let error = Diagnostic::error(
            Code::Template,
            used.span,
            format!("`{}` does not meet the constraint `{text}`", used.instance),
        );
        self.site.origin = used.outer.clone();
        self.report(error.also(constraint.span, "required here"));
        self.site.origin = origin;
    }
}
