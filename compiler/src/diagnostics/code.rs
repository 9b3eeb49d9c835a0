//! Error codes and lints. Users script against these names, so none is ever renumbered.

use super::{Diagnostic, Kind, Severity};

macro_rules! named {
    ($(#[$listing:meta])? $type:ident { $($variant:ident = $name:literal,)* }) => {
        #[derive(Clone, Copy, PartialEq, Eq, Hash, Debug)]
        pub enum $type { $($variant,)* }

        impl $type {
            $(#[$listing])?
            pub const ALL: &[$type] = &[$($type::$variant,)*];

            pub fn name(self) -> &'static str {
                match self { $($type::$variant => $name,)* }
            }
        }
    };
}

named!(#[cfg(test)] Code {
    InvalidText = "E0001",
    InvalidLiteral = "E0002",
    Syntax = "E0003",
    Preprocessor = "E0004",
    Limit = "E0005",
    Unsupported = "E0006",
    Strict = "E0007",

    UnknownName = "E0101",
    Redeclared = "E0102",
    AmbiguousName = "E0103",
    UnknownMember = "E0104",
    Import = "E0105",
    ConflictingDeclarations = "E0106",
    InvalidDeclaration = "E0107",
    InvalidAttribute = "E0108",
    Private = "E0109",
    NotImported = "E0110",

    TypeMismatch = "E0201",
    InvalidOperand = "E0202",
    InvalidCast = "E0203",
    NotAssignable = "E0204",
    Arguments = "E0205",
    IncompleteType = "E0206",
    InvalidInitializer = "E0207",
    Format = "E0208",
    Template = "E0209",
    Capture = "E0210",

    MissingReturn = "E0301",
    InvalidJump = "E0302",
    InvalidSwitch = "E0303",
    UnhandledError = "E0304",
    Dangling = "E0305",
    OutOfBounds = "E0306",
    OwnerCopied = "E0307",
    UseAfterMove = "E0308",
    BoundVariant = "E0309",

    NotConstant = "E0401",
    ConstantFault = "E0402",
    StaticAssertion = "E0403",
    Contract = "E0404",

    NoHeap = "E0501",
    Interrupt = "E0502",
    WriteOnly = "E0503",
    Unavailable = "E0504",
    Assembly = "E0510",

    Manifest = "E0901",
    Link = "E0903",
});

named!(Lint {
    MissingPrototype = "missing-prototype",
    Narrowing = "narrowing",
    SignCompare = "sign-compare",
    PointerTypes = "pointer-types",
    Fallthrough = "fallthrough",
    Deprecated = "deprecated",
    IgnoredAttribute = "ignored-attribute",
    IllFormed = "ill-formed",
    SuspiciousWidth = "suspicious-width",
    Dangling = "dangling",
    UseAfterFree = "use-after-free",
    Leak = "leak",
    LockBalance = "lock-balance",
    SleepInAtomic = "sleep-in-atomic",
    Unsynchronized = "unsynchronized",
    UnionEquality = "union-equality",
    UnusedResult = "unused-result",
    WrongSection = "wrong-section",
    TestNotRun = "test-not-run",
    MacroPrecedence = "macro-precedence",
    UnreachableCode = "unreachable-code",
    RedundantWith = "redundant-with",
    Assembler = "assembler",
    WrongPrototype = "wrong-prototype",
});

impl Lint {
    pub fn from_name(name: &str) -> Option<Lint> {
        Self::ALL.iter().copied().find(|known| known.name().eq_ignore_ascii_case(name))
    }
}

/// The user's `--allow` and `--deny` choices. A lint named outright wins over `warnings`, and
/// denial wins over allowance.
#[derive(Clone, Default, Hash, Debug)]
pub struct LintLevels {
    pub allowed: Vec<Lint>,
    pub denied: Vec<Lint>,
    pub allow_warnings: bool,
    pub deny_warnings: bool,
}

impl LintLevels {
    /// The diagnostic at its chosen level, or nothing if it is allowed.
    pub fn apply(&self, diagnostic: Diagnostic) -> Option<Diagnostic> {
        let Kind::Lint(lint) = diagnostic.kind else { return Some(diagnostic) };
        let allowed = self.allowed.contains(&lint);
        if self.denied.contains(&lint) || (self.deny_warnings && !allowed) {
            return Some(Diagnostic { severity: Severity::Error, ..diagnostic });
        }
        (!allowed && !self.allow_warnings).then_some(diagnostic)
    }
}
