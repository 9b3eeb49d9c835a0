//! Random well-typed programs that use what MerC adds to C. Every build prints the same, the
//! `constexpr` half computes what the compiler did, and the heap ends empty.

mod expressions;
mod statements;

use super::arithmetic;
use super::random::Random;
use super::{Trial, Verdict, campaign, plain_output, run_and_compare};
use crate::support::{Sandbox, every_build};

const FUNCTIONS_OF_EACH_KIND: usize = 4;

#[derive(Clone, Copy, PartialEq)]
enum Type {
    Number(arithmetic::Type),
    Pair,
    Failure,
    /// Of `int`, and never empty.
    Slice,
    Text,
    Item,
}

const LONG: Type = Type::Number(arithmetic::Type::Integer { bits: 64, unsigned: false });

impl Type {
    fn name(self) -> String {
        match self {
            Type::Number(ty) => ty.name(),
            Type::Pair => "Pair".into(),
            Type::Failure => "Failure".into(),
            Type::Slice => "int[]".into(),
            Type::Text => "string".into(),
            Type::Item => "Item".into(),
        }
    }

    /// A statement that adds `variable` to the trace.
    fn note(self, variable: &str) -> String {
        match self {
            Type::Number(_) | Type::Failure => format!("note(t, {variable});\n"),
            Type::Pair => format!("note_pair(t, {variable});\n"),
            Type::Slice => format!("for (int each : {variable}) {{ note(t, each); }}\n"),
            Type::Text => format!("tidy(t, {variable});\n"),
            Type::Item => format!("tidy_item(t, {variable});\n"),
        }
    }
}

/// A function or a lambda. Its first parameter, the trace, is not listed.
#[derive(Clone)]
struct Callable {
    name: String,
    result: Type,
    parameters: Vec<Type>,
    throws: bool,
}

/// What the code being written may use.
#[derive(Clone, Default)]
struct Scope {
    variables: Vec<(String, Type)>,
    callables: Vec<Callable>,
    /// Absent in a `defer`.
    result: Option<Type>,
    may_throw: bool,
    in_loop: bool,
    /// The labels that follow the blocks around.
    labels: Vec<String>,
    depth: usize,
}

struct Generator {
    random: Random,
    scope: Scope,
    /// In a `constexpr` function, where there is no heap.
    is_constant: bool,
    names: usize,
}

impl Generator {
    fn name(&mut self, stem: &str) -> String {
        self.names += 1;
        format!("{stem}{}", self.names)
    }

    fn any_type(&mut self) -> Type {
        match self.random.below(if self.is_constant { 6 } else { 11 }) {
            0 => Type::Pair,
            1 => LONG,
            2..6 => Type::Number(arithmetic::Type::any(&mut self.random)),
            6..9 => Type::Text,
            _ => Type::Item,
        }
    }

    /// All that a function may throw.
    fn errors(&self) -> &'static [Type] {
        &[Type::Failure, LONG, Type::Text, Type::Item][..if self.is_constant { 2 } else { 4 }]
    }

    /// Runs `write` in a scope of its own.
    fn nested<T>(&mut self, write: impl FnOnce(&mut Self) -> T) -> T {
        let outer = self.scope.clone();
        self.scope.depth += 1;
        let result = write(self);
        self.scope = outer;
        result
    }

    /// Brings a new callable into scope. Gives it, its parameters, its `throws` clause and its body.
    fn callable(&mut self, is_lambda: bool) -> (Callable, [String; 3]) {
        let mut callable =
            Callable { name: self.name("f"), result: LONG, parameters: vec![LONG], throws: false };
        if !is_lambda || self.random.one_in(2) {
            let mut parameter =
                |_| if self.random.one_in(6) { Type::Slice } else { self.any_type() };
            let parameters: Vec<_> = (0..8).map(&mut parameter).collect();
            callable.parameters = parameters[..self.random.pick(&[0, 1, 2, 3, 3, 8])].to_vec();
            (callable.result, callable.throws) = (self.any_type(), self.random.one_in(2));
        }
        let parts = self.nested(|this| {
            (this.scope.result, this.scope.may_throw) = (Some(callable.result), callable.throws);
            (this.scope.in_loop, this.scope.labels) = (false, Vec::new());
            let mut parameters = "Trace &t".to_owned();
            let mut body = "if (--t.fuel < 0) { return {}; }\n".to_owned();
            for &ty in &callable.parameters {
                let name = this.name("p");
                parameters += &format!(", {} {name}", ty.name());
                body += &ty.note(&name);
                this.scope.variables.push((name, ty));
            }
            body += &this.array();
            body += &this.statements(if is_lambda { 3 } else { 7 });
            body += &format!("return {};\n", this.expression(callable.result, 2));
            let errors: Vec<_> = this.errors().iter().map(|ty| ty.name()).collect();
            let throws = if callable.throws {
                format!("throws {}", errors.join(", "))
            } else {
                String::new()
            };
            [parameters, throws, body]
        });
        self.scope.callables.push(callable.clone());
        (callable, parts)
    }

    /// Some functions, then `entry`, which calls each and gives the trace's sum.
    fn functions(&mut self, storage: &str, entry: &str) -> String {
        let (mut text, mut calls) = (String::new(), String::new());
        for _ in 0..FUNCTIONS_OF_EACH_KIND {
            let (callable, [parameters, throws, body]) = self.callable(false);
            let result = callable.result.name();
            text += &format!(
                "{storage} {result} {}({parameters}) {throws} {{\n{body}}}\n\n",
                callable.name
            );
            calls += &self.nested(|this| {
                this.scope.variables.push(("start".into(), LONG));
                let array = this.array();
                this.scope.may_throw = true;
                let (call, note) = (this.call(&callable, 2), callable.result.note("got"));
                this.scope.may_throw = false;
                format!(
                    "{array}t.fuel = 60;\ntry {{ auto got = {call};\n{note}}} {}",
                    this.catches()
                )
            });
        }
        format!(
            "{text}{storage} ulong {entry}(long start) {{\nTrace t;\n\
             for (int round = 0; round < 4; round++, start = (long)t.sum >> 9 * round) {{\n{calls}}}\n\
             return t.sum;\n}}\n\n"
        )
    }
}

fn program(seed: u64) -> String {
    let mut generator =
        Generator { random: Random(seed), scope: Scope::default(), is_constant: true, names: 0 };
    let constant = generator.functions("constexpr", "without_heap");
    generator.is_constant = false;
    let general = generator.functions("static", "with_heap");
    format!(
        "{}\n{constant}{general}constexpr ulong evaluated = without_heap({seed});\n\
         volatile long unknown = {seed};\n\
         int main() {{\n\
         assert(without_heap(unknown) == evaluated);\n\
         printf(\"{{}} {{}}\\n\", evaluated, with_heap(unknown));\n\
         assert(heap::used() == 0);\n}}\n",
        include_str!("prelude.merc")
    )
}

#[test]
fn every_build_agrees() {
    campaign("programs", 0..4, trial);
}

fn trial(seed: u64, sandbox: &Sandbox) -> Verdict {
    sandbox.write("program.merc", program(seed));
    let expected = plain_output(sandbox, "program.merc")?;
    let mut others = every_build().filter(|flags| !flags.is_empty());
    others.try_for_each(|flags| run_and_compare(sandbox, &["program.merc"], &flags, &expected))?;
    Ok(Trial::PASSED)
}
