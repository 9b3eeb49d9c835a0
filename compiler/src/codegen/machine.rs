//! Runs Cranelift on one function, and keeps what the object file and the debugger need of it.

use super::lower::{self, Lowered, Options};
use super::places::{self, Place, Places};
use super::variables::{self, LocationList};
use super::{Import, MemoryRoutine, TextKind};
use crate::diagnostics::{Code, Diagnostic, SourceMap, Span};
use crate::ir::{Atomic, Function, Instruction, Op, Scalar};
use crate::target::{Arch, Profile};
use cranelift_codegen::binemit::Reloc;
use cranelift_codegen::ir::{self as clif, ExternalName, LibCall};
use cranelift_codegen::isa::unwind::{UnwindInfo, systemv};
use cranelift_codegen::isa::{self, OwnedTargetIsa};
use cranelift_codegen::settings::{self, Configurable};
use cranelift_codegen::{CodegenError, CompiledCode, Context, FinalizedRelocTarget};
use std::cell::RefCell;

/// Keeps every offset in a frame well within the 32 bits that instructions have for it.
const LARGEST_FRAME: u64 = 1 << 30;

/// Processors fetch code in aligned blocks.
const FAST_ALIGN: u64 = 16;

#[derive(Default)]
pub struct MachineCode {
    pub bytes: Vec<u8>,
    pub align: u64,
    pub references: Vec<Reference>,
    /// Where each run of code from one place starts, in order.
    pub rows: Vec<(u32, Place)>,
    /// The offset just past each return instruction.
    pub returns: Vec<u32>,
    /// By `SlotId`; absent for a slot that no code uses.
    pub slots: Vec<Option<SlotHome>>,
    /// By variable; empty unless the optimiser has taken some out of their slots.
    pub variables: Vec<LocationList>,
    pub unwind: Option<systemv::UnwindInfo>,
    /// The stack that it takes, from the return address to its callees' arguments.
    pub frame_size: u64,
}

impl MachineCode {
    /// Cranelift probes a frame of several pages with a loop, which goes on to a whole number of them.
    pub fn probe_overshoot(&self) -> u64 {
        const PAGE: u64 = 4096;
        const FEWEST_PAGES_IN_A_LOOP: u64 = 4;
        let probed = self.frame_size - FRAME_RECORD as u64;
        if probed < FEWEST_PAGES_IN_A_LOOP * PAGE {
            0
        } else {
            probed.next_multiple_of(PAGE) - probed
        }
    }
}

pub struct Reference {
    pub offset: u32,
    pub kind: Reloc,
    pub target: Import,
    pub addend: i64,
}

#[derive(Clone, Copy)]
pub struct SlotHome {
    /// From the canonical frame address: the stack pointer before the call.
    pub offset: i64,
    /// The address is rounded up to a multiple of this.
    pub realign: Option<u64>,
}

/// The return address and the saved frame pointer.
const FRAME_RECORD: i64 = 16;

pub struct Machine {
    options: Options,
    /// Cranelift's optimiser runs apart from its code generator, so that lines can be mended between.
    optimizer: Option<OwnedTargetIsa>,
    pub isa: OwnedTargetIsa,
}

fn build_isa(options: Options, opt_level: &str) -> OwnedTargetIsa {
    let mut flags = settings::builder();
    for (name, value) in [
        ("opt_level", opt_level),
        (
            "regalloc_algorithm",
            if options.profile == Profile::Debug { "single_pass" } else { "backtracking" },
        ),
        ("enable_verifier", if crate::ir::verifying() { "true" } else { "false" }),
        ("preserve_frame_pointers", "true"),
        ("enable_probestack", "true"),
        ("probestack_strategy", "inline"),
        ("use_colocated_libcalls", "true"),
    ] {
        flags.set(name, value).expect("Cranelift has this setting");
    }
    let builder = isa::lookup_by_name(&format!("{}-unknown-none-elf", options.arch.name()));
    builder
        .expect("both back ends are built in")
        .finish(settings::Flags::new(flags))
        .expect("the settings agree")
}

thread_local! {
    /// Reused for its allocations.
    static CONTEXT: RefCell<Context> = RefCell::new(Context::new());
}

impl Machine {
    pub fn new(options: Options) -> Machine {
        let optimizer = (options.profile == Profile::Release).then(|| build_isa(options, "speed"));
        Machine { options, optimizer, isa: build_isa(options, "none") }
    }

    pub fn arch(&self) -> Arch {
        self.options.arch
    }

    pub fn compile(
        &self,
        function: &Function,
        sources: &SourceMap,
    ) -> Result<MachineCode, Diagnostic> {
        let _work = sources.work_at(function.debug.subprogram.position);
        CONTEXT.with_borrow_mut(|context| {
            let mut places = Places::new(sources, function.debug.subprogram.position);
            let lowered = self.run(function, &mut places, context)?;
            let code = context.compiled_code().expect("it has been compiled");
            let mut collected = self.collect(code, &context.func, &lowered, &places);
            if !function.debug.bindings.is_empty() {
                collected.variables =
                    variables::locate(function, code, &places, &*self.isa, self.arch());
            }
            Ok(collected)
        })
    }

