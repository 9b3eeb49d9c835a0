//! Compiles C and assembly inputs with the system's clang or gcc.

use super::{Error, Settings};
use crate::host::tools::{self, Tool};
use crate::host::{self, files::has_ending};
use crate::target::{Arch, Profile};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

/// There is no C library and no unwinder. Position-independent code links at any address, and
/// backtraces follow frame pointers.
const KERNEL_FLAGS: [&str; 8] = [
    "-ffreestanding",
    "-fpie",
    "-fno-common",
    "-fno-stack-protector",
    "-fno-omit-frame-pointer",
    "-mno-omit-leaf-frame-pointer",
    "-fno-asynchronous-unwind-tables",
    "-fno-unwind-tables",
];

/// Compiles `source` to `object`, and gives the files that it includes.
pub(super) fn compile(
    source: &Path,
    object: &Path,
    settings: &Settings,
) -> Result<Vec<PathBuf>, Error> {
    let rule = object.with_extension("d");
    let mut command = command(source, settings)?;
    if !has_ending(source, &["s"]) {
        command.args(["-MMD", "-MT", "object", "-MF"]).arg(&rule);
    }
    command.arg("-o").arg(object).arg(tools::operand(source));
    if settings.verbose {
        tools::show(&command);
    }
    let output = command.stdin(Stdio::null()).output();
    let output =
        output.map_err(|cause| Error::io("run", Path::new(command.get_program()), &cause))?;
    let messages = String::from_utf8_lossy(&output.stderr);
    if !output.status.success() {
        let cause =
            if messages.is_empty() { output.status.to_string() } else { messages.into_owned() };
        return Err(Error::Other(format!("could not compile `{}`\n{cause}", source.display())));
    }
    if !messages.is_empty() {
        host::tell(messages.trim_end());
    }
    Ok(super::depfile::prerequisites(&std::fs::read(rule).unwrap_or_default()))
}

fn command(source: &Path, settings: &Settings) -> Result<Command, Error> {
    let arch = settings.target.arch;
    let compiler = find_c_compiler(arch).map_err(|cause| {
        Error::MissingTool(format!(
            "cannot compile `{}` for {}: {cause}",
            source.display(),
            arch.name()
        ))
    })?;
    let resolved = compiler.canonicalize().unwrap_or_default();
    let is_clang = [&compiler, &resolved]
        .iter()
        .any(|path| path.file_name().is_some_and(|name| name.to_string_lossy().contains("clang")));
    let mut command = Command::new(compiler);
    if is_clang {
        let system = if settings.target.freestanding { "none-elf" } else { "linux-gnu" };
        command.arg(format!("--target={}-unknown-{system}", arch.name()));
    }
    command.args(["-c", "-g"]);
    if has_ending(source, &["c"]) {
        command.args(KERNEL_FLAGS).arg(if settings.profile == Profile::Release {
            "-O2"
        } else {
            "-O0"
        });
        command.arg(match arch {
            // An interrupt would overwrite whatever lay below the stack pointer.
            Arch::X86_64 => "-mno-red-zone",
            // The outlined forms are in libgcc.
            Arch::Aarch64 => "-mno-outline-atomics",
        });
    }
    Ok(command)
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
