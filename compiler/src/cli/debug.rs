//! `merc debug`: builds a program and hands it to gdb, stopped at `main`.

use super::run::{Image, runnable_settings};
use super::{Console, Failure};
use crate::project::{BuildOptions, Project};
use crate::qemu::{Debugger, Platform};
use std::ffi::OsString;
use std::path::PathBuf;
use std::process::ExitCode;

const EXAMPLES: &str = "\
Examples:
  merc debug --target aarch64
  merc debug --freestanding main.merc -- -batch -ex continue -ex bt";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Arguments {
    /// Sources, objects and archives [default: those of the nearest mercproj.toml]
    files: Vec<PathBuf>,
    /// More arguments for gdb
    #[arg(last = true, value_name = "GDB ARGS")]
    gdb_arguments: Vec<OsString>,
    #[command(flatten)]
    options: BuildOptions,
}

pub fn execute(arguments: Arguments, console: &Console) -> Result<ExitCode, Failure> {
    let project = Project::select(&arguments.files)?;
    let settings = runnable_settings(&project, &arguments.options)?;
    let image = Image::build(&project, &settings, console)?;
    let debugger = Debugger {
        image: &image.path,
        platform: &Platform::new(&settings, project.qemu(settings.target.arch), &[] as &[OsString]),
        arguments: &arguments.gdb_arguments,
        verbose: console.verbose,
    };
    let status = debugger.run().map_err(Failure::new)?;
    let code = status.code().ok_or_else(|| Failure::new(format!("gdb ended with {status}")))?;
    Ok(ExitCode::from(code as u8))
}
