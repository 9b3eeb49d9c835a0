//! Prepares what the compiler's own source includes.

use std::hash::{DefaultHasher, Hasher};
use std::path::Path;

fn hash_all(path: &Path, hasher: &mut DefaultHasher) -> std::io::Result<()> {
    if !path.is_dir() {
        return std::fs::read(path).map(|bytes| hasher.write(&bytes));
    }
    let mut paths =
        path.read_dir()?.map(|entry| Ok(entry?.path())).collect::<std::io::Result<Vec<_>>>()?;
    paths.sort();
    paths.iter().try_for_each(|path| hash_all(path, hasher))
}

fn main() {
    // `include_dir!` notices a changed file, but not a new one.
    for folder in ["modules", "runtime", "boot"] {
        println!("cargo::rerun-if-changed=embedded/{folder}");
    }
    // Cached objects are good only for the very compiler that made them.
    let mut hasher = DefaultHasher::new();
    for part in ["src", "embedded/modules", "embedded/runtime", "Cargo.toml"] {
        println!("cargo::rerun-if-changed={part}");
        hash_all(Path::new(part), &mut hasher).expect("the compiler's source can be read");
    }
    println!("cargo::rustc-env=MERC_SOURCE_HASH={:016x}", hasher.finish());

    let grammar = "src/frontend/merc/syntax";
    let mut parsers = lalrpop::Configuration::new();
    parsers
        .set_out_dir(std::env::var("OUT_DIR").expect("cargo sets it"))
        .emit_rerun_directives(true);
    parsers.process_dir(grammar).expect("the grammar has no conflicts");
}
