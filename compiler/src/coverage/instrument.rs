//! Gives each source line a counter in every block that has code from it. It runs before the optimiser.

use crate::diagnostics::SourceMap;
use crate::ir::debug::{self, Location, ScopeId};
use crate::ir::*;
use std::path::PathBuf;
use std::sync::Arc;

const TABLE: &str = "__merc_counters";
const INITIALIZER: &str = "__merc_counters_start";
const RUNTIME_CALL: &str = "__merc_report_counters";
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
}

/// Counts the lines of the files that `is_wanted` accepts.
pub fn instrument(
    module: &mut Module,
    sources: &SourceMap,
    is_wanted: impl Fn(&std::path::Path) -> bool,
) -> Counters {
    let mut counters = Counters::default();
    for function in &mut module.functions {
        let position = function.debug.subprogram.position;
        if position != 0 && is_wanted(&sources.file_at(position).path) {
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
            let is_new =
                |line: &u32| lines[first_of_block..].iter().rev().all(|(counted, _)| counted != line);
            if let Some(line) = line_at(location).filter(is_new) {
                let counter = entry + lines.len();
                lines.push((line, counter));
                increment(function, body, counter, location);
            }
        };
        if block == Function::ENTRY {
            count(function, &mut body, Location { position, scope: ScopeId::FUNCTION });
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

fn append(function: &mut Function, body: &mut Vec<Value>, instruction: Instruction) -> Value {
    let value = Value::new(function.instructions.len());
    function.instructions.push(instruction);
    body.push(value);
    value
}

fn increment(function: &mut Function, body: &mut Vec<Value>, counter: usize, location: Location) {
    let mut add = |op, ty| append(function, body, Instruction { op, ty, location });
    // Volatile, so that the count is in memory if the next instruction faults.
    let (word, access) = (Some(Scalar::I64), Access::Volatile);
    let offset = (counter as u64 * COUNTER_SIZE) as i32;
    let address = add(Op::SymbolAddress(TABLE.into()), word);
    let before = add(Op::Load { address, offset, access }, word);
    let one = add(Op::Constant(Bits::new(1)), word);
    let value = add(Op::Binary(BinaryOp::Add, before, one), word);
    add(Op::Store { address, offset, value, access }, None);
}

/// A function that tells the runtime where the counters are.
fn initializer(count: usize) -> Function {
    let location = Location { position: 0, scope: ScopeId::FUNCTION };
    let name = debug::Name { path: Vec::new(), name: INITIALIZER.into() };
    let mut function = Function {
        definition: Definition::local(INITIALIZER.into(), 1),
        signature: Arc::default(),
        inlining: Inlining::Never,
        instructions: Vec::new(),
        blocks: Vec::new(),
        slots: Vec::new(),
        debug: debug::Function {
            subprogram: debug::Subprogram { name, position: 0, result: None },
            scopes: vec![debug::Scope::Function],
            variables: Vec::new(),
            volatile_places: Vec::new(),
        },
    };
    let mut body = Vec::new();
    let mut add = |op, ty| append(&mut function, &mut body, Instruction { op, ty, location });
    let arguments = [Op::SymbolAddress(TABLE.into()), Op::Constant(Bits::new(count as u128))];
    let arguments = arguments.into_iter().map(|op| add(op, Some(Scalar::I64))).collect();
    let signature = Arc::new(Signature { parameters: vec![Passing::WORD; 2], ..Signature::default() });
    add(Op::Call(Box::new(Call { callee: Callee::Direct(RUNTIME_CALL.into()), signature, arguments })), None);
    let exit = Exit::Return(None);
    function.blocks.push(Block {
        parameters: [].into_iter().collect(),
        body,
        exit,
        exit_location: location,
        cold: false,
    });
    function
}
