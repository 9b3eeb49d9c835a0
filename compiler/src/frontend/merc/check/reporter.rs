//! Collects the checker's diagnostics, each once, up to a limit.

use crate::diagnostics::{Code, Diagnostic, Kind, Lint, Severity, Span};
use rustc_hash::FxHashSet;

const MOST_ERRORS: usize = 200;

#[derive(Default)]
pub struct Reporter {
    diagnostics: Vec<Diagnostic>,
    /// Keeps a template's mistake from being reported once for each instance.
    reported: FxHashSet<(Option<Span>, String)>,
    errors: usize,
    is_strict: bool,
}

impl Reporter {
    pub fn new(is_strict: bool) -> Reporter {
        Reporter { is_strict, ..Reporter::default() }
    }

    /// `--strict` refuses the ill-formed C that otherwise draws a warning.
    fn graded(&self, diagnostic: Diagnostic) -> Diagnostic {
        if self.is_strict && diagnostic.kind == Kind::Lint(Lint::IllFormed) {
            Diagnostic { severity: Severity::Error, kind: Kind::Error(Code::Strict), ..diagnostic }
        } else {
            diagnostic
        }
    }

    pub fn add(&mut self, diagnostic: Diagnostic) {
        let diagnostic = self.graded(diagnostic);
        let is_wanted = !diagnostic.is_error() || !self.has_given_up();
        if is_wanted && self.reported.insert((diagnostic.span(), diagnostic.message.clone())) {
            self.errors += diagnostic.is_error() as usize;
            self.diagnostics.push(diagnostic);
        }
    }

    /// Adds what the parser found, which has its own limit.
    pub fn add_parsed(&mut self, diagnostics: &[Diagnostic]) {
        for diagnostic in diagnostics {
            self.diagnostics.push(self.graded(diagnostic.clone()));
        }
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
