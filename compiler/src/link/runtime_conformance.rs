//! Tests that the runtime, the standard modules and the manual all agree with the table of calls.

use super::rust::Toolchain;
use crate::ir::{Fact, Provider, RUNTIME_PREFIX, RuntimeCall, Scalar};
use crate::target::{Arch, Target};
use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};

/// Rust functions that only the runtime's own assembly, or a debugger, names.
const NOT_CALLS: [&str; 6] = ["secondary", "boot", "exception", "faulted", "nmi", "trapped"];

#[derive(PartialEq, Debug)]
struct Prototype {
    parameters: Vec<Scalar>,
    result: Option<Scalar>,
    never_returns: bool,
}

impl From<RuntimeCall> for Prototype {
    fn from(call: RuntimeCall) -> Prototype {
        Prototype {
            parameters: call.row().parameters.to_vec(),
            result: call.row().result,
            never_returns: call.has(Fact::NeverReturns),
        }
    }
}

fn repository() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap()
}

fn files_under(folder: &Path, extension: &str) -> Vec<PathBuf> {
    let pattern = format!("{}/**/*.{extension}", glob::Pattern::escape(folder.to_str().unwrap()));
    glob::glob(&pattern).unwrap().map(Result::unwrap).collect()
}

fn call_named(name: &str) -> Option<RuntimeCall> {
    RuntimeCall::named(format!("{RUNTIME_PREFIX}{name}").as_str().into())
}

/// Splits `(a, b(c, d)) rest` into its items and the rest.
fn split_list(text: &str) -> (Vec<&str>, &str) {
    let (mut items, mut start, mut depth) = (Vec::new(), 1, 0);
    for (at, character) in text.char_indices() {
        depth += i32::from(character == '(') - i32::from(character == ')');
        if depth == 0 || (depth == 1 && character == ',') {
            items.extend(Some(text[start..at].trim()).filter(|item| !item.is_empty()));
            start = at + 1;
        }
        if depth == 0 {
            break;
        }
    }
    (items, &text[start..])
}

fn is_provided(provider: Provider, target: Target) -> bool {
    match provider {
        Provider::Everywhere => true,
        Provider::Hosted => !target.is_bare_metal(),
        Provider::Bare => target.is_bare_metal(),
        Provider::X86_64 => target.arch == Arch::X86_64,
        Provider::BareX86_64 => target.is_bare_metal() && target.arch == Arch::X86_64,
        Provider::BareAarch64 => target.is_bare_metal() && target.arch == Arch::Aarch64,
        Provider::StandardModule => false,
    }
}

/// The runtime as unoptimised LLVM IR, in which macros are expanded and types are the machine's.
fn runtime_as_llvm(target: Target) -> String {
    let toolchain = Toolchain::find(target).expect("run `merc setup` to install Rust");
    let folder = tempfile::tempdir().unwrap();
    let manifest = format!(
        "[package]\nname = 'runtime'\nedition = '2024'\n[lib]\npath = {:?}\n\
         [features]\nhosted = []\n[profile.release]\nopt-level = 0\npanic = 'abort'\n[workspace]\n",
        repository().join("kernel-rt/src/lib.rs")
    );
    fs::write(folder.path().join("Cargo.toml"), manifest).unwrap();
    let mut command = toolchain.build_command(folder.path(), target.arch);
    command.env("CARGO_ENCODED_RUSTFLAGS", "--emit=llvm-ir");
    let output =
        command.args((!target.is_bare_metal()).then_some("--features=hosted")).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let is_ours =
        |path: &PathBuf| path.file_name().unwrap().to_str().unwrap().starts_with("runtime");
    fs::read_to_string(files_under(folder.path(), "ll").into_iter().find(is_ours).unwrap()).unwrap()
}

/// The type among the words of an LLVM parameter or result.
fn llvm_type(words: &str) -> Option<Scalar> {
    words
        .split(' ')
        .find_map(|word| match word {
            "void" => Some(None),
            "i1" | "i8" => Some(Some(Scalar::I8)),
            "i16" => Some(Some(Scalar::I16)),
            "i32" => Some(Some(Scalar::I32)),
            "i64" | "ptr" => Some(Some(Scalar::I64)),
            "i128" => Some(Some(Scalar::I128)),
            _ => None,
        })
        .unwrap_or_else(|| panic!("`{words}` is no type that a runtime call may use"))
}

/// The functions that Rust exports with the prefix, by their names without it.
fn rust_definitions(llvm: &str) -> BTreeMap<&str, Prototype> {
    let mut definitions = BTreeMap::new();
    for line in llvm.lines().filter(|line| line.starts_with("define ")) {
        let Some((result, rest)) = line.split_once(&format!(" @{RUNTIME_PREFIX}")) else {
            continue;
        };
        let (name, rest) = rest.split_at(rest.find('(').unwrap());
        if NOT_CALLS.contains(&name) {
            continue;
        }
        let (parameters, rest) = split_list(rest);
        let group = rest.split(' ').find(|word| word.starts_with('#')).unwrap();
        let group = format!("attributes {group} = ");
        let attributes = llvm.lines().find(|line| line.starts_with(&group)).unwrap();
        let prototype = Prototype {
            parameters: parameters.into_iter().map(|it| llvm_type(it).unwrap()).collect(),
            result: llvm_type(result),
            never_returns: attributes.contains(" noreturn "),
        };
        definitions.insert(name, prototype);
    }
    definitions
}

