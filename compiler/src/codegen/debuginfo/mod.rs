//! DWARF 5. Each source file is a compilation unit, or several if it is long, so that units can be
//! written in parallel and joined end to end.

mod frames;
mod functions;
mod lines;
mod names;
mod types;
mod writer;

pub use writer::{DebugSection, DebugTarget};

use super::machine::{Machine, MachineCode};
use super::places::Line;
use crate::diagnostics::{FileId, SourceMap};
use crate::ir::debug::{Name, Subprogram, Type, TypeId};
use crate::ir::{Data, Function, Linkage, Module, Symbol};
use gimli::write::{
    self, Address, AttributeValue, DwarfUnit, Expression, Range, RangeList, UnitEntryId,
};
use gimli::{DwAt, DwTag, constants as dw};
use rayon::prelude::*;
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::BTreeMap;
use std::path::PathBuf;
use ustr::Ustr;

const ENCODING: gimli::Encoding =
    gimli::Encoding { address_size: 8, format: gimli::Format::Dwarf32, version: 5 };

const FUNCTIONS_IN_A_UNIT: usize = 512;

/// What all units share.
struct Program<'a> {
    sources: &'a SourceMap,
    machine: &'a Machine,
    types: &'a Vec<Type>,
    /// A path that leads through one of these names a type, not a namespace.
    records: FxHashSet<(&'a [Ustr], Ustr)>,
    defined_data: FxHashSet<Symbol>,
    folder: PathBuf,
}

#[derive(Default)]
struct Contents<'a> {
    functions: Vec<&'a (&'a Function, MachineCode)>,
    data: Vec<&'a Data>,
}

struct Unit<'a> {
    program: &'a Program<'a>,
    dwarf: DwarfUnit,
    /// By the number in an `Address::Symbol`.
    symbols: Vec<Symbol>,
    files: FxHashMap<FileId, write::FileId>,
    namespaces: FxHashMap<(UnitEntryId, Ustr), UnitEntryId>,
    types: FxHashMap<TypeId, UnitEntryId>,
    /// Types that have an entry, but no attributes yet.
    unfinished_types: Vec<TypeId>,
    inlined: FxHashMap<&'a Subprogram, UnitEntryId>,
}

/// The sections of each unit.
pub fn describe(
    module: &Module,
    sources: &SourceMap,
    machine: &Machine,
    functions: &[(&Function, MachineCode)],
    data: &[&Data],
) -> Vec<Vec<DebugSection>> {
    let file_of = |position| {
        [position, module.position].into_iter().find(|&at| at != 0).map(|at| sources.file_id_at(at))
    };
    let mut files = BTreeMap::<FileId, Contents>::new();
    for function in functions {
        if let Some(file) = file_of(function.0.debug.subprogram.position) {
            files.entry(file).or_default().functions.push(function);
        }
    }
    for &datum in data {
        if let Some(file) = datum.debug.as_ref().and_then(|global| file_of(global.position)) {
            files.entry(file).or_default().data.push(datum);
        }
    }
    let mut units = Vec::new();
    for (&file, contents) in &files {
        let mut chunks = contents.functions.chunks(FUNCTIONS_IN_A_UNIT);
        units.push((file, chunks.next().unwrap_or_default(), &contents.data[..]));
        units.extend(chunks.map(|chunk| (file, chunk, &[][..])));
    }
    let records = module.debug_types.iter().filter_map(|ty| match ty {
        Type::Record { name: Some(Name { path, name }), .. } => Some((&path[..], *name)),
        _ => None,
    });
    let program = Program {
        sources,
        machine,
        types: &module.debug_types,
        records: records.collect(),
        defined_data: data.iter().map(|datum| datum.definition.symbol).collect(),
        folder: std::env::current_dir().unwrap_or_else(|_| ".".into()),
    };
    units
        .into_par_iter()
        .map(|(file, functions, data)| Unit::new(&program, file).write(functions, data))
        .collect()
}

