//! Tests the sizes that a Parquet file claims, before the library allocates by them.

use std::fs::File;
use std::io::{self, BufReader, Read, Seek, SeekFrom};

use flate2::read::MultiGzDecoder;
use parquet::basic::{Compression, Encoding, Type};
use parquet::column::page::Page;
use parquet::file::metadata::{ColumnChunkMetaData, ParquetMetaData};
use parquet::file::reader::{FileReader, SerializedFileReader};

use super::thrift::{self, varint};
use crate::Result;
use crate::data::formats::guard::guarded;
use crate::data::input::Input;
use crate::data::limits;
use crate::data::message::refuse;

/// A file ends with its footer, the footer's length and a signature.
pub(super) fn check_footer(input: &Input, file: &mut File) -> Result<()> {
    let mut tail = [0; 8];
    let read = file.seek(SeekFrom::End(-8)).and_then(|_| file.read_exact(&mut tail));
    read.map_err(|cause| input.damaged(cause))?;
    let length = match tail {
        [a, b, c, d, b'P', b'A', b'R', b'1'] => u32::from_le_bytes([a, b, c, d]),
        [.., b'P', b'A', b'R', b'E'] => {
            return Err(refuse(&input.name, "it is encrypted; save it without encryption"));
        }
        _ => return Err(input.damaged("it does not end as Parquet does")),
    };
    limits::check(&input.name, "bytes of footer", length.into(), limits::PARQUET_FOOTER_BYTES)?;
    file.seek(SeekFrom::End(-8 - i64::from(length))).map_err(|cause| input.damaged(cause))?;

    // The library recurses into each element of the schema (field 2) that has children (field 5).
    let mut groups = 0;
    let mut count = |path: &[i64], children| groups += u64::from(path == [2, 5] && children > 0);
    let walked = thrift::walk(&mut BufReader::new(file.take(length.into())), &mut count);
    walked.map_err(|cause| input.damaged(cause))?;
    limits::check(&input.name, "groups of nested columns", groups, limits::PARQUET_GROUPS)
}

/// The number of rows, if the file and its row groups agree on it.
pub(super) fn rows(input: &Input, metadata: &ParquetMetaData) -> Result<u64> {
    let mut counts = metadata.row_groups().iter().map(|group| u64::try_from(group.num_rows()).ok());
    let sum = counts.try_fold(0u64, |sum, count| sum.checked_add(count?));
    let stated = u64::try_from(metadata.file_metadata().num_rows()).ok();
    let rows =
        sum.filter(|_| sum == stated).ok_or_else(|| input.damaged("its row counts differ"))?;
    limits::check(&input.name, "examples", rows, limits::EXAMPLES).map(|()| rows)
}

/// Goes through every page of the columns that will be read.
pub(super) fn check_pages(
    input: &Input,
    reader: &SerializedFileReader<File>,
    leaves: &[usize],
) -> Result<()> {
    let file = BufReader::new(input.unpacked_file("Parquet")?);
    let mut pages = Pages { input, file, stored: 0, expanded: 0 };
    for index in 0..reader.num_row_groups() {
        let group = guarded(&input.name, || reader.get_row_group(index))?;
        for &leaf in leaves {
            let chunk = group.metadata().column(leaf);
            if pages.check_chunk(chunk, group.metadata().num_rows())? {
                let has_levels = chunk.column_descr().max_def_level() > 0;
                guarded(&input.name, || {
                    let mut pages = group.get_column_page_reader(leaf)?;
                    pages.try_for_each(|page| check_string_counts(&page?, has_levels))
                })?;
            }
        }
    }
    Ok(())
}

struct Pages<'a> {
    input: &'a Input,
    file: BufReader<File>,
    /// The bytes of all chunks so far, and of their pages after decompression.
    stored: u64,
    expanded: u64,
}

/// What a page's header claims.
#[derive(Default)]
struct Header {
    expanded: u64,
    stored: u64,
    rows: u64,
    dictionary_entries: u64,
    has_delta_strings: bool,
    /// The bytes at the start that are not compressed.
    level_bytes: u64,
}

