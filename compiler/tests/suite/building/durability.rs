//! Whatever happens to one build, the last result stays whole and the next build is right.

use crate::support::{MERC, Outcome, Sandbox, run};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

fn returning(status: i32) -> String {
    format!(
        "ubyte filler[20000] = {{[19999] = 1}};\nint main() {{ return {status} * filler[19999]; }}\n"
    )
}

/// A folder where `a` has been built to return 1, and its source then changed to return 2.
fn edited_since_its_build() -> Sandbox {
    let sandbox = Sandbox::with(&[("a.merc", &returning(1))]);
    sandbox.merc(&["build", "a.merc"]).succeeds();
    sandbox.write("a.merc", returning(2));
    sandbox
}

fn recovers(sandbox: &Sandbox) {
    sandbox.execute("a").exits(1);
    sandbox.merc(&["build", "a.merc"]).succeeds();
    sandbox.execute("a").exits(2);
}

#[test]
fn a_build_that_is_killed_while_it_links() {
    let sandbox = edited_since_its_build();
    sandbox.write_script(
        "linker",
        "for output; do :; done; echo half > \"$output\"; kill -KILL $PPID",
    );
    let mut build = sandbox.command(MERC);
    build.env("MERC_LINKER", sandbox.path("linker")).env("TMPDIR", sandbox.path(""));
    assert_eq!(run(build.args(["build", "a.merc"])).status, None);
    recovers(&sandbox);
}

#[test]
fn an_interrupted_build_leaves_no_file_behind() {
    let sandbox = edited_since_its_build();
    sandbox.write_script(
        "linker",
        "for output; do :; done; echo half > \"$output\"; kill -TERM $PPID; sleep 1",
    );
    let (mut build, before) = (sandbox.command(MERC), sandbox.names());
    build.env("MERC_LINKER", sandbox.path("linker")).env("TMPDIR", sandbox.path(""));
    assert_eq!(run(build.args(["build", "a.merc"])).status, None);
    assert_eq!(sandbox.names(), before);
    recovers(&sandbox);
}

/// A limit on the size of files makes writes fail as a full disk does, and needs no privilege.
fn with_room_for(bytes: usize, sandbox: &Sandbox, arguments: &[&str]) -> Outcome {
    let mut command = sandbox.command("env");
    run(command
        .args(["--ignore-signal=XFSZ", "prlimit", &format!("--fsize={bytes}"), MERC])
        .args(arguments))
}

#[test]
fn a_full_disk() {
    let sandbox = edited_since_its_build();
    sandbox.merc(&["build", "-c", "a.merc"]).succeeds();
    let object = sandbox.read("a.o");
    with_room_for(100, &sandbox, &["build", "-c", "a.merc"])
        .exits(1)
        .stderr_has("cannot write `a.o`");
    // The first stops merc's own object, and the second the linker's output.
    for room in [100, sandbox.read("a").len() - 1000] {
        with_room_for(room, &sandbox, &["build", "a.merc"]).exits(1).stderr_has("error");
    }
    sandbox.merc(&["build", "a.merc", "-o", "/dev/full"]).exits(1).stderr_has("No space left");
    assert!(sandbox.read("a.o") == object);
    assert_eq!(sandbox.names(), ["a", "a.merc", "a.o"]);
    recovers(&sandbox);
}

fn all_succeed_at_once(commands: impl Iterator<Item = Command>) {
    let started: Vec<_> =
        commands.map(|mut it| it.stderr(Stdio::piped()).spawn().unwrap()).collect();
    for output in started.into_iter().map(|child| child.wait_with_output().unwrap()) {
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    }
}

#[test]
fn builds_that_race_for_one_output() {
    let sandbox = Sandbox::with(&[("1.merc", &returning(1)), ("2.merc", &returning(2))]);
    all_succeed_at_once(["1.merc", "2.merc"].repeat(4).into_iter().map(|source| {
        let mut command = sandbox.command(MERC);
        command.args(["build", source, "-o", "a"]);
        command
    }));
    assert!(matches!(sandbox.execute("a").status, Some(1 | 2)));
    assert_eq!(sandbox.names(), ["1.merc", "2.merc", "a"]);
}

fn files_under(folder: &Path) -> Vec<PathBuf> {
    let paths = folder.read_dir().unwrap().map(|entry| entry.unwrap().path());
    paths.flat_map(|path| if path.is_dir() { files_under(&path) } else { vec![path] }).collect()
}

#[test]
fn builds_that_race_for_an_empty_cache_and_then_a_damaged_one() {
    let sandbox = Sandbox::with(&[("a.merc", &returning(1))]);
    let build = |output: &str| {
        let mut command = sandbox.command(MERC);
        command
            .env("MERC_CACHE_DIR", sandbox.path("cache"))
            .args(["build", "a.merc", "-o", output]);
        command
    };
    all_succeed_at_once(["a", "b", "c"].into_iter().map(build));
    sandbox.execute("a").exits(1);
    let damages: [fn(&mut Vec<u8>); 2] = [
        |bytes| bytes.truncate(bytes.len() / 2),
        // This leaves an object that still links.
        |bytes| bytes.iter_mut().skip(2000).take(2000).for_each(|byte| *byte = 0),
    ];
    for damage in damages {
        for path in files_under(&sandbox.path("cache")) {
            let mut bytes = std::fs::read(&path).unwrap();
            damage(&mut bytes);
            std::fs::write(path, bytes).unwrap();
        }
        run(&mut build("b")).succeeds();
        assert!(sandbox.read("a") == sandbox.read("b"));
    }
}

#[test]
fn no_kind_of_output_replaces_an_input() {
    let files = [
        ("a.merc", "import part;\nint main() {}\n"),
        ("part.merc", "int x;\n"),
        ("plain", "int y;\n"),
    ];
    let sandbox = Sandbox::with(&files);
    std::os::unix::fs::symlink("plain", sandbox.path("alias")).unwrap();
    for input in ["a.merc", "./part.merc", "plain", "alias"] {
        let build = ["build", "a.merc", "plain"];
        for flags in [&["-o"][..], &["-c", "-o"], &["--emit", "ir", "-o"], &["--depfile"]] {
            sandbox
                .merc(&[&build, flags, &[input]].concat())
                .exits(1)
                .stderr_has("would overwrite");
        }
    }
    for flag in ["--junit", "--coverage"] {
        sandbox.merc(&["test", "a.merc", flag, "part.merc"]).exits(1).stderr_has("would overwrite");
    }
    files.iter().for_each(|(name, text)| assert_eq!(sandbox.read(name), text.as_bytes()));
}
