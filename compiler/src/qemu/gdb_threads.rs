//! Shows gdb a kernel's threads, by answering some of its packets in QEMU's place (gdb's manual,
//! "GDB Remote Serial Protocol").
//!
//! QEMU offers each processor as a thread. Those stay, named after the thread that they run, and each
//! thread that is not running is added, with the registers that its switch saved.

use super::threads::{self, Thread};
use crate::target::Arch;
use std::io::{Read, Write};
use std::os::unix::net::UnixStream;

/// Added to a thread's number, to keep clear of QEMU's numbers for processors.
const FIRST_ID: u64 = 1000;
const IDS_IN_A_REPLY: usize = 128;
/// A 64-bit register in a `g` packet.
const DIGITS: usize = 16;

/// Positions in a `g` packet.
struct Layout {
    general_count: usize,
    pc: usize,
    stack: usize,
    frame: usize,
    /// The registers that `boot/ARCH/switch.S` saves, going down from the frame.
    kept: &'static [usize],
}

fn layout(arch: Arch) -> Layout {
    match arch {
        Arch::X86_64 => {
            Layout { general_count: 16, pc: 16, stack: 7, frame: 6, kept: &[1, 12, 13, 14, 15] }
        }
        Arch::Aarch64 => {
            let kept = &[19, 20, 21, 22, 23, 24, 25, 26, 27, 28];
            Layout { general_count: 30, pc: 32, stack: 31, frame: 29, kept }
        }
    }
}

pub struct ThreadServer {
    arch: Arch,
    /// The address of `THREAD_LIST`.
    head: u64,
    /// What gdb has sent of its next packet.
    unread: Vec<u8>,
    /// gdb is yet to acknowledge a reply that QEMU knows nothing of.
    awaits_acknowledgement: bool,
    /// As of the last stop.
    threads: Vec<Thread>,
    /// The IDs that gdb has still to be told of.
    unlisted: Vec<String>,
    /// The frame of the added thread whose registers gdb is asking for.
    selected: Option<u64>,
}

impl ThreadServer {
    pub fn new(arch: Arch, head: u64) -> ThreadServer {
        ThreadServer {
            arch,
            head,
            unread: Vec::new(),
            awaits_acknowledgement: false,
            threads: Vec::new(),
            unlisted: Vec::new(),
            selected: None,
        }
    }

    /// Takes bytes from gdb, and answers them or passes them on. The relay notices a dead line.
    pub fn hear(&mut self, bytes: &[u8], mut gdb: &UnixStream, mut stub: &UnixStream) {
        self.unread.extend(bytes);
        while let Some(length) = first_message(&self.unread) {
            let message: Vec<u8> = self.unread.drain(..length).collect();
            let reply = match &message[..] {
                b"+" if std::mem::take(&mut self.awaits_acknowledgement) => continue,
                [b'$', request @ .., _, _, _] => str::from_utf8(request)
                    .ok()
                    .and_then(|request| self.answer(request, Stub(stub))),
                _ => None,
            };
            _ = match reply {
                Some(reply) => {
                    self.awaits_acknowledgement = true;
                    gdb.write_all(format!("+{}", packet(&reply)).as_bytes())
                }
                None => stub.write_all(&message),
            };
        }
    }

    /// Gives `None` for a request that is QEMU's to answer.
    fn answer(&mut self, request: &str, stub: Stub) -> Option<String> {
        if let Some(id) = request.strip_prefix("qThreadExtraInfo,") {
            return Some(self.describe(id)?.bytes().map(|byte| format!("{byte:02x}")).collect());
        } else if let Some(id) = request.strip_prefix("Hg") {
            self.selected = self.added(id).map(|thread| thread.record.frame);
            return self.selected.map(|_| "OK".to_owned());
        } else if let Some(id) = request.strip_prefix('T') {
            return self.added(id).map(|_| "OK".to_owned());
        } else if request.starts_with("vCont;") || request.starts_with(['c', 'C', 's', 'S']) {
            self.threads.clear();
            self.selected = None;
        }
        match request {
            "qfThreadInfo" => {
                self.list(stub)?;
                Some(self.next_ids())
            }
            "qsThreadInfo" => Some(self.next_ids()),
            "g" => self.saved_registers(self.selected?, stub).or(Some("E14".to_owned())),
            _ if request.starts_with(['G', 'P']) => self.selected.map(|_| "E01".to_owned()),
            _ => None,
        }
    }

