//! `--seed` and `--explore`: a *point*, at which the runtime may switch threads or take an interrupt,
//! before each step that another thread could see; and waits and clocks that a seed can repeat.

use super::Appender;
use super::can_call_runtime;
use super::origin::Origin;
use crate::diagnostics::SourceMap;
use crate::ir::{
    BinaryOp, Builder, Call, Callee, Definition, Exit, Fact, Function, Module, Op, RuntimeCall,
    SlotId, Symbol, Value, debug,
};
use rustc_hash::{FxHashMap, FxHashSet};
use std::sync::Arc;

const INITIALIZER: &str = "__merc_seeded_begin";

/// Standard modules through which a program reaches a device.
const DEVICE_MODULES: [&str; 4] = ["dma", "io", "mmio", "pci"];
/// Standard modules that drive the real timer.
const REAL_TIMERS: [&str; 2] = ["internal/generic_timer", "internal/pc_timer"];

const REPLACEMENTS: [(RuntimeCall, RuntimeCall); 12] = [
    (RuntimeCall::Relax, RuntimeCall::SeededRelax),
    (RuntimeCall::Cycles, RuntimeCall::SeededCycles),
    (RuntimeCall::AwaitInterrupt, RuntimeCall::SeededAwaitInterrupt),
    (RuntimeCall::AdmitInterrupts, RuntimeCall::SeededAdmitInterrupts),
    (RuntimeCall::Halt, RuntimeCall::SeededHalt),
    (RuntimeCall::HostSpawn, RuntimeCall::SeededSpawn),
    (RuntimeCall::HostWait, RuntimeCall::SeededWait),
    (RuntimeCall::HostWake, RuntimeCall::SeededWake),
    (RuntimeCall::HostYield, RuntimeCall::SeededYield),
    (RuntimeCall::HostNow, RuntimeCall::SeededNow),
    (RuntimeCall::HostSleep, RuntimeCall::SeededSleep),
    (RuntimeCall::HostAwaitInput, RuntimeCall::SeededAwaitInput),
];

/// Where an image gets its seed.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum Seed {
    Fixed(u64),
    /// It is the first eight bytes of input, so that one image serves for every seed.
    FromInput,
}

pub fn add_points(module: &mut Module, sources: &SourceMap, seed: Seed, fails_allocations: bool) {
    let symbols = |is_wanted: fn(&Function, Origin) -> bool| -> FxHashSet<Symbol> {
        let wanted = |function: &&Function| is_wanted(function, Origin::of(function, sources));
        module.functions.iter().filter(wanted).map(|function| function.definition.symbol).collect()
    };
    // A call of any other standard module is one step.
    let with_points = symbols(|function, origin| {
        can_call_runtime(function) && (origin == Origin::User || origin.is_container())
    });
    let drivers = symbols(|_, origin| origin.is_among(&DEVICE_MODULES));
    let real_timers = symbols(|_, origin| origin.is_among(&REAL_TIMERS));
    let replacements: FxHashMap<_, _> =
        REPLACEMENTS.iter().map(|(plain, seeded)| (plain.symbol(), seeded.symbol())).collect();

    let (mut places, mut uses_devices) = (0, false);
    for function in &mut module.functions {
        let symbol = function.definition.symbol;
        let has_points = with_points.contains(&symbol);
        for instruction in &mut function.instructions {
            if let Op::Call(call) = &mut instruction.op
                && let Callee::Direct(callee) = &mut call.callee
                && !real_timers.contains(&symbol)
            {
                uses_devices |= has_points && drivers.contains(callee);
                *callee = replacements.get(callee).copied().unwrap_or(*callee);
            }
        }
        if has_points {
            add_to_function(function, &with_points, &mut places);
        }
    }
    module.functions.push(initializer(seed, fails_allocations, uses_devices));
    module.initializers.insert(0, INITIALIZER.into());
}

