//! The texts and tables that describe a program's variables to the runtime.

use crate::ir::{Contents, Data, Definition, Relocation, Symbol};
use rustc_hash::FxHashMap;

#[derive(Clone, Copy)]
pub enum Word {
    Number(u64),
    Address(Symbol),
}

#[derive(Default)]
pub struct Constants {
    data: Vec<Data>,
    texts: FxHashMap<String, Symbol>,
}

impl Constants {
    fn add(&mut self, contents: Contents, align: u64, writable: bool) -> Symbol {
        let symbol = Symbol::from(&format!("__merc_sanitizer.{}", self.data.len()));
        let (definition, size) = (Definition::local(symbol, align), contents.bytes.len() as u64);
        self.data.push(Data { definition, writable, size, contents, debug: None });
        symbol
    }

    /// With a NUL after it.
    pub fn text(&mut self, text: String) -> Symbol {
        if let Some(&symbol) = self.texts.get(&text) {
            return symbol;
        }
        let bytes = [text.as_bytes(), &[0]].concat();
        let symbol = self.add(Contents { bytes, relocations: Vec::new() }, 1, false);
        self.texts.insert(text, symbol);
        symbol
    }

    pub fn table(&mut self, words: &[Word], writable: bool) -> Symbol {
        let mut contents = Contents::default();
        for &word in words {
            let offset = contents.bytes.len() as u64;
            contents.bytes.extend(u64::to_le_bytes(match word {
                Word::Number(number) => number,
                Word::Address(symbol) => {
                    contents.relocations.push(Relocation { offset, symbol, addend: 0 });
                    0
                }
            }));
        }
        self.add(contents, 8, writable)
    }

    pub fn into_data(self) -> Vec<Data> {
        self.data
    }
}

/// A variable as a report names it.
pub fn describe(kind: &str, name: &str, size: u64, place: &str) -> String {
    let unit = if size == 1 { "byte" } else { "bytes" };
    format!("the {kind} `{name}` of {size} {unit}, declared at {place}")
}
