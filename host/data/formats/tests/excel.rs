use std::io::{Cursor, Write};

use zip::ZipWriter;
use zip::write::SimpleFileOptions;

use super::*;

fn archive(members: &[(String, Vec<u8>)]) -> Vec<u8> {
    let mut file = ZipWriter::new(Cursor::new(Vec::new()));
    for (name, contents) in members {
        file.start_file(name, SimpleFileOptions::default()).unwrap();
        file.write_all(contents).unwrap();
    }
    file.finish().unwrap().into_inner()
}

fn member(name: &str, contents: impl Into<Vec<u8>>) -> (String, Vec<u8>) {
    (name.into(), contents.into())
}

fn relationships(targets: &[(&str, String)]) -> String {
    let kinds = "http://schemas.openxmlformats.org/officeDocument/2006/relationships";
    let entries = targets.iter().enumerate().map(|(id, (kind, target))| {
        format!(r#"<Relationship Id="r{id}" Type="{kinds}/{kind}" Target="{target}"/>"#)
    });
    format!("<Relationships>{}</Relationships>", entries.collect::<String>())
}

/// Sheets by name, with their rows as XML. One whose name starts with `_` is hidden.
fn xlsx_members(sheets: &[(&str, &str)]) -> Vec<(String, Vec<u8>)> {
    let (mut members, mut entries, mut targets) = (Vec::new(), String::new(), Vec::new());
    for (id, (name, rows)) in sheets.iter().enumerate() {
        let state = if name.starts_with('_') { "hidden" } else { "visible" };
        entries += &format!(r#"<sheet name="{name}" state="{state}" r:id="r{id}"/>"#);
        targets.push(("worksheet", format!("worksheets/{id}.xml")));
        let sheet = format!("<worksheet><sheetData>{rows}</sheetData></worksheet>");
        members.push(member(&format!("xl/worksheets/{id}.xml"), sheet));
    }
    members.extend([
        member("_rels/.rels", relationships(&[("officeDocument", "xl/workbook.xml".into())])),
        member("xl/workbook.xml", format!("<workbook><sheets>{entries}</sheets></workbook>")),
        member("xl/_rels/workbook.xml.rels", relationships(&targets)),
    ]);
    members
}

fn xlsx(sheets: &[(&str, &str)]) -> Vec<u8> {
    xlsx_with(sheets, "<si><t>Oslo</t></si>", "")
}

/// Style 1 shows a date.
fn xlsx_with(sheets: &[(&str, &str)], strings: &str, more_styles: &str) -> Vec<u8> {
    let styles = format!(r#"<xf numFmtId="0"/><xf numFmtId="22"/>{more_styles}"#);
    let mut members = xlsx_members(sheets);
    members.extend([
        member("xl/sharedStrings.xml", format!("<sst>{strings}</sst>")),
        member("xl/styles.xml", format!("<styleSheet><cellXfs>{styles}</cellXfs></styleSheet>")),
    ]);
    archive(&members)
}

/// The XML of lines whose cells lie between `|`: numbers, text, or XML as it is.
fn sheet(lines: &str) -> String {
    let cell = |text: &str| match text {
        "" => "<c/>".into(),
        _ if text.starts_with('<') => text.into(),
        _ if text.parse::<f64>().is_ok() => format!("<c><v>{text}</v></c>"),
        _ => format!(r#"<c t="inlineStr"><is><t>{text}</t></is></c>"#),
    };
    let row = |line: &str| format!("<row>{}</row>", line.split('|').map(cell).collect::<String>());
    lines.lines().map(row).collect()
}

#[test]
fn a_sheet_gives_what_csv_gives() {
    let rows = sheet(
        r#"Survey of 2024

||x|y|flag|when|city
|0|1.234|a|<c t="b"><v>1</v></c>|<c s="1"><v>45293</v></c>|<c t="s"><v>0</v></c>
|1|<c t="e"><v>#DIV/0!</v></c>|b|<c t="b"><v>0</v></c>|<c s="1"><v>45293.75</v></c>

|2|<c><f>1+1</f><v>2</v></c>|a||<c s="1"><v>0.5</v></c>
|3|1e-7|b|<c t="e"><v>#SPILL!</v></c>|<c t="d"><v>2024-01-02T00:00:00</v></c>"#,
    );
    let csv = ",x,y,flag,when,city\n0,1.234,a,True,2024-01-02,Oslo\n1,,b,False,2024-01-02 18:00:00,\n\
               2,2,a,,12:00:00,\n3,1e-7,b,,2024-01-02,";
    let file = xlsx(&[("Sheet1", &rows)]);
    assert_same_table(&file, csv);
    assert_refused(load(&file, Some("y")), &["line 5, column \"x\"", "#DIV/0!"]);
}

#[test]
fn doubtful_cells_are_refused() {
    let with = |lines| load(xlsx(&[("Sheet1", &sheet(lines))]), Some("y"));
    assert_refused(with("x|y\n1.234|0\n1,5|1"), &["decimal commas"]);
    assert_refused(with("x|y\n1|0\n<c><f>A2</f><v></v></c>|1"), &["row 3", "no saved result"]);
    assert_refused(with("x|y\n1|0\n2|1\n<c r=\"A2\"><v>1</v></c>"), &["out of order"]);
    assert_refused(with(""), &["no rows"]);
}

#[test]
fn the_sheet_with_the_table_is_found() {
    let (first, second) = (sheet("x|y\n1|0\n2|1"), sheet("x|y\n3|1\n4|0"));
    let (notes, totals) = (sheet("y|the class\nx|a length"), sheet("a|b\n1|2\n3|4"));
    let file = xlsx(&[
        ("Notes", &notes),
        ("_old", &second),
        ("Sums", &totals),
        ("Data", &first),
        ("Empty", ""),
    ]);
    assert_eq!(rows(&load(file, Some("y")).unwrap()), [[1.0, 0.0], [2.0, 1.0]]);
    assert_refused(
        load(xlsx(&[("A", &first), ("B", &second)]), Some("y")),
        &[r#""A", "B""#, "hide"],
    );

    let folder = Folder::new();
    let source =
        folder.source("both", xlsx(&[("Test set", &second), ("Train", &first)])).target("y");
    let training = Dataset::load(&source).unwrap();
    assert_eq!(rows(&training)[0], [1.0, 0.0]);
    assert_eq!(rows(&training.load_like(&source).unwrap())[0], [3.0, 1.0]);
}

#[test]
fn an_xlsx_file_cannot_stand_for_far_more_than_it_holds() {
    let table = sheet("x|y\n1|0\n2|1");
    let with = |rows: &str, strings: &str, styles: &str| {
        load(xlsx_with(&[("Sheet1", &format!("{table}{rows}"))], strings, styles), Some("y"))
    };
    let corner = r#"<row r="1048576"><c r="XFD1048576"><v>1</v></c></row>"#;
    assert_refused(with(corner, "", ""), &["line 1048576", "16384"]);
    assert_eq!(with(&corner.replace("<v>1</v>", ""), "", "").unwrap().examples(), 2);

    let long = format!("<si><t>{}</t></si>", "ae".repeat(1 << 19));
    let shared = r#"<c t="s"><v>0</v></c>"#;
    assert_refused(
        with(&format!("<row>{}</row>", shared.repeat(9)), &long, ""),
        &["bytes in one row"],
    );
    assert_refused(with(&format!("<row>{shared}</row>").repeat(99), &long, ""), &["200 times"]);
    assert_refused(with("", "", &"<xf/>".repeat(80_000)), &["200 times"]);

    let mut liar = xlsx(&[("Sheet1", &table)]);
    let directory = liar.windows(4).position(|bytes| bytes == b"PK\x01\x02").unwrap();
    liar[directory + 24..][..4].copy_from_slice(&0xf000_0000u32.to_le_bytes());
    assert_refused(load(liar, Some("y")), &["200 times"]);
}

const SMALL_CSV: &str = "x,y\n1.5,cat\n-2,dog";

fn ods(more_rows: &str) -> Vec<u8> {
    let cell = |text: &str| match text.parse::<f64>() {
        Ok(_) => format!(r#"<table:table-cell office:value-type="float" office:value="{text}"/>"#),
        Err(_) => format!(
            r#"<table:table-cell office:value-type="string"><text:p>{text}</text:p></table:table-cell>"#
        ),
    };
    let rows = SMALL_CSV.lines().map(|line| {
        format!(
            "<table:table-row>{}</table:table-row>",
            line.split(',').map(cell).collect::<String>()
        )
    });
    let rows: String = rows.collect();
    archive(&[
        member("mimetype", "application/vnd.oasis.opendocument.spreadsheet"),
        member("META-INF/manifest.xml", "<manifest/>"),
        member(
            "content.xml",
            format!(r#"<table:table table:name="S">{rows}{more_rows}</table:table>"#),
        ),
    ])
}

#[test]
fn an_ods_file_may_repeat_only_empty_cells_without_end() {
    let repeated = |cell: &str| {
        ods(&format!(
            r#"<table:table-row table:number-rows-repeated="5000">
               <table:table-cell table:number-columns-repeated="16000" {cell}/></table:table-row>"#
        ))
    };
    assert_same_table(&repeated(""), SMALL_CSV);
    assert_refused(load(repeated(r#"office:value="1""#), Some("y")), &["200 times"]);
}

#[test]
fn an_encrypted_ods_file_is_not_called_damaged() {
    let manifest = member("META-INF/manifest.xml", "<m><manifest:encryption-data/></m>");
    assert_refused(
        load(archive(&[member("content.xml", [0xff; 9]), manifest]), None),
        &["password"],
    );
}

/// A workbook of Excel 97 with [`SMALL_CSV`], a fifth string of 8,000 letters, and `more` cells
/// (row, column, string).
fn xls(more: &[(u16, u16, u16)]) -> Vec<u8> {
    let record = |kind: u16, contents: &[u8]| {
        [&kind.to_le_bytes(), &(contents.len() as u16).to_le_bytes(), contents].concat()
    };
    let words = |words: &[u16]| words.iter().flat_map(|w| w.to_le_bytes()).collect::<Vec<_>>();
    let begin = |part| record(0x809, &words(&[0x600, part, 0, 0, 0, 0, 0, 0]));
    let globals = |start: usize| {
        [
            begin(5),
            record(0x85, &[&(start as u32).to_le_bytes()[..], b"\0\0\x01\0S"].concat()),
            // "dog" runs on into the next record, in wide characters.
            record(0xfc, b"\0\0\0\0\x05\0\0\0\x01\0\0x\x01\0\0y\x03\0\x08\x01\0catRICH\x03\0\0d"),
            record(0x3c, &[&b"\x01o\0g\0\x40\x1f\0"[..], &[b'a'; 8000]].concat()),
            record(0xa, b""),
        ]
        .concat()
    };
    let mut stream = [globals(globals(0).len()), begin(0x10)].concat();
    for (row, number) in [(1, 1.5f64), (2, -2.0)] {
        stream.extend(record(0x203, &[&words(&[row, 0, 0]), &number.to_le_bytes()[..]].concat()));
    }
    for &(row, column, string) in [(0, 0, 0), (0, 1, 1), (1, 1, 2), (2, 1, 3)].iter().chain(more) {
        stream.extend(record(0xfd, &words(&[row, column, 0, string, 0])));
    }
    stream.extend(record(0xa, b""));
    compound("Workbook", &stream)
}

fn compound(stream: &str, contents: &[u8]) -> Vec<u8> {
    let mut file = cfb::CompoundFile::create(Cursor::new(Vec::new())).unwrap();
    file.create_stream(stream).unwrap().write_all(contents).unwrap();
    file.into_inner().into_inner()
}

#[test]
fn an_xls_file_is_measured_before_it_is_loaded() {
    assert_same_table(&xls(&[]), SMALL_CSV);
    assert_refused(load(xls(&[(65535, 255, 0)]), Some("y")), &["200 times"]);
    // Copies in one place would leave nothing for a later check to see.
    assert_refused(load(xls(&[(3, 1, 4); 9000]), Some("y")), &["200 times", "as .xlsx"]);
    assert_same_table(&xls(&[(2, 1, 3); 9000]), SMALL_CSV);
    assert_refused(load(compound("EncryptedPackage", b"?"), None), &["password"]);
    assert_refused(load(compound("WordDocument", b"?"), None), &["not a workbook"]);
}

fn xlsb() -> Vec<u8> {
    let record = |kind: &[u8], contents: &[u8]| [kind, &[contents.len() as u8], contents].concat();
    let wide = |text: &str| {
        let units = text.encode_utf16().flat_map(u16::to_le_bytes);
        (text.len() as u32).to_le_bytes().into_iter().chain(units).collect::<Vec<_>>()
    };
    let entry = record(b"\x9c\x01", &[vec![0; 8], wide("r0"), wide("S")].concat());
    let book = [entry, record(b"\x90\x01", b""), record(b"\x84\x01", b"")].concat();
    let mut sheet = [record(b"\x94\x01", &[0; 16]), record(b"\x91\x01", b"")].concat();
    for (row, line) in (0u32..).zip(SMALL_CSV.lines()) {
        sheet.extend(record(b"\0", &[&row.to_le_bytes()[..], &[0; 13]].concat()));
        for (column, text) in (0u64..).zip(line.split(',')) {
            let (kind, value) = match text.parse::<f64>() {
                Ok(number) => (5, number.to_le_bytes().into()),
                Err(_) => (6, wide(text)),
            };
            sheet.extend(record(&[kind], &[&column.to_le_bytes()[..], &value].concat()));
        }
    }
    sheet.extend(record(b"\x92\x01", b""));
    let sheets = relationships(&[("worksheet", "worksheets/0.bin".into())]);
    archive(&[
        member("_rels/.rels", relationships(&[("officeDocument", "xl/workbook.bin".into())])),
        member("xl/workbook.bin", book),
        member("xl/_rels/workbook.bin.rels", sheets),
        member("xl/worksheets/0.bin", sheet),
    ])
}

#[test]
fn every_kind_of_workbook_is_read_and_survives_damage() {
    let rows = sheet(&SMALL_CSV.replace(',', "|"));
    for file in [xlsx(&[("Sheet1", &rows)]), xlsb(), ods(""), xls(&[])] {
        assert_same_table(&file, SMALL_CSV);
        damage(&file, 60, load_table);
    }
    // Checksums stop most damage to an archive before any XML is parsed.
    let with_rows = |rows: &[u8]| xlsx(&[("Sheet1", &String::from_utf8_lossy(rows))]);
    damage(rows.as_bytes(), 100, |rows| load_table(&with_rows(rows)));
}
