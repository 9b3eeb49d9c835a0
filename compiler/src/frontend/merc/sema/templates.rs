//! Templates: their arguments and instances. An instance is checked like any other code,
//! in a scope that binds the template's parameters.

use super::functions::Written;
use super::scopes::{Entry, Space};
use super::*;
use crate::ir::index_type;
use ast::{Item, TemplateArgument};

index_type!(TemplateId);

const DEEPEST_INSTANTIATION: u32 = 256;
const MOST_INSTANCES: usize = 100_000;
/// How many of the uses that led to an error are shown at each end of a long chain.
const USES_SHOWN: usize = 4;

pub struct Template<'a> {
    pub syntax: &'a ast::Template<'a>,
    /// The declarations with no body, whose defaults and clauses hold too.
    others: Vec<&'a ast::Template<'a>>,
    pub name: ast::Name,
    pub site: Site,
    pub owner: Option<RecordId>,
    pub instances: FxHashMap<Vec<Argument>, Entity>,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash, Debug)]
pub enum Argument {
    Type(Type),
    Value(Bits),
}

/// A template, and arguments in which `char` and `ubyte` are alike.
pub type Identity = (TemplateId, Vec<Argument>);

/// One step in the chain of uses that led into a template.
pub struct Use {
    pub span: Span,
    pub instance: Ustr,
    pub identity: Identity,
    pub outer: Option<Rc<Use>>,
    depth: u32,
}

impl<'a> Template<'a> {
    pub fn function(
        &self,
    ) -> Option<(&'a ast::Specifiers<'a>, &'a ast::Declarator<'a>, Option<&'a ast::Body<'a>>)> {
        match self.syntax.item {
            Item::Function(function) => {
                Some((&function.specifiers, &function.declarator, Some(&function.body)))
            }
            Item::Declaration(ast::Declaration { specifiers, declarators: [init] }) => {
                Some((specifiers, &init.declarator, None))
            }
            _ => None,
        }
    }

    pub fn record(&self) -> Option<(&'a ast::Record<'a>, &'a [ast::Attribute<'a>])> {
        let Item::Declaration(ast::Declaration { specifiers, declarators: [] }) = self.syntax.item
        else {
            return None;
        };
        if let ast::BaseType::Record(record) = specifiers.base {
            Some((record, specifiers.attributes))
        } else {
            None
        }
    }

    pub fn is_function(&self) -> bool {
        self.function().is_some()
    }

    pub fn takes_object(&self) -> bool {
        self.owner.is_some()
            && self.function().is_some_and(|it| it.0.storage != ast::Storage::Static)
    }

    fn default(&self, index: usize) -> Option<TemplateArgument<'a>> {
        self.others.iter().chain([&self.syntax]).find_map(|syntax| syntax.parameters[index].default)
    }

    /// Whether the two can be declarations of one template. A parameter may be renamed, but not after another.
    fn matches(&self, other: &Template) -> bool {
        let count = |template: &Template| Some(template.function()?.1.function()?.parameters.len());
        let (ours, theirs) = (self.syntax.parameters, other.syntax.parameters);
        let agrees = |(a, b): (&ast::TemplateParameter, &ast::TemplateParameter)| {
            a.ty.is_some() == b.ty.is_some()
                && (a.name.text == b.name.text
                    || theirs.iter().all(|it| it.name.text != a.name.text))
        };
        count(self) == count(other)
            && ours.len() == theirs.len()
            && ours.iter().zip(theirs).all(agrees)
    }

    fn is_defined(&self) -> bool {
        self.function().is_none_or(|it| it.2.is_some())
            && self.record().is_none_or(|it| it.0.members.is_some())
    }
}

impl Use {
    /// Whether the instance has this one name in every file, and no other instance has it.
    pub fn is_named_uniquely(&self) -> bool {
        let is_plain = |argument: &Argument| match *argument {
            Argument::Type(ty) => {
                ty.index() <= Type::WSTRING.index()
                    && ![Type::UBYTE, Type::USHORT].contains(&ty.bare())
            }
            Argument::Value(_) => true,
        };
        self.identity.1.iter().all(is_plain)
            && self.outer.as_ref().is_none_or(|outer| outer.is_named_uniquely())
    }
}

