//! Random loops over arrays, which the optimiser unrolls, vectorises and strips of checks. A release
//! build prints what a debug build does, and stops with the same fault on the same line.

use super::arithmetic::{Number, Type};
use super::random::Random;
use super::{RUN, Trial, Verdict, campaign, first_difference};
use crate::support::{Outcome, PLATFORMS, Sandbox};

const FUNCTIONS: usize = 12;
const CALLS_OF_EACH: usize = 5;
/// Of the array that all of a function's slices are cut from, so that they may overlap.
const POOL: usize = 300;
/// A loop counts no further than this, and reaches at most `SLACK` past its counter.
const LONGEST: usize = 70;
const SLACK: usize = 3;

const PRELUDE: &str = "
volatile ulong zero;
static ulong state;
template <typename T> [[noinline]] void scramble(T[] all) {
    for (auto &each : all) {
        state = state * 6364136223846793005 + 1442695040888963407 + zero;
        each = (T)((long)state >> (state >> 40 & 63));
    }
}
template <typename T> [[noinline]] ulong digest(T[] all) {
    ulong sum;
    for (each : all) { sum = (sum ^ sum >> 29 ^ (ulong)each) * 0x100000001b3 + zero; }
    return sum;
}
";

struct Generator {
    random: Random,
    /// Whether the counter may be used as a number, and neighbours and `pool` as elements.
    is_intricate: bool,
}

impl Generator {
    fn integer_type(&mut self) -> Type {
        Type::Integer { bits: 8 << self.random.below(4), unsigned: self.random.one_in(2) }
    }

    fn place(&mut self) -> String {
        let sequence = self.random.pick(&["a", "b", "c", "p"]);
        match self.random.below(if self.is_intricate { 10 } else { 1 }) {
            1 | 2 => format!("{sequence}[i + {}]", 1 + self.random.below(SLACK)),
            3 => format!("{sequence}[{}]", self.random.below(SLACK)),
            4 => format!("{sequence}[{}]", self.random.pick(&["i / 2", "i & 1", "i % 3"])),
            5 => {
                format!(
                    "pool[{}]",
                    self.random.pick(&["i", "2 * i", "(ubyte)k", "(ubyte)b[i]", "i * 3 + 1"])
                )
            }
            _ => format!("{sequence}[i]"),
        }
    }

    fn value(&mut self, depth: usize) -> String {
        let Some(inner) = depth.checked_sub(1) else {
            return match self.random.below(10) {
                0 => "k".into(),
                1 => self.random.below(300).to_string(),
                2 => Number::any(self.integer_type(), &mut self.random).literal(),
                3 if self.is_intricate => self.random.pick(&["i", "i", "total", "last"]).into(),
                _ => self.place(),
            };
        };
        let (a, b) = (self.value(inner), self.value(0));
        match self.random.below(12) {
            0 | 1 => format!("({}){a}", self.integer_type().name()),
            2 | 3 => format!(
                "({a} {} {})",
                self.random.pick(&["<<", ">>", ">>>"]),
                self.random.pick(&[1, 3, 7, 8, 15, 17, 33])
            ),
            4 => format!("({a} {} {b} ? {a} : {b})", self.random.pick(&["<", ">", ">="])),
            5 => format!("({a} {} {b})", self.random.pick(&["<", "==", "!=", ">="])),
            6 => format!("({}{a})", self.random.pick(&["- ", "~", "!"])),
            7 => format!(
                "({a} {} {})",
                self.random.pick(&["/", "%"]),
                self.random.pick(&["2", "7", "16", "255", "-3", "(k | 1)"])
            ),
            _ => format!("({a} {} {b})", self.random.pick(&["+", "+", "-", "*", "&", "|", "^"])),
        }
    }

    fn statement(&mut self) -> String {
        let depth = self.random.below(4);
        let (value, operator) =
            (self.value(depth), self.random.pick(&["+=", "+=", "-=", "^=", "|=", "&=", "*="]));
        match self.random.below(if self.is_intricate { 12 } else { 8 }) {
            0..3 => format!("{} = {value};", self.place()),
            3 => format!("{} {operator} {value};", self.place()),
            4 | 5 => format!("total {operator} {value};"),
            6 => format!(
                "if ({value} {} total) {{ total = {value}; }}",
                self.random.pick(&["<", ">"])
            ),
            7 => format!("if ({value} > {}) {{ {} }}", self.value(0), self.statement()),
            8 => format!("last = {value};"),
            9 => format!(
                "if ({value} == {}) {{ {}; }}",
                self.value(0),
                self.random.pick(&["break", "continue", "return i"])
            ),
            10 => format!(
                "for (int j = 0; j < {}; j++) {{ total = total * 3 + a[j] + {value}; }}",
                self.random.below(4)
            ),
            _ => format!(
                "total += {value} / ({} | {});",
                self.value(0),
                self.random.below(2) + self.random.below(9)
            ),
        }
    }

