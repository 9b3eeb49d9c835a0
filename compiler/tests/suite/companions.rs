//! Mer, TPL and 4c with the rest of the toolchain. `qemu-tests/companions/` tests the languages.

use crate::support::{MERC, PLATFORMS, Sandbox, every_build, repository, run};

const KERNEL: &str = r#"
long gap(long a, long b);
ubyte wrapped_sum(ubyte a, ubyte b);
double scaled(double x, long *calls);
long next_ticket(bool skip);
int main() {
    long calls = 0;
    printf("{} {} {} {} {}\n", gap(-3, 4), wrapped_sum(200, 100), scaled(1.5, &calls), calls, next_ticket(true));
}
"#;
const LIBRARIES: [(&str, &str); 3] = [
    (
        "a.mer",
        "func gap(a: i64, b: i64) -> i64 = b - a\nfunc wrapped_sum(a: u8, b: u8) -> u8 = a + b\n",
    ),
    (
        "b.tp",
        "factor := 3.0;\nfn scaled(x: float, calls: *int) float { *calls += 1; return x * factor; }\n",
    ),
    (
        "c.4c",
        "(set-i last 40)\n(set-func next-ticket (do [skip #:bool] #:int [(if skip [(set last (add-i last 2))]) (return last)]))",
    ),
];
const KERNEL_OUTPUT: &str = "7 44 4.5 1 42\n";

fn mixed() -> Sandbox {
    let sandbox = Sandbox::with(&LIBRARIES);
    sandbox.write("kernel.merc", KERNEL);
    sandbox
}

#[test]
fn a_kernel_calls_a_function_in_each_language() {
    let sandbox = mixed();
    for flags in every_build() {
        sandbox
            .merc_on(&flags, &["run", "kernel.merc", "a.mer", "b.tp", "c.4c"])
            .succeeds()
            .prints(KERNEL_OUTPUT);
    }
}

#[test]
fn each_language_compiles_to_an_object() {
    let sandbox = mixed();
    sandbox.merc(&["build", "-c", "a.mer", "b.tp", "c.4c"]).succeeds();
    sandbox.merc(&["run", "a.o", "b.o", "c.o", "kernel.merc"]).succeeds().prints(KERNEL_OUTPUT);
    sandbox.write("script.mer", "debug 5\nreturn\n");
    sandbox.merc(&["build", "-c", "script.mer"]).succeeds();
    sandbox
        .merc(&["build", "script.mer", "-o", "b.tp"])
        .exits(1)
        .stderr_has("would overwrite a source file");
    sandbox.merc(&["run", "script.o"]).succeeds().prints("5\n");
}

#[test]
fn a_prototype_is_checked_against_the_other_language() {
    let sandbox = mixed();
    for (prototype, why) in [
        (
            "long gap(long a, int b);",
            "parameter 2 should be an integer of 64 bits, not an integer of 32 bits",
        ),
        (
            "double gap(long a, long b);",
            "the result should be an integer of 64 bits, not a float of 64 bits",
        ),
        ("long gap(long a);", "the number of parameters should be 2, not 1"),
    ] {
        sandbox.write("caller.merc", prototype);
        let outcome = sandbox.merc(&["check", "caller.merc", "a.mer"]).succeeds();
        outcome.stderr_has("warning[wrong-prototype]").stderr_has(why).stderr_has("a.mer:1:6");
    }
    sandbox.write("caller.merc", "void gap(ulong a, long b);");
    for file in ["caller.merc", "kernel.merc"] {
        sandbox.merc(&["check", "--deny", "warnings", file, "a.mer", "b.tp", "c.4c"]).succeeds();
    }
}

#[test]
fn a_name_defined_in_two_languages_is_an_error() {
    let sandbox = mixed();
    sandbox.write("rival.merc", "long gap(long a, long b) { return 0; }\nint main() {}");
    let outcome = sandbox.merc(&["check", "rival.merc", "a.mer"]).exits(1);
    outcome.stderr_has("`gap` is defined twice").stderr_has("a.mer:1:6").stderr_has("rival.merc:1");
}

#[test]
fn mer_leaves_nothing_on_the_heap() {
    let sandbox =
        Sandbox::with(&[("after.merc", "import heap;\nint main() { return heap::used() != 0; }")]);
    for name in ["tuples_and_arrays", "references", "data"] {
        let program = repository().join(format!("qemu-tests/companions/mer/{name}.mer"));
        sandbox.merc(&["run", "after.merc", program.to_str().unwrap()]).succeeds();
    }
}

#[test]
fn a_broken_script_fails_as_a_test_and_says_each_thing_once() {
    let sandbox = Sandbox::with(&[
        ("tests/a.mer", "if true then\n< 1\nreturn"),
        ("tests/b.4c", "(print-i x)"),
    ]);
    sandbox.merc(&["test", "tests"]).exits(1).stdout_has("0 passed, 2 failed");
    sandbox.merc(&["check", "tests/a.mer"]).exits(1).stderr_has(": 1 error");
}

