//! A tiny true run, whose files the fuzzers start from.

use std::fs;
use std::path::Path;

use zkdl::{Array, Dataset, Run, Spec};

const FOLDER: &str = env!("CARGO_MANIFEST_DIR");

const SPEC: &str = "
model = { input = [2], layers = [{ type = 'linear', out = 1 }] }
training = { loss = 'mse', learning_rate = 0.1, batch_size = 1, steps = 1 }";

fn data() -> Dataset {
    let features = Array::from_f32(&[0.5, -0.25, 1.0, 0.0], &[2, 2]);
    Dataset::from_arrays(features, Array::from_f32(&[0.5, 1.5], &[2]), false).unwrap()
}

/// One of the run's files. The run is proved once and kept, so that a crash can be replayed.
pub fn file(name: &str) -> Vec<u8> {
    let out = Path::new(FOLDER).join("target/sample");
    if !out.join("proof.zkdl").exists() {
        Run::new(&SPEC.parse::<Spec>().unwrap(), &data()).prove(&out).unwrap();
    }
    fs::read(out.join(name)).unwrap()
}

/// Adds `contents` to the corpus of `target`.
pub fn seed(target: &str, name: &str, contents: &[u8]) {
    let corpus = Path::new(FOLDER).join("corpus").join(target);
    fs::create_dir_all(&corpus).unwrap();
    fs::write(corpus.join(name), contents).unwrap();
}
