//! Values on the way to a result may be far larger than any activation, and none may go wrong unseen.

use zkdl_verifier::spec::{Length, Spec};

use super::{public, spec};
use crate::{Array, Dataset, Error, Result, Run, Trained};

/// Trains `layers` on three examples of `len` values, which are `even` and `odd` in turn.
fn train(len: usize, layers: &str, settings: &str, [even, odd]: [f64; 2]) -> Result<Trained> {
    let layers = format!("{layers}, {{ type = 'flatten' }}, {{ type = 'mean', axes = [1] }}");
    let spec = spec(&format!("[1, {len}]"), &layers, &format!("loss = 'mse'; {settings}"));
    let features: Vec<f64> = (0..3 * len).map(|at| if at % 2 == 0 { even } else { odd }).collect();
    let data = Dataset::from_arrays(
        Array::from_f64(&features, &[3, len]),
        Array::from_f64(&[0.0; 3], &[3]),
        false,
    )?;
    Run::new(public(&Spec { length: Length::Steps(1), ..spec }), &data).train()
}

/// A tensor of one weight, which starts at 1, times the examples.
const SCALED: &str =
    "{ type = 'tensor', name = 'w', shape = [] }, { type = 'mul', inputs = ['input', 'w'] }";
const FROM_ONE: &str = "initial = [{ tensors = ['w'], constant = 1 }]; learning_rate = 1e-7";

#[test]
fn a_sum_may_be_out_of_range_if_its_mean_is_not() {
    let trained = train(70_002, SCALED, FROM_ONE, [30.0, 50.0]).unwrap();
    assert!((trained.losses[0] - 1600.0).abs() < 0.01);
    // The outputs are ∓1, so half of them are 1 after a ReLU.
    let layers = "{ type = 'batch_norm' }, { type = 'relu' }";
    let trained = train(70_002, layers, "learning_rate = 0.1", [30.0, 50.0]).unwrap();
    assert!((trained.losses[0] - 0.25).abs() < 1e-4);
}

#[test]
fn a_row_of_log_softmax_may_be_longer_than_an_activation_is_large() {
    let layers = format!("{SCALED}, {{ type = 'log_softmax' }}");
    let trained = train(50_000, &layers, FROM_ONE, [0.5, 0.5]).unwrap();
    assert!((trained.losses[0].sqrt() - 50_000f64.ln()).abs() < 1e-4);
}

#[test]
fn padding_or_a_masked_entry_never_wins_over_a_value_that_is_out_of_range() {
    let pooled = "{ type = 'max_pool1d', kernel = 3, padding = 1 }";
    let masked = "{ type = 'constant', name = 'mask', shape = [4], values = [1, 1, 1, 0] }, \
                  { type = 'softmax', inputs = ['input', 'mask'] }";
    for layer in [pooled, masked] {
        let layers =
            format!("{layer}, {{ type = 'scale', factor = 0.01 }}, {{ type = 'linear', out = 1 }}");
        let settings = "learning_rate = 0.1; [precision]; activation_bits = 20";
        assert!(train(4, &layers, settings, [-7.0, -7.5]).is_ok());
        assert!(matches!(
            train(4, &layers, settings, [-20.0, -21.0]),
            Err(Error::OutOfRange { .. })
        ));
    }
}

#[test]
fn adam_leaves_a_weight_alone_once_its_gradient_has_long_been_zero() {
    let layers = "{ type = 'embedding', rows = 3, out = 1 }, { type = 'flatten' }";
    let training = "loss = 'mse'; optimizer = 'adam'; betas = [0.9, 0.9]; learning_rate = 0.01; shuffle = false";
    // Row 0 is read in the first batch alone, and row 2 never.
    let rows: Vec<f64> = (0..1500).map(|at| f64::from(at >= 3)).collect();
    let data = Dataset::from_arrays(
        Array::from_f64(&rows, &[1500, 1]),
        Array::from_f64(&[0.0; 1500], &[1500]),
        false,
    )
    .unwrap();
    let [first, earlier, later] = [1, 400, 500].map(|steps| {
        let spec = Spec { length: Length::Steps(steps), ..spec("[1]", layers, training) };
        let weights = Run::new(public(&spec), &data).train().unwrap().weights;
        weights.tensors().next().unwrap().2.to_vec()
    });
    assert_eq!(first[2], later[2]);
    assert!((later[0] - earlier[0]).abs() < 1e-4, "{earlier:?} and {later:?}");
}
