//! 4c's predefined functions.

use super::super::parser::{Form, FormKind};
use super::Checker;
use crate::diagnostics::{Code, Span};
use crate::frontend::companion::report::{Outcome, all, fail};
use crate::frontend::companion::tokens::Name;
use crate::frontend::companion::tree::{Arithmetic, At, Expr, Kind, Relation};
use crate::frontend::companion::types::{Shape, Type};
use crate::ir::RuntimeCall;

const PLAIN: [&str; 11] =
    ["if", "while", "do", "eval", "input", "str-from-char", "and", "or", "not", "new", "def-type"];
const SUFFIXED: [&str; 5] = ["print", "set", "return", "del", "dup"];
const OPERATORS: [(&str, &str); 12] = [
    ("add", "+"),
    ("sub", "-"),
    ("mul", "*"),
    ("div", "/"),
    ("mod", "%"),
    ("eq", "=="),
    ("neq", "!="),
    ("ne", "!="),
    ("lt", "<"),
    ("lte", "<="),
    ("gt", ">"),
    ("gte", ">="),
];

/// To suggest in place of an unknown name.
pub fn names() -> impl Iterator<Item = String> {
    let stems = SUFFIXED.into_iter().chain(OPERATORS.map(|operator| operator.0));
    let suffixed = stems.flat_map(|stem| {
        ["i", "f", "s", "l", "b", "func"].map(|suffix| format!("{stem}-{suffix}"))
    });
    suffixed.chain(PLAIN.map(String::from))
}

