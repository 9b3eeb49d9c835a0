//! `merc debug`, with the real gdb, on both targets and hosted.

use crate::support::{MERC, Outcome, PLATFORMS, PROFILES, Sandbox, run};
use std::collections::BTreeSet;

const PROGRAM: &str = r#"enum Mode : ubyte { Off, Fast = 4 };
struct Flags { uint ready : 1; uint level : 5; };
union Word { uint whole; ubyte parts[4]; };
template <typename T, ulong N> struct Ring { T items[N]; ulong used; };
namespace net { int ttl = 64; }
int ticks;
static int add(int a, int b) {
    int sum = a + b;
    return sum;
}
int main() {
    int total = add(2, 3);
    total = add(total, 10);
    ticks = total;
    Mode mode = Mode::Fast;
    Flags flags = {1, 9};
    Word cell; cell.whole = 0x01020304;
    Ring<short, 2> ring = {{7, 8}, 2};
    int values[3] = {4, 5, 6};
    int[] tail = values[1:3];
    string name = "disk";
    {
        long total = 99;
        printf("{} {} {} {} {} {} {}\n", total, mode, flags.level, cell.whole, ring.used, tail[0], name);
    }
    return net::ttl - 64;
}
"#;

fn gdb(sandbox: &Sandbox, platform: &[&str], commands: &[&str]) -> Outcome {
    let mut command = sandbox.command(MERC);
    command.args(["debug", "a.merc"]).args(platform).args(["--", "-nx", "-batch"]);
    run(command.args(commands.iter().flat_map(|line| ["-ex", line])))
}

/// Each of `expected` must be in gdb's output, in this order.
#[track_caller]
fn session(commands: &[&str], expected: &[&str]) {
    let sandbox = Sandbox::with(&[("a.merc", PROGRAM)]);
    for platform in PLATFORMS {
        let outcome = gdb(&sandbox, platform, commands).succeeds();
        let mut rest = outcome.stdout.as_str();
        for text in expected {
            let found = rest.split_once(text);
            rest = found.unwrap_or_else(|| panic!("{platform:?}: expected {text:?}\n{outcome}")).1;
        }
    }
}

#[test]
fn breakpoints_by_name_and_by_line_hit() {
    session(
        &["break add", "break a.merc:14", "continue", "bt", "continue", "continue", "print total"],
        &[
            "main () at a.merc:12",
            "add (a=2, b=3) at a.merc:8",
            "#1 ",
            "a.merc:12",
            "(a=5, b=10)",
            "$1 = 15",
        ],
    );
}

#[test]
fn next_step_and_finish_follow_the_source() {
    session(
        &["next", "step", "next", "print sum", "finish", "next", "next"],
        &[
            "13\t",
            "add (a=5, b=10) at a.merc:8",
            "9\t",
            "$1 = 15",
            "Value returned is $2 = 15",
            "14\t",
        ],
    );
}

#[test]
fn a_watchpoint_fires() {
    session(
        &["watch ticks", "continue"],
        &["Old value = 0", "New value = 15", "main () at a.merc:1"],
    );
}

#[test]
fn every_kind_of_value_prints() {
    let values = [
        ("total", "= 99"),
        ("mode", "Fast"),
        ("flags", "{ready = 1, level = 9}"),
        ("/x cell", "{whole = 0x1020304, parts = {0x4, 0x3, 0x2, 0x1}}"),
        ("ring", "{items = {7, 8}, used = 2}"),
        ("values", "{4, 5, 6}"),
        ("tail", "length = 2"),
        ("name", "\"disk\""),
        ("net::ttl", "= 64"),
    ];
    let prints: Vec<String> = values.iter().map(|(name, _)| format!("print {name}")).collect();
    let commands =
        ["break a.merc:24", "continue"].into_iter().chain(prints.iter().map(String::as_str));
    session(&commands.collect::<Vec<_>>(), &values.map(|(_, shown)| shown));
}

