//! Statements: every way into and out of a scope, with strings and `defer` in the way.

use super::{Generator, LONG, Type, arithmetic};

const DEEPEST: usize = 4;
const INT: Type = Type::Number(arithmetic::Type::Integer { bits: 32, unsigned: false });

impl Generator {
    pub fn statements(&mut self, most: usize) -> String {
        (0..=most / 2 + self.random.below(most - most / 2)).map(|_| self.statement()).collect()
    }

    /// Declares an array, and a slice of it.
    pub fn array(&mut self) -> String {
        let (array, slice, length) =
            (self.name("array"), self.name("slice"), 1 + self.random.below(6));
        let first = self.expression(INT, 0);
        self.scope.variables.push((slice.clone(), Type::Slice));
        format!("int {array}[{length}] = {{{first}}};\nint[] {slice} = {array};\n")
    }

    /// A block whose scope `prepare` has changed.
    fn block(&mut self, prepare: impl FnOnce(&mut Self)) -> String {
        self.nested(|this| {
            prepare(this);
            format!("{{\n{}}}\n", this.statements(3))
        })
    }

    fn statement(&mut self) -> String {
        match self.random.below(if self.scope.depth < DEEPEST { 16 } else { 9 }) {
            0..3 => {
                let (ty, name) = (self.any_type(), self.name("v"));
                let text = format!(
                    "{} {name} = {};\n{}",
                    ty.name(),
                    self.expression(ty, 2),
                    ty.note(&name)
                );
                self.scope.variables.push((name, ty));
                text
            }
            3..7 => self.assignment(),
            7 | 8 => format!("if ({}) {{ {} }}\n", self.condition(1), self.exit()),
            9 => format!(
                "if ({}) {}else {}",
                self.condition(2),
                self.block(|_| {}),
                self.block(|_| {})
            ),
            10 => self.repetition(),
            11 => {
                let body = self.block(|this| {
                    (this.scope.result, this.scope.may_throw, this.scope.in_loop) =
                        (None, false, false);
                    this.scope.labels.clear();
                });
                format!("defer {body}")
            }
            12 => {
                format!("try {}{}", self.block(|this| this.scope.may_throw = true), self.catches())
            }
            13 if !self.is_constant => {
                let (lambda, [parameters, throws, body]) = self.callable(true);
                let (captures, mutable) = self.random.pick(&[("&", ""), ("=", "mutable")]);
                let (name, result) = (lambda.name, lambda.result.name());
                format!(
                    "auto {name} = [{captures}]({parameters}) {mutable} -> {result} {throws} {{\n{body}}};\n"
                )
            }
            14 => {
                let label = self.name("after");
                format!("{}{label}:;\n", self.block(|this| this.scope.labels.push(label.clone())))
            }
            _ => {
                let (value, [a, b, c]) = (self.integer(1), [(); 3].map(|()| self.block(|_| {})));
                format!("switch ({value} & 3) {{\ncase 0: {a}case 3: {b}break;\ndefault: {c}}}\n")
            }
        }
    }

    fn assignment(&mut self) -> String {
        let change = match self.variable(|ty| ty != Type::Slice).filter(|_| !self.random.one_in(4))
        {
            Some((name, Type::Text)) if self.random.one_in(2) => {
                let tail = self.expression(Type::Text, 1);
                let forms = [
                    format!("{name} += {tail};"),
                    format!("{name} = {name} + {tail};"),
                    format!("if (strlen({name}) > 1) {{ {name}[1] = 'w'; }}"),
                ];
                Some((self.random.pick(&forms), name, Type::Text))
            }
            Some((name, Type::Item)) if self.random.one_in(2) => {
                let (index, tag) = (self.integer(1), self.expression(Type::Text, 1));
                Some((format!("{name}.tags[{index} & 1] = {tag};"), name, Type::Item))
            }
            Some((name, ty)) => Some((format!("{name} = {};", self.expression(ty, 2)), name, ty)),
            None => None,
        };
        change.map(|(change, name, ty)| format!("{change}\n{}", ty.note(&name))).unwrap_or_else(
            || {
                let operator =
                    self.random.pick(&["=", "+=", "-=", "*=", "^=", "|=", "<<=", ">>=", ">>>="]);
                format!("note(t, {} {operator} {});\n", self.integer_place(1), self.integer(2))
            },
        )
    }

    fn exit(&mut self) -> String {
        match (self.random.below(5), self.scope.result) {
            (0 | 1, _) if self.scope.may_throw => {
                let ty = self.random.pick(self.errors());
                format!("throw {};", self.expression(ty, 1))
            }
            (0..3, _) if self.scope.in_loop => self.random.pick(&["break;", "continue;"]).into(),
            (0..4, _) if !self.scope.labels.is_empty() => {
                format!("goto {};", self.random.pick(&self.scope.labels))
            }
            (4, Some(ty)) => format!("return {};", self.expression(ty, 2)),
            _ => format!("note(t, {});", self.names),
        }
    }

    fn repetition(&mut self) -> String {
        let (name, slice) = (self.name("i"), self.expression(Type::Slice, 0));
        let mut element = None;
        let head = match self.random.below(4) {
            0 => format!(
                "for (int {name} = 0; {name} < 3 && {}; note(t, {name}++))",
                self.condition(1)
            ),
            1 => format!(
                "for (ulong {name} = 0; {name} < {slice}.length; note(t, {slice}[{name}++] += 3))"
            ),
            2 if !self.is_constant => {
                element = Some(Type::Text);
                format!("for (string {name} : ({}).tags)", self.expression(Type::Item, 1))
            }
            _ => {
                element = Some(INT);
                format!("for (auto &{name} : {})", self.expression(Type::Slice, 1))
            }
        };
        let body = self.block(|this| {
            this.scope.in_loop = true;
            this.scope.variables.extend(element.map(|ty| (name, ty)));
        });
        format!("{head} {body}")
    }

    /// Some handlers, and one for all the rest unless errors may pass.
    pub fn catches(&mut self) -> String {
        let mut text = String::new();
        for &ty in self.errors() {
            if self.random.one_in(2) {
                let name = self.name("e");
                let more = self.nested(|this| {
                    this.scope.variables.push((name.clone(), ty));
                    this.scope.depth = DEEPEST;
                    this.statement()
                });
                text += &format!("catch ({} {name}) {{\n{}{more}}}\n", ty.name(), ty.note(&name));
            }
        }
        if text.is_empty() || !self.scope.may_throw {
            text += &format!("catch (...) {{ note(t, {}); }}\n", self.expression(LONG, 0));
        }
        text
    }
}
