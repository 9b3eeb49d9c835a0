//! The constraints of C11 on declarations whose breach leaves the meaning clear, and so only warns.

use super::attributes::ignore_attributes;
use crate::diagnostics::Span;
use crate::frontend::merc::check::names::ScopeKind;
use crate::frontend::merc::check::{Checker, consts, exprs, names};
use crate::frontend::merc::syntax::ast::{BaseType, Storage};
use crate::frontend::merc::syntax::{ast, ill_formed};
use crate::frontend::merc::types::{Field, Kind, Type};

fn storage_word(specifiers: &ast::Specifiers) -> Option<&'static str> {
    match specifiers.storage {
        Storage::Static => Some("static"),
        Storage::Extern => Some("extern"),
        Storage::Typedef => Some("typedef"),
        Storage::Plain => specifiers.automatic,
    }
}

fn function_word(specifiers: &ast::Specifiers) -> Option<&'static str> {
    specifiers.is_inline.then_some("inline")
}

fn misplaced(cx: &mut Checker, specifiers: &ast::Specifiers, word: Option<&str>, place: &str) {
    if let Some(word) = word {
        let message = format!("`{word}` means nothing {place}");
        cx.report(ill_formed(specifiers.span, message, "remove it"));
    }
}

/// For the type in a cast, a `sizeof` and the like (6.7.7).
pub(super) fn check_type_name(cx: &mut Checker, name: &ast::TypeName) {
    let specifiers = &name.specifiers;
    let word = storage_word(specifiers)
        .or(function_word(specifiers))
        .or(specifiers.is_constexpr.then_some("constexpr"));
    misplaced(cx, specifiers, word, "in a type");
    ignore_attributes(cx, specifiers.attributes, "in a type");
}

/// For a type that has no variable to go with it.
pub fn check_unnamed(cx: &mut Checker, name: &ast::TypeName) {
    if let Some(path) = name.declarator.name {
        let message = format!("this type declares nothing, so `{}` is stray", path.last.name.text);
        cx.report(ill_formed(path.span, message, "remove it"));
    }
}

/// For a declaration with no declarators (6.7p2).
pub(super) fn check_lone_type(cx: &mut Checker, specifiers: &ast::Specifiers) {
    let is_member = names::scope_kind(cx) == ScopeKind::Members;
    let is_anonymous = matches!(specifiers.base, BaseType::Record(ast::Record { name: None, .. }));
    let is_mention = matches!(specifiers.base, BaseType::Enum(ast::Enum { values: None, .. }));
    if is_mention || is_anonymous && !is_member {
        let message = "this declaration declares nothing";
        return cx.report(ill_formed(specifiers.span, message, "remove it, or give it a name"));
    }
    let ast::Qualifiers { is_const, is_volatile } = specifiers.qualifiers;
    let qualifier = is_const.then_some("const").or(is_volatile.then_some("volatile"));
    let word = storage_word(specifiers).or(function_word(specifiers));
    let word = word.or(qualifier.filter(|_| !is_anonymous));
    misplaced(cx, specifiers, word, "where only a type is declared");
}

/// For a variable, a field or a `typedef` (6.7.4p2, 6.9p2).
pub(super) fn check_non_function(cx: &mut Checker, specifiers: &ast::Specifiers) {
    // C++ writes its constants `inline constexpr`.
    let inline = function_word(specifiers).filter(|_| !specifiers.is_constexpr);
    misplaced(cx, specifiers, inline, "but on a function");
    if names::scope_kind(cx) != ScopeKind::Block {
        misplaced(cx, specifiers, specifiers.automatic, "but on a local variable");
    }
}

/// 6.7.1p7, 6.7.4p4 and 6.9.1p4.
pub(super) fn check_function(cx: &mut Checker, specifiers: &ast::Specifiers, name: ast::Name) {
    misplaced(cx, specifiers, specifiers.automatic, "on a function");
    if name.text == "main" && cx.site.scope == names::ScopeId::ROOT {
        misplaced(cx, specifiers, function_word(specifiers), "on `main`");
    }
    if specifiers.storage == Storage::Static && names::scope_kind(cx) == ScopeKind::Block {
        let message = "a function declared in a block cannot be `static`";
        cx.report(ill_formed(specifiers.span, message, "declare it outside the function"));
    }
}

