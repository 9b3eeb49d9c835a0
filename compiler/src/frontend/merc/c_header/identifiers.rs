//! C identifiers for MerC's names, which may have namespaces, template arguments and punctuation.

use crate::ir::debug;
use rustc_hash::{FxHashMap, FxHashSet};

/// The words that C or C++ reserves and MerC does not.
#[rustfmt::skip]
const RESERVED: &[&str] = &[
    "alignas", "and", "asm", "bool", "class", "delete", "explicit", "export", "friend", "mutable",
    "new", "noexcept", "not", "nullptr", "or", "private", "protected", "public", "this",
    "thread_local", "typeid", "typeof", "virtual", "xor",
];

/// `text` with `_` in place of each run of other characters.
pub fn identifier(text: &str) -> String {
    let words = text.split(|it: char| !it.is_ascii_alphanumeric() && it != '_');
    let name = words.filter(|word| !word.is_empty()).collect::<Vec<_>>().join("_");
    if RESERVED.contains(&name.as_str()) { name + "_" } else { name }
}

/// Gives different names different identifiers.
#[derive(Default)]
pub struct Identifiers {
    given: FxHashMap<String, String>,
    taken: FxHashSet<String>,
}

impl Identifiers {
    /// Those of `names` that C can spell keep their spelling.
    pub fn new<'n>(names: impl Iterator<Item = &'n debug::Name>) -> Identifiers {
        let mut identifiers = Identifiers::default();
        for name in names.map(debug::Name::qualified).filter(|name| identifier(name) == *name) {
            identifiers.for_key(name.clone(), &name);
        }
        identifiers
    }

    pub fn of(&mut self, name: &debug::Name) -> String {
        self.for_key(name.qualified(), &name.qualified())
    }

    /// The same for the same `key`, and like `text`.
    pub fn for_key(&mut self, key: String, text: &str) -> String {
        let fresh = || {
            let mut name = identifier(text);
            while !self.taken.insert(name.clone()) {
                name.push('_');
            }
            name
        };
        self.given.entry(key).or_insert_with(fresh).clone()
    }

    pub fn is_taken(&self, name: &str) -> bool {
        self.taken.contains(name)
    }
}
