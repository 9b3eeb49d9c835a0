//! Declaring functions and methods.

use super::attributes::{Attributes, Subject, ignore_attributes, read_attributes};
use super::c_rules;
use super::function_table::{Definition, FunctionSource, Progress};
use super::linkage::{Reach, check_block_linkage, link_thing, mark_defined, merge_attributes};
use super::notices::Marked;
use super::type_names::{base_type, explicit_type, qualified_signature};
use super::weak::{self, Second};
use crate::diagnostics::{Code, Diagnostic, Lint, Span};
use crate::frontend::merc::check::names::{Entity, Entry, ScopeKind, Space};
use crate::frontend::merc::check::{Checker, ide, names};
use crate::frontend::merc::syntax::{POSTFIX_INCREMENT, ast, is_operator};
use crate::frontend::merc::tree::{Function, FunctionId, Thing};
use crate::frontend::merc::types::{Kind, RecordId, Signature, Type};
use crate::ir::{Inlining, debug};
use std::rc::Rc;

/// One declaration of a function, with its base type already resolved.
#[derive(Clone, Copy)]
pub struct Written<'a> {
    pub specifiers: &'a ast::Specifiers<'a>,
    pub base: Option<Type>,
    pub declarator: &'a ast::Declarator<'a>,
    pub body: Option<&'a ast::Body<'a>>,
}

pub(super) fn function_definition<'a>(
    cx: &mut Checker<'a>,
    function: &'a ast::Function<'a>,
    owner: Option<RecordId>,
) {
    let ast::Function { specifiers, declarator, body } = function;
    cx.notices.note_start(specifiers, body.span);
    let base = base_type(cx, specifiers);
    if declarator.name.is_none()
        || declarator.function().is_none()
        || specifiers.storage == ast::Storage::Typedef
    {
        return cx.error(
            Code::InvalidDeclaration,
            declarator.span,
            "only a function, with a name and a parameter list, can have a body",
        );
    }
    declare_function(cx, Written { specifiers, base, declarator, body: Some(body) }, owner);
}

pub(super) fn declare_function<'a>(
    cx: &mut Checker<'a>,
    written: Written<'a>,
    owner: Option<RecordId>,
) {
    let Some(path) = written.declarator.name else { return };
    let name = path.last.name;
    c_rules::check_function(cx, written.specifiers, name);
    if let (Some(prototype), None) = (written.declarator.function(), written.body) {
        c_rules::check_parameter_names(cx, prototype);
    }
    let Ok(within) = names::qualifier_scope(cx, path) else { return };
    // A prototype in a block declares a function of the namespace around it.
    let home = within.unwrap_or_else(|| names::enclosing(cx, |kind| kind != ScopeKind::Block));
    let home = if owner.is_none() && within.is_none() {
        names::enclosing(cx, |kind| kind == ScopeKind::Namespace)
    } else {
        home
    };
    let earlier = names::earlier_entry(cx, home, name.text, Space::Ordinary);
    let is_static = written.specifiers.storage == ast::Storage::Static;
    let id = match earlier {
        Some(earlier @ Entry { entity: Entity::Function(id), file, .. })
            if within.is_some()
                || file == cx.site.file
                || !(is_static
                    || cx.is_standard(file)
                    || cx.is_library(file) && cx.functions[id].has_body()) =>
        {
            if owner.is_some() {
                let error = Diagnostic::error(
                    Code::Redeclared,
                    name.span,
                    format!("the method `{}` is declared twice", name.text),
                );
                return cx.report(error.note("MerC has no overloading"));
            }
            if !is_static {
                check_block_linkage(cx, name, earlier);
            }
            names::in_scope(cx, within.unwrap_or(cx.site.scope), |cx| {
                redeclare_function(cx, id, written, name)
            });
            id
        }
        _ if within.is_some() => {
            names::report_unknown(cx, within, name, "function");
            return;
        }
        _ => new_function(
            cx,
            written,
            names::qualified_name(cx, home, name.text),
            name.span,
            owner,
            false,
        ),
    };
    if within.is_none() {
        let is_exported = owner.is_some() || !is_static;
        names::bind_in(
            cx,
            cx.site.scope,
            name,
            Space::Ordinary,
            Entry { is_exported, ..names::new_entry(cx, Entity::Function(id), name.span) },
        );
    }
}

