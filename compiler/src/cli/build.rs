//! `merc build`: sources to an executable, a bootable image, an object or a listing.

use super::check::Checker;
use super::{Console, Failure};
use crate::frontend::Entry;
use crate::project::{BuildOptions, Emit, Error, Project, Settings};
use std::io::{ErrorKind, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

#[derive(clap::Args)]
pub struct Arguments {
    /// Sources, objects and archives [default: those of the nearest mercproj.toml]
    files: Vec<PathBuf>,
    /// Stop at an object file, which leaves out imported modules
    #[arg(short = 'c')]
    compile_only: bool,
    /// Where to write the result
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Print a stage's result instead of linking
    #[arg(long, value_name = "STAGE")]
    emit: Option<Emit>,
    #[command(flatten)]
    options: BuildOptions,
}

pub fn execute(arguments: Arguments, console: &Console) -> Result<ExitCode, Failure> {
    let project = Project::select(&arguments.files)?;
    let targets = project.targets(&arguments.options);
    if arguments.output.is_some() && targets.len() > 1 {
        let message = "-o names one file, but the manifest lists several targets\nchoose one with --target";
        return Err(Failure::Usage(message.into()));
    }
    let mut checker = Checker::new(console);
    for target in targets {
        let settings = project.settings(target, &arguments.options);
        let checked = checker.check(&project, &settings)?;
        let path = arguments.output.clone().unwrap_or_else(|| default_output(&project, &settings, &arguments));
        match arguments.emit {
            Some(stage) => {
                let text = checked.text(stage, arguments.compile_only)?;
                match arguments.output.as_deref().filter(|&path| path != "-") {
                    Some(path) => checked.write(path, text.as_bytes())?,
                    None => print(&text)?,
                }
                continue;
            }
            None if arguments.compile_only => checked.write_object(&path)?,
            None => checked.link(Entry::Main, &path)?,
        }
        // Like a C compiler, say nothing where the user chose the files.
        if project.has_manifest() {
            console.status("Built", path.display());
        }
    }
    Ok(ExitCode::SUCCESS)
}

fn default_output(project: &Project, settings: &Settings, arguments: &Arguments) -> PathBuf {
    let name = project.name();
    match project.image_path(settings) {
        Some(image) if arguments.compile_only => image.with_extension("o"),
        Some(image) => image,
        None if arguments.compile_only => format!("{name}.o").into(),
        None if settings.target.freestanding => format!("{name}.elf").into(),
        None => name.into(),
    }
}

fn print(text: &str) -> Result<(), Error> {
    match std::io::stdout().write_all(text.as_bytes()) {
        // A reader such as `head` has seen all that it wants.
        Err(cause) if cause.kind() != ErrorKind::BrokenPipe => Err(Error::io("write to", Path::new("stdout"), &cause)),
        _ => Ok(()),
    }
}
