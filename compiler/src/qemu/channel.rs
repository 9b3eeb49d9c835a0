//! Splits a program's console stream into its own output and the runtime's frames.

use super::wire::{MARK, OPENER_LENGTH, Tag};

#[derive(PartialEq, Eq, Debug)]
pub enum Piece<'a> {
    Output(&'a [u8]),
    Frame(Tag, &'a [u8]),
}

/// The opener, the tag and the payload's length.
const HEADER_LENGTH: usize = OPENER_LENGTH + 2;

/// Gives the same result however the stream is cut up, and holds back at most one frame.
pub struct Decoder {
    opener: [u8; OPENER_LENGTH],
    /// What may yet turn out to be a frame.
    held: Vec<u8>,
}

impl Decoder {
    pub fn new(opener: [u8; OPENER_LENGTH]) -> Decoder {
        Decoder { opener, held: Vec::new() }
    }

    pub fn feed(&mut self, mut bytes: &[u8], emit: &mut impl FnMut(Piece)) {
        while let Some(&byte) = bytes.first() {
            if self.held.is_empty() && byte != MARK {
                let end = bytes.iter().position(|&byte| byte == MARK).unwrap_or(bytes.len());
                emit(Piece::Output(&bytes[..end]));
                bytes = &bytes[end..];
            } else if self.continues_frame(byte) {
                self.held.push(byte);
                bytes = &bytes[1..];
                if let Some(frame) = self.whole_frame() {
                    emit(frame);
                    self.held.clear();
                }
            } else {
                self.finish(emit);
            }
        }
    }

    /// Gives up on the bytes held back: they are output, unless they are a frame cut short.
    pub fn finish(&mut self, emit: &mut impl FnMut(Piece)) {
        if (1..OPENER_LENGTH).contains(&self.held.len()) {
            emit(Piece::Output(&self.held));
        }
        self.held.clear();
    }

    fn continues_frame(&self, byte: u8) -> bool {
        match self.held.len() {
            position @ ..OPENER_LENGTH => byte == self.opener[position],
            OPENER_LENGTH => Tag::from_byte(byte).is_some(),
            _ => true,
        }
    }

    fn whole_frame(&self) -> Option<Piece<'_>> {
        let ([.., tag, length], payload) = self.held.split_first_chunk::<HEADER_LENGTH>()?;
        (payload.len() == usize::from(*length))
            .then_some(Piece::Frame(Tag::from_byte(*tag)?, payload))
    }
}

/// The number that opens a payload, and what follows it.
pub fn split_number(payload: &[u8]) -> Option<(u64, &[u8])> {
    payload.split_first_chunk().map(|(number, rest)| (u64::from_le_bytes(*number), rest))
}

#[cfg(test)]
mod tests {
    use super::{Decoder, HEADER_LENGTH, OPENER_LENGTH, Piece, Tag};

    const OPENER: &[u8; OPENER_LENGTH] = b"\xff0123456789abcdef";

    type Decoded = (Vec<u8>, Vec<(Tag, Vec<u8>)>);

    fn decode(stream: &[u8], chunk: usize) -> Decoded {
        let (mut output, mut frames) = Decoded::default();
        let mut emit = |piece: Piece| match piece {
            Piece::Output(bytes) => output.extend_from_slice(bytes),
            Piece::Frame(tag, payload) => frames.push((tag, payload.to_vec())),
        };
        let mut decoder = Decoder::new(*OPENER);
        for bytes in stream.chunks(chunk) {
            decoder.feed(bytes, &mut emit);
            assert!(decoder.held.len() < HEADER_LENGTH + 255);
        }
        decoder.finish(&mut emit);
        (output, frames)
    }

    #[test]
    fn a_frame_with_another_token_is_output() {
        let stream = b"\xff0123456789abcdeeX\x04\0\0\0\0\xff012";
        assert_eq!(decode(stream, 5), (stream.to_vec(), vec![]));
    }

    #[test]
    fn a_frame_cut_short_is_dropped() {
        assert_eq!(decode(&[b"a", &OPENER[..], b"X\x04\0"].concat(), 1), (b"a".to_vec(), vec![]));
    }

    #[test]
    fn random_streams_decode_to_what_was_put_in() {
        let mut state = 1u64;
        let mut random = |limit: usize| {
            state = state.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
            (state >> 33) as usize % limit
        };
        for _ in 0..500 {
            let (mut stream, mut expected) = (Vec::new(), Decoded::default());
            for _ in 0..random(12) {
                let noise: Vec<u8> = (0..random(256)).map(|_| random(256) as u8).collect();
                let output = [&noise, &OPENER[..random(OPENER_LENGTH - 1)]].concat();
                stream.extend(&output);
                expected.0.extend(output);
                stream.extend([&OPENER[..], &[b'd', noise.len() as u8], &noise].concat());
                expected.1.push((Tag::FaultDetail, noise));
            }
            assert_eq!(decode(&stream, 1 + random(300)), expected);

            for _ in 0..stream.len().min(20) {
                let position = random(stream.len());
                stream[position] = random(256) as u8;
            }
            assert_eq!(decode(&stream, 1), decode(&stream, 1 + random(300)));
        }
    }
}
