//! Declaring functions and methods.

use super::attributes::{Attributes, Subject};
use super::linkage::Reach;
use super::scopes::{Entry, Space};
use super::*;
use crate::frontend::merc::syntax::{POSTFIX_INCREMENT, is_operator};
use crate::frontend::merc::types::Signature;
use crate::ir::{Inlining, debug};

/// One declaration of a function, with its base type already resolved.
#[derive(Clone, Copy)]
pub struct Written<'a> {
    pub specifiers: &'a ast::Specifiers<'a>,
    pub base: Option<Type>,
    pub declarator: &'a ast::Declarator<'a>,
    pub body: Option<&'a ast::Body<'a>>,
}

#[derive(Default)]
pub struct FunctionSource<'a> {
    pub owner: Option<RecordId>,
    /// Whether the first parameter is `this`.
    pub is_method: bool,
    /// Each declaration that has `where` clauses.
    pub contracts: Vec<(&'a ast::Prototype<'a>, Site)>,
    /// The parameters that take an interrupt handler.
    pub handler_parameters: Vec<usize>,
    pub definition: Option<Rc<Definition<'a>>>,
    pub progress: Progress,
    pub infers_result: bool,
    first_prototype: Option<u32>,
}

#[derive(Clone, Copy, PartialEq, Eq, Default)]
pub enum Progress {
    #[default]
    Unchecked,
    Queued,
    Checking,
    Checked,
}

pub struct Definition<'a> {
    pub written: Written<'a>,
    /// With the parameters' qualifiers, and the errors that `main` or a test lets out.
    pub signature: Signature,
    pub site: Site,
}

impl FunctionSource<'_> {
    pub fn has_body(&self) -> bool {
        self.definition.is_some()
    }
}

impl<'a> Checker<'a> {
    pub(super) fn function_definition(
        &mut self,
        function: &'a ast::Function<'a>,
        owner: Option<RecordId>,
    ) {
        let ast::Function { specifiers, declarator, body } = function;
        let base = self.base_type(specifiers);
        if declarator.name.is_none()
            || declarator.function().is_none()
            || specifiers.storage == ast::Storage::Typedef
        {
            return self.error(
                Code::InvalidDeclaration,
                declarator.span,
                "only a function, with a name and a parameter list, can have a body",
            );
        }
        self.declare_function(Written { specifiers, base, declarator, body: Some(body) }, owner);
    }

    pub(super) fn declare_function(&mut self, written: Written<'a>, owner: Option<RecordId>) {
        let Some(path) = written.declarator.name else { return };
        let name = path.last.name;
        let Ok(within) = self.qualifier_scope(path) else { return };
        // A prototype in a block declares a function of the namespace around it.
        let home = within.unwrap_or_else(|| self.enclosing(|kind| kind != ScopeKind::Block));
        let home = if owner.is_none() && within.is_none() {
            self.enclosing(|kind| kind == ScopeKind::Namespace)
        } else {
            home
        };
        let earlier = self.earlier_entry(home, name.text, Space::Ordinary);
        let is_static = written.specifiers.storage == ast::Storage::Static;
        let id = match earlier {
            Some(Entry { entity: Entity::Function(id), file, .. })
                if within.is_some()
                    || file == self.site.file
                    || !(is_static || self.is_standard(file)) =>
            {
                if owner.is_some() {
                    let error = Diagnostic::error(
                        Code::Redeclared,
                        name.span,
                        format!("the method `{}` is declared twice", name.text),
                    );
                    return self.report(error.note("MerC has no overloading"));
                }
                self.in_scope(within.unwrap_or(self.site.scope), |this| {
                    this.redeclare_function(id, written, name)
                });
                id
            }
            _ if within.is_some() => {
                self.unknown(within, name, "function");
                return;
            }
            _ => self.new_function(
                written,
                self.qualified_name(home, name.text),
                name.span,
                owner,
                false,
            ),
        };
        if within.is_none() {
            let is_exported = owner.is_some() || !is_static;
            self.bind_in(
                self.site.scope,
                name,
                Space::Ordinary,
                Entry { is_exported, ..self.entry(Entity::Function(id), name.span) },
            );
        }
    }

    pub(super) fn add_function(
        &mut self,
        name: debug::Name,
        span: Span,
        ty: Type,
        reach: Reach,
        attributes: &Attributes,
    ) -> FunctionId {
        let id = FunctionId::new(self.program.functions.len());
        let linked = self.link(Thing::Function(id), name, span, reach, attributes);
        self.program.functions.push(Function {
            linked,
            ty,
            inlining: attributes.inlining,
            traits: attributes.traits,
            body: None,
        });
        self.function_sources.push(FunctionSource::default());
        id
    }

