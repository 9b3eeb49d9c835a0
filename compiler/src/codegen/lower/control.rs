//! Branches, switches and checks.

use super::Lowering;
use crate::ir::{Block, Check, Edge, Exit, Scalar, Value};
use crate::target::Profile;
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{self as clif, BlockArg, InstBuilder, TrapCode, types};
use smallvec::SmallVec;

const UNREACHABLE: TrapCode = TrapCode::unwrap_user(1);

/// So few cases are tested one by one.
const FEW_CASES: usize = 3;

/// A jump table may have this many entries for each case.
const TABLE_SLACK: u128 = 8;

type Arguments = SmallVec<[BlockArg; 4]>;

/// A switch's operand and its default.
#[derive(Clone, Copy)]
struct Subject<'a> {
    value: clif::Value,
    ty: Scalar,
    default: &'a Edge,
}

impl Lowering<'_, '_> {
    pub(super) fn exit(&mut self, block: &Block) {
        let mark = self.locate(block.exit_location);
        match &block.exit {
            Exit::Jump(edge) => self.jump(edge),
            Exit::Branch { condition, edges: [then, otherwise] } => {
                let condition = self.value(*condition);
                let (then, otherwise) = (self.target(then), self.target(otherwise));
                self.cursor.ins().brif(condition, then.0, &then.1, otherwise.0, &otherwise.1);
            }
            Exit::Switch { value, cases, edges } => self.switch(*value, cases, edges),
            Exit::Return(value) => self.leave(*value, mark),
            Exit::Unreachable => {
                self.cursor.ins().trap(UNREACHABLE);
            }
        }
    }

    fn target(&mut self, edge: &Edge) -> (clif::Block, Arguments) {
        (
            self.block_for(edge.block),
            edge.arguments.iter().map(|&value| self.value(value).into()).collect(),
        )
    }

    fn jump(&mut self, edge: &Edge) {
        let (block, arguments) = self.target(edge);
        self.cursor.ins().jump(block, &arguments);
    }

    /// Takes `edge` if `condition` holds, and else goes on in a new block.
    fn jump_if(&mut self, condition: clif::Value, edge: &Edge) {
        let ((block, arguments), next) = (self.target(edge), self.cursor.func.dfg.make_block());
        self.cursor.ins().brif(condition, block, &arguments, next, &[]);
        self.start(next);
    }

    pub(super) fn check(&mut self, check: &Check) {
        let is_cold = self.cursor.func.layout.is_cold(self.current_block());
        let holds = self.value(check.holds);
        let (passed, failed) =
            (self.cursor.func.dfg.make_block(), self.cursor.func.dfg.make_block());
        self.cursor.ins().brif(holds, passed, &[], failed, &[]);
        self.start(failed);
        self.set_cold();
        let details: SmallVec<[_; 3]> =
            check.details.iter().map(|&detail| self.detail(detail)).collect();
        self.procedure(check.handler.symbol(), &details);
        // The return address falls on this, which has the check's line.
        self.cursor.ins().trap(UNREACHABLE);
        self.start(passed);
        if is_cold {
            self.set_cold();
        }
    }

    /// A copy, so that the register which the handler wants it in has no say in the warm code.
    fn detail(&mut self, detail: Value) -> clif::Value {
        let value = self.value(detail);
        let is_plain =
            self.options.profile == Profile::Debug || self.source.instructions[detail].op.is_leaf();
        if is_plain { value } else { self.cursor.ins().iadd_imm_s(value, 0) }
    }

    fn switch(&mut self, value: Value, cases: &[u128], edges: &[Edge]) {
        let default = &edges[cases.len()];
        let subject = Subject { value: self.value(value), ty: self.source.type_of(value), default };
        let mut cases: Vec<_> = cases.iter().copied().zip(edges).collect();
        cases.sort_unstable_by_key(|case| case.0);
        self.search(subject, &cases);
    }

    fn compare_with(
        &mut self,
        order: IntCC,
        value: clif::Value,
        ty: Scalar,
        bits: u128,
    ) -> clif::Value {
        let constant = self.constant(ty, bits);
        self.cursor.ins().icmp(order, value, constant)
    }

    /// Splits the sorted `cases` until those left are few or dense.
    fn search(&mut self, subject: Subject, cases: &[(u128, &Edge)]) {
        if cases.len() <= FEW_CASES {
            for &(case, edge) in cases {
                let matches = self.compare_with(IntCC::Equal, subject.value, subject.ty, case);
                self.jump_if(matches, edge);
            }
            return self.jump(subject.default);
        }
        if cases[cases.len() - 1].0 - cases[0].0 < cases.len() as u128 * TABLE_SLACK {
            return self.jump_table(subject, cases);
        }
        // The widest gap keeps dense runs whole, and the margin keeps the depth logarithmic.
        let margin = (cases.len() / 8).max(1);
        let gap = |&index: &usize| cases[index].0 - cases[index - 1].0;
        let balance = |index: usize| index.min(cases.len() - index);
        let split = (margin..=cases.len() - margin)
            .max_by_key(|index| (gap(index).ilog2(), balance(*index)));
        let (lower, upper) = cases.split_at(split.expect("there are several cases"));
        let is_lower =
            self.compare_with(IntCC::UnsignedLessThan, subject.value, subject.ty, upper[0].0);
        let halves = [
            (self.cursor.func.dfg.make_block(), lower),
            (self.cursor.func.dfg.make_block(), upper),
        ];
        self.cursor.ins().brif(is_lower, halves[0].0, &[], halves[1].0, &[]);
        for (block, half) in halves {
            self.start(block);
            self.search(subject, half);
        }
    }

    fn jump_table(&mut self, Subject { value, ty, default }: Subject, cases: &[(u128, &Edge)]) {
        let (first, last) = (cases[0].0, cases[cases.len() - 1].0);
        let mut index = value;
        if first != 0 {
            let first = self.constant(ty, first);
            index = self.cursor.ins().isub(value, first);
        }
        if ty.bits() > 32 {
            let is_outside = self.compare_with(IntCC::UnsignedGreaterThan, index, ty, last - first);
            self.jump_if(is_outside, default);
        }
        let index = self.resize(index, false, types::I32);
        let mut edges = vec![default; (last - first) as usize + 1];
        cases.iter().for_each(|&(case, edge)| edges[(case - first) as usize] = edge);
        let mut entry = |edge| {
            let (block, arguments) = self.target(edge);
            self.cursor.func.dfg.block_call(block, &arguments)
        };
        let (default, entries) = (entry(default), edges.into_iter().map(entry).collect::<Vec<_>>());
        let table = self.cursor.func.create_jump_table(clif::JumpTableData::new(default, &entries));
        self.cursor.ins().br_table(index, table);
    }
}
