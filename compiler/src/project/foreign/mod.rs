//! Compiles C and assembly inputs with the system's clang or gcc.
//!
//! Most take one run of the compiler. Where its flags cannot give what merc promises, the file is
//! turned into assembly, which is amended and then assembled.

mod directives;
mod header_cache;
mod headers;
pub(super) mod inline;
mod probes;
mod routines;
mod zeros;

pub(super) use headers::import_header;

use super::includes::{Includes, Role, parent, start_of};
use super::{Error, Settings, depfile};
use crate::host::tools::{self, Tool};
use crate::host::{self, files::folder_of, files::has_ending};
use crate::target::{Arch, Profile};
use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

const KERNEL_FLAGS: &[&str] = &[
    // There is no C library and no unwinder.
    "-ffreestanding",
    "-fno-common",
    "-fno-stack-protector",
    "-fno-asynchronous-unwind-tables",
    "-fno-unwind-tables",
    // It links at any address.
    "-fpie",
    // A backtrace follows frame pointers, and shows every caller.
    "-fno-omit-frame-pointer",
    "-mno-omit-leaf-frame-pointer",
    "-fno-optimize-sibling-calls",
    // An access through a null pointer happens, and faults.
    "-fno-delete-null-pointer-checks",
];

#[derive(Clone, Copy, PartialEq, Eq)]
enum Language {
    C,
    Assembly,
    PreprocessedAssembly,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Family {
    Clang,
    Gcc,
}

impl Family {
    fn of(compiler: &Path) -> Family {
        let is_clang =
            [compiler, &compiler.canonicalize().unwrap_or_default()].iter().any(|path| {
                path.file_name().is_some_and(|name| name.to_string_lossy().contains("clang"))
            });
        if is_clang { Family::Clang } else { Family::Gcc }
    }

    /// A gcc has only one target.
    fn target_flag(self, settings: &Settings) -> Option<String> {
        (self == Family::Clang).then(|| format!("--target={}", settings.target.c_triple()))
    }
}

/// The user's `-I` and `-D`, for headers and linked files alike.
fn preprocessor_flags(settings: &Settings) -> impl Iterator<Item = OsString> {
    let folders =
        settings.include_folders.iter().flat_map(|it| ["-I".into(), tools::operand(it).into()]);
    folders.chain(settings.defines.iter().map(|it| format!("-D{it}").into()))
}

/// The compilation of one file.
struct Job<'a> {
    source: &'a Path,
    object: &'a Path,
    settings: &'a Settings,
    language: Language,
    compiler: PathBuf,
    family: Family,
}

/// What a run of the compiler warned of.
type Warnings = String;

/// Compiles `source` to `object`, and gives the other files that it reads.
pub(super) fn compile(
    source: &Path,
    object: &Path,
    settings: &Settings,
) -> Result<Vec<PathBuf>, Error> {
    let job = Job::new(source, object, settings)?;
    let mut outcome = job.run(job.translation().arg("-c"), source, object);
    let mut inputs = job.headers();
    if (outcome.is_err() || job.may_need_amending(&inputs))
        && let Some(amended) = job.compile_amended(&mut inputs).transpose()
    {
        outcome = amended;
    }
    let warnings = outcome?;
    if !warnings.is_empty() {
        host::tell(warnings.trim_end());
    }
    let mut bytes = start_of(object, u64::MAX);
    if zeros::omit(&mut bytes) {
        std::fs::write(object, bytes).map_err(|cause| Error::io("write", object, &cause))?;
    }
    Ok(inputs)
}

impl<'a> Job<'a> {
    fn new(source: &'a Path, object: &'a Path, settings: &'a Settings) -> Result<Self, Error> {
        let (name, arch) = (source.display(), settings.target.arch);
        let language = if has_ending(source, &["c"]) {
            Language::C
        } else if has_ending(source, &["s"]) {
            Language::Assembly
        } else if has_ending(source, &["S"]) {
            Language::PreprocessedAssembly
        } else {
            return Err(Error::Other(format!(
                "`{name}` is named as NASM source, which merc does not assemble\n\
                 assemble it with `nasm -f elf64` and name the object; \
                 if it is in GNU syntax, end its name in `.s` or `.S`"
            )));
        };
        let compiler = find_c_compiler(arch).map_err(|cause| {
            Error::MissingTool(format!("cannot compile `{name}` for {}: {cause}", arch.name()))
        })?;
        let family = Family::of(&compiler);
        Ok(Job { source, object, settings, language, compiler, family })
    }

    fn command(&self) -> Command {
        let mut command = Command::new(&self.compiler);
        command.args(self.family.target_flag(self.settings));
        command
    }

    /// The command for the source itself, but for the stage to stop at.
    fn translation(&self) -> Command {
        let mut command = self.command();
        command.arg("-g");
        if self.language != Language::Assembly {
            command.args(["-MMD", "-MT", "object", "-MF"]).arg(self.object.with_extension("d"));
            command.args(preprocessor_flags(self.settings));
        }
        if self.language != Language::C {
            return command;
        }
        let arch = self.settings.target.arch;
        command.args(KERNEL_FLAGS).arg(match self.settings.profile {
            Profile::Debug => "-O0",
            Profile::Release => "-O2",
        });
        command.arg(match arch {
            // An interrupt would overwrite whatever lay below the stack pointer.
            Arch::X86_64 => "-mno-red-zone",
            // The outlined forms are in libgcc.
            Arch::Aarch64 => "-mno-outline-atomics",
        });
        command.args(self.probe_flags().unwrap_or_default());
        command
    }

