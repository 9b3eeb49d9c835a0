//! Runs a program under gdb, stopped at `main`.

use super::cleanup::{self, Scratch};
use super::machine::{Machine, Platform, find_tool};
use super::process::Process;
use crate::target::Arch;
use crate::tools::command_line;
use std::ffi::OsString;
use std::io::{self, Read, Write};
use std::os::fd::AsRawFd;
use std::os::unix::net::UnixListener;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitStatus, Stdio};

pub struct Debugger<'a> {
    pub image: &'a Path,
    pub platform: &'a Platform,
    /// For gdb. Their commands run once it has reached `main`.
    pub arguments: &'a [OsString],
    pub verbose: bool,
}

impl Debugger<'_> {
    /// Gives gdb's status once it has left. QEMU is gone by then.
    pub fn run(&self) -> Result<ExitStatus, String> {
        let arch = match self.platform {
            Platform::Host => Arch::HOST,
            Platform::Qemu(machine) => machine.arch,
        };
        let mut gdb = Command::new(find_gdb(arch)?);
        gdb.arg("-q").arg(Path::new(".").join(self.image)).args(["-ex", "break __merc_faulted"]);
        let Platform::Qemu(machine) = self.platform else {
            return self.attend(gdb.args(["-ex", "tbreak main", "-ex", "run"]));
        };
        // Only its owner can enter this folder, and so reach the socket.
        let scratch = Scratch::new()?;
        let socket = scratch.path().join("gdb");
        let mut qemu = self.boot_paused(machine, &socket)?;
        let mut attach = OsString::from("target remote ");
        attach.push(&socket);
        gdb.arg("-ex").arg(attach).args(["-ex", "tbreak main", "-ex", "continue"]);
        let (console, log) = (qemu.child.stdout.take(), qemu.child.stderr.take());
        std::thread::scope(|scope| {
            scope.spawn(|| console.map(|console| relay(console, io::stdout())));
            scope.spawn(|| log.map(|log| relay(log, io::stderr())));
            let status = self.attend(&mut gdb);
            drop(qemu);
            status
        })
    }

    fn boot_paused(&self, machine: &Machine, socket: &Path) -> Result<Process, String> {
        // Listening before QEMU starts means that gdb cannot come too early.
        let listener = UnixListener::bind(socket)
            .map_err(|cause| format!("cannot listen on `{}`: {cause}", socket.display()))?;
        let device = format!("socket,id=merc-gdb,fd={},server=on,wait=off", listener.as_raw_fd());
        let mut qemu = machine.command(self.image)?;
        qemu.args(["-chardev", &device, "-gdb", "chardev:merc-gdb", "-S"]).process_group(0);
        qemu.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped());
        self.announce(&qemu);
        Process::spawn(&mut qemu, Some(listener.as_raw_fd())).map_err(|cause| cannot_run(&qemu, &cause))
    }

    fn attend(&self, gdb: &mut Command) -> Result<ExitStatus, String> {
        self.announce(gdb.args(self.arguments));
        cleanup::pending().interrupt_is_for_child = true;
        Process::spawn(gdb, None)
            .and_then(|mut process| process.wait())
            .map_err(|cause| cannot_run(gdb, &cause))
    }

    fn announce(&self, command: &Command) {
        if self.verbose {
            _ = writeln!(io::stderr(), "{}", command_line(command));
        }
    }
}

fn cannot_run(command: &Command, cause: &io::Error) -> String {
    format!("cannot run `{}`: {cause}", command.get_program().display())
}

/// Copies with no delay, so that a half-printed line shows at a breakpoint.
fn relay(mut from: impl Read, mut to: impl Write) {
    let mut buffer = [0; 4096];
    while let Ok(count @ 1..) = from.read(&mut buffer) {
        _ = to.write_all(&buffer[..count]).and_then(|()| to.flush());
    }
}

/// A gdb that knows `arch`, or a message that says how to get one.
pub fn find_gdb(arch: Arch) -> Result<PathBuf, String> {
    // Debian's plain gdb knows only its own machine; other systems build one gdb for all.
    let names = if arch == Arch::HOST { ["gdb", "gdb-multiarch"] } else { ["gdb-multiarch", "gdb"] };
    find_tool("gdb", "MERC_GDB", &names)
}
