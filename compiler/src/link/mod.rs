//! Links objects and the runtime into an executable or a bootable image.

mod layout;
mod linker;
mod messages;
mod runtime;
#[cfg(test)]
mod runtime_conformance;
mod rust;
mod seal;

pub use linker::find_linker;
pub use runtime::runtime_available;

use crate::host::files::{self, Unpublished};
use crate::host::tools::{self, operand};
use crate::target::Target;
use std::path::{Path, PathBuf};
use std::process::Command;

pub struct LinkJob<'a> {
    pub target: Target,
    pub inputs: &'a [PathBuf],
    pub output: &'a Path,
    /// `None` is 32 MiB on bare metal and a heap that grows when hosted.
    pub heap_size: Option<u64>,
    pub stack_size: u64,
    pub linker_script: Option<&'a Path>,
    /// Print each command, ready to paste.
    pub verbose: bool,
}

#[derive(Debug)]
pub enum LinkError {
    /// Names the tool and how to get it.
    MissingTool(String),
    Failed(String),
}

impl LinkError {
    fn io(action: &str, path: &Path, cause: std::io::Error) -> LinkError {
        LinkError::Failed(files::cannot(action, path, &cause))
    }
}

/// Links, building the runtime first if the cache lacks it. The output appears whole or not at all.
pub fn link(job: &LinkJob) -> Result<(), LinkError> {
    let mut command = command(job)?;
    if job.verbose {
        let mut shown = Command::new(command.get_program());
        tools::show(shown.args(command.get_args()).arg("-o").arg(job.output));
    }
    produce(job.output, |image| {
        linker::run(command.arg("-o").arg(image))?;
        if job.target.freestanding { layout::check(image, job.target.arch) } else { Ok(()) }
    })
}

/// Has `make` write a file, which becomes `output` only if it succeeds.
fn produce(
    output: &Path,
    make: impl FnOnce(&Path) -> Result<(), LinkError>,
) -> Result<(), LinkError> {
    let new = Unpublished::beside(output).map_err(|cause| LinkError::io("write", output, cause))?;
    make(new.path())?;
    new.publish().map_err(|cause| LinkError::io("write", output, cause))
}

/// Builds the runtime for `target` unless the cache has it.
pub fn prepare_runtime(target: Target) -> Result<(), LinkError> {
    runtime::object(target).map(drop)
}

/// All but the output.
fn command(job: &LinkJob) -> Result<Command, LinkError> {
    let mut command = linker::command(job.target.arch)?;
    command.args([
        "-static",
        "--gc-sections",
        "--discard-locals",
        "--no-demangle",
        "-z",
        "noexecstack",
        "-z",
        "norelro",
    ]);
    // Left at 0, the functions that are dropped would all seem to lie on top of each other.
    for section in [".debug_info", ".debug_line", ".debug_rnglists"] {
        command.arg("-z").arg(format!("dead-reloc-in-nonalloc={section}={:#x}", u64::MAX));
    }
    command.arg(format!("--defsym=__merc_heap_size={:#x}", job.heap_size.unwrap_or(u64::MAX)));
    command.arg(format!("--defsym=__merc_stack_size={:#x}", job.stack_size));
    // `[[section]]` tables are often reached only through `__start_NAME` and `__stop_NAME`.
    command.args(["-z", "nostart-stop-gc"]);
    if job.target.freestanding {
        command.args(["-z", "max-page-size=4096"]);
    }
    match job.linker_script {
        Some(script) => {
            std::fs::File::open(script).map_err(|cause| LinkError::io("read", script, cause))?;
            command.arg("-T").arg(operand(script));
        }
        None if job.target.freestanding => {
            command.arg("-T").arg(runtime::linker_script(job.target.arch)?);
        }
        None => {}
    }
    // Starting threads costs more than they save on all but large programs.
    const WORTH_THREADS: u64 = 8 << 20;
    let size: u64 =
        job.inputs.iter().filter_map(|input| input.metadata().ok()).map(|file| file.len()).sum();
    if size < WORTH_THREADS {
        command.arg("--threads=1");
    }
    command.args(job.inputs.iter().map(|input| operand(input))).arg(runtime::object(job.target)?);
    Ok(command)
}
