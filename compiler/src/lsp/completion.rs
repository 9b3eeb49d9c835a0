//! Completion. The word being typed is swapped for a marker, and the checker says what it could be.

use super::client::Client;
use super::documents::Document;
use super::hover::explanation;
use super::workspace::Workspace;
use crate::frontend::{CURSOR, Index, Symbol, SymbolKind};
use lsp_types::{
    CompletionItem, CompletionItemKind, CompletionParams, CompletionTriggerKind, Documentation,
    InsertTextFormat, MarkupContent, Range, TextEdit,
};
use std::collections::BTreeSet;
use std::path::PathBuf;

const KEYWORDS: &str = "alignof auto break case catch char const constexpr continue default defer do double else \
    enum extern false float for goto if import inline int long mutable namespace null offsetof operator private public return \
    short signed sizeof static static_assert struct switch template throw throws true try typedef typename union variant \
    unsigned using void volatile where while";

/// A dot can be part of a name too, but far more often starts a member.
fn is_in_word(character: char) -> bool {
    character.is_ascii_alphanumeric() || "_!@$?~".contains(character)
}

pub fn complete(workspace: &Workspace, request: CompletionParams) -> Option<Vec<CompletionItem>> {
    let (place, encoding) = (request.text_document_position_params, workspace.documents.encoding);
    let document = workspace.documents.get(&place.text_document.uri)?;
    let (before, after) = document.text.split_at(encoding.offset(place.position, &document.text));
    let word = &before[before.trim_end_matches(is_in_word).len()..];
    let word = word.trim_start_matches(|character: char| {
        character != '_' && !character.is_ascii_alphanumeric()
    });
    let context = &before[..before.len() - word.len()];
    let is_stray_trigger = request
        .context
        .is_some_and(|it| it.trigger_kind == CompletionTriggerKind::TriggerCharacter)
        && ![".", "->", "::"].iter().any(|mark| context.ends_with(mark));
    if is_stray_trigger || word.starts_with(|character: char| character.is_ascii_digit()) {
        return None;
    }

    let line = context.rsplit('\n').next().unwrap_or_default().trim_start();
    let mut items = match line.strip_prefix("import ") {
        Some(folders) if !folders.contains([';', '/']) => modules(workspace, document, folders),
        _ => {
            let after =
                after.trim_start_matches(|it: char| it.is_ascii_alphanumeric() || it == '_');
            let adds_calls = workspace.client.snippets && !after.trim_start().starts_with('(');
            let text = format!("{context}{CURSOR}{after}");
            workspace.ask_with_text(document, &text, |index| {
                names(index, &workspace.client, adds_calls)
            })?
        }
    };
    let range = Range { start: encoding.end_of(context), end: encoding.end_of(before) };
    for (rank, item) in items.iter_mut().enumerate() {
        let new_text = item.insert_text.take().unwrap_or_else(|| item.label.clone());
        item.text_edit = Some(TextEdit { range, new_text }.into());
        item.sort_text = Some(format!("{rank:06}"));
    }
    Some(items)
}

fn names(index: &Index, client: &Client, adds_calls: bool) -> Option<Vec<CompletionItem>> {
    let names = index.suggestions.iter().map(|symbol| {
        let value = explanation(symbol, &index.sources, client.completion_format.as_ref());
        let snippet = adds_calls.then(|| call_snippet(symbol)).flatten();
        CompletionItem {
            label: symbol.name.to_string(),
            kind: client.completion_kind(symbol.kind),
            detail: symbol.signature.lines().next().map(String::from),
            documentation: Some(match client.completion_format.clone() {
                Some(kind) => Documentation::MarkupContent(MarkupContent { kind, value }),
                None => Documentation::String(value),
            }),
            insert_text_format: snippet.is_some().then_some(InsertTextFormat::Snippet),
            insert_text: snippet,
            ..Default::default()
        }
    });
    let kind = client.first_completion_kind(&[CompletionItemKind::Keyword]);
    let keywords = KEYWORDS.split(' ').filter(|_| index.suggests_keywords);
    let keywords =
        keywords.map(|word| CompletionItem { label: word.into(), kind, ..Default::default() });
    Some(names.chain(keywords).collect::<Vec<_>>()).filter(|items| !items.is_empty())
}

/// A call with the cursor between its parentheses. A template may need its `<…>` first, so it has none.
fn call_snippet(symbol: &Symbol) -> Option<String> {
    let is_function = matches!(symbol.kind, SymbolKind::Function | SymbolKind::Method);
    (is_function && !symbol.signature.starts_with("template"))
        .then(|| format!("{}($0)", symbol.name.replace('$', "\\$")))
}

/// `folders` is the start of a module's path, such as `net::`.
fn modules(workspace: &Workspace, document: &Document, folders: &str) -> Vec<CompletionItem> {
    let inner: PathBuf = folders.split("::").map(str::trim).filter(|it| !it.is_empty()).collect();
    let drafts = workspace.plan(document).alone;
    let names: BTreeSet<_> =
        drafts.iter().flat_map(|draft| draft.modules(&document.path, &inner)).collect();
    let kind = workspace.client.completion_kind(SymbolKind::Module);
    names.into_iter().map(|label| CompletionItem { label, kind, ..Default::default() }).collect()
}
