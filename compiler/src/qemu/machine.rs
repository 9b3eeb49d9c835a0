//! Finds QEMU, and chooses the arguments of the machine that it emulates.

use crate::host::tools::{Tool, qemu_name};
use crate::project::{QemuSettings, Settings, values};
use crate::target::Arch;
use object::elf::{FileHeader64, PT_LOAD};
use object::read::elf::{FileHeader, ProgramHeader};
use object::{LittleEndian, ReadCache};
use std::ffi::{OsStr, OsString};
use std::path::{Path, PathBuf};
use std::process::Command;

const DEFAULT_MEMORY: u64 = 128 << 20;
/// What the default memory leaves for the image, beside a large heap or stack.
const IMAGE_ROOM: u64 = 64 << 20;
/// What the firmware takes at the top of memory.
const FIRMWARE_ROOM: u64 = 1 << 20;
const LARGEST_DEFAULT_MEMORY: u64 = 2 << 30;

/// What a program runs on.
#[derive(Clone, Debug)]
pub enum Platform {
    Host,
    Qemu(Machine),
}

impl Platform {
    /// Where a build with `settings` runs. `arguments` are for QEMU, and follow the manifest's.
    pub fn new(
        settings: &Settings,
        qemu: QemuSettings,
        arguments: &[impl AsRef<OsStr>],
    ) -> Platform {
        if !settings.target.freestanding {
            return Platform::Host;
        }
        let needed = settings.heap.unwrap_or(0) + settings.stack + IMAGE_ROOM;
        let extra = arguments.iter().map(OsString::from);
        Platform::Qemu(Machine {
            arch: settings.target.arch,
            memory: qemu.memory.unwrap_or(needed.clamp(DEFAULT_MEMORY, LARGEST_DEFAULT_MEMORY)),
            arguments: qemu.args.into_iter().map(OsString::from).chain(extra).collect(),
        })
    }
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
        self.check_room(image)?;
        let qemu = find_tool("QEMU", Tool::Qemu(self.arch), &[&qemu_name(self.arch)])?;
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

    /// On x86-64, QEMU would load a kernel past the end of memory without a word, and never start it.
    fn check_room(&self, image: &Path) -> Result<(), String> {
        let has = match self.arguments.iter().rposition(|argument| argument == "-m") {
            Some(at) => self.arguments.get(at + 1).and_then(|size| memory_size(size.to_str()?)),
            None => Some(self.memory),
        };
        match has
            .zip(memory_reached(image))
            .map(|(has, end)| (has >> 20, (end + FIRMWARE_ROOM).div_ceil(1 << 20)))
        {
            Some((has, needs)) if has < needs => Err(format!(
                "the kernel is too large for the guest's memory: it needs {needs} MiB besides its heap and stack, \
                 and the guest has {has} MiB\n\
                 set `memory` under `[qemu]` in mercproj.toml, or give QEMU `-m SIZE`"
            )),
            _ => Ok(()),
        }
    }

    /// Whether the user asked QEMU to wait for a debugger.
    pub fn starts_paused(&self) -> bool {
        self.arguments.iter().any(|argument| argument == "-S")
    }
}

/// The plain forms of QEMU's `-m`.
fn memory_size(text: &str) -> Option<u64> {
    text.parse::<u64>()
        .map_or_else(|_| values::size(text).ok(), |mebibytes| mebibytes.checked_mul(1 << 20))
}

/// How far into memory the loaded image ends. On each machine, memory starts at a whole gibibyte.
fn memory_reached(image: &Path) -> Option<u64> {
    let file = ReadCache::new(std::fs::File::open(image).ok()?);
    let segments = FileHeader64::<LittleEndian>::parse(&file)
        .ok()?
        .program_headers(LittleEndian, &file)
        .ok()?;
    let loaded = || segments.iter().filter(|segment| segment.p_type(LittleEndian) == PT_LOAD);
    let start = loaded().map(|segment| segment.p_paddr(LittleEndian)).min()?;
    let end = loaded()
        .map(|segment| segment.p_paddr(LittleEndian) + segment.p_memsz(LittleEndian))
        .max()?;
    Some(end - (start >> 30 << 30))
}

/// As `Tool::find`, with a message that says how to get what is missing.
pub(super) fn find_tool(title: &str, tool: Tool, names: &[&str]) -> Result<PathBuf, String> {
    tool.find(names).map_err(|cause| {
        let advice = match tool.chosen() {
            Ok(_) => {
                format!("run `merc setup` to install it, or set {} to its path", tool.variable())
            }
            Err(_) => format!("unset it to use `{}`, which `merc setup` installs", names[0]),
        };
        format!("{title} not found: {cause}\n{advice}")
    })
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
