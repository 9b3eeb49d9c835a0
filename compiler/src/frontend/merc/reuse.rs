//! Lets a build reuse the objects of files that an edit cannot have affected, and skip their function bodies.
//!
//! A file's *interface* is its text without the bodies of its plain functions, along with the interfaces of
//! its imports. Its object depends on its own text and those interfaces, and their hash is its key.

use super::syntax::ast::{BaseType, Item};
use crate::diagnostics::{FileId, SourceFile, Span};
use rustc_hash::FxHashSet;
use serde::{Deserialize, Serialize};
use std::ops::Range;
use xxhash_rust::xxh3::{Xxh3, xxh3_128};

/// What a build knew about one file, for the next build.
#[derive(Clone, Serialize, Deserialize)]
pub struct Memo {
    text: u128,
    /// Equal keys mean equal objects. Absent if the object depends on more than a key covers.
    pub key: Option<u128>,
    outline: Outline,
    /// Whether the bodies must be checked even if the object is reused.
    is_inspected: bool,
    /// `Dependencies::known_abroad` of its build.
    known_abroad: u64,
}

/// Where the insides of a file's plain function bodies are, as offsets in order.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Outline {
    #[serde(skip)]
    start: u32,
    bodies: Vec<(u32, u32)>,
    /// How many of the bodies lie above code that other files' objects hold, line numbers and all.
    above_copied_code: usize,
}

/// What a file's object depends on.
#[derive(Clone, Copy)]
pub struct Fingerprint {
    text: u128,
    key: u128,
    pub interface: u128,
}

/// Where the checker found the scheme to fall short.
#[derive(Default)]
pub struct Dependencies {
    /// Files whose bodies a check of the whole program needs.
    pub inspected: FxHashSet<FileId>,
    /// Files whose objects depend on more than their keys.
    pub uncacheable: FxHashSet<FileId>,
    /// Whether that goes for every file.
    pub is_all_uncacheable: bool,
    /// A hash of which functions and globals can decide a warning in another file.
    pub known_abroad: u64,
}

/// Whether the objects of other files can hold copies of code in `item`.
pub fn has_copied_code(item: &Item) -> bool {
    match item {
        Item::Template(_) => true,
        Item::Function(function) => {
            function.specifiers.is_constexpr
                || function.specifiers.is_inline
                || matches!(function.specifiers.base, BaseType::Auto)
        }
        Item::Namespace(_, items) => items.iter().any(has_copied_code),
        Item::If(_, branches) => branches.iter().flat_map(|it| it.items).any(has_copied_code),
        Item::Declaration(declaration) => match declaration.specifiers.base {
            BaseType::Record(record) => record
                .members
                .unwrap_or_default()
                .iter()
                .any(|member| matches!(member, Item::Function(_)) || has_copied_code(member)),
            BaseType::Auto => true,
            _ => false,
        },
        _ => false,
    }
}

/// Whether `item` is a constant or has clauses, which other files' objects give the place of.
fn lends_its_line(item: &Item) -> bool {
    let Item::Declaration(declaration) = item else { return false };
    let mut prototypes =
        declaration.declarators.iter().filter_map(|init| init.declarator.function());
    declaration.specifiers.is_constexpr || prototypes.any(|prototype| !prototype.clauses.is_empty())
}

impl Outline {
    pub fn of(file: &SourceFile, items: &[Item]) -> Outline {
        let mut outline = Outline { start: file.start, ..Outline::default() };
        outline.add(items);
        outline
    }

    fn add(&mut self, items: &[Item]) {
        for item in items {
            match item {
                Item::Function(function) if !has_copied_code(item) => {
                    self.bodies.push((
                        function.body.span.start + 1 - self.start,
                        function.body.span.end - 1 - self.start,
                    ));
                }
                Item::Namespace(_, inner) => self.add(inner),
                Item::If(_, branches) => branches.iter().for_each(|branch| self.add(branch.items)),
                _ if has_copied_code(item) || lends_its_line(item) => {
                    self.above_copied_code = self.bodies.len()
                }
                _ => {}
            }
        }
    }

    pub fn holds(&self, span: Span) -> bool {
        let offset = span.start.wrapping_sub(self.start);
        self.bodies
            .get(self.bodies.partition_point(|body| body.1 < offset))
            .is_some_and(|body| body.0 <= offset)
    }

    /// The parts of a text of `length` bytes that lie outside the bodies.
    pub fn kept(&self, length: usize) -> impl Iterator<Item = Range<usize>> {
        let starts = [0].into_iter().chain(self.bodies.iter().map(|body| body.1 as usize));
        starts
            .zip(self.bodies.iter().map(|body| body.0 as usize).chain([length]))
            .map(|(start, end)| start..end)
    }
}

impl Memo {
    /// The memo that is about this very text, if any is.
    pub fn find<'m>(memos: &'m [Memo], file: &SourceFile) -> (u128, Option<&'m Memo>) {
        let text =
            xxh3_128(file.text.as_bytes()) ^ xxh3_128(file.path.as_os_str().as_encoded_bytes());
        (text, memos.iter().find(|memo| memo.text == text))
    }

    /// The bodies to skip, should the key turn out the same.
    pub fn skippable(&self) -> Option<&Outline> {
        (self.key.is_some() && !self.is_inspected).then_some(&self.outline)
    }

    pub fn new(
        id: FileId,
        fingerprint: Option<Fingerprint>,
        outline: &Outline,
        dependencies: &Dependencies,
    ) -> Memo {
        let is_cacheable =
            !dependencies.is_all_uncacheable && !dependencies.uncacheable.contains(&id);
        Memo {
            text: fingerprint.map_or(0, |it| it.text),
            key: fingerprint.map(|it| it.key).filter(|_| is_cacheable),
            outline: outline.clone(),
            is_inspected: dependencies.inspected.contains(&id),
            known_abroad: dependencies.known_abroad,
        }
    }

    /// Whether the bodies that had no warnings in the build of `old` are sure to have none now.
    pub fn agree(old: &[Memo], new: &[Memo]) -> bool {
        let before = |memo: &Memo| old.iter().find(|it| it.text == memo.text);
        new.iter().all(|memo| before(memo).is_none_or(|it| it.known_abroad == memo.known_abroad))
    }
}

pub fn key(text: u128, imported: &[u128]) -> u128 {
    xxh3_128(&[text].iter().chain(imported).flat_map(|hash| hash.to_le_bytes()).collect::<Vec<_>>())
}

impl Fingerprint {
    /// `imported` holds the interfaces of the file's imports.
    pub fn new(file: &SourceFile, text: u128, outline: &Outline, imported: &[u128]) -> Fingerprint {
        let mut hasher = Xxh3::new();
        hasher.update(file.path.as_os_str().as_encoded_bytes());
        for (bodies_above, part) in outline.kept(file.text.len()).enumerate() {
            hasher.update(&file.text.as_bytes()[part.clone()]);
            if bodies_above <= outline.above_copied_code {
                let place = file.line_column(file.start + part.start as u32);
                hasher.update(&[place.line.to_le_bytes(), place.column.to_le_bytes()].concat());
            }
        }
        Fingerprint { text, key: key(text, imported), interface: key(hasher.digest128(), imported) }
    }
}
