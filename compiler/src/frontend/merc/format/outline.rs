//! Follows a file's statements, to say of each token whether it starts a line and how far in.

use super::pieces::{Piece, code_before, opens};
use crate::frontend::merc::syntax::Token::{self, *};

#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum Break {
    /// As it was written.
    Kept,
    /// The body of an `if` or a loop, with no braces: as it was written, if that fits.
    Body,
    Always,
    Never,
    /// A `{`: it ends the line before, unless that is a later, indented line of its heading.
    Brace,
    /// `else`, `catch` and the `while` of a `do`: they follow a `}` that starts its line.
    AfterBrace,
    /// Within the block that opens at this index, which may be short enough for one line.
    InBlock(usize),
}

#[derive(Clone, Copy)]
pub struct Place {
    pub start: Break,
    /// A line that starts here is indented as the line that holds this piece, or not at all.
    pub anchor: Option<usize>,
    /// And then by one step more.
    pub indented: bool,
    /// For a `{`: its block was written on one line, and holds one simple statement at most.
    pub is_short: bool,
}

/// One for each piece. Those of comments mean nothing.
pub fn places(pieces: &[Piece]) -> Vec<Place> {
    let place = Place { start: Break::Kept, anchor: None, indented: false, is_short: false };
    let mut outline =
        Outline { pieces, places: vec![place; pieces.len()], at: pieces[0].code, blocks: 0 };
    outline.statements(Break::Always, None);
    outline.put(Break::Always, None, false);
    outline.places
}

struct Outline<'a> {
    pieces: &'a [Piece<'a>],
    places: Vec<Place>,
    /// The token at hand; never a comment.
    at: usize,
    /// How many blocks have been opened so far.
    blocks: usize,
}

