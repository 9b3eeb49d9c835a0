//! Expressions of a given type. They may store, call and throw anywhere, but never fault.

use super::arithmetic::{self, Number};
use super::{Callable, Generator, LONG, Type};

impl Generator {
    pub fn variable(&mut self, fits: impl Fn(Type) -> bool) -> Option<(String, Type)> {
        let choices: Vec<_> =
            self.scope.variables.iter().filter(|it| fits(it.1)).cloned().collect();
        (!choices.is_empty()).then(|| self.random.pick(&choices))
    }

    fn variable_of(&mut self, ty: Type) -> Option<String> {
        self.variable(|it| it == ty).map(|it| it.0)
    }

    pub fn call(&mut self, callable: &Callable, depth: usize) -> String {
        let arguments: String = callable
            .parameters
            .iter()
            .map(|&ty| format!(", {}", self.expression(ty, depth)))
            .collect();
        format!("{}(t{arguments})", callable.name)
    }

    pub fn integer(&mut self, depth: usize) -> String {
        let ty = arithmetic::Type::any_integer(&mut self.random);
        self.expression(Type::Number(ty), depth)
    }

    pub fn condition(&mut self, depth: usize) -> String {
        let inner = depth.saturating_sub(1);
        match self.random.below(6) {
            0 if depth > 0 => {
                format!(
                    "({} {} {})",
                    self.condition(inner),
                    self.random.pick(&["&&", "||"]),
                    self.condition(inner)
                )
            }
            1 | 2 => {
                let ty = self.any_type();
                let operators = ["==", "!=", "<", ">=", ">", "<="];
                let count = if matches!(ty, Type::Pair | Type::Item) { 2 } else { operators.len() };
                let operator = self.random.pick(&operators[..count]);
                format!(
                    "({} {operator} {})",
                    self.expression(ty, inner),
                    self.expression(ty, inner)
                )
            }
            3 => format!("(t.sum >> {} & 1)", self.random.below(64)),
            _ => format!("({} % 3 != 0)", self.integer(inner)),
        }
    }

    pub fn expression(&mut self, ty: Type, depth: usize) -> String {
        let variable = self.variable_of(ty);
        if let Some(variable) = variable.clone().filter(|_| depth == 0 || self.random.one_in(4)) {
            return variable;
        }
        let Some(inner) = depth.checked_sub(1) else { return self.leaf(ty) };
        let fits = |it: &&Callable| {
            let are_numbers = matches!((it.result, ty), (Type::Number(_), Type::Number(_)));
            (it.result == ty || are_numbers) && (self.scope.may_throw || !it.throws)
        };
        let callables: Vec<_> = self.scope.callables.iter().filter(fits).cloned().collect();
        match (self.random.below(12), variable) {
            (0..3, _) if !callables.is_empty() => {
                let callable = self.random.pick(&callables);
                let cast =
                    if callable.result == ty { String::new() } else { format!("({})", ty.name()) };
                cast + &self.call(&callable, inner)
            }
            (3, _) => {
                let (condition, yes) = (self.condition(inner), self.expression(ty, inner));
                format!("({condition} ? {yes} : {})", self.expression(ty, inner))
            }
            (4, _) if ty != Type::Slice => {
                let [which, a, b] = [LONG, ty, ty].map(|ty| self.expression(ty, inner));
                format!("either<{}>({which}, {a}, {b})", ty.name())
            }
            // Text comes from a leaf, so that it cannot double here.
            (5, Some(variable)) if ty != Type::Slice => {
                let depth = if matches!(ty, Type::Text | Type::Item) { 0 } else { inner };
                format!("({variable} = {})", self.expression(ty, depth))
            }
            _ => self.composite(ty, inner),
        }
    }

    fn leaf(&mut self, ty: Type) -> String {
        match ty {
            Type::Number(ty) => match self.variable(|it| matches!(it, Type::Number(_))) {
                Some((name, _)) if !self.random.one_in(3) => format!("({}){name}", ty.name()),
                _ => Number::any(ty, &mut self.random).literal(),
            },
            Type::Text => format!("(string){}", self.literal_text()),
            Type::Failure => self.random.pick(&["Early", "Late"]).into(),
            Type::Slice => unreachable!("every function has an array"),
            Type::Pair | Type::Item => self.composite(ty, 0),
        }
    }