    fn repetition(&mut self) -> String {
        let counter =
            self.random.pick(&["int", "int", "uint", "long", "ulong", "ulong", "ubyte", "short"]);
        let limit = self.random.pick(&["n", "n", "n", "n / 2", "n % 5", "3", "8"]);
        let head = match self.random.below(10) {
            0 => format!("i = {limit}; i > 0; i--"),
            1 => format!("i = 1; i <= {limit}; i += {}", 1 + self.random.below(3)),
            2 => format!("i = 0; i != {limit}; ++i"),
            3 => format!("i = n / 3; i + 1 < {limit}; i++"),
            4 => format!("i = 0; i < a.length - {SLACK}; i++"),
            _ => format!("i = 0; i < {limit}; i++"),
        };
        let body: String = (0..self.random.pick(&[1, 1, 2, 3]))
            .map(|_| format!("        {}\n", self.statement()))
            .collect();
        format!("    for ({counter} {head}) {{\n{body}    }}\n")
    }

    /// A function, and the statements that call it. With `short`, a last call gets too little room.
    fn function(&mut self, number: usize, short: bool) -> (String, String) {
        self.is_intricate = self.random.one_in(2);
        let element = self.integer_type();
        let other = if self.random.one_in(2) { element } else { self.integer_type() };
        let [element, other, total, invariant] =
            [element, other, self.integer_type(), self.integer_type()].map(Type::name);
        let count = self.random.pick(&["int", "uint", "long", "ulong"]);
        let loops: String = (0..=self.random.below(2)).map(|_| self.repetition()).collect();
        let function = format!(
            "namespace n{number} {{\nstatic {element} pool[{POOL}];\nstatic {other} apart[{POOL}];\n\
             {} static long work({element}[] a, {element}[] b, {other}[] c, {element} *p, {count} n, {invariant} k) {{\n    \
             {total} total = k;\n    {element} last;\n{loops}    return total * 31 + last;\n}}\n}}\n",
            self.random.pick(&["[[noinline]]", "[[noinline]]", ""])
        );
        let mut calls = format!("    {{\n    using namespace n{number};\n");
        for call in 1..=CALLS_OF_EACH {
            let (n, near) = (self.random.below(LONGEST), self.random.one_in(2));
            let [a, b, p] =
                [0, 100, 200].map(|far| self.random.below(20) + if near { 0 } else { far });
            let room = n.max(8) + SLACK + 1;
            let less = if short && call == CALLS_OF_EACH { self.random.below(room) } else { room };
            let k = self.random.bits() as u64;
            calls += &format!(
                "    scramble(pool[0:{POOL}]); scramble(apart[0:{POOL}]);\n    printf(\"{number}: {{}} {{}} {{}}\\n\", \
                 work(pool[{a}:{a} + {room}], pool[{b}:{b} + {less}], apart[0:{less}], &pool[{p}], {n} + zero, {k}ul), \
                 digest(pool[0:{POOL}]), digest(apart[0:{POOL}]));\n"
            );
        }
        (function, calls + "    }\n")
    }
}

fn program(seed: u64) -> String {
    let mut generator = Generator { random: Random(seed), is_intricate: false };
    let (functions, calls): (String, String) =
        (1..=FUNCTIONS).map(|number| generator.function(number, number == FUNCTIONS)).unzip();
    format!("{PRELUDE}{functions}int main() {{\n{calls}}}\n")
}

/// The output, the status, and a fault's kind, details and line.
fn behaviour(outcome: Outcome) -> String {
    let fault: Vec<_> = outcome.stderr.lines().take_while(|line| line.trim() != "|").collect();
    format!("{}{:?}\n{}", outcome.stdout, outcome.status, fault.join("\n"))
}

#[test]
fn release_builds_behave_as_a_debug_build_does() {
    campaign("loops", 0..6, trial);
}

fn trial(seed: u64, sandbox: &Sandbox) -> Verdict {
    sandbox.write("program.merc", program(seed));
    let arguments = [&RUN[..], &["program.merc"]].concat();
    let plain = sandbox.merc(&arguments);
    if !matches!(plain.status, Some(0 | 134)) {
        return Err(format!("{:.2000}", plain.stderr));
    }
    let expected = behaviour(plain);
    for platform in PLATFORMS.into_iter().rev() {
        let found = behaviour(sandbox.merc_on(&[platform, &["--release"]].concat(), &arguments));
        if found != expected {
            return Err(format!(
                "with --release {platform:?}\n{}",
                first_difference(&expected, &found)
            ));
        }
    }
    Ok(Trial::PASSED)
}
