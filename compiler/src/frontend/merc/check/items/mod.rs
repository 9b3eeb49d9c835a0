//! Items: what a file declares, and the types that its declarations spell.

mod attributes;
mod declarations;
mod enums;
mod fields;
mod function_table;
mod functions;
mod globals;
mod imports;
mod linkage;
mod records;
mod separation;
mod type_names;

pub use attributes::{Attributes, Subject, read_attributes};
pub use declarations::declare_item;
pub use function_table::{Definition, Functions, Progress};
pub use functions::{Written, add_function, is_main, new_function, outward_type, parameter_names};
pub use globals::{anonymous_global, global_variable};
pub use imports::{Modules, declare_file, declare_upcoming};
pub use linkage::{Links, Reach, check_links, share_statics};
pub use records::{Records, complete_record, define_later, is_being_defined, new_record};
pub use separation::{note_inspected, note_reliance, separate};
pub use type_names::{
    apply_specifiers, array_type, base_type, checked_result_type, decay, derive, entity_as_type,
    literal_type_name, qualified_signature, require_complete, require_storable, resolve_type,
};
