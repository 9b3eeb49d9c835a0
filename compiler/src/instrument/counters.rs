//! Gives each source line a counter in every block that has code from it.

use super::Appender;
use crate::diagnostics::SourceMap;
use crate::frontend::is_standard;
use crate::ir::debug::{self, Location};
use crate::ir::{
    Atomic, AtomicUpdate, BinaryOp, Block, Builder, Contents, Data, Definition, Exit, Function,
    MemoryOrder, Module, Op, RuntimeCall, Value,
};
use std::path::PathBuf;
use std::sync::Arc;

const TABLE: &str = "__merc_counters";
const INITIALIZER: &str = "__merc_counters_start";
const COUNTER_SIZE: u64 = 8;

/// What each counter of an image counts.
#[derive(Default)]
pub struct Counters {
    pub(super) functions: Vec<CountedFunction>,
    count: usize,
}

pub(super) struct CountedFunction {
    pub name: String,
    pub path: PathBuf,
    pub line: u32,
    /// The instances of a template share it.
    pub position: u32,
    /// The counter of its calls.
    pub entry: usize,
    /// Lines with their counters. A line may have several.
    pub lines: Vec<(u32, usize)>,
}

impl Counters {
    pub fn count(&self) -> usize {
        self.count
    }

    pub fn instrument(module: &mut Module, sources: &SourceMap) -> Counters {
        let mut counters = Counters::default();
        for function in &mut module.functions {
            let position = function.debug.subprogram.position;
            if position != 0 && !is_standard(&sources.file_at(position).path) {
                count_function(function, sources, &mut counters);
            }
        }
        if counters.count > 0 {
            module.data.push(Data {
                definition: Definition::local(TABLE.into(), COUNTER_SIZE),
                writable: true,
                size: counters.count as u64 * COUNTER_SIZE,
                contents: Contents::default(),
                debug: None,
            });
            module.functions.push(initializer(counters.count));
            module.initializers.insert(0, INITIALIZER.into());
        }
        counters
    }
}

fn count_function(function: &mut Function, sources: &SourceMap, counters: &mut Counters) {
    let debug::Subprogram { name, position, .. } = function.debug.subprogram.clone();
    let file = sources.file_at(position);
    let line_at = |Location { position, .. }| {
        (position != 0 && sources.file_at(position).start == file.start)
            .then(|| file.line_column(position).line)
    };
    let own_line = file.line_column(position).line;
    let (entry, mut lines) = (counters.count, Vec::new());
    // The entry block comes first, so the function's first counter is that of its calls.
    for block in function.reverse_postorder() {
        let (mut body, first_of_block) = (Vec::new(), lines.len());
        let mut count = |function: &mut Function, body: &mut Vec<Value>, location| {
            let is_new = |line: &u32| {
                lines[first_of_block..].iter().rev().all(|(counted, _)| counted != line)
            };
            if let Some(line) = line_at(location).filter(is_new) {
                let counter = entry + lines.len();
                lines.push((line, counter));
                Appender { function, body, location }.increment(counter);
            }
        };
        if block == Function::ENTRY {
            count(function, &mut body, Location::at(position));
        }
        for value in std::mem::take(&mut function.blocks[block].body) {
            let location = function.instructions[value].location;
            count(function, &mut body, location);
            body.push(value);
        }
        let Block { exit, exit_location, .. } = &function.blocks[block];
        if let (false, location) = (matches!(exit, Exit::Unreachable), *exit_location) {
            count(function, &mut body, location);
        }
        function.blocks[block].body = body;
    }
    counters.count += lines.len();
    let name = name.qualified();
    let path = file.path.clone();
    counters.functions.push(CountedFunction { name, path, line: own_line, position, entry, lines });
}

impl Appender<'_> {
    fn increment(&mut self, counter: usize) {
        // Atomic, so that no thread or handler loses a count, and it is in memory if the next instruction faults.
        let table = self.word(Op::SymbolAddress(TABLE.into()));
        let offset = self.constant(counter as u64 * COUNTER_SIZE);
        let (address, value) =
            (self.word(Op::Binary(BinaryOp::Add, table, offset)), self.constant(1));
        let update = Atomic::Update { op: AtomicUpdate::Add, address, value };
        self.word(Op::Atomic(update, MemoryOrder::Relaxed));
    }
}

/// A function that tells the runtime where the counters are.
fn initializer(count: usize) -> Function {
    let name = debug::Name { path: Vec::new(), name: INITIALIZER.into() };
    let subprogram = debug::Subprogram { name, position: 0, result: None };
    let mut builder =
        Builder::new(Definition::local(INITIALIZER.into(), 1), Arc::default(), subprogram);
    let arguments = [builder.symbol_address(TABLE.into()), builder.word(count as u64)];
    builder.runtime(RuntimeCall::ReportCounters, &arguments);
    builder.exit(Exit::Return(None));
    builder.finish()
}
