//! Splits PTX into words, strings and single punctuation marks.

use crate::error::{Result, fail};

pub(super) struct Tokens<'a> {
    text: &'a str,
    position: usize,
    /// The next token; empty at the end.
    pub next: &'a str,
    /// The line of the next token.
    pub line: u32,
}

fn in_word(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || matches!(byte, b'_' | b'$' | b'%' | b'.')
}

impl<'a> Tokens<'a> {
    pub fn new(text: &'a str) -> Self {
        let mut tokens = Self { text, position: 0, next: "", line: 1 };
        tokens.take();
        tokens
    }

    pub fn take(&mut self) -> &'a str {
        self.skip_blanks();
        let rest = &self.text[self.position..];
        let bytes = rest.as_bytes();
        let mut len = 0;
        loop {
            match bytes[len..] {
                [byte, ..] if in_word(byte) => len += 1,
                [b':', b':', ..] if len > 0 => len += 2,
                _ => break,
            }
        }
        if len == 0 {
            len = match rest.strip_prefix('"') {
                Some(string) => string.find('"').map_or(rest.len(), |end| end + 2),
                None => rest.chars().next().map_or(0, char::len_utf8),
            };
        }
        self.position += len;
        std::mem::replace(&mut self.next, &rest[..len])
    }

    fn skip_blanks(&mut self) {
        loop {
            let rest = &self.text[self.position..];
            self.position += match rest.as_bytes() {
                [b'\n', ..] => {
                    self.line += 1;
                    1
                }
                [b' ' | b'\t' | b'\r', ..] => 1,
                [b'/', b'/', ..] => rest.find('\n').unwrap_or(rest.len()),
                [b'/', b'*', ..] => {
                    let len = rest.find("*/").map_or(rest.len(), |end| end + 2);
                    self.line += rest[..len].matches('\n').count() as u32;
                    len
                }
                _ => return,
            };
        }
    }

    /// Skips a directive that ends with its line.
    pub fn skip_line(&mut self) {
        let line = self.line;
        while self.line == line && !self.take().is_empty() {}
    }

    pub fn skip_past(&mut self, end: &str) -> Result<()> {
        while self.next != end && !self.take().is_empty() {}
        self.expect(end)
    }

    pub fn accept(&mut self, token: &str) -> bool {
        let found = self.next == token;
        if found {
            self.take();
        }
        found
    }

    pub fn expect(&mut self, token: &str) -> Result<()> {
        if self.accept(token) { Ok(()) } else { self.unexpected(&format!("`{token}`")) }
    }

    pub fn unexpected<T>(&self, wanted: &str) -> Result<T> {
        match self.next {
            "" => fail!(InvalidPtx, "expected {wanted}, found the end of the module"),
            found => fail!(InvalidPtx, "expected {wanted}, found `{found}`"),
        }
    }

    pub fn at_name(&self) -> bool {
        self.next
            .bytes()
            .next()
            .is_some_and(|first| in_word(first) && first != b'.' && !first.is_ascii_digit())
    }

    pub fn name(&mut self) -> Result<&'a str> {
        if self.at_name() { Ok(self.take()) } else { self.unexpected("a name") }
    }

    pub fn integer(&mut self) -> Result<i64> {
        let negative = self.accept("-");
        let digits = self.next.trim_end_matches('U');
        let (radix, digits) = match digits.as_bytes() {
            // 0f and 0d give the bits of a float.
            [b'0', b'x' | b'X' | b'f' | b'F' | b'd' | b'D', ..] => (16, &digits[2..]),
            [b'0', b'b' | b'B', ..] => (2, &digits[2..]),
            [b'0', ..] => (8, digits),
            _ => (10, digits),
        };
        let Ok(magnitude) = u64::from_str_radix(digits, radix) else {
            return self.unexpected("an integer");
        };
        self.take();
        Ok(if negative { magnitude.wrapping_neg() } else { magnitude } as i64)
    }

    pub fn count(&mut self) -> Result<u32> {
        let value = self.integer()?;
        let Ok(count) = value.try_into() else { fail!(InvalidPtx, "{value} is not a valid count") };
        Ok(count)
    }
}
