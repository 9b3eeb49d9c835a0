//! A checksum at the end of a cached object, where the linker does not look. Damage in the middle of
//! an object would otherwise link, and show only as a kernel that misbehaves.

use std::io::{self, Write};
use std::path::Path;
use xxhash_rust::xxh3::xxh3_64;

pub(super) fn apply(path: &Path) -> io::Result<()> {
    let checksum = xxh3_64(&std::fs::read(path)?);
    std::fs::OpenOptions::new().append(true).open(path)?.write_all(&checksum.to_le_bytes())
}

pub(super) fn is_intact(bytes: &[u8]) -> bool {
    bytes
        .split_last_chunk()
        .is_some_and(|(contents, checksum)| xxh3_64(contents) == u64::from_le_bytes(*checksum))
}
