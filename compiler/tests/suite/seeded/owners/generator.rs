//! Writes one program in both languages at once.

use crate::seeded::random::Random;

const FUNCTIONS: usize = 12;
const RUNS_OF_EACH: usize = 12;

#[derive(Clone, Default)]
pub struct Code {
    pub merc: String,
    pub cxx: String,
}

/// Fills `@0`, `@1` and so on in each language's form with that language's `parts`.
fn differing(merc: &str, cxx: &str, parts: &[&Code]) -> Code {
    let fill = |form: &str, text: fn(&Code) -> &str| {
        (0..).zip(parts).fold(form.to_owned(), |form, (index, part)| {
            form.replace(&format!("@{index}"), text(part))
        })
    };
    Code { merc: fill(merc, |code| &code.merc), cxx: fill(cxx, |code| &code.cxx) }
}

fn alike(form: &str, parts: &[&Code]) -> Code {
    differing(form, form, parts)
}

#[derive(Clone, Copy, PartialEq)]
enum Shape {
    Trace,
    Pair,
    Row,
    Slot,
}

#[derive(Clone)]
struct Variable {
    name: String,
    shape: Shape,
    /// The one block where it may be moved whole, which keeps every later use legal.
    movable_at: Option<usize>,
}

/// Where a statement may jump.
#[derive(Clone, Default)]
struct Exits {
    labels: Vec<String>,
    in_loop: bool,
    /// In a `defer`, nothing may return or jump out.
    is_closed: bool,
}

struct Generator {
    random: Random,
    variables: Vec<Variable>,
    exits: Exits,
    level: usize,
    names: usize,
    functions: usize,
}

pub fn program(seed: u64) -> Code {
    let mut generator = Generator {
        random: Random(seed),
        variables: Vec::new(),
        exits: Exits::default(),
        level: 0,
        names: 0,
        functions: 0,
    };
    let (mut functions, mut calls) = (Code::default(), Code::default());
    for number in 0..FUNCTIONS {
        generator.variables =
            vec![Variable { name: "given".into(), shape: Shape::Trace, movable_at: Some(1) }];
        let body = generator.block(3);
        functions = differing(
            &format!(
                "@0static Trace f{number}(Trace given) throws Failure, Trace {{\n@1return make(); }}\n"
            ),
            &format!(
                "@0static Trace f{number}(Trace passed) {{ Trace given = move(passed);\n@1return make(); }}\n"
            ),
            &[&functions, &body],
        );
        let call = format!(
            "@0fuel = 8; try {{ show(f{number}(make()).id); }} catch (...) {{ show(-1); }}\n"
        );
        calls = alike(&call, &[&calls]);
        generator.functions += 1;
    }
    let main = format!(
        "@0int main() {{ for (int run = 0; run < {RUNS_OF_EACH}; run++) {{\n@1}} finish(); }}\n"
    );
    alike(&main, &[&functions, &calls])
}

impl Generator {
    fn name(&mut self, stem: &str) -> String {
        self.names += 1;
        format!("{stem}{}", self.names)
    }

    fn pick(&mut self, wanted: impl Fn(&Variable) -> bool) -> Option<Variable> {
        let choices: Vec<_> = self.variables.iter().filter(|it| wanted(it)).cloned().collect();
        (!choices.is_empty()).then(|| self.random.pick(&choices))
    }

    /// A place that holds a `Trace`. Only a part of a variable may be used again after a move.
    fn place(&mut self, is_part: bool) -> Option<Code> {
        let Variable { name, shape, .. } =
            self.pick(|it| it.shape != Shape::Slot && !(is_part && it.shape == Shape::Trace))?;
        let part = match shape {
            Shape::Pair => self.random.pick(&[".first", ".second"]),
            Shape::Row => self.random.pick(&["[0]", "[1]", "[2]"]),
            _ => "",
        };
        Some(alike(&format!("{name}{part}"), &[]))
    }

    fn moved_whole(&mut self, shape: Shape) -> Option<Code> {
        let level = Some(self.level);
        let name = self.pick(|it| it.shape == shape && it.movable_at == level)?.name;
        self.variables.retain(|it| it.name != name);
        Some(alike(&format!("move({name})"), &[]))
    }

