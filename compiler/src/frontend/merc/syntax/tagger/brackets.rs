//! Decides what each bracket opens, and keeps the stack of open ones.

use super::symbols::Meaning;
use super::{Dialect, Frame, FrameKind, Pending, State, Tagger};
use crate::diagnostics::{Code, Span};
use crate::frontend::merc::syntax::token::{Lexeme, Token};

const DEEPEST_NESTING: usize = 256;

impl FrameKind {
    fn is_brace(self) -> bool {
        matches!(
            self,
            FrameKind::Items
                | FrameKind::Record
                | FrameKind::Enum
                | FrameKind::Block
                | FrameKind::List
        )
    }

    fn closer(self) -> Token {
        match self {
            FrameKind::Items | FrameKind::Block => Token::CloseBlock,
            FrameKind::Record | FrameKind::Enum => Token::CloseMembers,
            FrameKind::List => Token::CloseList,
            FrameKind::Square | FrameKind::Captures | FrameKind::Attribute => Token::CloseSquare,
            FrameKind::TemplateArguments | FrameKind::TemplateParameters => Token::CloseAngle,
            _ => Token::Close,
        }
    }
}

impl Tagger<'_> {
    pub(super) fn push_frame(&mut self, kind: FrameKind, state: State) -> &mut Frame {
        if self.frames.len() > DEEPEST_NESTING {
            let message =
                format!("brackets nest more than {DEEPEST_NESTING} deep, which is the limit");
            self.give_up(
                Code::Limit,
                &message,
                "move the inner part into a variable or function of its own",
            );
        }
        self.frames.push(Frame {
            kind,
            state,
            pending: Pending::Nothing,
            owner: None,
            declaring: false,
            is_typedef: false,
            is_template: false,
            takes_types: false,
            is_conditional: false,
            open_conditionals: 0,
            hiding_fields: Vec::new(),
            heads_variant: false,
            is_variant: false,
            in_case: false,
            case_scope: None,
            outer_scope: self.symbols.scope(),
            statement_scope: None,
        });
        self.frame()
    }

    /// Drops frames that were never closed, up to a brace or one that `keep` accepts.
    pub(super) fn abandon_frames(&mut self, keep: impl Fn(FrameKind) -> bool) {
        while self.frames.pop_if(|frame| !frame.kind.is_brace() && !keep(frame.kind)).is_some() {}
    }

    pub(super) fn open_parenthesis(&mut self) {
        let (outer, state, pending) = (self.frame().kind, self.frame().state, self.frame().pending);
        let before =
            |back: usize| self.output.len().checked_sub(back).map(|index| self.output[index].token);
        let kind = match (self.previous(), state) {
            (Token::If | Token::While | Token::Switch, _) => FrameKind::Condition,
            (Token::Constexpr, _) if before(2) == Some(Token::If) => FrameKind::Condition,
            (Token::For | Token::Catch, _) => FrameKind::Header,
            (Token::Offsetof, _) => FrameKind::Offsetof,
            (Token::Where | Token::Typeof, _) => FrameKind::Parentheses,
            (Token::CloseSquare, _) if pending == Pending::Lambda => FrameKind::Parameters,
            (_, State::AfterType) => match self.peek(1) {
                Token::Star | Token::Ampersand | Token::Open => FrameKind::Declarator,
                Token::Name(name)
                    if outer != FrameKind::TemplateArguments && !self.is_type(name) =>
                {
                    if self.peek(2) == Token::Scope {
                        FrameKind::Parameters
                    } else {
                        FrameKind::Declarator
                    }
                }
                _ => FrameKind::Parameters,
            },
            (_, State::AfterName | State::AfterParameters) => FrameKind::Parameters,
            _ => FrameKind::Parentheses,
        };
        if kind == FrameKind::Parameters
            && outer == FrameKind::Items
            && self.old_style_parameters_follow()
        {
            let help = "give each parameter its type inside the parentheses";
            return self.give_up(Code::Unsupported, "MerC has no K&R function definitions", help);
        }
        // Parameters stay in scope for the clauses and the body.
        if kind == FrameKind::Header || (kind == FrameKind::Parameters && outer != FrameKind::Block)
        {
            self.limit_to_statement();
        }
        let (owner, is_typedef) = (self.frame().owner, self.frame().is_typedef);
        if kind == FrameKind::Declarator {
            let frame = self.push_frame(kind, State::AfterType);
            (frame.owner, frame.is_typedef) = (owner, is_typedef);
            return self.emit(Token::OpenDeclarator);
        }
        let is_macro =
            matches!(self.previous(), Token::Name(name) if self.symbols.macros.contains(&name));
        self.push_frame(kind, State::Start).takes_types =
            is_macro && kind == FrameKind::Parentheses;
        self.pass();
        self.mark_type_argument();
    }

    /// At the start of an argument. A type's bare name is left as a name, which the checker looks up.
    pub(super) fn mark_type_argument(&mut self) {
        if !self.frame().takes_types {
            return;
        }
        let stars = (1..).take_while(|&ahead| self.peek(ahead) == Token::Star).count();
        let is_pointer = self.peek(0).is_name()
            && stars > 0
            && matches!(self.peek(stars + 1), Token::Comma | Token::Close);
        if is_pointer || self.peek(0).starts_type() {
            let start = self.input[self.next].span.start;
            self.output.push(Lexeme { token: Token::TypeArgument, span: Span::new(start, start) });
            (self.frame().state, self.expects_type) = (State::Start, is_pointer);
        }
    }

    /// Whether `(a, b) int` comes next.
    fn old_style_parameters_follow(&self) -> bool {
        let mut ahead = 1;
        while matches!(self.peek(ahead), Token::Name(name) if !self.is_type(name)) {
            if self.peek(ahead + 1) == Token::Close {
                let next = self.peek(ahead + 2);
                let names_type = matches!(next, Token::Name(name) if self.is_type(name));
                return next.is_type_keyword()
                    || names_type
                    || matches!(next, Token::Struct | Token::Register);
            }
            ahead += if self.peek(ahead + 1) == Token::Comma { 2 } else { return false };
        }
        false
    }

    pub(super) fn open_square(&mut self) {
        let state = self.frame().state;
        if self.peek(1) == Token::OpenSquare
            && (self.peek(2).is_name() || self.peek(2) == Token::Inline)
        {
            self.push_frame(FrameKind::Attribute, State::Expression);
            return self.join(2, Token::OpenAttribute);
        }
        if self.dialect == Dialect::Merc
            && self.peek(1) == Token::CloseSquare
            && matches!(state, State::AfterType | State::Trailing)
        {
            return self.join(2, Token::Slice);
        }
        let starts_operand = state == State::Start
            || (state == State::Expression && !self.previous().ends_operand());
        if starts_operand && self.captures_follow() {
            self.frame().pending = Pending::Lambda;
            self.push_frame(FrameKind::Captures, State::AfterType);
            return self.emit(Token::OpenCaptures);
        }
        self.push_frame(FrameKind::Square, State::Expression);
        self.pass();
    }

    /// Tells a lambda from a designator such as `[3] =`.
    fn captures_follow(&self) -> bool {
        let mut depth = 0;
        for ahead in 0..1000 {
            match self.peek(ahead) {
                Token::OpenSquare => depth += 1,
                Token::CloseSquare if depth == 1 => {
                    return matches!(self.peek(ahead + 1), Token::Open | Token::OpenBlock);
                }
                Token::CloseSquare => depth -= 1,
                Token::Semicolon | Token::End => break,
                _ => {}
            }
        }
        false
    }

    pub(super) fn close_bracket(&mut self, token: Token) {
        let mut open = self.frames.iter().rev().take_while(|frame| !frame.kind.is_brace());
        if !open.any(|frame| frame.kind.closer() == token) {
            return self.pass();
        }
        self.abandon_frames(|kind| kind.closer() == token);
        let Some(closed) = self.frames.pop() else { return };
        if closed.kind == FrameKind::Attribute && self.peek(1) == Token::CloseSquare {
            return self.join(2, Token::CloseAttribute);
        }
        self.pass();
        let frame = self.frame();
        frame.state = match (closed.kind, frame.state) {
            (FrameKind::Condition | FrameKind::Header, _) => State::Start,
            (FrameKind::Parameters, _) => State::AfterParameters,
            (FrameKind::Declarator, _) if closed.state == State::AfterParameters => {
                State::AfterParameters
            }
            (FrameKind::Declarator, _) | (FrameKind::Square, State::AfterType) => State::AfterName,
            (FrameKind::Captures, _) | (_, State::Start) if !frame.is_template => State::Expression,
            (_, state) => state,
        };
        // Only a function's own parameters outlive their list.
        let is_function = frame.pending == Pending::Lambda
            || matches!(frame.kind, FrameKind::Items | FrameKind::Record);
        if closed.kind == FrameKind::Parameters
            && !is_function
            && frame.kind != FrameKind::Declarator
        {
            self.symbols.enter(closed.outer_scope);
        } else if closed.kind == FrameKind::Parameters && frame.pending == Pending::Lambda {
            self.around_lambda = Some(closed.outer_scope);
        }
    }

    pub(super) fn open_brace(&mut self) {
        // A `{` after a condition that lacks its `)` still opens the body.
        if matches!(self.frame().kind, FrameKind::Condition | FrameKind::Header)
            && self.frame().pending == Pending::Nothing
            && matches!(self.previous(), Token::Name(_) | Token::Number | Token::Increment)
        {
            self.frames.pop();
            self.frame().state = State::Start;
        }
        let frame = self.frame();
        let (outer, state, owner, pending) = (frame.kind, frame.state, frame.owner, frame.pending);
        let (kind, inner_state, token) = match (pending, outer, state) {
            (Pending::Record(_), ..) => (FrameKind::Record, State::Start, Token::OpenMembers),
            (Pending::Enum, ..) => (FrameKind::Enum, State::AfterType, Token::OpenMembers),
            (Pending::Namespace, ..) | (_, FrameKind::Items, State::Start) => {
                (FrameKind::Items, State::Start, Token::OpenBlock)
            }
            (Pending::Lambda, ..)
            | (_, FrameKind::Block, State::Start)
            | (_, _, State::AfterParameters | State::Trailing) => {
                (FrameKind::Block, State::Start, Token::OpenBlock)
            }
            _ => (FrameKind::List, State::Expression, Token::OpenList),
        };
        let (around_lambda, namespace) = (self.around_lambda.take(), self.namespace.take());
        let own = if kind == FrameKind::Record { self.hiding_fields() } else { Vec::new() };
        let hidden =
            if kind == FrameKind::Block { self.frame().hiding_fields.clone() } else { Vec::new() };
        let is_conditional = kind == FrameKind::Items
            && (pending != Pending::Namespace || self.frame().is_conditional);
        let is_variant = std::mem::take(&mut self.frame().heads_variant);
        let frame = self.push_frame(kind, inner_state);
        frame.is_variant = is_variant && kind == FrameKind::Record;
        frame.is_conditional = is_conditional;
        frame.hiding_fields = own;
        frame.outer_scope =
            around_lambda.filter(|_| pending == Pending::Lambda).unwrap_or(frame.outer_scope);
        match (pending, kind) {
            (Pending::Record(record), _) => {
                frame.owner = Some(record);
                self.symbols.see_members(record);
            }
            (Pending::Namespace, _) => frame.owner = namespace.or(owner),
            (_, FrameKind::Items | FrameKind::Enum) => frame.owner = owner,
            _ => {}
        }
        hidden.into_iter().for_each(|field| self.symbols.declare(None, field, Meaning::Value));
        self.emit(token);
    }

    pub(super) fn close_brace(&mut self) {
        self.abandon_frames(|_| false);
        if self.frames.len() == 1 {
            return self.pass();
        }
        let Some(closed) = self.frames.pop() else { return };
        self.emit(closed.kind.closer());
        // An enum's values, and what an `if constexpr` declares, belong to the scope around it.
        if closed.kind != FrameKind::Enum {
            self.symbols.enter(closed.outer_scope);
        }
        let frame = self.frame();
        match closed.kind {
            FrameKind::Record | FrameKind::Enum => self.after_members(),
            _ if closed.kind == FrameKind::List || frame.pending == Pending::Lambda => {
                (frame.state, frame.pending) = (State::Expression, Pending::Nothing);
            }
            _ => self.end_statement(),
        }
    }

    pub(super) fn template(&mut self) {
        if self.peek(2) == Token::Greater {
            let help = "choose within one template, with `if constexpr`";
            return self.give_up(Code::Unsupported, "MerC has no template specialisation", help);
        }
        self.limit_to_statement();
        self.frame().is_template = true;
        self.pass();
        self.push_frame(FrameKind::TemplateParameters, State::Start);
        self.emit(Token::OpenAngle);
    }

    pub(super) fn open_arguments(&mut self) {
        self.push_frame(FrameKind::TemplateArguments, State::Start);
        self.emit(Token::OpenAngle);
    }

    /// Takes one `>` from the front of the token at hand.
    pub(super) fn close_angle(&mut self) {
        self.frames.pop();
        let rest = match self.peek(0) {
            Token::ShiftRight => Token::Greater,
            Token::ShiftRightZero => Token::ShiftRight,
            Token::GreaterEqual => Token::Assign,
            _ => return self.emit(Token::CloseAngle),
        };
        let lexeme = &mut self.input[self.next];
        let mut span = lexeme.span;
        span.end = span.start + 1;
        (lexeme.token, lexeme.span.start) = (rest, span.end);
        self.output.push(Lexeme { token: Token::CloseAngle, span });
    }

    /// Given a `<` that many tokens ahead, how far ahead the token after its `>` is.
    pub(super) fn after_angles(&self, opening: usize) -> Option<usize> {
        let (mut angles, mut brackets) = (0, 0);
        for ahead in opening..opening + 2000 {
            match self.peek(ahead) {
                Token::Open | Token::OpenSquare => brackets += 1,
                Token::Close | Token::CloseSquare if brackets > 0 => brackets -= 1,
                Token::Close
                | Token::CloseSquare
                | Token::Semicolon
                | Token::OpenBlock
                | Token::End => break,
                _ if brackets > 0 => {}
                Token::Less => angles += 1,
                Token::Greater => angles -= 1,
                Token::ShiftRight => angles -= 2,
                Token::ShiftRightZero => angles -= 3,
                _ => {}
            }
            if angles <= 0 {
                // A `>>` that also closes an outer list is itself what follows.
                return Some(ahead + (angles == 0) as usize);
            }
        }
        None
    }
}
