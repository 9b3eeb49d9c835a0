//! Files as people save them mean what clean ones do, and text that cannot is explained.

use crate::support::Sandbox;

/// `text`, whose only letters beyond ASCII are in comments, in each way that an editor might store it.
fn saved_forms(text: &str) -> Vec<Vec<u8>> {
    let windows = text.replace('\n', "\r\n");
    let marked = format!("\u{feff}{windows}");
    vec![
        text.trim_end().into(),
        text.replace('\n', "\r").into(),
        marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        windows.chars().map(|latin1| latin1 as u8).collect(),
        windows.into(),
        marked.into(),
    ]
}

/// Runs `check` with `text` in `file`, clean and then in every other form.
fn in_every_form(file: &str, text: &str, check: impl Fn(&Sandbox)) {
    let sandbox = Sandbox::with(&[("src/main.merc", "int main() { return 7; }\n")]);
    for bytes in [text.into()].into_iter().chain(saved_forms(text)) {
        sandbox.write(file, bytes);
        check(&sandbox);
    }
}

#[test]
fn a_source_gives_the_same_object() {
    let text = "// café\nint main() {\n\t/* déjà\n\tvu */ printf(\"a\\\nb\\n\");\n} // fin\n";
    let clean = std::cell::OnceCell::new();
    in_every_form("a.merc", text, |sandbox| {
        sandbox.merc(&["build", "-c", "a.merc"]).succeeds();
        assert!(*clean.get_or_init(|| sandbox.read("a.o")) == sandbox.read("a.o"));
    });
}

#[test]
fn an_error_keeps_its_line_and_column() {
    in_every_form(
        "a.merc",
        "// café\n\nint main() {\n\t/* é */\treturn missing; }\n",
        |sandbox| {
            sandbox
                .merc(&["check", "a.merc", "--message-format", "short"])
                .exits(1)
                .stderr_has("a.merc:4:17: error");
            sandbox
                .merc(&["check", "a.merc"])
                .exits(1)
                .stderr_has("a.merc:4:17")
                .stderr_has("return missing;");
        },
    );
}

#[test]
fn an_imported_module_reports_a_fault_at_its_line() {
    in_every_form(
        "part.merc",
        "// café\nvoid stop();\nvoid stop() {\n\tassert(0);\n}\n",
        |sandbox| {
            sandbox.write("a.merc", "import part;\nint main() { stop(); }\n");
            sandbox.merc(&["run", "a.merc"]).exits(134).stderr_has("part.merc:4");
        },
    );
}

#[test]
fn directives_hold() {
    let test = |expected| {
        format!(
            "// expect-exit: 3\n// café\nint main() {{ printf(\"hi\\n\"); return 3; }}\n//\texpect: {expected}\n"
        )
    };
    in_every_form("a.merc", &test("hi"), |sandbox| {
        drop(sandbox.merc(&["test", "a.merc"]).succeeds())
    });
    in_every_form("a.merc", &test("ho"), |sandbox| {
        drop(sandbox.merc(&["test", "a.merc"]).exits(1))
    });
}

#[test]
fn a_manifest_is_read_and_its_mistakes_are_placed() {
    let manifest = "[package] # café\n\tname\t= \"demo\"\n";
    in_every_form("mercproj.toml", manifest, |sandbox| drop(sandbox.merc(&["run"]).exits(7)));
    in_every_form("mercproj.toml", &format!("{manifest}\tversoin = \"1\"\n"), |sandbox| {
        sandbox.merc(&["check"]).exits(1).stderr_has("mercproj.toml:3:2");
    });
}

/// The file, the line to add to it, and the first error's column and cause.
type Case<'a> = (&'a [u8], u32, &'a str);

fn are_named(file: &str, first_line: &str, cases: &[Case]) {
    for &(line, column, cause) in cases {
        let sandbox =
            Sandbox::with(&[("mercproj.toml", "package.name = 'a'"), ("src/main.merc", "")]);
        sandbox.write(file, [first_line.as_bytes(), line].concat());
        let outcome = sandbox.merc(&["check", "--message-format", "short"]).exits(1);
        let first = outcome.stderr.lines().next().unwrap();
        assert!(
            first.contains(&format!("{file}:2:{column}: error")) && first.contains(cause),
            "{cause}: {outcome}"
        );
    }
}

#[test]
fn misleading_characters_in_a_source_are_named() {
    let cases: [Case; _] = [
        (b"char s[] = \"caf\xe9\";", 16, "invalid UTF-8"),
        (b"char c = '\xe9';", 11, "invalid UTF-8"),
        ("char s[] = “text”;".as_bytes(), 12, "curly quote"),
        ("char c = ‘c’;".as_bytes(), 10, "curly quote"),
        ("int\u{a0}x;".as_bytes(), 4, "non-breaking space"),
        ("int x; // \u{202e} hidden".as_bytes(), 11, "bidirectional"),
        ("char s[] = \"\u{2066}\";".as_bytes(), 13, "bidirectional"),
    ];
    are_named("src/main.merc", "int main() {}\n", &cases);
}

#[test]
fn misleading_characters_in_the_companion_languages_are_named() {
    for (text, cause) in
        [("“", "curly quote"), ("a\u{200b}b", "zero-width"), ("\"\u{202e}\"", "bidirectional")]
    {
        for file in ["a.tp", "a.4c"] {
            Sandbox::with(&[(file, text)]).merc(&["check", file]).exits(1).stderr_has(cause);
        }
    }
}

#[test]
fn misleading_characters_in_a_manifest_are_named() {
    let cases: [Case; _] = [
        (b"name = \"caf\xe9\"", 12, "invalid UTF-8"),
        ("name = “demo”".as_bytes(), 8, "curly quote"),
        ("name\u{a0}= \"demo\"".as_bytes(), 5, "non-breaking space"),
        ("name = \"a\" # \u{202e} hidden".as_bytes(), 14, "bidirectional"),
    ];
    are_named("mercproj.toml", "[package]\n", &cases);
}
