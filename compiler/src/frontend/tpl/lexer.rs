//! TPL's tokens.

use crate::diagnostics::{Code, SourceFile};
use crate::frontend::companion::report::{Outcome, Reporter, fail};
use crate::frontend::companion::scanner::{Scanner, is_word_character, scan};
use crate::frontend::companion::tokens::{Token, TokenKind};

const KEYWORDS: &[&str] = &[
    "break", "char", "const", "continue", "else", "float", "fn", "for", "goto", "if", "include",
    "int", "label", "register", "return", "sizeof", "struct", "var", "void", "while",
];

/// Each comes before those that it starts with.
const MARKS: &[&str] = &[
    ">>>=", ">>>", ">>=", "<<=", ">>", "<<", ":=", "->", "++", "--", "==", "!=", "<=", ">=", "&&",
    "||", "+=", "-=", "*=", "/=", "%=", "&=", "|=", "^=", "(", ")", "[", "]", "{", "}", ",", ".",
    ":", ";", "=", "<", ">", "+", "-", "*", "/", "%", "&", "|", "^", "!", "~",
];

pub fn tokens(file: &SourceFile, reporter: &mut Reporter) -> Outcome<Vec<Token>> {
    scan(file, reporter, next)
}

fn next(scanner: &mut Scanner, first: char) -> Outcome<Option<TokenKind>> {
    Ok(Some(match first {
        _ if first.is_whitespace() => {
            scanner.take_while(char::is_whitespace);
            return Ok(None);
        }
        '/' if scanner.rest.starts_with("//") => {
            scanner.skip_line();
            return Ok(None);
        }
        '/' if scanner.rest.starts_with("/*") => return block_comment(scanner).map(|()| None),
        '"' => TokenKind::Text(scanner.quoted('"', false)?),
        '\'' => match scanner.quoted('\'', false)?[..] {
            [byte] => TokenKind::Character(byte),
            _ => fail!(
                scanner.reporter,
                Code::InvalidLiteral,
                scanner.span(),
                "a `char` literal holds exactly one byte"
            ),
        },
        '0'..='9' => scanner.number(true)?,
        _ if is_word_character(first) => scanner.word(KEYWORDS),
        _ => scanner.mark(MARKS)?,
    }))
}

fn block_comment(scanner: &mut Scanner) -> Outcome<()> {
    scanner.take(2);
    let Some(length) = scanner.rest.find("*/") else {
        let opening = scanner.span();
        scanner.take(scanner.rest.len());
        fail!(scanner.reporter, Code::Syntax, opening, "this comment is never closed");
    };
    scanner.take(length + 2);
    Ok(())
}
