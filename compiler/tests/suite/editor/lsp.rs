//! The language server, through Neovim and through a client of our own.

use crate::lsp_client::{Editor, path_of, place, start};
use crate::support::{MERC, Sandbox, repository, run};
use serde_json::{Value, json};

const MANIFEST: (&str, &str) = (
    "mercproj.toml",
    "[package]\nname = \"k\"\n[build]\nsources = [\"src/main.merc\"]\nfreestanding = true\n\
     targets = [\"x86_64\", \"aarch64\"]\n",
);

const DEVICE: &str = "\
// The device's registers.
struct Regs
{
    ubyte id;
    uint control; // Write 1 to start.
    uint ready : 1;
    uint mode : 3;
    union { ulong wide; ushort narrow; };
    bool idle() const { return control == 0; }
};
enum Mode : ubyte { Off, Fast = 0x20 };
namespace bus
{
    int probe(uint slot);
    static int hidden;
    int probe(uint slot) { return slot + hidden; }
}
template <typename T, int N> struct Ring { T items[N]; uint head; };
";

fn with_device() -> Editor {
    Editor::with(&[("device.merc", DEVICE)])
}

/// A file whose line 5 is `line`, in a function with `r`, `p` and `count` in scope.
fn in_function(line: &str) -> String {
    format!(
        "import device;\nstatic void work(Regs *p, int count)\n{{\n    Regs r;\n    {line}\n    count = 1;\n    \
         int later;\n}}\nstatic int below() {{ return 0; }}\n"
    )
}

fn hover(editor: &mut Editor, text: &str) -> String {
    editor.ask("hover", "main.merc", text)["contents"]["value"]
        .as_str()
        .unwrap_or_default()
        .to_string()
}

fn completions(editor: &mut Editor, text: &str) -> Vec<String> {
    let items = editor.ask("completion", "main.merc", text);
    items
        .as_array()
        .into_iter()
        .flatten()
        .map(|item| item["label"].as_str().unwrap().to_string())
        .collect()
}

#[test]
fn neovim_edits_a_project_with_the_shipped_plugin() {
    let main = "import device;\n\nint main()\n{\n    Regs r;\n    return r.contrl;\n}\n";
    let sandbox = Sandbox::with(&[MANIFEST, ("src/device.merc", DEVICE), ("src/main.merc", main)]);
    sandbox.write("session.lua", include_str!("neovim_session.lua"));
    let mut neovim = sandbox.command("nvim");
    neovim.args(["--headless", "--clean", "-n", "--cmd", "luafile session.lua", "src/main.merc"]);
    neovim.env("MERC", MERC).env("PLUGIN", repository().join("editors/neovim"));
    neovim
        .env("XDG_CACHE_HOME", sandbox.path("cache"))
        .env("XDG_STATE_HOME", sandbox.path("state"));
    run(&mut neovim).succeeds().stdout_has("session complete");
}

#[test]
fn hover_gives_types_sizes_offsets_and_comments() {
    let mut editor = with_device();
    for (line, expected) in [
        ("r.con‸trol = 1;", "uint control\n```\nin `Regs`, offset 4, size 4\n\nWrite 1 to start."),
        ("p->mo‸de = 1;", "uint mode : 3\n```\nin `Regs`, offset 8, bits 1 to 3"),
        ("p->nar‸row = 1;", "offset 16 (0x10), size 2"),
        ("Regs s = {.‸wide = 1};", "offset 16 (0x10), size 8"),
        ("count = offsetof(Regs, con‸trol);", "offset 4"),
        ("Re‸gs s;", "    uint control; // offset 4\n"),
        ("Re‸gs s;", "size 24 (0x18), align 8\n\nThe device's registers."),
        ("auto ‸q = &r.id;", "ubyte *q\n```\nsize 8, align 8"),
        ("Regs &‸same = r;", "Regs &same"),
        ("count = Fa‸st;", "constexpr Mode Fast\n```\nvalue 32 (0x20)"),
        ("bus::pro‸be(1);", "int probe(uint slot)\n```\nin `bus`"),
        ("int declared(ushort po‸rt);", "ushort port"),
        ("r.id‸le();", "bool idle() const"),
        (
            "Ring<int, 2> a; Ring<long, 4> b; a.head = b.he‸ad;",
            "in `Ring<long, 4>`, offset 32 (0x20)",
        ),
        ("Ri‸ng<int, 2> a;", "template <typename T, int N> struct Ring"),
        ("auto f = [&](short s) { return ‸s + count; };", "short s"),
        ("/* é🦀 */ r.i‸d = 1;", "ubyte id"),
        ("if constexpr (target::aarch64) { r.i‸d = 1; }", "ubyte id"),
        ("if constexpr (target::x86_64) { r.i‸d = 1; }", "ubyte id"),
    ] {
        let shown = hover(&mut editor, &in_function(line));
        assert!(shown.contains(expected), "{line}\n{shown}");
    }
    assert_eq!(hover(&mut editor, &in_function("// r.con‸trol")), "");
}

