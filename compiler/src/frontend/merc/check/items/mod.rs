//! Items: what a file declares, and the types that its declarations spell.

mod access;
mod attributes;
mod c_rules;
mod declarations;
mod destructors;
mod enums;
mod fields;
mod function_table;
mod functions;
mod globals;
mod imports;
mod linkage;
mod notices;
mod records;
mod sections;
mod separation;
mod shared_tags;
mod test_functions;
mod type_names;
mod variants;
mod weak;

pub use access::{allows_filling, check_access, check_member_access, usable_members};
pub use attributes::{
    Attributes, Subject, ignore_attributes, ignore_parameter_attributes, literal_text,
    read_attributes,
};
pub use c_rules::check_unnamed;
pub use declarations::declare_item;
pub use function_table::{Definition, Functions, Progress};
pub use functions::{Written, add_function, is_main, new_function, outward_type, parameter_names};
pub use globals::{anonymous_global, global_variable, merged_constant};
pub use imports::{Modules, declare_file, declare_upcoming};
pub use linkage::{Links, Reach, check_links, linked_mut, share_statics};
pub use notices::{
    Marked, Notices, check_deprecated, check_deprecated_entry, check_dropped, is_register,
};
pub use records::{Records, complete_record, define_later, is_being_defined, new_record};
pub use sections::check_sections;
pub use separation::{note_inspected, note_known_abroad, note_reliance, separate};
pub use test_functions::{check_no_tests, check_tests_are_defined};
pub use type_names::{
    apply_specifiers, array_type, base_type, checked_result_type, decay, derive, entity_as_type,
    literal_type_name, qualified_signature, require_complete, require_storable, resolve_type,
};
