//! A text file's lines, whatever its encoding and line ends.

use std::io::{self, BufRead, Read};

use encoding_rs::{Decoder, UTF_8};

use crate::Result;
use crate::data::input::Input;
use crate::data::text;

/// Runs `consume` on text in an ASCII-compatible encoding in which every line, the last too, ends
/// in `\n`.
pub(super) fn read<T>(
    input: &Input,
    consume: impl FnOnce(&mut dyn BufRead) -> Result<T>,
) -> Result<T> {
    let (encoding, mark) = text::detect(&input.head(1024)?);
    input.read(|bytes| {
        io::copy(&mut bytes.take(mark as u64), &mut io::sink()).map_err(|e| input.failed(e))?;
        let utf16 = (encoding != UTF_8).then(|| encoding.new_decoder_without_bom_handling());
        let ready = io::Cursor::default();
        consume(&mut Lines { bytes, utf16, ready, after_return: false, at_end: false })
    })
}

struct Lines<'a> {
    bytes: &'a mut dyn BufRead,
    utf16: Option<Decoder>,
    ready: io::Cursor<Vec<u8>>,
    after_return: bool,
    at_end: bool,
}

impl Lines<'_> {
    fn refill(&mut self) -> io::Result<()> {
        let chunk = self.bytes.fill_buf()?;
        let consumed = chunk.len();
        self.at_end = chunk.is_empty();
        let mut text = match &mut self.utf16 {
            Some(decoder) => {
                // Two bytes give at most three, and the decoder holds back at most three.
                let mut decoded = String::with_capacity(2 * consumed + 16);
                let _ = decoder.decode_to_string(chunk, &mut decoded, self.at_end);
                decoded.into_bytes()
            }
            None => chunk.to_vec(),
        };
        self.bytes.consume(consumed);
        text.retain_mut(|byte| {
            let second_half = self.after_return && *byte == b'\n';
            self.after_return = *byte == b'\r';
            if self.after_return {
                *byte = b'\n';
            }
            !second_half
        });
        if self.at_end {
            text.push(b'\n');
        }
        self.ready = io::Cursor::new(text);
        Ok(())
    }
}

impl BufRead for Lines<'_> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        while self.ready.fill_buf()?.is_empty() && !self.at_end {
            self.refill()?;
        }
        self.ready.fill_buf()
    }

    fn consume(&mut self, count: usize) {
        self.ready.consume(count);
    }
}

impl Read for Lines<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.fill_buf()?;
        self.ready.read(buffer)
    }
}
