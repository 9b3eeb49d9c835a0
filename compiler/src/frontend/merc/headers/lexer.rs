//! Preprocessed C as MerC's tokens. Only names, keywords and two operators differ.

use crate::frontend::merc::syntax::Token;
use logos::Logos;

#[derive(Clone, Copy, Debug)]
pub struct CToken<'t> {
    pub token: Token,
    pub text: &'t str,
    pub line: u32,
    /// In bytes, from 0.
    pub column: u32,
}

impl<'t> CToken<'t> {
    /// Another token at the same place.
    pub fn respelled(self, token: Token, text: &'t str) -> CToken<'t> {
        CToken { token, text, ..self }
    }

    pub fn is_tag_keyword(self) -> bool {
        matches!(self.token, Token::Struct | Token::Union | Token::Enum)
    }
}

/// `text` starts on `first_line`, and has no comments or directives.
pub fn lex(text: &str, first_line: u32) -> Vec<CToken<'_>> {
    let mut tokens = Vec::new();
    for (line, text) in (first_line..).zip(text.split('\n')) {
        let mut column = 0;
        loop {
            let rest = text[column..].trim_start();
            if rest.is_empty() {
                break;
            }
            column = text.len() - rest.len();
            let (token, length) = first_token(rest);
            tokens.push(CToken { token, text: &rest[..length], line, column: column as u32 });
            column += length;
        }
    }
    tokens
}

pub fn is_name_part(character: char) -> bool {
    character.is_alphanumeric() || matches!(character, '_' | '$')
}

fn first_token(text: &str) -> (Token, usize) {
    let word = &text[..text.find(|it| !is_name_part(it)).unwrap_or(text.len())];
    if !word.is_empty() && !word.starts_with(|it: char| it.is_ascii_digit()) {
        let rest = &text[word.len()..];
        if matches!(word, "L" | "u" | "U" | "u8") && rest.starts_with(['"', '\'']) {
            let (token, length) = first_token(rest);
            return (token, word.len() + length);
        }
        return (word_token(word), word.len());
    }
    let mut lexer = Token::lexer(text);
    match lexer.next() {
        _ if text.starts_with(">>>") => (Token::ShiftRight, 2),
        Some(Ok(Token::Scope)) => (Token::Colon, 1),
        Some(Ok(Token::LineComment | Token::BlockComment)) => (Token::Slash, 1),
        Some(Ok(token)) => (token, lexer.span().end),
        _ => (Token::Invalid, text.chars().next().map_or(0, char::len_utf8)),
    }
}

fn word_token(word: &str) -> Token {
    use Token::*;
    match word {
        "void" => Void,
        "char" => Char,
        "short" => Short,
        "int" => Int,
        "long" => Long,
        "__int128" => Int128,
        "float" => Float,
        "double" => Double,
        "signed" | "__signed" | "__signed__" => Signed,
        "unsigned" => Unsigned,
        "auto" | "__auto_type" => Auto,
        "const" | "__const" | "__const__" => Const,
        "volatile" | "__volatile" | "__volatile__" => Volatile,
        "restrict" | "__restrict" | "__restrict__" => Restrict,
        "static" => Static,
        "extern" => Extern,
        "register" => Register,
        "inline" | "__inline" | "__inline__" => Inline,
        "_Noreturn" => Noreturn,
        "typedef" => Typedef,
        "struct" => Struct,
        "union" => Union,
        "enum" => Enum,
        "if" => If,
        "else" => Else,
        "while" => While,
        "do" => Do,
        "for" => For,
        "switch" => Switch,
        "case" => Case,
        "default" => Default,
        "break" => Break,
        "continue" => Continue,
        "goto" => Goto,
        "return" => Return,
        "sizeof" => Sizeof,
        "_Alignof" | "__alignof" | "__alignof__" => Alignof,
        "__builtin_offsetof" => Offsetof,
        "_Static_assert" => StaticAssert,
        "typeof" | "__typeof" | "__typeof__" => Typeof,
        _ => Name(word.into()),
    }
}

/// The index just past the bracket that closes the one at `open`; the end, if none does.
pub fn after_group(tokens: &[CToken], open: usize) -> usize {
    let mut depth = 0;
    for (index, token) in tokens.iter().enumerate().skip(open) {
        depth += nesting(token.token);
        if depth <= 0 {
            return index + 1;
        }
    }
    tokens.len()
}

/// 1 for a bracket that opens, and -1 for one that closes.
pub fn nesting(token: Token) -> i32 {
    match token {
        Token::Open | Token::OpenSquare | Token::OpenBlock => 1,
        Token::Close | Token::CloseSquare | Token::CloseBlock => -1,
        _ => 0,
    }
}

/// The token at `index`, or `End`.
pub fn token_at(tokens: &[CToken], index: usize) -> Token {
    tokens.get(index).map_or(Token::End, |it| it.token)
}

pub fn is_asm(word: &str) -> bool {
    matches!(word, "asm" | "__asm" | "__asm__")
}

/// The index just past any attributes and alignment specifiers that start at `index`.
pub fn after_attributes(tokens: &[CToken], mut index: usize) -> usize {
    loop {
        index = match (tokens.get(index).map(|it| it.text), token_at(tokens, index + 1)) {
            (Some("__attribute__" | "__attribute" | "_Alignas"), Token::Open) => {
                after_group(tokens, index + 1)
            }
            (Some("["), Token::OpenSquare) => after_group(tokens, index),
            _ => return index,
        };
    }
}
