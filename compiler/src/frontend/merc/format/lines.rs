//! Fills lines with pieces, and lines up the comments at their ends.

use super::outline::{Break, Place};
use super::pieces::{Piece, closes, column_after};
use super::spacing::Spacing;
use super::wrap::Joints;
use crate::frontend::merc::syntax::Token::*;
use std::borrow::Cow;

const STEP: usize = 4;
const WIDTH: usize = 100;

struct Line {
    after_blank: bool,
    indent: usize,
    /// With its indentation. Empty where a comment goes on from the end of the line above.
    code: String,
    comment: String,
}

pub fn print(pieces: &[Piece], spacing: &[Spacing], places: Vec<Place>) -> String {
    let mut filler = Filler { pieces, spacing, places, indents: vec![0; pieces.len()] };
    let mut lines: Vec<Line> = Vec::new();
    let (mut above, mut first) = (0, 0);
    while pieces[first].token != End {
        let (line, next) = filler.line(first, lines.last().map(|line| (above, line)));
        lines.push(line);
        (above, first) = (first, next);
    }
    let mut text = String::new();
    let has_comment = |line: &Line| {
        !line.comment.is_empty()
            && !line.code.contains('\n')
            && column_after(0, &line.code) <= WIDTH
    };
    let aligned = |a: &Line, b: &Line| {
        has_comment(a) && has_comment(b) && !b.after_blank && a.indent == b.indent
    };
    for run in lines.chunk_by(aligned) {
        let width = run.iter().map(|line| column_after(0, &line.code)).max().unwrap_or(0);
        for line in run {
            text.extend([if line.after_blank { "\n" } else { "" }, &line.code]);
            if !line.comment.is_empty() {
                text.extend(std::iter::repeat_n(' ', width + 1 - column_after(0, &line.code)));
                text += &line.comment;
            }
            text.push('\n');
        }
    }
    // A last comment that ends in a backslash would take in the line's end.
    if pieces[first].gap.is_empty() && (text.ends_with("\\\n") || text.ends_with("\\\n\n")) {
        text.pop();
    }
    text
}

struct Filler<'a> {
    pieces: &'a [Piece<'a>],
    spacing: &'a [Spacing],
    places: Vec<Place>,
    /// For each piece so far, the indentation of its line.
    indents: Vec<usize>,
}