    fn list(&mut self, stub: Stub) -> Option<()> {
        self.unlisted.clear();
        let mut reply = stub.ask("qfThreadInfo")?;
        while let Some(ids) = reply.strip_prefix('m') {
            self.unlisted.extend(ids.split(',').map(str::to_owned));
            reply = stub.ask("qsThreadInfo")?;
        }
        let first = self.unlisted.first()?;
        let process = first[..first.find('.').map_or(0, |dot| dot + 1)].to_owned();
        self.threads = threads::list(self.head, &mut |address, count| stub.read(address, count));
        let waiting = self.threads.iter().filter(|thread| thread.activity.is_some());
        let ids = waiting.map(|thread| thread.record.id.wrapping_add(FIRST_ID));
        self.unlisted.extend(ids.map(|id| format!("{process}{id:x}")));
        Some(())
    }

    fn next_ids(&mut self) -> String {
        let ids: Vec<_> = self.unlisted.drain(..self.unlisted.len().min(IDS_IN_A_REPLY)).collect();
        if ids.is_empty() { "l".to_owned() } else { format!("m{}", ids.join(",")) }
    }

    fn added(&self, id: &str) -> Option<&Thread> {
        let id = number_of(id)?.checked_sub(FIRST_ID)?;
        self.threads.iter().find(|thread| thread.record.id == id && thread.activity.is_some())
    }

    fn describe(&self, id: &str) -> Option<String> {
        if let Some(Thread { name, activity: Some(activity), .. }) = self.added(id) {
            return Some(format!("{name}, {activity}"));
        }
        // QEMU counts its processors from 1.
        let processor = number_of(id)?.checked_sub(1)?;
        let is_there = |it: &&Thread| it.activity.is_none() && it.record.processor == processor;
        let thread = self.threads.iter().find(is_there)?;
        Some(format!("{}, running on processor {processor}", thread.name))
    }

    /// The registers as they will be when the switch returns.
    fn saved_registers(&self, frame: u64, stub: Stub) -> Option<String> {
        let layout = layout(self.arch);
        let below = layout.kept.len() as u64;
        let saved = stub.read(frame.checked_sub(8 * below)?, below + 2)?;
        let [ref kept @ .., outer, resume] = saved[..] else { return None };
        // The system registers are the processor's.
        let mut registers = stub.ask("g").filter(|all| all.len() > DIGITS * (layout.pc + 1))?;
        let lost = DIGITS * layout.general_count;
        registers.replace_range(..lost, &"x".repeat(lost));
        let linked = [(layout.pc, resume), (layout.stack, frame + 16), (layout.frame, outer)];
        let kept = layout.kept.iter().copied().zip(kept.iter().rev().copied());
        for (position, value) in linked.into_iter().chain(kept) {
            let digits = format!("{:016x}", value.swap_bytes());
            registers.replace_range(DIGITS * position..DIGITS * (position + 1), &digits);
        }
        Some(registers)
    }
}

/// The thread's part of `pPROCESS.THREAD` or `THREAD`.
fn number_of(id: &str) -> Option<u64> {
    u64::from_str_radix(id.rsplit('.').next()?, 16).ok()
}

/// The length of a whole packet, `$DATA#XX`, or of a byte outside one.
fn first_message(bytes: &[u8]) -> Option<usize> {
    if *bytes.first()? != b'$' {
        return Some(1);
    }
    Some(bytes.iter().position(|&byte| byte == b'#')? + 3).filter(|&length| length <= bytes.len())
}

fn packet(data: &str) -> String {
    format!("${data}#{:02x}", data.bytes().fold(0, u8::wrapping_add))
}

/// QEMU's end of the line, while the machine is stopped and gdb waits for us.
#[derive(Clone, Copy)]
struct Stub<'a>(&'a UnixStream);

impl Stub<'_> {
    fn ask(mut self, request: &str) -> Option<String> {
        self.0.write_all(packet(request).as_bytes()).ok()?;
        let (mut reply, mut buffer) = (Vec::new(), [0; 4096]);
        loop {
            let count = self.0.read(&mut buffer).ok().filter(|&count| count > 0)?;
            reply.extend(&buffer[..count]);
            let start = reply.iter().position(|&byte| byte == b'$').unwrap_or(reply.len());
            if let Some(length) = first_message(&reply[start..]) {
                self.0.write_all(b"+").ok()?;
                let data = &reply[start + 1..start + length - 3];
                return data.is_ascii().then(|| String::from_utf8_lossy(data).into_owned());
            }
        }
    }

    fn read(self, address: u64, count: u64) -> Option<Vec<u64>> {
        let digits = self.ask(&format!("m{address:x},{:x}", 8 * count))?;
        let word = |index| digits.get(DIGITS * index..DIGITS * (index + 1));
        (0..count as usize)
            .map(|index| Some(u64::from_str_radix(word(index)?, 16).ok()?.swap_bytes()))
            .collect()
    }
}
