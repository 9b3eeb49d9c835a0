//! What the checker writes down for an editor: the meaning of each name, and the names that could
//! stand at the cursor. In a build, `Checker::notes` is absent and each `note_` function returns at once.

use super::functions::Written;
use super::scopes::{Entry, Space};
use super::*;
use crate::frontend::merc::syntax::is_operator;
use crate::frontend::{CURSOR, Index};

/// What a name was found to mean.
#[derive(Clone, Copy)]
pub enum Referent {
    /// With its name where it is declared.
    Entity(Entity, Span),
    /// A member that the language gives the type.
    BuiltIn(Type),
    /// A parameter in a prototype, which is in no scope.
    Parameter(Type, Span),
    Module(FileId),
}

#[derive(Default)]
pub struct Notes<'a> {
    mentions: Vec<(ast::Name, Referent)>,
    /// The first declaration of each function, and its definition.
    pub functions: FxHashMap<FunctionId, (Written<'a>, Option<Span>)>,
    /// What to type, and the whole name, which is longer if it has dots.
    suggestions: Vec<(Ustr, Ustr, Referent)>,
    suggests_keywords: bool,
    /// After `struct`, the checker goes on to look among other names, which are not worth offering.
    wants_tag: bool,
}

pub fn index<'a>(files: &'a Files<'a>, sources: &'a SourceMap, options: &'a Options) -> Index {
    let mut checker = run(files, sources, options, Some(Notes::default()));
    checker.check_unused_code();
    let mut notes = checker.notes.take().unwrap_or_default();

    // The checker also looks up names that nobody wrote, such as `this` and `begin`.
    notes
        .mentions
        .retain(|(name, _)| name.span.start != 0 && sources.text(name.span) == name.text.as_str());
    // The last word on a name is the best informed.
    notes.mentions.reverse();
    notes.mentions.sort_by_key(|(name, _)| name.span.start);
    notes.mentions.dedup_by_key(|(name, _)| name.span.start);
    let (mut symbols, mut known) = (Vec::new(), FxHashMap::default());
    let mut mentions = Vec::with_capacity(notes.mentions.len());
    for &(name, referent) in &notes.mentions {
        let symbol = *known.entry((name.text, checker.identity(referent))).or_insert_with(|| {
            symbols.push(checker.describe(name.text, referent, &notes)?);
            Some(symbols.len() - 1)
        });
        mentions.extend(symbol.map(|symbol| (name.span, symbol)));
    }

    let mut offered = FxHashSet::default();
    let suggestions = notes.suggestions.iter().filter(|it| offered.insert(it.0));
    let suggestions = suggestions
        .filter_map(|&(name, whole, referent)| {
            Some(crate::frontend::Symbol { name, ..checker.describe(whole, referent, &notes)? })
        })
        .collect();
    let suggests_keywords = notes.suggests_keywords;
    Index { sources: sources.clone(), symbols, mentions, suggestions, suggests_keywords }
}

/// Whether a user could type `name`, unlike an operator's or one that stands in for missing text.
fn is_plain(name: &str) -> bool {
    !name.is_empty() && !is_operator(name) && !name.contains(CURSOR)
}

impl<'a> Checker<'a> {
    fn mention(&mut self, name: ast::Name, referent: Referent) {
        if let Some(notes) = &mut self.notes {
            notes.mentions.push((name, referent));
        }
    }

    pub(super) fn note_binding(&mut self, name: ast::Name, entry: Entry) {
        self.mention(name, Referent::Entity(entry.entity, entry.span));
    }

    pub(super) fn note_import(&mut self, name: ast::Name, file: FileId) {
        self.mention(name, Referent::Module(file));
    }

    pub(super) fn note_function(&mut self, id: FunctionId, written: Written<'a>) {
        let (Some(notes), Some(path)) = (&mut self.notes, written.declarator.name) else { return };
        let name = path.last.name;
        let (_, definition) = notes.functions.entry(id).or_insert((written, None));
        *definition = written.body.map(|_| name.span).or(*definition);
        self.mention(name, Referent::Entity(Entity::Function(id), name.span));
        let signature = self.types().signature(self.program.functions[id].ty).cloned();
        let Some((prototype, signature)) = written.declarator.function().zip(signature) else {
            return;
        };
        // From the end, as a method's first parameter is not written.
        for (parameter, &ty) in
            prototype.parameters.iter().rev().zip(signature.parameters.iter().rev())
        {
            if let Some(path) = parameter.declarator.name {
                self.mention(path.last.name, Referent::Parameter(ty, path.span));
            }
        }
    }

