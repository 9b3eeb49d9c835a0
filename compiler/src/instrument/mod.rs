//! Code that merc adds to the user's own files to watch them run, and the reading of what it reports.
//! It goes in before the optimiser, but for the checks of `--sanitize`.

mod counters;
mod coverage;
mod origin;
mod sanitize;
mod seeded;
mod trace;

pub use counters::Counters;
pub use coverage::Coverage;
pub use sanitize::Sanitizer;
pub use seeded::{Seed, add_points};
pub use trace::Sites;

use crate::ir::debug::Location;
use crate::ir::{Bits, Function, Instruction, Op, Scalar, Value};

/// Code in a section of its own may run where the runtime is not mapped, as a user program's does.
fn can_call_runtime(function: &Function) -> bool {
    function.definition.section.is_none()
}

/// Adds instructions to a block's `body`, which has been taken out of `function` meanwhile.
struct Appender<'a> {
    function: &'a mut Function,
    body: &'a mut Vec<Value>,
    location: Location,
}

impl Appender<'_> {
    fn add(&mut self, op: Op, ty: Option<Scalar>) -> Value {
        let value = Value::new(self.function.instructions.len());
        self.function.instructions.push(Instruction { op, ty, location: self.location });
        self.body.push(value);
        value
    }

    fn word(&mut self, op: Op) -> Value {
        self.add(op, Some(Scalar::I64))
    }

    fn constant(&mut self, value: u64) -> Value {
        self.word(Op::Constant(Bits::new(value.into())))
    }
}
