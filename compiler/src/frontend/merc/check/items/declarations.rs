//! The dispatch of declarations, wherever they stand.

use super::attributes::{literal_text, read_attributes};
use super::functions::{declare_function, function_definition};
use super::imports::{arrive_at, import_header, import_module, note_upcoming, open_namespace};
use super::notices::Marked;
use super::type_names::{declaration_base, explicit_type, resolve_type};
use super::{attributes, c_rules, functions};
use crate::diagnostics::Code;
use crate::frontend::merc::check::names::{Entity, Space};
use crate::frontend::merc::check::{Checker, bodies, consts, headers, machine, names, templates};
use crate::frontend::merc::syntax::ast;
use crate::frontend::merc::syntax::ast::Item;
use crate::frontend::merc::tree::StmtId;
use crate::frontend::merc::types::{Kind, RecordId, Type};

pub(super) fn declare_items<'a>(cx: &mut Checker<'a>, items: &'a [Item<'a>]) {
    for item in items {
        if arrive_at(cx, item) && !cx.modules.has_lost_items() {
            cx.frame.unknown_names.clear();
            declare_item(cx, item, &mut Vec::new());
        }
    }
}

/// Declares `item` in a namespace or a block. What it does at run time goes to `out`.
pub fn declare_item<'a>(cx: &mut Checker<'a>, item: &'a Item<'a>, out: &mut Vec<StmtId>) {
    match *item {
        Item::Empty => {}
        Item::Asm(asm) => machine::check_item(cx, asm),
        // The parser finds these only among a record's members.
        Item::Alternative(_) | Item::Access { .. } => {}
        Item::Declaration(declaration) => check_declaration(cx, declaration, out),
        Item::Function(function) => function_definition(cx, function, None),
        Item::Template(template) => templates::declare_template(cx, template, None),
        Item::Import(path) => import_module(cx, path),
        Item::ImportHeader(span) => import_header(cx, span),
        Item::Namespace(names, items) => {
            let scope = open_namespace(cx, names);
            names::in_scope(cx, scope, |cx| declare_items(cx, items));
        }
        Item::UsingNamespace(path) => {
            let Ok(within) = names::qualifier_scope(cx, path) else { return };
            match names::lookup_type(cx, within, path.last.name)
                .unwrap_or_else(|| names::report_unknown(cx, within, path.last.name, "namespace"))
            {
                Entity::Namespace(used) => {
                    let using =
                        names::Using { used, file: cx.site.file, position: path.span.start };
                    cx.scopes.add_using(cx.site.scope, using)
                }
                Entity::Broken => {}
                _ => cx.error(
                    Code::UnknownName,
                    path.span,
                    format!("`{}` is not a namespace", path.last.name.text),
                ),
            }
        }
        Item::UsingName(path) => {
            let Ok(within) = names::qualifier_scope(cx, path) else {
                return names::bind(cx, path.last.name, Entity::Broken);
            };
            let name = path.last.name;
            let (tag, value) =
                (names::lookup_tag(cx, within, name), names::lookup_value(cx, within, name));
            let value = if tag.is_some() {
                value
            } else {
                value.or_else(|| Some(names::report_unknown(cx, within, name, "name")))
            };
            for (space, entity) in [(Space::Tag, tag), (Space::Ordinary, value)] {
                entity.inspect(|&entity| {
                    names::bind_in(
                        cx,
                        cx.site.scope,
                        name,
                        space,
                        names::new_entry(cx, entity, name.span),
                    )
                });
            }
        }
        Item::Alias(name, ty) => {
            let ty = resolve_type(cx, ty);
            declare_alias(cx, *name, ty);
        }
        Item::StaticAssert(condition, message) => check_static_assert(cx, condition, message),
        Item::If(condition, [then, otherwise]) => match consts::constant_condition(cx, condition) {
            Some(holds) => {
                cx.program.note_branches(holds, then.span, Some(otherwise.span));
                let items = if holds { then.items } else { otherwise.items };
                note_upcoming(cx, items);
                cx.deeper(condition.span, |cx| declare_items(cx, items));
            }
            None => drop(cx.modules.incomplete.insert(cx.site.file)),
        },
    }
}

