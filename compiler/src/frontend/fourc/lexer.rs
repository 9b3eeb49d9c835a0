//! 4c's tokens. Constants such as `'nl` and types such as `#:int` are names here.

use crate::diagnostics::SourceFile;
use crate::frontend::companion::report::{Outcome, Reporter};
use crate::frontend::companion::scanner::{Scanner, is_word_character, scan};
use crate::frontend::companion::tokens::{Token, TokenKind};

pub fn tokens(file: &SourceFile, reporter: &mut Reporter) -> Outcome<Vec<Token>> {
    scan(file, reporter, next)
}

fn is_in_name(character: char) -> bool {
    is_word_character(character) || "-.:#'?!*+/<>=".contains(character)
}

fn next(scanner: &mut Scanner, first: char) -> Outcome<Option<TokenKind>> {
    Ok(Some(match first {
        _ if first.is_whitespace() => {
            scanner.take_while(char::is_whitespace);
            return Ok(None);
        }
        ';' => {
            scanner.skip_line();
            return Ok(None);
        }
        '"' => TokenKind::Text(scanner.quoted('"', true)?),
        '0'..='9' => scanner.number(true)?,
        '-' if scanner.rest.as_bytes().get(1).is_some_and(u8::is_ascii_digit) => {
            scanner.mark(&["-"])?
        }
        _ if is_in_name(first) => TokenKind::Name(scanner.take_while(is_in_name).into()),
        _ => scanner.mark(&["(", ")", "[", "]"])?,
    }))
}
