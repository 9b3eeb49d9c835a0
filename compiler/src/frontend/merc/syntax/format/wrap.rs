//! Chooses where a line that is too long breaks.

use super::super::ast::BinaryOp;
use super::super::token::Token::*;
use super::pieces::{Piece, closes, opens};
use super::spacing::{Role, Spacing};
use std::ops::Range;

/// The piece of `line` that had best start the next one: the outermost, at the loosest joint, and
/// of those the last.
pub fn best_break(pieces: &[Piece], spacing: &[Spacing], line: Range<usize>) -> Option<usize> {
    let mut depth = 0;
    let joints = line.skip(1).filter_map(|index| {
        depth += i32::from(opens(pieces[index - 1].token)) - i32::from(closes(pieces[index].token));
        Some((depth, tightness(pieces, spacing, index)?, std::cmp::Reverse(index)))
    });
    joints.min().map(|(.., last)| last.0)
}

/// How firmly the piece at `index` is joined to the one before; `None` where no line may break.
pub fn tightness(pieces: &[Piece], spacing: &[Spacing], index: usize) -> Option<u8> {
    let piece = &pieces[index];
    match (pieces[index - 1].token, piece.token) {
        _ if piece.frozen || piece.pinned || piece.is_comment() || closes(piece.token) => None,
        (_, Semicolon | Arrow | WidthColon | BaseColon) => None,
        (Semicolon, _) | (_, Where | Throws) => Some(0),
        (Comma, _) => Some(1),
        _ if spacing[index].role != Role::Binary => None,
        _ => Some(2 + BinaryOp::spelled(piece.source).map_or(0, BinaryOp::precedence)),
    }
}
