//! The MerC front end: `load` parses, `sema` checks the syntax into a `tree`, and `lower` makes IR of that.

mod format;
mod load;
mod lower;
mod operation;
mod placeholders;
mod sema;
mod syntax;
mod tree;
mod types;

pub use format::format;
pub use lower::lower;
pub use sema::Checked;

use super::{Loader, Options, Source};
use crate::diagnostics::SourceMap;

pub fn analyze(
    roots: Vec<Source>,
    loader: &dyn Loader,
    options: &Options,
    sources: &mut SourceMap,
) -> Checked {
    let arena = bumpalo::Bump::new();
    let files = load::load(roots, loader, sources, &arena);
    sema::check(&files, sources, options)
}
