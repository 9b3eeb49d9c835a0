//! Variables that outlive any call: globals, static locals and constants.

use super::attributes::{Attributes, Subject};
use super::linkage::Reach;
use super::scopes::{Entry, Space};
use super::variables::Typed;
use super::*;
use crate::frontend::merc::types::Signature;
use ast::Storage;

impl<'a> Checker<'a> {
    pub(super) fn global_variable(
        &mut self,
        specifiers: &'a ast::Specifiers<'a>,
        mut typed: Typed,
        initializer: Option<&'a ast::Expr<'a>>,
        path: &'a ast::Path<'a>,
        out: &mut Vec<StmtId>,
    ) {
        let name = path.last.name;
        let attributes = self.attributes(specifiers.attributes, Subject::Global);
        let Ok(within) = self.qualifier_scope(path) else { return };
        let defines = initializer.is_some() || specifiers.storage != Storage::Extern;
        let in_block = self.scope_kind() == ScopeKind::Block;
        if defines {
            self.check_object_type(
                &mut typed,
                initializer.is_some(),
                name.span,
                Some("a global or `static` variable"),
            );
        }
        if in_block && defines && specifiers.storage == Storage::Extern {
            return self.error(
                Code::InvalidInitializer,
                name.span,
                "an `extern` variable in a block cannot have an initialiser",
            );
        }
        let is_static = specifiers.storage == Storage::Static;
        let sharing = self
            .site
            .origin
            .as_ref()
            .filter(|_| is_static && self.scope_kind() != ScopeKind::Namespace)
            .map(|it| (name.span, it.identity.clone()));
        if let Some(&id) = sharing.as_ref().and_then(|key| self.instance_statics.get(key))
            && self.types().alike(self.program.globals[id].ty, typed.ty)
        {
            return self.bind(name, Entity::Global(id));
        }
        let home = within.unwrap_or(if defines {
            self.site.scope
        } else {
            self.enclosing(|kind| kind == ScopeKind::Namespace)
        });
        let id = match self.earlier_entry(home, name.text, Space::Ordinary) {
            Some(Entry { entity: Entity::Global(id), file, span, .. })
                if file == self.site.file
                    || !(is_static || specifiers.is_constexpr || self.is_standard(file)) =>
            {
                // A struct's `static` member is defined where it is declared; C++ does it again outside.
                let is_member = self.scopes[home].kind == ScopeKind::Members && within.is_some();
                if defines && self.is_defined(Thing::Global(id)) && !is_member {
                    return self.redeclared(name, span);
                }
                self.redeclare_global(id, &mut typed, name, is_static, &attributes);
                id
            }
            _ if within.is_some() => {
                self.unknown(within, name, "variable");
                return;
            }
            _ => {
                let reach = if is_static || specifiers.is_constexpr {
                    Reach::Internal
                } else {
                    Reach::External
                };
                self.add_global(
                    self.qualified_name(home, name.text),
                    typed.ty,
                    name.span,
                    reach,
                    &attributes,
                )
            }
        };
        let is_exported = !is_static || self.scope_kind() == ScopeKind::Members;
        if within.is_none() {
            self.bind_in(
                self.site.scope,
                name,
                Space::Ordinary,
                Entry { is_exported, ..self.entry(Entity::Global(id), name.span) },
            );
        }
        if !defines {
            return;
        }
        self.program.globals[id].is_local = in_block;
        self.instance_statics.extend(sharing.map(|key| (key, id)));
        self.mark_defined(Thing::Global(id), name.span, specifiers.is_constexpr);
        let value = initializer.map(|written| self.initial_value(&mut typed, written));
        self.define_global(id, typed.ty, value);
        if in_block {
            out.push(self.statement_node(StmtKind::DeclareStatic(id), name.span));
        } else if is_exported {
            self.note_exported(id);
        }
    }