    /// What makes a large frame touch each of its pages, if the compiler can be relied on for that.
    fn probe_flags(&self) -> Option<&'static [&'static str]> {
        match (self.family, self.settings.target.arch) {
            (Family::Gcc, _) => {
                Some(&["-fstack-clash-protection", "--param=stack-clash-protection-guard-size=12"])
            }
            // The driver would pass it on only for Linux.
            (Family::Clang, Arch::X86_64) => Some(&["-Xclang", "-fstack-clash-protection"]),
            (Family::Clang, Arch::Aarch64) => None,
        }
    }

    fn run(&self, command: &mut Command, input: &Path, output: &Path) -> Result<Warnings, Error> {
        command.arg("-o").arg(output).arg(tools::operand(input));
        if self.settings.verbose {
            tools::show(command);
        }
        let output = command.stdin(Stdio::null()).output();
        let output = output.map_err(|cause| Error::io("run", &self.compiler, &cause))?;
        let messages = String::from_utf8_lossy(&output.stderr).into_owned();
        if output.status.success() {
            return Ok(messages);
        }
        let cause = if messages.is_empty() { output.status.to_string() } else { messages };
        Err(Error::Other(format!("could not compile `{}`\n{cause}", self.source.display())))
    }

    /// What the preprocessor has read.
    fn headers(&self) -> Vec<PathBuf> {
        depfile::prerequisites(&start_of(&self.object.with_extension("d"), u64::MAX))
    }

    fn may_need_amending(&self, headers: &[PathBuf]) -> bool {
        let mut files = headers.iter().map(PathBuf::as_path).chain([self.source]);
        let code_needs_it = |object: object::File| {
            routines::are_defined(&object)
                || self.probe_flags().is_none() && probes::are_needed(&object)
        };
        files.any(|file| directives::may_name_files(&start_of(file, u64::MAX)))
            || self.language == Language::C
                && object::File::parse(&*start_of(self.object, u64::MAX)).is_ok_and(code_needs_it)
    }

    /// The source as plain assembly, if it gets that far.
    fn assembly(&self) -> Option<(Vec<u8>, Warnings)> {
        let stage: &[&str] = match (self.language, self.family) {
            (Language::Assembly, _) => {
                return Some((start_of(self.source, u64::MAX), String::new()));
            }
            (Language::PreprocessedAssembly, _) => &["-E"],
            (Language::C, Family::Gcc) => &["-S"],
            // Its own assembler would expand inline assembly at once, and a jump table's entries
            // may have no room for the distance that probes add.
            (Language::C, Family::Clang) => &["-S", "-fno-integrated-as", "-fno-jump-tables"],
        };
        let path = self.object.with_extension("s");
        let warnings = self.run(self.translation().args(stage), self.source, &path).ok()?;
        Some((start_of(&path, u64::MAX), warnings))
    }

    /// Compiles the file again by way of assembly, unless that needs no change. Adds to `inputs`
    /// the files that the assembly names.
    fn compile_amended(&self, inputs: &mut Vec<PathBuf>) -> Result<Option<Warnings>, Error> {
        let Some((original, warnings)) = self.assembly() else { return Ok(None) };
        *inputs = self.headers();
        let mut folders = vec![parent(self.source), PathBuf::new()];
        folders.extend(inputs.iter().map(|header| parent(header)));
        let scratch = self.object.with_extension("copies");
        let mut includes = Includes::new(&directives::ASSEMBLY, scratch, folders);
        let mut text = includes.resolve(&original, directives::mentions(&original), self.source)?;
        let has_computed_names = self.guess_computed_names(&mut includes, &original)?;
        inputs.extend(includes.found.iter().map(|(file, _)| file.clone()));
        if self.language == Language::C {
            text = routines::break_cycles(&text);
            if self.probe_flags().is_none() {
                text = probes::add(&text);
            }
        }
        if text == original && !has_computed_names {
            return Ok(None);
        }
        let copy = includes.place_for_copy(self.source);
        includes.write_copy(&copy, self.source, &text)?;
        let mut search = OsString::from("-I");
        search.push(folder_of(self.source));
        let mut command = self.command();
        command.args(["-c", "-x", "assembler", "-Xassembler"]).arg(search);
        // A C compiler has put its own debug information in the text.
        command.args((self.language != Language::C).then_some("-g"));
        Ok(Some(warnings + &self.run(&mut command, &copy, self.object)?))
    }

    /// If a macro gives a directive its file, takes as an input each word that is a file's name.
    fn guess_computed_names(&self, includes: &mut Includes, text: &[u8]) -> Result<bool, Error> {
        let included = includes.found.iter().filter(|(_, role)| *role == Role::Include);
        let mut texts = vec![text.to_vec()];
        texts.extend(included.map(|(file, _)| start_of(file, u64::MAX)));
        let is_needed = texts.iter().any(|text| directives::has_computed_name(text));
        for text in texts.iter().filter(|_| is_needed) {
            includes.resolve(&[], directives::guesses(text), self.source)?;
        }
        Ok(is_needed)
    }
}

/// `MERC_CC`, else clang, else a gcc for `arch`.
pub fn find_c_compiler(arch: Arch) -> Result<PathBuf, String> {
    if let Some(chosen) = Tool::CCompiler.chosen()? {
        return Ok(chosen);
    }
    let mut names = vec!["clang".to_string()];
    names.extend(
        ["linux-gnu", "none-elf", "elf"].map(|system| format!("{}-{system}-gcc", arch.name())),
    );
    names.extend((arch == Arch::HOST).then(|| "gcc".to_string()));
    names.iter().find_map(tools::find_program).ok_or_else(|| {
        "there is no clang on PATH, and no gcc for that target\n\
         run `merc setup --all` to install clang, or set MERC_CC to a compiler"
            .to_string()
    })
}
