//! C headers, from the preprocessor's output to syntax trees for the checker.
//!
//! A header is read in two stages, so that a build pays only for what it uses.
//!
//! 1. Once, and then cached: `preprocess` has the C compiler expand the header and each of its
//!    macros, and cuts the result into a `Header`, a list of entries indexed by name.
//! 2. In each build: `Library` selects the entries that the MerC files mention, with all that those
//!    need. `gnu` rewrites them in MerC's tokens, and MerC's own parser reads them.

mod gnu;
mod index;
mod lexer;
mod library;
mod pragmas;
mod preprocess;
mod sharing;
mod skim;
mod views;

pub use gnu::{OPAQUE_TYPES, PRAGMA_PACK};
pub use index::Header;
pub use library::{Content, Declaration, Library, Tag, Unit, UnitId, Units};
pub use preprocess::{Inclusion, Preprocessed, Preprocessor, preprocess};
pub use sharing::Class;
pub use skim::{Declared, NameKind};

use crate::diagnostics::Span;

/// Why a declaration or a macro cannot be imported.
#[derive(Clone)]
pub struct Reason {
    pub why: String,
    pub span: Span,
}

/// What the expansion of a function-like macro calls its parameter number `index`.
pub fn parameter_name(index: usize) -> String {
    format!("{PARAMETER_PREFIX}{}", index + 1)
}

pub const PARAMETER_PREFIX: &str = "__merc_parameter_";
