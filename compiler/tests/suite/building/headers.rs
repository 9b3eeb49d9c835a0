//! C headers in a build: the cache, dependencies, the manifest, linking, and `--emit header`.

use crate::support::{MERC, Outcome, PLATFORMS, Sandbox, every_build, run};

const PRINTS_LIMIT: &str = "import \"board.h\";\nint main() { printf(\"{}\\n\", LIMIT); }\n";

/// A sandbox whose C compiler, `./clang`, notes each of its runs.
fn with_watched_compiler(files: &[(&str, &str)]) -> Sandbox {
    let sandbox = Sandbox::with(files);
    sandbox.write("runs", "");
    sandbox.write_script("clang", "echo >> runs\nexec clang \"$@\"");
    sandbox
}

/// Also says whether the C compiler ran.
fn check_watched(sandbox: &Sandbox, arguments: &[&str]) -> (Outcome, bool) {
    let before = sandbox.read("runs").len();
    let mut command = sandbox.command(MERC);
    command.env("MERC_CC", "./clang").env("MERC_CACHE_DIR", sandbox.path("cache"));
    let outcome = run(command.args(["check", "main.merc"]).args(arguments));
    (outcome, sandbox.read("runs").len() > before)
}

#[test]
fn the_c_compiler_runs_only_when_a_header_may_have_changed() {
    let sandbox = with_watched_compiler(&[
        ("board.h", "#include \"limit.h\"\n"),
        ("second/limit.h", "#ifndef LIMIT\n#define LIMIT 1\n#endif\n"),
    ]);
    let limit_is = |value: u32, flags: &[&str]| {
        sandbox
            .write("main.merc", format!("import \"board.h\";\nstatic_assert(LIMIT == {value});\n"));
        let (outcome, ran) =
            check_watched(&sandbox, &[&["-I", "first", "-Isecond"], flags].concat());
        outcome.succeeds();
        ran
    };
    assert!(limit_is(1, &[]));
    assert!(!limit_is(1, &[]));
    assert!(limit_is(7, &["-DLIMIT=7"]));
    assert!(!limit_is(1, &["--release"]));
    sandbox.write("second/limit.h", "#ifndef LIMIT\n#define LIMIT 2\n#endif\n");
    assert!(limit_is(2, &[]));
    // New files take the place of the old one, earlier and earlier in the search.
    sandbox.write("first/limit.h", "#define LIMIT 3\n");
    assert!(limit_is(3, &[]));
    sandbox.write("limit.h", "#define LIMIT 4\n");
    assert!(limit_is(4, &[]));
    for cached in sandbox.path("cache/headers").read_dir().unwrap() {
        let path = cached.unwrap().path();
        let bytes = std::fs::read(&path).unwrap();
        std::fs::write(path, &bytes[..bytes.len() - 1]).unwrap();
    }
    assert!(limit_is(4, &[]));
    assert!(!limit_is(4, &[]));
}

#[test]
fn only_a_header_needs_a_c_compiler() {
    let sandbox = Sandbox::with(&[
        ("board.h", ""),
        ("main.merc", PRINTS_LIMIT),
        ("plain.merc", "import heap;\n"),
    ]);
    let check = |file| {
        run(sandbox.command(MERC).env("PATH", "").env_remove("MERC_CC").args(["check", file]))
    };
    check("plain.merc").succeeds();
    check("main.merc").exits(1).stderr_has("main.merc:1:8").stderr_has("install clang");
}

#[test]
fn an_error_shows_the_line_of_the_header_as_it_is_written() {
    let sandbox = Sandbox::with(&[
        ("board.h", "#define SHARED _Atomic\n\nextern SHARED int LIMIT; /* counted */\n"),
        ("main.merc", PRINTS_LIMIT),
    ]);
    let outcome = sandbox.merc(&["check", "main.merc"]).exits(1).stderr_has("main.merc:2:");
    outcome.stderr_has("board.h:3:").stderr_has("extern SHARED int LIMIT; /* counted */");
    sandbox.write("board.h", "#error \"no such board\"\n");
    sandbox
        .merc(&["check", "main.merc"])
        .exits(1)
        .stderr_has("board.h:1:")
        .stderr_has("no such board");
}

