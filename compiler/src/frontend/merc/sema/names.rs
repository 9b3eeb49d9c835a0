//! Finding what a name or a path means where it is used.

use super::scopes::{Entry, Space};
use super::*;
use crate::diagnostics::nearest;
use crate::frontend::merc::syntax::PREDECLARED_TYPES;
use crate::target::Arch;
use smallvec::SmallVec;

/// The standard module that declares `name`, so that an unknown name can say what to import.
fn module_of(name: &str) -> Option<&str> {
    match name {
        "format" | "getchar" | "read_line" => Some("stdio"),
        "atomic" | "boot" | "cpu" | "devicetree" | "dma" | "heap" | "io" | "irq" | "mem"
        | "mmio" | "pci" | "sync" | "time" => Some(name),
        _ => None,
    }
}

/// What C programmers reach for, and what MerC has instead.
const FROM_C: [(&[&str], &str); 12] = [
    (&["NULL", "nullptr"], "write `null`"),
    (&["size_t", "uintptr_t", "uint64_t", "u64"], "write `ulong`, or declare it with `typedef`"),
    (
        &["ssize_t", "intptr_t", "ptrdiff_t", "int64_t"],
        "write `long`, or declare it with `typedef`",
    ),
    (&["uint32_t", "u32"], "write `uint`, or declare it with `typedef`"),
    (&["uint16_t", "u16"], "write `ushort`, or declare it with `typedef`"),
    (&["uint8_t", "u8"], "write `ubyte`, or declare it with `typedef`"),
    (&["int32_t"], "write `int`, or declare it with `typedef`"),
    (&["int16_t"], "write `short`, or declare it with `typedef`"),
    (&["int8_t"], "write `byte`, or declare it with `typedef`"),
    (
        &["malloc", "calloc", "free", "delete"],
        "`import heap;` gives `heap::alloc<T>(count)` and `heap::free(block)`",
    ),
    (
        &["memcpy", "memmove", "memset", "memcmp"],
        "`import mem;` gives `mem::copy`, `mem::move`, `mem::fill` and `mem::equal`",
    ),
    (&["puts", "putchar"], "use `printf`"),
];

type Found = SmallVec<[Entry; 2]>;

impl<'a> Checker<'a> {
    pub(super) fn predeclare(&mut self) {
        let target = self.options.target;
        let word = if target.arch == Arch::X86_64 { 2 } else { 4 };
        let types = PREDECLARED_TYPES.map(|name| {
            let ty = match name {
                "byte" => Type::BYTE,
                "ubyte" => Type::UBYTE,
                "ushort" => Type::USHORT,
                "uint" => Type::UINT,
                "ulong" => Type::ULONG,
                "verylong" => Type::VERYLONG,
                "uverylong" => Type::UVERYLONG,
                "wchar" => Type::WCHAR,
                "word" => Type::integer(word, false),
                "dword" => Type::integer(2 * word, false),
                "real" => Type::FLOAT,
                "dreal" => Type::DOUBLE,
                "complex" => Type::COMPLEX,
                "string" => Type::STRING,
                "wstring" => Type::WSTRING,
                _ => Type::BOOL,
            };
            (name, Entity::Type(ty))
        });
        let facts =
            self.scopes.add(ScopeKind::Members, Some(ScopeId::PREDECLARED), Some("target".into()));
        let others = [
            (crate::frontend::merc::syntax::PREDECLARED_TEMPLATE, Entity::CallableTemplate),
            ("target", Entity::Namespace(facts)),
        ];
        let builtins =
            builtins::PREDECLARED.map(|(name, builtin)| (name, Entity::Builtin(builtin)));
        let everywhere =
            types.into_iter().chain(others).chain(builtins).map(|it| (ScopeId::PREDECLARED, it));
        let truths = Arch::ALL
            .map(|arch| (arch.name(), arch == target.arch))
            .into_iter()
            .chain([("freestanding", target.freestanding)]);
        let truths = truths.map(|(name, holds)| {
            (facts, (name, Entity::Constant(Type::BOOL, Bits::new(holds as u128))))
        });
        for (scope, (name, entity)) in everywhere.chain(truths) {
            self.scopes.insert(
                scope,
                name.into(),
                Space::Ordinary,
                self.entry(entity, Span::default()),
            );
        }
    }

    /// Whether a use may come above the declaration.
    fn is_hoisted(&self, entity: Entity) -> bool {
        match entity {
            Entity::Template(id) => self.templates[id].is_function(),
            _ => matches!(entity, Entity::Function(_) | Entity::Namespace(_)),
        }
    }

