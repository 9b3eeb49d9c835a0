//! The calls that compiled code makes. `docs/runtime.md` is their contract, and what makes the
//! unsafe ones sound: the compiler passes only live strings, readable text and real sinks.

mod arithmetic;
mod atomic;
mod control;
mod counted;
mod dynamic;
mod memory;
mod message;
mod print;
mod tpl;

pub use print::Sink;
