//! Tells whether a name starts a type, from its meaning and from the tokens around it.

use super::symbols::Meaning;
use super::{FrameKind, State, Tagger};
use crate::frontend::merc::syntax::token::Token;

impl Tagger<'_> {
    /// Whether the name at hand, whose template arguments end `after` tokens ahead, starts a type.
    /// An unknown name counts where only a type fits, so that the checker can say "unknown type".
    pub(super) fn reads_as_type(&mut self, meaning: Option<Meaning>, after: usize) -> bool {
        let (kind, state) = (self.frame().kind, self.frame().state);
        let is_known = meaning.is_some_and(Meaning::is_type);
        let only_declarations = matches!(
            kind,
            FrameKind::Items
                | FrameKind::Record
                | FrameKind::Parameters
                | FrameKind::TemplateParameters
        );
        let has_default = kind == FrameKind::TemplateParameters && self.previous() == Token::Assign;
        let (next, second) = (self.peek(after), self.peek(after + 1));
        match state {
            State::Trailing => true,
            State::Start if only_declarations && !has_default => true,
            State::Start if self.previous().is_modifier() || next.is_name() => true,
            State::Start if is_known && self.is_surely_operand(kind, after) => false,
            State::Start if is_known => match next {
                Token::Open if kind != FrameKind::TemplateArguments => {
                    let names_one = second.is_name()
                        && self.peek(after + 2) == Token::Close
                        && self.peek(after + 3) == Token::Assign;
                    names_one
                        || (matches!(second, Token::Star | Token::Ampersand)
                            && self.suffix_follows(after))
                }
                // Its arguments are too long to look past.
                Token::Less => meaning == Some(Meaning::TypeTemplate),
                Token::OpenSquare => second == Token::CloseSquare || kind != FrameKind::Block,
                Token::Open
                | Token::Close
                | Token::Comma
                | Token::Star
                | Token::Ampersand
                | Token::OpenBlock => true,
                Token::Greater
                | Token::ShiftRight
                | Token::ShiftRightZero
                | Token::GreaterEqual => {
                    matches!(kind, FrameKind::TemplateArguments | FrameKind::TemplateParameters)
                }
                _ => next.is_modifier() || next == Token::Semicolon,
            },
            State::Start => match (next, second, self.peek(after + 2)) {
                (Token::Star | Token::Ampersand, Token::Name(_), Token::Assign) => true,
                (Token::Star, Token::Name(_), Token::Semicolon) => {
                    kind == FrameKind::Block && !self.seen_before()
                }
                (Token::Star, Token::Close, _) | (Token::OpenSquare, Token::CloseSquare, _) => true,
                (Token::Close, Token::Name(_) | Token::Number, _) => {
                    kind == FrameKind::Parentheses && self.opens_cast()
                }
                _ => false,
            },
            _ => is_known && (next == Token::OpenBlock || next.is_name()),
        }
    }

    /// Whether no type could stand here. The name's meaning is not to be trusted then: the parser
    /// would stop, and the checker would never get to say that it is a value.
    fn is_surely_operand(&self, kind: FrameKind, after: usize) -> bool {
        // The token before the bracket and any qualifiers.
        let before = |skipped| {
            let earlier = self.output.iter().rev().map(|lexeme| lexeme.token);
            let is_prefix =
                |it: &Token| matches!(it, Token::Qualifier(_) | Token::Scope | Token::Root);
            earlier.skip_while(is_prefix).nth(skipped).unwrap_or(Token::End)
        };
        match kind {
            _ if matches!(self.peek(after), Token::OpenBlock | Token::Less) => false,
            // `if (T *p = next())` is refused by name.
            FrameKind::Condition => self.peek(after + 2) != Token::Assign,
            FrameKind::Header => before(0) == Token::Semicolon,
            FrameKind::Parentheses if before(1).is_name() => true,
            FrameKind::Parentheses | FrameKind::TemplateArguments => {
                let Some(end) = self.after_abstract_declarator(after) else { return false };
                match self.peek(end) {
                    Token::Close => {
                        !matches!(before(1), Token::Sizeof | Token::Alignof | Token::Typeof)
                            && !self.peek(end + 1).may_start_operand()
                    }
                    Token::Open => {
                        let opens_declarator =
                            matches!(self.peek(end + 1), Token::Star | Token::Ampersand)
                                && self.suffix_follows(end);
                        kind == FrameKind::Parentheses && !opens_declarator
                    }
                    Token::Comma
                    | Token::Greater
                    | Token::ShiftRight
                    | Token::ShiftRightZero
                    | Token::GreaterEqual => kind == FrameKind::Parentheses,
                    Token::OpenBlock | Token::Semicolon => false,
                    other => !other.is_modifier(),
                }
            }
            _ => false,
        }
    }

    /// How far ahead the `*`, `&`, qualifiers and `[…]` that start at `ahead` end.
    fn after_abstract_declarator(&self, ahead: usize) -> Option<usize> {
        let mut depth = 0;
        (ahead..ahead + 1000).find(|&at| {
            let token = self.peek(at);
            let is_part = depth > 0
                || token.is_qualifier()
                || matches!(token, Token::Star | Token::Ampersand | Token::OpenSquare);
            depth += (token == Token::OpenSquare) as i32 - (token == Token::CloseSquare) as i32;
            !is_part
        })
    }

    /// Whether the parentheses that open `ahead` are followed by a parameter list or an array's length,
    /// as those of `T (*p)[4]` are and those of the call `stat(&info)` are not.
    fn suffix_follows(&self, ahead: usize) -> bool {
        let mut depth = 0;
        let close = (ahead..ahead + 1000).find(|&at| {
            depth += (self.peek(at) == Token::Open) as i32 - (self.peek(at) == Token::Close) as i32;
            depth == 0
        });
        close.is_some_and(|close| {
            matches!(self.peek(close + 1), Token::Open | Token::OpenSquare | Token::Assign)
        })
    }

    /// Whether the name at hand has been passed on as a value, as one that is declared has.
    fn seen_before(&self) -> bool {
        self.output.iter().rev().any(|lexeme| lexeme.token == self.peek(0))
    }

    /// Whether the `(` just passed follows an operator, rather than a callee or a keyword.
    fn opens_cast(&self) -> bool {
        let before = self.output.iter().rev().nth(1).map_or(Token::End, |lexeme| lexeme.token);
        !before.ends_operand()
            && !matches!(before, Token::Where | Token::Sizeof | Token::IsNull | Token::StaticAssert)
    }
}
