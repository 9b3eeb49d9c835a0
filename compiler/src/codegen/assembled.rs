//! Debug information for functions that an assembler has made. It is an object of its own, so that
//! what the assembler is given need hold no line numbers.

use super::lower::Options;
use super::machine::{Machine, MachineCode};
use super::{debuginfo, elf};
use crate::diagnostics::SourceMap;
use crate::ir::{Builder, Definition, Module, Symbol, debug};
use crate::target::{Profile, Target};

pub struct AssembledFunction {
    pub symbol: Symbol,
    pub size: u64,
    /// All of the function counts to this one line.
    pub subprogram: debug::Subprogram,
}

pub fn describe_assembled(
    functions: &[AssembledFunction],
    sources: &SourceMap,
    target: Target,
) -> Vec<u8> {
    let machine =
        Machine::new(Options { arch: target.arch, profile: Profile::Debug, readable: false });
    let stand_in = |function: &AssembledFunction| {
        let definition = Definition::local(function.symbol, 1);
        Builder::new(definition, Default::default(), function.subprogram.clone()).finish()
    };
    let stand_ins: Vec<_> = functions.iter().map(stand_in).collect();
    let code = |function: &AssembledFunction| MachineCode {
        bytes: vec![0; function.size as usize],
        ..MachineCode::default()
    };
    let described: Vec<_> = stand_ins.iter().zip(functions.iter().map(code)).collect();
    let module =
        Module { weak: functions.iter().map(|it| it.symbol).collect(), ..Module::default() };
    let mut file = elf::ObjectFile::new(&machine, "", &[], &[], &module).expect("it holds no data");
    file.add_debug_units(&debuginfo::describe(&module, sources, &machine, &described, &[]));
    file.finish()
}
