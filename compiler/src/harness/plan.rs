//! Works out which tests there are, and which of them this run takes.

use super::comments::outline;
use super::directives::{Directives, Ending};
use super::{Suite, pool, target_name};
use crate::diagnostics::{Code, Kind, decode};
use crate::frontend::{Analysis, Entry, Language};
use crate::host::files::cache_dir;
use crate::project::{self, Checked, Error, Found, Project, QemuSettings, Settings, find_sources};
use crate::target::Target;
use std::ops::ControlFlow;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::PathBuf;
use std::sync::Arc;

#[derive(Default)]
pub struct Plan {
    pub(super) jobs: Vec<Job>,
    /// The files whose directives or imports rule out every target of this run.
    pub(super) skipped: Vec<PathBuf>,
}

/// The tests of one file on one target.
pub struct Job {
    pub path: PathBuf,
    /// Or why the file cannot be run.
    pub directives: Result<Arc<Directives>, String>,
    pub settings: Settings,
    pub qemu: QemuSettings,
    pub log_folder: PathBuf,
    pub cases: Vec<Case>,
}

#[derive(Clone)]
pub enum Case {
    /// The file as a whole.
    Program(Entry),
    Function {
        index: u64,
        name: String,
    },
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
        let files = find_sources(suite.paths)?;
        let mut parts = Vec::new();
        let collect = |index, part| {
            parts.push((index, part));
            ControlFlow::Continue(())
        };
        pool::for_each(&files, suite.workers, |_, file| Plan::of_file(suite, file), collect)?;
        parts.sort_by_key(|&(index, _)| index);
        let mut plan = Plan::default();
        for (_, part) in parts {
            plan.jobs.extend(part.jobs);
            plan.skipped.extend(part.skipped);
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

    fn of_file(suite: &Suite, file: &Found) -> Plan {
        let path = &file.path;
        let source = project::read_source(path);
        let language = suite.options.language.or(source.as_ref().ok().map(Language::of));
        let text = source.map(|source| decode(&source.bytes).text);
        let marker = if language == Some(Language::FourC) { ";" } else { "//" };
        // Such a file is a program even with no `main`.
        let is_script = matches!(language, Some(Language::Mer | Language::FourC));
        let outline = outline(text.as_deref().unwrap_or_default(), marker);
        let directives = match &text {
            Ok(_) => Directives::parse(&outline, path).map(Arc::new),
            Err(error) => Err(error.to_string()),
        };
        let loose = Project::of_files(&[]);
        let project = suite.project.filter(|project| holds_test(project, file)).unwrap_or(&loose);

        let wanted =
            |&target: &Target| directives.as_ref().ok().is_none_or(|read| read.runs_on(target));
        let job = |target: Target| {
            let mut settings = project.settings(target, suite.options);
            directives
                .iter()
                .flat_map(|read| &read.flags)
                .for_each(|flags| flags.apply(&mut settings));
            settings.verbose = suite.verbose;
            let log_folder = match project.image_path(&settings) {
                Some(image) => image.with_file_name(project::TEST_LOGS),
                None => cache_dir().join(project::TEST_LOGS),
            };
            let (qemu, cases) = (project.qemu(target.arch), vec![Case::Program(Entry::Main)]);
            let mut job = Job {
                path: path.clone(),
                directives: directives.clone(),
                settings,
                qemu,
                log_folder,
                cases,
            };
            job.find_cases(is_script || outline.mentions_main);
            job
        };
        let mut jobs: Vec<Job> = suite.targets.iter().copied().filter(wanted).map(job).collect();
        if text.as_ref().is_ok_and(|text| text.contains("import")) {
            jobs.retain(|job| !job.lacks_hardware());
        }
        Plan { skipped: jobs.is_empty().then(|| path.clone()).into_iter().collect(), jobs }
    }
}

impl Job {
    pub fn name(&self, case: &Case) -> String {
        match case {
            Case::Program(_) => self.path.display().to_string(),
            Case::Function { name, .. } => format!("{}::{name}", self.path.display()),
        }
    }

    /// Reads and checks the file. Whatever stops that will show again when the job runs.
    fn check(&self) -> Option<Checked> {
        let check = || project::check(std::slice::from_ref(&self.path), &self.settings);
        catch_unwind(AssertUnwindSafe(check)).ok()?.ok()
    }

    /// Whether it is hosted, imports a module that needs a machine, and does not ask for that.
    fn lacks_hardware(&self) -> bool {
        let is_free =
            self.directives.as_ref().is_ok_and(|it| !it.names_targets() && !it.expects_errors());
        if self.settings.target.freestanding || !is_free || self.cases.is_empty() {
            return false;
        }
        let Some(checked) = self.check() else { return false };
        checked
            .analysis
            .diagnostics
            .iter()
            .any(|problem| problem.kind == Kind::Error(Code::Unavailable))
    }

    /// Asks the front end where the text leaves a doubt. A file that may hold a test but does not
    /// compile stays one test, which fails when it is run.
    fn find_cases(&mut self, may_be_program: bool) {
        let Ok(directives) = self.directives.clone() else { return };
        if directives.expects_errors() || (directives.present && directives.functions.is_empty()) {
            return;
        }
        let Some(checked) = self.check() else { return };
        let analysis = &checked.analysis;
        if !analysis.has_errors() {
            match cases(analysis, &directives) {
                Ok(cases) => self.cases = cases,
                Err(mistake) => {
                    self.directives = Err(format!("{}: {mistake}", self.path.display()))
                }
            }
        } else if !may_be_program && directives.functions.is_empty() {
            self.cases.clear();
        }
    }
}

fn cases(analysis: &Analysis, directives: &Directives) -> Result<Vec<Case>, &'static str> {
    let program = match directives.program.ending {
        _ if analysis.has_main || (directives.present && analysis.tests.is_empty()) => {
            Some(Entry::Main)
        }
        Some(Ending::Fault { .. }) => {
            return Err(
                "this file has no `main`, so `expect-fault` belongs in the `[[test]]` function that faults",
            );
        }
        _ => directives.program.is_stated().then_some(Entry::Tests),
    };
    if directives.functions.len() != analysis.tests.len()
        && directives.functions.iter().any(|own| own.is_stated())
    {
        return Err(
            "cannot tell which function a directive is for; put `[[test]]` on definitions only",
        );
    }
    let functions = (0..)
        .zip(&analysis.tests)
        .map(|(index, name)| Case::Function { index, name: name.clone() });
    Ok(program.map(Case::Program).into_iter().chain(functions).collect())
}

fn holds_test(project: &Project, file: &Found) -> bool {
    let absolute = std::path::absolute(&file.path).unwrap_or_default();
    let mut folders = project.test_paths().iter().filter_map(|folder| folder.canonicalize().ok());
    // A test may be a symbolic link into the project, or out of it.
    folders.any(|folder| {
        file.identity.starts_with(&folder)
            || absolute
                .ancestors()
                .any(|above| above.canonicalize().is_ok_and(|above| above == folder))
    })
}

fn no_tests(suite: &Suite, any_found: bool) -> Error {
    let paths: Vec<String> =
        suite.paths.iter().map(|path| format!("`{}`", path.display())).collect();
    let help = match any_found {
        true => "none matches --filter; --list shows their names",
        false => "a test is a source file with `main`, a `[[test]]` function or a directive",
    };
    Error::Other(format!("no tests found in {}\n{help}", paths.join(", ")))
}
