//! Turns the paths and globs of a manifest into paths from the working directory.

use crate::host::files::is_hidden;
use std::path::{Component, Path, PathBuf};

const WILDCARDS: [char; 3] = ['*', '?', '['];

/// `root/text`, without the `./` that would clutter messages.
pub fn within(root: &Path, text: &str) -> PathBuf {
    let path: PathBuf =
        root.join(text).components().filter(|part| *part != Component::CurDir).collect();
    if path.as_os_str().is_empty() { ".".into() } else { path }
}

/// The files that `pattern` matches, sorted. A plain path stands for itself, whether or not it exists.
pub fn expand(root: &Path, pattern: &str) -> Result<Vec<PathBuf>, String> {
    let plain = within(root, pattern);
    if !pattern.contains(WILDCARDS) || plain.exists() {
        return Ok(vec![plain]);
    }
    let escaped_root = glob::Pattern::escape(&root.to_string_lossy());
    let whole = within(Path::new(&escaped_root), pattern);
    let matches = glob::glob(&whole.to_string_lossy())
        .map_err(|cause| format!("`{pattern}` is not a valid glob: {}", cause.msg))?;

    let mut paths: Vec<PathBuf> =
        matches.collect::<Result<_, _>>().map_err(|cause| cause.to_string())?;
    // Editors leave hidden copies and locks beside a file.
    paths.retain(|path| !is_hidden(path));
    paths.sort();
    if paths.is_empty() { Err(format!("no file matches `{pattern}`")) } else { Ok(paths) }
}

/// The deepest folder that holds all that `pattern` can match.
pub fn folder_of(root: &Path, pattern: &str) -> PathBuf {
    let fixed = pattern.split(WILDCARDS).next().unwrap_or_default();
    let folder = within(root, fixed.rfind('/').map_or("", |end| &fixed[..=end]));
    if folder == Path::new(".") { PathBuf::new() } else { folder }
}

/// The shortest way from the folder `from` to `to`. Both are canonical.
pub fn relative(from: &Path, to: &Path) -> PathBuf {
    let shared = from.components().zip(to.components()).take_while(|(a, b)| a == b).count();
    let up = from.components().skip(shared).map(|_| Component::ParentDir);
    up.chain(to.components().skip(shared)).collect()
}
