//! Damaged sources, formats, manifests and directives get a result or an error: no crash and no hang.

use super::random::Random;
use super::{Trial, Verdict, campaign};
use crate::bounded;
use crate::support::{ARCHES, PROFILES, Sandbox, repository};
use std::sync::LazyLock;

const MOST_MEBIBYTES: u64 = 2048;

/// A word may give way to another of its group, which often leaves the syntax whole.
const GROUPS: [&str; 8] = [
    "int byte ulong verylong bool char wchar float double complex string wstring void auto int[] int* int& \
     function<int(int)>",
    "0 1 -1 255 64 2147483648 0x3fffffff 18446744073709551615 0xffffffffffffffffffffffffffffffff 1.5 1e308 \
     null true 'a' L'é' \"\" \"{}\" L\"w\" {} this result",
    "+ - * / % & | ^ << >> >>> < > <= == != && || , = += <<= %=",
    "const volatile static extern constexpr inline typedef [[packed]] [[align(64)]] [[noreturn]] [[test]] \
     [[interrupt]] [[write_only]] [[inline]]",
    "if while switch where sizeof alignof assert strlen printf static_assert",
    "return throw defer goto break continue case try else",
    "struct union enum namespace template using import",
    "( ) [ ] { } ; : :: . -> ... ? ++ ! ~ [[ ]] /* // \\ \" ' # é \u{202e} \0 \r",
];

/// The ending and text of every test in each language, but for the few long ones.
static SOURCES: LazyLock<Vec<(&str, String)>> = LazyLock::new(|| {
    let folder = glob::Pattern::escape(repository().to_str().unwrap());
    let with_ending = |ending| {
        let paths = glob::glob(&format!("{folder}/qemu-tests/**/*.{ending}")).unwrap();
        paths.filter_map(move |path| Some((ending, std::fs::read_to_string(path.unwrap()).ok()?)))
    };
    let sources = ["merc", "mer", "tp", "4c"].into_iter().flat_map(with_ending);
    sources.filter(|(_, text)| (1..8000).contains(&text.len())).collect()
});

/// Runs of letters, of operator signs and of spaces; any other character stands alone.
fn words(text: &str) -> Vec<&str> {
    let class = |character: char| match character {
        'a'..='z' | 'A'..='Z' | '0'..='9' | '_' => Some(0),
        '<' | '>' | '=' | '+' | '-' | '&' | '|' | '!' => Some(1),
        ' ' => Some(2),
        _ => None,
    };
    let (mut words, mut rest) = (Vec::new(), text);
    while let Some(first) = rest.chars().next() {
        let length = rest
            .find(|next| class(next).is_none() || class(next) != class(first))
            .unwrap_or(rest.len());
        let (word, after) = rest.split_at(length.max(first.len_utf8()));
        words.push(word);
        rest = after;
    }
    words
}

/// `text` with a few changes, some of which bring in parts of `donor`.
fn mutated(random: &mut Random, text: &str, donor: &str) -> Vec<u8> {
    let (mut list, donor) = (words(text), words(donor));
    let groups = GROUPS.map(|group| group.split(' ').collect::<Vec<_>>());
    let is_name = |word: &&str| word.starts_with(char::is_alphabetic);
    let mut names: Vec<_> = list.iter().copied().filter(is_name).chain(["main"]).collect();
    names.retain(|name| groups.iter().all(|group| !group.contains(name)));
    // Half of the mutants keep their shape, so as to reach the checker and the code generator.
    let kinds = random.pick(&[4, 9]);
    for _ in 0..random.pick(&[1, 2, 4, 12]) {
        list.extend(list.is_empty().then_some("\n"));
        let at = random.below(list.len());
        let end = list.len().min(at + 1 + random.below(12));
        let next = |fits: &dyn Fn(&&str) -> bool| {
            list[at..].iter().position(fits).map(|offset| at + offset)
        };
        match random.below(kinds) {
            0 => next(&|word| names.contains(word))
                .into_iter()
                .for_each(|at| list[at] = random.pick(&names)),
            1..4 => {
                let group = &groups[random.below(groups.len() - 1)];
                next(&|word| group.contains(word))
                    .into_iter()
                    .for_each(|at| list[at] = random.pick(group));
            }
            4 => drop(list.drain(at..end)),
            5 => drop(list.splice(at..at, list[at..end].repeat(random.pick(&[1, 1, 2, 300])))),
            6 => {
                let from = random.below(donor.len());
                list.splice(at..at, donor[from..].iter().copied().take(random.below(40)));
            }
            _ => {
                let group = random.pick(&groups);
                list.splice(at..at, [random.pick(&group), " "]);
            }
        }
    }
    let mut bytes = list.concat().into_bytes();
    let at = random.below(bytes.len() + 1);
    match random.below(30) {
        0 => bytes.truncate(at),
        1 => bytes.insert(at, random.next() as u8),
        _ => {}
    }
    bytes
}

