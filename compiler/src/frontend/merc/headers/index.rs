//! A preprocessed header as it is cached: flat, so that loading it is little more than a copy.

use super::lexer::{self, CToken};
use super::pragmas::Packing;
use super::skim::NameKind;
use crate::frontend::merc::names::Space;
use serde::{Deserialize, Serialize};
use std::ffi::OsString;
use std::ops::Range;
use std::path::{Path, PathBuf};
use xxhash_rust::xxh3::xxh3_64;

/// A header with all that it includes.
#[derive(Default, Serialize, Deserialize)]
pub struct Header {
    /// Of all the rest, so equal hashes mean equal headers.
    pub(super) hash: u128,
    pub(super) files: Vec<HeaderFile>,
    /// The one of `files` that the `import` names.
    pub(super) main: u32,
    /// The declarations in order, then the macros.
    pub(super) entries: Vec<Entry>,
    /// In order of hash, and then of entry.
    pub(super) names: Vec<Name>,
    pub(super) text: String,
}

#[derive(Serialize, Deserialize)]
pub(super) struct HeaderFile {
    pub path: OsString,
    /// Equal for every spelling of the path.
    pub identity: u64,
    /// False for what the compiler or `#line` made up.
    pub is_on_disk: bool,
}

/// One declaration or macro.
#[derive(Serialize, Deserialize)]
pub(super) struct Entry {
    pub file: u32,
    pub line: u32,
    /// Its tokens, each on the line that it comes from. A macro's start with its name.
    pub expanded: Range<u32>,
    /// The same lines as they are written.
    pub written: Range<u32>,
    pub form: Form,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(super) enum Form {
    Declaration(Packing),
    /// `struct Name;`, made up for a tag that is mentioned before it is defined, if it ever is.
    Mention,
    Macro {
        parameters: Option<u32>,
    },
    VariadicMacro,
    UnbalancedMacro,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct Name {
    pub hash: u64,
    pub entry: u32,
    pub kind: NameKind,
}

pub(super) fn hash_of(name: &str) -> u64 {
    xxh3_64(name.as_bytes())
}

impl Header {
    /// Every file that the preprocessor read.
    pub fn inputs(&self) -> impl Iterator<Item = PathBuf> {
        self.files.iter().filter(|file| file.is_on_disk).map(|file| file.path.clone().into())
    }

    pub(super) fn path(&self, file: u32) -> &Path {
        Path::new(&self.files[file as usize].path)
    }

    pub(super) fn entry(&self, entry: u32) -> &Entry {
        &self.entries[entry as usize]
    }

    pub(super) fn slice(&self, range: &Range<u32>) -> &str {
        &self.text[range.start as usize..range.end as usize]
    }

    pub(super) fn tokens(&self, entry: u32) -> Vec<CToken<'_>> {
        lexer::lex(self.slice(&self.entry(entry).expanded), self.entry(entry).line)
    }

    /// Every declaration and macro of that name, in order.
    pub(super) fn named(&self, name: &str) -> impl Iterator<Item = Name> + use<'_> {
        let hash = hash_of(name);
        let first = self.names.partition_point(|it| it.hash < hash);
        self.names[first..].iter().copied().take_while(move |it| it.hash == hash)
    }

    /// What `name` can mean in C that has been preprocessed, and so holds no macros.
    pub(super) fn declarations(
        &self,
        name: &str,
        space: Space,
    ) -> impl Iterator<Item = Name> + use<'_> {
        self.named(name).filter(move |it| {
            !matches!(it.kind, NameKind::Macro | NameKind::Mention) && it.kind.space() == space
        })
    }

    pub(super) fn is_typedef(&self, name: &str) -> bool {
        self.named(name).any(|it| it.kind == NameKind::Typedef)
    }
}
