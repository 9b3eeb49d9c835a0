//! The parts of the Language Server Protocol's messages that merc reads, its numbers, and its positions.

use crate::diagnostics::{SourceFile, Span};
use crate::frontend::SymbolKind;
use serde::{Deserialize, Serialize};

pub const SYNC_WHOLE_TEXT: u8 = 1;
pub const ERROR: u8 = 1;
pub const WARNING: u8 = 2;
pub const COMPLETES_KEYWORD: u8 = 14;
pub const TRIGGERED_BY_CHARACTER: u8 = 2;

/// The protocol numbers kinds in one way for document symbols, and in another for completions.
pub struct KindNumbers {
    pub symbol: u8,
    pub completion: u8,
}

impl From<SymbolKind> for KindNumbers {
    fn from(kind: SymbolKind) -> KindNumbers {
        let (symbol, completion) = match kind {
            SymbolKind::Module => (2, 9),
            SymbolKind::Namespace => (3, 9),
            SymbolKind::Struct => (23, 22),
            SymbolKind::Enum => (10, 13),
            SymbolKind::EnumValue => (22, 20),
            SymbolKind::Type => (5, 7),
            SymbolKind::Function => (12, 3),
            SymbolKind::Method => (6, 2),
            SymbolKind::Field => (8, 5),
            SymbolKind::Global | SymbolKind::Local => (13, 6),
            SymbolKind::Constant => (14, 21),
        };
        KindNumbers { symbol, completion }
    }
}

/// Both count from 0; `character` counts UTF-16 units.
#[derive(Clone, Copy, PartialEq, Eq, Default, Debug, Serialize, Deserialize)]
pub struct Position {
    pub line: u32,
    pub character: u32,
}

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Range {
    pub start: Position,
    pub end: Position,
}

impl Position {
    /// The offset in `text`. A position past the end of a line, or of the text, means that end.
    pub fn offset_in(self, text: &str) -> usize {
        let start: usize = text.split_inclusive('\n').take(self.line as usize).map(str::len).sum();
        let mut units = 0;
        let is_reached = |character: char| {
            units += character.len_utf16();
            character == '\n' || units > self.character as usize
        };
        text[start..].find(is_reached).map_or(text.len(), |column| start + column)
    }

    /// Where `text` ends, if it starts at the start of `line`.
    pub fn after(text: &str, line: u32) -> Position {
        let last = text.rsplit('\n').next().unwrap_or_default();
        Position {
            line: line + text.matches('\n').count() as u32,
            character: last.encode_utf16().count() as u32,
        }
    }
}

impl Range {
    pub fn of(span: Span, file: &SourceFile) -> Range {
        let [start, end] = [span.start, span.end].map(|position| {
            let position = position.clamp(file.start, file.start + file.text.len() as u32);
            let (number, line) = file.line_around(position);
            let before = file.range(Span::new(line.start, position));
            Position::after(
                &file.text[before.start..file.text.floor_char_boundary(before.end)],
                number - 1,
            )
        });
        Range { start, end }
    }
}

#[derive(Deserialize)]
pub struct Identifier {
    pub uri: String,
    pub version: Option<i64>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Subject {
    pub text_document: Identifier,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Place {
    pub text_document: Identifier,
    pub position: Position,
    #[serde(default)]
    pub context: Context,
}

#[derive(Deserialize, Default)]
#[serde(rename_all = "camelCase")]
pub struct Context {
    pub trigger_kind: Option<u8>,
    pub include_declaration: Option<bool>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Opened {
    pub text_document: Contents,
}

#[derive(Deserialize)]
pub struct Contents {
    pub uri: String,
    pub version: Option<i64>,
    pub text: String,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Changed {
    pub text_document: Identifier,
    pub content_changes: Vec<Change>,
}

#[derive(Deserialize)]
pub struct Change {
    /// Absent when `text` is the whole document.
    pub range: Option<Range>,
    pub text: String,
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn columns_count_utf16_units_and_stop_at_the_line_end() {
        let text = "a\né🦀x\n";
        let offset = |line, character| Position { line, character }.offset_in(text);
        assert_eq!(
            [offset(0, 0), offset(0, 9), offset(1, 1), offset(1, 3), offset(1, 4)],
            [0, 1, 4, 8, 9]
        );
        assert_eq!([offset(1, 2), offset(2, 0), offset(7, 7)], [4, 10, 10]);
        assert_eq!(Position::after(&text[..8], 0), Position { line: 1, character: 3 });
    }
}
