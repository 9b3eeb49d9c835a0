//! A file that parses, cut into tokens and comments, with its brackets paired.

use crate::diagnostics::SourceFile;
use crate::frontend::merc::syntax::{Lexeme, Token};
use std::borrow::Cow;

const OFF: &str = "// merc fmt: off";
const ON: &str = "// merc fmt: on";

/// A token or a comment. The last of a file is `Token::End`.
pub struct Piece<'a> {
    pub token: Token,
    /// Empty for the `;` that a struct or enum may leave out.
    pub source: &'a str,
    /// The white space before it.
    pub gap: &'a str,
    /// Where it stood on its line, in characters from 0.
    pub column: usize,
    /// The opening bracket around it. A closing bracket is outside its own pair.
    pub parent: Option<usize>,
    /// The other bracket of its pair; for any other piece, itself.
    pub partner: usize,
    /// For a comment, the next token; for a token, itself.
    pub code: usize,
    /// Formatting is switched off here.
    pub frozen: bool,
    /// Its line ends in a test directive, which may speak of this very line.
    pub pinned: bool,
}

impl<'a> Piece<'a> {
    pub fn is_comment(&self) -> bool {
        matches!(self.token, Token::LineComment | Token::BlockComment)
    }

    pub fn started_line(&self) -> bool {
        self.gap.contains('\n')
    }

    pub fn followed_blank_line(&self) -> bool {
        self.gap.matches('\n').nth(1).is_some()
    }

    /// As it is printed.
    pub fn text(&self) -> Cow<'a, str> {
        let source = self.source;
        match self.token {
            _ if self.frozen => source.into(),
            // A directive's spaces count, and a final backslash would take in the next line.
            Token::LineComment if is_directive(source) || source.contains('\\') => source.into(),
            Token::LineComment => source.trim_end().into(),
            Token::BlockComment | Token::Text | Token::Character => source.into(),
            // Some tokens may be written in parts, as in `operator ++`, even with a comment between.
            _ if source.contains(char::is_whitespace) && !source.contains(['/', '\\']) => {
                source.split_whitespace().collect::<String>().into()
            }
            _ => source.into(),
        }
    }

    pub fn says_the_same_as(&self, other: &Piece) -> bool {
        self.token == other.token
            && match self.token {
                Token::BlockComment => {
                    self.source.lines().map(str::trim).eq(other.source.lines().map(str::trim))
                }
                _ => self.text() == other.text(),
            }
    }
}

pub fn opens(token: Token) -> bool {
    use Token::*;
    matches!(token, Open | OpenDeclarator | OpenSquare | OpenCaptures | OpenAttribute | OpenAngle)
        || matches!(token, OpenBlock | OpenList | OpenMembers)
}

pub fn closes(token: Token) -> bool {
    use Token::*;
    matches!(
        token,
        Close | CloseSquare | CloseAttribute | CloseAngle | CloseBlock | CloseList | CloseMembers
    )
}

/// The index of the last token before `index`.
pub fn code_before(pieces: &[Piece], index: usize) -> Option<usize> {
    pieces[..index].iter().rposition(|piece| !piece.is_comment())
}

pub fn cut<'a>(file: &'a SourceFile, tokens: &[Lexeme]) -> Vec<Piece<'a>> {
    let mut cutter = Cutter {
        text: &file.text,
        at: 0,
        column: 0,
        open: Vec::new(),
        frozen: false,
        pieces: Vec::new(),
    };
    let end = file.text.len();
    let tokens = tokens.iter().map(|lexeme| (lexeme.token, file.range(lexeme.span)));
    for (token, range) in tokens.chain([(Token::End, end..end)]) {
        while let Some((skipped, start, end)) = cutter.skipped_before(range.start) {
            cutter.push(skipped, start, end);
        }
        cutter.push(token, range.start, range.end);
    }
    let (mut pinned, mut code) = (false, 0);
    for (index, piece) in cutter.pieces.iter_mut().enumerate().rev() {
        code = if piece.is_comment() { code } else { index };
        piece.code = code;
        pinned |= piece.token == Token::LineComment && is_directive(piece.source);
        piece.pinned = pinned;
        pinned &= !piece.started_line();
    }
    cutter.pieces
}

fn is_directive(comment: &str) -> bool {
    let words = comment.trim_start_matches(['/', ' ', '\t']);
    ["expect:", "expect-", "stdin:"].iter().any(|key| words.starts_with(key))
}

struct Cutter<'a> {
    text: &'a str,
    at: usize,
    column: usize,
    open: Vec<usize>,
    frozen: bool,
    pieces: Vec<Piece<'a>>,
}

impl Cutter<'_> {
    /// The next thing before `limit` that the parser never sees: a comment, or a needless `typename`.
    fn skipped_before(&self, limit: usize) -> Option<(Token, usize, usize)> {
        let rest =
            self.text[self.at..limit].trim_start_matches(|c: char| c.is_whitespace() || c == '\\');
        let (token, length) = if rest.starts_with("//") {
            let mut ends = rest.match_indices('\n').map(|(end, _)| end);
            (
                Token::LineComment,
                ends.find(|&end| !rest[..end].ends_with('\\')).unwrap_or(rest.len()),
            )
        } else if let Some(inside) = rest.strip_prefix("/*") {
            (Token::BlockComment, inside.find("*/")? + "/**/".len())
        } else {
            (Token::Typename, rest.starts_with("typename").then_some("typename".len())?)
        };
        let start = limit - rest.len();
        Some((token, start, start + length))
    }

    fn push(&mut self, token: Token, start: usize, end: usize) {
        let (gap, source) = (&self.text[self.at..start], &self.text[start..end]);
        let column = column_after(self.column, gap);
        (self.at, self.column) = (end, column_after(column, source));
        let index = self.pieces.len();
        let partner = closes(token).then(|| self.open.pop()).flatten().unwrap_or(index);
        self.frozen &= source.trim_end() != ON;
        let (parent, frozen) = (self.open.last().copied(), self.frozen);
        self.pieces.push(Piece {
            token,
            source,
            gap,
            column,
            parent,
            partner,
            code: index,
            frozen,
            pinned: false,
        });
        self.pieces[partner].partner = index;
        self.open.extend(opens(token).then_some(index));
        self.frozen |= source.trim_end() == OFF;
    }
}

/// The column that `text` ends in, if it starts in `column`.
pub fn column_after(column: usize, text: &str) -> usize {
    match text.rsplit_once('\n') {
        Some((_, last)) => last.chars().count(),
        None => column + text.chars().count(),
    }
}
