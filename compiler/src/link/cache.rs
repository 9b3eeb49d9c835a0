//! Where merc's caches live, and how a file appears there, or anywhere, in one step.

use super::LinkError;
use std::path::{Path, PathBuf};
use tempfile::TempPath;

/// The root of merc's disposable caches.
pub fn cache_dir() -> PathBuf {
    let variable = |name| std::env::var_os(name).filter(|value| !value.is_empty()).map(PathBuf::from);
    if let Some(chosen) = variable("MERC_CACHE_DIR") {
        return std::path::absolute(&chosen).unwrap_or(chosen);
    }
    let base = variable("XDG_CACHE_HOME").filter(|folder| folder.is_absolute());
    base.or_else(|| Some(std::env::home_dir()?.join(".cache")))
        .unwrap_or_else(std::env::temp_dir)
        .join("merc")
}

/// An empty file beside `path`, which is removed unless it is published.
pub(super) fn draft_of(path: &Path) -> Result<TempPath, LinkError> {
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    std::fs::create_dir_all(folder).map_err(|cause| LinkError::io("create the folder", folder, cause))?;
    let draft = tempfile::Builder::new().prefix(".merc-").tempfile_in(folder);
    Ok(draft.map_err(|cause| LinkError::io("write", path, cause.kind().into()))?.into_temp_path())
}

pub(super) fn publish(draft: TempPath, path: &Path) -> Result<(), LinkError> {
    draft.persist(path).map_err(|failure| LinkError::io("write", path, failure.error))
}
