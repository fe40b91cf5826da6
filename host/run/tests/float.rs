//! An independent trainer in floating point, with PyTorch's semantics, that ours must track.
//!
//! It shares no code with the graph. It has no backward pass either: its gradients are central
//! differences of its loss.

use zkdl_verifier::spec::{Loss, Schedule, Spec};

use super::{FORMATS, all_kinds, data_for, public, spec};
use crate::data::Features;
use crate::run::api::run::Start;
use crate::run::results::trained::export;
use crate::{Array, Dataset, Error, Run, Weights};

/// One example's values, as channels, rows and columns.
struct Image {
    shape: [usize; 3],
    values: Vec<f64>,
}

impl Image {
    fn from_fn(shape: [usize; 3], value: impl Fn(usize, usize, usize) -> f64) -> Self {
        let at = |i: usize| value(i / (shape[1] * shape[2]), i / shape[2] % shape[1], i % shape[2]);
        Self { shape, values: (0..shape.iter().product()).map(at).collect() }
    }

    /// Zero outside the image. A negative index wraps around to a large one.
    fn at(&self, channel: usize, row: usize, column: usize) -> f64 {
        let [_, height, width] = self.shape;
        if row < height && column < width {
            self.values[(channel * height + row) * width + column]
        } else {
            0.0
        }
    }
}

/// The choices that ReLU and max pooling make. The first pass records them and later ones repeat
/// them, so that a difference quotient never straddles a kink.
#[derive(Default)]
struct Choices {
    made: std::cell::RefCell<Vec<usize>>,
    next: std::cell::Cell<usize>,
}

impl Choices {
    fn first_largest(&self, candidates: &[f64]) -> f64 {
        let (mut made, index) = (self.made.borrow_mut(), self.next.replace(self.next.get() + 1));
        if index == made.len() {
            made.push(
                (0..candidates.len())
                    .fold(0, |best, i| if candidates[i] > candidates[best] { i } else { best }),
            );
        }
        candidates[made[index]]
    }
}

fn forward(spec: &Spec, parameters: &[Vec<f64>], mut x: Image, choices: &Choices) -> Vec<f64> {
    let mut parameters = parameters.iter();
    let mut next = |wanted: bool, len: usize| {
        if wanted { parameters.next().unwrap().clone() } else { vec![0.0; len] }
    };
    for layer in &spec.layers {
        let size = |key: &str| [0, 1].map(|side| layer.lengths(key)[side]);
        let [channels, height, width] = x.shape;
        let pool = |[kh, kw]: [usize; 2], reduce: &dyn Fn(&[f64]) -> f64| {
            Image::from_fn([channels, height / kh, width / kw], |c, row, column| {
                reduce(
                    &(0..kh * kw)
                        .map(|k| x.at(c, row * kh + k / kw, column * kw + k % kw))
                        .collect::<Vec<_>>(),
                )
            })
        };
        x = match layer.kind.name {
            "flatten" => continue,
            "relu" => Image::from_fn(x.shape, |c, row, column| {
                choices.first_largest(&[0.0, x.at(c, row, column)])
            }),
            "max_pool2d" => pool(size("kernel"), &|window| choices.first_largest(window)),
            "avg_pool2d" => {
                pool(size("kernel"), &|window| window.iter().sum::<f64>() / window.len() as f64)
            }
            "linear" => {
                let (out, bias) = (layer.length("out"), layer.flag("bias"));
                let (weight, bias) = (next(true, 0), next(bias, out));
                Image::from_fn([out, 1, 1], |o, _, _| {
                    bias[o]
                        + x.values
                            .iter()
                            .zip(&weight[o * x.values.len()..])
                            .map(|(x, w)| x * w)
                            .sum::<f64>()
                })
            }
            _ => {
                let (out, bias) = (layer.length("out"), layer.flag("bias"));
                let [[kh, kw], [sh, sw], [ph, pw]] = ["kernel", "stride", "padding"].map(size);
                let (weight, bias, taps) = (next(true, 0), next(bias, out), channels * kh * kw);
                Image::from_fn(
                    [out, (height + 2 * ph - kh) / sh + 1, (width + 2 * pw - kw) / sw + 1],
                    |o, row, column| {
                        let read = |k: usize| {
                            x.at(
                                k / (kh * kw),
                                (row * sh + k / kw % kh).wrapping_sub(ph),
                                (column * sw + k % kw).wrapping_sub(pw),
                            )
                        };
                        bias[o] + (0..taps).map(|k| weight[o * taps + k] * read(k)).sum::<f64>()
                    },
                )
            }
        };
    }
    x.values
}

