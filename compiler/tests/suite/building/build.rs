//! `merc build` and `merc check`: inputs, outputs, and use from other build systems.

use crate::support::{ARCHES, MERC, Sandbox, run};
use std::path::Path;

const HELLO: &str = "int main() { printf(\"hello\\n\"); return 3; }\n";
const USES_TWICE: &str = "import twice;\nint main() { printf(\"{}\\n\", twice(21)); }\n";
const TWICE: &str = "int twice(int n);\nint twice(int n) { return 2 * n; }\n";

#[test]
fn results_are_named_after_the_first_file() {
    let sandbox = Sandbox::with(&[("src/hello.merc", HELLO)]);
    sandbox.merc(&["check", "src/hello.merc"]).succeeds();
    assert_eq!(sandbox.names(), ["src"]);
    for flags in [&[][..], &["-c"], &["--freestanding"]] {
        sandbox.merc(&[&["build", "src/hello.merc"], flags].concat()).succeeds().prints("");
    }
    assert_eq!(sandbox.names(), ["hello", "hello.elf", "hello.o", "src"]);
    sandbox.execute("hello").exits(3).prints("hello\n");
}

#[test]
fn an_output_never_replaces_a_source() {
    let sandbox = Sandbox::with(&[("a.merc", HELLO), ("b.merc", TWICE), ("c.c", "int c;")]);
    sandbox
        .merc(&["build", "a.merc", "-o", "./a.merc"])
        .exits(1)
        .stderr_has("would overwrite an input");
    sandbox
        .merc(&["build", "a.merc", "-o", "b.merc"])
        .exits(1)
        .stderr_has("would overwrite a source");
    sandbox.merc(&["build", "a.merc", "-o", "c.c"]).exits(1).stderr_has("would overwrite a source");
    assert_eq!(sandbox.read("a.merc"), HELLO.as_bytes());
    assert_eq!(sandbox.read("b.merc"), TWICE.as_bytes());
}

#[test]
fn a_failed_build_leaves_nothing_behind() {
    let sandbox = Sandbox::with(&[
        ("link.merc", "int absent();\nint main() { return absent(); }"),
        ("b.merc", TWICE),
    ]);
    sandbox.merc(&["build", "link.merc"]).exits(1).stderr_has("absent");
    sandbox.merc(&["build", "b.merc"]).exits(1).stderr_has("no `main`");
    sandbox.merc(&["build", "gone.merc"]).exits(1).stderr_has("cannot read `gone.merc`");
    sandbox.merc(&["check", "link.merc", "gone.o"]).exits(1).stderr_has("cannot read `gone.o`");
    assert_eq!(sandbox.names(), ["b.merc", "link.merc"]);
}

#[test]
fn bad_usage_exits_with_2() {
    let sandbox = Sandbox::with(&[("a.merc", HELLO)]);
    for (flags, cause) in [
        (&["--target", "riscv64"][..], "unknown target"),
        (&["--heap", "lots"], "not a size"),
        (&["--stack", "16"], "too small"),
        (&["--deny", "narowing"], "did you mean `narrowing`"),
        (&["--emit", "image"], "AArch64"),
        (&["-c", "b.o"], "does not link"),
        (&["-c", "other/a.merc"], "two files would compile to `a.o`"),
        (&["-j", "0"], "from 1"),
    ] {
        sandbox.merc(&[&["build", "a.merc"], flags].concat()).exits(2).stderr_has(cause);
    }
}

#[test]
fn objects_and_archives_link() {
    let sandbox = Sandbox::with(&[("main.merc", USES_TWICE), ("twice.merc", TWICE)]);
    sandbox.merc(&["build", "-c", "main.merc", "twice.merc"]).succeeds();
    run(sandbox.command("ar").args(["rcs", "libtwice.a", "twice.o"])).succeeds();
    for library in ["twice.o", "libtwice.a"] {
        sandbox.merc(&["build", "main.o", library]).succeeds();
        sandbox.execute("main").succeeds().prints("42\n");
    }
}

#[test]
fn objects_share_the_static_variables_that_they_can_both_reach() {
    let modules = [
        "static int count;\nconstexpr int *shared = &count;\nint read();\nint read() { return count; }",
        "struct Tally { static int count; };\nconstexpr int *shared = &Tally::count;\nint read();\nint read() { return Tally::count; }",
    ];
    for module in modules {
        let main = "import tally;\nint main() { *shared = 42; printf(\"{}\\n\", read()); }";
        let sandbox = Sandbox::with(&[("tally.merc", module), ("main.merc", main)]);
        sandbox.merc(&["build", "-c", "main.merc", "tally.merc"]).succeeds();
        sandbox.merc(&["run", "main.o", "tally.o"]).succeeds().prints("42\n");
    }
}

