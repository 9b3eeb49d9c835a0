//! Prepares what the compiler's own source includes.

fn main() {
    // `include_dir!` notices a changed file, but not a new one.
    for folder in ["modules", "runtime", "boot"] {
        println!("cargo::rerun-if-changed=embedded/{folder}");
    }
}
