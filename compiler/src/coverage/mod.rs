//! Line coverage: counters are added to the IR, the runtime sends their values, and they become lcov.

mod instrument;
mod tally;

pub use instrument::{Counters, instrument};
pub use tally::Coverage;