impl Filler<'_> {
    /// The line that starts at `first`, and the piece that starts the next. `above` is the line
    /// before, with its own first piece.
    fn line(&mut self, first: usize, above: Option<(usize, &Line)>) -> (Line, usize) {
        let piece = &self.pieces[first];
        let indent = self.indent(first);
        if let Some((_, above)) = above.filter(|(_, line)| !line.comment.is_empty())
            && self.continues_comment(first, indent)
        {
            let comment = piece.text().into_owned();
            return (
                Line { after_blank: false, indent: above.indent, code: String::new(), comment },
                first + 1,
            );
        }
        // A block whose heading does not fit beside it is not short.
        self.places[first].is_short &= self.places[first].start != Break::Brace;
        let end = loop {
            match self.fill(first, indent) {
                Ok(end) => break end,
                Err(overflow) => self.shorten(first, overflow),
            }
        };
        let after_blank = above.is_some_and(|(above, _)| self.wants_blank_line(above, first));
        let mut line =
            Line { after_blank, indent, code: " ".repeat(indent), comment: String::new() };
        if piece.frozen {
            line.code = piece.gap.split_once('\n').map_or("", |(_, rest)| rest).to_string();
        }
        for index in first..end {
            let piece = &self.pieces[index];
            match piece.token {
                LineComment if index > first && !piece.frozen => {
                    line.comment = piece.text().into_owned()
                }
                _ if index == first => line.code += &leading_text(piece, indent),
                _ => line.code.extend([self.separator(index), &piece.text()]),
            }
        }
        (line, end)
    }

    fn separator(&self, index: usize) -> &str {
        match &self.pieces[index] {
            piece if piece.frozen => piece.gap,
            _ if self.spacing[index].space_before => " ",
            _ => "",
        }
    }

    /// Gives the piece that starts the next line, or else the one that makes this line too long.
    /// A line that has nowhere to break runs on.
    fn fill(&mut self, first: usize, indent: usize) -> Result<usize, usize> {
        let (mut column, mut can_break) = (indent, false);
        for (index, piece) in self.pieces.iter().enumerate().skip(first) {
            if index > first {
                if self.starts_line(index, first) {
                    return Ok(index);
                }
                column += self.separator(index).len();
                can_break |=
                    self.is_expandable(index - 1) || self.joints().tightness(index).is_some();
            }
            self.indents[index] = indent;
            column = column_after(
                column,
                &if index == first { leading_text(piece, indent) } else { piece.text() },
            );
            if column > WIDTH && can_break && !piece.is_comment() {
                return Err(index);
            }
        }
        Ok(self.pieces.len() - 1)
    }

    fn joints(&self) -> Joints<'_> {
        Joints { pieces: self.pieces, spacing: self.spacing, places: &self.places }
    }

    fn is_expandable(&self, index: usize) -> bool {
        let piece = &self.pieces[index];
        self.places[index].is_short && !piece.pinned && !piece.frozen && piece.partner > index + 1
    }

    fn shorten(&mut self, first: usize, overflow: usize) {
        if let Some(open) = (first..overflow).rfind(|&index| self.is_expandable(index)) {
            self.places[open].is_short = false;
        } else if let Some(index) = self.joints().best(first..overflow + 1) {
            self.places[index].start = Break::Always;
        }
    }

    /// Whether the piece at `index` must leave the line that starts at `first`.
    fn starts_line(&self, index: usize, first: usize) -> bool {
        let (piece, before, place) =
            (&self.pieces[index], &self.pieces[index - 1], self.places[index]);
        if piece.token == End || before.token == LineComment {
            return true;
        }
        let as_written = piece.started_line();
        if piece.frozen || piece.is_comment() || (piece.pinned && !as_written) {
            return as_written;
        }
        // A comment keeps the code that it stands beside, and keeps apart what it stands between.
        if before.is_comment() && (as_written || (index - 1 == first && !closes(piece.token))) {
            return as_written;
        }
        match place.start {
            Break::Kept | Break::Body => as_written,
            Break::Always => true,
            Break::Never => false,
            Break::Brace => self.indents[first] != self.indent(index),
            Break::AfterBrace => as_written && !(index - 1 == first && before.token == CloseBlock),
            Break::InBlock(open) => !self.places[open].is_short,
        }
    }

    fn indent(&self, index: usize) -> usize {
        // A comment belongs with the code after it, unless it closes the block or the case above.
        let code = self.pieces[index].code;
        let (piece, place) = (&self.pieces[code], self.places[code]);
        let is_deeper =
            self.pieces[index].column > piece.column && piece.started_line() && !piece.frozen;
        let is_label = matches!(piece.token, Case | Default | Label(_));
        let stays_above = code != index && (closes(piece.token) || (is_label && is_deeper));
        place.anchor.map_or(0, |anchor| self.indents[anchor])
            + STEP * usize::from(place.indented || stays_above)
    }

    /// Whether this comment was written right under the one that ends the line above.
    fn continues_comment(&self, index: usize, indent: usize) -> bool {
        let piece = &self.pieces[index];
        piece.token == LineComment
            && !piece.followed_blank_line()
            && !piece.frozen
            && piece.column == self.pieces[index - 1].column
            && piece.column > indent
    }

    fn wants_blank_line(&self, above: usize, first: usize) -> bool {
        let (above, piece) = (&self.pieces[above], &self.pieces[first]);
        if piece.frozen
            || closes(piece.token)
            || matches!(self.pieces[first - 1].token, OpenBlock | OpenMembers)
        {
            return false;
        }
        let follows_definition = matches!(above.token, CloseBlock | CloseMembers)
            && piece.parent.is_none()
            && self.places[self.pieces[first].code].start == Break::Always;
        follows_definition || piece.followed_blank_line()
    }
}

/// The text of a piece that starts a line. A comment's column of stars moves with its first one.
fn leading_text<'a>(piece: &Piece<'a>, indent: usize) -> Cow<'a, str> {
    let lines = piece.source.lines().map(str::trim);
    if piece.token != BlockComment
        || piece.frozen
        || !lines.clone().skip(1).all(|line| line.starts_with('*'))
    {
        return piece.text();
    }
    lines.collect::<Vec<_>>().join(&format!("\n{:indent$} ", "")).into()
}