fn loss(
    spec: &Spec,
    parameters: &[Vec<f64>],
    data: &Dataset,
    batch: &[usize],
    choices: &Choices,
) -> f64 {
    choices.next.set(0);
    let of_example = |&example: &usize| {
        let feature = |index: usize| match data.values() {
            Features::Bytes(bytes) => f64::from(bytes[index]) / 255.0,
            Features::Fixed(fixed) => f64::from(fixed[index]) / 65536.0,
            Features::Tokens(tokens) => tokens[index].into(),
        };
        let values =
            (0..data.features()).map(|index| feature(example * data.features() + index)).collect();
        let shape = spec.input[..].try_into().unwrap_or([data.features(), 1, 1]);
        let (outputs, target) = (
            forward(spec, parameters, Image { shape, values }, choices),
            f64::from(data.targets()[example]) / 65536.0,
        );
        match (spec.loss, outputs.len()) {
            (Loss::Mse, 1) => (outputs[0] - target).powi(2),
            (Loss::Mse, count) => {
                (0..count)
                    .map(|i| (outputs[i] - f64::from(i == target as usize)).powi(2))
                    .sum::<f64>()
                    / count as f64
            }
            _ => outputs
                .iter()
                .map(|output| (output - outputs[target as usize]).exp())
                .sum::<f64>()
                .ln(),
        }
    };
    batch.iter().map(of_example).sum::<f64>() / batch.len() as f64
}

/// Trains `parameters`, and returns each step's loss.
fn train(spec: &Spec, parameters: &mut [Vec<f64>], data: &Dataset, batches: &[usize]) -> Vec<f64> {
    const NUDGE: f64 = 1e-5;
    let steps = batches.len() / spec.batch_size;
    let mut velocities: Vec<Vec<f64>> =
        parameters.iter().map(|tensor| vec![0.0; tensor.len()]).collect();
    let step = |(step, batch): (usize, &[usize])| {
        let settings = spec.optimizer.settings;
        let rate = settings.learning_rate
            * match spec.optimizer.schedule {
                Schedule::Constant => 1.0,
                Schedule::Step { every, factor } => factor.powi((step / every) as i32),
                _ => (1.0 + (std::f64::consts::PI * step as f64 / steps as f64).cos()) / 2.0,
            };
        let (mut before, choices) = (parameters.to_vec(), Choices::default());
        let unmoved = loss(spec, &before, data, batch, &choices);
        for (tensor, index) in (0..before.len())
            .flat_map(|tensor| (0..velocities[tensor].len()).map(move |index| (tensor, index)))
            .collect::<Vec<_>>()
        {
            let weight = before[tensor][index];
            let [above, below] = [NUDGE, -NUDGE].map(|nudge| {
                before[tensor][index] = weight + nudge;
                loss(spec, &before, data, batch, &choices)
            });
            before[tensor][index] = weight;
            let velocity = &mut velocities[tensor][index];
            let gradient = (above - below) / (2.0 * NUDGE) + settings.weight_decay * weight;
            *velocity = settings.momentum * *velocity + gradient;
            let ahead = gradient + settings.momentum * *velocity;
            parameters[tensor][index] -= rate * if settings.nesterov { ahead } else { *velocity };
        }
        unmoved
    };
    batches.chunks(spec.batch_size).enumerate().map(step).collect()
}

