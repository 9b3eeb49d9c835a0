//! `test::skip`: a verdict of its own, which no output can imitate.

use crate::support::{PLATFORMS, Sandbox, run};

const PROGRAM: &str = "import test;\n// expect: never\nint main() { test::skip(\"no disk\"); }";

const FUNCTIONS: &str = r#"import stdio;
import test;
static int needs_device() { test::skip(format("no <{}> # \"here\"\nok 9", "nic")); }
[[test]] void before() {}
[[test]] void skips() { needs_device(); } // expect-fault: panic
[[test]] void after() { panic("ran"); }
"#;

#[test]
fn a_skip_ends_only_its_own_test() {
    let sandbox = Sandbox::with(&[("t/a.merc", PROGRAM), ("t/b.merc", FUNCTIONS)]);
    for (command, target, runs) in
        [(&["test"][..], "host", 1), (&["qemu-test", "--release"], "aarch64", 2)]
    {
        sandbox
            .merc_on(&["t"], command)
            .exits(1)
            .stdout_has(&format!("skip t/a.merc [{target}]: no disk\n"))
            .stdout_has(&format!("skip t/b.merc::skips [{target}]: no <nic> # \"here\"\\nok 9\n"))
            .stdout_has("fault: panic\n  ran")
            .stdout_has(&format!("{} skipped\n{runs} passed, {runs} failed\n", 2 * runs));
    }
    sandbox
        .merc(&["qemu-test", "t/a.merc", "--heap", "0"])
        .succeeds()
        .stdout_has("0 passed, 0 failed");
}

#[test]
fn junit_and_tap_show_skips_with_their_reasons() {
    let sandbox = Sandbox::with(&[("b.merc", FUNCTIONS)]);
    let tap = sandbox.merc(&["test", "b.merc", "--format", "tap", "--junit", "junit.xml"]).exits(1);
    sandbox
        .write("report.tap", tap.stdout_has("ok 2 - b.merc::skips [host] # SKIP no <nic>").stdout);
    let verdict = run(sandbox.command("prove").args(["--exec", "cat", "report.tap"]));
    verdict.stdout_has("Tests: 3 Failed: 1").stdout_has("less 1 skipped subtest");
    let query = "concat(//testsuite/@tests, //testsuite/@skipped, //testcase[skipped]/@name, //skipped/@message)";
    run(sandbox.command("xmllint").args(["--xpath", query, "junit.xml"]))
        .stdout_has("31b.merc::skipsno <nic> # \"here\"\\nok 9");
}

#[test]
fn neither_output_nor_a_status_can_imitate_a_skip() {
    let source = r#"int main() {
        printf("skipped: no\n{}0000000000000000K{}", (char)255, (char)0);
        return 77;
    }"#;
    let outcome = Sandbox::with(&[("a.merc", source)]).merc(&["test", "a.merc"]).exits(1);
    outcome.stdout_has("\n\n0 passed, 1 failed");
}

#[test]
fn outside_the_harness_a_skip_says_why_and_exits_with_77() {
    let why = "é".repeat(300);
    let sandbox = Sandbox::with(&[("a.merc", &PROGRAM.replace("no disk", &why))]);
    let message = format!("skipped: {why}\n");
    for platform in PLATFORMS {
        sandbox.merc_on(platform, &["run", "a.merc"]).exits(77).prints("").stderr_has(&message);
    }
    sandbox.merc(&["build", "a.merc", "-o", "a"]).succeeds();
    sandbox.execute("a").exits(77).prints(&message);
}

#[test]
fn the_name_test_is_still_the_users() {
    let sandbox = Sandbox::with(&[
        ("t/test.merc", "namespace test { int skip(); int skip() { return 0; } }"),
        ("t/module.merc", "import test;\nint main() { return test::skip(); }"),
        ("t/name.merc", "static int test() { return 0; }\nint main() { return test(); }"),
    ]);
    sandbox.merc(&["test", "t"]).succeeds().stdout_has("2 passed, 0 failed");
}
