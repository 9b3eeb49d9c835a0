//! What a name, a path or a member access stands for in an expression.

use super::alternatives::{build_alternative, is_bare};
use super::expressions::check_expr;
use super::members::select_member;
use super::places::{follow_arrow, through_reference};
use crate::diagnostics::{Code, Diagnostic, Span};
use crate::frontend::merc::check::names::{Entity, ScopeId};
use crate::frontend::merc::check::{Checker, bodies, headers, items, names, templates};
use crate::frontend::merc::syntax::ast::ExprKind as Written;
use crate::frontend::merc::syntax::{ast, dotted_parts};
use crate::frontend::merc::tree::{ExprId, ExprKind, FunctionId};
use crate::frontend::merc::types::{Kind, RecordId};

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

pub fn find_meaning<'a>(cx: &mut Checker<'a>, written: &'a ast::Expr<'a>) -> Meaning<'a> {
    match written.kind {
        Written::Name(text) => name_meaning(
            cx,
            None,
            ast::Segment { name: ast::Name { text, span: written.span }, arguments: None },
            written.span,
        ),
        Written::Path(path) => match names::qualifier_scope(cx, path) {
            Ok(within) => name_meaning(cx, within, path.last, written.span),
            Err(()) => Meaning::Expr(cx.broken()),
        },
        Written::Member { object, member, arrow } => {
            let mut object = check_expr(cx, object);
            if arrow {
                object = follow_arrow(cx, object, written.span);
            }
            members_in_turn(
                cx,
                Meaning::Expr(object),
                &dotted_parts(member.name).collect::<Vec<_>>(),
                member.arguments,
                written.span,
            )
        }
        _ => Meaning::Expr(check_expr(cx, written)),
    }
}

pub fn named_value(cx: &mut Checker, name: ast::Name) -> ExprId {
    let meaning = name_meaning(cx, None, ast::Segment { name, arguments: None }, name.span);
    as_value(cx, meaning, name.span)
}

fn members_in_turn<'a>(
    cx: &mut Checker<'a>,
    first: Meaning<'a>,
    names: &[ast::Name],
    arguments: Option<&'a [ast::TemplateArgument<'a>]>,
    span: Span,
) -> Meaning<'a> {
    names.iter().enumerate().fold(first, |meaning, (index, &name)| {
        let object = as_value(cx, meaning, span);
        select_member(
            cx,
            object,
            ast::Segment { name, arguments: arguments.filter(|_| index + 1 == names.len()) },
            Span::new(span.start, name.span.end),
        )
    })
}

/// A name, whose dots may be its own or member accesses.
fn name_meaning<'a>(
    cx: &mut Checker<'a>,
    within: Option<ScopeId>,
    segment: ast::Segment<'a>,
    span: Span,
) -> Meaning<'a> {
    let whole = segment.name;
    if !whole.text.contains('.') {
        // `::move` reaches the predeclared one, where a nearer name hides it.
        let around = within.filter(|&scope| scope == ScopeId::ROOT).map(|_| ScopeId::PREDECLARED);
        let entity = names::lookup_value(cx, within, whole)
            .or_else(|| names::lookup_value(cx, Some(around?), whole))
            .unwrap_or_else(|| names::report_unknown(cx, within, whole, "name"));
        return entity_meaning(cx, entity, segment, span);
    }
    let parts: Vec<_> = dotted_parts(whole).collect();
    let prefix = |count: usize| {
        let length = parts[..count].iter().map(|part| part.text.len() + 1).sum::<usize>() - 1;
        ast::Name {
            text: whole.text[..length].into(),
            span: parts[0].span.to(parts[count - 1].span),
        }
    };
    let longest = if cx.scopes.has_dotted { parts.len().min(64) } else { 1 };
    let readings: Vec<_> = (1..=longest)
        .rev()
        .filter_map(|count| Some((count, names::lookup_value(cx, within, prefix(count))?)))
        .collect();
    let mut sound = readings.iter().filter(|&&(count, entity)| {
        readings.len() > 1 && has_members(cx, entity, prefix(count), &parts[count..])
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
            cx.refuse(Diagnostic::error(Code::AmbiguousName, whole.span, message).help(help)),
        );
    }
    let (count, entity) = first
        .or(readings.first().copied())
        .unwrap_or_else(|| (1, names::report_unknown(cx, within, parts[0], "name")));
    let name = prefix(count);
    let arguments = segment.arguments.filter(|_| count == parts.len());
    let head = entity_meaning(
        cx,
        entity,
        ast::Segment { name, arguments },
        Span::new(span.start, name.span.end),
    );
    members_in_turn(cx, head, &parts[count..], segment.arguments, span)
}

/// Whether `members` can be applied in turn to what `name` stands for.
fn has_members(cx: &mut Checker, entity: Entity, name: ast::Name, members: &[ast::Name]) -> bool {
    let before = (cx.frame.is_quiet, cx.frame.is_unevaluated, cx.frame.is_broken);
    (cx.frame.is_quiet, cx.frame.is_unevaluated, cx.frame.is_broken) = (true, true, false);
    let head = entity_meaning(cx, entity, ast::Segment { name, arguments: None }, name.span);
    members_in_turn(cx, head, members, None, name.span);
    let resolves = !cx.frame.is_broken;
    (cx.frame.is_quiet, cx.frame.is_unevaluated, cx.frame.is_broken) = before;
    resolves
}