pub fn add_function(
    cx: &mut Checker,
    name: debug::Name,
    span: Span,
    ty: Type,
    reach: Reach,
    attributes: &Attributes,
) -> FunctionId {
    let id = FunctionId::new(cx.program.functions.len());
    let linked = link_thing(cx, Thing::Function(id), name, span, reach, attributes);
    cx.program.functions.push(Function {
        linked,
        ty,
        inlining: attributes.inlining,
        traits: attributes.traits,
        body: None,
    });
    cx.functions.sources.push(FunctionSource::default());
    id
}

/// The first declaration of a function, or a template's instance.
pub fn new_function<'a>(
    cx: &mut Checker<'a>,
    written: Written<'a>,
    name: debug::Name,
    span: Span,
    owner: Option<RecordId>,
    is_instance: bool,
) -> FunctionId {
    let specifiers = written.specifiers;
    let attributes = read_attributes(cx, specifiers.attributes, Subject::Function);
    let is_static = specifiers.storage == ast::Storage::Static;
    let object = owner.filter(|_| !is_static);
    let (signature, infers_result) = written_signature(cx, written, object, span);
    let is_internal = match owner {
        Some(_) => written.body.is_some() || cx.site.origin.is_some(),
        None => is_static || is_instance || attributes.traits.is_test,
    };
    let is_copied = specifiers.is_constexpr
        || (written.body.is_some()
            && cx.is_library(cx.site.file)
            && attributes.link_name.is_none());
    let reach = if is_internal || is_copied { Reach::Internal } else { Reach::External };
    if attributes.traits.propagates_const && object.is_none() {
        cx.error(
            Code::InvalidAttribute,
            span,
            "`[[propagate_const]]` can only mark a method that is not `static`",
        );
    }
    if name.name.starts_with('~') && owner.is_none() {
        cx.error(Code::InvalidDeclaration, span, "only a struct can have a destructor");
    }
    check_operator(cx, &name, &signature, object.is_some(), span);
    let ty = outward_type(cx, &signature, &name, attributes.traits.is_test, span);
    let id = add_function(cx, name, span, ty, reach, &attributes);
    let source = &mut cx.functions.sources[id];
    (source.owner, source.is_method, source.infers_result) =
        (owner, object.is_some(), infers_result);
    note_declaration(cx, id, written, signature, &attributes, span);
    id
}

fn redeclare_function<'a>(
    cx: &mut Checker<'a>,
    id: FunctionId,
    mut written: Written<'a>,
    name: ast::Name,
) {
    let attributes = read_attributes(cx, written.specifiers.attributes, Subject::Function);
    if written.body.is_some() && cx.functions[id].has_body() {
        match weak::second_definition(cx, Thing::Function(id), &attributes) {
            Second::Replaces => {
                cx.functions.sources[id].definition = None;
                cx.program.functions[id].traits.is_naked = false;
            }
            Second::GivesWay => written.body = None,
            Second::Conflicts => {}
        }
    }
    let source = &cx.functions[id];
    let (signature, _) =
        written_signature(cx, written, source.owner.filter(|_| source.is_method), name.span);
    let function = &cx.program.functions[id];
    let (first, expected, full_name) =
        (function.linked.span, function.ty, function.linked.name.clone());
    let turns_static =
        written.specifiers.storage == ast::Storage::Static && !function.linked.travels;
    let ty = outward_type(
        cx,
        &signature,
        &full_name,
        function.traits.is_test || attributes.traits.is_test,
        name.span,
    );
    let is_known = |ty| {
        cx.types()
            .signature(ty)
            .is_some_and(|it| !it.parameters.iter().chain([&it.result]).any(|ty| ty.is_error()))
    };
    let error = if !cx.types().same(ty, expected) && is_known(ty) && is_known(expected) {
        let message = format!(
            "`{}` is declared here as {}, but its earlier declaration is {}",
            name.text,
            cx.show(ty),
            cx.show(expected)
        );
        Diagnostic::error(Code::ConflictingDeclarations, name.span, message)
            .note("a definition must match its prototype, and MerC has no overloading")
    } else if written.body.is_some() && cx.functions[id].has_body() {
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
        merge_attributes(cx, Thing::Function(id), &attributes, name.span);
        return note_declaration(cx, id, written, signature, &attributes, name.span);
    };
    cx.report(error.also(first, "earlier declaration"));
}

