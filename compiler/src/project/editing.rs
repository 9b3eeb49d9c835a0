//! The front end's view of files that an editor has open, and has perhaps not saved.

use super::loader::{FileLoader, read_source};
use super::{Error, InputKind, Settings, write_atomically};
use crate::diagnostics::{SourceFile, SourceMap};
use crate::frontend::{self, Analysis, Header, Heading, Index, Loader, Source};
use crate::host::files;
use rustc_hash::FxHashMap;
use std::path::{Path, PathBuf};

/// The text of each open file, by its canonical path.
pub type Buffers<'a> = FxHashMap<&'a Path, &'a str>;

/// One way to compile some files.
pub struct Draft {
    pub inputs: Vec<PathBuf>,
    pub settings: Settings,
}

struct BufferLoader<'a> {
    files: FileLoader<'a>,
    buffers: &'a Buffers<'a>,
}

impl Loader for BufferLoader<'_> {
    fn import(&self, importer: &Path, module: &Path) -> Result<Source, String> {
        self.files.import(importer, module).map(|source| self.as_edited(source))
    }

    fn header(&self, importer: &Path, name: &str) -> Result<Header, String> {
        self.files.header(importer, name)
    }

    fn include(&self, includer: &Path, file: &Path) -> Result<Source, String> {
        self.files.include(includer, file).map(|source| self.as_edited(source))
    }
}

impl BufferLoader<'_> {
    fn as_edited(&self, mut source: Source) -> Source {
        if let Some(text) = self.buffers.get(source.identity.as_path()) {
            source.bytes = text.as_bytes().to_vec();
        }
        source
    }
}

impl Draft {
    pub fn check(&self, buffers: &Buffers) -> Result<Analysis, Error> {
        Ok(frontend::analyze(self.roots(buffers)?, &self.loader(buffers), &self.options()))
    }

    pub fn index(&self, buffers: &Buffers) -> Result<Index, Error> {
        Ok(frontend::index(self.roots(buffers)?, &self.loader(buffers), &self.options()))
    }

    pub fn outline(
        &self,
        path: &Path,
        buffers: &Buffers,
    ) -> Result<(SourceMap, Vec<Heading>), Error> {
        Ok(frontend::outline(read(path, buffers)?, &self.loader(buffers)))
    }

    pub fn format(&self, path: &Path, buffers: &Buffers) -> Result<String, Error> {
        let text = frontend::format(&read(path, buffers)?, &self.loader(buffers));
        text.map_err(|(sources, diagnostics)| Error::Diagnostics(sources, diagnostics))
    }

    /// The modules in the folder `inner` that the file at `importer` could import.
    pub fn modules(&self, importer: &Path, inner: &Path) -> Vec<String> {
        FileLoader::new(&self.settings).modules(importer, inner)
    }

    fn roots(&self, buffers: &Buffers) -> Result<Vec<Source>, Error> {
        let sources = self.inputs.iter().filter(|path| InputKind::of(path) == InputKind::Source);
        sources.map(|path| read(path, buffers)).collect()
    }

    /// What is open may be a library, or one part of a program.
    fn options(&self) -> frontend::Options {
        self.settings.frontend_options(false)
    }

    fn loader<'a>(&'a self, buffers: &'a Buffers) -> BufferLoader<'a> {
        BufferLoader { files: FileLoader::new(&self.settings), buffers }
    }
}

fn read(path: &Path, buffers: &Buffers) -> Result<Source, Error> {
    let identity = files::identity(path);
    let Some(text) = buffers.get(identity.as_path()) else { return read_source(path) };
    let bytes = text.as_bytes().to_vec();
    let copies = copies_folder().canonicalize().ok();
    Ok(match copies.and_then(|copies| identity.strip_prefix(copies).ok()) {
        Some(copy) => Source::standard(&copy.iter().skip(1).collect::<PathBuf>(), bytes),
        None => Source { path: path.to_path_buf(), identity, bytes, standard: false },
    })
}

/// Holds a folder for each version of each standard module that an editor has been shown.
fn copies_folder() -> PathBuf {
    files::cache_dir().join("modules")
}

/// The standard modules are inside merc, and an editor can only open a file.
pub fn standard_module_copy(module: &SourceFile) -> Result<PathBuf, Error> {
    let version = format!("{:016x}", xxhash_rust::xxh3::xxh3_64(module.text.as_bytes()));
    let path = copies_folder().join(version).join(module.path.iter().skip(1).collect::<PathBuf>());
    if std::fs::read(&path).ok().is_none_or(|bytes| bytes != module.text.as_bytes()) {
        write_atomically(&path, module.text.as_bytes())?;
    }
    Ok(path)
}
