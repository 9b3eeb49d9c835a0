//! Decides which declarations of different headers are one and the same.
//!
//! Each imported header is preprocessed alone, so two that include a third each have a copy of it.
//! The copies are the same if their tokens are, and all that they refer to is the same in turn.
//! That may fail even for one file, if the two headers define a macro differently before including it.

use super::index::{Form, Header};
use super::lexer::CToken;
use super::skim::{self, NameKind};
use crate::frontend::merc::syntax::Token;
use crate::ir::index_type;
use rustc_hash::{FxHashMap, FxHashSet};
use std::hash::{Hash, Hasher};
use xxhash_rust::xxh3::Xxh3;

index_type!(
    /// Declarations of one class give the same entities, whichever header they are imported from.
    Class
);

/// An entry, by the index of its header and its own.
type Place = (usize, u32);

pub struct Classes<'h> {
    headers: &'h [&'h Header],
    /// The first member of each class, by its fingerprint.
    known: FxHashMap<u64, Vec<(Place, Class)>>,
    proven: FxHashSet<(Place, Place)>,
    count: usize,
}

impl<'h> Classes<'h> {
    pub fn new(headers: &'h [&'h Header]) -> Self {
        Classes { headers, known: FxHashMap::default(), proven: FxHashSet::default(), count: 0 }
    }

    pub fn of(&mut self, place: Place) -> Class {
        let fresh = Class::new(self.count);
        if self.headers.len() > 1 {
            let fingerprint = self.fingerprint(place);
            for (other, class) in self.known.get(&fingerprint).cloned().unwrap_or_default() {
                if other.0 != place.0 && self.are_same(other, place) {
                    return class;
                }
            }
            self.known.entry(fingerprint).or_default().push((place, fresh));
        }
        self.count += 1;
        fresh
    }

    fn fingerprint(&self, (header, index): Place) -> u64 {
        let header = self.headers[header];
        let (entry, tokens) = (header.entry(index), header.tokens(index));
        let mut hasher = Xxh3::new();
        tokens.iter().for_each(|token| token.text.hash(&mut hasher));
        entry.form.hash(&mut hasher);
        // Two files may each have a variable of their own that is spelt the same.
        if matches!(entry.form, Form::Declaration(_)) && may_hold_state(&tokens) {
            header.files[entry.file as usize].identity.hash(&mut hasher);
        }
        hasher.finish()
    }

    /// Types may refer to each other in a circle, so each pair is assumed to be the same while the
    /// pairs that it leads to are compared. If none differs, the assumptions were all true.
    fn are_same(&mut self, a: Place, b: Place) -> bool {
        let (mut assumed, mut pending) = (FxHashSet::default(), vec![(a, b)]);
        while let Some((a, b)) = pending.pop() {
            if self.proven.contains(&(a, b)) || !assumed.insert((a, b)) {
                continue;
            }
            if self.fingerprint(a) != self.fingerprint(b) {
                return false;
            }
            for reference in skim::references(&self.headers[a.0].tokens(a.1)) {
                // A struct that one header leaves incomplete agrees with any definition.
                let [ours, theirs] = [a.0, b.0].map(|header| {
                    let found =
                        self.headers[header].declarations(&reference.name, reference.space());
                    found.map(|it| (header, it.entry)).collect::<Vec<_>>()
                });
                let ends = [ours.first().zip(theirs.first()), ours.last().zip(theirs.last())];
                pending.extend(ends.into_iter().flatten().map(|(&a, &b)| (a, b)));
            }
        }
        self.proven.extend(assumed);
        true
    }
}

fn may_hold_state(tokens: &[CToken]) -> bool {
    let is_defining =
        skim::extent(tokens).1.is_some() || tokens.iter().any(|it| it.token == Token::Static);
    is_defining && skim::declared_names(tokens).iter().any(|it| it.kind == NameKind::Object)
}
