//! Assembles all of a program's `asm` with one run of the C compiler, whose result is cached.
//!
//! Cranelift has no inline assembly. So each statement becomes a small C function around the very
//! same statement, and the C compiler gives the constraints the meaning that they have in C.

mod cache;
mod lines;
mod messages;
mod source;

use super::{Job, KERNEL_FLAGS, directives, find_c_compiler};
use crate::codegen;
use crate::diagnostics::{Diagnostic, SourceMap};
use crate::frontend::assembly::{Assembly, Role};
use crate::host::cleanup::scratch_folder;
use crate::host::tools;
use crate::project::includes::{Includes, start_of};
use crate::project::{Error, Settings};
use crate::target::Arch;
use cache::Output;
use rustc_hash::FxHashMap;
use std::path::{Path, PathBuf};
use std::process::Stdio;
use xxhash_rust::xxh3::Xxh3;

/// What the linker's messages call the C file.
const SOURCE_NAME: &str = "inline-asm.c";

pub struct Assembled {
    /// The code, and then any debug information for it.
    objects: Vec<Vec<u8>>,
    /// The files that it reads with `.incbin` or `.include`.
    pub inputs: Vec<PathBuf>,
    pub warnings: Vec<Diagnostic>,
}

impl Assembled {
    /// Gives the path of each object.
    pub fn write_to(&self, folder: &Path) -> Result<Vec<PathBuf>, Error> {
        let write = |(index, bytes)| {
            let path = folder.join(format!("asm{index}.o"));
            std::fs::write(&path, bytes).map_err(|cause| Error::io("write", &path, &cause))?;
            Ok(path)
        };
        self.objects.iter().enumerate().map(write).collect()
    }
}

/// A mistake in the assembly is an `Error::Diagnostics`. There must be at least one piece.
pub fn assemble<'a>(
    pieces: impl Iterator<Item = &'a Assembly>,
    sources: &SourceMap,
    settings: &Settings,
) -> Result<Assembled, Error> {
    let (pieces, arch) = (in_order(pieces), settings.target.arch);
    let compiler = find_c_compiler(arch).map_err(|cause| {
        let place = sources.place(pieces[0].span.start);
        Error::MissingTool(format!(
            "the `asm` at {place} needs a C compiler for {}: {cause}",
            arch.name()
        ))
    })?;
    let scratch = scratch_folder().map_err(Error::Other)?.kept_if(settings.verbose);
    let mut includes =
        Includes::new(&directives::ASSEMBLY, scratch.path().join("copies"), vec![PathBuf::new()]);
    let mut resolved = Vec::new();
    for &piece in &pieces {
        let (mut piece, path) = (piece.clone(), &sources.file(piece.file).path);
        let text = &mut piece.code.text;
        *text = includes.resolve(text, directives::mentions(text), path)?;
        resolved.push(piece);
    }
    let resolved: Vec<_> = resolved.iter().collect();
    let inputs: Vec<_> = includes.found.into_iter().map(|(file, _)| file).collect();

    let key = key(&source::write(&pieces, arch), &inputs, &compiler, settings);
    let output = match cache::read(key) {
        Some(output) => output,
        None => {
            let compile = |count: usize| run(&resolved[..count], scratch.path(), settings);
            let output = compile(pieces.len())?;
            if output.object.is_empty() {
                return Err(explain_failure(&pieces, output, sources, &compiler, compile)?);
            }
            cache::write(key, &output);
            output
        }
    };
    let functions = lines::functions(&output.object, &pieces, sources);
    let described = (!functions.is_empty())
        .then(|| codegen::describe_assembled(&functions, sources, settings.target));
    let warnings = messages::read(&output.messages, &pieces, sources);
    Ok(Assembled {
        objects: [output.object].into_iter().chain(described).collect(),
        inputs,
        warnings,
    })
}

/// What stands outside functions comes first, as written, since it may define macros. The rest is
/// sorted and has no repeats, so that it stays the same when code is moved or copied.
fn in_order<'a>(pieces: impl Iterator<Item = &'a Assembly>) -> Vec<&'a Assembly> {
    let symbol = |piece: &&Assembly| match &piece.role {
        Role::Item => None,
        Role::Naked(definition, _) => Some(definition.symbol),
        Role::Statement(symbol) => Some(*symbol),
    };
    let mut pieces: Vec<_> = pieces.collect();
    pieces.sort_by_key(symbol);
    pieces.dedup_by(|a, b| symbol(a).is_some() && symbol(a) == symbol(b));
    pieces
}