#[test]
fn a_depfile_lists_every_header_that_was_read() {
    let sandbox = Sandbox::with(&[
        ("board.h", "#include <unused.h>\n#include <stdint.h>\n#define LIMIT 1\n"),
        ("my include/unused.h", "typedef int unused;\n"),
        ("main.merc", PRINTS_LIMIT),
    ]);
    // The second build reads the cache.
    for _ in 0..2 {
        sandbox
            .merc(&["build", "-c", "main.merc", "-I", "my include", "--depfile", "main.d"])
            .succeeds();
        let text = String::from_utf8(sandbox.read("main.d")).unwrap();
        let rule = text.lines().next().unwrap();
        assert!(
            [" board.h", " my\\ include/unused.h", "/stdint.h"].iter().all(|it| rule.contains(it)),
            "{rule}"
        );
        assert!(!rule.contains('<'), "{rule}");
    }
}

#[test]
fn an_edit_to_a_header_reaches_the_objects_of_those_that_import_its_importer() {
    let sandbox = Sandbox::with(&[
        ("board.h", "typedef char unit;\nstatic inline int limit(void) { return 1; }\n"),
        (
            "ring.merc",
            "import \"board.h\";\nstruct Ring { unit items[4]; }\nint most();\nint most() { return limit(); }\n",
        ),
        ("main.merc", "import ring;\nint main() { printf(\"{} {}\\n\", sizeof(Ring), most()); }\n"),
    ]);
    let build = || sandbox.merc(&["build", "main.merc"]).succeeds();
    for _ in 0..2 {
        build();
        sandbox.execute("main").prints("4 1\n");
    }
    sandbox.write("board.h", "typedef long unit;\nstatic inline int limit(void) { return 2; }\n");
    build();
    sandbox.execute("main").prints("32 2\n");
}

#[test]
fn a_rebuild_keeps_a_headers_assembly_and_its_one_static_variable() {
    let counter = "static inline int next(void) { static int count; return ++count; }\n";
    let pause = "static inline void pause(void) { __asm__(\"nop\"); }\nstatic inline int next(void) { pause(); return 1; }\n";
    for (header, printed) in [(counter, "1 2\n"), (pause, "1 1\n")] {
        let sandbox = Sandbox::with(&[
            ("shared.h", header),
            ("other.h", "#include \"shared.h\"\n"),
            ("first.merc", "import \"shared.h\";\nint first();\nint first() { return next(); }\n"),
        ]);
        for second in ["next()", "next() + 0", &printed[2..3]] {
            sandbox.write("main.merc", format!("import first;\nimport \"other.h\";\nint main() {{ printf(\"{{}} {{}}\\n\", first(), {second}); }}\n"));
            sandbox.merc(&["build", "main.merc"]).succeeds();
            sandbox.execute("main").prints(printed);
        }
    }
}

#[test]
fn one_file_gives_different_types_under_different_macros() {
    let sandbox = Sandbox::with(&[
        ("cell.h", "typedef WIDTH unit;\nstruct cell { unit value; };\n"),
        ("narrow.h", "#define WIDTH short\n#include \"cell.h\"\n"),
        ("wide.h", "#define WIDTH long\n#include \"cell.h\"\nlong read_cell(struct cell *it);\n"),
        (
            "wide.merc",
            "import \"wide.h\";\nstatic_assert(sizeof(cell) == 8);\nlong get(cell *it);\n",
        ),
        ("main.merc", "import wide;\nimport \"narrow.h\";\nstatic_assert(sizeof(cell) == 2);\n"),
    ]);
    sandbox.merc(&["check", "main.merc"]).succeeds();
    sandbox.write(
        "main.merc",
        "import wide;\nimport \"narrow.h\";\nint main() { cell it; get(&it); }\n",
    );
    sandbox.merc(&["check", "main.merc"]).exits(1).stderr_has("E0201");
}