/// DWARF's strings end at a NUL.
fn text(text: &str) -> AttributeValue {
    AttributeValue::String(text.bytes().filter(|&byte| byte != 0).collect())
}

impl<'a> Unit<'a> {
    fn new(program: &'a Program<'a>, file: FileId) -> Self {
        let mut unit = Unit {
            program,
            dwarf: DwarfUnit::new(ENCODING),
            symbols: Vec::new(),
            files: FxHashMap::default(),
            namespaces: FxHashMap::default(),
            types: FxHashMap::default(),
            unfinished_types: Vec::new(),
            inlined: FxHashMap::default(),
        };
        let path = &program.sources.file(file).path;
        unit.dwarf.unit.line_program = lines::new_program(&program.folder, path);
        let root = unit.dwarf.unit.root();
        unit.set(root, dw::DW_AT_producer, text(concat!("merc ", env!("CARGO_PKG_VERSION"))));
        // The nearest language that debuggers know: it has namespaces, references and templates.
        unit.set(root, dw::DW_AT_language, AttributeValue::Language(dw::DW_LANG_C_plus_plus_14));
        unit.set(root, dw::DW_AT_name, AttributeValue::String(lines::path_bytes(path)));
        unit.set(
            root,
            dw::DW_AT_comp_dir,
            AttributeValue::String(lines::path_bytes(&program.folder)),
        );
        unit
    }

    fn write(
        mut self,
        functions: &[&'a (&'a Function, MachineCode)],
        data: &[&Data],
    ) -> Vec<DebugSection> {
        let mut frames = frames::Frames::new(self.program.machine);
        let mut ranges = Vec::with_capacity(functions.len());
        data.iter().for_each(|datum| self.global(datum));
        for (function, code) in functions {
            let start = self.address(function.definition.symbol);
            ranges.push(Range::StartLength { begin: start, length: code.bytes.len() as u64 });
            frames.add(start, code);
            self.lines(function, code, start);
            self.function(function, code, start);
        }
        if !ranges.is_empty() {
            let (root, ranges) =
                (self.dwarf.unit.root(), self.dwarf.unit.ranges.add(RangeList(ranges)));
            self.set(root, dw::DW_AT_ranges, AttributeValue::RangeListRef(ranges));
        }
        self.finish_types();
        writer::write(&mut self.dwarf, &frames.table, &self.symbols)
    }

    fn global(&mut self, datum: &Data) {
        let Some(global) = &datum.debug else { return };
        let entry = self.add_named(dw::DW_TAG_variable, &global.name);
        self.set_declaration(entry, global.position);
        self.set_type(entry, global.ty);
        if datum.definition.linkage != Linkage::Local {
            self.set(entry, dw::DW_AT_external, AttributeValue::FlagPresent);
        }
        let mut location = Expression::new();
        location.op_addr(self.address(datum.definition.symbol));
        self.set(entry, dw::DW_AT_location, AttributeValue::Exprloc(location));
    }

    fn address(&mut self, symbol: Symbol) -> Address {
        self.symbols.push(symbol);
        Address::Symbol { symbol: self.symbols.len() - 1, addend: 0 }
    }

    fn add(&mut self, parent: UnitEntryId, tag: DwTag) -> UnitEntryId {
        self.dwarf.unit.add(parent, tag)
    }

    fn set(&mut self, entry: UnitEntryId, attribute: DwAt, value: AttributeValue) {
        self.dwarf.unit.get_mut(entry).set(attribute, value);
    }

    fn set_line(
        &mut self,
        entry: UnitEntryId,
        [file_attribute, line_attribute]: [DwAt; 2],
        position: u32,
    ) {
        let Some(line) = Line::at(self.program.sources, position) else { return };
        let file = self.file(line.file);
        self.set(entry, file_attribute, AttributeValue::FileIndex(Some(file)));
        self.set(entry, line_attribute, AttributeValue::Udata(line.number.into()));
    }

    fn set_declaration(&mut self, entry: UnitEntryId, position: u32) {
        self.set_line(entry, [dw::DW_AT_decl_file, dw::DW_AT_decl_line], position);
    }
}
