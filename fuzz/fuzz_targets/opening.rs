//! No opening panics, even with a correct checksum, and none opens other weights or data.

#![no_main]

use std::sync::LazyLock;

use sha2::{Digest, Sha256};
use zkdl::{Array, Dataset, Proof, Weights};
use zkdl_fuzz::{file, seed};

const CHECKSUM_BYTES: usize = 32;

/// The proof, with weights and data that it is not about.
static CLAIM: LazyLock<(Proof, Weights, Dataset)> = LazyLock::new(|| {
    let mut weights = Weights::new();
    weights.insert("0.weight", [1, 2], [0.0; 2]).unwrap();
    weights.insert("0.bias", [1], [0.0]).unwrap();
    let (features, labels) =
        (Array::from_f32(&[0.5; 4], &[2, 2]), Array::from_f32(&[0.5, 1.5], &[2]));
    let data = Dataset::from_arrays(features, labels, false).unwrap();
    (Proof::from_bytes(file("first/proof.zkdl")).unwrap(), weights, data)
});

fn seed_with_true_openings() {
    for name in [
        "first/private/model.opening",
        "first/private/dataset.opening",
        "private/private/dataset.opening",
    ] {
        let opening = file(name);
        seed("opening", name, &opening[..opening.len() - CHECKSUM_BYTES]);
    }
}

libfuzzer_sys::fuzz_target!(init: seed_with_true_openings(), |body: &[u8]| {
    let (proof, weights, data) = &*CLAIM;
    for opening in [body, &[body, &Sha256::digest(body)].concat()] {
        assert!(proof.check_model(opening, weights).is_err());
        assert!(proof.check_dataset(opening, data).is_err());
    }
});
