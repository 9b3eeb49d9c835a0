//! Imported C headers: declaring what they hold, expanding their macros, and the rules in which C
//! differs from MerC. The code itself is checked by the other parts, as MerC's is.

mod c_rules;
mod c_types;
mod failures;
mod grouping;
mod import;
mod interface;
mod macros;
mod uses;

pub use c_rules::{byte_pointer_for_void, check_with_headers, unescaped_field};
pub use c_types::{
    alias_type, check_signature, enum_rules, enumerator_type, is_c_enum, is_int_enumerator,
    plain_char, record_rules, type_of,
};
pub use failures::{FailureId, describe_failure, intercept, refuse_failed, refuse_failed_record};
pub use import::import_header;
pub use interface::interface;
pub use macros::{
    MacroId, call_macro, function_behind, macro_meaning, type_argument, type_argument_in,
};
pub use uses::settle_uses;

use crate::diagnostics::FileId;
use crate::frontend::merc::check::Checker;
use crate::frontend::merc::types::{EnumId, RecordId};
use rustc_hash::FxHashSet;

#[derive(Default)]
pub struct Headers<'a> {
    imports: import::Imports,
    macros: macros::Macros<'a>,
    failures: failures::Failures,
    groupings: grouping::Groupings,
    enums: FxHashSet<EnumId>,
    /// The structs that stand in for `long double` and its like.
    opaque: FxHashSet<RecordId>,
}

pub fn is_header(cx: &Checker, file: FileId) -> bool {
    cx.files.headers.units.iter().any(|unit| unit.file == file)
}

/// Whether the code at hand is C.
pub fn is_in_c(cx: &Checker) -> bool {
    is_header(cx, cx.site.file)
}
