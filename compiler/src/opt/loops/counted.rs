//! Studies a loop of one block whose number of iterations can be worked out before it starts.
//! Values that step evenly get a formula, and checks on them become guards to test beforehand.
//!
//! Nothing here changes the function: the instructions it makes are in no block until the guards
//! are.

use super::induction::{self, Test};
use crate::ir::{BinaryOp, Comparison, Conversion, Op, Scalar, UnaryOp, Value};
use crate::opt::analysis::alias::{Aliases, Span, Write};
use crate::opt::analysis::graph::Loop;
use crate::opt::analysis::range::{self, Range};
use crate::opt::body::Body;
use rustc_hash::FxHashMap;

/// With these, a step times a number of iterations is far from overflowing 64 bits.
const LARGEST_STEP: u64 = 1 << 24;
const LONGEST_DISTANCE: i64 = u32::MAX as i64;

/// How many pairs of a load and a store it is worth testing to be apart.
const MOST_PAIRS: usize = 8;

/// On iteration `t`, counting from 0, the value is `start + step * t` in its own type.
#[derive(Clone, Copy)]
pub struct Linear {
    pub start: Value,
    pub step: i64,
}

impl Linear {
    pub fn on_iteration(self, body: &mut Body, iteration: Value, later: i64) -> Value {
        if self.step == 0 {
            return self.start;
        }
        let iteration = body.resize(iteration, false, body.type_of(self.start));
        let travelled = body.binary_with(BinaryOp::Multiply, iteration, self.step);
        let reached = body.binary(BinaryOp::Add, self.start, travelled);
        body.binary_with(BinaryOp::Add, reached, self.step * later)
    }
}

/// Instructions to run before the loop, then a condition that must hold.
pub struct Guard {
    pub instructions: Vec<Value>,
    pub holds: Value,
}

pub struct Counted {
    /// Has each of the loop's values; `None` for one with no formula.
    forms: FxHashMap<Value, Option<Linear>>,
    /// The instructions that are left once the guards hold.
    pub work: Vec<Value>,
    /// An `I64`, at least 1.
    pub iterations: Value,
    pub guards: Vec<Guard>,
    /// How many of the guards `iterations` needs.
    pub guards_for_iterations: usize,
    /// How many checks and loads an iteration is spared.
    pub savings: usize,
}

/// What must be true of a linear value on every iteration, which can be tested once their number is
/// known.
enum Demand {
    /// The 64-bit value stays in the range of the narrower one that it extends.
    Within(Linear, Range),
    Compares(Comparison, Linear, Linear),
    /// A store never touches what a load from an unchanging address reads.
    Apart {
        read: Span,
        written: Span,
    },
}

impl Counted {
    /// First tries to read once what only an unlucky store could change, such as the length of a
    /// vector whose elements the loop writes.
    pub fn new(body: &mut Body, aliases: &Aliases, found: &Loop) -> Option<Counted> {
        [MOST_PAIRS, 0].into_iter().find_map(|most_pairs| {
            body.pending.clear();
            Counted::study(body, aliases, found, most_pairs)
        })
    }

