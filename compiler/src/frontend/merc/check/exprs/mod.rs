//! Expressions, and the conversions between their types.

mod alternatives;
mod assignments;
mod borrowed;
mod builtins;
mod calls;
mod equality;
mod expressions;
mod helpers;
mod late_lookups;
mod meanings;
mod members;
mod operators;
mod places;
mod printing;
mod questions;
mod sequences;
mod values;

pub use alternatives::tag_of;
pub use assignments::{assign, is_assignable, step_by_one};
pub use borrowed::copy_exposed_strings;
pub use builtins::{Builtin, PREDECLARED, declare_module_builtins};
pub use calls::{call_named_method, counted};
pub use expressions::{check_discarded, check_expr, check_rvalue, check_unevaluated};
pub use helpers::Helpers;
pub use meanings::{Meaning, as_value, find_meaning, named_value};
pub use members::field_place;
pub use operators::{
    apply_binary, check_condition, check_same_enum, integer_operand, to_integer, to_truth,
};
pub use places::{
    address_node, check_readable, dereference, reference_to, through_reference, to_place,
};
pub use printing::{declare_format_args, fault_with};
pub use sequences::{first_address, length_of};
pub use values::callables::callable_signature;
pub use values::casts::cast_to;
pub use values::conversions::{coerce, convert, is_literal_text, promote, to_value};
pub use values::initializers::{initialize, list_as_array};
pub use values::lints::fits_in;
pub use values::moves::{at_last_use, copy_of};
pub use values::widths::in_branch;
