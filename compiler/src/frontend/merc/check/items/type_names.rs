//! From specifiers and declarators to types.

use super::attributes::{ignore_attributes, ignore_parameter_attributes, read_attributes};
use super::enums::enum_type;
use super::notices::check_deprecated_template;
use super::records::{complete_record, record_type};
use super::{attributes, c_rules};
use crate::diagnostics::{Code, Diagnostic, Span};
use crate::frontend::merc::check::names::Entity;
use crate::frontend::merc::check::{Checker, bodies, consts, exprs, headers, names, templates};
use crate::frontend::merc::syntax::ast;
use crate::frontend::merc::syntax::ast::{BaseType, Derivation};
use crate::frontend::merc::types::{Kind, LARGEST_OBJECT, Signature, Type};

/// Types nest no deeper than this in one declarator, so that walking one needs no guard.
const MOST_DERIVATIONS: usize = 256;

pub fn resolve_type<'a>(cx: &mut Checker<'a>, name: &'a ast::TypeName<'a>) -> Type {
    c_rules::check_type_name(cx, name);
    let base = base_type(cx, &name.specifiers);
    explicit_type(cx, base, &name.specifiers, &name.declarator)
}

/// The type of a compound literal, where `[]` means what it does in C: an array that the list gives a length.
pub fn literal_type_name<'a>(cx: &mut Checker<'a>, name: &'a ast::TypeName<'a>) -> Type {
    let mut derivations = name.declarator.derivations.to_vec();
    let outermost = derivations.iter().rposition(|it| !matches!(it, Derivation::Array(_)));
    let Some(slice) = outermost.filter(|&at| matches!(derivations[at], Derivation::Slice)) else {
        return resolve_type(cx, name);
    };
    c_rules::check_type_name(cx, name);
    derivations.remove(slice);
    derivations.push(Derivation::Array(None));
    let declarator = ast::Declarator { derivations: &[], ..name.declarator };
    let base = base_type(cx, &name.specifiers);
    let base = explicit_type(cx, base, &name.specifiers, &declarator);
    derive(cx, base, &derivations, name.span)
}

/// The type of a declarator that may not use `auto`.
pub(super) fn explicit_type<'a>(
    cx: &mut Checker<'a>,
    base: Option<Type>,
    specifiers: &ast::Specifiers,
    declarator: &ast::Declarator<'a>,
) -> Type {
    let base = base.unwrap_or_else(|| {
        cx.error(
            Code::InvalidDeclaration,
            specifiers.span,
            "`auto` has nothing to take a type from here",
        );
        Type::ERROR
    });
    derive(
        cx,
        base,
        declarator.derivations,
        declarator.name.map_or(specifiers.span, |path| path.span),
    )
}

/// As `base_type`; a declaration with no declarators has rules of its own.
pub(super) fn declaration_base<'a>(
    cx: &mut Checker<'a>,
    declaration: &'a ast::Declaration<'a>,
) -> Option<Type> {
    let specifiers = &declaration.specifiers;
    if let Some(last) = declaration.declarators.last() {
        cx.notices.note_start(specifiers, last.declarator.span);
        return base_type(cx, specifiers);
    }
    if matches!(specifiers.base, BaseType::Record(_) | BaseType::Enum(_)) {
        c_rules::check_lone_type(cx, specifiers);
    }
    match specifiers.base {
        BaseType::Record(record) => {
            return Some(record_type(cx, record, specifiers.attributes, true));
        }
        BaseType::Enum(definition) => {
            return Some(enum_type(cx, definition, specifiers.attributes, true));
        }
        BaseType::Invalid => {}
        // In an editor, this is a declaration that is being typed.
        BaseType::Named(_) if cx.notes.is_some() => drop(base_type(cx, specifiers)),
        BaseType::Missing if !specifiers.attributes.is_empty() => {
            let attributes = read_attributes(cx, specifiers.attributes, attributes::Subject::Other);
            if attributes.deprecated.is_some() {
                ignore_attributes(cx, specifiers.attributes, "with no declaration");
            }
        }
        _ => {
            let error = Diagnostic::error(
                Code::InvalidDeclaration,
                specifiers.span,
                "this declaration declares nothing",
            );
            cx.report(error.help("a declaration has a type and then a name, as in `int count;`"))
        }
    }
    Some(Type::ERROR)
}

