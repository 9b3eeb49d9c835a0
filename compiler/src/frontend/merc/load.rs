//! Reads and parses the root files and every module that they might import.

use super::syntax::{Exports, Tokens, ast};
use crate::diagnostics::{Code, Diagnostic, FileId, SourceMap, Span, decode};
use crate::frontend::{Loader, Source};
use bumpalo::Bump;
use rustc_hash::FxHashMap;
use std::path::PathBuf;
use ustr::Ustr;

/// Keeps every position within a `u32`.
const MOST_SOURCE_BYTES: usize = 1 << 30;

/// A parsed file. Its problems count only if an `import` that is not compiled out reaches it.
pub struct File<'a> {
    pub id: FileId,
    pub standard: bool,
    pub items: Option<&'a [ast::Item<'a>]>,
    pub damage: Vec<u32>,
    pub diagnostics: Vec<Diagnostic>,
    /// By module path: the file, or why it cannot be read.
    pub imports: FxHashMap<Vec<Ustr>, Result<FileId, String>>,
}

pub struct Files<'a> {
    pub files: FxHashMap<FileId, File<'a>>,
    pub roots: Vec<FileId>,
    pub exports: FxHashMap<FileId, Exports>,
}

struct Reader<'a, 'b> {
    arena: &'a Bump,
    loader: &'b dyn Loader,
    sources: &'b mut SourceMap,
    by_identity: FxHashMap<PathBuf, FileId>,
    exports: FxHashMap<FileId, Exports>,
    files: FxHashMap<FileId, File<'a>>,
    bytes: usize,
}

pub fn load<'a>(
    roots: Vec<Source>,
    loader: &dyn Loader,
    sources: &mut SourceMap,
    arena: &'a Bump,
) -> Files<'a> {
    let (by_identity, exports, files) = Default::default();
    let mut reader = Reader { arena, loader, sources, by_identity, exports, files, bytes: 0 };
    let mut ids = Vec::new();
    for root in roots {
        let id = reader.read(root);
        if !ids.contains(&id) {
            ids.push(id);
        }
    }
    Files { files: reader.files, roots: ids, exports: reader.exports }
}

impl Reader<'_, '_> {
    fn read(&mut self, source: Source) -> FileId {
        if let Some(&known) = self.by_identity.get(&source.identity) {
            return known;
        }
        let decoded = decode(&source.bytes);
        self.bytes += decoded.text.len();
        let refusal = match decoded.is_binary() {
            true => Some((Code::InvalidText, "this is a binary file, not MerC source")),
            false => (self.bytes > MOST_SOURCE_BYTES)
                .then_some((Code::Limit, "the program has over 1 GiB of source")),
        };
        let id = self
            .sources
            .add(source.path.clone(), if refusal.is_some() { String::new() } else { decoded.text });
        self.by_identity.insert(source.identity, id);
        let text = self.sources.file(id).clone();
        let (damage, diagnostics, imports) = Default::default();
        let mut file = File { id, standard: source.standard, items: None, damage, diagnostics, imports };
        if let Some((code, message)) = refusal {
            file.diagnostics.push(Diagnostic::error(code, Span::new(text.start, text.start), message));
        } else {
            let tokens = Tokens::new(&text, &decoded.invalid);
            let mut imported = Vec::new();
            for module in tokens.imports() {
                let path = module.iter().map(Ustr::as_str).collect::<Vec<_>>().join("/") + ".merc";
                let found = self.loader.import(&source.path, path.as_ref()).map(|source| self.read(source));
                imported.extend(found.as_ref().ok());
                file.imports.insert(module, found);
            }
            // A file that has no exports yet is part of a cycle, which the checker reports.
            let exports: Vec<_> = imported.iter().filter_map(|id| self.exports.get(id)).collect();
            let parsed = tokens.parse(&text, &exports, self.arena);
            self.exports.insert(id, parsed.exports);
            (file.items, file.damage, file.diagnostics) = (parsed.items, parsed.damage, parsed.diagnostics);
        }
        self.files.insert(id, file);
        id
    }
}
