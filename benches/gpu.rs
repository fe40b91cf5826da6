//! Times a real GPU: `cargo xtask gpu-env -- cargo bench --features cuda --bench gpu`.
//!
//! Without one it says so and times nothing. Under `cargo test` each benchmark runs once on small
//! inputs, which the simulator can afford, so that this code is tested too.

#[cfg(feature = "cuda")]
#[path = "gpu/arithmetic.rs"]
mod arithmetic;

use std::ops::ControlFlow;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use ark_ec::CurveGroup;
use ark_ff::UniformRand;
use criterion::{BatchSize, BenchmarkId, Criterion, SamplingMode, Throughput};
use rand_chacha::ChaCha8Rng;
use rand_core::{RngCore, SeedableRng};
use zkdl::primitives::{Bases, Fr, G1Projective, ProductSumcheck};
use zkdl::{Array, Dataset, Device, Progress, Run, Spec, Stage};

const SIMULATOR: &str = "PTX simulator";

struct Sizes {
    /// Of element-wise kernels, MSMs and tables.
    lengths: &'static [usize],
    /// Rows, and entries in each.
    matrix: [usize; 2],
    /// The network's input, and the outputs of its layers.
    widths: &'static [usize],
    batch: usize,
    steps_per_chunk: &'static [usize],
}

/// The network is that of the zkDL paper.
const TIMED: Sizes = Sizes {
    lengths: &[1 << 16, 1 << 20],
    matrix: [1 << 10, 1 << 13],
    widths: &[3072, 1024, 1024, 1024, 1024, 1024, 1024, 1024, 1024, 10],
    batch: 64,
    steps_per_chunk: &[1, 16],
};

const TESTED: Sizes =
    Sizes { lengths: &[64], matrix: [4, 32], widths: &[4, 3, 2], batch: 2, steps_per_chunk: &[1] };

fn main() {
    let given = |flag| std::env::args().any(|argument| argument == flag);
    let timing = given("--bench") && !given("--test");
    let device = match Device::cuda() {
        Ok(device) if timing && device.name() == SIMULATOR => {
            return eprintln!("GPU benchmarks skipped: there is no GPU, only the {SIMULATOR}");
        }
        Ok(device) => device,
        Err(error) => return eprintln!("GPU benchmarks skipped: {error}"),
    };
    eprintln!("Device: {}", device.name());

    let sizes = if timing { TIMED } else { TESTED };
    let criterion = &mut Criterion::default().sample_size(10).configure_from_args();
    for &len in sizes.lengths {
        #[cfg(feature = "cuda")]
        arithmetic::bench(criterion, len);
        msm(criterion, &device, len);
        folding(criterion, &device, len);
    }
    commitments(criterion, &device, sizes.matrix);
    steps(criterion, &device, &sizes);
    criterion.final_summary();
}

fn rng() -> ChaCha8Rng {
    ChaCha8Rng::seed_from_u64(0)
}

fn scalars(len: usize) -> Vec<Fr> {
    let mut rng = rng();
    (0..len).map(|_| Fr::rand(&mut rng)).collect()
}

fn bytes(len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    rng().fill_bytes(&mut bytes);
    bytes
}

fn bases(device: &Device, len: usize) -> Bases {
    let mut rng = rng();
    let [first, step, blinder] = [(); 3].map(|()| G1Projective::rand(&mut rng));
    let points = std::iter::successors(Some(first), |last| Some(*last + last + step));
    let generators = G1Projective::normalize_batch(&Vec::from_iter(points.take(len)));
    Bases::new(device, &generators, blinder.into_affine()).unwrap()
}

/// Full-size scalars, from the host's memory.
fn msm(criterion: &mut Criterion, device: &Device, len: usize) {
    let (bases, scalars) = (bases(device, len), scalars(len));
    let mut group = criterion.benchmark_group("msm");
    group.throughput(Throughput::Elements(len as u64));
    group.bench_function(len.to_string(), |bencher| bencher.iter(|| bases.msm(&scalars).unwrap()));
}

