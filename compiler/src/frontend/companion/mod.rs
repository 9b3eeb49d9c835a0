//! What Mer, TPL and 4c share. Each has its own lexer, parser and checker, built from the parts
//! here. Each checker gives a `tree::Program`, and `lower` makes IR of that.

#[path = "../../../embedded/runtime/companion_abi.rs"]
pub mod abi;
mod lower;
mod make;
pub mod report;
pub mod scanner;
pub mod scopes;
pub mod tokens;
pub mod tree;
pub mod types;

pub use lower::{ensure_main, lower, signature_of};

use crate::diagnostics::{Code, SourceFile, SourceMap, Span, decode};
use crate::frontend::Source;
use report::{Outcome, Reporter, fail};
use std::sync::Arc;

/// Adds a file to `sources`, even if it then proves to be no text.
pub fn read(
    source: &Source,
    sources: &mut SourceMap,
    reporter: &mut Reporter,
) -> Outcome<Arc<SourceFile>> {
    let decoded = decode(&source.bytes);
    let is_binary = decoded.is_binary();
    let is_too_much = !sources.has_room_for(decoded.text.len());
    let id = sources.add(
        source.path.clone(),
        if is_binary || is_too_much { String::new() } else { decoded.text },
    );
    let file = sources.file(id).clone();
    let start = Span::new(file.start, file.start);
    if is_binary {
        fail!(
            reporter,
            Code::InvalidText,
            start,
            "this is a binary file, not source",
            "ce fichier est binaire, pas du code source"
        );
    } else if is_too_much {
        fail!(
            reporter,
            Code::Limit,
            start,
            "the program has over 1 GiB of source",
            "le programme dépasse 1 Gio de code source"
        );
    }
    reporter.invalid_text.extend(decoded.invalid.iter().map(|offset| file.start + offset));
    Ok(file)
}
