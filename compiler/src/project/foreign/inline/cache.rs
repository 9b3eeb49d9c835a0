//! Keeps the C compiler's outputs by the hash of their inputs. Anything wrong here only costs a run.

use crate::host::files::{cache_dir, write_atomically};
use std::fs::{self, File};
use std::path::PathBuf;
use std::time::SystemTime;
use xxhash_rust::xxh3::xxh3_128;

/// Those used less recently than these are removed.
const OUTPUTS_KEPT: usize = 256;

pub struct Output {
    pub object: Vec<u8>,
    pub messages: String,
}

fn folder() -> PathBuf {
    cache_dir().join("assembly")
}

fn path_of(key: u128) -> PathBuf {
    folder().join(format!("{key:032x}"))
}

/// A file is the hash of the rest, the length of the messages, the messages and the object.
pub fn read(key: u128) -> Option<Output> {
    let bytes = fs::read(path_of(key)).ok()?;
    let (_, rest) =
        bytes.split_first_chunk().filter(|(hash, rest)| **hash == xxh3_128(rest).to_le_bytes())?;
    let (length, rest) = rest.split_first_chunk()?;
    let (messages, object) = rest.split_at_checked(usize::from_le_bytes(*length))?;
    _ = File::open(path_of(key)).and_then(|file| file.set_modified(SystemTime::now()));
    Some(Output { object: object.to_vec(), messages: String::from_utf8_lossy(messages).into() })
}

pub fn write(key: u128, Output { object, messages }: &Output) {
    let rest = [&messages.len().to_le_bytes(), messages.as_bytes(), object].concat();
    let bytes = [&xxh3_128(&rest).to_le_bytes()[..], &rest].concat();
    _ = fs::create_dir_all(folder()).and_then(|()| write_atomically(&path_of(key), &bytes));
    let files = folder().read_dir().into_iter().flatten().flatten();
    let mut files: Vec<_> =
        files.filter_map(|it| Some((it.metadata().ok()?.modified().ok()?, it.path()))).collect();
    files.sort();
    files.iter().rev().skip(OUTPUTS_KEPT).for_each(|(_, old)| _ = fs::remove_file(old));
}
