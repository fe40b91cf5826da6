//! Weights in and out of safetensors.

use half::{bf16, f16};

use super::*;
use crate::data::Weights;

const VALUES: [f64; 6] = [0.5, -1.25, 3.0, 0.0, 96.0, -0.015625];

fn expected() -> Vec<(String, Vec<usize>)> {
    vec![("0.weight".into(), vec![2, 3]), ("0.bias".into(), vec![2])]
}

fn weights(tensors: &[(&str, &[usize])]) -> Weights {
    let mut weights = Weights::new();
    for &(name, shape) in tensors {
        weights.insert(name, shape, &VALUES[..shape.iter().product()]).unwrap();
    }
    weights
}

#[test]
fn every_float_type_is_read_exactly() {
    let files = [
        (Dtype::F16, VALUES.map(|v| f16::from_f64(v).to_le_bytes()).concat()),
        (Dtype::BF16, VALUES.map(|v| bf16::from_f64(v).to_le_bytes()).concat()),
        (Dtype::F32, VALUES.map(|v| (v as f32).to_le_bytes()).concat()),
        (Dtype::F64, f64_bytes(&VALUES)),
    ];
    let folder = Folder::new();
    for (dtype, bytes) in files {
        let path = folder.file("model", safetensors(&[("0.weight", dtype, &[2, 3], &bytes)]));
        let weights = Weights::load(path).unwrap();
        let tensors: Vec<_> = weights.tensors().collect();
        assert_eq!(tensors, [("0.weight", &[2, 3][..], &VALUES[..])]);
        assert_eq!(format!("{weights:?}"), r#"Weights {"0.weight": [2, 3]}"#);
    }
}

#[test]
fn the_export_is_f32_whatever_the_order_of_insertion() {
    let bytes = weights(&[("0.weight", &[2, 3]), ("0.bias", &[2])]).to_safetensors();
    assert_eq!(bytes, weights(&[("0.bias", &[2]), ("0.weight", &[2, 3])]).to_safetensors());
    let file = ::safetensors::SafeTensors::deserialize(&bytes).unwrap();
    let tensor = file.tensor("0.weight").unwrap();
    assert_eq!((file.len(), tensor.dtype(), tensor.shape()), (2, Dtype::F32, &[2, 3][..]));
    assert_eq!(tensor.data(), VALUES.map(|v| (v as f32).to_le_bytes()).concat());
}

#[test]
fn a_shared_prefix_is_accepted_only_when_allowed() {
    for prefix in ["", "module.", "model.", "_orig_mod.module.", "1."] {
        let names = ["0.weight", "0.bias"].map(|name| format!("{prefix}{name}"));
        let weights = weights(&[(&names[0], &[2, 3]), (&names[1], &[2])]);
        assert_eq!(weights.arrange(&expected(), true).unwrap(), [&VALUES[..], &VALUES[..2]]);
        assert_eq!(weights.arrange(&expected(), false).is_ok(), prefix.is_empty());
    }
    let mixed = weights(&[("a.0.weight", &[2, 3]), ("b.0.bias", &[2])]);
    assert_refused(mixed.arrange(&expected(), true), &[r#"missing tensors: "a.0.bias""#]);
}

#[test]
fn tensors_that_do_not_fit_are_named() {
    let refused = |tensors: &[(&str, &[usize])], phrases: &[&str]| {
        assert_refused(weights(tensors).arrange(&expected(), true), phrases);
    };
    refused(&[("0.weight", &[2, 3])], &[r#"missing tensors: "0.bias""#]);
    refused(
        &[("0.weight", &[2, 3]), ("0.bias", &[2]), ("2.bias", &[1])],
        &[r#"extra tensors: "2.bias""#],
    );
    refused(&[("0.weight", &[3, 2]), ("0.bias", &[2])], &[r#""0.weight""#, "transposed"]);
    refused(&[("0.weight", &[2, 3]), ("0.bias", &[3])], &[r#""0.bias" has shape [3]"#, "[2]"]);
}

#[test]
fn bad_files_and_tensors_are_refused() {
    let parse = |dtype, bytes: &[u8]| {
        Weights::from_safetensors(&safetensors(&[("2.bias", dtype, &[2], bytes)]))
    };
    for value in [f64::NAN, f64::NEG_INFINITY, 1e39] {
        let result = parse(Dtype::F64, &f64_bytes(&[0.0, value]));
        assert_refused(result, &[r#""2.bias" is not finite at index 1"#]);
    }
    assert_refused(parse(Dtype::I8, &[0; 2]), &[r#""2.bias" has type I8"#]);
    for pickle in [zip(&[("model/data.pkl", b"")]), b"\x80\x02\x8a\x0al\xfc\x9cF\xf9 j".to_vec()] {
        assert_refused(Weights::from_safetensors(&pickle), &["safetensors.torch.save_file"]);
    }
    let mut weights = weights(&[("0.bias", &[2])]);
    let bytes = weights.to_safetensors();
    assert_refused(Weights::from_safetensors(&bytes[..bytes.len() - 1]), &["cut short"]);
    assert_refused(weights.insert("0.bias", [1], [0.0]), &["twice"]);
    assert_refused(weights.insert("2.bias", [2], [0.0]), &["1 values", "[2]"]);
}

#[test]
fn names_are_proposed_for_layers_whose_shapes_fit() {
    let expected = [("0", [2, 3]), ("head", [2, 2]), ("4", [2, 2])]
        .map(|(layer, shape)| (format!("{layer}.weight"), shape.to_vec()));
    let refusal = |first: &[usize]| {
        let found = weights(&[
            ("net.fc10.weight", &[2, 2]),
            ("net.fc9.weight", &[2, 2]),
            ("z.weight", first),
        ]);
        found.arrange(&expected, true).unwrap_err().to_string()
    };
    assert!(refusal(&[2, 3]).ends_with(
        r#"give layers[0] `name = "z"`, the layer "head" `name = "net.fc9"`, layers[4] `name = "net.fc10"`; some have equal shapes, so check their order"#
    ));
    assert!(!refusal(&[3, 2]).contains("The shapes fit"));
}

#[test]
fn initial_weights_may_have_counters_numbers_and_thousands_of_tensors() {
    let (value, count) = (f64_bytes(&[0.5]), 7i64.to_le_bytes());
    let layers = (0..4096).map(|layer| format!("encoder.layers.{layer}.norm"));
    let names: Vec<_> =
        layers.map(|it| (format!("{it}.weight"), format!("{it}.num_batches_tracked"))).collect();
    let tensors = names.iter().flat_map(|(weight, counter)| {
        [(&weight[..], Dtype::F64, &[][..], &value[..]), (counter, Dtype::I64, &[], &count)]
    });
    let weights = Weights::from_safetensors(&safetensors(&tensors.collect::<Vec<_>>())).unwrap();
    for shape in [vec![], vec![1]] {
        let expected: Vec<_> = names.iter().map(|it| (it.0.clone(), shape.clone())).collect();
        assert_eq!(weights.arrange(&expected, true).unwrap(), [[0.5]; 4096]);
        assert_refused(weights.arrange(&expected, false), &["extra", "num_batches_tracked"]);
    }
}
