//! The way between the protocol's lines and columns and the compiler's byte offsets.

use crate::diagnostics::{SourceFile, Span};
use lsp_types::{Position, PositionEncodingKind, Range};

/// What a column counts.
#[derive(Clone, Copy, PartialEq, Eq, Default, Debug)]
pub enum Encoding {
    Utf8,
    /// The one that every client knows.
    #[default]
    Utf16,
    Utf32,
}

impl Encoding {
    pub fn from_kind(kind: &PositionEncodingKind) -> Option<Encoding> {
        [Encoding::Utf8, Encoding::Utf16, Encoding::Utf32].into_iter().find(|it| it.kind() == *kind)
    }

    pub fn kind(self) -> PositionEncodingKind {
        match self {
            Encoding::Utf8 => PositionEncodingKind::UTF8,
            Encoding::Utf16 => PositionEncodingKind::UTF16,
            Encoding::Utf32 => PositionEncodingKind::UTF32,
        }
    }

    fn width(self, character: char) -> usize {
        match self {
            Encoding::Utf8 => character.len_utf8(),
            Encoding::Utf16 => character.len_utf16(),
            Encoding::Utf32 => 1,
        }
    }

    /// A position past the end of a line, or of the text, means that end.
    pub fn offset(self, position: Position, text: &str) -> usize {
        let start: usize =
            text.split_inclusive('\n').take(position.line as usize).map(str::len).sum();
        let mut units = 0;
        let is_reached = |character: char| {
            units += self.width(character);
            character == '\n' || units > position.character as usize
        };
        text[start..].find(is_reached).map_or(text.len(), |column| start + column)
    }

    /// Where `text` ends.
    pub fn end_of(self, text: &str) -> Position {
        let last = text.rsplit('\n').next().unwrap_or_default();
        Position {
            line: text.matches('\n').count() as u32,
            character: last.chars().map(|character| self.width(character)).sum::<usize>() as u32,
        }
    }

    pub fn range(self, span: Span, file: &SourceFile) -> Range {
        let [start, end] = [span.start, span.end].map(|position| {
            let position = position.clamp(file.start, file.start + file.text.len() as u32);
            let (number, line) = file.line_around(position);
            let before = file.range(Span::new(line.start, position));
            let before = &file.text[before.start..file.text.floor_char_boundary(before.end)];
            Position { line: number - 1, ..self.end_of(before) }
        });
        Range { start, end }
    }
}

#[cfg(test)]
mod tests {
    use super::{Encoding, Position};

    #[test]
    fn columns_count_code_units_and_stop_at_the_line_end() {
        let text = "a\né🦀x\n";
        let offset = |line, character| Encoding::Utf16.offset(Position { line, character }, text);
        assert_eq!(
            [offset(0, 0), offset(0, 9), offset(1, 1), offset(1, 3), offset(1, 4)],
            [0, 1, 4, 8, 9]
        );
        assert_eq!([offset(1, 2), offset(2, 0), offset(7, 7)], [4, 10, 10]);
        for (encoding, character) in
            [(Encoding::Utf8, 6), (Encoding::Utf16, 3), (Encoding::Utf32, 2)]
        {
            assert_eq!(encoding.end_of(&text[..8]), Position { line: 1, character });
            assert_eq!(encoding.offset(Position { line: 1, character }, text), 8);
        }
    }
}
