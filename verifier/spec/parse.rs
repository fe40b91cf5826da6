//! From TOML to a [`Spec`]. The defaults here are part of the file format.

use std::collections::BTreeMap;
use std::str::FromStr;

use super::table::{self, Entry};
use super::{Convolution, Layer, Length, Loss, Precision, Schedule, Size, Spec, limits, shapes};
use crate::{Error, Result};

const DEFAULT_PRECISION: Precision = Precision {
    activation_bits: 32,
    activation_fraction: 16,
    gradient_bits: 32,
    gradient_fraction: 16,
    weight_integer_bits: 16,
};

impl FromStr for Spec {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        spec(text)
    }
}

fn spec(text: &str) -> Result<Spec> {
    if text.len() > limits::SPEC_BYTES {
        return Err(Error::Spec(format!("a spec may have at most {} bytes", limits::SPEC_BYTES)));
    }
    let text = text.trim_start_matches('\u{feff}');
    let document = table::parse(text)?;
    let root = Entry { text, path: String::new(), value: &document };
    root.allow(&["model", "training", "precision", "proof"])?;
    let (model, training) = (root.need("model")?, root.need("training")?);
    model.allow(&["input", "layers"])?;
    training.allow(&[
        "loss",
        "learning_rate",
        "batch_size",
        "steps",
        "epochs",
        "seed",
        "shuffle",
        "momentum",
        "weight_decay",
        "schedule",
    ])?;
    let spec = Spec {
        input: input(&model.need("input")?)?,
        layers: layers(&model.need("layers")?)?,
        names: names(&model.need("layers")?.items().unwrap_or_default())?,
        loss: match training.need("loss")?.one_of("loss", &["mse", "cross_entropy"])? {
            "mse" => Loss::Mse,
            _ => Loss::CrossEntropy,
        },
        learning_rate: training.need("learning_rate")?.real(1e-9..=1e3)?,
        batch_size: training.need("batch_size")?.whole(1..=limits::BATCH_SIZE)?,
        length: length(&training)?,
        seed: training.or("seed", 0, |seed| seed.whole(0..=i64::MAX as u64))?,
        shuffle: training.or("shuffle", true, Entry::flag)?,
        momentum: training.or("momentum", 0.0, |momentum| momentum.real(0.0..=1.0))?,
        weight_decay: training.or("weight_decay", 0.0, |decay| decay.real(0.0..=1.0))?,
        schedule: training.or("schedule", Schedule::Constant, schedule)?,
        precision: root.or("precision", DEFAULT_PRECISION, precision)?,
        steps_per_chunk: root.or("proof", None, |proof| {
            proof.allow(&["steps_per_chunk"])?;
            proof.or("steps_per_chunk", None, |steps| {
                steps.whole(1..=limits::STEPS_PER_CHUNK).map(Some)
            })
        })?,
    };
    shapes::of_layers(&spec)?;
    Ok(spec)
}

fn input(entry: &Entry<'_>) -> Result<Vec<usize>> {
    let axes = entry.items().filter(|axes| matches!(axes.len(), 1 | 3));
    let axes = axes.ok_or_else(|| entry.must_be("[features] or [channels, height, width]"))?;
    axes.iter().map(|axis| axis.whole(1..=limits::WIDTH)).collect()
}

fn layers(entry: &Entry<'_>) -> Result<Vec<Layer>> {
    let layers = entry.items().filter(|layers| (1..=limits::LAYERS).contains(&layers.len()));
    let layers = layers
        .ok_or_else(|| entry.must_be(format_args!("a list of 1 to {} layers", limits::LAYERS)))?;
    layers.iter().map(layer).collect()
}

