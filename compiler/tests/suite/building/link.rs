//! The link stage: errors, linker scripts, sections, other compilers' objects, and the runtime's cache.

use crate::support::{ARCHES, MERC, PLATFORMS, PROFILES, Sandbox, repository, run};

const HELLO: &str = "int main() { printf(\"hello\\n\"); }";

fn stock_script(arch: &str) -> String {
    std::fs::read_to_string(repository().join(format!("linker-scripts/{arch}.ld"))).unwrap()
}

/// Writes `board.ld`: the stock script with some text replaced.
fn edit_script(sandbox: &Sandbox, arch: &str, edits: &[(&str, &str)]) {
    let edit = |script: String, &(old, new): &(&str, &str)| {
        assert!(script.contains(old), "the script has no {old:?}");
        script.replace(old, new)
    };
    sandbox.write("board.ld", edits.iter().fold(stock_script(arch), edit));
}

fn with_script(arch: &str) -> [&str; 5] {
    ["--freestanding", "--target", arch, "--linker-script", "board.ld"]
}

#[test]
fn an_undefined_symbol_is_named_with_the_line_that_uses_it() {
    let source =
        "int absent();\nextern int nowhere;\nint main() {\n    absent();\n    return nowhere;\n}\n";
    let sandbox = Sandbox::with(&[("src/a.merc", source)]);
    for platform in PLATFORMS {
        for profile in PROFILES {
            sandbox
                .merc_on(platform, &[&["build", "src/a.merc"], profile].concat())
                .exits(1)
                .stderr_has("undefined symbol `absent`")
                .stderr_has("used at src/a.merc:4")
                .stderr_has("undefined symbol `nowhere`")
                .stderr_has("used at src/a.merc:5")
                .stderr_lacks("program.o");
        }
    }
    assert_eq!(sandbox.names(), ["src"]);
}

#[test]
fn a_symbol_defined_twice_is_named_with_both_places() {
    let sandbox = Sandbox::with(&[
        ("a.merc", "int twin();\nint twin() { return 1; }\nint main() { return twin(); }"),
        ("b.c", "\n\nint twin(void) { return 2; }"),
    ]);
    let outcome =
        sandbox.merc(&["build", "a.merc", "b.c"]).exits(1).stderr_has("`twin` is defined twice");
    outcome.stderr_has("a.merc:2").stderr_has("b.c:3");
}

#[test]
fn a_higher_half_kernel_boots_takes_interrupts_and_reports_lines() {
    let source = "import dma; import irq; import time;\n\
        extern ubyte board_marker; extern ubyte __merc_text_start;\n\
        static volatile int zero; static volatile int ticks;\n\
        [[interrupt]] static void tick() { ticks++; }\n\
        int main() {\n\
            time::every_ns(1000, tick);\n\
            irq::wait();\n\
            printf(\"{:x} {} \", (ulong)&board_marker >> 31, &board_marker == &__merc_text_start);\n\
            printf(\"{:x} {}\\n\", dma::address(&board_marker) % (1 << 30), 0.5 * ticks > 0);\n\
            return 1 / zero;\n\
        }\n";
    let sandbox = Sandbox::with(&[("a.merc", source)]);
    for arch in ARCHES {
        let edits = [
            ("    /* Link address less", "    . = 0xffffffff80000000; /* Link address less"),
            ("__merc_text_start = .;", "__merc_text_start = .; board_marker = .;"),
        ];
        edit_script(&sandbox, arch, &edits);
        for profile in PROFILES {
            sandbox
                .merc_on(
                    &with_script(arch),
                    &[&["run", "a.merc", "--timeout", "60"], profile].concat(),
                )
                .exits(134)
                .prints("1ffffffff 1 200000 1\n")
                .stderr_has("main at a.merc:10");
        }
    }
}

#[test]
fn a_faulty_script_is_refused_with_the_cause() {
    let sandbox = Sandbox::with(&[("a.merc", HELLO)]);
    for arch in ARCHES {
        for (old, new, cause) in [
            ("__merc_data_start = .;", "", "does not define `__merc_data_start`"),
            ("__merc_bss_start = .;", "", "does not define `__merc_bss_start`"),
            (
                "__merc_rodata_start = .;",
                "__merc_rodata_start = . + 8;",
                "not a multiple of 0x1000",
            ),
            (
                "__merc_rodata_start = .;",
                "__merc_rodata_start = . - 4096;",
                "the section `.text` holds code",
            ),
            ("    .text :", "    . = 0xffffffff80000000; .text :", "set `__merc_virtual_offset`"),
            ("SECTIONS {", "SECTION {", "board.ld:"),
        ] {
            edit_script(&sandbox, arch, &[(old, new)]);
            sandbox.merc_on(&with_script(arch), &["build", "a.merc"]).exits(1).stderr_has(cause);
        }
    }
    assert_eq!(sandbox.names(), ["a.merc", "board.ld"]);
    sandbox
        .merc(&["build", "a.merc", "--linker-script", "absent.ld"])
        .exits(1)
        .stderr_has("`absent.ld`");
}

