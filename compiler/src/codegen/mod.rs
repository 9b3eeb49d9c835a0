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
