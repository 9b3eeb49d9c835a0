//! The part of the runtime that exists only inside a MerC program: its state, its platform, and the
//! calls that it exports.

mod arch;
mod calls;
mod console;
mod coverage;
mod ending;
mod exception;
mod fault;
mod global;
mod heap;
mod input;
mod lock;
mod platform;
mod processor;
mod program;
mod sanitize;
mod seeded;
mod threads;
