//! `merc fmt`: the style, what it keeps, and what it leaves alone.

use crate::support::{MERC, Sandbox, repository, run};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

const MESSY: &str = "int main(){int n=1;return n;}";
const TIDY: &str = "int main() {\n    int n = 1;\n    return n;\n}\n";

/// And leaves `after` as it is.
#[track_caller]
fn formats(before: &str, after: &str) {
    let sandbox = Sandbox::with(&[("a.merc", before), ("kinds.merc", "struct Page { int n; };")]);
    sandbox.merc(&["fmt", "a.merc"]).succeeds().prints("");
    assert_eq!(String::from_utf8(sandbox.read("a.merc")).unwrap(), after);
    sandbox.merc(&["fmt", "--check", "a.merc"]).succeeds().prints("");
}

#[test]
fn statements_get_lines_and_braces_join_their_headings() {
    formats(MESSY, TIDY);
    formats(
        "\n\nvoid f(int n)\n{\n\n\tif(n)\n\t{\n\tn++;\n\t}\n\telse if(n<0){n--;}\n\n\n\
         switch(n){case 1:case 2:{n=0;break;}default:goto out;}\nwhile(n)\nif(n)\nn--;\nelse\nn++;\nout:\nreturn;\n\n}int g;",
        "void f(int n) {\n    if (n) {\n        n++;\n    } else if (n < 0) { n--; }\n\n    switch (n) {\n    case 1:\n    \
         case 2: {\n        n = 0;\n        break;\n    }\n    default:\n        goto out;\n    }\n    while (n)\n        \
         if (n)\n            n--;\n        else\n            n++;\nout:\n    return;\n}\n\nint g;\n",
    );
    formats("", "");
}

#[test]
fn spaces_follow_what_a_token_means() {
    for line in [
        "Page *page = (Page *)(void *)&n * 1;",
        "n = (int)-n - -n + (n) - 1 + sizeof(int) * n++ - --n;",
        "int (*table[2])(int, Page &) = {[1] = f, null};",
        "Page[] some = all[1:n ? 2 : 3];",
        "auto next = [&, n](int *const by) mutable -> int { return !*by; };",
        "for (auto &x : Page{.n = net::make<Page *, 2>(::n)->n}) {}",
        "for (;;) (*f)(null?(n) >>> 1);",
    ] {
        let file = |line: &str| {
            format!("import kinds;\ntemplate <typename T> T make();\nvoid f() {{\n    {line}\n}}\n")
        };
        let spread = line
            .replace(' ', "  ")
            .replace('(', " ( ")
            .replace('*', " * ")
            .replace(',', " ,")
            .replace('[', " [ ");
        formats(&file(&spread), &file(line));
    }
}

#[test]
fn tokens_that_would_merge_stay_apart() {
    formats("int a=- -b+ +c&&& d .e,f=g!=h;", "int a = - -b + +c && &d .e, f = g != h;\n");
}

#[test]
fn long_lines_break_at_the_loosest_joint() {
    let (a, b) = ("a".repeat(40), "b".repeat(40));
    formats(
        &format!("int f() {{ return g({a} + 1, {b} * 2) && g({a}, 3); }}"),
        &format!(
            "int f() {{\n    return g({a} + 1,\n        {b} * 2)\n        && g({a}, 3);\n}}\n"
        ),
    );
    formats(
        &format!("void f() {{ if ({a} && {b}) return {a}; }}"),
        &format!("void f() {{\n    if ({a} && {b})\n        return {a};\n}}\n"),
    );
}

#[test]
fn comments_stay_with_their_code() {
    formats(
        "  /*\n   * Map.\n   */\nstruct R // head\n{\nint a;// one  \n      // more\nlong bb; // two\n\
         /* lead */ int c/* in */;\n// last\n};// end \\\nint hidden  ;",
        "/*\n * Map.\n */\nstruct R // head\n{\n    int a;   // one\n             // more\n    long bb; // two\n    \
         /* lead */ int c /* in */;\n    // last\n}; // end \\\nint hidden  ;\n",
    );
}

#[test]
fn a_directive_keeps_its_line_and_its_spaces() {
    let test = "int main() { int n; printf(\"a \\n\"); return 1 / n; } // expect-fault: division by zero\n// expect: a \n";
    formats(test, test);
}

#[test]
fn formatting_can_be_switched_off() {
    let table =
        "// merc fmt: off\nint b[] = {  1,  0,\n\n\n             0,  1 };\n// merc fmt: on\n";
    formats(&format!("int  a;\n{table}int  c;"), &format!("int a;\n{table}int c;\n"));
}

#[test]
fn check_prints_a_diff_and_changes_nothing() {
    let sandbox = Sandbox::with(&[("a.merc", MESSY)]);
    sandbox
        .merc(&["fmt", "--check", "a.merc"])
        .exits(1)
        .stdout_has("--- a.merc")
        .stdout_has("+    int n = 1;\n");
    let input = std::fs::File::open(sandbox.path("a.merc")).unwrap();
    run(sandbox.command(MERC).args(["fmt", "-"]).stdin(input)).succeeds().prints(TIDY);
    assert_eq!(sandbox.read("a.merc"), MESSY.as_bytes());
    sandbox.write("a.merc", "int a;\nint b;\r\n");
    sandbox.merc(&["fmt", "--check", "a.merc"]).exits(1).stdout_has("a.merc: its line ends");
}

