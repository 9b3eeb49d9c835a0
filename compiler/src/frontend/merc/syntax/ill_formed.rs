//! Finds the ill-formed C that shows only in the tokens, because the syntax tree does not keep it.

use super::token::{Lexeme, Token};
use crate::diagnostics::{Diagnostic, Lint, Span};

/// For a form that C forbids, and that merc gives a meaning all the same. `--strict` makes it an error.
pub fn ill_formed(span: Span, message: impl Into<String>, help: impl Into<String>) -> Diagnostic {
    Diagnostic::warning(Lint::IllFormed, span, message).help(help)
}

/// `tokens` have been tagged, and parse.
pub(super) fn check_tokens(tokens: &[Lexeme]) -> impl Iterator<Item = Diagnostic> {
    let starts = tokens.iter().enumerate().filter(|(_, lexeme)| lexeme.token.starts_type());
    let found = starts.filter_map(|(index, _)| check_token(tokens, index));
    found.take(super::MOST_ERRORS)
}

fn check_token(tokens: &[Lexeme], index: usize) -> Option<Diagnostic> {
    use Token::*;
    let Lexeme { token, span } = tokens[index];

    let at = |step: isize| {
        index.checked_add_signed(step).and_then(|it| tokens.get(it)).map_or(End, |it| it.token)
    };
    let (message, help) = match (at(-2), at(-1), token) {
        (_, OpenSquare, Static) if at(1) == CloseSquare => {
            ("`static` in brackets needs a length after it", "remove it, or give the length")
        }
        (before, OpenSquare, Static | Restrict)
            if matches!(before, CloseSquare | Close) || !is_in_parentheses(tokens, index - 1) =>
        {
            ("this word belongs only in the first brackets of a parameter", "remove it")
        }
        (OpenDeclarator, Star, Restrict) if at(2) == Close && at(3) == Open => {
            ("a pointer to a function cannot be `restrict`", "remove `restrict`")
        }
        (For, Open, Static | Extern | Typedef) => {
            ("a `for` can declare only plain variables", "declare this above the loop")
        }
        (_, Close | Else | Do, _) if declares(token, at(1)) && is_governed(tokens, index) => {
            ("a declaration cannot be the whole body of a statement", "put it in braces")
        }
        _ => return None,
    };
    Some(ill_formed(span, message, help))
}

fn declares(first: Token, second: Token) -> bool {
    first.is_type_keyword()
        || first.is_modifier()
        || matches!((first, second), (Token::TypeName(_), Token::Name(_) | Token::Star))
}

/// The index of the `(` that is open at `index`, within its statement.
fn opening(tokens: &[Lexeme], index: usize) -> Option<usize> {
    let mut depth = 0;
    for (at, lexeme) in tokens[..index].iter().enumerate().rev() {
        match lexeme.token {
            Token::Close => depth += 1,
            Token::Open if depth == 0 => return Some(at),
            Token::Open | Token::OpenDeclarator if depth > 0 => depth -= 1,
            token if token.ends_statement() && depth == 0 && token != Token::Semicolon => break,
            _ => {}
        }
    }
    None
}

fn is_in_parentheses(tokens: &[Lexeme], index: usize) -> bool {
    opening(tokens, index).is_some()
}

/// Whether the statement at `index` is the body of an `if`, a loop or a `switch`.
fn is_governed(tokens: &[Lexeme], index: usize) -> bool {
    use Token::*;
    tokens[index - 1].token != Close
        || opening(tokens, index - 1)
            .and_then(|open| open.checked_sub(1))
            .is_some_and(|head| matches!(tokens[head].token, If | While | For | Switch))
}
