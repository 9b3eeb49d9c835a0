//! `[[weak]]` and `embed`, across objects and across rebuilds.

use crate::support::{PROFILES, Sandbox, every_build};

const BOARD: &str = "int id(); int report();\n\
    [[weak]] int id() { return 1; }\n\
    [[weak]] const int ports = 2;\n\
    [[weak]] int extra();\n\
    int report() { return id() * 100 + ports * 10 + (extra ? extra() : 0); }\n";

const MAIN: &str = "int report();\nint main() { printf(\"{}\", report()); }\n";

#[test]
fn another_file_or_c_replaces_what_is_weak() {
    let replacement = "int id() { return 7; }\nconst int ports = 8;\nint extra() { return 9; }\n";
    let sandbox = Sandbox::with(&[
        ("board.merc", BOARD),
        ("main.merc", MAIN),
        ("mine.c", replacement),
        ("mine.merc", replacement),
    ]);
    for flags in every_build() {
        sandbox.merc_on(&flags, &["run", "main.merc", "board.merc", "mine.c"]).prints("789");
    }
    for profile in PROFILES {
        let run =
            |files: &[&str]| sandbox.merc_on(&[profile, files].concat(), &["run", "main.merc"]);
        run(&["board.merc", "mine.merc"]).prints("789");
        run(&["board.merc"]).prints("120");
        run(&["mine.merc", "board.merc"]).prints("789");
        sandbox.merc_on(profile, &["build", "-c", "board.merc", "-o", "board.o"]).succeeds();
        run(&["board.o"]).prints("120");
        run(&["board.o", "mine.merc"]).prints("789");
    }
}

#[test]
fn a_default_comes_back_when_its_replacement_goes() {
    let sandbox = Sandbox::with(&[("board.merc", BOARD)]);
    for (own, output) in [("", "120"), ("int id() { return 7; }", "720"), ("", "120")] {
        sandbox.write("main.merc", format!("import board;\n{own}\n{MAIN}"));
        sandbox.merc(&["run", "main.merc"]).succeeds().prints(output);
    }
}

#[test]
fn an_embedded_file_is_an_input_of_each_object_that_uses_it() {
    let font = "constexpr ubyte first = embed(\"a.bin\")[0];\n\
        ubyte second();\nubyte second() { return embed(\"b.bin\")[0]; }\n";
    let main = "import fonts::font;\nint main() { printf(\"{:c}{:c}\", first, second()); }\n";
    let sandbox = Sandbox::with(&[("main.merc", main), ("fonts/font.merc", font)]);
    for (a, b) in [("a", "b"), ("a", "b"), ("x", "b"), ("x", "y")] {
        sandbox.write("fonts/a.bin", a);
        sandbox.write("fonts/b.bin", b);
        sandbox.merc(&["build", "main.merc", "-o", "main", "--depfile", "main.d"]).succeeds();
        sandbox.execute("main").prints(&format!("{a}{b}"));
        let rule = String::from_utf8(sandbox.read("main.d")).unwrap();
        assert!(rule.contains("fonts/a.bin") && rule.contains("fonts/b.bin"), "{rule}");
    }
    sandbox.merc(&["build", "main.merc", "-o", "fonts/a.bin"]).exits(1);
}

/// The file has more bytes than a constant may take steps.
#[test]
fn a_large_file_is_in_the_image_once_and_an_empty_one_works() {
    const SIZE: usize = 24 << 20;
    let other = "ubyte at(ulong index);\nubyte at(ulong index) { return embed(\"big\")[index]; }";
    let main = "import other;\nstatic const ubyte[] all = embed(\"big\");\n\
        static_assert(embed(\"big\")[250] == 250 && sizeof(embed(\"empty\")) == 0, \"\");\n\
        int main() { printf(\"{} {} {}\", all.length, all[252], at(253)); }";
    let sandbox = Sandbox::with(&[("main.merc", main), ("other.merc", other), ("empty", "")]);
    sandbox.write("big", Vec::from_iter((0..SIZE).map(|index| (index % 251) as u8)));
    sandbox.merc(&["build", "main.merc", "-o", "main"]).succeeds();
    sandbox.execute("main").prints(&format!("{SIZE} 1 2"));
    assert!(sandbox.read("main").len() < SIZE * 3 / 2);
}
