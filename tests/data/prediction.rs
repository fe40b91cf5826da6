//! `preprocessing.json`, and raw rows read through it.

use serde_json::Value;
use zkdl::Missing;

use super::*;

fn reloaded(data: &Dataset) -> Preprocessing {
    let json = data.preprocessing().to_json();
    let loaded =
        Preprocessing::from_json(json.as_ref().map(String::as_bytes), data.features(), None);
    assert_eq!(loaded.as_ref().unwrap().to_json(), json);
    loaded.unwrap()
}

#[test]
fn the_file_holds_all_that_is_needed_to_the_last_bit() {
    let mut noise = Noise::new(0);
    let row =
        |row| format!("n{row},{},{},{}", ["u\\", "\"v\"\"-1\"", ""][row % 3], noise.near(0), row);
    let rows = table("name,k,a,b,y", 50, row);
    let flags = |s: DataSource| s.ignore("name").categorical("auto").missing(Missing::Fill);
    let data = load(&rows, |source| flags(source).standardize(true).regression(true)).unwrap();
    let loaded = reloaded(&data);
    assert_eq!(loaded.quantity(0.0), 24.5);
    let again = Dataset::load_with(&loaded, &Folder::new().source("again", &rows)).unwrap();
    assert_eq!(weights(&again, 1), weights(&data, 1));

    let expected = encode(data.preprocessing(), "name,k,a,b,y\nx,u\\,1,,0").unwrap();
    for rows in ["b,k,a\n,u\\,1", "k,note,y,a,b\nu\\,hello,,1,NA"] {
        assert_eq!(encode(&loaded, rows).unwrap(), expected);
    }
    assert_refused(encode(&loaded, "k,a\nu,1"), &[r#"lacks the training data's columns "b""#]);
}

#[test]
fn unnamed_columns_may_come_with_or_without_the_target() {
    let source =
        |folder: &Folder| folder.source("data", "7,5,9,6\n8,3,9,4").target("1").ignore("3");
    let loaded = reloaded(&Dataset::load(&source(&Folder::new())).unwrap());
    for row in [&[7.0, 5.0, 9.0, 6.0][..], &[5.0, 9.0, 6.0], &[5.0, 6.0]] {
        let text = row.iter().map(f64::to_string).collect::<Vec<_>>().join(",");
        assert_eq!(encode(&loaded, text).unwrap().0, [5.0, 6.0]);
        assert_eq!(
            encode(&loaded, npy(&format!("(1, {})", row.len()), false, row)).unwrap().0,
            [5.0, 6.0]
        );
    }
    assert_refused(encode(&loaded, "5,5,5,5,5"), &["5 features"]);
}

#[test]
fn rows_come_in_order_whatever_the_files_order() {
    let loaded = Preprocessing::from_json(None, 2, None).unwrap();
    let file = npy("(3, 2)", true, &[1.0, 3.0, 5.0, 2.0, 4.0, 6.0]);
    assert_eq!(encode(&loaded, file).unwrap().0, [1.0, 2.0, 3.0, 4.0, 5.0, 6.0]);
    let bytes = Preprocessing::from_json(None, 2, Some(true)).unwrap();
    assert_refused(encode(&bytes, "5,6"), &["not unsigned bytes"]);
}

#[test]
fn a_row_with_a_gap_keeps_its_place() {
    let data = load("a,b,y\n1,2,0\n3,4,1", |source| source.missing(Missing::Drop)).unwrap();
    let (folder, mut complete) = (Folder::new(), Vec::<bool>::new());
    let warnings =
        reloaded(&data).batches(&folder.source("rows", "a,b\n1,2\n,4\n5,6"), 2, &mut |batch| {
            complete.extend(batch.is_complete());
            Ok(())
        });
    assert_eq!(complete, [true, false, true]);
    assert_finds(warnings.unwrap(), &["no prediction for 1 row"]);
}

#[test]
fn channels_last_scales_are_saved_in_the_models_order() {
    let values = [0.0, 10.0, 1.0, 11.0, 2.0, 12.0, 3.0, 13.0];
    let images = Array::from_f64(&values, &[2, 1, 2, 2]);
    let data = in_memory(images, &[0.0, 1.0], |o| (o.channels_last, o.standardize) = (true, true))
        .unwrap();
    let json: Value = serde_json::from_str(&data.preprocessing().to_json().unwrap()).unwrap();
    assert_eq!(
        [0, 1, 2, 3].map(|f| json["feature_scales"][f]["mean"].as_f64().unwrap()),
        [1.0, 2.0, 11.0, 12.0]
    );
    let image = npy("(1, 1, 2, 2)", false, &[2.0, 14.0, 4.0, 16.0]);
    assert_eq!(encode(&reloaded(&data), image).unwrap().0, [1.0, 2.0, 3.0, 4.0]);
}

#[test]
fn a_constant_column_is_safe_for_old_readers_and_in_old_files() {
    let data = load("a,b,y\n5,1,0\n5,3,1", |source| source.standardize(true)).unwrap();
    let json: Value = serde_json::from_str(&data.preprocessing().to_json().unwrap()).unwrap();
    let [mean, deviation] =
        ["mean", "deviation"].map(|key| json["feature_scales"][0][key].as_f64().unwrap() as f32);
    assert!([5.0, 900.0].iter().all(|value| ((value - mean) / deviation).abs() < 1e-20));

    let old = br#"{ "version": 1, "columns": ["a", "b"], "classes": ["no", "yes"], "target_scale": null,
        "feature_scales": [{ "mean": 5.0, "deviation": 0.0 }, { "mean": 2.0, "deviation": 1.0 }] }"#;
    let from_old = Preprocessing::from_json(Some(old), 2, None).unwrap();
    assert_eq!(from_old.class_name(1), "yes");
    for loaded in [reloaded(&data), from_old] {
        assert_eq!(encode(&loaded, "y,b,a\nno,4,900").unwrap().0, [0.0, 2.0]);
    }
    assert_refused(Preprocessing::from_json(Some(old), 3, None), &["does not fit"]);
    assert_refused(Preprocessing::from_json(Some(&old[..60]), 2, None), &["damaged"]);
}