    /// Adds what `file` can see of `name` among the members of `scope`.
    fn members(
        &self,
        scope: ScopeId,
        name: ast::Name,
        space: Space,
        file: FileId,
        found: &mut Found,
    ) {
        let entries = self.scopes.entries(scope, name.text, space);
        if self.scopes[scope].kind != ScopeKind::Namespace {
            return found.extend(entries.first().copied());
        }
        let is_above =
            |entry: &Entry| entry.span.start <= name.span.start || self.is_hoisted(entry.entity);
        match entries.iter().find(|entry| entry.file == file && is_above(entry)) {
            Some(own) => found.push(*own),
            None => found.extend(
                entries
                    .iter()
                    .filter(|it| it.is_exported && self.modules.imports(file, it.file))
                    .copied(),
            ),
        }
    }

    /// As `members`, and failing that through the scope's `using namespace` directives.
    fn members_or_used(
        &self,
        scope: ScopeId,
        name: ast::Name,
        space: Space,
        file: FileId,
    ) -> Found {
        let mut found = Found::new();
        self.members(scope, name, space, file, &mut found);
        if found.is_empty() && !self.scopes[scope].usings.is_empty() {
            let mut reached = vec![scope];
            let mut next = 0;
            while let Some(&from) = reached.get(next) {
                for &(used, using_file, position) in &self.scopes[from].usings {
                    if using_file == file && position <= name.span.start && !reached.contains(&used)
                    {
                        reached.push(used);
                        self.members(used, name, space, file, &mut found);
                    }
                }
                next += 1;
            }
        }
        found
    }

    /// Searches `within` alone, or else outwards from here, for a meaning that `accept` takes.
    pub(super) fn search(
        &self,
        within: Option<ScopeId>,
        name: ast::Name,
        spaces: &[Space],
        file: FileId,
        accept: fn(Entity) -> bool,
    ) -> Found {
        let scopes = self
            .scopes
            .chain(within.unwrap_or(self.site.scope))
            .take(if within.is_some() { 1 } else { usize::MAX });
        for scope in scopes {
            if self.scopes[scope].names.is_empty() && self.scopes[scope].usings.is_empty() {
                continue;
            }
            for &space in spaces {
                let mut found = self.members_or_used(scope, name, space, file);
                found.retain(|entry| accept(entry.entity));
                if !found.is_empty() {
                    return found;
                }
            }
        }
        Found::new()
    }

    fn lookup_where(
        &mut self,
        within: Option<ScopeId>,
        name: ast::Name,
        spaces: &[Space],
        accept: fn(Entity) -> bool,
    ) -> Option<Entity> {
        let mut found = self.search(within, name, spaces, self.site.file, accept);
        let is_settled = found.first().is_some_and(|entry| entry.span.start != 0);
        if !is_settled && spaces == [Space::Ordinary] && self.declare_upcoming(name.text) {
            found = self.search(within, name, spaces, self.site.file, accept);
        }
        // A template may call a function that only the file using it declares.
        let mut origin = self.site.origin.as_deref();
        while let Some(user) = origin.filter(|_| found.is_empty()) {
            let file = self.sources.file_id_at(user.span.start);
            found = self.search(within, name, spaces, file, |entity| {
                matches!(entity, Entity::Function(_) | Entity::Template(_))
            });
            self.ties.is_tangled |= !found.is_empty();
            origin = user.outer.as_deref();
        }
        self.note_lookup(within, name, spaces, accept, found.first());
        let first = *found.first()?;
        if let Some(other) =
            found.iter().find(|other| !self.is_one_thing(first.entity, other.entity))
        {
            let error = Diagnostic::error(
                Code::AmbiguousName,
                name.span,
                format!("`{}` could mean two things here", name.text),
            );
            self.report(error.also(first.span, "it is declared here").also(other.span, "and here"));
            return Some(Entity::Broken);
        }
        Some(first.entity)
    }

