//! The front ends: source text in, diagnostics and IR out. Nothing here does I/O.

mod merc;

use crate::diagnostics::{Diagnostic, LintLevels, SourceMap};
use crate::ir;
use crate::target::Target;
use std::path::{Path, PathBuf};

/// A file as its loader read it. Decoding is the front end's job.
#[derive(Clone)]
pub struct Source {
    /// As messages and DWARF show it.
    pub path: PathBuf,
    /// Equal for every spelling of one file's path.
    pub identity: PathBuf,
    pub bytes: Vec<u8>,
    /// One of the standard modules, which may use what user code may not and raises no warnings.
    pub standard: bool,
}

/// Finds imported modules.
pub trait Loader: Sync {
    /// Reads `module` (such as `net/ip.merc`) for the file at `importer`. An error is a sentence
    /// that says where it looked, or why the file is unusable.
    fn import(&self, importer: &Path, module: &Path) -> Result<Source, String>;
}

#[derive(Clone)]
pub struct Options {
    pub target: Target,
    pub strict: bool,
    pub lints: LintLevels,
    /// False when the heap's size is 0.
    pub has_heap: bool,
}

/// What `main` runs.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Debug)]
pub enum Entry {
    /// The program's own `main`; `[[test]]` functions are left out.
    Main,
    /// The `[[test]]` functions of the root files, numbered as in `Analysis::tests`.
    Tests,
}

/// A checked program: the root files and all that they import.
pub struct Analysis {
    pub sources: SourceMap,
    /// In source order, with lint levels applied.
    pub diagnostics: Vec<Diagnostic>,
    pub has_main: bool,
    pub tests: Vec<String>,
}

pub fn analyze(_roots: Vec<Source>, _loader: &dyn Loader, _options: &Options) -> Analysis {
    unimplemented!()
}

impl Analysis {
    pub fn has_errors(&self) -> bool {
        self.diagnostics.iter().any(Diagnostic::is_error)
    }

    /// Every file, each after those that it imports.
    pub fn files(&self) -> Vec<crate::diagnostics::FileId> {
        unimplemented!()
    }

    /// The files that the user named.
    pub fn root_files(&self) -> Vec<crate::diagnostics::FileId> {
        unimplemented!()
    }

    /// Lowers `files` into one module. The analysis must have no errors.
    pub fn lower(&self, _files: &[crate::diagnostics::FileId], _entry: Entry) -> ir::Module {
        unimplemented!()
    }
}
