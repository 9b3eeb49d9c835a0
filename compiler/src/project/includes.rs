//! Follows the files that assembly and linker scripts name, so that each is found from the file
//! that names it and is known to be an input.
//!
//! Assemblers and lld look in the working folder first, and clang cannot say what it has read. So a
//! file that names others is given to them as a copy, in which each name is the path that was
//! found.

use super::Error;
use crate::host::files::identity;
use rustc_hash::FxHashMap;
use std::ffi::OsStr;
use std::io::Read;
use std::ops::Range;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

/// A place where a text names a file.
pub(super) struct Mention {
    /// The bytes that spell the name, with any quotes.
    pub span: Range<usize>,
    pub name: PathBuf,
    /// The file that the name was written in, if a preprocessor has brought it from another.
    pub author: Option<PathBuf>,
    pub role: Role,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Role {
    /// More text, which may name files in turn.
    Include,
    /// Used as it is.
    Data,
    /// A macro makes the name, so this word may or may not be it. It is listed, and left as it is.
    Guess,
    /// A further place to look.
    Folder,
}

/// How a language names files.
pub(super) struct Syntax {
    pub mentions: fn(&[u8]) -> Vec<Mention>,
    /// Gives nothing for a path that the language cannot spell.
    pub quote: fn(&Path) -> Option<Vec<u8>>,
    /// What a copy starts with, so that messages and line tables name the original.
    pub heading: fn(&Path) -> Vec<u8>,
}

pub(super) struct Includes {
    syntax: &'static Syntax,
    /// Where the copies go.
    scratch: PathBuf,
    /// Where to look after the naming file's own folder.
    folders: Vec<PathBuf>,
    /// For each file that has been followed, what to give the tool.
    followed: FxHashMap<PathBuf, PathBuf>,
    /// Each copy, with its original.
    pub copies: Vec<(PathBuf, PathBuf)>,
    /// Every file that was named and found.
    pub found: Vec<(PathBuf, Role)>,
}

pub(super) fn path_of(bytes: &[u8]) -> PathBuf {
    OsStr::from_bytes(bytes).into()
}

/// Empty for the working folder, so that joining a name to it leaves the name as it is.
pub(super) fn parent(path: &Path) -> PathBuf {
    path.parent().unwrap_or(Path::new("")).to_path_buf()
}

/// Up to `length` bytes from the start of a plain file; none from anything else.
pub(super) fn start_of(path: &Path, length: u64) -> Vec<u8> {
    let mut bytes = Vec::new();
    if path.is_file() {
        _ = std::fs::File::open(path).and_then(|file| file.take(length).read_to_end(&mut bytes));
    }
    bytes
}

impl Includes {
    pub fn new(syntax: &'static Syntax, scratch: PathBuf, folders: Vec<PathBuf>) -> Includes {
        let followed = FxHashMap::default();
        Includes { syntax, scratch, folders, followed, copies: Vec::new(), found: Vec::new() }
    }

    /// Follows the file at `path`, and gives it or its copy. The tool reports one that is
    /// unreadable.
    pub fn follow(&mut self, path: &Path) -> Result<PathBuf, Error> {
        if let Some(known) = self.followed.get(&identity(path)) {
            return Ok(known.clone());
        }
        let text = start_of(path, u64::MAX);
        let mentions = (self.syntax.mentions)(&text);
        if mentions.is_empty() {
            return Ok(path.to_path_buf());
        }
        // It is recorded first, because a file may include itself.
        let copy = self.place_for_copy(path);
        self.followed.insert(identity(path), copy.clone());
        let text = self.resolve(&text, mentions, path)?;
        self.write_copy(&copy, path, &text)?;
        Ok(copy)
    }

    /// `text`, which comes from the file at `path`, with each of its `mentions` resolved.
    pub fn resolve(
        &mut self,
        text: &[u8],
        mentions: Vec<Mention>,
        path: &Path,
    ) -> Result<Vec<u8>, Error> {
        let (mut resolved, mut done) = (Vec::new(), 0);
        for Mention { span, name, author, role } in mentions {
            let own = parent(author.as_deref().unwrap_or(path));
            let paths: Vec<_> =
                [&own].into_iter().chain(&self.folders).map(|at| at.join(&name)).collect();
            let mut candidates = paths.into_iter();
            let found = match role {
                Role::Folder => candidates.find(|folder| folder.is_dir()),
                Role::Include | Role::Data => candidates.find(|file| file.is_file()),
                Role::Guess => {
                    let files = candidates.filter(|file| file.is_file());
                    self.found.extend(files.map(|file| (file, role)));
                    continue;
                }
            };
            let Some(mut found) = found else { continue };
            if role == Role::Folder {
                self.folders.push(found.clone());
            } else {
                self.found.push((found.clone(), role));
            }
            if role == Role::Include {
                found = self.follow(&found)?;
            }
            if let Some(quoted) = (self.syntax.quote)(&found) {
                resolved.extend([&text[done..span.start], &quoted].concat());
                done = span.end;
            }
        }
        resolved.extend(&text[done..]);
        Ok(resolved)
    }

    /// A copy keeps its original's name, which a tool may write into its output.
    pub fn place_for_copy(&mut self, original: &Path) -> PathBuf {
        let folder = self.scratch.join(self.copies.len().to_string());
        let copy = folder.join(original.file_name().unwrap_or_default());
        self.copies.push((copy.clone(), original.to_path_buf()));
        copy
    }

    pub fn write_copy(&self, copy: &Path, original: &Path, text: &[u8]) -> Result<(), Error> {
        let text = [&(self.syntax.heading)(original), text].concat();
        std::fs::create_dir_all(parent(copy))
            .and_then(|()| std::fs::write(copy, text))
            .map_err(|cause| Error::io("write", copy, &cause))
    }
}
