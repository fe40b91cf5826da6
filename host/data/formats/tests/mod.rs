//! Tests of the formats that other libraries write, on files that the tests make.

#[cfg(feature = "excel")]
mod excel;
mod libsvm;
#[cfg(feature = "parquet")]
mod parquet;
#[cfg(feature = "images")]
mod pictures;

use rand_chacha::ChaCha8Rng;
use rand_core::{RngCore, SeedableRng};

use crate::Result;
use crate::data::tests::{Folder, assert_refused};
use crate::data::{DataSource, Dataset, Features};

/// Loads one file, with this target if there is one.
fn load(bytes: impl AsRef<[u8]>, target: Option<&str>) -> Result<Dataset> {
    let folder = Folder::new();
    Dataset::load(&target.into_iter().fold(folder.source("data", bytes), DataSource::target))
}

/// Each example's features, then its target.
fn rows(data: &Dataset) -> Vec<Vec<f64>> {
    let unfix = |value: &i32| f64::from(*value) / 65536.0;
    let features: Vec<_> = match data.values() {
        Features::Bytes(bytes) => bytes.iter().map(|&byte| byte.into()).collect(),
        Features::Fixed(values) => values.iter().map(unfix).collect(),
        Features::Tokens(_) => panic!("the features are tokens"),
    };
    let examples = features.chunks(data.features()).zip(data.targets());
    examples.map(|(features, target)| [features, &[unfix(target)]].concat()).collect()
}

/// Loads a table whose target is `y`, with categories and missing values.
#[cfg(any(feature = "excel", feature = "parquet"))]
fn load_table(file: &[u8]) -> Result<Dataset> {
    let folder = Folder::new();
    let source = folder.source("data", file).target("y").standardize(true);
    Dataset::load(&source.categorical("auto").missing(crate::Missing::Fill))
}

/// Compares the integers, and the names, categories and statistics.
#[cfg(any(feature = "excel", feature = "parquet"))]
#[track_caller]
fn assert_same_table(file: &[u8], csv: &str) {
    let [found, expected] = [file, csv.as_bytes()].map(|file| load_table(file).unwrap());
    assert_eq!(found.private_notes(), expected.private_notes());
    assert_eq!(rows(&found), rows(&expected));
}

/// Hands `read` seeded copies of `sample` with a few wrong bytes. It must refuse some, and return
/// from all.
fn damage(sample: &[u8], copies: usize, read: impl Fn(&[u8]) -> Result<Dataset>) {
    read(sample).unwrap();
    let mut generator = ChaCha8Rng::seed_from_u64(2);
    let refusals = (0..copies).filter(|_| {
        let mut copy = sample.to_vec();
        for _ in 0..=generator.next_u32() % 3 {
            let [byte, ..] = generator.next_u32().to_le_bytes();
            copy[generator.next_u32() as usize % sample.len()] = byte;
        }
        read(&copy).is_err()
    });
    assert!(refusals.count() > 0);
}

#[cfg(feature = "images")]
#[test]
fn a_panic_in_a_library_becomes_an_error() {
    let outcome = super::guard::guarded("file", || -> Result<()> { panic!("private text") });
    let message = outcome.unwrap_err().to_string();
    assert!(message.contains("file: damaged") && !message.contains("private"), "{message}");
}

#[cfg(not(any(feature = "excel", feature = "images", feature = "parquet")))]
#[test]
fn a_reader_that_was_left_out_names_its_feature() {
    let folder = Folder::new();
    folder.file("cat/1.png", b"\x89PNG\r\n\x1a\n");
    assert_refused(Dataset::load(&DataSource::new(folder.path())), &["--features images"]);
    assert_refused(load(b"PAR1\x15\0", None), &["--features parquet"]);
    assert_refused(load(b"\xd0\xcf\x11\xe0\0", None), &["--features excel"]);
}
