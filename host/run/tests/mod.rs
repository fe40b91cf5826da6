//! Whole runs on small networks: honest provers, cheating ones, and a simulator.

mod budget;
mod cluster;
mod crooked;
mod depth;
mod every_node;
mod false_choices;
mod false_commitments;
mod false_files;
mod false_inferences;
mod false_messages;
mod false_releases;
mod false_traces;
mod fixtures;
mod float;
mod forger;
mod frozen_proofs;
#[cfg(feature = "cuda")]
mod gpu;
mod honest;
mod hostile;
mod inferences;
mod limits;
mod meanings;
mod messages;
mod odd_layers;
mod origins;
mod periods;
mod privacy;
mod ranges;

use rand_chacha::ChaCha20Rng;
use rand_core::{RngCore, SeedableRng};
use zkdl_verifier::spec::{Loss, Spec};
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

/// Small specs that cover every layer, loss, optimizer and schedule of format 1, on odd shapes.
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

/// Small specs that cover what only format 2 has.
fn newer_kinds() -> Vec<Spec> {
    let transformer = "{ type = 'embedding', name = 'tokens', rows = 3, out = 4, padding_index = 0 },
        { type = 'equal', inputs = ['input'], value = 0 }, { type = 'scale', factor = -1, offset = 1 },
        { type = 'reshape', name = 'mask', shape = [0, 1, 1, 2] },
        { type = 'layer_norm', inputs = ['tokens'] }, { type = 'reshape', shape = [0, 2, 2, 2] },
        { type = 'permute', name = 'x', axes = [0, 2, 1, 3] },
        { type = 'attention', inputs = ['x', 'x', 'x', 'mask'], causal = true, dropout = 0.25 },
        { type = 'permute', axes = [0, 2, 1, 3] }, { type = 'reshape', shape = [0, 2, 4] }, { type = 'gelu', name = 'y' },
        { type = 'add', name = 'stream', inputs = ['tokens', 'y'] },
        { type = 'linear', inputs = ['stream', 'tokens.weight'], out = 3, bias = false }";
    let residual = "{ type = 'conv1d', name = 'x', out = 2, kernel = 2, dilation = 2, padding = 1, groups = 2 },
        { type = 'batch_norm' }, { type = 'relu6', name = 'y' }, { type = 'concat', inputs = ['x', 'y'], axis = 1 },
        { type = 'max_pool1d', kernel = 2, stride = 1, padding = 1 }, { type = 'adaptive_avg_pool1d', out = 3 },
        { type = 'flatten' }, { type = 'linear', name = 'head', out = 2 }, { type = 'log_softmax' }";
    let gated = "{ type = 'tensor', name = 'gate', shape = [] }, { type = 'tensor', name = 'w', shape = [2, 3] },
        { type = 'mul', name = 'both', inputs = ['gate', 'w'] }, { type = 'linear', inputs = ['input', 'both'], out = 2 },
        { type = 'rms_norm' }, { type = 'tanh' }, { type = 'linear', out = 1 }";
    vec![
        spec(
            "[2]",
            transformer,
            "loss = 'cross_entropy'; ignore_index = 1; optimizer = 'adamw'; learning_rate = 0.01; clip_norm = 0.5; warmup_steps = 2",
        ),
        spec(
            "[2, 3]",
            residual,
            "loss = 'nll'; learning_rate = 0.1; momentum = 0.5; nesterov = true; frozen = ['head.weight']; \
             groups = [{ tensors = ['x.weight'], momentum = 0, weight_decay = 0.1 }]",
        ),
        spec(
            "[2, 3]",
            gated,
            "loss = 'binary_cross_entropy'; learning_rate = 1e-6; schedule.type = 'linear'; initial = [{ tensors = ['gate', 'w'], normal = 1 }]",
        ),
    ]
}

/// Random examples for `spec`: indices if it looks them up, bytes if it takes images, and else
/// numbers between −1 and 1.
fn data_for(spec: &Spec, examples: usize, seed: u64) -> Dataset {
    let (mut random, network) = (ChaCha20Rng::seed_from_u64(seed), spec.network().unwrap());
    let shape = [examples, spec.input.iter().product()];
    let (&outputs, positions) = network.output.split_last().unwrap();
    let bytes: Vec<u8> = (0..shape[0] * shape[1]).map(|_| random.next_u32() as u8).collect();
    let number = |&byte: &u8| match network.vocabulary {
        Some(rows) => (usize::from(byte) * 131 % rows) as f64,
        None => f64::from(byte) / 128.0 - 1.0,
    };
    let numbers: Vec<f64> = bytes.iter().map(number).collect();
    let label = |draw: u32| match (outputs, spec.loss) {
        (1, Loss::BinaryCrossEntropy) => f64::from(draw % 256) / 256.0,
        (1, _) => f64::from(draw % 256) / 64.0 - 2.0,
        _ => (draw as usize % outputs) as f64,
    };
    let targets = [&[examples], positions].concat();
    let labels: Vec<f64> =
        (0..targets.iter().product()).map(|_| label(random.next_u32())).collect();
    let features = if spec.input.len() == 3 {
        Array::from_u8(&bytes, &shape)
    } else {
        Array::from_f64(&numbers, &shape)
    };
    Dataset::from_arrays(features, Array::from_f64(&labels, &targets), false).unwrap()
}

fn all_differ<T: std::hash::Hash + Eq>(items: impl IntoIterator<Item = T>) -> bool {
    let mut seen = std::collections::HashSet::new();
    items.into_iter().all(|item| seen.insert(item))
}
