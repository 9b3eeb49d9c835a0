//! Overrules the tagger where it has taken a value for a type, as it may when an import, a `using`,
//! a capture or an `if constexpr` declares the name. The file is then parsed again, with that name
//! as a value, and what was reported in the meantime is dropped.

use super::lookup::search_scopes;
use super::scopes::{Entity, ScopeId, Space};
use crate::diagnostics::{Code, Diagnostic};
use crate::frontend::merc::check::Checker;
use crate::frontend::merc::syntax::ast::{self, BaseType, Derivation};
use crate::frontend::merc::tree::ExprId;

/// The name, if `written` has the same tokens as the expression `name` or `name[index]`.
fn name_in_expression(written: &ast::TypeName) -> Option<ast::Name> {
    let BaseType::Named(path) = written.specifiers.base else { return None };
    let ast::Declarator { name: None, derivations, .. } = written.declarator else { return None };
    let is_indexed = derivations.iter().all(|it| matches!(it, Derivation::Array(Some(_))));
    Some(path.last.name).filter(|name| is_indexed && name.span == written.specifiers.span)
}

fn nearest(cx: &Checker, within: Option<ScopeId>, name: ast::Name) -> Option<Entity> {
    let spaces = [Space::Ordinary, Space::Tag];
    Some(search_scopes(cx, within, name, &spaces, cx.site.file, |_| true).first()?.entity)
}

/// Whether `written`, which stands where an expression could, names a variable or a constant.
pub fn is_misread(cx: &Checker, written: &ast::TypeName) -> bool {
    use Entity::{Constant, Field, Global, Macro, Variable};
    let entity = name_in_expression(written).and_then(|name| nearest(cx, None, name));
    matches!(entity, Some(Variable(_) | Global(_) | Field(_) | Constant(..) | Macro(_)))
}

/// The error stands only if the text makes no expression either.
pub fn refuse_misread(cx: &mut Checker, written: &ast::TypeName) -> ExprId {
    let span = written.specifiers.span;
    cx.misread.push(span.start);
    let name = cx.quote(span);
    let message = format!(
        "`{name}` is a variable here, but `({name})` reads as a cast to the type that it hides"
    );
    cx.refuse(Diagnostic::error(Code::AmbiguousName, span, message).help("rename the variable"))
}

/// For a name that was parsed as a type, and is none.
pub fn note_if_value(cx: &mut Checker, within: Option<ScopeId>, name: ast::Name) {
    if nearest(cx, within, name).is_some() {
        cx.misread.push(name.span.start);
    }
}
