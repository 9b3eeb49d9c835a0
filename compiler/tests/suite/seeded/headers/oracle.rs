//! Compares what merc imports from a header with what clang makes of it: the size and alignment of
//! every type, the place of every field, and the value and type of every integer constant.

use crate::support::{Sandbox, run};
use object::{Object, ObjectSection, ObjectSymbol};
use serde_json::Value;
use std::collections::BTreeSet;
use std::fmt::Write;

/// The names that MerC code reaches by adding `_`, of those that C headers are known to use.
#[rustfmt::skip]
const ESCAPED: &[&str] = &[
    "alignof", "bool", "byte", "catch", "complex", "defer", "dword", "false", "namespace", "null",
    "offsetof", "operator", "template", "throw", "true", "try", "typename", "uint", "ulong",
    "ushort", "using", "word",
];

#[derive(Default)]
pub struct Comparison {
    pub facts: usize,
    /// merc's errors for what it would not import.
    pub refusals: Vec<String>,
    /// What merc imported, and got wrong.
    pub differences: Vec<String>,
}

enum Fact {
    /// An expression, in C and in MerC.
    Number(String, String),
    /// The bytes of a struct with ones in one bit-field: the type and the field, in C and in MerC.
    Bits([String; 2], [String; 2]),
}

pub struct Subject<'a> {
    pub header: &'a str,
    pub arch: &'a str,
    /// `-I` options.
    pub flags: &'a [&'a str],
    pub sandbox: &'a Sandbox,
}

fn in_merc(name: &str) -> String {
    if ESCAPED.contains(&name) { format!("{name}_") } else { name.to_string() }
}

fn text<'v>(node: &'v Value, key: &str) -> &'v str {
    node[key].as_str().unwrap_or_default()
}

fn children(node: &Value) -> &[Value] {
    node["inner"].as_array().map_or(&[], Vec::as_slice)
}

/// An integer's value, size and sign. `|` makes clang refuse anything else.
fn constant_facts(name: &str) -> [Fact; 3] {
    ["(unsigned long)((@) | 0)", "sizeof(@)", "(@) * 0 - 1 < 0"]
        .map(|form| Fact::Number(form.replace('@', name), form.replace('@', &in_merc(name))))
}

fn type_facts([c, merc]: &[String; 2], facts: &mut Vec<Fact>) {
    let measure = |word| Fact::Number(format!("{word}({c})"), format!("{word}({merc})"));
    facts.extend(["sizeof", "_Alignof"].map(measure));
}

/// `path` leads to `record` within `ty`, and ends in a dot unless it is empty.
fn field_facts(record: &Value, ty: &[String; 2], path: &[String; 2], facts: &mut Vec<Fact>) {
    let mut unnamed = None;
    for node in children(record) {
        if text(node, "kind") == "RecordDecl" && text(node, "name").is_empty() {
            unnamed = Some(node);
        }
        if text(node, "kind") != "FieldDecl" {
            continue;
        }
        let (name, spelling) = (text(node, "name"), text(&node["type"], "qualType"));
        let field = [format!("{}{name}", path[0]), format!("{}{}", path[1], in_merc(name))];
        let is_unnamed_type = spelling.ends_with(')') && spelling.contains(" at ");
        if let Some(inner) = unnamed.filter(|_| is_unnamed_type) {
            let path =
                if name.is_empty() { path.clone() } else { field.clone().map(|it| it + ".") };
            field_facts(inner, ty, &path, facts);
        }
        if name.is_empty() {
            continue;
        } else if node["isBitfield"] == true {
            facts.push(Fact::Bits(ty.clone(), field));
            continue;
        }
        for form in ["__builtin_offsetof(@, #)", "sizeof(((@ *)0)->#)"] {
            let [c, merc] = [0, 1].map(|it| form.replace('@', &ty[it]).replace('#', &field[it]));
            facts.push(Fact::Number(c, merc));
        }
    }
}

