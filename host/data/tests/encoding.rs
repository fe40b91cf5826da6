//! Rounding, standardisation, classes and held-out data.

use serde_json::json;

use super::*;
use crate::data::Array;
use crate::data::encoding::to_fixed;

fn from_column(features: &[f64], targets: &[f64], standardize: bool) -> Result<Dataset> {
    let array = |values| Array::from_f64(values, &[features.len()]);
    Dataset::from_arrays(array(features), array(targets), standardize)
}

#[test]
fn rounding_is_to_nearest_with_ties_down() {
    let round = |units: f64| to_fixed(units / 65536.0);
    for (units, expected) in [(0.5, 0), (-0.5, -1), (1.5, 1), (-1.5, -2), (2.4, 2), (-2.6, -3)] {
        assert_eq!(round(units), Some(expected));
    }
    assert_eq!(round(0.5f64.next_up()), Some(1));
    assert_eq!(round((-0.5f64).next_up()), Some(0));
    assert_eq!(round(f64::from(i32::MAX) + 0.5), Some(i32::MAX));
    assert_eq!(round(f64::from(i32::MIN) - 0.5), None);
    assert_eq!((to_fixed(-32768.0), to_fixed(32768.0)), (Some(i32::MIN), None));
    assert_eq!(to_fixed(f64::NAN), None);
}

#[test]
fn bad_arrays_are_refused() {
    assert_refused(from_column(&[1.0, 4e4], &[0.0; 2], false), &["example 2", "--standardize"]);
    assert_refused(from_column(&[1.0, f64::NAN], &[0.0; 2], true), &["features, example 2", "NaN"]);
    assert_refused(from_column(&[1.0], &[f64::INFINITY], false), &["labels, example 1"]);
    assert_refused(from_column(&[1e300, -1e300], &[0.0; 2], true), &["rescale"]);
    assert_refused(from_column(&[1.0, 2.0], &[0.0], false), &["1 values", "[2]"]);
    assert_refused(from_column(&[], &[], false), &["no examples"]);
}

#[test]
fn standardisation_uses_the_population_deviation() {
    // Mean 5 and deviation 2.
    let values = [2.0, 4.0, 4.0, 4.0, 5.0, 5.0, 7.0, 9.0];
    let scores = vec![-1.5, -0.5, -0.5, -0.5, 0.0, 0.0, 1.0, 2.0];
    let standardized = |x: &[f64], y: &[f64]| numbers(&from_column(x, y, true).unwrap());
    assert_eq!(standardized(&values, &values), (scores.clone(), values.to_vec()));
    for shift in [0.5, -3.0, 32760.0, 1e9] {
        let targets = values.map(|value| value + shift);
        assert_eq!(standardized(&[0.1; 8], &targets), (vec![0.0; 8], scores.clone()));
    }
}

