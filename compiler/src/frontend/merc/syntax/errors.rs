//! Puts the parser's failures into the user's words, and drops those that follow from an earlier one.

use super::actions::Failure;
use super::token::{Lexeme, Token};
use crate::diagnostics::{Code, Diagnostic, SourceFile, Span};
use lalrpop_util::ParseError;

pub struct Explainer<'e> {
    pub file: &'e SourceFile,
    pub tokens: &'e [Lexeme],
}

/// The position of the token that the parser could not take.
pub fn position(failure: &Failure) -> u32 {
    match failure {
        ParseError::UnrecognizedToken { token, .. } | ParseError::ExtraToken { token } => token.0,
        ParseError::UnrecognizedEof { location, .. } | ParseError::InvalidToken { location } => {
            *location
        }
        ParseError::User { .. } => 0,
    }
}

impl Explainer<'_> {
    pub fn explain_all(&self, failures: &[Failure], diagnostics: &mut Vec<Diagnostic>) {
        let mut quiet_until = 0;
        for failure in failures {
            if diagnostics.len() >= super::MOST_ERRORS {
                break;
            }
            let index = self.tokens.partition_point(|lexeme| lexeme.span.start < position(failure));
            let expected = match failure {
                ParseError::UnrecognizedToken { expected, .. }
                | ParseError::UnrecognizedEof { expected, .. } => &expected[..],
                _ => &[],
            };
            let expected: Vec<&str> = expected.iter().map(|name| name.trim_matches('"')).collect();
            let at_end = index == self.tokens.len();
            let is_first = quiet_until == 0 && diagnostics.is_empty();
            let statement =
                &self.tokens[self.statement_start(index)..self.tokens.len().min(index + 1)];
            let is_explained = statement.iter().any(|lexeme| lexeme.token == Token::Invalid);
            if index >= quiet_until && !is_explained && (is_first || !at_end) {
                diagnostics.push(self.explain(index, &expected));
            }
            quiet_until = quiet_until.max(self.statement_end(index) + 1);
        }
    }

    fn statement_start(&self, index: usize) -> usize {
        self.tokens[..index]
            .iter()
            .rposition(|lexeme| lexeme.token.ends_statement())
            .map_or(0, |end| end + 1)
    }

    /// The last token of the broken statement: its `;` or brace, but not short of the line's end.
    fn statement_end(&self, index: usize) -> usize {
        let Some(first) = self.tokens.get(index) else { return index };
        let line = self.line(first.span.start);

        let rest = &self.tokens[index..];
        let on_line = rest.partition_point(|lexeme| self.line(lexeme.span.start) == line);
        let starts_line = index > 0 && self.line(self.tokens[index - 1].span.end) < line;
        if starts_line && first.token != Token::Invalid {
            // The fault lies on the line before, so the parser resumes at a fresh statement.
            return index + 1;
        }
        let end = rest.iter().position(|lexeme| lexeme.token.ends_statement());
        index + end.unwrap_or(rest.len()).max(on_line - 1)
    }

    fn line(&self, position: u32) -> u32 {
        self.file.line_column(position).line
    }

    fn text(&self, span: Span) -> &str {
        &self.file.text[self.file.range(span)]
    }

    fn explain(&self, index: usize, expected: &[&str]) -> Diagnostic {
        let previous = self.tokens[index.saturating_sub(1)];
        let after_previous = Span::new(previous.span.end, previous.span.end);
        let Some(&found) = self.tokens.get(index) else {
            return match self.unclosed_brace() {
                Some(span) => Diagnostic::error(Code::Syntax, span, "this `{` is never closed")
                    .help("add the missing `}`"),
                None => Diagnostic::error(
                    Code::Syntax,
                    after_previous,
                    format!("expected {}, but the file ends", wanted(expected)),
                ),
            };
        };
        if let Some(special) = self.special_case(index, previous, found) {
            return special;
        }
        let shown = match found.token {
            Token::Text => "a string literal".to_string(),
            _ if found.span.start == found.span.end => "the end of the declaration".to_string(),
            _ => format!("`{}`", self.text(found.span)),
        };
        let wanted = wanted(expected);
        let starts_line = self.line(previous.span.end) < self.line(found.span.start);
        if expected.contains(&";")
            && !expected.contains(&"typedef")
            && (starts_line || found.token == Token::CloseBlock)
        {
            return Diagnostic::error(
                Code::Syntax,
                after_previous,
                format!("expected `;` before {shown}"),
            )
            .help("add `;` here");
        }
        let span = if starts_line && wanted.starts_with('`') { after_previous } else { found.span };
        let error =
            Diagnostic::error(Code::Syntax, span, format!("expected {wanted}, found {shown}"));
        let is_keyword = !found.token.is_name()
            && self.text(found.span).bytes().all(|byte| byte.is_ascii_lowercase());
        match found.token {
            Token::TypeName(_) => error,
            _ if is_keyword && wanted == "a name" => {
                error.help(format!("{shown} is a keyword, so choose another name"))
            }
            _ => error,
        }
    }

    fn special_case(&self, index: usize, previous: Lexeme, found: Lexeme) -> Option<Diagnostic> {
        let statement = &self.tokens[self.statement_start(index)..index];
        let syntax = |span, message: &str, help: &str| {
            Some(Diagnostic::error(Code::Syntax, span, message).help(help))
        };
        if let Some(Lexeme { token: Token::Name(name), span }) = statement
            .iter()
            .rev()
            .find(|lexeme| matches!(lexeme.token, Token::Name(name) if name.contains('?')))
            && (found.token == Token::Colon || previous.span == *span)
        {
            let error =
                Diagnostic::error(Code::UnknownName, *span, format!("unknown name `{name}`"));
            return Some(error.help(format!(
                "`?` can be part of a name, so add a space: `{}`",
                name.replacen('?', " ? ", 1).trim_end()
            )));
        }
        let next = self.tokens.get(index + 1).map_or(Token::End, |next| next.token);
        if let Some(error) = super::foreign::construct(
            self.file,
            &self.tokens[index - statement.len()..=index],
            next,
        ) {
            return Some(error);
        }
        match (previous.token, found.token) {
            (Token::Sizeof, _) => {
                syntax(previous.span, "`sizeof` needs parentheses", "write `sizeof(x)`")
            }
            (Token::IsNull, _) => {
                syntax(previous.span, "`null?` needs parentheses", "write `null?(x)`")
            }

            (Token::Close, Token::OpenBlock)
                if statement.first().is_some_and(|first| first.token.is_type_keyword()) =>
            {
                syntax(
                    found.span,
                    "a function cannot be defined inside another",
                    "move it out or use a lambda, or look for a missing `}` above",
                )
            }
            (_, Token::OpenAttribute) => syntax(
                found.span,
                "this attribute is out of place",
                "attributes come before the declaration",
            ),
            (_, Token::Else)
                if previous.token == Token::Semicolon || previous.token == Token::CloseBlock =>
            {
                syntax(
                    found.span,
                    "this `else` has no `if`",
                    "look for a stray `;` or missing braces above",
                )
            }
            _ => None,
        }
    }

    fn unclosed_brace(&self) -> Option<Span> {
        let mut open = Vec::new();
        for lexeme in self.tokens {
            match lexeme.token {
                Token::OpenBlock | Token::OpenList | Token::OpenMembers => open.push(lexeme.span),
                Token::CloseBlock | Token::CloseList | Token::CloseMembers => drop(open.pop()),
                _ => {}
            }
        }
        open.pop()
    }
}

/// Sums up the tokens that would have fitted.
fn wanted(expected: &[&str]) -> String {
    let has = |name: &str| expected.contains(&name);
    let general = match () {
        _ if has("return") => "a statement",
        _ if has("namespace") && has("typedef") => "a declaration",
        _ if has("number") => "an expression",
        _ if has("declarator (") => "a name",
        _ if has("int") && !has(";") && !has("{") => "a type",
        _ if has("name") => "a name",
        _ => "",
    };
    if !general.is_empty() {
        return general.to_string();
    }
    // Prefer what would finish the construct to the operators that could extend it.
    let closers = [";", ")", "]", "]]", "list }", "members }", "angle >", ":", "{", "members {"];
    let mut names: Vec<&str> = closers.into_iter().filter(|closer| has(closer)).collect();
    if names.is_empty() {
        names = expected.iter().copied().take(3).collect();
    }
    let mut shown: Vec<String> =
        names.iter().map(|name| format!("`{}`", name.rsplit(' ').next().unwrap_or(name))).collect();
    shown.dedup();
    if shown.is_empty() { "the end of the file".to_string() } else { shown.join(" or ") }
}