    fn number(&mut self, depth: usize) -> Code {
        match self.random.below(if depth == 0 { 3 } else { 9 }) {
            0 if let Some(place) = self.place(false) => alike("@0.id", &[&place]),
            0 | 1 => alike(&self.random.below(9).to_string(), &[]),
            2 => alike("chance(2)", &[]),
            3 => alike("risk(@0)", &[&self.number(depth - 1)]),
            4 => alike("peek(@0)", &[&self.value(Shape::Trace, depth - 1)]),
            5 => alike("(@0).number", &[&self.value(Shape::Pair, depth - 1)]),
            6 => alike(
                "(@0 ? @1 : @2)",
                &[&self.number(depth - 1), &self.number(depth - 1), &self.number(depth - 1)],
            ),
            _ => {
                let form = self.random.pick(&["(@0 && @1)", "(@0 || @1)", "(@0, @1)"]);
                alike(form, &[&self.number(depth - 1), &self.number(depth - 1)])
            }
        }
    }

    fn value(&mut self, shape: Shape, depth: usize) -> Code {
        if self.random.one_in(4)
            && let Some(moved) = self.moved_whole(shape)
        {
            return moved;
        }
        let less = depth.saturating_sub(1);
        if depth > 0 && self.random.one_in(6) {
            return alike(
                "(@0 ? @1 : @2)",
                &[&self.number(less), &self.value(shape, less), &self.value(shape, less)],
            );
        }
        let trace = |this: &mut Self| this.value(Shape::Trace, less);
        match (shape, self.random.below(if depth == 0 { 2 } else { 5 })) {
            (Shape::Pair, _) => {
                alike("Pair{@0, @1, @2}", &[&trace(self), &self.number(less), &trace(self)])
            }
            (Shape::Slot, 0) => differing("Slot::Empty", "Slot{0}", &[]),
            (Shape::Slot, 1 | 2) => differing("Slot::One(@0)", "Slot{1, @0}", &[&trace(self)]),
            (Shape::Slot, _) => {
                differing("Slot::Two(@0, @1)", "Slot{2, @0, @1}", &[&trace(self), &trace(self)])
            }
            (_, 1) if let Some(place) = self.place(true) => alike("move(@0)", &[&place]),
            (_, 2 | 3) => {
                alike("choose(@0, @1, @2)", &[&trace(self), &self.number(less), &trace(self)])
            }
            (_, 4) if self.functions > 0 => {
                let callee = self.random.below(self.functions.min(2));
                alike(&format!("f{callee}(@0)"), &[&trace(self)])
            }
            _ => alike("make()", &[]),
        }
    }

    /// Statements, without their braces.
    fn block(&mut self, depth: usize) -> Code {
        self.block_with(depth, |_| {})
    }

    fn block_with(&mut self, depth: usize, prepare: impl FnOnce(&mut Self)) -> Code {
        let (variables, exits) = (self.variables.clone(), self.exits.clone());
        self.level += 1;
        prepare(self);
        let mut code = Code::default();
        for _ in 0..2 + self.random.below(3) {
            let statement = if depth > 0 && self.random.one_in(2) {
                self.compound(depth - 1)
            } else {
                self.simple()
            };
            code = alike("@0@1\n", &[&code, &statement]);
        }
        self.level -= 1;
        (self.variables, self.exits) = (variables, exits);
        code
    }

    fn declare(&mut self, name: &str, shape: Shape, is_movable: bool) {
        self.variables.push(Variable {
            name: name.into(),
            shape,
            movable_at: is_movable.then_some(self.level),
        });
    }

    fn simple(&mut self) -> Code {
        let (name, is_open) = (self.name("v"), !self.exits.is_closed);
        match self.random.below(12) {
            0..=3 => {
                let (shape, ty) = self.random.pick(&[
                    (Shape::Trace, "Trace"),
                    (Shape::Pair, "Pair"),
                    (Shape::Slot, "Slot"),
                ]);
                let value = self.value(shape, 2);
                self.declare(&name, shape, true);
                alike(&format!("{ty} {name} = @0;"), &[&value])
            }
            4 => {
                let [a, b, c] = [(); 3].map(|()| self.value(Shape::Trace, 1));
                self.declare(&name, Shape::Row, false);
                alike(&format!("Trace {name}[3] = {{@0, @1, @2}};"), &[&a, &b, &c])
            }
            5 if let Some(Variable { name, shape, .. }) =
                self.pick(|it| it.shape != Shape::Row) =>
            {
                differing(
                    &format!("{name} = @0;"),
                    &format!("assign({name}, @0);"),
                    &[&self.value(shape, 2)],
                )
            }
            6 => alike(&format!("const Trace &{name} = @0;"), &[&self.value(Shape::Trace, 2)]),
            7 if is_open => {
                let form = self
                    .random
                    .pick(&["if (chance(4)) { return @0; }", "if (chance(6)) { throw @0; }"]);
                alike(form, &[&self.value(Shape::Trace, 2)])
            }
            8 | 9 => {
                let mut jumps: Vec<_> =
                    self.exits.labels.iter().map(|label| format!("goto {label};")).collect();
                jumps.extend(
                    ["break;", "continue;"]
                        .iter()
                        .filter(|_| self.exits.in_loop)
                        .map(|it| it.to_string()),
                );
                jumps.push("show(0);".into());
                let jump = self.random.pick(&jumps);
                alike(&format!("if (@0) {{ {jump} }}"), &[&self.number(1)])
            }
            10 => alike("@0;", &[&self.value(Shape::Trace, 2)]),
            _ => alike("show(@0);", &[&self.number(3)]),
        }
    }

