//! QEMU's version, and the oldest that can run an image.

use crate::host::process::{Process, read_or_close, wait_for};
use std::fmt;
use std::os::fd::AsFd;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

/// The first that boots a PVH kernel, and that says why a machine shut down.
const OLDEST: Version = Version { major: 4, minor: 0 };
const ANSWER_LIMIT: Duration = Duration::from_secs(2);

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Debug)]
pub struct Version {
    pub major: u64,
    pub minor: u64,
}

impl fmt::Display for Version {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "{}.{}", self.major, self.minor)
    }
}

impl Version {
    pub fn is_too_old(self) -> bool {
        self < OLDEST
    }

    pub fn check(self, qemu: &Path) -> Result<(), String> {
        if !self.is_too_old() {
            return Ok(());
        }
        Err(format!(
            "`{}` is QEMU {self}, which is too old\nmerc needs QEMU {OLDEST} or later",
            qemu.display()
        ))
    }

    fn parse(banner: &str) -> Option<Version> {
        let (_, number) = banner.split_once("QEMU emulator version ")?;
        let mut parts = number.split(|character: char| !character.is_ascii_digit());
        Some(Version { major: parts.next()?.parse().ok()?, minor: parts.next()?.parse().ok()? })
    }

    fn ask(qemu: &Path) -> Option<Version> {
        let mut command = Command::new(qemu);
        command.arg("--version").process_group(0);
        command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::null());
        let mut process = Process::spawn(&mut command, None).ok()?;
        let (mut pipe, mut banner) = (process.child.stdout.take(), Vec::new());
        let deadline = Instant::now() + ANSWER_LIMIT;
        while pipe.is_some() && !banner.contains(&b'\n') && Instant::now() < deadline {
            if wait_for([(pipe.as_ref().map(AsFd::as_fd), libc::POLLIN)], Some(deadline)) == [true]
            {
                banner.extend(read_or_close(&mut pipe, &mut [0; 256]));
            }
        }
        Version::parse(&String::from_utf8_lossy(&banner))
    }
}

/// Fails if `qemu` says that it is too old. This starts a process, so a run does it only once QEMU
/// has failed without naming its version on the monitor.
pub fn check_version(qemu: &Path) -> Result<(), String> {
    Version::ask(qemu).map_or(Ok(()), |version| version.check(qemu))
}