#[test]
fn sections_that_no_script_names_are_usable() {
    let source = "[[section(\".mine\")]] static int counter = 40;\n\
        [[section(\".blank\")]] static int blank;\n\
        [[section(\".fixed\")]] static const int steps[2] = {1, 1};\n\
        [[section(\".hot\")]] [[noinline]] static void step() { counter += steps[blank++]; }\n\
        [[used]] [[section(\"table\")]] static int first = 3;\n\
        [[used]] [[section(\"table\")]] static int second = 4;\n\
        extern int __start_table; extern int __stop_table;\n\
        int main() { step(); step(); printf(\"{} {}\\n\", counter, &__stop_table - &__start_table); }";
    let sandbox = Sandbox::with(&[("a.merc", source)]);
    for platform in PLATFORMS {
        sandbox.merc_on(platform, &["run", "a.merc"]).succeeds().prints("42 2\n");
    }
}

#[test]
fn an_ordinary_gcc_object_boots() {
    let c = "double mix(double x) { __int128 big = x; return (double)(big / 3) + __builtin_popcountl(x > 0); }\n\
             static int ready; __attribute__((constructor)) static void start(void) { ready = 1; }\n\
             int is_ready(void) { return ready; }";
    let main = "double mix(double x); int is_ready();\nint main() { printf(\"{} {}\\n\", mix(3e20), is_ready()); }";
    let sandbox = Sandbox::with(&[("a.merc", main), ("b.c", c)]);
    for (arch, protection) in
        [("x86_64", "-fcf-protection"), ("aarch64", "-mbranch-protection=standard")]
    {
        run(sandbox
            .command(format!("{arch}-linux-gnu-gcc"))
            .args(["-c", "-O2", protection, "b.c"]))
        .succeeds();
        let object = String::from_utf8_lossy(&sandbox.read("b.o")).into_owned();
        assert!(
            [".note.gnu.property", ".comment", ".eh_frame"]
                .iter()
                .all(|name| object.contains(name))
        );
        let outcome = sandbox.merc(&["run", "--freestanding", "--target", arch, "a.merc", "b.o"]);
        outcome.succeeds().prints("100000000000000000000 1\n");
    }
    sandbox
        .merc(&["build", "--freestanding", "--target", "x86_64", "a.merc", "b.o"])
        .exits(1)
        .stderr_has("b.o");
}

#[test]
fn a_kernel_loads_only_what_it_uses() {
    use object::{Object, ObjectSection, ObjectSymbol};
    let sandbox =
        Sandbox::with(&[("a.merc", &format!("import irq; import pci; import time;\n{HELLO}"))]);
    for arch in ARCHES {
        sandbox.merc(&["build", "--freestanding", "--target", arch, "a.merc"]).succeeds();
        let bytes = sandbox.read("a.elf");
        let image = object::File::parse(&*bytes).unwrap();
        let size = |name| image.section_by_name(name).map_or(0, |section| section.size());
        assert!(size(".text") + size(".rodata") + size(".data") < 64 << 10);
        let names: Vec<_> = image.symbols().filter_map(|symbol| symbol.name().ok()).collect();
        assert!(names.contains(&"main"));
        for unused in
            ["__merc_interrupt_entries", "__merc_map_device", "__merc_put_f64", "__merc_cycles"]
        {
            assert!(!names.contains(&unused), "{arch} links {unused}");
        }
    }
}

#[test]
fn builds_that_race_share_one_runtime_and_later_ones_need_no_rust() {
    let sandbox = Sandbox::with(&[("a.merc", HELLO)]);
    let build = |output: &str| {
        let mut command = sandbox.command(MERC);
        command.args(["build", "a.merc", "-o", output]).env("MERC_CACHE_DIR", "cache");
        command
    };
    let outcomes = std::thread::scope(|scope| {
        let racers =
            ["one", "two", "three"].map(|output| scope.spawn(move || run(&mut build(output))));
        racers.map(|racer| racer.join().unwrap().succeeds())
    });
    assert_eq!(outcomes.iter().filter(|outcome| outcome.stderr.contains("Building")).count(), 1);
    sandbox.execute("three").prints("hello\n");

    let linker = run(build("one").arg("-v")).stderr.split(' ').next().unwrap().to_string();
    let bare = |cache| {
        run(build("four").envs([
            ("PATH", ""),
            ("HOME", "/"),
            ("MERC_LINKER", &linker),
            ("MERC_CACHE_DIR", cache),
        ]))
    };
    bare("cache").succeeds();
    bare("empty").exits(1).stderr_has("merc setup");
}

#[test]
fn a_broken_linker_is_named() {
    let sandbox = Sandbox::with(&[("a.merc", HELLO)]);
    sandbox.merc(&["build", "a.merc", "-o", "warm"]).succeeds();
    sandbox.write_script("silent", "exit 3");
    for (linker, cause) in [("./absent", "MERC_LINKER"), ("./silent", "exit status: 3")] {
        run(sandbox.command(MERC).args(["build", "a.merc"]).env("MERC_LINKER", linker))
            .exits(1)
            .stderr_has(cause);
    }
}