#[test]
fn unused_wide_and_captured_variables_print_and_standard_modules_list() {
    let source = r#"import heap;
static int spare = 5; const char *label = "idle";
int main() {
    static int once = 9;
    wstring wide = L"wide";
    int base = 40;
    auto add = [base](int more) {
        return base + more;
    };
    add(2);
    heap::alloc<int>(1);
}"#;
    let sandbox = Sandbox::with(&[("a.merc", source)]);
    let commands = [
        "b 8",
        "b heap::alloc<int>",
        "c",
        "p base",
        "up",
        "p spare",
        "p once",
        "p label",
        "p wide",
        "c",
    ];
    for platform in PLATFORMS {
        gdb(&sandbox, platform, &commands)
            .stdout_has("$1 = 40\n")
            .stdout_has("$2 = 5\n$3 = 9\n")
            .stdout_has("\"idle\"")
            .stdout_has("u\"wide\"")
            .stdout_has("sizeof(T)");
    }
}

#[test]
fn the_programs_output_shows() {
    session(&["continue"], &["99 Fast 9 16909060 2 5 disk\n"]);
}

#[test]
fn a_fault_stops_with_the_programs_frames_whole() {
    for statement in ["*nowhere = doubled;", "assert(doubled < 0);"] {
        let work = format!("static void work(int n) {{ int doubled = 2 * n;\n{statement}\n}}");
        let sandbox = Sandbox::with(&[(
            "a.merc",
            &format!("int *nowhere; {work}\nint main() {{ work(21); }}"),
        )]);
        for platform in PLATFORMS {
            gdb(&sandbox, platform, &["continue", "bt", "frame function work", "print doubled"])
                .succeeds()
                .stdout_has("work (n=21) at a.merc:2")
                .stdout_has("in main () at a.merc:4")
                .stdout_has("$1 = 42");
        }
    }
}

#[test]
fn optimised_code_shows_the_variables_in_registers() {
    let source = "[[noinline]] void note(long n) { printf(\"{}\\n\", n); }
[[noinline]] long scale(long base, long factor, double ratio) {
    long total = base ^ 44;
    note(total);
    total += factor;
    return total + (long)ratio;
}
int main() { return (int)scale(6, 7, 2.5); }";
    let sandbox = Sandbox::with(&[("a.merc", source)]);
    for platform in PLATFORMS {
        let commands =
            ["break scale", "break note", "c", "c", "up", "p total", "p factor", "p ratio"];
        gdb(&sandbox, &[platform, &["--release"]].concat(), &commands)
            .stdout_has("scale (base=6, factor=7, ratio=2.5)")
            .stdout_has("$1 = 42\n$2 = 7\n$3 = 2.5\n");
    }
}

#[test]
fn optimised_variables_are_recovered_through_the_runtimes_frames() {
    let source = "volatile long zero; volatile long in[3] = {11, 22, 33};
[[noinline]] static long divide() { return 1 / zero; }
int main() {
    long a = in[0]; long b = in[1]; long c = in[2];
    zero = divide();
    zero = a; zero = b; zero = c;
}";
    let sandbox = Sandbox::with(&[("a.merc", source)]);
    for platform in PLATFORMS {
        let commands = ["continue", "frame function main", "p a", "p b", "p c"];
        gdb(&sandbox, &[platform, &["--release"]].concat(), &commands)
            .stdout_has("$1 = 11\n$2 = 22\n$3 = 33\n");
    }
}

