//! Parses C from a header, with MerC's grammar.

use super::token::{Lexeme, Token};
use super::{Exports, actions, ast, errors, run_parser, tagger};
use crate::diagnostics::{Code, Diagnostic, SourceFile, Span};
use bumpalo_herd::Herd;

/// `lexemes` is one declaration, and `types` holds the `typedef` names among them. Gives the first error.
pub fn parse_c<'a>(
    mut lexemes: Vec<Lexeme>,
    types: &Exports,
    file: &SourceFile,
    arena: &'a Herd,
) -> Result<&'a [ast::Item<'a>], Diagnostic> {
    let end = lexemes.last().map_or(file.start, |last| last.span.end);
    lexemes.push(Lexeme { token: Token::End, span: Span::new(end, end) });
    let mut refusals = Vec::new();
    let Some(tokens) = tagger::tag_c(lexemes, types, &mut refusals) else {
        return Err(refusals.swap_remove(0));
    };
    let actions = actions::Actions::new(arena, file);
    let result = run_parser(&tokens, &actions, 1);
    let failures = actions.failures.take();
    if let Some(position) = failures.iter().chain(result.as_ref().err()).map(errors::position).min()
    {
        let found = tokens.iter().find(|it| it.span.end > position).or(tokens.last());
        let span = found.map_or(Span::new(end, end), |it| it.span);
        let message =
            format!("merc cannot read this C, from `{}` on", &file.text[file.range(span)]);
        return Err(Diagnostic::error(Code::Syntax, span, message));
    }
    let mistake = actions.diagnostics.take().into_iter().find(Diagnostic::is_error);
    mistake.map_or(Ok(result.unwrap_or_default()), Err)
}
