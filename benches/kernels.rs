//! Our CPU kernels beside blst's and arkworks', in one run and all on one thread.

use std::hint::black_box;
use std::time::Duration;

use ark_ec::{CurveGroup, VariableBaseMSM};
use ark_ff::{AdditiveGroup, BigInteger, PrimeField, UniformRand};
use ark_poly::{DenseMultilinearExtension, MultilinearExtension};
use ark_serialize::CanonicalSerialize;
use blst::MultiPoint;
use criterion::measurement::WallTime;
use criterion::{
    BatchSize, BenchmarkGroup, Criterion, SamplingMode, criterion_group, criterion_main,
};
use rand_chacha::ChaCha20Rng;
use rand_core::{RngCore, SeedableRng};
use zkdl::primitives::{Bases, Fr, G1Affine, G1Projective, Multilinear, ProductSumcheck};
use zkdl::{Array, Dataset, Device, Run, Spec};

const MSM_LEN: usize = 1 << 16;
const SUMCHECK_VARIABLES: usize = 22;
const ROWS: usize = 256;
const ROW_LEN: usize = 1 << 12;

fn group<'a>(criterion: &'a mut Criterion, name: &str) -> BenchmarkGroup<'a, WallTime> {
    // Only the first call builds the pool.
    let _ = rayon::ThreadPoolBuilder::new().num_threads(1).build_global();
    let mut group = criterion.benchmark_group(name);
    group
        .sampling_mode(SamplingMode::Flat)
        .sample_size(10)
        .warm_up_time(Duration::from_millis(300))
        .measurement_time(Duration::from_secs(2));
    group
}

