//! The `[[test]]` functions among a project's sources run once for each target.

use crate::support::{Sandbox, run};

const MANIFEST: &str = "package.name = \"k\"
build = { freestanding = true, targets = [\"x86_64\", \"aarch64\"] }
";
const TEST: &str = "[[test]] void t() {}\n";

#[test]
fn each_module_is_listed_once_for_the_targets_that_have_it() {
    let manifest = format!(
        "{MANIFEST}target.aarch64.sources = [\"src/arm/board.merc\"]\ndependencies.lib.path = \"src/vendor\"\n"
    );
    let main = "import used;\nimport theirs;\nif constexpr (target::x86_64) { import pc; }\nint main() { panic(\"no test\"); }\n[[test]] void own() {}";
    let sandbox = Sandbox::with(&[
        ("mercproj.toml", &manifest),
        ("qemu-tests/a.merc", "import used;\nimport theirs;\n[[test]] void a() {}"),
        ("src/main.merc", main),
        ("src/used.merc", "// flags: bit 0 turns it on\n[[test]] void used() {}"),
        ("src/pc.merc", "[[test]] void pc() {}"),
        ("src/arm/board.merc", "[[test]] void board() {}"),
        ("src/arm/unused.merc", TEST),
        ("src/net/unused.merc", TEST),
        ("src/ports.merc", "import io;\n[[test]] void t() {}"),
        ("src/draft.merc", "// expect-exit: 1\nint main() { half written"),
        ("src/vendor/src/theirs.merc", TEST),
        ("src/tool/mercproj.toml", MANIFEST),
        ("src/tool/src/main.merc", TEST),
    ]);
    let listing = "qemu-tests/a.merc::a [x86_64]\nqemu-tests/a.merc::a [aarch64]
src/arm/board.merc::board [aarch64]\nsrc/arm/unused.merc::t [aarch64]
src/main.merc::own [x86_64]\nsrc/main.merc::own [aarch64]
src/net/unused.merc::t [x86_64]\nsrc/net/unused.merc::t [aarch64]
src/pc.merc::pc [x86_64]\nsrc/ports.merc::t [x86_64]
src/used.merc::used [x86_64]\nsrc/used.merc::used [aarch64]\n";
    sandbox.merc(&["qemu-test", "--list"]).succeeds().prints(listing);
    sandbox.merc(&["qemu-test"]).succeeds().stdout_has("12 passed, 0 failed");
    sandbox.merc_in("src/net", &["qemu-test", "-q"]).succeeds().stdout_has("12 passed, 0 failed");
    sandbox.merc(&["qemu-test", "qemu-tests"]).succeeds().stdout_has("2 passed, 0 failed");
}

#[test]
fn a_failure_in_a_module_counts_and_can_be_run_again() {
    let sandbox = Sandbox::with(&[
        ("mercproj.toml", MANIFEST),
        ("src/main.merc", "int main() {}"),
        ("src/sizes.merc", "constexpr int PAGE = 4096;"),
        (
            "src/mm/pages.merc",
            "import sizes;\n[[test]] void rounds_up() { assert(1 / PAGE == 1); }",
        ),
    ]);
    sandbox.merc(&["test"]).exits(1).stdout_has("FAIL src/mm/pages.merc::rounds_up [host]");
    let output = sandbox.merc(&["qemu-test"]).exits(1).stdout_has("0 passed, 2 failed").stdout;
    let command = output.lines().find_map(|line| line.strip_prefix("rerun: ")).unwrap();
    run(sandbox.command("sh").args(["-c", command]))
        .stdout_has("assertion failed")
        .stdout_has("0 passed, 1 failed");
    sandbox.write("src/mm/pages.merc", "[[test]] void broken() { absent(); }");
    sandbox.merc(&["test"]).exits(1).stdout_has("unknown name `absent`");
}

#[test]
fn a_module_may_call_what_the_rest_of_the_program_defines() {
    let sandbox = Sandbox::with(&[
        (
            "mercproj.toml",
            "package.name = \"k\"\nbuild = { freestanding = true, sources = [\"*.merc\"] }",
        ),
        (
            "a.merc",
            "import pci;\nint seven();\nint seven() { return 7; }\nint main() {}\n[[test]] void first() {}",
        ),
        (
            "b.merc",
            "int seven();\n[[test]] void right() { assert(seven() == 7); }\n[[test]] void wrong() { assert(seven() == 8); }",
        ),
    ]);
    let outcome = sandbox.merc(&["qemu-test", "--target", "aarch64"]).exits(1);
    outcome.stdout_has("ok   a.merc::first [aarch64]\nok   b.merc::right [aarch64]\nFAIL b.merc::wrong [aarch64]\n\n");
    sandbox.merc(&["test"]).succeeds().stdout_has("3 skipped\n0 passed");
}
