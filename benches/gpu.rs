//! Times a real GPU: `cargo xtask gpu-env -- cargo bench --features cuda --bench gpu`.
//!
//! On the simulator it only counts waits, and times nothing. Under `cargo test` each benchmark runs
//! once on small inputs, which the simulator can afford, so that this code is tested too.

#[cfg(feature = "cuda")]
#[path = "gpu/arithmetic.rs"]
mod arithmetic;
#[path = "gpu/runs.rs"]
mod runs;

use ark_ec::CurveGroup;
use ark_ff::UniformRand;
use criterion::{BatchSize, BenchmarkId, Criterion, Throughput};
use rand_chacha::ChaCha8Rng;
use rand_core::{RngCore, SeedableRng};
use zkdl::Device;
use zkdl::primitives::{Bases, Fr, G1Projective, ProductSumcheck};

use crate::runs::Model;

const SIMULATOR: &str = "PTX simulator";

fn main() {
    let given = |flag| std::env::args().any(|argument| argument == flag);
    let timing = given("--bench") && !given("--test");
    let device = &match Device::cuda() {
        Ok(device) => device,
        Err(error) => return eprintln!("GPU benchmarks skipped: {error}"),
    };
    println!("Device: {}", device.name());
    if timing && device.name() == SIMULATOR {
        runs::print_counts(device, &Model::paper("the paper's layers, 16 wide", [48, 16], 4));
        return println!("Times skipped: there is no GPU, only the {SIMULATOR}");
    }

    let criterion = &mut Criterion::default().sample_size(10).configure_from_args();
    for &len in if timing { &[1 << 16, 1 << 20][..] } else { &[64] } {
        #[cfg(feature = "cuda")]
        arithmetic::bench(criterion, len);
        msm(criterion, device, len);
        folding(criterion, device, len);
    }
    commitments(criterion, device, if timing { [1 << 10, 1 << 13] } else { [4, 32] });
    let layers = if timing { Model::layers(128, 64) } else { Model::layers(2, 1) };
    layers.iter().for_each(|model| runs::training(criterion, device, model));
    if timing {
        let paper = Model::paper("paper", [3072, 1024], 64);
        runs::print_counts(device, &paper);
        runs::proving(criterion, device, &paper, 16);
        for model in [paper].into_iter().chain(Model::examples()) {
            runs::training(criterion, device, &model);
            runs::proving(criterion, device, &model, 1);
        }
    } else {
        runs::proving(criterion, device, &layers[0], 1);
        // These are too large to run here, but their specs and data must be in order.
        Model::examples().iter().for_each(|model| drop(model.data()));
    }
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
