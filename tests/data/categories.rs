//! Columns of categories, and missing values.

use zkdl::{Frame, Missing};

use super::*;

const GAPS: &str = "plan,months,zone,y\npro,7,10,no\nbasic,,2,yes\n,1,2.0,no\npro,2,10,yes\n";

fn filled(source: DataSource) -> DataSource {
    source.categorical("auto").categorical("zone").missing(Missing::Fill)
}

#[test]
fn one_error_lists_every_column_and_both_flags() {
    let phrases = [
        r#"line 2, column "plan""#,
        r#"line 3, column "months""#,
        "--categorical auto",
        "--missing fill",
    ];
    assert_refused(load(GAPS, |source| source), &phrases);
    assert_refused(load(GAPS, |source| filled(source).categorical("zoen")), &["did you mean"]);
}

#[test]
fn categories_become_features_in_place_and_gaps_are_filled() {
    let by_hand = "a,b,c,d,e,f,y\n0,1,0,7,0,1,0\n1,0,0,2,1,0,1\n0,0,1,1,1,0,0\n0,1,0,2,0,1,1";
    let data = load(GAPS, filled).unwrap();
    assert_eq!(weights(&data, 2), weights(&plain(by_hand), 2));
    assert_says(&data.preprocessing().to_json().unwrap(), &["plan=basic", "zone=10"]);
}

#[test]
fn a_frame_gives_what_its_file_does() {
    let frame = Frame::new()
        .text("plan", [Some("pro"), Some(" basic"), None, Some("pro")])
        .numbers("months", Array::from_f64(&[7.0, f64::NAN, 1.0, 2.0], &[4]))
        .numbers("zone", Array::from_u8(&[10, 2, 2, 10], &[4]))
        .text("y", ["no", "yes", "no", "yes"].map(Some));
    let mut options = DataOptions::default();
    (options.target, options.missing) = (Some("y".into()), Some(Missing::Fill));
    (options.categorical, options.standardize) = (vec!["auto".into(), "zone".into()], true);
    let data = Dataset::from_memory(frame.clone().into(), None, &options).unwrap();
    let file = load(GAPS, |source| filled(source).standardize(true)).unwrap();
    assert_eq!(data.preprocessing().to_json(), file.preprocessing().to_json());
    assert_eq!(weights(&data, 2), weights(&file, 2));
    assert_eq!(
        weights(&file.like_memory(frame.clone().into(), None).unwrap(), 2),
        weights(&file, 2)
    );
    let ragged = frame.text("short", [Some("x")]);
    assert_refused(Dataset::from_memory(ragged.into(), None, &options), &[r#""short" has 1"#]);
}

#[test]
fn an_array_has_categories_and_gaps_too() {
    let values = [9.0, 1.0, 5.0, 0.0, 9.0, f64::NAN, 3.0, 1.0, 9.0, 4.0, 5.0, 0.0];
    let flags = |source: DataSource| {
        source.target("last").ignore("1").categorical("3").missing(Missing::Fill)
    };
    let data = Dataset::load(&flags(Folder::new().source("x", npy("(3, 4)", false, &values))));
    assert_eq!(
        weights(&data.unwrap(), 2),
        weights(&plain("a,b,c,y\n1,0,1,0\n2.5,1,0,1\n4,0,1,0"), 2)
    );
}

#[test]
fn held_out_rows_get_the_training_median_and_zeros_for_new_categories() {
    let data = load(GAPS, filled).unwrap();
    let rows = "zone,months,plan,y\n2,NA,gold,no\n10,900,pro,no\n";
    let (values, warnings) = encode(data.preprocessing(), rows).unwrap();
    assert_eq!(values, [0.0, 0.0, 0.0, 2.0, 1.0, 0.0, 0.0, 1.0, 0.0, 900.0, 0.0, 1.0]);
    let held_out = data.load_like(&Folder::new().source("test", rows)).unwrap();
    for warnings in [warnings, held_out.warnings()] {
        assert_finds(warnings, &["column plan", r#""gold""#, "1 example", "are 0"]);
    }
}

#[test]
fn dropping_keeps_separate_labels_in_line_and_forgets_dropped_categories() {
    let folder = Folder::new();
    let source = folder.source("x", "k,a\nu,1\nrare,NA\nv,3\nv,4\nu,5").categorical("k");
    let source = source.labels(folder.file("y", "y\n0\n1\n1\nNA\n7")).missing(Missing::Drop);
    let data = Dataset::load(&source).unwrap();
    assert_eq!(data.dropped_examples(), 2);
    assert_eq!(weights(&data, 8), weights(&plain("u,v,a,y\n1,0,1,0\n0,1,3,1\n1,0,5,7"), 8));
    assert_refused(review(&data, 2), &["line 6 (example 5)"]);
    assert_says(&data.warnings().concat(), &["leaves out 2 of 5"]);
}

#[test]
fn labels_are_never_filled_and_an_empty_column_is_named() {
    let data = load("a,y\n1,0\n2,\n3,1", |source| source.missing(Missing::Fill)).unwrap();
    assert_finds(data.warnings(), &["missing in 1 of 3", "left out"]);
    for missing in [Missing::Fill, Missing::Drop] {
        assert_refused(
            load("a,b,y\n1,,0\n2,,1", |source| source.missing(missing)),
            &["--ignore b"],
        );
    }
}

#[test]
fn auto_judges_a_whole_column_and_takes_no_slip_for_a_category() {
    let auto = |cell: fn(usize) -> String| {
        let rows = table("a,b,y", 300, |row| format!("{row}.5,{},{}", cell(row), row % 2));
        load(&rows, |source| source.categorical("auto").missing(Missing::Fill))
    };
    let late = auto(|row| if row < 250 { "" } else { "late" }.into());
    assert_eq!(late.unwrap().features(), 3);
    assert_eq!(auto(|row| ["1", "2", "3+"][row % 3].into()).unwrap().features(), 4);
    let slip = auto(|row| if row == 9 { "1O".into() } else { row.to_string() });
    assert_refused(slip, &[r#"line 11, column "b""#, "Correct"]);
}

#[test]
fn free_text_and_two_spellings_are_found() {
    let warnings = |cell: fn(usize) -> String| {
        let mut noise = Noise::new(0);
        let rows = table("k,a,b,y", 60, |row| {
            format!("{},{},{}", cell(row), noise.near(row % 3), row % 3)
        });
        load(&rows, |source| source.categorical("auto")).unwrap().warnings()
    };
    assert_finds(warnings(|row| format!("guest {row}x")), &["60 categories", "--ignore k"]);
    assert_finds(warnings(|row| ["male", "Male"][row % 2].into()), &[r#""Male" and "male""#]);
}
