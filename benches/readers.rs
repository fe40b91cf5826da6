//! Loads each format at two sizes, ten times apart. Reading is linear if the throughputs agree.
//!
//! Beside each `load`, `checks` is the time that reviewing the loaded data adds.

use std::cell::LazyCell;
use std::hint::black_box;
use std::io::{Cursor, Write};
use std::path::Path;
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
use zkdl::{DataSource, Dataset, Spec};

const SIZES: [usize; 2] = [200_000, 2_000_000];
const COLUMNS: usize = 20;
const PIXELS: usize = 3 * 32 * 32;

/// Makes a data set of about as many values as it is given.
enum Save {
    /// A file whose last column is the target.
    Table(fn(&[u8]) -> Vec<u8>),
    /// A file that has its own labels.
    Labelled(fn(&[u8]) -> Vec<u8>),
    #[cfg(feature = "images")]
    Pictures(image::ImageFormat),
}

impl Save {
    fn to(&self, path: &Path, values: &[u8]) -> DataSource {
        match self {
            Self::Table(save) | Self::Labelled(save) => std::fs::write(path, save(values)).unwrap(),
            #[cfg(feature = "images")]
            Self::Pictures(format) => {
                for (index, pixels) in values.chunks_exact(PIXELS).enumerate() {
                    let class = path.join((index % 10).to_string());
                    std::fs::create_dir_all(&class).unwrap();
                    let picture = image::RgbImage::from_raw(32, 32, pixels.into()).unwrap();
                    picture.save_with_format(class.join(index.to_string()), *format).unwrap();
                }
            }
        }
        let source = DataSource::new(path);
        if matches!(self, Self::Table(_)) { source.target("last") } else { source }
    }
}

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
    zip(&[("x.npy", &npy(values))])
}

