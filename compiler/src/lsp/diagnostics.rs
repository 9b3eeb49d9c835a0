//! Checks what is open as `merc check` would, and tells the editor what has changed.

use super::documents::{Document, Documents, Locator};
use super::protocol::{self, Range};
use super::workspace::{DraftKey, Workspace, key_of};
use crate::diagnostics::{Diagnostic, SourceMap};
use crate::frontend::Analysis;
use crate::project::{Draft, Error};
use rustc_hash::{FxHashMap, FxHashSet};
use serde_json::{Value, json};
use std::collections::{BTreeMap, BTreeSet};

/// The URIs for which the editor is showing diagnostics.
#[derive(Default)]
pub struct Published(BTreeSet<String>);

impl Published {
    /// The parameters of each notification to send.
    pub fn update(&mut self, workspace: &Workspace) -> Vec<Value> {
        let documents = &workspace.documents;
        let mut round =
            Round { documents, analyses: Default::default(), found: Default::default() };
        let mut seen = FxHashSet::default();
        documents.all().for_each(|document| round.check(workspace, document));

        let stale =
            std::mem::take(&mut self.0).into_iter().chain(documents.all().map(|it| it.uri.clone()));
        let mut files: BTreeMap<String, Vec<Value>> = stale.map(|uri| (uri, Vec::new())).collect();
        for (uri, diagnostic) in round.found {
            if seen.insert((uri.clone(), identity(&diagnostic))) {
                self.0.insert(uri.clone());
                files.entry(uri).or_default().push(diagnostic);
            }
        }
        let notification = |(uri, diagnostics): (String, Vec<Value>)| {
            let mut parameters = json!({ "uri": uri, "diagnostics": diagnostics });
            if let Some(version) = documents.get(&uri).and_then(|document| document.version) {
                parameters["version"] = version.into();
            }
            parameters
        };
        files.into_iter().map(notification).collect()
    }
}

fn identity(diagnostic: &Value) -> String {
    format!("{} {}", diagnostic["range"], diagnostic["message"])
}

/// One pass over the open documents.
struct Round<'w> {
    documents: &'w Documents,
    /// Absent if an input cannot be read.
    analyses: FxHashMap<DraftKey, Option<Analysis>>,
    found: Vec<(String, Value)>,
}

impl Round<'_> {
    fn check(&mut self, workspace: &Workspace, document: &Document) {
        let plan = workspace.plan(document);
        plan.manifest_error.iter().for_each(|error| self.add_error(error, document));
        if !self.check_drafts(&plan.program, document) {
            self.check_drafts(&plan.alone, document);
        }
    }

    /// Says whether `document` is part of any of the `drafts`, which differ in their targets.
    fn check_drafts(&mut self, drafts: &[Draft], document: &Document) -> bool {
        let mut by_target = Vec::new();
        for draft in drafts {
            if self.analyses.contains_key(&key_of(draft)) {
                continue;
            }
            let analysis = draft.check(&self.documents.buffers());
            let analysis = analysis.map_err(|error| self.add_error(&error, document)).ok();
            let found =
                analysis.as_ref().map(|it| self.convert(&it.diagnostics, &it.sources, document));
            by_target.extend(found.map(|found| (draft.settings.target.arch, found)));
            self.analyses.insert(key_of(draft), analysis);
        }
        let mut targets: FxHashMap<(String, String), usize> = FxHashMap::default();
        for (uri, diagnostic) in by_target.iter().flat_map(|it| &it.1) {
            *targets.entry((uri.clone(), identity(diagnostic))).or_default() += 1;
        }
        let count = by_target.len();
        for (arch, found) in by_target {
            for (uri, mut diagnostic) in found {
                if targets[&(uri.clone(), identity(&diagnostic))] < count {
                    diagnostic["source"] = format!("merc ({})", arch.name()).into();
                }
                self.found.push((uri, diagnostic));
            }
        }
        drafts.iter().filter_map(|draft| self.analyses[&key_of(draft)].as_ref()).any(|analysis| {
            let file = document.file_in(&analysis.sources);
            file.is_some_and(|file| {
                analysis.files().contains(&analysis.sources.file_id_at(file.start))
            })
        })
    }

    fn add_error(&mut self, error: &Error, document: &Document) {
        let found = match error {
            Error::Diagnostics(sources, diagnostics) => {
                self.convert(diagnostics, sources, document)
            }
            Error::MissingTool(message) | Error::Other(message) => {
                let (range, severity) = (Range::default(), protocol::ERROR);
                let diagnostic = json!({ "range": range, "severity": severity, "source": "merc", "message": message });
                vec![(document.uri.clone(), diagnostic)]
            }
        };
        self.found.extend(found);
    }

    /// A diagnostic with no place goes to the top of `document`.
    fn convert(
        &self,
        diagnostics: &[Diagnostic],
        sources: &SourceMap,
        document: &Document,
    ) -> Vec<(String, Value)> {
        let locator = Locator::new(self.documents, sources);
        let convert = |diagnostic: &Diagnostic| {
            let place = diagnostic.span().and_then(|span| locator.place(span));
            let (uri, range) = place.unwrap_or((&document.uri, Range::default()));
            let related = diagnostic.secondary.iter().filter_map(|label| {
                Some(json!({ "location": locator.location(label.span)?, "message": label.text }))
            });
            let converted = json!({
                "range": range,
                "severity": if diagnostic.is_error() { protocol::ERROR } else { protocol::WARNING },
                "code": diagnostic.code(),
                "source": "merc",
                "message": message(diagnostic),
                "relatedInformation": related.collect::<Vec<_>>(),
            });
            (uri.to_string(), converted)
        };
        diagnostics.iter().map(convert).collect()
    }
}

fn message(diagnostic: &Diagnostic) -> String {
    let label =
        diagnostic.primary.iter().map(|label| label.text.clone()).filter(|text| !text.is_empty());
    let notes = diagnostic.notes.iter().map(|note| format!("note: {note}"));
    let help = diagnostic.help.iter().map(|help| format!("help: {help}"));
    [diagnostic.message.clone()]
        .into_iter()
        .chain(label)
        .chain(notes)
        .chain(help)
        .collect::<Vec<_>>()
        .join("\n")
}
