//! Variables that outlive any call: globals, static locals and constants.

use super::attributes::{Attributes, Subject, read_attributes};
use super::linkage::{
    Reach, check_block_linkage, is_defined, link_thing, mark_defined, merge_attributes,
    note_exported,
};
use super::notices::Marked;
use super::weak::{self, Second};
use crate::diagnostics::{Code, Diagnostic, Span};
use crate::frontend::merc::check::bodies::Typed;
use crate::frontend::merc::check::names::{Entity, Entry, ScopeKind, Space};
use crate::frontend::merc::check::{Checker, bodies, consts, names};
use crate::frontend::merc::syntax::ast;
use crate::frontend::merc::syntax::ast::Storage;
use crate::frontend::merc::tree::{
    ExprId, ExprKind, FunctionId, Global, GlobalId, Linked, StmtId, StmtKind, Thing,
};
use crate::frontend::merc::types::{Kind, Signature, Type};
use crate::ir::{Contents, Linkage, Symbol};
use std::sync::Arc;

pub fn global_variable<'a>(
    cx: &mut Checker<'a>,
    specifiers: &'a ast::Specifiers<'a>,
    mut typed: Typed,
    initializer: Option<&'a ast::Expr<'a>>,
    path: &'a ast::Path<'a>,
    out: &mut Vec<StmtId>,
) {
    let name = path.last.name;
    let attributes = read_attributes(cx, specifiers.attributes, Subject::Global);
    let Ok(within) = names::qualifier_scope(cx, path) else { return };
    let mut defines = initializer.is_some() || specifiers.storage != Storage::Extern;
    let in_block = names::scope_kind(cx) == ScopeKind::Block;
    if defines {
        bodies::check_object_type(
            cx,
            &mut typed,
            initializer.is_some(),
            name.span,
            Some("a global or `static` variable"),
        );
    }
    if in_block && defines && specifiers.storage == Storage::Extern {
        return cx.error(
            Code::InvalidInitializer,
            name.span,
            "an `extern` variable in a block cannot have an initialiser",
        );
    }
    let is_static = specifiers.storage == Storage::Static;
    let sharing = cx
        .site
        .origin
        .as_ref()
        .filter(|_| is_static && names::scope_kind(cx) != ScopeKind::Namespace)
        .map(|it| (name.span, it.identity.clone()));
    if let Some(&id) = sharing.as_ref().and_then(|key| cx.links.instance_statics.get(key))
        && cx.types().alike(cx.program.globals[id].ty, typed.ty)
    {
        return names::bind(cx, name, Entity::Global(id));
    }
    let home = within.unwrap_or(if defines {
        cx.site.scope
    } else {
        names::enclosing(cx, |kind| kind == ScopeKind::Namespace)
    });
    let id = match names::earlier_entry(cx, home, name.text, Space::Ordinary) {
        Some(earlier @ Entry { entity: Entity::Global(id), file, span, .. })
            if file == cx.site.file
                || !(is_static
                    || specifiers.is_constexpr
                    || cx.is_standard(file)
                    || cx.is_library(file) && is_defined(cx, Thing::Global(id))) =>
        {
            // A struct's `static` member is defined where it is declared; C++ does it again outside.
            let is_member = cx.scopes[home].kind == ScopeKind::Members && within.is_some();
            if defines && is_defined(cx, Thing::Global(id)) && !is_member {
                match weak::second_definition(cx, Thing::Global(id), &attributes) {
                    Second::Replaces => {}
                    Second::GivesWay => defines = false,
                    Second::Conflicts => return names::report_redeclared(cx, name, span),
                }
            }
            check_block_linkage(cx, name, earlier);
            redeclare_global(cx, id, &mut typed, name, is_static, &attributes);
            id
        }
        _ if within.is_some() => {
            names::report_unknown(cx, within, name, "variable");
            return;
        }
        _ => {
            let reach = if is_static || specifiers.is_constexpr {
                Reach::Internal
            } else {
                Reach::External
            };
            add_global(
                cx,
                names::qualified_name(cx, home, name.text),
                typed.ty,
                name.span,
                reach,
                &attributes,
            )
        }
    };
    cx.notices.note(Marked::Global(id), &attributes, name.span);
    let is_exported = !is_static || names::scope_kind(cx) == ScopeKind::Members;
    if within.is_none() {
        names::bind_in(
            cx,
            cx.site.scope,
            name,
            Space::Ordinary,
            Entry { is_exported, ..names::new_entry(cx, Entity::Global(id), name.span) },
        );
    }
    if !defines {
        return;
    }
    cx.program.globals[id].is_local = in_block;
    cx.links.instance_statics.extend(sharing.map(|key| (key, id)));
    mark_defined(cx, Thing::Global(id), name.span, specifiers.is_constexpr);
    let value = initializer.map(|written| bodies::initial_value(cx, &mut typed, written));
    define_global(cx, id, typed.ty, value);
    weak::check_initializer(cx, id);
    if in_block {
        out.push(cx.statement_node(StmtKind::DeclareStatic(id), name.span));
    } else if is_exported {
        note_exported(cx, id);
    }
}

