//! What the checker keeps of each function's source, and the queue of bodies to check.

use super::functions::Written;
use crate::diagnostics::Span;
use crate::frontend::merc::check::Site;
use crate::frontend::merc::syntax::ast;
use crate::frontend::merc::tree::FunctionId;
use crate::frontend::merc::types::{RecordId, Signature};
use std::collections::VecDeque;
use std::rc::Rc;

/// Indexed as `Program::functions` is.
#[derive(Default)]
pub struct Functions<'a> {
    pub(super) sources: Vec<FunctionSource<'a>>,
    queue: VecDeque<FunctionId>,
}

#[derive(Default)]
pub struct FunctionSource<'a> {
    pub owner: Option<RecordId>,
    /// Whether the first parameter is `this`.
    pub is_method: bool,
    /// Each declaration that has `where` clauses.
    pub contracts: Vec<(&'a ast::Prototype<'a>, Site)>,
    /// The parameters that take an interrupt handler.
    pub handler_parameters: Vec<usize>,
    pub definition: Option<Rc<Definition<'a>>>,
    pub progress: Progress,
    pub infers_result: bool,
    /// The first use in the user's own code that led to it, perhaps through standard modules.
    pub users_call: Option<Span>,
    pub(super) first_prototype: Option<u32>,
}

#[derive(Clone, Copy, PartialEq, Eq, Default)]
pub enum Progress {
    #[default]
    Unchecked,
    Queued,
    Checking,
    Checked,
}

pub struct Definition<'a> {
    pub written: Written<'a>,
    /// With the parameters' qualifiers, and the errors that `main` or a test lets out.
    pub signature: Signature,
    pub site: Site,
}

impl FunctionSource<'_> {
    pub fn has_body(&self) -> bool {
        self.definition.is_some()
    }
}

impl<'a> std::ops::Index<FunctionId> for Functions<'a> {
    type Output = FunctionSource<'a>;

    fn index(&self, id: FunctionId) -> &FunctionSource<'a> {
        &self.sources[id]
    }
}

impl<'a> Functions<'a> {
    /// Has the function's body checked in due course.
    pub fn require(&mut self, id: FunctionId) {
        let progress = &mut self.sources[id].progress;
        if *progress == Progress::Unchecked {
            *progress = Progress::Queued;
            self.queue.push_back(id);
        }
    }

    pub fn note_users_call(&mut self, id: FunctionId, call: Option<Span>) {
        let known = &mut self.sources[id].users_call;
        *known = known.or(call);
    }

    pub fn next_queued(&mut self) -> Option<FunctionId> {
        self.queue.pop_front()
    }

    /// False if the body's check has already begun.
    pub fn begin_check(&mut self, id: FunctionId) -> bool {
        let progress = &mut self.sources[id].progress;
        let is_new = matches!(progress, Progress::Unchecked | Progress::Queued);
        if is_new {
            *progress = Progress::Checking;
        }
        is_new
    }

    pub fn end_check(&mut self, id: FunctionId) {
        self.sources[id].progress = Progress::Checked;
    }

    /// Adds the `where` clauses of another declaration.
    pub fn add_contract(&mut self, id: FunctionId, prototype: &'a ast::Prototype<'a>, site: Site) {
        self.sources[id].contracts.push((prototype, site));
    }
}
