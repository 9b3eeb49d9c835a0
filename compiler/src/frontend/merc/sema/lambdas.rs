//! Lambdas. Each has a struct of its own for its captures, and a function that takes that struct first.

use super::attributes::Attributes;
use super::functions::{Progress, parameter_names};
use super::linkage::Reach;
use super::scopes::Variable;
use super::*;
use crate::frontend::merc::types::{Field, LayoutBuilder, Signature};

/// The captures of the lambda being checked, which grow as its body names outer variables.
pub struct Closure {
    layout: LayoutBuilder,
    parts: Vec<Part>,
    object: Variable,
    /// Whether what is not listed is captured, and if so whether by reference.
    default: Option<bool>,
    is_mutable: bool,
    /// By the place that an outer variable's name stands for.
    implicit: FxHashMap<ExprId, ExprId>,
}

impl<'a> Checker<'a> {
    pub(super) fn lambda(&mut self, lambda: &'a ast::Lambda<'a>, span: Span) -> ExprId {
        let head = Span::new(span.start, span.start + 1);
        let line = self.sources.line_at(span.start);
        let (record, ty) = self.new_record(
            self.site.scope,
            Some(format!("(lambda at line {line})").as_str().into()),
            false,
            head,
        );
        let mut signature = self.qualified_signature(Type::VOID, lambda.prototype, head);
        if let Some(span) =
            lambda.prototype.clauses.first().map(|clause| clause.span).or(lambda.prototype.variadic)
        {
            self.error(
                Code::Unsupported,
                span,
                "a lambda cannot be variadic or have a `where` clause",
            );
        }
        let listed = self.listed_captures(lambda.captures);

        let mut frame = self.new_frame(FrameKind::Lambda);
        (frame.name, frame.is_quiet) = ("this lambda".into(), self.frame.is_quiet);
        frame.returns.result = lambda.prototype.result.map(|_| signature.result);
        frame.handlers.declared =
            Some(signature.throws.clone()).filter(|declared| !declared.is_empty());
        self.outer_frames.push(std::mem::replace(&mut self.frame, frame));
        let outer_scope = self.open_block();
        let this = self.program.types.reference(ty);
        self.frame.closure = Some(Closure {
            layout: LayoutBuilder::new(false, self.options.target.arch),
            parts: Vec::new(),
            // A debugger looks for unknown names among the fields of `this`.
            object: self.add_local(Some("this".into()), this, head),
            default: lambda
                .captures
                .iter()
                .find(|capture| capture.name.is_none())
                .map(|capture| capture.by_reference),
            is_mutable: lambda.prototype.is_mutable,
            implicit: Default::default(),
        });
        for (name, source, by_reference) in listed {
            let variable = self.capture(self.outer_frames.len(), name.text, source, by_reference);
            self.bind(name, Entity::Variable(variable));
        }
        self.open_block();
        let names = parameter_names(lambda.prototype, signature.parameters.len(), head);
        self.declare_parameters(&signature.parameters, names, head);
        let mut statements = Vec::new();
        self.function_statements(&lambda.body, &mut statements);
        let body = self.finish_body(statements, lambda.body.span);
        self.site.scope = outer_scope;
        let frame =
            std::mem::replace(&mut self.frame, self.outer_frames.pop().expect("pushed above"));
        let (Some(body), Some(closure)) = (body, frame.closure) else { return self.broken() };

        signature.parameters =
            [this].into_iter().chain(signature.parameters.iter().map(|ty| ty.bare())).collect();
        let throws =
            frame.handlers.declared.unwrap_or_else(|| self.sorted_errors(frame.handlers.inferred));
        let function_type = self.program.types.function(Signature {
            result: frame.returns.result.unwrap_or(Type::VOID),
            throws,
            ..signature
        });
        let attributes = Attributes {
            traits: Traits { is_constexpr: true, ..Traits::default() },
            ..Attributes::default()
        };
        let id = self.add_function(
            self.qualified_name(outer_scope, "lambda".into()),
            head,
            function_type,
            Reach::Internal,
            &attributes,
        );
        self.program.functions[id].body = Some(body);
        self.function_sources[id].progress = Progress::Checked;
        self.record_sources[record].lambda = Some(id);
        let mut layout = closure.layout.finish(1);
        layout.changes_itself |= closure.is_mutable;
        self.program.types.records[record].layout = Some(Arc::new(layout));
        self.node(ExprKind::Aggregate(closure.parts.into()), ty, span)
    }

