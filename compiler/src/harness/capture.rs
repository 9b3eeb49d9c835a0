//! What a test prints, kept in bounded memory and made safe to show.

/// How much of the start is kept, beyond the length of the expected output.
const HEAD: usize = 1 << 20;
/// How much of the end is kept, at least.
const TAIL: usize = 16 << 10;
const LONGEST_LINE: usize = 240;

pub struct Capture {
    head: Vec<u8>,
    head_limit: usize,
    dropped: u64,
    tail: Vec<u8>,
}

impl Capture {
    /// Output that loses a part is always longer than `expected_length`, so it cannot match by mistake.
    pub fn new(expected_length: usize) -> Capture {
        Capture {
            head: Vec::new(),
            head_limit: expected_length + HEAD,
            dropped: 0,
            tail: Vec::new(),
        }
    }

    pub fn push(&mut self, bytes: &[u8]) {
        let (early, late) = bytes.split_at(bytes.len().min(self.head_limit - self.head.len()));
        self.head.extend_from_slice(early);
        self.tail.extend_from_slice(late);
        if self.tail.len() > 2 * TAIL {
            self.dropped += self.tail.drain(..self.tail.len() - TAIL).len() as u64;
        }
    }

    /// Gives what was kept, with a note in place of what was not, and starts afresh.
    pub fn take(&mut self) -> Vec<u8> {
        let mut bytes = std::mem::take(&mut self.head);
        if let dropped @ 1.. = std::mem::take(&mut self.dropped) {
            bytes.extend(format!("\n[{dropped} bytes left out]\n").bytes());
        }
        bytes.append(&mut self.tail);
        bytes
    }
}

/// `bytes` as one line, with escapes for whatever a terminal would hide or obey.
pub fn escaped(bytes: &[u8]) -> String {
    let mut text = String::new();
    for chunk in bytes.utf8_chunks() {
        for character in chunk.valid().chars() {
            if character.is_control() {
                text.extend(character.escape_default());
            } else {
                text.push(character);
            }
        }
        text.extend(chunk.invalid().escape_ascii().map(char::from));
    }
    text
}

/// The start of a line of output, escaped.
pub fn printable(line: &[u8]) -> String {
    let mut text = escaped(&line[..line.len().min(LONGEST_LINE)]);
    if line.len() > LONGEST_LINE {
        text += &format!("[{} more bytes]", line.len() - LONGEST_LINE);
    }
    text
}

pub fn lines(bytes: &[u8]) -> impl DoubleEndedIterator<Item = &[u8]> {
    bytes
        .split_inclusive(|&byte| byte == b'\n')
        .map(|line| line.strip_suffix(b"\n").unwrap_or(line))
}

/// The last lines of `bytes` under a heading, or nothing if there are none.
pub fn excerpt(heading: &str, bytes: &[u8]) -> String {
    const SHOWN: usize = 20;
    let count = lines(bytes).count();
    let mut text = match count {
        0 => String::new(),
        1..=SHOWN => format!("{heading}:\n"),
        _ => format!("{heading} (the last {SHOWN} lines):\n"),
    };
    text.extend(
        lines(bytes)
            .skip(count.saturating_sub(SHOWN))
            .map(|line| format!("  | {}\n", printable(line))),
    );
    text
}

#[cfg(test)]
mod tests {
    use super::{Capture, HEAD, TAIL, printable};

    #[test]
    fn endless_output_keeps_its_start_and_its_end() {
        let mut capture = Capture::new(0);
        capture.push(b"first");
        (0..2000).for_each(|_| capture.push(&[b'x'; 5000]));
        capture.push(b"last");
        let kept = capture.take();
        assert!(
            kept.len() < HEAD + 3 * TAIL && kept.starts_with(b"first") && kept.ends_with(b"last")
        );
        assert!(capture.take().is_empty());
    }

    #[test]
    fn control_characters_and_broken_text_are_escaped() {
        assert_eq!(printable(b"a\x1b[0m\r\xff\xc3\xa9"), "a\\u{1b}[0m\\r\\xffé");
    }
}
