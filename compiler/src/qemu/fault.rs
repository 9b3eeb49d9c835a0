//! A fault as the runtime reports it, gathered frame by frame in bounded memory.

use super::channel::split_number;
use super::snapshot::Trace;
use super::thread_list::MAX_THREADS;
use super::wire::Tag;

const MAX_DETAIL_BYTES: usize = 64 << 10;
const MAX_ORIGIN_BYTES: usize = 1024;
const MAX_REGISTERS: usize = 128;
const MAX_FRAMES: usize = 4096;

#[derive(Clone, Default, Debug)]
pub struct Fault {
    pub kind: String,
    pub details: Vec<u8>,
    /// The thread and the processor, if the program can have several.
    pub origin: Vec<u8>,
    pub registers: Vec<(String, u64)>,
    /// Innermost first.
    pub backtrace: Vec<u64>,
    /// The threads of a deadlock.
    pub threads: Vec<Trace>,
    /// The kind of a second fault that struck while this one was being reported.
    pub interrupted_by: Option<String>,
}

impl Fault {
    /// Takes in one frame of the report.
    pub fn add(&mut self, tag: Tag, payload: &[u8]) {
        let text = |bytes| String::from_utf8_lossy(bytes).into_owned();
        match (tag, split_number(payload)) {
            (Tag::FaultBegin, _) if self.kind.is_empty() => self.kind = text(payload),
            (Tag::FaultBegin, _) => {
                self.interrupted_by = Some(text(payload));
                self.origin.clear();
            }
            (Tag::FaultThread, _) if self.threads.len() < MAX_THREADS => {
                self.threads.push(Trace::default())
            }
            (Tag::FaultHeading | Tag::FaultFrame, number) if !self.threads.is_empty() => {
                let last = self.threads.len() - 1;
                let Trace { heading, backtrace, .. } = &mut self.threads[last];
                if tag == Tag::FaultHeading && heading.len() < MAX_ORIGIN_BYTES {
                    heading.extend(payload);
                } else if tag == Tag::FaultFrame && backtrace.len() < super::wire::MAX_FRAMES {
                    backtrace.extend(number.map(|(address, _)| address));
                }
            }
            (Tag::FaultFrame, Some((address, _))) if self.backtrace.len() < MAX_FRAMES => {
                self.backtrace.push(address);
            }
            (Tag::FaultOrigin, _) if self.origin.len() < MAX_ORIGIN_BYTES => {
                self.origin.extend(payload)
            }
            _ if self.interrupted_by.is_some() => {}
            (Tag::FaultDetail, _) if self.details.len() < MAX_DETAIL_BYTES => {
                self.details.extend(payload)
            }
            (Tag::FaultRegister, Some((value, name))) if self.registers.len() < MAX_REGISTERS => {
                self.registers.push((text(name), value));
            }
            _ => {}
        }
    }
}
