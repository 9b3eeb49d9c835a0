//! The checker's result, and what a build asks of it.

use super::c_header;
use super::flow::Graphs;
use super::lower;
use super::reuse::Memo;
use super::tree::{Program, Thing};
use crate::diagnostics::{Diagnostic, FileId, SourceMap, Span};
use crate::frontend::assembly::Assembly;
use crate::frontend::{EachFunction, Entry, TestFunction};
use crate::ir::{self, Symbol};
use crate::target::Arch;
use std::path::PathBuf;
use std::sync::{Arc, OnceLock};

pub struct Checked {
    pub program: Program,
    pub(super) graphs: Graphs,
    pub diagnostics: Vec<Diagnostic>,
    pub assembly: Vec<Assembly>,
    pub embedded: Vec<PathBuf>,
    /// Each after those that it imports.
    pub files: Vec<FileId>,
    pub roots: Vec<FileId>,
    /// One for each of `files` if each is to get an object of its own; else none.
    pub memos: Vec<Memo>,
    /// Empty unless the options ask for a C header.
    pub(super) interface: c_header::Interface,
    pub header_files: Vec<std::path::PathBuf>,
    /// The positions of values that the tagger took for types.
    pub(super) misread: Vec<u32>,
    pub(super) debug_types: OnceLock<Arc<Vec<ir::debug::Type>>>,
}

impl Checked {
    pub fn lower(
        &self,
        sources: &SourceMap,
        files: &[FileId],
        entry: Entry,
        position: u32,
        each: EachFunction,
    ) -> ir::Module {
        lower::lower(
            (&self.program, &self.graphs),
            sources,
            files,
            entry,
            position,
            &self.debug_types,
            each,
        )
    }

    pub fn c_header(&self, sources: &SourceMap, files: &[FileId], arch: Arch) -> String {
        c_header::write(&self.program, &self.interface, files, sources, arch)
    }

    pub fn defines_anything(&self, file: FileId) -> bool {
        let Program { functions, globals, .. } = &self.program;
        let mut all =
            functions.iter().map(|it| &it.linked).chain(globals.iter().map(|it| &it.linked));
        all.any(|linked| linked.is_root && linked.file == file)
    }

    pub fn has_main(&self) -> bool {
        let main = self.program.symbols.get(&"main".into());
        matches!(main, Some(&Thing::Function(id)) if self.program.functions[id].linked.is_root)
    }

    /// Where the program defines `symbol`, if it does.
    pub fn definition(&self, symbol: Symbol) -> Option<Span> {
        let linked = match *self.program.symbols.get(&symbol)? {
            Thing::Function(id) => &self.program.functions[id].linked,
            Thing::Global(id) => &self.program.globals[id].linked,
            _ => return None,
        };
        (linked.is_root || linked.travels).then_some(linked.span)
    }

    /// Where the program declares a function of that symbol, and how it would call it.
    pub fn prototype(&self, symbol: Symbol) -> Option<(Span, ir::Signature)> {
        let &Thing::Function(id) = self.program.symbols.get(&symbol)? else { return None };
        let (types, function) = (&self.program.types, &self.program.functions[id]);
        let signature = types.signature(function.ty)?;
        let is_known =
            signature.parameters.iter().chain([&signature.result]).all(|ty| !ty.is_error());
        is_known.then(|| (function.linked.span, lower::signature(types, signature)))
    }

    pub fn tests(&self) -> Vec<TestFunction> {
        let linked = self.program.tests.iter().map(|&test| &self.program.functions[test].linked);
        linked.map(|it| TestFunction { name: it.name.qualified(), span: it.span }).collect()
    }
}
