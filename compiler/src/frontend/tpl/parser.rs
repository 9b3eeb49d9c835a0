//! Parses TPL by recursive descent.

use super::ast::{
    Block, Expr, ExprKind, Function, Item, Loop, Modifier, Name, Operator, Statement,
    StatementKind, TypeKind, TypeName, Variable,
};
use crate::diagnostics::{Code, Span};
use crate::frontend::companion::report::{Outcome, Reporter, fail};
use crate::frontend::companion::tokens::{Parse, ParseInfix, Token, TokenKind, Tokens};
use crate::frontend::companion::types::Type;

struct Parser<'a> {
    tokens: Tokens<'a>,
}

impl<'a> Parse<'a> for Parser<'a> {
    fn tokens(&mut self) -> &mut Tokens<'a> {
        &mut self.tokens
    }
}

impl<'a> ParseInfix<'a> for Parser<'a> {
    type ExprKind = ExprKind;
    type TypeKind = TypeKind;
    const PRECEDENCE: &'static [&'static [&'static str]] = &[
        &["&&", "||"],
        &["|"],
        &["^"],
        &["&"],
        &["==", "!="],
        &["<", "<=", ">", ">="],
        &["<<", ">>", ">>>"],
        &["+", "-"],
        &["*", "/", "%"],
    ];

    /// `*int[2][3]` is two rows of three pointers.
    fn type_name(&mut self) -> Outcome<TypeName> {
        self.nested(|this| {
            let (start, element, mut lengths) =
                (this.tokens.span(), this.simple_type()?, Vec::new());
            while this.tokens.mark() == "[" {
                this.tokens.link()?;
                let opening = this.tokens.advance();
                lengths.push(if this.tokens.mark() == "]" {
                    None
                } else {
                    Some(Box::new(this.expression()?))
                });
                this.tokens.close(opening, "]")?;
            }
            let span = this.tokens.since(start);
            Ok(lengths.into_iter().rfold(element, |inner, length| TypeName {
                kind: TypeKind::Array(inner.into(), length),
                span,
            }))
        })
    }

    fn operand(&mut self) -> Outcome<Expr> {
        self.prefix()
    }

    fn operation(operator: Operator, operands: Box<[Expr; 2]>) -> ExprKind {
        ExprKind::Infix(operator, operands)
    }
}

pub fn parse(tokens: Vec<Token>, reporter: &mut Reporter) -> Outcome<Vec<Item>> {
    let mut parser = Parser { tokens: Tokens::new(tokens, reporter) };
    let items = parser.series(Parser::item)?;
    if parser.tokens.mark() == "}" {
        parser.tokens.unexpected("a declaration");
    }
    reporter.clean().map(|()| items)
}

fn primitive(mark: &str) -> Option<Type> {
    let all =
        [("int", Type::INT), ("float", Type::FLOAT), ("char", Type::BYTE), ("void", Type::UNIT)];
    all.into_iter().find(|known| known.0 == mark).map(|known| known.1)
}