/// Loops, inlining and calls move its values about.
const SHUFFLE: &str = "volatile long sink; long data[9] = {3, 1, 4, 1, 5, 9, 2, 6, 5};
[[noinline]] long opaque(long n);
static long mix(long a, long b) {
    long low = a < b ? a : b;
    a = a * 3 + low;
    if (a < 0) {
        b = 7777;
        a += b;
    }
    return a ^ b;
}
[[noinline]] long work(int count, long seed) {
    long x = seed + 1; long y = seed * 5; long z = 100; long last = -1;
    for (int i = 0; i < count; i++) {
        last = x;
        x = y;
        y = mix(last, data[i]);
        bool is_odd = y % 2 != 0 && i > 0;
        if (is_odd) {
            z = opaque(z / (i + 1));
        }
        sink = z;
    }
    for (int k = 0; k < 2; k++) {
        seed += k + x;
        sink = seed;
    }
    for (int j = 0; j < count; j++) {
        z += data[j];
    }
    return x + y + z + last + seed;
}
[[noinline]] long opaque(long n) { sink = n; return n + 17; }
int main() { return (int)work((int)data[4], 11); }";

/// Steps through `work` by instructions. Gives each line, variable and value that gdb shows there,
/// also from inside a callee.
fn sightings(sandbox: &Sandbox, flags: &[&str]) -> BTreeSet<(String, String)> {
    let script = "break work\ncontinue\nwhile !$_caller_is(\"main\", 0)\n\
        frame apply all -q -s show_frame\nstepi\nend";
    let show = "define show_frame\nframe\ninfo args\ninfo locals\nend\n";
    sandbox.write("steps", format!("{show}{script}\n"));
    let (mut line, mut seen) = (String::new(), BTreeSet::new());
    for text in gdb(sandbox, flags, &["source steps"]).succeeds().stdout.lines() {
        if let Some((_, number)) = text.rsplit_once("a.merc:").filter(|_| text.starts_with('#')) {
            line = number.to_string();
        } else if text.split(' ').nth(1) == Some("=") && !text.contains("optimized out") {
            seen.insert((line.clone(), text.to_string()));
        }
    }
    seen
}

#[test]
fn optimised_code_shows_only_values_that_a_debug_build_has_on_that_line() {
    let sandbox = Sandbox::with(&[("a.merc", SHUFFLE)]);
    let truth = sightings(&sandbox, &[]);
    for platform in &PLATFORMS[1..] {
        let shown = sightings(&sandbox, &[platform, &["--release"][..]].concat());
        // A short branch becomes a selection, which runs lines that the program would skip.
        let is_skipped = |line: &String| truth.iter().all(|it| it.0 != *line);
        let is_ever_true = |value: &String| truth.iter().any(|it| it.1 == *value);
        let wrong =
            shown.difference(&truth).filter(|it| !(is_skipped(&it.0) && is_ever_true(&it.1)));
        let wrong: Vec<_> = wrong.collect();
        assert!(wrong.is_empty(), "{platform:?}: {wrong:?}");
        for wanted in ["i = 3", "count = 5", "b = 4", "z = 100"] {
            assert!(
                shown.iter().any(|it| it.1 == wanted),
                "{platform:?}: no {wanted} in {shown:?}"
            );
        }
    }
}

#[test]
fn qemu_is_gone_when_gdb_leaves() {
    let sandbox = Sandbox::with(&[("a.merc", "int main() { while (true) { } }")]);
    sandbox.write_script("qemu", "echo $$ > pid; exec qemu-system-aarch64 \"$@\"");
    let mut command = sandbox.command(MERC);
    command.env("MERC_QEMU_AARCH64", "./qemu").args([
        "debug",
        "--freestanding",
        "--target",
        "aarch64",
        "a.merc",
    ]);
    run(command.args(["--", "-nx", "-batch", "-ex", "quit 7"])).exits(7);
    let id = String::from_utf8(sandbox.read("pid")).unwrap();
    assert!(!std::path::Path::new("/proc").join(id.trim()).exists());
}

#[test]
fn a_missing_gdb_is_named() {
    let sandbox = Sandbox::with(&[("a.merc", PROGRAM)]);
    run(sandbox.command(MERC).env("MERC_GDB", "./absent").args(["debug", "a.merc"]))
        .exits(1)
        .stderr_has("gdb not found");
}

