//! The files that the editor has open, and the way between its URIs and the compiler's paths.

use super::protocol::{Change, Identifier, Range};
use crate::diagnostics::{SourceFile, SourceMap, Span, decode};
use crate::frontend::is_standard;
use crate::host::files::identity;
use crate::project::{self, Buffers};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, percent_encode};
use serde_json::{Value, json};
use std::cell::OnceCell;
use std::collections::BTreeMap;
use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;
use std::path::PathBuf;

const ESCAPED: &AsciiSet =
    &NON_ALPHANUMERIC.remove(b'/').remove(b'-').remove(b'.').remove(b'_').remove(b'~');

pub struct Document {
    pub uri: String,
    pub version: Option<i64>,
    /// Canonical, if the file exists. A document that is not a file has a relative one.
    pub path: PathBuf,
    /// With `\n` line ends.
    pub text: String,
    pub has_crlf: bool,
}

#[derive(Default)]
pub struct Documents(BTreeMap<String, Document>);

fn path_of(uri: &str) -> PathBuf {
    match uri
        .strip_prefix("file:")
        .map(|rest| rest.trim_start_matches("//").trim_start_matches("localhost"))
    {
        Some(path) => identity(OsString::from_vec(percent_decode_str(path).collect()).as_ref()),
        None => uri.replace('/', "_").into(),
    }
}

impl Document {
    /// This document among `sources`.
    pub fn file_in<'s>(&self, sources: &'s SourceMap) -> Option<&'s SourceFile> {
        let is_this = |file: &&SourceFile| match is_standard(&file.path) {
            true => {
                self.path.ends_with(file.path.iter().skip(1).collect::<PathBuf>())
                    && file.text == self.text
            }
            false => identity(&file.path) == self.path,
        };
        sources.files().iter().map(|file| &**file).find(is_this)
    }
}

impl Documents {
    pub fn set(&mut self, uri: String, version: Option<i64>, text: &str) {
        let (path, has_crlf) = (path_of(&uri), text.contains("\r\n"));
        self.0.insert(
            uri.clone(),
            Document { uri, version, path, text: decode(text.as_bytes()).text, has_crlf },
        );
    }

    pub fn change(&mut self, changed: &Identifier, change: &Change) {
        let Some(document) = self.0.get_mut(&changed.uri) else { return };
        let Some(Range { start, end }) = change.range else {
            return self.set(changed.uri.clone(), changed.version, &change.text);
        };
        let [start, end] = [start, end].map(|position| position.offset_in(&document.text));
        document.text.replace_range(start..end.max(start), &decode(change.text.as_bytes()).text);
        document.version = changed.version;
    }

    pub fn close(&mut self, uri: &str) {
        self.0.remove(uri);
    }

    /// A new file has no canonical path until it is saved.
    pub fn find_paths(&mut self) {
        self.0.values_mut().for_each(|document| document.path = path_of(&document.uri));
    }

    pub fn get(&self, uri: &str) -> Option<&Document> {
        self.0.get(uri)
    }

    pub fn all(&self) -> impl Iterator<Item = &Document> {
        self.0.values()
    }

    pub fn buffers(&self) -> Buffers<'_> {
        self.all().map(|document| (document.path.as_path(), document.text.as_str())).collect()
    }

    /// An open file keeps the URI that the editor gave it, however that spells its path.
    fn uri_of(&self, file: &SourceFile) -> Option<String> {
        let path = match is_standard(&file.path) {
            true => identity(&project::standard_module_copy(file).ok()?),
            false => identity(&file.path),
        };
        Some(match self.all().find(|document| document.path == path) {
            Some(document) => document.uri.clone(),
            None => {
                format!("file://{}", percent_encode(path.as_os_str().as_encoded_bytes(), ESCAPED))
            }
        })
    }
}

/// Turns the spans of one analysis into the protocol's locations.
pub struct Locator<'a> {
    documents: &'a Documents,
    sources: &'a SourceMap,
    uris: Vec<OnceCell<Option<String>>>,
}

impl<'a> Locator<'a> {
    pub fn new(documents: &'a Documents, sources: &'a SourceMap) -> Self {
        Locator { documents, sources, uris: vec![OnceCell::new(); sources.files().len()] }
    }

    pub fn place(&self, span: Span) -> Option<(&str, Range)> {
        let id = (span.start != 0).then(|| self.sources.file_id_at(span.start))?;
        let file = self.sources.file(id);
        let uri = self.uris[id.0 as usize].get_or_init(|| self.documents.uri_of(file));
        Some((uri.as_deref()?, Range::of(span, file)))
    }

    pub fn location(&self, span: Span) -> Option<Value> {
        self.place(span).map(|(uri, range)| json!({ "uri": uri, "range": range }))
    }
}
