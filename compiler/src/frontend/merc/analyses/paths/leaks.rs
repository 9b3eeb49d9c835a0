//! Is a block neither freed nor handed on? This gives `leak`.

use super::lifetimes::{Kind, Thing, pointer_name};
use super::path::{Thrown, Trace};
use crate::diagnostics::{Diagnostic, Lint, Span};

/// A warning that stands unless the block has a worse one.
pub struct Leak {
    pub made: Span,
    pub warning: Diagnostic,
    /// Whether it is lost only as the program ends, which may be meant if no path frees it.
    pub is_at_end: bool,
}

fn is_owed(thing: &Thing) -> bool {
    thing.kind == Kind::Block && thing.ended.is_none() && !thing.is_escaped
}

/// Finds the blocks whose last pointer the step at `at` has overwritten or dropped.
pub fn check_step(trace: &mut Trace, at: Span) {
    for index in 0..trace.path.things.len() {
        let (thing, path) = (trace.path.things[index], &trace.path);
        let mut held =
            path.cells.iter().map(|it| it.value).chain(path.bindings.iter().map(|it| it.1));
        if is_owed(&thing) && !held.any(|value| trace.all.values.points_into(value, thing.root)) {
            let message = "this loses the last pointer to a block that is not freed";
            let warning = Diagnostic::warning(Lint::Leak, at, message);
            lose(trace, index, warning.help("free the block first, or keep its address"), false);
        }
    }
}

pub fn check_exit(trace: &mut Trace, at: Span, is_at_end: bool) {
    for index in 0..trace.path.things.len() {
        let thing = trace.path.things[index];
        if thing.kind == Kind::Block && thing.ended.is_some() {
            trace.all.freed_blocks.insert(thing.made);
        }
        if is_owed(&thing) {
            let what = pointer_name(trace, thing.root, thing.made)
                .map_or("a block".into(), |name| format!("the block in `{name}`"));
            let way =
                if trace.path.thrown == Thrown::Nothing { "this way out" } else { "an error here" };
            let warning = Diagnostic::warning(Lint::Leak, at, format!("{way} leaks {what}"));
            let help =
                "free it with a `defer` just after the allocation, or use a `Box` or `Vector`";
            lose(trace, index, warning.help(help), is_at_end);
        }
    }
}

fn lose(trace: &mut Trace, index: usize, warning: Diagnostic, is_at_end: bool) {
    let made = trace.path.things[index].made;
    (trace.path.things[index].kind, trace.path.is_untold) = (Kind::Unfollowed, true);
    trace.all.leaks.push(Leak { made, warning: warning.also(made, "allocated here"), is_at_end });
}
