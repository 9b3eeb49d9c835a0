//! The parts that the lexers are made of: a place in the text, and the literals that they share.

use super::report::{Outcome, Reporter, fail};
use super::tokens::{Token, TokenKind};
use crate::diagnostics::{Code, SourceFile, Span, explain_lookalike, is_direction_mark};

/// After this many, the rest of the file is unlikely to be source.
const MOST_ERRORS: usize = 20;

pub struct Scanner<'a> {
    file: &'a SourceFile,
    pub rest: &'a str,
    /// Where the token being read starts.
    start: u32,
    pub tokens: Vec<Token>,
    pub reporter: &'a mut Reporter,
}

/// Calls `next` with the first character of what is left, until nothing is. It must take some of
/// the text, and gives no token for space and comments.
pub fn scan(
    file: &SourceFile,
    reporter: &mut Reporter,
    next: impl Fn(&mut Scanner, char) -> Outcome<Option<TokenKind>>,
) -> Outcome<Vec<Token>> {
    let mut scanner =
        Scanner { file, rest: &file.text, start: file.start, tokens: Vec::new(), reporter };
    if let Some(offset) = file.text.find(is_direction_mark) {
        scanner.take(offset);
        scanner.start = scanner.position();
        scanner.mark(&[])?;
    }
    let mut errors = Vec::new();
    while let Some(first) = scanner.rest.chars().next().filter(|_| errors.len() < MOST_ERRORS) {
        scanner.start = scanner.position();
        match next(&mut scanner, first) {
            Ok(Some(kind)) => scanner.tokens.push(Token { kind, span: scanner.span() }),
            Ok(None) => {}
            Err(reported) => errors.push(reported),
        }
    }
    let last = scanner.tokens.iter().rfind(|token| token.kind != TokenKind::LineEnd);
    let end = last.map_or(file.start, |token| token.span.end);
    scanner.tokens.push(Token { kind: TokenKind::End, span: Span::new(end, end) });
    errors.pop().map_or(Ok(scanner.tokens), Err)
}

impl<'a> Scanner<'a> {
    fn position(&self) -> u32 {
        self.file.start + (self.file.text.len() - self.rest.len()) as u32
    }

    /// Of the token so far.
    pub fn span(&self) -> Span {
        Span::new(self.start, self.position())
    }

    pub fn take(&mut self, bytes: usize) -> &'a str {
        let taken;
        (taken, self.rest) = self.rest.split_at(bytes);
        taken
    }

    pub fn take_while(&mut self, wanted: impl Fn(char) -> bool) -> &'a str {
        self.take(self.rest.find(|character| !wanted(character)).unwrap_or(self.rest.len()))
    }

    pub fn skip_line(&mut self) {
        self.take_while(|character| character != '\n');
    }

    fn next_character(&mut self) -> Option<char> {
        self.rest.chars().next().inspect(|character| self.rest = &self.rest[character.len_utf8()..])
    }

    /// A name or one of `keywords`.
    pub fn word(&mut self, keywords: &[&'static str]) -> TokenKind {
        let word = self.take_while(is_word_character);
        keywords
            .iter()
            .find(|&&keyword| keyword == word)
            .map_or_else(|| TokenKind::Name(word.into()), |keyword| TokenKind::Mark(keyword))
    }

    /// The first of `marks` that comes next. Anything else is an error.
    pub fn mark(&mut self, marks: &[&'static str]) -> Outcome<TokenKind> {
        if let Some(mark) = marks.iter().find(|&mark| self.rest.starts_with(mark)) {
            self.take(mark.len());
            return Ok(TokenKind::Mark(mark));
        }
        let character = self.text_character()?.unwrap_or_default();
        let (lookalike, character) = (explain_lookalike(character), character.escape_debug());
        let english = lookalike.map_or_else(
            || format!("unexpected character `{character}`"),
            |(cause, help)| format!("{cause}; {help}"),
        );
        fail!(
            self.reporter,
            Code::InvalidText,
            self.span(),
            "{english}",
            "caractère inattendu `{character}`"
        )
    }

    fn text_character(&mut self) -> Outcome<Option<char>> {
        let start = self.position();
        let character = self.next_character();
        if self.reporter.invalid_text.binary_search(&start).is_ok() {
            let span = Span::new(start, self.position());
            fail!(
                self.reporter,
                Code::InvalidText,
                span,
                "these bytes are not UTF-8 text",
                "ces octets ne sont pas du texte UTF-8"
            );
        }
        Ok(character)
    }

    /// Decimal digits, with a fraction if `may_be_float`.
    pub fn number(&mut self, may_be_float: bool) -> Outcome<TokenKind> {
        let text = self.rest;
        self.take_while(is_word_character);
        let is_float = may_be_float && matches!(self.rest.as_bytes(), [b'.', b'0'..=b'9', ..]);
        if is_float {
            self.take(1);
            self.take_while(is_word_character);
        }
        let (text, span) = (&text[..text.len() - self.rest.len()], self.span());
        if !text.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.') {
            fail!(
                self.reporter,
                Code::InvalidLiteral,
                span,
                "`{text}` is not a decimal number",
                "`{text}` n'est pas un nombre décimal"
            );
        }
        let number = if is_float {
            text.parse().ok().filter(|value: &f64| value.is_finite()).map(TokenKind::Float)
        } else {
            text.parse().ok().map(TokenKind::Integer)
        };
        number.ok_or_else(|| self.reporter.too_large(span))
    }

    /// The bytes between two `quote`s.
    pub fn quoted(&mut self, quote: char, may_span_lines: bool) -> Outcome<Vec<u8>> {
        self.take(1);
        let (opening, mut text, mut problem) = (self.span(), String::new(), None);
        loop {
            let character = match self.text_character() {
                Ok(Some(character)) if character == quote => {
                    return problem.map_or(Ok(text.into_bytes()), Err);
                }
                Ok(Some('\\')) if !self.rest.is_empty() => self.escape(),
                Ok(Some(character)) if character != '\n' || may_span_lines => Ok(character),
                Ok(_) => fail!(
                    self.reporter,
                    Code::InvalidLiteral,
                    opening,
                    "this quote is never closed",
                    "ce guillemet n'est jamais fermé"
                ),
                Err(reported) => Err(reported),
            };
            match character {
                Ok(character) => text.push(character),
                Err(reported) => problem = Some(reported),
            }
        }
    }

    fn escape(&mut self) -> Outcome<char> {
        let start = self.position() - 1;
        Ok(match self.next_character().unwrap_or_default() {
            'n' => '\n',
            'r' => '\r',
            't' => '\t',
            '0' => '\0',
            same @ ('\\' | '"' | '\'') => same,
            other => {
                let (other, span) = (other.escape_debug(), Span::new(start, self.position()));
                fail!(
                    self.reporter,
                    Code::InvalidLiteral,
                    span,
                    "unknown escape `\\{other}`",
                    "séquence d'échappement inconnue `\\{other}`"
                )
            }
        })
    }
}

pub fn is_word_character(character: char) -> bool {
    character.is_alphanumeric() || character == '_'
}