fn declaration_facts(parent: &Value, macros: &BTreeSet<String>, facts: &mut Vec<Fact>) {
    let mut unnamed = None;
    for node in children(parent).iter().filter(|node| node["isImplicit"] != true) {
        let name = text(node, "name");
        let is_visible = !name.is_empty() && !macros.contains(name);
        match text(node, "kind") {
            "RecordDecl" if node["completeDefinition"] != true => {}
            "RecordDecl" if name.is_empty() => unnamed = Some(node),
            "RecordDecl" => {
                let ty = [name.into(), in_merc(name)]
                    .map(|it| format!("{} {it}", text(node, "tagUsed")));
                type_facts(&ty, facts);
                field_facts(node, &ty, &Default::default(), facts);
            }
            "EnumDecl" if is_visible => {
                let ty = [name.into(), in_merc(name)].map(|it| format!("enum {it}"));
                type_facts(&ty, facts);
            }
            "EnumConstantDecl" if is_visible => facts.extend(constant_facts(name)),
            "TypedefDecl" if is_visible => {
                let (ty, named) = ([name.into(), in_merc(name)], &children(node)[0]);
                // GNU C gives `void` and functions a size, and MerC does not.
                let spelling =
                    node["type"].get("desugaredQualType").unwrap_or(&node["type"]["qualType"]);
                let spelling = spelling.as_str().unwrap_or_default();
                let is_function =
                    spelling.find('(').is_some_and(|at| !spelling[at + 1..].starts_with('*'))
                        && !spelling.contains(" at ");
                if spelling != "void" && !is_function {
                    type_facts(&ty, facts);
                }
                if let Some(record) = unnamed.filter(|it| named["ownedTagDecl"]["id"] == it["id"]) {
                    field_facts(record, &ty, &Default::default(), facts);
                }
            }
            _ => {}
        }
        if matches!(text(node, "kind"), "RecordDecl" | "EnumDecl") {
            declaration_facts(node, macros, facts);
        }
    }
}

