//! Labels against the model's outputs.

use super::*;

fn labelled(names: [&str; 3]) -> String {
    clusters(0, 60, |_, class| names[class].into())
}

#[test]
fn labels_that_do_not_count_from_zero_become_class_names_in_numeric_order() {
    let expected = weights(&plain(&labelled(["0", "1", "2"])), 3);
    for names in [["1", "2", "3"], ["-1", "0", "1"], ["2", "10", "30"], ["0.5", "1", "1.5"]] {
        for standardize in [false, true] {
            let data = load(&labelled(names), |source| source.standardize(standardize)).unwrap();
            assert_refused(review(&data, 3), &[&names.join(", "), "--categorical y"]);
        }
        let data = load(&labelled(names), |source| source.categorical("y")).unwrap();
        assert_eq!(data.preprocessing().classes().unwrap(), names);
        assert_eq!(weights(&data, 3), expected);
        assert_clean(review(&data, 3).unwrap());
    }
    let from_one = plain(&labelled(["1", "2", "3"]));
    assert_finds(review(&from_one, 4).unwrap(), &["only 3 classes", "--categorical y"]);
}

#[test]
fn labels_without_a_name_are_called_labels() {
    let (x, y) = (Array::from_f64(&[0.0, 1.0, 0.5], &[3]), [1.0, -1.0, 1.0]);
    assert_refused(
        review(&in_memory(x.clone(), &y, |_| ()).unwrap(), 2),
        &["--categorical labels"],
    );
    let data =
        in_memory(x.clone(), &y, |options| options.categorical.push("labels".into())).unwrap();
    assert_eq!(data.preprocessing().class_name(0), "-1");
    assert_refused(
        data.like(x, Array::from_i64(&[1, 0, 1], &[3])),
        &[r#""0" is not in the training"#],
    );
}

#[test]
fn a_stray_label_is_not_taken_for_more_classes() {
    for stray in ["99", "3", "-1", "1.5"] {
        let data = plain(&clusters(
            0,
            60,
            |row, class| if row == 7 { stray.into() } else { class.to_string() },
        ));
        let message = review(&data, 3).unwrap_err().to_string();
        assert_says(&message, &["line 9", &format!("one example has the label {stray}"), "0 to 2"]);
        assert!(!message.contains("out ="), "{message}");
    }
    assert_refused(review(&plain(&labelled(["0", "1", "2"])), 2), &["out = 3"]);
}

#[test]
fn classes_for_one_output_are_found() {
    assert_finds(
        review(&plain(&labelled(["ash", "elm", "oak"])), 1).unwrap(),
        &["alphabetical", "out = 3"],
    );
    assert_finds(
        review(&plain(&labelled(["0", "1", "2"])), 1).unwrap(),
        &["out = 3", "--regression"],
    );
    assert_clean(review(&plain(&labelled(["no", "no", "yes"])), 1).unwrap());
    let quantity = load(&labelled(["0", "1", "2"]), |source| source.regression(true)).unwrap();
    assert_clean(review(&quantity, 1).unwrap());
    assert_refused(review(&quantity, 3), &["--regression", "out = 1"]);
    assert_refused(
        load(&labelled(["a", "b", "c"]), |source| source.regression(true)),
        &["class names"],
    );
}

#[test]
fn one_hot_labels_give_what_indices_do() {
    let (folder, expected) = (Folder::new(), weights(&plain("a,y\n1,1\n2,0\n3,1"), 2));
    let pair = |labels: Vec<u8>| {
        Dataset::load(&folder.source("x", "a\n1\n2\n3").labels(folder.file("y", labels)))
    };
    for labels in [
        npy("(3, 2)", false, &[0.0, 1.0, 1.0, 0.0, 0.0, 1.0]),
        npy("(3, 2)", true, &[0.0, 1.0, 0.0, 1.0, 0.0, 1.0]),
        "cat,dog\nFalse,True\nTrue,False\nFalse,True".into(),
        "0,1\n1,0\n0,1".into(),
    ] {
        assert_eq!(weights(&pair(labels).unwrap(), 2), expected);
    }
}

#[test]
fn sorted_labels_need_shuffling() {
    let unshuffled = spec_with(&[2], 3, "shuffle = false");
    for order in [[0, 1, 2], [1, 2, 0]] {
        let mut noise = Noise::new(1);
        let data = plain(&table("a,b,y", 60, |row| {
            format!("{},{}", noise.near(row / 20), order[row / 20])
        }));
        assert_finds(data.review(&unshuffled).unwrap(), &["sorted by label", "shuffle = true"]);
        assert_clean(data.review(&spec_with(&[2], 3, "shuffle = true")).unwrap());
    }
    assert_clean(plain(&labelled(["0", "1", "2"])).review(&unshuffled).unwrap());
}

#[test]
fn constant_labels_and_a_misspelt_class_are_found() {
    assert_finds(plain(&labelled(["1"; 3])).warnings(), &["every label is 1"]);
    let slip = clusters(0, 60, |row, class| {
        if row == 4 { "oka" } else { ["ash", "elm", "oak"][class] }.into()
    });
    assert_finds(plain(&slip).warnings(), &["line 6", r#""oka""#]);
}
