//! Scalar types, and function signatures with all that a C calling convention needs to know.

/// Integers have no sign; operations do. An address is an `I64`, and a truth value an `I8`.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Debug)]
pub enum Scalar {
    I8,
    I16,
    I32,
    I64,
    I128,
    F32,
    F64,
    /// Sixteen bytes of integers side by side. Only the optimiser makes these, and no call takes one.
    Vector,
}

impl Scalar {
    pub const ADDRESS: Scalar = Scalar::I64;

    pub fn integer(bytes: u64) -> Option<Scalar> {
        let integers = [Scalar::I8, Scalar::I16, Scalar::I32, Scalar::I64, Scalar::I128];
        integers.into_iter().find(|integer| integer.bytes() == bytes)
    }

    pub fn bytes(self) -> u64 {
        match self {
            Scalar::I8 => 1,
            Scalar::I16 => 2,
            Scalar::I32 | Scalar::F32 => 4,
            Scalar::I64 | Scalar::F64 => 8,
            Scalar::I128 | Scalar::Vector => 16,
        }
    }

    pub fn bits(self) -> u32 {
        self.bytes() as u32 * 8
    }

    /// All of the type's bits set.
    pub fn mask(self) -> u128 {
        u128::MAX >> (128 - self.bits())
    }

    pub fn is_float(self) -> bool {
        matches!(self, Scalar::F32 | Scalar::F64)
    }
}

/// An aggregate as a calling convention sees it.
#[derive(Clone, PartialEq, Eq, Hash, Debug)]
pub struct Shape {
    pub size: u64,
    pub align: u64,
    /// The largest alignment of a member, which leaves out any declared on the type itself.
    pub member_align: u64,
    /// Each scalar inside with its offset; a union's overlap, and a bit-field is the `I8`s that it
    /// touches. Empty above `Shape::LARGEST_IN_REGISTERS` bytes.
    pub leaves: Vec<(u64, Scalar)>,
}

impl Shape {
    pub const LARGEST_IN_REGISTERS: u64 = 32;
}

/// How one argument or result is passed.
#[derive(Clone, PartialEq, Eq, Hash, Debug)]
pub enum Passing {
    /// `signed` says how to widen an integer narrower than a register.
    Scalar { ty: Scalar, signed: bool },
    /// The IR value is an address. An argument's bytes are read-only, and the callee copies what it
    /// needs before its first other effect. A result's address comes before all arguments, in a call
    /// and in the entry block, and the callee can reach that memory in no other way.
    Aggregate(Shape),
}

impl Passing {
    pub const WORD: Passing = Passing::unsigned(Scalar::I64);

    pub const fn unsigned(ty: Scalar) -> Passing {
        Passing::Scalar { ty, signed: false }
    }

    /// The type of the IR value that stands for it.
    pub fn value_type(&self) -> Scalar {
        match *self {
            Passing::Scalar { ty, .. } => ty,
            Passing::Aggregate(_) => Scalar::ADDRESS,
        }
    }
}

/// Every call follows the platform's C convention.
#[derive(Clone, PartialEq, Eq, Hash, Debug, Default)]
pub struct Signature {
    pub parameters: Vec<Passing>,
    pub result: Option<Passing>,
    /// For a call of a variadic C function. `parameters` then lists every argument, promoted.
    pub variadic: bool,
    /// The callee saves every register, so that a call which seldom runs costs its caller none.
    pub preserves_registers: bool,
}

impl Signature {
    /// The types of a call's arguments and of the entry block's parameters.
    pub fn argument_types(&self) -> impl Iterator<Item = Scalar> {
        let result = self.result.iter().filter(|result| matches!(result, Passing::Aggregate(_)));
        result.chain(&self.parameters).map(Passing::value_type)
    }

    /// The type of a call's value and of `Exit::Return`'s.
    pub fn result_type(&self) -> Option<Scalar> {
        match self.result {
            Some(Passing::Scalar { ty, .. }) => Some(ty),
            _ => None,
        }
    }
}
