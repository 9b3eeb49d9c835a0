//! Files, imports, namespaces, and the dispatch of declarations wherever they stand.

use super::scopes::Space;
use super::*;
use ast::Item;

#[derive(Default)]
pub struct Modules<'a> {
    /// The files being declared, each with the `import` that led to it.
    open: Vec<(FileId, Option<Span>)>,
    pub finished: Vec<FileId>,
    edges: FxHashSet<(FileId, FileId)>,
    /// Files with an import that failed.
    pub incomplete: FxHashSet<FileId>,
    pub lost_items: bool,
    pub errors: usize,
    /// Function definitions further down the open files, for a constant that calls one from above.
    upcoming: FxHashMap<(FileId, Ustr), Vec<(ScopeId, &'a Item<'a>)>>,
    /// Each namespace, by its parent and name.
    namespaces: FxHashMap<(ScopeId, Ustr), ScopeId>,
}

impl Modules<'_> {
    pub fn imports(&self, importer: FileId, imported: FileId) -> bool {
        self.edges.contains(&(importer, imported))
    }
}

/// The name of the plain function, or function template, that `item` defines.
fn defined_function(item: &Item) -> Option<Ustr> {
    match item {
        Item::Function(function) => function
            .declarator
            .name
            .filter(|path| !path.is_qualified())
            .map(|path| path.last.name.text),
        Item::Template(template) => defined_function(&template.item),
        _ => None,
    }
}

impl<'a> Checker<'a> {
    pub(super) fn declare_file(&mut self, id: FileId) {
        self.declare_imported(id, None);
    }

    fn declare_imported(&mut self, id: FileId, import: Option<Span>) {
        if self.modules.finished.contains(&id) {
            return;
        }
        let file = &self.files.files[&id];
        self.diagnostics.extend(file.diagnostics.iter().cloned());
        self.modules.lost_items |= file.items.is_none();
        self.modules.open.push((id, import));
        self.elsewhere(Site { scope: ScopeId::ROOT, file: file.id, origin: None }, |this| {
            let items = file.items.unwrap_or_default();
            this.links.note_file(id, file.standard, items);
            // Imports take effect for the whole file, wherever they stand.
            for item in items {
                if let Item::Import(path) = item {
                    this.import(path);
                }
            }
            if file.standard {
                this.declare_module_builtins();
            }
            this.note_upcoming(items);
            this.items(items);
        });
        self.modules.open.pop();
        self.modules.finished.push(id);
    }

    fn import(&mut self, path: &'a ast::Path<'a>) {
        let module: Vec<_> =
            path.qualifiers.iter().chain([&path.last]).map(|segment| segment.name.text).collect();
        let importer = self.site.file;
        let name = self.quote(path.span);
        let error = match self.files.files[&importer].imports.get(&module) {
            _ if self.site.scope != ScopeId::ROOT => Diagnostic::error(
                Code::Import,
                path.span,
                "an `import` belongs outside any namespace or struct",
            ),
            Some(&Ok(file)) if let Some(why) = self.unmet_requirement(file) => {
                Diagnostic::error(Code::Unavailable, path.span, why)
                    .help("build for a target that has it, or guard the import with `if constexpr`")
            }
            Some(&Ok(file)) => match self.modules.open.iter().position(|open| open.0 == file) {
                None => {
                    self.modules.edges.insert((importer, file));
                    self.note_import(path.last.name, file);
                    self.deeper(path.span, |this| this.declare_imported(file, Some(path.span)));
                    return;
                }
                Some(start) => {
                    let cycle = &self.modules.open[start..];
                    let files = cycle.iter().map(|open| open.0).chain([file]);
                    let chain: Vec<_> = files
                        .map(|file| self.sources.file(file).path.display().to_string())
                        .collect();
                    let error = Diagnostic::error(
                        Code::Import,
                        path.span,
                        format!("import cycle: {}", chain.join(" -> ")),
                    );
                    let imports = cycle[1..].iter().filter_map(|open| open.1);
                    imports
                        .fold(error, |error, span| error.also(span, "imported here"))
                        .help("move what they share into a module of its own")
                }
            },
            Some(Err(why)) => {
                Diagnostic::error(Code::Import, path.span, format!("cannot import `{name}`"))
                    .note(why.clone())
            }
            None => Diagnostic::error(
                Code::Import,
                path.span,
                format!("`{name}` is not a module's name"),
            ),
        };
        self.report(error);
        self.modules.incomplete.insert(importer);
    }

