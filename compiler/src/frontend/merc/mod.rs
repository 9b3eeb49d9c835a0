//! The MerC front end: `load` parses, `check` turns the syntax into a `tree`, `flow` makes a graph of each
//! body for the `analyses`, and `lower` makes IR of the graphs.

mod analyses;
mod c_header;
mod check;
mod checked;
mod flow;
mod format;
mod headers;
mod intrinsic;
mod load;
mod lower;
mod names;
mod operation;
mod outline;
mod placeholders;
mod reuse;
mod role;
mod room;
mod syntax;
mod tree;
mod types;

pub use checked::Checked;
pub use format::format;
pub use headers::{Header, Inclusion, Preprocessed, Preprocessor, preprocess};
pub use reuse::Memo;

use super::{Index, Loader, Options, Source};
use crate::diagnostics::SourceMap;
use std::path::Path;

pub fn analyze(
    roots: Vec<Source>,
    loader: &dyn Loader,
    options: &Options,
    sources: &mut SourceMap,
) -> Checked {
    let (before, forgetful) = (sources.clone(), Forgetful(loader));
    let (mut loader, mut values) = (loader, Vec::new());
    // Nearly every program takes one round. Each further round knows more, so they come to an end.
    loop {
        let arena = bumpalo_herd::Herd::new();
        let files = load::load(&roots, &values, loader, sources, &arena);
        let checked = check::check(&files, sources, options);
        let known = values.len();
        values.extend(&checked.misread);
        values.sort_unstable();
        values.dedup();
        if values.len() == known {
            let is_missed =
                |(id, memo): (_, &Memo)| files.files[id].skips_bodies && memo.skippable().is_none();
            let skips = files.files.values().any(|file| file.skips_bodies);
            let is_outdated =
                skips && !Memo::agree(loader.memos().unwrap_or_default(), &checked.memos);
            if !is_outdated && !checked.files.iter().zip(&checked.memos).any(is_missed) {
                return checked;
            }
            // The edit has made something depend on a body that was skipped.
            loader = &forgetful;
        }
        *sources = before.clone();
    }
}

/// Asks for separate objects, but knows nothing of an earlier build.
struct Forgetful<'a>(&'a dyn Loader);

impl Loader for Forgetful<'_> {
    fn import(&self, importer: &Path, module: &Path) -> Result<Source, String> {
        self.0.import(importer, module)
    }

    fn include(&self, includer: &Path, file: &Path) -> Result<Source, String> {
        self.0.include(includer, file)
    }

    fn header(&self, importer: &Path, name: &str) -> Result<Header, String> {
        self.0.header(importer, name)
    }

    fn memos(&self) -> Option<&[Memo]> {
        Some(&[])
    }
}

pub fn index(roots: Vec<Source>, loader: &dyn Loader, options: &Options) -> Index {
    let (arena, mut sources) = (bumpalo_herd::Herd::new(), SourceMap::default());
    let files = load::load_mended(&roots, loader, &mut sources, &arena);
    check::index(&files, &sources, options)
}

pub fn outline(source: Source, loader: &dyn Loader) -> (SourceMap, Vec<super::Heading>) {
    let (arena, mut sources) = (bumpalo_herd::Herd::new(), SourceMap::default());
    let files = load::load_mended(&[source], loader, &mut sources, &arena);
    let headings =
        outline::headings(files.files[&files.roots[0]].items.unwrap_or_default(), &sources);
    (sources, headings)
}