#[test]
fn the_language_goes_by_content_or_by_flag() {
    let sandbox = Sandbox::with(&[
        ("merc.mer", "// var x = 1\nint main() { int debug = 3; return debug; }"),
        ("mer.mer", "// int main() {}\nprint &\"int x; int y;\"\nreturn"),
        ("program.txt", "(print-i 4)"),
    ]);
    sandbox.merc(&["run", "merc.mer"]).exits(3);
    sandbox.merc(&["run", "mer.mer"]).succeeds().prints("int x; int y;");
    sandbox.merc(&["run", "--language", "4c", "program.txt"]).succeeds().prints("4");
    sandbox.merc(&["check", "--language", "merc", "mer.mer"]).exits(1).stderr_lacks("was read as");
    sandbox.merc(&["fmt", "mer.mer"]).exits(1).stderr_has("is not MerC");
}

#[test]
fn gdb_stops_at_main_and_shows_variables() {
    let programs = [
        (
            "a.mer",
            "func triple(n: i64) -> i64 {\nvar result = n * 3\nvar shared = &result\nreturn result\n}\ndebug triple(5)\nreturn\n",
        ),
        (
            "a.tp",
            "fn triple(n: int) int {\nresult := n * 3;\n\nreturn result;\n}\nfn main() int { return triple(5) - 15; }\n",
        ),
        (
            "a.4c",
            "(set-func triple (do [n #:int] #:int [\n(set result (mul-i n 3))\n\n(return result)]))\n\n(print-i (triple 5))\n",
        ),
    ];
    let sandbox = Sandbox::with(&programs);
    for (name, _) in programs {
        for platform in PLATFORMS {
            let mut command = sandbox.command(MERC);
            command.args(["debug", name]).args(platform).args(["--", "-nx", "-batch"]);
            let lines = [&format!("break {name}:4"), "continue", "print result", "backtrace"];
            run(command.args(lines.iter().flat_map(|line| ["-ex", line])))
                .succeeds()
                .stdout_has("$1 = 15")
                .stdout_has(&format!("triple (n=5) at {name}:4"))
                .stdout_has(&format!("main () at {name}:6"));
        }
    }
}

#[test]
fn deep_and_long_code_is_refused_with_a_place() {
    let many = |text: &str| text.repeat(100_000);
    let programs = [
        ("brackets.mer", format!("var x = {}", many("("))),
        ("blocks.mer", format!("var x = 1\n{}", many("{"))),
        ("prefixes.mer", format!("debug {}1", many("&"))),
        ("types.mer", format!("func f() -> {}i64 = todo", many("[&]"))),
        ("loops.mer", format!("var x = 1\n{}x", many("do while true do "))),
        ("sum.mer", format!("debug 1{}", many(" + 1"))),
        ("branches.mer", format!("{}return", many("if true then return else "))),
        ("growing.mer", format!("var a = (1, 2)\n{}return", "var a = a ++ a\n".repeat(99))),
        ("doubling.mer", format!("var a = ()\n{}return", "var a = (a, a)\n".repeat(999))),
        ("brackets.tp", format!("x := {}", many("("))),
        ("blocks.tp", format!("fn main() int {}", many("{"))),
        ("types.tp", format!("var x: {}int;", many("*"))),
        ("calls.tp", format!("x := f{};", many("()"))),
        ("branches.tp", format!("fn main() int {{ {} return 0; }}", many("if 1 { } else "))),
        ("calls.4c", many("(not ")),
        ("lists.4c", many("[")),
    ];
    let sandbox = Sandbox::new();
    for (name, text) in programs {
        sandbox.write(name, text);
        sandbox
            .merc(&["check", name, "--message-format", "short"])
            .exits(1)
            .stderr_has(&format!("{name}:"))
            .stderr_has("error[E0005]");
    }
}

#[test]
fn code_within_the_limits_runs() {
    let (open, close) = ("(".repeat(250), ")".repeat(250));
    let sum = format!("{open}0{}{close}", " + 1".repeat(5000));
    let sandbox = Sandbox::with(&[
        ("a.mer", &format!("debug {sum}\nreturn")),
        ("a.tp", &format!("fn main() int {{ printf(\"%d\\n\", {sum}); }}")),
        ("a.4c", &format!("(print-i {}0{close} 'nl)", "(add-i 20 ".repeat(250))),
    ]);
    for name in ["a.mer", "a.tp", "a.4c"] {
        sandbox.merc(&["run", name]).succeeds().prints("5000\n");
    }
}

#[test]
fn the_example_on_each_page_passes() {
    let sandbox = Sandbox::new();
    for page in ["mer", "tpl", "4c"] {
        let text = std::fs::read_to_string(repository().join(format!("docs/{page}.md"))).unwrap();
        let (ending, example) = text.split("```").nth(1).unwrap().split_once('\n').unwrap();
        sandbox.write(&format!("pages/example.{ending}"), example);
    }
    sandbox.merc(&["test", "pages"]).succeeds().stdout_has("3 passed");
}
