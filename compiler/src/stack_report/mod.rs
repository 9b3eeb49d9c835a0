//! The worst-case stack depth of each entry point, from the IR's calls and the code generator's
//! frames.

mod hooks;
mod runtime;

pub use runtime::RuntimeFrames;

use crate::codegen::Frame;
use crate::diagnostics::SourceMap;
use crate::frontend::assembly::STATEMENT_PREFIX;
use crate::ir::{Callee, Function, Module, Op, Symbol};
use hooks::UnsetHooks;
use rustc_hash::{FxHashMap, FxHashSet};

/// The runtime calls these, and a program may replace them.
const MEMORY_ROUTINES: [&str; 5] = ["memcpy", "memmove", "memset", "memcmp", "strlen"];
/// Holds the `cpu` module's accesses to system registers, which use no stack.
const STUB_SECTION: &str = ".text.merc_registers";
const MOST_CAUSES_SHOWN: usize = 10;

/// `frames` has one for each of the module's functions. `stack` is the size of the program's stack.
pub fn stack_report(
    module: &Module,
    frames: &[Frame],
    runtime: &RuntimeFrames,
    sources: &SourceMap,
    stack: u64,
) -> String {
    let functions = &module.functions[..];
    let indices =
        functions.iter().enumerate().map(|(index, each)| (each.definition.symbol, index)).collect();
    let definitions = module.data.iter().map(|data| &data.definition);
    let stubs = definitions
        .filter(|it| it.section.is_some_and(|name| name == STUB_SECTION))
        .map(|it| it.symbol);
    let (stubs, hooks) = (stubs.collect(), UnsetHooks::of(module));
    let graph = Graph { functions, frames, runtime, sources, indices, stubs, hooks };
    let main = graph.indices.get(&"main".into()).copied();
    let handlers =
        (0..functions.len()).filter(|&index| module.handlers.contains(&graph.symbol(index)));
    let sections: String =
        main.into_iter().chain(handlers).map(|root| graph.describe(root, stack)).collect();
    if sections.is_empty() {
        "there is no `main` and no interrupt handler\n".into()
    } else {
        sections
    }
}

struct Graph<'a> {
    functions: &'a [Function],
    frames: &'a [Frame],
    runtime: &'a RuntimeFrames,
    sources: &'a SourceMap,
    indices: FxHashMap<Symbol, usize>,
    stubs: FxHashSet<Symbol>,
    hooks: UnsetHooks,
}

/// The deepest way down from a function, not counting any way round a cycle.
#[derive(Clone, Copy, Default)]
struct Descent {
    bytes: u64,
    next: Option<Step>,
}

#[derive(Clone, Copy)]
enum Step {
    Function(usize),
    /// A call into the runtime, and all that it takes.
    Runtime(Symbol, u64),
    /// What a large frame's probes touch beyond it.
    Probes(u64),
}

/// What is known so far about the calls below one entry point.
#[derive(Default)]
struct Search {
    /// `None` for a function on `path`.
    descents: FxHashMap<usize, Option<Descent>>,
    path: Vec<usize>,
    /// Why the depth has no bound.
    causes: Vec<String>,
}

