//! The Mer front end. `docs/mer.md` describes the language.

mod ast;
mod check;
mod lexer;
mod parser;

use super::companion::report::{Outcome, Reporter};
use super::companion::tree::Program;
use crate::diagnostics::SourceFile;

pub fn analyze(file: &SourceFile, is_alone: bool, reporter: &mut Reporter) -> Outcome<Program> {
    let statements = parser::parse(lexer::tokens(file, reporter)?, reporter)?;
    check::check(&statements, file, is_alone, reporter)
}
