//! What a test run leaves for CI: JUnit, TAP, serial logs and coverage, each read by another's tool.

use crate::support::{Sandbox, run};

fn awkward_suite() -> Sandbox {
    let noisy = r#"int main() { printf("<&]]>\"{}{}{}\nok 9\n...\n", (char)1, (char)27, (char)255); return 1; }"#;
    Sandbox::with(&[
        ("mercproj.toml", "package.name = \"k\""),
        ("qemu-tests/a <&\"# SKIP.merc", noisy),
        ("qemu-tests/b.merc", "int main() { }"),
        ("qemu-tests/c.merc", "// targets: host\nint main() { }"),
    ])
}

#[test]
fn xmllint_reads_the_junit_report() {
    let sandbox = awkward_suite();
    sandbox.merc(&["qemu-test", "--junit", "out/junit.xml"]).exits(1);
    let query = |path: &str| {
        run(sandbox.command("xmllint").args(["--xpath", path, "out/junit.xml"]))
            .succeeds()
            .stdout
            .trim()
            .to_string()
    };
    assert_eq!(query("concat(count(//testcase), count(//failure), count(//skipped))"), "521");
    assert_eq!(
        query("concat(//testsuite/@tests, //testsuite/@failures, //testsuite/@skipped)"),
        "521"
    );
    assert_eq!(query("string(//testcase[failure]/@name)"), "qemu-tests/a <&\"# SKIP.merc");
    assert!(query("string(//failure)").contains("<&]]>\"\\u{1}\\u{1b}\\xff"));
}

#[test]
fn prove_reads_the_tap_report() {
    let sandbox = awkward_suite();
    sandbox.write("report.tap", sandbox.merc(&["qemu-test", "--format", "tap"]).exits(1).stdout);
    let verdict = run(sandbox.command("prove").args(["--exec", "cat", "report.tap"])).exits(1);
    let verdict = verdict.stdout_has("Tests: 5 Failed: 2").stdout_has("Failed tests:  1-2");
    assert!(!verdict.stdout.contains("Parse errors"), "{verdict}");
}

#[test]
fn a_failures_serial_log_is_kept_byte_for_byte() {
    let sandbox = awkward_suite();
    let output = sandbox.merc(&["qemu-test"]).exits(1).stdout;
    let logs: Vec<&str> = output.lines().filter_map(|line| line.strip_prefix("log: ")).collect();
    assert!(logs.len() == 2 && logs[0] != logs[1], "{output}");
    logs.iter().for_each(|log| assert_eq!(sandbox.read(log), b"<&]]>\"\x01\x1b\xff\nok 9\n...\n"));
}

const MODULE: &str = "int share(int total, int parts);
int unused();
int share(int total, int parts) {
    if (total < 0) {
        return 0;
    }
    int each = total / parts;
    return each;
}
int unused() {
    return 1;
}
";

const TESTS: &str = "import maths;
[[test]] void thrice() {
    for (int i = 1; i <= 3; i++) {
        share(6, i);
    }
}
[[test]] void faults() {
    share(6, 0);
    share(6, 1);
}
";

/// The `DA` and `FNDA` records of one file.
fn records(sandbox: &Sandbox, file: &str) -> Vec<String> {
    let text = String::from_utf8(sandbox.read("out/lcov.info")).unwrap();
    let section = text
        .split("end_of_record")
        .find(|section| section.contains(&format!("/{file}\n")))
        .unwrap();
    section.lines().filter(|line| line.contains("DA:")).map(String::from).collect()
}

#[test]
fn coverage_counts_lines_up_to_a_fault() {
    let manifest = "package.name = \"k\"";
    let sandbox = Sandbox::with(&[
        ("mercproj.toml", manifest),
        ("src/main.merc", "int main() { }"),
        ("src/maths.merc", MODULE),
        ("qemu-tests/t.merc", TESTS),
    ]);
    for (command, runs) in
        [(&["qemu-test"][..], 2), (&["qemu-test", "--release"], 2), (&["test"], 1)]
    {
        let outcome = sandbox.merc_on(&["--coverage", "out/lcov.info"], command).exits(1);
        let outcome = outcome.stdout_has("%").stdout_has("  src/maths.merc\n");
        assert!(outcome.stdout.ends_with(&format!("{runs} passed, {runs} failed\n")));
        let (module, tests) = (records(&sandbox, "src/maths.merc"), records(&sandbox, "t.merc"));
        let has = |records: &[String], wanted: String| {
            assert!(records.contains(&wanted), "{wanted}: {records:?}")
        };
        for (line, count) in [(3, 4), (4, 4), (5, 0), (7, 4), (8, 3), (11, 0)] {
            has(&module, format!("DA:{line},{}", count * runs));
        }
        for (line, count) in [(3, 4), (4, 3), (8, 1), (9, 0)] {
            has(&tests, format!("DA:{line},{}", count * runs));
        }
        has(&module, format!("FNDA:{},share", 4 * runs));
        has(&module, "FNDA:0,unused".into());
    }
    run(sandbox.command("genhtml").args(["out/lcov.info", "-o", "html"])).succeeds();
    assert!(sandbox.path("html/index.html").exists());
}

#[test]
fn coverage_gives_no_count_to_a_branch_that_was_not_taken() {
    let source = r#"enum Error { Bad };
static int never() throws Error { throw Error::Bad; }
int main() throws Error {
    for (int i = 0; i < 3; i++) {
        if (i == 7) {
            return 7; // cold
        } else if (i == 8)
            never(); // cold
    }
    int k = 0;
    while (k++ < 3) {
        int chosen = k < 9 ? 1
            : never(); // cold
        int both = k > 9 &&
            never(); // cold
        if (chosen == both &&
            never() == 1) { // cold
            continue; // cold
        }
    }
    if (k > 0) {
        switch (k) {
        case 99:
            never(); // cold
        }
    } else {
        k = 1; // cold
    }
    do {
        try { if (k == 0) { never(); } } catch (Error e) {
            k = 1; // cold
        }
    } while (false);
}"#;
    let sandbox = Sandbox::with(&[("a.merc", source)]);
    sandbox.merc(&["test", "a.merc", "--coverage", "out/lcov.info"]).succeeds();
    let records = records(&sandbox, "a.merc");
    assert_eq!(records[..3], ["FNDA:0,never", "FNDA:1,main", "DA:2,0"]);
    for (number, line) in (1..).zip(source.lines()).skip(2) {
        assert_eq!(
            records.contains(&format!("DA:{number},0")),
            line.ends_with("// cold"),
            "{line}: {records:?}"
        );
    }
}
