//! Checking a function's body when its turn comes, and making up the bodies of helpers.

use super::attributes::Attributes;
use super::functions::{Definition, Progress, is_main, parameter_names};
use super::linkage::Reach;
use super::scopes::Variable;
use super::*;
use crate::frontend::merc::types::Signature;
use crate::ir::debug;

impl<'a> Checker<'a> {
    /// Has the function's body checked in due course.
    pub(super) fn require(&mut self, id: FunctionId) {
        let progress = &mut self.function_sources[id].progress;
        if *progress == Progress::Unchecked {
            *progress = Progress::Queued;
            self.queue.push_back(id);
        }
    }

    pub(super) fn check_queued_bodies(&mut self) {
        while let Some(id) = self.queue.pop_front().filter(|_| !self.has_given_up()) {
            self.check_body(id);
            // A prototype may be all that a file has seen of a standard module's function.
            self.require(self.program.definition_of(id));
        }
    }

    pub(super) fn check_body(&mut self, id: FunctionId) {
        let source = &mut self.function_sources[id];
        if matches!(source.progress, Progress::Checking | Progress::Checked) {
            return;
        }
        source.progress = Progress::Checking;
        let _work = self.sources.work_at(self.program.functions[id].linked.span.start);
        match source.definition.clone() {
            Some(definition) => self
                .elsewhere(definition.site.clone(), |this| this.check_definition(id, &definition)),
            None if self.program.functions[id].linked.travels
                && !self.program.functions[id].traits.is_constexpr =>
            {
                let Linked { ref name, span, .. } = self.program.functions[id].linked;
                let error = Diagnostic::error(
                    Code::UnknownName,
                    span,
                    format!("`{}` is used but never defined", name.qualified()),
                );
                self.report(error.note("no other file can define it"));
            }
            None => self.check_prototype_clauses(id),
        }
        self.function_sources[id].progress = Progress::Checked;
    }

    fn check_definition(&mut self, id: FunctionId, definition: &Definition<'a>) {
        let (Some(body), Some(prototype)) =
            (definition.written.body, definition.written.declarator.function())
        else {
            return;
        };
        let file = &self.files.files[&self.site.file];
        if file.outline.holds(Span::new(body.span.start + 1, body.span.end)) {
            // Its prototype can make a plain body one that other files evaluate or copy.
            self.ties.is_tangled |= self.program.functions[id].traits.is_constexpr;
            if file.skips_bodies {
                return;
            }
        }
        let damage = &file.damage;
        if damage.iter().any(|position| (body.span.start..=body.span.end).contains(position)) {
            return;
        }
        let function = &self.program.functions[id];
        let (name, span, signature) =
            (function.linked.name.clone(), function.linked.span, &definition.signature);
        let is_entry = is_main(&name) || function.traits.is_test;
        (self.frame.kind, self.frame.name) =
            (FrameKind::Function, name.qualified().as_str().into());
        self.frame.returns.result =
            Some(signature.result).filter(|_| !self.function_sources[id].infers_result);
        self.frame.returns.is_main = is_main(&name);
        self.frame.returns.never = function.traits.never_returns;
        self.frame.handlers.declared = Some(signature.throws.clone());
        self.site.scope = self.scopes.add(ScopeKind::Block, Some(self.site.scope), Some(name.name));
        let names = parameter_names(prototype, signature.parameters.len(), span);
        let parameters = self.declare_parameters(&signature.parameters, names, span);
        for &ty in
            signature.throws.iter().chain([&signature.result]).filter(|ty| **ty != Type::VOID)
        {
            self.require_complete(ty, span);
        }
        let mut statements = self.contracted_body(id, &parameters, body);
        if is_entry && !signature.throws.is_empty() {
            statements = vec![self.fault_on_errors(statements, &signature.throws, body.span)];
        }
        if self.function_sources[id].infers_result {
            let result = self.frame.returns.result.unwrap_or(Type::VOID);
            self.program.functions[id].ty =
                self.outward_type(&Signature { result, ..signature.clone() }, &name, false, span);
        }
        self.program.functions[id].body = self.finish_body(statements, body.span);
    }

    pub(super) fn declare_parameters(
        &mut self,
        types: &[Type],
        names: impl IntoIterator<Item = Option<ast::Name>>,
        span: Span,
    ) -> Vec<Variable> {
        let declare = |(&ty, name): (&Type, Option<ast::Name>)| {
            let is_complete = self.require_complete(ty, name.map_or(span, |name| name.span));
            let parameter =
                self.add_named_local(name, if is_complete { ty } else { Type::ERROR }, span);
            self.frame.facts[parameter.local].may_change = true;
            parameter
        };
        types.iter().zip(names).map(declare).collect()
    }

    /// A function that the compiler makes up. `build` gets its parameters' places, and gives its statements.
    pub(super) fn synthesize(
        &mut self,
        name: &str,
        signature: Signature,
        span: Span,
        build: impl FnOnce(&mut Self, &[ExprId]) -> Vec<StmtId>,
    ) -> FunctionId {
        let ty = self.program.types.function(signature.clone());
        let traits = Traits { is_constexpr: true, is_shared_helper: true, ..Traits::default() };
        let name = debug::Name { path: Vec::new(), name: name.into() };
        let id = self.add_function(
            name,
            span,
            ty,
            Reach::Internal,
            &Attributes { traits, ..Attributes::default() },
        );
        self.function_sources[id].progress = Progress::Checked;
        let is_quiet = self.frame.is_quiet;
        let body = self.elsewhere(self.site.clone(), |this| {
            (this.frame.kind, this.frame.is_quiet, this.frame.returns.result) =
                (FrameKind::Function, is_quiet, Some(signature.result));
            this.frame.handlers.declared = Some(signature.throws);
            let parameters =
                this.declare_parameters(&signature.parameters, std::iter::repeat(None), span);
            let places: Vec<_> = parameters.iter().map(|parameter| parameter.place).collect();
            let statements = build(this, &places);
            this.finish_body(statements, span)
        });
        self.frame.is_broken |= body.is_none();
        self.program.functions[id].body = body;
        id
    }
}
