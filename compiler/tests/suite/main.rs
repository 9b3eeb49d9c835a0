//! Integration tests, through the real `merc` binary. One module a topic, and one binary to link.

mod build;
mod first_steps;
mod manifest;
mod manual;
mod support;
