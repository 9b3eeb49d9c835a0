//! The language server: its message loop. `docs/editors.md` is its manual.

mod client;
mod completion;
mod diagnostics;
mod documents;
mod formatting;
mod hover;
mod navigation;
mod positions;
mod symbols;
mod workspace;

use crate::frontend::Language;
use crate::project::{BuildOptions, MANIFEST_NAME};
use client::Client;
use lsp_server::{Connection, ErrorCode, Message, Notification, Request, RequestId, Response};
use lsp_types::{
    CompletionOptions, DidChangeTextDocumentParams, DidChangeWatchedFilesRegistrationOptions,
    DidCloseTextDocumentParams, DidOpenTextDocumentParams, FileSystemWatcher, GlobPattern,
    InitializeResult, LogMessageNotification, LogMessageParams, LspNotificationMethod,
    LspRequestMethod, MessageType, PublishDiagnosticsNotification, Registration,
    RegistrationParams, ServerCapabilities, ServerInfo, TextDocumentSyncKind,
    TextDocumentSyncOptions,
};
use positions::Encoding;
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Duration;
use workspace::Workspace;

/// Diagnostics wait for this much quiet, so that a burst of edits is checked once.
const PAUSE: Duration = Duration::from_millis(20);

struct Server<'c> {
    connection: &'c Connection,
    workspace: Workspace,
    published: diagnostics::Published,
    needs_check: bool,
    is_shut_down: bool,
}

type RequestError = (ErrorCode, String);

/// Serves the client on standard input and output until it says to exit.
pub fn serve(options: BuildOptions) -> Result<(), String> {
    let (connection, threads) = Connection::stdio();
    // After a failed handshake the reader may still be waiting for input, so it cannot be joined.
    let client = initialize(&connection)
        .map_err(|cause| format!("the editor did not start a session: {cause}"))?;
    let mut server = Server {
        connection: &connection,
        workspace: Workspace::new(options, client),
        published: Default::default(),
        needs_check: false,
        is_shut_down: false,
    };
    server.watch_files();
    server.run();
    let is_shut_down = server.is_shut_down;
    drop(connection);
    threads.join().map_err(|cause| format!("cannot talk to the editor: {cause}"))?;
    if is_shut_down { Ok(()) } else { Err("the editor left without a `shutdown` request".into()) }
}

fn initialize(connection: &Connection) -> Result<Client, lsp_server::ProtocolError> {
    let (id, parameters) = connection.initialize_start()?;
    let client = Client::new(&parameters["capabilities"]);
    let synchronization = TextDocumentSyncOptions {
        open_close: Some(true),
        change: Some(TextDocumentSyncKind::Full),
        save: Some(true.into()),
        ..Default::default()
    };
    let capabilities = ServerCapabilities {
        position_encoding: client.encoding.map(Encoding::kind),
        text_document_sync: Some(synchronization.into()),
        hover_provider: Some(true.into()),
        definition_provider: Some(true.into()),
        declaration_provider: Some(true.into()),
        references_provider: Some(true.into()),
        document_symbol_provider: Some(true.into()),
        document_formatting_provider: Some(true.into()),
        completion_provider: Some(CompletionOptions {
            trigger_characters: Some([".", ">", ":"].map(String::from).into()),
            ..Default::default()
        }),
        ..Default::default()
    };
    let about = ServerInfo { name: "merc".into(), version: Some(env!("CARGO_PKG_VERSION").into()) };
    let result = InitializeResult { capabilities, server_info: Some(about) };
    connection.initialize_finish(id, json!(result))?;
    Ok(client)
}

fn parse<T: DeserializeOwned>(parameters: Value) -> Result<T, RequestError> {
    serde_json::from_value(parameters)
        .map_err(|cause| (ErrorCode::InvalidParams, cause.to_string()))
}

/// Supplies a field that the protocol requires and merc can do without, since scripts leave it out.
fn with_default(mut parameters: Value, object: &str, field: &str, default: Value) -> Value {
    if let Some(Value::Object(object)) = parameters.pointer_mut(object)
        && object.get(field).is_none_or(Value::is_null)
    {
        object.insert(field.into(), default);
    }
    parameters
}

