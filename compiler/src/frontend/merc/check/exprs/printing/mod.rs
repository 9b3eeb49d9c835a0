//! Printing: formats, the functions that print a type's parts, `format_args`, and what a failed `assert` shows.

mod assertions;
mod formats;
mod messages;
mod printers;

pub(super) use assertions::check_assert;
pub use formats::fault_with;
pub(super) use formats::formatted;
pub use messages::declare_format_args;
pub(super) use messages::make_message;
pub(super) use printers::Printers;
