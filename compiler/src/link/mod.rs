//! Links objects and the runtime into an executable or a bootable image.

use crate::target::Target;
use std::path::{Path, PathBuf};

pub struct LinkJob<'a> {
    pub target: Target,
    pub inputs: &'a [PathBuf],
    pub output: &'a Path,
    /// `None` is 32 MiB on bare metal and a heap that grows when hosted.
    pub heap_size: Option<u64>,
    pub stack_size: u64,
    pub linker_script: Option<&'a Path>,
    /// Print each command, ready to paste.
    pub verbose: bool,
}

#[derive(Debug)]
pub enum LinkError {
    /// Names the tool and how to get it.
    MissingTool(String),
    Failed(String),
}

/// Links, building the runtime first if the cache lacks it. The output appears whole or not at all.
pub fn link(_job: &LinkJob) -> Result<(), LinkError> {
    unimplemented!()
}

/// Builds the runtime for `target` unless the cache has it.
pub fn prepare_runtime(_target: Target) -> Result<(), LinkError> {
    unimplemented!()
}

/// Whether the runtime for `target` is prebuilt, cached, or can be built with the Rust at hand.
pub fn runtime_available(_target: Target) -> bool {
    unimplemented!()
}

pub fn find_linker() -> Result<PathBuf, LinkError> {
    unimplemented!()
}

/// The root of merc's disposable caches.
pub fn cache_dir() -> PathBuf {
    unimplemented!()
}