pub(super) fn entity_meaning<'a>(
    cx: &mut Checker<'a>,
    entity: Entity,
    segment: ast::Segment<'a>,
    span: Span,
) -> Meaning<'a> {
    let name = segment.name.text;
    if segment.arguments.is_some() && !matches!(entity, Entity::Template(_) | Entity::Broken) {
        return Meaning::Expr(cx.fail(Code::Template, span, format!("`{name}` is not a template")));
    }
    Meaning::Expr(match entity {
        Entity::Broken | Entity::NotImported { .. } => cx.broken(),
        Entity::Macro(id) => return headers::macro_meaning(cx, id, segment, span),
        Entity::Variable(variable) => bodies::variable_place(cx, variable, name, span),
        Entity::Constant(ty, bits) => cx.constant(ty, bits.get(), span),
        Entity::Global(id) => {
            let storage = cx.node(ExprKind::Global(id), cx.program.globals[id].ty, span);
            through_reference(cx, storage)
        }
        Entity::Function(id) if !cx.functions[id].is_method => function_place(cx, id, span),
        Entity::Alternative(record, index) if is_bare(cx, record, index) => {
            build_alternative(cx, record, index, Vec::new(), span)
        }
        Entity::Function(_) | Entity::Builtin(_) | Entity::Alternative(..) => {
            return Meaning::Callee { entity, object: None, segment };
        }
        Entity::Template(id) if cx.templates[id].is_function() => {
            return Meaning::Callee { entity, object: None, segment };
        }
        Entity::Field(owner) => {
            let object = implicit_object(cx, owner, "field", segment.name);
            return select_member(cx, object, segment, span);
        }
        Entity::Namespace(_) => {
            cx.fail(Code::TypeMismatch, span, format!("`{name}` is a namespace, not a value"))
        }
        Entity::Type(_) | Entity::Template(_) | Entity::CallableTemplate => {
            cx.fail(Code::TypeMismatch, span, format!("`{name}` is a type, not a value"))
        }
    })
}

/// `this`, for a member of `owner` that is named on its own.
pub(super) fn implicit_object(
    cx: &mut Checker,
    owner: RecordId,
    what: &str,
    member: ast::Name,
) -> ExprId {
    match names::lookup_value(cx, None, ast::Name { text: "this".into(), span: member.span }) {
        Some(Entity::Variable(this)) if cx.kind_of(this.place) == Kind::Record(owner) => {
            bodies::variable_place(cx, this, "this".into(), member.span)
        }
        _ => {
            let error = Diagnostic::error(
                Code::UnknownMember,
                member.span,
                format!("the {what} `{}` needs an object", member.text),
            );
            cx.refuse(
                error.help(format!(
                    "write `object.{}`; a `static` method has no `this`",
                    member.text
                )),
            )
        }
    }
}

pub(super) fn function_place(cx: &mut Checker, id: FunctionId, span: Span) -> ExprId {
    let users_call = if cx.is_standard_at(span) { cx.frame.users_call } else { Some(span) };
    cx.functions.note_users_call(id, users_call);
    let name = ast::Name { text: cx.program.functions[id].linked.name.name, span };
    items::check_deprecated(cx, items::Marked::Function(id), name);
    if cx.functions[id].infers_result {
        cx.deeper(span, |cx| bodies::check_body(cx, id));
        let function = &cx.program.functions[id];
        if cx.functions[id].progress == items::Progress::Checking {
            let message = format!(
                "`{}` uses itself, so its result type cannot be inferred",
                function.linked.name.name
            );
            return cx.fail(Code::TypeMismatch, span, message);
        } else if function.body.is_none() {
            return cx.broken();
        }
    } else if !cx.frame.is_unevaluated {
        cx.functions.require(id);
    }
    cx.node(ExprKind::Function(id), cx.program.functions[id].ty, span)
}

pub fn as_value<'a>(cx: &mut Checker<'a>, meaning: Meaning<'a>, span: Span) -> ExprId {
    match meaning {
        Meaning::Expr(expr) => expr,
        Meaning::Callee { entity: Entity::Template(id), segment, .. }
            if !cx.templates[id].takes_object() =>
        {
            let instance = templates::function_instance(
                cx,
                id,
                segment.arguments.unwrap_or_default(),
                &[],
                span,
            );
            instance.map_or(ExprId::BROKEN, |instance| function_place(cx, instance, span))
        }
        Meaning::Callee { entity: Entity::Alternative(record, index), .. } => {
            build_alternative(cx, record, index, Vec::new(), span)
        }
        Meaning::Callee { entity: Entity::Macro(id), .. }
            if let Some(function) = headers::function_behind(cx, id) =>
        {
            function_place(cx, function, span)
        }
        Meaning::Callee { segment, .. } => cx.fail(
            Code::InvalidOperand,
            span,
            format!("`{0}` can only be called: `{0}(…)`", segment.name.text),
        ),
    }
}
