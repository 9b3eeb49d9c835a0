//! Bodies: statements, local variables, contracts and lambdas.

mod contracts;

mod definitions;

mod errors;
mod frame;
mod graphs;
mod jumps;
mod lambdas;
mod locals;
mod loops;
mod patterns;
mod statements;
mod switches;
mod temporaries;
mod variables;

pub use contracts::{check_constant_calls, constraints_hold, note_constant_call};

pub use definitions::{check_body, check_queued_bodies, synthesize};
pub use errors::{sorted_errors, thrown_type_name};
pub use frame::{Frame, FrameKind, Frames};
pub use graphs::{check_effects, rebuild_borrowing_graphs};
pub use jumps::new_label;
pub use lambdas::check_lambda;
pub use locals::{add_local, hidden_local, variable_place};
pub use loops::{Walk, loop_node, walk_over};
pub use patterns::check_not_bound;
pub use statements::return_value;
pub use variables::{Typed, check_object_type, declare_variable, initial_value};
