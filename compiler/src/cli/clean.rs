//! `merc clean`: removes what merc has built. Other tools may keep files in `build/` too, and those stay.

use super::{Console, Failure};
use crate::project::{Error, MANIFEST_NAME, Project, Settings};
use crate::target::{Arch, Profile, Target};
use std::io::ErrorKind;
use std::process::ExitCode;

pub fn execute(console: &Console) -> Result<ExitCode, Failure> {
    let project = Project::find()?;
    let project = project
        .ok_or_else(|| Failure::new(format!("there is no {MANIFEST_NAME} in this folder or above")))?;
    let mut removed = 0;
    for arch in Arch::ALL {
        for profile in [Profile::Debug, Profile::Release] {
            let settings = Settings { profile, ..Settings::new(Target { arch, freestanding: true }) };
            let Some(image) = project.image_path(&settings) else { continue };
            for path in ["elf", "o", "img"].map(|ending| image.with_extension(ending)) {
                match std::fs::remove_file(&path) {
                    Ok(()) => removed += 1,
                    Err(cause) if cause.kind() == ErrorKind::NotFound => {}
                    Err(cause) => return Err(Error::io("remove", &path, &cause).into()),
                }
            }
            // The profile's folder, the target's and `build`. Removal fails for one that is not empty.
            image.ancestors().skip(1).take(3).for_each(|folder| drop(std::fs::remove_dir(folder)));
        }
    }
    console.status("Removed", format!("{removed} file{}", if removed == 1 { "" } else { "s" }));
    Ok(ExitCode::SUCCESS)
}
