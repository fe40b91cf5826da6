//! Examples with several targets.

use super::*;
use crate::data::{Array, DataOptions, Frame, Missing, Preprocessing};

const ROWS: [f64; 6] = [0.5, -100.0, 2.0, 0.0, 1.0, 1.0];
const ONE_HOT: [f64; 6] = [0.0, 1.0, 1.0, 0.0, 0.0, 1.0];

fn x() -> Array<'static> {
    Array::from_f64(&[1.0, 2.0, 4.0], &[3])
}

fn with_rows(y: &[f64], set: impl Fn(&mut DataOptions)) -> Result<Dataset> {
    let mut options = DataOptions::default();
    set(&mut options);
    Dataset::from_memory(x().into(), Some(Array::from_f64(y, &[3, y.len() / 3]).into()), &options)
}

#[test]
fn every_format_gives_the_same_targets() {
    let (bytes, by_column) = (f64_bytes(&ROWS), [0.5, 2.0, 1.0, -100.0, 0.0, 1.0]);
    let big_endian: Vec<_> = ROWS.iter().flat_map(|value| value.to_be_bytes()).collect();
    let fortran = "{'descr': '<f8', 'fortran_order': True, 'shape': (3, 2), }";
    let files = [
        npy("<f8", "(3, 2)", &bytes),
        npy("<f8", "(3, 1, 2)", &bytes),
        npy_with_header(fortran, &f64_bytes(&by_column)),
        idx(0x0e, &[3, 2], &big_endian),
        safetensors(&[("y", Dtype::F64, &[3, 2], &bytes)]),
        "low,high\n0.5,-100\n2,0\n1,1".into(),
    ];
    let loaded = files.into_iter().map(|labels| load_pair("a\n1\n2\n4", labels));
    for data in loaded.chain([with_rows(&ROWS, |_| ())]).map(Result::unwrap) {
        assert_eq!((data.examples(), data.features(), data.targets_per_example()), (3, 1, 2));
        assert_eq!(numbers(&data).1, ROWS);
    }
    let planes = load_pair("a\n1\n2", npy("|u1", "(2, 2, 2)", &[0, 1, 1, 0, 1, 0, 0, 1])).unwrap();
    assert_eq!(planes.targets_per_example(), 4);
    assert_refused(load_pair("a\n1\n2", "id,y\n7,0\n8,1"), &["--target"]);
}

#[test]
fn one_hot_rows_are_classes_unless_other_rows_or_a_flag_say_otherwise() {
    let classes = with_rows(&ONE_HOT, |_| ()).unwrap();
    assert_eq!(numbers(&classes).1, [1.0, 0.0, 1.0]);
    let kept = with_rows(&ONE_HOT, |options| options.regression = true).unwrap();
    assert_eq!(numbers(&kept).1, ONE_HOT);

    let several = [0.0, 1.0, 1.0, 1.0, 0.0, 0.0];
    let labels = with_rows(&several, |_| ()).unwrap();
    let held_out = labels.like(x(), Array::from_f64(&ONE_HOT, &[3, 2])).unwrap();
    assert_eq!(numbers(&held_out).1, ONE_HOT);
    let misfit = classes.like(x(), Array::from_f64(&several, &[3, 2]));
    assert_refused(misfit, &["2 targets per example", "example 2 has several 1s"]);

    let folder = Folder::new();
    let file = |name, rows: &[f64]| folder.file(name, npy("<f8", "(3, 2)", &f64_bytes(rows)));
    let source = folder.source("x", "a\n1\n2\n3\n4\n5\n6");
    let joined = source.labels(file("first", &ONE_HOT)).labels(file("second", &several));
    assert_eq!(numbers(&Dataset::load(&joined).unwrap()).1, [ONE_HOT, several].concat());
}

#[test]
fn held_out_targets_follow_the_training_data() {
    let column = |values| Array::from_f64(values, &[3]);
    let (low, high) = (column(&[1.0, 2.5, 3.0]), column(&[7.0, 8.0, 9.0]));
    let frame = |columns: [(&str, &Array<'static>); 2]| {
        let add = |frame: Frame<'static>, (name, values): (&str, &Array<'static>)| {
            frame.numbers(name, values.clone())
        };
        Some(columns.into_iter().fold(Frame::new(), add).into())
    };
    let training = frame([("low", &low), ("high", &high)]);
    let data = Dataset::from_memory(x().into(), training, &DataOptions::default()).unwrap();
    let reordered = data.like_memory(x().into(), frame([("High", &high), ("low", &low)])).unwrap();
    assert_eq!(reordered.targets(), data.targets());
    let renamed = frame([("low", &low), ("top", &high)]);
    assert_refused(data.like_memory(x().into(), renamed.clone()), &["\"top\"", "\"high\""]);
    let other = Dataset::from_memory(x().into(), renamed, &DataOptions::default()).unwrap();
    assert_ne!(other.meaning(), data.meaning());

    assert_refused(data.like(x(), low), &["1 target per example", "training data has 2"]);
    let one = data.like(Array::from_f64(&[1.0], &[1, 1]), Array::from_f64(&[3.0, 4.0], &[1, 2]));
    assert_eq!(numbers(&one.unwrap()).1, [3.0, 4.0]);
}

#[test]
fn each_quantity_has_its_own_scale_and_labels_have_none() {
    let standardized = |rows: &[f64]| with_rows(rows, |it| it.standardize = true).unwrap();
    let data = standardized(&[0.5, 1000.0, 1.5, 2000.0, 2.5, 3000.0]);
    let targets = numbers(&data).1;
    assert!(targets.chunks(2).all(|row| row[0] == row[1]) && targets[2] == 0.0);
    let json = data.private_notes().unwrap();
    let saved = Preprocessing::from_json(Some(json.as_bytes()), 1, None).unwrap();
    assert_eq!([0, 1].map(|index| saved.quantity_at(index, 0.0)), [1.5, 2000.0]);
    let damaged = json.replace("\"count\": 2", "\"count\": 3");
    assert_refused(Preprocessing::from_json(Some(damaged.as_bytes()), 1, None), &["does not fit"]);

    let labels = [3.0, -100.0, 2.0, 0.0, 1.0, 1.0];
    assert_eq!(numbers(&standardized(&labels)).1, labels);
}

#[test]
fn an_example_with_a_missing_target_is_named_or_left_out() {
    let rows = [0.5, 1.0, 2.0, f64::NAN, 3.0, 4.0];
    assert_refused(with_rows(&rows, |_| ()), &["example 2, target 2", "--missing drop"]);
    let dropping = |rows: &[f64]| {
        numbers(&with_rows(rows, |options| options.missing = Some(Missing::Drop)).unwrap())
    };
    assert_eq!(dropping(&rows), (vec![1.0, 4.0], vec![0.5, 1.0, 3.0, 4.0]));
    assert_eq!(dropping(&[0.0, 1.0, f64::NAN, 1.0, 1.0, 0.0]).1, [1.0, 0.0]);
}