fn devices() -> [(&'static str, Device); 2] {
    [("zkdl", Device::cpu()), ("zkdl portable", Device::portable())]
}

fn scalars(len: usize, seed: u64) -> Vec<Fr> {
    let mut random = ChaCha20Rng::seed_from_u64(seed);
    (0..len).map(|_| Fr::rand(&mut random)).collect()
}

/// Unrelated points, for arkworks and for blst.
fn points(len: usize) -> (Vec<G1Affine>, Vec<blst::blst_p1_affine>) {
    let first = G1Projective::rand(&mut ChaCha20Rng::seed_from_u64(0));
    let walk = std::iter::successors(Some(first), |point| Some(point.double().double() + first));
    let points = G1Projective::normalize_batch(&walk.take(len).collect::<Vec<_>>());
    let convert = |point: &G1Affine| {
        let mut bytes = [0; 96];
        point.serialize_uncompressed(&mut bytes[..]).unwrap();
        *blstrs::G1Affine::from_uncompressed_unchecked(&bytes).unwrap().as_ref()
    };
    let converted = points.iter().map(convert).collect();
    (points, converted)
}

fn msm(criterion: &mut Criterion) {
    let (mut group, (points, blst_points), scalars) =
        (group(criterion, "msm 2^16"), points(MSM_LEN), scalars(MSM_LEN, 1));
    for (name, device) in devices() {
        let bases = Bases::new(&device, &points, points[0]).unwrap();
        assert_eq!(
            bases.msm(&scalars[..999]).unwrap(),
            G1Projective::msm_unchecked(&points, &scalars[..999])
        );
        group.bench_function(name, |bencher| bencher.iter(|| bases.msm(&scalars)));
    }
    let bytes: Vec<u8> =
        scalars.iter().flat_map(|scalar| scalar.into_bigint().to_bytes_le()).collect();
    group.bench_function("blst", |bencher| bencher.iter(|| blst_points.mult(&bytes, 255)));
    group.bench_function("ark-ec", |bencher| {
        bencher.iter(|| G1Projective::msm_unchecked(&points, &scalars))
    });
}

/// The peers commit row by row, and skip the blinds.
fn row_commitments(criterion: &mut Criterion) {
    let ((points, blst_points), blinds) = (points(ROW_LEN), scalars(ROWS, 2));
    let mut bytes = vec![0; ROWS * ROW_LEN];
    ChaCha20Rng::seed_from_u64(3).fill_bytes(&mut bytes);
    let bases =
        devices().map(|(name, device)| (name, Bases::new(&device, &points, points[0]).unwrap()));

    let mut integers = group(criterion, "256 rows of 4096 bytes");
    let values: Vec<i64> = bytes.iter().map(|&byte| byte.into()).collect();
    for (name, bases) in &bases {
        integers
            .bench_function(*name, |bencher| bencher.iter(|| bases.commit_rows(&values, &blinds)));
    }
    integers.bench_function("blst", |bencher| {
        bencher
            .iter(|| bytes.chunks(ROW_LEN).map(|row| blst_points.mult(row, 8)).collect::<Vec<_>>())
    });
    let scalars: Vec<Fr> = bytes.iter().map(|&byte| byte.into()).collect();
    integers.bench_function("ark-ec", |bencher| {
        bencher.iter(|| {
            scalars
                .chunks(ROW_LEN)
                .map(|row| G1Projective::msm_unchecked(&points, row))
                .collect::<Vec<_>>()
        })
    });
    integers.finish();

    let (mut bits, packed) =
        (group(criterion, "256 rows of 4096 bits"), &bytes[..ROWS * ROW_LEN / 8]);
    for (name, bases) in &bases {
        bits.bench_function(*name, |bencher| {
            bencher.iter(|| bases.commit_bit_rows(packed, &blinds))
        });
    }
    fn chosen<'a, T: Copy>(points: &'a [T], row: &'a [u8]) -> impl Iterator<Item = T> + 'a {
        (0..ROW_LEN).filter(|bit| row[bit / 8] >> (bit % 8) & 1 == 1).map(|bit| points[bit])
    }
    let rows = || packed.chunks(ROW_LEN / 8);
    bits.bench_function("blst", |bencher| {
        bencher.iter(|| {
            rows()
                .map(|row| chosen(&blst_points, row).collect::<Vec<_>>().add())
                .collect::<Vec<_>>()
        })
    });
    bits.bench_function("ark-ec", |bencher| {
        bencher.iter(|| rows().map(|row| chosen(&points, row).sum()).collect::<Vec<G1Projective>>())
    });
}

fn fold(criterion: &mut Criterion) {
    let (mut group, values, challenge) =
        (group(criterion, "fold 2^22"), scalars(1 << SUMCHECK_VARIABLES, 4), scalars(1, 5)[0]);
    for (name, device) in devices() {
        let polynomial = Multilinear::new(&device, &values).unwrap();
        group.bench_function(name, |bencher| bencher.iter(|| polynomial.fold(challenge)));
    }
    let polynomial = DenseMultilinearExtension::from_evaluations_vec(SUMCHECK_VARIABLES, values);
    group.bench_function("ark-poly", |bencher| {
        bencher.iter(|| polynomial.fix_variables(&[challenge]))
    });
}

/// The same rounds as ours, in place, with two multiplications a pair for the message and two for folding.
fn sumcheck_on_arkworks(
    mut tables: [Vec<Fr>; 2],
    mut challenge: impl FnMut([Fr; 2]) -> Fr,
) -> [Fr; 2] {
    while tables[0].len() > 1 {
        let ([left, right], half) = (&tables, tables[0].len() / 2);
        let sums = (0..half).fold([Fr::ZERO; 2], |[constant, leading], i| {
            [
                constant + left[i] * right[i],
                leading + (left[half + i] - left[i]) * (right[half + i] - right[i]),
            ]
        });
        let challenge = challenge(sums);
        for table in &mut tables {
            let (low, high) = table.split_at_mut(half);
            low.iter_mut().zip(high).for_each(|(low, high)| *low += challenge * (*high - *low));
            table.truncate(half);
        }
    }
    tables.map(|table| table[0])
}

fn sumcheck(criterion: &mut Criterion) {
    let (mut group, tables) = (
        group(criterion, "product sumcheck 2^22"),
        [6, 7].map(|seed| scalars(1 << SUMCHECK_VARIABLES, seed)),
    );
    let challenge = |[constant, leading]: [Fr; 2]| black_box(constant * leading);
    let expected = sumcheck_on_arkworks(tables.clone(), challenge);
    for (name, device) in devices() {
        let start = || ProductSumcheck::new(&device, &tables[0], &tables[1]).unwrap();
        assert_eq!(start().prove(challenge).unwrap(), expected);
        group.bench_function(name, |bencher| {
            bencher.iter_batched(
                start,
                |sumcheck| sumcheck.prove(challenge),
                BatchSize::PerIteration,
            )
        });
    }
    group.bench_function("arkworks", |bencher| {
        bencher.iter_batched(
            || tables.clone(),
            |tables| sumcheck_on_arkworks(tables, challenge),
            BatchSize::PerIteration,
        );
    });
}

/// The trainer's operations, in the mix that a transformer has. No peer computes them exactly.
fn training(criterion: &mut Criterion) {
    let spec = r#"
        [model]
        input = [64, 128]
        layers = [
          { type = "linear", name = "tokens", out = 128 },
          { type = "attention", inputs = ["tokens", "tokens", "tokens"], causal = true },
          { type = "layer_norm" },
          { type = "linear", out = 512 },
          { type = "gelu" },
          { type = "linear", out = 128 },
          { type = "flatten" },
          { type = "linear", out = 12 },
        ]
        [training]
        loss = "cross_entropy"
        optimizer = "adamw"
        learning_rate = 0.0001
        batch_size = 12
        steps = 8
    "#;
    let (spec, mut bytes): (Spec, _) = (spec.parse().unwrap(), vec![0; 12 * 64 * 128]);
    ChaCha20Rng::seed_from_u64(8).fill_bytes(&mut bytes);
    let labels = Vec::from_iter(0..12);
    let (features, labels) =
        (Array::from_u8(&bytes, &[12, 64, 128]), Array::from_i64(&labels, &[12]));
    let data = Dataset::from_arrays(features, labels, false).unwrap();
    let mut group = group(criterion, "training a transformer block for 8 steps");
    for (name, device) in devices() {
        let run = Run::new(&spec, &data).device(&device);
        group.bench_function(name, |bencher| bencher.iter(|| run.train().unwrap()));
    }
}

criterion_group!(benches, msm, row_commitments, fold, sumcheck, training);
criterion_main!(benches);
