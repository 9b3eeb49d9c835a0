//! Expressions: the dispatch, literals, names, `sizeof` and `?:`.

use super::scopes::Variable;
use super::*;
use crate::frontend::merc::syntax::dotted_parts;
use crate::ir::{Scalar, arith};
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
    /// Checks an expression, leaving a place as a place.
    pub(super) fn expr(&mut self, written: &'a ast::Expr<'a>) -> ExprId {
        self.deeper(written.span, |this| this.any_expr(written)).unwrap_or_else(|| self.broken())
    }

    pub(super) fn rvalue(&mut self, written: &'a ast::Expr<'a>) -> ExprId {
        let expr = self.expr(written);
        self.value(expr)
    }

    /// Checks an expression of which only the type matters.
    pub(super) fn unevaluated(&mut self, written: &'a ast::Expr<'a>) -> ExprId {
        let outer = std::mem::replace(&mut self.frame.is_unevaluated, true);
        let expr = self.expr(written);
        self.frame.is_unevaluated = outer;
        expr
    }

    /// Checks an expression whose value nothing uses.
    pub(super) fn discarded(&mut self, written: &'a ast::Expr<'a>) -> ExprId {
        let expr = match written.kind {
            Written::Step { operand, up, prefix } => {
                self.written_step(operand, (up, prefix), false, written.span)
            }
            _ => self.expr(written),
        };
        self.discard(expr)
    }

    fn any_expr(&mut self, written: &'a ast::Expr<'a>) -> ExprId {
        let span = written.span;
        match written.kind {
            Written::Invalid => self.broken(),
            Written::Integer(literal) => self.constant(literal_type(literal), literal.value.get(), span),
            Written::Float { value, single: true } => {
                self.constant(Type::FLOAT, arith::float_bits(Scalar::F32, value), span)
            }
            Written::Float { value, single: false } => {
                self.constant(Type::DOUBLE, arith::float_bits(Scalar::F64, value), span)
            }
            Written::Character { value, wide } => self.constant(Type::character(wide), value as u128, span),
            Written::Text { units, wide } => self.text_literal(units, wide, span),
            Written::Bool(truth) => self.constant(Type::BOOL, truth as u128, span),
            Written::Null => self.constant(Type::NULL, 0, span),
            Written::Name(_) | Written::Path(_) | Written::Member { .. } => {
                let meaning = self.meaning(written);
                self.as_value(meaning, span)
            }
            Written::Parenthesized(inner) => self.expr(inner),
            Written::Unary(op, operand) => self.unary(op, operand, span),
            Written::Step { operand, up, prefix } => self.written_step(operand, (up, prefix), true, span),
            Written::Binary(op @ (ast::BinaryOp::And | ast::BinaryOp::Or), left, right) => {
                let left = self.condition(left);
                let right = self.only_if(left, op == ast::BinaryOp::And, |this| this.condition(right));
                self.logical(op, left, right, span)
            }
            Written::Binary(op, left, right) => {
                let (left, right) = (self.expr(left), self.expr(right));
                self.binary(op, left, right, span)
            }
            Written::Assign(op, target, value) => self.assignment(op, target, value, span),
            Written::Conditional(condition, yes, no) => {
                let condition = self.condition(condition);
                let yes = self.only_if(condition, true, |this| this.expr(yes));
                let no = self.only_if(condition, false, |this| this.expr(no));
                self.conditional(condition, yes, no, span)
            }
            Written::Comma(first, second) => {
                let (first, second) = (self.discarded(first), self.rvalue(second));
                self.node(ExprKind::Sequence(first, second), self.ty(second), span)
            }
            Written::Call(callee, arguments) => self.call(callee, arguments, span),
            Written::Index(sequence, index) => self.index(sequence, index, false, span),
            Written::Slice(sequence, start, end) => self.slice(sequence, start, end, span),
            Written::Cast(ty, _) if let Some(name) = self.hidden_type(ty) => {
                let message = format!(
                    "`{}` is a variable here, but `({0})` reads as a cast to the type that it hides",
                    name.text
                );
                self.refuse(
                    Diagnostic::error(Code::AmbiguousName, ty.span, message)
                        .help("remove the parentheses, or rename the variable"),
                )
            }
            Written::Cast(ty, operand) => {
                let (ty, operand) = (self.type_name(ty), self.expr(operand));
                self.cast(operand, ty, span)
            }
            Written::Compound(ty, list) => {
                let ty = self.literal_type_name(ty);
                self.compound_literal(list, ty, span)
            }
            Written::List(_) => {
                let error = Diagnostic::error(
                    Code::InvalidInitializer,
                    span,
                    "a list in braces has no type of its own",
                );
                self.refuse(error.help("put the type before it, as in `Point{1, 2}`"))
            }
            Written::Sizeof(operand) => self.measure(operand, Types::size, span),
            Written::Alignof(operand) => self.measure(operand, Types::align, span),
            Written::Offsetof(ty, designators) => self.offsetof(ty, designators, span),
            Written::Lambda(lambda) => self.lambda(lambda, span),
        }
    }

    /// Checks an operand that runs only if the truth of `condition` is `wanted`.
    fn only_if(
        &mut self,
        condition: ExprId,
        wanted: bool,
        check: impl FnOnce(&mut Self) -> ExprId,
    ) -> ExprId {
        let may_run = self.program.constant(condition).is_none_or(|bits| (bits != 0) == wanted);
        let before = self.frame.flow.set_reachable(self.frame.flow.is_reachable() && may_run);
        let operand = check(self);
        self.frame.flow.set_reachable(before);
        operand
    }

    pub(super) fn text_literal(&mut self, units: &[u16], wide: bool, span: Span) -> ExprId {
        let unit = 1 + wide as usize;
        let bytes: Vec<u8> =
            units.iter().chain(&[0]).flat_map(|it| it.to_le_bytes().into_iter().take(unit)).collect();
        let text = self.text_bytes(&bytes, unit as u64);
        let element = self.program.types.constant(Type::character(wide));
        let ty = self.program.types.intern(Kind::Array(element, Some(units.len() as u64 + 1)));
        self.node(ExprKind::Text(text), ty, span)
    }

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
            let entity =
                self.lookup_value(within, whole).unwrap_or_else(|| self.unknown(within, whole, "name"));
            return self.entity_meaning(entity, segment, span);
        }
        let parts: Vec<_> = dotted_parts(whole).collect();
        let prefix = |count: usize| {
            let length = parts[..count].iter().map(|part| part.text.len() + 1).sum::<usize>() - 1;
            ast::Name { text: whole.text[..length].into(), span: parts[0].span.to(parts[count - 1].span) }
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
        (self.frame.is_quiet, self.frame.is_unevaluated, self.frame.is_broken) = (true, true, false);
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
            return Meaning::Expr(self.fail(Code::Template, span, format!("`{name}` is not a template")));
        }
        Meaning::Expr(match entity {
            Entity::Broken => self.broken(),
            Entity::Variable(variable) => self.variable_place(variable, name, span),
            Entity::Constant(ty, bits) => self.constant(ty, bits.get(), span),
            Entity::Global(id) => {
                let storage = self.node(ExprKind::Global(id), self.program.globals[id].ty, span);
                self.through_reference(storage)
            }
            Entity::Function(id) if !self.function_sources[id].is_method => self.function_place(id, span),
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
    pub(super) fn implicit_object(&mut self, owner: RecordId, what: &str, member: ast::Name) -> ExprId {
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
                self.refuse(
                    error.help(format!("write `object.{}`; a `static` method has no `this`", member.text)),
                )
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
                let instance = self.function_instance(id, segment.arguments.unwrap_or_default(), &[], span);
                instance.map_or(ExprId(0), |instance| self.function_place(instance, span))
            }
            Meaning::Callee { segment, .. } => self.fail(
                Code::InvalidOperand,
                span,
                format!("`{0}` can only be called: `{0}(…)`", segment.name.text),
            ),
        }
    }

    fn measure(
        &mut self,
        operand: ast::TemplateArgument<'a>,
        measure: fn(&Types, Type) -> u64,
        span: Span,
    ) -> ExprId {
        let ty = match operand {
            ast::TemplateArgument::Type(written) => match self.hidden_type(written) {
                Some(name) => {
                    let outer = std::mem::replace(&mut self.frame.is_unevaluated, true);
                    let variable = self.named_value(name);
                    self.frame.is_unevaluated = outer;
                    self.ty(variable)
                }
                None => self.type_name(written),
            },
            ast::TemplateArgument::Value(written) => {
                let expr = self.unevaluated(written);
                if let ExprKind::BitField { .. } = self.program.exprs[expr].kind {
                    return self.fail(
                        Code::InvalidOperand,
                        span,
                        "a bit-field has no size or alignment in bytes",
                    );
                }
                self.ty(expr)
            }
        };
        let ty = self.types().referent(ty);
        match self.require_complete(ty, span) {
            true => self.constant(Type::ULONG, measure(self.types(), ty) as u128, span),
            false => self.broken(),
        }
    }

    fn conditional(&mut self, condition: ExprId, mut yes: ExprId, mut no: ExprId, span: Span) -> ExprId {
        let is_lasting_place = |expr: ExprId| {
            self.is_place(expr) && !self.has_own_access(expr) && self.known_contents(expr).is_none()
        };
        let is_place =
            is_lasting_place(yes) && is_lasting_place(no) && self.types().same(self.ty(yes), self.ty(no));
        if !is_place {
            (yes, no) = self.balance_branches(yes, no, span);
        }
        // `char` stays `char` only if both sides are spelt so.
        let ty = if self.ty(no).is_textual() { self.ty(yes) } else { self.ty(no) };
        match self.program.constant(condition) {
            Some(bits) if !self.ty(yes).is_error() && !self.ty(no).is_error() => {
                self.restated(if bits != 0 { yes } else { no }, ty, span)
            }
            _ => self.node(ExprKind::Conditional { condition, yes, no, is_place }, ty, span),
        }
    }

    /// Whether the place is not plain memory, or is no use to assign to.
    fn has_own_access(&self, place: ExprId) -> bool {
        match self.program.exprs[place].kind {
            ExprKind::BitField { .. }
            | ExprKind::Text(_)
            | ExprKind::Function(_)
            | ExprKind::Temporary(_) => true,
            _ => self.program.is_character(place),
        }
    }

    fn balance_branches(&mut self, yes: ExprId, no: ExprId, span: Span) -> (ExprId, ExprId) {
        let is_container = |ty: &Type| {
            matches!(self.types().kind(*ty), Kind::String { .. } | Kind::Slice(_) | Kind::Complex)
        };
        if let Some(ty) = [self.ty(yes), self.ty(no)]
            .into_iter()
            .filter(is_container)
            .max_by_key(|&ty| self.types().element(ty).map(Type::is_const))
        {
            return (self.convert(yes, ty.bare()), self.convert(no, ty.bare()));
        }
        let [yes, no] = [yes, no].map(|branch| {
            let value = self.value(branch);
            if self.bit_width_of(value).is_some()
                && !matches!(self.kind_of(value), Kind::Enum(_) | Kind::Bool)
            {
                self.promote(value)
            } else {
                value
            }
        });
        let (a, b) = (self.ty(yes), self.ty(no));
        let common = match () {
            _ if self.types().same(a, b) || a.is_error() || b.is_error() => return (yes, no),
            _ if self.types().is_real(a) && self.types().is_real(b) => {
                return self.usual_conversions(yes, no);
            }
            _ => self.common_pointer(yes, no),
        };
        match common {
            Some(ty) => (self.coerce(yes, ty), self.coerce(no, ty)),
            None => {
                let broken = self.fail(
                    Code::TypeMismatch,
                    span,
                    format!("the two sides of `?:` have the types {} and {}", self.show(a), self.show(b)),
                );
                (broken, broken)
            }
        }
    }
}

pub fn is_number_literal(written: &ast::Expr) -> bool {
    match written.kind {
        Written::Parenthesized(inner) => is_number_literal(inner),
        kind => matches!(kind, Written::Integer(_) | Written::Float { .. } | Written::Character { .. }),
    }
}

fn literal_type(literal: ast::IntegerLiteral) -> Type {
    let candidates = [
        (Type::INT, i32::MAX as u128, !literal.unsigned && !literal.long),
        (Type::UINT, u32::MAX as u128, !literal.long && (literal.unsigned || !literal.decimal)),
        (Type::LONG, i64::MAX as u128, !literal.unsigned),
        (Type::ULONG, u64::MAX as u128, true),
        (Type::VERYLONG, i128::MAX as u128, !literal.unsigned),
    ];
    candidates
        .into_iter()
        .find(|&(_, most, allowed)| allowed && literal.value.get() <= most)
        .map_or(Type::UVERYLONG, |it| it.0)
}