    fn study(
        body: &mut Body,
        aliases: &Aliases,
        found: &Loop,
        mut spare_pairs: usize,
    ) -> Option<Counted> {
        let test = Test::at(body, found, found.header)?;
        let writes = aliases
            .writes(body, found.instructions(body))
            .filter(|writes| !writes.contains(&Write::Anywhere))?;
        let block = body.blocks[found.header].clone();
        let forms =
            block.parameters.iter().chain(&block.body).map(|&value| (value, None)).collect();
        let mut counted = Counted {
            forms,
            work: Vec::new(),
            iterations: test.left,
            guards: Vec::new(),
            guards_for_iterations: 0,
            savings: 0,
        };
        for (index, &parameter) in block.parameters.iter().enumerate() {
            let step = induction::step(body, found, index)
                .filter(|step| step.unsigned_abs() <= LARGEST_STEP);
            counted.forms.insert(
                parameter,
                step.map(|step| Linear { start: found.entries[0].arguments(body)[index], step }),
            );
        }
        body.location = block.exit_location;
        let (mut demands, mut has_kept_check) = (Vec::new(), false);
        // A value that a store above it may change is no safe address until all guards have held.
        let (mut has_stored, mut has_doubtful_value) = (false, false);
        for &value in &block.body {
            let form = match body.op(value).clone() {
                Op::Check(check)
                    if counted.guard_check(body, check.holds, &mut demands).is_some() =>
                {
                    continue;
                }
                Op::Load { address, .. }
                    if !has_kept_check
                        && counted.invariant(address).is_some()
                        && !(has_doubtful_value && counted.forms.contains_key(&address))
                        && let Some(pairs) = hazards(body, aliases, &writes, value)
                        && pairs.len() <= spare_pairs =>
                {
                    spare_pairs -= pairs.len();
                    has_doubtful_value |= has_stored && !pairs.is_empty();
                    demands.extend(pairs);
                    counted.load_once(body, value, address)
                }
                op => counted.derive(body, &op, value, &mut demands),
            };
            counted.forms.insert(value, form);
            counted.work.extend(form.is_none().then_some(value));
            has_kept_check |= matches!(body.op(value), Op::Check(_));
            has_stored |= aliases.write(body, value).is_some();
        }
        counted.count(body, test)?;
        counted.guards_for_iterations = counted.guards.len();
        demands.into_iter().try_for_each(|demand| counted.guard_demand(body, demand))?;
        Some(counted)
    }

    pub fn form(&self, value: Value) -> Option<Linear> {
        self.forms.get(&value).copied().unwrap_or(Some(Linear { start: value, step: 0 }))
    }

    pub fn invariant(&self, value: Value) -> Option<Value> {
        self.form(value).filter(|form| form.step == 0).map(|form| form.start)
    }

    pub fn require(&mut self, body: &mut Body, holds: Value) {
        self.guards.push(Guard { instructions: std::mem::take(&mut body.pending), holds });
    }

    pub fn require_order(&mut self, body: &mut Body, op: Comparison, a: Value, b: Value) {
        let holds = body.compare(op, a, b);
        self.require(body, holds);
    }

    /// `value` as it is on the first iteration. Its operands must all have formulas.
    fn first(&self, body: &mut Body, value: Value) -> Value {
        let mut instruction = body.instructions[value].clone();
        instruction
            .op
            .map_operands(|operand| self.form(operand).map_or(operand, |form| form.start));
        let first = body.emit(instruction.op, instruction.ty);
        if !body.op(first).is_pure() {
            body.instructions[first].location = instruction.location;
        }
        first
    }

    fn derive(
        &self,
        body: &mut Body,
        op: &Op,
        value: Value,
        demands: &mut Vec<Demand>,
    ) -> Option<Linear> {
        let step_of = |operand| self.form(operand).map(|form| form.step);
        let mut is_invariant = body.can_speculate(op);
        op.for_each_operand(|operand| is_invariant &= step_of(operand) == Some(0));
        let step = match *op {
            _ if is_invariant => 0,
            _ if !body.instructions[value].ty.is_some_and(range::is_tracked) => return None,
            Op::Binary(BinaryOp::Add, a, b) => step_of(a)? + step_of(b)?,
            Op::Binary(BinaryOp::Subtract, a, b) => step_of(a)? - step_of(b)?,
            Op::Binary(BinaryOp::Multiply, a, b) => {
                step_of(a)?.checked_mul(body.known_signed(b)?)?
            }
            Op::Binary(BinaryOp::ShiftLeft, a, b) => {
                step_of(a)?
                    << body
                        .known(b)
                        .filter(|&count| count < body.type_of(a).bits().min(32).into())?
            }
            Op::Unary(UnaryOp::Negate | UnaryOp::Not, a) => -step_of(a)?,
            Op::Convert(Conversion::Truncate, a) => step_of(a)?,
            // A narrower counter is likely to wrap, and on purpose.
            Op::Convert(Conversion::SignExtend | Conversion::ZeroExtend, a)
                if body.type_of(a) == Scalar::I32 =>
            {
                step_of(a)?
            }
            _ => return None,
        };
        let form = (step.unsigned_abs() <= LARGEST_STEP)
            .then(|| Linear { start: self.first(body, value), step })?;
        match *op {
            Op::Convert(Conversion::SignExtend, _) if step != 0 => {
                demands.push(Demand::Within(form, Range::full(Scalar::I32)))
            }
            Op::Convert(Conversion::ZeroExtend, _) if step != 0 => {
                demands.push(Demand::Within(form, Range::unsigned(Scalar::I32)))
            }
            _ => {}
        }
        Some(form)
    }