#[test]
fn held_out_data_follows_the_training_data() {
    let folder = Folder::new();
    let source = folder.source("train", "id,a,b,y\nu,1,10,dog\nv,3,30,cat");
    let training = Dataset::load(&source.target("y").ignore("id").standardize(true)).unwrap();
    let notes: serde_json::Value =
        serde_json::from_str(&training.private_notes().unwrap()).unwrap();
    let scales = json!([{ "mean": 2.0, "deviation": 1.0 }, { "mean": 20.0, "deviation": 10.0 }]);
    let expected = json!({
        "version": 1, "columns": ["a", "b"], "classes": ["cat", "dog"],
        "feature_scales": scales, "target_scale": null,
    });
    expected.as_object().unwrap().iter().for_each(|(key, value)| assert_eq!(&notes[key], value));

    let like = |table| training.load_like(&folder.source("test", table));
    for table in ["id,a,b,y\nw,5,0,dog", "Y;B;A\ndog;0;5"] {
        assert_eq!(numbers(&like(table).unwrap()), (vec![3.0, -2.0], vec![1.0]));
    }
    assert_refused(like("a,c,y\n5,0,dog"), &[r#"lacks the training data's columns "b""#]);
    assert_refused(like("a,b,c,y\n5,0,0,dog"), &[r#""c""#, "--ignore"]);
    assert_refused(like("a,b,y\n5,0,dog\n5,0,emu"), &["line 3", r#""emu" is not in the training"#]);
    assert_refused(like("a,b,y\n5,0,1"), &["training labels are text"]);
    assert_refused(like("a,b,y\n1e6,0,dog"), &[r#"column "a""#, "deviations"]);
}

#[test]
fn held_out_arrays_must_match_in_type_and_width() {
    let one = |values| Array::from_f64(values, &[1]);
    let training = from_column(&[1.0, 3.0], &[-1.0, 1.0], true).unwrap();
    assert_eq!(numbers(&training.like(one(&[0.0]), one(&[3.0])).unwrap()), (vec![-2.0], vec![3.0]));
    let wide = Array::from_f32(&[0.0; 2], &[1, 2]);
    assert_refused(training.like(wide, one(&[0.0])), &["2 features", "has 1"]);

    let pixels = Dataset::from_arrays(Array::from_u8(&[255], &[1]), one(&[0.0]), false).unwrap();
    assert_refused(pixels.like(one(&[255.0]), one(&[0.0])), &["not unsigned bytes"]);
    assert_eq!(pixels.private_notes(), None);
}

#[test]
fn several_tables_share_columns_and_classes() {
    let folder = Folder::new();
    let second = folder.file("second", "y,b,a\n\nant,4,3\nemu,6,5");
    let data = Dataset::load(&folder.source("first", "a,b,y\n1,2,dog").more(second).target("y"));
    let data = data.unwrap();
    assert_eq!(numbers(&data), (vec![1.0, 2.0, 3.0, 4.0, 5.0, 6.0], vec![1.0, 0.0, 2.0]));
    check_classes(&data, 3).unwrap();
    let shouting = folder.source("third", "a,b,y\n1,2,ANT").more(folder.path().join("second"));
    assert_refused(Dataset::load(&shouting.target("y")), &["second", "letter case"]);
    assert_refused(check_classes(&data, 2), &["second, line 4", r#""emu" is class 2"#, "out = 3"]);
}

#[test]
fn targets_that_are_no_classes_are_named() {
    for (target, standardize) in [(0.5, false), (0.5, true), (-1.0, false), (1.000001, false)] {
        let data = from_column(&[0.0; 2], &[1.0, target], standardize).unwrap();
        assert_refused(check_classes(&data, 2), &["example 2", &format!("{target:?}"), "out = 1"]);
    }
}

#[test]
fn digits_are_split_once_and_for_all() {
    let (training, held_out) = Dataset::digits();
    assert_eq!(format!("{training:?}"), "Dataset { examples: 1437, features: 64, .. }");
    assert_eq!((held_out.examples(), held_out.features()), (360, 64));
    let ((pixels, labels), (more_pixels, more_labels)) = (numbers(&training), numbers(&held_out));
    // scikit-learn's `load_digits` has this sum of pixels and these class sizes.
    assert_eq!(pixels.iter().chain(&more_pixels).sum::<f64>() * 16.0, 561_718.0);
    let size =
        |class| labels.iter().chain(&more_labels).filter(|&&l| l == f64::from(class)).count();
    let sizes: Vec<_> = (0..10).map(size).collect();
    assert_eq!(sizes, [178, 182, 177, 183, 181, 182, 181, 179, 174, 180]);
    // Commitments to these examples depend on the split staying as it is.
    assert_eq!(more_labels[..8], [9.0, 9.0, 8.0, 7.0, 3.0, 6.0, 5.0, 3.0]);
}

#[test]
fn an_overflow_is_blamed_on_the_data_only_if_it_is_large() {
    let spec = r#"model = { input = [1], layers = [{ type = "linear", out = 1 }] }
        training = { loss = "mse", learning_rate = 0.5, batch_size = 1, steps = 1 }"#;
    let advice = |x: f64, y: f64, standardize| {
        from_column(&[0.0, x], &[0.0, y], standardize)
            .unwrap()
            .overflow_advice(&spec.parse().unwrap())
    };
    assert_eq!(advice(2.0, 5.0, false), None);
    assert!(advice(254.0, 5.0, false).unwrap().contains("from 0 to 254"));
    assert!(advice(254.0, 1500.0, true).unwrap().ends_with("pass --regression"));
    assert_eq!(advice(254.0, 1500.5, true), None);
}

#[test]
fn the_meaning_has_names_and_scales_but_no_format() {
    let meaning = |table: &str, flags: fn(DataSource) -> DataSource| {
        load(table, |source| flags(source.target("last"))).unwrap().meaning().to_vec()
    };
    let (table, plain) = ("ab,c,y\n1,2,no\n3,8,yes", |source| source);
    assert_eq!(meaning(table, plain), meaning("ab;c;y\n5;2;yes\n3;1;no", plain));
    let mut all = vec![
        meaning(table, plain),
        meaning(&table.replace("ab,c", "a,bc"), plain),
        meaning(&table.replace("y\n", "z\n"), plain),
        meaning(&table.replace("no", "not"), plain),
        meaning(table, |source| source.scale(2.0)),
        meaning(table, |source| source.categorical("c")),
        meaning(table, |source| source.missing(crate::Missing::Fill)),
        meaning(table, |source| source.standardize(true)),
        meaning(&table.replace('8', "80"), |source| source.standardize(true)),
    ];
    all.sort();
    all.dedup();
    assert_eq!(all.len(), 9);
    // Nine empty lists.
    assert_eq!(*from_column(&[1.0], &[0.0], false).unwrap().meaning(), [0; 72]);
    assert_eq!(meaning("5,6\n7,8", |source| source.scale(255.0)), [0; 72]);
}
