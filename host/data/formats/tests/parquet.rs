use std::sync::Arc;

use ::parquet::basic::{Compression, Encoding};
use ::parquet::column::writer::{ColumnWriter, ColumnWriterImpl};
use ::parquet::data_type::{ByteArray, DataType};
use ::parquet::file::metadata::KeyValue;
use ::parquet::file::properties::{WriterProperties, WriterPropertiesBuilder, WriterVersion};
use ::parquet::file::writer::SerializedFileWriter;
use ::parquet::schema::parser::parse_message_type;

use super::*;

/// A file with these fields and row groups. A row has its stored values between commas, with fixed
/// byte arrays in hexadecimal and nothing for a null.
fn parquet(fields: &str, groups: &[&[&str]], settings: WriterPropertiesBuilder) -> Vec<u8> {
    fn fill<T: DataType>(writer: &mut ColumnWriterImpl<T>, cells: &[&str], read: fn(&str) -> T::T) {
        let values: Vec<_> = cells.iter().filter(|c| !c.is_empty()).map(|c| read(c)).collect();
        let levels: Vec<_> = cells.iter().map(|cell| i16::from(!cell.is_empty())).collect();
        writer.write_batch(&values, Some(&levels), Some(&vec![0; cells.len()])).unwrap();
    }
    let schema = Arc::new(parse_message_type(&format!("message table {{ {fields} }}")).unwrap());
    let mut file = SerializedFileWriter::new(Vec::new(), schema, settings.build().into()).unwrap();
    for rows in groups {
        let mut rows: Vec<_> = rows.iter().map(|row| row.split(',')).collect();
        let mut group = file.next_row_group().unwrap();
        while let Some(mut column) = group.next_column().unwrap() {
            let cells: Vec<_> = rows.iter_mut().map(|row| row.next().unwrap()).collect();
            match column.untyped() {
                ColumnWriter::BoolColumnWriter(w) => fill(w, &cells, |c| c.parse().unwrap()),
                ColumnWriter::Int32ColumnWriter(w) => fill(w, &cells, |c| c.parse().unwrap()),
                ColumnWriter::Int64ColumnWriter(w) => fill(w, &cells, |c| c.parse().unwrap()),
                ColumnWriter::FloatColumnWriter(w) => fill(w, &cells, |c| c.parse().unwrap()),
                ColumnWriter::DoubleColumnWriter(w) => fill(w, &cells, |c| c.parse().unwrap()),
                ColumnWriter::ByteArrayColumnWriter(w) => fill(w, &cells, |c| c.into()),
                ColumnWriter::FixedLenByteArrayColumnWriter(w) => {
                    fill(w, &cells, |c| ByteArray::from(hex::decode(c).unwrap()).into());
                }
                ColumnWriter::Int96ColumnWriter(_) => panic!("no test has such a column"),
            }
            column.close().unwrap();
        }
        group.close().unwrap();
    }
    file.into_inner().unwrap()
}

fn defaults() -> WriterPropertiesBuilder {
    WriterProperties::builder()
}

const FIELDS: &str =
    "optional double x; optional binary city (STRING); required binary y (STRING);";
const ROWS: [&str; 4] = ["1.234,Oslo,yes", ",Bern,no", "-7,,no", "1e-3, Oslo ,yes"];

fn every_setting() -> Vec<WriterPropertiesBuilder> {
    let codecs = [
        Compression::UNCOMPRESSED,
        Compression::SNAPPY,
        Compression::GZIP(Default::default()),
        Compression::BROTLI(Default::default()),
        Compression::ZSTD(Default::default()),
        Compression::LZ4_RAW,
    ];
    let second = || defaults().set_writer_version(WriterVersion::PARQUET_2_0);
    let plain = || defaults().set_dictionary_enabled(false);
    let mut settings: Vec<_> = codecs.map(|codec| defaults().set_compression(codec)).into();
    settings.extend([
        second().set_dictionary_enabled(false),
        second().set_compression(codecs[2]),
        plain().set_column_encoding("city".into(), Encoding::DELTA_LENGTH_BYTE_ARRAY),
        plain().set_write_batch_size(1).set_data_page_row_count_limit(1),
    ]);
    settings
}

#[test]
fn every_codec_and_encoding_gives_what_csv_gives() {
    let rows = ROWS.repeat(100);
    let csv = format!("x,city,y\n{}", rows.join("\n"));
    for settings in every_setting() {
        assert_same_table(&parquet(FIELDS, &[&rows[..3], &rows[3..]], settings), &csv);
    }
    let file = parquet(FIELDS, &[&ROWS], defaults());
    assert_refused(
        load(file, Some("y")),
        &["example 2, column \"x\"", "--missing", "--categorical"],
    );
}

#[test]
fn every_type_gives_what_csv_gives() {
    let fields = "required boolean flag; required float single; required int32 big (UINT_32); \
        required int64 price (DECIMAL(10, 2)); \
        required fixed_len_byte_array(2) debt (DECIMAL(4, 3)); \
        required fixed_len_byte_array(2) half (FLOAT16); required int32 day (DATE); \
        required int64 moment (TIMESTAMP(NANOS, false)); required int32 clock (TIME_MILLIS); \
        required binary digits (STRING); required int64 Unnamed; required int64 y;";
    let rows = [
        "true,0.1,-1,1999,fb2e,003e,19724,-1500000000,3600000,12,5,1",
        "false,NaN,7,-5,0001,00c0,-1,86400000000000,1500,NA,6,0",
        "true,1e-7,8,0,0000,0000,-1,86400000000000,1500,3.5,7,0",
    ];
    let csv = "flag,single,big,price,debt,half,day,moment,clock,digits,Unnamed,y\n\
        True,0.1,4294967295,19.99,-1.234,1.5,2024-01-02,1969-12-31 23:59:58.500,01:00:00,12,5,1\n\
        False,,7,-0.05,0.001,-2,1969-12-31,1970-01-02,00:00:01.500,,6,0\n\
        True,1e-7,8,0,0,0,1969-12-31,1970-01-02,00:00:01.500,3.5,7,0";
    assert_same_table(&parquet(fields, &[&rows], defaults()), csv);
}

