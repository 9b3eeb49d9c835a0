//! Defining enums.

use super::attributes::{Subject, ignore_attributes, read_attributes};
use super::notices::Marked;
use super::type_names::{entity_as_type, resolve_type};
use crate::diagnostics::{Code, Span};
use crate::frontend::merc::check::names::{Entity, ScopeKind, Space};
use crate::frontend::merc::check::{Checker, consts, exprs, headers, names};
use crate::frontend::merc::syntax::{ast, ill_formed};
use crate::frontend::merc::types::{Enum, EnumId, Kind, Type};
use crate::ir::Bits;

pub(super) fn enum_type<'a>(
    cx: &mut Checker<'a>,
    definition: &'a ast::Enum<'a>,
    before: &'a [ast::Attribute<'a>],
    stands_alone: bool,
) -> Type {
    let name = definition.name.map(|path| path.last.name);
    let Some(values) = definition.values else {
        ignore_attributes(cx, before, "on an enum that is not being defined");
        let Some((path, Ok(within))) =
            definition.name.map(|path| (path, names::qualifier_scope(cx, path)))
        else {
            return Type::ERROR;
        };
        let found = names::lookup_tag(cx, within, path.last.name)
            .or_else(|| names::lookup_type(cx, within, path.last.name));
        let entity =
            found.unwrap_or_else(|| names::report_unknown(cx, within, path.last.name, "enum"));
        let ty = entity_as_type(cx, entity, &path.last);
        if !matches!(cx.types().kind(ty), Kind::Enum(_) | Kind::Error) {
            cx.error(Code::TypeMismatch, path.span, format!("{} is not an enum", cx.show(ty)));
        }
        return ty;
    };
    let fixed = definition.base.map(|written| match resolve_type(cx, written).bare() {
        ty if matches!(cx.types().kind(ty), Kind::Integer { .. }) => ty,
        ty => {
            if !ty.is_error() {
                cx.error(
                    Code::InvalidDeclaration,
                    written.span,
                    format!("an enum's base must be an integer type, not {}", cx.show(ty)),
                );
            }
            Type::LONG
        }
    });
    if let (Some(name), [], None) = (name, values, fixed) {
        let help = "give it a value, or a base as in `enum Name : uint {}`";
        cx.report(ill_formed(name.span, format!("the enum `{}` has no values", name.text), help));
    }
    // `enum { A, B };` is how C declares integer constants.
    let is_constants = name.is_none() && stands_alone;
    let own = if headers::is_in_c(cx) { &[] } else { definition.attributes };
    let attributes = [before, own].map(|list| {
        if is_constants {
            ignore_attributes(cx, list, "on an enum with no name");
        }
        read_attributes(cx, if is_constants { &[] } else { list }, Subject::Enum)
    });
    let is_flags = attributes.iter().any(|it| it.flags);
    let id = EnumId::new(cx.records.enum_scopes.len());
    let full_name = name.map(|name| names::qualified_name(cx, cx.site.scope, name.text));
    cx.program.types.enums.push(Enum {
        name: full_name,
        base: fixed.unwrap_or(Type::INT),
        is_fixed: fixed.is_some(),
        is_flags,
        values: Vec::new(),
    });
    let ty = cx.program.types.intern(Kind::Enum(id));
    attributes.iter().for_each(|it| cx.notices.note(Marked::Type(ty), it, Span::default()));
    let members =
        cx.scopes.add(ScopeKind::Members, Some(cx.site.scope), name.map(|name| name.text));
    cx.records.enum_scopes.push(members);
    if let Some(name) = name {
        names::bind_in(
            cx,
            cx.site.scope,
            name,
            Space::Tag,
            names::new_entry(cx, Entity::Type(ty), name.span),
        );
        names::leak(cx, name, Space::Tag, Entity::Type(ty));
    }

    let bases = if headers::is_in_c(cx) {
        headers::enum_rules(cx, id, definition.attributes)
    } else {
        vec![Type::INT, Type::UINT, Type::LONG, Type::ULONG]
    };
    let numbers = names::in_scope(cx, members, |cx| enum_values(cx, values, fixed));
    let all_fit = |base| numbers.iter().all(|&(_, number)| exprs::fits_in(cx, number, base));
    let base = fixed.or(bases.into_iter().find(|&base| all_fit(base))).unwrap_or(Type::VERYLONG);
    for &(name, number) in &numbers {
        let value_type = if headers::is_in_c(cx) {
            headers::enumerator_type(
                cx,
                Some(ty).filter(|_| !is_constants),
                base,
                fixed.is_some(),
                number,
            )
        } else if is_constants {
            base
        } else {
            ty
        };
        let entity = Entity::Constant(value_type, Bits::new(number as u128));
        cx.scopes.insert(
            members,
            name.text,
            Space::Ordinary,
            names::new_entry(cx, entity, name.span),
        );
        names::bind(cx, name, entity);
        names::leak(cx, name, Space::Ordinary, entity);
    }
    let declared = &mut cx.program.types.enums[id];
    (declared.base, declared.values) =
        (base, numbers.iter().map(|&(name, number)| (name.text, number)).collect());
    ty
}

/// Each value is a plain integer while later ones are computed from it.
fn enum_values<'a>(
    cx: &mut Checker<'a>,
    values: &'a [ast::Enumerator<'a>],
    fixed: Option<Type>,
) -> Vec<(ast::Name, i128)> {
    let mut numbers = Vec::new();
    let mut next = 0;
    for &ast::Enumerator { name, attributes, value: written } in values {
        let attributes = read_attributes(cx, attributes, Subject::Other);
        cx.notices.note(Marked::Name(name.span), &attributes, name.span);
        let number =
            written.and_then(|written| consts::constant_integer(cx, written)).unwrap_or(next);
        next = number.wrapping_add(1);
        let smallest = [Type::INT, Type::UINT, Type::LONG, Type::ULONG]
            .into_iter()
            .find(|&ty| exprs::fits_in(cx, number, ty));
        let ty = fixed.or(smallest).unwrap_or(Type::VERYLONG);
        if !exprs::fits_in(cx, number, ty) {
            let message =
                format!("`{}` is {number}, which does not fit in {}", name.text, cx.show(ty));
            cx.error(Code::InvalidDeclaration, name.span, message);
            next = 0;
        }
        match names::own_entry(cx, cx.site.scope, name.text, Space::Ordinary) {
            Some(first) => names::report_redeclared(cx, name, first.span),
            None => {
                names::bind(cx, name, Entity::Constant(ty, Bits::new(number as u128)));
                numbers.push((name, number));
            }
        }
    }
    numbers
}
