//! Mer's tokens. The end of a line is one.

use crate::diagnostics::{Code, SourceFile};
use crate::frontend::companion::report::{Outcome, Reporter, fail};
use crate::frontend::companion::scanner::{Scanner, is_word_character, scan};
use crate::frontend::companion::tokens::{Token, TokenKind};

const KEYWORDS: &[&str] = &[
    "alloc",
    "and",
    "case",
    "data",
    "debug",
    "do",
    "else",
    "false",
    "func",
    "if",
    "not",
    "or",
    "otherwise",
    "print",
    "return",
    "then",
    "todo",
    "true",
    "unreachable",
    "var",
    "while",
    "with",
    "xor",
];

const MARKS: &[&str] = &[
    "->", "++", "==", "!=", "<=", ">=", "(", ")", "[", "]", "{", "}", ",", ".", ":", "=", "<", ">",
    "+", "-", "*", "/", "%", "&", "|", "^", "@", "!",
];

pub fn tokens(file: &SourceFile, reporter: &mut Reporter) -> Outcome<Vec<Token>> {
    scan(file, reporter, next)
}

fn next(scanner: &mut Scanner, first: char) -> Outcome<Option<TokenKind>> {
    Ok(Some(match first {
        '\n' => {
            scanner.take(1);
            TokenKind::LineEnd
        }
        _ if first.is_whitespace() => {
            scanner.take(first.len_utf8());
            return Ok(None);
        }
        '/' if scanner.rest.starts_with("//") => {
            scanner.skip_line();
            return Ok(None);
        }
        ';' => {
            scanner.take(1);
            fail!(
                scanner.reporter,
                Code::Syntax,
                scanner.span(),
                "unexpected `;`: Mer has no semicolons, and a statement ends with its line",
                "`;` inattendu : Mer n'a pas de point-virgule, une instruction se termine avec sa ligne"
            )
        }
        '"' => TokenKind::Text(scanner.quoted('"', true)?),
        '0'..='9' => {
            // `t.1.2` is two indices.
            let is_index =
                scanner.tokens.last().is_some_and(|token| token.kind == TokenKind::Mark("."));
            scanner.number(!is_index)?
        }
        _ if is_word_character(first) => scanner.word(KEYWORDS),
        _ => scanner.mark(MARKS)?,
    }))
}
