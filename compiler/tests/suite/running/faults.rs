//! Fault reports: the kind, the details, the source line and the backtrace, with merc and without.

use crate::support::{ARCHES, MERC, PLATFORMS, PROFILES, Sandbox, run};

/// The fault is on line 4 and the call on line 7.
fn program(declarations: &str, statement: &str) -> String {
    format!(
        "import heap; volatile int zero; {declarations}\n\n\
         [[noinline]] static void work() {{\n    {statement}\n}}\n\
         int main() {{\n    work();\n    return 0;\n}}\n"
    )
}

fn is_reported(kind: &str, detail: &str, declarations: &str, statement: &str) {
    let sandbox = Sandbox::with(&[("a.merc", &program(declarations, statement))]);
    for platform in PLATFORMS {
        for profile in PROFILES {
            sandbox
                .merc_on(platform, &[&["run", "--heap", "1MiB", "a.merc"], profile].concat())
                .exits(134)
                .prints("")
                .stderr_has(&format!("fault: {kind}\n"))
                .stderr_has(detail)
                .stderr_has("work at a.merc:4\n")
                .stderr_has("main at a.merc:7\n");
        }
    }
}

#[test]
fn an_index_out_of_bounds() {
    is_reported("index out of bounds", "index -3, length 4", "int a[4];", "a[zero - 3] = 1;");
}

#[test]
fn a_division_by_zero() {
    is_reported("division by zero", "4 |     zero = 7 / zero;", "", "zero = 7 / zero;");
}

#[test]
fn a_null_pointer() {
    let declarations = "struct S { long a; int b; }; S *p;";
    is_reported("null pointer dereference", "write to address 0x8", declarations, "p->b = 1;");
}

#[test]
fn a_call_through_null() {
    is_reported("null pointer dereference", "", "void (*handler)();", "handler();");
}

#[test]
fn a_broken_contract() {
    let declarations = "static int half(int n) where (n % 2 == 0) { return n / 2; }";
    is_reported("contract violated", "  n % 2 == 0", declarations, "zero = half(zero + 1);");
}

#[test]
fn a_failed_assertion() {
    is_reported("assertion failed", "\n  zero > 1\n", "", "assert(zero > 1);");
}

#[test]
fn a_failed_comparison_shows_both_sides() {
    let shows = |left: &str, right: &str, declarations, statement| {
        let details = format!("\n  left: {left}\n  right: {right}\n");
        is_reported("assertion failed", &details, declarations, statement);
    };
    shows("-3", "2.5", "", "assert((zero - 3 >= 2.5));");
    shows("Off", "97 ('a')", "enum Mode : ubyte { Off };", "assert((Mode)zero == 'a');");
    shows("P{x: 0}", "P{x: 1}", "struct P { int x; };", "assert(P{zero++} == P{zero++});");
    shows("eth", "eth0", "string name = \"eth\";", "assert(name == \"eth0\");");
}

#[test]
fn a_panic() {
    is_reported("panic", "disk 3 is gone", "", "if (zero == 0) { panic(\"disk {} is gone\", 3); }");
}

#[test]
fn a_full_heap() {
    is_reported("out of memory", "2000000", "", "heap::alloc<ubyte>(2000000);");
}

#[test]
fn a_nul_in_a_string() {
    is_reported("NUL in string", "", "", "string s = \"ab\"; s[1] = (char)zero;");
}

#[test]
fn a_write_to_a_constant() {
    let statement = "*(volatile int *)(ulong)&limit = 2;";
    is_reported("page fault", "which is read-only", "const int limit = 1;", statement);
}

#[test]
fn a_write_to_code() {
    is_reported("page fault", "which is read-only", "", "*(volatile ubyte *)(ulong)&work = 0;");
}

#[test]
fn a_jump_into_data() {
    let statement = "((void (*)())(ulong)&words[0])();";
    is_reported("page fault", "which is not executable", "uint words[4];", statement);
}

#[test]
fn a_wild_pointer() {
    let statement = "zero = *(volatile int *)0x7000000000;";
    is_reported("page fault", "read from address 0x7000000000, which is not mapped", "", statement);
}

#[test]
fn endless_recursion() {
    let declarations =
        "static int dive(int n) { int below = dive(n + 1); zero = below; return below; }";
    let sandbox = Sandbox::with(&[("a.merc", &program(declarations, "dive(0);"))]);
    for platform in PLATFORMS {
        for profile in PROFILES {
            let outcome =
                sandbox.merc_on(platform, &[&["run", "a.merc"], profile].concat()).exits(134);
            let outcome = outcome
                .stderr_has("fault: stack overflow\n")
                .stderr_has("dive at a.merc:1")
                .stderr_has("left out");
            assert!(outcome.stderr.lines().count() < 40, "the frames should be folded\n{outcome}");
        }
    }
}

