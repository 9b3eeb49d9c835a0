//! `[[weak]]`: a definition that another may replace, or a declaration that may stay undefined.
//!
//! As in C, a definition is weak if its own file says so. Which of two definitions a file's object
//! holds depends on the other file, so the loser's object is never reused.

use super::attributes::Attributes;
use super::linkage::{is_defined, linked_mut};
use crate::diagnostics::{Code, Diagnostic, FileId, Span};
use crate::frontend::merc::check::Checker;
use crate::frontend::merc::tree::{Global, GlobalId, Linked, Thing};
use crate::ir::Linkage;

/// What becomes of a definition of something that an imported file has defined.
pub(super) enum Second {
    Replaces,
    GivesWay,
    Conflicts,
}

/// This file, if the declaration at `span` is weak and may be.
pub(super) fn declared_weak(
    cx: &mut Checker,
    attributes: &Attributes,
    is_internal: bool,
    span: Span,
) -> Option<FileId> {
    if attributes.weak && is_internal {
        let message = "this cannot be `[[weak]]`, because no other file can define it";
        let error = Diagnostic::error(Code::InvalidAttribute, span, message);
        cx.report(error.note("so it is with anything `static` or `constexpr`, and with templates"));
    }
    (attributes.weak && !is_internal).then_some(cx.site.file)
}

pub(super) fn redeclare(cx: &mut Checker, thing: Thing, attributes: &Attributes, span: Span) {
    let is_internal = cx.program.linked(thing).definition.linkage == Linkage::Local;
    let Some(file) = declared_weak(cx, attributes, is_internal, span) else { return };
    let is_defined = is_defined(cx, thing);
    let linked = linked_mut(cx, thing);
    linked.weak_in = Some(file);
    if is_defined && linked.file == file {
        set_linkage(linked);
    }
}

/// For something that `linked.file` defines.
pub(super) fn set_linkage(linked: &mut Linked) {
    if linked.weak_in == Some(linked.file) {
        (linked.definition.linkage, linked.travels) = (Linkage::Weak, false);
    } else if linked.definition.linkage == Linkage::Weak {
        linked.definition.linkage = Linkage::Export;
    }
}

pub(super) fn second_definition(cx: &mut Checker, thing: Thing, attributes: &Attributes) -> Second {
    let (first, file) = (cx.program.linked(thing), cx.site.file);
    let (loser, outcome) = if first.file == file {
        return Second::Conflicts;
    } else if attributes.weak || first.weak_in == Some(file) {
        (file, Second::GivesWay)
    } else if first.definition.linkage == Linkage::Weak {
        (first.file, Second::Replaces)
    } else {
        return Second::Conflicts;
    };
    cx.dependencies.uncacheable.insert(loser);
    outcome
}

/// Gives the symbol to one of two definitions from files that do not import each other, if either
/// is weak. Says whether it did.
pub(super) fn choose(cx: &mut Checker, new: Thing, old: Thing) -> bool {
    let is_weak = |thing| cx.program.linked(thing).definition.linkage == Linkage::Weak;
    let Some((winner, loser)) = [(old, new), (new, old)].into_iter().find(|pair| is_weak(pair.1))
    else {
        return false;
    };
    let loser = cx.program.linked(loser);
    cx.dependencies.uncacheable.insert(loser.file);
    cx.program.symbols.insert(loser.definition.symbol, winner);
    true
}

/// Code that builds a weak variable before `main` would overwrite its replacement.
pub(super) fn check_initializer(cx: &mut Checker, id: GlobalId) {
    let Global { linked, initializer, .. } = &cx.program.globals[id];
    if initializer.is_some() && linked.definition.linkage == Linkage::Weak {
        let message = "a `[[weak]]` variable needs a constant initialiser, and a string has none";
        let error = Diagnostic::error(Code::InvalidAttribute, linked.span, message);
        cx.report(error.help("use a `const char *`"));
    }
}
