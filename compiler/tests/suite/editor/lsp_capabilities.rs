//! The client's capabilities decide the form of each reply. The numbers are those of LSP 3.17.

use crate::lsp_client::{Editor, path_of, place, start};
use serde_json::{Value, json};

const PROGRAM: &str = "enum Mode { Off };
struct Point {
    int x; // Counts `pixels`.
};
static int half$(int n) { return n / 2; }
";

/// A client with these capabilities under `textDocument`.
fn editor(capabilities: Value) -> Editor {
    Editor::with_capabilities(&[], json!({ "textDocument": capabilities }))
}

fn ask(editor: &mut Editor, method: &str, line: &str) -> Value {
    editor.ask(method, "a.merc", &format!("{PROGRAM}static void f(Point p) {{ {line} }}\n"))
}

fn completion(editor: &mut Editor, line: &str, label: &str) -> Value {
    let items = ask(editor, "completion", line);
    items.as_array().unwrap().iter().find(|item| item["label"] == label).unwrap().clone()
}

#[test]
fn hover_takes_the_clients_favourite_format() {
    let hover = |formats: Value| {
        let mut editor = editor(json!({ "hover": { "contentFormat": formats } }));
        ask(&mut editor, "hover", "p.‸x = 1;")["contents"].take()
    };
    let plain = "in Point, offset 0, size 4\n\nCounts `pixels`.";
    assert_eq!(
        hover(json!(["html", "plaintext", "markdown"])),
        json!({ "kind": "plaintext", "value": format!("int x\n\n{plain}") })
    );
    assert_eq!(hover(json!(["markdown", "plaintext"]))["kind"], "markdown");
    for none in [json!(null), json!([]), json!("markdown")] {
        let blocks = json!([{ "language": "merc", "value": "int x" }, { "language": "text", "value": plain }]);
        assert_eq!(hover(none), blocks);
    }
}

#[test]
fn completions_keep_to_the_clients_formats_and_kinds() {
    let mut bare = editor(json!({ "hover": { "contentFormat": ["markdown"] } }));
    let field = completion(&mut bare, "p.‸", "x");
    assert!(field["documentation"].as_str().unwrap().starts_with("in Point,"), "{field}");
    let items = ask(&mut bare, "completion", "‸");
    for item in items.as_array().unwrap() {
        assert!((1..=18).contains(&item["kind"].as_u64().unwrap()), "{item}");
        assert!(item["textEdit"]["newText"] == item["label"], "{item}");
        assert!(item.get("insertTextFormat").is_none(), "{item}");
    }

    let mut rich = editor(json!({ "completion": {
        "completionItem": { "snippetSupport": true, "documentationFormat": ["markdown"] },
        "completionItemKind": { "valueSet": [3, 22] },
    }}));
    assert_eq!(completion(&mut rich, "p.‸", "x")["documentation"]["kind"], "markdown");
    assert_eq!(completion(&mut rich, "‸", "Point")["kind"], 22);
    assert_eq!(completion(&mut rich, "‸", "while").get("kind"), None);
    let call = completion(&mut rich, "ha‸", "half$");
    assert_eq!(call["textEdit"]["newText"], "half\\$($0)");
    assert_eq!(call["insertTextFormat"], 2);
    assert_eq!(completion(&mut rich, "ha‸(1);", "half$")["textEdit"]["newText"], "half$");
}

#[test]
fn symbols_are_flat_and_of_the_first_kinds_unless_the_client_takes_more() {
    let symbols = |capabilities: Value| {
        let mut editor = editor(json!({ "documentSymbol": capabilities }));
        let list = editor.ask("documentSymbol", "a.merc", PROGRAM);
        let show = |it: &Value| {
            assert!(it.get("children").is_none() && it.get("selectionRange").is_none(), "{it}");
            let container = it["containerName"].as_str().unwrap_or_default();
            let name = it["name"].as_str().unwrap();
            format!("{container}/{name} {} {}", it["kind"], place(&it["location"]))
        };
        list.as_array().unwrap().iter().map(show).collect::<Vec<_>>()
    };
    let flat = symbols(json!({}));
    assert_eq!(
        flat[..3],
        ["/Mode 10 a.merc:1:1", "Mode/Off 14 a.merc:1:13", "/Point 5 a.merc:2:1"]
    );
    assert!(flat.len() == 5 && flat[3].starts_with("Point/x 8 "), "{flat:?}");
    let listed = symbols(json!({ "symbolKind": { "valueSet": [13, 22, 23] } }));
    assert_eq!(
        listed[..3],
        ["/Mode 13 a.merc:1:1", "Mode/Off 22 a.merc:1:13", "/Point 23 a.merc:2:1"]
    );
}