impl<'a> Checker<'a> {
    pub(super) fn declare_template(
        &mut self,
        syntax: &'a ast::Template<'a>,
        owner: Option<RecordId>,
    ) {
        let unnamed = ast::Name { text: Ustr::default(), span: syntax.span };
        let mut template = Template {
            syntax,
            others: Vec::new(),
            name: unnamed,
            site: self.site.clone(),
            owner,
            instances: Default::default(),
        };
        let function = template.function().filter(|it| it.1.function().is_some());
        let path = function.and_then(|it| it.1.name).or_else(|| template.record()?.0.name);
        let (span, problem) = match (path, syntax.item) {
            (None, Item::Alias(name, _)) => (name.span, None),
            (None, _) => (
                syntax.span,
                Some("only a struct, a union, a function or a `using` alias can be a template"),
            ),
            (Some(path), _) if syntax.parameters.is_empty() || path.last.arguments.is_some() => (
                path.span,
                Some("MerC has no template specialisation; use `if constexpr` in the one template"),
            ),
            (Some(path), _) if path.is_qualified() => {
                (path.span, Some("a template must be defined inside its struct or namespace"))
            }
            (Some(path), _) => (path.span, None),
        };
        if let Some(problem) = problem {
            return self.error(Code::Unsupported, span, problem);
        }
        template.name = if let Item::Alias(name, _) = syntax.item {
            *name
        } else {
            path.map_or(unnamed, |path| path.last.name)
        };
        for (index, parameter) in syntax.parameters.iter().enumerate() {
            if let Some(first) = syntax.parameters[..index]
                .iter()
                .find(|it| it.name.text == parameter.name.text && !it.name.text.is_empty())
            {
                return self.redeclared(parameter.name, first.name.span);
            }
        }
        let name = template.name;
        if let Some(Entry { entity: Entity::Template(id), .. }) =
            self.own_entry(self.site.scope, name.text, Space::Ordinary)
            && self.templates[id].matches(&template)
            && !(self.templates[id].is_defined() && template.is_defined())
        {
            let known = &mut self.templates[id];
            if !template.is_defined() {
                return known.others.push(syntax);
            }
            let first = std::mem::replace(&mut known.syntax, syntax);
            known.others.push(first);
            return self.define_early_instances(id, first);
        }
        let is_exported =
            owner.is_some() || function.is_none_or(|it| it.0.storage != ast::Storage::Static);
        let entity = Entity::Template(TemplateId::new(self.templates.len()));
        self.templates.push(template);
        self.bind_in(
            self.site.scope,
            name,
            Space::Ordinary,
            Entry { is_exported, ..self.entry(entity, name.span) },
        );
    }

    /// Gives their definition to the instances that were named while a struct template had none.
    fn define_early_instances(&mut self, id: TemplateId, first: &ast::Template) {
        let Some((record, attributes)) = self.templates[id].record() else { return };
        for entity in self.templates[id].instances.values().copied().collect::<Vec<_>>() {
            if let Entity::Type(ty) = entity
                && let Kind::Record(instance) = self.types().kind(ty)
            {
                let span = self.types().records[instance].span;
                let origin = Some(Rc::new(Use {
                    span,
                    instance: self.types().spell(ty).as_str().into(),
                    identity: self.record_sources[instance]
                        .instance
                        .clone()
                        .unwrap_or((id, Vec::new())),
                    outer: None,
                    depth: 1,
                }));
                let scope = self.scopes[self.record_sources[instance].members]
                    .parent
                    .unwrap_or(ScopeId::ROOT);
                for (old, new) in first.parameters.iter().zip(self.templates[id].syntax.parameters)
                {
                    if let Some(&entry) =
                        self.scopes.entries(scope, old.name.text, Space::Ordinary).first()
                    {
                        self.scopes.insert(scope, new.name.text, Space::Ordinary, entry);
                    }
                }
                self.define_later(
                    instance,
                    record,
                    attributes,
                    Site { scope, file: self.site.file, origin },
                );
            }
        }
    }

