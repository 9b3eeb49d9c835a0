//! Finding what a name or a path means where it is used.

use super::scopes::{Entity, Entry, ScopeId, ScopeKind, Space};
use super::unknown::report_unknown;
use crate::diagnostics::{Code, Diagnostic, FileId};
use crate::frontend::merc::check::{Checker, ide, items};
use crate::frontend::merc::syntax::ast;
use crate::frontend::merc::tree::Program;
use crate::frontend::merc::types::Kind;
use smallvec::SmallVec;

type Found = SmallVec<[Entry; 2]>;

/// Whether a use may come above the declaration.
fn is_hoisted(cx: &Checker, entity: Entity) -> bool {
    match entity {
        Entity::Template(id) => cx.templates[id].is_function(),
        _ => matches!(entity, Entity::Function(_) | Entity::Namespace(_)),
    }
}

/// Adds what `file` can see of `name` among the members of `scope`.
fn add_members(
    cx: &Checker,
    scope: ScopeId,
    name: ast::Name,
    space: Space,
    file: FileId,
    found: &mut Found,
) {
    let entries = cx.scopes.entries(scope, name.text, space);
    if cx.scopes[scope].kind != ScopeKind::Namespace {
        return found.extend(entries.first().copied());
    }
    let is_above =
        |entry: &Entry| entry.span.start <= name.span.start || is_hoisted(cx, entry.entity);
    match entries.iter().find(|entry| entry.file == file && is_above(entry)) {
        Some(own) => found.push(*own),
        None => found.extend(
            entries
                .iter()
                .filter(|it| it.is_exported && cx.modules.imports(file, it.file))
                .copied(),
        ),
    }
}

/// As `members`, and failing that through the scope's `using namespace` directives.
fn members_or_used(
    cx: &Checker,
    scope: ScopeId,
    name: ast::Name,
    space: Space,
    file: FileId,
) -> Found {
    let mut found = Found::new();
    add_members(cx, scope, name, space, file, &mut found);
    if found.is_empty() && !cx.scopes[scope].usings.is_empty() {
        let mut reached = vec![scope];
        let mut next = 0;
        while let Some(&from) = reached.get(next) {
            for &(used, using_file, position) in &cx.scopes[from].usings {
                if using_file == file && position <= name.span.start && !reached.contains(&used) {
                    reached.push(used);
                    add_members(cx, used, name, space, file, &mut found);
                }
            }
            next += 1;
        }
    }
    found
}

/// Searches `within` alone, or else outwards from here, for a meaning that `accept` takes.
pub fn search_scopes(
    cx: &Checker,
    within: Option<ScopeId>,
    name: ast::Name,
    spaces: &[Space],
    file: FileId,
    accept: fn(Entity) -> bool,
) -> Found {
    let scopes = cx.scopes.chain(within.unwrap_or(cx.site.scope)).take(if within.is_some() {
        1
    } else {
        usize::MAX
    });
    for scope in scopes {
        if cx.scopes[scope].names.is_empty() && cx.scopes[scope].usings.is_empty() {
            continue;
        }
        for &space in spaces {
            let mut found = members_or_used(cx, scope, name, space, file);
            found.retain(|entry| accept(entry.entity));
            if !found.is_empty() {
                return found;
            }
        }
    }
    Found::new()
}

fn lookup_where(
    cx: &mut Checker,
    within: Option<ScopeId>,
    name: ast::Name,
    spaces: &[Space],
    accept: fn(Entity) -> bool,
) -> Option<Entity> {
    let mut found = search_scopes(cx, within, name, spaces, cx.site.file, accept);
    let is_settled = found.first().is_some_and(|entry| entry.span.start != 0);
    if !is_settled && spaces == [Space::Ordinary] && items::declare_upcoming(cx, name.text) {
        found = search_scopes(cx, within, name, spaces, cx.site.file, accept);
    }
    // A template may call a function that only the file using it declares.
    let mut origin = cx.site.origin.as_deref();
    while let Some(user) = origin.filter(|_| found.is_empty()) {
        let file = cx.sources.file_id_at(user.span.start);
        found = search_scopes(cx, within, name, spaces, file, |entity| {
            matches!(entity, Entity::Function(_) | Entity::Template(_))
        });
        cx.dependencies.is_all_uncacheable |= !found.is_empty();
        origin = user.outer.as_deref();
    }
    ide::note_lookup(cx, within, name, spaces, accept, found.first());
    let first = *found.first()?;
    if let Some(other) = found.iter().find(|other| !is_one_thing(cx, first.entity, other.entity)) {
        let error = Diagnostic::error(
            Code::AmbiguousName,
            name.span,
            format!("`{}` could mean two things here", name.text),
        );
        cx.report(error.also(first.span, "it is declared here").also(other.span, "and here"));
        return Some(Entity::Broken);
    }
    Some(first.entity)
}

fn is_one_thing(cx: &Checker, a: Entity, b: Entity) -> bool {
    let Program { functions, globals, types, .. } = &cx.program;
    match (a, b) {
        (Entity::Function(a), Entity::Function(b)) => {
            functions[a].linked.definition.symbol == functions[b].linked.definition.symbol
        }
        (Entity::Global(a), Entity::Global(b)) => {
            globals[a].linked.definition.symbol == globals[b].linked.definition.symbol
        }
        (Entity::Type(a), Entity::Type(b)) => types.same(a, b),
        _ => a == b,
    }
}

pub fn lookup_value(cx: &mut Checker, within: Option<ScopeId>, name: ast::Name) -> Option<Entity> {
    lookup_where(cx, within, name, &[Space::Ordinary], |_| true)
}

pub fn lookup_tag(cx: &mut Checker, within: Option<ScopeId>, name: ast::Name) -> Option<Entity> {
    lookup_where(cx, within, name, &[Space::Tag], |_| true)
}

/// A type, a template or a namespace. The parser has already let variables hide these.
pub fn lookup_type(cx: &mut Checker, within: Option<ScopeId>, name: ast::Name) -> Option<Entity> {
    use Entity::*;
    let accept =
        |entity| matches!(entity, Type(_) | Template(_) | Namespace(_) | CallableTemplate | Broken);
    lookup_where(cx, within, name, &[Space::Ordinary, Space::Tag], accept)
}

/// The scope that a path's qualifiers name, if it has any. `Err` has been reported.
pub fn qualifier_scope<'a>(
    cx: &mut Checker<'a>,
    path: &'a ast::Path<'a>,
) -> Result<Option<ScopeId>, ()> {
    let mut within = path.rooted.then_some(ScopeId::ROOT);
    for segment in path.qualifiers {
        let entity = lookup_type(cx, within, segment.name)
            .unwrap_or_else(|| report_unknown(cx, within, segment.name, "namespace or type"));
        within = Some(match entity {
            Entity::Namespace(scope) => scope,
            _ => {
                let ty = items::entity_as_type(cx, entity, segment);
                match cx.types().kind(ty) {
                    Kind::Enum(id) => cx.records.enum_scope(id),
                    Kind::Record(id)
                        if items::is_being_defined(cx, id)
                            || items::require_complete(cx, ty, segment.name.span) =>
                    {
                        cx.records[id].members
                    }
                    Kind::Record(_) | Kind::Error => return Err(()),
                    _ => {
                        cx.error(
                            Code::UnknownMember,
                            segment.name.span,
                            format!("{} has no members", cx.show(ty)),
                        );
                        return Err(());
                    }
                }
            }
        });
    }
    Ok(within)
}
