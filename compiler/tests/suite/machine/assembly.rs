//! `asm` through a whole build: the C compiler behind it, its cache, objects, and messages.

use crate::support::{ARCHES, MERC, Outcome, Sandbox, every_build, repository, run};

/// A sandbox whose builds have a C compiler of their own, which counts its runs. Being new, that
/// compiler has no results in the cache.
struct Counted(Sandbox);

impl Counted {
    fn with(files: &[(&str, &str)]) -> Counted {
        let sandbox = Sandbox::with(files);
        sandbox.write("runs", "");
        sandbox.write_script("counting-clang", "echo >> runs; exec clang \"$@\"");
        Counted(sandbox)
    }

    /// Builds and runs `main.merc`, which must print `output` after so many runs of the compiler.
    #[track_caller]
    fn expect(&self, flags: &[&str], output: &str, runs: usize) {
        let before = self.0.read("runs").len();
        let mut command = self.0.command(MERC);
        command.env("MERC_CC", self.0.path("counting-clang")).args(["run", "main.merc"]);
        run(command.args(flags)).succeeds().prints(output);
        assert_eq!(self.0.read("runs").len() - before, runs, "runs of the C compiler");
    }

    fn edit(&self, name: &str, old: &str, new: &str) {
        let text = String::from_utf8(self.0.read(name)).unwrap();
        assert!(text.contains(old), "{name} has no `{old}`");
        self.0.write(name, text.replace(old, new));
    }
}

const LIBRARY: &str = r#"long one(); long two();
template <long N> long constant() {
    long value;
    if constexpr (target::x86_64) { asm("mov %1, %0" : "=r"(value) : "i"(N)); }
    else { asm("mov %0, %1" : "=r"(value) : "i"(N)); }
    return value;
}
inline long same(long value) { asm("" : "+r"(value)); return value; }
long one() { asm("nop"); return constant<1>(); }
[[naked]] static long naked_two() {
    if constexpr (target::x86_64) { asm("mov $2, %eax; ret"); } else { asm("mov x0, 2; ret"); }
}
long two() { return naked_two(); }
"#;

const MAIN: &str = "import library;\n\
    int main() { asm(\"nop\"); printf(\"{} {} {}\", one(), two(), constant<3>()); }\n";

#[test]
fn the_c_compiler_runs_once_and_only_for_new_assembly() {
    let project = Counted::with(&[("main.merc", MAIN), ("library.merc", LIBRARY)]);
    project.expect(&[], "1 2 3", 1);
    project.expect(&[], "1 2 3", 0);
    project.edit("library.merc", "long one();", "// Every line moves.\n\nlong one();");
    project.expect(&[], "1 2 3", 0);
    // The library's object is reused, and an `asm` that nothing used comes into use.
    project.edit("main.merc", "one()", "same(one() + 4)");
    project.expect(&[], "5 2 3", 0);
    project.edit("library.merc", "\"nop\"", "\"nop; nop\"");
    project.expect(&[], "5 2 3", 1);
    project.edit("main.merc", "constant<3>", "constant<4>");
    project.expect(&[], "5 2 4", 1);
    project.expect(&["--release"], "5 2 4", 1);
    project.edit("main.merc", "+ 4", "+ 5");
    project.expect(&["--release"], "6 2 4", 0);
}

#[test]
fn a_file_that_assembly_reads_is_an_input() {
    let blob = "asm(\".section .rodata; .globl blob; blob: .incbin \\\"blob.bin\\\"\");\n\
        extern const char blob[1];";
    let main = "import data::blob;\nint main() { printf(\"{}\", blob[0]); }";
    let project =
        Counted::with(&[("main.merc", main), ("data/blob.merc", blob), ("data/blob.bin", "a")]);
    project.expect(&[], "a", 1);
    project.0.write("data/blob.bin", "b");
    project.expect(&[], "b", 1);
    project.0.merc(&["build", "main.merc", "--depfile", "main.d"]).succeeds();
    assert!(String::from_utf8(project.0.read("main.d")).unwrap().contains("data/blob.bin"));
}

