//! The 4c front end. `docs/4c.md` describes the language.

mod check;
mod lexer;
mod parser;

use super::companion::report::{Outcome, Reporter};
use super::companion::tree::Program;
use crate::diagnostics::SourceFile;

pub fn analyze(file: &SourceFile, reporter: &mut Reporter) -> Outcome<Program> {
    let forms = parser::parse(lexer::tokens(file, reporter)?, reporter)?;
    check::check(&forms, file, reporter)
}
