//! Builds one job, runs its tests, and gives a result for each.

use super::capture::Capture;
use super::directives::{Directives, Expectation};
use super::plan::{Case, Job};
use super::{Suite, judge, target_name};
use crate::frontend::Entry;
use crate::instrument::{Counters, Coverage};
use crate::project::{self, Checked, Error};
use crate::qemu::{Input, Observer, Outcome, Platform, Session};
use crate::target::Target;
use std::io;
use std::ops::RangeInclusive;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::PathBuf;
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

const DEFAULT_TIMEOUT: Duration = Duration::from_secs(10);

pub struct TestResult {
    pub name: String,
    pub path: PathBuf,
    pub target: Target,
    pub is_function: bool,
    pub duration: Duration,
    /// What went wrong, in colour.
    pub failure: Option<String>,
    /// The file that holds a failed test's output.
    pub log: Option<PathBuf>,
}

pub struct Runner<'a> {
    suite: &'a Suite<'a>,
    job: &'a Job,
    image: PathBuf,
    /// Present if lines are to be counted.
    coverage: Option<&'a Mutex<Coverage>>,
    /// Those of the present image.
    counters: Counters,
    /// For the first cases of the job, in its order.
    results: Vec<TestResult>,
    last_result: Instant,
}

/// Why the rest of a job cannot run.
enum Halt {
    Failed(String),
    /// No other job would fare better.
    Fatal(Error),
}

impl From<Error> for Halt {
    fn from(error: Error) -> Halt {
        match error {
            Error::MissingTool(_) => Halt::Fatal(error),
            _ => Halt::Failed(error.to_string()),
        }
    }
}

impl<'a> Runner<'a> {
    pub fn new(
        suite: &'a Suite,
        job: &'a Job,
        image: PathBuf,
        coverage: Option<&'a Mutex<Coverage>>,
    ) -> Self {
        Runner {
            suite,
            job,
            image,
            coverage,
            counters: Counters::default(),
            results: Vec::new(),
            last_result: Instant::now(),
        }
    }

    pub fn run(mut self) -> Result<Vec<TestResult>, Error> {
        let crashed = |_| {
            Err(Halt::Failed(
                "internal compiler error; merc has described it on standard error".into(),
            ))
        };
        let ending = catch_unwind(AssertUnwindSafe(|| self.run_cases())).unwrap_or_else(crashed);
        _ = std::fs::remove_file(&self.image);
        let verdict = match ending {
            Ok(()) => Ok(()),
            Err(Halt::Failed(reason)) => Err(reason),
            Err(Halt::Fatal(error)) => return Err(error),
        };
        while !self.remaining().is_empty() {
            self.record(verdict.clone(), None);
        }
        Ok(self.results)
    }

    fn remaining(&self) -> &'a [Case] {
        &self.job.cases[self.results.len()..]
    }

    /// Succeeds with cases remaining only if they were meant not to compile.
    fn run_cases(&mut self) -> Result<(), Halt> {
        let job = self.job;
        let directives =
            job.directives.as_deref().map_err(|mistake| Halt::Failed(mistake.clone()))?;
        let checked = project::check(std::slice::from_ref(&job.path), &job.settings)?;
        if let [Case::Program(entry), ..] = *self.remaining() {
            if !self.build(&checked, entry, directives)? {
                return Ok(());
            }
            self.run_program(directives)?;
        }
        if !self.remaining().is_empty() && self.build(&checked, Entry::Tests, directives)? {
            while let Some(indices) = self.next_functions() {
                self.run_functions(indices, directives)?;
            }
        }
        Ok(())
    }

    /// Judges the diagnostics, and says whether there is an image to run.
    fn build(
        &mut self,
        checked: &Checked,
        entry: Entry,
        directives: &Directives,
    ) -> Result<bool, Halt> {
        let analysis = &checked.analysis;
        let mut diagnostics = analysis.diagnostics.clone();
        // A file that is only there for its diagnostics needs no `main`.
        let is_program =
            analysis.has_main || entry == Entry::Tests || directives.program.is_stated();
        let placed_only = directives.diagnostics.iter().all(|expected| expected.after_code);
        let links = !analysis.has_errors()
            && (is_program || !placed_only || directives.diagnostics.is_empty());
        match links.then(|| self.link(checked, entry)) {
            Some(Err(Error::Diagnostics(_, late))) => diagnostics.extend(late),
            Some(Err(error)) => return Err(error.into()),
            Some(Ok(())) | None => {}
        }
        judge::diagnostics(
            &directives.diagnostics,
            &diagnostics,
            &analysis.sources,
            &self.job.path,
        )
        .map_err(Halt::Failed)?;
        Ok(links && !directives.expects_errors())
    }

    fn link(&mut self, checked: &Checked, entry: Entry) -> Result<(), Error> {
        match self.coverage {
            Some(_) => {
                checked.link_counting(entry, &self.image).map(|counters| self.counters = counters)
            }
            None => checked.link(entry, &self.image),
        }
    }

    fn run_program(&mut self, directives: &Directives) -> Result<(), Halt> {
        let mut listener = Listener::new(self, directives, None);
        let outcome = listener.boot(0..=u64::MAX)?;
        let output = listener.output.take();
        let verdict = listener.judge(Some(&outcome), &output, &directives.program);
        self.record(verdict, Some(&output));
        Ok(())
    }

    /// The functions that can share the next boot.
    fn next_functions(&self) -> Option<RangeInclusive<u64>> {
        let &Case::Function { index: first, .. } = self.remaining().first()? else { return None };
        let follows = |(case, next): &(&Case, u64)| matches!(case, Case::Function { index, .. } if index == next);
        let (_, last) = self.remaining().iter().zip(first..).take_while(follows).last()?;
        Some(first..=last)
    }

    /// Gives at least one function its result.
    fn run_functions(
        &mut self,
        indices: RangeInclusive<u64>,
        directives: &Directives,
    ) -> Result<(), Halt> {
        let progress = Progress { waiting: indices.clone(), running: None };
        let mut listener = Listener::new(self, directives, Some(progress));
        let outcome = listener.boot(indices.clone())?;
        let Some(Progress { waiting, running }) = listener.progress.clone() else { return Ok(()) };
        if let Some(index) = running {
            listener.finish_function(index, Some(&outcome));
        } else if waiting == indices {
            let output = listener.output.take();
            let reason = listener.judge(Some(&outcome), &output, &Expectation::default()).err();
            return Err(Halt::Failed(format!(
                "the function was never reached\n{}",
                reason.unwrap_or_default()
            )));
        }
        Ok(())
    }

    /// Gives the next case its result. One that never ran has no output.
    fn record(&mut self, verdict: Result<(), String>, output: Option<&[u8]>) {
        let case = &self.remaining()[0];
        let name = self.job.name(case);
        let log =
            output.filter(|_| verdict.is_err()).and_then(|output| self.keep_log(&name, output));
        self.results.push(TestResult {
            name,
            path: self.job.path.clone(),
            target: self.job.settings.target,
            is_function: matches!(case, Case::Function { .. }),
            duration: std::mem::replace(&mut self.last_result, Instant::now()).elapsed(),
            failure: verdict.err(),
            log,
        });
    }

    /// A log that cannot be written is no loss to the verdict, and the failure quotes its end anyway.
    fn keep_log(&self, name: &str, output: &[u8]) -> Option<PathBuf> {
        let Job { path, settings, log_folder, .. } = self.job;
        let identity = std::path::absolute(name).ok()?;
        let hash = xxhash_rust::xxh3::xxh3_64(identity.as_os_str().as_encoded_bytes()) as u32;
        let (stem, target) = (path.file_stem()?.display(), target_name(settings.target));
        let log = log_folder.join(format!("{stem}-{target}-{hash:08x}.log"));
        project::write_atomically(&log, output).ok().map(|()| log)
    }
}