#[test]
fn only_assembly_needs_a_c_compiler() {
    let plain = "import atomic; import bits; import cpu;\n\
        int main() { int n; asm volatile(\"\" ::: \"memory\"); return atomic::add(&n, 1); }";
    let sandbox =
        Sandbox::with(&[("plain.merc", plain), ("main.merc", "\nint main() { asm(\"nop\"); }")]);
    // The runtime is built first, since that needs the tools on `PATH`.
    sandbox.merc(&["build", "plain.merc"]).succeeds();
    let without = |arguments: &[&str]| {
        run(sandbox.command(MERC).env("PATH", "").env_remove("MERC_CC").args(arguments))
    };
    without(&["build", "-c", "plain.merc"]).succeeds();
    without(&["check", "main.merc"]).succeeds();
    without(&["build", "main.merc"])
        .exits(1)
        .stderr_has("the `asm` at main.merc:2")
        .stderr_has("install clang");
}

#[test]
fn each_object_holds_its_own_assembly() {
    let sandbox = Sandbox::with(&[("main.merc", MAIN), ("library.merc", LIBRARY)]);
    for flags in every_build() {
        for name in ["main", "library"] {
            let (source, object) = (format!("{name}.merc"), format!("{name}.o"));
            sandbox.merc_on(&flags, &["build", "-c", &source, "-o", &object]).succeeds();
        }
        sandbox.merc_on(&flags, &["run", "main.o", "library.o"]).succeeds().prints("1 2 3");
    }
}

fn with_gcc(sandbox: &Sandbox, arch: &str, arguments: &[&str]) -> Outcome {
    let mut command = sandbox.command(MERC);
    run(command
        .env("MERC_CC", format!("{arch}-linux-gnu-gcc"))
        .args(arguments)
        .args(["--target", arch]))
}

#[test]
fn gcc_serves_as_well_as_clang() {
    let folder = repository().join("qemu-tests/language/machine");
    for arch in ARCHES {
        let names = ["asm", &format!("asm_{arch}"), "asm_assembler_errors", "asm_naked_fault"];
        let files = names.map(|name| format!("{}/{name}.merc", folder.display()));
        let files = files.each_ref().map(String::as_str);
        with_gcc(&Sandbox::new(), arch, &[&["qemu-test"], &files[..]].concat()).succeeds();
    }
}

#[test]
fn a_fault_in_a_statement_has_a_backtrace() {
    let source = "[[noinline]] static void inner() {\n\
        asm(\".long 0x00000b0f\");\n}\n\
        int main() {\ninner();\nreturn 0;\n}";
    let sandbox = Sandbox::with(&[("main.merc", source)]);
    for flags in every_build() {
        let outcome = sandbox.merc_on(&flags, &["run", "main.merc"]);
        outcome
            .stderr_has("inner at main.merc:2")
            .stderr_has("main at main.merc:5")
            .stderr_lacks("__merc_asm");
    }
}

#[test]
fn late_errors_name_the_line_too() {
    let sandbox = Sandbox::new();
    for (statement, words) in [
        ("asm(\"\" : : : \"nowhere\");", "nowhere"),
        ("asm(\"%5\" : : \"r\"(1));", "operand"),
        ("asm(\".quad 7f\");", "the assembler refuses"),
        ("asm(\".quad absent\");", "undefined symbol `absent`"),
    ] {
        sandbox.write(
            "main.merc",
            format!("int main() {{\nasm(\"nop\");\n{statement}\nasm(\"nop; nop\");\n}}"),
        );
        sandbox.merc(&["build", "main.merc"]).exits(1).stderr_has(words).stderr_has("main.merc:3");
    }
}

#[test]
fn statements_are_formatted() {
    let messy = "int main(){long a;asm  volatile (\"nop\":[a]\"+r\" (a)::\"cc\");__asm__(\"\":::\"memory\");\n\
        register long b asm (\"x0\")=a;}\n";
    let sandbox = Sandbox::with(&[("main.merc", messy)]);
    sandbox.merc(&["fmt", "main.merc"]).succeeds();
    let tidy = "int main() {\n    long a;\n    asm volatile(\"nop\" : [a] \"+r\"(a) :: \"cc\");\n    \
        __asm__(\"\" ::: \"memory\");\n    register long b asm(\"x0\") = a;\n}\n";
    assert_eq!(String::from_utf8(sandbox.read("main.merc")).unwrap(), tidy);
}
