//! The runtime that MerC programs link against.
#![no_std]

pub mod abi;
pub mod channel;