/// Also says whether the result is left to the body.
fn written_signature<'a>(
    cx: &mut Checker<'a>,
    written: Written<'a>,
    object: Option<RecordId>,
    span: Span,
) -> (Signature, bool) {
    let [outer @ .., ast::Derivation::Function(prototype)] = written.declarator.derivations else {
        let named = written.base.and_then(|ty| cx.types().signature(ty));
        return (Signature::clone(named.expect("the declaration has a function type")), false);
    };
    let infers = written.base.is_none()
        && prototype.result.is_none()
        && outer.is_empty()
        && written.body.is_some();
    let result = match written.base {
        None if infers || prototype.result.is_some() => Type::VOID,
        base => explicit_type(
            cx,
            base,
            written.specifiers,
            &ast::Declarator { derivations: outer, ..*written.declarator },
        ),
    };
    let mut signature = qualified_signature(cx, result, prototype, span);
    if let Some(record) = object {
        let types = &mut cx.program.types;
        let object = types.intern(Kind::Record(record));
        let object = types.qualified(object, prototype.qualifiers);
        signature.parameters.insert(0, types.reference(object));
    } else if prototype.qualifiers != ast::Qualifiers::default() {
        cx.error(
            Code::InvalidDeclaration,
            span,
            "only a method that is not `static` can be `const` or `volatile`",
        );
    }
    (signature, infers)
}

/// The type that callers see. The runtime calls `main` and the tests, and knows nothing of errors.
pub fn outward_type(
    cx: &mut Checker,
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
            cx.error(
                Code::InvalidDeclaration,
                span,
                "`main` takes no parameters, and returns `int` or `void`",
            );
        }
        (outward.result, outward.throws) = (Type::INT, Vec::new());
    } else if is_test {
        if !outward.parameters.is_empty() || outward.result != Type::VOID {
            cx.error(
                Code::InvalidDeclaration,
                span,
                "a `[[test]]` function takes no parameters and returns `void`",
            );
        }
        outward.throws.clear();
    }
    cx.program.types.function(outward)
}

fn check_operator(
    cx: &mut Checker,
    name: &debug::Name,
    signature: &Signature,
    is_method: bool,
    span: Span,
) {
    let name = name.name;
    let message = match (name.as_str(), &signature.parameters[is_method as usize..]) {
        _ if !is_operator(&name) => return,
        _ if !is_method => format!("`{name}` must be a method that is not `static`"),
        ("operator++" | "operator*" | "operator->", []) => return,
        ("operator*" | "operator->", _) => format!("`{name}` takes no parameters"),
        (POSTFIX_INCREMENT, [only]) if only.bare() == Type::INT => return,
        ("operator++" | POSTFIX_INCREMENT, _) => {
            "`operator++` takes no parameters, or one `int` to serve `x++` alone".into()
        }
        (_, [_]) => return,
        _ => format!("`{name}` takes one parameter"),
    };
    cx.error(Code::InvalidDeclaration, span, message);
}