fn declare_alias(cx: &mut Checker, name: ast::Name, ty: Type) {
    let earlier = [Space::Ordinary, Space::Tag]
        .map(|space| names::own_entry(cx, cx.site.scope, name.text, space));
    if matches!(earlier[0], Some(entry) if matches!(entry.entity, Entity::Type(old) if cx.types().same(old, ty)))
    {
        return;
    }
    // `typedef struct { ... } Name;` is how C names a type.
    let full_name = Some(names::qualified_name(cx, cx.site.scope, name.text));
    let types = &mut cx.program.types;
    match types.kind(ty) {
        Kind::Record(id) if types.records[id].name.is_none() => types.records[id].name = full_name,
        Kind::Enum(id) if types.enums[id].name.is_none() => types.enums[id].name = full_name,
        _ => {}
    }
    names::bind(cx, name, Entity::Type(ty));
}

fn check_static_assert<'a>(
    cx: &mut Checker<'a>,
    condition: &'a ast::Expr<'a>,
    message: Option<&'a ast::Expr<'a>>,
) {
    let words =
        match message.map(|message| literal_text(cx, message, "the message of `static_assert`")) {
            Some(None) => return,
            words => words.flatten().unwrap_or_else(|| cx.quote(condition.span)),
        };
    if consts::constant_condition(cx, condition) == Some(false) {
        cx.error(
            Code::StaticAssertion,
            condition.span,
            format!("static assertion failed: {words}"),
        );
    }
}

/// A declaration outside any struct.
fn check_declaration<'a>(
    cx: &mut Checker<'a>,
    declaration: &'a ast::Declaration<'a>,
    out: &mut Vec<StmtId>,
) {
    let specifiers = &declaration.specifiers;
    let base = declaration_base(cx, declaration);
    for init in declaration.declarators {
        let Some(path) = init.declarator.name else {
            cx.error(Code::InvalidDeclaration, specifiers.span, "this declaration lacks a name");
            continue;
        };
        if let Some(width) = init.width {
            cx.error(
                Code::InvalidDeclaration,
                width.span,
                "only a field of a struct or union can be a bit-field",
            );
        }
        // What reads as a declaration of an unknown type may be none, like C++'s `delete p;`.
        let is_taken = || names::own_entry(cx, cx.site.scope, path.last.name.text, Space::Ordinary);
        if base == Some(Type::ERROR) && is_taken().is_some() {
            continue;
        }
        if !declare_non_object(cx, specifiers, base, init, None) {
            cx.notices.note_storage(specifiers, Some(path));
            attributes::check_macro_name(cx, specifiers, path.last.name);
            bodies::declare_variable(cx, specifiers, base, init, path, out);
        }
        if let Some(register) = init.register {
            machine::note_register(cx, path.last.name, register);
        }
    }
}

/// Declares `init` if it is a `typedef` or a prototype, and says whether it was.
pub(super) fn declare_non_object<'a>(
    cx: &mut Checker<'a>,
    specifiers: &'a ast::Specifiers<'a>,
    base: Option<Type>,
    init: &'a ast::InitDeclarator<'a>,
    owner: Option<RecordId>,
) -> bool {
    let (declarator, is_typedef) = (&init.declarator, specifiers.storage == ast::Storage::Typedef);
    let names_function = declarator.derivations.is_empty()
        && base.is_some_and(|ty| matches!(cx.types().kind(ty), Kind::Function(_)));
    let is_function = !is_typedef && (names_function || declarator.function().is_some());
    if !is_function {
        c_rules::check_non_function(cx, specifiers);
    }
    let Some(path) = declarator.name.filter(|_| is_typedef || is_function) else {
        return false;
    };
    if let Some(value) = init.initializer.filter(|_| base != Some(Type::ERROR)) {
        let text = cx.quote(value.span);
        if is_function && (text == "delete" || text == "0" && owner.is_some()) {
            let message = format!("MerC has no `= {text}` on a function");
            cx.error(Code::Unsupported, value.span, message);
        } else {
            let message = "only a variable can have an initialiser";
            cx.error(Code::InvalidInitializer, value.span, message);
        }
    }
    if is_typedef && headers::is_in_c(cx) {
        let ty = explicit_type(cx, base, specifiers, declarator);
        let ty = headers::alias_type(cx, specifiers.attributes, ty);
        declare_alias(cx, path.last.name, ty);
    } else if is_typedef {
        let attributes = read_attributes(cx, specifiers.attributes, attributes::Subject::Other);
        cx.notices.note(Marked::Name(path.last.name.span), &attributes, path.span);
        let ty = explicit_type(cx, base, specifiers, declarator);
        declare_alias(cx, path.last.name, ty);
    } else {
        declare_function(
            cx,
            functions::Written { specifiers, base, declarator, body: None },
            owner,
        );
    }
    true
}
