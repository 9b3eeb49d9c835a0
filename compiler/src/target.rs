//! What a program is built for: the one description of each architecture and platform.
//!
//! Code elsewhere reads a fact from here or matches exhaustively. It never tests for one
//! architecture and assumes the other, so a new one is a compile error wherever it needs an answer.

#[derive(Clone, Copy, PartialEq, Eq, Hash, Debug)]
pub enum Arch {
    X86_64,
    Aarch64,
}

/// The plain facts about an architecture. Its calling convention is in `codegen/abi/`.
pub struct Description {
    pub name: &'static str,
    /// The size of what its own manuals call a word.
    pub word_bytes: u64,
    /// Whether its C ABI gives plain `char` a sign.
    pub c_char_is_signed: bool,
    /// Whether the NaN that an invalid operation gives has its sign bit set.
    pub default_nan_is_negative: bool,
    /// Whether ELF marks code and data with symbols such as `$x`.
    pub has_mapping_symbols: bool,
    /// What lld's `-m` calls it.
    pub linker_emulation: &'static str,
    /// Whether a loader finds the entry point through a PVH note.
    pub boots_by_note: bool,
    /// Whether a kernel can be a flat `Image`, as Linux's is.
    pub has_flat_image: bool,
    /// Whether a fault that cannot be delivered resets the machine.
    pub triple_faults: bool,
}

impl Arch {
    pub const ALL: [Arch; 2] = [Arch::X86_64, Arch::Aarch64];
    pub const HOST: Arch = if cfg!(target_arch = "aarch64") { Arch::Aarch64 } else { Arch::X86_64 };

    pub fn description(self) -> &'static Description {
        match self {
            Arch::X86_64 => &Description {
                name: "x86_64",
                word_bytes: 2,
                c_char_is_signed: true,
                default_nan_is_negative: true,
                has_mapping_symbols: false,
                linker_emulation: "elf_x86_64",
                boots_by_note: true,
                has_flat_image: false,
                triple_faults: true,
            },
            Arch::Aarch64 => &Description {
                name: "aarch64",
                word_bytes: 4,
                c_char_is_signed: false,
                default_nan_is_negative: false,
                has_mapping_symbols: true,
                linker_emulation: "aarch64elf",
                boots_by_note: false,
                has_flat_image: true,
                triple_faults: false,
            },
        }
    }

    pub fn name(self) -> &'static str {
        self.description().name
    }
}

/// What a program runs on.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Debug)]
pub enum Platform {
    BareMetal,
    /// As a static executable.
    Linux,
}

impl Platform {
    pub const ALL: [Platform; 2] = [Platform::BareMetal, Platform::Linux];
}

#[derive(Clone, Copy, PartialEq, Eq, Hash, Debug)]
pub struct Target {
    pub arch: Arch,
    pub platform: Platform,
}

impl Target {
    pub fn bare_metal(arch: Arch) -> Target {
        Target { arch, platform: Platform::BareMetal }
    }

    pub fn linux(arch: Arch) -> Target {
        Target { arch, platform: Platform::Linux }
    }

    /// Whether a program has the machine to itself, and so boots in QEMU.
    pub fn is_bare_metal(self) -> bool {
        match self.platform {
            Platform::BareMetal => true,
            Platform::Linux => false,
        }
    }

    /// As `x86_64-none`.
    pub fn name(self) -> String {
        let system = match self.platform {
            Platform::BareMetal => "none",
            Platform::Linux => "linux",
        };
        format!("{}-{system}", self.arch.name())
    }

    /// What clang calls it.
    pub fn c_triple(self) -> String {
        let system = match self.platform {
            Platform::BareMetal => "none-elf",
            Platform::Linux => "linux-gnu",
        };
        format!("{}-unknown-{system}", self.arch.name())
    }

    /// The Rust targets that can build its runtime, best first. The last needs no operating system.
    pub fn rust_triples(self) -> Vec<String> {
        let systems: &[&str] = match self.platform {
            Platform::BareMetal => &["none"],
            Platform::Linux => &["linux-gnu", "linux-musl", "none"],
        };
        systems.iter().map(|system| format!("{}-unknown-{system}", self.arch.name())).collect()
    }
}

#[derive(Clone, Copy, PartialEq, Eq, Hash, Debug)]
pub enum Profile {
    Debug,
    Release,
}

impl Profile {
    pub fn name(self) -> &'static str {
        match self {
            Profile::Debug => "debug",
            Profile::Release => "release",
        }
    }
}
