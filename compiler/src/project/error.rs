//! Why a project could not be read or built.

use crate::diagnostics::{Code, Diagnostic, SourceMap, Style, render};
use crate::host::files;
use crate::link::LinkError;
use std::path::Path;

pub enum Error {
    /// At least one of them is an error.
    Diagnostics(SourceMap, Vec<Diagnostic>),
    /// Names the tool and how to get it. No other build would fare better.
    MissingTool(String),
    /// The first line says what went wrong; any others say what to do.
    Other(String),
}

impl Error {
    pub fn io(action: &str, path: &Path, cause: &std::io::Error) -> Error {
        Error::Other(files::cannot(action, path, cause))
    }
}

impl From<LinkError> for Error {
    fn from(error: LinkError) -> Error {
        match error {
            LinkError::MissingTool(message) => Error::MissingTool(message),
            LinkError::Failed(message) => {
                let (first, rest) =
                    message.trim_end().split_once('\n').unwrap_or((message.trim_end(), ""));
                let mut diagnostic = Diagnostic::unplaced(Code::Link, first);
                diagnostic.notes.extend((!rest.is_empty()).then(|| rest.to_string()));
                Error::Diagnostics(SourceMap::default(), vec![diagnostic])
            }
        }
    }
}

impl std::fmt::Display for Error {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        match self {
            Error::Diagnostics(sources, diagnostics) => {
                formatter.write_str(render(diagnostics, sources, Style::default()).trim_end())
            }
            Error::MissingTool(message) | Error::Other(message) => formatter.write_str(message),
        }
    }
}
