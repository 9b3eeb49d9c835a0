//! Chooses where a line that is too long breaks.

use super::outline::{Break, Place};
use super::pieces::{Piece, closes, opens};
use super::spacing::{Role, Spacing};
use crate::frontend::merc::syntax::Token::*;
use crate::frontend::merc::syntax::ast::BinaryOp;
use std::ops::Range;

/// The places between pieces, each named by the piece after it.
pub struct Joints<'a> {
    pub pieces: &'a [Piece<'a>],
    pub spacing: &'a [Spacing],
    pub places: &'a [Place],
}

impl Joints<'_> {
    /// The outermost joint of `line`; of those the loosest, and of those the last.
    pub fn best(&self, line: Range<usize>) -> Option<usize> {
        let mut depth = 0;
        let joints = line.skip(1).filter_map(|index| {
            depth += i32::from(opens(self.pieces[index - 1].token))
                - i32::from(closes(self.pieces[index].token));
            Some((depth, self.tightness(index)?, std::cmp::Reverse(index)))
        });
        joints.min().map(|(.., last)| last.0)
    }

    /// `None` where no line may break.
    pub fn tightness(&self, index: usize) -> Option<u8> {
        let (before, piece) = (&self.pieces[index - 1], &self.pieces[index]);
        match (before.token, piece.token) {
            _ if piece.frozen || piece.pinned || piece.is_comment() || before.is_comment() => None,
            _ if !matches!(self.places[index].start, Break::Kept | Break::Body)
                || closes(piece.token) =>
            {
                None
            }
            (_, Semicolon | Arrow | WidthColon | BaseColon) => None,
            _ if self.places[index].start == Break::Body => Some(0),
            (Semicolon, _) | (_, Where | Throws) => Some(0),
            (Comma, _) => Some(1),
            _ if self.spacing[index].role != Role::Binary => None,
            _ => Some(2 + BinaryOp::spelled(piece.source).map_or(0, BinaryOp::precedence)),
        }
    }
}