#[test]
fn the_manifest_configures_headers_and_linked_c_alike() {
    let manifest = "[package]\nname = \"board\"\n[build]\ninclude = [\"vendor\"]\ndefine = [\"PORTS=3\"]\nlink = [\"src/uart.c\"]\n";
    let header = "struct uart { char ports[PORTS]; char last; };\n\
                  extern struct uart console __asm__(\"uart0\");\n\
                  int widen(char) __asm__(\"widen_\" \"v2\");\n";
    let c = "#include <uart.h>\nstruct uart console = {.last = PORTS};\nint widen(char c) { return c; }\n";
    let main = "import \"uart.h\";\nint main() { printf(\"{} {}\\n\", (int)console.last, widen('\\xff') == (target::x86_64 ? -1 : 255)); }\n";
    let sandbox = Sandbox::with(&[
        ("mercproj.toml", manifest),
        ("vendor/uart.h", header),
        ("src/uart.c", c),
        ("src/main.merc", main),
    ]);
    sandbox.merc_in("src", &["run", "--release"]).succeeds().prints("3 1\n");
    sandbox.merc(&["run", "-D", "PORTS=5"]).succeeds().prints("5 1\n");
    sandbox.merc(&["run", "-D", "no-such-lint"]).exits(2).stderr_has("unknown lint");
    sandbox.merc(&["run", "--define", "1=2"]).exits(2).stderr_has("is not a macro");
}

#[test]
fn gcc_preprocesses_as_well_as_clang() {
    let tests = crate::support::repository().join("qemu-tests/language/headers");
    let sandbox = Sandbox::new();
    run(sandbox.command(MERC).env("MERC_CC", "gcc").arg("test").arg(tests)).succeeds();
}

/// Two of Sean Barrett's `stb` libraries, from Debian's `libstb-dev`.
#[test]
fn a_real_c_library_runs_on_bare_metal_through_its_own_headers() {
    assert!(std::path::Path::new("/usr/include/stb/stb_sprintf.h").exists(), "install libstb-dev");
    let sort = "typedef int order(const void *, const void *);\n\
                void sort(void *items, unsigned long count, unsigned long size, order *compare);\n";
    let library = "#include <stddef.h>\n#include \"sort.h\"\n#define STBRP_SORT sort\n#define STBRP_ASSERT(it) (void)0\n\
                   #define STB_RECT_PACK_IMPLEMENTATION\n#include <stb_rect_pack.h>\n\
                   #define STB_SPRINTF_IMPLEMENTATION\n#include <stb_sprintf.h>\n";
    let main = r#"import "sort.h";
import "stb_rect_pack.h";
import "stb_sprintf.h";

void sort(void *items, ulong count, ulong size, order *compare) {
    assert(size == sizeof(stbrp_rect));
    stbrp_rect[] all = ((stbrp_rect *)items)[0:count];
    for (ulong sorted = 1; sorted < count; sorted++) {
        for (ulong at = sorted; at > 0 && compare(&all[at - 1], &all[at]) > 0; at--) {
            stbrp_rect moved = all[at];
            all[at] = all[at - 1];
            all[at - 1] = moved;
        }
    }
}

int main() {
    stbrp_context context;
    stbrp_node nodes[8];
    stbrp_init_target(&context, 8, 4, nodes, 8);
    stbrp_setup_heuristic(&context, STBRP_HEURISTIC_Skyline_BL_sortHeight);
    stbrp_rect rects[] = {{.w = 5, .h = 2}, {.w = 3, .h = 4}, {.w = 5, .h = 1}, {.w = 8, .h = 1}};
    int has_room = stbrp_pack_rects(&context, rects, 4);
    char line[STB_SPRINTF_MIN];
    for (rect : rects[0:3]) {
        stbsp_snprintf(line, sizeof(line), "%d,%d %s %.2f", rect.x, rect.y, "of", rect.w / 8.0);
        printf("{}\n", line);
    }
    printf("{} {}\n", has_room, rects[3].was_packed);
}
"#;
    let sandbox =
        Sandbox::with(&[("sort.h", sort), ("stb.c", library), ("main.merc", main)]).verifying();
    for platform in &PLATFORMS[..2] {
        let outcome = sandbox.merc_on(
            platform,
            &["run", "main.merc", "stb.c", "-I", "/usr/include/stb", "-DSTB_SPRINTF_NOUNALIGNED"],
        );
        // The tallest goes first, and each goes as low and then as far left as it can.
        outcome.succeeds().prints("3,0 of 0.63\n0,0 of 0.38\n3,2 of 0.63\n0 0\n");
    }
}

