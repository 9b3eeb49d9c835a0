//! The table of declared names. One table serves blocks, structs, templates and namespaces.

use super::*;
use crate::ir::index_type;
use smallvec::SmallVec;

index_type!(ScopeId);

impl ScopeId {
    pub const PREDECLARED: ScopeId = ScopeId(0);
    pub const ROOT: ScopeId = ScopeId(1);
}

/// What a name stands for.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum Entity {
    /// Its declaration had an error.
    Broken,
    Variable(Variable),
    Global(GlobalId),
    Function(FunctionId),
    Constant(Type, Bits),
    Type(Type),
    Namespace(ScopeId),
    Template(templates::TemplateId),
    /// A field of the struct whose scope holds it.
    Field(RecordId),
    Builtin(builtins::Builtin),
    CallableTemplate,
}

/// A name for a place within one call of a function.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub struct Variable {
    pub frame: u32,
    pub local: LocalId,
    pub place: ExprId,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum ScopeKind {
    /// Shared between files, so each entry says who can see it.
    Namespace,
    /// The members of a struct, or the values of an enum.
    Members,
    Block,
}

/// C keeps the names after `struct`, `union` and `enum` apart from all others.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Space {
    Ordinary,
    Tag,
}

#[derive(Clone, Copy)]
pub struct Entry {
    pub entity: Entity,
    pub file: FileId,
    pub span: Span,
    pub is_exported: bool,
    /// Visible here only as C would have it, and gives way to any other declaration.
    pub is_leaked: bool,
}

pub struct Scope {
    pub kind: ScopeKind,
    pub parent: Option<ScopeId>,
    /// What it adds to the qualified names of its members.
    pub name: Option<Ustr>,
    /// Each `using namespace`: the namespace, and the file and position where it takes effect.
    pub usings: Vec<(ScopeId, FileId, u32)>,
    pub names: Vec<Ustr>,
}

pub struct Scopes {
    scopes: Vec<Scope>,
    entries: FxHashMap<(ScopeId, Ustr, Space), SmallVec<[Entry; 1]>>,
    /// Whether any declared name has a dot.
    pub has_dotted: bool,
}

impl std::ops::Index<ScopeId> for Scopes {
    type Output = Scope;

    fn index(&self, id: ScopeId) -> &Scope {
        &self.scopes[id]
    }
}

impl Scopes {
    pub fn new() -> Scopes {
        let mut scopes =
            Scopes { scopes: Vec::new(), entries: Default::default(), has_dotted: false };
        let predeclared = scopes.add(ScopeKind::Block, None, None);
        scopes.add(ScopeKind::Namespace, Some(predeclared), None);
        scopes
    }

    pub fn add(&mut self, kind: ScopeKind, parent: Option<ScopeId>, name: Option<Ustr>) -> ScopeId {
        self.scopes.push(Scope { kind, parent, name, usings: Vec::new(), names: Vec::new() });
        ScopeId::new(self.scopes.len() - 1)
    }

    pub fn add_using(&mut self, scope: ScopeId, using: (ScopeId, FileId, u32)) {
        self.scopes[scope].usings.push(using);
    }

    pub fn entries(&self, scope: ScopeId, name: Ustr, space: Space) -> &[Entry] {
        match self.scopes[scope].names.is_empty() {
            true => &[],
            false => self.entries.get(&(scope, name, space)).map_or(&[], |entries| entries),
        }
    }

    /// Adds `entry`, in place of any that its file has there.
    pub fn insert(&mut self, scope: ScopeId, name: Ustr, space: Space, entry: Entry) {
        self.has_dotted |= name.contains('.');
        self.scopes[scope].names.push(name);
        let entries = self.entries.entry((scope, name, space)).or_default();
        entries.retain(|old| old.file != entry.file);
        entries.push(entry);
    }

    /// `scope` and those around it, innermost first.
    pub fn chain(&self, scope: ScopeId) -> impl Iterator<Item = ScopeId> {
        std::iter::successors(Some(scope), |&scope| self.scopes[scope].parent)
    }

    pub fn path(&self, scope: ScopeId) -> Vec<Ustr> {
        let mut path: Vec<_> =
            self.chain(scope).filter_map(|scope| self.scopes[scope].name).collect();
        path.reverse();
        path
    }
}

/// As `outer::inner`.
pub fn spell_path(path: &[Ustr]) -> String {
    path.iter().map(Ustr::as_str).collect::<Vec<_>>().join("::")
}

