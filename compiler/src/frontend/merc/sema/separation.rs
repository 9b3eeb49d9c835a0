//! What keeps a file's object from being reused, or its bodies from being skipped, when each file gets an
//! object of its own. `reuse` has the scheme; this has the exceptions that only the checker can see.

use super::*;
use crate::frontend::merc::reuse::Ties;
use crate::ir::Linkage;

impl Checker<'_> {
    /// Whether `span` lies in a body that only its own file's object holds.
    fn is_in_private_body(&self, span: Span) -> bool {
        span.start != 0
            && self
                .files
                .files
                .get(&self.sources.file_id_at(span.start))
                .is_some_and(|file| file.outline.holds(span))
    }

    /// Notes that some check of the whole program has looked into `function`.
    pub(super) fn note_inspected(&mut self, function: FunctionId) {
        let linked = &self.program.functions[function].linked;
        if linked.is_root {
            self.ties.inspected.insert(linked.file);
        }
    }

    /// Notes that the code at `span` is compiled according to what the body of `function` does.
    pub(super) fn note_reliance(&mut self, span: Span, function: FunctionId) {
        let linked = &self.program.functions[function].linked;
        let (user, file) = (self.sources.file_id_at(span.start), linked.file);
        if !self.is_in_private_body(span) {
            self.ties.is_tangled |= linked.is_root;
        } else if file != user && !self.is_standard(file) {
            self.ties.unsettled.insert(user);
            self.note_inspected(function);
        }
    }

    /// Ends a check for separate objects.
    pub(super) fn separate(&mut self) -> Ties {
        // A skipped body raises no warnings, and its own `extern` declarations go unchecked.
        let shown =
            self.diagnostics.iter().filter(|&it| self.options.lints.apply(it.clone()).is_some());
        let mut spans: Vec<_> = shown
            .flat_map(|it| it.primary.iter().chain(&it.secondary))
            .map(|label| label.span)
            .collect();
        for things in self.links.all_declarations() {
            let declared = |&thing| (thing, self.program.linked(thing));
            spans.extend(things.iter().map(|&thing| self.program.linked(thing).span));
            // Clauses bind every file that declares the function, even one that does not import them.
            for (thing, _) in things.iter().map(declared) {
                let Thing::Function(id) = thing else { continue };
                for (_, site) in &self.function_sources[id].contracts {
                    let files = things.iter().map(declared).map(|it| it.1.file);
                    self.ties.unsettled.extend(files.filter(|&file| {
                        file != site.file && !self.modules.imports(file, site.file)
                    }));
                }
            }
        }
        spans.retain(|&span| self.is_in_private_body(span));
        self.ties.inspected.extend(spans.iter().map(|span| self.sources.file_id_at(span.start)));

        // What one object defines, the copies of templates in the others must be able to reach.
        let functions =
            self.program.functions.iter_mut().map(|function| (&mut function.linked, false));
        for (linked, is_global) in functions
            .chain(self.program.globals.iter_mut().map(|global| (&mut global.linked, true)))
        {
            match linked.definition.linkage {
                Linkage::Local if linked.is_root => {
                    (linked.definition.linkage, linked.travels) = (Linkage::Export, false)
                }
                Linkage::Local if is_global => linked.definition.linkage = Linkage::Merged,
                _ => {}
            }
        }
        std::mem::take(&mut self.ties)
    }
}