fn zip(members: &[(&str, &[u8])]) -> Vec<u8> {
    let mut writer = ZipWriter::new(Cursor::new(Vec::new()));
    for (name, contents) in members {
        writer.start_file(name, SimpleFileOptions::default()).unwrap();
        writer.write_all(contents).unwrap();
    }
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

/// `classes` has the number of classes of each label in a record.
fn cifar(values: &[u8], classes: &[u8]) -> Vec<u8> {
    let record = |pixels: &[u8]| {
        let labels: Vec<_> = classes.iter().map(|count| pixels[0] % count).collect();
        [&labels, pixels].concat()
    };
    values.chunks_exact(PIXELS).flat_map(record).collect()
}

fn libsvm(values: &[u8]) -> Vec<u8> {
    let line = |row: &[u8]| {
        let pair = |index: usize| format!(" {index}:{:.4}", f32::from(row[index]) / 7.0);
        format!("{}{}\n", row[0] % 10, (1..COLUMNS).map(pair).collect::<String>())
    };
    values.chunks(COLUMNS).map(line).collect::<String>().into()
}

#[cfg(feature = "parquet")]
fn parquet(values: &[u8]) -> Vec<u8> {
    use parquet::basic::Compression;
    use parquet::data_type::DoubleType;
    use parquet::file::properties::WriterProperties;
    use parquet::file::writer::SerializedFileWriter;
    use parquet::schema::parser::parse_message_type;

    let fields: String = (0..COLUMNS).map(|c| format!("optional double c{c};")).collect();
    let schema = parse_message_type(&format!("message table {{ {fields} }}")).unwrap();
    let settings = WriterProperties::builder().set_compression(Compression::SNAPPY).build();
    let mut file = SerializedFileWriter::new(Vec::new(), schema.into(), settings.into()).unwrap();
    let mut group = file.next_row_group().unwrap();
    for column in 0..COLUMNS {
        let cells: Vec<_> =
            values.chunks(COLUMNS).map(|row| f64::from(row[column]) / 7.0).collect();
        let mut writer = group.next_column().unwrap().unwrap();
        writer
            .typed::<DoubleType>()
            .write_batch(&cells, Some(&vec![1; cells.len()]), None)
            .unwrap();
        writer.close().unwrap();
    }
    group.close().unwrap();
    file.into_inner().unwrap()
}

#[cfg(feature = "excel")]
fn xlsx(values: &[u8]) -> Vec<u8> {
    let cell = |&value: &u8| format!("<c><v>{:.4}</v></c>", f32::from(value) / 7.0);
    let row = |row: &[u8]| format!("<row>{}</row>", row.iter().map(cell).collect::<String>());
    let rows: String = values.chunks(COLUMNS).map(row).collect();
    let link = |kind: &str, target: &str| {
        let kind =
            format!("http://schemas.openxmlformats.org/officeDocument/2006/relationships/{kind}");
        format!(
            r#"<Relationships><Relationship Id="r" Type="{kind}" Target="{target}"/></Relationships>"#
        )
    };
    zip(&[
        ("_rels/.rels", link("officeDocument", "xl/workbook.xml").as_bytes()),
        ("xl/workbook.xml", br#"<workbook><sheets><sheet name="S" r:id="r"/></sheets></workbook>"#),
        ("xl/_rels/workbook.xml.rels", link("worksheet", "worksheets/s.xml").as_bytes()),
        (
            "xl/worksheets/s.xml",
            format!("<worksheet><sheetData>{rows}</sheetData></worksheet>").as_bytes(),
        ),
    ])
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

const FORMATS: &[(&str, Save)] = &[
    ("csv", Save::Table(csv)),
    ("csv-gzip", Save::Table(csv_gzip)),
    ("npy", Save::Table(npy)),
    ("npz", Save::Table(npz)),
    ("safetensors", Save::Table(safetensors)),
    ("idx", Save::Table(idx)),
    #[cfg(feature = "parquet")]
    ("parquet", Save::Table(parquet)),
    #[cfg(feature = "excel")]
    ("xlsx", Save::Table(xlsx)),
    ("libsvm", Save::Labelled(libsvm)),
    ("cifar-10", Save::Labelled(|values| cifar(values, &[10]))),
    ("cifar-100", Save::Labelled(|values| cifar(values, &[20, 100]))),
    #[cfg(feature = "images")]
    ("png", Save::Pictures(image::ImageFormat::Png)),
    #[cfg(feature = "images")]
    ("jpeg", Save::Pictures(image::ImageFormat::Jpeg)),
];

/// A regression on `features` inputs, to review the data against.
fn spec(features: usize) -> Spec {
    let text = format!(
        "[model]\ninput = [{features}]\nlayers = [{{ type = \"linear\", out = 1 }}]\n\
         [training]\nloss = \"mse\"\nlearning_rate = 0.01\nbatch_size = 8\nepochs = 1"
    );
    text.parse().unwrap()
}

fn readers(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("readers");
    group.sampling_mode(SamplingMode::Flat).sample_size(10);
    group.warm_up_time(Duration::from_millis(200)).measurement_time(Duration::from_secs(1));
    for (format, save) in FORMATS {
        for size in SIZES {
            group.throughput(Throughput::Elements(size as u64));
            // Made on first use, so that a filter skips the making too.
            let folder = tempfile::tempdir().unwrap();
            let source = LazyCell::new(|| {
                let mut values = vec![0; size];
                ChaCha8Rng::seed_from_u64(1).fill_bytes(&mut values);
                save.to(&folder.path().join("data"), &values)
            });
            group.bench_function(BenchmarkId::new(format!("{format}/load"), size), |bencher| {
                let source = &*source;
                bencher.iter_custom(|runs| time(runs, || Dataset::load(source).unwrap()));
            });
            let data = LazyCell::new(|| Dataset::load(&source).unwrap());
            group.bench_function(BenchmarkId::new(format!("{format}/checks"), size), |bencher| {
                let spec = spec(data.features());
                bencher.iter_custom(|runs| time(runs, || data.review(&spec).unwrap()));
            });
        }
    }
    group.finish();
}

fn time<T>(runs: u64, work: impl Fn() -> T) -> Duration {
    let start = clock();
    (0..runs).for_each(|_| drop(black_box(work())));
    clock() - start
}

criterion_group!(benches, readers);
criterion_main!(benches);
