//! Loads each format at two sizes, ten times apart. Reading is linear if the throughputs agree.

use std::io::{Cursor, Write};
use std::time::Duration;

use criterion::{BenchmarkId, Criterion, SamplingMode, Throughput};
use criterion::{criterion_group, criterion_main};
use flate2::Compression;
use flate2::write::GzEncoder;
use rand_chacha::ChaCha8Rng;
use rand_core::{RngCore, SeedableRng};
use safetensors::Dtype;
use safetensors::tensor::TensorView;
use zip::ZipWriter;
use zip::write::SimpleFileOptions;
use zkdl::{DataSource, Dataset};

const SIZES: [usize; 2] = [200_000, 2_000_000];
/// The last column is the target.
const COLUMNS: usize = 20;
const CIFAR_RECORD: usize = 3073;

/// Makes a file of about as many values as it is given.
type Save = fn(&[u8]) -> Vec<u8>;

fn csv(values: &[u8]) -> Vec<u8> {
    let line = |row: &[u8]| {
        let cells: Vec<_> = row.iter().map(|&v| format!("{:.4}", f32::from(v) / 7.0)).collect();
        cells.join(",") + "\n"
    };
    values.chunks(COLUMNS).map(line).collect::<String>().into()
}

fn csv_gzip(values: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::default());
    encoder.write_all(&csv(values)).unwrap();
    encoder.finish().unwrap()
}

fn floats(values: &[u8]) -> Vec<u8> {
    values.iter().flat_map(|&value| f32::from(value).to_le_bytes()).collect()
}

fn npy(values: &[u8]) -> Vec<u8> {
    let shape = (values.len() / COLUMNS, COLUMNS);
    let header = format!("{{'descr': '<f4', 'fortran_order': False, 'shape': {shape:?}}}\n");
    let length = (header.len() as u16).to_le_bytes();
    [&b"\x93NUMPY\x01\x00"[..], &length, header.as_bytes(), &floats(values)].concat()
}

fn npz(values: &[u8]) -> Vec<u8> {
    let mut writer = ZipWriter::new(Cursor::new(Vec::new()));
    writer.start_file("x.npy", SimpleFileOptions::default()).unwrap();
    writer.write_all(&npy(values)).unwrap();
    writer.finish().unwrap().into_inner()
}

fn safetensors(values: &[u8]) -> Vec<u8> {
    let (shape, bytes) = (vec![values.len() / COLUMNS, COLUMNS], floats(values));
    let tensor = TensorView::new(Dtype::F32, shape, &bytes).unwrap();
    safetensors::serialize([("x", tensor)], None).unwrap()
}

fn idx(values: &[u8]) -> Vec<u8> {
    let axes = [values.len() / COLUMNS, COLUMNS].map(|axis| (axis as u32).to_be_bytes());
    [&[0, 0, 8, 2], axes.as_flattened(), values].concat()
}

fn cifar(values: &[u8]) -> Vec<u8> {
    let mut records = values[..values.len() / CIFAR_RECORD * CIFAR_RECORD].to_vec();
    records.iter_mut().step_by(CIFAR_RECORD).for_each(|label| *label %= 10);
    records
}

/// This thread's CPU time, which other programs on a busy machine do not add to.
#[cfg(target_os = "linux")]
fn clock() -> Duration {
    let mut time = libc::timespec { tv_sec: 0, tv_nsec: 0 };
    // SAFETY: the call only writes to `time`, which outlives it.
    assert_eq!(unsafe { libc::clock_gettime(libc::CLOCK_THREAD_CPUTIME_ID, &mut time) }, 0);
    Duration::new(time.tv_sec as u64, time.tv_nsec as u32)
}

#[cfg(not(target_os = "linux"))]
fn clock() -> Duration {
    std::time::UNIX_EPOCH.elapsed().unwrap()
}

fn readers(criterion: &mut Criterion) {
    let formats: [(&str, Save); 7] = [
        ("csv", csv),
        ("csv-gzip", csv_gzip),
        ("npy", npy),
        ("npz", npz),
        ("safetensors", safetensors),
        ("idx", idx),
        ("cifar", cifar),
    ];
    let file = tempfile::NamedTempFile::new().unwrap();
    let mut group = criterion.benchmark_group("load");
    group.sampling_mode(SamplingMode::Flat).sample_size(10);
    group.warm_up_time(Duration::from_millis(200)).measurement_time(Duration::from_secs(1));
    for (format, save) in formats {
        let source = DataSource::new(file.path());
        let source = if format == "cifar" { source } else { source.target("last") };
        for size in SIZES {
            group.throughput(Throughput::Elements(size as u64));
            let mut values = vec![0; size];
            ChaCha8Rng::seed_from_u64(1).fill_bytes(&mut values);
            std::fs::write(file.path(), save(&values)).unwrap();
            group.bench_function(BenchmarkId::new(format, size), |bencher| {
                bencher.iter_custom(|runs| {
                    let start = clock();
                    (0..runs).for_each(|_| drop(Dataset::load(&source).unwrap()));
                    clock() - start
                });
            });
        }
    }
    group.finish();
}

criterion_group!(benches, readers);
criterion_main!(benches);
