//! Follows `[dependencies]` from manifest to manifest.

use super::read::{Requirement, read};
use super::{Dependency, Manifest, paths};
use crate::diagnostics::{Code, Diagnostic, SourceMap};
use crate::project::{Error, MANIFEST_NAME};
use std::path::{Path, PathBuf};

/// Reads the manifest in `root`, and those of its dependencies.
pub fn load(root: &Path) -> Result<Manifest, Error> {
    let mut sources = SourceMap::default();
    let (mut manifest, requirements) = read(root, &mut sources)?;
    if !requirements.is_empty() {
        let canonical =
            |path: &Path| path.canonicalize().map_err(|cause| Error::io("read", path, &cause));
        let chain = vec![(canonical(&paths::within(root, "."))?, manifest.name.clone())];
        let mut walk = Walk { sources, here: canonical(Path::new("."))?, chain, found: Vec::new() };
        requirements.iter().try_for_each(|requirement| walk.follow(requirement))?;
        // An archive must come after whatever uses it.
        manifest.dependencies = walk.found.into_iter().rev().collect();
    }
    Ok(manifest)
}

struct Walk {
    sources: SourceMap,
    here: PathBuf,
    /// The canonical folder and the name of each package that is being read, outermost first.
    chain: Vec<(PathBuf, String)>,
    /// Each comes after those that it depends on.
    found: Vec<Dependency>,
}

impl Walk {
    fn follow(&mut self, requirement: &Requirement) -> Result<(), Error> {
        let Requirement { name, folder, .. } = requirement;
        let Ok(identity) = folder.canonicalize() else {
            let message = format!(
                "the dependency `{name}` is missing: there is no folder `{}`",
                folder.display()
            );
            return Err(self.mistake(requirement, message));
        };
        if let Some(first) = self.chain.iter().position(|(folder, _)| *folder == identity) {
            let names: Vec<&str> =
                self.chain[first..].iter().map(|(_, name)| name.as_str()).collect();
            let message =
                format!("the dependencies form a cycle: {} -> {}", names.join(" -> "), names[0]);
            return Err(self.mistake(requirement, message));
        }
        let root = paths::relative(&self.here, &identity);
        let modules = root.join("src");
        if self.found.iter().any(|dependency| dependency.modules == modules) {
            return Ok(());
        }
        let mut parts = Vec::new();
        if root.join(MANIFEST_NAME).is_file() {
            let (manifest, requirements) = read(&root, &mut self.sources)?;
            self.chain.push((identity, manifest.name));
            requirements.iter().try_for_each(|requirement| self.follow(requirement))?;
            self.chain.pop();
            parts = manifest.parts;
        } else if !modules.is_dir() {
            let message =
                format!("the dependency `{name}` has neither a {MANIFEST_NAME} nor a `src` folder");
            return Err(self.mistake(requirement, message));
        }
        self.found.push(Dependency { modules, parts });
        Ok(())
    }

    fn mistake(&self, requirement: &Requirement, message: String) -> Error {
        let error = Diagnostic::error(Code::Manifest, requirement.span, message);
        Error::Diagnostics(self.sources.clone(), vec![error])
    }
}
