//! Tables as people save them.

use super::*;
use crate::data::decode_text;

const CLEAN: &str = "größe,mass,kind\n1.5,-2000,dog\n0.25,3,cat\n4,1234.5,café\n";

fn with_target(table: impl AsRef<[u8]>, target: &str) -> Result<Dataset> {
    load(table, |source| source.target(target))
}

#[track_caller]
fn assert_clean(data: Result<Dataset>, form: &str) {
    let data = data.unwrap_or_else(|error| panic!("{form:?}: {error}"));
    let expected = (vec![1.5, -2000.0, 0.25, 3.0, 4.0, 1234.5], vec![2.0, 1.0, 0.0]);
    assert_eq!(numbers(&data), expected, "{form:?}");
}

fn encodings(text: &str) -> Vec<Vec<u8>> {
    let marked = format!("\u{feff}{text}");
    vec![
        text.into(),
        marked.clone().into(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(text, u16::to_le_bytes),
        utf16(text, u16::to_be_bytes),
        text.chars().map(|latin1| latin1 as u8).collect(),
    ]
}

#[test]
fn encodings_and_line_ends_do_not_matter() {
    let notes = with_target(CLEAN, "kind").unwrap().private_notes();
    for end in ["\n", "\r\n", "\r"] {
        for file in encodings(&CLEAN.replace('\n', end)) {
            assert_clean(with_target(gzip(&file), "kind"), end);
            assert_eq!(with_target(&file, "kind").unwrap().private_notes(), notes);
            assert_eq!(decode_text(&file).unwrap(), CLEAN);
        }
        for file in encodings(&"a,y||1,0||,1|".replace('|', end)) {
            assert_refused(with_target(file, "y"), &["line 5,"]);
        }
    }
    assert_eq!(decode_text(b"a\xa0= \x80 \xc3\xa9").unwrap(), "a = € é");
    assert_refused(decode_text(b"\xff\xfea\0\x00\xd8"), &["UTF-16LE"]);
    assert_refused(decode_text(b"\0\0\0\x01"), &["binary"]);
}

#[test]
fn long_tables_are_read_across_buffer_boundaries() {
    let rows: String = (0..20_000).map(|row| format!("{row},é{}\r\n", row % 3)).collect();
    let expected = (0..20_000).map(|row| (f64::from(row), f64::from(row % 3))).unzip();
    for file in [rows.clone().into_bytes(), utf16(&rows, u16::to_le_bytes)] {
        assert_eq!(numbers(&with_target(file, "2").unwrap()), expected);
    }
    assert_refused(with_target(rows + "x,é0", "2"), &["line 20001, column 1"]);
}

#[test]
fn resavings_give_the_same_data() {
    let each_line = |change: fn(&str) -> String| CLEAN.lines().map(change).collect::<String>();
    let forms = [
        CLEAN.trim_end().to_owned(),
        CLEAN.replace(',', ";"),
        CLEAN.replace(',', "\t"),
        CLEAN.replace(',', "|"),
        CLEAN.replace(',', "  "),
        CLEAN.replace(',', ";").replace('.', ","),
        CLEAN.replace(',', "\t").replace('.', ","),
        CLEAN.replace(',', " ,\u{a0} "),
        CLEAN.replace("kind", " KIND"),
        CLEAN.replace("1.5", "+15E-1").replace("0.25", ".25").replace('-', "−"),
        CLEAN.replace("1234.5", "\"1,234.5\"").replace("-2000", "\"-2,000\""),
        CLEAN.replace('\n', "\n\n  \n,,\n"),
        CLEAN.replace('\n', ",\n"),
        CLEAN.replace("cat\n", "cat\n# checked\n"),
        each_line(|line| format!(",{line}\n")),
        each_line(|line| format!("\"{}\"\n", line.replace(',', "\", \""))),
        format!("Pets; weighed in 2024\n\n{CLEAN}"),
        format!("Pets,,\n,,\n{CLEAN}"),
        format!("Pets, by size, and weight\n{CLEAN}"),
        format!("sep=,\n{CLEAN}"),
        format!("# {CLEAN}"),
        format!("# {CLEAN}").replace(',', " "),
        "größe;mass;kind\n1,5;-2.000;dog\n0,25;3;cat\n4;1 234,5;café".into(),
        "a,b,kind\n\"1,5\",-2000,dog\n\"0,25\",3,cat\n4,\"1234,5\",café".into(),
        ",a,b,kind\n0,1.5,-2000,dog\n1,0.25,3,cat\n2,4,1234.5,café".into(),
        "Unnamed: 0,a,b,kind\n0,1.5,-2000,dog\n1,0.25,3,cat\n2,4,1234.5,café".into(),
        "kind,a,b\ndog,1.5,-2000\ncat,0.25,3\ncafé,4,1234.5".into(),
        "2023,kind,2024\n1.5,dog,-2000\n0.25,cat,3\n4,café,1234.5".into(),
    ];
    for form in forms {
        assert_clean(with_target(&form, "Kind"), &form);
    }
}

#[test]
fn spacing_within_names_and_labels_does_not_matter() {
    let table = "a,Sea View\n1,near bay\n2,near\u{a0}bay\n3,inland\n4,near  bay";
    assert_eq!(numbers(&with_target(table, "sea_view").unwrap()).1, [1.0, 1.0, 0.0, 1.0]);
}

#[test]
fn columns_can_be_given_by_number() {
    let bare = CLEAN.split_once('\n').unwrap().1;
    for form in [bare, CLEAN, &format!("Pets\n{bare}"), &format!("Pets, by size, kind\n{CLEAN}")] {
        assert_clean(with_target(form, "3"), form);
        assert_clean(with_target(form, "last"), form);
    }
    assert_refused(with_target(bare, "kind"), &["no names", "1 to 3"]);
    assert_refused(with_target("1,2,y\n3,4,n\n5,6,y", "y"), &["no names"]);
    assert_refused(with_target("1,2,\n3,4,", "last"), &["last column is empty"]);
}

#[test]
fn pandas_numbered_header_is_no_example() {
    let expected = (vec![0.5, 2.0, 1.5, 4.0], vec![1.0, 0.0]);
    for table in ["0,1,2\n0.5,2,1\n1.5,4,0", ",0,1,2\n0,0.5,2,1\n1,1.5,4,0"] {
        assert_eq!(numbers(&with_target(table, "2").unwrap()), expected);
    }
    assert_eq!(numbers(&with_target("0,1,y\n0.5,2,1\n1.5,4,0", "last").unwrap()), expected);
    assert_refused(with_target("0,1,2\n5,2,1\n1,4,0", "last"), &["line 1", "header or an example"]);
}

#[test]
fn bad_cells_are_refused_with_their_line_and_column() {
    for cell in ["", " ", "NaN", "inf", "1e999", "N/A", "?", "#DIV/0!", "about 3", "3%", "1.2.3"] {
        let table = format!("Title\n\na,b,y\n1,2,0\n\n3,{cell},1\n5,6,0\n");
        assert_refused(with_target(&table, "y"), &[r#"line 6, column "b""#, r#"--ignore "b""#]);
        assert_refused(with_target(&table, "b"), &[r#"line 6, column "b""#]);
        let kept = load(&table, |source| source.target("y").ignore("B")).unwrap();
        assert_eq!(numbers(&kept).0, [1.0, 3.0, 5.0]);
        // A first row with one bad cell must not pass for a header or a title.
        for (first, column) in [(format!("{cell},2,0"), 1), (format!("1,{cell},0"), 2)] {
            let bare = with_target(format!("{first}\n3,4,1\n5,6,0"), "3");
            assert_refused(bare, &[&format!("line 1, column {column}")]);
        }
    }
    assert_refused(with_target("a,y\n1,cat\n2,\n3,dog", "y"), &["line 3", "empty"]);
    assert_refused(with_target("a,y\n1,cat\n2,7\n3,dog", "y"), &["line 3", "among text"]);
    assert_refused(with_target("a,y\n1,cat\n2,Cat", "y"), &["line 3", "letter case"]);
    assert_refused(with_target("a,b,y\nm,kg,s\n1,2,0\n3,4,1", "y"), &["line 2", "units"]);
}

#[test]
fn broken_rows_are_refused() {
    let cases = [
        ("a,b,y\n1,2,0\n3,1\n5,6,0", "line 3: the table has 3 columns, but this row has 2"),
        ("a,b,y\n1,2,0\n3,4,5,1\n5,6,0", "line 3: the table has 3 columns, but this row has 4"),
        ("1,2\n3,4,1\n5,6,0", "line 1: the table has 3 columns"),
        ("a,y\n1,2,0\n2,4,1", "line 1: 2 names"),
        ("a,y\n1,cat\n2,\"dog\n3,cat\n", "line 3: a quote is opened"),
        ("a,y\n1,\"cat\n2,\"dog\n3,cat\n", "line 2, column \"y\": the label runs over"),
        ("a,b,y\n", "no rows of data"),
        ("\n \n", "no rows of data"),
    ];
    for (table, message) in cases {
        assert_refused(with_target(table, "last"), &[message]);
    }
}

#[test]
fn an_undecidable_decimal_mark_is_refused() {
    for table in ["a;y\n1,250;0\n2;1", "a;y\n1.250;0\n2;1", "a,y\n\"1,250\",0\n2,1"] {
        assert_refused(with_target(table, "y"), &[r#"line 2, column "a""#, "thousands"]);
    }
    assert_refused(with_target("a;y\n1,5;0\n2.5;1", "y"), &["line 2", "line 3", "throughout"]);
    let first = |table| numbers(&with_target(table, "y").unwrap()).0[0];
    assert_eq!(first("a,y\n1.250,0\n2,1"), 1.25);
    assert_eq!(first("a;y\n1,250;0\n0,5;1"), 1.25);
    assert_eq!(first("a;y\n1.250;0\n0,5;1"), 1250.0);
}

#[test]
fn labels_may_come_in_a_table_of_their_own() {
    let features = "a,b\n1.5,-2000\n0.25,3\n4,1234.5";
    let files =
        ["2\n1\n0", "class\n2\n1\n0", ",y\n0,2\n1,1\n2,0", "c 3\nc 2\nc 1", "Label\nz\nb\nB"];
    for labels in files {
        assert_clean(load_pair(features, labels), labels);
    }
    let truths = load_pair(features, "True\nFALSE\ntrue").unwrap();
    assert_eq!(numbers(&truths).1, [1.0, 0.0, 1.0]);
    assert_refused(load_pair(features, "pet\ndog\ncat\ncat"), &["4 labels", "heading"]);
    assert_refused(load_pair(features, "1,5\n2,5\n3,5"), &["decimal commas"]);
}

#[test]
fn errors_lead_step_by_step_to_a_working_load() {
    let table = "rooms,beds,price,area\n5,2,452600,BAY\n7,,358500,INLAND\n6,3,352100,BAY\n";
    let folder = Folder::new();
    let source = folder.source("homes", table);
    let columns = r#""rooms", "beds", "price", "area""#;
    assert_refused(Dataset::load(&source), &["--target", columns]);
    assert_refused(Dataset::load(&source.clone().target("pirce")), &[r#"did you mean "price""#]);
    let source = source.target("price");
    assert_refused(Dataset::load(&source), &["line 2", r#"--ignore "area""#]);
    let source = source.ignore("area");
    assert_refused(Dataset::load(&source), &["line 3", "empty", r#"--ignore "beds""#]);
    let source = source.ignore("beds");
    assert_refused(Dataset::load(&source), &["line 2", "452600", "--standardize"]);
    let data = Dataset::load(&source.clone().standardize(true)).unwrap();
    assert_eq!((data.examples(), data.features()), (3, 1));

    assert_refused(Dataset::load(&source.clone().ignore("rooms")), &["no feature is left"]);
    assert_refused(Dataset::load(&source.clone().ignore("price")), &["both"]);
    assert_refused(Dataset::load(&source.ignore("garden")), &[r#"--ignore "garden" matches no"#]);
    assert_refused(with_target("y,a,y\n1,2,3", "y"), &["column 1 and column 3"]);
}

#[test]
fn messages_cannot_control_a_terminal() {
    let table = format!("\x1b[2Ja,y\n1,0\n\x1b]0;\u{202e}{},1", "x".repeat(5000));
    let message = with_target(table, "y").unwrap_err().to_string();
    assert!(message.contains(r"\u{1b}[2Ja") && message.len() < 500, "{message}");
    assert!(!message.contains(['\x1b', '\u{202e}']));
}

#[test]
fn a_label_spelled_two_ways_never_makes_two_classes() {
    let table = |label| format!("a,entre\u{301}e\n1,café\n2,{label}\n3,tea");
    let data = with_target(table("cafe\u{301}"), "entrée").unwrap();
    assert_eq!(numbers(&data).1, [0.0, 0.0, 1.0]);
    for slip in ["café.", "ｃａｆé", "CAFÉ"] {
        assert_refused(with_target(table(slip), "2"), &["line 3", r#"earlier label "café""#]);
    }
}

#[test]
fn every_level_of_a_pandas_index_is_dropped() {
    for index in [",", "Unnamed: 0,Unnamed: 1"] {
        let rows = "1,0,1.5,-2000,dog\n1,1,0.25,3,cat\n2,0,4,1234.5,café";
        assert_clean(with_target(format!("{index},a,b,kind\n{rows}"), "kind"), index);
    }
    let features = ",0,1\n0,1.5,-2000\n1,0.25,3\n2,4,1234.5";
    assert_clean(load_pair(features, ",0\n0,2\n1,1\n2,0"), "an unnamed series");
    assert_refused(with_target(",0,1\n5,2,1\n7,4,0", "3"), &["line 1, column 1", "empty"]);
}

#[test]
fn a_row_of_totals_is_no_example() {
    let read = |rows| load(format!("id,a,y\n{rows}"), |s| s.target("y").ignore("id"));
    assert_refused(read("p,1,0\nq,2,1\nTotal,3,1"), &["line 4", "total"]);
    assert_eq!(read("total,1,0\nq,2,1\ntotal,3,1").unwrap().examples(), 3);
}

#[test]
fn spreadsheet_errors_are_no_comments() {
    assert_refused(with_target("a,b,y\n1,2,0\n#N/A,#N/A,\n3,4,1", "y"), &["line 3", "#N/A"]);
    assert_refused(with_target("#N/A,2,\n1,2,0\n3,4,1", "3"), &["line 1", "#N/A"]);
}

#[test]
fn a_stray_nul_is_named() {
    assert_refused(with_target(CLEAN.replace("dog", "dog\0"), "kind"), &["NUL"]);
}