#[test]
fn a_frame_larger_than_the_guard() {
    let declarations =
        "[[noinline]] static void vast() { volatile ubyte b[8 << 20]; b[zero] = 1; }";
    is_reported("stack overflow", "vast at a.merc:1", declarations, "vast();");
}

#[test]
fn a_fault_in_a_standard_module_shows_the_users_line() {
    let statement = "int[] block = heap::alloc<int>(4); heap::free(block); heap::free(block);";
    let sandbox = Sandbox::with(&[("a.merc", &program("", statement))]);
    for platform in PLATFORMS {
        sandbox
            .merc_on(platform, &["run", "a.merc"])
            .exits(134)
            .stderr_has("fault: double free\n")
            .stderr_has("--> a.merc:4\n")
            .stderr_has(" at <std>/heap.merc:");
    }
}

#[test]
fn an_uncaught_error_shows_its_value() {
    let source = "enum Disk { Timeout };\nint main() throws Disk {\n    throw Disk::Timeout;\n}\n";
    let sandbox = Sandbox::with(&[("a.merc", source)]);
    for platform in PLATFORMS {
        let outcome = sandbox.merc_on(platform, &["run", "a.merc"]).exits(134);
        outcome
            .stderr_has("fault: uncaught error\n")
            .stderr_has("Timeout")
            .stderr_has("main at a.merc:");
    }
}

#[test]
fn an_inlined_call_keeps_its_frame() {
    let declarations = "[[inline]] static int ratio(int a, int b) { return a / b; }";
    is_reported("division by zero", "ratio at a.merc:1\n", declarations, "zero = ratio(7, zero);");
}

#[test]
fn a_bad_instruction_shows_the_registers() {
    let sandbox = Sandbox::with(&[("a.merc", &program("void broken();", "broken();"))]);
    let x86_64 = "push %rbp; mov %rsp, %rbp; ud2";
    for (arch, code) in
        [("x86_64", x86_64), ("aarch64", "stp x29, x30, [sp, #-16]!; mov x29, sp; udf #0")]
    {
        sandbox.write("b.s", format!(".globl broken\n.type broken, %function\nbroken: {code}\n"));
        sandbox
            .merc(&["run", "--freestanding", "--target", arch, "a.merc", "b.s"])
            .exits(134)
            .stderr_has("fault: cpu exception\n")
            .stderr_has("registers:")
            .stderr_has("0: broken")
            .stderr_has("work at a.merc:4\n");
    }
}

#[test]
fn symbolize_adds_lines_to_the_log_of_plain_qemu() {
    let sandbox = Sandbox::with(&[("a.merc", &program("int *p;", "*p = 1;"))]);
    for arch in ARCHES {
        sandbox.merc(&["build", "--freestanding", "--target", arch, "a.merc"]).succeeds();
        let machine = if arch == "x86_64" {
            &["-M", "q35"][..]
        } else {
            &["-M", "virt", "-cpu", "cortex-a72"]
        };
        let mut qemu = sandbox.command(format!("qemu-system-{arch}"));
        let log = run(qemu.args(machine).args([
            "-nographic",
            "-no-reboot",
            "-nic",
            "none",
            "-kernel",
            "a.elf",
        ]));
        let log = log
            .succeeds()
            .stdout_has("fault: null pointer dereference")
            .stdout_has("registers:")
            .stdout;
        sandbox.write("serial.log", &log);
        let input = std::fs::File::open(sandbox.path("serial.log")).unwrap();
        let named = run(sandbox.command(MERC).args(["symbolize", "a.elf"]).stdin(input)).succeeds();
        let named = named.stdout_has("work at a.merc:4").stdout_has("main at a.merc:7").stdout;
        assert_eq!(named.lines().count(), log.lines().count());
        assert!(
            named
                .lines()
                .zip(log.lines())
                .all(|(after, before)| after.starts_with(before.trim_end()))
        );
    }
    sandbox.merc(&["symbolize", "a.merc"]).exits(1).stderr_has("not an ELF image");
    sandbox.merc(&["symbolize", "absent.elf"]).exits(1).stderr_has("cannot read `absent.elf`");
}

#[test]
fn a_fault_during_a_report_still_ends_with_one() {
    let statement = "panic(\"name: {}\", (const char *)0x7000000000);";
    is_reported("panic", "a second fault cut this report short: page fault", "", statement);
}
