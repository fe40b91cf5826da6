//! Walks a structure in Thrift's compact encoding, to see the integers in it.
//!
//! `parquet` acts on the sizes in page headers without showing them.

use std::io::{self, Read};

/// Parquet's own structures nest about 8 deep.
const DEPTH: usize = 16;
const LIST_ITEMS: u64 = 1 << 20;

/// Takes the numbers of the fields that lead to an integer, and that integer.
type Visit<'a> = dyn FnMut(&[i64], i64) + 'a;

/// Reads one structure.
pub(super) fn walk(bytes: &mut dyn Read, visit: &mut Visit<'_>) -> io::Result<()> {
    Walk { bytes, visit, path: Vec::new() }.structure(0)
}

/// An unsigned integer in groups of seven bits, the lowest first.
pub(super) fn varint(bytes: &mut dyn Read) -> io::Result<u64> {
    let mut value = 0;
    for shift in (0..64).step_by(7) {
        let byte = byte(bytes)?;
        value |= u64::from(byte & 0x7f) << shift;
        if byte < 0x80 {
            return Ok(value);
        }
    }
    Err(io::Error::other("an integer is too long"))
}

fn byte(bytes: &mut dyn Read) -> io::Result<u8> {
    let mut byte = [0];
    bytes.read_exact(&mut byte).map(|()| byte[0])
}

struct Walk<'a> {
    bytes: &'a mut dyn Read,
    visit: &'a mut Visit<'a>,
    path: Vec<i64>,
}

const TRUE: u8 = 1;
const FALSE: u8 = 2;
const I8: u8 = 3;
const I16: u8 = 4;
const I64: u8 = 6;
const DOUBLE: u8 = 7;
const BINARY: u8 = 8;
const LIST: u8 = 9;
const SET: u8 = 10;
const STRUCTURE: u8 = 12;

impl Walk<'_> {
    fn structure(&mut self, depth: usize) -> io::Result<()> {
        let mut field = 0i64;
        loop {
            let tag = byte(self.bytes)?;
            field = match tag >> 4 {
                _ if tag == 0 => return Ok(()),
                0 => self.integer()?,
                step => field.wrapping_add(step.into()),
            };
            // A field's tag holds its truth value, whereas a list spends a byte on each.
            if !matches!(tag & 15, TRUE | FALSE) {
                self.path.push(field);
                self.value(tag & 15, depth + 1)?;
                self.path.pop();
            }
        }
    }

    fn value(&mut self, kind: u8, depth: usize) -> io::Result<()> {
        match kind {
            _ if depth > DEPTH => Err(io::Error::other("its structures nest too deep")),
            TRUE | FALSE | I8 => self.skip(1),
            I16..=I64 => self.integer().map(|value| (self.visit)(&self.path, value)),
            DOUBLE => self.skip(8),
            BINARY => varint(self.bytes).and_then(|length| self.skip(length)),
            LIST | SET => {
                let tag = byte(self.bytes)?;
                let items = if tag >> 4 == 15 { varint(self.bytes)? } else { (tag >> 4).into() };
                if items > LIST_ITEMS {
                    return Err(io::Error::other(format!("a list claims {items} items")));
                }
                (0..items).try_for_each(|_| self.value(tag & 15, depth + 1))
            }
            STRUCTURE => self.structure(depth),
            _ => Err(io::Error::other("a field has an unknown type")),
        }
    }

    fn integer(&mut self) -> io::Result<i64> {
        varint(self.bytes).map(|zigzag| (zigzag >> 1).cast_signed() ^ -(zigzag & 1).cast_signed())
    }

    fn skip(&mut self, count: u64) -> io::Result<()> {
        if io::copy(&mut self.bytes.take(count), &mut io::sink())? < count {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        Ok(())
    }
}