impl Pages<'_> {
    /// Returns whether the chunk has strings in a delta encoding.
    fn check_chunk(&mut self, chunk: &ColumnChunkMetaData, rows: i64) -> Result<bool> {
        let input = self.input;
        let damaged = |cause| input.damaged(cause);
        if chunk.file_path().is_some_and(|path| !path.is_empty()) {
            let problem = "it only describes other Parquet files; give each of those with --data";
            return Err(refuse(&input.name, problem));
        }
        let (start, length) = guarded(&input.name, || io::Result::Ok(chunk.byte_range()))?;
        self.stored = self.stored.saturating_add(length);
        if start.saturating_add(length).max(self.stored) > input.len {
            return Err(input.damaged("its columns claim more bytes than it has"));
        }
        let (mut at, mut found, mut has_delta_strings) = (start, 0u64, false);
        while at < start + length {
            self.file.seek(SeekFrom::Start(at)).map_err(damaged)?;
            let header = Header::read(&mut self.file).map_err(damaged)?;
            at = self.file.stream_position().map_err(damaged)?.saturating_add(header.stored);
            let size = header.expanded.max(header.stored);
            self.expanded = self.expanded.saturating_add(size);
            limits::check_expansion(&input.name, input.len, self.expanded, "save it as CSV")?;
            let entry_bytes = if chunk.column_type() == Type::FIXED_LEN_BYTE_ARRAY { 1 } else { 4 };
            if at > start + length || header.dictionary_entries > size / entry_bytes {
                return Err(input.damaged("a page claims more than it holds"));
            }
            self.check_stream(chunk.compression(), &header).map_err(damaged)?;
            found = found.saturating_add(header.rows);
            has_delta_strings |= header.has_delta_strings;
        }
        if i64::try_from(found) != Ok(rows) {
            return Err(input.damaged(format!("a column has {found} of {rows} rows")));
        }
        Ok(has_delta_strings)
    }

    /// The library inflates gzip and Brotli to the end, whatever size the page claims.
    fn check_stream(&mut self, compression: Compression, header: &Header) -> io::Result<()> {
        let levels = header.level_bytes.min(header.stored);
        self.file.seek_relative(levels.cast_signed())?;
        let stored = self.file.by_ref().take(header.stored - levels);
        let inflated: Box<dyn Read> = match compression {
            Compression::GZIP(_) => Box::new(MultiGzDecoder::new(stored)),
            Compression::BROTLI(_) => Box::new(brotli::Decompressor::new(stored, 4096)),
            _ => return Ok(()),
        };
        // A page may be stored as it is, so a fault in the stream is left for the library to judge.
        match io::copy(&mut inflated.take(header.expanded + 1), &mut io::sink()) {
            Ok(size) if size > header.expanded => {
                Err(io::Error::other("a page expands to more than it claims"))
            }
            _ => Ok(()),
        }
    }
}

impl Header {
    fn read(file: &mut dyn Read) -> io::Result<Self> {
        const DELTA_LENGTH_BYTE_ARRAY: u64 = 6;
        const DELTA_BYTE_ARRAY: u64 = 7;
        let mut header = Self::default();
        // Fields 5 and 8 describe the two kinds of data page, and field 7 a dictionary.
        thrift::walk(file, &mut |path, value| match (path, value.cast_unsigned()) {
            ([2], bytes) => header.expanded = bytes,
            ([3], bytes) => header.stored = bytes,
            ([5 | 8, 1], rows) => header.rows = rows,
            ([7, 1], entries) => header.dictionary_entries = entries,
            ([5, 2] | [8, 4], DELTA_LENGTH_BYTE_ARRAY | DELTA_BYTE_ARRAY) => {
                header.has_delta_strings = true;
            }
            ([8, 5 | 6], bytes) => header.level_bytes = header.level_bytes.saturating_add(bytes),
            _ => {}
        })?;
        Ok(header)
    }
}

/// Delta-encoded strings start with one or two lists of lengths, each with a count of its own.
fn check_string_counts(page: &Page, has_levels: bool) -> parquet::errors::Result<()> {
    let lists = match page.encoding() {
        Encoding::DELTA_LENGTH_BYTE_ARRAY => 1,
        Encoding::DELTA_BYTE_ARRAY => 2,
        _ => 0,
    };
    let level_bytes = match (page, page.buffer().first_chunk()) {
        (Page::DataPageV2 { def_levels_byte_len, rep_levels_byte_len, .. }, _) => {
            *def_levels_byte_len as usize + *rep_levels_byte_len as usize
        }
        (_, Some(&length)) if has_levels => 4 + u32::from_le_bytes(length) as usize,
        _ => 0,
    };
    let mut values = page.buffer().get(level_bytes..).unwrap_or_default();
    for _ in 0..lists {
        if !values.is_empty() {
            skip_deltas(&mut values, page.num_values().into())?;
        }
    }
    Ok(())
}

/// Skips a list of at most `most` integers in the encoding DELTA_BINARY_PACKED.
fn skip_deltas(bytes: &mut &[u8], most: u64) -> io::Result<()> {
    let damaged = || io::Error::other("a page claims more strings than it holds");
    let (block, parts, count) = (varint(bytes)?, varint(bytes)?, varint(bytes)?);
    let per_part =
        block.checked_div(parts).filter(|&n| n > 0 && count <= most).ok_or_else(damaged)?;
    let _first_value = varint(bytes)?;
    let mut left = count.saturating_sub(1);
    while left > 0 {
        let _least_delta = varint(bytes)?;
        for &bits in bytes.split_off(..parts as usize).ok_or_else(damaged)? {
            if left > 0 {
                let packed = per_part.saturating_mul(bits.into()) / 8;
                *bytes = bytes.get(packed as usize..).unwrap_or_default();
                left = left.saturating_sub(per_part);
            }
        }
    }
    Ok(())
}