/// For a parameter list with no body, whose names no scope gets to compare (6.7p3).
pub(super) fn check_parameter_names(cx: &mut Checker, prototype: &ast::Prototype) {
    let mut seen = rustc_hash::FxHashMap::default();
    for path in prototype.parameters.iter().filter_map(|it| it.declarator.name) {
        let name = path.last.name;
        if let Some(first) = seen.insert(name.text, name.span) {
            let message = format!("two parameters are called `{}`", name.text);
            cx.report(ill_formed(name.span, message, "rename one").also(first, "the first"));
        }
    }
}

/// 6.7.6.2p1 and 6.7.6.3p2.
pub(super) fn check_parameters<'a>(cx: &mut Checker<'a>, prototype: &'a ast::Prototype<'a>) {
    for (index, ast::TypeName { specifiers, declarator, .. }) in
        prototype.parameters.iter().enumerate()
    {
        let word = specifiers.automatic.filter(|&word| word == "auto");
        misplaced(cx, specifiers, word.or(function_word(specifiers)), "on a parameter");
        if let Some(ast::Derivation::Array(Some(length))) = declarator.derivations.last() {
            // The earlier parameters are not in scope yet.
            let text = cx.sources.text(length.span);
            let mut earlier =
                prototype.parameters[..index].iter().filter_map(|it| it.declarator.name);
            if !earlier.any(|path| text.contains(path.last.name.text.as_str())) {
                check_ignored_length(cx, length);
            }
        }
    }
}

fn check_ignored_length<'a>(cx: &mut Checker<'a>, length: &'a ast::Expr<'a>) {
    let before = (cx.frame.is_quiet, cx.frame.is_unevaluated, cx.frame.is_broken);
    (cx.frame.is_quiet, cx.frame.is_unevaluated) = (true, true);
    let value = exprs::integer_operand(cx, length, "an array's length");
    (cx.frame.is_quiet, cx.frame.is_unevaluated, cx.frame.is_broken) = before;
    let number = cx.program.constant(value).map(|bits| consts::as_integer(cx, bits, cx.ty(value)));
    let is_template = cx.site.origin.is_some();
    if cx.ty(value).is_error() || number.is_some_and(|number| number <= 0 && !is_template) {
        let message = format!("the length `{}` is not a positive integer", cx.quote(length.span));
        cx.report(ill_formed(length.span, message, "remove it: this parameter is a pointer"));
    }
}

/// For the elements of an array parameter (6.7.6.2p1).
pub(super) fn check_pointed_element(cx: &mut Checker, element: Type, span: Span) {
    if let Kind::Record(id) = cx.types().kind(element)
        && cx.records[id].is_only_declared()
    {
        let message =
            format!("an array's elements cannot be of the undefined {}", cx.show(element));
        cx.report(ill_formed(span, message, "declare the parameter as a pointer"));
    }
}

/// 6.7.6.2p1. A template's instance may have an empty array for one argument among many.
pub(super) fn check_array(cx: &mut Checker, element: Type, length: Option<u64>, span: Span) {
    if length == Some(0) && cx.site.origin.is_none() {
        let help = "give it an element; for data after a struct, end the struct with `T name[];`";
        cx.report(ill_formed(span, "an array cannot have a length of 0", help));
    }
    if is_open_ended(cx, element) {
        let message = format!(
            "{} ends in an array with no length, so it cannot be an array's element",
            cx.show(element.bare())
        );
        cx.report(ill_formed(span, message, "use an array of pointers"));
    }
}

fn is_open_array(cx: &Checker, field: &Field) -> bool {
    matches!(cx.types().kind(field.ty), Kind::Array(_, None))
}

fn is_open_ended(cx: &Checker, ty: Type) -> bool {
    let last = cx.types().layout(ty).and_then(|layout| layout.fields.last());
    last.is_some_and(|field| is_open_array(cx, field))
}

/// Where an array with no length may stand (6.7.2.1p3).
pub(super) fn check_fields(cx: &mut Checker, fields: &[Field], is_union: bool) {
    let is_alone = fields.iter().filter(|field| !field.is_padding()).count() == 1;
    for field in fields {
        let (message, help) = if is_open_array(cx, field) && is_union {
            ("a union cannot hold an array with no length".into(), "give it a length")
        } else if is_open_array(cx, field) && is_alone {
            ("an array with no length cannot be a struct's only field".into(), "use a slice")
        } else if is_open_ended(cx, field.ty) && !is_union {
            let ty = cx.show(field.ty.bare());
            let message = format!("{ty} ends in an array with no length, so it cannot be a field");
            (message, "move that array to the end of the outer struct")
        } else {
            continue;
        };
        cx.report(ill_formed(field.span, message, help));
    }
}