    fn is_one_thing(&self, a: Entity, b: Entity) -> bool {
        let Program { functions, globals, types, .. } = &self.program;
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

    pub(super) fn lookup_value(
        &mut self,
        within: Option<ScopeId>,
        name: ast::Name,
    ) -> Option<Entity> {
        self.lookup_where(within, name, &[Space::Ordinary], |_| true)
    }

    pub(super) fn lookup_tag(
        &mut self,
        within: Option<ScopeId>,
        name: ast::Name,
    ) -> Option<Entity> {
        self.lookup_where(within, name, &[Space::Tag], |_| true)
    }

    /// A type, a template or a namespace. The parser has already let variables hide these.
    pub(super) fn lookup_type(
        &mut self,
        within: Option<ScopeId>,
        name: ast::Name,
    ) -> Option<Entity> {
        use Entity::*;
        let accept = |entity| {
            matches!(entity, Type(_) | Template(_) | Namespace(_) | CallableTemplate | Broken)
        };
        self.lookup_where(within, name, &[Space::Ordinary, Space::Tag], accept)
    }

    /// The scope that a path's qualifiers name, if it has any. `Err` has been reported.
    pub(super) fn qualifier_scope(
        &mut self,
        path: &'a ast::Path<'a>,
    ) -> Result<Option<ScopeId>, ()> {
        let mut within = path.rooted.then_some(ScopeId::ROOT);
        for segment in path.qualifiers {
            let entity = self
                .lookup_type(within, segment.name)
                .unwrap_or_else(|| self.unknown(within, segment.name, "namespace or type"));
            within = Some(match entity {
                Entity::Namespace(scope) => scope,
                _ => {
                    let ty = self.entity_as_type(entity, segment);
                    match self.types().kind(ty) {
                        Kind::Enum(id) => self.enum_scopes[id],
                        Kind::Record(id)
                            if self.is_being_defined(id)
                                || self.require_complete(ty, segment.name.span) =>
                        {
                            self.record_sources[id].members
                        }
                        Kind::Record(_) | Kind::Error => return Err(()),
                        _ => {
                            self.error(
                                Code::UnknownMember,
                                segment.name.span,
                                format!("{} has no members", self.show(ty)),
                            );
                            return Err(());
                        }
                    }
                }
            });
        }
        Ok(within)
    }

    fn is_standard_namespace(&self, scope: ScopeId) -> bool {
        let Some(name) = self.scopes[scope].name else { return false };
        let mut openings = self.scopes.entries(ScopeId::ROOT, name, Space::Ordinary).iter();
        openings
            .any(|entry| entry.entity == Entity::Namespace(scope) && self.is_standard(entry.file))
    }

    /// Reports that `name` means nothing, with the likeliest reason.
    pub(super) fn unknown(
        &mut self,
        within: Option<ScopeId>,
        name: ast::Name,
        what: &str,
    ) -> Entity {
        self.frame.is_broken = true;
        // The declaration may be in a module that could not be read.
        if self.modules.incomplete.contains(&self.site.file)
            || self.frame.is_quiet
            || self.has_given_up()
        {
            return Entity::Broken;
        }
        let text = name.text.as_str();
        let place = within.map(|scope| self.scopes.path(scope)).filter(|path| !path.is_empty());
        let place =
            place.map_or(String::new(), |path| format!(" in `{}`", scopes::spell_path(&path)));
        let mut error = Diagnostic::error(
            Code::UnknownName,
            name.span,
            format!("unknown {what} `{text}`{place}"),
        );
        let scopes: Vec<_> = within
            .map_or_else(|| self.scopes.chain(self.site.scope).collect(), |scope| vec![scope]);
        let (table, scopes) = (&self.scopes, &scopes);
        let entries =
            |space| scopes.iter().flat_map(move |&scope| table.entries(scope, name.text, space));
        let hidden = entries(Space::Ordinary).chain(entries(Space::Tag)).next();
        let names = scopes.iter().flat_map(|&scope| &self.scopes[scope].names).map(Ustr::as_str);
        if let Some((condition, _)) =
            text.split_once('?').filter(|(_, rest)| !rest.is_empty() || hidden.is_none())
        {
            error = error.help(format!(
                "`?` can be part of a name; for a conditional, put a space before it: `{condition} ? …`"
            ));
        } else if let Some(entry) = hidden.filter(|entry| entry.span.start != 0) {
            let module = self
                .sources
                .file(entry.file)
                .path
                .file_stem()
                .unwrap_or_default()
                .to_string_lossy();
            error = match entry.file == self.site.file {
                true if entry.span.start > name.span.start => {
                    error.also(entry.span, "declared later; move this above the use")
                }
                true => error.also(entry.span, "this is something else"),
                false if !entry.is_exported => {
                    error.also(entry.span, "this is `static`, so only its own file can use it")
                }
                false => {
                    error.also(entry.span, "declared here").help(format!("add `import {module};`"))
                }
            };
        } else if let Some(module) = module_of(text).filter(|_| within.is_none()) {
            error = error.help(format!("add `import {module};`"));
        } else if let Some((_, help)) = FROM_C.iter().find(|it| it.0.contains(&text)) {
            error = error.help(*help);
        } else if let Some(near) = nearest(text, names) {
            error = error.help(format!("did you mean `{near}`?"));
        } else if within.is_some_and(|scope| self.is_standard_namespace(scope)) {
            error = error.note(
                "some of a standard module is only there with `--freestanding`, or on one architecture",
            );
        }
        if within.is_some() || self.frame.unknown_names.insert(name.text) {
            self.report(error);
        }
        Entity::Broken
    }
}
