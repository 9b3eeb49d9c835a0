//! Expands a header's macros. As in C, a macro is checked afresh at each use, and so is an argument
//! wherever the macro names it. Unlike in C, each keeps the scope that it was written in.

use super::grouping;
use crate::diagnostics::{Code, Diagnostic, Span};
use crate::frontend::merc::check::exprs::Meaning;
use crate::frontend::merc::check::names::{Entity, ScopeKind, Space};
use crate::frontend::merc::check::{Checker, Site, exprs, items, names};
use crate::frontend::merc::headers::parameter_name;
use crate::frontend::merc::syntax::ast;
use crate::frontend::merc::tree::{ExprId, FunctionId};
use crate::frontend::merc::types::Type;
use crate::ir::index_type;

index_type!(MacroId);

/// An argument that is named twice doubles the work at each level of nesting.
const MOST_EXPANSIONS: u32 = 100_000;

#[derive(Clone)]
struct Macro<'a> {
    /// Absent for an argument, which is a macro without parameters that lasts for one call.
    name: Option<ast::Name>,
    parameters: Option<usize>,
    body: &'a ast::Expr<'a>,
    site: Site,
    /// A function of the same name, which is meant where no call follows.
    function: Option<FunctionId>,
}

#[derive(Default)]
pub struct Macros<'a> {
    all: Vec<Macro<'a>>,
    /// The uses that are being expanded, outermost first.
    open: Vec<ast::Name>,
    /// Within the outermost use.
    expansions: u32,
}

pub(super) fn add_macro<'a>(
    cx: &mut Checker<'a>,
    name: ast::Name,
    parameters: Option<usize>,
    body: &'a ast::Expr<'a>,
    function: Option<FunctionId>,
) -> Entity {
    add(cx, Macro { name: Some(name), parameters, body, site: cx.site.clone(), function })
}

fn add<'a>(cx: &mut Checker<'a>, new: Macro<'a>) -> Entity {
    cx.headers.macros.all.push(new);
    Entity::Macro(MacroId::new(cx.headers.macros.all.len() - 1))
}

/// The use in MerC code that led to the C at hand.
pub(super) fn responsible_use(cx: &Checker) -> Option<ast::Name> {
    let views = &cx.files.headers.views;
    cx.headers.macros.open.iter().rev().find(|name| !views.holds(name.span, cx.sources)).copied()
}

pub fn function_behind(cx: &Checker, id: MacroId) -> Option<FunctionId> {
    cx.headers.macros.all[id].function
}

/// What the name of a macro stands for.
pub fn macro_meaning<'a>(
    cx: &mut Checker<'a>,
    id: MacroId,
    segment: ast::Segment<'a>,
    span: Span,
) -> Meaning<'a> {
    let it = cx.headers.macros.all[id].clone();
    if it.parameters.is_some() {
        return Meaning::Callee { entity: Entity::Macro(id), object: None, segment };
    }
    expand(cx, it, segment.name, span)
}

pub fn call_macro<'a>(
    cx: &mut Checker<'a>,
    id: MacroId,
    used: ast::Name,
    arguments: &'a [&'a ast::Expr<'a>],
    span: Span,
) -> ExprId {
    let mut it = cx.headers.macros.all[id].clone();
    let count = it.parameters.unwrap_or(0);
    if arguments.len() != count {
        let wanted = exprs::counted(count, "argument");
        let message =
            format!("`{}` takes {wanted}, but the call gives {}", used.text, arguments.len());
        let error = Diagnostic::error(Code::Arguments, span, message);
        return cx.refuse(error.also(it.name.unwrap_or(used).span, "defined here"));
    }
    it.site.scope = cx.scopes.add(ScopeKind::Block, Some(it.site.scope), None);
    for (index, &body) in arguments.iter().enumerate() {
        let argument = add(
            cx,
            Macro { name: None, parameters: None, body, site: cx.site.clone(), function: None },
        );
        let (name, entry) = (parameter_name(index), names::new_entry(cx, argument, body.span));
        cx.scopes.insert(it.site.scope, name.as_str().into(), Space::Ordinary, entry);
    }
    let meaning = expand(cx, it, used, span);
    exprs::as_value(cx, meaning, span)
}

fn expand<'a>(cx: &mut Checker<'a>, it: Macro<'a>, used: ast::Name, span: Span) -> Meaning<'a> {
    let macros = &mut cx.headers.macros;
    macros.expansions = if macros.open.is_empty() { 0 } else { macros.expansions + 1 };
    if macros.expansions > MOST_EXPANSIONS {
        let message =
            format!("this expands macros and their arguments more than {MOST_EXPANSIONS} times");
        let span = macros.open[0].span;
        return Meaning::Expr(cx.fail(Code::Limit, span, message));
    }
    macros.open.push(used);
    let (outer, first) = (std::mem::replace(&mut cx.site, it.site), cx.program.exprs.len());
    let meaning = match it.body.kind {
        // It may be another name for a function or a macro.
        ast::ExprKind::Name(_) => exprs::find_meaning(cx, it.body),
        _ => Meaning::Expr(exprs::check_expr(cx, it.body)),
    };
    cx.site = outer;
    cx.headers.macros.open.pop();
    if it.name.is_some() {
        // As in C, a fault or a debugger shows the line that uses the macro.
        let made = cx.program.exprs[first..].iter_mut();
        made.filter(|expr| cx.files.headers.views.holds(expr.span, cx.sources))
            .for_each(|expr| expr.span = span);
    }
    grouping::note_expansion(cx, it.body, it.name.map(|_| span));
    match meaning {
        Meaning::Expr(expr) if it.name.is_some() => {
            Meaning::Expr(cx.restated(expr, cx.ty(expr), span))
        }
        other => other,
    }
}

/// The type, if `written` is a macro's parameter and its argument names one, as in `_IOR('a', 1, Info)`.
pub fn type_argument_in<'a>(cx: &mut Checker<'a>, written: &'a ast::Expr<'a>) -> Option<Type> {
    match written.kind {
        ast::ExprKind::Type(written) => Some(items::resolve_type(cx, written)),
        ast::ExprKind::Parenthesized(inner) => type_argument_in(cx, inner),
        ast::ExprKind::Name(text) => type_argument(cx, ast::Name { text, span: written.span }),
        _ => None,
    }
}

pub fn type_argument(cx: &mut Checker, name: ast::Name) -> Option<Type> {
    if cx.headers.macros.open.is_empty() {
        return None;
    }
    let spaces = [Space::Ordinary, Space::Tag];
    match names::search_scopes(cx, None, name, &spaces, cx.site.file, |_| true).first()?.entity {
        Entity::Type(ty) if !super::is_in_c(cx) => Some(ty),
        Entity::Macro(id) if cx.headers.macros.all[id].name.is_none() => {
            let Macro { body, site, .. } = cx.headers.macros.all[id].clone();
            let outer = std::mem::replace(&mut cx.site, site);
            let ty = type_argument_in(cx, body);
            cx.site = outer;
            ty
        }
        _ => None,
    }
}
