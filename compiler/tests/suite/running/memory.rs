//! The upper half and the initrd, from each loader and under each kind of linker script.

use crate::support::{ARCHES, MERC, Outcome, Sandbox, repository, run};

/// Prints the initrd's length and sum once every frame has been written to, and whether it is in the upper half.
const READER: &str = r#"
import boot; import frames;
int main() throws frames::OutOfMemory {
    while (frames::available() > 0) { frames::bytes(frames::alloc(1), 1)[0] = 1; }
    ulong sum;
    for (ubyte each : boot::initrd()) { sum = sum * 31 + each; }
    printf("{} {} {}\n", boot::initrd().length, sum, (bool)((long)main < 0));
}
"#;

/// Has `low.merc`, `high.merc` and `initrd`. Gives what they print, but for the last word.
fn readers() -> (Sandbox, String) {
    let high = format!("import vm;{READER}");
    let sandbox = Sandbox::with(&[("low.merc", READER), ("high.merc", &high)]);
    let bytes: Vec<u8> = (0..70_001u32).map(|at| (at % 251) as u8).collect();
    sandbox.write("initrd", &bytes);
    let sum = bytes.iter().fold(0u64, |sum, &byte| sum.wrapping_mul(31).wrapping_add(byte.into()));
    (sandbox, format!("{} {sum}", bytes.len()))
}

fn merc(sandbox: &Sandbox, line: &str) -> Outcome {
    run(sandbox.command(MERC).args(line.split(' ')))
}

fn boot(sandbox: &Sandbox, arch: &str, arguments: &str) -> Outcome {
    let line = format!("120 qemu-system-{arch} -nographic -no-reboot -nic none -m 32M {arguments}");
    run(sandbox.command("timeout").args(line.split(' '))).succeeds()
}

fn stock_script(arch: &str) -> String {
    std::fs::read_to_string(repository().join(format!("linker-scripts/{arch}.ld"))).unwrap()
}

fn linked_at(script: &str, address: &str) -> String {
    script.replace("    /* Link address less", &format!("    . = {address}; /* Link address less"))
}

#[test]
fn merc_run_supplies_the_initrd() {
    let (sandbox, expected) = readers();
    for arch in ARCHES {
        let start = format!("run --freestanding --target {arch} --timeout 60");
        for (rest, is_high) in [
            ("low.merc --initrd initrd -- -m 32M", false),
            ("high.merc --initrd initrd -- -m 32M", true),
            // With a device, x86-64 gets the other firmware.
            ("high.merc -- -m 32M -initrd initrd -device edu", true),
        ] {
            merc(&sandbox, &format!("{start} {rest}")).prints(&format!("{expected} {is_high}\n"));
        }
    }
}

#[test]
fn the_manifest_and_a_test_can_name_the_initrd() {
    let program = "import boot; int main() { printf(\"{}\\n\", boot::initrd().length); }";
    let manifest = "[package]\nname = 'a'\n[build]\nfreestanding = true\n[qemu]\ninitrd = 'three'\n\
                    [target.aarch64]\ninitrd = 'empty'\n";
    let test = format!("// flags: --initrd one\n// expect: 1\n{program}");
    let sandbox = Sandbox::with(&[
        ("mercproj.toml", manifest),
        ("src/main.merc", program),
        ("three", "abc"),
        ("empty", ""),
        ("qemu-tests/a.merc", &test),
        ("qemu-tests/one", "a"),
    ]);
    merc(&sandbox, "run --target x86_64").prints("3\n");
    merc(&sandbox, "run --target aarch64").prints("0\n");
    merc(&sandbox, "qemu-test").succeeds();

    // The default memory grows to hold it.
    std::fs::File::create(sandbox.path("large")).unwrap().set_len(150 << 20).unwrap();
    for arch in ARCHES {
        let start = format!("run --target {arch} --initrd");
        merc(&sandbox, &format!("{start} large")).prints("157286400\n");
        merc(&sandbox, &format!("{start} three --heap 100MiB")).prints("3\n");
        merc(&sandbox, &format!("{start} large -- -m 64M"))
            .exits(1)
            .stderr_has("initrd is too large");
        merc(&sandbox, &format!("{start} absent")).exits(1).stderr_has("the initrd `absent`");
        merc(&sandbox, &format!("{start} src")).exits(1).stderr_has("`src` is not a file");
    }
}

#[test]
fn grub_supplies_the_initrd_as_a_module() {
    let (sandbox, expected) = readers();
    sandbox.write("iso/boot/grub/grub.cfg", "multiboot2 /a.elf\nmodule2 /initrd\nboot\n");
    sandbox.write("iso/initrd", sandbox.read("initrd"));
    merc(&sandbox, "build high.merc --freestanding --target x86_64 -o iso/a.elf").succeeds();
    run(sandbox.command("grub-mkrescue").args(["-o", "a.iso", "iso"])).succeeds();
    boot(&sandbox, "x86_64", "-M q35 -cdrom a.iso").stdout_has(&format!("{expected} true"));
}