    /// Each named capture, with what it takes from the enclosing function and whether by reference.
    fn listed_captures(
        &mut self,
        captures: &'a [ast::Capture<'a>],
    ) -> Vec<(ast::Name, ExprId, bool)> {
        let mut listed = Vec::new();
        for (capture, name) in captures.iter().filter_map(|capture| Some((capture, capture.name?)))
        {
            let source = match capture.initializer {
                Some(written) if capture.by_reference => self.expr(written),
                Some(written) => self.rvalue(written),
                None if matches!(
                    self.lookup_value(None, name),
                    Some(Entity::Variable(_) | Entity::Broken) | None
                ) =>
                {
                    self.named_value(name)
                }
                None => {
                    let error = Diagnostic::error(
                        Code::Capture,
                        name.span,
                        format!(
                            "`{}` is not a local variable, so it cannot be captured",
                            name.text
                        ),
                    );
                    self.refuse(
                        error
                            .help("a lambda can use a global as it is, and a field through `this`"),
                    )
                }
            };
            self.note_change(source);
            listed.push((name, source, capture.by_reference || name.text == "this"));
        }
        listed
    }

    fn frame_at(&mut self, level: usize) -> &mut Frame {
        if level == self.outer_frames.len() {
            &mut self.frame
        } else {
            &mut self.outer_frames[level]
        }
    }

    /// What a lambda stores for `source`, and as which type. The frame at hand is not that of `source`.
    fn captured_value(&mut self, source: ExprId, by_reference: bool) -> (ExprId, Type) {
        let (span, ty, is_place) = (self.span(source), self.ty(source), self.is_place(source));
        // A function cannot be copied.
        let by_reference = by_reference || matches!(self.kind_of(source), Kind::Function(_));
        let is_stored = !by_reference || !is_place;
        if is_stored && !self.require_complete(ty, span) {
            return (self.broken(), Type::ERROR);
        }
        if by_reference {
            let (place, reference) = (self.place(source), self.program.types.reference(ty));
            return (self.address_node(place, reference, span), reference);
        }
        (if is_place { self.node(ExprKind::Read(source), ty.bare(), span) } else { source }, ty)
    }

    /// Adds `source`, which belongs to the frame before `level`, to the captures of the lambda at `level`.
    fn capture(
        &mut self,
        level: usize,
        name: Ustr,
        source: ExprId,
        by_reference: bool,
    ) -> Variable {
        let span = self.span(source);
        let (value, ty) = self.captured_value(source, by_reference);
        let mut closure = self.frame_at(level).closure.take().expect("the frame is a lambda's");
        let field = Field { name: Some(name), ty, offset: 0, bits: None, write_only: false, span };
        let offset = closure.layout.add(&self.program.types, field, false, 1);
        closure.parts.push(Part { offset, bits: None, value });
        let ty = if closure.is_mutable { ty } else { self.program.types.constant(ty) };
        let storage = self.node(
            ExprKind::Field { object: closure.object.place, offset, write_only: false },
            ty,
            span,
        );
        let variable = Variable { place: self.through_reference(storage), ..closure.object };
        self.frame_at(level).closure = Some(closure);
        variable
    }

    /// The place of a variable that belongs to another function than the one being checked.
    pub(super) fn captured_place(&mut self, variable: Variable, name: Ustr, span: Span) -> ExprId {
        let ty = self.ty(variable.place);
        if self.frame.is_unevaluated || ty.is_error() {
            let nowhere = self.constant(Type::NULL, 0, span);
            return self.node(ExprKind::Referent(nowhere), ty, span);
        }
        let Some(home) = self.outer_frames.iter().position(|frame| frame.id == variable.frame)
        else {
            return self.fail(
                Code::Capture,
                span,
                format!("`{name}` is a local variable of another function"),
            );
        };
        let facts = &mut self.outer_frames[home].facts[variable.local];
        facts.uses += 1;
        let known = facts
            .initializer
            .filter(|_| ty.is_const() && !ty.is_volatile())
            .and_then(|value| self.program.constant(value));
        let known = known.filter(|_| self.types().is_real(ty));
        let has_default =
            |frame: &Frame| frame.closure.as_ref().is_some_and(|it| it.default.is_some());
        let is_captured =
            has_default(&self.frame) && self.outer_frames[home + 1..].iter().all(has_default);
        if let Some(bits) = known.filter(|_| !is_captured) {
            return self.constant(ty, bits, span);
        }
        let mut place = self.restated(variable.place, ty, span);
        for level in home + 1..=self.outer_frames.len() {
            let closure = self.frame_at(level).closure.as_ref().expect("only lambdas nest");
            place = match (closure.implicit.get(&variable.place), closure.default) {
                (Some(&known), _) => known,
                (None, Some(by_reference)) => {
                    self.outer_frames[home].facts[variable.local].may_change |= by_reference;
                    let inner =
                        self.capture(level, name, place, by_reference || name == "this").place;
                    self.frame_at(level)
                        .closure
                        .iter_mut()
                        .for_each(|closure| closure.implicit.extend([(variable.place, inner)]));
                    inner
                }
                (None, None) => {
                    let error = Diagnostic::error(
                        Code::Capture,
                        span,
                        format!("the lambda does not capture `{name}`"),
                    );
                    return self.refuse(error.help(format!(
                        "add `{name}` to its brackets for a copy, or `&{name}` for the variable itself"
                    )));
                }
            };
        }
        let place = self.restated(place, self.ty(place), span);
        self.frame.captured_constants.extend(known.map(|bits| (place, bits)));
        place
    }
}
