//! Random signatures pass values intact from MerC to gcc's code and back, and both lay types out alike.
//!
//! One text, in the C that MerC shares, is compiled by both. Each side checks what the other sends.

use super::random::Random;
use super::{Trial, Verdict, campaign, run_and_compare};
use crate::support::{ARCHES, PROFILES, Sandbox, run};

const RECORDS: usize = 14;
const SIGNATURES: usize = 20;
const INTEGERS: [(&str, u32); 10] = [
    ("byte", 8),
    ("ubyte", 8),
    ("short", 16),
    ("ushort", 16),
    ("int", 32),
    ("uint", 32),
    ("long", 64),
    ("ulong", 64),
    ("verylong", 128),
    ("uverylong", 128),
];

const C_PRELUDE: &str = "
typedef signed char byte; typedef unsigned char ubyte; typedef unsigned short ushort; typedef unsigned uint;
typedef unsigned long ulong; typedef __int128 verylong; typedef unsigned __int128 uverylong; typedef _Bool bool;
#define alignof _Alignof
void wrong(const char *what);
";
const MERC_PRELUDE: &str = "void wrong(const char *what) { printf(\"wrong: {}\\n\", what); }\n";

#[derive(Clone)]
enum Type {
    /// The bits are fewer than the type's in a bit-field.
    Integer(&'static str, u32),
    Float(&'static str),
    Bool,
    Record {
        name: String,
        is_union: bool,
        members: Vec<(String, Type)>,
    },
}

impl Type {
    fn name(&self) -> &str {
        match self {
            Type::Integer(name, _) | Type::Float(name) => name,
            Type::Bool => "bool",
            Type::Record { name, .. } => name,
        }
    }

    /// A value for the object at `path`: each scalar in it, and a constant for that.
    fn value(&self, path: &str, random: &mut Random) -> Vec<(String, String)> {
        let constant = match self {
            Type::Integer(name, bits) => {
                let raw =
                    (u128::from(random.next()) << 64 | u128::from(random.next())) << (128 - bits);
                let value = if name.starts_with('u') {
                    raw >> (128 - bits)
                } else {
                    (raw as i128 >> (128 - bits)) as u128
                };
                format!("({name})((uverylong){:#x}ul << 64 | {:#x}ul)", value >> 64, value as u64)
            }
            Type::Float(name) => format!("({name}){}.25", random.next() as i16),
            Type::Bool => random.below(2).to_string(),
            Type::Record { is_union, members, .. } => {
                let set = if *is_union { vec![random.pick(members)] } else { members.clone() };
                return set
                    .iter()
                    .flat_map(|(member, ty)| ty.value(&format!("{path}.{member}"), random))
                    .collect();
            }
        };
        vec![(path.into(), constant)]
    }
}

struct Generator {
    random: Random,
    records: Vec<Type>,
    /// `OURS`, `THEIRS`, `PACKED` and `ALIGNED` are spelt out for each side.
    text: String,
}

impl Generator {
    fn float(&mut self) -> Type {
        Type::Float(self.random.pick(&["float", "double"]))
    }

    fn scalar(&mut self) -> Type {
        let (name, bits) = self.random.pick(&INTEGERS);
        match self.random.below(12) {
            0 => Type::Bool,
            1..5 => self.float(),
            _ => Type::Integer(name, bits),
        }
    }

    fn any_type(&mut self, record_odds: usize) -> Type {
        if !self.records.is_empty() && self.random.one_in(record_odds) {
            self.random.pick(&self.records)
        } else {
            self.scalar()
        }
    }

    fn record(&mut self) {
        let is_union = self.random.one_in(5);
        let name = format!("{} R{}", if is_union { "union" } else { "struct" }, self.records.len());
        let only_float = self.random.one_in(4).then(|| self.float());
        let has_bit_fields = self.random.one_in(3);
        let attribute =
            self.random.pick(&[" PACKED ", " PACKED ", " ALIGNED ", " ", " ", " ", " ", " ", " "]);
        let most_fields = self.random.pick(&[2, 3, 5, 9]);
        let (mut members, mut body) = (Vec::new(), String::new());
        for index in 0..=self.random.below(most_fields) {
            let field = format!("f{index}");
            let ty = only_float
                .clone()
                .filter(|_| !self.random.one_in(8))
                .unwrap_or_else(|| self.any_type(6));
            match ty {
                // For AArch64, gcc 12 aligns a packed argument by a 128-bit bit-field in it; clang does not.
                Type::Integer(name, bits)
                    if has_bit_fields && (bits, attribute) != (128, " PACKED ") =>
                {
                    let width = 1 + self.random.below(bits as usize) as u32;
                    if self.random.one_in(5) {
                        body += &format!("{name} : {}; ", self.random.pick(&[0, width]));
                    }
                    body += &format!("{name} {field} : {width}; ");
                    members.push((field, Type::Integer(name, width)));
                }
                _ if self.random.one_in(6) => {
                    let length = self.random.pick(&[
                        1,
                        2,
                        3,
                        if matches!(ty, Type::Record { .. }) { 2 } else { 11 },
                    ]);
                    body += &format!("{} {field}[{length}]; ", ty.name());
                    members.extend(
                        (0..length).map(|element| (format!("{field}[{element}]"), ty.clone())),
                    );
                }
                _ => {
                    body += &format!("{} {field}; ", ty.name());
                    members.push((field, ty));
                }
            }
        }
        self.text += &format!("{} {{ {body}}};\n", name.replace(' ', attribute));
        self.records.push(Type::Record { name, is_union, members });
    }

    /// `call_N` calls the other side's `take_N`.
    fn signature(&mut self, number: usize) {
        let most_parameters = self.random.pick(&[3, 10, 22]);
        let types: Vec<_> =
            (0..self.random.below(most_parameters)).map(|_| self.any_type(2)).collect();
        let names: Vec<_> = (0..types.len()).map(|index| format!("a{index}")).collect();
        let result = self.any_type(2);
        let mut set_and_check = |ty: &Type, name: &str| {
            let (mut set, mut check) = (format!("    {} {name};\n", ty.name()), String::new());
            for (path, constant) in ty.value(name, &mut self.random) {
                set += &format!("    {path} = {constant};\n");
                check += &format!(
                    "    if ({path} != {constant}) wrong(\"{path} of signature {number} in OURS\");\n"
                );
            }
            (set, check)
        };
        let (set_result, check_result) = set_and_check(&result, "result");
        let (set, check): (String, String) =
            types.iter().zip(&names).map(|(ty, name)| set_and_check(ty, name)).unzip();
        let parameters: Vec<_> =
            types.iter().zip(&names).map(|(ty, name)| format!("{} {name}", ty.name())).collect();
        let (result, parameters, arguments) =
            (result.name(), parameters.join(", "), names.join(", "));
        self.text += &format!(
            "{result} THEIRS_take_{number}({parameters});\n\
             {result} OURS_take_{number}({parameters}) {{\n{check}{set_result}    return result;\n}}\n\
             static void call_{number}(void) {{\n{set}    \
             {result} result = THEIRS_take_{number}({arguments});\n{check_result}}}\n"
        );
    }
}

fn shared_text(seed: u64) -> String {
    let mut generator =
        Generator { random: Random(seed), records: Vec::new(), text: String::new() };
    (0..RECORDS).for_each(|_| generator.record());
    (0..SIGNATURES).for_each(|number| generator.signature(number));
    let (mut layouts, mut checks) = (String::new(), String::new());
    for (index, name) in generator.records.iter().map(Type::name).enumerate() {
        layouts += &format!("sizeof({name}) << 8 | alignof({name}), ");
        checks += &format!(
            "    if (OURS_layouts[{index}] != THEIRS_layouts[{index}]) wrong(\"layout of {name}\");\n"
        );
    }
    checks.extend((0..SIGNATURES).map(|number| format!("    call_{number}();\n")));
    format!(
        "{}extern ulong THEIRS_layouts[{RECORDS}];\nulong OURS_layouts[] = {{{layouts}}};\n\
         void OURS_run(void) {{\n{checks}}}\n",
        generator.text
    )
}

#[test]
fn calls_and_layouts_match_gcc() {
    campaign("abi", 0..3, trial);
}

fn trial(seed: u64, sandbox: &Sandbox) -> Verdict {
    let text = shared_text(seed);
    let side = |words: [&str; 4]| {
        let replacements = ["OURS", "THEIRS", "PACKED", "ALIGNED"].into_iter().zip(words);
        replacements.fold(text.clone(), |text, (mark, word)| text.replace(mark, word))
    };
    let c = side(["gcc", "merc", "__attribute__((packed))", "__attribute__((aligned(16)))"]);
    let merc = side(["merc", "gcc", "[[packed]]", "[[align(16)]]"]);
    let main = "void gcc_run();\nint main() { merc_run(); gcc_run(); printf(\"done\\n\"); }\n";
    sandbox.write("theirs.c", format!("{C_PRELUDE}{c}"));
    sandbox.write("ours.merc", format!("{MERC_PRELUDE}{merc}{main}"));
    for (turn, arch) in ARCHES.into_iter().enumerate() {
        let object = format!("{arch}.o");
        let flags =
            ["-w", "-ffreestanding", "-fno-stack-protector", "-c", "theirs.c", "-o", &object];
        run(sandbox.command(format!("{arch}-linux-gnu-gcc")).args(flags)).succeeds();
        let profile = PROFILES[(seed as usize + turn) % 2];
        let flags = [&["--freestanding", "--target", arch], profile].concat();
        run_and_compare(sandbox, &["ours.merc", &object], &flags, "done\n")?;
    }
    Ok(Trial::PASSED)
}
