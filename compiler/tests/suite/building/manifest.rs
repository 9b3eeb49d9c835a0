//! `mercproj.toml`: its keys, its mistakes, and the search for modules.

use crate::support::{ARCHES, Sandbox};

const PACKAGE: &str = "[package]\nname = \"app\"\n";
const EMPTY_MAIN: &str = "int main() {}\n";

fn project(keys: &str, files: &[(&str, &str)]) -> Sandbox {
    let sandbox = Sandbox::with(files);
    sandbox.write("mercproj.toml", format!("{PACKAGE}{keys}"));
    sandbox
}

fn returning(name: &str, value: &str) -> String {
    format!("int {name}();\nint {name}() {{ return {value}; }}\n")
}

#[test]
fn a_name_is_enough_and_the_manifest_is_found_from_below() {
    let sandbox = project("", &[("src/main.merc", "int main() { return 5; }")]);
    sandbox.merc_in("src", &["build"]).succeeds();
    sandbox.execute(&format!("build/{}/debug/app.elf", std::env::consts::ARCH)).exits(5);
}

#[test]
fn every_mistake_is_reported_at_its_line() {
    let keys = "[build]\nfreestandng = true\ntargets = [\"sparc\"]\nheap = 1\n[kernel]\nstack = \"big\"\n[qemmu]\n";
    let outcome = project(keys, &[]).merc(&["build"]).exits(1);
    let outcome = [4, 5, 6, 8, 9]
        .iter()
        .fold(outcome, |outcome, line| outcome.stderr_has(&format!("mercproj.toml:{line}:")));
    outcome
        .stderr_has("did you mean `freestanding`")
        .stderr_has("belongs in `[kernel]`")
        .stderr_has("`qemu`");
    project("[build\n", &[]).merc(&["check"]).exits(1).stderr_has("mercproj.toml:3:");
    Sandbox::with(&[("mercproj.toml", "")]).merc(&["build"]).exits(1).stderr_has("no `name`");
    Sandbox::new().merc(&["build"]).exits(1).stderr_has("merc new");
}

#[test]
fn files_on_the_command_line_ignore_the_manifest() {
    project("nonsense", &[("a.merc", EMPTY_MAIN)]).merc(&["check", "a.merc"]).succeeds();
}

#[test]
fn each_target_gets_its_own_sources() {
    let keys = "[build]\nfreestanding = true\ntargets = [\"aarch64\", \"x86_64\"]\nsources = [\"src/*.merc\"]\n\
                [target.aarch64]\nsources = [\"arm/**/*.merc\"]\n[target.x86_64]\nlink = [\"pc.c\"]\n";
    let sandbox = project(
        keys,
        &[
            ("src/main.merc", "int board();\nint main() { return board(); }"),
            ("arm/virt/board.merc", &returning("board", "64")),
            ("pc.c", "int board(void) { return 86; }"),
        ],
    );
    sandbox.merc(&["build", "--release"]).succeeds();
    assert!(
        ARCHES.iter().all(|arch| sandbox.path(&format!("build/{arch}/release/app.elf")).is_file())
    );
    sandbox.merc(&["run"]).exits(64);
    sandbox.merc(&["run", "--target", "amd64"]).exits(86);
    sandbox.merc(&["build", "-o", "one.elf"]).exits(2).stderr_has("--target");
}

#[test]
fn flags_override_the_lint_levels() {
    let sandbox = project(
        "[build]\ndeny = [\"warnings\"]\n",
        &[("src/main.merc", "void f() {}\nint main() { f(); }")],
    );
    sandbox.merc(&["check"]).exits(1).stderr_has("error[missing-prototype]");
    sandbox.merc(&["check", "--allow", "missing-prototype"]).succeeds().stderr_lacks("prototype");
}

#[test]
fn dependencies_are_followed_and_bring_their_link_files() {
    let sandbox = Sandbox::with(&[
        ("app/mercproj.toml", &format!("{PACKAGE}[dependencies]\nnet = {{ path = \"../net\" }}")),
        ("app/src/main.merc", "import net::ip;\nint main() { return ttl(); }"),
        (
            "net/mercproj.toml",
            "[package]\nname = \"net\"\n[dependencies]\ncrc = { path = \"../crc\" }",
        ),
        ("net/src/net/ip.merc", &format!("import crc;\n{}", returning("ttl", "crc() + 1"))),
        ("crc/mercproj.toml", "[package]\nname = \"crc\"\n[build]\nlink = [\"crc.c\"]"),
        ("crc/src/crc.merc", "int crc();"),
        ("crc/crc.c", "int crc(void) { return 63; }"),
    ]);
    sandbox.merc_in("app", &["run"]).exits(64);
    sandbox.write(
        "crc/mercproj.toml",
        "[package]\nname = \"crc\"\n[dependencies]\nnet = { path = \"../net\" }",
    );
    sandbox.merc_in("app", &["check"]).exits(1).stderr_has("net -> crc -> net");
}

#[test]
fn a_missing_dependency_or_a_doubled_module_is_an_error() {
    let keys = "[dependencies]\na = { path = \"a\" }\nb = { path = \"b\" }\n";
    let sandbox =
        project(keys, &[("src/main.merc", "import util;\nint main() {}"), ("a/src/util.merc", "")]);
    sandbox.merc(&["check"]).exits(1).stderr_has("`b` is missing").stderr_has("mercproj.toml:5:");
    sandbox.write("b/src/util.merc", "");
    sandbox.merc(&["check"]).exits(1).stderr_has("a/src/util.merc").stderr_has("b/src/util.merc");
}

#[test]
fn a_misspelt_module_gets_a_suggestion() {
    let sandbox =
        project("", &[("src/main.merc", "import serail;\nint main() {}"), ("src/serial.merc", "")]);
    sandbox.merc(&["check"]).exits(1).stderr_has("did you mean `serial`");
}

#[test]
fn clean_removes_only_what_merc_made() {
    let sandbox = project(
        "",
        &[("src/main.merc", EMPTY_MAIN), ("qemu-tests/a.merc", "int main() { return 1; }")],
    );
    sandbox.merc(&["build"]).succeeds();
    sandbox.merc(&["test"]).exits(1).stdout_has("test-logs");
    sandbox.merc(&["clean"]).succeeds();
    assert_eq!(sandbox.names(), ["mercproj.toml", "qemu-tests", "src"]);

    sandbox.merc(&["build", "--freestanding", "--target", "aarch64"]).succeeds();
    sandbox.write("build/aarch64/debug/disk.img", "mine");
    sandbox.merc(&["clean"]).succeeds();
    assert!(!sandbox.path("build/aarch64/debug/app.elf").exists());
    assert_eq!(sandbox.read("build/aarch64/debug/disk.img"), b"mine");
}

#[test]
fn a_projects_object_holds_its_modules() {
    let main = "import seven;\nint main() { return seven(); }";
    let sandbox =
        project("", &[("src/main.merc", main), ("src/seven.merc", &returning("seven", "7"))]);
    sandbox.merc(&["build", "-c", "-o", "app.o"]).succeeds();
    sandbox.merc(&["run", "app.o"]).exits(7);
}
