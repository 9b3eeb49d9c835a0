//! One run of a program, from its start to its outcome: a single loop that sleeps on every pipe at once.

use super::channel::Decoder;
use super::console::{EndMark, Feeder, Input};
use super::conversation::{Conversation, Observer};
use super::machine::Platform;
use super::monitor::{Monitor, Notice};
use super::outcome::{Outcome, Stop};
use super::snapshot::Snapshot;
use super::tracer;
use super::wire::{LAUNCH_FILE, LAUNCH_VARIABLE, Launch};
use crate::host::process::{Process, read_or_close, wait_for};
use crate::host::tools;
use crate::target::Arch;
use libc::{POLLIN, POLLOUT};
use std::hash::{BuildHasher, RandomState};
use std::io;
use std::ops::RangeInclusive;
use std::os::fd::{AsFd, AsRawFd};
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{ChildStderr, ChildStdout, Command, Stdio};
use std::time::{Duration, Instant};

/// How long QEMU may take to write out the user's disks.
const QUIT_LIMIT: Duration = Duration::from_secs(30);
const PIPE_CAPACITY: usize = 64 << 10;
const READ_SIZE: usize = 8 << 10;

pub struct Session<'a> {
    pub image: &'a Path,
    pub platform: &'a Platform,
    pub input: Input<'a>,
    /// Counted afresh for each `[[test]]` function.
    pub timeout: Option<Duration>,
    /// The indices of the `[[test]]` functions to run.
    pub tests: RangeInclusive<u64>,
    /// Print the command, ready to paste.
    pub verbose: bool,
}

impl Session<'_> {
    /// An error says why nothing could be started. No process is left either way.
    pub fn run(&self, observer: &mut dyn Observer) -> Result<Outcome, String> {
        let mut command = match self.platform {
            Platform::Host => Command::new(Path::new(".").join(self.image)),
            Platform::Qemu(machine) => machine.command(self.image)?,
        };
        if self.verbose {
            tools::show(&command);
        }
        self.start(&mut command, observer)
            .and_then(Run::finish)
            .map_err(|error| format!("cannot run `{}`: {error}", command.get_program().display()))
    }

    fn start<'a>(
        &'a self,
        command: &mut Command,
        observer: &'a mut dyn Observer,
    ) -> io::Result<Run<'a>> {
        let launch = Launch {
            token: RandomState::new().hash_one(()),
            first_test: *self.tests.start(),
            last_test: *self.tests.end(),
        };
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        let (mut process, monitor, end_mark) = match self.platform {
            Platform::Host => {
                command.env(LAUNCH_VARIABLE, launch.to_string());
                if matches!(self.input, Input::Stdin) {
                    command.stdin(Stdio::inherit());
                }
                (Process::spawn(command, None)?, None, EndMark::ClosePipe)
            }
            Platform::Qemu(machine) => {
                command
                    .args(["-fw_cfg", &format!("name={LAUNCH_FILE},string={launch}")])
                    .process_group(0);
                let (monitor, socket) =
                    Monitor::attach(command, machine.arch, machine.starts_paused())?;
                (
                    Process::spawn(command, Some(socket.as_raw_fd()))?,
                    Some(monitor),
                    EndMark::Nothing,
                )
            }
        };
        Ok(Run {
            console: process.child.stdout.take(),
            log: process.child.stderr.take(),
            decoder: Decoder::new(launch.opener()),
            program: Conversation::new(
                observer,
                Feeder::new(self.input, process.child.stdin.take(), end_mark),
                launch,
            ),
            timeout: self.timeout,
            platform: self.platform,
            monitor,
            process,
        })
    }
}

struct Run<'a> {
    platform: &'a Platform,
    process: Process,
    /// The pipes and the monitor become `None` as they close.
    console: Option<ChildStdout>,
    log: Option<ChildStderr>,
    monitor: Option<Monitor>,
    decoder: Decoder,
    program: Conversation<'a>,
    timeout: Option<Duration>,
}

/// Why there is nothing more to wait for.
enum End {
    Verdict,
    Deadline(Duration),
    Shutdown(String),
    PipesClosed,
}

