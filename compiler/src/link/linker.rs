//! Finds lld and runs it.

use super::{LinkError, messages};
use crate::host::{self, tools, tools::Tool};
use crate::target::Arch;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::OnceLock;

/// `MERC_LINKER`, else the `rust-lld` of a Rust toolchain, which starts fastest, else `ld.lld`.
pub fn find_linker() -> Result<PathBuf, LinkError> {
    static FOUND: OnceLock<PathBuf> = OnceLock::new();
    if let Some(found) = FOUND.get() {
        return Ok(found.clone());
    }
    let found = (Tool::Linker.chosen().map_err(LinkError::MissingTool)?)
        .or_else(|| {
            Some(super::runtime::bundle_dir()?.join("ld.lld")).filter(|path| path.is_file())
        })
        .or_else(rustup_linker)
        .or_else(|| tools::find_program("ld.lld"))
        .or_else(|| linker_in(&super::rust::sysroot(&tools::find_program("rustc")?)?))
        .ok_or_else(|| {
            let message = "there is no linker: merc needs `rust-lld` or `ld.lld`\n\
                           run `merc setup` to install one, or set MERC_LINKER";
            LinkError::MissingTool(message.into())
        })?;
    Ok(FOUND.get_or_init(|| found).clone())
}

/// Looks in rustup's folders, because asking `rustc` would take longer than the link.
fn rustup_linker() -> Option<PathBuf> {
    let home = std::env::var_os("RUSTUP_HOME").map(PathBuf::from);
    let toolchains =
        home.or_else(|| Some(std::env::home_dir()?.join(".rustup")))?.join("toolchains");
    let mut sysroots: Vec<PathBuf> =
        toolchains.read_dir().ok()?.flatten().map(|entry| entry.path()).collect();
    // Last in order come `stable`, `nightly`, `beta`, and then the numbered ones.
    sysroots.sort();
    sysroots.iter().rev().find_map(|sysroot| linker_in(sysroot))
}

fn linker_in(sysroot: &Path) -> Option<PathBuf> {
    let hosts = sysroot.join("lib/rustlib").read_dir().ok()?.flatten();
    hosts
        .filter(|host| host.file_name().to_string_lossy().starts_with(Arch::HOST.name()))
        .map(|host| host.path().join("bin/rust-lld"))
        .find(|path| path.is_file())
}

pub(super) fn command(arch: Arch) -> Result<Command, LinkError> {
    let linker = find_linker()?;
    let mut command = Command::new(&linker);
    if linker.file_name().is_some_and(|name| name == "rust-lld" || name == "lld") {
        command.args(["-flavor", "gnu"]);
    }
    command.args(["-m", arch.description().linker_emulation]);
    Ok(command)
}

pub(super) fn run(command: &mut Command) -> Result<(), LinkError> {
    let output = command.stdin(Stdio::null()).output();
    let linker = Path::new(command.get_program()).display();
    let output = output.map_err(|cause| {
        LinkError::MissingTool(format!(
            "cannot run the linker `{linker}`: {cause}\nset MERC_LINKER to an lld"
        ))
    })?;
    let text = String::from_utf8_lossy(&output.stderr);
    match (output.status.success(), text.trim()) {
        (true, "") => Ok(()),
        (true, warnings) => {
            host::tell(warnings);
            Ok(())
        }
        (false, "") => {
            Err(LinkError::Failed(format!("the linker `{linker}` failed ({})", output.status)))
        }
        (false, errors) => Err(LinkError::Failed(messages::explain(errors))),
    }
}
