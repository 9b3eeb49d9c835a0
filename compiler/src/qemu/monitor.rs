//! QEMU's control protocol (QMP), over a private socket: why a machine stopped, and where it was.

use super::snapshot::{Registers, Snapshot, backtrace};
use crate::target::Arch;
use serde_json::{Value, json};
use std::io::{self, BufRead, BufReader, Write};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::process::Command;
use std::time::Duration;

/// How long a QEMU that has stopped answering can hold us up.
const PATIENCE: Duration = Duration::from_secs(2);
const AARCH64_WFI: u32 = 0xd503_207f;

pub struct Monitor {
    stream: BufReader<UnixStream>,
    arch: Arch,
    last_request: u64,
}

pub enum Notice {
    /// The machine has stopped for good, for QEMU's stated reason.
    Shutdown(String),
    Nothing,
    Closed,
}

impl Monitor {
    /// Adds a monitor to `qemu`, which must inherit the descriptor that comes back.
    pub fn attach(
        qemu: &mut Command,
        arch: Arch,
        stay_paused: bool,
    ) -> io::Result<(Monitor, OwnedFd)> {
        let (ours, theirs) = UnixStream::pair()?;
        ours.set_read_timeout(Some(PATIENCE))?;
        qemu.args(["-chardev", &format!("socket,id=merc-monitor,fd={}", theirs.as_raw_fd())]);
        // Starting paused means that no event comes before we listen. Staying up after a shutdown
        // lets us read the registers.
        qemu.args(["-mon", "chardev=merc-monitor,mode=control", "-S", "-no-shutdown"]);
        let mut monitor = Monitor { stream: BufReader::new(ours), arch, last_request: 0 };
        monitor.send("qmp_capabilities", json!({}))?;
        if !stay_paused {
            monitor.send("cont", json!({}))?;
        }
        Ok((monitor, theirs.into()))
    }

    pub fn descriptor(&self) -> BorrowedFd<'_> {
        self.stream.get_ref().as_fd()
    }

    /// Reads the messages that have arrived. The descriptor must be ready.
    pub fn read_notice(&mut self) -> Notice {
        loop {
            let Some(message) = self.receive() else { return Notice::Closed };
            if message["event"] == "SHUTDOWN" {
                return Notice::Shutdown(
                    message["data"]["reason"].as_str().unwrap_or_default().to_owned(),
                );
            }
            if self.stream.buffer().is_empty() {
                return Notice::Nothing;
            }
        }
    }

    /// Asks QEMU to write out its disks and logs, and exit.
    pub fn quit(&mut self) -> io::Result<()> {
        self.send("quit", json!({}))
    }

    /// Stops the machine and follows its chain of frame pointers.
    pub fn snapshot(&mut self) -> Option<Snapshot> {
        self.call("stop", json!({}))?;
        let registers = self.human_command("info registers")?;
        let register = |name: &str| {
            let value = registers.split_whitespace().find_map(|field| field.strip_prefix(name))?;
            u64::from_str_radix(value, 16).ok()
        };
        let (names, link) = match self.arch {
            Arch::X86_64 => (["RIP=", "RSP=", "RBP="], 0),
            Arch::Aarch64 => (["PC=", "SP=", "X29="], register("X30=")?),
        };
        let [counter, stack, frame] = names.map(register);
        let registers = Registers { counter: counter?, stack: stack?, frame: frame?, link };
        let halted = match self.arch {
            Arch::X86_64 => register("HLT=")? == 1,
            Arch::Aarch64 => self
                .read_word(registers.counter.wrapping_sub(4))
                .is_some_and(|code| code as u32 == AARCH64_WFI),
        };
        let mut backtrace = backtrace(self.arch, &registers, |address| self.read_word(address));
        // A halted processor points past the instruction that halted it.
        backtrace[0] = backtrace[0].wrapping_sub(halted.into());
        Some(Snapshot { halted, backtrace })
    }

    /// The eight bytes at a virtual address, if it is mapped.
    fn read_word(&mut self, address: u64) -> Option<u64> {
        let dump = self.human_command(&format!("x /1gx {address:#x}"))?;
        u64::from_str_radix(dump.split_whitespace().find_map(|word| word.strip_prefix("0x"))?, 16)
            .ok()
    }

    fn human_command(&mut self, line: &str) -> Option<String> {
        Some(
            self.call("human-monitor-command", json!({ "command-line": line }))?
                .as_str()?
                .to_owned(),
        )
    }

    fn call(&mut self, command: &str, arguments: Value) -> Option<Value> {
        self.send(command, arguments).ok()?;
        loop {
            let mut message = self.receive()?;
            if message["id"] == self.last_request {
                return message.get_mut("return").map(Value::take);
            }
        }
    }

    fn send(&mut self, command: &str, arguments: Value) -> io::Result<()> {
        self.last_request += 1;
        let request =
            json!({ "execute": command, "arguments": arguments, "id": self.last_request });
        self.stream.get_mut().write_all(request.to_string().as_bytes())
    }

    fn receive(&mut self) -> Option<Value> {
        let mut line = String::new();
        self.stream.read_line(&mut line).ok()?;
        serde_json::from_str(&line).ok()
    }
}
