//! Turns what clang, gcc and the GNU assembler say into diagnostics at the MerC line.

use super::lines::span_of_line;
use super::source::{FIRST_LINE, PIECE_PREFIX};
use crate::diagnostics::{Code, Diagnostic, Lint, SourceMap};
use crate::frontend::assembly::Assembly;

/// Whether a line is an error or a warning, and its words. Each tool writes `PLACE: error: WORDS`.
fn complaint(line: &str) -> Option<(bool, &str)> {
    let marks = [("error: ", true), ("Error: ", true), ("warning: ", false), ("Warning: ", false)];
    let found =
        marks.into_iter().filter_map(|(mark, is_error)| Some((line.find(mark)?, mark, is_error)));
    found.min().map(|(at, mark, is_error)| (is_error, &line[at + mark.len()..]))
}

fn diagnostic(line: &str, pieces: &[&Assembly], sources: &SourceMap) -> Option<Diagnostic> {
    let mut place = line.strip_prefix(PIECE_PREFIX)?.split(':').map(str::parse::<usize>);
    let (piece, number) = (*pieces.get(place.next()?.ok()?)?, place.next()?.ok()?);
    let within =
        number.checked_sub(FIRST_LINE).and_then(|index| span_of_line(piece, index, sources));
    let (span, (is_error, words)) = (within.unwrap_or(piece.span), complaint(line)?);
    // The name of a C compiler's flag is of no use here.
    let words = words.split(" [-W").next().unwrap_or(words);
    Some(if is_error {
        let what = within.map_or("this".into(), |line| format!("`{}`", sources.text(line).trim()));
        Diagnostic::error(Code::Assembly, span, format!("the assembler refuses {what}: {words}"))
    } else {
        Diagnostic::warning(Lint::Assembler, span, format!("the assembler warns: {words}"))
    })
}

/// Those of `messages` that name a piece.
pub fn read(messages: &str, pieces: &[&Assembly], sources: &SourceMap) -> Vec<Diagnostic> {
    let mut all: Vec<_> =
        messages.lines().filter_map(|line| diagnostic(line, pieces, sources)).collect();
    all.dedup_by(|a, b| a.span() == b.span() && a.message == b.message);
    all
}

/// The error for `piece`, which is known to be the cause of `messages`.
pub fn unplaced(messages: &str, piece: &Assembly) -> Diagnostic {
    let first = messages.lines().filter_map(complaint).find(|&(is_error, _)| is_error);
    let words = first.map_or(messages.trim(), |(_, words)| words);
    Diagnostic::error(Code::Assembly, piece.span, format!("the assembler refuses this: {words}"))
}
