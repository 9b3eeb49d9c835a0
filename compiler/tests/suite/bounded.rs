//! Runs merc under a guard against hangs and runaway memory. It counts processor time, which a busy
//! machine does not stretch, and allows many times what any test needs.

use crate::support::{MERC, Outcome, Sandbox, run};

const MOST_SECONDS: u32 = 60;

pub struct Bounded {
    pub outcome: Outcome,
    pub peak_mebibytes: u64,
}

pub fn merc(sandbox: &Sandbox, arguments: &[&str]) -> Bounded {
    let mut command = sandbox.command("time");
    command.args(["--quiet", "--format=%M %U %S", "--output=usage", "prlimit", "--core=0"]);
    let outcome = run(command.arg(format!("--cpu={MOST_SECONDS}")).arg(MERC).args(arguments));
    let usage = String::from_utf8(sandbox.read("usage")).unwrap();
    let kibibytes: u64 = usage.split(' ').next().unwrap().parse().unwrap();
    Bounded { outcome, peak_mebibytes: kibibytes >> 10 }
}
