//! Where merc's caches live, and how a file appears there, or anywhere, whole or not at all.

use super::cleanup::{self, Temporary};
use std::fs::{self, Permissions};
use std::io::{self, Write};
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};

/// The root of merc's disposable caches.
pub fn cache_dir() -> PathBuf {
    let variable =
        |name| std::env::var_os(name).filter(|value| !value.is_empty()).map(PathBuf::from);
    if let Some(chosen) = variable("MERC_CACHE_DIR") {
        return std::path::absolute(&chosen).unwrap_or(chosen);
    }
    let base = variable("XDG_CACHE_HOME").filter(|folder| folder.is_absolute());
    base.or_else(|| Some(std::env::home_dir()?.join(".cache")))
        .unwrap_or_else(std::env::temp_dir)
        .join("merc")
}

/// The message for a failed `action`, such as "read".
pub fn cannot(action: &str, path: &Path, cause: &io::Error) -> String {
    let cause = cause.to_string();
    let cause = cause.split(" (os error").next().unwrap_or_default();
    format!("cannot {action} `{}`: {cause}", path.display())
}

pub fn has_ending(path: &Path, endings: &[&str]) -> bool {
    path.extension().is_some_and(|ending| endings.iter().any(|known| ending == *known))
}

pub fn is_hidden(path: &Path) -> bool {
    path.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"."))
}

/// Whether `path` exists and is not a plain file.
pub fn is_special(path: &Path) -> bool {
    fs::metadata(path).is_ok_and(|metadata| !metadata.is_file())
}

pub fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// Equal for every spelling of one file's path, if the file exists.
pub fn identity(path: &Path) -> PathBuf {
    path.canonicalize().unwrap_or_else(|_| path.to_path_buf())
}

/// A hidden file that is to become `goal` once it is whole, and is removed otherwise.
pub struct Unpublished<'a> {
    file: Temporary,
    goal: &'a Path,
}

impl<'a> Unpublished<'a> {
    /// Makes the folder too.
    pub fn beside(goal: &'a Path) -> io::Result<Self> {
        fs::create_dir_all(folder_of(goal))?;
        let file = cleanup::temporary(|| {
            let mut builder = tempfile::Builder::new();
            builder.prefix(".merc-").permissions(Permissions::from_mode(0o666));
            // tempfile's own message would name the hidden file.
            let file = builder.tempfile_in(folder_of(goal)).map_err(|cause| cause.kind())?;
            Ok(file.keep()?.1)
        })?;
        Ok(Unpublished { file, goal })
    }

    pub fn path(&self) -> &Path {
        self.file.path()
    }

    pub fn publish(self) -> io::Result<()> {
        fs::rename(self.path(), self.goal)
    }
}

/// Replaces `path` in one step.
pub fn write_atomically(path: &Path, bytes: &[u8]) -> io::Result<()> {
    // A rename would replace a device or a pipe, such as /dev/null, with a plain file.
    if is_special(path) {
        return fs::write(path, bytes);
    }
    let new = Unpublished::beside(path)?;
    fs::write(new.path(), bytes)?;
    new.publish()
}

/// Replaces the contents of a user's file in one step. Its owner and mode stay, and so do symbolic links to it.
pub fn rewrite(path: &Path, bytes: &[u8]) -> io::Result<()> {
    let path = path.canonicalize()?;
    // A rename would get round a file's being read-only.
    let old = fs::OpenOptions::new().write(true).open(&path)?.metadata()?;
    let new = Unpublished::beside(&path)?;
    // Only root can give a file away; anyone else comes to own it, as with an editor.
    _ = std::os::unix::fs::chown(new.path(), Some(old.uid()), Some(old.gid()));
    // The mode comes before the text, which may be private.
    let mut file = fs::File::create(new.path())?;
    file.set_permissions(old.permissions())?;
    file.write_all(bytes)?;
    new.publish()
}
