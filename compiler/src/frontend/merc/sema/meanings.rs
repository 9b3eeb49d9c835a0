//! What a name, a path or a member access stands for in an expression.

use super::scopes::Variable;
use super::*;
use crate::frontend::merc::syntax::dotted_parts;
use ast::ExprKind as Written;

/// What a name or a member access gives. Only the first is a value by itself.
pub enum Meaning<'a> {
    Expr(ExprId),
    /// A method, a template or a built-in, with the object that it was reached through.
    Callee {
        entity: Entity,
        object: Option<ExprId>,
        segment: ast::Segment<'a>,
    },
}

impl<'a> Checker<'a> {
    pub(super) fn meaning(&mut self, written: &'a ast::Expr<'a>) -> Meaning<'a> {
        match written.kind {
            Written::Name(text) => self.name_meaning(
                None,
                ast::Segment { name: ast::Name { text, span: written.span }, arguments: None },
                written.span,
            ),
            Written::Path(path) => match self.qualifier_scope(path) {
                Ok(within) => self.name_meaning(within, path.last, written.span),
                Err(()) => Meaning::Expr(self.broken()),
            },
            Written::Member { object, member, arrow } => {
                let mut object = self.expr(object);
                if arrow {
                    object = self.arrow(object, written.span);
                }
                self.members_in_turn(
                    Meaning::Expr(object),
                    &dotted_parts(member.name).collect::<Vec<_>>(),
                    member.arguments,
                    written.span,
                )
            }
            _ => Meaning::Expr(self.expr(written)),
        }
    }

    pub(super) fn named_value(&mut self, name: ast::Name) -> ExprId {
        let meaning = self.name_meaning(None, ast::Segment { name, arguments: None }, name.span);
        self.as_value(meaning, name.span)
    }

    fn members_in_turn(
        &mut self,
        first: Meaning<'a>,
        names: &[ast::Name],
        arguments: Option<&'a [ast::TemplateArgument<'a>]>,
        span: Span,
    ) -> Meaning<'a> {
        names.iter().enumerate().fold(first, |meaning, (index, &name)| {
            let object = self.as_value(meaning, span);
            self.member(
                object,
                ast::Segment { name, arguments: arguments.filter(|_| index + 1 == names.len()) },
                Span::new(span.start, name.span.end),
            )
        })
    }

    /// A name, whose dots may be its own or member accesses.
    fn name_meaning(
        &mut self,
        within: Option<ScopeId>,
        segment: ast::Segment<'a>,
        span: Span,
    ) -> Meaning<'a> {
        let whole = segment.name;
        if !whole.text.contains('.') {
            let entity = self
                .lookup_value(within, whole)
                .unwrap_or_else(|| self.unknown(within, whole, "name"));
            return self.entity_meaning(entity, segment, span);
        }
        let parts: Vec<_> = dotted_parts(whole).collect();
        let prefix = |count: usize| {
            let length = parts[..count].iter().map(|part| part.text.len() + 1).sum::<usize>() - 1;
            ast::Name {
                text: whole.text[..length].into(),
                span: parts[0].span.to(parts[count - 1].span),
            }
        };
        let longest = if self.scopes.has_dotted { parts.len().min(64) } else { 1 };
        let readings: Vec<_> = (1..=longest)
            .rev()
            .filter_map(|count| Some((count, self.lookup_value(within, prefix(count))?)))
            .collect();
        let mut sound = readings.iter().filter(|&&(count, entity)| {
            readings.len() > 1 && self.has_members(entity, prefix(count), &parts[count..])
        });
        let (first, second) = (sound.next().copied(), sound.next().copied());
        if let Some(((long, _), (short, _))) = first.zip(second) {
            let message = format!(
                "`{}` could be `{}`, or a member of `{}`",
                whole.text,
                prefix(long).text,
                prefix(short).text
            );
            let help = format!(
                "rename one, or write `({}).{}` for the member",
                prefix(short).text,
                &whole.text[prefix(short).text.len() + 1..]
            );
            return Meaning::Expr(
                self.refuse(Diagnostic::error(Code::AmbiguousName, whole.span, message).help(help)),
            );
        }
        let (count, entity) = first
            .or(readings.first().copied())
            .unwrap_or_else(|| (1, self.unknown(within, parts[0], "name")));
        let name = prefix(count);
        let arguments = segment.arguments.filter(|_| count == parts.len());
        let head = self.entity_meaning(
            entity,
            ast::Segment { name, arguments },
            Span::new(span.start, name.span.end),
        );
        self.members_in_turn(head, &parts[count..], segment.arguments, span)
    }

    /// Whether `members` can be applied in turn to what `name` stands for.
    fn has_members(&mut self, entity: Entity, name: ast::Name, members: &[ast::Name]) -> bool {
        let before = (self.frame.is_quiet, self.frame.is_unevaluated, self.frame.is_broken);
        (self.frame.is_quiet, self.frame.is_unevaluated, self.frame.is_broken) =
            (true, true, false);
        let head = self.entity_meaning(entity, ast::Segment { name, arguments: None }, name.span);
        self.members_in_turn(head, members, None, name.span);
        let resolves = !self.frame.is_broken;
        (self.frame.is_quiet, self.frame.is_unevaluated, self.frame.is_broken) = before;
        resolves
    }

    pub(super) fn entity_meaning(
        &mut self,
        entity: Entity,
        segment: ast::Segment<'a>,
        span: Span,
    ) -> Meaning<'a> {
        let name = segment.name.text;
        if segment.arguments.is_some() && !matches!(entity, Entity::Template(_) | Entity::Broken) {
            return Meaning::Expr(self.fail(
                Code::Template,
                span,
                format!("`{name}` is not a template"),
            ));
        }
        Meaning::Expr(match entity {
            Entity::Broken => self.broken(),
            Entity::Variable(variable) => self.variable_place(variable, name, span),
            Entity::Constant(ty, bits) => self.constant(ty, bits.get(), span),
            Entity::Global(id) => {
                let storage = self.node(ExprKind::Global(id), self.program.globals[id].ty, span);
                self.through_reference(storage)
            }
            Entity::Function(id) if !self.function_sources[id].is_method => {
                self.function_place(id, span)
            }
            Entity::Function(_) | Entity::Builtin(_) => {
                return Meaning::Callee { entity, object: None, segment };
            }
            Entity::Template(id) if self.templates[id].is_function() => {
                return Meaning::Callee { entity, object: None, segment };
            }
            Entity::Field(owner) => {
                let object = self.implicit_object(owner, "field", segment.name);
                return self.member(object, segment, span);
            }
            Entity::Namespace(_) => {
                self.fail(Code::TypeMismatch, span, format!("`{name}` is a namespace, not a value"))
            }
            Entity::Type(_) | Entity::Template(_) | Entity::CallableTemplate => {
                self.fail(Code::TypeMismatch, span, format!("`{name}` is a type, not a value"))
            }
        })
    }

    /// `this`, for a member of `owner` that is named on its own.
    pub(super) fn implicit_object(
        &mut self,
        owner: RecordId,
        what: &str,
        member: ast::Name,
    ) -> ExprId {
        match self.lookup_value(None, ast::Name { text: "this".into(), span: member.span }) {
            Some(Entity::Variable(this)) if self.kind_of(this.place) == Kind::Record(owner) => {
                self.variable_place(this, "this".into(), member.span)
            }
            _ => {
                let error = Diagnostic::error(
                    Code::UnknownMember,
                    member.span,
                    format!("the {what} `{}` needs an object", member.text),
                );
                self.refuse(error.help(format!(
                    "write `object.{}`; a `static` method has no `this`",
                    member.text
                )))
            }
        }
    }

    fn variable_place(&mut self, variable: Variable, name: Ustr, span: Span) -> ExprId {
        if variable.frame != self.frame.id {
            return self.captured_place(variable, name, span);
        }
        self.frame.facts[variable.local].uses += 1;
        self.restated(variable.place, self.ty(variable.place), span)
    }

    pub(super) fn function_place(&mut self, id: FunctionId, span: Span) -> ExprId {
        if self.function_sources[id].infers_result {
            self.deeper(span, |this| this.check_body(id));
            let function = &self.program.functions[id];
            if self.function_sources[id].progress == functions::Progress::Checking {
                let message = format!(
                    "`{}` uses itself, so its result type cannot be inferred",
                    function.linked.name.name
                );
                return self.fail(Code::TypeMismatch, span, message);
            } else if function.body.is_none() {
                return self.broken();
            }
        } else if !self.frame.is_unevaluated {
            self.require(id);
        }
        self.node(ExprKind::Function(id), self.program.functions[id].ty, span)
    }

    pub(super) fn as_value(&mut self, meaning: Meaning<'a>, span: Span) -> ExprId {
        match meaning {
            Meaning::Expr(expr) => expr,
            Meaning::Callee { entity: Entity::Template(id), segment, .. }
                if !self.templates[id].takes_object() =>
            {
                let instance =
                    self.function_instance(id, segment.arguments.unwrap_or_default(), &[], span);
                instance.map_or(ExprId(0), |instance| self.function_place(instance, span))
            }
            Meaning::Callee { segment, .. } => self.fail(
                Code::InvalidOperand,
                span,
                format!("`{0}` can only be called: `{0}(…)`", segment.name.text),
            ),
        }
    }
}