impl Subject<'_> {
    fn clang(&self, source: &str, arguments: &[&str]) -> crate::support::Outcome {
        self.sandbox.write("facts.c", source);
        let mut command = self.sandbox.command("clang");
        command.arg(format!("--target={}-unknown-none-elf", self.arch));
        command.args(["-ffreestanding", "-w", "-ferror-limit=0", "-fno-caret-diagnostics"]);
        run(command.args(self.flags).args(arguments).arg("facts.c"))
    }

    /// Nothing, if clang cannot compile the header alone.
    pub fn compare(&self) -> Option<Comparison> {
        let include = format!("#include \"{}\"\n", self.header);
        let dump = self.clang(&include, &["-fsyntax-only", "-Xclang", "-ast-dump=json"]);
        let dump = Some(dump).filter(|it| it.status == Some(0))?.stdout;
        // serde_json reads only so deep, and nothing but expressions lies that far in.
        let indent = " ".repeat(120);
        let shallow: String = dump.lines().filter(|line| !line.starts_with(&indent)).collect();
        let tree: Value = serde_json::from_str(&shallow)
            .unwrap_or_else(|cause| panic!("cannot read clang's tree of {}: {cause}", self.header));

        // The compiler's own macros come before its input starts.
        let listing = self.clang(&include, &["-E", "-dD"]).succeeds().stdout;
        let own = listing.rsplit_once("\"<command line>\"").map_or(&*listing, |parts| parts.1);
        let (mut macros, mut constants) = (BTreeSet::new(), BTreeSet::new());
        for line in own.lines() {
            let mut words = line.split([' ', '(']);
            match (words.next(), words.next()) {
                (Some("#undef"), Some(name)) => _ = (macros.remove(name), constants.remove(name)),
                (Some("#define"), Some(name)) => {
                    let body = &line["#define ".len() + name.len()..];
                    macros.insert(name.to_string());
                    let is_balanced = body.matches('(').count() == body.matches(')').count();
                    if body.starts_with(' ')
                        && is_balanced
                        && !body.contains(['{', ';'])
                        && !body.trim().is_empty()
                    {
                        constants.insert(name);
                    }
                }
                _ => {}
            }
        }
        let mut facts: Vec<_> = constants.into_iter().flat_map(constant_facts).collect();
        let of_macros = facts.len();
        declaration_facts(&tree, &macros, &mut facts);
        let values = self.values(&include, &facts, of_macros, &macros);
        Some(self.check(&facts, &values))
    }

    /// The bytes that clang gives each fact, or none where it refuses one.
    fn values(
        &self,
        include: &str,
        facts: &[Fact],
        of_macros: usize,
        macros: &BTreeSet<String>,
    ) -> Vec<Option<Vec<u8>>> {
        let mut is_refused = vec![false; facts.len()];
        loop {
            let mut source = include.to_string();
            for (index, fact) in facts.iter().enumerate() {
                // A macro may have the name of a field.
                if index == of_macros {
                    macros.iter().for_each(|name| _ = writeln!(source, "#undef {name}"));
                }
                _ = writeln!(source, "#line {} \"fact\"", index + 1);
                _ = match fact {
                    _ if is_refused[index] => Ok(()),
                    Fact::Number(c, _) => {
                        writeln!(source, "const unsigned long fact{index} = {c};")
                    }
                    Fact::Bits([ty, _], [field, _]) => {
                        writeln!(source, "const {ty} fact{index} = {{.{field} = -1}};")
                    }
                };
            }
            let outcome = self.clang(&source, &["-c", "-o", "facts.o"]);
            if outcome.status == Some(0) {
                break;
            }
            let mut is_new = false;
            for line in outcome.stderr.lines().filter(|line| line.contains("error:")) {
                let number = line
                    .strip_prefix("fact:")
                    .and_then(|it| it.split(':').next()?.parse::<usize>().ok());
                let Some(index) = number.map(|number| number - 1) else { continue };
                // What is no integer has no size or sign worth comparing either.
                let group = if index < of_macros {
                    index / 3 * 3..index / 3 * 3 + 3
                } else {
                    index..index + 1
                };
                is_new |= !is_refused[index];
                is_refused[group].fill(true);
            }
            assert!(is_new, "clang refuses the facts of {}\n{outcome}", self.header);
        }
        let bytes = self.sandbox.read("facts.o");
        let object = object::File::parse(&*bytes).unwrap();
        let mut values = vec![None; facts.len()];
        for symbol in object.symbols() {
            let index =
                symbol.name().unwrap().strip_prefix("fact").and_then(|it| it.parse::<usize>().ok());
            let Some(index) = index else { continue };
            let section = object.section_by_index(symbol.section_index().unwrap()).unwrap();
            let data = section.data_range(symbol.address(), symbol.size()).unwrap();
            values[index] = Some(data.expect("a constant has contents").to_vec());
        }
        values
    }

    fn check(&self, facts: &[Fact], values: &[Option<Vec<u8>>]) -> Comparison {
        let (mut source, mut comparison) =
            (format!("import \"{}\";\n", self.header), Comparison::default());
        for (index, (fact, bytes)) in facts.iter().zip(values).enumerate() {
            let Some(bytes) = bytes else { continue };
            comparison.facts += 1;
            match fact {
                Fact::Number(_, merc) => {
                    let value = u64::from_le_bytes(bytes[..].try_into().unwrap());
                    _ = writeln!(source, "static_assert(({merc}) == {value}ul);");
                }
                Fact::Bits([_, ty], [_, field]) => {
                    _ = writeln!(source, "constexpr {ty} fact{index} = {{.{field} = -1}};");
                    // The bytes around the field show that it ends where it should.
                    let is_near = |at: usize| {
                        bytes[at.saturating_sub(1)..(at + 2).min(bytes.len())]
                            .iter()
                            .any(|&it| it != 0)
                    };
                    for at in (0..bytes.len()).filter(|&at| is_near(at)) {
                        let place = format!("{ty}, {field}, byte {at}");
                        _ = writeln!(
                            source,
                            "static_assert(((const ubyte *)&fact{index})[{at}] == {}, \"{place}\");",
                            bytes[at]
                        );
                    }
                }
            }
        }
        self.sandbox.write("facts.merc", source);
        let mut command = self.sandbox.command(crate::support::MERC);
        command.env("MERC_CACHE_DIR", self.sandbox.path("cache")).env("MERC_CC", "clang");
        command.args(["check", "facts.merc", "--freestanding", "--target", self.arch]);
        let outcome =
            run(command.args(["--allow", "warnings", "--message-format", "json"]).args(self.flags));
        for line in outcome.stdout.lines().chain(outcome.stderr.lines()) {
            let Ok(error) = serde_json::from_str::<Value>(line) else { continue };
            let list = if error["code"] == "E0403" {
                &mut comparison.differences
            } else {
                &mut comparison.refusals
            };
            list.push(text(&error, "message").to_string());
        }
        let is_clean = comparison.differences.is_empty() && comparison.refusals.is_empty();
        assert!(
            outcome.status == Some(!is_clean as i32),
            "merc failed on {}\n{outcome}",
            self.header
        );
        comparison
    }
}