    /// A standard module opens with a `static_assert` for each thing that it needs of the target.
    /// Gives the message of the first that fails, which belongs at the user's `import`.
    fn unmet_requirement(&mut self, id: FileId) -> Option<String> {
        let file = &self.files.files[&id];
        let items = file.items.filter(|_| file.standard && !self.modules.finished.contains(&id))?;
        self.elsewhere(Site { scope: ScopeId::ROOT, file: id, origin: None }, |this| {
            let mut requirements = items.iter().map_while(|item| match *item {
                Item::StaticAssert(condition, Some(message)) => Some((condition, message)),
                _ => None,
            });
            let (_, message) =
                requirements.find(|it| this.constant_condition(it.0) == Some(false))?;
            this.literal_text(message, "the message of `static_assert`")
        })
    }

    fn note_upcoming(&mut self, items: &'a [Item<'a>]) {
        for item in items {
            if let Item::Namespace(names, inner) = item {
                let scope = self.open_namespace(names);
                self.in_scope(scope, |this| this.note_upcoming(inner));
            } else if let Some(name) = defined_function(item) {
                self.modules
                    .upcoming
                    .entry((self.site.file, name))
                    .or_default()
                    .push((self.site.scope, item));
            }
        }
    }

    /// Declares the functions called `name` that are defined further down this file, if there are any.
    pub(super) fn declare_upcoming(&mut self, name: Ustr) -> bool {
        let Some(upcoming) = self.modules.upcoming.remove(&(self.site.file, name)) else {
            return false;
        };
        for (scope, item) in upcoming {
            self.elsewhere(Site { scope, file: self.site.file, origin: None }, |this| {
                this.item(item, &mut Vec::new())
            });
        }
        true
    }

    /// Whether `item` is yet to be declared; it no longer counts as upcoming.
    fn arrive_at(&mut self, item: &'a Item<'a>) -> bool {
        let Some(name) = defined_function(item) else { return true };
        let Some(list) = self.modules.upcoming.get_mut(&(self.site.file, name)) else {
            return false;
        };
        let place = list.iter().position(|it| std::ptr::eq(it.1, item));
        place.map(|place| list.remove(place));
        if list.is_empty() {
            self.modules.upcoming.remove(&(self.site.file, name));
        }
        place.is_some()
    }

    fn items(&mut self, items: &'a [Item<'a>]) {
        for item in items {
            if self.arrive_at(item) && !self.modules.lost_items {
                self.frame.unknown_names.clear();
                self.item(item, &mut Vec::new());
            }
        }
    }

    fn open_namespace(&mut self, names: &[ast::Name]) -> ScopeId {
        names.iter().fold(self.site.scope, |outer, &name| {
            let fresh = || self.scopes.add(ScopeKind::Namespace, Some(outer), Some(name.text));
            let scope = *self.modules.namespaces.entry((outer, name.text)).or_insert_with(fresh);
            self.bind_in(
                outer,
                name,
                Space::Ordinary,
                self.entry(Entity::Namespace(scope), name.span),
            );
            scope
        })
    }

    /// Declares `item` in a namespace or a block. What it does at run time goes to `out`.
    pub(super) fn item(&mut self, item: &'a Item<'a>, out: &mut Vec<StmtId>) {
        match *item {
            Item::Empty => {}
            Item::Declaration(declaration) => self.declaration(declaration, out),
            Item::Function(function) => self.function_definition(function, None),
            Item::Template(template) => self.declare_template(template, None),
            Item::Import(path) => self.import(path),
            Item::Namespace(names, items) => {
                let scope = self.open_namespace(names);
                self.in_scope(scope, |this| this.items(items));
            }
            Item::UsingNamespace(path) => {
                let Ok(within) = self.qualifier_scope(path) else { return };
                match self
                    .lookup_type(within, path.last.name)
                    .unwrap_or_else(|| self.unknown(within, path.last.name, "namespace"))
                {
                    Entity::Namespace(used) => self
                        .scopes
                        .add_using(self.site.scope, (used, self.site.file, path.span.start)),
                    Entity::Broken => {}
                    _ => self.error(
                        Code::UnknownName,
                        path.span,
                        format!("`{}` is not a namespace", path.last.name.text),
                    ),
                }
            }
            Item::UsingName(path) => {
                let Ok(within) = self.qualifier_scope(path) else {
                    return self.bind(path.last.name, Entity::Broken);
                };
                let name = path.last.name;
                let (tag, value) = (self.lookup_tag(within, name), self.lookup_value(within, name));
                let value = if tag.is_some() {
                    value
                } else {
                    value.or_else(|| Some(self.unknown(within, name, "name")))
                };
                for (space, entity) in [(Space::Tag, tag), (Space::Ordinary, value)] {
                    entity.inspect(|&entity| {
                        self.bind_in(self.site.scope, name, space, self.entry(entity, name.span))
                    });
                }
            }
            Item::Alias(name, ty) => {
                let ty = self.type_name(ty);
                self.declare_alias(*name, ty);
            }
            Item::StaticAssert(condition, message) => self.static_assert(condition, message),
            Item::If(condition, then, otherwise) => match self.constant_condition(condition) {
                Some(holds) => {
                    let items = if holds { then } else { otherwise };
                    self.note_upcoming(items);
                    self.deeper(condition.span, |this| this.items(items));
                }
                None => drop(self.modules.incomplete.insert(self.site.file)),
            },
        }
    }

    pub(super) fn declare_alias(&mut self, name: ast::Name, ty: Type) {
        let earlier = [Space::Ordinary, Space::Tag]
            .map(|space| self.own_entry(self.site.scope, name.text, space));
        if matches!(earlier[0], Some(entry) if matches!(entry.entity, Entity::Type(old) if self.types().same(old, ty)))
        {
            return;
        }
        // `typedef struct { ... } Name;` is how C names a type.
        let full_name = Some(self.qualified_name(self.site.scope, name.text));
        let types = &mut self.program.types;
        match types.kind(ty) {
            Kind::Record(id) if types.records[id].name.is_none() => {
                types.records[id].name = full_name
            }
            Kind::Enum(id) if types.enums[id].name.is_none() => types.enums[id].name = full_name,
            _ => {}
        }
        self.bind(name, Entity::Type(ty));
    }

    fn static_assert(&mut self, condition: &'a ast::Expr<'a>, message: Option<&'a ast::Expr<'a>>) {
        let words = match message
            .map(|message| self.literal_text(message, "the message of `static_assert`"))
        {
            Some(None) => return,
            words => words.flatten().unwrap_or_else(|| self.quote(condition.span)),
        };
        if self.constant_condition(condition) == Some(false) {
            self.error(
                Code::StaticAssertion,
                condition.span,
                format!("static assertion failed: {words}"),
            );
        }
    }

    /// A declaration outside any struct.
    fn declaration(&mut self, declaration: &'a ast::Declaration<'a>, out: &mut Vec<StmtId>) {
        let specifiers = &declaration.specifiers;
        let base = self.declaration_base(declaration);
        for init in declaration.declarators {
            let Some(path) = init.declarator.name else {
                self.error(
                    Code::InvalidDeclaration,
                    specifiers.span,
                    "this declaration lacks a name",
                );
                continue;
            };
            if let Some(width) = init.width {
                self.error(
                    Code::InvalidDeclaration,
                    width.span,
                    "only a field of a struct or union can be a bit-field",
                );
            }
            if !self.declare_non_object(specifiers, base, init, None) {
                self.variable(specifiers, base, init, path, out);
            }
        }
    }

    /// Declares `init` if it is a `typedef` or a prototype, and says whether it was.
    pub(super) fn declare_non_object(
        &mut self,
        specifiers: &'a ast::Specifiers<'a>,
        base: Option<Type>,
        init: &'a ast::InitDeclarator<'a>,
        owner: Option<RecordId>,
    ) -> bool {
        let (declarator, is_typedef) =
            (&init.declarator, specifiers.storage == ast::Storage::Typedef);
        let names_function = declarator.derivations.is_empty()
            && base.is_some_and(|ty| matches!(self.types().kind(ty), Kind::Function(_)));
        let Some(path) = declarator
            .name
            .filter(|_| is_typedef || names_function || declarator.function().is_some())
        else {
            return false;
        };
        if let Some(value) = init.initializer {
            self.error(
                Code::InvalidInitializer,
                value.span,
                "only a variable can have an initialiser",
            );
        }
        if is_typedef {
            self.attributes(specifiers.attributes, attributes::Subject::Other);
            let ty = self.explicit_type(base, specifiers, declarator);
            self.declare_alias(path.last.name, ty);
        } else {
            self.declare_function(
                functions::Written { specifiers, base, declarator, body: None },
                owner,
            );
        }
        true
    }
}
