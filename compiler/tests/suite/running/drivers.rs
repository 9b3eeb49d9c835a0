//! Device access as QEMU and the disassembler see it, and the example drivers as their users run them.

use crate::support::{ARCHES, MERC, Outcome, PROFILES, Sandbox, repository, run};

const EDU: &str = r#"import pci;
struct Fields { uint low : 4; uint middle : 8; uint high : 20; }
struct Pair { ushort first; ushort second; }
struct Edu { uint id; Fields fields; uint reserved[30]; union { Pair pair; uint words[8]; ulong wide; }; }
[[noinline]] static void drive(volatile Edu *edu) {
    edu->fields.middle = 0x12;
    Pair pair = edu->pair;
    pair.second = 7;
    edu->pair = pair;
    edu->id = 1;
    edu->id = 1;
    edu->id;
    for (int tries = 0; tries < 2 && edu->id != 0; tries++) { }
    for (uint index = 0; index < 4; index++) { edu->words[2 * index] = edu->words[2 * index + 1] & 0; }
    edu->wide = 0x1122334455667788;
}
int main() throws pci::NotFound {
    pci::Device device = pci::find(0x1234, 0x11e8);
    device.enable();
    drive((volatile Edu *)device.map_bar(0));
}
"#;

fn for_each_build(mut test: impl FnMut(&[&str])) {
    for arch in ARCHES {
        for profile in PROFILES {
            println!("{arch} {profile:?}");
            test(&[&["--freestanding", "--target", arch], profile].concat());
        }
    }
}

/// `read 0x4/4`, from a line of QEMU's access trace.
fn summarise_access(line: &str) -> String {
    let after = |key| line.split(' ').skip_while(|&word| word != key).nth(1).unwrap();
    let offset = u64::from_str_radix(&after("addr")[2..], 16).unwrap() & 0xfff;
    format!(
        "{} {offset:#x}/{}",
        if line.contains("_read") { "read" } else { "write" },
        after("size")
    )
}

#[test]
fn each_volatile_access_reaches_the_device_once_at_its_own_width() {
    let expected = "read 0x4/4, write 0x4/4, read 0x80/4, write 0x80/4, write 0x0/4, write 0x0/4, \
        read 0x0/4, read 0x0/4, read 0x0/4, read 0x84/4, write 0x80/4, read 0x8c/4, write 0x88/4, \
        read 0x94/4, write 0x90/4, read 0x9c/4, write 0x98/4, write 0x80/8";
    let sandbox = Sandbox::with(&[("a.merc", EDU)]);
    for_each_build(|flags| {
        let qemu = ["--", "-device", "edu", "-trace", "memory_region_ops_*", "-D", "trace.log"];
        sandbox.merc(&[&["run", "a.merc"], flags, &qemu].concat()).succeeds();
        let log = String::from_utf8(sandbox.read("trace.log")).unwrap();
        let accesses: Vec<_> =
            log.lines().filter(|line| line.contains("edu-mmio")).map(summarise_access).collect();
        assert_eq!(accesses.join(", "), expected);
    });
}

#[test]
fn aarch64_reaches_registers_with_no_paired_or_write_back_form() {
    let sandbox = Sandbox::with(&[("a.merc", EDU)]);
    for profile in PROFILES {
        sandbox
            .merc_on(profile, &["build", "a.merc", "--freestanding", "--target", "aarch64"])
            .succeeds();
        let listing =
            run(sandbox.command("llvm-objdump").args(["-d", "--no-show-raw-insn", "a.elf"])).stdout;
        let body = listing
            .split("\n\n")
            .find(|function| function.lines().next().unwrap().contains("drive"));
        let is_off_stack =
            |line: &&str| line.contains('[') && !line.contains("[sp") && !line.contains("[x29");
        let accesses: Vec<&str> = body.unwrap().lines().filter(is_off_stack).collect();
        assert!(accesses.len() >= 11, "{accesses:#?}");
        for access in accesses {
            assert!(
                access.ends_with(']') && !access.contains("ldp") && !access.contains("stp"),
                "{access}"
            );
        }
    }
}

