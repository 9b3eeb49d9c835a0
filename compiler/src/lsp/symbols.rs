//! A file's table of contents, as a tree or as a flat list.
#![expect(
    deprecated,
    reason = "the protocol's symbols have a deprecated field, which we leave empty"
)]

use super::workspace::Workspace;
use crate::diagnostics::SourceMap;
use crate::frontend::Heading;
use lsp_types::{
    BaseSymbolInformation, DocumentSymbol, DocumentSymbolParams, DocumentSymbolResponse, Location,
    SymbolInformation, Uri,
};

pub fn document_symbols(
    workspace: &Workspace,
    request: DocumentSymbolParams,
) -> Option<DocumentSymbolResponse> {
    let document = workspace.documents.get(&request.text_document.uri)?;
    let draft = &workspace.plan(document).alone[0];
    let (sources, headings) = draft.outline(&document.path, &workspace.documents.buffers()).ok()?;
    let tree = tree(workspace, &headings, &sources);
    if workspace.client.hierarchical_symbols {
        return Some(DocumentSymbolResponse::DocumentSymbolList(tree));
    }
    let mut list = Vec::new();
    flatten(tree, None, &document.uri, &mut list);
    Some(DocumentSymbolResponse::SymbolInformationList(list))
}

fn tree(workspace: &Workspace, headings: &[Heading], sources: &SourceMap) -> Vec<DocumentSymbol> {
    let symbol = |heading: &Heading| {
        let (encoding, file) =
            (workspace.documents.encoding, sources.file_at(heading.name_span.start));
        DocumentSymbol {
            name: heading.name.clone(),
            kind: workspace.client.symbol_kind(heading.kind),
            range: encoding.range(heading.span, file),
            selection_range: encoding.range(heading.name_span, file),
            children: Some(tree(workspace, &heading.children, sources)),
            detail: None,
            tags: None,
            deprecated: None,
        }
    };
    headings.iter().map(symbol).collect()
}

fn flatten(
    tree: Vec<DocumentSymbol>,
    container: Option<&str>,
    uri: &Uri,
    list: &mut Vec<SymbolInformation>,
) {
    for DocumentSymbol { name, kind, range, children, .. } in tree {
        list.push(SymbolInformation {
            base_symbol_information: BaseSymbolInformation {
                name: name.clone(),
                kind,
                container_name: container.map(String::from),
                tags: None,
            },
            location: Location { uri: uri.clone(), range },
            deprecated: None,
        });
        flatten(children.unwrap_or_default(), Some(&name), uri, list);
    }
}