fn add_to_function(function: &mut Function, with_points: &FxHashSet<Symbol>, places: &mut u64) {
    let escaped = escaped_slots(function);
    let order = function.reverse_postorder();
    let mut is_done = vec![false; function.blocks.len()];
    for block in order {
        is_done[block] = true;
        let (mut body, first_place) = (Vec::new(), *places);
        for value in std::mem::take(&mut function.blocks[block].body) {
            let is_shared =
                |address| slot_of(function, address).is_none_or(|slot| escaped.contains(&slot));
            let is_seen = match function.instructions[value].op {
                Op::Load { address, .. } | Op::Store { address, .. } => is_shared(address),
                Op::Zero { to, .. } => is_shared(to),
                Op::Copy { to, from, .. } => is_shared(to) || is_shared(from),
                Op::Atomic(..) => true,
                Op::Call(ref call) => is_one_step(call, with_points),
                _ => false,
            };
            if is_seen {
                let location = function.instructions[value].location;
                Appender { function, body: &mut body, location }.point(places);
            }
            body.push(value);
        }
        // Time must pass in every loop, or one that waits for a handler would never end.
        let loops = function.blocks[block].exit.edges().iter().any(|edge| is_done[edge.block]);
        if loops && *places == first_place {
            let location = function.blocks[block].exit_location;
            Appender { function, body: &mut body, location }.point(places);
        }
        function.blocks[block].body = body;
    }
}

/// Whether the callee may do what others can see, with no points of its own.
fn is_one_step(call: &Call, with_points: &FxHashSet<Symbol>) -> bool {
    let Callee::Direct(callee) = call.callee else { return true };
    !with_points.contains(&callee)
        && !RuntimeCall::named(callee).is_some_and(|call| call.has(Fact::NeverReturns))
}

/// The slot that an address lies in, if it plainly does.
fn slot_of(function: &Function, mut address: Value) -> Option<SlotId> {
    loop {
        match function.instructions[address].op {
            Op::SlotAddress(slot) => return Some(slot),
            Op::Binary(BinaryOp::Add, base, _) => address = base,
            _ => return None,
        }
    }
}

/// Those whose address is used for more than the function's own accesses.
fn escaped_slots(function: &Function) -> FxHashSet<SlotId> {
    let mut escaped = FxHashSet::default();
    let mut escape = |value| escaped.extend(slot_of(function, value));
    for block in &function.blocks {
        for &value in &block.body {
            match function.instructions[value].op {
                Op::Load { .. } | Op::Copy { .. } | Op::Zero { .. } => {}
                Op::Store { value, .. } | Op::Binary(BinaryOp::Add, _, value) => escape(value),
                ref op => op.for_each_operand(&mut escape),
            }
        }
        block.exit.for_each_operand(&mut escape);
    }
    escaped
}

impl Appender<'_> {
    fn point(&mut self, places: &mut u64) {
        let arguments = [self.constant(*places)].into_iter().collect();
        *places += 1;
        let callee = Callee::Direct(RuntimeCall::SeededPoint.symbol());
        let signature = RuntimeCall::SeededPoint.signature();
        self.add(Op::Call(Box::new(Call { callee, signature, arguments })), None);
    }
}

/// A function that gives the runtime its seed.
fn initializer(seed: Seed, fails_allocations: bool, uses_devices: bool) -> Function {
    let name = debug::Name { path: Vec::new(), name: INITIALIZER.into() };
    let subprogram = debug::Subprogram { name, position: 0, result: None };
    let mut builder =
        Builder::new(Definition::local(INITIALIZER.into(), 1), Arc::default(), subprogram);
    let (number, is_asked) = match seed {
        Seed::Fixed(number) => (number, false),
        Seed::FromInput => (0, true),
    };
    let arguments = [number, is_asked.into(), fails_allocations.into()].map(|it| builder.word(it));
    builder.runtime(RuntimeCall::SeededStart, &arguments);
    if uses_devices {
        let has_handler = builder.word(0);
        builder.runtime(RuntimeCall::SeededKeepPace, &[has_handler]);
    }
    builder.exit(Exit::Return(None));
    builder.finish()
}
