//! What keeps a file's object from being reused, or its bodies from being skipped, when each file gets an
//! object of its own. `reuse` has the scheme; this has the exceptions that only the checker can see.

use crate::diagnostics::Span;
use crate::frontend::merc::check::Checker;
use crate::frontend::merc::tree::{FunctionId, Thing};
use crate::ir::Linkage;

/// Whether `span` lies in a body that only its own file's object holds.
fn is_in_private_body(cx: &Checker, span: Span) -> bool {
    span.start != 0
        && cx
            .files
            .files
            .get(&cx.sources.file_id_at(span.start))
            .is_some_and(|file| file.outline.holds(span))
}

/// Notes that some check of the whole program has looked into `function`.
pub fn note_inspected(cx: &mut Checker, function: FunctionId) {
    let linked = &cx.program.functions[function].linked;
    if linked.is_root {
        cx.dependencies.inspected.insert(linked.file);
    }
}

/// Notes a function or a global that can decide a warning in another file, even one that is skipped.
pub fn note_known_abroad(cx: &mut Checker, thing: Thing) {
    if let Thing::Function(function) = thing {
        note_inspected(cx, function);
    }
    let name = xxhash_rust::xxh3::xxh3_64(cx.program.linked(thing).name.qualified().as_bytes());
    cx.dependencies.known_abroad = cx.dependencies.known_abroad.wrapping_add(name);
}

/// Notes that the code at `span` is compiled according to what the body of `function` does.
pub fn note_reliance(cx: &mut Checker, span: Span, function: FunctionId) {
    let linked = &cx.program.functions[function].linked;
    let (user, file) = (cx.sources.file_id_at(span.start), linked.file);
    if !is_in_private_body(cx, span) {
        cx.dependencies.is_all_uncacheable |= linked.is_root;
    } else if file != user && !cx.is_standard(file) {
        cx.dependencies.uncacheable.insert(user);
        note_inspected(cx, function);
    }
}

/// Ends a check for separate objects.
pub fn separate(cx: &mut Checker) {
    // A skipped body raises no warnings, and its own `extern` declarations go unchecked.
    let shown =
        cx.reporter.diagnostics().iter().filter(|&it| cx.options.lints.apply(it.clone()).is_some());
    let mut spans: Vec<_> = shown
        .flat_map(|it| it.primary.iter().chain(&it.secondary))
        .map(|label| label.span)
        .collect();
    for things in cx.links.all_declarations() {
        let declared = |&thing| (thing, cx.program.linked(thing));
        spans.extend(things.iter().map(|&thing| cx.program.linked(thing).span));
        // Clauses bind every file that declares the function, even one that does not import them.
        for (thing, _) in things.iter().map(declared) {
            let Thing::Function(id) = thing else { continue };
            for (_, site) in &cx.functions[id].contracts {
                let files = things.iter().map(declared).map(|it| it.1.file);
                cx.dependencies.uncacheable.extend(
                    files.filter(|&file| file != site.file && !cx.modules.imports(file, site.file)),
                );
            }
        }
    }
    spans.retain(|&span| is_in_private_body(cx, span));
    cx.dependencies.inspected.extend(spans.iter().map(|span| cx.sources.file_id_at(span.start)));

    // What one object defines, the copies of templates in the others must be able to reach.
    let functions = cx.program.functions.iter_mut().map(|function| (&mut function.linked, false));
    for (linked, is_global) in
        functions.chain(cx.program.globals.iter_mut().map(|global| (&mut global.linked, true)))
    {
        match linked.definition.linkage {
            Linkage::Local if linked.is_root => {
                (linked.definition.linkage, linked.travels) = (Linkage::Export, false)
            }
            Linkage::Local if is_global => linked.definition.linkage = Linkage::Merged,
            _ => {}
        }
    }
}
