//! Random programs that mix owners, moves, `defer`, `goto`, loops, variants, lambdas and errors, each written
//! in MerC and in C++. Every owner must end exactly once, and in the order that clang++ gives.

mod generator;

use super::{Trial, Verdict, campaign, run_and_compare};
use crate::support::{PLATFORMS, PROFILES, Sandbox, run};

#[test]
fn every_owner_ends_once_and_in_the_order_of_cxx() {
    campaign("owners", 0..4, trial);
}

fn trial(seed: u64, sandbox: &Sandbox) -> Verdict {
    let program = generator::program(seed);
    sandbox.write("program.merc", format!("{}{}", include_str!("prelude.merc"), program.merc));
    sandbox.write("program.cc", format!("{}{}", include_str!("prelude.hpp"), program.cxx));
    run(sandbox.command("clang++").args(["-std=c++17", "-w", "program.cc", "-o", "peer"]))
        .succeeds();
    let expected = sandbox.execute("peer").succeeds().stdout;
    if !expected.ends_with("\n0 living, 0 bytes\n") {
        return Err("the C++ program leaks, so the generator is wrong".into());
    }
    let [x86_64, aarch64, host] = PLATFORMS;
    let target = [x86_64, aarch64][seed as usize % 2];
    for flags in
        [[host, PROFILES[0]], [host, PROFILES[1]], [target, PROFILES[seed as usize / 2 % 2]]]
    {
        run_and_compare(sandbox, &["program.merc"], &flags.concat(), &expected)?;
    }
    Ok(Trial::PASSED)
}
