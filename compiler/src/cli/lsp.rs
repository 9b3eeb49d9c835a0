//! `merc lsp`.

use super::Failure;
use crate::project::BuildOptions;
use std::process::ExitCode;

#[derive(clap::Args)]
#[command(
    after_help = "An editor starts this, and talks to it over standard input and output.\n\n\
                        Examples:\n  merc lsp\n  merc lsp --target aarch64 --strict"
)]
pub struct Arguments {
    /// Changes nothing; some editors pass it
    #[arg(long)]
    stdio: bool,
    #[command(flatten)]
    options: BuildOptions,
}

pub fn execute(arguments: Arguments) -> Result<ExitCode, Failure> {
    crate::lsp::serve(arguments.options).map(|()| ExitCode::SUCCESS).map_err(Failure::new)
}