#[test]
fn an_interrupt_spares_the_red_zone_and_the_floats_of_linked_c() {
    let c = "double churn(unsigned long state) {\n\
                 volatile double near[8] = {0};\n\
                 for (int i = 0; i < 20000; i++) { state = state * 25214903917 + 11; near[i % 8] += (state >> 40) / 3.0; }\n\
                 return near[0] + near[1] + near[2] + near[3] + near[4] + near[5] + near[6] + near[7];\n\
             }";
    let main = "import irq; import time; double churn(ulong state);\n\
        static volatile int ticks; static volatile double noise = 2;\n\
        [[interrupt]] static void tick() { noise = noise / 3 + ticks++; }\n\
        int main() {\n\
            double calm = churn(1);\n\
            time::every_ns(50_000, tick);\n\
            irq::enable();\n\
            while (ticks < 500) { assert(churn(1) == calm); }\n\
        }";
    let sandbox = Sandbox::with(&[("a.merc", main), ("churn.c", c)]);
    for_each_build(|flags| {
        run(sandbox.command(format!("{}-linux-gnu-gcc", flags[2])).args(["-c", "-O2", "churn.c"]))
            .succeeds();
        sandbox.merc_on(flags, &["run", "a.merc", "churn.o", "--timeout", "60"]).succeeds();
    });
}

#[test]
fn the_trace_gives_the_line_field_width_and_value_of_each_access() {
    let sandbox = Sandbox::with(&[("a.merc", EDU)]);
    for_each_build(|flags| {
        let arguments =
            [&["run", "a.merc", "--trace-mmio"], flags, &["--", "-device", "edu"]].concat();
        let outcome = sandbox.merc(&arguments).succeeds().prints("");
        assert_eq!(
            outcome.stderr.lines().filter(|line| line.contains(" bits at 0x")).count(),
            18,
            "{outcome}"
        );
        outcome
            .stderr_has("a.merc:6: read edu->fields.middle -> 0x00000000 (32 bits at 0x")
            .stderr_has("a.merc:6: write edu->fields.middle <- 0x00000120 (32 bits at 0x")
            .stderr_has("a.merc:9: write edu->pair <- 0x00070000 (32 bits at 0x")
            .stderr_has("a.merc:12: read edu->id -> 0x010000ed (32 bits at 0x")
            .stderr_has("a.merc:15: write edu->wide <- 0x1122334455667788 (64 bits at 0x");
    });
}

#[test]
fn the_manuals_first_driver_works() {
    let page = std::fs::read_to_string(repository().join("docs/drivers.md")).unwrap();
    let program = page.split("```merc\n").nth(1).unwrap().split("```").next().unwrap();
    let sandbox = Sandbox::new();
    sandbox.merc(&["new", "factorial"]).succeeds();
    sandbox.write("factorial/src/main.merc", program);
    let manifest = sandbox.read("factorial/mercproj.toml");
    sandbox.write(
        "factorial/mercproj.toml",
        [&manifest[..], b"\n[qemu]\nargs = [\"-device\", \"edu\"]\n"].concat(),
    );
    for arch in ARCHES {
        let arguments = ["run", "--target", arch, "--deny", "warnings", "--timeout", "60"];
        sandbox.merc_in("factorial", &arguments).succeeds().prints("10! = 3628800\n");
        let report =
            sandbox.merc_in("factorial", &["build", "--target", arch, "--stack-report"]).succeeds();
        assert!(!report.stdout_has("on_interrupt").stdout.contains("unbounded"));
    }
}

#[test]
fn a_backtrace_leads_from_a_handler_to_the_interrupted_line() {
    let source = "import irq; import time;\nstatic volatile int zero;\n\
        [[interrupt]] static void tick() { zero = 1 / zero; }\n\
        int main() {\n    time::every_ns(1000, tick);\n    irq::wait();\n}\n";
    let sandbox = Sandbox::with(&[("a.merc", source)]);
    for_each_build(|flags| {
        let outcome = sandbox.merc_on(flags, &["run", "a.merc"]).exits(134);
        outcome.stderr_has("tick at a.merc:3").stderr_has("main at a.merc:6");
        let gdb = ["--", "-batch", "-ex", "break tick", "-ex", "continue", "-ex", "backtrace"];
        let outcome = sandbox.merc(&[&["debug", "a.merc"], flags, &gdb].concat());
        outcome.stdout_has("<signal handler called>").stdout_has("main () at a.merc:6");
    });
}

#[test]
fn hosted_runs_skip_a_test_that_imports_hardware() {
    let sandbox = Sandbox::with(&[
        ("driver.merc", "import irq;"),
        ("a.merc", "import driver;\n[[test]] void needs_a_machine() { }"),
        ("b.merc", "import time;\nint main() { time::sleep_ns(1); }"),
    ]);
    sandbox.merc(&["test", "."]).succeeds().stdout_has("1 skipped").stdout_has("1 passed");
}

/// A copy, so that builds leave the repository alone.
fn example(name: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    let folder = repository().join("examples").join(name);
    run(sandbox
        .command("cp")
        .arg("-r")
        .args(["mercproj.toml", "src", "qemu-tests"].map(|it| folder.join(it)))
        .arg("."))
    .succeeds();
    for profile in PROFILES {
        sandbox
            .merc_on(profile, &["qemu-test", "--deny", "warnings", "--timeout", "60"])
            .succeeds();
    }
    sandbox
}

