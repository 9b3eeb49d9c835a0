//! Makes a C header of structs, unions and enums that mixes everything that has a say in a layout.

use crate::seeded::random::Random;
use std::fmt::Write;

/// Each with its width in bits.
const INTEGERS: [(&str, usize); 10] = [
    ("char", 8),
    ("signed char", 8),
    ("unsigned char", 8),
    ("short", 16),
    ("unsigned short", 16),
    ("int", 32),
    ("unsigned", 32),
    ("long", 64),
    ("unsigned long long", 64),
    ("_Bool", 1),
];

const PRELUDE: &str = "
typedef long low_long __attribute__((aligned(2)));
typedef short __attribute__((aligned(8))) high_short;
typedef unsigned half __attribute__((mode(HI)));
typedef int __attribute__((__mode__(__word__))) whole;
typedef float lanes __attribute__((vector_size(16)));
";

/// An array of the last would need padding between its elements.
const OTHERS: [&str; 11] = [
    "float",
    "double",
    "long double",
    "void *",
    "__int128",
    "low_long",
    "half",
    "whole",
    "lanes",
    "__builtin_va_list",
    "high_short",
];

struct Generator<'r> {
    random: &'r mut Random,
    text: String,
    types: Vec<String>,
    fields: usize,
}

pub fn header(random: &mut Random) -> String {
    let types = OTHERS[..OTHERS.len() - 1].iter().map(|it| it.to_string()).collect();
    let mut generator = Generator { random, text: PRELUDE.into(), types, fields: 0 };
    (0..8).for_each(|index| generator.enumeration(index));
    (0..60).for_each(|index| generator.record(index));
    generator.text
}

impl Generator<'_> {
    fn attributes(&mut self) -> String {
        let mut text = String::new();
        if self.random.one_in(6) {
            text += " __attribute__((packed))";
        }
        if self.random.one_in(8) {
            _ = write!(text, " __attribute__((aligned({})))", self.random.pick(&[2, 4, 8, 16, 32]));
        }
        text
    }

    fn enumeration(&mut self, index: usize) {
        let limits =
            ["0", "200", "70000", "0x80000000", "0x100000000", "-1", "-200", "-0x100000000"];
        let (first, second) = (self.random.pick(&limits), self.random.pick(&limits));
        let packed = if self.random.one_in(2) { "__attribute__((packed))" } else { "" };
        _ = writeln!(
            self.text,
            "enum e{index} {{ A{index} = {first}, B{index} = {second} }} {packed};"
        );
        self.types.push(format!("enum e{index}"));
    }

    fn record(&mut self, index: usize) {
        let pack = self.random.one_in(4).then(|| self.random.pick(&[1, 2, 4, 8]));
        pack.inspect(|bytes| _ = writeln!(self.text, "#pragma pack(push, {bytes})"));
        let keyword = self.random.pick(&["struct", "struct", "union"]);
        let (before, body, after) = (self.attributes(), self.body(2), self.attributes());
        _ = writeln!(self.text, "{keyword}{before} r{index} {body}{after};");
        pack.inspect(|_| self.text += "#pragma pack(pop)\n");
        // Only the first few nest in others, which keeps all of them small.
        self.types.extend((index < 12).then(|| format!("{keyword} r{index}")));
    }

    fn body(&mut self, depth: usize) -> String {
        let count = 1 + self.random.below(6);
        format!("{{\n{}}}", (0..count).map(|_| self.field(depth) + ";\n").collect::<String>())
    }

    fn field(&mut self, depth: usize) -> String {
        self.fields += 1;
        let (name, (integer, bits)) = (format!("f{}", self.fields), self.random.pick(&INTEGERS));
        let (width, attributes) = (1 + self.random.below(bits), self.attributes());
        match self.random.below(12) {
            0 if depth > 0 => {
                let keyword = self.random.pick(&["struct", "union"]);
                format!("{keyword} {}{attributes}", self.body(depth - 1))
            }
            1 => format!("{integer} : {}", self.random.pick(&[0, width])),
            2..6 => format!("{integer} {name} : {width}{attributes}"),
            6 => format!("{} {name}{attributes}", self.random.pick(&OTHERS)),
            7 | 8 => format!(
                "{} {name}[{}]{attributes}",
                self.random.pick(&self.types),
                self.random.below(3)
            ),
            9 => format!("{attributes} {integer} {name}, *{name}_too"),
            _ => format!("{integer} {name}{attributes}"),
        }
    }
}
