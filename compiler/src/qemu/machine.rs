//! Finds QEMU, and chooses the arguments of the machine that it emulates.

use crate::target::Arch;
use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::Command;

/// What a program runs on.
#[derive(Clone, Debug)]
pub enum Platform {
    Host,
    Qemu(Machine),
}

#[derive(Clone, Debug)]
pub struct Machine {
    pub arch: Arch,
    /// In bytes.
    pub memory: u64,
    /// The user's own. They come last, so they override ours.
    pub arguments: Vec<OsString>,
}

impl Machine {
    /// The command that boots `image` with its console on standard input and output.
    pub fn command(&self, image: &Path) -> Result<Command, String> {
        let qemu = find_qemu(self.arch)?;
        let mut command = Command::new(&qemu);
        match self.arch {
            Arch::X86_64 => {
                command.args(["-M", "q35"]);
                if let Some(firmware) = find_qboot(&qemu) {
                    command.arg("-bios").arg(firmware);
                }
            }
            Arch::Aarch64 => {
                command.args(["-M", "virt", "-cpu", "cortex-a72"]);
            }
        }
        // Without the default devices there is no network, and less to set up.
        command.args(["-nodefaults", "-no-user-config", "-display", "none", "-no-reboot"]);
        command.args(["-m", &format!("{}M", self.memory.div_ceil(1 << 20)), "-serial", "stdio"]);
        command.arg("-kernel").arg(image).args(&self.arguments);
        Ok(command)
    }

    /// Whether the user asked QEMU to wait for a debugger.
    pub fn starts_paused(&self) -> bool {
        self.arguments.iter().any(|argument| argument == "-S")
    }
}

/// The emulator for `arch`, or a message that says how to get it.
pub fn find_qemu(arch: Arch) -> Result<PathBuf, String> {
    let variable = format!("MERC_QEMU_{}", arch.name().to_uppercase());
    let usual = format!("qemu-system-{}", arch.name());
    match std::env::var_os(&variable).filter(|value| !value.is_empty()) {
        Some(chosen) => find_program(chosen.as_ref()).ok_or_else(|| {
            format!(
                "QEMU not found: {variable} names `{}`, which does not exist\n\
                 help: unset it to use `{usual}`, which `merc setup` installs",
                chosen.display()
            )
        }),
        None => find_program(usual.as_ref()).ok_or_else(|| {
            format!(
                "QEMU not found: there is no `{usual}` on PATH\n\
                 help: run `merc setup` to install it, or set {variable} to its path"
            )
        }),
    }
}

fn find_program(name: &Path) -> Option<PathBuf> {
    if name.components().count() > 1 {
        return name.exists().then(|| name.to_owned());
    }
    let folders = std::env::var_os("PATH")?;
    std::env::split_paths(&folders).map(|folder| folder.join(name)).find(|path| path.is_file())
}

/// qboot reaches the kernel in half the time that the default firmware takes. Not every QEMU ships it.
fn find_qboot(qemu: &Path) -> Option<PathBuf> {
    let qemu = qemu.canonicalize().ok()?;
    let prefix = qemu.parent()?.parent()?;
    ["share/qemu", "share/qemu-kvm"]
        .into_iter()
        .map(|folder| prefix.join(folder).join("qboot.rom"))
        .find(|path| path.is_file())
}
