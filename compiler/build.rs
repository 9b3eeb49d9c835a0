//! Prepares what the compiler's own source includes.

fn main() {
    // `include_dir!` notices a changed file, but not a new one.
    for folder in ["modules", "runtime", "boot"] {
        println!("cargo::rerun-if-changed=embedded/{folder}");
    }
    let grammar = "src/frontend/merc/syntax";
    let mut parsers = lalrpop::Configuration::new();
    parsers.set_out_dir(std::env::var("OUT_DIR").expect("cargo sets it")).emit_rerun_directives(true);
    parsers.process_dir(grammar).expect("the grammar has no conflicts");
}
