//! Prints results on standard output, in the plan's order whatever order they come in, for a person or
//! as TAP. The progress line is on standard error.

use super::execute::TestResult;
use super::judge::Verdict;
use super::{Plan, Reporting, target_name};
use crate::host::tools::{operand, quote};
use crate::project::Error;
use anstream::adapter::strip_str;
use clap::builder::styling::{AnsiColor, Style};
use indicatif::{ProgressBar, ProgressStyle};
use std::collections::BTreeMap;
use std::io::{self, Write};
use std::ops::ControlFlow;
use std::path::Path;

const PASSED: Style = AnsiColor::Green.on_default();
const FAILED: Style = AnsiColor::BrightRed.on_default().bold();
const SKIPPED: Style = AnsiColor::Yellow.on_default();
pub const SKIP_REASON: &str = "it needs another target";

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum Format {
    /// A line for each test, then the failures
    Human,
    /// The Test Anything Protocol, version 13
    Tap,
}

pub struct Reporter<'a> {
    plan: &'a Plan,
    reporting: &'a Reporting<'a>,
    progress: ProgressBar,
    failed: usize,
    /// The results of jobs that finished ahead of their turn.
    early: BTreeMap<usize, Vec<TestResult>>,
    next_job: usize,
    printed: Vec<TestResult>,
    write_error: Option<io::Error>,
}

impl<'a> Reporter<'a> {
    pub fn new(plan: &'a Plan, reporting: &'a Reporting) -> Reporter<'a> {
        let progress =
            if reporting.quiet { ProgressBar::hidden() } else { ProgressBar::no_length() };
        let style = ProgressStyle::with_template("   Testing [{bar:30}] {pos}/{len}{msg}");
        progress.set_style(
            style.unwrap_or_else(|_| ProgressStyle::default_bar()).progress_chars("=> "),
        );
        progress.set_length(plan.test_count() as u64);
        let (early, printed) = Default::default();
        let mut reporter = Reporter {
            plan,
            reporting,
            progress,
            failed: 0,
            early,
            next_job: 0,
            printed,
            write_error: None,
        };
        if reporting.format == Format::Tap {
            reporter
                .print(&format!("TAP version 13\n1..{}\n", plan.test_count() + plan.skipped.len()));
        }
        reporter
    }

    /// Breaks off once standard output takes no more.
    pub fn record(&mut self, job: usize, results: Vec<TestResult>) -> ControlFlow<()> {
        self.failed += results.iter().filter(|result| result.failure().is_some()).count();
        if self.failed > 0 {
            self.progress.set_message(format!(", {} failed", self.failed));
        }
        self.progress.inc(results.len() as u64);
        self.early.insert(job, results);
        while let Some(results) = self.early.remove(&self.next_job) {
            self.next_job += 1;
            for result in results {
                self.print(&match self.reporting.format {
                    Format::Human => self.line(&result),
                    Format::Tap => self.tap_point(&result),
                });
                self.printed.push(result);
            }
        }
        if self.write_error.is_some() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    }

    /// Prints the skipped files, the failures, `summary` and the count, and hands the results back.
    pub fn finish(mut self, summary: &str) -> Result<Vec<TestResult>, Error> {
        self.progress.finish_and_clear();
        let skipped_tests = self.printed.iter().filter(|result| result.is_skipped()).count();
        let skipped = skipped_tests + self.plan.skipped.len();
        let totals = format!(
            "{} passed, {} failed",
            self.printed.len().saturating_sub(self.failed + skipped_tests),
            self.failed
        );
        let mut text = String::new();
        if self.reporting.format == Format::Tap {
            for (number, path) in (self.printed.len() + 1..).zip(&self.plan.skipped) {
                text += &format!(
                    "ok {number} - {} # SKIP {SKIP_REASON}\n",
                    tap_escape(&path.to_string_lossy())
                );
            }
            text.extend(summary.lines().chain([&*totals]).map(|line| format!("# {line}\n")));
        } else {
            for path in self.plan.skipped.iter().filter(|_| !self.reporting.quiet) {
                text += &format!("{SKIPPED}skip{SKIPPED:#} {}\n", path.display());
            }
            text.extend(self.printed.iter().filter_map(|result| self.failure(result)));
            text.extend(["\n", summary]);
            if skipped > 0 {
                text += &format!("{skipped} skipped\n");
            }
            let style = if self.failed == 0 { PASSED } else { FAILED };
            text += &format!("{style}{totals}{style:#}\n");
        }
        self.print(&text);
        match self.write_error.take() {
            Some(cause) => Err(Error::io("write to", Path::new("stdout"), &cause)),
            None => Ok(std::mem::take(&mut self.printed)),
        }
    }

    fn line(&self, result: &TestResult) -> String {
        match &result.verdict {
            Verdict::Failed(_) => format!("{FAILED}FAIL{FAILED:#} {}\n", label(result)),
            _ if self.reporting.quiet => String::new(),
            Verdict::Skipped(why) => format!("{SKIPPED}skip{SKIPPED:#} {}: {why}\n", label(result)),
            Verdict::Passed => format!("{PASSED}ok{PASSED:#}   {}\n", label(result)),
        }
    }

    fn failure(&self, result: &TestResult) -> Option<String> {
        let mut text = format!("\n{FAILED}---- {} ----{FAILED:#}\n", label(result));
        text.extend([result.failure()?.trim_end(), "\n"]);
        text.extend(result.log.iter().map(|log| format!("log: {}\n", log.display())));
        Some(format!("{text}rerun: {}\n", self.rerun_command(result)))
    }

    fn tap_point(&self, result: &TestResult) -> String {
        let point = format!("ok {} - {}", self.printed.len() + 1, tap_escape(&label(result)));
        let failure = match &result.verdict {
            Verdict::Passed => return format!("{point}\n"),
            Verdict::Skipped(why) => return format!("{point} # SKIP {why}\n"),
            Verdict::Failed(failure) => failure,
        };
        // A JSON string is a YAML string too.
        let field = |key, text: &str| format!("  {key}: {}\n", serde_json::Value::from(text));
        let message = field("message", strip_str(failure).to_string().trim_end());
        let log =
            result.log.as_ref().map(|log| field("log", &log.to_string_lossy())).unwrap_or_default();
        format!(
            "not {point}\n  ---\n{message}{log}{}  ...\n",
            field("rerun", &self.rerun_command(result))
        )
    }

    fn rerun_command(&self, result: &TestResult) -> String {
        let mut words = self.reporting.command.clone();
        words.push(operand(&result.path).to_string_lossy().into_owned());
        if result.target.is_bare_metal() {
            words.extend(["--target", result.target.arch.name()].map(String::from));
        }
        words.extend(result.seed.into_iter().flat_map(|seed| ["--seed".into(), seed.to_string()]));
        if result.is_function {
            words.extend(["--exact", "--filter", &result.name].map(String::from));
        }
        words.iter().map(quote).collect::<Vec<_>>().join(" ")
    }

    fn print(&mut self, text: &str) {
        if let Err(cause) = self.progress.suspend(|| anstream::stdout().write_all(text.as_bytes()))
        {
            self.write_error = Some(cause);
        }
    }
}

impl Drop for Reporter<'_> {
    fn drop(&mut self) {
        self.progress.finish_and_clear();
    }
}

fn label(result: &TestResult) -> String {
    format!("{} [{}]", result.name, target_name(result.target))
}

fn tap_escape(name: &str) -> String {
    name.replace('\\', "\\\\").replace('#', "\\#").replace(['\n', '\r'], " ")
}