/// How far a boot has got through its `[[test]]` functions.
#[derive(Clone)]
struct Progress {
    waiting: RangeInclusive<u64>,
    running: Option<u64>,
}

/// Follows one boot, and records each function's result as it returns.
struct Listener<'r, 'a> {
    runner: &'r mut Runner<'a>,
    directives: &'r Directives,
    /// A whole program has none.
    progress: Option<Progress>,
    output: Capture,
    log: Capture,
    counts: Vec<u64>,
}

impl<'r, 'a> Listener<'r, 'a> {
    fn new(
        runner: &'r mut Runner<'a>,
        directives: &'r Directives,
        progress: Option<Progress>,
    ) -> Self {
        let expectations = directives.functions.iter().chain([&directives.program]);
        let longest =
            expectations.filter_map(|expected| expected.output.as_ref()).map(String::len).max();
        Listener {
            counts: vec![0; runner.counters.count()],
            runner,
            directives,
            progress,
            output: Capture::new(longest.unwrap_or(0)),
            log: Capture::new(0),
        }
    }

    fn boot(&mut self, tests: RangeInclusive<u64>) -> Result<Outcome, Halt> {
        let (Runner { suite, job, .. }, directives) = (&*self.runner, self.directives);
        let timeout =
            directives.timeout.or(suite.timeout).or(job.qemu.timeout).unwrap_or(DEFAULT_TIMEOUT);
        let session = Session {
            image: &self.runner.image.clone(),
            platform: &Platform::new(&job.settings, job.qemu.clone(), &directives.qemu_arguments),
            input: Input::Bytes(directives.input.as_bytes()),
            timeout: Some(timeout),
            tests,
            verbose: suite.verbose,
        };
        let outcome =
            session.run(self).map_err(|message| Halt::Fatal(Error::MissingTool(message)))?;
        if let Some(coverage) = self.runner.coverage {
            coverage
                .lock()
                .unwrap_or_else(PoisonError::into_inner)
                .add(&self.runner.counters, &self.counts);
        }
        Ok(outcome)
    }

    fn judge(
        &mut self,
        outcome: Option<&Outcome>,
        output: &[u8],
        expected: &Expectation,
    ) -> Result<(), String> {
        let (test, image) = (&self.runner.job.path, &self.runner.image);
        let is_function = self.progress.is_some();
        judge::Run { test, image, is_function, outcome, output, log: &self.log.take() }
            .judge(expected)
    }

    fn finish_function(&mut self, index: u64, outcome: Option<&Outcome>) {
        let expected = self.directives.functions.get(index as usize).cloned().unwrap_or_default();
        let output = self.output.take();
        let verdict = self.judge(outcome, &output, &expected);
        self.runner.record(verdict, Some(&output));
    }
}

impl Observer for Listener<'_, '_> {
    fn output(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.output.push(bytes);
        Ok(())
    }

    fn log(&mut self, bytes: &[u8]) {
        self.log.push(bytes);
    }

    fn counted(&mut self, counter: u64, amount: u64) {
        if let Some(count) = self.counts.get_mut(counter as usize) {
            *count = count.saturating_add(amount);
        }
    }

    fn test_began(&mut self, index: u64) {
        if let Some(Progress { waiting, running: running @ None }) = &mut self.progress
            && waiting.clone().next() == Some(index)
        {
            *running = waiting.next();
            self.output.take();
        }
    }

    fn test_returned(&mut self, index: u64) {
        if self
            .progress
            .as_mut()
            .and_then(|progress| progress.running.take_if(|running| *running == index))
            .is_some()
        {
            self.finish_function(index, None);
        }
    }
}