fn key(source: &str, inputs: &[PathBuf], compiler: &Path, settings: &Settings) -> u128 {
    let version = compiler.metadata().ok().map(|file| (file.len(), file.modified().ok()));
    let facts = (env!("MERC_SOURCE_HASH"), settings.target, compiler, version, inputs, source);
    let mut hasher = Xxh3::new();
    hasher.update(format!("{facts:?}").as_bytes());
    for bytes in inputs.iter().map(|input| start_of(input, u64::MAX)) {
        hasher.update(&bytes.len().to_le_bytes());
        hasher.update(&bytes);
    }
    hasher.digest128()
}

/// The output has no object if the compiler fails.
fn run(pieces: &[&Assembly], folder: &Path, settings: &Settings) -> Result<Output, Error> {
    let (source, object) = (folder.join(SOURCE_NAME), folder.join("inline-asm.o"));
    let arch = settings.target.arch;
    std::fs::write(&source, source::write(pieces, arch))
        .map_err(|cause| Error::io("write", &source, &cause))?;
    let job = Job::new(&source, &object, settings)?;
    let mut command = job.command();
    // The functions name no address of their own accord, and an immediate one must be allowed.
    command.args(KERNEL_FLAGS).args(["-fno-pie", "-O2", "-ffunction-sections", "-c"]);
    command.args(match arch {
        // A statement may push.
        Arch::X86_64 => Some("-mno-red-zone"),
        Arch::Aarch64 => None,
    });
    command.arg("-o").arg(&object).arg(&source);
    if settings.verbose {
        tools::show(&command);
    }
    let outcome = command.env("LC_ALL", "C").stdin(Stdio::null()).output();
    let outcome = outcome.map_err(|cause| Error::io("run", &job.compiler, &cause))?;
    Ok(Output {
        object: if outcome.status.success() { start_of(&object, u64::MAX) } else { Vec::new() },
        messages: String::from_utf8_lossy(&outcome.stderr).into_owned(),
    })
}

/// `compile` runs the compiler on the first so many pieces.
fn explain_failure(
    pieces: &[&Assembly],
    output: Output,
    sources: &SourceMap,
    compiler: &Path,
    compile: impl Fn(usize) -> Result<Output, Error>,
) -> Result<Error, Error> {
    let mut diagnostics = messages::read(&output.messages, pieces, sources);
    if !diagnostics.iter().any(Diagnostic::is_error) {
        if compile(0)?.object.is_empty() {
            let name = compiler.display();
            return Ok(Error::Other(format!(
                "`{name}` cannot compile for this target\n{}",
                output.messages
            )));
        }
        // Some errors come only once all the text is read, with no place. The first piece that
        // cannot be added to those before it is to blame.
        let (mut good, mut bad, mut last) = (0, pieces.len(), output);
        while bad - good > 1 {
            let middle = good.midpoint(bad);
            match compile(middle)? {
                output if output.object.is_empty() => (bad, last) = (middle, output),
                _ => good = middle,
            }
        }
        diagnostics = vec![messages::unplaced(&last.messages, pieces[good])];
    }
    diagnostics.sort_by_key(|diagnostic| diagnostic.span().map(|span| span.start));
    Ok(Error::Diagnostics(sources.clone(), diagnostics))
}

/// Puts MerC lines in place of the C file in a linker's `message` about an undefined symbol.
pub fn explain_link_error(message: &str, pieces: &[Assembly], sources: &SourceMap) -> String {
    let (mut symbol, mut places) = ("", FxHashMap::default());
    let explain = |line| {
        symbol = str::split(line, '`').nth(1).unwrap_or(symbol);
        if !line.ends_with(SOURCE_NAME) {
            return line.to_string();
        }
        let place = places.entry(symbol).or_insert_with(|| {
            let span = pieces.iter().find_map(|piece| lines::find_word(piece, symbol, "", sources));
            span.map_or("an `asm`".into(), |span| sources.place(span.start))
        });
        format!("{} at {place}", line.split(" at ").next().unwrap_or_default())
    };
    message.lines().map(explain).collect::<Vec<_>>().join("\n")
}