impl Graph<'_> {
    fn describe(&self, root: usize, stack: u64) -> String {
        let mut search = Search::default();
        let depth = self.descend(root, &mut search).bytes;
        let kind = if self.symbol(root) == "main" { "" } else { " (interrupt handler)" };
        let mut text = if search.causes.is_empty() {
            format!("{}{kind}: {depth} bytes\n", self.name(root))
        } else {
            format!("{}{kind}: unbounded, at least {depth} bytes\n", self.name(root))
        };
        let mut step = Some(Step::Function(root));
        while let Some(Step::Function(index)) = step {
            let place = self.place(self.functions[index].debug.subprogram.position);
            text += &format!("{:>10}  {}{place}\n", self.frames[index].size, self.name(index));
            step = search.descents[&index].and_then(|descent| descent.next);
        }
        text += &match step {
            Some(Step::Runtime(symbol, bytes)) => {
                format!("{bytes:>10}  {symbol}, in the runtime\n")
            }
            Some(Step::Probes(bytes)) => format!("{bytes:>10}  its stack probes\n"),
            Some(Step::Function(_)) | None => String::new(),
        };
        text.extend(
            search.causes.iter().take(MOST_CAUSES_SHOWN).map(|cause| format!("  {cause}\n")),
        );
        if let Some(hidden @ 1..) = search.causes.len().checked_sub(MOST_CAUSES_SHOWN) {
            text += &format!("  and {hidden} more\n");
        }
        if depth > stack {
            text += &format!("  that is more than the stack's {stack} bytes; see --stack\n");
        }
        text
    }

    fn descend(&self, index: usize, search: &mut Search) -> Descent {
        search.descents.insert(index, None);
        search.path.push(index);
        let bytes = self.frames[index].probe_overshoot;
        let mut deepest = Descent { bytes, next: (bytes > 0).then_some(Step::Probes(bytes)) };
        let mut seen = FxHashSet::default();
        for (callee, position) in self.calls(index).filter(|&(callee, _)| seen.insert(callee)) {
            match self.follow(callee, search) {
                Ok(below) if below.bytes > deepest.bytes => deepest = below,
                Ok(_) => {}
                Err(cause) => search.causes.push(format!(
                    "{cause}, in {}{}",
                    self.name(index),
                    self.place(position)
                )),
            }
        }
        search.path.pop();
        deepest.bytes += self.frames[index].size;
        search.descents.insert(index, Some(deepest));
        deepest
    }

    /// The depth that a call adds, or why it has no bound.
    fn follow(&self, callee: Callee, search: &mut Search) -> Result<Descent, String> {
        let Callee::Direct(symbol) = callee else { return Err("an indirect call".into()) };
        if self.stubs.contains(&symbol) {
            return Ok(Descent::default());
        }
        let Some(&index) = self.indices.get(&symbol) else {
            return self.enter_runtime(symbol, search);
        };
        let bytes = match search.descents.get(&index) {
            Some(Some(known)) => known.bytes,
            Some(None) => {
                let cycle = search.path.iter().skip_while(|&&outer| outer != index).chain([&index]);
                let names: Vec<String> = cycle.map(|&member| self.name(member)).collect();
                return Err(format!("recursion: {}", names.join(" -> ")));
            }
            None => self.descend(index, search).bytes,
        };
        Ok(Descent { bytes, next: Some(Step::Function(index)) })
    }

    fn enter_runtime(&self, symbol: Symbol, search: &mut Search) -> Result<Descent, String> {
        if symbol.starts_with(STATEMENT_PREFIX) {
            return Err("an `asm` statement, whose use of the stack is unknown".into());
        }
        let (own, reached) = self.runtime.depth(&symbol, MEMORY_ROUTINES).ok_or_else(|| {
            format!("a call to `{symbol}`, whose depth is unknown because it is not MerC source")
        })?;
        let mut replacement = 0;
        for (name, _) in MEMORY_ROUTINES.into_iter().zip(reached).filter(|routine| routine.1) {
            // A replacement's own checks lead back to it only by way of a fault's report.
            if self.indices.get(&name.into()).is_some_and(|index| !search.path.contains(index)) {
                replacement =
                    replacement.max(self.follow(Callee::Direct(name.into()), search)?.bytes);
            }
        }
        let bytes = own + replacement;
        Ok(Descent { bytes, next: Some(Step::Runtime(symbol, bytes)) })
    }

    /// With their positions. The code generator adds calls of its own, for copies, checks and
    /// arithmetic.
    fn calls(&self, index: usize) -> impl Iterator<Item = (Callee, u32)> {
        let function = &self.functions[index];
        let values =
            function.reverse_postorder().into_iter().flat_map(|block| &function.blocks[block].body);
        let written =
            values.map(|&value| &function.instructions[value]).filter_map(|each| match &each.op {
                Op::Call(call) if !self.hooks.is_never_called(function, call.callee) => {
                    Some((resolve(function, call.callee), each.location.position))
                }
                _ => None,
            });
        let added = self.frames[index]
            .references
            .iter()
            .filter(|symbol| !self.indices.contains_key(symbol) && self.runtime.defines(symbol));
        written.chain(added.map(|&symbol| (Callee::Direct(symbol), 0)))
    }

    fn symbol(&self, index: usize) -> Symbol {
        self.functions[index].definition.symbol
    }

    fn name(&self, index: usize) -> String {
        self.functions[index].debug.subprogram.name.qualified()
    }

    fn place(&self, position: u32) -> String {
        if position == 0 { String::new() } else { format!(" at {}", self.sources.place(position)) }
    }
}

/// A call through a constant address is as good as a direct one.
fn resolve(function: &Function, callee: Callee) -> Callee {
    let Callee::Indirect(address) = callee else { return callee };
    match function.instructions[address].op {
        Op::SymbolAddress(symbol) => Callee::Direct(symbol),
        _ => callee,
    }
}
