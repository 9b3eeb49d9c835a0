//! The MerC front end.

mod syntax;