#[test]
fn the_debug_information_verifies() {
    let sandbox = Sandbox::with(&[("a.merc", PROGRAM)]);
    for platform in PLATFORMS {
        for profile in PROFILES {
            sandbox
                .merc_on(platform, &[&["build", "a.merc", "-o", "a.elf"], profile].concat())
                .succeeds();
            let verdict = run(sandbox.command("llvm-dwarfdump").args(["--verify", "a.elf"]));
            let text = format!("{verdict}");
            assert!(verdict.status == Some(0) && !text.contains("warning"), "{text:.4000}");
        }
    }
}

#[test]
fn exception_handlers_start_aligned_and_with_the_direction_flag_clear() {
    // The processor pushes an error code for the second only.
    for instruction in ["ud2", "mov 0, %rax"] {
        let code = format!(".globl broken\nbroken: push %rax; push %rax; std; {instruction}\n");
        let sandbox =
            Sandbox::with(&[("a.merc", "void broken(); int main() { broken(); }"), ("b.s", &code)]);
        let state =
            r#"printf "misaligned by %d, direction %d\n", ((long)$rsp + 8) % 16, $eflags & 0x400"#;
        let commands = ["break *__merc_exception", "continue", state];
        gdb(&sandbox, &["--freestanding", "--target", "x86_64", "b.s"], &commands)
            .stdout_has("misaligned by 0, direction 0");
    }
}

#[test]
fn flags_and_big_endian_fields_show_their_values() {
    let source = "\
[[flags]] enum Access : uint { Read = 1, Write = 2 };
struct [[big_endian]] Header { ubyte version : 4, words : 4; short delta; uint list[2]; ushort : 3, offset : 13; }
Header header = {4, 5, -2, {1, 258}, 300};
Access access = Read | Write;
int main() { return 0; }
";
    let sandbox = Sandbox::with(&[("a.merc", source)]);
    for platform in PLATFORMS {
        gdb(&sandbox, platform, &["print/d header", "print header.list", "print access"])
            .succeeds()
            .stdout_has("{version = 4, words = 5, delta = -2, list = {1, 258}, offset = 300}")
            .stdout_has("$2 = {1, 258}")
            .stdout_has("$3 = (Read | Write)");
    }
}

#[test]
fn a_variant_shows_its_live_alternative() {
    let source = "variant Event { Idle; Key(char code); Mouse(int x, int y); }
int main() {
    Event events[2] = {Event::Mouse(3, 4)};
    switch (events[0]) {
    case Mouse(across, down):
        return across + down - 7;
    default: return 1;
    }
}";
    let sandbox = Sandbox::with(&[("a.merc", source)]);
    for platform in PLATFORMS {
        let commands =
            ["break a.merc:6", "continue", "print events[0]", "print events[1]", "print down + 0"];
        gdb(&sandbox, platform, &commands)
            .stdout_has("Mouse = {x = 3, y = 4}}")
            .stdout_has("Idle = {")
            .stdout_has("$3 = 4");
    }
}

#[test]
fn gdb_knows_a_c_headers_types_and_lines() {
    let header = "typedef struct { char step; unsigned wide : 3; } dial;\n#define FIRST(d) ((d)->step + 0)\n\n\
                  static inline int turn(dial *it)\n{\n    return it->wide + 1;\n}\n";
    let program = "import \"dial.h\";\nint main() {\n    dial own = {5, 6};\n    int first = FIRST(&own);\n    return turn(&own) - first - 2;\n}\n";
    let sandbox = Sandbox::with(&[("dial.h", header), ("a.merc", program)]);
    let outcome = gdb(&sandbox, &[], &["step", "step", "step", "print it->wide"]).succeeds();
    let lines =
        ["4\t    int first", "5\t    return turn", "at dial.h:6", "return it->wide + 1;", "$1 = 6"];
    lines.into_iter().fold(outcome, Outcome::stdout_has);
}
