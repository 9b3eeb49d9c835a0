//! Decides how each open file is compiled, and keeps the indexes until something changes.

use super::client::Client;
use super::documents::{Document, Documents};
use crate::diagnostics::{SourceFile, Span};
use crate::frontend::{Index, Symbol};
use crate::harness::Directives;
use crate::project::{BuildOptions, Draft, Error, Project};
use crate::target::{Arch, Platform, Target};
use lsp_types::TextDocumentPositionParams;
use rustc_hash::FxHashMap;
use std::cell::RefCell;
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::time::SystemTime;

pub struct Workspace {
    pub client: Client,
    pub documents: Documents,
    options: BuildOptions,
    indexes: RefCell<FxHashMap<DraftKey, Cached>>,
}

/// A draft's inputs and target. Its other settings follow from those.
pub type DraftKey = (Vec<PathBuf>, Target);

pub fn key_of(draft: &Draft) -> DraftKey {
    (draft.inputs.clone(), draft.settings.target)
}

struct Cached {
    index: Rc<Index>,
    /// Not every editor says when a file changes behind its back.
    modified: Vec<Option<SystemTime>>,
}

fn modification_times(index: &Index) -> Vec<Option<SystemTime>> {
    index.sources.files().iter().map(|file| file.path.metadata().ok()?.modified().ok()).collect()
}

/// The ways to compile a document, one for each target.
pub struct Plan {
    /// The program of the nearest manifest, which may or may not have the document in it.
    pub program: Vec<Draft>,
    /// The document and its imports. Never empty.
    pub alone: Vec<Draft>,
    /// For a file with no project, the architectures that it gets no diagnostics for.
    others: Vec<Draft>,
    pub manifest_error: Option<Error>,
}

impl Workspace {
    pub fn new(options: BuildOptions, client: Client) -> Workspace {
        let documents = Documents::new(client.encoding.unwrap_or_default());
        Workspace { client, documents, options, indexes: Default::default() }
    }

    pub fn forget(&mut self) {
        self.indexes.get_mut().clear();
    }

    pub fn plan(&self, document: &Document) -> Plan {
        let path = &document.path;

        let (project, manifest_error) =
            match Project::root_above(path).map(Path::to_path_buf).map(Project::at) {
                Some(Ok(project)) => (project, None),
                other => (Project::of_files(&[]), other.and_then(Result::err)),
            };
        // Nothing says where a loose file runs, and bare metal has the most modules.
        let freestanding = self.options.freestanding || !project.has_manifest();
        let options = BuildOptions { freestanding, ..self.options.clone() };
        let mut targets = project.targets(&options);
        let whole = |&target: &Target| Draft {
            inputs: project.inputs(target.arch),
            settings: project.settings(target, &options),
        };
        let program = targets.iter().filter(|_| project.has_manifest()).map(whole).collect();

        let directives = Directives::of_text(&document.text, path);
        let runs_on = |target: &Target| directives.as_ref().is_none_or(|it| it.runs_on(*target));
        let every = Platform::ALL.map(|platform| Arch::ALL.map(|arch| Target { arch, platform }));
        if let Some(&first) =
            targets.iter().chain(every.as_flattened()).find(|target| runs_on(target))
        {
            targets.retain(|target| runs_on(target) && *target != first);
            targets.insert(0, first);
        }
        let alone = |&target: &Target| {
            let mut settings = project.settings(target, &options);
            directives.iter().flat_map(|it| &it.flags).for_each(|flags| flags.apply(&mut settings));
            Draft { inputs: vec![path.clone()], settings }
        };
        let others =
            every[0].iter().filter(|target| !project.has_manifest() && !targets.contains(target));
        let others = others.map(alone).collect();
        Plan { program, alone: targets.iter().map(alone).collect(), others, manifest_error }
    }

    /// Puts a question about the name at `place`, which is at the span that `ask` gets.
    pub fn ask_about_name<T>(
        &self,
        place: &TextDocumentPositionParams,
        ask: impl Fn(&Index, Span, &Symbol) -> Option<T>,
    ) -> Option<T> {
        let ask_in_file = |index: &Index, file: &SourceFile| {
            let offset = self.documents.encoding.offset(place.position, &file.text);
            let (span, symbol) = index.symbol_at(file.start + offset as u32)?;
            ask(index, span, symbol)
        };
        let document = self.documents.get(&place.text_document.uri)?;
        self.ask_of(document, |draft| self.index(draft), ask_in_file)
    }

    /// Puts a question about the program as it would be if the document held `text`.
    pub fn ask_with_text<T>(
        &self,
        document: &Document,
        text: &str,
        ask: impl Fn(&Index) -> Option<T>,
    ) -> Option<T> {
        let mut buffers = self.documents.buffers();
        buffers.insert(&document.path, text);
        self.ask_of(
            document,
            |draft| draft.index(&buffers).ok().map(Rc::new),
            |index, _| ask(index),
        )
    }

    /// The first answer that `ask` gets from an index that has `document`. A name in a branch of
    /// `if constexpr` means something for some targets only.
    fn ask_of<T>(
        &self,
        document: &Document,
        index_of: impl Fn(&Draft) -> Option<Rc<Index>>,
        ask: impl Fn(&Index, &SourceFile) -> Option<T>,
    ) -> Option<T> {
        let plan = self.plan(document);
        let mut is_in_program = false;
        for index in plan.program.iter().filter_map(&index_of) {
            let Some(file) = document.file_in(&index.sources).filter(|file| index.covers(file))
            else {
                continue;
            };
            is_in_program = true;
            if let Some(answer) = ask(&index, file) {
                return Some(answer);
            }
        }
        let drafts = plan.alone.iter().chain(&plan.others).filter(|_| !is_in_program);
        drafts.filter_map(index_of).find_map(|index| ask(&index, document.file_in(&index.sources)?))
    }

    fn index(&self, draft: &Draft) -> Option<Rc<Index>> {
        let (mut indexes, key) = (self.indexes.borrow_mut(), key_of(draft));
        if let Some(cached) =
            indexes.get(&key).filter(|it| it.modified == modification_times(&it.index))
        {
            return Some(cached.index.clone());
        }
        let index = Rc::new(draft.index(&self.documents.buffers()).ok()?);
        indexes.insert(key, Cached { modified: modification_times(&index), index: index.clone() });
        Some(index)
    }
}
