//! A test is judged only by the directives of the `if constexpr` branches that its target takes.

use crate::support::Sandbox;

/// The first lines of the report on both targets, as `ok NAME` or `FAIL NAME`, x86-64's first.
#[track_caller]
fn results(source: &str, expected: &[&str]) {
    let outcome = Sandbox::with(&[("a.merc", source)]).merc(&["qemu-test", "a.merc"]);
    let lines = outcome.stdout.lines().take_while(|line| !line.is_empty());
    let found: Vec<_> = lines
        .map(|line| line.replace("a.merc", "").split_whitespace().collect::<Vec<_>>().join(" "))
        .collect();
    assert!(found == expected, "expected {expected:?} of\n{source}\n{outcome}");
}

const BOTH_PASS: &[&str] = &["ok [x86_64]", "ok [aarch64]"];
const ONLY_X86_PASSES: &[&str] = &["ok [x86_64]", "FAIL [aarch64]"];

/// A program that runs `x86` or `other`, by its target.
fn split(x86: &str, other: &str) -> String {
    format!(
        "import stdio;\nint main() {{\nif constexpr (target::x86_64) {{\n{x86}\n}} else {{\n{other}\n}}\n}}\n"
    )
}

#[test]
fn another_targets_directive_excuses_nothing() {
    for (code, directive) in [
        ("panic(\"no\");", "// expect-fault: panic"),
        ("return 3;", "// expect-exit: 3"),
        ("assert(getchar() == 'a');", "// stdin: a"),
    ] {
        results(&split(&format!("{directive}\n{code}"), code), ONLY_X86_PASSES);
    }
    let print = r#"printf("a\nb\n");"#;
    results(&(split(&format!("{print} // expect: a"), print) + "// expect: b"), ONLY_X86_PASSES);
    let unlinked =
        format!("int absent();\n{}", split("// expect-error: absent\nabsent();", "absent();"));
    results(&unlinked, ONLY_X86_PASSES);
    let denied = split("// flags: --allow narrowing\n", "")
        + "// flags: --deny warnings\nstatic ubyte low(int n) { return n; }";
    results(&denied, ONLY_X86_PASSES);
}

#[test]
fn each_branch_may_have_its_own_directives() {
    for (x86, other) in [
        ("return 3; // expect-exit: 3", "panic(\"no\"); // expect-fault: panic"),
        ("absent(); // expect-error: absent", "printf(\"a\\n\"); // expect: a"),
        ("int n = 1; ubyte b = n; // expect-warning: may lose", ""),
        ("// qemu-args: -M q35\n// flags: --heap 0", "// qemu-args: -M virt\nstring s = \"a\";"),
        ("// targets: x86_64", ""),
    ] {
        results(&split(x86, other), BOTH_PASS);
    }
    let slow = split("", "// timeout: 0.000001");
    results(&slow, ONLY_X86_PASSES);
    results(&split("", "// expect-exot: 1"), &["FAIL [x86_64]", "FAIL [aarch64]"]);
}

#[test]
fn a_branch_owns_the_comments_before_it_and_after_its_code() {
    let source = r#"template <typename T> void name() {
    if constexpr (sizeof(T) == 1) {
        printf("narrow\n"); // expect: narrow
    } else {
        printf("wide\n"); // expect: wide
    }
}
int main() {
    name<char>();
    name<long>();
    if constexpr (target::x86_64) { printf("1\n"); } // expect: 1
    else { printf("2\n"); } // expect: 2
    if constexpr (target::x86_64) { printf("3\n"); } else { printf("3\n"); } // expect: 3
    if constexpr (target::x86_64)
        // expect: 4
        printf("4\n");
    else if constexpr (target::aarch64)
        printf("5\n"); // expect: 5
    else
        printf("6\n"); // expect: 6
    printf("7\n");
    if constexpr (false) {
    } // expect: 7
}"#;
    results(source, BOTH_PASS);
    results(
        "int main() {\nif constexpr (false) {\nint = 1; // expect-error: expected\n}\n}",
        BOTH_PASS,
    );
}

#[test]
fn functions_under_if_constexpr_keep_their_own_directives() {
    let source = r#"void both();
if constexpr (target::x86_64) {
    // expect-fault: panic
    [[test]] void pc() { panic("no"); }
} else if constexpr (target::aarch64) {
    [[test]] void board() { panic("no"); }
    [[test]] void prints() { printf("a\n"); } // expect: a
}
[[inline,
  test]] void both() { printf("b\n"); } // expect: c
"#;
    let expected = [
        "ok ::pc [x86_64]",
        "FAIL ::both [x86_64]",
        "FAIL ::board [aarch64]",
        "ok ::prints [aarch64]",
        "FAIL ::both [aarch64]",
    ];
    results(source, &expected);
    let one_target =
        "// timeout: 20\nif constexpr (target::aarch64) {\n[[test]] void board() {}\n}";
    results(one_target, &["ok ::board [aarch64]"]);
}
