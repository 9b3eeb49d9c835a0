//! Names: the scopes that they are declared in, and what one means where it is used.

mod declare;
mod lookup;
mod misread;
mod predeclared;
mod scopes;
mod unknown;

pub use declare::{
    bind, bind_in, earlier_entry, enclosing, in_scope, leak, new_entry, open_block, own_entry,
    qualified_name, report_redeclared, scope_kind,
};
pub use lookup::{lookup_tag, lookup_type, lookup_value, qualifier_scope, search_scopes};
pub use misread::{is_misread, note_if_value, refuse_misread};
pub use predeclared::predeclare;
pub use scopes::{Entity, Entry, ScopeId, ScopeKind, Scopes, Space, Using, Variable, spell_path};
pub use unknown::report_unknown;