#[test]
fn objects_bring_the_standard_modules_that_they_use() {
    let sandbox = Sandbox::with(&[
        (
            "a.merc",
            "import stdio;\nstring b();\nint main() { printf(\"{}\\n\", format(\"{}-{}\", 1, b())); }",
        ),
        ("b.merc", "import stdio;\nstring b();\nstring b() { return format(\"{}\", getchar()); }"),
    ]);
    sandbox.merc(&["build", "-c", "a.merc", "b.merc"]).succeeds();
    sandbox.merc(&["build", "a.o", "b.o"]).succeeds();
    sandbox.execute("a").succeeds().prints("1--1\n");
}

#[test]
fn c_and_assembly_boot_on_both_targets() {
    let sandbox = Sandbox::with(&[
        (
            "main.merc",
            "int sum(int n);\nint seven();\nextern int nine;\nint main() { printf(\"{} {} {}\\n\", sum(4), seven(), nine); }",
        ),
        (
            "sum.c",
            "#include <stdint.h>\n#include \"base.h\"\nint32_t sum(int32_t n) { return n ? n + sum(n - 1) : BASE; }\n",
        ),
        ("base.h", "#define BASE 100\n"),
        (
            "seven.S",
            ".globl seven\nseven:\n#ifdef __aarch64__\nmov w0, 7\n#else\nmovl $7, %eax\n#endif\nret\n",
        ),
        ("nine.s", ".data\n.globl nine\n.balign 4\nnine: .long 9\n"),
    ]);
    for arch in ARCHES {
        let files = ["main.merc", "sum.c", "seven.S", "nine.s"];
        sandbox
            .merc(&[&["run", "--freestanding", "--target", arch], &files[..]].concat())
            .succeeds()
            .prints("110 7 9\n");
    }
    sandbox.merc(&["build", "-c", "sum.c", "--depfile", "sum.d"]).succeeds();
    assert!(sandbox.read("sum.d").starts_with(b"sum.o: sum.c base.h\n"));
    sandbox.write("sum.c", "int sum(int n) { return m; }");
    sandbox.merc(&["build", "main.merc", "sum.c"]).exits(1).stderr_has("sum.c:1:");
}

#[test]
fn listings_go_to_standard_output() {
    let sandbox = Sandbox::with(&[("twice.merc", TWICE)]);
    for stage in ["ir", "clif", "asm"] {
        sandbox.merc(&["build", "twice.merc", "--emit", stage]).succeeds().stdout_has("twice");
    }
    assert_eq!(sandbox.names(), ["twice.merc"]);
}

#[test]
fn builds_are_reproducible_whatever_the_number_of_jobs() {
    let functions = (0..200)
        .map(|n| format!("static int f{n}(int x) {{ printf(\"{n}\"); return x + {n}; }}\n"));
    let calls: String = (0..200).map(|n| format!("f{n}(1);")).collect();
    let source = functions.collect::<String>() + &format!("int main() {{ {calls} }}");
    let sandbox = Sandbox::with(&[("a.merc", &source), ("b.c", "int b(void) { return 1; }")]);
    for arch in ARCHES {
        for jobs in ["1", "7"] {
            let flags = ["--freestanding", "--release", "--target", arch, "-j", jobs, "-o", jobs];
            sandbox.merc(&[&["build", "a.merc", "b.c"], &flags[..]].concat()).succeeds();
        }
        assert!(sandbox.read("1") == sandbox.read("7"), "the images for {arch} differ");
    }
}

