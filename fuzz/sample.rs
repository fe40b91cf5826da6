//! Tiny true proofs of each kind, whose files the fuzzers start from.

use std::fs;
use std::path::Path;

use zkdl::{Array, Base, Dataset, Inference, ReleasedModel, Rows, Run, Spec, Weights};

const FOLDER: &str = env!("CARGO_MANIFEST_DIR");

pub const SPEC: &str = "
model = { input = [2], layers = [{ type = 'linear', out = 1 }] }
training = { loss = 'mse', learning_rate = 0.1, batch_size = 1, steps = 1 }";

/// It has a period, a frozen tensor, and tensors from an earlier model, a base and the seed.
const CONTINUED: &str = "
model = { input = [2], layers = [{ type = 'linear', out = 1 }, { type = 'linear', out = 1 }] }
training = { loss = 'mse', learning_rate = 0.1, momentum = 0.5, batch_size = 1, steps = 3, frozen = ['0.bias'] }
precision.period = 2";

pub const TRAININGS: [&str; 2] = ["first/proof.zkdl", "continued/proof.zkdl"];
pub const INFERENCES: [&str; 3] = ["private/proof.zkdl", "public/proof.zkdl", "prediction"];

pub const FEATURES: [f32; 4] = [0.5, -0.25, 1.0, 0.0];

pub fn data() -> Dataset {
    Dataset::from_arrays(
        Array::from_f32(&FEATURES, &[2, 2]),
        Array::from_f32(&[0.5, 1.5], &[2]),
        true,
    )
    .unwrap()
}

pub fn base() -> Vec<u8> {
    let mut weights = Weights::new();
    weights.insert("1.weight", [1, 1], [0.75]).unwrap();
    weights.to_safetensors()
}

fn prove_all(out: &Path) -> zkdl::Result<()> {
    let (data, base) = (data(), Base::from_bytes(base())?);
    Run::new(&SPEC.parse::<Spec>()?, &data).overwrite(true).prove(out.join("first"))?;
    let (model, spec) = (ReleasedModel::open(out.join("first"))?, CONTINUED.parse::<Spec>()?);
    Run::new(&spec, &data)
        .continuing(&model)
        .base(&base)
        .overwrite(true)
        .prove(out.join("continued"))?;
    let inference = Inference::new(&model).disclose_preprocessing(true).overwrite(true);
    inference.evaluate(&data, out.join("private"))?;
    inference.clone().public(true).evaluate(&data, out.join("public"))?;
    let (rows, csv) =
        (Rows::Memory(Array::from_f32(&FEATURES, &[2, 2]).into()), out.join("predictions.csv"));
    inference.predict(rows, out.join("prediction"), Some(&csv), &mut |_| Ok(())).map(drop)
}

/// One of their files. They are proved once and kept, so that a crash can be replayed.
pub fn file(name: &str) -> Vec<u8> {
    let out = Path::new(FOLDER).join("target/sample");
    if !out.join("prediction").exists() {
        prove_all(&out).unwrap();
    }
    fs::read(out.join(name)).unwrap()
}

/// Adds `contents` to the corpus of `target`.
pub fn seed(target: &str, name: &str, contents: &[u8]) {
    let corpus = Path::new(FOLDER).join("corpus").join(target);
    fs::create_dir_all(&corpus).unwrap();
    fs::write(corpus.join(name.replace('/', "-")), contents).unwrap();
}
