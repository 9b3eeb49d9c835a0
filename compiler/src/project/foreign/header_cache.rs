//! Keeps preprocessed headers from one build to the next. Anything wrong with the cache only means
//! that the C compiler runs again.

use crate::frontend::Header;
use crate::host::files::{cache_dir, write_atomically};
use serde::{Deserialize, Serialize};
use std::collections::BTreeSet;
use std::ffi::OsString;
use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};
use xxhash_rust::xxh3::xxh3_128;

/// Older files than these are removed.
const HEADERS_KEPT: usize = 512;
/// The variables that tell a C compiler where else to look.
const SEARCH_VARIABLES: [&str; 2] = ["CPATH", "C_INCLUDE_PATH"];

/// Changes whenever a file does. The system sets the time of change, and no program can put it back.
#[derive(PartialEq, Debug, Serialize, Deserialize)]
struct Stamp {
    inode: u64,
    size: u64,
    changed: Duration,
}

/// Absent if there is no such file.
fn stamp(path: &Path) -> Option<Stamp> {
    let file = fs::metadata(path).ok()?;
    let changed = Duration::new(file.ctime() as u64, file.ctime_nsec() as u32);
    Some(Stamp { inode: file.ino(), size: file.size(), changed })
}

type Stamps = Vec<(OsString, Option<Stamp>)>;

/// The place of one header, as one compiler gives it under one set of flags.
pub struct HeaderCache {
    path: PathBuf,
    opened: Duration,
}

impl HeaderCache {
    pub fn new(compiler: &Path, flags: &[OsString], operand: &[u8]) -> HeaderCache {
        let facts = (
            env!("MERC_SOURCE_HASH"),
            std::env::current_dir().ok(),
            SEARCH_VARIABLES.map(std::env::var_os),
            (compiler, stamp(compiler), flags, operand),
        );
        let name = format!("{:032x}", xxh3_128(format!("{facts:?}").as_bytes()));
        let opened = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        HeaderCache { path: cache_dir().join("headers").join(name), opened }
    }

    /// The file is its own hash, then the stamps, then the header.
    pub fn load(&self) -> Option<Header> {
        let bytes = fs::read(&self.path).ok()?;
        let (hash, rest) = bytes.split_first_chunk()?;
        let rest = Some(rest).filter(|rest| xxh3_128(rest).to_le_bytes() == *hash)?;
        let (stamps, rest): (Stamps, _) = postcard::take_from_bytes(rest).ok()?;
        let is_current = stamps.iter().all(|(path, old)| stamp(Path::new(path)) == *old);
        is_current.then(|| postcard::from_bytes(rest).ok())?
    }

    /// `watched` are the files that `header` depends on, whether by being there or by not being there.
    pub fn store(&self, header: &Header, watched: impl Iterator<Item = PathBuf>) {
        let watched = watched.collect::<BTreeSet<_>>().into_iter();
        let stamps: Stamps = watched.map(|path| (path.clone().into(), stamp(&path))).collect();
        // The compiler may have read such a file before the change.
        if stamps.iter().flat_map(|it| &it.1).any(|stamp| stamp.changed > self.opened) {
            return;
        }
        if let Ok(bytes) = postcard::to_allocvec(&(stamps, header)) {
            _ = write_atomically(
                &self.path,
                &[&xxh3_128(&bytes).to_le_bytes()[..], &bytes].concat(),
            );
            self.prune();
        }
    }

    fn prune(&self) {
        let files = self.path.with_file_name("").read_dir().into_iter().flatten().flatten();
        let mut files: Vec<_> = files
            .filter_map(|it| Some((it.metadata().ok()?.modified().ok()?, it.path())))
            .collect();
        files.sort();
        files.iter().rev().skip(HEADERS_KEPT).for_each(|(_, old)| _ = fs::remove_file(old));
    }
}
