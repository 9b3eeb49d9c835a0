//! Defining enums.

use super::scopes::Space;
use super::*;
use crate::frontend::merc::types::{Enum, EnumId};

impl<'a> Checker<'a> {
    pub(super) fn enum_type(&mut self, definition: &'a ast::Enum<'a>, stands_alone: bool) -> Type {
        let name = definition.name.map(|path| path.last.name);
        let Some(values) = definition.values else {
            let Some((path, Ok(within))) =
                definition.name.map(|path| (path, self.qualifier_scope(path)))
            else {
                return Type::ERROR;
            };
            let found = self
                .lookup_tag(within, path.last.name)
                .or_else(|| self.lookup_type(within, path.last.name));
            let entity = found.unwrap_or_else(|| self.unknown(within, path.last.name, "enum"));
            let ty = self.entity_as_type(entity, &path.last);
            if !matches!(self.types().kind(ty), Kind::Enum(_) | Kind::Error) {
                self.error(
                    Code::TypeMismatch,
                    path.span,
                    format!("{} is not an enum", self.show(ty)),
                );
            }
            return ty;
        };
        let fixed = definition.base.map(|written| match self.type_name(written).bare() {
            ty if matches!(self.types().kind(ty), Kind::Integer { .. }) => ty,
            ty => {
                if !ty.is_error() {
                    self.error(
                        Code::InvalidDeclaration,
                        written.span,
                        format!("an enum's base must be an integer type, not {}", self.show(ty)),
                    );
                }
                Type::LONG
            }
        });
        let id = EnumId::new(self.enum_scopes.len());
        let full_name = name.map(|name| self.qualified_name(self.site.scope, name.text));
        self.program.types.enums.push(Enum {
            name: full_name,
            base: fixed.unwrap_or(Type::INT),
            is_fixed: fixed.is_some(),
            values: Vec::new(),
        });
        let ty = self.program.types.intern(Kind::Enum(id));
        let members =
            self.scopes.add(ScopeKind::Members, Some(self.site.scope), name.map(|name| name.text));
        self.enum_scopes.push(members);
        if let Some(name) = name {
            self.bind_in(
                self.site.scope,
                name,
                Space::Tag,
                self.entry(Entity::Type(ty), name.span),
            );
            self.leak(name, Space::Tag, Entity::Type(ty));
        }

        let numbers = self.in_scope(members, |this| this.enum_values(values, fixed));
        let all_fit = |base| numbers.iter().all(|&(_, number)| self.fits(number, base));
        let base = fixed
            .or([Type::INT, Type::UINT, Type::LONG, Type::ULONG]
                .into_iter()
                .find(|&base| all_fit(base)))
            .unwrap_or(Type::VERYLONG);
        // `enum { A, B };` is how C declares integer constants.
        let value_type = if name.is_none() && stands_alone { base } else { ty };
        for &(name, number) in &numbers {
            let entity = Entity::Constant(value_type, Bits::new(number as u128));
            self.scopes.insert(members, name.text, Space::Ordinary, self.entry(entity, name.span));
            self.bind(name, entity);
            self.leak(name, Space::Ordinary, entity);
        }
        let declared = &mut self.program.types.enums[id];
        (declared.base, declared.values) =
            (base, numbers.iter().map(|&(name, number)| (name.text, number)).collect());
        ty
    }

    /// Each value is a plain integer while later ones are computed from it.
    fn enum_values(
        &mut self,
        values: &'a [(ast::Name, Option<&'a ast::Expr<'a>>)],
        fixed: Option<Type>,
    ) -> Vec<(ast::Name, i128)> {
        let mut numbers = Vec::new();
        let mut next = 0;
        for &(name, written) in values {
            let number = written.and_then(|written| self.constant_integer(written)).unwrap_or(next);
            next = number.wrapping_add(1);
            let smallest = [Type::INT, Type::UINT, Type::LONG, Type::ULONG]
                .into_iter()
                .find(|&ty| self.fits(number, ty));
            let ty = fixed.or(smallest).unwrap_or(Type::VERYLONG);
            if !self.fits(number, ty) {
                let message =
                    format!("`{}` is {number}, which does not fit in {}", name.text, self.show(ty));
                self.error(Code::InvalidDeclaration, name.span, message);
                next = 0;
            }
            match self.own_entry(self.site.scope, name.text, Space::Ordinary) {
                Some(first) => self.redeclared(name, first.span),
                None => {
                    self.bind(name, Entity::Constant(ty, Bits::new(number as u128)));
                    numbers.push((name, number));
                }
            }
        }
        numbers
    }
}
