//! Runs a built program, in QEMU or as a host process, and says how it ended.

mod channel;
mod console;
mod conversation;
mod debugger;
mod fault;
mod machine;
mod monitor;
mod outcome;
mod report;
mod session;
mod snapshot;
mod symbols;
mod tracer;
#[path = "../../embedded/runtime/channel.rs"]
mod wire;

pub use console::{Input, RawTerminal};
pub use conversation::Observer;
pub use debugger::Debugger;
pub use machine::Platform;
pub use outcome::{Outcome, Stop};
pub use report::Report;
pub use session::Session;
pub use symbols::Symbols;
pub use wire::SKIP_STATUS;
