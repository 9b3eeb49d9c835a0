//! `merc explain`, whose examples must do what it says.

use crate::support::{Outcome, Sandbox, repository};

/// Takes an example as far as it must go to give `code`.
fn compile(code: &str, block: &str) -> Outcome {
    let (language, text) = block.split_once('\n').unwrap();
    let flags = text.lines().next().unwrap().strip_prefix("// flags: ").unwrap_or_default();
    let sandbox = Sandbox::with(&[("src/main.merc", "int main() {}")]);
    let file = if language == "toml" { "mercproj.toml" } else { &format!("example.{language}") };
    let (text, library) =
        text.split_once("// library.tp\n").map_or((text, None), |it| (it.0, Some(it.1)));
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
    words.extend(flags.split_whitespace().chain(["--message-format", "json"]));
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
    let sandbox = Sandbox::new();
    let list = sandbox.merc(&["explain"]).succeeds().stdout_has("E0101").stdout;
    let mut failures = String::new();
    for code in list.lines().map(|line| line.split(' ').next().unwrap()) {
        let page = sandbox.merc(&["explain", code]).succeeds().stdout;
        let blocks: Vec<&str> = page.split("```").skip(1).step_by(2).collect();
        let [wrong, right] = blocks[..] else { panic!("{code} needs a wrong and a right example") };
        let (wrong, right) = (compile(code, wrong), compile(code, right));
        if codes(&wrong) != [code] {
            failures += &format!("the wrong example of {code}: {wrong}\n");
        }
        if right.status != Some(0) || !right.stderr.is_empty() {
            failures += &format!("the right example of {code}: {right}\n");
        }
    }
    assert!(failures.is_empty(), "{failures}");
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
        let name = if module == "stdio" { "getchar".into() } else { format!("{module}::start") };
        let sandbox = Sandbox::with(&[("a.merc", &format!("int main() {{ {name}(); }}"))]);
        sandbox.merc(&["check", "a.merc"]).exits(1).stderr_has(&format!("add `import {module};`"));
    }
}
