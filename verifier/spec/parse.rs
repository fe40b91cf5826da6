//! From TOML to a [`Spec`]. The defaults here are part of the file format.

use std::str::FromStr;

use super::table::{self, Entry};
use super::{Initial, Length, Loss, Precision, Spec, layers, limits, optimizer};
use crate::program::layers::Layer;
use crate::program::period::Period;
use crate::program::seeded::Rule;
use crate::{Error, Result};

const DEFAULT_PRECISION: Precision = Precision {
    activation_bits: 32,
    activation_fraction: 16,
    gradient_bits: 32,
    gradient_fraction: 16,
    weight_integer_bits: 16,
    period: None,
};

impl FromStr for Spec {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        spec(text)
    }
}

fn too_long() -> Error {
    Error::Spec(format!("a spec may have at most {} bytes, with its defaults", limits::SPEC_BYTES))
}

fn spec(text: &str) -> Result<Spec> {
    if text.len() > limits::SPEC_BYTES {
        return Err(too_long());
    }
    let text = text.trim_start_matches('\u{feff}');
    let document = table::parse(text)?;
    let root = Entry { text, path: String::new(), value: &document };
    root.allow(&["model", "training", "precision", "proof"])?;
    let (model, training) = (root.need("model")?, root.need("training")?);
    let keys = [
        "loss",
        "ignore_index",
        "batch_size",
        "steps",
        "epochs",
        "seed",
        "shuffle",
        "initial",
        "base",
    ];
    training.allow(&keys.into_iter().chain(optimizer::keys()).collect::<Vec<_>>())?;
    let loss = training.need("loss")?.choice("loss", &Loss::ALL, Loss::name)?;
    let ignore_index = |index: &Entry<'_>| match loss.needs_classes() {
        true => index.whole(-(limits::CLASSES as i32)..=limits::WIDTH as i32).map(Some),
        false => Err(index.error("only cross_entropy and nll have an `ignore_index`; remove it")),
    };
    let (input, layers) = input_and_layers(&model)?;
    let spec = Spec {
        input,
        layers,
        loss,
        ignore_index: training.or("ignore_index", None, ignore_index)?,
        optimizer: optimizer::read(&training)?,
        batch_size: training.need("batch_size")?.whole(1..=limits::BATCH_SIZE)?,
        length: length(&training)?,
        seed: training.or("seed", 0, |seed| seed.whole(0..=i64::MAX as u64))?,
        shuffle: training.or("shuffle", true, Entry::flag)?,
        initial: training
            .or("initial", vec![], |it| it.list("rules", 0..=limits::TENSORS, initial))?,
        base: training.or("base", vec![], |it| it.list("tensors", 0..=limits::TENSORS, in_base))?,
        precision: root.or("precision", DEFAULT_PRECISION, precision)?,
        steps_per_chunk: root.or("proof", None, |proof| {
            proof.allow(&["steps_per_chunk"])?;
            proof.or("steps_per_chunk", None, |steps| {
                steps.whole(1..=limits::STEPS_PER_CHUNK).map(Some)
            })
        })?,
    };
    // A proof holds the text with its defaults and a chunk size, and that must parse too.
    let longest = Spec { steps_per_chunk: Some(limits::STEPS_PER_CHUNK), ..spec.clone() };
    if longest.to_string().len() > limits::SPEC_BYTES {
        return Err(too_long());
    }
    Period::of(&spec.optimizer, spec.precision.period)?;
    spec.network().and(Ok(spec))
}

/// Reads a text that has only `[model]`.
pub fn parse_model(text: &str) -> Result<(Vec<usize>, Vec<Layer>)> {
    if text.len() > limits::SPEC_BYTES {
        return Err(too_long());
    }
    let document = table::parse(text)?;
    let root = Entry { text, path: String::new(), value: &document };
    root.allow(&["model"])?;
    input_and_layers(&root.need("model")?)
}

fn input_and_layers(model: &Entry<'_>) -> Result<(Vec<usize>, Vec<Layer>)> {
    model.allow(&["input", "layers"])?;
    let axis = |axis: &Entry<'_>| axis.whole(1..=limits::WIDTH);
    let input = model.need("input")?.list("axes", 1..=limits::AXES - 1, axis)?;
    Ok((input, layers::read(&model.need("layers")?)?))
}

fn initial(entry: &Entry<'_>) -> Result<Initial> {
    const RULES: [&str; 4] = ["uniform", "normal", "constant", "private"];
    entry.allow(&[&["tensors"][..], &RULES].concat())?;
    let given = RULES.into_iter().map(|key| Ok(entry.get(key)?.map(|value| (key, value))));
    let given: Vec<_> = given.filter_map(Result::transpose).collect::<Result<_>>()?;
    let rule = match &given[..] {
        [("uniform", bound)] => Rule::Uniform(bound.real(0.0..=Rule::LIMIT)?),
        [("normal", deviation)] => Rule::Normal(deviation.real(0.0..=Rule::LIMIT)?),
        [("constant", value)] => Rule::Constant(value.real(-Rule::LIMIT..=Rule::LIMIT)?),
        [(_, private)] if private.flag()? => Rule::Private,
        _ => {
            return Err(entry.must_be(
                "`tensors` with one of `uniform`, `normal`, `constant` and `private = true`",
            ));
        }
    };
    Ok(Initial { tensors: entry.need("tensors")?.names(0..=limits::TENSORS)?, rule })
}

fn in_base(entry: &Entry<'_>) -> Result<(String, String)> {
    entry.allow(&["tensor", "name"])?;
    let name = |key| entry.need(key)?.identifier(limits::BASE_NAME_BYTES);
    Ok((name("tensor")?, name("name")?))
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

fn precision(entry: &Entry<'_>) -> Result<Precision> {
    entry.allow(&[
        "activation_bits",
        "activation_fraction",
        "gradient_bits",
        "gradient_fraction",
        "weight_integer_bits",
        "period",
    ])?;
    let bits = |key, default, range| entry.or(key, default, |bits| bits.whole(range));
    let default = DEFAULT_PRECISION;
    let precision = Precision {
        activation_bits: bits("activation_bits", default.activation_bits, limits::BITS)?,
        activation_fraction: bits(
            "activation_fraction",
            default.activation_fraction,
            limits::FRACTION,
        )?,
        gradient_bits: bits("gradient_bits", default.gradient_bits, limits::BITS)?,
        gradient_fraction: bits("gradient_fraction", default.gradient_fraction, limits::FRACTION)?,
        weight_integer_bits: bits(
            "weight_integer_bits",
            default.weight_integer_bits,
            limits::WEIGHT_INTEGER_BITS,
        )?,
        period: entry.or("period", None, |steps| steps.whole(1..=Period::LONGEST).map(Some))?,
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
