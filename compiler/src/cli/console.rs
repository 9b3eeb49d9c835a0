//! The flags that every command takes, and merc's own voice on standard error.

use crate::diagnostics::{self, Diagnostic, Format, SourceMap, Style};
use crate::project::Error;
use clap::ColorChoice;
use clap::builder::styling::{self, AnsiColor};
use std::io::{ErrorKind, Write};
use std::num::NonZeroU16;
use std::path::Path;

#[derive(Clone, Copy, clap::Args)]
#[command(next_help_heading = "General options")]
pub struct Console {
    /// Print each linker and QEMU command, ready to paste
    #[arg(short, long, global = true)]
    pub verbose: bool,
    /// Print no progress
    #[arg(short, long, global = true)]
    pub quiet: bool,
    /// How many things to do at once [default: one a processor]
    #[arg(short, long, global = true, value_name = "N", value_parser = parse_jobs)]
    jobs: Option<NonZeroU16>,
    /// When to colour messages
    #[arg(long, global = true, value_name = "WHEN", default_value = "auto")]
    color: ColorChoice,
    /// How to print diagnostics
    #[arg(long, global = true, value_name = "FORMAT", default_value = "human")]
    message_format: Format,
}

fn parse_jobs(text: &str) -> Result<NonZeroU16, &'static str> {
    text.parse()
        .ok()
        .filter(|jobs: &NonZeroU16| jobs.get() <= 1024)
        .ok_or("expected a number from 1 to 1024")
}

const STATUS: styling::Style = AnsiColor::BrightGreen.on_default().bold();
const ERROR: styling::Style = AnsiColor::BrightRed.on_default().bold();

impl Console {
    /// Makes every `anstream` stream obey `--color`.
    pub(super) fn choose_color(&self) {
        match self.color {
            ColorChoice::Auto => {}
            ColorChoice::Always => anstream::ColorChoice::Always.write_global(),
            ColorChoice::Never => anstream::ColorChoice::Never.write_global(),
        }
    }

    pub fn jobs(&self) -> Option<usize> {
        self.jobs.map(|jobs| jobs.get().into())
    }

    /// How diagnostics should look on standard error.
    pub fn style(&self) -> Style {
        let color =
            anstream::AutoStream::choice(&std::io::stderr()) != anstream::ColorChoice::Never;
        Style { format: self.message_format, color }
    }

    pub fn diagnostics(&self, diagnostics: &[Diagnostic], sources: &SourceMap) {
        write(&diagnostics::render(diagnostics, sources, self.style()));
    }

    /// A line of progress, such as `Built kernel.elf`.
    pub fn status(&self, verb: &str, detail: impl std::fmt::Display) {
        if !self.quiet && self.message_format == Format::Human {
            write(&format!("{STATUS}{verb:>10}{STATUS:#} {detail}\n"));
        }
    }

    /// Writes a command's own result to standard output.
    pub fn print(&self, bytes: impl AsRef<[u8]>) -> Result<(), Error> {
        let mut stdout = std::io::stdout().lock();
        match stdout.write_all(bytes.as_ref()).and_then(|()| stdout.flush()) {
            // A reader such as `head` has seen all that it wants.
            Err(cause) if cause.kind() != ErrorKind::BrokenPipe => {
                Err(Error::io("write to", Path::new("stdout"), &cause))
            }
            _ => Ok(()),
        }
    }

    /// An error with no place in a source.
    pub fn error(&self, message: &str) {
        write(&match self.message_format {
            Format::Json => diagnostics::json_error(message) + "\n",
            _ => format!("{ERROR}error{ERROR:#}: {}\n", message.trim_end().replace('\n', "\n  ")),
        });
    }
}

fn write(text: &str) {
    // With standard error closed there is nobody to tell; the exit status still speaks.
    let _ = anstream::stderr().write_all(text.as_bytes());
}
