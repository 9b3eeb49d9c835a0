//! A small client for `merc lsp`. In the text that it is given, `‸` marks the cursor.

use crate::support::{MERC, Sandbox};
use lsp_server::{Message, Notification, Request, Response};
use percent_encoding::{NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};
use serde_json::{Value, json};
use std::io::BufReader;
use std::process::{Child, ChildStdout, Stdio};

pub struct Editor {
    pub sandbox: Sandbox,
    pub server: Child,
    pub server_capabilities: Value,
    /// The method of each request that the server has made.
    pub requests: Vec<String>,
    replies: BufReader<ChildStdout>,
    /// Numbers both the requests and the versions of documents.
    count: i32,
}

impl Editor {
    /// One that takes Markdown and nested symbols, as most do.
    pub fn with(files: &[(&str, &str)]) -> Editor {
        let text_document = json!({
            "hover": { "contentFormat": ["markdown"] },
            "documentSymbol": { "hierarchicalDocumentSymbolSupport": true },
        });
        Editor::with_capabilities(files, json!({ "textDocument": text_document }))
    }

    pub fn with_capabilities(files: &[(&str, &str)], capabilities: Value) -> Editor {
        let sandbox = Sandbox::with(files);
        let mut command = sandbox.command(MERC);
        command.arg("lsp").current_dir("/").env("MERC_CACHE_DIR", sandbox.path("cache"));
        let mut server = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        let replies = BufReader::new(server.stdout.take().unwrap());
        let mut editor = Editor {
            sandbox,
            server,
            server_capabilities: Value::Null,
            requests: Vec::new(),
            replies,
            count: 0,
        };
        let mut reply = editor.request("initialize", json!({ "capabilities": capabilities }));
        editor.server_capabilities = reply["capabilities"].take();
        editor.notify("initialized", json!({}));
        editor
    }

    pub fn uri(&self, name: &str) -> String {
        let path = self.sandbox.path(name);
        let escaped = utf8_percent_encode(path.to_str().unwrap(), NON_ALPHANUMERIC).to_string();
        format!("file://{}", escaped.replace("%2F", "/"))
    }

    pub fn notify(&mut self, method: &str, parameters: Value) {
        self.send(Notification::new(method.into(), parameters).into());
    }

    fn send(&mut self, message: Message) {
        message.write(self.server.stdin.as_mut().unwrap()).unwrap();
    }

    fn receive(&mut self) -> Message {
        let message = Message::read(&mut self.replies).unwrap().expect("the server has stopped");
        assert!(!format!("{message:?}").contains("internal compiler error"), "{message:?}");
        if let Message::Request(request) = &message {
            self.requests.push(request.method.clone());
        }
        message
    }

    pub fn try_request(&mut self, method: &str, parameters: Value) -> Response {
        self.count += 1;
        self.send(Request::new(self.count.into(), method.into(), parameters).into());
        loop {
            if let Message::Response(response) = self.receive() {
                return response;
            }
        }
    }

    pub fn request(&mut self, method: &str, parameters: Value) -> Value {
        self.try_request(method, parameters).response_result.unwrap()
    }

    pub fn open(&mut self, name: &str, text: &str) {
        self.count += 1;
        let document = json!({ "uri": self.uri(name), "languageId": "merc", "version": self.count, "text": text });
        self.notify("textDocument/didOpen", json!({ "textDocument": document }));
    }

    /// Opens `text` as the file `name`, and asks `textDocument/{method}` at its cursor.
    pub fn ask(&mut self, method: &str, name: &str, text: &str) -> Value {
        let before = text.split('‸').next().unwrap();
        let column = before.rsplit('\n').next().unwrap().encode_utf16().count();
        let position = json!({ "line": before.matches('\n').count(), "character": column });
        self.open(name, &text.replace('‸', ""));
        let parameters = json!({ "textDocument": { "uri": self.uri(name) }, "position": position });
        self.request(&format!("textDocument/{method}"), parameters)
    }

    /// The parameters of the next `publishDiagnostics` for `name`.
    pub fn published(&mut self, name: &str) -> Value {
        let path = self.sandbox.path(name);
        loop {
            let Message::Notification(notice) = self.receive() else { continue };
            if notice.params["uri"].as_str().map(path_of).as_deref() == path.to_str() {
                return notice.params;
            }
        }
    }

    /// The next diagnostics that are published for `name`, each as `LINE:COLUMN MESSAGE`.
    pub fn diagnostics(&mut self, name: &str) -> Vec<String> {
        let show =
            |it: &Value| format!("{} {}", start(&it["range"]), it["message"].as_str().unwrap());
        self.published(name)["diagnostics"].as_array().unwrap().iter().map(show).collect()
    }
}

impl Drop for Editor {
    fn drop(&mut self) {
        let _ = self.server.kill();
        let _ = self.server.wait();
    }
}

pub fn path_of(uri: &str) -> String {
    percent_decode_str(uri.strip_prefix("file://").unwrap()).decode_utf8().unwrap().into_owned()
}

/// `LINE:COLUMN`, both from 1.
pub fn start(range: &Value) -> String {
    let [line, column] = ["line", "character"].map(|key| range["start"][key].as_u64().unwrap() + 1);
    format!("{line}:{column}")
}

/// `FILE:LINE:COLUMN`, without the file's folder.
pub fn place(location: &Value) -> String {
    let path =
        path_of(location["uri"].as_str().unwrap_or_else(|| panic!("not a location: {location}")));
    format!("{}:{}", path.rsplit('/').next().unwrap(), start(&location["range"]))
}
