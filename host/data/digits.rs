//! The embedded digits: the test part of "Optical Recognition of Handwritten Digits", by
//! E. Alpaydin and C. Kaynak (1998), from the UCI Machine Learning Repository, as scikit-learn
//! distributes it.

use std::io::Read;

use flate2::read::GzDecoder;
use rand_chacha::ChaCha20Rng;
use rand_core::{RngCore, SeedableRng};

use super::{Array, Dataset};

/// Gzip of 1,797 records in their original order: 64 pixels from 0 to 16, then the digit.
const RECORDS: &[u8] = include_bytes!("digits.bin.gz");
const PIXELS: usize = 64;
const TRAINING_EXAMPLES: usize = 1437;

/// The training and held-out parts.
pub(crate) fn digits() -> (Dataset, Dataset) {
    let mut bytes = Vec::new();
    GzDecoder::new(RECORDS).read_to_end(&mut bytes).expect("the embedded file is gzip");
    let (records, _) = bytes.as_chunks_mut::<{ PIXELS + 1 }>();

    // Fisher-Yates on the raw generator, so that no library's sampler can change the split.
    let mut generator = ChaCha20Rng::from_seed([0; 32]);
    for last in (1..records.len()).rev() {
        records.swap(last, (generator.next_u64() % (last as u64 + 1)) as usize);
    }
    let (training, held_out) = records.split_at(TRAINING_EXAMPLES);
    (dataset(training), dataset(held_out))
}

fn dataset(records: &[[u8; PIXELS + 1]]) -> Dataset {
    let pixels = records.iter().flat_map(|record| &record[..PIXELS]);
    let pixels: Vec<_> = pixels.map(|&pixel| f32::from(pixel) / 16.0).collect();
    let labels: Vec<_> = records.iter().map(|record| record[PIXELS]).collect();
    let features = Array::from_f32(&pixels, &[records.len(), PIXELS]);
    Dataset::from_arrays(features, Array::from_u8(&labels, &[records.len()]), false)
        .expect("the embedded digits are valid")
}