fn survives(sandbox: &Sandbox, arguments: &[&str]) -> Verdict {
    let bounded::Bounded { outcome, peak_mebibytes } = bounded::merc(sandbox, arguments);
    let is_explained =
        outcome.status == Some(1) && !(outcome.stderr.is_empty() && outcome.stdout.is_empty());
    if (outcome.status == Some(0) || is_explained) && peak_mebibytes < MOST_MEBIBYTES {
        return Ok(Trial::PASSED);
    }
    let report = outcome
        .stderr
        .find("internal compiler error")
        .map_or(&*outcome.stderr, |at| &outcome.stderr[at..]);
    Err(format!(
        "merc {}\nstatus {:?}, {peak_mebibytes} MiB\n{report:.600}",
        arguments.join(" "),
        outcome.status
    ))
}

#[test]
fn sources() {
    campaign("sources", 0..300, |seed, sandbox| {
        let random = &mut Random(seed);
        let [(ending, text), (_, donor)] = [(); 2].map(|()| &SOURCES[random.below(SOURCES.len())]);
        let code: String =
            text.lines().flat_map(|line| [line.split("//").next().unwrap_or(line), "\n"]).collect();
        let file = format!("mutant.{ending}");
        sandbox.write(&file, mutated(random, &code, donor));
        let (arch, format) = (random.pick(&ARCHES), random.pick(&["human", "human", "json"]));
        let arguments =
            ["build", "-c", &file, "--freestanding", "--target", arch, "--message-format", format];
        survives(sandbox, &[&arguments[..], random.pick(&PROFILES)].concat())
    });
}

/// Each seed is 40 formats.
#[test]
fn formats() {
    const PIECES: &str = "{ { {: {: } } {} {{ : 0 1 2 9 65535 65536 99999999999999999999 . < ^ > + # * é 🦀 x X b o c d e \
                          % %d %l $ - \\0 \\xff \\n \\u{10ffff}";
    let pieces: Vec<_> = PIECES.split(' ').collect();
    campaign("formats", 0..20, |seed, sandbox| {
        let random = &mut Random(seed);
        let mut program = String::new();
        for _ in 0..40 {
            let inside: String = (0..random.below(6)).map(|_| random.pick(&pieces)).collect();
            let (open, close) = random.pick(&[("", ""), ("{", "}"), ("{:", "}"), ("{:", "}")]);
            let arguments = random.pick(&[
                "",
                ", 1",
                ", -1.5",
                ", \"é\"",
                ", 'c', L\"w\"",
                ", null",
                ", true",
                ", main",
            ]);
            program += &format!("    printf(\"{open}{inside}{close}\"{arguments});\n");
        }
        sandbox.write("mutant.merc", format!("int main() {{\n{program}}}\n"));
        survives(sandbox, &["check", "mutant.merc"])
    });
}

#[test]
fn manifests() {
    const MANIFEST: &str = r#"[package]
name = "demo"
version = "1.0.0"
[build]
sources = ["src/*.merc"]
freestanding = true
targets = ["x86_64", "aarch64"]
allow = ["narrowing"]
[kernel]
heap = "32MiB"
stack = 65536
[target.aarch64]
qemu-args = ["-cpu", "max"]
[qemu]
memory = "1GiB"
timeout = 1.5
[test]
paths = ["src"]
[dependencies]
part = { path = "part" }
"#;
    campaign("manifests", 0..100, |seed, sandbox| {
        sandbox.write("src/main.merc", "int main() {}");
        sandbox.write("part/src/part.merc", "");
        sandbox.write("mercproj.toml", mutated(&mut Random(seed), MANIFEST, MANIFEST));
        survives(sandbox, &["check"])
    });
}

/// Listing tests reads their directives, and starts no machine with what they say.
#[test]
fn directives() {
    const TEST: &str = "// targets: x86_64, host\n// flags: --strict --heap 1MiB --deny 'narrowing'\n\
        // qemu-args: -device edu\n// timeout: 1.5\n// stdin: text\n// expect-exit: 1\nint main() { return 1; }\n\
        [[test]] void one() {\n    // expect: 1\n    assert(0); // expect-fault: assertion failed\n}\n\
        byte b = 255; /* { */ // expect-warning: narrowing // expect-warning: \"\n";
    campaign("directives", 0..100, |seed, sandbox| {
        sandbox.write("mutant.merc", mutated(&mut Random(seed), TEST, TEST));
        survives(sandbox, &["qemu-test", "--list", "mutant.merc"])
    });
}
