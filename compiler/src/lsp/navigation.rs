//! Answers about the names in a file: hover, definition, references and the table of contents.

use super::documents::Locator;
use super::protocol::{KindNumbers, Place, Range, Subject};
use super::workspace::Workspace;
use crate::diagnostics::{SourceFile, SourceMap, Span};
use crate::frontend::{Heading, Index, Symbol, SymbolKind};
use serde_json::{Value, json};

/// Puts a question about the name at `place`, which is at the span that `ask` gets.
fn about_name(
    workspace: &Workspace,
    place: &Place,
    ask: impl Fn(&Index, Span, &Symbol) -> Option<Value>,
) -> Option<Value> {
    let document = workspace.documents.get(&place.text_document.uri)?;
    workspace.ask(document, |index, file| {
        let (span, symbol) =
            index.symbol_at(file.start + place.position.offset_in(&file.text) as u32)?;
        ask(index, span, symbol)
    })
}

pub fn hover(workspace: &Workspace, place: &Place) -> Option<Value> {
    about_name(workspace, place, |index, span, symbol| {
        let text =
            format!("```merc\n{}\n```\n{}", symbol.signature, explanation(symbol, &index.sources));
        let range = Range::of(span, index.sources.file_at(span.start));
        Some(
            json!({ "contents": { "kind": "markdown", "value": text.trim_end() }, "range": range }),
        )
    })
}

/// The symbol's facts and its comment, in Markdown.
pub fn explanation(symbol: &Symbol, sources: &SourceMap) -> String {
    let mut places = [symbol.declaration, symbol.definition].into_iter().flatten();
    let comment = places.find_map(|span| comment(symbol.kind, span, sources.file_at(span.start)));
    let paragraphs = [symbol.facts.join(", "), comment.unwrap_or_default()];
    paragraphs.into_iter().filter(|it| !it.is_empty()).collect::<Vec<_>>().join("\n\n")
}

/// The `//` lines right above the declaration whose name is at `span`, or else a comment after it.
fn comment(kind: SymbolKind, span: Span, file: &SourceFile) -> Option<String> {
    let uncomment = |line: &str| {
        Some(line.trim().strip_prefix("//")?.trim_start_matches('/').trim().to_string())
    };
    let (before, after) = file.text.split_at(file.range(span).start);
    let mut lines = before.rsplit('\n');
    // Otherwise the comment is about what the line starts with, such as the function of a parameter.
    let has_own_line = |line: &str| {
        !line.contains(['{', ';']) && (kind != SymbolKind::Local || !line.contains('('))
    };
    let comments: Vec<String> = match kind {
        SymbolKind::Module => after.lines().map_while(uncomment).collect(),
        _ if !lines.next().is_some_and(has_own_line) => return None,
        _ => {
            let is_head = |line: &&str| {
                let line = line.trim();
                (line.starts_with("template") || line.starts_with("[["))
                    && line.ends_with(['>', ']', ')'])
            };
            let mut above: Vec<_> = lines.skip_while(is_head).map_while(uncomment).collect();
            above.reverse();
            let line = after.lines().next().filter(|line| above.is_empty() && !line.contains('"'));
            above.extend(line.and_then(|line| uncomment(&line[line.find("//")?..])));
            above
        }
    };
    (!comments.is_empty()).then(|| comments.join("\n"))
}

pub fn go_to(
    workspace: &Workspace,
    place: &Place,
    goal: fn(&Symbol) -> Option<Span>,
) -> Option<Value> {
    about_name(workspace, place, |index, _, symbol| {
        Locator::new(&workspace.documents, &index.sources).location(goal(symbol)?)
    })
}

pub fn references(workspace: &Workspace, place: &Place) -> Option<Value> {
    let wants_declarations = place.context.include_declaration != Some(false);
    about_name(workspace, place, |index, _, symbol| {
        let locator = Locator::new(&workspace.documents, &index.sources);
        let is_wanted = |&span: &Span| {
            wants_declarations || ![symbol.declaration, symbol.definition].contains(&Some(span))
        };
        Some(
            index
                .mentions_of(symbol)
                .filter(is_wanted)
                .filter_map(|span| locator.location(span))
                .collect(),
        )
    })
}

pub fn symbols(workspace: &Workspace, subject: &Subject) -> Option<Value> {
    let document = workspace.documents.get(&subject.text_document.uri)?;
    let draft = &workspace.plan(document).alone[0];
    let (sources, headings) = draft.outline(&document.path, &workspace.documents.buffers()).ok()?;
    Some(convert(&headings, &sources))
}

fn convert(headings: &[Heading], sources: &SourceMap) -> Value {
    let one = |heading: &Heading| {
        let file = sources.file_at(heading.name_span.start);
        json!({
            "name": heading.name,
            "kind": KindNumbers::from(heading.kind).symbol,
            "range": Range::of(heading.span, file),
            "selectionRange": Range::of(heading.name_span, file),
            "children": convert(&heading.children, sources),
        })
    };
    headings.iter().map(one).collect()
}