    pub fn literal_text(&mut self) -> &'static str {
        self.random.pick(&[
            "\"\"",
            "\"a\"",
            "\"Bc\"",
            "\"é-\"",
            "\"some text, longer than a small block\"",
        ])
    }

    fn composite(&mut self, ty: Type, depth: usize) -> String {
        match ty {
            Type::Number(number) => format!("({}){}", number.name(), self.number(number, depth)),
            Type::Pair => {
                let part = self.expression(Type::Number(arithmetic::Type::Double), depth);
                format!(
                    "Pair{{{}, {}, {}, {part}}}",
                    self.integer(depth),
                    self.integer(0),
                    self.integer(0)
                )
            }
            Type::Item => {
                let [name, count, tag] =
                    [Type::Text, LONG, Type::Text].map(|ty| self.expression(ty, depth));
                format!("Item{{{name}, {count}, {{{tag}}}}}")
            }
            Type::Slice => format!("tail({}, {})", self.expression(ty, depth), self.integer(depth)),
            Type::Failure => self.leaf(ty),
            Type::Text => self.text(depth),
        }
    }

    /// A place that holds an integer.
    pub fn integer_place(&mut self, depth: usize) -> String {
        let holds_integer = |ty| {
            !matches!(
                ty,
                Type::Text
                    | Type::Failure
                    | Type::Number(arithmetic::Type::Float | arithmetic::Type::Double)
            )
        };
        match self.variable(holds_integer).expect("every function has an array") {
            (name, Type::Slice) => {
                format!("{name}[(ulong){} % {name}.length]", self.integer(depth))
            }
            (name, Type::Pair) => format!("{name}.{}", self.random.pick(&["low", "high", "whole"])),
            (name, Type::Item) => format!("{name}.count"),
            (name, _) => name,
        }
    }

    /// A number of any type, though mostly worked out in `ty`.
    fn number(&mut self, ty: arithmetic::Type, depth: usize) -> String {
        let borrowed = self
            .scope
            .callables
            .iter()
            .rfind(|it| it.result == LONG && it.parameters == [LONG] && !it.throws);
        let borrowed = borrowed.map(|it| it.name.clone()).filter(|_| !self.is_constant);
        match (self.random.below(12), borrowed) {
            (0, _) => self.condition(depth),
            (1, _) => self.integer_place(depth),
            (2, _) => format!("({}{})", self.integer_place(depth), self.random.pick(&["++", "--"])),
            (3, _) => {
                let operator = self.random.pick(&["<<", ">>", ">>>", "&", "|", "^"]);
                format!("({} {operator} {})", self.integer(depth), self.integer(depth))
            }
            (4, _) => format!(
                "({} {} ({} | 1))",
                self.integer(depth),
                self.random.pick(&["/", "%"]),
                self.integer(depth)
            ),
            (5, _) => format!("note(t, {})", self.expression(Type::Number(ty), depth)),
            (6, _) if !self.is_constant => {
                format!("strlen({})", self.expression(Type::Text, depth))
            }
            (7, _) if !self.is_constant => {
                format!("({}).count", self.expression(Type::Item, depth))
            }
            (8, Some(name)) => format!("borrow(t, {name}, {})", self.integer(depth)),
            _ => {
                let other = arithmetic::Type::any(&mut self.random);
                let [a, b] = [ty, other].map(|ty| self.expression(Type::Number(ty), depth));
                format!("({a} {} {b})", self.random.pick(&["+", "-", "*"]))
            }
        }
    }

    fn text(&mut self, depth: usize) -> String {
        let text = self.expression(Type::Text, depth);
        match (self.random.below(9), self.variable_of(Type::Text)) {
            (0, _) => format!("{}({text})", self.random.pick(&["uppercase", "lowercase"])),
            (1, _) => format!("({text} + {})", self.literal_text()),
            (2, _) => format!("('q' + {text})"),
            (3, _) => format!("format(\"{{:.9}}{{:>4}}\", {text}, {})", self.integer(depth)),
            (4, _) => format!(
                "({}).{}",
                self.expression(Type::Item, depth),
                self.random.pick(&["name", "tags[0]", "tags[1]"])
            ),
            (5, Some(variable)) => format!("({text} + ({variable} += 'z'))"),
            _ => format!("({text} + {})", self.expression(Type::Text, depth)),
        }
    }
}
