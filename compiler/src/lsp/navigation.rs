//! Where a name is declared, defined and used.

use super::documents::Locator;
use super::workspace::Workspace;
use crate::diagnostics::Span;
use crate::frontend::Symbol;
use lsp_types::{
    Declaration, DeclarationParams, DeclarationResponse, Definition, DefinitionParams,
    DefinitionResponse, Location, LocationLink, ReferenceParams, TextDocumentPositionParams,
};

pub fn definition(workspace: &Workspace, request: DefinitionParams) -> Option<DefinitionResponse> {
    let link = link(workspace, &request.text_document_position_params, |it| it.definition)?;
    Some(if workspace.client.definition_links {
        DefinitionResponse::DefinitionLinkList(vec![link])
    } else {
        DefinitionResponse::Definition(Definition::Location(target_of(link)))
    })
}

pub fn declaration(
    workspace: &Workspace,
    request: DeclarationParams,
) -> Option<DeclarationResponse> {
    let link = link(workspace, &request.text_document_position_params, |it| it.declaration)?;
    Some(if workspace.client.declaration_links {
        DeclarationResponse::DeclarationLinkList(vec![link])
    } else {
        DeclarationResponse::Declaration(Declaration::Location(target_of(link)))
    })
}

/// Its origin tells the editor how far a name such as `irq.count` reaches.
fn link(
    workspace: &Workspace,
    place: &TextDocumentPositionParams,
    target: fn(&Symbol) -> Option<Span>,
) -> Option<LocationLink> {
    workspace.ask_about_name(place, |index, origin, symbol| {
        let locator = Locator::new(&workspace.documents, &index.sources);
        let Location { uri, range } = locator.location(target(symbol)?)?;
        Some(LocationLink {
            origin_selection_range: locator.location(origin).map(|origin| origin.range),
            target_uri: uri,
            target_range: range,
            target_selection_range: range,
        })
    })
}

fn target_of(link: LocationLink) -> Location {
    Location { uri: link.target_uri, range: link.target_selection_range }
}

pub fn references(workspace: &Workspace, request: ReferenceParams) -> Option<Vec<Location>> {
    workspace.ask_about_name(&request.text_document_position_params, |index, _, symbol| {
        let locator = Locator::new(&workspace.documents, &index.sources);
        let is_wanted = |&span: &Span| {
            request.context.include_declaration
                || ![symbol.declaration, symbol.definition].contains(&Some(span))
        };
        let mentions = index.mentions_of(symbol).filter(is_wanted);
        Some(mentions.filter_map(|span| locator.location(span)).collect())
    })
}
