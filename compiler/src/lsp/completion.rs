//! Completion. The word being typed is swapped for a marker, and the checker says what it could be.

use super::documents::Document;
use super::navigation::explanation;
use super::protocol::{self, KindNumbers, Place, Position, Range};
use super::workspace::Workspace;
use crate::frontend::{CURSOR, Index, SymbolKind};
use serde_json::{Value, json};
use std::collections::BTreeSet;
use std::path::PathBuf;

const KEYWORDS: &str = "alignof auto break case catch char const constexpr continue default defer do double else \
    enum extern false float for goto if import inline int long mutable namespace null offsetof operator return \
    short signed sizeof static static_assert struct switch template throw throws true try typedef typename union \
    unsigned using void volatile where while";

/// A dot can be part of a name too, but far more often starts a member.
fn is_in_word(character: char) -> bool {
    character.is_ascii_alphanumeric() || "_!@$?~".contains(character)
}

pub fn complete(workspace: &Workspace, place: &Place) -> Option<Value> {
    let document = workspace.documents.get(&place.text_document.uri)?;
    let (before, after) = document.text.split_at(place.position.offset_in(&document.text));
    let word = &before[before.trim_end_matches(is_in_word).len()..];
    let word = word.trim_start_matches(|character: char| {
        character != '_' && !character.is_ascii_alphanumeric()
    });
    let context = &before[..before.len() - word.len()];
    let is_stray_trigger = place.context.trigger_kind == Some(protocol::TRIGGERED_BY_CHARACTER)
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
            workspace.ask_with_text(document, &format!("{context}{CURSOR}{after}"), names)?
        }
    };
    let range = Range { start: Position::after(context, 0), end: Position::after(before, 0) };
    for (rank, item) in items.iter_mut().enumerate() {
        item["textEdit"] = json!({ "range": range, "newText": item["label"] });
        item["sortText"] = format!("{rank:06}").into();
    }
    Some(items.into())
}

fn names(index: &Index) -> Option<Vec<Value>> {
    let names = index.suggestions.iter().map(|symbol| {
        json!({
            "label": symbol.name.as_str(),
            "kind": KindNumbers::from(symbol.kind).completion,
            "detail": symbol.signature.lines().next(),
            "documentation": { "kind": "markdown", "value": explanation(symbol, &index.sources) },
        })
    });
    let keywords = KEYWORDS.split(' ').filter(|_| index.suggests_keywords);
    let keywords =
        keywords.map(|keyword| json!({ "label": keyword, "kind": protocol::COMPLETES_KEYWORD }));
    Some(names.chain(keywords).collect::<Vec<_>>()).filter(|items| !items.is_empty())
}

/// `folders` is the start of a module's path, such as `net::`.
fn modules(workspace: &Workspace, document: &Document, folders: &str) -> Vec<Value> {
    let inner: PathBuf = folders.split("::").map(str::trim).filter(|it| !it.is_empty()).collect();
    let drafts = workspace.plan(document).alone;
    let names: BTreeSet<_> =
        drafts.iter().flat_map(|draft| draft.modules(&document.path, &inner)).collect();
    let kind = KindNumbers::from(SymbolKind::Module).completion;
    names.into_iter().map(|name| json!({ "label": name, "kind": kind })).collect()
}
