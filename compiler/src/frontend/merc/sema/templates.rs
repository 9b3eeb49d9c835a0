//! Templates: their arguments, deduction, and instances. An instance is checked like any other code,
//! in a scope that binds the template's parameters.

use super::functions::Written;
use super::scopes::{Entry, Space};
use super::*;
use crate::ir::index_type;
use ast::{Derivation, Item, TemplateArgument};

index_type!(TemplateId);

const DEEPEST_INSTANTIATION: u32 = 256;
const MOST_INSTANCES: usize = 100_000;
/// How many of the uses that led to an error are shown at each end of a long chain.
const USES_SHOWN: usize = 4;

pub struct Template<'a> {
    pub syntax: &'a ast::Template<'a>,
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

/// The arguments found so far for a call, and the first conflict among them.
struct Deduction<'a> {
    parameters: &'a [ast::TemplateParameter<'a>],
    found: Vec<Option<Argument>>,
    explicit: usize,
    conflict: Option<(usize, Argument)>,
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
        let Item::Declaration(ast::Declaration { specifiers, declarators: [] }) = self.syntax.item else {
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
        self.owner.is_some() && self.function().is_some_and(|it| it.0.storage != ast::Storage::Static)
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
                ty.index() <= Type::WSTRING.index() && ![Type::UBYTE, Type::USHORT].contains(&ty.bare())
            }
            Argument::Value(_) => true,
        };
        self.identity.1.iter().all(is_plain)
            && self.outer.as_ref().is_none_or(|outer| outer.is_named_uniquely())
    }
}

impl Deduction<'_> {
    fn index_of(&self, name: Ustr) -> Option<usize> {
        self.parameters.iter().position(|parameter| parameter.name.text == name)
    }

    fn learn(&mut self, index: usize, argument: Argument, types: &Types) {
        match (*self.found[index].get_or_insert(argument), argument) {
            _ if index < self.explicit => {}
            (Argument::Type(a), Argument::Type(b)) if types.same(a, b) => {}
            (a, b) if a == b => {}
            _ => self.conflict = self.conflict.or(Some((index, argument))),
        }
    }

    fn learn_value(&mut self, written: &ast::Expr, value: Argument, types: &Types) {
        if let ast::ExprKind::Name(name) = written.kind {
            self.index_of(name).inspect(|&index| self.learn(index, value, types));
        }
    }
}