#[test]
fn a_file_that_cannot_be_read_as_merc_is_untouched() {
    for (name, bytes, cause) in [
        ("a.merc", &b"int  main( {"[..], "a.merc:1:"),
        ("a.merc", b"int  a; // caf\xe9\n", "invalid UTF-8"),
        ("a.merc", b"\x7fELF\x02\x01\x01\0\0\0\0\0\0\0\0\0", "a binary file"),
        ("a.c", b"int  a;", "is not MerC"),
    ] {
        let sandbox = Sandbox::new();
        sandbox.write(name, bytes);
        sandbox.merc(&["fmt", name]).exits(1).stderr_has(cause);
        assert_eq!(sandbox.read(name), bytes);
    }
}

#[test]
fn a_file_keeps_its_line_ends_mode_and_links() {
    let windows = |text: &str| format!("\u{feff}// é\n{text}").replace('\n', "\r\n");
    let sandbox = Sandbox::with(&[("real.merc", &windows(MESSY))]);
    std::fs::set_permissions(sandbox.path("real.merc"), PermissionsExt::from_mode(0o640)).unwrap();
    std::os::unix::fs::symlink("real.merc", sandbox.path("link.merc")).unwrap();
    sandbox.merc(&["fmt", "link.merc"]).succeeds();
    assert_eq!(sandbox.read("real.merc"), windows(TIDY).as_bytes());
    assert_eq!(sandbox.path("real.merc").metadata().unwrap().permissions().mode() & 0o777, 0o640);
    assert!(sandbox.path("link.merc").is_symlink());
}

#[test]
fn a_project_is_formatted_whole_and_nothing_outside_it() {
    let sandbox = Sandbox::with(&[
        ("k/mercproj.toml", "[package]\nname = \"k\""),
        ("k/src/broken.merc", "int ("),
        ("k/src/main.merc", MESSY),
        ("k/qemu-tests/a.merc", MESSY),
        ("k/qemu-tests/refused.merc", "int ( // expect-error:"),
        ("other/b.merc", MESSY),
    ]);
    std::os::unix::fs::symlink("../other", sandbox.path("k/vendor")).unwrap();
    sandbox.merc_in("k/src", &["fmt"]).exits(1).stderr_has("broken.merc").stderr_lacks("refused");
    let files = ["k/src/main.merc", "k/qemu-tests/a.merc", "other/b.merc"];
    assert_eq!(files.map(|file| sandbox.read(file)), [TIDY, TIDY, MESSY].map(str::as_bytes));
}

#[test]
fn imports_are_found_through_each_files_own_manifest() {
    let sandbox = Sandbox::with(&[
        ("k/mercproj.toml", "[package]\nname = \"k\""),
        ("k/src/page.merc", "struct Page { int n; };"),
        ("k/qemu-tests/a.merc", "import page;\nauto a=Page{1};"),
    ]);
    sandbox.merc(&["fmt", "k/qemu-tests"]).succeeds();
    assert_eq!(sandbox.read("k/qemu-tests/a.merc"), b"import page;\nauto a = Page{1};\n");
}

fn copy_changed(from: &Path, to: &str, sandbox: &Sandbox, change: fn(&str) -> String) {
    for entry in from.read_dir().unwrap().map(Result::unwrap) {
        let name = format!("{to}/{}", entry.file_name().display());
        if entry.path().is_dir() {
            copy_changed(&entry.path(), &name, sandbox, change);
        } else if name.ends_with("mercproj.toml") || name.ends_with(".h") {
            sandbox.write(&name, std::fs::read(entry.path()).unwrap());
        } else if let (true, Ok(text)) =
            (name.ends_with(".merc"), std::fs::read_to_string(entry.path()))
        {
            sandbox.write(&name, change(&text));
        }
    }
}

/// merc itself checks that each result has the tokens and comments of its original.
#[test]
fn one_pass_is_enough_for_every_file_of_the_repository_however_it_is_laid_out() {
    let squash =
        |text: &str| text.lines().flat_map(|line| [line.trim(), separator(line)]).collect();
    let spread = |text: &str| {
        let line = |line: &str| {
            if line.contains(['"', '\'', '/']) { line.to_string() } else { line.replace(' ', "\n") }
        };
        text.lines().map(line).collect::<Vec<_>>().join("\n")
    };
    fn separator(line: &str) -> &'static str {
        if line.contains(['/', '\\', '#']) { "\n" } else { " " }
    }
    for change in [str::to_string, squash, spread] {
        let sandbox = Sandbox::new();
        for folder in ["qemu-tests", "examples", "kernel-rt/modules", "compiler/templates"] {
            copy_changed(&repository().join(folder), folder, &sandbox, change);
        }
        sandbox.merc(&["fmt", "."]).succeeds();
        sandbox.merc(&["fmt", "--check", "."]).succeeds();
    }
}
