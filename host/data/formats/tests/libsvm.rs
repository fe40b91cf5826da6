use std::io::Write;

use flate2::Compression;
use flate2::write::GzEncoder;

use super::*;

const PLAIN: &str = "1 1:0.5 3:-2\n0\n2 2:1e1 3:4\n";
const ROWS: [[f64; 4]; 3] = [[0.5, 0.0, -2.0, 1.0], [0.0; 4], [0.0, 10.0, 4.0, 2.0]];

#[test]
fn every_spelling_gives_the_same_rows() {
    let mut gzip = GzEncoder::new(Vec::new(), Compression::default());
    gzip.write_all(PLAIN.as_bytes()).unwrap();
    let utf16: Vec<_> =
        PLAIN.replace('\n', "\r").encode_utf16().flat_map(u16::to_le_bytes).collect();
    let files: [&[u8]; 7] = [
        &utf16,
        PLAIN.as_bytes(),
        b"1 0:0.5 2:-2\n0\n2 1:10 2:4",
        b"# a 1:2\n\n+1 qid:7 1:.5 3:-2 # b 4:1\n0 qid:7\n2.0 qid:8 2:10 3:4#c\n",
        b"\xef\xbb\xbf1\t3:-2  1:0.5 \r\n0 2:0\r\n2\t2:10\t3:4\r\n",
        b"1 1:0.5 3:-2\n0\n2 2:10 3:4 # caf\xe9\n",
        &gzip.finish().unwrap(),
    ];
    for file in files {
        assert_eq!(rows(&load(file, None).unwrap()), ROWS);
    }
    let stated = load("# Column indices are zero-based\n1\n0 1:3\n", None).unwrap();
    assert_eq!(rows(&stated), [[0.0, 0.0, 1.0], [0.0, 3.0, 0.0]]);
}

#[test]
fn later_files_follow_the_width_and_first_index_of_the_first() {
    let folder = Folder::new();
    let held_out = |training: &str, text: &str| {
        load(training, None).unwrap().load_like(&folder.source("test", text))
    };
    assert_eq!(rows(&held_out(PLAIN, "1 1:7").unwrap()), [[7.0, 0.0, 0.0, 1.0]]);
    assert_eq!(rows(&held_out("0 0:1 2:1", "1 1:7").unwrap()), [[0.0, 7.0, 0.0, 1.0]]);
    assert_refused(held_out(PLAIN, "1 1:1\n1 4:7"), &["line 2", "from 1 to 3", "\"4:0\""]);
    assert_refused(held_out(PLAIN, "1 0:7"), &["line 1", "index 0"]);

    let joined = folder.source("first", PLAIN).more(folder.file("second", "1 2:7"));
    assert_eq!(rows(&Dataset::load(&joined).unwrap())[3], [0.0, 7.0, 0.0, 1.0]);
    let table = load("a,b,y\n1,2,0\n3,4,1", Some("y")).unwrap();
    assert_eq!(rows(&table.load_like(&folder.source("test", "1 1:7")).unwrap()), [[7.0, 0.0, 1.0]]);
}

#[test]
fn labels_may_come_from_another_file() {
    let folder = Folder::new();
    let source = folder.source("x", "1:2\n2:3\n").labels(folder.file("y", "1\n0\n"));
    assert_eq!(rows(&Dataset::load(&source).unwrap()), [[2.0, 0.0, 1.0], [0.0, 3.0, 0.0]]);
}

#[test]
fn a_table_of_numbers_and_times_stays_a_table() {
    let data = load("1\t12:30\n2\t08:15\n", Some("2")).unwrap();
    assert_eq!(rows(&data), [[1.0, 1.0], [2.0, 0.0]]);
}

#[test]
fn faults_are_named_with_their_line() {
    let faults = [
        ("0 1:2 1:3", "index 1 occurs twice"),
        ("0 1:x", "\"1:x\" is not index:value"),
        ("0 -1:2", "is not index:value"),
        ("0 1:2 7", "\"7\" is not index:value"),
        ("1,2 1:2", "\"1,2\" is not one number"),
        ("nan 1:2", "not one number"),
        ("1:2", "label is missing"),
        ("0 4194305:1", "above the limit"),
        ("0 99999999999999999999999:1", "above the limit"),
    ];
    for (line, phrase) in faults {
        assert_refused(load(format!("1 1:1\n{line}\n"), None), &["line 2", phrase]);
    }
    assert_refused(load(PLAIN, Some("kind")), &["LIBSVM", "leave out --target"]);
}

#[test]
fn a_small_file_cannot_stand_for_a_huge_matrix() {
    assert_refused(load("1 4000000:1\n".repeat(100), None), &["200 times"]);
    assert_refused(
        load(format!("1 1:1{}", " ".repeat(9 << 20)), None),
        &["line 1", "over the limit"],
    );
    damage(PLAIN.as_bytes(), 200, |file| load(file, None));
}