impl Checker<'_> {
    pub(super) fn open_block(&mut self) -> ScopeId {
        let inner = self.scopes.add(ScopeKind::Block, Some(self.site.scope), None);
        std::mem::replace(&mut self.site.scope, inner)
    }

    pub(super) fn in_scope<T>(&mut self, scope: ScopeId, check: impl FnOnce(&mut Self) -> T) -> T {
        let outer = std::mem::replace(&mut self.site.scope, scope);
        let result = check(self);
        self.site.scope = outer;
        result
    }

    pub(super) fn scope_kind(&self) -> ScopeKind {
        self.scopes[self.site.scope].kind
    }

    /// The innermost scope that `accept` takes; the file's own scope at the last.
    pub(super) fn enclosing(&self, accept: impl Fn(ScopeKind) -> bool) -> ScopeId {
        self.scopes
            .chain(self.site.scope)
            .find(|&scope| accept(self.scopes[scope].kind))
            .unwrap_or(ScopeId::ROOT)
    }

    pub(super) fn qualified_name(&self, scope: ScopeId, name: Ustr) -> crate::ir::debug::Name {
        crate::ir::debug::Name { path: self.scopes.path(scope), name }
    }

    /// What this file has already declared under `name` in `scope`.
    pub(super) fn own_entry(&self, scope: ScopeId, name: Ustr, space: Space) -> Option<Entry> {
        let is_shared = self.scopes[scope].kind == ScopeKind::Namespace;
        let is_own =
            |entry: &&Entry| !entry.is_leaked && (!is_shared || entry.file == self.site.file);
        self.scopes.entries(scope, name, space).iter().find(is_own).copied()
    }

    /// What a declaration of `name` in `scope` would repeat: this file's own, or else an imported one.
    pub(super) fn earlier_entry(&self, scope: ScopeId, name: Ustr, space: Space) -> Option<Entry> {
        let imported = |entry: &&Entry| {
            entry.is_exported
                && !entry.is_leaked
                && self.modules.imports(self.site.file, entry.file)
        };
        self.own_entry(scope, name, space)
            .or_else(|| self.scopes.entries(scope, name, space).iter().find(imported).copied())
    }

    pub(super) fn entry(&self, entity: Entity, span: Span) -> Entry {
        Entry { entity, file: self.site.file, span, is_exported: true, is_leaked: false }
    }

    pub(super) fn bind(&mut self, name: ast::Name, entity: Entity) {
        self.bind_in(self.site.scope, name, Space::Ordinary, self.entry(entity, name.span));
    }

    /// Declares `name`, unless it is taken. Declaring the same entity again changes nothing.
    pub(super) fn bind_in(&mut self, scope: ScopeId, name: ast::Name, space: Space, entry: Entry) {
        self.check_spelling(name, entry.entity);
        self.note_binding(name, entry);
        match self.own_entry(scope, name.text, space) {
            None => self.scopes.insert(scope, name.text, space, entry),
            Some(old)
                if old.entity == entry.entity
                    || [old.entity, entry.entity].contains(&Entity::Broken) => {}
            Some(old) => self.redeclared(name, old.span),
        }
    }

    /// Makes a member of a struct visible around it too, as in C.
    pub(super) fn leak(&mut self, name: ast::Name, space: Space, entity: Entity) {
        let scope = self.enclosing(|kind| kind != ScopeKind::Members);
        if scope != self.site.scope
            && self.own_entry(scope, name.text, space).is_none()
            && self.site.origin.is_none()
        {
            let is_taken = self
                .scopes
                .entries(scope, name.text, space)
                .iter()
                .any(|old| old.file == self.site.file);
            if !is_taken {
                self.scopes.insert(
                    scope,
                    name.text,
                    space,
                    Entry { is_leaked: true, ..self.entry(entity, name.span) },
                );
            }
        }
    }

    pub(super) fn redeclared(&mut self, name: ast::Name, first: Span) {
        let error = Diagnostic::error(
            Code::Redeclared,
            name.span,
            format!("`{}` is already declared in this scope", name.text),
        );
        self.report(error.also(first, "first declared here"));
    }

    fn check_spelling(&mut self, name: ast::Name, entity: Entity) {
        if name.text.starts_with('_') {
            self.strictly(
                name.span,
                &format!("the name `{}`, which starts with `_`", name.text),
                "start it with a letter",
            );
        }
        let is_type = |id: templates::TemplateId| !self.templates[id].is_function();
        let forbids_dots = match entity {
            Entity::Template(id) => is_type(id),
            Entity::Type(_) | Entity::Namespace(_) => true,
            _ => {
                self.scope_kind() == ScopeKind::Members
                    && !matches!(entity, Entity::Constant(..) | Entity::Broken)
            }
        };
        if forbids_dots && name.text.contains('.') {
            let message = format!(
                "`{}` has a dot, which only a variable, constant or function may",
                name.text
            );
            self.error(Code::InvalidDeclaration, name.span, message);
        }
    }
}
