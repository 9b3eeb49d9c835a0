//! The test harness. Files are found and read for directives, planned into jobs, run in parallel,
//! judged and reported. `docs/tests.md` is its manual.

mod capture;
mod comments;
mod directives;
mod discover;
mod execute;
mod judge;
mod junit;
mod plan;
mod pool;
mod report;

pub use plan::{Plan, Selection, Shard};
pub use report::Format;

use crate::project::{BuildOptions, Error, Project};
use crate::qemu::Scratch;
use crate::target::Target;
use execute::Runner;
use report::Reporter;
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::time::Duration;

/// The tests that a command names, and how to run them.
pub struct Suite<'a> {
    pub paths: &'a [PathBuf],
    /// Its settings apply to the files in its own test folders, and to no others.
    pub project: Option<&'a Project>,
    pub targets: Vec<Target>,
    pub options: &'a BuildOptions,
    pub timeout: Option<Duration>,
    /// How many tests run at once.
    pub workers: usize,
    pub verbose: bool,
}

/// Where the results go.
pub struct Reporting<'a> {
    pub format: Format,
    /// Leaves out the progress line and the tests that pass.
    pub quiet: bool,
    pub junit: Option<&'a Path>,
    /// The words that start a command to run a test again with the same settings.
    pub command: Vec<String>,
}

impl Suite<'_> {
    /// Runs `plan`, and says whether every test passed.
    pub fn run(&self, plan: &Plan, reporting: &Reporting) -> Result<bool, Error> {
        let scratch = Scratch::new().map_err(Error::Other)?;
        let mut reporter = Reporter::new(plan, reporting);
        let mut problem = None;
        pool::for_each(
            &plan.jobs,
            self.workers,
            |index, job| Runner::new(self, job, scratch.path().join(format!("{index}.elf"))).run(),
            |index, results| match results {
                Ok(results) => reporter.record(index, results),
                Err(error) => {
                    problem = Some(error);
                    ControlFlow::Break(())
                }
            },
        )?;
        if let Some(error) = problem {
            return Err(error);
        }
        let results = reporter.finish()?;
        if let Some(path) = reporting.junit {
            junit::write(path, &results, &plan.skipped)?;
        }
        Ok(results.iter().all(|result| result.failure.is_none()))
    }
}

/// A target as `// targets:` names it.
fn target_name(target: Target) -> &'static str {
    if target.freestanding { target.arch.name() } else { "host" }
}