    /// The first declaration of a function, or a template's instance.
    pub(super) fn new_function(
        &mut self,
        written: Written<'a>,
        name: debug::Name,
        span: Span,
        owner: Option<RecordId>,
        is_instance: bool,
    ) -> FunctionId {
        let specifiers = written.specifiers;
        let attributes = self.attributes(specifiers.attributes, Subject::Function);
        let is_static = specifiers.storage == ast::Storage::Static;
        let object = owner.filter(|_| !is_static);
        let (signature, infers_result) = self.written_signature(written, object, span);
        let is_internal = match owner {
            Some(_) => written.body.is_some() || self.site.origin.is_some(),
            None => is_static || is_instance || attributes.traits.is_test,
        };
        let is_copied = specifiers.is_constexpr
            || (written.body.is_some()
                && self.is_standard(self.site.file)
                && attributes.link_name.is_none());
        let reach = if is_internal || is_copied { Reach::Internal } else { Reach::External };
        self.check_operator(&name, &signature, object.is_some(), span);
        let ty = self.outward_type(&signature, &name, attributes.traits.is_test, span);
        let id = self.add_function(name, span, ty, reach, &attributes);
        let source = &mut self.function_sources[id];
        (source.owner, source.is_method, source.infers_result) =
            (owner, object.is_some(), infers_result);
        self.note_declaration(id, written, signature, &attributes, span);
        id
    }

    fn redeclare_function(&mut self, id: FunctionId, written: Written<'a>, name: ast::Name) {
        let attributes = self.attributes(written.specifiers.attributes, Subject::Function);
        let source = &self.function_sources[id];
        let (signature, _) =
            self.written_signature(written, source.owner.filter(|_| source.is_method), name.span);
        let function = &self.program.functions[id];
        let (first, expected, full_name) =
            (function.linked.span, function.ty, function.linked.name.clone());
        let turns_static =
            written.specifiers.storage == ast::Storage::Static && !function.linked.travels;
        let ty = self.outward_type(
            &signature,
            &full_name,
            function.traits.is_test || attributes.traits.is_test,
            name.span,
        );
        let is_known = |ty| {
            self.types()
                .signature(ty)
                .is_some_and(|it| !it.parameters.iter().chain([&it.result]).any(|ty| ty.is_error()))
        };
        let error = if !self.types().same(ty, expected) && is_known(ty) && is_known(expected) {
            let message = format!(
                "`{}` is declared here as {}, but its earlier declaration is {}",
                name.text,
                self.show(ty),
                self.show(expected)
            );
            Diagnostic::error(Code::ConflictingDeclarations, name.span, message)
                .note("a definition must match its prototype, and MerC has no overloading")
        } else if written.body.is_some() && self.function_sources[id].has_body() {
            Diagnostic::error(
                Code::Redeclared,
                name.span,
                format!("`{}` is already defined", name.text),
            )
        } else if turns_static {
            Diagnostic::error(
                Code::ConflictingDeclarations,
                name.span,
                format!("`{}` is `static` here, but not in its prototype", name.text),
            )
        } else {
            self.merge_attributes(Thing::Function(id), &attributes, name.span);
            return self.note_declaration(id, written, signature, &attributes, name.span);
        };
        self.report(error.also(first, "earlier declaration"));
    }

    /// Also says whether the result is left to the body.
    fn written_signature(
        &mut self,
        written: Written<'a>,
        object: Option<RecordId>,
        span: Span,
    ) -> (Signature, bool) {
        let [outer @ .., ast::Derivation::Function(prototype)] = written.declarator.derivations
        else {
            let named = written.base.and_then(|ty| self.types().signature(ty));
            return (Signature::clone(named.expect("the declaration has a function type")), false);
        };
        let infers = written.base.is_none()
            && prototype.result.is_none()
            && outer.is_empty()
            && written.body.is_some();
        let result = match written.base {
            None if infers || prototype.result.is_some() => Type::VOID,
            base => self.explicit_type(
                base,
                written.specifiers,
                &ast::Declarator { derivations: outer, ..*written.declarator },
            ),
        };
        let mut signature = self.qualified_signature(result, prototype, span);
        if let Some(record) = object {
            let types = &mut self.program.types;
            let object = types.intern(Kind::Record(record));
            let object = types.qualified(object, prototype.qualifiers);
            signature.parameters.insert(0, types.reference(object));
        } else if prototype.qualifiers != ast::Qualifiers::default() {
            self.error(
                Code::InvalidDeclaration,
                span,
                "only a method that is not `static` can be `const` or `volatile`",
            );
        }
        (signature, infers)
    }

    /// The type that callers see. The runtime calls `main` and the tests, and knows nothing of errors.
    pub(super) fn outward_type(
        &mut self,
        signature: &Signature,
        name: &debug::Name,
        is_test: bool,
        span: Span,
    ) -> Type {
        let mut outward = signature.clone();
        outward.parameters.iter_mut().for_each(|ty| *ty = ty.bare());
        if is_main(name) {
            if !outward.parameters.is_empty()
                || ![Type::INT, Type::VOID, Type::ERROR].contains(&outward.result)
            {
                self.error(
                    Code::InvalidDeclaration,
                    span,
                    "`main` takes no parameters, and returns `int` or `void`",
                );
            }
            (outward.result, outward.throws) = (Type::INT, Vec::new());
        } else if is_test {
            if !outward.parameters.is_empty() || outward.result != Type::VOID {
                self.error(
                    Code::InvalidDeclaration,
                    span,
                    "a `[[test]]` function takes no parameters and returns `void`",
                );
            }
            outward.throws.clear();
        }
        self.program.types.function(outward)
    }