fn names(layers: &[Entry<'_>]) -> Result<Vec<Option<String>>> {
    let names =
        layers.iter().map(|layer| layer.or("name", None, |name| name.identifier().map(Some)));
    let names: Vec<_> = names.collect::<Result<_>>()?;
    let mut taken = BTreeMap::new();
    for (index, (layer, name)) in layers.iter().zip(&names).enumerate() {
        let name = name.clone().unwrap_or_else(|| index.to_string());
        if let Some(earlier) = taken.insert(name.clone(), index) {
            return Err(layer.error(format_args!(
                "layers[{earlier}] and layers[{index}] both go by `{name}`, as a layer without a `name` goes by its position; give one another name"
            )));
        }
    }
    Ok(names)
}

fn layer(entry: &Entry<'_>) -> Result<Layer> {
    let types = ["linear", "relu", "conv2d", "max_pool2d", "avg_pool2d", "flatten"];
    let out = || entry.need("out")?.whole(1..=limits::WIDTH);
    let bias = || entry.or("bias", true, Entry::flag);
    let kernel = || size(&entry.need("kernel")?, 1);
    match entry.need("type")?.one_of("layer type", &types)? {
        "linear" => {
            entry.allow(&["type", "name", "out", "bias"])?;
            Ok(Layer::Linear { out: out()?, bias: bias()? })
        }
        "conv2d" => {
            entry.allow(&["type", "name", "out", "kernel", "stride", "padding", "bias"])?;
            let stride = entry.or("stride", [1, 1], |stride| size(stride, 1))?;
            let padding = entry.or("padding", [0, 0], |padding| size(padding, 0))?;
            Ok(Layer::Conv2d(Convolution {
                out: out()?,
                kernel: kernel()?,
                stride,
                padding,
                bias: bias()?,
            }))
        }
        "max_pool2d" => {
            entry.allow(&["type", "name", "kernel"]).and(kernel()).map(Layer::MaxPool2d)
        }
        "avg_pool2d" => {
            entry.allow(&["type", "name", "kernel"]).and(kernel()).map(Layer::AvgPool2d)
        }
        "relu" => entry.allow(&["type", "name"]).and(Ok(Layer::Relu)),
        _ => entry.allow(&["type", "name"]).and(Ok(Layer::Flatten)),
    }
}

fn size(entry: &Entry<'_>, least: usize) -> Result<Size> {
    let side = |entry: &Entry<'_>| entry.whole(least..=limits::KERNEL);
    match entry.items().as_deref() {
        None => Ok([side(entry)?; 2]),
        Some([height, width]) => Ok([side(height)?, side(width)?]),
        Some(_) => Err(entry.must_be("a number or [height, width]")),
    }
}

fn length(training: &Entry<'_>) -> Result<Length> {
    match (training.get("steps")?, training.get("epochs")?) {
        (Some(steps), None) => steps.whole(1..=limits::STEPS).map(Length::Steps),
        (None, Some(epochs)) => epochs.whole(1..=limits::STEPS).map(Length::Epochs),
        (Some(_), Some(epochs)) => {
            Err(epochs.error("training has both `steps` and `epochs`; keep one"))
        }
        (None, None) => Err(training.error("training has neither `steps` nor `epochs`; add one")),
    }
}

fn schedule(entry: &Entry<'_>) -> Result<Schedule> {
    if entry.need("type")?.one_of("schedule", &["step", "cosine"])? == "cosine" {
        return entry.allow(&["type"]).and(Ok(Schedule::Cosine));
    }
    entry.allow(&["type", "every", "factor"])?;
    Ok(Schedule::Step {
        every: entry.need("every")?.whole(1..=limits::STEPS)?,
        factor: entry.need("factor")?.real(1e-9..=1.0)?,
    })
}

fn precision(entry: &Entry<'_>) -> Result<Precision> {
    entry.allow(&[
        "activation_bits",
        "activation_fraction",
        "gradient_bits",
        "gradient_fraction",
        "weight_integer_bits",
    ])?;
    let bits = |key, default, least, most| entry.or(key, default, |bits| bits.whole(least..=most));
    let default = DEFAULT_PRECISION;
    let precision = Precision {
        activation_bits: bits("activation_bits", default.activation_bits, 8, 56)?,
        activation_fraction: bits("activation_fraction", default.activation_fraction, 4, 32)?,
        gradient_bits: bits("gradient_bits", default.gradient_bits, 8, 56)?,
        gradient_fraction: bits("gradient_fraction", default.gradient_fraction, 4, 32)?,
        weight_integer_bits: bits("weight_integer_bits", default.weight_integer_bits, 3, 32)?,
    };
    if precision.activation_bits < precision.activation_fraction + 2
        || precision.gradient_bits < precision.gradient_fraction + 2
    {
        return Err(entry.error(
            "each of activation_bits and gradient_bits must be at least 2 more than its fraction",
        ));
    }
    Ok(precision)
}
