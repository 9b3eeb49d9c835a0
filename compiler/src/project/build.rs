//! Drives files through the stages: check, lower, emit, link. Builds share no state, so any number
//! may run at once, each on a `compiler_thread`.

use super::loader::{FileLoader, read_source};
use super::{Error, Settings, output};
use crate::diagnostics::{Code, Diagnostic, FileId};
use crate::frontend::{self, Analysis, Entry};
use crate::link::{self, LinkJob};
use crate::codegen;
use std::path::{Path, PathBuf};

/// A program that the front end has been through. `analysis` holds its diagnostics.
pub struct Checked {
    pub analysis: Analysis,
    settings: Settings,
    /// The inputs that are not sources.
    objects: Vec<PathBuf>,
}

/// A stage's result as text.
#[derive(Clone, Copy, PartialEq, Eq, Debug, clap::ValueEnum)]
pub enum Emit {
    /// merc's own IR
    Ir,
    /// Cranelift's IR
    Clif,
    /// Machine instructions
    Asm,
}

/// Reads and checks `inputs` and all that they import. Mistakes in them are not an `Err`.
pub fn check(inputs: &[PathBuf], settings: &Settings) -> Result<Checked, Error> {
    let (mut roots, mut objects) = (Vec::<frontend::Source>::new(), Vec::new());
    let mut seen = rustc_hash::FxHashSet::default();
    for path in inputs.iter().chain(&settings.link) {
        match path.extension().and_then(|ending| ending.to_str()) {
            Some("o" | "a") => {
                if seen.insert(path.canonicalize().map_err(|cause| Error::io("read", path, &cause))?) {
                    objects.push(path.clone());
                }
            }
            Some("c" | "s" | "S") => {
                return Err(Error::Other(format!(
                    "cannot build `{}`: merc does not compile C or assembly\n\
                     compile it with `clang -c` or `gcc -c`, and name the object instead",
                    path.display()
                )));
            }
            _ => {
                let source = read_source(path)?;
                if seen.insert(source.identity.clone()) {
                    roots.push(source);
                }
            }
        }
    }
    let options = frontend::Options {
        target: settings.target,
        strict: settings.strict,
        lints: settings.lints.clone(),
        has_heap: settings.heap != Some(0),
    };
    let analysis = frontend::analyze(roots, &FileLoader(settings), &options);
    Ok(Checked { analysis, settings: settings.clone(), objects })
}

/// These need an analysis with no errors.
impl Checked {
    /// Compiles everything and links it with the runtime.
    pub fn link(&self, entry: Entry, image: &Path) -> Result<(), Error> {
        if entry == Entry::Main && !self.analysis.has_main && self.objects.is_empty() {
            return Err(self.failure(self.no_main()));
        }
        self.prepare_output(image)?;
        let scratch = tempfile::Builder::new().prefix("merc-").tempdir();
        let scratch = scratch.map_err(|cause| Error::io("write to", &std::env::temp_dir(), &cause))?;
        let mut inputs = Vec::new();
        let files = self.analysis.files();
        if !files.is_empty() {
            let path = scratch.path().join("program.o");
            let object = self.object(&files, entry)?;
            std::fs::write(&path, object).map_err(|cause| Error::io("write", &path, &cause))?;
            inputs.push(path);
        }
        inputs.extend_from_slice(&self.objects);
        let indirect = output::is_special(image).then(|| scratch.path().join("image"));
        link::link(&LinkJob {
            target: self.settings.target,
            inputs: &inputs,
            output: indirect.as_deref().unwrap_or(image),
            heap_size: self.settings.heap,
            stack_size: self.settings.stack,
            linker_script: self.settings.linker_script.as_deref(),
            verbose: self.settings.verbose,
        })?;
        let Some(linked) = indirect else { return Ok(()) };
        let bytes = std::fs::read(&linked).map_err(|cause| Error::io("read", &linked, &cause))?;
        output::write_atomically(image, &bytes)
    }

    /// Compiles the named sources, but not their imports, into one object.
    pub fn write_object(&self, path: &Path) -> Result<(), Error> {
        self.write(path, &self.object(&self.root_files()?, Entry::Main)?)
    }

    /// What a stage makes of the whole program, or with `roots_only` of the named sources.
    pub fn text(&self, stage: Emit, roots_only: bool) -> Result<String, Error> {
        let roots = self.root_files()?;
        let module = self.analysis.lower(&if roots_only { roots } else { self.analysis.files() }, Entry::Main);
        let kind = match stage {
            Emit::Ir => return Ok(module.to_string()),
            Emit::Clif => codegen::TextKind::Clif,
            Emit::Asm => codegen::TextKind::Asm,
        };
        let Settings { target, profile, .. } = self.settings;
        codegen::emit_text(&module, &self.analysis.sources, target, profile, kind)
            .map_err(|diagnostic| self.failure(diagnostic))
    }

    /// Writes a result of this build.
    pub fn write(&self, path: &Path, bytes: &[u8]) -> Result<(), Error> {
        self.prepare_output(path)?;
        output::write_atomically(path, bytes)
    }

    fn root_files(&self) -> Result<Vec<FileId>, Error> {
        let files = self.analysis.root_files();
        if files.is_empty() {
            return Err(Error::Other("there is no source file to compile".into()));
        }
        Ok(files)
    }

    fn object(&self, files: &[FileId], entry: Entry) -> Result<Vec<u8>, Error> {
        let module = self.analysis.lower(files, entry);
        let Settings { target, profile, .. } = self.settings;
        let object = codegen::emit_object(&module, &self.analysis.sources, target, profile);
        // Freeing a large module takes a while, and nothing needs to wait for it.
        rayon::spawn(move || drop(module));
        object.map_err(|diagnostic| self.failure(diagnostic))
    }

    fn prepare_output(&self, path: &Path) -> Result<(), Error> {
        let sources = self.analysis.sources.files().iter().map(|file| &file.path);
        let inputs = sources.chain(&self.objects).chain(&self.settings.linker_script);
        output::prepare(path, inputs.map(PathBuf::as_path))
    }

    fn no_main(&self) -> Diagnostic {
        let help = match self.analysis.tests.is_empty() {
            true => "add `int main() { ... }`, or compile to an object with `merc build -c`",
            false => "run its `[[test]]` functions with `merc qemu-test` or `merc test`",
        };
        let message = match self.analysis.root_files()[..] {
            [file] => format!("`{}` has no `main` function", self.analysis.sources.file(file).path.display()),
            _ => "the program has no `main` function".to_string(),
        };
        Diagnostic::unplaced(Code::Link, message).help(help)
    }

    fn failure(&self, diagnostic: Diagnostic) -> Error {
        Error::Diagnostics(self.analysis.sources.clone(), vec![diagnostic])
    }
}
