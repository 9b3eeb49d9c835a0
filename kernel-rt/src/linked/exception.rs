//! Turns a CPU exception, caught on bare metal or delivered as a signal, into a fault report.

use super::fault::{Fault, Report};
use super::{ending, processor};
use crate::abi::NULL_GUARD_SIZE;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Access {
    Read,
    Write,
    Execute,
}

#[derive(Clone, Copy)]
pub enum Cause {
    /// `forbidden` when the page is there but does not allow the access.
    Memory { access: Access, address: u64, forbidden: bool },
    /// `code` is whatever number the architecture gives with it.
    Other { kind: Fault, name: &'static str, code: u64 },
}

impl Cause {
    pub fn cpu(name: &'static str, code: u64) -> Cause {
        Cause::Other { kind: Fault::CpuException, name, code }
    }
}

pub struct Exception<'a> {
    pub cause: Cause,
    pub instruction: u64,
    pub frame: u64,

    /// Separated by spaces.
    pub register_names: &'static str,
    pub registers: &'a [u64],
}

impl Exception<'_> {
    /// `fresh_return_address` finds where a function that has just been called would return to.
    pub fn report(&self, fresh_return_address: impl FnOnce(&mut Report) -> u64) -> ! {
        ending::claim();
        Report::end_if_following_frames();
        let mut report = begin(self.cause);
        for (name, &value) in
            self.register_names.as_bytes().split(|&byte| byte == b' ').zip(self.registers)
        {
            report.register(name, value);
        }
        if let Cause::Memory { access: Access::Execute, .. } = self.cause {
            // The place to look is the call that went astray, which no frame records yet.
            let resume = fresh_return_address(&mut report);
            report.frame(resume.wrapping_sub(1));
        } else {
            report.frame(self.instruction);
        }
        report.finish(self.frame)
    }
}

fn begin(cause: Cause) -> Report {
    match cause {
        Cause::Memory { access, address, forbidden } => {
            begin_memory_fault(access, address, forbidden)
        }
        Cause::Other { kind, name, code } => {
            let mut report = Report::begin(kind);
            report.text(name);
            if code != 0 {
                report.text(", code ").hex(code);
            }
            report
        }
    }
}

fn begin_memory_fault(access: Access, address: u64, forbidden: bool) -> Report {
    let stacks = processor::current().stacks();
    if let Some(stack) = stacks.iter().find(|it| (it.guard..it.bottom).contains(&address)) {
        let mut report = Report::begin(Fault::StackOverflow);
        report.text("the stack holds ").unsigned(stack.top - stack.bottom).text(" bytes");
        return report;
    }
    let is_null = address < NULL_GUARD_SIZE;
    let mut report = Report::begin(if is_null { Fault::NullPointer } else { Fault::Page });
    let (action, objection) = match access {
        Access::Read => ("read from", ", which is not readable"),
        Access::Write => ("write to", ", which is read-only"),
        Access::Execute => ("jump to", ", which is not executable"),
    };
    report.text(action).text(" address ").hex(address);
    if !is_null {
        report.text(if forbidden { objection } else { ", which is not mapped" });
    }
    report
}
