//! The files that `merc fmt` takes, and their way to the formatter and back.

use super::loader::{EXTENSIONS, FileLoader, read_source};
use super::{BuildOptions, Error, InputKind, Project, find_sources};
use crate::diagnostics::{decode, encode_like};
use crate::frontend::{self, Language, Source};
use std::path::{Path, PathBuf};

/// A file's bytes. It keeps its encoding and its kind of line end.
pub struct Formatted {
    pub before: Vec<u8>,
    pub after: Vec<u8>,
}

impl Formatted {
    pub fn is_changed(&self) -> bool {
        self.before != self.after
    }
}

/// The files among `paths`, and the MerC files within the folders. Links that lead out of a folder are not followed.
pub fn files_to_format(paths: &[PathBuf]) -> Result<Vec<PathBuf>, Error> {
    let roots: Vec<PathBuf> = paths.iter().filter_map(|path| path.canonicalize().ok()).collect();
    let mut files = Vec::new();
    for found in find_sources(paths)? {
        let ending = found.path.extension();
        // A file that cannot be read gets its error later.
        let is_companion =
            read_source(&found.path).is_ok_and(|source| Language::of(&source) != Language::Merc);
        let is_merc =
            !is_companion && ending.is_some_and(|ending| EXTENSIONS.iter().any(|known| ending == *known));
        let is_named = roots.contains(&found.identity);
        if is_named && (is_companion || InputKind::of(&found.path) != InputKind::Source) {
            return Err(Error::Other(format!("`{}` is not MerC", found.path.display())));
        }
        if is_named || (is_merc && roots.iter().any(|root| found.identity.starts_with(root))) {
            files.push(found.path);
        }
    }
    Ok(files)
}

/// A test that expects errors need not parse. It is left as it is, unless the user `named` it.
pub fn format_file(path: &Path, named: bool, project: &Project) -> Result<Formatted, Error> {
    let source = read_source(path)?;
    match format(&source, project) {
        Err(_) if !named && decode(&source.bytes).text.contains("// expect-error") => {
            Ok(Formatted { after: source.bytes.clone(), before: source.bytes })
        }
        result => result,
    }
}

pub fn format_standard_input(project: &Project) -> Result<Formatted, Error> {
    let bytes = super::loader::read_all(std::io::stdin(), 0);
    let path = PathBuf::from("<stdin>");
    let bytes = bytes.map_err(|cause| Error::io("read", &path, &cause))?;
    format(&Source { identity: path.clone(), path, bytes, standard: false }, project)
}

fn format(source: &Source, project: &Project) -> Result<Formatted, Error> {
    let options = BuildOptions::default();
    let mut all = project.targets(&options).into_iter().map(|target| project.settings(target, &options));
    let first = all.next().expect("a project has a target");
    // A file may belong to any target, and import from that target's folders.
    let settings = all.fold(first, |mut settings, other| {
        settings.source_folders.extend(other.source_folders);
        settings
    });
    let text = frontend::format(source, &FileLoader(&settings));
    let text = text.map_err(|(sources, diagnostics)| Error::Diagnostics(sources, diagnostics))?;
    Ok(Formatted { before: source.bytes.clone(), after: encode_like(&source.bytes, &text) })
}
