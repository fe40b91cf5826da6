//! Whole runs on small networks: honest provers, cheating ones, and a simulator.

mod budget;
mod crooked;
mod every_node;
mod false_commitments;
mod false_files;
mod false_messages;
mod false_releases;
mod false_traces;
mod fixtures;
mod float;
mod forger;
#[cfg(feature = "cuda")]
mod gpu;
mod honest;
mod hostile;
mod limits;
mod meanings;
mod messages;
mod privacy;

use rand_chacha::ChaCha20Rng;
use rand_core::{RngCore, SeedableRng};
use zkdl_verifier::spec::Spec;
use zkdl_verifier::statement::setup::Version;

use crate::{Array, Dataset, Format};

const VERSIONS: [Version; 2] = [Version::One, Version::Two];
const FORMATS: [Format; 2] = [Format::V1, Format::V2];

/// `spec` as the library's functions take it.
fn public(spec: &Spec) -> &'static crate::Spec {
    Box::leak(Box::new(crate::Spec(spec.clone())))
}

/// A network with the given `input` and `layers`. `training` adds to a batch of 3 and 5 steps in chunks of 2.
fn spec(input: &str, layers: &str, training: &str) -> Spec {
    let text = format!(
        "model = {{ input = {input}, layers = [{layers}] }}\nproof.steps_per_chunk = 2\n\
         [training]\nbatch_size = 3\nsteps = 5\n{}",
        training.replace("; ", "\n")
    );
    text.parse().unwrap()
}

/// Small specs that cover every layer, loss, optimizer and schedule, on odd shapes.
fn all_kinds() -> Vec<Spec> {
    let dense = r#"{ type = "linear", out = 5 }, { type = "relu" }, { type = "linear", out = 3, bias = false }"#;
    let max_pooled = r#"{ type = "conv2d", out = 2, kernel = 2, padding = 1 }, { type = "relu" },
        { type = "max_pool2d", kernel = 2 }, { type = "flatten" }, { type = "linear", out = 3 }"#;
    let averaged = r#"{ type = "conv2d", out = 2, kernel = 1 }, { type = "avg_pool2d", kernel = [1, 3] },
        { type = "conv2d", out = 3, kernel = [2, 1], stride = 2 }, { type = "flatten" }"#;
    vec![
        spec(
            "[7]",
            dense,
            "loss = 'mse'; learning_rate = 0.1; schedule = { type = 'step', every = 2, factor = 0.5 }",
        ),
        spec(
            "[3]",
            "{ type = 'linear', out = 1 }",
            "loss = 'mse'; learning_rate = 0.05; weight_decay = 0.1; shuffle = false",
        ),
        spec(
            "[1, 4, 3]",
            max_pooled,
            "loss = 'cross_entropy'; learning_rate = 0.1; momentum = 0.9; schedule.type = 'cosine'",
        ),
        spec("[2, 5, 4]", averaged, "loss = 'mse'; learning_rate = 0.1"),
    ]
}

/// Random examples for `spec`: bytes if it takes images, and numbers between −1 and 1 if not.
fn data_for(spec: &Spec, examples: usize, seed: u64) -> Dataset {
    let mut random = ChaCha20Rng::seed_from_u64(seed);
    let shape = [examples, spec.input.iter().product()];
    let outputs = public(spec).overview(examples).unwrap().layers.last().unwrap().output[0];
    let bytes: Vec<u8> = (0..shape[0] * shape[1]).map(|_| random.next_u32() as u8).collect();
    let numbers: Vec<f64> = bytes.iter().map(|&byte| f64::from(byte) / 128.0 - 1.0).collect();
    let label = |draw: u32| {
        if outputs == 1 {
            f64::from(draw % 256) / 64.0 - 2.0
        } else {
            (draw as usize % outputs) as f64
        }
    };
    let labels: Vec<f64> = (0..examples).map(|_| label(random.next_u32())).collect();
    let features = if spec.input.len() == 3 {
        Array::from_u8(&bytes, &shape)
    } else {
        Array::from_f64(&numbers, &shape)
    };
    Dataset::from_arrays(features, Array::from_f64(&labels, &[examples]), false).unwrap()
}

fn all_differ<T: std::hash::Hash + Eq>(items: impl IntoIterator<Item = T>) -> bool {
    let mut seen = std::collections::HashSet::new();
    items.into_iter().all(|item| seen.insert(item))
}
