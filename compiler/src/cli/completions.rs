//! `merc completions`: a shell's completion script, made from the command line's own grammar.

use super::{Console, Failure};
use clap::CommandFactory;
use std::process::ExitCode;

#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  merc completions bash > ~/.local/share/bash-completion/completions/merc"
)]
pub struct Arguments {
    /// The shell that will read the script
    shell: clap_complete::Shell,
}

pub fn execute(arguments: Arguments, console: &Console) -> Result<ExitCode, Failure> {
    let mut script = Vec::new();
    clap_complete::generate(arguments.shell, &mut super::Arguments::command(), "merc", &mut script);
    console.print(script)?;
    Ok(ExitCode::SUCCESS)
}