    pub(super) fn instance_of(&self, ty: Type) -> Option<&Identity> {
        if let Kind::Record(id) = self.types().kind(ty) {
            self.record_sources[id].instance.as_ref()
        } else {
            None
        }
    }

    pub(super) fn type_instance(
        &mut self,
        id: TemplateId,
        written: &'a [TemplateArgument<'a>],
        span: Span,
    ) -> Type {
        match self.instantiate(id, written, None, span) {
            Some(Entity::Type(ty)) => ty,
            _ => Type::ERROR,
        }
    }

    /// The instance that a call with `arguments` needs.
    pub(super) fn function_instance(
        &mut self,
        id: TemplateId,
        written: &'a [TemplateArgument<'a>],
        arguments: &[Option<ExprId>],
        span: Span,
    ) -> Option<FunctionId> {
        if let Some(Entity::Function(function)) =
            self.instantiate(id, written, Some(arguments), span)
        {
            return Some(function);
        }
        self.broken();
        None
    }

    fn instantiate(
        &mut self,
        id: TemplateId,
        written: &'a [TemplateArgument<'a>],
        call: Option<&[Option<ExprId>]>,
        span: Span,
    ) -> Option<Entity> {
        // A runaway template has many more branches than the one that met the limit.
        if self.has_given_up() {
            return None;
        }
        if !self.templates[id].is_defined() && call.is_some() {
            self.declare_upcoming(self.templates[id].name.text);
        }
        let Template { syntax, name, .. } = self.templates[id];
        let parameters = syntax.parameters;
        if written.len() > parameters.len() {
            let message = format!(
                "`{}` takes {}, not {}",
                name.text,
                calls::counted(parameters.len(), "template argument"),
                written.len()
            );
            self.report(
                Diagnostic::error(Code::Template, span, message).also(name.span, "declared here"),
            );
            return None;
        }
        let deduced = match call {
            Some(call) => self.deduce_call(id, call, written.len(), span)?,
            None => vec![None; parameters.len()],
        };

        let mut site = self.templates[id].site.clone();
        site.scope = self.scopes.add(ScopeKind::Block, Some(site.scope), None);
        let mut entities = Vec::new();
        for (index, parameter) in parameters.iter().enumerate() {
            let value_type = parameter
                .ty
                .map(|ty| self.elsewhere(site.clone(), |this| this.value_parameter_type(ty)));
            let argument =
                match (written.get(index), deduced[index], self.templates[id].default(index)) {
                    (Some(&argument), ..) => {
                        self.template_argument(argument, parameter, value_type)?
                    }
                    (_, Some(argument), _) => argument,
                    (.., Some(default)) => self.elsewhere(site.clone(), |this| {
                        this.template_argument(default, parameter, value_type)
                    })?,
                    _ => {
                        let verb = if call.is_some() { "cannot deduce" } else { "lacks" };
                        let message = format!(
                            "this use of `{}` {verb} the template argument `{}`",
                            name.text, parameter.name.text
                        );
                        self.report(
                            Diagnostic::error(Code::Template, span, message)
                                .help(format!("write it out: `{}<…>`", name.text)),
                        );
                        return None;
                    }
                };
            let entity = match (argument, value_type) {
                (Argument::Value(bits), Some(ty)) => Entity::Constant(ty, bits),
                (Argument::Type(ty), None) => Entity::Type(ty),
                _ => return None,
            };
            self.bind_parameter(id, index, entity, site.scope);
            entities.push(entity);
        }
        self.instance(id, &entities, span)
    }

    fn bind_parameter(&mut self, id: TemplateId, index: usize, entity: Entity, scope: ScopeId) {
        let template = &self.templates[id];
        for name in template
            .others
            .iter()
            .chain([&template.syntax])
            .map(|syntax| syntax.parameters[index].name)
        {
            self.scopes.insert(
                scope,
                name.text,
                Space::Ordinary,
                Entry { file: template.site.file, ..self.entry(entity, name.span) },
            );
        }
    }

    /// The instance whose parameters stand for `entities`, which are types and constants.
    fn instance(&mut self, id: TemplateId, entities: &[Entity], span: Span) -> Option<Entity> {
        let arguments = |entities: &[Entity]| -> Vec<_> {
            let argument = |entity: &Entity| match *entity {
                Entity::Constant(_, bits) => Some(Argument::Value(bits)),
                Entity::Type(ty) => Some(Argument::Type(ty)),
                _ => None,
            };
            entities.iter().filter_map(argument).collect()
        };
        let key = arguments(entities);
        if let Some(&known) = self.templates[id].instances.get(&key) {
            return Some(known);
        }
        let plain = |&entity: &Entity| {
            if let Entity::Type(ty) = entity {
                Entity::Type(self.types().canonical(ty))
            } else {
                entity
            }
        };
        let plain: Vec<_> = entities.iter().map(plain).collect();
        // `Ring<char>` and `Ring<ubyte>` are one type, but each has its own members, which print differently.
        let is_respelt = plain != entities && self.templates[id].record().is_some();
        let canonical = if is_respelt { self.instance(id, &plain, span) } else { None };

        let mut site = self.templates[id].site.clone();
        site.scope = self.scopes.add(ScopeKind::Block, Some(site.scope), None);
        entities
            .iter()
            .enumerate()
            .for_each(|(index, &entity)| self.bind_parameter(id, index, entity, site.scope));
        let spell = |entity: &Entity| match *entity {
            Entity::Constant(ty, bits) => Some(self.as_integer(bits.get(), ty).to_string()),
            Entity::Type(ty) => Some(self.types().spell(ty)),
            _ => None,
        };
        let spellings: Vec<_> = entities.iter().filter_map(spell).collect();
        let instance =
            format!("{}<{}>", self.templates[id].name.text, spellings.join(", ")).as_str().into();
        site.origin = Some(self.new_use((id, arguments(&plain)), instance, span)?);
        self.templates[id].instances.insert(key.clone(), Entity::Broken);
        let entity = self.elsewhere(site, |this| this.new_instance(id, &key, instance, span));
        if let (Entity::Type(ty), Some(Entity::Type(canonical))) = (entity, canonical) {
            self.program.types.respell(ty, canonical);
        }
        self.templates[id].instances.insert(key, entity);
        Some(entity)
    }

    fn new_use(&mut self, identity: Identity, instance: Ustr, span: Span) -> Option<Rc<Use>> {
        let id = identity.0;
        let depth = self.site.origin.as_ref().map_or(0, |outer| outer.depth) + 1;
        let name = self.templates[id].name.text;
        let message = match self.templates[id].instances.len() {
            _ if depth > DEEPEST_INSTANTIATION => {
                format!("`{name}` is instantiated more than {DEEPEST_INSTANTIATION} levels deep")
            }
            MOST_INSTANCES.. => format!("`{name}` has more than {MOST_INSTANCES} instances"),
            _ => {
                return Some(Rc::new(Use {
                    span,
                    instance,
                    identity,
                    outer: self.site.origin.clone(),
                    depth,
                }));
            }
        };
        self.report(
            Diagnostic::error(Code::Limit, span, message)
                .help("stop the recursion with `if constexpr`"),
        );
        self.give_up();
        None
    }

    fn new_instance(
        &mut self,
        id: TemplateId,
        key: &[Argument],
        instance: Ustr,
        span: Span,
    ) -> Entity {
        let template = &self.templates[id];
        let (syntax, name, owner, function, record) = (
            template.syntax,
            template.name,
            template.owner,
            template.function(),
            template.record(),
        );
        let others = template.others.clone();
        if !others.iter().chain([&syntax]).all(|syntax| self.constraints_hold(syntax.constraints)) {
            return Entity::Broken;
        }
        if let Some((specifiers, declarator, body)) = function {
            if body.is_none() {
                self.error(
                    Code::Template,
                    name.span,
                    format!("the template `{}` is used but never defined", name.text),
                );
                return Entity::Broken;
            }
            let written =
                Written { specifiers, base: self.base_type(specifiers), declarator, body };
            let at = declarator.name.map_or(name.span, |path| path.span);
            let function = self.new_function(
                written,
                self.qualified_name(self.site.scope, instance),
                at,
                owner,
                true,
            );
            for other in others {
                let Item::Declaration(declaration) = other.item else { continue };
                let prototypes =
                    declaration.declarators.iter().filter_map(|init| init.declarator.function());
                self.function_sources[function]
                    .contracts
                    .extend(prototypes.map(|it| (it, self.site.clone())));
            }
            return Entity::Function(function);
        }
        let Some((record, attributes)) = record else {
            return if let Item::Alias(_, ty) = syntax.item {
                Entity::Type(self.type_name(ty))
            } else {
                Entity::Broken
            };
        };
        let (record_id, ty) =
            self.new_record(self.site.scope, Some(instance), record.is_union, span);
        self.record_sources[record_id].instance = Some((id, key.to_vec()));
        self.scopes.insert(
            self.site.scope,
            name.text,
            Space::Tag,
            self.entry(Entity::Type(ty), name.span),
        );
        if record.members.is_some() {
            self.define_later(record_id, record, attributes, self.site.clone());
        }
        Entity::Type(ty)
    }

    fn value_parameter_type(&mut self, written: &'a ast::TypeName<'a>) -> Type {
        let ty = self.type_name(written).bare();
        if self.types().is_integer(ty) || ty.is_error() {
            return ty;
        }
        self.error(
            Code::Template,
            written.span,
            format!(
                "a template's value parameter must be an integer or an enum, not {}",
                self.show(ty)
            ),
        );
        Type::ERROR
    }

    fn template_argument(
        &mut self,
        written: TemplateArgument<'a>,
        parameter: &ast::TemplateParameter,
        value_type: Option<Type>,
    ) -> Option<Argument> {
        let (span, wanted, given) = match (written, value_type) {
            (TemplateArgument::Type(name), None) => {
                return Some(self.type_name(name)).filter(|ty| !ty.is_error()).map(Argument::Type);
            }
            (TemplateArgument::Value(written), Some(ty)) => {
                let value = self.initialize(written, ty);
                return self
                    .evaluate_scalar(value, None)
                    .map(|bits| Argument::Value(Bits::new(bits)));
            }
            (TemplateArgument::Type(name), Some(_)) => (name.span, "a value", "a type"),
            (TemplateArgument::Value(value), None) => {
                if let ast::ExprKind::Name(text) = value.kind
                    && self.lookup_value(None, ast::Name { text, span: value.span }).is_none()
                {
                    self.unknown(None, ast::Name { text, span: value.span }, "type");
                    return None;
                }
                (value.span, "a type", "a value")
            }
        };
        self.error(
            Code::Template,
            span,
            format!(
                "the template parameter `{}` takes {wanted}, but this is {given}",
                parameter.name.text
            ),
        );
        None
    }

    /// Adds the uses of templates that led here. A mistake that shows in a standard module is blamed on its user.
    pub(super) fn with_uses(&self, mut diagnostic: Diagnostic) -> Diagnostic {
        let uses: Vec<_> =
            std::iter::successors(self.site.origin.as_deref(), |used| used.outer.as_deref())
                .collect();
        let blamed = uses.iter().position(|used| !self.is_standard_at(used.span));
        let blamed =
            blamed.filter(|_| diagnostic.span().is_some_and(|span| self.is_standard_at(span)));
        for (index, used) in uses.iter().enumerate() {
            let text = format!("in `{}`, used here", used.instance);
            if Some(index) == blamed {
                diagnostic.secondary.extend(
                    diagnostic.primary.replace(crate::diagnostics::Label { span: used.span, text }),
                );
            } else if (index < USES_SHOWN || index + USES_SHOWN >= uses.len())
                && diagnostic.secondary.iter().all(|it| it.span != used.span)
            {
                diagnostic = diagnostic.also(used.span, text);
            }
        }
        diagnostic
    }
}
