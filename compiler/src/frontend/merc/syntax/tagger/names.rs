//! Decides what each name is, and records the names that declarations introduce.

use super::{FrameKind, Pending, State, Tagger};
use crate::diagnostics::Code;
use crate::frontend::merc::syntax::POSTFIX_INCREMENT;
use crate::frontend::merc::syntax::known::{Meaning, Owner};
use crate::frontend::merc::syntax::token::Token;
use ustr::Ustr;

impl Tagger<'_> {
    /// A function can be called before its declaration, so templates must be known from the start.
    pub(super) fn find_function_templates(&mut self) {
        for start in 0..self.input.len() {
            if self.input[start].token != Token::Template {
                continue;
            }
            let mut ahead = self.after_angles(start + 1).unwrap_or(start + 1);
            let mut depth = 0;
            while !matches!(
                self.peek(ahead),
                Token::OpenBlock | Token::Semicolon | Token::End | Token::Template
            ) {
                match (self.peek(ahead), self.peek(ahead + 1)) {
                    (Token::Name(_), Token::Less) => {
                        ahead = self.after_angles(ahead + 1).map_or(ahead, |after| after - 1)
                    }
                    (Token::Name(name), Token::Open) if depth == 0 && name != "where" => {
                        self.known.add_function_template(name);
                        break;
                    }
                    (Token::Open | Token::OpenSquare, _) => depth += 1,
                    (Token::Close | Token::CloseSquare, _) => depth -= 1,
                    _ => {}
                }
                ahead += 1;
            }
        }
    }

    pub(super) fn is_type(&self, name: Ustr) -> bool {
        matches!(self.known.find(name, |_| true), Some((Meaning::Type | Meaning::TypeTemplate, _)))
    }

    pub(super) fn name(&mut self, name: Ustr) {
        let (kind, state, next) = (self.frame().kind, self.frame().state, self.peek(1));
        if self.contextual_keyword(name, kind, state) {
            return;
        }
        let previous = self.previous();
        let is_member =
            previous == Token::Dot || (previous == Token::Arrow && state != State::Trailing);
        if is_member || previous == Token::Goto || kind == FrameKind::Attribute {
            return self.value(name, None);
        }
        let qualifier = self.qualifier.take();
        let found = |accept: fn(Meaning) -> bool| match qualifier {
            Some(owner) => {
                self.known.member(owner, name).map(|meaning| (meaning, owner.child(name)))
            }
            None => self.known.find(name, accept),
        };
        let expects_type = self.expects_type;
        let meaning =
            found(if expects_type { |meaning| meaning != Meaning::Value } else { |_| true })
                .map(|found| found.0);
        let has_arguments =
            next == Token::Less && (meaning == Some(Meaning::TypeTemplate) || expects_type);
        let after = if has_arguments { self.after_angles(1).unwrap_or(1) } else { 1 };
        if self.peek(after) == Token::Scope {
            let owner = found(|meaning| meaning != Meaning::Value).map(|found| found.1);
            return self.qualifier_segment(
                name,
                owner.unwrap_or(Owner::default().child(name)),
                has_arguments,
            );
        }
        self.expects_type = false;
        if !expects_type && state == State::AfterType {
            // The rest of `void Owner::name() { … }` sees the owner's members.
            if let Some(owner) = qualifier {
                self.limit_to_statement();
                self.known.open(owner);
            }
            return self.declare(name, qualifier.is_some());
        }
        if state == State::Start
            && next == Token::Colon
            && matches!(kind, FrameKind::Block | FrameKind::Header)
        {
            if kind == FrameKind::Header {
                self.known.declare(None, name, Meaning::Value);
            }
            return self.emit(Token::Label(name));
        }
        if !expects_type && !self.reads_as_type(meaning, after) {
            return self.value(name, meaning.filter(|_| qualifier.is_none()));
        }
        if kind == FrameKind::Record && state == State::Start && self.is_constructor(name) {
            let help = "write a `static` method that returns the struct";
            return self.give_up(Code::Unsupported, "MerC has no constructors", help);
        }
        if self.peek(after) == Token::OpenBlock && state != State::Trailing {
            self.frame().state = State::Expression
        } else {
            self.saw_type()
        }
        self.emit(Token::TypeName(name));
        if next == Token::Less {
            self.open_arguments();
        }
    }

    fn contextual_keyword(&mut self, name: Ustr, kind: FrameKind, state: State) -> bool {
        let follows_parameters = matches!(state, State::AfterParameters | State::Trailing);
        let heads_template = state == State::Start && self.frame().is_template;
        let heads_record = matches!(self.frame().pending, Pending::Record(_));
        let at_item = state == State::Start && kind == FrameKind::Items && self.peek(1).is_name();
        match name.as_str() {
            "where" if follows_parameters => {
                self.frame().state = State::AfterParameters;
                self.emit(Token::Where);
            }
            "where" if heads_template || heads_record => self.emit(Token::Where),
            "mutable" if follows_parameters => self.emit(Token::Mutable),
            "throws" if follows_parameters => {
                self.frame().state = State::Trailing;
                self.emit(Token::Throws);
            }
            "import" if at_item => {
                self.emit(Token::Import);
                self.plain_path();
            }
            "class" if state == State::Start && kind == FrameKind::TemplateParameters => {
                self.typename()
            }
            "class" if at_item && matches!(self.peek(2), Token::OpenBlock | Token::Colon) => {
                self.give_up(Code::Unsupported, "MerC has no `class`", "use `struct`");
            }
            _ => return false,
        }
        true
    }

    fn qualifier_segment(&mut self, name: Ustr, owner: Owner, has_arguments: bool) {
        self.emit(Token::Qualifier(name));
        if has_arguments {
            let (depth, expects_type) = (self.frames.len(), std::mem::take(&mut self.expects_type));
            self.open_arguments();
            while self.frames.len() > depth && self.peek(0) != Token::End && !self.gave_up {
                self.step();
            }
            self.expects_type = expects_type;
        }
        self.qualifier = Some(owner);
    }

    /// Whether the name at hand, whose template arguments end `after` tokens ahead, starts a type.
    /// An unknown name counts where only a type fits, so that the checker can say "unknown type".
    fn reads_as_type(&mut self, meaning: Option<Meaning>, after: usize) -> bool {
        let (kind, state) = (self.frame().kind, self.frame().state);
        let is_known = matches!(meaning, Some(Meaning::Type | Meaning::TypeTemplate));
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

    fn is_constructor(&mut self, name: Ustr) -> bool {
        let record = self.known.find(name, |_| true).map(|found| found.1);
        self.peek(1) == Token::Open
            && !matches!(self.peek(2), Token::Star | Token::Ampersand)
            && record == self.frame().owner
    }

    fn value(&mut self, name: Ustr, meaning: Option<Meaning>) {
        self.frame().state = State::Expression;
        let is_template = self.peek(1) == Token::Less && self.known.is_function_template(name);
        let follower =
            is_template.then(|| self.after_angles(1)).flatten().map(|after| self.peek(after));
        let is_member = name.contains('.') || matches!(self.previous(), Token::Dot | Token::Arrow);
        let has_arguments = match follower {
            _ if meaning == Some(Meaning::Value) => false,
            // `a.fill < b || a.fill > (c)` compares a field.
            _ if is_member && self.has_logic_in_angles() => false,
            Some(Token::Open) => true,
            Some(Token::Close | Token::Comma | Token::Semicolon | Token::CloseBlock) => !is_member,
            _ => false,
        };
        self.emit(if has_arguments { Token::TemplateName(name) } else { Token::Name(name) });
        if has_arguments {
            self.open_arguments();
        }
    }

    fn has_logic_in_angles(&self) -> bool {
        let end =
            (self.peek(1) == Token::Less).then(|| self.after_angles(1)).flatten().unwrap_or(0);
        (1..end).any(|ahead| matches!(self.peek(ahead), Token::And | Token::Or))
    }

    /// At a struct's `{`: the fields that hide a type. They do so in every method, even one above them.
    pub(super) fn hiding_fields(&self) -> Vec<Ustr> {
        let (mut fields, mut depth, mut bodies) = (Vec::new(), 0, Vec::new());
        for ahead in 0.. {
            match (self.peek(ahead), self.peek(ahead + 1), self.peek(ahead + 2)) {
                (Token::End, ..) => break,
                (Token::OpenBlock | Token::Open, ..) => depth += 1,
                (Token::CloseBlock | Token::Close, ..) if depth == 1 => break,
                (Token::CloseBlock | Token::Close, ..) => depth -= 1,
                // An anonymous member's fields are the struct's own.
                (Token::Struct | Token::Union, Token::OpenBlock, _)
                    if depth == 1 + bodies.len() =>
                {
                    bodies.push(depth)
                }
                (
                    before,
                    Token::Name(name),
                    Token::Semicolon | Token::Comma | Token::Colon | Token::OpenSquare,
                ) if depth == 1 + bodies.len()
                    && (before.is_name()
                        || before.is_type_keyword()
                        || matches!(before, Token::Star | Token::Comma))
                    && self.is_type(name) =>
                {
                    fields.push(name)
                }
                _ => {}
            }
            if matches!(self.peek(ahead), Token::CloseBlock) {
                bodies.pop_if(|outer| *outer == depth);
            }
        }
        fields
    }

    fn declare(&mut self, name: Ustr, is_qualified: bool) {
        let frame = self.frame();
        frame.state = State::AfterName;
        let (kind, owner, is_typedef, is_template) =
            (frame.kind, frame.owner, frame.is_typedef, frame.is_template);
        if is_typedef {
            self.known.declare(owner, name, Meaning::Type);
        } else if !is_qualified && !is_template && kind != FrameKind::Captures {
            self.known.declare(owner, name, Meaning::Value);
        }
        self.pass();
    }

    /// Joins `operator` and its symbol into one name.
    pub(super) fn operator_name(&mut self) {
        let (symbol, count) = match (self.peek(1), self.peek(2)) {
            (Token::Increment, Token::Open) if self.peek(3) == Token::Int => (POSTFIX_INCREMENT, 2),
            (Token::Increment, _) => ("operator++", 2),
            (Token::Equal, _) => ("operator==", 2),
            (Token::NotEqual, _) => ("operator!=", 2),
            (Token::OpenSquare, Token::CloseSquare) => ("operator[]", 3),
            _ => {
                let help = "the operator methods are `operator++`, `operator==`, `operator!=` and `operator[]`";
                return self.give_up(Code::Unsupported, "this operator cannot be a method", help);
            }
        };
        self.qualifier = None;
        let frame = self.frame();
        frame.state =
            if frame.state == State::AfterType { State::AfterName } else { State::Expression };
        self.join(count, Token::Name(symbol.into()));
    }

    /// `struct`, `union` or `enum`, with its attributes and name.
    pub(super) fn tagged_type(&mut self) {
        let is_enum = self.peek(0) == Token::Enum;
        if is_enum
            && self.peek(2).is_name()
            && (self.peek(1) == Token::Struct || self.peek(1) == Token::Name("class".into()))
            && matches!(self.peek(3), Token::OpenBlock | Token::Colon)
        {
            return self.give_up(
                Code::Unsupported,
                "MerC has no `enum class`",
                "a plain `enum` allows `Name::Value` too",
            );
        }
        self.pass();
        let depth = self.frames.len();
        while (self.frames.len() > depth || self.peek(0) == Token::OpenSquare)
            && self.peek(0) != Token::End
            && !self.gave_up
        {
            self.step();
        }
        let Token::Name(name) = self.peek(0) else {
            let anonymous = Owner::default().child(self.next.to_string().as_str().into());
            self.frame().pending = if is_enum { Pending::Enum } else { Pending::Record(anonymous) };
            return self.saw_type();
        };
        let in_record = self.frame().kind == FrameKind::Record;
        let is_definition = match (self.peek(1), self.peek(2)) {
            (Token::OpenBlock, _) => self.frame().state != State::Trailing,
            (Token::Name(word), Token::Open) => word == "where" && self.frame().is_template,
            (Token::Colon, base) if is_enum => {
                !in_record
                    || base.is_type_keyword()
                    || matches!(base, Token::Name(base) if self.is_type(base))
            }
            (Token::Colon, _) => {
                let help = "make the base struct the first field";
                return self.give_up(Code::Unsupported, "MerC has no inheritance", help);
            }
            (Token::Less, _)
                if self
                    .after_angles(1)
                    .is_some_and(|after| self.peek(after) == Token::OpenBlock) =>
            {
                let help = "choose within one template, with `if constexpr`";
                return self.give_up(
                    Code::Unsupported,
                    "MerC has no template specialisation",
                    help,
                );
            }
            _ => false,
        };
        let is_new = self.peek(1) != Token::Scope && self.known.find(name, |_| true).is_none();
        if is_definition || is_new {
            self.declare_tag(name, is_definition || self.peek(1) == Token::Semicolon);
        }
        if !is_definition {
            self.expects_type = true;
            return;
        }
        let record = self.frame().owner.unwrap_or_default().child(name);
        self.frame().pending = if is_enum { Pending::Enum } else { Pending::Record(record) };
        self.saw_type();
        self.pass();
    }

    fn declare_tag(&mut self, name: Ustr, stands_alone: bool) {
        let meaning = if self.frame().is_template && stands_alone {
            Meaning::TypeTemplate
        } else {
            Meaning::Type
        };
        // As in C, a type that is declared within a struct or a parameter list is seen outside it too.
        let outer = self
            .frames
            .iter()
            .rev()
            .find(|frame| matches!(frame.kind, FrameKind::Items | FrameKind::Block));
        let outer = outer.and_then(|frame| frame.owner);
        for owner in [self.frame().owner.or(outer), outer] {
            if owner.is_none_or(|owner| self.known.member(owner, name) != Some(Meaning::Value)) {
                self.known.declare(owner, name, meaning);
            }
        }
    }

    pub(super) fn typename(&mut self) {
        match self.peek(1) {
            Token::Name(name)
                if self.frame().kind == FrameKind::TemplateParameters
                    && self.peek(2) != Token::Scope =>
            {
                self.known.declare(None, name, Meaning::Type);
                self.frame().state = State::AfterName;
                self.emit(Token::Typename);
                self.pass();
            }
            Token::Name(_) => {
                self.expects_type = true;
                self.next += 1;
            }
            _ => self.pass(),
        }
    }

    pub(super) fn namespace(&mut self) {
        self.limit_to_statement();
        self.pass();
        self.frame().pending = Pending::Namespace;
        let mut owner = self.frame().owner.unwrap_or_default();
        while let Token::Name(name) = self.peek(0) {
            self.known.declare(Some(owner), name, Meaning::Namespace);
            owner = owner.child(name);
            self.known.open(owner);
            self.pass();
            if self.peek(0) != Token::Scope {
                break;
            }
            self.pass();
        }
        self.namespace = Some(owner);
    }

    pub(super) fn using(&mut self) {
        self.pass();
        let (owner, is_template) = (self.frame().owner, self.frame().is_template);
        match (self.peek(0), self.peek(1)) {
            (Token::Namespace, _) => {
                self.pass();
                if let Some((_, _, namespace)) = self.plain_path() {
                    self.known.open(namespace);
                }
            }
            (Token::Name(name), Token::Assign) => {
                self.known.declare(
                    owner,
                    name,
                    if is_template { Meaning::TypeTemplate } else { Meaning::Type },
                );
                self.pass();
                self.pass();
                self.expects_type = self.peek(0).is_name();
            }
            _ => {
                if let Some((name, meaning, _)) = self.plain_path() {
                    self.known.declare(owner, name, meaning);
                }
            }
        }
    }

    /// Passes on `a::b::c`, and gives its last name with what that means, if it is known.
    fn plain_path(&mut self) -> Option<(Ustr, Meaning, Owner)> {
        let mut within = None;
        if self.peek(0) == Token::Scope {
            within = Some(Some(Owner::default()));
            self.emit(Token::Root);
        }
        while let Token::Name(name) = self.peek(0) {
            let found = match within {
                None => self.known.find(name, |meaning| meaning != Meaning::Value),
                Some(owner) => owner
                    .and_then(|owner| Some((self.known.member(owner, name)?, owner.child(name)))),
            };
            if self.peek(1) != Token::Scope {
                self.pass();
                return found.map(|(meaning, owner)| (name, meaning, owner));
            }
            within = Some(found.map(|found| found.1));
            self.emit(Token::Qualifier(name));
            self.pass();
        }
        None
    }
}
