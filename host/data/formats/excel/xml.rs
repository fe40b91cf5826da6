//! Measures the parts of a zipped workbook that `calamine` multiplies in memory.

use std::io::BufRead;

use quick_xml::Reader;
use quick_xml::events::{BytesStart, Event};

use crate::Result;
use crate::data::formats::Workbook;
use crate::data::input::Input;
use crate::data::limits;

/// About what `calamine` spends on one cell of a sheet that it holds whole, and on one style.
pub(super) const CELL_BYTES: u64 = 64;
const STYLE_BYTES: u64 = 512;

/// The list of an .ods file's parts.
const MANIFEST: &str = "META-INF/manifest.xml";

pub(super) fn check_parts(input: &Input, kind: Workbook) -> Result<()> {
    let names = input.member_names()?;
    if let Some(index) = names.iter().position(|name| name == MANIFEST)
        && input.member(index, MANIFEST)?.read(|xml| Ok(lists_encryption(xml)))?
    {
        return Err(super::encrypted(input));
    }
    for (index, name) in names.iter().enumerate() {
        let name = name.to_lowercase();
        let measure = match kind {
            Workbook::Xlsx if name.ends_with("styles.xml") => styles_bytes,
            Workbook::Ods if name.ends_with("content.xml") => sheets_bytes,
            _ => continue,
        };
        let part = input.member(index, &name)?;
        let bytes = part.read(|xml| measure(xml).map_err(|cause| input.damaged(cause)))?;
        limits::check_expansion(&input.name, input.len, bytes, "save the sheet as CSV")?;
    }
    Ok(())
}

/// Visits each opening and closing tag, with the position after it.
fn for_each_tag(
    xml: &mut dyn BufRead,
    mut visit: impl FnMut(&Event<'_>, u64),
) -> quick_xml::Result<()> {
    let (mut reader, mut buffer) = (Reader::from_reader(xml), Vec::new());
    reader.config_mut().expand_empty_elements = true;
    reader.config_mut().check_end_names = false;
    loop {
        match reader.read_event_into(&mut buffer)? {
            Event::Eof => return Ok(()),
            event => visit(&event, reader.buffer_position()),
        }
        buffer.clear();
    }
}

fn lists_encryption(manifest: &mut dyn BufRead) -> bool {
    let mut found = false;
    let walked = for_each_tag(manifest, |event, _| {
        found |=
            matches!(event, Event::Start(tag) if tag.local_name().as_ref() == "encryption-data");
    });
    walked.is_ok() && found
}

/// Each style of an .xlsx file gets its own copy of a font's name and of a number format.
fn styles_bytes(xml: &mut dyn BufRead) -> quick_xml::Result<u64> {
    let (mut styles, mut longest) = (0u64, 0);
    for_each_tag(xml, |event, _| {
        if let Event::Start(tag) = event {
            styles += u64::from(tag.local_name().as_ref() == "xf");
            longest = longest.max(tag.len() as u64);
        }
    })?;
    Ok(styles.saturating_mul(STYLE_BYTES + longest))
}

/// An .ods file says how often each row, cell and space repeats. Its sheets are held as full
/// rectangles.
fn sheets_bytes(xml: &mut dyn BufRead) -> quick_xml::Result<u64> {
    let mut sheets = OdsSheets::default();
    for_each_tag(xml, |event, position| match event {
        Event::Start(tag) => sheets.open(tag, position),
        Event::End(tag) => sheets.close(tag.name().as_ref(), position),
        _ => {}
    })?;
    Ok((sheets.bytes + sheets.rectangle_bytes()) as u64)
}

/// Counts are floats, which cannot overflow.
#[derive(Default)]
struct OdsSheets {
    bytes: f64,
    /// The rows so far with this one, and the columns so far in it.
    row: f64,
    column: f64,
    row_repeats: f64,
    /// How far this sheet's filled cells reach.
    height: f64,
    width: f64,
    /// Within a cell: how deep, where it began, and how many copies of it are kept.
    depth: usize,
    cell_start: u64,
    copies: f64,
}

impl OdsSheets {
    fn open(&mut self, tag: &BytesStart<'_>, position: u64) {
        match tag.name().as_ref() {
            name if self.depth > 0 => {
                self.depth += 1;
                if name == "text:s" {
                    self.bytes += self.copies * count(tag, "text:c");
                }
            }
            "table:table-row" => {
                self.row_repeats = count(tag, "table:number-rows-repeated");
                (self.row, self.column) = (self.row + self.row_repeats, 0.0);
            }
            "table:table-cell" | "table:covered-table-cell" => {
                let repeats = count(tag, "table:number-columns-repeated");
                self.column += repeats;
                self.depth = 1;
                self.cell_start = position.saturating_sub(tag.len() as u64);
                self.copies = 0.0;
                if is_filled(tag) {
                    self.copies = repeats * self.row_repeats;
                    (self.height, self.width) = (self.row, self.width.max(self.column));
                }
            }
            _ => {}
        }
    }

    fn close(&mut self, name: &str, position: u64) {
        if self.depth > 0 {
            self.depth -= 1;
            if self.depth == 0 {
                self.bytes += self.copies * (position - self.cell_start) as f64;
            }
        } else if name == "table:table" {
            *self = Self { bytes: self.bytes + self.rectangle_bytes(), ..Self::default() };
        }
    }

    fn rectangle_bytes(&self) -> f64 {
        self.height * self.width * CELL_BYTES as f64
    }
}

/// At least 1, which is also the default.
fn count(tag: &BytesStart<'_>, attribute: &str) -> f64 {
    match tag.try_get_attribute(attribute) {
        Ok(None) => 1.0,
        Ok(Some(count)) => count.value.parse::<u32>().unwrap_or(u32::MAX).max(1).into(),
        Err(_) => u32::MAX.into(),
    }
}

fn is_filled(cell: &BytesStart<'_>) -> bool {
    let fills = |key: &str| key.contains("value") || key == "table:formula";
    cell.attributes().any(|attribute| attribute.map_or(true, |a| fills(a.key.as_ref())))
}