    fn load_once(&mut self, body: &mut Body, load: Value, address: Value) -> Option<Linear> {
        let (address, null) = (self.invariant(address)?, body.constant(Scalar::ADDRESS, 0));
        self.require_order(body, Comparison::NotEqual, address, null);
        self.savings += 1;
        Some(Linear { start: self.first(body, load), step: 0 })
    }

    fn guard_check(
        &mut self,
        body: &mut Body,
        holds: Value,
        demands: &mut Vec<Demand>,
    ) -> Option<()> {
        use Comparison::*;
        match (self.invariant(holds), body.op(holds)) {
            (Some(holds), _) => self.require(body, holds),
            (None, &Op::Compare(op, a, b)) => {
                let (op, a, b) = match op {
                    NotEqual if body.known(b) == Some(0) && body.type_of(a) == Scalar::ADDRESS => {
                        (UnsignedLess, b, a)
                    }
                    SignedLess | SignedLessEqual | UnsignedLess | UnsignedLessEqual => (op, a, b),
                    _ => return None,
                };
                demands.push(Demand::Compares(op, self.form(a)?, self.form(b)?));
            }
            _ => return None,
        }
        self.savings += 1;
        Some(())
    }

    /// Works out `iterations` from the test at the end of each.
    fn count(&mut self, body: &mut Body, test: Test) -> Option<()> {
        let (left, right, ty) =
            (self.form(test.left)?, self.form(test.right)?, body.type_of(test.left));
        let (lower, upper, stride) = match (left.step, right.step) {
            (1.., 0) | (0, ..=-1) => (left, right, left.step - right.step),
            (..=-1, 0) | (0, 1..) if test.op == Comparison::NotEqual => {
                (right, left, right.step - left.step)
            }
            _ => return None,
        };
        if stride > 1 << (ty.bits() - 2).min(32) {
            return None;
        }
        let distance = body.binary(BinaryOp::Subtract, upper.start, lower.start);
        let distance = body.resize(distance, false, Scalar::I64);
        if test.op == Comparison::NotEqual {
            let (rest, zero) = (
                body.binary_with(BinaryOp::UnsignedRemainder, distance, stride),
                body.constant(Scalar::I64, 0),
            );
            self.require_order(body, Comparison::Equal, rest, zero);
        } else {
            let at_most = at_most(test.is_signed());
            self.require_order(body, at_most, lower.start, upper.start);
            // The step that ends the loop must not wrap.
            let (all, overshoot) =
                (bounds(ty, test.is_signed()), i128::from(stride) - i128::from(test.is_strict()));
            let (a, b) = match lower.step {
                0 => (body.constant(ty, (all.low + overshoot) as u128), lower.start),
                _ => (upper.start, body.constant(ty, (all.high - overshoot) as u128)),
            };
            self.require_order(body, at_most, a, b);
        }
        let padded =
            body.binary_with(BinaryOp::Add, distance, stride - i64::from(test.is_strict()));
        let passes = body.binary_with(BinaryOp::UnsignedDivide, padded, stride);
        self.iterations = body.binary_with(BinaryOp::Add, passes, 1);
        let longest = body.integer(Scalar::I64, LONGEST_DISTANCE);
        self.require_order(body, Comparison::UnsignedLessEqual, distance, longest);
        Some(())
    }