/// `None` for `auto`.
pub fn base_type<'a>(cx: &mut Checker<'a>, specifiers: &'a ast::Specifiers<'a>) -> Option<Type> {
    let _work = cx.sources.work_at(specifiers.span.start);
    let ty = match specifiers.base {
        BaseType::Auto => return None,
        BaseType::Invalid => Type::ERROR,
        BaseType::Missing => {
            cx.error(Code::InvalidDeclaration, specifiers.span, "this declaration lacks a type");
            Type::ERROR
        }
        BaseType::Void => Type::VOID,
        BaseType::Char => headers::plain_char(cx),
        BaseType::Typeof(&operand) => headers::type_of(cx, operand),
        BaseType::Integer { bytes, signed } => Type::integer(bytes as u64, signed),
        BaseType::Float => Type::FLOAT,
        BaseType::Double => Type::DOUBLE,
        BaseType::Named(path) => named_type(cx, path),
        BaseType::Record(record) => record_type(cx, record, &[], false),
        BaseType::Enum(definition) => enum_type(cx, definition, &[], false),
    };
    Some(apply_specifiers(cx, ty, specifiers))
}

pub fn apply_specifiers(cx: &mut Checker, ty: Type, specifiers: &ast::Specifiers) -> Type {
    let ty = cx.program.types.qualified(ty, specifiers.qualifiers);
    (0..specifiers.slices).fold(ty, |ty, _| derive(cx, ty, &[Derivation::Slice], specifiers.span))
}

fn named_type<'a>(cx: &mut Checker<'a>, path: &'a ast::Path<'a>) -> Type {
    if let Some(ty) = headers::type_argument(cx, path.last.name).filter(|_| !path.is_qualified()) {
        return ty;
    }
    let Ok(within) = names::qualifier_scope(cx, path) else { return Type::ERROR };
    let entity = names::lookup_type(cx, within, path.last.name).unwrap_or_else(|| {
        names::note_if_value(cx, within, path.last.name);
        names::report_unknown(cx, within, path.last.name, "type")
    });
    entity_as_type(cx, entity, &path.last)
}

pub fn entity_as_type<'a>(
    cx: &mut Checker<'a>,
    entity: Entity,
    segment: &'a ast::Segment<'a>,
) -> Type {
    let ast::Name { text, span } = segment.name;
    let message = match (entity, segment.arguments) {
        (Entity::Broken, _) => return Type::ERROR,
        (Entity::Type(ty), None) => return ty,
        (Entity::Type(ty), Some(_)) => match templates::instance_of(cx, ty) {
            // Within a template's own body, its bare name is the instance.
            Some(&(template, _)) => {
                return entity_as_type(cx, Entity::Template(template), segment);
            }
            None => format!("`{text}` is not a template"),
        },
        (Entity::Template(id), Some(arguments)) if !cx.templates[id].is_function() => {
            check_deprecated_template(cx, id, segment.name);
            return cx
                .deeper(span, |cx| templates::type_instance(cx, id, arguments, span))
                .unwrap_or(Type::ERROR);
        }
        (Entity::Template(id), None) if !cx.templates[id].is_function() => {
            format!("the template `{text}` needs arguments: `{text}<…>`")
        }
        (Entity::CallableTemplate, arguments) => {
            let inner = if let Some([ast::TemplateArgument::Type(name)]) = arguments {
                resolve_type(cx, name)
            } else {
                Type::VOID
            };
            match cx.types().kind(inner) {
                Kind::Function(id) => return cx.program.types.intern(Kind::Callable(id)),
                Kind::Error => return inner,
                _ => "`function` takes one function type, as in `function<int(int)>`".into(),
            }
        }
        _ => format!("`{text}` is not a type"),
    };
    cx.error(Code::Template, span, message);
    Type::ERROR
}

pub fn derive<'a>(
    cx: &mut Checker<'a>,
    base: Type,
    derivations: &[Derivation<'a>],
    span: Span,
) -> Type {
    if derivations.len() > MOST_DERIVATIONS {
        cx.error(
            Code::Limit,
            span,
            format!("this type is nested more than {MOST_DERIVATIONS} levels deep"),
        );
        return Type::ERROR;
    }
    derivations.iter().fold(base, |inner, derivation| derive_one(cx, inner, derivation, span))
}