#[test]
fn links_go_only_to_the_request_that_takes_them() {
    for (linked, plain) in [("definition", "declaration"), ("declaration", "definition")] {
        let mut editor = editor(json!({ linked: { "linkSupport": true } }));
        assert_eq!(place(&ask(&mut editor, plain, "p.‸x = 1;")), "a.merc:3:9");
        let links = ask(&mut editor, linked, "p.‸x = 1;");
        assert_eq!(start(&links[0]["targetSelectionRange"]), "3:9");
        assert_eq!(start(&links[0]["originSelectionRange"]), "6:28");
    }
}

#[test]
fn diagnostics_have_only_the_parts_that_the_client_takes() {
    let published = |capabilities: &Value, name, text| {
        let mut editor = editor(json!({ "publishDiagnostics": capabilities }));
        editor.open(name, text);
        (editor.published(name), editor)
    };
    let (twice, unreachable) = ("int a;\nlong a;\n", "return\ndebug 1\n");
    let (bare, _) = published(&json!({}), "a.merc", twice);
    let keys: Vec<_> = bare["diagnostics"][0].as_object().unwrap().keys().collect();
    assert_eq!(keys, ["code", "message", "range", "severity", "source"]);
    assert!(bare["diagnostics"][0]["message"].as_str().unwrap().contains("a.merc:1: "), "{bare}");
    assert_eq!(bare.get("version"), None);
    let other_tag = json!({ "tagSupport": { "valueSet": [2] } });
    let (untagged, _) = published(&other_tag, "a.mer", unreachable);
    assert_eq!(untagged["diagnostics"][0]["code"], "unreachable-code");
    assert_eq!(untagged["diagnostics"][0].get("tags"), None);

    let all = json!({
        "relatedInformation": true, "versionSupport": true, "codeDescriptionSupport": true,
        "tagSupport": { "valueSet": [1, 2] },
    });
    let (rich, _editor) = published(&all, "a.merc", twice);
    let first = &rich["diagnostics"][0];
    assert!(rich["version"].is_number());
    assert_eq!(place(&first["relatedInformation"][0]["location"]), "a.merc:1:5");
    let page = path_of(first["codeDescription"]["href"].as_str().unwrap());
    let heading = format!("# {}: ", first["code"].as_str().unwrap());
    assert!(std::fs::read_to_string(page).unwrap().starts_with(&heading));
    assert_eq!(published(&all, "a.mer", unreachable).0["diagnostics"][0]["tags"], json!([1]));
}

#[test]
fn columns_are_in_the_encoding_that_was_agreed() {
    // Before the name are 10 ASCII characters, one of two bytes and one of four.
    let text = "/*é🦀*/ auto x;";
    for (offered, agreed, column) in [
        (json!(null), json!(null), 13),
        (json!(["utf-7"]), json!(null), 13),
        (json!(["utf-8", "utf-16"]), json!("utf-8"), 16),
        (json!(["utf-7", "utf-32"]), json!("utf-32"), 12),
    ] {
        let capabilities = json!({ "general": { "positionEncodings": offered } });
        let mut editor = Editor::with_capabilities(&[], capabilities);
        assert_eq!(editor.server_capabilities["positionEncoding"], agreed);
        let at = |character: u32| json!({ "line": 0, "character": character });
        let range = |start, end| json!({ "start": at(start), "end": at(end) });
        editor.open("a.merc", text);
        let document = json!({ "uri": editor.uri("a.merc"), "version": 9 });
        let changes = json!([
            { "range": range(column - 5, column - 1), "text": "Lost" },
            { "range": range(column + 2, column + 2), "text": " int y;" },
        ]);
        let change = json!({ "textDocument": document, "contentChanges": changes });
        editor.notify("textDocument/didChange", change);
        let question = json!({ "textDocument": document, "position": at(column + 7) });
        let hover = editor.request("textDocument/hover", question.clone());
        assert_eq!(hover["range"], range(column + 7, column + 8), "{offered}");
        let uses = editor.request("textDocument/references", question);
        assert_eq!(uses[0]["range"], hover["range"]);
        editor.notify("textDocument/didSave", json!({ "textDocument": document }));
        assert_eq!(editor.published("a.merc")["diagnostics"][0]["range"]["start"], at(column - 5));
    }
}

#[test]
fn files_are_watched_only_through_a_client_that_registers_watchers() {
    for registers in [false, true] {
        let watching = json!({ "didChangeWatchedFiles": { "dynamicRegistration": registers } });
        let mut editor = Editor::with_capabilities(&[], json!({ "workspace": watching }));
        editor.request("shutdown", Value::Null);
        assert_eq!(editor.requests, ["client/registerCapability"][..usize::from(registers)]);
    }
}