    pub(super) fn note_lookup(
        &mut self,
        within: Option<ScopeId>,
        name: ast::Name,
        spaces: &[Space],
        accept: fn(Entity) -> bool,
        found: Option<&Entry>,
    ) {
        let Some(notes) = &mut self.notes else { return };
        let Some(stem) = name.text.strip_suffix(CURSOR) else {
            return notes
                .mentions
                .extend(found.map(|it| (name, Referent::Entity(it.entity, it.span))));
        };
        notes.wants_tag |= spaces == [Space::Tag];
        notes.suggests_keywords |= within.is_none() && stem.is_empty() && !notes.wants_tag;
        let spaces =
            if notes.wants_tag { &[Space::Tag][..] } else { &[Space::Ordinary, Space::Tag] };
        // In a function, what follows an unfinished name may well have misled the parser about its kind.
        let accept = if self.frame.kind == FrameKind::Outside { accept } else { |_| true };

        let mut scopes: Vec<_> = within
            .map_or_else(|| self.scopes.chain(self.site.scope).collect(), |scope| vec![scope]);
        let mut next = 0;
        while let Some(&scope) = scopes.get(next) {
            for &(used, ..) in &self.scopes[scope].usings {
                if !scopes.contains(&used) {
                    scopes.push(used);
                }
            }
            next += 1;
        }
        let names = scopes.iter().flat_map(|&scope| &self.scopes[scope].names);
        let visible = names.filter_map(|&text| {
            let rest = text.strip_prefix(stem).filter(|rest| is_plain(rest))?;
            let found =
                self.search(within, ast::Name { text, ..name }, spaces, self.site.file, accept);
            found
                .first()
                .map(|entry| (rest.into(), text, Referent::Entity(entry.entity, entry.span)))
        });
        self.suggest(visible.collect());
    }

    /// `name` follows a `.` or a `->`, and an object of type `ty`.
    pub(super) fn note_member(&mut self, ty: Type, name: ast::Name) {
        self.note_member_where(ty, name, |entity| !matches!(entity, Entity::Type(_)));
    }

    /// `name` is in an initialiser or an `offsetof`, where only a field can be.
    pub(super) fn note_designator(&mut self, ty: Type, name: ast::Name) {
        self.note_member_where(ty, name, |entity| matches!(entity, Entity::Field(_)));
    }

    fn note_member_where(&mut self, ty: Type, name: ast::Name, accept: fn(Entity) -> bool) {
        if self.notes.is_none() {
            return;
        }
        let names = match self.types().kind(ty) {
            Kind::Record(id) => {
                self.complete_record(id, ty, name.span);
                let members = self.record_sources[id].members;
                let member = |text: Ustr| {
                    let entry = self.scopes.entries(members, text, Space::Ordinary).first()?;
                    accept(entry.entity).then_some((
                        text,
                        text,
                        Referent::Entity(entry.entity, entry.span),
                    ))
                };
                match name.text == CURSOR {
                    true => self.scopes[members].names.iter().copied().filter_map(member).collect(),
                    false => Vec::from_iter(member(name.text)),
                }
            }
            _ => {
                let members = self.built_in_members(ty).iter().map(|it| Ustr::from(it.0));
                members.map(|text| (text, text, Referent::BuiltIn(ty))).collect()
            }
        };
        if name.text == CURSOR {
            self.suggest(names.into_iter().filter(|it| is_plain(&it.0)).collect());
        } else if let Some(&(.., referent)) = names.iter().find(|it| it.0 == name.text) {
            self.mention(name, referent);
        }
    }

    fn suggest(&mut self, suggestions: Vec<(Ustr, Ustr, Referent)>) {
        if let Some(notes) = &mut self.notes {
            notes.suggestions.extend(suggestions);
        }
    }

    /// Checks the templates and methods that nothing uses, which a build never looks at.
    fn check_unused_code(&mut self) {
        let is_wanted =
            |this: &Self, file| !this.is_standard(file) || this.files.roots.contains(&file);
        let mut next = 0;
        while let Some(template) = self.templates.get(next) {
            let parameters = template.syntax.parameters;
            if template.instances.is_empty() && is_wanted(self, template.site.file) {
                self.elsewhere(template.site.clone(), |this| {
                    this.sketch(templates::TemplateId::new(next))
                });
            }
            for &ast::TemplateParameter { name, .. } in parameters {
                self.mention(name, Referent::Entity(Entity::Broken, name.span));
            }
            next += 1;
        }
        for id in (0..self.function_sources.len()).map(FunctionId::new) {
            if self.function_sources[id].has_body()
                && is_wanted(self, self.program.functions[id].linked.file)
            {
                self.require(id);
            }
        }
        self.check_queued_bodies();
    }

    /// Makes an instance whose arguments are unknown. What does not depend on them gets its true meaning.
    fn sketch(&mut self, id: templates::TemplateId) {
        let template = &self.templates[id];
        let (syntax, name, owner) = (template.syntax, template.name, template.owner);
        let (function, record) = (template.function(), template.record());
        self.open_block();
        syntax.parameters.iter().for_each(|parameter| self.bind(parameter.name, Entity::Broken));
        if let Some((specifiers, declarator, body)) = function {
            let written =
                Written { specifiers, base: self.base_type(specifiers), declarator, body };
            self.new_function(
                written,
                self.qualified_name(self.site.scope, name.text),
                name.span,
                owner,
                true,
            );
        } else if let Some((record, attributes)) = record.filter(|it| it.0.members.is_some()) {
            let (id, ty) =
                self.new_record(self.site.scope, Some(name.text), record.is_union, name.span);
            self.scopes.insert(
                self.site.scope,
                name.text,
                Space::Tag,
                self.entry(Entity::Type(ty), name.span),
            );
            self.define_later(id, record, attributes, self.site.clone());
            self.complete_record(id, ty, name.span);
        }
    }
}
