//! Turns an IR module into an ELF object with DWARF, through Cranelift.

use crate::diagnostics::{Diagnostic, SourceMap};
use crate::ir::Module;
use crate::target::{Profile, Target};

pub fn emit_object(
    _module: &Module,
    _sources: &SourceMap,
    _target: Target,
    _profile: Profile,
) -> Result<Vec<u8>, Diagnostic> {
    unimplemented!()
}

#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum TextKind {
    Clif,
    Asm,
}

pub fn emit_text(
    _module: &Module,
    _sources: &SourceMap,
    _target: Target,
    _profile: Profile,
    _kind: TextKind,
) -> Result<String, Diagnostic> {
    Err(Diagnostic::unplaced(crate::diagnostics::Code::Unsupported, "this build cannot print code"))
}
