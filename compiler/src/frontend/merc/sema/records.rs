//! Declaring and defining structs and unions.

use super::attributes::Subject;
use super::scopes::Space;
use super::*;
use crate::frontend::merc::types::{BitField, Field, LARGEST_OBJECT, LayoutBuilder, Record};
use ast::Item;

pub struct RecordSource<'a> {
    pub members: ScopeId,
    state: State<'a>,
    pub instance: Option<templates::Identity>,
    /// For a lambda's type, its body.
    pub lambda: Option<FunctionId>,
}

enum State<'a> {
    Declared,
    /// A template's instance, to be defined when something needs its members.
    Waiting(&'a ast::Record<'a>, &'a [ast::Attribute<'a>], Site),
    Defining,
    Defined,
    Failed,
}

/// What is known of a record while its members are declared.
struct Definition {
    id: RecordId,
    layout: LayoutBuilder,
    packed: bool,
}

impl<'a> Checker<'a> {
    pub(super) fn new_record(
        &mut self,
        scope: ScopeId,
        name: Option<Ustr>,
        is_union: bool,
        span: Span,
    ) -> (RecordId, Type) {
        let id = RecordId::new(self.record_sources.len());
        let members = self.scopes.add(ScopeKind::Members, Some(scope), name);
        self.record_sources.push(RecordSource {
            members,
            state: State::Declared,
            instance: None,
            lambda: None,
        });
        let name = name.map(|name| self.qualified_name(scope, name));
        self.program.types.records.push(Record { name, is_union, span, layout: None });
        (id, self.program.types.intern(Kind::Record(id)))
    }

