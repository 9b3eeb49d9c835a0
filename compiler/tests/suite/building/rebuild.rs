//! Debug builds reuse objects. After any edit, the program must be what a first build would make.

use crate::support::{Outcome, Sandbox};
use std::path::PathBuf;
use std::time::SystemTime;

const LIBRARY: &str = "constexpr int base = 10;
static int calls;
template <typename T> T counted(T value) { calls++; return value; }
int scaled(int n);
int scaled(int n) { return counted(n) * base; }
int call_count();
int call_count() { return calls; }
";
const OTHER: &str = "int other();\nint other() { static int n; return ++n; }\n";
const MAIN: &str = "import library;\nimport other;
int main() { printf(\"{} {} {} {}\\n\", scaled(2), counted(base), call_count(), other()); }\n";

fn project() -> Sandbox {
    let sandbox =
        Sandbox::with(&[("library.merc", LIBRARY), ("other.merc", OTHER), ("main.merc", MAIN)]);
    run(&sandbox).succeeds().prints("20 10 2 1\n");
    sandbox
}

fn run(sandbox: &Sandbox) -> Outcome {
    sandbox.merc(&["run", "main.merc"])
}

/// The cached objects that a build links, each with the time that it was written.
fn objects(sandbox: &Sandbox) -> Vec<(PathBuf, SystemTime)> {
    let commands = sandbox.merc(&["-v", "build", "main.merc", "-o", "program"]).succeeds().stderr;
    let paths =
        commands.split([' ', '\'']).filter(|word| word.contains("/objects/")).map(PathBuf::from);
    paths.map(|path| (path.clone(), path.metadata().unwrap().modified().unwrap())).collect()
}

fn recompiled_by(sandbox: &Sandbox, file: &str, text: &str) -> usize {
    let before = objects(sandbox);
    assert_eq!(before.len(), 3);
    sandbox.write(file, text);
    objects(sandbox).iter().filter(|object| !before.contains(object)).count()
}

#[test]
fn an_edit_to_a_body_recompiles_only_its_file() {
    let sandbox = project();
    assert_eq!(recompiled_by(&sandbox, "other.merc", &OTHER.replace("++n", "\n\nn += 7")), 1);
    run(&sandbox).prints("20 10 2 7\n");
    assert_eq!(recompiled_by(&sandbox, "library.merc", &LIBRARY.replace("* base", "* 30")), 1);
    run(&sandbox).prints("60 10 2 7\n");
}

#[test]
fn an_edit_to_an_interface_recompiles_its_importers() {
    let sandbox = project();
    assert_eq!(recompiled_by(&sandbox, "library.merc", &LIBRARY.replace("= 10", "= 11")), 2);
    run(&sandbox).prints("22 11 2 1\n");
    sandbox
        .write("library.merc", LIBRARY.replace("scaled(int n)", "scaled()").replace("(n)", "(1)"));
    run(&sandbox).exits(1).stderr_has("takes 0 arguments");
}

#[test]
fn a_damaged_cache_is_rebuilt() {
    let sandbox = project();
    let objects = objects(&sandbox);
    std::fs::write(&objects[0].0, "damaged").unwrap();
    std::fs::remove_file(&objects[1].0).unwrap();
    run(&sandbox).succeeds().prints("20 10 2 1\n");
    std::fs::write(objects[0].0.with_file_name("index"), "[{\"memo\"").unwrap();
    run(&sandbox).succeeds().prints("20 10 2 1\n");
}

#[test]
fn warnings_in_unchanged_files_are_repeated() {
    let sandbox = project();
    sandbox.write("other.merc", OTHER.replace("static int n", "static long n"));
    for _ in 0..2 {
        run(&sandbox).succeeds().stderr_has("warning[narrowing]");
    }
}

#[test]
fn a_new_handler_is_checked_through_unchanged_files() {
    let sandbox = project();
    sandbox.write("other.merc", OTHER.replace("static int n;", "static int n; string s = \"x\";"));
    run(&sandbox).succeeds();
    sandbox.write("main.merc", format!("{MAIN}[[interrupt]] static void tick() {{ other(); }}"));
    run(&sandbox).exits(1).stderr_has("tick -> other");
}

#[test]
fn a_warning_follows_an_edit_to_either_end_of_a_call() {
    let library = "import heap;\nvoid finish(int[] block);\nvoid finish(int[] block) { }\n";
    let frees = library.replace("{ }", "{ heap::free(block); }");
    let user = "import library;\nint last(int[] block);\n\
                int last(int[] block) { finish(block); return block[0]; }\n";
    let sandbox = Sandbox::with(&[
        ("library.merc", library),
        ("user.merc", user),
        ("main.merc", "import user;\nint main() { }"),
    ]);
    let warns = || {
        let built = sandbox.merc(&["build", "main.merc", "-o", "program"]).succeeds();
        built.stderr.contains("use-after-free")
    };
    assert!(!warns());
    sandbox.write("library.merc", &frees);
    assert!(warns() && warns());
    sandbox.write("user.merc", user.replace("block[0]", "0"));
    assert!(!warns());
    sandbox.write("user.merc", user);
    assert!(warns());
    sandbox.write("library.merc", library);
    assert!(!warns());
}

#[test]
fn a_caller_follows_what_its_callee_does_to_a_string() {
    let sandbox = project();
    let other = "string text = \"old\";\nint other();\nint other() { return 1; }\n";
    sandbox.write("other.merc", other);
    sandbox
        .write("main.merc", "import other;\nint main() { printf(\"{} {}\\n\", text, other()); }");
    run(&sandbox).prints("old 1\n");
    sandbox.write("other.merc", other.replace("return 1", "text = \"new\"; return 2"));
    run(&sandbox).prints("old 2\n");
}

#[test]
fn a_clause_binds_a_definition_that_does_not_import_it() {
    let main = "int half(int n);\nint main() { for (int n = 3; n < 4; n++) { half(n); } }";
    let sandbox = Sandbox::with(&[
        ("half.merc", "int half(int n);\nint half(int n) { return n / 2; }"),
        ("main.merc", main),
    ]);
    sandbox.merc(&["run", "main.merc", "half.merc"]).succeeds();
    sandbox.write("main.merc", main.replacen(';', " where (n % 2 == 0);", 1));
    sandbox.merc(&["run", "main.merc", "half.merc"]).stderr_has("contract violated");
    sandbox.write("main.merc", main);
    sandbox.merc(&["run", "main.merc", "half.merc"]).succeeds();
}

#[test]
fn a_template_keeps_its_line_when_a_body_above_it_grows() {
    let library = "int first();\nint first() { return 1; }\ntemplate <typename T> T share(T n) { return 6 / n; }\n";
    let sandbox = Sandbox::with(&[
        ("library.merc", library),
        ("main.merc", "import library;\nint main() { share(first() - 1); }"),
    ]);
    run(&sandbox).stderr_has("library.merc:3");
    sandbox.write("library.merc", library.replace("return 1;", "\nreturn 1;\n"));
    run(&sandbox).stderr_has("library.merc:5");
}
