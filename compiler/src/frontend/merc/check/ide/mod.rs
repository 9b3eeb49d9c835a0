//! What only an editor wants from the checker.

mod notes;
mod symbols;

pub use notes::{
    Notes, index, note_binding, note_designator, note_function, note_import, note_lookup,
    note_member,
};
