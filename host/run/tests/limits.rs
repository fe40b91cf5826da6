//! Each limit on a statement or a file, met and then passed while all the others hold.

use zkdl_verifier::protocol::DataShape;
use zkdl_verifier::spec::limits::{CHUNK_BYTES, CHUNK_EXAMPLES};
use zkdl_verifier::spec::{Length, Spec};
use zkdl_verifier::statement::setup::{Declaration, Version};
use zkdl_verifier::wire::{Reader, Writer};

use super::spec;
use crate::Rejection;
use crate::run::files::kinds::{self, ReadTensor};
use crate::run::planning::chunk_size::setup_for;

/// Why one chunk of a regression on `features` bytes is refused, if it is.
fn refusal(features: usize, batch_size: usize, steps: usize) -> Option<String> {
    let layer = "{ type = 'linear', out = 1 }";
    let spec = spec(&format!("[{features}]"), layer, "loss = 'mse'; learning_rate = 0.1");
    let spec =
        Spec { batch_size, length: Length::Steps(steps), steps_per_chunk: Some(steps), ..spec };
    let shape = DataShape::plain(batch_size, features, true);
    setup_for(&spec, &Declaration::new(Version::One, &spec, shape, false))
        .err()
        .map(|error| error.to_string())
}

#[test]
fn a_chunk_may_not_train_on_too_many_examples() {
    let steps = CHUNK_EXAMPLES / 4096;
    assert_eq!(refusal(1, 4096, steps), None);
    assert!(refusal(1, 4096, steps + 1).unwrap().contains("a chunk would train on"));
}

#[test]
fn a_chunk_may_not_commit_to_too_many_bytes() {
    // In this many steps the features alone reach the limit, and the loss commits a little more.
    let steps = (CHUNK_BYTES / (65536 * 4096)) as usize;
    assert_eq!(refusal(65536, 4096, steps - 1), None);
    assert!(refusal(65536, 4096, steps).unwrap().contains("a chunk would train on"));
}

#[test]
fn a_stored_value_takes_one_to_sixteen_bytes_and_fits_its_format() {
    let read = |size: u8, value: i128| {
        let bytes = [value.to_le_bytes(), [0; 16]].concat();
        let file = Writer::new(kinds::MODEL_OPENING).raw(&[size]).raw(&bytes).finish();
        Reader::new(kinds::MODEL_OPENING, &file)?.tensor(1, 8).map(|tensor| tensor.get(0))
    };
    for value in [-128, 127] {
        assert_eq!([1, 16].map(|size| read(size, value)), [Ok(value), Ok(value)]);
    }
    for size in [0, 17] {
        assert_eq!(read(size, 0), Err(Rejection::Length));
    }
    // The last two would be zero if they were cut to a machine word before the check.
    for (size, value) in [(2, -129), (2, 128), (5, 1 << 32), (16, 1 << 64)] {
        assert!(matches!(read(size, value), Err(Rejection::Mismatch(_))));
    }
}

#[test]
fn a_chunk_may_not_have_too_many_lines() {
    let refusal = |steps: usize| {
        let layers = "{ type = 'linear', out = 2 }, { type = 'relu' },".repeat(30);
        let spec = spec("[2]", &layers, "loss = 'mse'; learning_rate = 0.1");
        let (length, steps_per_chunk) = (Length::Steps(steps), Some(steps));
        let spec = Spec { batch_size: 1 << 16, length, steps_per_chunk, ..spec };
        let declaration =
            Declaration::new(Version::Two, &spec, DataShape::plain(1 << 16, 2, true), false);
        setup_for(&spec, &declaration).err().map(|error| error.to_string())
    };
    assert_eq!(refusal(1), None);
    assert!(refusal(32).unwrap().contains("lines of a chunk's tensors"));
}