impl<'a> Checker<'a> {
    pub(super) fn declare_template(&mut self, syntax: &'a ast::Template<'a>, owner: Option<RecordId>) {
        let unnamed = ast::Name { text: Ustr::default(), span: syntax.span };
        let mut template =
            Template { syntax, name: unnamed, site: self.site.clone(), owner, instances: Default::default() };
        let function = template.function().filter(|it| it.1.function().is_some());
        let path = function.and_then(|it| it.1.name).or_else(|| template.record()?.0.name);
        let (span, problem) = match (path, syntax.item) {
            (None, Item::Alias(name, _)) => (name.span, None),
            (None, _) => {
                (syntax.span, Some("only a struct, a union, a function or a `using` alias can be a template"))
            }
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
            && self.templates[id].is_function() == template.is_function()
            && !(self.templates[id].is_defined() && template.is_defined())
        {
            if template.is_defined() {
                self.templates[id].syntax = syntax;
                self.define_early_instances(id);
            }
            return;
        }
        let is_exported = owner.is_some() || function.is_none_or(|it| it.0.storage != ast::Storage::Static);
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
    fn define_early_instances(&mut self, id: TemplateId) {
        let Some((record, attributes)) = self.templates[id].record() else { return };
        for entity in self.templates[id].instances.values().copied().collect::<Vec<_>>() {
            if let Entity::Type(ty) = entity
                && let Kind::Record(instance) = self.types().kind(ty)
            {
                let span = self.types().records[instance].span;
                let origin = Some(Rc::new(Use {
                    span,
                    instance: self.types().spell(ty).as_str().into(),
                    identity: self.record_sources[instance].instance.clone().unwrap_or((id, Vec::new())),
                    outer: None,
                    depth: 1,
                }));
                let scope =
                    self.scopes[self.record_sources[instance].members].parent.unwrap_or(ScopeId::ROOT);
                self.define_later(instance, record, attributes, Site { scope, file: self.site.file, origin });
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
        if let Some(Entity::Function(function)) = self.instantiate(id, written, Some(arguments), span) {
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
            self.report(Diagnostic::error(Code::Template, span, message).also(name.span, "declared here"));
            return None;
        }
        let mut deduction = Deduction {
            parameters,
            found: vec![None; parameters.len()],
            explicit: written.len(),
            conflict: None,
        };
        if let Some(call) = call {
            self.deduce_call(id, call, &mut deduction, span)?;
        }

        let mut site = self.templates[id].site.clone();
        site.scope = self.scopes.add(ScopeKind::Block, Some(site.scope), None);
        let (mut key, mut spellings) = (Vec::new(), Vec::new());
        for (index, parameter) in parameters.iter().enumerate() {
            let value_type =
                parameter.ty.map(|ty| self.elsewhere(site.clone(), |this| this.value_parameter_type(ty)));
            let argument = match (written.get(index), deduction.found[index], parameter.default) {
                (Some(&argument), ..) => self.template_argument(argument, parameter, value_type)?,
                (_, Some(argument), _) => argument,
                (.., Some(default)) => self
                    .elsewhere(site.clone(), |this| this.template_argument(default, parameter, value_type))?,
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
            let (entity, spelling) = match (argument, value_type) {
                (Argument::Value(bits), Some(ty)) => {
                    (Entity::Constant(ty, bits), self.as_integer(bits.get(), ty).to_string())
                }
                (Argument::Type(ty), None) => (Entity::Type(ty), self.types().spell(ty)),
                _ => return None,
            };
            self.scopes.insert(
                site.scope,
                parameter.name.text,
                Space::Ordinary,
                self.entry(entity, parameter.name.span),
            );
            key.push(argument);
            spellings.push(spelling);
        }
        let plain = |argument| {
            if let Argument::Type(ty) = argument {
                Argument::Type(self.types().canonical(ty))
            } else {
                argument
            }
        };
        let plain: Vec<_> = key.iter().copied().map(plain).collect();
        // `Ring<char>` and `Ring<ubyte>` are one type, but a function prints the two differently.
        if self.templates[id].record().is_some() {
            key.clone_from(&plain);
        }
        if let Some(&known) = self.templates[id].instances.get(&key) {
            return Some(known);
        }
        let instance = format!("{}<{}>", name.text, spellings.join(", ")).as_str().into();
        site.origin = Some(self.new_use((id, plain), instance, span)?);
        self.templates[id].instances.insert(key.clone(), Entity::Broken);
        let entity = self.elsewhere(site, |this| this.new_instance(id, &key, instance, span));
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
            Diagnostic::error(Code::Limit, span, message).help("stop the recursion with `if constexpr`"),
        );
        self.give_up();
        None
    }

    fn new_instance(&mut self, id: TemplateId, key: &[Argument], instance: Ustr, span: Span) -> Entity {
        let template = &self.templates[id];
        let (syntax, name, owner, function, record) =
            (template.syntax, template.name, template.owner, template.function(), template.record());
        if !self.constraints_hold(syntax.constraints) {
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
            let written = Written { specifiers, base: self.base_type(specifiers), declarator, body };
            let at = declarator.name.map_or(name.span, |path| path.span);
            return Entity::Function(self.new_function(
                written,
                self.qualified_name(self.site.scope, instance),
                at,
                owner,
                true,
            ));
        }
        let Some((record, attributes)) = record else {
            return if let Item::Alias(_, ty) = syntax.item {
                Entity::Type(self.type_name(ty))
            } else {
                Entity::Broken
            };
        };
        let (record_id, ty) = self.new_record(self.site.scope, Some(instance), record.is_union, span);
        self.record_sources[record_id].instance = Some((id, key.to_vec()));
        self.scopes.insert(self.site.scope, name.text, Space::Tag, self.entry(Entity::Type(ty), name.span));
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
            format!("a template's value parameter must be an integer or an enum, not {}", self.show(ty)),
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
                return self.evaluate_scalar(value, None).map(|bits| Argument::Value(Bits::new(bits)));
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
            format!("the template parameter `{}` takes {wanted}, but this is {given}", parameter.name.text),
        );
        None
    }

    fn deduce_call(
        &mut self,
        id: TemplateId,
        call: &[Option<ExprId>],
        deduction: &mut Deduction<'a>,
        span: Span,
    ) -> Option<()> {
        let prototype = self.templates[id].function()?.1.function()?;
        for (parameter, &argument) in prototype.parameters.iter().zip(call) {
            let Some(given) = argument.map(|argument| self.ty(argument)) else { continue };
            if given.is_error() {
                return None;
            }
            let derivations = parameter.declarator.derivations;
            let is_slice = matches!(derivations.last(), Some(Derivation::Slice))
                || (derivations.is_empty() && parameter.specifiers.slices > 0);
            let given = if is_slice || matches!(derivations.last(), Some(Derivation::Reference)) {
                given
            } else {
                self.decayed(given).bare()
            };
            self.deduce(parameter, derivations, given, deduction);
        }
        let Some((index, second)) = deduction.conflict else { return Some(()) };
        let show = |argument| match argument {
            Argument::Type(ty) => self.show(ty),
            Argument::Value(bits) => bits.get().to_string(),
        };
        let (template, parameter) = (self.templates[id].name.text, deduction.parameters[index].name.text);
        let message = format!(
            "the arguments make `{parameter}` both {} and {}",
            show(deduction.found[index]?),
            show(second)
        );
        self.report(
            Diagnostic::error(Code::Template, span, message)
                .help(format!("cast one of them, or choose with `{template}<…>`")),
        );
        None
    }

    /// Matches `given` against `pattern` with only its first `derivations`. What does not match is left for
    /// the conversion of the argument to report.
    fn deduce(
        &mut self,
        pattern: &'a ast::TypeName<'a>,
        derivations: &[Derivation<'a>],
        mut given: Type,
        deduction: &mut Deduction<'a>,
    ) -> Option<()> {
        for derivation in derivations.iter().rev() {
            given = match (derivation, self.types().kind(given)) {
                (Derivation::Reference, _) => self.types().referent(given),
                (Derivation::Array(Some(written)), Kind::Array(element, Some(length))) => {
                    deduction.learn_value(written, Argument::Value(Bits::new(length as u128)), self.types());
                    element
                }
                (Derivation::Function(prototype), _) => {
                    let signature = self.callable_signature(given)?;
                    for (parameter, &ty) in prototype.parameters.iter().zip(&signature.parameters) {
                        self.deduce(parameter, parameter.declarator.derivations, ty, deduction);
                    }
                    signature.result
                }
                (Derivation::Pointer(_), Kind::Record(_)) => given,
                _ => self.types().element(given)?,
            };
        }
        for _ in 0..pattern.specifiers.slices {
            given = self.types().element(given)?;
        }
        let path = match pattern.specifiers.base {
            ast::BaseType::Named(path) => path,
            ast::BaseType::Record(record) => record.name?,
            _ => return None,
        };
        let Some(written) = path.last.arguments else {
            let index = deduction.index_of(path.last.name.text).filter(|_| !path.is_qualified())?;
            let (has, written) = (given.qualifiers(), pattern.specifiers.qualifiers);
            let left = ast::Qualifiers {
                is_const: has.is_const && !written.is_const,
                is_volatile: has.is_volatile && !written.is_volatile,
            };
            let bare = self.program.types.unqualified(given);
            let ty = self.program.types.qualified(bare, left);
            deduction.learn(index, Argument::Type(ty), self.types());
            return Some(());
        };
        let arguments =
            self.instance_of(given).map_or(vec![Argument::Type(given)], |instance| instance.1.clone());
        for (&written, argument) in written.iter().zip(arguments) {
            match (written, argument) {
                (TemplateArgument::Type(inner), Argument::Type(ty)) => {
                    self.deduce(inner, inner.declarator.derivations, ty, deduction);
                }
                (TemplateArgument::Value(value), Argument::Value(_)) => {
                    deduction.learn_value(value, argument, self.types())
                }
                _ => {}
            }
        }
        Some(())
    }

    /// Adds the uses of templates that led here. A mistake that shows in a standard module is blamed on its user.
    pub(super) fn with_uses(&self, mut diagnostic: Diagnostic) -> Diagnostic {
        let uses: Vec<_> =
            std::iter::successors(self.site.origin.as_deref(), |used| used.outer.as_deref()).collect();
        let blamed = uses.iter().position(|used| !self.is_standard_at(used.span));
        let blamed = blamed.filter(|_| diagnostic.span().is_some_and(|span| self.is_standard_at(span)));
        for (index, used) in uses.iter().enumerate() {
            let text = format!("in `{}`, used here", used.instance);
            if Some(index) == blamed {
                diagnostic
                    .secondary
                    .extend(diagnostic.primary.replace(crate::diagnostics::Label { span: used.span, text }));
            } else if (index < USES_SHOWN || index + USES_SHOWN >= uses.len())
                && diagnostic.secondary.iter().all(|it| it.span != used.span)
            {
                diagnostic = diagnostic.also(used.span, text);
            }
        }
        diagnostic
    }
}
