//! Training and proving: the example models, and small ones around each kind of layer.

use std::ops::ControlFlow;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use criterion::{BenchmarkId, Criterion, SamplingMode, Throughput};
use rand_core::RngCore;
use zkdl::{Array, Dataset, Device, Progress, Run, Spec, Stage};

use crate::{bytes, rng};

pub struct Model {
    name: &'static str,
    /// A spec without its length or its chunks.
    text: String,
    /// If its examples are indices: a bound on them, and the labels of an example.
    tokens: Option<(u32, usize)>,
}

impl Model {
    fn inline(name: &'static str, input: &str, layers: &str, training: &str) -> Self {
        let model = format!("model = {{ input = {input}, layers = [{layers}] }}");
        Self { name, text: format!("{model}\n[training]\n{training}"), tokens: None }
    }

    /// The paper's nine layers, with these `widths` of the input and of the hidden layers.
    pub fn paper(name: &'static str, [input, hidden]: [usize; 2], batch: usize) -> Self {
        let layers = format!("{{ type = 'linear', out = {hidden} }}, {{ type = 'relu' }}, ");
        let layers = layers.repeat(8) + "{ type = 'linear', out = 10 }";
        let training = format!("loss = 'mse'\nlearning_rate = 0.01\nbatch_size = {batch}");
        Self::inline(name, &format!("[{input}]"), &layers, &training)
    }

    pub fn examples() -> Vec<Self> {
        let example = |name, text: &str, tokens| {
            let lengths = ["steps", "epochs", "warmup_steps", "[proof]"];
            let lines = text.lines().filter(|line| !lengths.iter().any(|it| line.starts_with(it)));
            Self { name, text: Vec::from_iter(lines).join("\n"), tokens }
        };
        vec![
            example("lenet5", include_str!("../../examples/lenet5.toml"), None),
            example("vgg11", include_str!("../../examples/vgg11.toml"), None),
            example("resnet18", include_str!("../../examples/resnet18.toml"), None),
            example("gpt", include_str!("../../examples/gpt.toml"), Some((65, 64))),
            example(
                "minilm-lora",
                include_str!("../../examples/minilm-lora.toml"),
                Some((30_522, 1)),
            ),
        ]
    }

    /// Each leans on other kernels: patches, maxima, roots and quotients, look-ups, batched products.
    pub fn layers(side: usize, batch: usize) -> Vec<Self> {
        let conv =
            format!("{{ type = 'conv1d', name = 'x', out = {side}, kernel = 3, padding = 1 }}");
        let model = |(name, layer, optimizer): (_, &str, &str)| {
            let layers =
                format!("{conv}, {layer} {{ type = 'flatten' }}, {{ type = 'linear', out = 2 }}");
            let training =
                format!("loss = 'mse'\nlearning_rate = 1e-5\nbatch_size = {batch}\n{optimizer}");
            Self::inline(name, &format!("[{side}, {side}]"), &layers, &training)
        };
        let kinds = [
            ("convolution", "", ""),
            ("max_pool", "{ type = 'max_pool1d', kernel = 2 },", ""),
            ("layer_norm", "{ type = 'layer_norm' },", ""),
            ("gelu", "{ type = 'gelu' },", ""),
            ("attention", "{ type = 'attention', inputs = ['x', 'x', 'x'] },", ""),
            ("momentum", "", "momentum = 0.9"),
            ("adamw", "", "optimizer = 'adamw'"),
        ];
        kinds.map(model).into()
    }

    fn spec(&self, steps: usize, steps_per_chunk: usize) -> Spec {
        let text = self.text.replace("[training]", &format!("[training]\nsteps = {steps}"));
        format!("{text}\n[proof]\nsteps_per_chunk = {steps_per_chunk}").parse().unwrap()
    }

