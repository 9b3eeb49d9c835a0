//! Recognises a loop's counter: a parameter of its header that steps by a constant up to a limit.

use crate::ir::{BinaryOp, BlockId, Comparison, Exit, Op, Scalar, Value};
use crate::opt::analysis::graph::Loop;
use crate::opt::analysis::range::{self, Range};
use crate::opt::body::Body;

/// What every way round `found` adds to its header's parameter at `index`.
pub fn step(body: &Body, found: &Loop, index: usize) -> Option<i64> {
    let parameter = body.blocks[found.header].parameters[index];
    let step_on = |edge: &crate::opt::analysis::graph::Incoming| {
        body.with_constant(BinaryOp::Add, edge.arguments(body)[index])
            .filter(|sum| sum.0 == parameter)
            .map(|sum| sum.1)
    };
    let first = step_on(&found.back_edges[0])
        .filter(|&step| step != 0 && range::is_tracked(body.type_of(parameter)))?;
    found.back_edges.iter().all(|edge| step_on(edge) == Some(first)).then_some(first)
}

/// A comparison of integers that must hold for the loop to go on from a block that can leave it.
#[derive(Clone, Copy)]
pub struct Test {
    pub condition: Value,
    /// Never `Equal`.
    pub op: Comparison,
    pub left: Value,
    pub right: Value,
}

impl Test {
    pub fn at(body: &Body, found: &Loop, block: BlockId) -> Option<Test> {
        let Exit::Branch { condition, ref edges } = body.blocks[block].exit else { return None };
        let Op::Compare(op, a, b) = *body.op(condition) else { return None };
        let (op, left, right) = match edges.each_ref().map(|edge| found.contains(edge.block)) {
            [true, false] => (op, a, b),
            [false, true] => (op.opposite()?, b, a),
            _ => return None,
        };
        (op != Comparison::Equal && range::is_tracked(body.type_of(left))).then_some(Test {
            condition,
            op,
            left,
            right,
        })
    }

    pub fn is_signed(self) -> bool {
        matches!(self.op, Comparison::SignedLess | Comparison::SignedLessEqual)
    }

    pub fn is_strict(self) -> bool {
        !matches!(self.op, Comparison::SignedLessEqual | Comparison::UnsignedLessEqual)
    }
}

#[derive(Clone, Copy)]
pub struct Induction {
    pub step: i64,
    pub test: Test,
    /// What the counter moves towards. It may change from iteration to iteration.
    pub limit: Value,
}

impl Induction {
    /// The parameter at `index`, if the header itself compares it with a limit.
    pub fn tested_first(body: &Body, found: &Loop, index: usize) -> Option<Induction> {
        let (step, test) = (step(body, found, index)?, Test::at(body, found, found.header)?);
        let (counter, limit) =
            if step > 0 { (test.left, test.right) } else { (test.right, test.left) };
        let is_counter = counter == body.blocks[found.header].parameters[index]
            && test.op != Comparison::NotEqual;
        is_counter.then_some(Induction { step, test, limit })
    }

    /// The values that the counter takes, if it cannot wrap.
    pub fn range(self, ty: Scalar, start: Range, limit: Range) -> Option<Range> {
        let (step, gap) = (i128::from(self.step), i128::from(self.test.is_strict()));
        let last = if step > 0 { limit.high - gap + step } else { limit.low + gap + step };
        let reach = if step > 0 {
            Range::new(start.low, start.high.max(last))
        } else {
            Range::new(start.low.min(last), start.high)
        };
        (reach.fits(ty) && (self.test.is_signed() || reach.is_natural() && limit.is_natural()))
            .then_some(reach)
    }
}
