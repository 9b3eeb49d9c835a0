//! Tells a person how a run went wrong: what happened, on which source line, and by which calls.

use super::fault::Fault;
use super::outcome::{Outcome, Pause, Stop};
use super::symbols::{Frame, Place, Symbols};
use super::wire::MAX_FRAMES;
use crate::diagnostics::decode;
use crate::frontend::assembly::STATEMENT_PREFIX;
use crate::frontend::is_standard;
use clap::builder::styling::{AnsiColor, Style};
use std::fmt;
use std::os::unix::process::ExitStatusExt;
use std::path::Path;
use std::process::ExitStatus;

const ALARM: Style = AnsiColor::BrightRed.on_default().bold();
const MARGIN: Style = AnsiColor::BrightBlue.on_default().bold();
const MOST_FRAMES_SHOWN: usize = 40;
const LONGEST_SOURCE_LINE: usize = 200;
const REGISTERS_IN_A_ROW: usize = 4;
const OWN_TABLES_HINT: &str = "if the program loads its own IDT, GDT or TSS: merc's reports need its gates, \
                               kernel code at selector 8, and a stack in IST1";

/// Its text has colours, which an `anstream` stream removes where they are not wanted.
pub struct Report<'a> {
    outcome: &'a Outcome,
    frames: Vec<Frame>,
    /// The backtrace reached its limit.
    is_cut: bool,
}

impl<'a> Report<'a> {
    pub fn new(outcome: &'a Outcome, image: &Path) -> Report<'a> {
        let (addresses, raised_by_runtime) = match outcome {
            Outcome::Exited(_) | Outcome::Skipped(_) => (&[][..], false),
            Outcome::Faulted(fault) => (&fault.backtrace[..], fault.registers.is_empty()),
            Outcome::Stopped { backtrace, .. } => (&backtrace[..], false),
        };
        let image = std::fs::read(image).unwrap_or_default();
        let symbols = Symbols::new(&image);
        let mut frames: Vec<Frame> =
            addresses.iter().flat_map(|&address| symbols.frames_at(address)).collect();
        // An `asm` statement's own frame is no call that the user wrote.
        frames.retain(|frame| {
            !frame.function.as_ref().is_some_and(|it| it.starts_with(STATEMENT_PREFIX))
        });
        // The runtime's way into `main`, and its way to the report, are the same every time.
        if let Some(last) = frames.iter().rposition(|frame| frame.place.is_some()) {
            frames.truncate(last + 1);
            if raised_by_runtime {
                frames.drain(..frames.iter().take_while(|frame| frame.place.is_none()).count());
            }
        }
        Report { outcome, frames, is_cut: addresses.len() >= MAX_FRAMES }
    }

    /// The innermost line of the user's own code.
    pub fn place(&self) -> Option<&Place> {
        self.frames
            .iter()
            .filter_map(|frame| frame.place.as_ref())
            .find(|place| !is_standard(&place.path))
    }

    fn write_source(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let Some(place) = self.place() else { return Ok(()) };
        let number = place.line.to_string();
        let blank = " ".repeat(number.len());
        writeln!(out, "{blank}{MARGIN}-->{MARGIN:#} {place}")?;
        let Some(text) = source_line(place) else { return Ok(()) };
        writeln!(out, "{blank} {MARGIN}|{MARGIN:#}")?;
        writeln!(out, "{MARGIN}{number} |{MARGIN:#} {text}")?;
        writeln!(out, "{blank} {MARGIN}|{MARGIN:#}")
    }

    fn write_backtrace(&self, out: &mut fmt::Formatter) -> fmt::Result {
        if !self.frames.is_empty() {
            writeln!(out, "backtrace:")?;
        }
        let mut depth = 0;
        for run in self.frames.chunk_by(Frame::eq).take(MOST_FRAMES_SHOWN) {
            write!(out, "{depth:>4}: {}", run[0])?;
            if run.len() > 1 {
                write!(out, " ({} times)", run.len())?;
            }
            writeln!(out)?;
            depth += run.len();
        }
        if self.is_cut || depth < self.frames.len() {
            writeln!(out, "      (any further calls are left out)")?;
        }
        Ok(())
    }
}

impl fmt::Display for Report<'_> {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self.outcome {
            Outcome::Exited(status) => writeln!(out, "the program exited with status {status}")?,
            Outcome::Skipped(why) => writeln!(out, "skipped: {}", String::from_utf8_lossy(why))?,
            Outcome::Faulted(fault) => write_fault(fault, out)?,
            Outcome::Stopped { cause, .. } => writeln!(out, "{ALARM}error{ALARM:#}: {cause}")?,
        }
        if let Outcome::Stopped { cause: Stop::TripleFault, .. } = self.outcome {
            writeln!(out, "  {OWN_TABLES_HINT}")?;
        }
        self.write_source(out)?;
        if let Outcome::Faulted(fault) = self.outcome {
            write_registers(fault, out)?;
        }
        self.write_backtrace(out)
    }
}

