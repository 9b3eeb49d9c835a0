//! `merc new`: a kernel project with a module and a test, from `compiler/templates/`.

use super::{Console, Failure};
use crate::project::{Error, MANIFEST_NAME, values};
use crate::tools::quote;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::{fs, io};

#[derive(clap::Args)]
#[command(after_help = "Example:\n  merc new kernel && cd kernel && merc run")]
pub struct Arguments {
    /// The folder to make; its last part names the package
    #[arg(value_name = "NAME")]
    folder: PathBuf,
}

const MANIFEST: &str = include_str!("../../templates/kernel/manifest.toml");
const FILES: [(&str, &str); 4] = [
    (".gitignore", "/build\n"),
    ("src/main.merc", include_str!("../../templates/kernel/src/main.merc")),
    ("src/checksum.merc", include_str!("../../templates/kernel/src/checksum.merc")),
    ("qemu-tests/checksum_test.merc", include_str!("../../templates/kernel/qemu-tests/checksum_test.merc")),
];

pub fn execute(Arguments { folder }: Arguments, console: &Console) -> Result<ExitCode, Failure> {
    if folder.symlink_metadata().is_ok() {
        return Err(Failure::new(format!("`{}` already exists\nchoose another name", folder.display())));
    }
    let name = values::package_name(&folder.file_name().unwrap_or_default().to_string_lossy());
    let name = name.map_err(Failure::Usage)?;
    create(&folder, &name).map_err(|cause| Error::io("create", &folder, &cause))?;
    console
        .status("Created", format!("the kernel `{name}`; boot it with: cd {} && merc run", quote(&folder)));
    Ok(ExitCode::SUCCESS)
}

/// Fills a hidden folder and renames it, so that the project appears whole or not at all.
fn create(folder: &Path, name: &str) -> io::Result<()> {
    let parent = Path::new(".").join(folder.parent().unwrap_or(Path::new("")));
    fs::create_dir_all(&parent)?;
    let permissions = fs::Permissions::from_mode(0o777);
    let draft = tempfile::Builder::new().prefix(".merc-").permissions(permissions).tempdir_in(parent)?;
    let manifest = MANIFEST.replace("\"NAME\"", &toml::Value::from(name).to_string());
    for (path, text) in FILES.into_iter().chain([(MANIFEST_NAME, manifest.as_str())]) {
        let path = draft.path().join(path);
        fs::create_dir_all(path.parent().unwrap_or(draft.path()))?;
        fs::write(path, text)?;
    }
    fs::rename(draft.path(), folder)
}