const MODULE: &str = r#"import "vendor.h";

constexpr int depth = 4;
constexpr ulong mask = 1ul << 40;
enum Mode : ubyte { Off, Fast = 200 }
enum Kind { Disk, Net }
using Sector = ulong;
struct [[packed]] Header { ubyte kind; uint length; }
struct Slot { char tag; [[align(16)]] short id; uint ready : 1; union { int code; float level; }; Slot *next; }
struct Named { string name; }
template <typename T> struct Pair { T first; T second; }
int counter = 40;

long total(const int[] values, Pair<double> scale, Header header);
long total(const int[] values, Pair<double> scale, Header header) {
    long sum = header.length;
    for (value : values) { sum += value; }
    return sum * (long)(scale.first + scale.second);
}

bool ready?(const Slot &slot);
bool ready?(const Slot &slot) { return slot.ready && slot.code == slot.id; }

namespace net {
    int apply(int (*step)(char), Mode mode, vendor_info *info, tagged other);
    int apply(int (*step)(char), Mode mode, vendor_info *info, tagged other) { return step('\xf0') + mode + info->id + other.id; }
}

string name_of(Named *it);
void fails() throws Kind;
static int hidden() { return 0; }
"#;

const CALLER: &str = r#"#include "driver.h"
#include "driver.h"

static int same(unsigned char code) { return code; }

int main(void) {
    int values[depth] = {1, 2, 3, 4};
    Pair_double scale = {0.5, 1.5};
    Header header = {.kind = Net, .length = 11};
    Slot slot = {.id = 7, .ready = 1, .code = 7};
    Named *opaque = 0;
    Sector last = mask;
    vendor_info info = {1};
    int is_right = total((const_int_slice){values, depth}, scale, header) == 42 && ready(&slot)
        && net_apply(same, Fast, &info, (struct tagged){2}) == 443 && ++counter == 41
        && last >> 40 == 1 && sizeof(Mode) == 1 && sizeof header == 5 && !opaque;
    return !is_right;
}
"#;

#[test]
fn c_calls_merc_through_an_emitted_header() {
    let vendor = "typedef struct { int id; } vendor_info;\nstruct tagged { int id; };\n";
    let sandbox =
        Sandbox::with(&[("vendor.h", vendor), ("driver.merc", MODULE), ("main.c", CALLER)]);
    for flags in every_build().filter(|flags| !flags.contains(&"--release")) {
        sandbox
            .merc_on(&flags, &["build", "--emit", "header", "driver.merc", "-o", "driver.h"])
            .succeeds();
        sandbox
            .merc_on(&flags, &["run", "driver.merc", "main.c"])
            .succeeds()
            .stderr_lacks("warning");
    }
    let header = sandbox.merc(&["build", "--emit", "header", "driver.merc"]).succeeds();
    assert!(!header.stdout.contains("hidden"), "{header}");
    header.stdout_has("name_of is left out: C has no `string`").stdout_has("fails is left out");
    run(sandbox.command(MERC).env("MERC_CC", "gcc").args(["run", "driver.merc", "main.c"]))
        .succeeds();
}
