//! Writes results without harming anything: whole or not at all, and never over an input.

use super::{Error, InputKind};
use std::fs::{self, Permissions};
use std::io::{self, Write};
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::Path;

/// Replaces `path` in one step.
pub fn write_atomically(path: &Path, bytes: &[u8]) -> Result<(), Error> {
    let write = || -> io::Result<()> {
        // A rename would replace a device or a pipe, such as /dev/null, with a plain file.
        if is_special(path) {
            return fs::write(path, bytes);
        }
        draft(path, bytes)?.persist(path).map(drop).map_err(|failure| failure.error)
    };
    write().map_err(|cause| Error::io("write", path, &cause))
}

/// Replaces the contents of a user's file in one step. Its owner and mode stay, and so do symbolic links to it.
pub fn rewrite(path: &Path, bytes: &[u8]) -> Result<(), Error> {
    let write = || -> io::Result<()> {
        let path = path.canonicalize()?;
        // A rename would get round a file's being read-only.
        let old = fs::OpenOptions::new().write(true).open(&path)?.metadata()?;
        let draft = draft(&path, bytes)?;
        // Only root can give a file away; anyone else comes to own it, as with an editor.
        let _ = std::os::unix::fs::fchown(draft.as_file(), Some(old.uid()), Some(old.gid()));
        draft.as_file().set_permissions(old.permissions())?;
        draft.persist(path).map(drop).map_err(|failure| failure.error)
    };
    write().map_err(|cause| Error::io("write", path, &cause))
}

/// A hidden file beside `path` that holds `bytes`.
fn draft(path: &Path, bytes: &[u8]) -> io::Result<tempfile::NamedTempFile> {
    let permissions = Permissions::from_mode(0o666);
    let mut file =
        tempfile::Builder::new().prefix(".merc-").permissions(permissions).tempfile_in(folder_of(path))?;
    file.as_file_mut().write_all(bytes)?;
    Ok(file)
}

/// Whether `path` exists and is not a plain file.
pub(super) fn is_special(path: &Path) -> bool {
    fs::metadata(path).is_ok_and(|metadata| !metadata.is_file())
}

/// Makes the folder for `output`, which must not be one of `inputs` under any name.
pub fn prepare<'a>(output: &Path, inputs: impl Iterator<Item = &'a Path>) -> Result<(), Error> {
    let folder = folder_of(output);
    fs::create_dir_all(folder).map_err(|cause| Error::io("create the folder", folder, &cause))?;
    let Ok(existing) = fs::metadata(output) else { return Ok(()) };
    let is_output = |input: &Path| {
        fs::metadata(input).is_ok_and(|input| (input.dev(), input.ino()) == (existing.dev(), existing.ino()))
    };
    let is_source = InputKind::of(output) == InputKind::Foreign
        || output
            .extension()
            .is_some_and(|end| super::discover::EXTENSIONS.iter().any(|known| end == *known));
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

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}