    fn check_operator(
        &mut self,
        name: &debug::Name,
        signature: &Signature,
        is_method: bool,
        span: Span,
    ) {
        let name = name.name;
        let message = match (name.as_str(), &signature.parameters[is_method as usize..]) {
            _ if !is_operator(&name) => return,
            _ if !is_method => format!("`{name}` must be a method that is not `static`"),
            ("operator++", []) => return,
            (POSTFIX_INCREMENT, [only]) if only.bare() == Type::INT => return,
            ("operator++" | POSTFIX_INCREMENT, _) => {
                "`operator++` takes no parameters, or one `int` to serve `x++` alone".into()
            }
            (_, [_]) => return,
            _ => format!("`{name}` takes one parameter"),
        };
        self.error(Code::InvalidDeclaration, span, message);
    }

    fn note_declaration(
        &mut self,
        id: FunctionId,
        written: Written<'a>,
        signature: Signature,
        attributes: &Attributes,
        span: Span,
    ) {
        self.note_function(id, written);
        let function = &mut self.program.functions[id];
        let (traits, new) = (&mut function.traits, attributes.traits);
        traits.is_constexpr |= written.specifiers.is_constexpr;
        traits.is_test |= new.is_test;
        traits.is_interrupt |= new.is_interrupt;
        traits.never_returns |= new.never_returns;
        traits.sleeps |= new.sleeps;
        if attributes.inlining != Inlining::Free {
            function.inlining = attributes.inlining;
        }
        let prototype = written.declarator.function();
        for (index, parameter) in prototype.iter().flat_map(|it| it.parameters).enumerate() {
            if self
                .attributes(parameter.specifiers.attributes, Subject::Parameter)
                .traits
                .is_interrupt
            {
                let source = &mut self.function_sources[id];
                source.handler_parameters.push(index + source.is_method as usize);
            }
        }
        let is_eager = self.site.origin.is_none() && !self.is_standard(self.site.file);
        let source = &mut self.function_sources[id];
        source.contracts.extend(
            prototype.filter(|it| !it.clauses.is_empty()).map(|it| (it, self.site.clone())),
        );
        if written.body.is_none() {
            source.first_prototype.get_or_insert(span.start);
            if is_eager && !source.contracts.is_empty() {
                self.require(id);
            }
            return;
        }
        if let Some(dots) = prototype.and_then(|it| it.variadic) {
            self.report(
                Diagnostic::error(
                    Code::Unsupported,
                    dots,
                    "MerC cannot define a variadic function",
                )
                .help("take a slice"),
            );
        }
        self.check_prototype_exists(id, written, span);
        let traits = self.program.functions[id].traits;
        let is_inline = written.specifiers.is_inline || traits.is_constexpr;
        self.mark_defined(Thing::Function(id), span, is_inline);
        let source = &mut self.function_sources[id];
        (source.definition, source.progress) = (
            Some(Rc::new(Definition { written, signature, site: self.site.clone() })),
            Progress::Unchecked,
        );
        if traits.is_test && self.files.roots.contains(&self.site.file) {
            self.program.tests.push(id);
        }
        if is_eager || self.program.functions[id].linked.is_root {
            self.require(id);
        }
    }

    fn check_prototype_exists(&mut self, id: FunctionId, written: Written<'a>, span: Span) {
        let (function, source) = (&self.program.functions[id], &self.function_sources[id]);
        let is_exempt = function.linked.travels
            || function.traits.is_test
            || source.owner.is_some()
            || is_main(&function.linked.name);
        if is_exempt || source.first_prototype.is_some() || self.is_standard(self.site.file) {
            return;
        }
        let message =
            format!("`{}` is defined with no prototype above it", function.linked.name.name);
        let diagnostic = match self.options.strict {
            true => Diagnostic::error(Code::Strict, span, message),
            false => Diagnostic::warning(Lint::MissingPrototype, span, message),
        };
        let head = self.quote(written.specifiers.span.to(written.declarator.span));
        self.report(diagnostic.help(format!("declare `{head};` first, or make it `static`")));
    }
}

pub fn is_main(name: &debug::Name) -> bool {
    name.path.is_empty() && name.name == "main"
}

/// The names that `prototype` gives to a function's `count` parameters, `this` included.
pub fn parameter_names(
    prototype: &ast::Prototype,
    count: usize,
    span: Span,
) -> Vec<Option<ast::Name>> {
    let this =
        (count > prototype.parameters.len()).then(|| Some(ast::Name { text: "this".into(), span }));
    this.into_iter()
        .chain(prototype.parameters.iter().map(|it| it.declarator.name.map(|path| path.last.name)))
        .collect()
}