fn write_fault(fault: &Fault, out: &mut fmt::Formatter) -> fmt::Result {
    writeln!(out, "{ALARM}fault: {}{ALARM:#}", fault.kind)?;
    for line in String::from_utf8_lossy(&fault.details).lines() {
        writeln!(out, "  {line}")?;
    }
    if !fault.origin.is_empty() {
        writeln!(out, "  on {}", String::from_utf8_lossy(&fault.origin))?;
    }
    match &fault.interrupted_by {
        Some(second) => writeln!(out, "  a second fault cut this report short: {second}"),
        None => Ok(()),
    }
}

fn write_registers(fault: &Fault, out: &mut fmt::Formatter) -> fmt::Result {
    if !fault.registers.is_empty() {
        writeln!(out, "registers:")?;
    }
    for row in fault.registers.chunks(REGISTERS_IN_A_ROW) {
        row.iter().try_for_each(|(name, value)| write!(out, " {name:>6} {value:016x}"))?;
        writeln!(out)?;
    }
    Ok(())
}

fn source_line(place: &Place) -> Option<String> {
    // A source that came from a pipe cannot be read twice.
    let bytes = place.path.is_file().then(|| std::fs::read(&place.path).ok())??;
    let text = decode(&bytes).text;
    let line = text.lines().nth((place.line as usize).checked_sub(1)?)?;
    Some(line.trim_end().chars().take(LONGEST_SOURCE_LINE).collect())
}

impl fmt::Display for Stop {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        const EARLY: &str = "before the program gave a verdict";
        match self {
            Stop::TimedOut { limit, halted } => {
                write!(out, "timeout: the program timed out after {} s", limit.as_secs_f64())?;
                out.write_str(if *halted { ", with the processor halted" } else { "" })
            }
            Stop::NeverStarted { limit } => {
                write!(
                    out,
                    "timeout: timed out after {} s, before the runtime started",
                    limit.as_secs_f64()
                )
            }
            Stop::TripleFault => {
                write!(out, "a triple fault or a reset stopped the machine {EARLY}")
            }
            Stop::Reset => write!(out, "the machine was reset {EARLY}"),
            Stop::PoweredOff => write!(out, "the machine powered off {EARLY}"),
            Stop::Paused(pause) => write!(out, "QEMU paused the machine {EARLY}: {pause}"),
            Stop::Watchdog(action) => {
                write!(out, "the watchdog ran out and stopped the machine ({action}) {EARLY}")
            }
            Stop::Panicked => write!(out, "the guest signalled a panic to QEMU {EARLY}"),
            Stop::QemuRefused(status) => {
                write!(out, "QEMU did not start the machine: it {}", ending(*status))
            }
            Stop::QemuEnded(status) => write!(out, "QEMU {} {EARLY}", ending(*status)),
            Stop::QemuShutDown(reason) if reason == "host-signal" => {
                write!(out, "QEMU was stopped by a signal {EARLY}")
            }
            Stop::QemuShutDown(reason) => {
                write!(out, "QEMU shut the machine down ({reason}) {EARLY}")
            }
            Stop::ProcessEnded(status) => write!(out, "the process {} {EARLY}", ending(*status)),
            Stop::OutputFailed(cause) => write!(out, "cannot write the program's output: {cause}"),
        }
    }
}

impl fmt::Display for Pause {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let cause = match self.state.as_str() {
            "guest-panicked" => "the guest signalled a panic",
            "io-error" => self.failed_access.as_deref().unwrap_or("a disk had an I/O error"),
            "watchdog" => "the watchdog ran out",
            "suspended" => "the guest suspended itself",
            "prelaunch" => "`-S` or `-preconfig` holds it for a debugger or a monitor",
            "inmigrate" => "`-incoming` holds it for a migration",
            "internal-error" => "QEMU or its accelerator had an internal error",
            "shutdown" => "the guest shut down",
            _ => "it was told to stop",
        };
        write!(out, "{cause} (run state `{}`)", self.state)
    }
}

fn ending(status: ExitStatus) -> String {
    let Some(signal) = status.signal() else {
        return format!("exited with status {}", status.code().unwrap_or_default());
    };
    match signal_hook::low_level::signal_name(signal) {
        Some(name) => format!("was killed by signal {signal} ({name})"),
        None => format!("was killed by signal {signal}"),
    }
}
