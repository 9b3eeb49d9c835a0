//! Integration tests, through the real `merc` binary. One module a topic, and one binary to link.

mod manual;
mod support;
