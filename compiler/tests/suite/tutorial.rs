//! Follows `docs/tutorial.md` as a reader would: saves each file, types each command, and reads its output.

use crate::support::{ARCHES, Outcome, Sandbox, repository};

/// Blanks part the words, except within single quotes.
fn words(command: &str) -> Vec<&str> {
    let pieces = command.split('\'').zip([false, true].into_iter().cycle());
    let split = |(piece, is_quoted)| -> Vec<&str> {
        if is_quoted { vec![piece] } else { str::split_whitespace(piece).collect() }
    };
    pieces.flat_map(split).collect()
}

struct Reader<'a> {
    sandbox: Sandbox,
    arch: &'a str,
    folder: &'a str,
    /// The last command, while nothing has asked for its status. Unless something does, it must be 0.
    last: Option<Outcome>,
}

impl<'a> Reader<'a> {
    fn type_command(&mut self, command: &'a str, shown: &[&str]) {
        let last = self.last.take();
        if command == "echo $?" {
            last.unwrap().exits(shown[0].parse().unwrap());
            return;
        }
        last.map(Outcome::succeeds);
        let mut words = words(command);
        match words[..] {
            ["cd", folder] => return self.folder = folder,
            ["merc", "run" | "debug", ..] => {
                words.splice(2..2, ["--target", self.arch, "--deny", "warnings"]);
            }
            ["merc", ..] => {}
            _ => panic!("the tutorial's test does not know `{command}`"),
        }
        let outcome = self.sandbox.merc_in(self.folder, &words[1..]);
        let mut printed = outcome.stdout.lines().chain(outcome.stderr.lines());
        for line in shown.iter().filter(|line| **line != "...") {
            assert!(printed.any(|it| it == *line), "`{command}` lacks {line:?}\n{outcome}");
        }
        self.last = Some(outcome);
    }
}

#[test]
fn each_step_does_what_the_page_says() {
    let page = std::fs::read_to_string(repository().join("docs/tutorial.md")).unwrap();
    for arch in ARCHES {
        let mut reader = Reader { sandbox: Sandbox::new(), arch, folder: ".", last: None };
        for block in page.split("```").skip(1).step_by(2) {
            if let Some(file) = block.strip_prefix("merc\n") {
                let name = file.lines().next().unwrap().trim_start_matches("// ");
                reader.sandbox.write(&format!("{}/{name}", reader.folder), file);
                continue;
            }
            for step in block.strip_prefix("console").unwrap().split("\n$ ").skip(1) {
                let lines: Vec<_> = step.lines().collect();
                reader.type_command(lines[0], &lines[1..]);
            }
        }
        reader.last.unwrap().succeeds();
    }
}