impl Server<'_> {
    fn watch_files(&self) {
        if !self.workspace.client.registers_watchers {
            return;
        }
        let sources = Language::ENDINGS.map(|ending| format!("*.{ending}"));
        let watcher = |name| FileSystemWatcher {
            glob_pattern: GlobPattern::Pattern(format!("**/{name}")),
            kind: None,
        };
        let watchers = sources.into_iter().chain([MANIFEST_NAME.into()]).map(watcher).collect();
        let registration = Registration {
            id: "sources".into(),
            method: LspNotificationMethod::WorkspaceDidChangeWatchedFiles.to_string(),
            register_options: Some(json!(DidChangeWatchedFilesRegistrationOptions { watchers })),
        };
        self.send(Request::new(
            RequestId::from(1),
            LspRequestMethod::ClientRegisterCapability.to_string(),
            RegistrationParams { registrations: vec![registration] },
        ));
    }

    fn run(&mut self) {
        loop {
            let early = self
                .needs_check
                .then(|| self.connection.receiver.recv_timeout(PAUSE).ok())
                .flatten();
            if early.is_none() && std::mem::take(&mut self.needs_check) {
                self.publish_diagnostics();
            }
            match early.or_else(|| self.connection.receiver.recv().ok()) {
                None => return,
                Some(Message::Notification(Notification { method, params })) => {
                    let method = LspNotificationMethod::from(method.as_str());
                    if method == LspNotificationMethod::Exit {
                        return;
                    }
                    if let Err((_, cause)) = self.handle_notification(method, params) {
                        self.log(format!("ignored a malformed `{method}`: {cause}"));
                    }
                }
                Some(Message::Request(Request { id, method, params })) => {
                    let handle = || self.handle_request(method.as_str().into(), params);
                    // The panic has been reported on standard error, and must not end the user's session.
                    let crash =
                        |_| Err((ErrorCode::InternalError, "internal compiler error".into()));
                    let answer = catch_unwind(AssertUnwindSafe(handle)).unwrap_or_else(crash);
                    self.send(match answer {
                        Ok(result) => Response::new_ok(id, result),
                        Err((code, message)) => Response::new_err(id, code as i32, message),
                    });
                }
                Some(Message::Response(_)) => {}
            }
        }
    }

    fn send(&self, message: impl Into<Message>) {
        // If the client has gone, the next read says so.
        let _ = self.connection.sender.send(message.into());
    }

    fn notify<N: lsp_types::Notification>(&self, parameters: N::Params) {
        self.send(Notification::new(N::METHOD.to_string(), parameters));
    }

    fn log(&self, message: String) {
        self.notify::<LogMessageNotification>(LogMessageParams {
            kind: MessageType::Error,
            message,
        });
    }

    fn handle_notification(
        &mut self,
        method: LspNotificationMethod,
        parameters: Value,
    ) -> Result<(), RequestError> {
        let documents = &mut self.workspace.documents;
        let parameters = with_default(parameters, "/textDocument", "version", json!(0));
        match method {
            LspNotificationMethod::TextDocumentDidOpen => {
                let parameters =
                    with_default(parameters, "/textDocument", "languageId", json!("merc"));
                let DidOpenTextDocumentParams { text_document: opened } = parse(parameters)?;
                documents.set(opened.uri, opened.version, &opened.text);
            }
            LspNotificationMethod::TextDocumentDidChange => {
                let DidChangeTextDocumentParams { text_document, content_changes } =
                    parse(parameters)?;
                content_changes.iter().for_each(|change| documents.change(&text_document, change));
            }
            LspNotificationMethod::TextDocumentDidClose => {
                let DidCloseTextDocumentParams { text_document } = parse(parameters)?;
                documents.close(&text_document.uri);
            }
            LspNotificationMethod::TextDocumentDidSave
            | LspNotificationMethod::WorkspaceDidChangeWatchedFiles => documents.find_paths(),
            _ => return Ok(()),
        }
        self.workspace.forget();
        self.needs_check = !self.is_shut_down;
        Ok(())
    }

    fn handle_request(
        &mut self,
        method: LspRequestMethod,
        parameters: Value,
    ) -> Result<Value, RequestError> {
        if self.is_shut_down {
            return Err((ErrorCode::InvalidRequest, "the server has been shut down".into()));
        }
        match method {
            LspRequestMethod::Shutdown => {
                (self.is_shut_down, self.needs_check) = (true, false);
                Ok(Value::Null)
            }
            LspRequestMethod::TextDocumentHover => self.answer(hover::hover, parameters),
            LspRequestMethod::TextDocumentDefinition => {
                self.answer(navigation::definition, parameters)
            }
            LspRequestMethod::TextDocumentDeclaration => {
                self.answer(navigation::declaration, parameters)
            }
            LspRequestMethod::TextDocumentReferences => {
                let parameters = with_default(parameters, "", "context", json!({}));
                let parameters =
                    with_default(parameters, "/context", "includeDeclaration", json!(true));
                self.answer(navigation::references, parameters)
            }
            LspRequestMethod::TextDocumentDocumentSymbol => {
                self.answer(symbols::document_symbols, parameters)
            }
            LspRequestMethod::TextDocumentCompletion => {
                let parameters = with_default(parameters, "/context", "triggerKind", json!(1));
                self.answer(completion::complete, parameters)
            }
            LspRequestMethod::TextDocumentFormatting => {
                let parameters = with_default(parameters, "", "options", json!({}));
                let parameters = with_default(parameters, "/options", "tabSize", json!(4));
                let parameters = with_default(parameters, "/options", "insertSpaces", json!(true));
                self.answer(formatting::edits, parameters)
            }
            _ => Err((ErrorCode::MethodNotFound, format!("merc does not support `{method}`"))),
        }
    }

    fn answer<Parameters: DeserializeOwned, Answer: Serialize>(
        &self,
        handler: fn(&Workspace, Parameters) -> Option<Answer>,
        parameters: Value,
    ) -> Result<Value, RequestError> {
        Ok(json!(handler(&self.workspace, parse(parameters)?)))
    }

    fn publish_diagnostics(&mut self) {
        match catch_unwind(AssertUnwindSafe(|| self.published.update(&self.workspace))) {
            Ok(updates) => updates
                .into_iter()
                .for_each(|update| self.notify::<PublishDiagnosticsNotification>(update)),
            Err(_) => self.log("internal compiler error; the diagnostics are out of date".into()),
        }
    }
}
