//! Integration tests, through the real `merc` binary. One module a topic, and one binary to link.

mod build;
mod debug;
mod explain;
mod faults;
mod first_steps;
mod fmt;
mod harness;
mod manifest;
mod manual;
mod reports;
mod run;
mod support;
