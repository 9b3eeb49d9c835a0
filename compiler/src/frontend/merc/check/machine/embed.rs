//! `embed("file")`: a file's bytes as a constant array. The loader has read them already.

use crate::diagnostics::{Code, Diagnostic, Span};
use crate::frontend::merc::check::{Checker, items};
use crate::frontend::merc::syntax::ast;
use crate::frontend::merc::tree::{ExprId, ExprKind, Thing};
use crate::frontend::merc::types::{Kind, Type};
use crate::ir::Symbol;

const PREFIX: &str = "__merc_embedded_";

pub fn check_embed(cx: &mut Checker, argument: &ast::Expr, span: Span) -> ExprId {
    let Some(name) = items::literal_text(cx, argument, "the argument of `embed`") else {
        return cx.broken();
    };
    let file = match cx.files.files[&cx.site.file].embedded.get(&name) {
        Some(Ok(file)) => file,
        Some(Err(why)) => {
            let error =
                Diagnostic::error(Code::Import, argument.span, format!("cannot embed `{name}`"));
            return cx.refuse(error.note(why.clone()));
        }
        None => return cx.fail(Code::Import, span, "write this as `embed(\"file\")`"),
    };
    cx.machine.embedded.push(file.path.clone());
    let element = cx.program.types.constant(Type::UBYTE);
    let ty = cx.program.types.intern(Kind::Array(element, Some(file.contents.bytes.len() as u64)));
    // Named by its contents, it is in the image once, however many objects use it.
    let symbol = Symbol::from(&format!("{PREFIX}{:032x}", file.hash));
    let id = match cx.program.symbols.get(&symbol) {
        Some(&Thing::Global(id)) => id,
        _ => items::merged_constant(cx, symbol, ty, file.contents.clone(), span),
    };
    cx.node(ExprKind::Global(id), ty, span)
}

/// Whether `expr` is an `embed`, which can initialise an array as a string literal can.
pub fn is_embedded(cx: &Checker, expr: ExprId) -> bool {
    matches!(cx.program.exprs[expr].kind, ExprKind::Global(id)
        if cx.program.globals[id].linked.definition.symbol.starts_with(PREFIX))
}