fn redeclare_global(
    cx: &mut Checker,
    id: GlobalId,
    typed: &mut Typed,
    name: ast::Name,
    is_static: bool,
    attributes: &Attributes,
) {
    let Global { ty: first_type, linked: Linked { span: first, travels, .. }, .. } =
        cx.program.globals[id];
    let agrees =
        cx.types().alike(typed.ty, first_type) && typed.ty.qualifiers() == first_type.qualifiers();
    let problem = if agrees || typed.ty.is_error() || first_type.is_error() {
        (is_static && !travels)
            .then(|| format!("`{}` is `static` here, but was declared without it", name.text))
    } else {
        Some(format!(
            "`{}` is {} here, but was declared as {}",
            name.text,
            cx.show(typed.ty),
            cx.show(first_type)
        ))
    };
    if let Some(message) = problem {
        cx.report(
            Diagnostic::error(Code::ConflictingDeclarations, name.span, message)
                .also(first, "first declared here"),
        );
    } else if matches!(cx.types().kind(typed.ty), Kind::Array(_, None)) {
        typed.ty = first_type;
    }
    cx.program.globals[id].ty = typed.ty;
    merge_attributes(cx, Thing::Global(id), attributes, name.span);
}

fn add_global(
    cx: &mut Checker,
    name: crate::ir::debug::Name,
    ty: Type,
    span: Span,
    reach: Reach,
    attributes: &Attributes,
) -> GlobalId {
    let id = GlobalId::new(cx.program.globals.len());
    let linked = link_thing(cx, Thing::Global(id), name, span, reach, attributes);
    cx.program.globals.push(Global {
        linked,
        ty,
        contents: None,
        initializer: None,
        is_local: false,
        is_literal: false,
    });
    id
}

/// A constant that each object which uses it defines alike, under `symbol`.
pub fn merged_constant(
    cx: &mut Checker,
    symbol: Symbol,
    ty: Type,
    contents: Arc<Contents>,
    span: Span,
) -> GlobalId {
    let name = crate::ir::debug::Name { path: Vec::new(), name: symbol };
    let attributes = Attributes { link_name: Some(symbol), ..Attributes::default() };
    let id = add_global(cx, name, ty, span, Reach::Internal, &attributes);
    let global = &mut cx.program.globals[id];
    (global.contents, global.is_literal) = (Some(contents), true);
    global.linked.definition.linkage = Linkage::Merged;
    id
}

/// A compound literal that lasts as long as the program.
pub fn anonymous_global(cx: &mut Checker, value: ExprId, ty: Type, span: Span) -> ExprId {
    let name = names::qualified_name(cx, cx.site.scope, "(literal)".into());
    let id = add_global(cx, name, ty, span, Reach::Internal, &Attributes::default());
    cx.program.globals[id].is_literal = true;
    define_global(cx, id, ty, Some(value));
    cx.node(ExprKind::Global(id), cx.program.globals[id].ty, span)
}

fn define_global(cx: &mut Checker, id: GlobalId, ty: Type, value: Option<ExprId>) {
    let contents = match value {
        Some(value)
            if !cx.types().has_strings(ty)
                && cx.types().is_owner(ty)
                && let Some(contents) = consts::try_contents(cx, value) =>
        {
            Some(contents)
        }
        Some(value) if cx.types().owns(ty) => {
            cx.program.globals[id].initializer = startup_function(cx, id, ty, value);
            Some(Default::default())
        }
        Some(value) => consts::evaluate(cx, value, None),
        None => Some(Default::default()),
    };
    let global = &mut cx.program.globals[id];
    // A constant with no value would only raise the same error at each use.
    global.ty = if contents.is_none()
        && (ty.is_const() || matches!(cx.program.types.kind(ty), Kind::Array(_, None)))
    {
        Type::ERROR
    } else {
        ty
    };
    global.contents = Some(Arc::new(contents.unwrap_or_default()));
}

fn startup_function(cx: &mut Checker, id: GlobalId, ty: Type, value: ExprId) -> Option<FunctionId> {
    let (mut local, in_block) = (None, cx.program.globals[id].is_local);
    cx.program.walk(value, &mut |expr| {
        let varies = match expr.kind {
            ExprKind::Local(_) => true,
            ExprKind::Read(place) => in_block && !cx.ty(place).is_const(),
            ExprKind::Call(..) => in_block,
            _ => false,
        };
        local = local.or(varies.then_some(expr.span))
    });
    if let Some(span) = local {
        cx.error(
            Code::NotConstant,
            span,
            "a `static` variable is built before `main`, so its initialiser must be constant",
        );
        return None;
    }
    let Linked { ref name, span, .. } = cx.program.globals[id].linked;
    let signature = Signature {
        result: Type::VOID,
        parameters: Vec::new(),
        throws: Vec::new(),
        variadic: false,
    };
    let initializer = bodies::synthesize(
        cx,
        &format!("(initialiser of {})", name.name),
        signature,
        span,
        |cx, _| {
            let place = cx.node(ExprKind::Global(id), ty, span);
            let store = cx.node(ExprKind::Assign(place, value), ty.bare(), span);
            vec![cx.statement_node(StmtKind::Expr(store), span)]
        },
    );
    cx.program.functions[initializer].traits.is_shared_helper = false;
    Some(initializer)
}
