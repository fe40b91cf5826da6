//! The .xls files of Excel 97 to 2003. `calamine` loads all their sheets at once, and gives each
//! cell its own copy of a shared string or formula, so those copies are measured first.

use std::fs::File;
use std::io::{self, BufReader, Read};

use calamine::{Xls, XlsOptions};
use cfb::CompoundFile;
use zeroize::Zeroizing;

use super::xml::CELL_BYTES;
use crate::Result;
use crate::data::formats::guard::guarded;
use crate::data::input::Input;
use crate::data::limits;
use crate::data::message::refuse;

const FORMULA: u16 = 0x0006;
const END: u16 = 0x000a;
const PASSWORD: u16 = 0x002f;
const CONTINUE: u16 = 0x003c;
const SHEET: u16 = 0x0085;
const STRINGS: u16 = 0x00fc;
const STRING_CELL: u16 = 0x00fd;
const ARRAY_FORMULA: u16 = 0x0221;
const SHARED_FORMULA: u16 = 0x04bc;
const BEGIN: u16 = 0x0809;

const FIX: &str = "save it as .xlsx or CSV";

pub(super) fn open(input: &Input, mut file: BufReader<File>) -> Result<Xls<BufReader<File>>> {
    let name = &input.name;
    let mut compound = guarded(name, || CompoundFile::open(&mut file))?;
    let Some(stream) = ["Workbook", "Book"].into_iter().find(|s| compound.is_stream(s)) else {
        if compound.exists("EncryptedPackage") {
            return Err(super::encrypted(input));
        }
        return Err(refuse(name, "this Office file is not a workbook; save the table as CSV"));
    };
    let mut workbook = Zeroizing::new(Vec::new());
    guarded(name, || compound.open_stream(stream)?.take(input.len + 1).read_to_end(&mut workbook))?;
    drop(compound);
    if workbook.len() as u64 > input.len {
        return Err(input.damaged("it claims more bytes than it has"));
    }
    if records(&workbook).any(|(kind, _)| kind == PASSWORD) {
        return Err(super::encrypted(input));
    }
    check_copies(input, &workbook)?;

    let mut options = XlsOptions::default();
    options.max_cells = (limits::expansion_allowance(input.len) / CELL_BYTES) as usize;
    match guarded(name, || io::Result::Ok(Xls::new_with_options(file, options)))? {
        Err(calamine::XlsError::CellLimitExceeded { .. }) => Err(limits::bomb(name, FIX)),
        opened => opened.map_err(|cause| input.damaged(cause)),
    }
}

/// Each record's kind and contents.
fn records(mut bytes: &[u8]) -> impl Iterator<Item = (u16, &[u8])> {
    std::iter::from_fn(move || {
        let (kind, length) = (take_u16(&mut bytes)?, take_u16(&mut bytes)?);
        Some((kind, bytes.split_off(..length.into())?))
    })
}

fn check_copies(input: &Input, workbook: &[u8]) -> Result<()> {
    let globals = || records(workbook).take_while(|&(kind, _)| kind != END);
    if globals().filter(|&(kind, _)| kind == STRINGS).count() > 1 {
        return Err(input.damaged("it has two lists of strings"));
    }
    let mut parts = globals().skip_while(|&(kind, _)| kind != STRINGS);
    let first = parts.next().and_then(|(_, contents)| contents.get(8..)).unwrap_or_default();
    let rest = parts.map_while(|(kind, contents)| (kind == CONTINUE).then_some(contents));
    let mut strings = Strings { part: first, rest };
    let lengths: Vec<_> = std::iter::from_fn(|| strings.next_length()).collect();

    let mut bytes = 0u64;
    for (_, mut sheet) in globals().filter(|&(kind, _)| kind == SHEET) {
        let start = take_u32(&mut sheet).and_then(|start| workbook.get(start as usize..));
        let (mut depth, mut formulas, mut longest_shared) = (0, 0, 0);
        for (kind, contents) in records(start.unwrap_or_default()) {
            bytes += 4 + contents.len() as u64;
            match kind {
                // A chart within a sheet has its own beginning and end.
                BEGIN => depth += 1,
                END if depth <= 1 => break,
                END => depth -= 1,
                FORMULA => formulas += 1,
                SHARED_FORMULA | ARRAY_FORMULA => {
                    longest_shared = longest_shared.max(contents.len())
                }
                STRING_CELL => {
                    let index = contents.get(6..).and_then(|mut index| take_u32(&mut index));
                    let length = index.and_then(|index| lengths.get(index as usize));
                    bytes += u64::from(*length.unwrap_or(&u16::MAX));
                }
                _ => {}
            }
        }
        bytes += formulas * longest_shared as u64;
        limits::check_expansion(&input.name, input.len, bytes, FIX)?;
    }
    Ok(())
}

/// The shared strings, which run on from one record to the next.
struct Strings<'a, Parts> {
    part: &'a [u8],
    rest: Parts,
}

impl<'a, Parts: Iterator<Item = &'a [u8]>> Strings<'a, Parts> {
    /// Passes one string, and gives its number of characters.
    fn next_length(&mut self) -> Option<u16> {
        const WIDE: u8 = 1;
        const PHONETIC: u8 = 4;
        const RICH: u8 = 8;
        if self.part.is_empty() {
            self.part = self.rest.next()?;
        }
        let length = take_u16(&mut self.part)?;
        let mut flags = *self.part.split_off_first()?;
        let runs = if flags & RICH != 0 { take_u16(&mut self.part)? } else { 0 };
        let phonetic = if flags & PHONETIC != 0 { take_u32(&mut self.part)? } else { 0 };

        let mut characters = usize::from(length);
        loop {
            let size = 1 + usize::from(flags & WIDE);
            let here = characters.min(self.part.len() / size);
            self.part = &self.part[here * size..];
            characters -= here;
            if characters == 0 {
                break;
            }
            // Each record says anew how wide its characters are.
            self.part = self.rest.next()?;
            flags = *self.part.split_off_first()?;
        }
        let mut extras = 4 * usize::from(runs) + phonetic as usize;
        while extras > self.part.len() {
            extras -= self.part.len();
            self.part = self.rest.next()?;
        }
        self.part = &self.part[extras..];
        Some(length)
    }
}

fn take_u16(bytes: &mut &[u8]) -> Option<u16> {
    Some(u16::from_le_bytes(bytes.split_off(..2)?.try_into().ok()?))
}

fn take_u32(bytes: &mut &[u8]) -> Option<u32> {
    Some(u32::from_le_bytes(bytes.split_off(..4)?.try_into().ok()?))
}
