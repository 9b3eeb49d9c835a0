//! The IR as text, for people to read.

use super::{
    Access, Atomic, Callee, Contents, Data, Definition, Edge, Exit, Function, Inlining,
    Instruction, LaneOp, Module, Op, Passing, Scalar, Signature, Value,
};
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
pub(super) fn mnemonic(operator: impl fmt::Debug) -> String {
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
        let mut is_listed = vec![false; self.instructions.len()];
        self.blocks.iter().flat_map(|block| &block.body).for_each(|&value| is_listed[value] = true);
        // A leaf that no block lists is spelt out wherever it is used.
        let name = |value: Value| match self.instructions.get(value.index()) {
            Some(Instruction { op, ty: Some(ty), .. }) if !is_listed[value] => match op {
                Op::Constant(_) => format!("{op}:{ty}"),
                Op::SlotAddress(slot) => format!("s{}", slot.0),
                Op::SymbolAddress(symbol) => format!("@{symbol}"),
                _ => value.to_string(),
            },
            _ => value.to_string(),
        };
        for (index, block) in self.blocks.iter().enumerate() {
            write!(f, "b{index}")?;
            if !block.parameters.is_empty() {
                write!(f, "({})", List(block.parameters.iter().map(typed)))?;
            }
            writeln!(f, "{}:", if block.cold { " cold" } else { "" })?;
            for value in &block.body {
                match &self.instructions[*value] {
                    Instruction { op, ty: None, .. } => writeln!(f, "    {}", op_text(op, &name))?,
                    Instruction { op, .. } => {
                        writeln!(f, "    {} = {}", typed(value), op_text(op, &name))?
                    }
                }
            }
            writeln!(f, "    {}", exit_text(&block.exit, &name))?;
        }
        writeln!(f, "}}")
    }
}

/// How to spell an operand.
type Names<'a> = &'a dyn Fn(Value) -> String;

fn op_text(op: &Op, name: Names) -> String {
    let list = |values: &[Value]| List(values.iter().map(|&value| name(value))).to_string();
    match *op {
        Op::Parameter => "parameter".into(),
        Op::Constant(bits) if bits.get() < 4096 => bits.get().to_string(),
        Op::Constant(bits) => format!("{:#x}", bits.get()),
        Op::SlotAddress(slot) => format!("address s{}", slot.0),
        Op::SymbolAddress(symbol) => format!("address @{symbol}"),
        Op::Unary(op, a) => format!("{} {}", mnemonic(op), name(a)),
        Op::Binary(op, a, b) => format!("{} {}", mnemonic(op), list(&[a, b])),
        Op::Compare(op, a, b) => format!("{} {}", mnemonic(op), list(&[a, b])),
        Op::Convert(op, a) => format!("{} {}", mnemonic(op), name(a)),
        Op::Lanes(op, lane, a, b) => format!("lanes.{lane} {op} {}", list(&[a, b])),
        Op::Select(condition, a, b) => format!("select {}", list(&[condition, a, b])),
        Op::Load { address, offset, access } => {
            format!("load{access} [{}{offset:+}]", name(address))
        }
        Op::Store { address, offset, value, access } => {
            format!("store{access} [{}{offset:+}], {}", name(address), name(value))
        }
        Op::Copy { to, from, size } => format!("copy [{}], [{}], {size}", name(to), name(from)),
        Op::Zero { to, size } => format!("zero [{}], {size}", name(to)),
        Op::Call(ref call) => match call.callee {
            Callee::Direct(symbol) => format!("call @{symbol}({})", list(&call.arguments)),
            Callee::Indirect(value) => format!("call {}({})", name(value), list(&call.arguments)),
        },
        Op::Atomic(atomic, order) => {
            let operation = match atomic {
                Atomic::Load { .. } => "load".into(),
                Atomic::Store { .. } => "store".into(),
                Atomic::Update { op, .. } => mnemonic(op),
                Atomic::CompareExchange { .. } => "compare_exchange".into(),
                Atomic::Fence => "fence".into(),
            };
            format!("atomic.{} {operation}({})", mnemonic(order), list(&atomic.operands()))
        }
        Op::Check(ref check) => {
            format!(
                "check {} else @{}({})",
                name(check.holds),
                check.handler.symbol(),
                list(&check.details)
            )
        }
    }
}

fn exit_text(exit: &Exit, name: Names) -> String {
    let target = |Edge { block, arguments }: &Edge| {
        if arguments.is_empty() {
            format!("b{}", block.0)
        } else {
            format!("b{}({})", block.0, List(arguments.iter().map(|&value| name(value))))
        }
    };
    match exit {
        Exit::Jump(edge) => format!("jump {}", target(edge)),
        Exit::Branch { condition, edges: [yes, no] } => {
            format!("branch {}, {}, {}", name(*condition), target(yes), target(no))
        }
        Exit::Switch { value, cases, edges } => {
            let arms = edges.iter().enumerate().map(|(index, edge)| match cases.get(index) {
                Some(case) => format!("\n        {case}: {}", target(edge)),
                None => format!("\n        default: {}", target(edge)),
            });
            format!("switch {}{}", name(*value), arms.collect::<String>())
        }
        Exit::Return(Some(value)) => format!("return {}", name(*value)),
        Exit::Return(None) => "return".into(),
        Exit::Unreachable => "unreachable".into(),
    }
}

impl Display for Op {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        f.write_str(&op_text(self, &|value| value.to_string()))
    }
}

impl Display for Exit {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        f.write_str(&exit_text(self, &|value| value.to_string()))
    }
}

impl Display for LaneOp {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        match *self {
            LaneOp::Splat | LaneOp::Narrow => f.write_str(&mnemonic(self)),
            LaneOp::Binary(op) => f.write_str(&mnemonic(op)),
            LaneOp::Compare(op) => f.write_str(&mnemonic(op)),
            LaneOp::Widen { signed, upper } => {
                let (sign, half) =
                    (if signed { "sign" } else { "zero" }, if upper { "upper" } else { "lower" });
                write!(f, "{sign}_extend_{half}")
            }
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