    pub(super) fn define_later(
        &mut self,
        id: RecordId,
        record: &'a ast::Record<'a>,
        attributes: &'a [ast::Attribute<'a>],
        site: Site,
    ) {
        self.record_sources[id].state = State::Waiting(record, attributes, site);
    }

    pub(super) fn is_being_defined(&self, id: RecordId) -> bool {
        matches!(self.record_sources[id].state, State::Defining)
    }

    /// The type that a `struct` or `union` specifier names or defines.
    pub(super) fn record_type(
        &mut self,
        record: &'a ast::Record<'a>,
        attributes: &'a [ast::Attribute<'a>],
        stands_alone: bool,
    ) -> Type {
        let Some(path) = record.name else {
            let (id, ty) = self.new_record(self.site.scope, None, record.is_union, record.span);
            self.define_record(id, record, attributes);
            return ty;
        };
        let name = path.last.name;
        let Ok(within) = self.qualifier_scope(path) else { return Type::ERROR };
        let declares = record.members.is_some() || stands_alone;
        let scope = within.unwrap_or(self.site.scope);
        let found = match declares {
            true => self.earlier_record(scope, name.text),
            false => self.lookup_tag(within, name).or_else(|| {
                let is_record = |this: &Self, ty| matches!(this.types().kind(ty), Kind::Record(_));
                self.lookup_type(within, name)
                    .filter(|&entity| !matches!(entity, Entity::Type(ty) if !is_record(self, ty)))
            }),
        };
        let (id, ty) = match found {
            Some(entity) => {
                let ty = self.entity_as_type(entity, &path.last);
                match self.types().kind(ty) {
                    Kind::Record(id) if self.types().records[id].is_union == record.is_union => {
                        (id, ty)
                    }
                    Kind::Error => return ty,
                    _ => {
                        let keyword = if record.is_union { "union" } else { "struct" };
                        self.error(
                            Code::Redeclared,
                            name.span,
                            format!(
                                "`{}` is already declared, but not as a `{keyword}`",
                                name.text
                            ),
                        );
                        return Type::ERROR;
                    }
                }
            }
            None if within.is_some() => {
                self.unknown(within, name, "type");
                return Type::ERROR;
            }
            None => {
                // A first mention in a field or a parameter list declares the type around them.
                let home = if declares {
                    scope
                } else {
                    self.enclosing(|kind| kind != ScopeKind::Members)
                };
                let (id, ty) = self.new_record(home, Some(name.text), record.is_union, name.span);
                self.bind_in(home, name, Space::Tag, self.entry(Entity::Type(ty), name.span));
                self.leak(name, Space::Tag, Entity::Type(ty));
                (id, ty)
            }
        };
        match self.record_sources[id].state {
            _ if record.members.is_none() => {}
            State::Declared => self.define_record(id, record, attributes),
            _ => self.redeclared(name, self.types().records[id].span),
        }
        ty
    }

    /// The declaration that a new one of the tag `name` in `scope` repeats or completes.
    fn earlier_record(&self, scope: ScopeId, name: Ustr) -> Option<Entity> {
        let is_open = |entity: &Entity| match *entity {
            Entity::Type(ty) => {
                matches!(self.types().kind(ty), Kind::Record(id) if matches!(self.record_sources[id].state, State::Declared))
            }
            _ => false,
        };
        let around = self
            .scopes
            .chain(scope)
            .find(|&scope| self.scopes[scope].kind != ScopeKind::Members)?;
        let own = self.own_entry(scope, name, Space::Tag).map(|entry| entry.entity);
        own.or_else(|| {
            self.earlier_entry(around, name, Space::Tag).map(|entry| entry.entity).filter(is_open)
        })
    }

    pub(super) fn complete_record(&mut self, id: RecordId, ty: Type, span: Span) -> bool {
        if self.types().records[id].layout.is_some() {
            return true;
        }
        let message = match self.record_sources[id].state {
            State::Waiting(record, attributes, ref site) => {
                let site = site.clone();
                self.deeper(span, |this| {
                    this.elsewhere(site, |this| this.define_record(id, record, attributes))
                });
                self.frame.is_broken |= self.types().records[id].layout.is_none();
                return self.types().records[id].layout.is_some();
            }
            State::Failed => {
                self.broken();
                return false;
            }
            State::Defining => {
                format!(
                    "{} cannot contain itself or use its own size; use a pointer",
                    self.show(ty.bare())
                )
            }
            State::Declared | State::Defined => {
                format!("{} is declared but not defined", self.show(ty.bare()))
            }
        };
        self.report(
            Diagnostic::error(Code::IncompleteType, span, message)
                .also(self.types().records[id].span, "declared here"),
        );
        false
    }

    fn define_record(
        &mut self,
        id: RecordId,
        record: &'a ast::Record<'a>,
        more: &'a [ast::Attribute<'a>],
    ) {
        self.record_sources[id].state = State::Failed;
        if !self.constraints_hold(record.constraints) {
            return;
        }
        self.record_sources[id].state = State::Defining;
        self.program.types.records[id].span = record.name.map_or(record.span, |path| path.span);
        let [inner, outer] =
            [record.attributes, more].map(|list| self.attributes(list, Subject::Record));
        let layout = LayoutBuilder::new(record.is_union, self.options.target.arch);
        let mut definition = Definition { id, layout, packed: inner.packed || outer.packed };
        let first_method = self.function_sources.len();
        let members = record.members.unwrap_or_default();
        self.in_scope(self.record_sources[id].members, |this| {
            this.members_of(&mut definition, members)
        });

        let fields = definition.layout.fields();
        let is_open_array =
            |field: &&Field| matches!(self.types().kind(field.ty), Kind::Array(_, None));
        if let Some(early) = fields[..fields.len().saturating_sub(1)].iter().find(is_open_array) {
            self.error(
                Code::IncompleteType,
                early.span,
                "only the last field can be an array with no length",
            );
        }
        let layout = definition.layout.finish(inner.align.max(outer.align));
        if layout.size > LARGEST_OBJECT {
            self.record_sources[id].state = State::Failed;
            return self.error(
                Code::Limit,
                record.span,
                "this type is too large: an object may take 1 GiB at most",
            );
        }
        self.program.types.records[id].layout = Some(Arc::new(layout));
        self.record_sources[id].state = State::Defined;
        // A block's scope keeps growing, so the methods of a local type must be checked now.
        if self.frame.kind != FrameKind::Outside {
            for method in (first_method..self.function_sources.len()).map(FunctionId::new) {
                if self.function_sources[method].owner == Some(id) {
                    self.check_body(method);
                }
            }
        }
    }

    fn members_of(&mut self, definition: &mut Definition, items: &'a [Item<'a>]) {
        for item in items {
            match *item {
                Item::Declaration(declaration) => self.member_declaration(definition, declaration),
                Item::Function(function) => self.function_definition(function, Some(definition.id)),
                Item::Template(template) => self.declare_template(template, Some(definition.id)),
                Item::Namespace(names, _) => self.error(
                    Code::InvalidDeclaration,
                    names[0].span,
                    "a struct cannot hold a namespace",
                ),
                _ => self.item(item, &mut Vec::new()),
            }
        }
    }

    fn member_declaration(
        &mut self,
        definition: &mut Definition,
        declaration: &'a ast::Declaration<'a>,
    ) {
        let specifiers = &declaration.specifiers;
        let base = self.declaration_base(declaration);
        if let (ast::BaseType::Record(ast::Record { name: None, span, .. }), Some(ty), []) =
            (specifiers.base, base, declaration.declarators)
        {
            let ty = self.program.types.qualified(ty, specifiers.qualifiers);
            let field =
                Field { name: None, ty, offset: 0, bits: None, write_only: false, span: *span };
            if self.require_complete(ty, *span) {
                self.add_field(definition, field, false, 1);
            }
        }
        for init in declaration.declarators {
            if self.declare_non_object(specifiers, base, init, Some(definition.id)) {
                continue;
            }
            match init.declarator.name {
                Some(path)
                    if specifiers.storage == ast::Storage::Static || specifiers.is_constexpr =>
                {
                    self.variable(specifiers, base, init, path, &mut Vec::new());
                }
                _ => self.field(definition, specifiers, base, init),
            }
        }
    }

    fn field(
        &mut self,
        definition: &mut Definition,
        specifiers: &'a ast::Specifiers<'a>,
        base: Option<Type>,
        init: &'a ast::InitDeclarator<'a>,
    ) {
        let name = init.declarator.name.map(|path| path.last.name);
        let span = name.map_or(specifiers.span, |name| name.span);
        let attributes = self.attributes(specifiers.attributes, Subject::Field);
        let mut ty = self.explicit_type(base, specifiers, &init.declarator);
        if let Some(value) = init.initializer {
            let error = Diagnostic::error(
                Code::Unsupported,
                value.span,
                "a field cannot have a default value: every field starts as zero",
            );
            self.report(error.help("set it in a `static` method that builds the struct"));
        }
        let problem = match self.types().kind(ty) {
            Kind::Reference(_) => Some("a field cannot be a reference; use a pointer"),
            _ if specifiers.storage == ast::Storage::Extern => Some("a field cannot be `extern`"),
            _ if name.is_none() && init.width.is_none() => Some("this field lacks a name"),
            _ => None,
        };
        problem.inspect(|&problem| self.error(Code::InvalidDeclaration, span, problem));
        let is_open_array = matches!(self.types().kind(ty), Kind::Array(_, None));
        if problem.is_some() || !(is_open_array || self.require_storable(ty, span, "a field")) {
            ty = Type::ERROR;
        }
        let bits = init
            .width
            .and_then(|width| self.bit_width(width, ty, name.is_some()))
            .map(|width| BitField { start: 0, width });
        let field = Field {
            name: name.map(|name| name.text),
            ty,
            offset: 0,
            bits,
            write_only: attributes.write_only,
            span,
        };
        self.add_field(definition, field, attributes.packed, attributes.align);
    }

    fn bit_width(&mut self, width: &'a ast::Expr<'a>, ty: Type, is_named: bool) -> Option<u32> {
        let bits = self.constant_integer(width).filter(|_| !ty.is_error())?;
        let most = if ty.bare() == Type::BOOL { 1 } else { self.types().size(ty) as i128 * 8 };
        let message = match bits {
            _ if !self.types().is_integer(ty) => {
                format!("a bit-field must be an integer, not {}", self.show(ty))
            }
            0 if is_named => "only an unnamed bit-field can have a width of 0".into(),
            _ if (0..=most).contains(&bits) => return Some(bits as u32),
            _ => {
                format!("a bit-field of type {} takes 0 to {most} bits, not {bits}", self.show(ty))
            }
        };
        self.error(Code::InvalidDeclaration, width.span, message);
        None
    }

    fn add_field(
        &mut self,
        definition: &mut Definition,
        mut field: Field,
        packed: bool,
        align: u64,
    ) {
        if self.types().records[definition.id].is_union && self.types().owns(field.ty) {
            let error = Diagnostic::error(
                Code::InvalidDeclaration,
                field.span,
                "a union cannot hold a string",
            );
            self.report(error.note("the compiler could not tell when to free it"));
            field.ty = Type::ERROR;
        }
        self.bind_field(definition.id, field);
        definition.layout.add(&self.program.types, field, packed || definition.packed, align);
    }

    /// Names `field`, or the fields of an anonymous struct or union, among the members of `owner`.
    fn bind_field(&mut self, owner: RecordId, field: Field) {
        if let Some(text) = field.name {
            let name = ast::Name { text, span: field.span };
            return match self.own_entry(self.site.scope, text, Space::Ordinary) {
                Some(first) => self.redeclared(name, first.span),
                None => self.bind(name, Entity::Field(owner)),
            };
        }
        if let Some(inner) = self.types().layout(field.ty).cloned() {
            inner.fields.iter().for_each(|&field| self.bind_field(owner, field));
        }
    }
}
