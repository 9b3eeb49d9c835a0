//! TPL's predeclared constants and built-in functions.

use super::super::ast::{self, ExprKind, Name};
use super::Checker;
use crate::diagnostics::{Code, Diagnostic, Span};
use crate::frontend::companion::abi::{accepted_arguments, argument, next_piece};
use crate::frontend::companion::report::{Outcome, all, fail};
use crate::frontend::companion::tree::{At, Expr};
use crate::frontend::companion::types::{Shape, Type};
use crate::ir::RuntimeCall;

const FUNCTIONS: [&str; 6] = ["printf", "stringf", "malloc", "free", "mem_copy", "clock"];
/// Defines the runtime call `clock`.
const CLOCK_MODULE: &str = "internal/clock.merc";

impl Checker<'_> {
    /// A name that the program has not declared.
    pub(super) fn predeclared(&mut self, Name { text, span }: Name) -> Outcome<Expr> {
        let at = At(span.start);
        match text.as_str() {
            "TRUE" => return Ok(at.int(1)),
            "FALSE" => return Ok(at.int(0)),
            "NULL" => return Ok(at.zero(self.pointer_to(Type::UNIT))),
            name if FUNCTIONS.contains(&name) => {
                fail!(
                    self.reporter,
                    Code::InvalidOperand,
                    span,
                    "`{name}` is built in, and can only be called"
                )
            }
            _ => {}
        }
        let error = Diagnostic::error(Code::UnknownName, span, format!("unknown name `{text}`"))
            .label("undefined here");
        Err(match self.all_functions.get(&text) {
            Some(&later) => {
                let help =
                    "declare it before its first use: its heading, and `;` in place of its body";
                self.reporter.report(error.also(later, "declared later, here").help(help))
            }
            None => self.reporter.misspelt(
                error,
                &text,
                self.names.names().chain(FUNCTIONS).chain(["TRUE", "FALSE", "NULL"]),
            ),
        })
    }

    /// None unless `name` is a built-in function.
    pub(super) fn built_in(
        &mut self,
        name: &str,
        arguments: &[ast::Expr],
        span: Span,
    ) -> Outcome<Option<Expr>> {
        let (at, address) = (At(span.start), self.pointer_to(Type::UNIT));
        Ok(Some(match name {
            "printf" => {
                at.runtime(RuntimeCall::PercentPrint, self.formatted(arguments, span)?, Type::UNIT)
            }
            "stringf" => {
                let Some((buffer, rest)) = arguments.split_first() else {
                    fail!(
                        self.reporter,
                        Code::Arguments,
                        span,
                        "`stringf` takes a buffer, a format and the format's arguments"
                    );
                };
                let buffer = self.text_argument(buffer)?;
                at.runtime(
                    RuntimeCall::PercentStore,
                    buffer.into_iter().chain(self.formatted(rest, span)?).collect(),
                    Type::INT,
                )
            }
            "malloc" => {
                let mut arguments = self.arguments(arguments, &[Type::INT], span)?;
                arguments.push(at.int(16));
                at.runtime(RuntimeCall::Alloc, arguments, address)
            }
            "free" => at.runtime(
                RuntimeCall::Free,
                self.arguments(arguments, &[address], span)?,
                Type::UNIT,
            ),
            "mem_copy" => at.runtime(
                RuntimeCall::MoveBytes,
                self.arguments(arguments, &[address, address, Type::INT], span)?,
                Type::UNIT,
            ),
            "clock" => {
                self.program.modules.push(CLOCK_MODULE);
                at.runtime(RuntimeCall::Clock, self.arguments(arguments, &[], span)?, Type::INT)
            }
            _ => return Ok(None),
        }))
    }

    /// How the runtime is to read `value`, its bits, and for text the most bytes that it may have.
    fn classify(&mut self, value: Expr) -> Option<(u8, [Expr; 2])> {
        let at = At(value.position);
        let limit = if let Shape::Array(_, length) = self.shape(value.ty) {
            length as i64
        } else {
            i64::MAX
        };
        let value = self.decay(value);
        let kind = match self.shape(value.ty) {
            Shape::Integer { .. } => argument::INTEGER,
            Shape::Float(_) => {
                return Some((argument::FLOAT, [at.reinterpret(value, Type::INT), at.int(0)]));
            }
            Shape::Pointer(Type::BYTE | Type::UNIT) => argument::TEXT,
            Shape::Pointer(_) | Shape::Function(..) => argument::POINTER,
            _ => return None,
        };
        Some((kind, [at.convert(value, Type::INT), at.int(limit)]))
    }

    fn text_argument(&mut self, expr: &ast::Expr) -> Outcome<[Expr; 2]> {
        let value = self.expression(expr)?;
        let found = self.spell(value.ty);
        match self.classify(value) {
            Some((argument::TEXT, words)) => Ok(words),
            _ => Err(self.reporter.mismatch(expr.span, "*char", &found)),
        }
    }

    /// A format and its arguments, as the runtime takes them.
    fn formatted(&mut self, arguments: &[ast::Expr], span: Span) -> Outcome<Vec<Expr>> {
        let Some((format, rest)) = arguments.split_first() else {
            fail!(self.reporter, Code::Arguments, span, "this call needs a format as an argument");
        };
        let (at, mut words, mut kinds) =
            (At(span.start), Vec::from(self.text_argument(format)?), Vec::new());
        let values = all(rest.iter().map(|argument| self.expression(argument)))?;
        let letters = if let ExprKind::Text(bytes) = &format.kind {
            Some(self.letters(bytes, format.span)?)
        } else {
            None
        };
        if let Some(letters) = letters.as_ref().filter(|letters| letters.len() != rest.len()) {
            let (wanted, given, plural) =
                (letters.len(), rest.len(), if letters.len() == 1 { "" } else { "s" });
            fail!(
                self.reporter,
                Code::Format,
                span,
                "this format takes {wanted} argument{plural}, but is given {given}"
            );
        }
        for (index, value) in values.into_iter().enumerate() {
            let (found, letter) =
                (self.spell(value.ty), letters.as_ref().map(|letters| letters[index]));
            let accepts = |kind: &u8| {
                letter.and_then(accepted_arguments).is_none_or(|all| all.contains(kind))
            };
            let Some((kind, pair)) = self.classify(value).filter(|(kind, _)| accepts(kind)) else {
                let placeholder = letter
                    .map_or("a format".to_string(), |letter| format!("`%{}`", char::from(letter)));
                fail!(
                    self.reporter,
                    Code::Format,
                    rest[index].span,
                    "{placeholder} cannot print a value of type `{found}`"
                );
            };
            kinds.push(kind);
            words.extend(pair);
        }
        let ty = self.program.types.intern(Shape::Array(Type::INT, words.len() as u64));
        self.require_layout(ty, span)?;
        Ok(vec![at.text(kinds), at.aggregate(words, ty)])
    }

    /// Of the placeholders that take an argument.
    fn letters(&mut self, mut format: &[u8], span: Span) -> Outcome<Vec<u8>> {
        let mut letters = Vec::new();
        while let (_, Some((_, letter))) = next_piece(&mut format) {
            if accepted_arguments(letter).is_some() {
                letters.push(letter);
            } else if letter != b'%' {
                let shown =
                    if letter == 0 { String::new() } else { letter.escape_ascii().to_string() };
                fail!(
                    self.reporter,
                    Code::Format,
                    span,
                    "unknown placeholder `%{shown}`: the format takes `%d`, `%x`, `%c`, `%s`, `%f` and `%%`"
                );
            }
        }
        Ok(letters)
    }
}
