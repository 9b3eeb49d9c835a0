//! What the client says it supports, which decides the form of each reply. Whatever it does not
//! mention, it lacks (LSP 3.17, "Initialize Request").

use super::positions::Encoding;
use crate::frontend;
use lsp_types::{
    CompletionClientCapabilities, CompletionItemKind, DeclarationClientCapabilities,
    DefinitionClientCapabilities, DiagnosticTag, DidChangeWatchedFilesClientCapabilities,
    DocumentSymbolClientCapabilities, HoverClientCapabilities, MarkupKind, PositionEncodingKind,
    PublishDiagnosticsClientCapabilities, SymbolKind,
};
use serde::de::DeserializeOwned;
use serde_json::Value;

pub struct Client {
    /// Absent if it offered none that merc knows, which leaves the default.
    pub encoding: Option<Encoding>,
    /// Absent if it takes no `MarkupContent` there.
    pub hover_format: Option<MarkupKind>,
    pub completion_format: Option<MarkupKind>,
    pub snippets: bool,
    pub definition_links: bool,
    pub declaration_links: bool,
    pub hierarchical_symbols: bool,
    pub related_information: bool,
    pub code_descriptions: bool,
    pub diagnostic_versions: bool,
    pub diagnostic_tags: Vec<DiagnosticTag>,
    pub registers_watchers: bool,
    symbol_kinds: Vec<SymbolKind>,
    completion_kinds: Vec<CompletionItemKind>,
}

/// Each section is read alone, so one that a client words oddly costs no other.
fn section<T: DeserializeOwned + Default>(capabilities: &Value, path: &str) -> T {
    capabilities.pointer(path).and_then(|value| T::deserialize(value).ok()).unwrap_or_default()
}

/// A client lists its favourite first.
fn preferred_format(formats: Option<Vec<MarkupKind>>) -> Option<MarkupKind> {
    formats?.into_iter().find(|kind| matches!(kind, MarkupKind::Markdown | MarkupKind::PlainText))
}

/// The kinds of the protocol's first version, which a client that lists none supports.
fn first_kinds<Kind: From<u32> + Into<u32>>(last: Kind) -> Vec<Kind> {
    (1..=last.into()).map(Kind::from).collect()
}

impl Client {
    pub fn new(capabilities: &Value) -> Client {
        let encodings: Vec<PositionEncodingKind> =
            section(capabilities, "/general/positionEncodings");
        let hover: HoverClientCapabilities = section(capabilities, "/textDocument/hover");
        let completion: CompletionClientCapabilities =
            section(capabilities, "/textDocument/completion");
        let definition: DefinitionClientCapabilities =
            section(capabilities, "/textDocument/definition");
        let declaration: DeclarationClientCapabilities =
            section(capabilities, "/textDocument/declaration");
        let symbols: DocumentSymbolClientCapabilities =
            section(capabilities, "/textDocument/documentSymbol");
        let publishing: PublishDiagnosticsClientCapabilities =
            section(capabilities, "/textDocument/publishDiagnostics");
        let watching: DidChangeWatchedFilesClientCapabilities =
            section(capabilities, "/workspace/didChangeWatchedFiles");
        let item = completion.completion_item.unwrap_or_default();
        let diagnostics = publishing.diagnostics_capabilities;
        let symbol_kinds = symbols.symbol_kind.and_then(|kinds| kinds.value_set);
        let completion_kinds = completion.completion_item_kind.and_then(|kinds| kinds.value_set);
        Client {
            encoding: encodings.iter().find_map(Encoding::from_kind),
            hover_format: preferred_format(hover.content_format),
            completion_format: preferred_format(item.documentation_format),
            snippets: item.snippet_support == Some(true),
            definition_links: definition.link_support == Some(true),
            declaration_links: declaration.link_support == Some(true),
            hierarchical_symbols: symbols.hierarchical_document_symbol_support == Some(true),
            related_information: diagnostics.related_information == Some(true),
            code_descriptions: diagnostics.code_description_support == Some(true),
            diagnostic_versions: publishing.version_support == Some(true),
            diagnostic_tags: diagnostics.tag_support.map(|it| it.value_set).unwrap_or_default(),
            registers_watchers: watching.dynamic_registration == Some(true),
            symbol_kinds: symbol_kinds.unwrap_or_else(|| first_kinds(SymbolKind::Array)),
            completion_kinds: completion_kinds
                .unwrap_or_else(|| first_kinds(CompletionItemKind::Reference)),
        }
    }

    /// The nearest kind that the client knows. A symbol must have one.
    pub fn symbol_kind(&self, kind: frontend::SymbolKind) -> SymbolKind {
        use SymbolKind::{
            Class, Constant, Enum, EnumMember, Field, Function, Method, Module, Namespace, Struct,
            Variable,
        };
        let nearest: &[SymbolKind] = match kind {
            frontend::SymbolKind::Module => &[Module, Namespace],
            frontend::SymbolKind::Namespace => &[Namespace, Module],
            frontend::SymbolKind::Struct => &[Struct, Class],
            frontend::SymbolKind::Enum => &[Enum, Class],
            frontend::SymbolKind::EnumValue => &[EnumMember, Constant],
            frontend::SymbolKind::Type => &[Class, Struct],
            frontend::SymbolKind::Function => &[Function],
            frontend::SymbolKind::Method => &[Method, Function],
            frontend::SymbolKind::Field => &[Field],
            frontend::SymbolKind::Global | frontend::SymbolKind::Local => &[Variable],
            frontend::SymbolKind::Constant => &[Constant],
        };
        let mut choices = nearest.iter().chain(&[Variable]).chain(&self.symbol_kinds);
        choices.find(|kind| self.symbol_kinds.contains(kind)).copied().unwrap_or(Variable)
    }

    /// The nearest kind that the client knows, if any is near.
    pub fn completion_kind(&self, kind: frontend::SymbolKind) -> Option<CompletionItemKind> {
        use CompletionItemKind::{
            Class, Constant, Enum, EnumMember, Field, Function, Method, Module, Struct, Value,
            Variable,
        };
        self.first_completion_kind(match kind {
            frontend::SymbolKind::Module | frontend::SymbolKind::Namespace => &[Module],
            frontend::SymbolKind::Struct => &[Struct, Class],
            frontend::SymbolKind::Enum => &[Enum, Class],
            frontend::SymbolKind::EnumValue => &[EnumMember, Value],
            frontend::SymbolKind::Type => &[Class],
            frontend::SymbolKind::Function => &[Function],
            frontend::SymbolKind::Method => &[Method, Function],
            frontend::SymbolKind::Field => &[Field, Variable],
            frontend::SymbolKind::Global | frontend::SymbolKind::Local => &[Variable],
            frontend::SymbolKind::Constant => &[Constant, Value],
        })
    }

    pub fn first_completion_kind(
        &self,
        choices: &[CompletionItemKind],
    ) -> Option<CompletionItemKind> {
        choices.iter().copied().find(|kind| self.completion_kinds.contains(kind))
    }
}