/// Every round of a sumcheck, on two tables that are already on the GPU.
fn folding(criterion: &mut Criterion, device: &Device, len: usize) {
    let tables = scalars(2 * len);
    let (left, right) = tables.split_at(len);
    let mut group = criterion.benchmark_group("folding");
    group.throughput(Throughput::Elements(len as u64));
    group.bench_function(len.to_string(), |bencher| {
        bencher.iter_batched(
            || ProductSumcheck::new(device, left, right).unwrap(),
            |sumcheck| sumcheck.prove(|[constant, leading]| constant + leading).unwrap(),
            BatchSize::PerIteration,
        )
    });
}

/// Blinded rows of bits and of 32-bit integers, from the host's memory.
fn commitments(criterion: &mut Criterion, device: &Device, [rows, columns]: [usize; 2]) {
    let (bases, blinds, mut rng) = (bases(device, columns), scalars(rows), rng());
    let bits = bytes(rows * columns / 8);
    let integers = Vec::from_iter((0..rows * columns).map(|_| i64::from(rng.next_u32() as i32)));
    let id = |kind| BenchmarkId::new(kind, format!("{rows}x{columns}"));
    let mut group = criterion.benchmark_group("commitments");
    group.throughput(Throughput::Elements((rows * columns) as u64));
    group.bench_function(id("bits"), |bencher| {
        bencher.iter(|| bases.commit_bit_rows(&bits, &blinds).unwrap())
    });
    group.bench_function(id("integers"), |bencher| {
        bencher.iter(|| bases.commit_rows(&integers, &blinds).unwrap())
    });
}

/// Training and proving. The time is a chunk's, and the throughput counts steps.
fn steps(criterion: &mut Criterion, device: &Device, sizes: &Sizes) {
    let (examples, features) = (16 * sizes.batch, sizes.widths[0]);
    let classes = sizes.widths[sizes.widths.len() - 1];
    let pixels = bytes(examples * features);
    let labels = Vec::from_iter((0..examples).map(|example| (example % classes) as i64));
    let pixels = Array::from_u8(&pixels, &[examples, features]);
    let data = Dataset::from_arrays(pixels, Array::from_i64(&labels, &[examples]), false).unwrap();

    let mut group = criterion.benchmark_group("steps");
    group.sampling_mode(SamplingMode::Flat);
    for &steps_per_chunk in sizes.steps_per_chunk {
        group.throughput(Throughput::Elements(steps_per_chunk as u64));
        group.bench_function(BenchmarkId::new("chunk", steps_per_chunk), |bencher| {
            bencher.iter_custom(|chunks| {
                let spec = spec(sizes, steps_per_chunk, chunks as usize + 1);
                time_chunks(Run::new(&spec, &data).device(device))
            })
        });
    }
}

fn spec(sizes: &Sizes, steps_per_chunk: usize, chunks: usize) -> Spec {
    let linear = |out| format!(r#"{{ type = "linear", out = {out} }}"#);
    let layers = Vec::from_iter(sizes.widths[1..].iter().map(linear));
    let layers = layers.join(r#", { type = "relu" }, "#);
    let (input, batch, steps) = (sizes.widths[0], sizes.batch, chunks * steps_per_chunk);
    let text = format!(
        r#"model = {{ input = [{input}], layers = [{layers}] }}
        training = {{ loss = "mse", learning_rate = 0.01, batch_size = {batch}, steps = {steps} }}
        proof = {{ steps_per_chunk = {steps_per_chunk} }}"#
    );
    text.parse().unwrap()
}

/// From the start of the first chunk's proof to that of the last: one chunk fewer than the run has,
/// and none of its one-off costs.
fn time_chunks(run: Run<'_>) -> Duration {
    let starts = Mutex::new(Vec::new());
    let note = |progress: &Progress| {
        if progress.stage == Stage::Proving {
            starts.lock().unwrap().push(Instant::now());
        }
        ControlFlow::Continue(())
    };
    run.on_progress(&note).prove(tempfile::tempdir().unwrap()).unwrap();
    let [first, .., last] = starts.into_inner().unwrap()[..] else { panic!("a single chunk") };
    last - first
}
