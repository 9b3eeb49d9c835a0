//! A scratch folder to run `merc` in, and assertions on what it did.

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

pub const MERC: &str = env!("CARGO_BIN_EXE_merc");
pub const ARCHES: [&str; 2] = ["x86_64", "aarch64"];
/// The flags for each place where a program can run.
pub const PLATFORMS: [&[&str]; 3] =
    [&["--freestanding", "--target", "x86_64"], &["--freestanding", "--target", "aarch64"], &[]];
pub const PROFILES: [&[&str]; 2] = [&[], &["--release"]];

/// The flags of each platform in each profile. This machine comes first, since it fails fastest.
pub fn every_build() -> impl Iterator<Item = Vec<&'static str>> {
    PLATFORMS
        .into_iter()
        .rev()
        .flat_map(|platform| PROFILES.map(|profile| [platform, profile].concat()))
}

pub fn repository() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap()
}

/// A temporary working directory. Its name has a space, a comma and an accent, as users' do.
pub struct Sandbox {
    folder: tempfile::TempDir,
    verifies: bool,
}

impl Sandbox {
    /// merc runs in it as it does for users, without its verifiers.
    pub fn new() -> Sandbox {
        let folder = tempfile::Builder::new().prefix("merc tést, ").tempdir().unwrap();
        Sandbox { folder, verifies: false }
    }

    /// Turns on the verifiers of merc's IR and Cranelift's, for a test of the code that merc makes.
    pub fn verifying(self) -> Sandbox {
        Sandbox { verifies: true, ..self }
    }

    pub fn with(files: &[(&str, &str)]) -> Sandbox {
        let sandbox = Sandbox::new();
        files.iter().for_each(|(name, text)| sandbox.write(name, text));
        sandbox
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        let path = self.path(name);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(path, contents).unwrap();
    }

    pub fn write_script(&self, name: &str, body: &str) {
        // A descriptor of ours, open for writing, could pass to another test's child and make the file busy.
        let write = "printf '#!/bin/sh\\n%s\\n' \"$1\" > \"$0\" && chmod +x \"$0\"";
        run(self.command("sh").args(["-c", write, name, body])).succeeds();
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        std::fs::read(self.path(name)).unwrap_or_else(|cause| panic!("cannot read {name}: {cause}"))
    }

    /// The names in the folder itself, sorted.
    pub fn names(&self) -> Vec<String> {
        let entries = self.folder.path().read_dir().unwrap();
        let mut names: Vec<_> =
            entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
        names.sort();
        names
    }

    /// Copies the files in the folder itself, so that they outlive the test.
    pub fn copy_to(&self, folder: &Path) {
        std::fs::create_dir_all(folder).unwrap();
        for name in self.names().into_iter().filter(|name| self.path(name).is_file()) {
            std::fs::copy(self.path(&name), folder.join(name)).unwrap();
        }
    }

    /// `program`, set to run in this folder with no input and no colour.
    pub fn command(&self, program: impl AsRef<std::ffi::OsStr>) -> Command {
        let mut command = Command::new(program);
        command.current_dir(self.folder.path()).stdin(Stdio::null());
        command
            .env("MERC_VERIFY", if self.verifies { "1" } else { "0" })
            .env_remove("CLICOLOR_FORCE");
        command
    }

    pub fn merc(&self, arguments: &[&str]) -> Outcome {
        run(self.command(MERC).args(arguments))
    }

    /// Runs merc with `flags` after its `arguments`.
    pub fn merc_on(&self, flags: &[&str], arguments: &[&str]) -> Outcome {
        self.merc(&[arguments, flags].concat())
    }

    /// Runs a program that was built in this folder.
    pub fn execute(&self, name: &str) -> Outcome {
        run(&mut self.command(self.path(name)))
    }

    pub fn merc_in(&self, folder: &str, arguments: &[&str]) -> Outcome {
        run(self.command(MERC).current_dir(self.path(folder)).args(arguments))
    }
}

pub fn run(command: &mut Command) -> Outcome {
    let output = command.output().unwrap_or_else(|cause| {
        panic!(
            "cannot run {:?}: {cause}; `make test` installs what the tests need",
            command.get_program()
        )
    });
    let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
    Outcome {
        status: output.status.code(),
        stdout: text(&output.stdout),
        stderr: text(&output.stderr),
    }
}

/// A finished process. Its assertions chain, and show all its output when they fail.
pub struct Outcome {
    /// `None` after a signal.
    pub status: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Outcome {
    #[track_caller]
    pub fn exits(self, status: i32) -> Outcome {
        assert!(self.status == Some(status), "expected status {status}\n{self}");
        self
    }

    #[track_caller]
    pub fn succeeds(self) -> Outcome {
        self.exits(0)
    }

    /// Standard output is exactly `text`.
    #[track_caller]
    pub fn prints(self, text: &str) -> Outcome {
        assert!(self.stdout == text, "expected the output {text:?}\n{self}");
        self
    }

    #[track_caller]
    pub fn stdout_has(self, text: &str) -> Outcome {
        assert!(self.stdout.contains(text), "expected {text:?} on standard output\n{self}");
        self
    }

    #[track_caller]
    pub fn stderr_has(self, text: &str) -> Outcome {
        assert!(self.stderr.contains(text), "expected {text:?} on standard error\n{self}");
        self
    }

    #[track_caller]
    pub fn stderr_lacks(self, text: &str) -> Outcome {
        assert!(!self.stderr.contains(text), "expected no {text:?} on standard error\n{self}");
        self
    }
}

impl std::fmt::Display for Outcome {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(
            formatter,
            "status: {:?}\n--- stdout\n{}--- stderr\n{}",
            self.status, self.stdout, self.stderr
        )
    }
}