#[test]
fn make_and_ninja_rebuild_what_an_edit_reaches() {
    let makefile = "app: main.o twice.o\n\tmerc build $^ -o $@\n\
                    %.o: %.merc\n\tmerc build -c $< -o $@ --depfile $*.d\n-include main.d twice.d\n";
    let ninja = "rule compile\n  command = merc build -c $in -o $out --depfile $out.d\n  depfile = $out.d\n  deps = gcc\n\
                 rule link\n  command = merc build $in -o $out\n\
                 build main.o: compile main.merc\nbuild twice.o: compile twice.merc\nbuild app: link main.o twice.o\n";
    let inherited = std::env::var_os("PATH").unwrap();
    let folders = Path::new(MERC).parent().map(Path::to_path_buf).into_iter();
    let path = std::env::join_paths(folders.chain(std::env::split_paths(&inherited))).unwrap();
    for (tool, file, rules) in [("make", "Makefile", makefile), ("ninja", "build.ninja", ninja)] {
        let main = "import twice;\nimport seed;\nint main() { printf(\"{}\\n\", twice(SEED)); }";
        let sandbox = Sandbox::with(&[(file, rules), ("main.merc", main), ("twice.merc", TWICE)]);
        let build =
            || run(sandbox.command(tool).env("PATH", &path).env_remove("MAKEFLAGS")).succeeds();
        sandbox.write("seed.merc", "constexpr int SEED = 1;");
        build();
        sandbox.execute("app").prints("2\n");

        sandbox.write("seed.merc", "constexpr int SEED = 4;");
        // File times are coarse, so the edit could seem no newer than the build.
        let later = std::time::SystemTime::now() + std::time::Duration::from_secs(2);
        std::fs::File::open(sandbox.path("seed.merc")).unwrap().set_modified(later).unwrap();
        assert!(
            !build().stdout.contains("twice.merc"),
            "{tool} rebuilt an object that the edit does not reach"
        );
        sandbox.execute("app").prints("8\n");
    }
}

#[test]
fn diagnostics_come_in_three_formats() {
    let sandbox = Sandbox::with(&[("a.merc", "int main() {\n    return absent;\n}\n")]);
    let check =
        |flags: &[&str]| sandbox.merc(&[&["check", "a.merc"], flags].concat()).exits(1).prints("");
    check(&[])
        .stderr_has("--> a.merc:2:12")
        .stderr_has("2 |     return absent;")
        .stderr_lacks("\x1b");
    check(&["--color", "always"]).stderr_has("\x1b[");

    let short = check(&["--message-format", "short"]).stderr;
    assert!(
        short.starts_with("a.merc:2:12: error[E0101]: ") && short.lines().count() == 1,
        "{short}"
    );

    let json: serde_json::Value =
        serde_json::from_str(&check(&["--message-format", "json"]).stderr).unwrap();
    assert_eq!(json["code"], "E0101");
    assert_eq!([&json["line"], &json["column"], &json["spans"][0]["end_column"]], [2, 12, 18]);
}

#[test]
fn a_terminal_gets_colour_unless_no_color_is_set() {
    let sandbox = Sandbox::with(&[("a.merc", "int main() { return absent; }")]);
    for (no_color, coloured) in [("", true), ("1", false)] {
        let mut terminal = sandbox.command("script");
        terminal
            .args(["-qec", "\"$MERC\" check a.merc", "/dev/null"])
            .env("MERC", MERC)
            .env_remove("CLICOLOR");
        let outcome = run(terminal.env("TERM", "xterm").env("NO_COLOR", no_color))
            .exits(1)
            .stdout_has("absent");
        assert_eq!(outcome.stdout.contains('\x1b'), coloured, "{outcome}");
    }
}

#[test]
fn a_printed_link_command_can_be_pasted() {
    let sandbox = Sandbox::with(&[("a.merc", HELLO)]);
    let build =
        run(sandbox.command(MERC).args(["build", "-v", "a.merc"]).env("TMPDIR", sandbox.path("")));
    std::fs::remove_file(sandbox.path("a")).unwrap();
    run(sandbox.command("sh").args(["-c", build.succeeds().stderr.lines().last().unwrap()]))
        .succeeds();
    sandbox.execute("a").exits(3);
}

#[test]
fn every_pass_limit_gives_a_working_program() {
    let source = "static int twice(int n) { return 2 * n; } int data[40];\n\
        int main() { int sum = 0; for (int i = 0; i < 40; i++) { sum += data[i] + twice(i); } return sum % 100; }";
    let sandbox = Sandbox::with(&[("a.merc", source)]);
    let build = |limit: usize| {
        let mut command = sandbox.command(MERC);
        command.env("MERC_PASS_LIMIT", limit.to_string()).env("MERC_VERIFY", "1");
        run(command.args(["build", "--release", "a.merc"])).succeeds()
    };
    let all = build(1000).stderr;
    let passes: Vec<_> = all.lines().filter(|line| line.starts_with("pass ")).collect();
    assert!(all.contains(": stride on main\n"), "{all}");
    build(0).stderr_lacks("pass ");
    for (index, pass) in passes.iter().enumerate() {
        sandbox.execute("a").exits(60);
        build(index + 1)
            .stderr_has(&format!("{pass}\nbefore "))
            .stderr_lacks(&format!("pass {}:", index + 2));
    }
    sandbox.execute("a").exits(60);
}