    pub fn list(
        &self,
        function: &Function,
        sources: &SourceMap,
        kind: TextKind,
    ) -> Result<String, Diagnostic> {
        let _work = sources.work_at(function.debug.subprogram.position);
        CONTEXT.with_borrow_mut(|context| {
            self.run(function, &mut Places::new(sources, 0), context)?;
            let symbol = function.definition.symbol;
            context.func.name = clif::UserFuncName::testcase(symbol);
            let assembly = context.compiled_code().and_then(|code| code.vcode.as_deref());
            Ok(match kind {
                TextKind::Clif => format!("{}\n", context.func.display()),
                TextKind::Asm => format!("{symbol}:\n{}\n", assembly.unwrap_or_default()),
            })
        })
    }

    fn run(
        &self,
        function: &Function,
        places: &mut Places,
        context: &mut Context,
    ) -> Result<Lowered, Diagnostic> {
        context.clear();
        context.set_disasm(self.options.readable);
        let lowered = lower::lower(function, self.options, places, &mut context.func);
        let frame: u64 =
            context.func.sized_stack_slots.values().map(|slot| u64::from(slot.size)).sum();
        if frame > LARGEST_FRAME {
            let error = too_large(function, "needs more than 1 GiB of stack");
            return Err(error.help("make its largest variables `static`, or put them on the heap"));
        }
        let refuse = |error| match error {
            CodegenError::ImplLimitExceeded | CodegenError::CodeTooLarge => {
                too_large(function, "is too large to compile")
                    .help("split it, and pass large values by pointer")
            }
            error => panic!("Cranelift refused `{}`: {error:?}", function.definition.symbol),
        };
        if let Some(optimizer) = &self.optimizer {
            if gains_from_cranelift(function) {
                context.optimize(&**optimizer, &mut Default::default()).map_err(refuse)?;
            }
            places.repair(&mut context.func);
            if !function.debug.bindings.is_empty() {
                variables::label_values(function, &lowered, &mut context.func);
                places.separate_instructions(&mut context.func);
            }
        }
        context
            .compile(&*self.isa, &mut Default::default())
            .map_err(|error| refuse(error.inner))?;
        Ok(lowered)
    }

    fn collect(
        &self,
        code: &CompiledCode,
        function: &clif::Function,
        lowered: &Lowered,
        places: &Places,
    ) -> MachineCode {
        let references = code.buffer.relocs().iter().map(|relocation| {
            let target = match relocation.target {
                FinalizedRelocTarget::ExternalName(ExternalName::User(name)) => {
                    lowered.imports[function.params.user_named_funcs()[name].index as usize]
                }
                FinalizedRelocTarget::ExternalName(ExternalName::LibCall(LibCall::Memcpy)) => {
                    Import::Symbol(MemoryRoutine::Copy.runtime_symbol())
                }
                ref target => panic!("Cranelift called {target:?}, which the runtime lacks"),
            };
            Reference {
                offset: relocation.offset,
                kind: relocation.kind,
                target,
                addend: relocation.addend,
            }
        });
        let (mut rows, mut returns) = (Vec::<(u32, Place)>::new(), Vec::new());
        for run in code.buffer.get_srclocs_sorted().iter().filter(|run| run.start < run.end) {
            if places::is_return(run.loc) {
                returns.push(run.end);
            }
            if let Some(place) =
                places.get(run.loc).filter(|&place| rows.last().map(|row| row.1) != Some(place))
            {
                rows.push((run.start, place));
            }
        }
        let frame = code.buffer.frame_layout().expect("a function has a frame");
        let stack_pointer = -(FRAME_RECORD + i64::from(frame.frame_to_fp_offset));
        let home = |slot: lower::FrameSlot| SlotHome {
            offset: stack_pointer + i64::from(frame.stackslots[slot.room].offset),
            realign: slot.realign,
        };
        let unwind = match code.create_unwind_info(&*self.isa) {
            Ok(Some(UnwindInfo::SystemV(unwind))) => Some(unwind),
            _ => None,
        };
        MachineCode {
            bytes: code.code_buffer().to_vec(),
            align: u64::from(code.buffer.alignment).max(if self.optimizer.is_some() {
                FAST_ALIGN
            } else {
                1
            }),
            references: references.collect(),
            rows,
            returns,
            slots: lowered.slots.iter().map(|slot| slot.map(home)).collect(),
            variables: Vec::new(),
            unwind,
            frame_size: stack_pointer.unsigned_abs(),
        }
    }
}

/// Cranelift's optimiser places every instruction anew, which in a loop undoes `opt`'s schedule and
/// costs moves and spills. It also rewrites 128-bit operations into ones that its back ends lack,
/// and would drop what `atomics` does to mend a compare-and-exchange.
fn gains_from_cranelift(function: &Function) -> bool {
    let is_safe = |instruction: &Instruction| {
        instruction.ty != Some(Scalar::I128)
            && !matches!(instruction.op, Op::Atomic(Atomic::CompareExchange { .. }, _))
    };
    !function.has_cycle() && function.instructions.iter().all(is_safe)
}

fn too_large(function: &Function, problem: &str) -> Diagnostic {
    let subprogram = &function.debug.subprogram;
    let message = format!("`{}` {problem}", subprogram.name.name);
    match subprogram.position {
        0 => Diagnostic::unplaced(Code::Limit, message),
        position => Diagnostic::error(Code::Limit, Span::new(position, position), message),
    }
}