#[test]
fn definitions_and_references_cross_files_and_heed_scopes() {
    let mut editor = with_device();
    for (method, line, expected) in [
        ("definition", "bus::pro‸be(1);", "device.merc:16:9"),
        ("declaration", "bus::pro‸be(1);", "device.merc:14:9"),
        ("definition", "p->con‸trol = 1;", "device.merc:5:10"),
        ("definition", "{ int count; ‸count = 2; }", "main.merc:5:11"),
        ("definition", "{ int count; } ‸count = 2;", "main.merc:2:31"),
        ("definition", "bel‸ow();", "main.merc:9:12"),
    ] {
        assert_eq!(place(&editor.ask(method, "main.merc", &in_function(line))), expected, "{line}");
    }
    assert_eq!(place(&editor.ask("definition", "main.merc", "import dev‸ice;")), "device.merc:1:1");
    let found = editor.ask("references", "main.merc", &in_function("r.con‸trol = p->control;"));
    let found: Vec<_> = found.as_array().unwrap().iter().map(place).collect();
    assert_eq!(found, ["main.merc:5:7", "main.merc:5:20", "device.merc:5:10", "device.merc:9:32"]);
}

#[test]
fn a_standard_module_opens_as_a_file_with_no_errors() {
    let mut editor = Editor::with(&[]);
    let location =
        editor.ask("definition", "main.merc", "import heap;\nint main() { heap::al‸loc<int>(1); }");
    let path = path_of(location["uri"].as_str().unwrap());
    let text = std::fs::read_to_string(&path).unwrap();
    let line =
        text.lines().nth(location["range"]["start"]["line"].as_u64().unwrap() as usize).unwrap();
    assert!(line.contains("T[] alloc("), "{line}");
    let shown = editor.ask("hover", &path, &text.replace("detail::take", "detail::ta‸ke"));
    assert!(shown.to_string().contains("take(ulong size"), "{shown}");
    assert_eq!(editor.diagnostics(&path), [""; 0]);
}

#[test]
fn members_complete_in_half_written_statements() {
    let mut editor = with_device();
    let fields = ["id", "control", "ready", "mode", "wide", "narrow"];
    for line in [
        "r.‸",
        "r.co‸",
        "p->‸",
        "p[count].‸",
        "int x = 1 + r.‸",
        "if (p->‸",
        "if (p->‸) {",
        "while (count && (r.‸",
        "for (int i = 0; i < r.‸",
        "for (auto x : r.‸",
        "printf(\"%d\", bus::probe(r.‸",
        "return count ? r.‸",
        "switch (r.‸",
        "try { r.‸",
        "auto f = [&]() { return r.‸",
        "int broken = ; ) r.‸",
        "Ring<Regs, 2> ring; ring.items[0].‸",
    ] {
        assert_eq!(
            completions(&mut editor, &in_function(line)),
            [&fields[..], &["idle"]].concat(),
            "{line}"
        );
    }
    for line in ["Regs s = {.‸", "Regs s = {.id = 1, .‸};", "offsetof(Regs, ‸"] {
        assert_eq!(completions(&mut editor, &in_function(line)), fields, "{line}");
    }
    assert_eq!(completions(&mut editor, &in_function("bus::‸")), ["probe"]);
    assert_eq!(completions(&mut editor, &in_function("count = Mode::‸")), ["Off", "Fast"]);
    assert_eq!(completions(&mut editor, &in_function("int a[2]; a.‸")), ["length"]);
    assert_eq!(completions(&mut editor, &in_function("int irq.count; irq.‸")), ["count"]);
    for line in ["// r.‸", "printf(\"r.‸\");", "int ‸", "count = 1.‸"] {
        assert_eq!(completions(&mut editor, &in_function(line)), [""; 0], "{line}");
    }
}

