//! `--trace-mmio`: a call after each volatile access in the IR, and a line of text for each report
//! that the runtime then sends.

use super::Appender;
use crate::diagnostics::SourceMap;
use crate::frontend::is_standard;
use crate::ir::{
    Access, BinaryOp, Call, Callee, Conversion, Instruction, Module, Op, RuntimeCall, Scalar, Value,
};

/// The volatile accesses of a program, numbered as its reports are.
#[derive(Default)]
pub struct Sites(Vec<Site>);

struct Site {
    /// `FILE:LINE`.
    place: String,
    name: String,
    is_write: bool,
    bits: usize,
}

impl Sites {
    pub fn instrument(module: &mut Module, sources: &SourceMap) -> Sites {
        let mut sites = Sites::default();
        for function in &mut module.functions {
            let names: rustc_hash::FxHashMap<_, _> =
                function.debug.volatile_places.iter().copied().collect();
            for block in function.reverse_postorder() {
                let mut body = Vec::new();
                for value in std::mem::take(&mut function.blocks[block].body) {
                    body.push(value);
                    let Instruction { ref op, location, .. } = function.instructions[value];
                    let (address, offset, moved) = match *op {
                        Op::Load { address, offset, access: Access::Volatile } => {
                            (address, offset, value)
                        }
                        Op::Store { address, offset, value, access: Access::Volatile } => {
                            (address, offset, value)
                        }
                        _ => continue,
                    };
                    // The initialiser of a volatile local has no name, and reaches no device.
                    let Some(span) = names.get(&value) else { continue };
                    if is_standard(&sources.file_at(span.start).path) {
                        continue;
                    }
                    let number = sites.0.len();
                    sites.0.push(Site {
                        place: sources.place(span.start),
                        name: sources.text(*span).split_whitespace().collect::<Vec<_>>().join(" "),
                        is_write: moved != value,
                        bits: function.type_of(moved).bits() as usize,
                    });
                    Appender { function, body: &mut body, location }
                        .report(number, address, offset, moved);
                }
                function.blocks[block].body = body;
            }
        }
        sites
    }

    /// A whole line, unless the program has no such site.
    pub fn describe(&self, site: u64, address: u64, value: u128) -> Option<String> {
        let Site { place, name, is_write, bits } = self.0.get(site as usize)?;
        let (action, arrow) = if *is_write { ("write", "<-") } else { ("read", "->") };
        let width = 2 + bits / 4;
        Some(format!(
            "{place}: {action} {name} {arrow} {value:#0width$x} ({bits} bits at {address:#x})\n"
        ))
    }
}

impl Appender<'_> {
    /// A value's bits, as its low and high words.
    fn halves(&mut self, value: Value) -> [Value; 2] {
        let low = match self.function.type_of(value) {
            Scalar::I64 => value,
            Scalar::F64 => self.word(Op::Convert(Conversion::Reinterpret, value)),
            Scalar::F32 => {
                let bits = self.add(Op::Convert(Conversion::Reinterpret, value), Some(Scalar::I32));
                return self.halves(bits);
            }
            Scalar::I128 => {
                let count = self.constant(64);
                let high = self.add(
                    Op::Binary(BinaryOp::UnsignedShiftRight, value, count),
                    Some(Scalar::I128),
                );
                return [value, high]
                    .map(|half| self.word(Op::Convert(Conversion::Truncate, half)));
            }
            _ => self.word(Op::Convert(Conversion::ZeroExtend, value)),
        };
        [low, self.constant(0)]
    }

    fn report(&mut self, site: usize, base: Value, offset: i32, value: Value) {
        let (site, offset) = (self.constant(site as u64), self.constant(i64::from(offset) as u64));
        let address = self.word(Op::Binary(BinaryOp::Add, base, offset));
        let [low, high] = self.halves(value);
        let callee = Callee::Direct(RuntimeCall::TraceAccess.symbol());
        let signature = RuntimeCall::TraceAccess.signature();
        let arguments = [site, address, low, high].into();
        self.add(Op::Call(Box::new(Call { callee, signature, arguments })), None);
    }
}