    /// Random examples, enough for sixteen batches.
    pub fn data(&self) -> Dataset {
        let overview = self.spec(1, 1).overview(1 << 10).unwrap();
        let (examples, features) = (16 * overview.batch_size, overview.input.iter().product());
        let mut rng = rng();
        let mut draw = |each: usize, below: u32| -> Vec<i64> {
            (0..examples * each).map(|_| (rng.next_u32() % below).into()).collect()
        };
        let (bound, each) = self.tokens.unwrap_or((0, 1));
        let (labels, pixels) = (draw(each, 2), bytes(examples * features));
        let tokens = self.tokens.map(|_| draw(features, bound));
        let inputs = match &tokens {
            Some(tokens) => Array::from_i64(tokens, &[examples, features]),
            None => Array::from_u8(&pixels, &[examples, features]),
        };
        Dataset::from_arrays(inputs, Array::from_i64(&labels, &[examples, each]), false).unwrap()
    }

    /// So many `chunks` in the middle of a run, which have none of its one-off costs.
    fn prove(&self, device: &Device, chunks: usize, steps_per_chunk: usize) -> Cost {
        let (spec, data) =
            (self.spec((chunks + 2) * steps_per_chunk, steps_per_chunk), self.data());
        let out = tempfile::tempdir().unwrap();
        between_reports(
            Run::new(&spec, &data),
            device,
            Stage::Proving,
            steps_per_chunk,
            chunks,
            |run| run.prove(&out).map(drop),
        )
    }

    /// So many `steps` after the first.
    fn train(&self, device: &Device, steps: usize) -> Cost {
        let (spec, data) = (self.spec(steps + 1, 1), self.data());
        between_reports(Run::new(&spec, &data), device, Stage::Training, 1, steps, |run| {
            run.train().map(drop)
        })
    }
}

struct Cost {
    time: Duration,
    /// Waits, allocations and launches.
    counts: [u64; 3],
}

/// From the first report of `stage` at `first_step` or later, to `count` reports on, where the run stops.
fn between_reports(
    run: Run<'_>,
    device: &Device,
    stage: Stage,
    first_step: usize,
    count: usize,
    start: impl FnOnce(Run<'_>) -> zkdl::Result<()>,
) -> Cost {
    let reports = Mutex::new(Vec::new());
    let note = |at: &Progress| {
        let mut reports = reports.lock().unwrap();
        if at.stage == stage && at.step >= first_step {
            reports.push((Instant::now(), device.counts()));
        }
        if reports.len() > count { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    };
    let outcome = start(run.device(device).on_progress(&note));
    assert!(matches!(outcome, Err(zkdl::Error::Interrupted)), "{outcome:?}");
    let reports = reports.into_inner().unwrap();
    let (first, last) = (reports[0], reports[count]);
    Cost { time: last.0 - first.0, counts: [0, 1, 2].map(|index| last.1[index] - first.1[index]) }
}

/// These hardly depend on the widths, and the simulator gives them too.
pub fn print_counts(device: &Device, model: &Model) {
    println!("{:40}{:>12}{:>12}{:>12}", model.name, "waits", "allocations", "launches");
    for (work, Cost { counts: [waits, allocations, launches], .. }) in [
        ("  a training step after the first", model.train(device, 1)),
        ("  proving a chunk of one step", model.prove(device, 1, 1)),
    ] {
        println!("{work:40}{waits:12}{allocations:12}{launches:12}");
    }
}

pub fn training(criterion: &mut Criterion, device: &Device, model: &Model) {
    let mut group = criterion.benchmark_group("training");
    group.sampling_mode(SamplingMode::Flat).bench_function(model.name, |bencher| {
        bencher.iter_custom(|steps| model.train(device, steps as usize).time)
    });
}

/// The time is a chunk's, with its training, and the throughput counts steps.
pub fn proving(criterion: &mut Criterion, device: &Device, model: &Model, steps_per_chunk: usize) {
    let mut group = criterion.benchmark_group("proving");
    group
        .sampling_mode(SamplingMode::Flat)
        .throughput(Throughput::Elements(steps_per_chunk as u64));
    group.bench_function(BenchmarkId::new(model.name, steps_per_chunk), |bencher| {
        bencher.iter_custom(|chunks| model.prove(device, chunks as usize, steps_per_chunk).time)
    });
}
