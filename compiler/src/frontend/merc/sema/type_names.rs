//! From specifiers and declarators to types.

use super::*;
use crate::frontend::merc::types::{LARGEST_OBJECT, Signature};
use ast::{BaseType, Derivation};

/// Types nest no deeper than this in one declarator, so that walking one needs no guard.
const MOST_DERIVATIONS: usize = 256;

impl<'a> Checker<'a> {
    pub(super) fn type_name(&mut self, name: &'a ast::TypeName<'a>) -> Type {
        let base = self.base_type(&name.specifiers);
        self.explicit_type(base, &name.specifiers, &name.declarator)
    }

    /// If `written` is one name, and a variable hides it. The parser knows of most that do, but not all.
    pub(super) fn hidden_type(&mut self, written: &ast::TypeName) -> Option<ast::Name> {
        let BaseType::Named(path) = written.specifiers.base else { return None };
        let name = Some(path.last.name).filter(|name| name.span == written.span)?;
        let spaces = [scopes::Space::Ordinary, scopes::Space::Tag];
        let nearest = self.search(None, name, &spaces, self.site.file, |_| true).first()?.entity;
        matches!(
            nearest,
            Entity::Variable(_) | Entity::Global(_) | Entity::Field(_) | Entity::Constant(..)
        )
        .then_some(name)
    }

    /// The type of a compound literal, where `[]` means what it does in C: an array that the list gives a length.
    pub(super) fn literal_type_name(&mut self, name: &'a ast::TypeName<'a>) -> Type {
        let mut derivations = name.declarator.derivations.to_vec();
        let outermost = derivations.iter().rposition(|it| !matches!(it, Derivation::Array(_)));
        let Some(slice) = outermost.filter(|&at| matches!(derivations[at], Derivation::Slice))
        else {
            return self.type_name(name);
        };
        derivations.remove(slice);
        derivations.push(Derivation::Array(None));
        let declarator = ast::Declarator { derivations: &[], ..name.declarator };
        let base = self.base_type(&name.specifiers);
        let base = self.explicit_type(base, &name.specifiers, &declarator);
        self.derive(base, &derivations, name.span)
    }

    /// The type of a declarator that may not use `auto`.
    pub(super) fn explicit_type(
        &mut self,
        base: Option<Type>,
        specifiers: &ast::Specifiers,
        declarator: &ast::Declarator<'a>,
    ) -> Type {
        let base = base.unwrap_or_else(|| {
            self.error(
                Code::InvalidDeclaration,
                specifiers.span,
                "`auto` has nothing to take a type from here",
            );
            Type::ERROR
        });
        self.derive(
            base,
            declarator.derivations,
            declarator.name.map_or(specifiers.span, |path| path.span),
        )
    }

    /// As `base_type`; a declaration with no declarators has rules of its own.
    pub(super) fn declaration_base(
        &mut self,
        declaration: &'a ast::Declaration<'a>,
    ) -> Option<Type> {
        let specifiers = &declaration.specifiers;
        if !declaration.declarators.is_empty() {
            return self.base_type(specifiers);
        }
        match specifiers.base {
            BaseType::Record(record) => {
                return Some(self.record_type(record, specifiers.attributes, true));
            }
            BaseType::Enum(definition) => return Some(self.enum_type(definition, true)),
            BaseType::Invalid => {}
            // In an editor, this is a declaration that is being typed.
            BaseType::Named(_) if self.notes.is_some() => drop(self.base_type(specifiers)),
            BaseType::Missing if !specifiers.attributes.is_empty() => {
                self.attributes(specifiers.attributes, attributes::Subject::Other);
            }
            _ => self.error(
                Code::InvalidDeclaration,
                specifiers.span,
                "this declaration declares nothing",
            ),
        }
        Some(Type::ERROR)
    }

    /// `None` for `auto`.
    pub(super) fn base_type(&mut self, specifiers: &'a ast::Specifiers<'a>) -> Option<Type> {
        let _work = self.sources.work_at(specifiers.span.start);
        let ty = match specifiers.base {
            BaseType::Auto => return None,
            BaseType::Invalid => Type::ERROR,
            BaseType::Missing => {
                self.error(
                    Code::InvalidDeclaration,
                    specifiers.span,
                    "this declaration lacks a type",
                );
                Type::ERROR
            }
            BaseType::Void => Type::VOID,
            BaseType::Char => Type::CHAR,
            BaseType::Integer { bytes, signed } => Type::integer(bytes as u64, signed),
            BaseType::Float => Type::FLOAT,
            BaseType::Double => Type::DOUBLE,
            BaseType::Named(path) => self.named_type(path),
            BaseType::Record(record) => self.record_type(record, &[], false),
            BaseType::Enum(definition) => self.enum_type(definition, false),
        };
        Some(self.apply_specifiers(ty, specifiers))
    }

