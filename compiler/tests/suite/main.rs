//! Integration tests, through the real `merc` binary. One module a topic, and one binary to link.

mod boot;
mod build;
mod companions;
mod debug;
mod drivers;
mod explain;
mod faults;
mod first_steps;
mod fmt;
mod harness;
mod link;
mod lsp;
mod lsp_client;
mod manifest;
mod manual;
mod optimizer;
mod rebuild;
mod reports;
mod run;
mod stack_report;
mod support;
