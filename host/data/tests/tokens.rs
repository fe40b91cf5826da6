//! Features and targets that are kept as whole numbers.

use super::*;
use crate::data::{Array, DataOptions, Missing, Preprocessing};

fn as_tokens(x: Array<'_>, y: Array<'_>, set: impl Fn(&mut DataOptions)) -> Result<Dataset> {
    let mut options = DataOptions { tokens: true, ..DataOptions::default() };
    set(&mut options);
    Dataset::from_memory(x.into(), Some(y.into()), &options)
}

fn tokens(data: &Dataset) -> &[i32] {
    let Features::Tokens(tokens) = data.values() else { panic!("the features are not tokens") };
    tokens
}

#[test]
fn large_indices_and_bytes_stay_as_they_are() {
    let x = Array::from_i64(&[50_256, 0, 7, i32::MAX as i64], &[2, 2]);
    let y = Array::from_i64(&[0, -100, 40_000, 3], &[2, 2]);
    let data = as_tokens(x.clone(), y.clone(), |_| ()).unwrap();
    assert_eq!(tokens(&data), [50_256, 0, 7, i32::MAX]);
    assert_eq!(data.targets(), [0, -100, 40_000, 3]);
    assert_refused(Dataset::from_arrays(x, y.clone(), false), &["40000", "--tokens"]);

    let bytes = Array::from_u8(&[0, 1, 2, 255], &[2, 2]);
    assert_eq!(tokens(&as_tokens(bytes.clone(), y.clone(), |_| ()).unwrap()), [0, 1, 2, 255]);
    let json = data.private_notes().unwrap();
    let saved = Preprocessing::from_json(Some(json.as_bytes()), 2, Some(false)).unwrap();
    let held_out = Dataset::from_memory_with(&saved, bytes.into(), Some(y.into())).unwrap();
    assert_eq!((tokens(&held_out), held_out.targets()), (&[0, 1, 2, 255][..], data.targets()));
}

#[test]
fn what_is_no_index_is_refused() {
    let whole = || Array::from_f64(&[1.0, 2.0], &[2]);
    for value in [0.5, 2147483648.0, -1e300] {
        let values = [1.0, value];
        let odd = || Array::from_f64(&values, &[2]);
        assert_refused(as_tokens(odd(), whole(), |_| ()), &["features, example 2", "--tokens"]);
        assert_refused(as_tokens(whole(), odd(), |_| ()), &["labels, example 2", "--tokens"]);
    }
    let refused = |set: fn(&mut DataOptions), flag| {
        let x = Array::from_f64(&[1.0, 2.0], &[2, 1]);
        assert_refused(as_tokens(x, whole(), set), &["--tokens", flag]);
    };
    refused(|options| options.standardize = true, "--standardize");
    refused(|options| options.scale = Some(2.0), "--scale");
    refused(|options| options.missing = Some(Missing::Fill), "--missing fill");
    refused(|options| options.categorical.push("1".into()), "--categorical");
}

#[test]
fn a_table_of_tokens_may_have_class_names() {
    let table = "a,b,y\n70000,1,no\n2,3,yes";
    let data = load(table, |source| source.target("y").tokens(true)).unwrap();
    assert_eq!((tokens(&data), data.targets()), (&[70_000, 1, 2, 3][..], &[0, 1][..]));
}
