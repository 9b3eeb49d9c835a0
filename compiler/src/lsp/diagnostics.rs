//! Checks what is open as `merc check` would, and tells the editor what has changed.

use super::client::Client;
use super::documents::{Document, Documents, Locator, file_uri};
use super::workspace::{DraftKey, Workspace, key_of};
use crate::diagnostics::{Diagnostic, Explanation, Kind, Label, Lint, SourceMap};
use crate::frontend::Analysis;
use crate::host::files::cache_dir;
use crate::project::{Draft, Error, write_atomically};
use lsp_types::{
    CodeDescription, DiagnosticRelatedInformation, DiagnosticSeverity, DiagnosticTag, Location,
    Message, PublishDiagnosticsParams, Range, Uri,
};
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::{BTreeMap, BTreeSet};

const SOURCE: &str = "merc";

/// The URIs for which the editor is showing diagnostics.
#[derive(Default)]
pub struct Published(BTreeSet<String>);

impl Published {
    /// The parameters of each notification to send.
    pub fn update(&mut self, workspace: &Workspace) -> Vec<PublishDiagnosticsParams> {
        let Workspace { documents, client, .. } = workspace;
        let mut round =
            Round { documents, client, analyses: Default::default(), found: Default::default() };
        let mut seen = FxHashSet::default();
        documents.all().for_each(|document| round.check(workspace, document));

        let stale = std::mem::take(&mut self.0)
            .into_iter()
            .chain(documents.all().map(|it| it.uri.0.clone()));
        let mut files: BTreeMap<String, Vec<_>> = stale.map(|uri| (uri, Vec::new())).collect();
        for Placed { uri, diagnostic } in
            round.found.into_iter().filter(|it| seen.insert(it.identity()))
        {
            self.0.insert(uri.0.clone());
            files.entry(uri.0).or_default().push(diagnostic);
        }
        let notification = |(uri, diagnostics)| {
            let uri = Uri(uri);
            let document = documents.get(&uri).filter(|_| client.diagnostic_versions);
            PublishDiagnosticsParams { version: document.map(|it| it.version), uri, diagnostics }
        };
        files.into_iter().map(notification).collect()
    }
}

/// A diagnostic in the protocol's form, and its file.
struct Placed {
    uri: Uri,
    diagnostic: lsp_types::Diagnostic,
}

impl Placed {
    /// Equal for the same finding on different targets.
    fn identity(&self) -> (Uri, Range, Message) {
        (self.uri.clone(), self.diagnostic.range, self.diagnostic.message.clone())
    }
}

/// One pass over the open documents.
struct Round<'w> {
    documents: &'w Documents,
    client: &'w Client,
    /// Absent if an input cannot be read.
    analyses: FxHashMap<DraftKey, Option<Analysis>>,
    found: Vec<Placed>,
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
        let mut targets: FxHashMap<_, usize> = FxHashMap::default();
        for placed in by_target.iter().flat_map(|it| &it.1) {
            *targets.entry(placed.identity()).or_default() += 1;
        }
        let count = by_target.len();
        for (arch, found) in by_target {
            for mut placed in found {
                if targets[&placed.identity()] < count {
                    placed.diagnostic.source = Some(format!("{SOURCE} ({})", arch.name()));
                }
                self.found.push(placed);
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
                let diagnostic = lsp_types::Diagnostic {
                    severity: Some(DiagnosticSeverity::Error),
                    source: Some(SOURCE.into()),
                    message: message.clone().into(),
                    ..Default::default()
                };
                vec![Placed { uri: document.uri.clone(), diagnostic }]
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
    ) -> Vec<Placed> {
        let (locator, client) = (Locator::new(self.documents, sources), self.client);
        let related = |label: &Label| {
            let location = locator.location(label.span)?;
            Some(DiagnosticRelatedInformation { location, message: label.text.clone() })
        };
        let convert = |diagnostic: &Diagnostic| {
            let top = || Location { uri: document.uri.clone(), range: Range::default() };
            let Location { uri, range } =
                diagnostic.span().and_then(|span| locator.location(span)).unwrap_or_else(top);
            let severity = if diagnostic.is_error() {
                DiagnosticSeverity::Error
            } else {
                DiagnosticSeverity::Warning
            };
            let tag = tag(diagnostic).filter(|tag| client.diagnostic_tags.contains(tag));
            let diagnostic = lsp_types::Diagnostic {
                range,
                severity: Some(severity),
                code: Some(diagnostic.code().to_string().into()),
                code_description: client
                    .code_descriptions
                    .then(|| describe(diagnostic.code()))
                    .flatten(),
                source: Some(SOURCE.into()),
                message: self.message(diagnostic, sources).into(),
                tags: tag.map(|tag| vec![tag]),
                related_information: client
                    .related_information
                    .then(|| diagnostic.secondary.iter().filter_map(related).collect()),
                data: None,
            };
            Placed { uri, diagnostic }
        };
        diagnostics.iter().map(convert).collect()
    }

    /// A client that takes no related information gets the other places as text.
    fn message(&self, diagnostic: &Diagnostic, sources: &SourceMap) -> String {
        let mut lines = vec![diagnostic.message.clone()];
        lines.extend(diagnostic.primary.iter().map(|label| label.text.clone()));
        if !self.client.related_information {
            let placed = diagnostic.secondary.iter().filter(|label| label.span.start != 0);
            lines.extend(
                placed.map(|label| format!("{}: {}", sources.place(label.span.start), label.text)),
            );
        }
        lines.extend(diagnostic.notes.iter().map(|note| format!("note: {note}")));
        lines.extend(diagnostic.help.iter().map(|help| format!("help: {help}")));
        lines.retain(|line| !line.is_empty());
        lines.join("\n")
    }
}

/// Editors fade out unnecessary code.
fn tag(diagnostic: &Diagnostic) -> Option<DiagnosticTag> {
    (diagnostic.kind == Kind::Lint(Lint::UnreachableCode)).then_some(DiagnosticTag::Unnecessary)
}

/// A link to what `merc explain` says. That is inside merc, so the link is to a copy in the cache.
fn describe(code: &str) -> Option<CodeDescription> {
    let page = format!("# {}", Explanation::of(code)?);
    let path =
        std::path::absolute(cache_dir().join("explanations").join(format!("{code}.md"))).ok()?;
    if std::fs::read(&path).ok().is_none_or(|bytes| bytes != page.as_bytes()) {
        write_atomically(&path, page.as_bytes()).ok()?;
    }
    Some(CodeDescription { href: file_uri(&path) })
}