    fn guard_demand(&mut self, body: &mut Body, demand: Demand) -> Option<()> {
        match demand {
            Demand::Apart { read, written } => self.guard_apart(body, read, written)?,
            Demand::Within(form, range) => _ = self.last_within(body, form, range),
            // Between two values that step evenly and do not wrap, the order can change only once.
            Demand::Compares(op, a, b) => {
                let signed = matches!(op, Comparison::SignedLess | Comparison::SignedLessEqual);
                let [a, b] = [a, b].map(|form| {
                    let range = bounds(body.type_of(form.start), signed);
                    let wide =
                        Linear { start: body.resize(form.start, signed, Scalar::I64), ..form };
                    (wide, self.last_within(body, wide, range))
                });
                let (a, b) = if a.0.step > b.0.step { (a.1, b.1) } else { (a.0.start, b.0.start) };
                self.require_order(body, op, a, b);
            }
        }
        Some(())
    }

    fn guard_apart(&mut self, body: &mut Body, read: Span, written: Span) -> Option<()> {
        let (source, walk) = (self.invariant(read.base)?, self.form(written.base)?);
        let (first, last) = (walk.start, walk.on_iteration(body, self.iterations, -1));
        let (low, high) = if walk.step < 0 { (last, first) } else { (first, last) };
        // They overlap if the last byte read is less than `reach` above the lowest byte written.
        let slack = read.size as i64 - 1;
        let gap = body.binary(BinaryOp::Subtract, source, low);
        let offset = read.offset.wrapping_sub(written.offset).wrapping_add(slack);
        let gap = body.binary_with(BinaryOp::Add, gap, offset);
        let reach = body.binary(BinaryOp::Subtract, high, low);
        let reach = body.binary_with(BinaryOp::Add, reach, written.size as i64 + slack);
        self.require_order(body, Comparison::UnsignedLessEqual, reach, gap);
        Some(())
    }

    /// The 64-bit `form` on the last iteration, with a guard that it has not left `range` by then.
    fn last_within(&mut self, body: &mut Body, form: Linear, range: Range) -> Value {
        if form.step == 0 {
            return form.start;
        }
        let last = form.on_iteration(body, self.iterations, -1);
        let (order, (a, b)) = if range.high > u32::MAX.into() {
            (
                at_most(range.low < 0),
                if form.step > 0 { (form.start, last) } else { (last, form.start) },
            )
        } else if form.step > 0 {
            (at_most(true), (last, body.constant(Scalar::I64, range.high as u128)))
        } else {
            (at_most(true), (body.constant(Scalar::I64, range.low as u128), last))
        };
        self.require_order(body, order, a, b);
        last
    }
}

/// What must hold for `load` to give the same on every iteration; `None` if that cannot be hoped for.
fn hazards(body: &Body, aliases: &Aliases, writes: &[Write], load: Value) -> Option<Vec<Demand>> {
    let read = aliases.read(body, load)?;
    let demand = |write: &Write| match *write {
        Write::To(written) if written.base != read.base => Some(Demand::Apart { read, written }),
        _ => None,
    };
    writes.iter().filter(|&&write| aliases.may_change(write, read)).map(demand).collect()
}

/// The comparison `<=`.
fn at_most(signed: bool) -> Comparison {
    if signed { Comparison::SignedLessEqual } else { Comparison::UnsignedLessEqual }
}

fn bounds(ty: Scalar, signed: bool) -> Range {
    if signed { Range::full(ty) } else { Range::unsigned(ty) }
}
