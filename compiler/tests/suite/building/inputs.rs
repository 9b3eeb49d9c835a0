//! Every file that a build reads is an input, found from the file that names it.

use crate::support::{ARCHES, MERC, Outcome, Sandbox, repository, run};

fn merc_with(sandbox: &Sandbox, compiler: &str, arguments: &[&str]) -> Outcome {
    run(sandbox.command(MERC).env("MERC_CC", compiler).args(arguments))
}

#[track_caller]
fn assert_listed(sandbox: &Sandbox, wanted: &[&str]) {
    let text = String::from_utf8(sandbox.read("a.d")).unwrap();
    let mut listed: Vec<_> = text.lines().skip(1).map(|line| line.trim_end_matches(':')).collect();
    let mut wanted = wanted.to_vec();
    listed.sort();
    wanted.sort();
    assert_eq!(listed, wanted);
}

#[test]
fn what_assembly_names_is_found_beside_it_and_listed() {
    let data = ".section .rodata\n.globl bytes\nbytes:\n";
    let plain = format!("{data}.incbin \"x.bin\"\n.include \"deep/more.inc\"\n");
    let preprocessed =
        format!("#define X \"x.bin\"\n{data}.incbin X\n#include \"deep/more.inc\"\n");
    let c = r#"#define BLOB(file) ".incbin \"" file "\"\n"
        __asm__(".pushsection .rodata\n.globl bytes\nbytes:\n" BLOB("x.bin")
                ".include \"deep/more.inc\"\n.popsection");
        int unrelated(void) { return 1; }"#;
    let sandbox = Sandbox::with(&[
        (
            "a.merc",
            "extern const char bytes[2]; int main() { printf(\"{}{}\", bytes[0], bytes[1]); }",
        ),
        ("art/b.s", &plain),
        ("art/b.S", &preprocessed),
        ("art/b.c", c),
        ("art/deep/more.inc", ".INCBIN \"x.bin\"\n.if 0\n.include \"absent\"\n.endif\n"),
        ("x.bin", "!"),
        ("art/x.bin", "1"),
        ("art/deep/x.bin", "2"),
    ]);
    for compiler in ["clang", "gcc"] {
        for source in ["art/b.s", "art/b.S", "art/b.c"] {
            let build = ["build", "a.merc", source, "--depfile", "a.d"];
            merc_with(&sandbox, compiler, &build).succeeds().stderr_lacks("arning");
            sandbox.execute("a").prints("12");
            let nested = ["art/x.bin", "art/deep/more.inc", "art/deep/x.bin"];
            assert_listed(&sandbox, &[&["a.merc", source], &nested[..]].concat());
            let first = sandbox.read("a");
            merc_with(&sandbox, compiler, &build).succeeds();
            assert!(first == sandbox.read("a"), "{compiler} {source}: the builds differ");
        }
    }
    let over_input = ["build", "a.merc", "art/b.s", "-o", "art/x.bin"];
    sandbox.merc(&over_input).exits(1).stderr_has("would overwrite an input");
}

#[test]
fn a_name_from_a_macro_or_from_the_working_folder_is_listed_too() {
    let sandbox = Sandbox::with(&[
        ("art/b.s", ".include \"art/blob.inc\"\n.data\nblob x.bin\n"),
        ("art/blob.inc", ".macro blob file\n.incbin \"\\file\"\n.endm\n"),
        ("art/x.bin", "1"),
        ("art/bad.s", ".incbin \"x.bin\"\nnonsense\n"),
    ]);
    for compiler in ["clang", "gcc"] {
        merc_with(&sandbox, compiler, &["build", "-c", "art/b.s", "--depfile", "a.d"]).succeeds();
        assert_listed(&sandbox, &["art/b.s", "art/blob.inc", "art/x.bin"]);
        merc_with(&sandbox, compiler, &["build", "-c", "art/bad.s"])
            .exits(1)
            .stderr_has("art/bad.s:2");
    }
}

#[test]
fn what_a_script_or_a_thin_archive_names_is_found_beside_it_and_listed() {
    let main = "extern ubyte revision; int one(); int two();\n\
        int main() { printf(\"{} {}\\n\", (ulong)&revision, one() + two()); }";
    let sandbox = Sandbox::with(&[
        ("a.merc", main),
        ("one.c", "int one(void) { return 1; }"),
        ("two.c", "int two(void) { return 2; }"),
        ("value.ld", "revision = 99;"),
        (
            "board/parts/all.ld",
            "INCLUDE \"value.ld\" /* INPUT(one.c) */ INPUT(one.o)\nGROUP(-ltwo)",
        ),
        ("board/parts/value.ld", "revision = 7;"),
    ]);
    for arch in ARCHES {
        let stock = repository().join(format!("linker-scripts/{arch}.ld"));
        let stock = std::fs::read_to_string(stock).unwrap();
        sandbox.write("board/a.ld", stock + "SEARCH_DIR(lib)\nINCLUDE parts/all.ld\n");
        let target = ["--freestanding", "--target", arch];
        sandbox.merc_on(&target, &["build", "-c", "one.c", "-o", "board/parts/one.o"]).succeeds();
        sandbox.merc_on(&target, &["build", "-c", "two.c", "-o", "board/lib/two.o"]).succeeds();
        let archive = ["rcsT", "board/lib/libtwo.a", "board/lib/two.o"];
        run(sandbox.command("llvm-ar").args(archive)).succeeds();

        let flags = [&target[..], &["a.merc", "--linker-script", "board/a.ld"]].concat();
        sandbox.merc_on(&flags, &["run"]).succeeds().prints("7 3\n");
        sandbox.merc_on(&flags, &["build", "--depfile", "a.d"]).succeeds();
        let parts = ["board/parts/all.ld", "board/parts/value.ld", "board/parts/one.o"];
        assert_listed(&sandbox, &[&["a.merc", "board/a.ld"], &parts[..], &archive[1..]].concat());
    }
    sandbox.write("board/a.ld", "INCLUDE parts/value.ld\nSECTION {}");
    let build = ["build", "--freestanding", "a.merc", "--linker-script", "board/a.ld"];
    sandbox.merc(&build).exits(1).stderr_has(" board/a.ld:2");
}

#[test]
fn nasm_source_is_refused_by_name() {
    let sandbox = Sandbox::with(&[("a.merc", "int main() { }"), ("b.asm", "bits 64")]);
    sandbox.merc(&["build", "a.merc", "b.asm"]).exits(1).stderr_has("nasm -f elf64");
}
