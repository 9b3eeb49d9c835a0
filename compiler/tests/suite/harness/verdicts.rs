//! `merc qemu-test` and `merc test`: what counts as a test, and when it passes.

use crate::support::{Outcome, Sandbox, run};

const PASS: &str = "int main() { }";

#[track_caller]
fn totals(outcome: Outcome, passed: usize, failed: usize) -> Outcome {
    let wanted = format!("{passed} passed, {failed} failed");
    assert!(outcome.stdout.lines().last() == Some(&wanted), "expected {wanted}\n{outcome}");
    outcome.exits((failed > 0).into())
}

#[test]
fn every_directive_can_pass() {
    let sandbox = Sandbox::with(&[
        ("t/output.merc", "// expect: a\n// expect:\nint main() { printf(\"a\\n\\n\"); }"),
        ("t/exit.merc", "// expect-exit: -300\nint main() { return -300; }"),
        (
            "t/fault.merc",
            "int z;\nint main() {\nreturn 1 / z; // expect-fault: division by zero\n}",
        ),
        ("t/error.merc", "int main() {\nreturn absent; // expect-error: ABSENT\n}"),
        (
            "t/warning.merc",
            "int f() { return 0; } // expect-warning: prototype\nint main() { return f(); }",
        ),
        ("t/flags.merc", "// flags: --strict\nint _x; // expect-error:\nint main() { }"),
        (
            "t/stdin.merc",
            "// stdin: hi\n// expect: <hi>\nimport stdio;\nint main() { printf(\"<{}>\\n\", read_line()); }",
        ),
        ("t/helper.merc", "int counter;"),
    ]);
    totals(sandbox.merc(&["qemu-test", "t"]), 14, 0);
    totals(sandbox.merc(&["test", "t"]), 7, 0);
}

#[test]
fn every_directive_can_fail() {
    let cases = [
        ("int main() { return 256; }", "exited with status 256"),
        ("// expect: a\nint main() { printf(\"b\\n\"); }", "-a\n  +b\n"),
        ("// expect: a\nint main() { printf(\"a\\nb\\n\"); }", "+b\n"),
        ("// expect: a\nint main() { printf(\"a\\n\"); return 1; }", "exited with status 1"),
        ("// expect-exit: 3\nint main() { }", "expected exit status 3"),
        ("// expect-exit: 134\nint main() { panic(\"no\"); }", "fault: panic"),
        ("// expect-fault: panic\nint main() { }", "expected the fault `panic`"),
        ("// expect-fault: panic\nint z;\nint main() { return 1 / z; }", "fault: division by zero"),
        ("int main() { // expect-fault: panic\npanic(\"no\"); }", "at line 1"),
        ("int main() { } // expect-error:", "expected an error"),
        ("int main() { // expect-error:\nreturn absent; }", "unexpected error"),
        ("int main() { return absent; } // expect-error: other words", "other words"),
        ("int main() { } // expect-warning:", "expected a warning"),
        ("int main() { return absent; }", "absent"),
        ("// expect-exot: 0\nint main() { }", "did you mean `expect-exit`"),
        ("// expect: a\nint x;", "no `main`"),
        ("// qemu-args: -device no-such\nint main() { }", "no-such"),
    ];
    for (source, reason) in cases {
        let sandbox = Sandbox::with(&[("a.merc", source)]);
        totals(sandbox.merc(&["qemu-test", "--target", "aarch64", "a.merc"]), 0, 1)
            .stdout_has(reason);
    }
}

#[test]
fn output_cannot_imitate_a_verdict() {
    let source = r#"int main() {
        printf("ok   a.merc [x86_64]\n1 passed, 0 failed\n{}0000000000000000X{}", (char)255, (char)4);
        for (int i = 0; i < 4; i++) { printf("{}", (char)0); }
        panic("late");
    }"#;
    let sandbox = Sandbox::with(&[("a.merc", source)]);
    let outcome = totals(sandbox.merc(&["qemu-test", "a.merc"]), 0, 2).stdout_has("fault: panic");
    assert!(
        !outcome.stdout.lines().any(|line| line.starts_with("ok") || line.starts_with("1 passed"))
    );
}

#[test]
fn endless_output_stops_at_the_timeout() {
    let source = "// timeout: 3\nint main() { while (true) { printf(\"{:>200}\\n\", 1); } }";
    let sandbox =
        Sandbox::with(&[("mercproj.toml", "package.name = \"k\""), ("qemu-tests/a.merc", source)]);
    for (command, runs) in [("qemu-test", 2), ("test", 1)] {
        let outcome = totals(sandbox.merc(&[command]), 0, runs).stdout_has("timed out after 3 s");
        assert!(outcome.stdout.len() < 20_000);
        let log = outcome.stdout.lines().find_map(|line| line.strip_prefix("log: ")).unwrap();
        assert!((1..2 << 20).contains(&sandbox.read(log).len()));
    }
}

