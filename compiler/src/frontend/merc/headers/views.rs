//! Gives the tokens of a header their positions in the source map.
//!
//! The parser and the checker need text that spells each token, and users need the header's own
//! lines. So each file gets two *views*, both with its path and line numbers and with only the lines
//! in use: one as expanded, which spans point into, and one as written, which messages show.

use super::index::Header;
use super::lexer::CToken;
use crate::diagnostics::{FileId, SourceMap, Span};
use crate::frontend::merc::syntax::Lexeme;
use rustc_hash::FxHashMap;
use std::collections::BTreeMap;

#[derive(Default)]
pub struct Views {
    /// For each view as expanded, the one as written.
    written: FxHashMap<FileId, FileId>,
}

impl Views {
    /// Adds the views of the files that hold `entries`, and gives each entry's tokens their spans.
    pub(super) fn add(
        &mut self,
        header: &Header,
        entries: &[(u32, Vec<CToken>)],
        sources: &mut SourceMap,
    ) -> Vec<Vec<Lexeme>> {
        let mut by_file: BTreeMap<u32, Vec<usize>> = BTreeMap::new();
        for (index, (entry, _)) in entries.iter().enumerate() {
            by_file.entry(header.entry(*entry).file).or_default().push(index);
        }
        let mut lexemes = vec![Vec::new(); entries.len()];
        for (file, held) in by_file {
            let tokens_of = |&index: &usize| entries[index].1.iter().map(move |it| (index, it));
            let mut tokens: Vec<_> = held.iter().flat_map(tokens_of).collect();
            // A macro may be defined in the middle of a declaration.
            tokens.sort_by_key(|(_, token)| token.line);
            let (text, offsets) = lay_out(tokens.iter().map(|it| it.1));
            let path = header.path(file).to_path_buf();
            let expanded = sources.add(path.clone(), text);
            let base = sources.file(expanded).start;
            for ((index, token), offset) in tokens.into_iter().zip(offsets) {
                let span = Span::new(base + offset, base + offset + token.text.len() as u32);
                lexemes[index].push(Lexeme { token: token.token, span });
            }
            let written = as_written(header, held.iter().map(|&index| entries[index].0));
            self.written.insert(expanded, sources.add(path, written));
        }
        lexemes
    }

    pub fn holds(&self, span: Span, sources: &SourceMap) -> bool {
        span.start != 0 && self.written.contains_key(&sources.file_id_at(span.start))
    }

    /// The same text in the line as it is written, or else all of that line.
    pub fn as_written(&self, span: Span, sources: &SourceMap) -> Span {
        if !self.holds(span, sources) {
            return span;
        }
        let id = sources.file_id_at(span.start);
        let (number, _) = sources.file(id).line_around(span.start);
        let file = sources.file(self.written[&id]);
        let mut lines = file.text.split_inclusive('\n');
        let start: usize = lines.by_ref().take(number as usize - 1).map(str::len).sum();
        let line = lines.next().unwrap_or_default();
        let wanted = Some(sources.text(span)).filter(|text| line.matches(text).count() == 1);
        let part = wanted.unwrap_or(line.trim());
        let start = file.start + (start + line.find(part).unwrap_or(0)) as u32;
        Span::new(start, start + part.len() as u32)
    }
}

/// The text, and the offset of each token in it. Each is at its own column if there is room.
fn lay_out<'t>(tokens: impl Iterator<Item = &'t CToken<'t>>) -> (String, Vec<u32>) {
    let (mut text, mut offsets) = (String::new(), Vec::new());
    let (mut line, mut line_start) = (1, 0);
    for token in tokens {
        if token.line > line {
            text.push_str(&"\n".repeat((token.line - line) as usize));
            (line, line_start) = (token.line, text.len());
        }
        let gap = (line_start + token.column as usize).checked_sub(text.len()).unwrap_or(1);
        text.extend(std::iter::repeat_n(' ', gap));
        offsets.push(text.len() as u32);
        text.push_str(token.text);
    }
    (text, offsets)
}

fn as_written(header: &Header, entries: impl Iterator<Item = u32>) -> String {
    let mut lines = BTreeMap::new();
    for entry in entries.map(|entry| header.entry(entry)) {
        let numbered = (entry.line..).zip(header.slice(&entry.written).split('\n'));
        lines.extend(numbered.filter(|(_, line)| !line.is_empty()));
    }
    let (mut text, mut last) = (String::new(), 1);
    for (number, line) in lines {
        text.push_str(&"\n".repeat((number - last) as usize));
        text.push_str(line);
        last = number;
    }
    text
}
