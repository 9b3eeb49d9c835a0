//! How a command fails, and the exit status that says so.

use super::Console;
use crate::project;
use std::process::ExitCode;

pub enum Failure {
    /// The user has been told already. Status 1.
    Reported,
    /// Status 1.
    Error(project::Error),
    /// Arguments that make no sense together. Status 2.
    Usage(String),
}

impl Failure {
    /// The first line says what went wrong; any others say what to do.
    pub fn new(message: impl Into<String>) -> Failure {
        Failure::Error(project::Error::Other(message.into()))
    }

    pub(super) fn report(self, console: &Console) -> ExitCode {
        match &self {
            Failure::Reported => {}
            Failure::Error(project::Error::Diagnostics(sources, diagnostics)) => {
                console.diagnostics(diagnostics, sources);
            }
            Failure::Error(
                project::Error::MissingTool(message) | project::Error::Other(message),
            )
            | Failure::Usage(message) => console.error(message),
        }
        ExitCode::from(if matches!(self, Failure::Usage(_)) { 2 } else { 1 })
    }
}

impl From<project::Error> for Failure {
    fn from(error: project::Error) -> Failure {
        Failure::Error(error)
    }
}