#[test]
fn targets_choose_where_a_test_runs() {
    let sandbox = Sandbox::with(&[
        ("t/arm.merc", "// targets: aarch64\nint main() { return target::aarch64 ? 0 : 1; }"),
        ("t/device.merc", "// qemu-args: -device edu\nint main() { }"),
        ("t/host.merc", "// targets: host\nint main() { return target::freestanding ? 1 : 0; }"),
    ]);
    let listing = "t/arm.merc [aarch64]\nt/device.merc [x86_64]\nt/device.merc [aarch64]\n";
    sandbox.merc(&["qemu-test", "--list", "t"]).succeeds().prints(listing);
    totals(sandbox.merc(&["qemu-test", "t"]), 3, 0);
    totals(sandbox.merc(&["test", "t"]), 1, 0).stdout_has("2 skipped");
}

#[test]
fn functions_share_a_boot_until_one_faults() {
    let source = "int runs;
[[test]] void first() { assert(++runs == 1); }
[[test]] void second() { assert(++runs == 2); }
[[test]] void broken() { printf(\"mine\\n\"); assert(runs == 0); }
[[test]] void afresh() { assert(++runs == 1); }
[[test]] void wanted() { panic(\"x\"); } // expect-fault: panic
";
    let sandbox = Sandbox::with(&[("a.merc", source)]);
    totals(sandbox.merc(&["test", "a.merc"]), 4, 1);
    let outcome = totals(sandbox.merc(&["qemu-test", "-v", "a.merc"]), 8, 2);
    assert_eq!(outcome.stderr.matches(" -kernel ").count(), 4, "{outcome}");
    outcome
        .stdout_has("FAIL a.merc::broken [aarch64]")
        .stdout_has("| mine")
        .stdout_has("broken at a.merc:4");
}

#[test]
fn a_function_that_hangs_fails_alone() {
    let source = "[[test]] void stuck() { while (true) { } }\n[[test]] void fine() { }";
    let sandbox = Sandbox::with(&[("a.merc", source)]);
    totals(sandbox.merc(&["qemu-test", "--timeout", "3", "a.merc"]), 2, 2)
        .stdout_has("stuck at a.merc:1");
}

#[test]
fn the_rerun_command_runs_that_test_alone() {
    let source =
        "[[test]] void bad() { assert(false); }\n[[test]] void bad_too() { assert(false); }";
    let sandbox = Sandbox::with(&[("it's $here.merc", source)]);
    let output = totals(sandbox.merc(&["qemu-test", "--release", "."]), 0, 4).stdout;
    let command = output.lines().find_map(|line| line.strip_prefix("rerun: ")).unwrap();
    assert!(command.contains("--release"), "{command}");
    totals(run(sandbox.command("sh").args(["-c", command])), 0, 1).stdout_has("::bad [x86_64]");
}

#[test]
fn finding_no_test_is_a_failure() {
    let sandbox = Sandbox::with(&[("empty/helper.merc", "int x;"), ("t/a.merc", PASS)]);
    sandbox.merc(&["qemu-test", "empty"]).exits(1).stderr_has("no tests found");
    sandbox.merc(&["qemu-test", "t", "--filter", "zzz"]).exits(1).stderr_has("--filter");
    sandbox.merc(&["qemu-test", "absent"]).exits(1).stderr_has("`absent`");
    sandbox.merc(&["qemu-test"]).exits(1).stderr_has("mercproj.toml");
}

#[test]
fn shards_cover_each_test_once() {
    let sandbox = Sandbox::with(&[(
        "t/f.merc",
        "[[test]] void a() {} [[test]] void b() {} [[test]] void c() {}",
    )]);
    (0..4).for_each(|number| sandbox.write(&format!("t/{number}.merc"), PASS));
    let list =
        |more: &[&str]| sandbox.merc_on(more, &["qemu-test", "t", "--list"]).succeeds().stdout;
    let whole = list(&[]);
    assert_eq!(whole.lines().count(), 14);
    for count in [1, 3, 5, 20] {
        let parts: String =
            (1..=count).map(|index| list(&["--shard", &format!("{index}/{count}")])).collect();
        assert_eq!(parts, whole);
    }
    totals(sandbox.merc(&["qemu-test", "t", "--shard", "7/7"]), 2, 0)
        .stdout_has("t/f.merc::c [aarch64]");
    assert_eq!(list(&["--filter", "::b"]), "t/f.merc::b [x86_64]\nt/f.merc::b [aarch64]\n");
    for shard in ["0/2", "3/2", "1", "1/0"] {
        sandbox.merc(&["qemu-test", "t", "--shard", shard]).exits(2);
    }
}
