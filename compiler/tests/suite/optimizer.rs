//! Generated loops, of the kinds that are unrolled, vectorised and relieved of their checks, give
//! under `--release` what they give without it. `MERC_LOOP_SEEDS=N` tries more than the first few.

use crate::support::Sandbox;

const TYPES: [&str; 8] = ["ubyte", "byte", "ushort", "short", "uint", "int", "ulong", "long"];
const LOOPS_IN_A_PROGRAM: usize = 60;

struct Generator {
    state: u64,
}

impl Generator {
    fn below(&mut self, limit: usize) -> usize {
        self.state =
            self.state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        (self.state >> 33) as usize % limit
    }

    fn pick<'a>(&mut self, choices: &[&'a str]) -> &'a str {
        choices[self.below(choices.len())]
    }

    fn element(&mut self) -> String {
        let index = self.pick(&["i", "i", "i", "i", "i", "i", "i + 1", "i + 3", "i + 17", "i + k % 4u"]);
        format!("{}[{index}]", self.pick(&["a", "b", "b", "c", "c"]))
    }

    fn expression(&mut self, depth: usize) -> String {
        if depth == 0 {
            return match self.below(8) {
                0 => self.pick(&["1", "3", "77", "128", "255", "-5", "40000", "0xff00ffu"]).into(),
                1 => self.pick(&["k", "(ubyte)k", "i"]).into(),
                _ => self.element(),
            };
        }
        let other_depth = self.below(depth);
        let (x, y) = (self.expression(depth - 1), self.expression(other_depth));
        let order = self.pick(&["<", "<=", ">", ">=", "==", "!="]);
        match self.below(12) {
            0 | 1 => format!(
                "({x} {} {})",
                self.pick(&["<<", ">>", ">>"]),
                self.pick(&["1", "4", "7", "8", "15", "24"])
            ),
            2 => format!("({}){x}", self.pick(&TYPES)),
            3 => format!("({x} {order} {y})"),
            4 => format!("choose({x} {order} {y}, {x}, {y})"),
            5 => format!("{}({x})", self.pick(&["-", "~"])),
            6 => format!("({x} {} {})", self.pick(&["/", "%"]), self.pick(&["2", "8", "8u", "7", "255"])),
            _ => format!("({x} {} {y})", self.pick(&["+", "+", "-", "*", "&", "|", "^"])),
        }
    }

    fn statement(&mut self) -> String {
        let depth = self.below(4);
        let value = self.expression(depth);
        match self.below(10) {
            0 | 1 => format!("sum {}= {value};", self.pick(&["+", "+", "-", "^", "|"])),
            2 => format!("if ({value} > 9) {{ sum += 3; }}"),
            3 => format!(
                "{{ auto x = sum; x = {value}; if (x {} sum) {{ sum = x; }} }}",
                self.pick(&["<", ">"])
            ),
            _ => format!("{} {}= {value};", self.element(), self.pick(&["", "", "+", "^"])),
        }
    }

    /// A function, and the statement that tries it on many lengths and overlaps.
    fn case(&mut self, number: usize) -> (String, String) {
        let usual = self.pick(&TYPES);
        let [a, b, c, sum] = [(); 4].map(|()| if self.below(3) == 0 { self.pick(&TYPES) } else { usual });
        let counter = self.pick(&["int", "int", "uint", "long", "ulong"]);
        let range = self.pick(&[
            "i = 0; i < n; i++",
            "i = 0; i < n; i++",
            "i = 2; i < n; i++",
            "i = 1; i <= n; i++",
            "i = 0; i != n; i++",
            "i = 0; i < 64; i++",
            "i = 0; i < 5; i++",
            "i = 0; i < n; i += 3",
            "i = n; i > 0; i--",
        ]);
        let body: String = (0..1 + self.below(3) / 2).map(|_| self.statement()).collect();
        let function = format!(
            "[[noinline]] static ulong f{number}({a} *a, {b} *b, {c}[] c, {counter} n, int k) {{
                {sum} sum = k; {counter} i;
                for ({range}) {{ {body} }}
                return (ulong)sum * 1000 + i;
            }}\n"
        );
        let call = format!("f{number}(({a} *)at(64), ({b} *)at(apart), (({c} *)at(2048))[0:100], n, mix(n))");
        (
            function,
            format!(
                "for (int n : lengths) {{ for (int apart : places) {{ mix({call}); }} }} report({number});\n"
            ),
        )
    }
}

const PRELUDE: &str = r#"
static ulong memory[400], hash;
static const int lengths[] = {0, 1, 3, 8, 16, 17, 33, 64, 71};
static const int places[] = {1024, 64, 56, 72, 80, 0, 2056};
template <typename A, typename B> static A choose(bool first, A a, B b) { return first ? a : b; }
static void *at(int offset) { return (ubyte *)memory + offset; }
[[noinline]] static int mix(ulong value) { hash = (hash ^ hash >> 29 ^ value) * 0x100000001b3 + 1; return hash >> 20; }
[[noinline]] static void report(int number) {
    for (ulong &cell : memory) { mix(cell); cell = hash; }
    printf("{} {:x}\n", number, hash);
}
"#;

#[test]
fn loops_give_what_they_do_unoptimised() {
    let seeds = std::env::var("MERC_LOOP_SEEDS").map_or(3, |count| count.parse().expect("a number of seeds"));
    for seed in 0..seeds {
        let mut generator = Generator { state: seed };
        let (functions, calls): (String, String) =
            (0..LOOPS_IN_A_PROGRAM).map(|number| generator.case(number)).unzip();
        let sandbox = Sandbox::with(&[(
            "loops.merc",
            &format!("{PRELUDE}{functions}int main() {{ report(-1); {calls} }}"),
        )]);
        let expected = sandbox.merc(&["run", "loops.merc"]).succeeds().stdout;
        for target in ["x86_64", "aarch64"] {
            let found = sandbox
                .merc(&["run", "--release", "--freestanding", "--target", target, "loops.merc"])
                .succeeds()
                .stdout;
            if let Some(wrong) =
                expected.lines().zip(found.lines()).position(|(expected, found)| expected != found)
            {
                let function = functions.split("[[noinline]]").nth(wrong).unwrap_or_default();
                panic!("seed {seed} differs on {target} in{function}");
            }
            assert_eq!(found, expected);
        }
    }
}
