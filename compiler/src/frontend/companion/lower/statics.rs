//! A program's symbols and its data: globals, constant blocks, and the layouts that the runtime reads.

use super::super::tree::{FunctionId, Program};
use super::super::types::{Shape, Type, Types};
use super::{DebugTypes, is_in_memory, plain_name};
use crate::diagnostics::FileId;
use crate::ir::{Contents, Data, Definition, Linkage, Relocation, Symbol, debug};
use rustc_hash::FxHashMap;

pub(super) struct Statics<'p> {
    types: &'p Types,
    file: FileId,
    pub functions: Vec<Definition>,
    pub globals: Vec<Symbol>,
    pub data: Vec<Data>,
    constants: FxHashMap<Contents, Symbol>,
    layouts: FxHashMap<Type, Symbol>,
}

enum Word {
    Number(u64),
    Address(Symbol),
}

impl<'p> Statics<'p> {
    pub fn new(
        program: &'p Program,
        file: FileId,
        keeps_main: bool,
        debug_types: &DebugTypes,
    ) -> Self {
        let private =
            |name: &str, index: usize| Symbol::from(&format!("{name}.{}.{index}", file.0));
        let functions =
            program.functions.iter().enumerate().map(|(index, function)| {
                match function.export.filter(|&symbol| keeps_main || symbol != "main") {
                    Some(symbol) => {
                        Definition { linkage: Linkage::Export, ..Definition::local(symbol, 1) }
                    }
                    None => Definition::local(private(&function.name, index), 1),
                }
            });
        let data = program.globals.iter().enumerate().map(|(index, global)| {
            let symbol = private(
                global.name.map_or("data", |name| name.as_str()),
                program.functions.len() + index,
            );
            let (ty, position) = (debug_types.of(global.ty), global.position);
            Data {
                definition: Definition::local(symbol, 8),
                writable: true,
                size: program.types.layout(global.ty).size.max(1),
                contents: Contents { bytes: global.bytes.clone(), relocations: Vec::new() },
                debug: global.name.map(|name| debug::Global {
                    name: plain_name(name),
                    ty,
                    position,
                }),
            }
        });
        let data: Vec<Data> = data.collect();
        let globals = data.iter().map(|data| data.definition.symbol).collect();
        let (constants, layouts) = Default::default();
        Statics {
            types: &program.types,
            file,
            functions: functions.collect(),
            globals,
            data,
            constants,
            layouts,
        }
    }

    pub fn function(&self, id: FunctionId) -> Symbol {
        self.functions[id].symbol
    }

    fn constant(&mut self, words: &[Word], tail: &[u8]) -> Symbol {
        let mut contents = Contents::default();
        for (offset, word) in (0..).step_by(8).zip(words) {
            let number = match *word {
                Word::Number(number) => number,
                Word::Address(symbol) => {
                    contents.relocations.push(Relocation { offset, symbol, addend: 0 });
                    0
                }
            };
            contents.bytes.extend(number.to_le_bytes());
        }
        contents.bytes.extend(tail);
        *self.constants.entry(contents).or_insert_with_key(|contents| {
            let symbol = Symbol::from(&format!(".Lcompanion.{}.{}", self.file.0, self.data.len()));
            let (definition, size) = (Definition::local(symbol, 8), contents.bytes.len() as u64);
            self.data.push(Data {
                definition,
                writable: false,
                size,
                contents: contents.clone(),
                debug: None,
            });
            symbol
        })
    }

    /// The header of a constant block, which has no count of owners.
    pub fn text(&mut self, bytes: &[u8]) -> Symbol {
        let layout = self.layout(Type::BYTE);
        self.constant(
            &[Word::Number(0), Word::Address(layout), Word::Number(bytes.len() as u64)],
            bytes,
        )
    }

    pub fn function_block(&mut self, id: FunctionId) -> Symbol {
        let layout = self.layout(Type::INT);
        self.constant(
            &[
                Word::Number(0),
                Word::Address(layout),
                Word::Number(1),
                Word::Address(self.function(id)),
            ],
            &[],
        )
    }

    /// The runtime's `counted::Layout` for `ty`, with its runs.
    pub fn layout(&mut self, ty: Type) -> Symbol {
        if let Some(&known) = self.layouts.get(&ty) {
            return known;
        }
        let (types, layout) = (self.types, self.types.layout(ty));
        let repeats = if let &Shape::Array(_, length) = types.shape(ty) { length } else { 1 };
        let parts = if types.scalar(ty).is_some() { &[(0, ty)][..] } else { &layout.members };
        let mut runs = Vec::new();
        for &(offset, part) in parts.iter().filter(|&&(_, part)| types.layout(part).owns) {
            let inner = if is_in_memory(types, part) {
                Word::Address(self.layout(part))
            } else {
                Word::Number(0)
            };
            runs.extend([Word::Number(offset), Word::Number(repeats), inner]);
        }
        let is_shared =
            matches!(types.shape(ty), &Shape::Record(id) if types.records[id].is_shared);
        let head = [layout.size, is_shared.into(), runs.len() as u64 / 3].map(Word::Number);
        let symbol = self.constant(&head.into_iter().chain(runs).collect::<Vec<_>>(), &[]);
        self.layouts.insert(ty, symbol);
        symbol
    }
}
