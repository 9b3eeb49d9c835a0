//! An image that links either works, or the build names the declaration at fault.

use crate::support::{
    ARCHES, MERC, Outcome, PLATFORMS, PROFILES, Sandbox, every_build, repository, run,
};

/// Runs `check` with a way to call merc, for each bare-metal target with clang and with gcc.
fn with_each_compiler(sandbox: &Sandbox, check: impl Fn(&dyn Fn(&[&str]) -> Outcome)) {
    for arch in ARCHES {
        for compiler in ["clang".to_string(), format!("{arch}-linux-gnu-gcc")] {
            println!("{compiler} for {arch}");
            check(&|arguments| {
                let mut command = sandbox.command(MERC);
                command.env("MERC_CC", &compiler).args(arguments);
                run(command.args(["--freestanding", "--target", arch]))
            });
        }
    }
}

fn extend_script(sandbox: &Sandbox, arch: &str, more: &str) {
    let stock = std::fs::read_to_string(repository().join(format!("linker-scripts/{arch}.ld")));
    sandbox.write("board.ld", stock.unwrap() + more);
}

#[test]
fn a_section_without_the_flags_for_its_use_is_named() {
    let sandbox = Sandbox::with(&[
        ("read.merc", "extern const uint id; int main() { return (int)id; }"),
        ("call.merc", "void poke(); int main() { poke(); }"),
        ("idle.merc", "int main() { }"),
        (
            "b.s",
            ".section .table\n.globl id\nid: .long 1\n.section .hooks,\"a\"\n.globl poke\n.balign 4\npoke: ret\n",
        ),
    ]);
    with_each_compiler(&sandbox, |merc| {
        let unloaded = "`id` in `b.s` is not loaded, because its section `.table` has no flags";
        merc(&["build", "read.merc", "b.s"]).succeeds().stderr_has(unloaded);
        merc(&["build", "read.merc", "b.s", "--deny", "warnings"]).exits(1).stderr_has(unloaded);
        merc(&["build", "call.merc", "b.s"])
            .stderr_has("`poke` in `b.s` is called, but its section");
        merc(&["build", "idle.merc", "b.s", "--deny", "warnings"]).succeeds();
    });
}

#[test]
fn a_declaration_that_its_section_cannot_hold_is_named() {
    let table = "__attribute__((section(\".rodata.table\"))) int *const it = (int *)&it;";
    let sandbox = Sandbox::with(&[
        ("a.merc", "extern int it; int main() { return it; }"),
        ("write.c", "__attribute__((section(\".rodata.mine\"))) int it = 2;"),
        ("table.c", table),
        ("code.c", "__attribute__((section(\".data.mine\"))) void it(void) { }"),
        ("both.s", ".section .mixed,\"awx\"\n.globl it\nit: .long 1\n"),
        ("thread.c", "_Thread_local int error = 4; int it(void) { return error; }"),
    ]);
    with_each_compiler(&sandbox, |merc| {
        let build = |source| merc(&["build", "a.merc", source]).stderr_lacks("script");
        build("write.c").succeeds().stderr_has("`it` in `write.c` is writable");
        build("table.c").succeeds().stderr_lacks("is writable");
        build("code.c").exits(1).stderr_has("`it` in `code.c` is code");
        build("both.s").exits(1).stderr_has("`it` in `both.s` is in the section `.mixed`");
        build("thread.c").exits(1).stderr_has("`error` in `thread.c` is thread-local");
    });
    sandbox.merc(&["build", "a.merc", "thread.c"]).exits(1).stderr_has("is thread-local");
}

#[test]
fn zero_only_sections_take_no_room_in_the_file() {
    let main = "[[section(\".noinit\")]] ubyte log[4 << 20]; [[section(\"pool\")]] ubyte pool[4 << 20];\n\
        [[section(\"mixed\")]] int zero; [[section(\"mixed\")]] int five = 5;\n\
        extern ubyte c_log[4 << 20]; extern ubyte c_pool[4 << 20];\n\
        int main() { int last = (4 << 20) - 1;\n\
            printf(\"{}\\n\", ++log[last] + ++pool[last] + ++c_log[last] + ++c_pool[last] + zero + five); }";
    let c = "__attribute__((section(\".noinit\"))) char c_log[4 << 20];\n\
        __attribute__((section(\".dma\"))) char c_pool[4 << 20];";
    let sandbox = Sandbox::with(&[("a.merc", main), ("b.c", c)]);
    for platform in PLATFORMS {
        sandbox.merc_on(platform, &["build", "a.merc", "b.c", "-o", "image"]).succeeds();
        assert!(sandbox.read("image").len() < 1 << 20);
        sandbox.merc_on(platform, &["run", "a.merc", "b.c"]).succeeds().prints("9\n");
    }
}

