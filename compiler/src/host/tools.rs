//! Finds the programs that merc runs, and shows their commands to people.

use crate::target::Arch;
use std::ffi::OsStr;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::Command;

/// The executable that a shell would run for `name`.
pub fn find_program(name: impl AsRef<Path>) -> Option<PathBuf> {
    let name = name.as_ref();
    if name.components().count() > 1 {
        return name.exists().then(|| name.to_owned());
    }
    let is_executable = |path: &PathBuf| {
        path.metadata().is_ok_and(|file| file.is_file() && file.permissions().mode() & 0o111 != 0)
    };
    std::env::split_paths(&std::env::var_os("PATH")?)
        .map(|folder| folder.join(name))
        .find(is_executable)
}

/// A program that the user may choose with an environment variable.
#[derive(Clone, Copy)]
pub enum Tool {
    Qemu(Arch),
    Linker,
    CCompiler,
    Gdb,
}

impl Tool {
    pub fn variable(self) -> &'static str {
        match self {
            Tool::Qemu(Arch::X86_64) => "MERC_QEMU_X86_64",
            Tool::Qemu(Arch::Aarch64) => "MERC_QEMU_AARCH64",
            Tool::Linker => "MERC_LINKER",
            Tool::CCompiler => "MERC_CC",
            Tool::Gdb => "MERC_GDB",
        }
    }

    /// The program that its variable names, if that is set.
    pub fn chosen(self) -> Result<Option<PathBuf>, String> {
        let variable = self.variable();
        let Some(name) = std::env::var_os(variable).filter(|name| !name.is_empty()) else {
            return Ok(None);
        };
        let missing = || format!("{variable} names `{}`, which does not exist", name.display());
        find_program(&name).map(Some).ok_or_else(missing)
    }

    /// The chosen program, else the first of `names` that is on PATH.
    pub fn find(self, names: &[&str]) -> Result<PathBuf, String> {
        let found = self.chosen()?.or_else(|| names.iter().find_map(find_program));
        found.ok_or_else(|| format!("there is no `{}` on PATH", names[0]))
    }
}

pub fn qemu_name(arch: Arch) -> String {
    format!("qemu-system-{}", arch.name())
}

/// `path`, spelt so that a program cannot take it for an option or a response file.
pub fn operand(path: &Path) -> PathBuf {
    let misleads = matches!(path.as_os_str().as_encoded_bytes(), [b'-' | b'@' | b'=', ..]);
    Path::new(if misleads { "." } else { "" }).join(path)
}

/// Prints `command`, ready to paste.
pub fn show(command: &Command) {
    super::tell(&command_line(command));
}

/// `command` as a shell would read it back.
pub fn command_line(command: &Command) -> String {
    std::iter::once(command.get_program())
        .chain(command.get_args())
        .map(quote)
        .collect::<Vec<_>>()
        .join(" ")
}

/// One word of a shell command.
pub fn quote(word: impl AsRef<OsStr>) -> String {
    let word = word.as_ref().to_string_lossy();
    let is_plain =
        |character: char| character.is_ascii_alphanumeric() || "+,-./:=@_".contains(character);
    if !word.is_empty() && word.chars().all(is_plain) {
        return word.into_owned();
    }
    format!("'{}'", word.replace('\'', r"'\''"))
}
