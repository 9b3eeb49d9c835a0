//! The input side of a program's console: where its bytes come from, and the terminal's settings.

use crate::host::cleanup::{self, set_terminal};
use std::fs::File;
use std::io::{IsTerminal, Read, Write};
use std::os::fd::{AsFd, BorrowedFd};
use std::process::ChildStdin;

#[derive(Clone, Copy)]
pub enum Input<'a> {
    Bytes(&'a [u8]),
    Stdin,
}

impl Input<'_> {
    /// Our standard input, unless reading it would stop us: a job in the background, as under
    /// `timeout`, gets no input from its terminal.
    pub fn from_stdin() -> Input<'static> {
        if in_background() { Input::Bytes(&[]) } else { Input::Stdin }
    }
}

fn in_background() -> bool {
    // SAFETY: neither call takes a pointer.
    let (foreground, ours) = unsafe { (libc::tcgetpgrp(libc::STDIN_FILENO), libc::getpgrp()) };
    foreground != -1 && foreground != ours
}

/// Carries input to the program one buffer at a time, and never blocks if called when `source` or
/// `sink` is ready.
pub struct Feeder {
    source: Option<File>,
    buffer: Vec<u8>,
    sink: Option<ChildStdin>,
    /// Sent after the last byte of input. Without one, the pipe's end marks the input's.
    end_mark: EndMark,
}

pub enum EndMark {
    ClosePipe,
    /// A serial line stays open, and silent until the runtime asks for a mark.
    Nothing,
    Send(Vec<u8>),
}

impl Feeder {
    pub fn new(input: Input, sink: Option<ChildStdin>, end_mark: EndMark) -> Feeder {
        let (source, buffer) = match input {
            Input::Bytes(bytes) => (None, bytes.to_vec()),
            // A copy of the descriptor, because `Stdin` has a buffer that `poll` cannot see.
            Input::Stdin => {
                (std::io::stdin().as_fd().try_clone_to_owned().ok().map(File::from), Vec::new())
            }
        };
        let mut feeder = Feeder { source, buffer, sink, end_mark: EndMark::Nothing };
        feeder.mark_end_with(end_mark);
        feeder
    }

    pub fn push(&mut self, bytes: &[u8]) {
        self.buffer.extend(bytes);
    }

    pub fn mark_end_with(&mut self, end_mark: EndMark) {
        self.end_mark = end_mark;
        self.mark_end_if_reached();
    }

    /// What to wait on before `read`.
    pub fn source(&self) -> Option<BorrowedFd<'_>> {
        self.source
            .as_ref()
            .filter(|_| self.buffer.is_empty() && self.sink.is_some())
            .map(File::as_fd)
    }

    /// What to wait on before `write`.
    pub fn sink(&self) -> Option<BorrowedFd<'_>> {
        self.sink.as_ref().filter(|_| !self.buffer.is_empty()).map(ChildStdin::as_fd)
    }

    pub fn read(&mut self) {
        let mut bytes = [0; libc::PIPE_BUF];
        match self.source.as_mut().map(|source| source.read(&mut bytes)) {
            Some(Ok(count @ 1..)) => self.buffer.extend(&bytes[..count]),
            _ => self.source = None,
        }
        self.mark_end_if_reached();
    }

    pub fn write(&mut self) {
        // A pipe that polls as writable has room for this much.
        let bytes = &self.buffer[..self.buffer.len().min(libc::PIPE_BUF)];
        match self.sink.as_mut().map(|sink| sink.write(bytes)) {
            Some(Ok(count)) => drop(self.buffer.drain(..count)),
            _ => self.sink = None,
        }
        self.mark_end_if_reached();
    }

    fn mark_end_if_reached(&mut self) {
        if self.source.is_none() && self.buffer.is_empty() {
            match std::mem::replace(&mut self.end_mark, EndMark::Nothing) {
                EndMark::ClosePipe => self.sink = None,
                EndMark::Nothing => {}
                EndMark::Send(mark) => self.buffer = mark,
            }
        }
    }
}

/// While this lives, keys reach the guest as they are typed, with no echo. Ctrl-C still stops merc.
pub struct RawTerminal(());

impl RawTerminal {
    /// Leaves the terminal alone unless it is ours at both ends: a pager may be using it.
    pub fn enter() -> Option<RawTerminal> {
        if !std::io::stdout().is_terminal() || in_background() {
            return None;
        }
        let mut settings = std::mem::MaybeUninit::uninit();
        // SAFETY: `tcgetattr` has filled in `settings` when it gives 0.
        let mut settings = unsafe {
            (libc::tcgetattr(libc::STDIN_FILENO, settings.as_mut_ptr()) == 0)
                .then(|| settings.assume_init())?
        };
        let mut pending = cleanup::pending();
        pending.terminal = Some(settings);
        settings.c_lflag &= !(libc::ICANON | libc::ECHO | libc::IEXTEN);
        settings.c_cc[libc::VMIN] = 1;
        settings.c_cc[libc::VTIME] = 0;
        // Ctrl-Z would hand the shell a raw terminal.
        settings.c_cc[libc::VSUSP] = libc::_POSIX_VDISABLE;
        set_terminal(&settings);
        Some(RawTerminal(()))
    }
}

impl Drop for RawTerminal {
    fn drop(&mut self) {
        let mut pending = cleanup::pending();
        if let Some(settings) = pending.terminal.take() {
            set_terminal(&settings);
        }
    }
}
