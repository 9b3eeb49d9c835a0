//! The formatter. It changes nothing but the white space between tokens, and checks that before it
//! gives a result. `docs/formatting.md` states the style.

mod lines;
mod outline;
mod pieces;
mod spacing;
mod wrap;

use super::{Exports, Tokens, tagger};
use crate::diagnostics::{Code, Diagnostic, SourceFile, SourceMap, Span, decode};
use crate::frontend::{Loader, Source};
use bumpalo::Bump;
use pieces::Piece;
use rustc_hash::FxHashMap;
use std::path::{Path, PathBuf};

/// The formatted text of `source`, or the errors that stand in the way. Its imports are read too,
/// because which names are types decides how it parses.
pub fn format(source: &Source, loader: &dyn Loader) -> Result<String, (SourceMap, Vec<Diagnostic>)> {
    let decoded = decode(&source.bytes);
    let mut sources = SourceMap::default();
    if decoded.is_binary() {
        let message = format!("`{}` is not a text file", source.path.display());
        return Err((sources, vec![Diagnostic::unplaced(Code::InvalidText, message)]));
    }
    let id = sources.add(source.path.clone(), decoded.text);
    let file = &sources.file(id).clone();
    if let Some(offset) = decoded.invalid.first() {
        let span = Span::new(file.start + offset, file.start + offset + 1);
        let error = Diagnostic::error(Code::InvalidText, span, "formatting would lose this invalid UTF-8");
        return Err((sources, vec![error.help("save the file as UTF-8")]));
    }
    let tokens = Tokens::new(file, &[]);
    let mut modules = Modules { loader, exports: FxHashMap::default() };
    let imported = modules.read_imports(&tokens, &source.path);
    let imports = modules.exports_of(&imported);
    let diagnostics = tokens.parse(file, &imports, &Bump::new()).diagnostics;
    if diagnostics.iter().any(Diagnostic::is_error) {
        return Err((sources, diagnostics));
    }

    let before = cut(file, &imports);
    let text = lines::print(&before, &spacing::spaces(&before), outline::places(&before));
    let id = sources.add(source.path.clone(), text);
    let result = sources.file(id);
    let after = cut(result, &imports);
    let is_faithful = before.len() == after.len() && before.iter().zip(&after).all(|(a, b)| a.says_the_same_as(b));
    assert!(is_faithful, "formatting would change the meaning of `{}`", source.path.display());
    Ok(result.text.clone())
}

fn cut<'a>(file: &'a SourceFile, imports: &[&Exports]) -> Vec<Piece<'a>> {
    let (tokens, _) = tagger::tag(Tokens::new(file, &[]).lexemes, imports, &mut Vec::new());
    pieces::cut(file, &tokens.unwrap_or_default())
}

/// What each imported file declares. One that is missing or broken declares what can be made out.
struct Modules<'a> {
    loader: &'a dyn Loader,
    exports: FxHashMap<PathBuf, Exports>,
}

impl Modules<'_> {
    /// Gives the identity of each file that `tokens` import.
    fn read_imports(&mut self, tokens: &Tokens, importer: &Path) -> Vec<PathBuf> {
        let mut identities = Vec::new();
        for names in tokens.imports() {
            let module = names.iter().map(|name| name.as_str()).collect::<Vec<_>>().join("/") + ".merc";
            if let Ok(source) = self.loader.import(importer, Path::new(&module)) {
                self.read(&source);
                identities.push(source.identity);
            }
        }
        identities
    }

    fn read(&mut self, source: &Source) {
        if self.exports.contains_key(&source.identity) {
            return;
        }
        // The empty entry ends a cycle.
        self.exports.insert(source.identity.clone(), Exports::default());
        let mut sources = SourceMap::default();
        let id = sources.add(source.path.clone(), decode(&source.bytes).text);
        let tokens = Tokens::new(sources.file(id), &[]);
        let imported = self.read_imports(&tokens, &source.path);
        let (_, exports) = tagger::tag(tokens.lexemes, &self.exports_of(&imported), &mut Vec::new());
        self.exports.insert(source.identity.clone(), exports);
    }

    fn exports_of(&self, identities: &[PathBuf]) -> Vec<&Exports> {
        identities.iter().map(|identity| &self.exports[identity]).collect()
    }
}
