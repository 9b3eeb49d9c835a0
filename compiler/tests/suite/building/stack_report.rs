//! `merc build --stack-report`, checked against the stack that programs really use.

use crate::support::{PLATFORMS, PROFILES, Sandbox};

fn report(source: &str, flags: &[&str]) -> String {
    Sandbox::with(&[("a.merc", source)])
        .merc_on(flags, &["build", "--stack-report", "a.merc"])
        .succeeds()
        .stdout
}

fn depth(report: &str, root: &str) -> u64 {
    let line =
        report.lines().find(|line| line.starts_with(root)).unwrap_or_else(|| panic!("{report}"));
    line.rsplit(' ').nth(1).unwrap().parse().unwrap()
}

const CHAIN: &str = "[[noinline]] static void shallow() { volatile ubyte b[100]; b[0] = 1; }
[[noinline]] static void leaf() { volatile ubyte b[30000]; b[0] = 1; }
[[noinline]] static void deep() { volatile ubyte b[10000]; leaf(); b[0] = 1; }
int main() { shallow(); deep(); shallow(); }
";

#[test]
fn the_depth_is_enough_and_two_pages_less_is_not() {
    let sandbox = Sandbox::with(&[("a.merc", CHAIN)]);
    for flags in
        PLATFORMS.iter().flat_map(|platform| PROFILES.map(|profile| [platform, profile].concat()))
    {
        let text = report(CHAIN, &flags);
        assert!(
            text.contains("deep at a.merc:3\n") && text.contains("leaf at a.merc:2\n"),
            "{text}"
        );
        assert!(!text.contains("shallow") && !text.contains("unbounded"));
        let depth = depth(&text, "main");
        let run =
            |stack: u64| sandbox.merc_on(&flags, &["run", "a.merc", "--stack", &stack.to_string()]);
        run(depth).succeeds();
        run(depth - 8192).exits(134).stderr_has("stack overflow");
    }
    assert!(report(CHAIN, &["--stack", "16K"]).contains("more than the stack's 16384 bytes"));
}

#[test]
fn what_has_no_bound_is_named() {
    let source = "static void pong(int n);
[[noinline]] static void ping(int n) { if (n > 0) { pong(n - 1); } }
[[noinline]] static void pong(int n) { ping(n); }
void (*hook)();
void outside();
int main() { ping(3);
    hook();
    outside(); }
";
    let text = report(source, &["-c"]);
    for part in [
        "main: unbounded",
        "recursion: ping -> pong -> ping",
        "indirect call, in main at a.merc:7",
        "`outside`",
    ] {
        assert!(text.contains(part), "{part}\n{text}");
    }
}

#[test]
fn each_interrupt_handler_has_its_own_depth() {
    let source = "[[interrupt]] void tick() { volatile ubyte b[5000]; b[0] = 1; }\nint main() { }";
    let text = report(source, &["--freestanding"]);
    assert!(
        depth(&text, "tick (interrupt handler)") >= 5000 && depth(&text, "main") < 100,
        "{text}"
    );
}

#[test]
fn reading_a_system_register_has_a_bound() {
    let source = "import cpu; int main() { return (int)cpu::read_register<cpu::MIDR_EL1>(); }";
    let text = report(source, &["--freestanding", "--target", "aarch64"]);
    assert!(text.contains("read_register") && !text.contains("unbounded"), "{text}");
}

/// `main` burns the stack until only the reported depth is left, so a runtime that needs more overflows.
#[test]
fn the_runtime_keeps_within_its_reported_depth() {
    let work = r#"printf("{} {:.300} {:e} {:>40} {:b}\n", 1e300 + zero, 1e-300 + zero, 0.1f, s + s, ~(uverylong)zero);
        zero = (int)((~(uverylong)zero) / (zero + 3) % 2) - 1;
        zero = (int)((double)~(uverylong)zero % 2.0);
        int a[1];
        a[zero + 1] = 0;"#;
    let source = |padding: u64| {
        format!(
            "volatile int zero; int main() {{ volatile ubyte pad[{padding}]; pad[0] = 1; string s = \"é\"; {work} }}"
        )
    };
    for platform in PLATFORMS {
        let padding = 4096 + 16384 - depth(&report(&source(4096), platform), "main");
        let sandbox = Sandbox::with(&[("a.merc", &source(padding))]);
        let outcome = sandbox.merc_on(platform, &["run", "--stack", "16384", "a.merc"]).exits(134);
        outcome.stderr_has("fault: index out of bounds").stderr_lacks("stack overflow");
    }
}

#[test]
fn each_runtime_call_has_its_own_depth() {
    for platform in PLATFORMS {
        let of = |body: &str| {
            report(&format!("import heap; double x; int main() {{ {body} }}"), platform)
        };
        let (small, large) = (of("return (int)heap::used();"), of("printf(\"{}\", x);"));
        assert!(depth(&of("int a[1]; a[(int)x] = 1;"), "main") < depth(&large, "main"));
        assert!(large.contains("__merc_put_f64, in the runtime"), "{large}");
        assert!(depth(&small, "main") < 200 && depth(&large, "main") > 1000, "{small}{large}");
    }
}
