//! QEMU's control protocol (QMP), over a private socket: why a machine stopped, and where it was.

use crate::target::Arch;
use serde_json::{Value, json};
use std::io::{self, BufRead, BufReader, Write};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::process::Command;
use std::time::Duration;

/// How long a QEMU that has stopped answering can hold us up.
const PATIENCE: Duration = Duration::from_secs(2);
const MAX_FRAMES: usize = 64;
const AARCH64_WFI: u64 = 0xd503_207f;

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

/// Where a stopped processor is.
#[derive(Default)]
pub struct Snapshot {
    pub halted: bool,
    pub backtrace: Vec<u64>,
}

impl Monitor {
    /// Adds a monitor to `qemu`, which must inherit the descriptor that comes back.
    pub fn attach(qemu: &mut Command, arch: Arch, stay_paused: bool) -> io::Result<(Monitor, OwnedFd)> {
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
                return Notice::Shutdown(message["data"]["reason"].as_str().unwrap_or_default().to_owned());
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
        let (counter, mut frame, halted) = match self.arch {
            Arch::X86_64 => (register("RIP=")?, register("RBP=")?, register("HLT=")? == 1),
            Arch::Aarch64 => {
                let counter = register("PC=")?;
                let previous = self.read_memory("1wx", counter.wrapping_sub(4))?;
                (counter, register("X29=")?, previous == [AARCH64_WFI])
            }
        };
        // A halted processor points past the instruction that halted it.
        let mut backtrace = vec![counter.wrapping_sub(halted.into())];
        while frame != 0 && backtrace.len() < MAX_FRAMES {
            let Some(&[outer, return_address @ 1..]) = self.read_memory("2gx", frame).as_deref() else {
                break;
            };
            backtrace.push(return_address - 1);
            frame = if outer == frame { 0 } else { outer };
        }
        Some(Snapshot { halted, backtrace })
    }

    /// The values at a virtual address; none if it is not mapped.
    fn read_memory(&mut self, format: &str, address: u64) -> Option<Vec<u64>> {
        let dump = self.human_command(&format!("x /{format} {address:#x}"))?;
        let values = dump.split_whitespace().filter_map(|word| word.strip_prefix("0x"));
        Some(values.filter_map(|digits| u64::from_str_radix(digits, 16).ok()).collect())
    }

    fn human_command(&mut self, line: &str) -> Option<String> {
        Some(self.call("human-monitor-command", json!({ "command-line": line }))?.as_str()?.to_owned())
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
        let request = json!({ "execute": command, "arguments": arguments, "id": self.last_request });
        self.stream.get_mut().write_all(request.to_string().as_bytes())
    }

    fn receive(&mut self) -> Option<Value> {
        let mut line = String::new();
        self.stream.read_line(&mut line).ok()?;
        serde_json::from_str(&line).ok()
    }
}
