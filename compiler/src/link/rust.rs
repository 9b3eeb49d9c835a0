//! Finds a Rust toolchain that can build the runtime for a platform.

use crate::target::{Arch, Target};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

pub(super) struct Toolchain {
    rustc: PathBuf,
    cargo: PathBuf,
    pub triple: String,
    /// It has no `core` for the triple, but has the source to build one.
    builds_core: bool,
}

impl Toolchain {
    /// One with a ready-made `core` if there is any, since that saves half a minute.
    pub fn find(target: Target) -> Option<Toolchain> {
        let path = std::env::var_os("PATH").unwrap_or_default();
        let rustup = std::env::home_dir().map(|home| home.join(".cargo/bin"));
        let mut folders: Vec<PathBuf> = Vec::new();
        for folder in
            std::env::split_paths(&path).chain(rustup).filter_map(|it| it.canonicalize().ok())
        {
            if folder.join("rustc").is_file()
                && folder.join("cargo").is_file()
                && !folders.contains(&folder)
            {
                folders.push(folder);
            }
        }
        let triples = target.rust_triples();
        let bare = triples.last()?;
        let mut from_source = None;
        for folder in folders {
            let (rustc, cargo) = (folder.join("rustc"), folder.join("cargo"));
            let Some(library) = sysroot(&rustc).filter(|_| is_recent(&rustc)) else { continue };
            let library = library.join("lib/rustlib");
            if let Some(triple) =
                triples.iter().find(|triple| library.join(triple).join("lib").is_dir())
            {
                return Some(Toolchain {
                    rustc,
                    cargo,
                    triple: triple.clone(),
                    builds_core: false,
                });
            }
            if library.join("src/rust/library/core").is_dir() {
                from_source.get_or_insert(Toolchain {
                    rustc,
                    cargo,
                    triple: bare.clone(),
                    builds_core: true,
                });
            }
        }
        from_source
    }

    /// Builds the package in `folder` into `folder/target`, whatever the user's own Cargo settings.
    pub fn build_command(&self, folder: &Path, arch: Arch) -> Command {
        let mut command = Command::new(&self.cargo);
        for (name, _) in std::env::vars_os() {
            let text = name.to_string_lossy();
            let is_setting =
                ["CARGO_", "RUSTC", "RUSTFLAGS", "MAKEFLAGS"].iter().any(|it| text.starts_with(it));
            if is_setting && text != "CARGO_HOME" {
                command.env_remove(name);
            }
        }
        // Position-independent code links at any address; on AArch64 static code does too.
        let relocation = match arch {
            Arch::X86_64 => "-Crelocation-model=pie",
            Arch::Aarch64 => "-Crelocation-model=static",
        };
        let flags = [relocation, "-Cforce-frame-pointers=yes", "-Cno-redzone=yes"];
        command.env("RUSTC", &self.rustc).env("CARGO_ENCODED_RUSTFLAGS", flags.join("\x1f"));
        command.args([
            "build",
            "--release",
            "--quiet",
            "--target",
            &self.triple,
            "--target-dir",
            "target",
        ]);
        if self.builds_core {
            command.env("RUSTC_BOOTSTRAP", "1").arg("-Zbuild-std=core,compiler_builtins");
        }
        command.current_dir(folder).stdin(Stdio::null());
        command
    }
}

pub(super) fn sysroot(rustc: &Path) -> Option<PathBuf> {
    ask(rustc, "--print=sysroot").map(PathBuf::from)
}

/// Whether it knows all of the language that the runtime uses.
fn is_recent(rustc: &Path) -> bool {
    const OLDEST_MINOR_VERSION: u32 = 90;
    let minor =
        ask(rustc, "--version").and_then(|version| version.split('.').nth(1)?.parse::<u32>().ok());
    minor.is_some_and(|minor| minor >= OLDEST_MINOR_VERSION)
}

fn ask(rustc: &Path, question: &str) -> Option<String> {
    // Away from any `rust-toolchain.toml` of the user's, as the build will be.
    let output =
        Command::new(rustc).arg(question).current_dir("/").stdin(Stdio::null()).output().ok()?;
    output.status.success().then(|| String::from_utf8_lossy(&output.stdout).trim_end().to_string())
}
