//! The TPL front end. `docs/tpl.md` describes the language.

mod ast;
mod check;
mod lexer;
mod parser;

use super::companion::report::{Outcome, Reported, Reporter, fail};
use super::companion::tokens::DEEPEST_NESTING;
use super::companion::tree::Program;
use super::{Loader, Source, companion};
use crate::diagnostics::{Code, Diagnostic, SourceMap, Span};
use rustc_hash::FxHashSet;
use std::path::{Path, PathBuf};

const LIBRARIES: [(&str, &str); 2] =
    [("math", include_str!("libraries/math.tp")), ("string", include_str!("libraries/string.tp"))];

/// Puts the items of each included file in place of its first `include`.
struct Reader<'a> {
    loader: &'a dyn Loader,
    sources: &'a mut SourceMap,
    reporter: &'a mut Reporter,
    seen: FxHashSet<PathBuf>,
    /// Each with whether it is from a library.
    items: Vec<(ast::Item, bool)>,
}

pub fn analyze(
    roots: &[Source],
    loader: &dyn Loader,
    sources: &mut SourceMap,
    reporter: &mut Reporter,
) -> Outcome<Program> {
    let mut reader =
        Reader { loader, sources, reporter, seen: FxHashSet::default(), items: Vec::new() };
    roots.iter().try_for_each(|root| reader.read(root, 0))?;
    check::check(&reader.items, reader.reporter)
}

impl Reader<'_> {
    fn read(&mut self, source: &Source, depth: u32) -> Outcome<()> {
        if !self.seen.insert(source.identity.clone()) {
            return Ok(());
        }
        let file = companion::read(source, self.sources, self.reporter)?;
        for item in parser::parse(lexer::tokens(&file, self.reporter)?, self.reporter)? {
            match item {
                ast::Item::Include(_, span) if depth == DEEPEST_NESTING => {
                    fail!(
                        self.reporter,
                        Code::Limit,
                        span,
                        "includes are nested too deeply: the limit is {DEEPEST_NESTING} levels"
                    )
                }
                ast::Item::Include(name, span) => {
                    let included = self.find(&source.path, &name, span)?;
                    self.read(&included, depth + 1)?;
                }
                item => self.items.push((item, source.standard)),
            }
        }
        Ok(())
    }

    fn find(&mut self, includer: &Path, name: &str, span: Span) -> Outcome<Source> {
        let mut refuse = |cause: String| -> Reported {
            self.reporter.report(
                Diagnostic::error(Code::Import, span, format!("cannot include `{name}`"))
                    .note(cause),
            )
        };
        if name.ends_with(".tp") {
            return self.loader.include(includer, name.as_ref()).map_err(refuse);
        }
        let Some((_, text)) = LIBRARIES.iter().find(|library| library.0 == name) else {
            let known = LIBRARIES.map(|library| format!("`{}`", library.0)).join(" and ");
            return Err(refuse(format!(
                "the libraries are {known}, and a file's name ends with `.tp`"
            )));
        };
        Ok(Source::standard(&Path::new(name).with_extension("tp"), text.as_bytes().to_vec()))
    }
}