fn derive_one<'a>(
    cx: &mut Checker<'a>,
    inner: Type,
    derivation: &Derivation<'a>,
    span: Span,
) -> Type {
    let kind = cx.types().kind(inner);
    let problem = match (*derivation, kind) {
        (Derivation::Function(prototype), _) => {
            if let Some(clause) = prototype.clauses.first() {
                cx.error(
                    Code::Contract,
                    clause.span,
                    "a `where` clause belongs on a function, not on a type",
                );
            }
            c_rules::check_parameter_names(cx, prototype);
            let signature = plain_signature(cx, inner, prototype, span);
            return cx.program.types.function(signature);
        }
        (Derivation::Reference, Kind::Void) => "there are no references to `void`",
        (Derivation::Reference, _) => return cx.program.types.reference(inner),
        (_, Kind::Reference(_)) => "there are no pointers, arrays or slices of references",
        (Derivation::Pointer(qualifiers), _) => {
            let pointer = cx.program.types.pointer(inner);
            return cx.program.types.qualified(pointer, qualifiers);
        }
        (_, Kind::Void) => "there are no arrays or slices of `void`",
        (_, Kind::Function(_)) => {
            "there are no arrays or slices of functions; use function pointers"
        }
        (Derivation::Slice, _) => return cx.program.types.intern(Kind::Slice(inner)),
        (Derivation::Array(length), _) => {
            return match length.map(|length| array_length(cx, length)) {
                Some(None) => Type::ERROR,
                length => array_type(cx, inner, length.flatten(), span),
            };
        }
    };
    cx.error(Code::InvalidDeclaration, span, problem);
    Type::ERROR
}

fn array_length<'a>(cx: &mut Checker<'a>, length: &'a ast::Expr<'a>) -> Option<u64> {
    let value = exprs::integer_operand(cx, length, "an array's length");
    let bits = consts::evaluate_scalar(
        cx,
        value,
        Some("MerC has no variable-length arrays: use `heap::alloc`, or slice a fixed array"),
    )?;
    let number = consts::as_integer(cx, bits, cx.ty(value));
    if number < 0 {
        cx.error(
            Code::InvalidDeclaration,
            length.span,
            format!("an array cannot have a length of {number}"),
        );
        return None;
    }
    Some(number.min(u64::MAX as i128) as u64)
}

pub fn array_type(cx: &mut Checker, element: Type, length: Option<u64>, span: Span) -> Type {
    if !require_storable(cx, element, span, "an array's element") {
        return Type::ERROR;
    }
    if !cx.types().size(element).is_multiple_of(cx.types().align(element)) {
        let message = format!(
            "{} is aligned to more than its size, so there are no arrays of it",
            cx.show(element)
        );
        cx.error(Code::InvalidDeclaration, span, message);
        return Type::ERROR;
    }
    if cx.types().size(element).max(1).saturating_mul(length.unwrap_or(0)) > LARGEST_OBJECT {
        cx.error(Code::Limit, span, "this array is too large: an object may take 1 GiB at most");
        return Type::ERROR;
    }
    c_rules::check_array(cx, element, length, span);
    cx.program.types.intern(Kind::Array(element, length))
}

/// A parameter's type within its function: arrays and functions are pointers, as in C.
fn resolve_parameter_type<'a>(cx: &mut Checker<'a>, parameter: &'a ast::TypeName<'a>) -> Type {
    let ast::TypeName { specifiers, declarator, span } = parameter;
    cx.notices.note_storage(specifiers, declarator.name);
    if specifiers.storage != ast::Storage::Plain {
        cx.error(
            Code::InvalidDeclaration,
            *span,
            "a parameter cannot be `static`, `extern` or `typedef`",
        );
    }
    let base = base_type(cx, specifiers).or_else(|| {
        let error = Diagnostic::error(
            Code::Unsupported,
            *span,
            "a parameter cannot be `auto`: MerC has no generic lambdas",
        );
        cx.report(error.help("give its type, or write a template function"));
        Some(Type::ERROR)
    });
    let ty = match declarator.derivations {
        // The length means nothing, and may name another parameter.
        [inner @ .., Derivation::Array(_)] => {
            let element = explicit_type(
                cx,
                base,
                specifiers,
                &ast::Declarator { derivations: inner, ..*declarator },
            );
            c_rules::check_pointed_element(cx, element, *span);
            derive(cx, element, &[Derivation::Pointer(Default::default())], *span)
        }
        _ => explicit_type(cx, base, specifiers, declarator),
    };
    if cx.types().is_void(ty) {
        cx.error(Code::InvalidDeclaration, *span, "a parameter cannot be `void`");
        return Type::ERROR;
    }
    decay(cx, ty)
}

