//! Constants: the values that must be known at compile time.

mod evaluate;

pub use evaluate::{
    Evaluator, as_integer, constant_condition, constant_integer, evaluate, evaluate_scalar,
    known_contents, try_contents, try_evaluate,
};
