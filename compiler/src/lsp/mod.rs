//! The language server: its message loop. `docs/editors.md` is its manual.

mod completion;
mod diagnostics;
mod documents;
mod formatting;
mod navigation;
mod protocol;
mod workspace;

use crate::frontend::Language;
use crate::project::{BuildOptions, MANIFEST_NAME};
use lsp_server::{Connection, ErrorCode, Message, Notification, Request, RequestId, Response};
use protocol::{Changed, Opened, Place, Subject};
use serde::de::DeserializeOwned;
use serde_json::{Value, json};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Duration;
use workspace::Workspace;

/// Diagnostics wait for this much quiet, so that a burst of edits is checked once.
const PAUSE: Duration = Duration::from_millis(20);

struct Server {
    connection: Connection,
    workspace: Workspace,
    published: diagnostics::Published,
    needs_check: bool,
    is_shut_down: bool,
}

type Refusal = (ErrorCode, String);

/// Serves the client on standard input and output until it says to exit.
pub fn serve(options: BuildOptions) -> Result<(), String> {
    let (connection, threads) = Connection::stdio();
    let (workspace, published) = (Workspace::new(options), Default::default());
    let mut server =
        Server { connection, workspace, published, needs_check: false, is_shut_down: false };
    let greeted = server.initialize();
    if greeted.is_ok() {
        server.run();
    }
    let is_shut_down = server.is_shut_down;
    drop(server);
    // After a failed greeting the reader may still be waiting for input, so it cannot be joined.
    greeted.map_err(|cause| format!("the editor did not start a session: {cause}"))?;
    threads.join().map_err(|cause| format!("cannot talk to the editor: {cause}"))?;
    if is_shut_down { Ok(()) } else { Err("the editor left without a `shutdown` request".into()) }
}

fn parse<T: DeserializeOwned>(parameters: Value) -> Result<T, Refusal> {
    serde_json::from_value(parameters)
        .map_err(|cause| (ErrorCode::InvalidParams, cause.to_string()))
}

impl Server {
    fn initialize(&self) -> Result<(), lsp_server::ProtocolError> {
        let (id, client) = self.connection.initialize_start()?;
        let capabilities = json!({
            "textDocumentSync": { "openClose": true, "change": protocol::SYNC_WHOLE_TEXT, "save": true },
            "hoverProvider": true,
            "definitionProvider": true,
            "declarationProvider": true,
            "referencesProvider": true,
            "documentSymbolProvider": true,
            "documentFormattingProvider": true,
            "completionProvider": { "triggerCharacters": [".", ">", ":"] },
        });
        let about = json!({ "name": "merc", "version": env!("CARGO_PKG_VERSION") });
        self.connection
            .initialize_finish(id, json!({ "capabilities": capabilities, "serverInfo": about }))?;
        if client["capabilities"]["workspace"]["didChangeWatchedFiles"]["dynamicRegistration"]
            == true
        {
            let names = Language::ENDINGS
                .map(|ending| format!("*.{ending}"))
                .into_iter()
                .chain([MANIFEST_NAME.into()]);
            let watchers: Vec<_> =
                names.map(|name| json!({ "globPattern": format!("**/{name}") })).collect();
            let registration = json!({
                "id": "sources",
                "method": "workspace/didChangeWatchedFiles",
                "registerOptions": { "watchers": watchers },
            });
            let parameters = json!({ "registrations": [registration] });
            self.send(Request::new(
                RequestId::from(1),
                "client/registerCapability".into(),
                parameters,
            ));
        }
        Ok(())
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
                Some(Message::Notification(notice)) if notice.method == "exit" => return,
                Some(Message::Notification(notice)) => {
                    if let Err((_, cause)) = self.notice(&notice.method, notice.params) {
                        self.log(format!("ignored a malformed `{}`: {cause}", notice.method));
                    }
                }
                Some(Message::Request(Request { id, method, params })) => {
                    // The panic has been reported on standard error, and must not end the user's session.
                    let answer = catch_unwind(AssertUnwindSafe(|| self.answer(&method, params)));
                    let crash =
                        |_| Err((ErrorCode::InternalError, "internal compiler error".into()));
                    self.send(match answer.unwrap_or_else(crash) {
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

    fn log(&self, message: String) {
        let parameters = json!({ "type": protocol::ERROR, "message": message });
        self.send(Notification::new("window/logMessage".into(), parameters));
    }

    fn notice(&mut self, method: &str, parameters: Value) -> Result<(), Refusal> {
        let documents = &mut self.workspace.documents;
        match method {
            "textDocument/didOpen" => {
                let Opened { text_document: opened } = parse(parameters)?;
                documents.set(opened.uri, opened.version, &opened.text);
            }
            "textDocument/didChange" => {
                let Changed { text_document: changed, content_changes } = parse(parameters)?;
                content_changes.iter().for_each(|change| documents.change(&changed, change));
            }
            "textDocument/didClose" => {
                documents.close(&parse::<Subject>(parameters)?.text_document.uri)
            }
            "textDocument/didSave" | "workspace/didChangeWatchedFiles" => documents.find_paths(),
            _ => return Ok(()),
        }
        self.workspace.forget();
        self.needs_check = !self.is_shut_down;
        Ok(())
    }

    fn answer(&mut self, method: &str, parameters: Value) -> Result<Value, Refusal> {
        if self.is_shut_down {
            return Err((ErrorCode::InvalidRequest, "the server has been shut down".into()));
        }
        let workspace = &self.workspace;
        let result = match method {
            "shutdown" => {
                (self.is_shut_down, self.needs_check) = (true, false);
                None
            }
            "textDocument/hover" => navigation::hover(workspace, &parse(parameters)?),
            "textDocument/definition" => {
                navigation::go_to(workspace, &parse(parameters)?, |it| it.definition)
            }
            "textDocument/declaration" => {
                navigation::go_to(workspace, &parse(parameters)?, |it| it.declaration)
            }
            "textDocument/references" => navigation::references(workspace, &parse(parameters)?),
            "textDocument/documentSymbol" => navigation::symbols(workspace, &parse(parameters)?),
            "textDocument/completion" => {
                completion::complete(workspace, &parse::<Place>(parameters)?)
            }
            "textDocument/formatting" => formatting::edits(workspace, &parse(parameters)?),
            _ => {
                return Err((
                    ErrorCode::MethodNotFound,
                    format!("merc does not support `{method}`"),
                ));
            }
        };
        Ok(result.unwrap_or_default())
    }

    fn publish_diagnostics(&mut self) {
        match catch_unwind(AssertUnwindSafe(|| self.published.update(&self.workspace))) {
            Ok(updates) => updates.into_iter().for_each(|update| {
                self.send(Notification::new("textDocument/publishDiagnostics".into(), update));
            }),
            Err(_) => self.log("internal compiler error; the diagnostics are out of date".into()),
        }
    }
}