/// Each tensor must end within 0.3% of how far it has moved.
pub(super) fn assert_tracks(run: &Run<'_>, spec: &Spec, data: &Dataset) {
    let Start { setup, initial, .. } = run.set_up(false).unwrap();
    let names = setup.model.names_and_shapes();
    let tensors = |weights: &Weights| -> Vec<Vec<f64>> {
        weights.arrange(&names, false).unwrap().into_iter().map(Vec::from).collect()
    };
    let (initial, trained) = (
        tensors(&export(&setup.model, setup.model.formats.weight.fraction, &initial).unwrap()),
        run.train().unwrap(),
    );
    let mut expected = initial.clone();
    let losses = train(spec, &mut expected, data, &setup.batches(0..setup.model.steps));

    let distance =
        |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| (a - b).powi(2)).sum::<f64>().sqrt();
    for (index, ours) in tensors(&trained.weights).iter().enumerate() {
        let (error, moved) =
            (distance(ours, &expected[index]), distance(&initial[index], &expected[index]));
        assert!(
            error < 3e-3 * moved,
            "{} is off by {error} after moving {moved} in\n{spec}",
            names[index].0
        );
    }
    let zeros = vec![0.0; losses.len()];
    assert!(distance(&trained.losses, &losses) < 1e-3 * distance(&losses, &zeros));
}

#[test]
fn every_network_tracks_with_every_loss_optimizer_and_schedule() {
    let strided = r#"{ type = "conv2d", out = 3, kernel = [3, 2], stride = [2, 3], padding = [2, 1] }, { type = "relu" },
        { type = "conv2d", out = 2, kernel = 2, stride = [1, 2], padding = [0, 3], bias = false }, { type = "avg_pool2d", kernel = 2 },
        { type = "flatten" }, { type = "relu" }, { type = "linear", out = 4 }"#;
    let pooled = r#"{ type = "conv2d", out = 2, kernel = 2 }, { type = "max_pool2d", kernel = [3, 2] }, { type = "flatten" }"#;
    let others = [strided, pooled]
        .map(|layers| spec("[2, 9, 8]", layers, "loss = 'mse'; learning_rate = 0.05"));
    for (seed, network) in all_kinds().into_iter().chain(others).enumerate() {
        let data = data_for(&network, 7, seed as u64);
        let is_regression = network.layers.len() == 1;
        for loss in
            [Loss::Mse, Loss::CrossEntropy].into_iter().take(if is_regression { 1 } else { 2 })
        {
            for (momentum, weight_decay, schedule) in [
                (0.0, 0.0, Schedule::Constant),
                (0.0, 0.0, Schedule::Step { every: 2, factor: 0.1 }),
                (0.0, 0.0, Schedule::Cosine { floor: 0.0 }),
                (0.9, 0.0, Schedule::Constant),
                (0.0, 0.2, Schedule::Cosine { floor: 0.0 }),
                (0.8, 0.05, Schedule::Step { every: 2, factor: 0.3 }),
                (0.9, 0.01, Schedule::Cosine { floor: 0.0 }),
            ] {
                let mut spec = Spec { loss, ..network.clone() };
                let settings = &mut spec.optimizer.settings;
                (settings.momentum, settings.weight_decay) = (momentum, weight_decay);
                spec.optimizer.schedule = schedule;
                for format in FORMATS {
                    assert_tracks(&Run::new(public(&spec), &data).format(format), &spec, &data);
                }
            }
        }
    }
}

#[test]
fn other_precisions_track_and_verify() {
    for precision in [
        "activation_fraction = 14; activation_bits = 21",
        "activation_fraction = 23; gradient_fraction = 21; gradient_bits = 40",
    ] {
        let layers =
            "{ type = 'linear', out = 3 }, { type = 'relu' }, { type = 'linear', out = 2 }";
        let spec = spec(
            "[5]",
            layers,
            &format!("loss = 'cross_entropy'; learning_rate = 0.3; [precision]; {precision}"),
        );
        let (data, out) = (data_for(&spec, 7, 0), tempfile::tempdir().unwrap());
        let run = Run::new(public(&spec), &data);
        assert_tracks(&run, &spec, &data);
        crate::verify(run.prove(&out).unwrap().proof).unwrap();
    }
}