#[test]
fn a_script_may_put_a_symbol_anywhere() {
    let main = "extern ubyte uart; extern uint top[4]; void rom(); static ubyte *kept = &uart;\n\
        [[section(\".hot\")]] [[noinline]] static ulong placed() { return (ulong)&uart; }\n\
        int main() { printf(\"{:x} {:x} {:x} {}\\n\", placed(), (ulong)&top[1], (ulong)&rom, kept == &uart); }";
    let sandbox =
        Sandbox::with(&[("a.merc", main), ("call.merc", "void rom(); int main() { rom(); }")]);
    for arch in ARCHES {
        extend_script(
            &sandbox,
            arch,
            "uart = 0x4000000000; top = 0xffffff8000000000; rom = 1 << 40;",
        );
        for profile in PROFILES {
            let flags =
                [&["--freestanding", "--target", arch, "--linker-script", "board.ld"], profile];
            let outcome = sandbox.merc_on(&flags.concat(), &["run", "a.merc"]).succeeds();
            outcome.prints("4000000000 ffffff8000000004 10000000000 1\n");
        }
    }
    extend_script(&sandbox, "x86_64", "rom = 1 << 40;");
    let flags = ["--freestanding", "--target", "x86_64", "--linker-script", "board.ld"];
    sandbox.merc_on(&flags, &["build", "call.merc"]).exits(1).stderr_has("`rom` lies too far");
}

const USE_ROUTINES: &str = "void *memset(void *to, int value, ulong size);
void *memcpy(void *to, const void *from, ulong size);
void *memmove(void *to, const void *from, ulong size);
extern int blocks;
static ubyte a[1 << 16]; static ubyte b[1 << 16]; static ubyte c[1 << 16];
int main() {
    memset(&a[0], 7, sizeof(a));
    memcpy(&b[0], &a[0], sizeof(a));
    memmove(&c[0], &b[0], sizeof(a));
    memset(&b[0], 0, sizeof(b));
    printf(\"{} {} {}\\n\", (int)b[65535], (int)c[65535], blocks);
}";

/// It is both MerC and, with a heading, C.
const ROUTINES: &str = "int blocks;
static void clear(Block *block) { *block = ZERO; blocks++; }
static void copy(Block *to, const Block *from) { *to = *from; blocks++; }
void *memset(void *to, int value, ulong size) {
    if (size == sizeof(Block) && value == 0) { clear((Block *)to); return to; }
    for (ulong i = 0; i < size; i++) { ((ubyte *)to)[i] = (ubyte)value; }
    return to;
}
void *memmove(void *to, const void *from, ulong size) {
    if (size == sizeof(Block)) { copy((Block *)to, (const Block *)from); return to; }
    for (ulong i = 0; i < size; i++) { ((ubyte *)to)[i] = ((const ubyte *)from)[i]; }
    return to;
}
void *memcpy(void *to, const void *from, ulong size) { return memmove(to, from, size); }";

#[test]
fn a_programs_own_memory_routines_do_not_call_themselves() {
    let merc = "struct Block { ubyte bytes[1 << 16]; }\n".to_string()
        + &ROUTINES.replace("ZERO", "Block{}");
    let c = "typedef unsigned long ulong; typedef unsigned char ubyte;\n\
        typedef struct { ubyte bytes[1 << 16]; } Block;\n#define ZERO (Block){0}\n";
    let sandbox = Sandbox::with(&[
        ("a.merc", USE_ROUTINES),
        ("own.merc", &merc),
        ("own.c", &(c.to_string() + ROUTINES)),
    ]);
    for flags in every_build() {
        sandbox.merc_on(&flags, &["run", "a.merc", "own.merc"]).succeeds().prints("0 7 3\n");
    }
    with_each_compiler(&sandbox, |merc| {
        merc(&["run", "a.merc", "own.c"]).succeeds().stdout_has("0 7 ");
    });
}

#[test]
fn a_large_c_frame_cannot_step_over_the_guard() {
    let c =
        "__attribute__((noinline)) int first(volatile char *b, int n) { b[0] = n; return b[0]; }
        int fixed(int n) { volatile char b[600000]; return first(b, n); }
        int aligned(int n) { _Alignas(256) volatile char b[600000]; return first(b, n); }
        int sized(int n) { volatile char b[n * 200000]; return first(b, n); }";
    let sandbox = Sandbox::with(&[("b.c", c)]);
    with_each_compiler(&sandbox, |merc| {
        for (function, profile) in
            ["fixed", "aligned", "sized"].into_iter().zip(PROFILES.into_iter().cycle())
        {
            sandbox.write(
                "a.merc",
                format!("int {function}(int n); int main() {{ return {function}(3); }}"),
            );
            let run = [&["run", "a.merc", "b.c"], profile].concat();
            merc(&run).exits(134).stderr_has("stack overflow").stderr_has(function);
            merc(&[&run[..], &["--stack", "1M"]].concat()).exits(3);
        }
    });
}