    pub(super) fn apply_specifiers(&mut self, ty: Type, specifiers: &ast::Specifiers) -> Type {
        let ty = self.program.types.qualified(ty, specifiers.qualifiers);
        (0..specifiers.slices)
            .fold(ty, |ty, _| self.derive(ty, &[Derivation::Slice], specifiers.span))
    }

    pub(super) fn named_type(&mut self, path: &'a ast::Path<'a>) -> Type {
        let Ok(within) = self.qualifier_scope(path) else { return Type::ERROR };
        let entity = self
            .lookup_type(within, path.last.name)
            .unwrap_or_else(|| self.unknown(within, path.last.name, "type"));
        self.entity_as_type(entity, &path.last)
    }

    pub(super) fn entity_as_type(&mut self, entity: Entity, segment: &'a ast::Segment<'a>) -> Type {
        let ast::Name { text, span } = segment.name;
        let message = match (entity, segment.arguments) {
            (Entity::Broken, _) => return Type::ERROR,
            (Entity::Type(ty), None) => return ty,
            (Entity::Type(ty), Some(_)) => match self.instance_of(ty) {
                // Within a template's own body, its bare name is the instance.
                Some(&(template, _)) => {
                    return self.entity_as_type(Entity::Template(template), segment);
                }
                None => format!("`{text}` is not a template"),
            },
            (Entity::Template(id), Some(arguments)) if !self.templates[id].is_function() => {
                return self
                    .deeper(span, |this| this.type_instance(id, arguments, span))
                    .unwrap_or(Type::ERROR);
            }
            (Entity::Template(id), None) if !self.templates[id].is_function() => {
                format!("the template `{text}` needs arguments: `{text}<…>`")
            }
            (Entity::CallableTemplate, arguments) => {
                let inner = if let Some([ast::TemplateArgument::Type(name)]) = arguments {
                    self.type_name(name)
                } else {
                    Type::VOID
                };
                match self.types().kind(inner) {
                    Kind::Function(id) => return self.program.types.intern(Kind::Callable(id)),
                    Kind::Error => return inner,
                    _ => "`function` takes one function type, as in `function<int(int)>`".into(),
                }
            }
            _ => format!("`{text}` is not a type"),
        };
        self.error(Code::Template, span, message);
        Type::ERROR
    }