#[test]
fn names_complete_from_the_scope_outwards() {
    let mut editor = with_device();
    let names = completions(&mut editor, &in_function("{ int gone; } co‸"));
    assert_eq!(names[..3], ["p", "count", "r"]);
    for (name, is_offered) in
        [("Regs", true), ("below", true), ("defer", true), ("gone", false), ("later", false)]
    {
        assert_eq!(names.contains(&name.into()), is_offered, "{name} in {names:?}");
    }
    let types = completions(&mut editor, "import device;\nRe‸\nint main() {}\n");
    assert!(types.contains(&"Regs".into()) && !types.contains(&"printf".into()), "{types:?}");
    assert!(completions(&mut editor, &in_function("try { } catch (‸")).contains(&"Mode".into()));
    let modules = completions(&mut editor, "import ‸");
    assert!(modules.contains(&"device".into()) && modules.contains(&"heap".into()), "{modules:?}");
    let unused = "import device;\ntemplate <typename T> struct Box\n{\n    void put(T item, Regs *p) { p->‸ }\n};\n";
    assert!(completions(&mut editor, unused).contains(&"control".into()));
}

#[test]
fn a_syntax_error_leaves_the_rest_of_the_file_understood() {
    let mut editor = with_device();
    for damage in [
        "int unfinished(",
        "int unfinished(int a\n{\n}",
        "struct Open\n{\n    int x",
        "void open()\n{\n    if (1) {\n}",
        "}",
        "#include <stdint.h>",
        "int x = \"never closed",
        "class Shape { int x; };",
        "template <typename",
        "= = = ) ]",
    ] {
        let text = format!(
            "import device;\n{damage}\nstatic uint get(Regs *p)\n{{\n    return p->con‸trol;\n}}\n"
        );
        assert!(hover(&mut editor, &text).contains("offset 4"), "{damage}");
    }
}

#[test]
fn every_prefix_of_a_file_gets_answers() {
    let mut editor = Editor::with(&[]);
    let whole_struct = DEVICE.find("enum").unwrap();
    for length in 0..DEVICE.len() {
        let typed = &DEVICE[..length];
        editor.ask("completion", "main.merc", &format!("{typed}‸"));
        let symbols = editor.ask("documentSymbol", "main.merc", typed);
        assert!(length < whole_struct || symbols[0]["name"] == "Regs", "{typed}\n{symbols}");
    }
}

#[test]
fn symbols_nest() {
    fn show(symbols: &Value) -> String {
        let one = |symbol: &Value| match show(&symbol["children"]) {
            inner if inner.is_empty() => symbol["name"].as_str().unwrap().to_string(),
            inner => format!("{}({inner})", symbol["name"].as_str().unwrap()),
        };
        symbols.as_array().unwrap().iter().map(one).collect::<Vec<_>>().join(" ")
    }
    let symbols = Editor::with(&[]).ask("documentSymbol", "device.merc", DEVICE);
    assert_eq!(
        show(&symbols),
        "Regs(id control ready mode wide narrow idle) Mode(Off Fast) bus(probe hidden probe) Ring(items head)"
    );
    assert_eq!(
        (start(&symbols[0]["range"]), start(&symbols[0]["selectionRange"])),
        ("2:1".into(), "2:8".into())
    );
    assert_eq!([&symbols[0]["range"]["end"]["line"], &symbols[2]["range"]["end"]["line"]], [9, 16]);
}

#[test]
fn diagnostics_follow_unsaved_text_into_other_files() {
    let main = "import util;\nint main() { return one(); }\n";
    let util = "int one();\nint one() { return 1; }\n";
    let mut editor = Editor::with(&[MANIFEST, ("src/main.merc", main), ("src/util.merc", util)]);
    editor.open("src/util.merc", &util.replace("one", "uno"));
    let found = editor.diagnostics("src/main.merc");
    assert!(found.len() == 1 && found[0].starts_with("2:21 unknown name `one`"), "{found:?}");
    editor.notify(
        "textDocument/didClose",
        json!({ "textDocument": { "uri": editor.uri("src/util.merc") } }),
    );
    assert_eq!(editor.diagnostics("src/main.merc"), [""; 0]);
}