#[test]
fn a_flat_image_runs_where_it_was_linked_and_has_its_initrd() {
    let (sandbox, expected) = readers();
    let build = "build --freestanding --target aarch64 --emit image -o a.img --linker-script a.ld";
    for (source, address, is_high) in [
        ("high.merc", "0x40200000", true),
        ("low.merc", "0x40080000", false),
        ("low.merc", "0x40a03000", false),
        ("high.merc", "0x40a00000", true),
    ] {
        sandbox.write("a.ld", linked_at(&stock_script("aarch64"), address));
        merc(&sandbox, &format!("{build} {source}")).succeeds();
        boot(&sandbox, "aarch64", "-M virt -cpu cortex-a72 -kernel a.img -initrd initrd")
            .stdout_has(&format!("{expected} {is_high}"));
    }
    sandbox.write("a.ld", linked_at(&stock_script("aarch64"), "0x40000000"));
    merc(&sandbox, &format!("{build} low.merc")).exits(1).stderr_has("above the start of RAM");
}

/// Empties the lower half by its own means, and goes on to use all that the runtime has.
const OWN_TABLES: &str = r#"
import boot; import cpu; import dma; import irq; import mmio; import time;
[[align(4096)]] static ulong table[512];
[[interrupt]] static void tick() {}
int main() {
    time::every_ns(100_000, tick);
    if constexpr (target::x86_64) {
        const ulong *old = boot::ram_at(cpu::read_cr3());
        for (int at = 256; at < 512; at++) { table[at] = old[at]; }
        cpu::write_cr3(dma::address(&table[0]));
    } else {
        cpu::write_register<cpu::TTBR0_EL1>(dma::address(&table[0]));
        asm("tlbi vmalle1; dsb sy; isb");
    }
    irq::wait();
    string text = (string)boot::command_line() + "!";
    printf("{} {}\n", text, (long)mmio::map(0x10_0000_0000, 4096) < 0);
    return *(volatile int *)dma::address(&table[0]);
}
"#;

#[test]
fn a_higher_half_kernel_may_take_the_lower_half_away() {
    let sandbox = Sandbox::with(&[("a.merc", OWN_TABLES)]);
    for arch in ARCHES {
        // The second address is where RAM would otherwise show.
        for address in ["0xffffffff80000000", "0xffff800000000000"] {
            sandbox.write("a.ld", linked_at(&stock_script(arch), address));
            let flags = format!("--freestanding --target {arch} --linker-script a.ld --timeout 60");
            merc(&sandbox, &format!("run a.merc {flags} -- -append hi"))
                .exits(134)
                .prints("hi! 1\n")
                .stderr_has("page fault")
                .stderr_has("main at a.merc:18");
        }
    }
}

#[test]
fn a_script_that_knows_nothing_of_the_upper_half_keeps_its_layout() {
    let source = "import dma;\nint main() { int local; printf(\"{}\\n\", dma::address(&local) == (ulong)&local); }";
    let sandbox =
        Sandbox::with(&[("a.merc", source), ("spaces.merc", &format!("import vm;{source}"))]);
    for arch in ARCHES {
        let old = stock_script(arch)
            .replace("DEFINED(__merc_start_spaces)", "0")
            .replace("__merc_upper_half = 1;", "");
        let start = format!("run --freestanding --target {arch} --linker-script a.ld --timeout 60");
        sandbox.write("a.ld", &old);
        merc(&sandbox, &format!("{start} spaces.merc")).exits(1).stderr_has("in the upper half");
        sandbox.write("a.ld", linked_at(&old, "0xffffffff80000000"));
        merc(&sandbox, &format!("{start} a.merc")).prints("1\n");
        merc(&sandbox, &format!("{start} spaces.merc")).prints("0\n");
    }
}

#[test]
fn the_tools_work_inside_a_space() {
    let source = "import frames; import vm;\n\
        int main() throws frames::OutOfMemory {\n\
            vm::Space space = vm::Space::create();\n\
            space.activate();\n\
            int answer = 42;\n\
            while (answer != 0) {}\n\
        }\n";
    let sandbox = Sandbox::with(&[("a.merc", source), ("b.merc", "import vm;")]);
    for arch in ARCHES {
        // By way of objects, which must carry their need for the upper half with them.
        for name in ["a", "b"] {
            let line = format!("build -c {name}.merc -o {name}.o --freestanding --target {arch}");
            merc(&sandbox, &line).succeeds();
        }
        let mut gdb = sandbox.command(MERC);
        gdb.args([
            "debug",
            "b.o",
            "a.o",
            "--freestanding",
            "--target",
            arch,
            "--",
            "-nx",
            "-batch",
        ]);
        gdb.args(["-ex", "tbreak a.merc:6", "-ex", "continue", "-ex", "print answer"]);
        run(&mut gdb).stdout_has("$1 = 42");

        merc(&sandbox, &format!("qemu-test a.merc --target {arch} --timeout 2 --coverage lcov"))
            .exits(1)
            .stdout_has("main at a.merc:6");
        assert!(String::from_utf8_lossy(&sandbox.read("lcov")).contains("DA:5,1\n"));
    }
}