    fn compound(&mut self, depth: usize) -> Code {
        let name = self.name("n");
        match self.random.below(8) {
            0 => alike(
                "if (@0) {\n@1} else {\n@2}",
                &[&self.number(2), &self.block(depth), &self.block(depth)],
            ),
            1 => alike(
                "while (again()) {\n@0}",
                &[&self.block_with(depth, |this| this.exits.in_loop = true)],
            ),
            2 => {
                let body =
                    self.block_with(depth, |this| this.exits.labels.push(format!("{name}_end")));
                alike(
                    &format!("{name}: {{\n@0if (again()) {{ goto {name}; }} }} {name}_end: ;"),
                    &[&body],
                )
            }
            3 => {
                // It runs later, so what it can see must stay.
                self.variables.iter_mut().for_each(|it| it.movable_at = None);
                let body = self.block_with(depth.min(1), |this| {
                    this.exits = Exits { is_closed: true, ..Exits::default() }
                });
                let body = alike("try {\n@0} catch (...) { show(-2); }", &[&body]);
                differing("defer { @0 }", &format!("Defer {name}{{[&]() {{ @0 }}}};"), &[&body])
            }
            4 => {
                let captured = self.value(Shape::Trace, 1);
                let body = self.block_with(depth.min(1), |this| {
                    (this.variables, this.exits) = (Vec::new(), Exits::default());
                    this.declare("own", Shape::Trace, false);
                });
                let form = format!(
                    "auto {name} = [own = @0]() mutable -> Trace {{\n@1return move(own); }}; if (chance(2)) {{ {name}(); }}"
                );
                alike(&form, &[&captured, &body])
            }
            5 => self.switch(&name, depth),
            _ => self.try_statement(&name, depth),
        }
    }

    fn switch(&mut self, name: &str, depth: usize) -> Code {
        let operand = self.value(Shape::Slot, 2);
        let [one, two] = [1, 2].map(|count| {
            self.block_with(depth, |this| {
                (0..count)
                    .for_each(|index| this.declare(&format!("{name}_{index}"), Shape::Trace, false))
            })
        });
        let (a, b) = (format!("{name}_0"), format!("{name}_1"));
        differing(
            &format!(
                "switch (@0) {{ case Empty: break; case One({a}):\n@1break; case Two({a}, {b}):\n@2}}"
            ),
            &format!(
                "{{ Slot {name} = @0; Trace &{a} = {name}.first, &{b} = {name}.second; switch ({name}.tag) {{ case 1: {{\n@1}} break; case 2: {{\n@2}} }} }}"
            ),
            &[&operand, &one, &two],
        )
    }

    fn try_statement(&mut self, name: &str, depth: usize) -> Code {
        let body = self.block(depth);
        let is_named = self.random.one_in(2);
        let handler = self.block_with(depth, |this| {
            if is_named {
                this.declare(name, Shape::Trace, false);
            }
        });
        let head = if is_named { format!("Trace &{name}") } else { "...".into() };
        // Throwing an owner again moves it, so no `defer` may look at it afterwards.
        let may_rethrow = !(is_named && handler.merc.contains("defer"));
        let tail =
            if may_rethrow && self.random.one_in(2) { "if (chance(2)) { throw; }" } else { "" };
        alike(&format!("try {{\n@0}} catch ({head}) {{\n@1{tail} }}"), &[&body, &handler])
    }
}
