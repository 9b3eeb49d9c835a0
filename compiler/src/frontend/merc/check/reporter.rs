//! Collects the checker's diagnostics, each once, up to a limit.

use crate::diagnostics::{Diagnostic, Span};
use rustc_hash::FxHashSet;

const MOST_ERRORS: usize = 200;

#[derive(Default)]
pub struct Reporter {
    diagnostics: Vec<Diagnostic>,
    /// Keeps a template's mistake from being reported once for each instance.
    reported: FxHashSet<(Option<Span>, String)>,
    errors: usize,
}

impl Reporter {
    pub fn add(&mut self, diagnostic: Diagnostic) {
        let is_wanted = !diagnostic.is_error() || !self.has_given_up();
        if is_wanted && self.reported.insert((diagnostic.span(), diagnostic.message.clone())) {
            self.errors += diagnostic.is_error() as usize;
            self.diagnostics.push(diagnostic);
        }
    }

    /// Adds what the parser found, which has its own limit.
    pub fn add_parsed(&mut self, diagnostics: &[Diagnostic]) {
        self.diagnostics.extend_from_slice(diagnostics);
    }

    /// Reports no more errors, and starts no more costly work.
    pub fn give_up(&mut self) {
        self.errors = MOST_ERRORS;
    }

    pub fn has_given_up(&self) -> bool {
        self.errors >= MOST_ERRORS
    }

    pub fn diagnostics(&self) -> &[Diagnostic] {
        &self.diagnostics
    }

    pub fn finish(self) -> Vec<Diagnostic> {
        self.diagnostics
    }
}