    pub(super) fn derive(
        &mut self,
        base: Type,
        derivations: &[Derivation<'a>],
        span: Span,
    ) -> Type {
        if derivations.len() > MOST_DERIVATIONS {
            self.error(
                Code::Limit,
                span,
                format!("this type is nested more than {MOST_DERIVATIONS} levels deep"),
            );
            return Type::ERROR;
        }
        derivations.iter().fold(base, |inner, derivation| self.derive_one(inner, derivation, span))
    }

    fn derive_one(&mut self, inner: Type, derivation: &Derivation<'a>, span: Span) -> Type {
        let kind = self.types().kind(inner);
        let problem = match (*derivation, kind) {
            (Derivation::Function(prototype), _) => {
                if let Some(clause) = prototype.clauses.first() {
                    self.error(
                        Code::Contract,
                        clause.span,
                        "a `where` clause belongs on a function, not on a type",
                    );
                }
                let signature = self.signature(inner, prototype, span);
                return self.program.types.function(signature);
            }
            (Derivation::Reference, Kind::Void) => "there are no references to `void`",
            (Derivation::Reference, _) => return self.program.types.reference(inner),
            (_, Kind::Reference(_)) => "there are no pointers, arrays or slices of references",
            (Derivation::Pointer(qualifiers), _) => {
                let pointer = self.program.types.pointer(inner);
                return self.program.types.qualified(pointer, qualifiers);
            }
            (_, Kind::Void) => "there are no arrays or slices of `void`",
            (_, Kind::Function(_)) => {
                "there are no arrays or slices of functions; use function pointers"
            }
            (Derivation::Slice, _) => return self.program.types.intern(Kind::Slice(inner)),
            (Derivation::Array(length), _) => {
                return match length.map(|length| self.array_length(length)) {
                    Some(None) => Type::ERROR,
                    length => self.array_type(inner, length.flatten(), span),
                };
            }
        };
        self.error(Code::InvalidDeclaration, span, problem);
        Type::ERROR
    }

    fn array_length(&mut self, length: &'a ast::Expr<'a>) -> Option<u64> {
        let value = self.integer_operand(length, "an array's length");
        let bits = self.evaluate_scalar(
            value,
            Some("MerC has no variable-length arrays: use `heap::alloc`, or slice a fixed array"),
        )?;
        let number = self.as_integer(bits, self.ty(value));
        if number < 0 {
            self.error(
                Code::InvalidDeclaration,
                length.span,
                format!("an array cannot have a length of {number}"),
            );
            return None;
        }
        Some(number.min(u64::MAX as i128) as u64)
    }

    pub(super) fn array_type(&mut self, element: Type, length: Option<u64>, span: Span) -> Type {
        if !self.require_storable(element, span, "an array's element") {
            return Type::ERROR;
        }
        if self.types().size(element).max(1).saturating_mul(length.unwrap_or(0)) > LARGEST_OBJECT {
            self.error(
                Code::Limit,
                span,
                "this array is too large: an object may take 1 GiB at most",
            );
            return Type::ERROR;
        }
        self.program.types.intern(Kind::Array(element, length))
    }

    /// A parameter's type within its function: arrays and functions are pointers, as in C.
    pub(super) fn parameter_type(&mut self, parameter: &'a ast::TypeName<'a>) -> Type {
        let ast::TypeName { specifiers, declarator, span } = parameter;
        if specifiers.storage != ast::Storage::Plain {
            self.error(
                Code::InvalidDeclaration,
                *span,
                "a parameter cannot be `static`, `extern` or `typedef`",
            );
        }
        let base = self.base_type(specifiers).or_else(|| {
            let error = Diagnostic::error(
                Code::Unsupported,
                *span,
                "a parameter cannot be `auto`: MerC has no generic lambdas",
            );
            self.report(error.help("give its type, or write a template function"));
            Some(Type::ERROR)
        });
        let ty = match declarator.derivations {
            // The length means nothing, and may name another parameter.
            [inner @ .., Derivation::Array(_)] => {
                let element = self.explicit_type(
                    base,
                    specifiers,
                    &ast::Declarator { derivations: inner, ..*declarator },
                );
                self.derive(element, &[Derivation::Pointer(Default::default())], *span)
            }
            _ => self.explicit_type(base, specifiers, declarator),
        };
        if self.types().is_void(ty) {
            self.error(Code::InvalidDeclaration, *span, "a parameter cannot be `void`");
            return Type::ERROR;
        }
        self.decayed(ty)
    }

    pub(super) fn decayed(&mut self, ty: Type) -> Type {
        match self.types().kind(ty) {
            Kind::Array(element, _) => self.program.types.pointer(element),
            Kind::Function(_) => self.program.types.pointer(ty),
            _ => ty,
        }
    }

    /// The parameters keep their qualifiers here; `signature` drops them.
    pub(super) fn qualified_signature(
        &mut self,
        result: Type,
        prototype: &'a ast::Prototype<'a>,
        span: Span,
    ) -> Signature {
        let result = prototype.result.map_or(result, |written| self.type_name(written));
        let result = self.result_type(result, span);
        let parameters =
            prototype.parameters.iter().map(|parameter| self.parameter_type(parameter)).collect();
        let throws = prototype.throws.iter().map(|thrown| self.thrown_type_name(thrown)).collect();
        Signature {
            result,
            parameters,
            throws: self.sorted_errors(throws),
            variadic: prototype.variadic.is_some(),
        }
    }

    pub(super) fn signature(
        &mut self,
        result: Type,
        prototype: &'a ast::Prototype<'a>,
        span: Span,
    ) -> Signature {
        let mut signature = self.qualified_signature(result, prototype, span);
        signature.parameters.iter_mut().for_each(|ty| *ty = ty.bare());
        signature
    }

    pub(super) fn result_type(&mut self, ty: Type, span: Span) -> Type {
        let problem = match self.types().kind(ty) {
            Kind::Array(..) => "a function cannot return an array; wrap it in a struct",
            Kind::Function(_) => "a function cannot return a function; return a pointer to one",
            Kind::Callable(_) => {
                "a `function<…>` only borrows its callable, so it cannot be returned"
            }
            _ => return ty.bare(),
        };
        self.error(Code::InvalidDeclaration, span, problem);
        Type::ERROR
    }

    /// Whether objects of the type can exist; reports it if not.
    pub(super) fn require_complete(&mut self, ty: Type, span: Span) -> bool {
        let message = match self.types().kind(ty) {
            Kind::Error => {
                self.broken();
                return false;
            }
            Kind::Record(id) => return self.complete_record(id, ty, span),
            Kind::Void => "`void` has no values and no size".into(),
            Kind::Function(_) => format!("{} is a function type, and has no size", self.show(ty)),
            Kind::Array(_, None) => format!("this array of type {} needs a length", self.show(ty)),
            _ => return true,
        };
        self.error(Code::IncompleteType, span, message);
        false
    }

    /// As `require_complete`, for a place that may outlive a call.
    pub(super) fn require_storable(&mut self, ty: Type, span: Span, what: &str) -> bool {
        if let Kind::Callable(_) = self.types().kind(ty) {
            let error = Diagnostic::error(
                Code::InvalidDeclaration,
                span,
                format!("{what} cannot be a `function<…>`"),
            );
            self.report(
                error
                    .note("it only borrows its callable for one call")
                    .help("use a function pointer, or a template"),
            );
            return false;
        }
        self.require_complete(ty, span)
    }
}