pub fn decay(cx: &mut Checker, ty: Type) -> Type {
    match cx.types().kind(ty) {
        Kind::Array(element, _) => cx.program.types.pointer(element),
        Kind::Function(_) => cx.program.types.pointer(ty),
        _ => ty,
    }
}

/// The parameters keep their qualifiers here; `signature` drops them.
pub fn qualified_signature<'a>(
    cx: &mut Checker<'a>,
    result: Type,
    prototype: &'a ast::Prototype<'a>,
    span: Span,
) -> Signature {
    let result = prototype.result.map_or(result, |written| resolve_type(cx, written));
    let result = checked_result_type(cx, result, span);
    c_rules::check_parameters(cx, prototype);
    let parameters = prototype
        .parameters
        .iter()
        .map(|parameter| resolve_parameter_type(cx, parameter))
        .collect();
    let throws =
        prototype.throws.iter().map(|thrown| bodies::thrown_type_name(cx, thrown)).collect();
    let mut signature = Signature {
        result,
        parameters,
        throws: bodies::sorted_errors(cx, throws),
        variadic: prototype.variadic.is_some(),
    };
    headers::check_signature(cx, &mut signature, span);
    signature
}

fn plain_signature<'a>(
    cx: &mut Checker<'a>,
    result: Type,
    prototype: &'a ast::Prototype<'a>,
    span: Span,
) -> Signature {
    ignore_parameter_attributes(cx, prototype);
    let mut signature = qualified_signature(cx, result, prototype, span);
    signature.parameters.iter_mut().for_each(|ty| *ty = ty.bare());
    signature
}

pub fn checked_result_type(cx: &mut Checker, ty: Type, span: Span) -> Type {
    let problem = match cx.types().kind(ty) {
        Kind::Array(..) => "a function cannot return an array; wrap it in a struct",
        Kind::Function(_) => "a function cannot return a function; return a pointer to one",
        Kind::Callable(_) => "a `function<…>` only borrows its callable, so it cannot be returned",
        _ if cx.types().is_format_args(ty) => {
            "a `format_args` only borrows its arguments, so it cannot be returned"
        }
        _ => return ty.bare(),
    };
    cx.error(Code::InvalidDeclaration, span, problem);
    Type::ERROR
}

/// Whether objects of the type can exist; reports it if not.
pub fn require_complete(cx: &mut Checker, ty: Type, span: Span) -> bool {
    let message = match cx.types().kind(ty) {
        Kind::Error => {
            cx.broken();
            return false;
        }
        Kind::Record(id) => return complete_record(cx, id, ty, span),
        Kind::Void => "`void` has no values and no size".into(),
        Kind::Function(_) => format!("{} is a function type, and has no size", cx.show(ty)),
        Kind::Array(_, None) => format!("this array of type {} needs a length", cx.show(ty)),
        _ => return true,
    };
    cx.error(Code::IncompleteType, span, message);
    false
}

/// As `require_complete`, for a place that may outlive a call.
pub fn require_storable(cx: &mut Checker, ty: Type, span: Span, what: &str) -> bool {
    if let Kind::Callable(_) = cx.types().kind(ty) {
        let error = Diagnostic::error(
            Code::InvalidDeclaration,
            span,
            format!("{what} cannot be a `function<…>`"),
        );
        cx.report(
            error
                .note("it only borrows its callable for one call")
                .help("use a function pointer, or a template"),
        );
        return false;
    } else if cx.types().is_format_args(ty) {
        let error = Diagnostic::error(
            Code::InvalidDeclaration,
            span,
            format!("{what} cannot be a `format_args`"),
        );
        let error = error.note("it only borrows its arguments for one call");
        cx.report(error.help("keep its text, from `format` or `format_to`"));
        return false;
    }
    require_complete(cx, ty, span)
}
