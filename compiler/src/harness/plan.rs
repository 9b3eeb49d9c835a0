//! Works out which tests there are, and which of them this run takes.

use super::discover::test_files;
use super::job::Job;
use super::{Suite, pool, target_name};
use crate::project::Error;
use std::ops::ControlFlow;
use std::path::PathBuf;

#[derive(Default)]
pub struct Plan {
    pub(super) jobs: Vec<Job>,
    /// The files whose directives or imports rule out every target of this run.
    pub(super) skipped: Vec<PathBuf>,
}

pub struct Selection<'a> {
    /// A test is taken if its name has any of these in it, or if there are none.
    pub filters: &'a [String],
    /// A filter must be the whole name.
    pub exact: bool,
    pub shard: Option<Shard>,
}

/// Part `index` of `count`, counting from 1.
#[derive(Clone, Copy)]
pub struct Shard {
    index: u32,
    count: u32,
}

impl Shard {
    pub fn parse(text: &str) -> Result<Shard, &'static str> {
        let numbers = text
            .split_once('/')
            .and_then(|(index, count)| index.parse().ok().zip(count.parse().ok()));
        match numbers {
            Some((index, count)) if (1..=count).contains(&index) => Ok(Shard { index, count }),
            _ => Err("expected I/N with I from 1 to N, such as 2/4"),
        }
    }
}

impl Selection<'_> {
    fn takes(&self, name: &str) -> bool {
        let matches =
            |filter: &String| if self.exact { name == filter } else { name.contains(filter) };
        self.filters.is_empty() || self.filters.iter().any(matches)
    }
}

impl Plan {
    /// Finding no test is an error. A shard may be empty, though, and every test may be skipped.
    pub fn new(suite: &Suite, selection: &Selection) -> Result<Plan, Error> {
        let files = test_files(suite)?;
        let mut parts = Vec::new();
        let collect = |index, part| {
            parts.push((index, part));
            ControlFlow::Continue(())
        };
        pool::for_each(&files, suite.workers, |_, file| Job::all_of(file, suite), collect)?;
        parts.sort_by_key(|&(index, _)| index);
        let mut plan = Plan::default();
        for (index, jobs) in parts {
            plan.skipped.extend(jobs.is_empty().then(|| files[index].path.clone()));
            plan.jobs.extend(jobs);
        }

        let any_found = plan.test_count() + plan.skipped.len() > 0;
        plan.retain(|name| selection.takes(name));
        plan.skipped.retain(|path| selection.takes(&path.to_string_lossy()));
        if plan.jobs.is_empty() && plan.skipped.is_empty() {
            return Err(no_tests(suite, any_found));
        }
        if let Some(Shard { index, count }) = selection.shard {
            // Neighbours stay together, so that a file's functions still share a boot.
            let bound =
                |shards: u32| (plan.test_count() * shards as usize).div_ceil(count as usize);
            let (taken, mut positions) = (bound(index - 1)..bound(index), 0..);
            plan.retain(|_| positions.next().is_some_and(|position| taken.contains(&position)));
            plan.skipped.retain(|_| index == 1);
        }
        Ok(plan)
    }

    pub fn test_count(&self) -> usize {
        self.jobs.iter().map(|job| job.cases.len()).sum()
    }

    /// Whether any test is to run under a seed.
    pub fn has_seeds(&self) -> bool {
        self.jobs.iter().any(|job| job.seeds.is_some())
    }

    /// A line for each test.
    pub fn listing(&self) -> String {
        let line = |job: &Job, case| {
            format!("{} [{}]\n", job.name(case), target_name(job.settings.target))
        };
        self.jobs.iter().flat_map(|job| job.cases.iter().map(move |case| line(job, case))).collect()
    }

    fn retain(&mut self, mut takes: impl FnMut(&str) -> bool) {
        for job in &mut self.jobs {
            job.cases = job.cases.iter().filter(|case| takes(&job.name(case))).cloned().collect();
        }
        self.jobs.retain(|job| !job.cases.is_empty());
    }
}

fn no_tests(suite: &Suite, any_found: bool) -> Error {
    let mut places: Vec<String> =
        suite.paths.iter().map(|path| format!("`{}`", path.display())).collect();
    places.extend(suite.is_whole_project.then(|| "the project's sources".into()));
    let help = if any_found {
        "none matches --filter; --list shows their names"
    } else if suite.paths.is_empty() {
        "write a `[[test]]` function, or put a test program in the folder `qemu-tests`"
    } else {
        "a test is a source file with `main`, a `[[test]]` function or a directive"
    };
    Error::Other(format!("no tests found in {}\n{help}", places.join(", ")))
}
