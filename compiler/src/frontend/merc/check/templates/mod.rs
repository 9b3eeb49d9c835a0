//! Templates, their arguments and their instances.

mod declare;
mod deduction;
mod instances;
mod uses;

pub use declare::{Templates, declare_template};
pub use instances::{Identity, TemplateId, function_instance, instance_of, type_instance};
pub use uses::{Use, with_uses};
