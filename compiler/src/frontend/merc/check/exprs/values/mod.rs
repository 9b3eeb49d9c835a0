//! What becomes of a value on its way to a place: conversions, copies, moves and initialisers.

pub mod callables;
pub mod casts;
pub mod conversions;
pub mod initializers;
pub mod lints;
pub mod moves;
pub mod owned_parts;
pub mod widths;