impl Run<'_> {
    fn finish(mut self) -> io::Result<Outcome> {
        let end = self.attend();
        if matches!(end, End::Deadline(_) | End::Verdict) && self.monitor.is_some() {
            // QEMU answers nothing while it waits for room in this pipe.
            self.console = None;
        }
        let Snapshot { halted, backtrace } = match (&end, &mut self.monitor) {
            (End::Deadline(_) | End::Shutdown(_), Some(monitor)) => {
                monitor.snapshot().unwrap_or_default()
            }
            (End::Deadline(_), None) if matches!(self.platform, Platform::Host) => {
                tracer::snapshot(self.process.child.id()).unwrap_or_default()
            }
            _ => Snapshot::default(),
        };
        self.let_qemu_flush();
        self.drain();
        let status = self.process.end()?;
        if let Some(outcome) = self.program.outcome.or(self.program.fault.map(Outcome::Faulted)) {
            return Ok(outcome);
        }
        let cause = match (end, self.platform) {
            (End::Deadline(limit), _) if !self.program.started => Stop::NeverStarted { limit },
            (End::Deadline(limit), _) => Stop::TimedOut { limit, halted },
            (_, Platform::Host) => Stop::ProcessEnded(status),
            (End::Shutdown(reason), Platform::Qemu(machine)) => match reason.as_str() {
                "guest-reset" if machine.arch == Arch::X86_64 => Stop::TripleFault,
                "guest-reset" => Stop::Reset,
                "guest-shutdown" => Stop::PoweredOff,
                _ => Stop::QemuShutDown(reason),
            },
            _ if !self.program.started && status.code().is_some_and(|code| code != 0) => {
                Stop::QemuRefused(status)
            }
            _ => Stop::QemuEnded(status),
        };
        Ok(Outcome::Stopped { cause, backtrace })
    }

    fn attend(&mut self) -> End {
        loop {
            let Conversation { feeder, clock_start, started, outcome, .. } = &self.program;
            let deadline = self.timeout.and_then(|timeout| clock_start.checked_add(timeout));
            if outcome.is_some() {
                return End::Verdict;
            } else if self.console.is_none() && self.log.is_none() {
                return End::PipesClosed;
            } else if let Some(limit) = self.timeout.filter(|&limit| clock_start.elapsed() >= limit)
            {
                return End::Deadline(limit);
            }
            let interests = [
                (self.console.as_ref().map(AsFd::as_fd), POLLIN),
                (self.log.as_ref().map(AsFd::as_fd), POLLIN),
                (self.monitor.as_ref().map(Monitor::descriptor), POLLIN),
                (feeder.source(), POLLIN),
                // Setting up a UART throws away what it has received.
                (feeder.sink().filter(|_| *started), POLLOUT),
            ];
            let [console, log, monitor, source, sink] = wait_for(interests, deadline);
            self.read_pipes(console, log);
            if source {
                self.program.feeder.read();
            }
            if sink {
                self.program.feeder.write();
            }
            // The console goes first: a shutdown usually has a verdict just ahead of it.
            match self.monitor.as_mut().filter(|_| monitor && !console).map(Monitor::read_notice) {
                Some(Notice::Shutdown(reason)) => return End::Shutdown(reason),
                Some(Notice::Closed) => self.monitor = None,
                Some(Notice::Nothing) | None => {}
            }
        }
    }

    /// An orderly exit is slow, and matters only if the user's arguments gave QEMU files to write.
    fn let_qemu_flush(&mut self) {
        let may_write =
            matches!(self.platform, Platform::Qemu(machine) if !machine.arguments.is_empty());
        if may_write && self.monitor.as_mut().is_some_and(|monitor| monitor.quit().is_ok()) {
            let deadline = Instant::now() + QUIT_LIMIT;
            while self.log.is_some() && Instant::now() < deadline {
                self.read_pipes_until(deadline);
            }
        }
    }

    /// Reads what is already in the pipes, without chasing a writer that never stops.
    fn drain(&mut self) {
        for _ in 0..PIPE_CAPACITY / READ_SIZE {
            if !self.read_pipes_until(Instant::now()) {
                break;
            }
        }
        self.decoder.finish(&mut |piece| self.program.hear(piece));
    }

    /// Says whether either pipe was ready in time.
    fn read_pipes_until(&mut self, deadline: Instant) -> bool {
        let pipes = [self.console.as_ref().map(AsFd::as_fd), self.log.as_ref().map(AsFd::as_fd)];
        let [console, log] = wait_for(pipes.map(|pipe| (pipe, POLLIN)), Some(deadline));
        self.read_pipes(console, log);
        console || log
    }

    fn read_pipes(&mut self, console: bool, log: bool) {
        let mut buffer = [0; READ_SIZE];
        if console {
            let bytes = read_or_close(&mut self.console, &mut buffer);
            self.decoder.feed(bytes, &mut |piece| self.program.hear(piece));
        }
        if log {
            self.program.observer.log(read_or_close(&mut self.log, &mut buffer));
        }
    }
}