#[test]
fn the_index_of_pandas_is_placed_as_in_csv() {
    let with_index = |last_field: &str, index: &str| {
        let note = KeyValue::new("pandas".into(), format!(r#"{{"index_columns": [{index}]}}"#));
        let fields = format!("required int32 x; required int32 y; required int32 {last_field};");
        parquet(
            &fields,
            &[&["1,0,7"], &["2,1,3"]],
            defaults().set_key_value_metadata(Some(vec![note])),
        )
    };
    let unnamed = with_index("__index_level_0__", r#""__index_level_0__""#);
    assert_same_table(&unnamed, ",x,y\n7,1,0\n3,2,1");
    assert_eq!(rows(&load(&unnamed, Some("last")).unwrap()), [[1.0, 0.0], [2.0, 1.0]]);
    assert_same_table(&with_index("age", r#""age""#), "age,x,y\n7,1,0\n3,2,1");
    let range = r#"{"kind": "range", "name": "year", "start": 10, "stop": 20, "step": 5}"#;
    assert_same_table(&with_index("z", range), "year,x,y,z\n10,1,0,7\n15,2,1,3");
}

#[test]
fn a_nested_column_must_be_ignored() {
    let fields = "required group point { required int32 a; required int32 b; } \
                  repeated int32 list; required int32 x; required int32 y;";
    let folder = Folder::new();
    let source = folder.source("data", parquet(fields, &[&["1,2,3,4,1"]], defaults())).target("y");
    assert_refused(Dataset::load(&source), &["--ignore \"point\""]);
    assert_refused(Dataset::load(&source.clone().ignore("point")), &["--ignore \"list\""]);
    assert_eq!(rows(&Dataset::load(&source.ignore("point").ignore("list")).unwrap()), [[4.0, 1.0]]);
}

/// `file`, with the first `old` overwritten by `new`.
fn patched(file: &[u8], old: &[u8], new: &[u8]) -> Vec<u8> {
    let at = file.windows(old.len()).position(|window| window == old).unwrap();
    [&file[..at], new, &file[at + new.len()..]].concat()
}

#[test]
fn claims_are_tested_before_they_are_acted_on() {
    let numbers = "required int64 x; required int64 y;";
    let with = |codec| {
        let settings = defaults().set_dictionary_enabled(false).set_compression(codec);
        parquet(numbers, &[&["5,0"; 1000]], settings)
    };
    // The first page: of data, 8,000 bytes long.
    let page = b"PAR1\x15\x00\x15\x80\x7d";
    let huge = patched(&with(Compression::SNAPPY), page, b"PAR1\x15\x00\x15\xfe\xff\xff\xff\x0f\0");
    assert_refused(load(huge, Some("y")), &["200 times"]);
    for codec in [Compression::GZIP(Default::default()), Compression::BROTLI(Default::default())] {
        let modest = patched(&with(codec), page, b"PAR1\x15\x00\x15\x80\x01");
        assert_refused(load(modest, Some("y")), &["expands to more than it claims"]);
    }
    let file = with(Compression::UNCOMPRESSED);
    let short = patched(&file, b"\x2c\x15\xd0\x0f", b"\x2c\x15\xce\x0f");
    assert_refused(load(short, Some("y")), &["999 of 1000 rows"]);
    let miscounted = patched(&file, b"\x16\xd0\x0f\x19\x1c", b"\x16\xd0\x7f");
    assert_refused(load(miscounted, Some("y")), &["row counts differ"]);
    assert_refused(load(&file[..file.len() - 1], Some("y")), &["cut short"]);

    let dictionary = parquet(numbers, &[&["5,0"]], defaults());
    let entries = patched(&dictionary, b"\x4c\x15\x02", b"\x4c\x15\x7e");
    assert_refused(load(entries, Some("y")), &["claims more than it holds"]);
    let deltas = parquet(FIELDS, &[&ROWS], every_setting().remove(6));
    let strings = patched(&deltas, b"\x80\x01\x04\x04", b"\x80\x01\x04\xff\xff\xff\xff\xff\x7f");
    assert_refused(load(strings, Some("y")), &["more strings than it holds"]);

    let nested =
        format!("{} required int32 x; {}", "required group g {".repeat(256), "}".repeat(256));
    assert_refused(
        load(parquet(&nested, &[], defaults()), Some("y")),
        &["nested columns is above"],
    );
}

#[test]
fn one_long_string_cannot_fill_every_row() {
    let row = format!("1,{},a", "be".repeat(20_000));
    let settings = defaults().set_compression(Compression::SNAPPY);
    let folder = Folder::new();
    let source = folder.source("data", parquet(FIELDS, &[&[&row[..]; 1000]], settings));
    assert_refused(Dataset::load(&source.target("y").ignore("city")), &["200 times"]);
}

#[test]
fn damage_is_survived() {
    for settings in every_setting() {
        damage(&parquet(FIELDS, &[&ROWS], settings), 60, load_table);
    }
}