impl Outline<'_> {
    fn token(&self) -> Token {
        self.pieces[self.at].token
    }

    fn previous(&self) -> Token {
        code_before(self.pieces, self.at).map_or(End, |index| self.pieces[index].token)
    }

    fn advance(&mut self) {
        self.at = self.pieces[self.at + 1].code;
    }

    fn put(&mut self, start: Break, anchor: Option<usize>, indented: bool) {
        self.places[self.at] = Place { start, anchor, indented, is_short: false };
    }

    /// Goes on to the end of the block that `owner` heads, and counts its statements.
    fn statements(&mut self, start: Break, owner: Option<usize>) -> usize {
        let mut count = 0;
        while !matches!(self.token(), CloseBlock | CloseMembers | End) {
            let is_label = matches!(self.token(), Case | Default | Label(_) | Access(_));
            let start = match (self.previous(), self.token()) {
                (_, Semicolon) => Break::Kept,
                (Colon, OpenBlock) => Break::Never,
                _ => start,
            };
            self.put(start, owner, owner.is_some() && !is_label);
            self.statement();
            count += 1;
        }
        count
    }

    /// The first token has its place already.
    fn statement(&mut self) {
        let first = self.at;
        match self.token() {
            OpenBlock => self.block(first),
            If => self.conditional(),
            While | For | Switch | Defer => self.governing(),
            Do => {
                self.governing();
                self.put(Break::AfterBrace, Some(first), false);
                self.simple();
            }
            Try => {
                self.governing();
                while self.token() == Catch {
                    self.put(Break::AfterBrace, Some(first), false);
                    self.governing();
                }
            }
            _ => self.simple(),
        }
    }

    fn conditional(&mut self) {
        loop {
            let keyword = self.at;
            self.governing();
            if self.token() != Else {
                return;
            }
            self.put(Break::AfterBrace, Some(keyword), false);
            let (otherwise, next) = (self.at, self.pieces[self.at + 1].code);
            if self.pieces[next].token != If {
                return self.governing();
            }
            self.advance();
            self.put(Break::Never, Some(otherwise), false);
        }
    }

    /// A keyword, its parentheses if it has any, and the statement that it governs.
    fn governing(&mut self) {
        let keyword = self.at;
        let mut in_heading = matches!(self.token(), If | While | For | Switch | Catch);
        self.advance();
        while in_heading {
            in_heading = self.token() != Open;
            self.put(Break::Never, Some(keyword), true);
            self.step(keyword);
        }
        while matches!(self.token(), Case | Default | Label(_)) {
            self.put(Break::Kept, Some(keyword), false);
            self.simple();
        }
        if self.token() == OpenBlock {
            self.put(Break::Brace, Some(keyword), false);
            return self.block(keyword);
        }
        self.put(Break::Body, Some(keyword), true);
        self.statement();
    }

    /// A declaration, a definition, a label, or a statement that governs no other.
    fn simple(&mut self) {
        let first = self.at;
        let is_label = matches!(self.token(), Case | Default | Label(_) | Access(_));
        let (mut conditionals, mut in_lambda) = (0, false);
        loop {
            let token = self.token();
            let is_last = match token {
                Semicolon => true,
                Colon => is_label && conditionals == 0,
                OpenBlock => !std::mem::take(&mut in_lambda),
                _ => false,
            };
            conditionals += i32::from(token == Question) - i32::from(token == Colon);
            in_lambda |= token == OpenCaptures;
            if token == OpenMembers || (token == OpenBlock && is_last) {
                self.put(Break::Brace, Some(first), false);
                self.block(first);
            } else {
                if self.at != first {
                    self.put(Break::Kept, Some(first), !self.continues_heading());
                }
                self.step(first);
            }
            if is_last || self.token() == End {
                return;
            }
        }
    }

    /// Whether a line that starts here goes on from `template <...>`, attributes or a result type.
    fn continues_heading(&self) -> bool {
        match (self.previous(), self.token()) {
            (_, Where | Throws) => false,
            (CloseAttribute | CloseAngle, _) => true,
            (Close, next) => next.starts_type() || next == OpenAttribute,
            (previous, _) => previous.starts_type(),
        }
    }

    /// Passes one token, or one pair of brackets, of the construct that starts at `first`.
    fn step(&mut self, first: usize) {
        match self.token() {
            OpenBlock | OpenMembers => {
                self.put(Break::Never, Some(first), false);
                self.block(self.at);
            }
            token if opens(token) => {
                let open = self.at;
                if token == OpenList && self.previous() == Assign && self.breaks_after(open) {
                    self.places[open].start = Break::Never;
                }
                self.bracket(open);
            }
            _ => self.advance(),
        }
    }

    fn breaks_after(&self, open: usize) -> bool {
        self.pieces[open + 1..=self.pieces[open + 1].code].iter().any(Piece::started_line)
    }

    /// Brackets that hold no statements. Their lines break as they were written.
    fn bracket(&mut self, owner: usize) {
        let open = self.at;
        let is_table = matches!(self.token(), OpenList | OpenMembers) && self.breaks_after(open);
        self.advance();
        while self.at < self.pieces[open].partner {
            self.put(Break::Kept, Some(owner), true);
            self.step(owner);
        }
        self.put(if is_table { Break::Always } else { Break::Kept }, Some(owner), false);
        self.advance();
    }

    fn block(&mut self, owner: usize) {
        let (open, close) = (self.at, self.pieces[self.at].partner);
        self.blocks += 1;
        if self.token() == OpenMembers && self.opens_enum() {
            return self.bracket(owner);
        }
        let blocks = self.blocks;
        self.advance();
        let is_plain =
            self.statements(Break::InBlock(open), Some(owner)) <= 1 && self.blocks == blocks;
        self.places[open].is_short = is_plain
            && self.pieces[open + 1..=close]
                .iter()
                .all(|it| !it.started_line() && !it.source.contains('\n'));
        self.put(
            if close == open + 1 { Break::Never } else { Break::InBlock(open) },
            Some(owner),
            false,
        );
        self.advance();
    }

    fn opens_enum(&self) -> bool {
        let mut heading = self.pieces[..self.at].iter().rev().map(|piece| piece.token);
        heading.find(|token| matches!(token, Enum | Struct | Union | Variant)) == Some(Enum)
    }
}