/// Assembly has no types, so its calls can only be checked to exist.
fn assembly_defines(llvm: &str, call: RuntimeCall) -> bool {
    llvm.contains(&format!("module asm \"{}:", call.symbol()))
}

fn check_runtime(target: Target) {
    let llvm = runtime_as_llvm(target);
    let mut definitions = rust_definitions(&llvm);
    for &call in RuntimeCall::ALL.iter().filter(|call| is_provided(call.row().provider, target)) {
        match definitions.remove(call.row().name) {
            Some(defined) => {
                assert_eq!(defined, call.into(), "{call:?}: the runtime, then the table")
            }
            None => assert!(assembly_defines(&llvm, call), "the runtime does not define {call:?}"),
        }
    }
    assert!(definitions.is_empty(), "the table has no rows here for {definitions:?}");
}

#[test]
fn the_hosted_runtime_matches_the_table() {
    check_runtime(Target::linux(Arch::HOST));
}

#[test]
fn the_bare_runtimes_match_the_table() {
    Arch::ALL.into_iter().for_each(|arch| check_runtime(Target::bare_metal(arch)));
}

/// The type of a MerC parameter, or of what comes before a function's name.
fn merc_type(declaration: &str) -> Option<Scalar> {
    if declaration.contains(['*', '&']) {
        return Some(Scalar::ADDRESS);
    }
    match declaration.split_whitespace().next().unwrap() {
        "void" => None,
        "bool" => Some(Scalar::I8),
        "int" | "uint" => Some(Scalar::I32),
        "long" | "ulong" => Some(Scalar::I64),
        other => panic!("`{other}` is no type that a runtime call may use"),
    }
}

/// Reads `[[attributes]] type name(parameters)`.
fn merc_prototype(text: &str) -> Prototype {
    let (attributes, text) = text.trim().rsplit_once("]]").unwrap_or(("", text));
    let (result, parameters) = text.split_at(text.find('(').unwrap());
    Prototype {
        parameters: split_list(parameters).0.into_iter().map(|it| merc_type(it).unwrap()).collect(),
        result: merc_type(result),
        never_returns: attributes.contains("noreturn"),
    }
}

#[test]
fn the_standard_modules_match_the_table() {
    let mut checked = BTreeSet::new();
    for path in files_under(&repository().join("kernel-rt/modules"), "merc") {
        let text = fs::read_to_string(&path).unwrap();
        let code: Vec<_> = text.lines().filter(|line| !line.trim().starts_with("//")).collect();
        // Elsewhere a call is declared by `[[link_name]]`, and its bare name is a use.
        let only_declares = path.ends_with("internal/runtime.merc");
        let marker = format!("{}{RUNTIME_PREFIX}", if only_declares { "" } else { "link_name(\"" });
        for declaration in code.join(" ").split([';', '{', '}']) {
            let Some((_, rest)) = declaration.split_once(&marker) else { continue };
            let name = rest.split(['(', '"']).next().unwrap();
            let call = call_named(name).unwrap_or_else(|| panic!("the table has no `{name}`"));
            assert_eq!(
                merc_prototype(declaration),
                call.into(),
                "{call:?}: {path:?}, then the table"
            );
            checked.insert(call.row().name);
        }
    }
    assert!(checked.contains("exit") && checked.contains("alloc"), "found only {checked:?}");
}

/// The first column of the manual's tables of calls holds `name`, `name(...)` or a whole signature.
#[test]
fn the_manual_matches_the_table() {
    let manual = fs::read_to_string(repository().join("docs/runtime.md")).unwrap();
    let mut missing: BTreeSet<_> = RuntimeCall::ALL.iter().map(|call| call.row().name).collect();
    let tables = manual.split("\n\n").filter(|paragraph| paragraph.starts_with("| Call "));
    let cells =
        tables.flat_map(|table| table.lines().skip(2)).filter_map(|row| row.split('|').nth(1));
    for entry in cells.flat_map(|cell| cell.split('`').skip(1).step_by(2)) {
        let (name, rest) = entry.split_at(entry.find('(').unwrap_or(entry.len()));
        let row = call_named(name).unwrap_or_else(|| panic!("the table has no `{name}`")).row();
        missing.remove(name);
        if !matches!(rest, "" | "(...)") {
            let (parameters, result) = split_list(rest);
            assert_eq!(parameters.len(), row.parameters.len(), "the parameters of `{entry}`");
            assert_eq!(result.contains("->"), row.result.is_some(), "the result of `{entry}`");
        }
    }
    assert!(missing.is_empty(), "docs/runtime.md lacks {missing:?}");
}
