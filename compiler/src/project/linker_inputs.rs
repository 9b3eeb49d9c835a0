//! What the linker reads beyond its command line: the files that scripts name, and the members of
//! thin archives.

use super::Error;
use super::includes::{Includes, Mention, Role, Syntax, parent, path_of, start_of};
use crate::host::files::identity;
use crate::host::tools::operand;
use object::archive::{MAGIC, THIN_MAGIC};
use object::elf::ELFMAG;
use object::read::archive::ArchiveFile;
use rustc_hash::FxHashSet;
use std::ops::Range;
use std::path::{Path, PathBuf};

static SCRIPT: Syntax = Syntax { mentions, quote, heading: |_| Vec::new() };

pub(super) struct LinkerInputs {
    /// The script to give the linker.
    pub script: Option<PathBuf>,
    /// Each copy of a script, with its original.
    pub copies: Vec<(PathBuf, PathBuf)>,
    /// Every file that the script or the objects lead to.
    pub files: Vec<PathBuf>,
}

impl LinkerInputs {
    pub fn find(
        script: Option<&Path>,
        objects: Vec<PathBuf>,
        scratch: &Path,
    ) -> Result<LinkerInputs, Error> {
        let folders = script.map(parent).into_iter().chain([PathBuf::new()]).collect();
        let mut includes = Includes::new(&SCRIPT, scratch.join("scripts"), folders);
        let script = script.map(|script| includes.follow(script)).transpose()?;
        let (mut waiting, mut files, mut seen) = (objects, Vec::new(), FxHashSet::default());
        loop {
            for (file, role) in includes.found.drain(..) {
                waiting.extend((role != Role::Include).then(|| file.clone()));
                files.push(file);
            }
            let Some(input) = waiting.pop() else { break };
            if !seen.insert(identity(&input)) {
                continue;
            }
            let magic = start_of(&input, MAGIC.len() as u64);
            if magic == THIN_MAGIC {
                files.extend(thin_members(&input));
            } else if magic != MAGIC && !magic.starts_with(&ELFMAG) {
                // The linker reads any other input as a script.
                includes.follow(&input)?;
            }
        }
        Ok(LinkerInputs { script, copies: includes.copies, files })
    }
}

/// A thin archive holds only its members' paths, which start from its own folder.
fn thin_members(path: &Path) -> Vec<PathBuf> {
    let bytes = start_of(path, u64::MAX);
    let Ok(archive) = ArchiveFile::parse(&*bytes) else { return Vec::new() };
    let members = archive.members().map_while(Result::ok);
    members.map(|member| parent(path).join(path_of(member.name()))).collect()
}

/// Words, quoted names and punctuation, without the comments.
fn tokens(text: &[u8]) -> Vec<Range<usize>> {
    let is_punctuation = |byte: &u8| b"(){};,".contains(byte);
    let past = |from: usize, end: &[u8]| {
        let found = text[from..].windows(end.len()).position(|window| window == end);
        found.map_or(text.len(), |offset| from + offset + end.len())
    };
    let (mut tokens, mut at) = (Vec::new(), 0);
    while let Some(first) = text.get(at) {
        let start = at;
        if first.is_ascii_whitespace() {
            at += 1;
        } else if text[at..].starts_with(b"/*") {
            at = past(at + 2, b"*/");
        } else if *first == b'#' {
            at = past(at, b"\n");
        } else {
            at = if *first == b'"' {
                past(at + 1, b"\"")
            } else if is_punctuation(first) {
                at + 1
            } else {
                let is_word = |byte: &&u8| !byte.is_ascii_whitespace() && !is_punctuation(byte);
                at + text[at..].iter().take_while(is_word).count()
            };
            tokens.push(start..at);
        }
    }
    tokens
}

fn mentions(text: &[u8]) -> Vec<Mention> {
    let mention = |span: Range<usize>, role| {
        let word = &text[span.clone()];
        let word = word.strip_prefix(b"\"").and_then(|it| it.strip_suffix(b"\"")).unwrap_or(word);
        let name = match word.strip_prefix(b"-l") {
            Some([b':', exact @ ..]) => path_of(exact),
            Some(library) => path_of(&[b"lib", library, b".a"].concat()),
            None => path_of(word),
        };
        Mention { span, name, author: None, role }
    };
    let mut mentions = Vec::new();
    let mut tokens = tokens(text).into_iter();
    while let Some(command) = tokens.next() {
        let role = match &text[command] {
            b"INCLUDE" => {
                mentions.extend(tokens.next().map(|name| mention(name, Role::Include)));
                continue;
            }
            b"INPUT" | b"GROUP" => Role::Data,
            b"SEARCH_DIR" => Role::Folder,
            _ => continue,
        };
        let mut depth = 0;
        for token in tokens.by_ref() {
            match &text[token.clone()] {
                b"(" => depth += 1,
                b")" => depth -= 1,
                b"," | b"AS_NEEDED" => {}
                _ if depth > 0 => mentions.push(mention(token, role)),
                _ => {}
            }
            if depth <= 0 {
                break;
            }
        }
    }
    mentions
}

/// A script's strings have no escapes.
fn quote(path: &Path) -> Option<Vec<u8>> {
    let path = operand(path);
    let path = path.as_os_str().as_encoded_bytes();
    (!path.contains(&b'"')).then(|| [b"\"", path, b"\""].concat())
}