fn run_example(sandbox: &Sandbox, flags: &[&str], qemu: &[&str], typed: &str) -> Outcome {
    sandbox.write("keys", typed);
    let mut command = sandbox.command(MERC);
    command.args(["run", "--deny", "warnings", "--timeout", "60"]).args(flags).arg("--").args(qemu);
    run(command.stdin(std::fs::File::open(sandbox.path("keys")).unwrap()))
}

#[test]
fn the_shell_answers_what_is_typed() {
    let sandbox = example("uart-shell");
    for_each_build(|flags| {
        let ram_end = if flags[2] == "aarch64" {
            "..0x0048000000   131072 KiB"
        } else {
            "0x0000100000..0x000"
        };
        run_example(&sandbox, flags, &["-device", "edu,addr=5"], "mem\r\npcx\x7fi\ruptime\nexit\n")
            .succeeds()
            .stdout_has(ram_end)
            .stdout_has("> pcx\x08 \x08i\n")
            .stdout_has("00:05.0 1234:11e8 class 00ff00\n")
            .stdout_has(" s\n> exit\n");
    });
}

#[test]
fn the_clock_shows_the_date_that_qemu_was_given() {
    let sandbox = example("rtc");
    for_each_build(|flags| {
        let outcome =
            run_example(&sandbox, flags, &["-rtc", "base=2031-12-25T17:04:00,clock=vm"], "");
        outcome.succeeds().stdout_has("2031-12-25 17:04:");
    });
}

#[test]
fn edu_computes_and_copies_or_is_absent() {
    let sandbox = example("edu");
    for_each_build(|flags| {
        run_example(&sandbox, flags, &[], "").succeeds().prints("10! = 3628800\nthere and back\n");
    });
    sandbox.merc(&["run", "--freestanding", "src/main.merc"]).exits(134).stderr_has("Absent");
}

#[test]
fn the_disk_driver_reads_and_writes_the_hosts_image() {
    let sandbox = example("virtio-blk");
    let mut image: Vec<u8> = (0..1 << 16).map(|index: u32| (index * 7 % 253) as u8).collect();
    image[..10].copy_from_slice(b"host made\0");
    let mut expected = image.clone();
    expected[512..1024].copy_from_slice(&image[..512].to_ascii_uppercase());
    for_each_build(|flags| {
        sandbox.write("disk.img", &image);
        let outcome =
            run_example(&sandbox, flags, &["-drive", "file=disk.img,format=raw,if=virtio"], "");
        outcome.succeeds().prints("128 sectors, starting with: host made\n");
        assert!(sandbox.read("disk.img") == expected);
        let read_only = ["-drive", "file=disk.img,format=raw,if=virtio,readonly=on"];
        run_example(&sandbox, flags, &read_only, "").exits(1).stdout_has("disk: DeviceError");
    });
}

/// The widths follow AAPCS64's rule for volatile bit-fields.
#[test]
fn a_volatile_access_stays_within_its_object_and_its_alignment() {
    let source = "\
struct Register { uint low : 4, high : 28; }
struct Shared { uint mode : 4; ushort events; uint wide : 4; ubyte : 0; uint apart : 4; }
struct [[packed]] Tiny { uint enable : 1, speed : 3; }
struct Window { uint base; uint limit; uint enabled : 1; }
struct Halves { ushort low; ushort high; }
struct [[align(8)]] All { Register whole; Shared shared; Window window; Tiny tiny; Halves halves; }
static volatile All all;
int main() {
    all.whole.low = 1;
    all.shared.mode = 1;
    int apart = all.shared.apart;
    all.tiny.speed = 1;
    Window window = all.window;
    all.halves = {};
}
";
    let sandbox = Sandbox::with(&[("a.merc", source)]);
    for_each_build(|flags| {
        let outcome = sandbox.merc_on(flags, &["run", "a.merc", "--trace-mmio"]).succeeds();
        let widths = |line: u32| -> Vec<&str> {
            let place = format!("a.merc:{line}: ");
            let accesses = outcome.stderr.lines().filter(|it| it.contains(&place));
            accesses.filter_map(|it| it.rsplit_once('(')?.1.split(' ').next()).collect()
        };
        let expected: [&[&str]; 6] =
            [&["32"; 2], &["8"; 2], &["8"], &["8"; 2], &["32"; 3], &["16"; 2]];
        assert_eq!([9, 10, 11, 12, 13, 14].map(widths), expected, "{outcome}");
    });
}