impl Parser<'_> {
    /// Up to a closing brace or the end of the file.
    fn series<T>(&mut self, parse: fn(&mut Self) -> Outcome<T>) -> Outcome<Vec<T>> {
        let mut all = Vec::new();
        while !matches!(self.tokens.peek(), TokenKind::End | TokenKind::Mark("}")) {
            if self.tokens.eat(";") {
                continue;
            }
            let (start, is_for) = (self.tokens.index, self.tokens.mark() == "for");
            match self.nested(parse) {
                Ok(one) => all.push(one),
                Err(_) => self.tokens.recover(start, |tokens| match tokens.previous() {
                    TokenKind::Mark(";") => !is_for && tokens.mark() != "else",
                    TokenKind::Mark("}") => tokens.mark() != "else",
                    _ => false,
                })?,
            }
        }
        Ok(all)
    }

    /// A missing semicolon is shown where it belongs, which may be lines before the next token.
    fn semicolon(&mut self) -> Outcome<()> {
        if !self.tokens.eat(";") {
            let end = self.tokens.since(Span::default()).end;
            fail!(self.tokens.reporter, Code::Syntax, Span::new(end, end), "expected `;` here");
        }
        Ok(())
    }

    fn item(&mut self) -> Outcome<Item> {
        if self.tokens.eat("include") {
            let TokenKind::Text(name) = self.tokens.peek() else {
                return Err(self.tokens.unexpected("a name in quotes"));
            };
            Ok(Item::Include(String::from_utf8_lossy(name).into_owned(), self.tokens.advance()))
        } else if self.tokens.eat("struct") {
            let (name, opening) = (self.tokens.name()?, self.tokens.expect("{")?);
            let fields = self.series(|this| {
                this.tokens.expect("var")?;
                let field = this.typed_name()?;
                this.semicolon().map(|()| field)
            })?;
            self.tokens.close(opening, "}").map(|()| Item::Struct(name, fields))
        } else if self.tokens.eat("fn") {
            let (name, opening) = (self.tokens.name()?, self.tokens.expect("(")?);
            let (parameters, result) =
                (self.listed(opening, ")", Self::typed_name)?, self.type_name()?);
            let body = if self.tokens.eat(";") { None } else { Some(self.block()?) };
            Ok(Item::Function(Function { name, parameters, result, body }))
        } else if self.is_at_variable() {
            let variable = self.variable()?;
            self.semicolon().map(|()| Item::Variable(variable))
        } else {
            Err(self.tokens.unexpected("`fn`, `struct`, `include` or a variable"))
        }
    }

    fn is_at_variable(&self) -> bool {
        ["var", "const", "register"].contains(&self.tokens.mark())
            || *self.tokens.ahead(1) == TokenKind::Mark(":=")
    }

    fn variable(&mut self) -> Outcome<Variable> {
        let modifier = match self.tokens.mark() {
            "const" => Modifier::Const,
            "register" => Modifier::Register,
            _ => Modifier::Var,
        };
        if ["var", "const", "register"].contains(&self.tokens.mark()) {
            self.tokens.advance();
        }
        let name = self.tokens.name()?;
        if self.tokens.eat(":=") {
            return Ok(Variable { modifier, name, ty: None, value: Some(self.expression()?) });
        } else if !self.tokens.eat(":") {
            return Err(self.tokens.unexpected("`:` and a type, or `:=`"));
        }
        let ty = Some(self.type_name()?);
        let value = if self.tokens.eat("=") { Some(self.expression()?) } else { None };
        Ok(Variable { modifier, name, ty, value })
    }

    fn simple_type(&mut self) -> Outcome<TypeName> {
        let start = self.tokens.span();
        let kind = if let Some(ty) = primitive(self.tokens.mark()) {
            self.tokens.advance();
            TypeKind::Primitive(ty)
        } else if self.tokens.eat("*") {
            TypeKind::Pointer(self.nested(Self::simple_type)?.into())
        } else if self.tokens.eat("(") {
            let inner = self.type_name()?;
            self.tokens.close(start, ")").map(|()| inner.kind)?
        } else if self.tokens.eat("fn") {
            let opening = self.tokens.expect("(")?;
            let parameters = self.listed(opening, ")", Self::type_name)?;
            self.tokens.expect("->")?;
            TypeKind::Function(parameters, self.nested(Self::simple_type)?.into())
        } else if let TokenKind::Name(_) = self.tokens.peek() {
            TypeKind::Named(self.tokens.name()?)
        } else {
            return Err(self.tokens.unexpected("a type"));
        };
        Ok(self.tokens.finish(kind, start))
    }

    fn block(&mut self) -> Outcome<Block> {
        let opening = self.tokens.expect("{")?;
        let (statements, end) = (self.series(Self::statement)?, self.tokens.span());
        self.tokens.close(opening, "}").map(|()| Block { statements, end })
    }

    fn statement(&mut self) -> Outcome<Statement> {
        let start = self.tokens.span();
        let kind = if self.tokens.mark() == "{" {
            StatementKind::Block(self.block()?)
        } else if self.tokens.eat("if") {
            let (condition, then) = (self.expression()?, self.block()?);
            StatementKind::If(
                condition,
                then,
                if self.tokens.eat("else") { Some(self.else_block()?) } else { None },
            )
        } else if self.tokens.eat("while") {
            StatementKind::Loop(
                Loop {
                    start: None,
                    condition: Some(self.expression()?),
                    step: None,
                    body: self.block()?,
                }
                .into(),
            )
        } else if self.tokens.eat("for") {
            self.for_loop()?
        } else {
            let kind = self.line()?;
            self.semicolon().map(|()| kind)?
        };
        Ok(self.tokens.finish(kind, start))
    }

    fn else_block(&mut self) -> Outcome<Block> {
        if self.tokens.mark() == "{" {
            return self.block();
        }
        self.tokens.link()?;
        let statement = self.statement()?;
        Ok(Block { end: statement.span, statements: vec![statement] })
    }

    fn for_loop(&mut self) -> Outcome<StatementKind> {
        let span = self.tokens.span();
        let start = if self.tokens.mark() == ";" {
            None
        } else {
            Some(Statement { kind: self.action()?, span })
        };
        self.semicolon()?;
        let condition = self.expression_before(";")?;
        self.semicolon()?;
        let step = self.expression_before("{")?;
        Ok(StatementKind::Loop(Loop { start, condition, step, body: self.block()? }.into()))
    }

    fn expression_before(&mut self, end: &str) -> Outcome<Option<Expr>> {
        if self.tokens.mark() == end { Ok(None) } else { self.expression().map(Some) }
    }

    /// A statement that ends with a semicolon.
    fn line(&mut self) -> Outcome<StatementKind> {
        let keyword = self.tokens.mark();
        if !["break", "continue", "label", "goto", "return"].contains(&keyword) {
            return self.action();
        }
        self.tokens.advance();
        Ok(match keyword {
            "break" => StatementKind::Break,
            "continue" => StatementKind::Continue,
            "label" => StatementKind::Label(self.tokens.name()?),
            "goto" => StatementKind::Goto(self.tokens.name()?),
            _ => StatementKind::Return(self.expression_before(";")?),
        })
    }

    fn action(&mut self) -> Outcome<StatementKind> {
        if self.is_at_variable() {
            self.variable().map(StatementKind::Variable)
        } else {
            self.expression().map(StatementKind::Expr)
        }
    }

    fn expression(&mut self) -> Outcome<Expr> {
        self.nested(|this| {
            let (start, left) = (this.tokens.span(), this.infix(0)?);
            // Any comparison has been taken by now.
            let Some(mark) = this.tokens.mark().strip_suffix('=').filter(|&mark| mark != ":")
            else {
                return Ok(left);
            };
            let operator = Operator { mark, span: this.tokens.advance() };
            let kind = ExprKind::Assign(
                (!mark.is_empty()).then_some(operator),
                [left, this.expression()?].into(),
            );
            Ok(this.tokens.finish(kind, start))
        })
    }

    fn prefix(&mut self) -> Outcome<Expr> {
        let (start, mark) = (self.tokens.span(), self.tokens.mark());
        if !["-", "+", "!", "~", "*", "&", "++", "--"].contains(&mark) {
            return self.postfix();
        }
        self.tokens.advance();
        let kind = match (mark, self.tokens.peek()) {
            ("-", &TokenKind::Integer(magnitude)) => {
                let span = self.tokens.advance();
                ExprKind::Integer(self.tokens.reporter.integer(magnitude, true, span)?)
            }
            ("++" | "--", _) => {
                let operator = Operator { mark: &mark[1..], span: start };
                ExprKind::Step {
                    operator,
                    place: self.nested(Self::prefix)?.into(),
                    gives_old_value: false,
                }
            }
            _ => ExprKind::Prefix(mark, self.nested(Self::prefix)?.into()),
        };
        Ok(self.tokens.finish(kind, start))
    }

    fn postfix(&mut self) -> Outcome<Expr> {
        let (start, mut value) = (self.tokens.span(), self.primary()?);
        while let mark @ ("(" | "[" | "." | "++" | "--") = self.tokens.mark() {
            self.tokens.link()?;
            let span = self.tokens.advance();
            let kind = match mark {
                "(" => ExprKind::Call(value.into(), self.listed(span, ")", Self::expression)?),
                "[" => ExprKind::Index([value, self.enclosed(span, "]")?].into()),
                "." => {
                    let pointers =
                        std::iter::from_fn(|| self.tokens.eat(".").then_some(())).count();
                    ExprKind::Field(value.into(), pointers, self.tokens.name()?)
                }
                _ => ExprKind::Step {
                    operator: Operator { mark: &mark[1..], span },
                    place: value.into(),
                    gives_old_value: true,
                },
            };
            value = self.tokens.finish(kind, start);
        }
        Ok(value)
    }

    fn enclosed(&mut self, opening: Span, closer: &str) -> Outcome<Expr> {
        let inner = self.expression()?;
        self.tokens.close(opening, closer).map(|()| inner)
    }

    fn primary(&mut self) -> Outcome<Expr> {
        let (start, index, token) =
            (self.tokens.span(), self.tokens.index, self.tokens.peek().clone());
        self.tokens.advance();
        let kind = match token {
            TokenKind::Integer(value) => {
                ExprKind::Integer(self.tokens.reporter.integer(value, false, start)?)
            }
            TokenKind::Float(value) => ExprKind::Float(value),
            TokenKind::Character(byte) => ExprKind::Character(byte),
            TokenKind::Text(bytes) => ExprKind::Text(bytes),
            TokenKind::Name(text) => ExprKind::Name(Name { text, span: start }),
            TokenKind::Mark("(") => self.enclosed(start, ")")?.kind,
            TokenKind::Mark("{") => ExprKind::Braces(self.listed(start, "}", Self::expression)?),
            TokenKind::Mark("sizeof") => {
                let (opening, ty) = (self.tokens.expect("(")?, self.type_name()?);
                self.tokens.close(opening, ")").map(|()| ExprKind::SizeOf(ty))?
            }
            TokenKind::Mark(mark)
                if let Some(ty) = primitive(mark).filter(|&ty| ty != Type::UNIT) =>
            {
                let opening = self.tokens.expect("(")?;
                ExprKind::Cast(ty, self.enclosed(opening, ")")?.into())
            }
            _ => {
                self.tokens.index = index;
                return Err(self.tokens.unexpected("an expression"));
            }
        };
        Ok(self.tokens.finish(kind, start))
    }
}
