//! The files that the editor has open, and the way between its URIs and the compiler's paths.

use super::positions::Encoding;
use crate::diagnostics::{SourceFile, SourceMap, Span, decode};
use crate::frontend::is_standard;
use crate::host::files::identity;
use crate::project::{self, Buffers};
use lsp_types::{
    Location, Range, TextDocumentContentChangeEvent, Uri, VersionedTextDocumentIdentifier,
};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, percent_encode};
use std::cell::OnceCell;
use std::collections::BTreeMap;
use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;
use std::path::{Path, PathBuf};

const ESCAPED: &AsciiSet =
    &NON_ALPHANUMERIC.remove(b'/').remove(b'-').remove(b'.').remove(b'_').remove(b'~');

pub struct Document {
    pub uri: Uri,
    pub version: i32,
    /// Canonical, if the file exists. A document that is not a file has a relative one.
    pub path: PathBuf,
    /// With `\n` line ends.
    pub text: String,
    pub has_crlf: bool,
}

pub struct Documents {
    /// By URI.
    open: BTreeMap<String, Document>,
    pub encoding: Encoding,
}

pub fn file_uri(path: &Path) -> Uri {
    format!("file://{}", percent_encode(path.as_os_str().as_encoded_bytes(), ESCAPED)).into()
}

fn path_of(Uri(uri): &Uri) -> PathBuf {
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
        let is_this = |file: &&SourceFile| {
            if is_standard(&file.path) {
                self.path.ends_with(file.path.iter().skip(1).collect::<PathBuf>())
                    && file.text == self.text
            } else {
                identity(&file.path) == self.path
            }
        };
        sources.files().iter().map(|file| &**file).find(is_this)
    }
}

impl Documents {
    pub fn new(encoding: Encoding) -> Documents {
        Documents { open: BTreeMap::new(), encoding }
    }

    pub fn set(&mut self, uri: Uri, version: i32, text: &str) {
        let (path, has_crlf) = (path_of(&uri), text.contains("\r\n"));
        let text = decode(text.as_bytes()).text;
        self.open.insert(uri.0.clone(), Document { uri, version, path, text, has_crlf });
    }

    pub fn change(
        &mut self,
        changed: &VersionedTextDocumentIdentifier,
        change: &TextDocumentContentChangeEvent,
    ) {
        let uri = &changed.text_document_identifier.uri;
        let Some(document) = self.open.get_mut(&uri.0) else { return };
        match change {
            TextDocumentContentChangeEvent::TextDocumentContentChangeWholeDocument(whole) => {
                self.set(uri.clone(), changed.version, &whole.text);
            }
            TextDocumentContentChangeEvent::TextDocumentContentChangePartial(part) => {
                let Range { start, end } = part.range;
                let [start, end] =
                    [start, end].map(|position| self.encoding.offset(position, &document.text));
                document
                    .text
                    .replace_range(start..end.max(start), &decode(part.text.as_bytes()).text);
                document.version = changed.version;
            }
        }
    }

    pub fn close(&mut self, uri: &Uri) {
        self.open.remove(&uri.0);
    }

    /// A new file has no canonical path until it is saved.
    pub fn find_paths(&mut self) {
        self.open.values_mut().for_each(|document| document.path = path_of(&document.uri));
    }

    pub fn get(&self, uri: &Uri) -> Option<&Document> {
        self.open.get(&uri.0)
    }

    pub fn all(&self) -> impl Iterator<Item = &Document> {
        self.open.values()
    }

    pub fn buffers(&self) -> Buffers<'_> {
        self.all().map(|document| (document.path.as_path(), document.text.as_str())).collect()
    }

    /// An open file keeps the URI that the editor gave it, however that spells its path.
    fn uri_of(&self, file: &SourceFile) -> Option<Uri> {
        let path = if is_standard(&file.path) {
            identity(&project::standard_module_copy(file).ok()?)
        } else {
            identity(&file.path)
        };
        let open = self.all().find(|document| document.path == path);
        Some(open.map_or_else(|| file_uri(&path), |document| document.uri.clone()))
    }
}

/// Turns the spans of one analysis into the protocol's locations.
pub struct Locator<'a> {
    documents: &'a Documents,
    sources: &'a SourceMap,
    uris: Vec<OnceCell<Option<Uri>>>,
}

impl<'a> Locator<'a> {
    pub fn new(documents: &'a Documents, sources: &'a SourceMap) -> Self {
        Locator { documents, sources, uris: vec![OnceCell::new(); sources.files().len()] }
    }

    pub fn location(&self, span: Span) -> Option<Location> {
        let id = (span.start != 0).then(|| self.sources.file_id_at(span.start))?;
        let file = self.sources.file(id);
        let uri = self.uris[id.0 as usize].get_or_init(|| self.documents.uri_of(file));
        Some(Location { uri: uri.clone()?, range: self.documents.encoding.range(span, file) })
    }
}
