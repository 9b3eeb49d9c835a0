//! The instructions that atomics and `bits` compile to, read back by a disassembler.

use crate::support::{ARCHES, PROFILES, Sandbox, run};

/// A function, by its name and body, with what it must hold on each of `ARCHES`: instructions that
/// are there, and after a `!` those that are not.
type Case = (&'static str, &'static str, [&'static str; 2]);

const CASES: &[Case] = &[
    ("load", "atomic::load(p)", ["!lock !mfence", "ldar"]),
    ("load_acquire", "atomic::load_acquire(p)", ["!lock !mfence", "ldar"]),
    ("load_relaxed", "atomic::load_relaxed(p)", ["!lock !mfence", "!ldar !dmb"]),
    ("store", "(atomic::store(p, n), 0)", ["xchg", "stlr"]),
    ("store_release", "(atomic::store_release(p, n), 0)", ["!xchg !lock !mfence", "stlr"]),
    ("store_relaxed", "(atomic::store_relaxed(p, n), 0)", ["!xchg !lock !mfence", "!stlr !dmb"]),
    ("exchange", "atomic::exchange(p, n)", ["xchg", "ldaxr stlxr"]),
    ("add", "atomic::add(p, n)", ["lock xadd", "ldaxr stlxr"]),
    ("sub", "atomic::sub(p, n)", ["lock xadd", "ldaxr stlxr"]),
    ("or_unread", "(atomic::bit_or(p, n), 0)", ["lock !cmpxchg", "ldaxr orr stlxr"]),
    ("xor", "atomic::bit_xor(p, n)", ["lock cmpxchg", "ldaxr eor stlxr"]),
    ("compare", "atomic::compare_exchange(p, n, 1)", ["lock cmpxchg", "ldaxr stlxr"]),
    ("fence", "(atomic::fence(), 0)", ["mfence", "dmb"]),
    ("fence_acquire", "(atomic::fence_acquire(), 0)", ["!mfence", "dmb"]),
    ("compiler_fence", "(atomic::compiler_fence(), 0)", ["!mfence", "!dmb"]),
    // The first x86-64 processors, which merc builds for, have no `popcnt`, `lzcnt` or `tzcnt`.
    ("ones", "bits::count_ones(n)", ["!popcnt", "cnt"]),
    ("leading", "bits::leading_zeros(n)", ["bsr", "clz"]),
    ("trailing", "bits::trailing_zeros(n)", ["bsf", "rbit clz"]),
    ("left", "bits::rotate_left(*p, n)", ["rol", "ror"]),
    ("right", "bits::rotate_right(*p, n)", ["ror", "ror"]),
    ("swap", "bits::swap_bytes(n)", ["bswap", "rev"]),
];

/// The listing of `name` in `main.o`, with its relocations.
pub fn disassembly(sandbox: &Sandbox, name: &str) -> String {
    let mut command = sandbox.command("llvm-objdump");
    let only = format!("--disassemble-symbols={name}");
    let listing =
        run(command.args(["-r", "--no-show-raw-insn", "--x86-asm-syntax=intel", &only, "main.o"]))
            .succeeds()
            .stdout;
    let (_, code) = listing.split_once(&format!("<{name}>:")).expect("the function is there");
    code.into()
}

fn compile(sandbox: &Sandbox, arch: &str, profile: &[&str]) {
    let build = ["build", "-c", "main.merc", "-o", "main.o", "--freestanding", "--target", arch];
    sandbox.merc_on(profile, &build).succeeds();
}

#[test]
fn intrinsics_are_inline_instructions() {
    let mut source = String::from("import atomic;\nimport bits;\n");
    for (name, body, _) in CASES {
        source += &format!("long {name}(long *p, long n) {{ return {body}; }}\n");
    }
    let sandbox = Sandbox::with(&[("main.merc", &source)]);
    for (index, arch) in ARCHES.into_iter().enumerate() {
        for profile in PROFILES {
            compile(&sandbox, arch, profile);
            for (name, _, expected) in CASES {
                let listing = disassembly(&sandbox, name);
                let has = |wanted| listing.split_whitespace().any(|word| word == wanted);
                for word in expected[index].split(' ') {
                    let holds = word.strip_prefix('!').map_or(has(word), |absent| !has(absent));
                    assert!(holds, "{name} on {arch} {profile:?}: expected {word}\n{listing}");
                }
                let mut calls = listing.lines().filter(|line| line.contains("R_"));
                assert!(calls.all(|line| line.contains("fault_misaligned")), "{name}\n{listing}");
            }
        }
    }
}

/// The optimiser alone would merge or drop each of these accesses to `data`.
#[test]
fn no_access_moves_across_an_atomic_operation() {
    let source = "import atomic;\n\
        static int data; static int flag;\n\
        int reread() { int first = data; while (!atomic::load_acquire(&flag)) { first += data; }\n\
            return first + data; }\n\
        void publish() { data = 1; atomic::store_release(&flag, 1); data = 2; }\n\
        void fenced() { data = 1; atomic::compiler_fence(); data = 2; }\n\
        void unread() { atomic::load_relaxed(&flag); atomic::load_relaxed(&flag); }\n";
    let sandbox = Sandbox::with(&[("main.merc", source)]);
    compile(&sandbox, "aarch64", &["--release"]);
    for (name, expected) in [
        ("reread", "ldr ldar ldr ldr"),
        ("publish", "str stlr str"),
        ("fenced", "str str"),
        ("unread", "ldr ldr"),
    ] {
        let listing = disassembly(&sandbox, name);
        let accesses = listing.lines().filter(|line| line.contains("\tw") && line.contains("[x"));
        let mut accesses: Vec<_> = accesses.filter_map(|line| line.split('\t').nth(1)).collect();
        // Rotating the loop repeats its test.
        let mut tests = 0;
        accesses.retain(|&access| access != "ldar" || std::mem::replace(&mut tests, 1) == 0);
        assert_eq!(accesses.join(" "), expected, "{name}\n{listing}");
    }
}
