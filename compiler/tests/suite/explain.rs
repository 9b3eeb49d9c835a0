//! `merc explain`, whose examples must do what it says, and a snapshot of the message for each.

use crate::support::{Outcome, Sandbox, repository};

/// The code of every error and the name of every lint.
fn every_code() -> Vec<String> {
    let list = Sandbox::new().merc(&["explain"]).succeeds().stdout_has("E0101").stdout;
    list.lines().map(|line| line.split(' ').next().unwrap().to_string()).collect()
}

/// The wrong example and the right one, each with its language on a first line.
fn examples(code: &str) -> [String; 2] {
    let page = Sandbox::new().merc(&["explain", code]).succeeds().stdout;
    let blocks: Vec<String> = page.split("```").skip(1).step_by(2).map(String::from).collect();
    blocks.try_into().unwrap_or_else(|_| panic!("{code} needs a wrong and a right example"))
}

/// Takes an example as far as it must go to give `code`.
fn compile(code: &str, block: &str, format: &str) -> Outcome {
    let (language, text) = block.split_once('\n').unwrap();
    let flags = text.lines().next().unwrap().strip_prefix("// flags: ").unwrap_or_default();
    let sandbox = Sandbox::with(&[("src/main.merc", "int main() {}")]);
    let file = if language == "toml" { "mercproj.toml" } else { &format!("example.{language}") };
    let (text, library) =
        text.split_once("// library.tp\n").map_or((text, None), |it| (it.0, Some(it.1)));
    let (text, header) = text.split_once("\n// board.h\n").unwrap_or((text, ""));
    sandbox.write("board.h", header);
    sandbox.write(file, text);
    let mut words = match code {
        "E0901" => vec!["check"],
        "E0903" => vec!["build", file],
        _ => vec!["check", file],
    };
    if let Some(library) = library {
        sandbox.write("library.tp", library);
        words.push("library.tp");
    }
    words.extend(flags.split_whitespace().chain(["--quiet", "--message-format", format]));
    sandbox.merc(&words)
}

fn codes(outcome: &Outcome) -> Vec<String> {
    let code = |line| {
        serde_json::from_str::<serde_json::Value>(line).unwrap()["code"].as_str().map(String::from)
    };
    let mut codes: Vec<String> =
        outcome.stderr.lines().map(|line| code(line).unwrap_or_default()).collect();
    codes.dedup();
    codes
}

#[test]
fn each_wrong_example_gives_its_code_and_each_right_one_is_clean() {
    let mut failures = String::new();
    for code in &every_code() {
        let [wrong, right] = examples(code).map(|example| compile(code, &example, "json"));
        if codes(&wrong) != [code.as_str()] {
            failures += &format!("the wrong example of {code}: {wrong}\n");
        }
        if right.status != Some(0) || !right.stderr.is_empty() {
            failures += &format!("the right example of {code}: {right}\n");
        }
    }
    assert!(failures.is_empty(), "{failures}");
}

/// A new code or lint fails here until its snapshot has been read and accepted.
#[test]
fn each_code_has_a_snapshot_of_its_message() {
    for code in &every_code() {
        let [wrong, _] = examples(code);
        let message = compile(code, &wrong, "human").stderr;
        let (_language, source) = wrong.split_once('\n').unwrap();
        // Codes that share their hundreds share a topic.
        let group =
            if code.starts_with('E') { format!("{}xx", &code[..3]) } else { "lints".into() };
        let mut settings = insta::Settings::clone_current();
        settings.set_snapshot_path(repository().join("compiler/tests/snapshots").join(group));
        settings.set_prepend_module_to_snapshot(false);
        settings.set_omit_expression(true);
        let snapshot = format!("----- source\n{source}\n----- message\n{message}");
        settings.bind(|| insta::assert_snapshot!(code.as_str(), snapshot));
    }
}

#[test]
fn a_code_may_be_typed_loosely() {
    let sandbox = Sandbox::new();
    for typed in ["E0101", "e0101", "101"] {
        sandbox.merc(&["explain", typed]).succeeds().stdout_has("E0101: unknown name");
    }
    sandbox.merc(&["explain", "sign_compare"]).succeeds().stdout_has("sign-compare: ");
    sandbox
        .merc(&["explain", "narowing"])
        .exits(1)
        .prints("")
        .stderr_has("did you mean `narrowing`");
    sandbox.merc(&["explain", "E9999"]).exits(1).stderr_has("lists them all");
}

#[test]
fn a_failed_build_points_to_the_explanation_and_the_likely_name() {
    let source =
        "struct Port { int base; };\nint main() { Port port; return prot.base + port.bsae; }";
    let outcome = Sandbox::with(&[("a.merc", source)]).merc(&["check", "a.merc"]).exits(1);
    outcome
        .stderr_has("merc explain E0101")
        .stderr_has("did you mean `port`")
        .stderr_has("did you mean `base`");
}

#[test]
fn each_standard_namespace_says_what_to_import() {
    let folder = std::fs::read_dir(repository().join("kernel-rt/modules")).unwrap();
    let names = folder.filter_map(|file| {
        Some(file.unwrap().file_name().to_str()?.strip_suffix(".merc")?.to_string())
    });
    for module in names {
        let statement = match module.as_str() {
            "stdio" => "getchar()".into(),
            "hash_map" => "HashMap<int, int> map".into(),
            "box" | "list" | "optional" | "ring" | "shared" | "vector" => {
                format!("{}{}<int> value", module[..1].to_uppercase(), &module[1..])
            }
            _ => format!("{module}::start()"),
        };
        let sandbox = Sandbox::with(&[("a.merc", &format!("int main() {{ {statement}; }}"))]);
        sandbox.merc(&["check", "a.merc"]).exits(1).stderr_has(&format!("add `import {module};`"));
    }
}