fn note_declaration<'a>(
    cx: &mut Checker<'a>,
    id: FunctionId,
    written: Written<'a>,
    signature: Signature,
    attributes: &Attributes,
    span: Span,
) {
    ide::note_function(cx, id, written);
    let extent = written.specifiers.span.to(written.body.map_or(span, |body| body.span));
    cx.notices.note(Marked::Function(id), attributes, extent);
    if attributes.nodiscard.is_some()
        && signature.result == Type::VOID
        && !cx.functions[id].infers_result
        && cx.site.origin.is_none()
    {
        let list = written.specifiers.attributes.iter().filter(|it| it.name.text == "nodiscard");
        ignore_attributes(
            cx,
            &list.copied().collect::<Vec<_>>(),
            "on a function that returns nothing",
        );
    }
    let function = &mut cx.program.functions[id];
    let (traits, new) = (&mut function.traits, attributes.traits);
    traits.is_constexpr |= written.specifiers.is_constexpr;
    traits.is_test |= new.is_test;
    traits.is_interrupt |= new.is_interrupt;
    traits.never_returns |= new.never_returns;
    traits.sleeps |= new.sleeps;
    traits.role = traits.role.or(new.role);
    traits.is_naked |= new.is_naked;
    traits.propagates_const |= new.propagates_const;
    if attributes.inlining != Inlining::Free {
        function.inlining = attributes.inlining;
    }
    let prototype = written.declarator.function();
    for (index, parameter) in prototype.iter().flat_map(|it| it.parameters).enumerate() {
        let attributes = read_attributes(cx, parameter.specifiers.attributes, Subject::Parameter);
        if let Some(path) = parameter.declarator.name {
            cx.notices.note(Marked::Name(path.last.name.span), &attributes, path.span);
        }
        if attributes.traits.is_interrupt {
            let source = &mut cx.functions.sources[id];
            source.handler_parameters.push(index + source.is_method as usize);
        }
    }
    let is_eager = cx.site.origin.is_none() && !cx.is_library(cx.site.file);
    let source = &mut cx.functions.sources[id];
    source
        .contracts
        .extend(prototype.filter(|it| !it.clauses.is_empty()).map(|it| (it, cx.site.clone())));
    if written.body.is_none() {
        source.first_prototype.get_or_insert(span.start);
        if is_eager && !source.contracts.is_empty() {
            cx.functions.require(id);
        }
        return;
    }
    if let Some(dots) = prototype.and_then(|it| it.variadic) {
        cx.report(
            Diagnostic::error(Code::Unsupported, dots, "MerC cannot define a variadic function")
                .help("take a slice"),
        );
    }
    check_prototype_exists(cx, id, written, span);
    let traits = cx.program.functions[id].traits;
    let is_inline = written.specifiers.is_inline || traits.is_constexpr;
    mark_defined(cx, Thing::Function(id), span, is_inline);
    let source = &mut cx.functions.sources[id];
    (source.definition, source.progress) = (
        Some(Rc::new(Definition { written, signature, site: cx.site.clone() })),
        Progress::Unchecked,
    );
    if traits.is_test && cx.files.roots.contains(&cx.site.file) {
        cx.program.tests.push(id);
    }
    if is_eager || cx.program.functions[id].linked.is_root {
        cx.functions.require(id);
    }
}

fn check_prototype_exists<'a>(
    cx: &mut Checker<'a>,
    id: FunctionId,
    written: Written<'a>,
    span: Span,
) {
    let (function, source) = (&cx.program.functions[id], &cx.functions[id]);
    let is_exempt = function.linked.travels
        || function.traits.is_test
        || source.owner.is_some()
        || is_main(&function.linked.name);
    if is_exempt || source.first_prototype.is_some() || cx.is_library(cx.site.file) {
        return;
    }
    let message = format!("`{}` is defined with no prototype above it", function.linked.name.name);
    let diagnostic = if cx.options.strict {
        Diagnostic::error(Code::Strict, span, message)
    } else {
        Diagnostic::warning(Lint::MissingPrototype, span, message)
    };
    let head = cx.quote(written.specifiers.span.to(written.declarator.span));
    cx.report(diagnostic.help(format!("declare `{head};` first, or make it `static`")));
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
