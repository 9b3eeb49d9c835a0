//! Finds the C header that an `import` names, and has the target's C compiler preprocess it.

use super::header_cache::HeaderCache;
use super::{Family, KERNEL_FLAGS, find_c_compiler, preprocessor_flags};
use crate::frontend::{self, Header, Inclusion, Preprocessed, Preprocessor, Source};
use crate::host::cleanup::scratch_folder;
use crate::host::files::cannot;
use crate::host::tools;
use crate::project::{Settings, read_source};
use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::{Command, Output, Stdio};

/// How many lines of the C compiler's errors are passed on.
const MOST_LINES_SHOWN: usize = 20;

struct Compiler<'a> {
    path: PathBuf,
    flags: Vec<OsString>,
    /// The header, as the `import` names it.
    name: &'a str,
    settings: &'a Settings,
}

pub fn import_header(importer: &Path, name: &str, settings: &Settings) -> Result<Header, String> {
    let operand = operand(importer, name)?;
    let path = find_c_compiler(settings.target.arch)
        .map_err(|cause| format!("a header needs a C compiler to preprocess it, and {cause}"))?;
    let mut flags = Vec::from_iter(Family::of(&path).target_flag(settings).map(OsString::from));
    flags.extend(KERNEL_FLAGS.iter().map(OsString::from).chain(preprocessor_flags(settings)));
    let cache = HeaderCache::new(&path, &flags, &operand);
    if let Some(header) = cache.load() {
        return Ok(header);
    }
    let compiler = Compiler { path, flags, name, settings };
    let Preprocessed { header, inclusions } = frontend::preprocess(&operand, &compiler)?;
    let candidates = inclusions.iter().flat_map(|inclusion| candidates(inclusion, settings));
    cache.store(&header, header.inputs().chain(candidates));
    Ok(header)
}

/// What follows `#include`: the file beside the importer, or else a name for the compiler to look for.
fn operand(importer: &Path, name: &str) -> Result<Vec<u8>, String> {
    let beside = importer.with_file_name("").join(name);
    let (open, path, close) =
        if beside.is_file() { (b'"', beside, b'"') } else { (b'<', PathBuf::from(name), b'>') };
    let path = path.as_os_str().as_encoded_bytes();
    if name.is_empty()
        || name.contains('\\')
        || path.iter().any(|&byte| byte == close || byte < b' ')
    {
        return Err("C's `#include` cannot spell this path".into());
    }
    Ok([&[open], path, &[close]].concat())
}

/// Wherever a new file could take the place of the one that was included.
fn candidates(inclusion: &Inclusion, settings: &Settings) -> Vec<PathBuf> {
    let beside = inclusion.beside.iter().map(|file| file.with_file_name(""));
    let folders = beside.chain(settings.include_folders.iter().cloned());
    folders.map(|folder| folder.join(&inclusion.name)).collect()
}

impl Compiler<'_> {
    fn run(&self, input: &[u8], flags: &[&str]) -> Result<Output, String> {
        let scratch = scratch_folder()?.kept_if(self.settings.verbose);
        let file = scratch.path().join("import.c");
        std::fs::write(&file, input).map_err(|cause| cannot("write", &file, &cause))?;
        let mut command = Command::new(&self.path);
        command.args(&self.flags).args(["-E", "-w"]).args(flags).args(["-x", "c", "-"]);
        if self.settings.verbose {
            tools::show(&command);
        }
        // A path in quotes then starts from the working directory, as ours do.
        let input = std::fs::File::open(&file).map_err(|cause| cannot("read", &file, &cause))?;
        command
            .stdin(Stdio::from(input))
            .output()
            .map_err(|cause| cannot("run", &self.path, &cause))
    }

    fn explain(&self, output: &Output) -> String {
        let messages = String::from_utf8_lossy(&output.stderr);
        let is_ours = |line: &&str| line.contains("<builtins.h>");
        let is_missing = |line: &str| line.contains("not found") || line.contains("No such file");
        if messages.lines().filter(is_ours).any(is_missing) {
            let folders = self.settings.include_folders.iter();
            let folders: String = folders.map(|it| format!(" in `{}`,", it.display())).collect();
            return format!(
                "there is no `{}` beside this file,{folders} or among the C compiler's own headers\n\
                 name its folder with `-I`, or in `build.include`",
                self.name
            );
        }
        let lines: Vec<_> =
            messages.lines().filter(|it| !is_ours(it)).take(MOST_LINES_SHOWN).collect();
        let cause = if lines.is_empty() { output.status.to_string() } else { lines.join("\n") };
        format!("the C compiler could not preprocess it\n{cause}")
    }
}

impl Preprocessor for Compiler<'_> {
    fn list(&self, input: &[u8]) -> Result<Vec<u8>, String> {
        let output = self.run(input, &["-dD", "-dI"])?;
        if output.status.success() { Ok(output.stdout) } else { Err(self.explain(&output)) }
    }

    fn expand(&self, input: &[u8]) -> Result<Vec<u8>, String> {
        let flags: &[&str] = match Family::of(&self.path) {
            Family::Clang => &["-P", "-ferror-limit=0"],
            Family::Gcc => &["-P"],
        };
        Ok(self.run(input, flags)?.stdout)
    }

    fn read(&self, path: &Path) -> Option<Source> {
        read_source(Some(path).filter(|path| path.is_file())?.strip_prefix(".").unwrap_or(path))
            .ok()
    }
}
