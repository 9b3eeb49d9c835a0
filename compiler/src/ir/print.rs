//! The IR as text, for people to read.

use super::*;
use std::fmt::{self, Display, Formatter};

/// Data longer than this is shown cut short.
const SHOWN_BYTES: usize = 256;

/// Items with commas between them.
struct List<I>(I);

impl<I: Iterator<Item: Display> + Clone> Display for List<I> {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        for (index, item) in self.0.clone().enumerate() {
            write!(f, "{}{item}", if index == 0 { "" } else { ", " })?;
        }
        Ok(())
    }
}

/// An operator's name, as `signed_divide` for `SignedDivide`.
fn mnemonic(operator: impl fmt::Debug) -> String {
    let mut text = String::new();
    for letter in format!("{operator:?}").chars() {
        if letter.is_ascii_uppercase() && !text.is_empty() {
            text.push('_');
        }
        text.push(letter.to_ascii_lowercase());
    }
    text
}

impl Display for Module {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        self.data.iter().try_for_each(|data| writeln!(f, "{data}"))?;
        self.initializers.iter().try_for_each(|symbol| writeln!(f, "initializer @{symbol}"))?;
        self.functions.iter().try_for_each(|function| write!(f, "\n{function}"))
    }
}

impl Display for Definition {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        write!(f, "{} align({})", mnemonic(self.linkage), self.align)?;
        if let Some(section) = self.section {
            write!(f, " section({section})")?;
        }
        write!(f, "{} @{}", if self.keep { " keep" } else { "" }, self.symbol)
    }
}

impl Display for Data {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        let kind = if self.writable { "data" } else { "constant" };
        write!(f, "{kind} {} [{}]", self.definition, self.size)?;
        let Contents { bytes, relocations } = &self.contents;
        if !bytes.is_empty() {
            let shown = &bytes[..bytes.len().min(SHOWN_BYTES)];
            let rest = if shown.len() < bytes.len() { "..." } else { "" };
            write!(f, " = \"{}\"{rest}", shown.escape_ascii())?;
        }
        relocations
            .iter()
            .try_for_each(|at| write!(f, "\n    {}: @{}{:+}", at.offset, at.symbol, at.addend))
    }
}

impl Display for Function {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        write!(f, "function {}{}", self.definition, self.signature)?;
        if self.inlining != Inlining::Free {
            write!(f, " inline({})", mnemonic(self.inlining))?;
        }
        writeln!(f, " {{")?;
        for (index, slot) in self.slots.iter().enumerate() {
            writeln!(f, "    s{index} = slot {} align({})", slot.size, slot.align)?;
        }
        let typed = |&value: &Value| match self.instructions.get(value.index()).and_then(|it| it.ty)
        {
            Some(ty) => format!("{value}: {ty}"),
            None => value.to_string(),
        };
        for (index, block) in self.blocks.iter().enumerate() {
            write!(f, "b{index}")?;
            if !block.parameters.is_empty() {
                write!(f, "({})", List(block.parameters.iter().map(typed)))?;
            }
            writeln!(f, "{}:", if block.cold { " cold" } else { "" })?;
            for value in &block.body {
                match &self.instructions[*value] {
                    Instruction { op, ty: None, .. } => writeln!(f, "    {op}")?,
                    Instruction { op, .. } => writeln!(f, "    {} = {op}", typed(value))?,
                }
            }
            writeln!(f, "    {}", block.exit)?;
        }
        writeln!(f, "}}")
    }
}

impl Display for Op {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        match self {
            Op::Parameter => write!(f, "parameter"),
            Op::Constant(bits) if bits.get() < 4096 => write!(f, "{}", bits.get()),
            Op::Constant(bits) => write!(f, "{:#x}", bits.get()),
            Op::SlotAddress(slot) => write!(f, "address s{}", slot.0),
            Op::SymbolAddress(symbol) => write!(f, "address @{symbol}"),
            Op::Unary(op, a) => write!(f, "{} {a}", mnemonic(op)),
            Op::Binary(op, a, b) => write!(f, "{} {a}, {b}", mnemonic(op)),
            Op::Compare(op, a, b) => write!(f, "{} {a}, {b}", mnemonic(op)),
            Op::Convert(op, a) => write!(f, "{} {a}", mnemonic(op)),
            Op::Lanes(op, lane, a, b) => write!(f, "lanes.{lane} {} {a}, {b}", mnemonic(op)),
            Op::Select(condition, a, b) => write!(f, "select {condition}, {a}, {b}"),
            Op::Load { address, offset, access } => write!(f, "load{access} [{address}{offset:+}]"),
            Op::Store { address, offset, value, access } => {
                write!(f, "store{access} [{address}{offset:+}], {value}")
            }
            Op::Copy { to, from, size } => write!(f, "copy [{to}], [{from}], {size}"),
            Op::Zero { to, size } => write!(f, "zero [{to}], {size}"),
            Op::Atomic(atomic, order) => {
                let name = match atomic {
                    Atomic::Load { .. } => "load".into(),
                    Atomic::Store { .. } => "store".into(),
                    Atomic::Update { op, .. } => mnemonic(op),
                    Atomic::CompareExchange { .. } => "compare_exchange".into(),
                    Atomic::Fence => "fence".into(),
                };
                write!(f, "atomic.{} {name}({})", mnemonic(order), List(atomic.operands().iter()))
            }
            Op::Call(call) => match call.callee {
                Callee::Direct(symbol) => {
                    write!(f, "call @{symbol}({})", List(call.arguments.iter()))
                }
                Callee::Indirect(value) => {
                    write!(f, "call {value}({})", List(call.arguments.iter()))
                }
            },
            Op::Check(check) => {
                write!(
                    f,
                    "check {} else @{}({})",
                    check.holds,
                    check.handler.symbol(),
                    List(check.details.iter())
                )
            }
        }
    }
}

impl Display for Exit {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        match self {
            Exit::Jump(edge) => write!(f, "jump {edge}"),
            Exit::Branch { condition, edges: [yes, no] } => {
                write!(f, "branch {condition}, {yes}, {no}")
            }
            Exit::Switch { value, cases, edges } => {
                write!(f, "switch {value}")?;
                edges.iter().enumerate().try_for_each(|(index, edge)| match cases.get(index) {
                    Some(case) => write!(f, "\n        {case}: {edge}"),
                    None => write!(f, "\n        default: {edge}"),
                })
            }
            Exit::Return(Some(value)) => write!(f, "return {value}"),
            Exit::Return(None) => write!(f, "return"),
            Exit::Unreachable => write!(f, "unreachable"),
        }
    }
}

impl Display for Edge {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        match self.arguments.is_empty() {
            true => write!(f, "b{}", self.block.0),
            false => write!(f, "b{}({})", self.block.0, List(self.arguments.iter())),
        }
    }
}

impl Display for Signature {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        write!(f, "({})", List(self.parameters.iter()))?;
        self.result.iter().try_for_each(|result| write!(f, " -> {result}"))
    }
}

impl Display for Passing {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        match self {
            Passing::Scalar { ty, signed } => {
                write!(f, "{}{ty}", if *signed { "signed " } else { "" })
            }
            Passing::Aggregate(shape) => write!(f, "aggregate[{}]", shape.size),
        }
    }
}

impl Display for Access {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        match self {
            Access::Valid => Ok(()),
            _ => write!(f, ".{}", mnemonic(self)),
        }
    }
}

impl Display for Scalar {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        f.write_str(&mnemonic(self))
    }
}

impl Display for Value {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        write!(f, "v{}", self.0)
    }
}