#[test]
fn diagnostics_heed_the_manifest_and_a_tests_directives() {
    let mut editor = Editor::with(&[MANIFEST, ("src/main.merc", "int main() {}")]);
    editor.open("tests/port.merc", "\nimport io;\nint main() {}\n");
    let found = editor.diagnostics("tests/port.merc");
    assert!(found[0].starts_with("2:8 ") && found[0].contains("only on x86_64"), "{found:?}");
    editor.open("tests/port.merc", "// targets: x86_64\nimport io;\nint main() {}\n");
    assert_eq!(editor.diagnostics("tests/port.merc"), [""; 0]);

    editor.sandbox.write("mercproj.toml", "[package]\nnmae = \"k\"\n");
    editor.notify("workspace/didChangeWatchedFiles", json!({ "changes": [] }));
    let found = editor.diagnostics("mercproj.toml");
    assert!(found.iter().any(|it| it.starts_with("2:1 ") && it.contains("nmae")), "{found:?}");
}

#[test]
fn formatting_edits_only_what_changes_and_only_what_parses() {
    let mut editor = Editor::with(&[]);
    let edits = editor.ask("formatting", "main.merc", "int a;\r\nint   b=1;\r\nint c;\r\n");
    let range =
        json!({ "start": { "line": 1, "character": 0 }, "end": { "line": 2, "character": 0 } });
    assert_eq!(edits, json!([{ "range": range, "newText": "int b = 1;\r\n" }]));
    assert_eq!(editor.ask("formatting", "main.merc", "int   b=;\n"), Value::Null);
}

#[test]
fn bad_messages_get_errors_and_the_session_goes_on() {
    let mut editor = Editor::with(&[]);
    let mut code = |method| editor.try_request(method, json!({})).response_result.unwrap_err().code;
    assert_eq!([code("textDocument/moniker"), code("textDocument/hover")], [-32601, -32602]);
    editor.notify("textDocument/didOpen", json!(7));
    assert!(hover(&mut editor, "long ‸x;").contains("size 8"));
    editor.request("shutdown", Value::Null);
    editor.notify("exit", Value::Null);
    assert_eq!(editor.server.wait().unwrap().code(), Some(0));
    Sandbox::new().merc(&["lsp"]).exits(1).stderr_has("the editor did not start a session");
}

#[test]
fn the_textmate_grammar_knows_every_keyword_and_basic_type() {
    let text =
        std::fs::read_to_string(repository().join("editors/vscode/merc.tmLanguage.json")).unwrap();
    let grammar: Value = serde_json::from_str(&text).unwrap();
    let patterns =
        grammar["patterns"].as_array().unwrap().iter().filter_map(|rule| rule["match"].as_str());
    let words: Vec<_> = patterns.flat_map(|pattern| pattern.split(['|', ':', '(', ')'])).collect();
    let offered = completions(&mut Editor::with(&[]), "‸");
    assert!(offered.contains(&"while".into()) && offered.contains(&"ulong".into()), "{offered:?}");
    // These two are ordinary names.
    for word in offered.iter().filter(|word| !["target", "function"].contains(&word.as_str())) {
        assert!(words.contains(&word.as_str()), "the grammar lacks `{word}`");
    }
}

#[test]
fn a_c_header_is_understood() {
    let header = "#include \"inner.h\"\n#define READY \\\n    (1 << 3)\n\
                  struct regs {\n\tunit  status; /* read it */\n};\nint reset(struct regs *it);\n";
    let mut editor = Editor::with(&[("board.h", header), ("inner.h", "\ntypedef short unit;\n")]);
    let file = |line| format!("import \"board.h\";\nvoid work(regs *p) {{\n    {line}\n}}\n");
    for (line, expected) in [
        ("p->sta‸tus = 0;", "board.h:5:8"),
        ("re‸set(p);", "board.h:7:5"),
        ("re‸gs copy;", "board.h:4:8"),
        ("p->status = REA‸DY;", "board.h:2:9"),
        ("un‸it count;", "inner.h:2:15"),
    ] {
        assert_eq!(place(&editor.ask("definition", "main.merc", &file(line))), expected, "{line}");
    }
    assert_eq!(
        place(&editor.ask("definition", "main.merc", "import \"boa‸rd.h\";")),
        "board.h:1:1"
    );
    assert!(hover(&mut editor, &file("REA‸DY;")).contains("#define READY"));
    let names = completions(&mut editor, &file("‸"));
    assert!(["READY", "reset", "unit"].iter().all(|&it| names.contains(&it.into())), "{names:?}");
    assert_eq!(completions(&mut editor, &file("p->‸")), ["status"]);
}
