//! The line table.

use super::{ENCODING, Unit};
use crate::codegen::machine::MachineCode;
use crate::codegen::places::Line;
use crate::diagnostics::FileId;
use crate::ir::Function;
use gimli::write::{self, Address, LineProgram, LineString};
use std::path::Path;

/// Never empty, which DWARF forbids.
pub fn path_bytes(path: &Path) -> Vec<u8> {
    let bytes = path.as_os_str().as_encoded_bytes();
    if bytes.is_empty() { b".".to_vec() } else { bytes.to_vec() }
}

pub fn new_program(folder: &Path, file: &Path) -> LineProgram {
    let [folder, file] = [folder, file].map(|path| LineString::String(path_bytes(path)));
    LineProgram::new(ENCODING, gimli::LineEncoding::default(), folder, None, file, None)
}

impl Unit<'_> {
    pub(super) fn file(&mut self, file: FileId) -> write::FileId {
        *self.files.entry(file).or_insert_with(|| {
            let table = &mut self.dwarf.unit.line_program;
            let path = LineString::String(path_bytes(&self.program.sources.file(file).path));
            table.add_file(path, table.default_directory(), None)
        })
    }

    /// Code with no line of its own counts to the line before it.
    pub(super) fn lines(&mut self, function: &Function, code: &MachineCode, start: Address) {
        let declared = Line::at(self.program.sources, function.debug.subprogram.position);
        let mut rows = code
            .rows
            .iter()
            .filter_map(|&(offset, place)| Some((offset, place.line?, place.is_prologue)))
            .peekable();
        let Some(mut current) = declared.or(rows.peek().map(|row| row.1)) else { return };
        self.dwarf.unit.line_program.begin_sequence(Some(start));
        self.row(0, current, false);
        let mut in_prologue = true;
        for (offset, line, is_prologue) in rows {
            let ends_prologue = in_prologue && !is_prologue;
            if ends_prologue || line != current {
                self.row(offset, line, ends_prologue);
            }
            in_prologue &= is_prologue;
            current = line;
        }
        self.dwarf.unit.line_program.end_sequence(code.bytes.len() as u64);
    }

    fn row(&mut self, offset: u32, line: Line, ends_prologue: bool) {
        let file = self.file(line.file);
        let table = &mut self.dwarf.unit.line_program;
        let row = table.row();
        (row.address_offset, row.file, row.line) = (offset.into(), file, line.number.into());
        row.prologue_end = ends_prologue;
        table.generate_row();
    }
}
