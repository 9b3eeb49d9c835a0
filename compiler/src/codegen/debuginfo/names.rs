//! Puts named entries into their namespaces.

use super::{Unit, text};
use crate::ir::debug::{Name, qualified};
use gimli::write::UnitEntryId;
use gimli::{DwTag, constants as dw};
use ustr::Ustr;

impl Unit<'_> {
    /// What belongs to a type goes beside it, as `Type::name`: a namespace of the type's name
    /// would hide the type from a debugger.
    pub(super) fn add_named(&mut self, tag: DwTag, Name { path, name }: &Name) -> UnitEntryId {
        let is_record =
            |&index: &usize| self.program.records.contains(&(&path[..index], path[index]));
        let (namespaces, types) =
            path.split_at((0..path.len()).find(is_record).unwrap_or(path.len()));
        let parent = namespaces
            .iter()
            .fold(self.dwarf.unit.root(), |parent, &name| self.namespace(parent, name));
        let entry = self.add(parent, tag);
        self.set(entry, dw::DW_AT_name, text(&qualified(types, *name)));
        entry
    }

    fn namespace(&mut self, parent: UnitEntryId, name: Ustr) -> UnitEntryId {
        *self.namespaces.entry((parent, name)).or_insert_with(|| {
            let entry = self.dwarf.unit.add(parent, dw::DW_TAG_namespace);
            self.dwarf.unit.get_mut(entry).set(dw::DW_AT_name, text(&name));
            entry
        })
    }
}
