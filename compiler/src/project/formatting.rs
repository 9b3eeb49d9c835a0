//! The files that `merc fmt` takes, and their way to the formatter and back.

use super::loader::{FileLoader, MERC_ENDINGS, read_source};
use super::{BuildOptions, Error, InputKind, Project, Settings, find_sources};
use crate::diagnostics::{decode, encode_like};
use crate::frontend::{self, Language, Source};
use crate::host::files::{has_ending, rewrite};
use crate::target::{Arch, Target};
use rustc_hash::FxHashMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

pub struct Candidate {
    pub path: PathBuf,
    /// Rather than found in a folder.
    is_named: bool,
    /// Those of the file's own project.
    imports: Arc<Settings>,
}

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
pub fn files_to_format(paths: &[PathBuf]) -> Result<Vec<Candidate>, Error> {
    let roots: Vec<PathBuf> = paths.iter().filter_map(|path| path.canonicalize().ok()).collect();
    let (mut files, mut projects) = (Vec::new(), FxHashMap::default());
    for found in find_sources(paths)? {
        // A file that cannot be read gets its error later.
        let is_companion =
            read_source(&found.path).is_ok_and(|source| Language::of(&source) != Language::Merc);
        let is_merc = !is_companion && has_ending(&found.path, &MERC_ENDINGS);
        let is_named = roots.contains(&found.identity);
        if is_named && (is_companion || InputKind::of(&found.path) != InputKind::Source) {
            return Err(Error::Other(format!("`{}` is not MerC", found.path.display())));
        }
        if is_named || (is_merc && roots.iter().any(|root| found.identity.starts_with(root))) {
            let root = Project::root_above(&found.identity);
            // A manifest only helps to find imports, so a broken one is no obstacle.
            let settings =
                || Arc::new(import_settings(root.and_then(|root| Project::at(root.into()).ok())));
            let imports =
                projects.entry(root.map(Path::to_path_buf)).or_insert_with(settings).clone();
            files.push(Candidate { path: found.path, is_named, imports });
        }
    }
    Ok(files)
}

impl Candidate {
    /// A test that expects errors need not parse. It is left as it is, unless the user named it.
    pub fn format(&self) -> Result<Formatted, Error> {
        let source = read_source(&self.path)?;
        match format(&source, &self.imports) {
            Err(_) if !self.is_named && decode(&source.bytes).text.contains("// expect-error") => {
                Ok(Formatted { after: source.bytes.clone(), before: source.bytes })
            }
            result => result,
        }
    }

    pub fn replace(&self, bytes: &[u8]) -> Result<(), Error> {
        rewrite(&self.path, bytes).map_err(|cause| Error::io("write", &self.path, &cause))
    }
}

pub fn format_standard_input() -> Result<Formatted, Error> {
    let bytes = super::loader::read_all(std::io::stdin(), 0);
    let path = PathBuf::from("<stdin>");
    let bytes = bytes.map_err(|cause| Error::io("read", &path, &cause))?;
    let imports = import_settings(Project::find().ok().flatten());
    format(&Source { identity: path.clone(), path, bytes, standard: false }, &imports)
}

/// A file may belong to any target, and import from that target's folders.
fn import_settings(project: Option<Project>) -> Settings {
    let project = project.unwrap_or_else(|| Project::of_files(&[]));
    let [mut settings, other] =
        Arch::ALL.map(|arch| project.settings(Target::bare_metal(arch), &BuildOptions::default()));
    settings.source_folders.extend(other.source_folders);
    settings.include_folders.extend(other.include_folders);
    settings
}

fn format(source: &Source, imports: &Settings) -> Result<Formatted, Error> {
    let text = frontend::format(source, &FileLoader::new(imports));
    let text = text.map_err(|(sources, diagnostics)| Error::Diagnostics(sources, diagnostics))?;
    Ok(Formatted { before: source.bytes.clone(), after: encode_like(&source.bytes, &text) })
}
