//! The tagger's symbol table: just enough to tell which names are types.

use rustc_hash::{FxHashMap, FxHashSet};
use std::hash::BuildHasher;
use ustr::Ustr;

/// A namespace or type, as a hash of its qualified name, so that files agree without sharing a table.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Default, Debug)]
pub struct Owner(u64);

impl Owner {
    pub fn child(self, name: Ustr) -> Owner {
        Owner(rustc_hash::FxBuildHasher.hash_one((self.0, name.precomputed_hash(), 1)))
    }
}

#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum Meaning {
    Value,
    Type,
    TypeTemplate,
    Namespace,
}

/// What a file declares that changes how its importers parse.
#[derive(Default)]
pub struct Exports {
    members: FxHashMap<(Owner, Ustr), Meaning>,
    /// Those of the file's imports too, as a method can be called without importing its type.
    function_templates: FxHashSet<Ustr>,
}

/// The types that need no declaration, and that a declaration may hide.
pub const PREDECLARED_TYPES: [&str; 17] = [
    "byte",
    "ubyte",
    "ushort",
    "uint",
    "ulong",
    "verylong",
    "uverylong",
    "wchar",
    "word",
    "dword",
    "real",
    "dreal",
    "complex",
    "string",
    "wstring",
    "bool",
    "_Bool",
];
pub const PREDECLARED_TEMPLATE: &str = "function";

/// One entry of the stack of open scopes.
#[derive(Clone, Copy)]
enum Entry {
    Local(Ustr, Meaning),
    /// The members of a namespace or struct are in scope.
    Members(Owner),
}

#[derive(Default)]
pub struct Known {
    own: Exports,
    imported: FxHashMap<(Owner, Ustr), Meaning>,
    stack: Vec<Entry>,
    /// Each name that is a type or namespace somewhere. Only these are worth looking up or hiding.
    notable: FxHashSet<Ustr>,
}

impl Known {
    pub fn new(imports: &[&Exports]) -> Known {
        let mut known = Known { stack: vec![Entry::Members(Owner::default())], ..Known::default() };
        let predeclared = PREDECLARED_TYPES.iter().map(|&name| (name, Meaning::Type));
        let predeclared = predeclared.chain([(PREDECLARED_TEMPLATE, Meaning::TypeTemplate)]);
        known
            .imported
            .extend(predeclared.map(|(name, meaning)| ((Owner::default(), name.into()), meaning)));
        for exports in imports {
            known
                .imported
                .extend(exports.members.iter().filter(|(_, meaning)| **meaning != Meaning::Value));
            known.own.function_templates.extend(&exports.function_templates);
        }
        known.notable.extend(known.imported.keys().map(|key| key.1));
        known.notable.extend(&known.own.function_templates);
        known
    }

    pub fn into_exports(self) -> Exports {
        self.own
    }

    pub fn mark(&self) -> usize {
        self.stack.len()
    }

    pub fn unwind(&mut self, mark: usize) {
        self.stack.truncate(mark);
    }

    pub fn open(&mut self, owner: Owner) {
        self.stack.push(Entry::Members(owner));
    }

    pub fn add_function_template(&mut self, name: Ustr) {
        self.notable.insert(name);
        self.own.function_templates.insert(name);
    }

    /// Whether `name`, or its part after the last dot, is a function template anywhere.
    pub fn is_function_template(&self, name: Ustr) -> bool {
        let templates = &self.own.function_templates;
        let last =
            || name.rsplit_once('.').is_some_and(|(_, last)| templates.contains(&last.into()));
        !templates.is_empty() && (templates.contains(&name) || last())
    }

    /// Declares `name` in `owner`, or without one in the innermost block.
    pub fn declare(&mut self, owner: Option<Owner>, name: Ustr, meaning: Meaning) {
        if meaning != Meaning::Value {
            self.notable.insert(name);
        } else if !self.notable.contains(&name) {
            return;
        }
        match owner {
            Some(owner) => drop(self.own.members.insert((owner, name), meaning)),
            None => self.stack.push(Entry::Local(name, meaning)),
        }
    }

    pub fn member(&self, owner: Owner, name: Ustr) -> Option<Meaning> {
        self.own.members.get(&(owner, name)).or_else(|| self.imported.get(&(owner, name))).copied()
    }

    /// The innermost meaning that `accept` takes, and the owner of that name's own members.
    pub fn find(&self, name: Ustr, accept: impl Fn(Meaning) -> bool) -> Option<(Meaning, Owner)> {
        if !self.notable.contains(&name) {
            return None;
        }
        self.stack.iter().rev().find_map(|&entry| {
            let (meaning, owner) = match entry {
                Entry::Local(local, meaning) => {
                    ((local == name).then_some(meaning)?, Owner::default())
                }
                Entry::Members(owner) => (self.member(owner, name)?, owner),
            };
            accept(meaning).then(|| (meaning, owner.child(name)))
        })
    }
}
