//! Integration tests, through the real `merc` binary. One module a topic, and one binary to link.

mod boot;
mod bounded;
mod build;
mod companions;
mod debug;
mod drivers;
mod durability;
mod encodings;
mod explain;
mod faults;
mod first_steps;
mod fmt;
mod harness;
mod limits;
mod link;
mod lsp;
mod lsp_capabilities;
mod lsp_client;
mod manifest;
mod manual;

mod rebuild;
mod reports;
mod run;
mod seeded;
mod stack_report;
mod support;
