//! `merc new`: a kernel or driver project with a module and a test, from `compiler/templates/`.

use super::{Console, Failure};
use crate::host::{cleanup, files::folder_of, tools::quote};
use crate::project::{Error, MANIFEST_NAME, values};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::{fs, io};

#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  merc new kernel && cd kernel && merc run\n  merc new --driver nic && cd nic && merc qemu-test\n  merc new --kernel os && cd os && merc run"
)]
pub struct Arguments {
    /// The folder to make; its last part names the package
    #[arg(value_name = "NAME")]
    folder: PathBuf,
    /// Start from a PCI driver with an interrupt handler, for QEMU's `edu` device
    #[arg(long)]
    driver: bool,
    /// Start from a kernel with threads and a user process
    #[arg(long, conflicts_with = "driver")]
    kernel: bool,
}

struct Template {
    noun: &'static str,
    manifest: &'static str,
    sources: &'static [(&'static str, &'static str)],
}

macro_rules! template {
    ($noun:literal in $folder:literal: $($path:literal),*) => {
        Template {
            noun: $noun,
            manifest: include_str!(concat!("../../templates/", $folder, "/manifest.toml")),
            sources: &[$(($path, include_str!(concat!("../../templates/", $folder, "/", $path)))),*],
        }
    };
}

const PLAIN: Template = template!("kernel" in "plain": "src/main.merc", "src/checksum.merc", "qemu-tests/checksum_test.merc");
const DRIVER: Template =
    template!("driver" in "driver": "src/main.merc", "src/edu.merc", "qemu-tests/edu_test.merc");
const KERNEL: Template = template!(
    "kernel" in "kernel": "src/main.merc", "src/process.merc", "src/hello.merc", "qemu-tests/process_test.merc"
);

pub fn execute(
    Arguments { folder, driver, kernel }: Arguments,
    console: &Console,
) -> Result<ExitCode, Failure> {
    if folder.symlink_metadata().is_ok() {
        return Err(Failure::new(format!(
            "`{}` already exists\nchoose another name",
            folder.display()
        )));
    }
    let name = values::package_name(&folder.file_name().unwrap_or_default().to_string_lossy());
    let name = name.map_err(Failure::Usage)?;
    let template = if driver {
        DRIVER
    } else if kernel {
        KERNEL
    } else {
        PLAIN
    };
    create(&folder, &name, &template).map_err(|cause| Error::io("create", &folder, &cause))?;
    console.status(
        "Created",
        format!("the {} `{name}`; boot it with: cd {} && merc run", template.noun, quote(&folder)),
    );
    Ok(ExitCode::SUCCESS)
}

/// Fills a hidden folder and renames it, so that the project appears whole or not at all.
fn create(folder: &Path, name: &str, template: &Template) -> io::Result<()> {
    fs::create_dir_all(folder_of(folder))?;
    let mut builder = tempfile::Builder::new();
    builder.prefix(".merc-").permissions(fs::Permissions::from_mode(0o777));
    let draft = cleanup::temporary(|| Ok(builder.tempdir_in(folder_of(folder))?.keep()))?;
    let manifest = template.manifest.replace("\"NAME\"", &toml::Value::from(name).to_string());
    for (path, text) in template
        .sources
        .iter()
        .copied()
        .chain([(MANIFEST_NAME, manifest.as_str()), (".gitignore", "/build\n")])
    {
        let path = draft.path().join(path);
        fs::create_dir_all(folder_of(&path))?;
        fs::write(path, text)?;
    }
    fs::rename(draft.path(), folder)
}
