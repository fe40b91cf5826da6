//! The gradient of each loss at the model's output. The loss itself is not part of the proof.

use super::formats::{Format, Formats};
use super::layers::activations::SIGMOID;
use super::layers::softmax::{PROBABILITY_FRACTION, probabilities};
use super::ops::{Role, count};
use super::real::Real;
use super::schedule::Rate;
use super::value::Value;

/// PyTorch's default for the label that is left out.
const USUALLY_IGNORED: i32 = -100;
/// The gradient's factor has this many more fractional bits than gradients, where it is private.
const FACTOR_BITS: u32 = 8;
/// The default precision suits up to two to this many classes.
const USUAL_CLASS_BITS: u32 = 10;
const NOT_A_CLASS: &str = "a label is not a class; check the labels, and the model's outputs";

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Loss {
    Mse,
    CrossEntropy,
    /// On outputs that are logarithms of probabilities.
    Nll,
    /// On logits.
    BinaryCrossEntropy,
}

impl Loss {
    pub const ALL: [Self; 4] = [Self::Mse, Self::CrossEntropy, Self::Nll, Self::BinaryCrossEntropy];

    pub fn name(self) -> &'static str {
        match self {
            Self::Mse => "mse",
            Self::CrossEntropy => "cross_entropy",
            Self::Nll => "nll",
            Self::BinaryCrossEntropy => "binary_cross_entropy",
        }
    }

    /// Whether it is a mean over labels, each of which picks a class, rather than over all outputs.
    pub fn needs_classes(self) -> bool {
        matches!(self, Self::CrossEntropy | Self::Nll)
    }
}

/// A loss, and how an example's targets go with its outputs.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Objective {
    pub loss: Loss,
    /// The targets of an example.
    pub targets: usize,
    /// If each target is a class, the outputs that it chooses among. Otherwise each output has one.
    pub classes: Option<usize>,
    /// The label that is left out of the loss, and of its mean.
    pub ignored: Option<i32>,
}

impl Objective {
    /// For an `output` of that shape and as many `targets`, both for one example.
    pub fn new(
        loss: Loss,
        ignore_index: Option<i32>,
        output: &[usize],
        targets: usize,
    ) -> Result<Self, String> {
        let (outputs, last) = (count(output), output.last().map_or(1, |&last| last));
        if targets == outputs && !loss.needs_classes() {
            return Ok(Self { loss, targets, classes: None, ignored: None });
        }
        if last > 1 && targets == outputs / last {
            let usual = (loss.needs_classes() && targets > 1).then_some(USUALLY_IGNORED);
            return Ok(Self {
                loss,
                targets,
                classes: Some(last),
                ignored: ignore_index.or(usual),
            });
        }
        let labels = (last > 1).then(|| format!("{} with a class each", outputs / last));
        let quantities = (!loss.needs_classes()).then(|| format!("{outputs} with a number each"));
        let wanted: Vec<_> = labels.into_iter().chain(quantities).collect();
        let fix = if targets == 1 {
            "add a flatten layer, or check the data"
        } else {
            "check the last layer and the data"
        };
        Err(format!(
            "the data has {targets} target{} per example, but the model ends in shape {output:?}, for which {} needs {}; {fix}",
            if targets == 1 { "" } else { "s" },
            loss.name(),
            wanted.join(", or ")
        ))
    }

    /// The factor of the gradient that comes from the loss's mean, if nothing is ignored.
    pub fn mean_factor(&self, batch_size: usize) -> Real {
        let labels = batch_size as u64 * self.targets as u64;
        let outputs = labels * self.classes.unwrap_or(1) as u64;
        match self.loss {
            Loss::Mse => Real::whole(2).ratio(1, outputs),
            Loss::BinaryCrossEntropy => Real::whole(1).ratio(1, outputs),
            Loss::CrossEntropy | Loss::Nll => Real::whole(1).ratio(1, labels),
        }
    }

    /// The bits that gradients need besides, so that the small probabilities of very many classes
    /// do not round to 0.
    pub fn gradient_bits(&self) -> u32 {
        let classes = self.classes.filter(|_| self.loss.needs_classes()).unwrap_or(1);
        classes.next_power_of_two().ilog2().saturating_sub(USUAL_CLASS_BITS)
    }

    /// The downhill gradient at `output`. `rate` has the mean's factor, and any learning rate.
    pub(super) fn gradient<'p>(
        &self,
        output: Value<'p>,
        targets: Value<'p>,
        rate: &Rate,
        formats: &Formats,
    ) -> Value<'p> {
        let (shape, last) = (output.shape(), output.rank() - 1);
        let (target, counted) = match self.classes {
            None => (targets.reshape(&shape), None),
            Some(classes) => self.one_hot(targets.reshape(&shape[..last]), classes),
        };
        let error = match self.loss {
            Loss::Mse => target - output.rounded(),
            Loss::CrossEntropy => target - probabilities(output.rounded(), last, None),
            Loss::Nll => target,
            Loss::BinaryCrossEntropy => {
                target - output.rounded().on_curve(&SIGMOID, false, PROBABILITY_FRACTION)
            }
        };
        let gradient = match counted {
            None => error.exact().at_rate(rate),
            Some(counted) => {
                error.exact()
                    * weights(counted, rate, formats.gradient)
                        .split(last - 1, &[shape[last - 1], 1])
            }
        };
        gradient.in_role(Role::Gradient)
    }

    /// One-hot rows, with class 0 for an ignored label. If any may be ignored, also 1 for each that is not.
    pub(super) fn one_hot<'p>(
        &self,
        labels: Value<'p>,
        classes: usize,
    ) -> (Value<'p>, Option<Value<'p>>) {
        let Some(ignored) = self.ignored.map(f64::from) else {
            return (labels.one_hot(classes, NOT_A_CLASS), None);
        };
        let is_above =
            |gap: Value<'p>| gap.in_format(Format::signed(34, 0, NOT_A_CLASS)).positive();
        let is_ignored = 1.0 - is_above(labels - ignored) - is_above(ignored - labels);
        ((labels - is_ignored * ignored).one_hot(classes, NOT_A_CLASS), Some(1.0 - is_ignored))
    }
}

/// For each label that is `counted`, the `rate` as it would be for a mean over those alone. Their
/// number stays as private as any other value. If there are none, all gradients are 0.
fn weights<'p>(counted: Value<'p>, rate: &Rate, gradient: Format) -> Value<'p> {
    let labels = count(&counted.shape());
    let number = counted.total(&Vec::from_iter(0..counted.rank()));
    let bits = labels.ilog2() + 2;
    let whole = Format::signed(bits + 1, 0, gradient.range.fix);
    let divisor = number + (1.0 - number).in_format(whole).positive();
    let ratio = Format::signed(bits, PROBABILITY_FRACTION, gradient.range.fix);
    let ratio = counted.program.filled(labels as f64, &[]).over(divisor, bits, None, ratio);
    (counted
        * ratio.at_rate(rate).in_format(Format::signed(
            16,
            gradient.fraction + FACTOR_BITS,
            gradient.range.fix,
        )))
    .exact()
}