impl<'a> Checker<'a> {
    fn exactly<const N: usize>(
        &mut self,
        arguments: &'a [Form],
        span: Span,
    ) -> Outcome<&'a [Form; N]> {
        self.reporter.check_arity(span, N, arguments.len())?;
        Ok(arguments.try_into().expect("the count was checked"))
    }

    /// `form`, which calls `name`. If that is not predefined after all, it is a variable.
    pub(super) fn predefined_call(
        &mut self,
        name: Name,
        arguments: &'a [Form],
        form: &'a Form,
    ) -> Outcome<Expr> {
        let (at, span) = (At(form.span.start), form.span);
        match (self.split_suffix(name.text.as_str()), name.text.as_str()) {
            (_, word @ ("if" | "while")) => self.control(word, arguments, span),
            (_, word @ ("and" | "or")) => {
                let [left, right] = self.exactly(arguments, span)?;
                let (left, after_left) =
                    (self.expect(left, Type::BOOL), self.current().is_reachable);
                let right = self.expect(right, Type::BOOL);
                self.current().is_reachable = after_left;
                Ok(if word == "and" { at.and(left?, right?) } else { at.or(left?, right?) })
            }
            (_, "not") => self
                .exactly(arguments, span)
                .and_then(|[value]| Ok(at.not(self.expect(value, Type::BOOL)?))),
            (_, "do") => self.function(form, Name { text: "do".into(), span: name.span }),
            (_, "eval") => match arguments {
                [callee, arguments @ ..] => self.call(callee, arguments, span),
                [] => {
                    fail!(
                        self.reporter,
                        Code::Arguments,
                        span,
                        "`eval` takes a function, then its arguments"
                    )
                }
            },
            (_, "input") => self
                .exactly::<0>(arguments, span)
                .map(|_| at.runtime(RuntimeCall::CountedReadLine, Vec::new(), Type::TEXT)),
            (_, "str-from-char") => {
                let [code] = self.exactly(arguments, span)?;
                Ok(at.runtime(
                    RuntimeCall::CountedCharacter,
                    vec![self.expect(code, Type::INT)?],
                    Type::TEXT,
                ))
            }
            (_, "new") => self.exactly(arguments, span).and_then(|[ty]| self.new_value(ty, at)),
            (_, "def-type") => match self.exactly(arguments, span)? {
                [Form { kind: FormKind::Type(name), .. }, _] if name.starts_with(':') => {
                    Ok(at.unit())
                }
                [name, _] => fail!(
                    self.reporter,
                    Code::Syntax,
                    name.span,
                    "expected the new type's name, such as `:point`"
                ),
            },
            (("print", suffix), _) => self.print(suffix, arguments, span),
            (("set", suffix), _) => {
                self.exactly(arguments, span).and_then(|sides| self.set(suffix, sides, at))
            }
            (("return", None | Some(Type::UNIT)), _) if arguments.is_empty() => {
                self.leave(None, None, span)
            }
            (("return", suffix), _) => self
                .exactly(arguments, span)
                .and_then(|[value]| self.leave(suffix, Some(value), span)),
            (("del", suffix), _) => {
                self.exactly(arguments, span).and_then(|[target]| self.delete(suffix, target, at))
            }
            (("dup", suffix), _) => {
                self.exactly(arguments, span).and_then(|[value]| self.duplicate(suffix, value, at))
            }
            ((stem, suffix), _)
                if let Some(&(_, mark)) = OPERATORS.iter().find(|operator| operator.0 == stem) =>
            {
                let sides = self.exactly(arguments, span)?;
                self.operator(name, mark, suffix, sides)
            }
            _ => self.call(form.children().next().expect("a call has a head"), arguments, span),
        }
    }

    fn suffixed(&mut self, form: &'a Form, suffix: Option<Type>) -> Outcome<Expr> {
        let value = self.value(form)?;
        self.constrain(value, suffix, form.span)
    }

    /// The suffix is for the first value. Any more may have any type.
    fn print(
        &mut self,
        mut suffix: Option<Type>,
        arguments: &'a [Form],
        span: Span,
    ) -> Outcome<Expr> {
        self.reporter.check_arity(span, 1, arguments.len().min(1))?;
        let at = At(span.start);
        let mut steps = all(arguments.iter().map(|form| {
            let value = self.suffixed(form, suffix.take())?;
            let put = match value.ty {
                Type::BOOL | Type::INT | Type::FLOAT | Type::TEXT => {
                    at.put(value, &self.program.types)
                }
                _ => at.runtime(
                    RuntimeCall::DynamicPut,
                    vec![self.coerce(value, self.predefined.any, form.span)?],
                    Type::UNIT,
                ),
            };
            // The console is held from a print's first value to its end, and a call must not run under that.
            let is_call = matches!(form.kind, FormKind::Call(..) | FormKind::List(_));
            let follows_output = !std::ptr::eq(form, &arguments[0]);
            Ok(if is_call && follows_output { at.sequence(vec![at.flush(), put]) } else { put })
        }))?;
        steps.push(at.flush());
        Ok(at.sequence(steps))
    }

    fn new_value(&mut self, form: &Form, at: At) -> Outcome<Expr> {
        let ty = self.resolve(form)?;
        Ok(match *self.program.types.shape(ty) {
            Shape::Counted(record) if self.predefined.is_record(ty) => {
                at.expr(Kind::Boxed(at.aggregate([at.bool(true)], record).into()), ty)
            }
            _ => at.zero(ty),
        })
    }

    fn duplicate(&mut self, suffix: Option<Type>, form: &'a Form, at: At) -> Outcome<Expr> {
        let value = self.suffixed(form, suffix)?;
        let ty = value.ty;
        if self.predefined.kinds(ty).is_some() {
            let (keep, kept) = self.keep(value);
            let part = |index, ty| at.member(kept.clone(), index, ty);
            let block =
                at.runtime(RuntimeCall::CountedDuplicate, vec![part(2, Type::TEXT)], Type::TEXT);
            return Ok(at.sequence(vec![
                keep,
                at.aggregate([part(0, Type::INT), part(1, Type::INT), block], ty),
            ]));
        }
        // Nothing else can change, so sharing it is as good as a copy.
        let is_deep = ty == self.predefined.list || self.predefined.is_record(ty);
        Ok(if is_deep { at.runtime(RuntimeCall::CountedDuplicate, vec![value], ty) } else { value })
    }

    fn operator(
        &mut self,
        name: Name,
        mark: &str,
        suffix: Option<Type>,
        sides: &'a [Form; 2],
    ) -> Outcome<Expr> {
        let (at, left, right) = (At(name.span.start), self.value(&sides[0]), self.value(&sides[1]));
        let (left, right) = (left?, right?);
        let is_vague = left.ty == Type::UNIT || self.predefined.kinds(left.ty).is_some();
        let ty =
            suffix.unwrap_or(if is_vague && right.ty != Type::UNIT { right.ty } else { left.ty });
        let (left, right) =
            (self.coerce(left, ty, sides[0].span), self.coerce(right, ty, sides[1].span));
        let (left, right, shape) = (left?, right?, self.program.types.shape(ty));
        if let Some(op) =
            Arithmetic::of_mark(mark).and_then(|arithmetic| arithmetic.operation(shape))
        {
            return Ok(at.binary(op, left, right));
        }
        Ok(match (Relation::of_mark(mark), ty) {
            (None, _) if mark == "+" && matches!(shape, Shape::Slice(_)) => {
                at.runtime(RuntimeCall::CountedJoin, vec![left, right], ty)
            }
            (Some(relation), Type::INT | Type::FLOAT) => at.compare(relation, left, right),
            (Some(relation), Type::BOOL) if relation.is_equality() => {
                at.compare(relation, left, right)
            }
            (Some(relation), Type::TEXT) => at.compare(
                relation,
                at.runtime(RuntimeCall::CountedCompare, vec![left, right], Type::INT),
                at.int(0),
            ),
            (Some(relation), _) if relation.is_equality() => {
                let sides = all([left, right]
                    .into_iter()
                    .map(|side| self.coerce(side, self.predefined.any, name.span)))?;
                at.compare(
                    relation,
                    at.runtime(RuntimeCall::DynamicEqual, sides, Type::BOOL),
                    at.bool(true),
                )
            }
            _ => {
                let (word, found) = (name.text, self.spell(ty));
                fail!(
                    self.reporter,
                    Code::InvalidOperand,
                    name.span,
                    "`{word}` is not defined on type `{found}`"
                )
            }
        })
    }
}