fn weights(tensors: &[(&str, &[usize], &[f64])]) -> Weights {
    let mut weights = Weights::new();
    tensors.iter().for_each(|&(name, shape, values)| weights.insert(name, shape, values).unwrap());
    weights
}

/// The convolution adds two channels. Its outputs tie where the channels differ, so the gradient
/// tells which position won.
#[test]
fn a_pooling_tie_goes_to_the_first_position_and_relu_passes_nothing_at_zero() {
    let layers = "{ type = 'conv2d', out = 1, kernel = 1, bias = false }, { type = 'relu' }, { type = 'max_pool2d', kernel = 2 }, { type = 'flatten' }";
    let spec: Spec = Spec {
        length: zkdl_verifier::spec::Length::Steps(1),
        ..spec("[2, 2, 2]", layers, "loss = 'mse'; learning_rate = 0.1")
    };
    let examples = [
        [0.0, 1.0, 0.5, 0.0, 0.5, 0.0, 0.5, 1.0],
        [0.25, 2.0, 0.0, 1.0, 1.75, 0.0, 2.0, 1.0],
        [1.0, -1.0, 0.0, 0.0, -1.0, 0.0, 0.0, -1.0],
    ];
    let data = Dataset::from_arrays(
        Array::from_f64(examples.as_flattened(), &[3, 8]),
        Array::from_f64(&[3.0, 0.5, 4.0], &[3]),
        false,
    )
    .unwrap();
    let initial = weights(&[("0.weight", &[1, 2, 1, 1], &[1.0, 1.0])]);
    let (run, out) =
        (Run::new(public(&spec), &data).initial_weights(&initial), tempfile::tempdir().unwrap());
    assert_tracks(&run, &spec, &data);
    crate::verify(run.prove(&out).unwrap().proof).unwrap();
}

#[test]
fn logits_far_apart_track_and_verify() {
    let spec = spec(
        "[2]",
        "{ type = 'linear', out = 4, bias = false }",
        "loss = 'cross_entropy'; learning_rate = 0.5",
    );
    let initial =
        weights(&[("0.weight", &[4, 2], &[150.0, -90.0, -170.0, 3.0, 15.9, 16.1, 0.0, 0.0])]);
    let (data, out) = (data_for(&spec, 16, 4), tempfile::tempdir().unwrap());
    let run = Run::new(public(&spec), &data).initial_weights(&initial);
    assert_tracks(&run, &spec, &data);
    crate::verify(run.prove(&out).unwrap().proof).unwrap();
}

#[test]
fn a_value_out_of_range_names_the_step_the_layer_and_the_setting() {
    let spec = spec(
        "[2]",
        "{ type = 'linear', out = 1, bias = false }, { type = 'relu' }",
        "loss = 'mse'; learning_rate = 0.1",
    );
    let data = Dataset::from_arrays(
        Array::from_f64(&[1.0; 6], &[3, 2]),
        Array::from_f64(&[0.0; 3], &[3]),
        false,
    )
    .unwrap();
    let initial = weights(&[("0.weight", &[1, 2], &[30000.0; 2])]);
    let error = Run::new(public(&spec), &data).initial_weights(&initial).train().unwrap_err();
    assert!(matches!(error, Error::OutOfRange { step: 0, .. }));
    let message = error.to_string();
    assert!(
        message.starts_with("step 1, layers[0] (linear)")
            && message.contains("precision.activation_bits"),
        "{message}"
    );
}

#[test]
fn a_gradient_that_underflows_gets_a_warning() {
    let layers = "{ type = 'linear', out = 1, bias = false }, { type = 'relu' }, { type = 'linear', out = 1, bias = false }";
    let spec = spec("[1]", layers, "loss = 'mse'; learning_rate = 1e-6");
    let data = data_for(&spec, 9, 0);
    let warnings = |second: f64| {
        let initial = weights(&[("0.weight", &[1, 1], &[1.0]), ("2.weight", &[1, 1], &[second])]);
        Run::new(public(&spec), &data).initial_weights(&initial).train().unwrap().warnings
    };
    assert_eq!(warnings(1.0), [""; 0]);
    assert!(warnings(1e-6)[0].contains("precision.gradient_fraction"));
}
