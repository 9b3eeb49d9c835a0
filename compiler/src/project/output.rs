//! Writes results without harming anything: whole or not at all, and never over an input.

use super::{Error, InputKind};
use crate::frontend::Language;
use crate::host::files::{self, folder_of, has_ending};
use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

pub fn write_atomically(path: &Path, bytes: &[u8]) -> Result<(), Error> {
    files::write_atomically(path, bytes).map_err(|cause| Error::io("write", path, &cause))
}

/// Makes the folder for `output`, which must not be one of `inputs` under any name.
pub fn prepare<'a>(output: &Path, inputs: impl Iterator<Item = &'a Path>) -> Result<(), Error> {
    let folder = folder_of(output);
    fs::create_dir_all(folder).map_err(|cause| Error::io("create the folder", folder, &cause))?;
    let Ok(existing) = fs::metadata(output) else { return Ok(()) };
    let is_output = |input: &Path| {
        fs::metadata(input)
            .is_ok_and(|input| (input.dev(), input.ino()) == (existing.dev(), existing.ino()))
    };
    let is_source =
        InputKind::of(output) == InputKind::Foreign || has_ending(output, &Language::ENDINGS);
    let problem = if existing.is_dir() {
        "is a folder"
    } else if inputs.into_iter().any(is_output) {
        "would overwrite an input"
    } else if is_source || output.ends_with(super::MANIFEST_NAME) {
        "would overwrite a source file"
    } else {
        return Ok(());
    };
    Err(Error::Other(format!("the output `{}` {problem}\nchoose another name", output.display())))
}
