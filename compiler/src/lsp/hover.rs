//! What a name is and what its comment says, for hover and completion.

use super::workspace::Workspace;
use crate::diagnostics::{SourceFile, SourceMap, Span};
use crate::frontend::{Symbol, SymbolKind};
use lsp_types::{Contents, Hover, HoverParams, MarkupContent, MarkupKind};

pub fn hover(workspace: &Workspace, request: HoverParams) -> Option<Hover> {
    workspace.ask_about_name(&request.text_document_position_params, |index, span, symbol| {
        let format = workspace.client.hover_format.clone();
        let signature = &symbol.signature;
        let explanation = explanation(symbol, &index.sources, format.as_ref());
        let contents = match format {
            Some(kind) => {
                let text = if kind == MarkupKind::Markdown {
                    format!("```merc\n{signature}\n```\n{explanation}")
                } else {
                    format!("{signature}\n\n{explanation}")
                };
                Contents::MarkupContent(MarkupContent { kind, value: text.trim_end().into() })
            }
            None => verbatim_blocks([("merc", signature), ("text", &explanation)]),
        };
        let range = workspace.documents.encoding.range(span, index.sources.file_at(span.start));
        Some(Hover { contents, range: Some(range) })
    })
}

/// Each text with its language, since a bare string would be taken for Markdown.
#[expect(deprecated, reason = "a client that takes no `MarkupContent` knows only this form")]
fn verbatim_blocks(blocks: [(&str, &str); 2]) -> Contents {
    use lsp_types::{MarkedString, MarkedStringWithLanguage};
    let block = |(language, text): (&str, &str)| {
        let block = MarkedStringWithLanguage { language: language.into(), value: text.into() };
        MarkedString::MarkedStringWithLanguage(block)
    };
    Contents::MarkedStringList(
        blocks.into_iter().filter(|it| !it.1.is_empty()).map(block).collect(),
    )
}

/// The symbol's facts and its comment. With no `format`, they are plain text.
pub fn explanation(symbol: &Symbol, sources: &SourceMap, format: Option<&MarkupKind>) -> String {
    let mut places = [symbol.declaration, symbol.definition].into_iter().flatten();
    let comment = places.find_map(|span| comment(symbol.kind, span, sources.file_at(span.start)));
    let mut facts = symbol.facts.join(", ");
    if format != Some(&MarkupKind::Markdown) {
        facts.retain(|character| character != '`');
    }
    let paragraphs = [facts, comment.unwrap_or_default()];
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