    fn redeclare_global(
        &mut self,
        id: GlobalId,
        typed: &mut Typed,
        name: ast::Name,
        is_static: bool,
        attributes: &Attributes,
    ) {
        let Global { ty: first_type, linked: Linked { span: first, travels, .. }, .. } =
            self.program.globals[id];
        let agrees = self.types().alike(typed.ty, first_type)
            && typed.ty.qualifiers() == first_type.qualifiers();
        let problem = match agrees || typed.ty.is_error() || first_type.is_error() {
            false => Some(format!(
                "`{}` is {} here, but was declared as {}",
                name.text,
                self.show(typed.ty),
                self.show(first_type)
            )),
            true => (is_static && !travels)
                .then(|| format!("`{}` is `static` here, but was declared without it", name.text)),
        };
        if let Some(message) = problem {
            self.report(
                Diagnostic::error(Code::ConflictingDeclarations, name.span, message)
                    .also(first, "first declared here"),
            );
        } else if matches!(self.types().kind(typed.ty), Kind::Array(_, None)) {
            typed.ty = first_type;
        }
        self.program.globals[id].ty = typed.ty;
        self.merge_attributes(Thing::Global(id), attributes, name.span);
    }

    fn add_global(
        &mut self,
        name: crate::ir::debug::Name,
        ty: Type,
        span: Span,
        reach: Reach,
        attributes: &Attributes,
    ) -> GlobalId {
        let id = GlobalId::new(self.program.globals.len());
        let linked = self.link(Thing::Global(id), name, span, reach, attributes);
        self.program.globals.push(Global {
            linked,
            ty,
            contents: None,
            initializer: None,
            is_local: false,
            is_literal: false,
        });
        id
    }

    /// A compound literal that lasts as long as the program.
    pub(super) fn anonymous_global(&mut self, value: ExprId, ty: Type, span: Span) -> ExprId {
        let name = self.qualified_name(self.site.scope, "(literal)".into());
        let id = self.add_global(name, ty, span, Reach::Internal, &Attributes::default());
        self.program.globals[id].is_literal = true;
        self.define_global(id, ty, Some(value));
        self.node(ExprKind::Global(id), self.program.globals[id].ty, span)
    }

    fn define_global(&mut self, id: GlobalId, ty: Type, value: Option<ExprId>) {
        let contents = match value {
            Some(value) if self.types().owns(ty) => {
                self.check_kept_address(value);
                self.program.globals[id].initializer = self.startup_function(id, ty, value);
                Some(Default::default())
            }
            Some(value) => self.evaluate(value, None),
            None => Some(Default::default()),
        };
        let global = &mut self.program.globals[id];
        // A constant with no value would only raise the same error at each use.
        global.ty = if contents.is_none()
            && (ty.is_const() || matches!(self.program.types.kind(ty), Kind::Array(_, None)))
        {
            Type::ERROR
        } else {
            ty
        };
        global.contents = Some(Arc::new(contents.unwrap_or_default()));
    }

    fn startup_function(&mut self, id: GlobalId, ty: Type, value: ExprId) -> Option<FunctionId> {
        let (mut local, in_block) = (None, self.program.globals[id].is_local);
        self.program.walk(value, &mut |expr| {
            let varies = match expr.kind {
                ExprKind::Local(_) => true,
                ExprKind::Read(place) => in_block && !self.ty(place).is_const(),
                ExprKind::Call(..) => in_block,
                _ => false,
            };
            local = local.or(varies.then_some(expr.span))
        });
        if let Some(span) = local {
            self.error(
                Code::NotConstant,
                span,
                "a `static` variable is built before `main`, so its initialiser must be constant",
            );
            return None;
        }
        let Linked { ref name, span, .. } = self.program.globals[id].linked;
        let signature = Signature {
            result: Type::VOID,
            parameters: Vec::new(),
            throws: Vec::new(),
            variadic: false,
        };
        let initializer = self.synthesize(
            &format!("(initialiser of {})", name.name),
            signature,
            span,
            |this, _| {
                let place = this.node(ExprKind::Global(id), ty, span);
                let store = this.node(ExprKind::Assign(place, value), ty.bare(), span);
                vec![this.statement_node(StmtKind::Expr(store), span)]
            },
        );
        self.program.functions[initializer].traits.is_shared_helper = false;
        Some(initializer)
    }
}
