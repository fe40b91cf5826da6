//! What a model's outputs say about one row.

use zkdl_verifier::program::losses::{Loss, Objective};

use crate::Preprocessing;

/// What a model says of one row.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Prediction<'a> {
    /// A classifier's answer.
    #[non_exhaustive]
    Class {
        /// The class's place in [`Predictor::classes`](crate::Predictor::classes).
        index: usize,
        /// One for each class. They add up to 1.
        probabilities: &'a [f64],
    },
    /// A class for each of several targets, such as labels or tokens, in row-major order.
    #[non_exhaustive]
    Classes {
        /// Their places in [`Predictor::classes`](crate::Predictor::classes).
        indices: &'a [usize],
        /// One for each target: that of its predicted class, or of class 1 if it has one output.
        probabilities: &'a [f64],
    },
    /// A regression's answer, in the target's own units.
    Quantity(f64),
    /// The same for several targets, in row-major order.
    Quantities(&'a [f64]),
    /// The row has a missing value, and the run dropped such rows.
    Incomplete,
}

/// Turns rows of outputs into predictions.
pub(in crate::run::api) struct Interpreter<'a> {
    objective: Objective,
    preprocessing: &'a Preprocessing,
    /// One for each class.
    probabilities: Vec<f64>,
    /// One of each for each target.
    indices: Vec<usize>,
    numbers: Vec<f64>,
}

impl<'a> Interpreter<'a> {
    /// A regression has no `classes`.
    pub fn new(objective: Objective, preprocessing: &'a Preprocessing, classes: usize) -> Self {
        let (indices, numbers) = (vec![0; objective.targets], vec![0.0; objective.targets]);
        Self { objective, preprocessing, probabilities: vec![0.0; classes], indices, numbers }
    }

    pub fn predict(&mut self, outputs: &[f64]) -> Prediction<'_> {
        let Objective { loss, targets, .. } = self.objective;
        let is_regression = self.probabilities.is_empty();
        for (target, outputs) in outputs.chunks(outputs.len() / targets).enumerate() {
            if is_regression {
                self.numbers[target] = self.preprocessing.quantity_at(target, outputs[0]);
            } else {
                let index = classify(loss, outputs, &mut self.probabilities);
                let is_yes_or_no = outputs.len() == 1 && self.probabilities.len() == 2;
                self.indices[target] = index;
                self.numbers[target] = self.probabilities[if is_yes_or_no { 1 } else { index }];
            }
        }
        match (is_regression, targets) {
            (true, 1) => Prediction::Quantity(self.numbers[0]),
            (true, _) => Prediction::Quantities(&self.numbers),
            (_, 1) => {
                Prediction::Class { index: self.indices[0], probabilities: &self.probabilities }
            }
            _ => Prediction::Classes { indices: &self.indices, probabilities: &self.numbers },
        }
    }
}

/// Fills in each class's probability, and returns the first of the likeliest.
fn classify(loss: Loss, outputs: &[f64], probabilities: &mut [f64]) -> usize {
    let classes = probabilities.len() as f64;
    let largest = |values: &[f64]| values.iter().copied().fold(f64::MIN, f64::max);
    let best = largest(outputs);
    for (class, weight) in probabilities.iter_mut().enumerate() {
        *weight = match (outputs, loss) {
            (&[logit], Loss::BinaryCrossEntropy) => {
                log_sigmoid(if class == 0 { -logit } else { logit }).exp()
            }
            // One output was trained on the class's index.
            (&[index], _) => {
                (1.0 - (index.clamp(0.0, classes - 1.0) - class as f64).abs()).max(0.0)
            }
            (_, Loss::CrossEntropy | Loss::Nll) => (outputs[class] - best).exp(),
            // These outputs were trained on one-hot rows, so they estimate the probabilities.
            (_, Loss::BinaryCrossEntropy) => {
                (log_sigmoid(outputs[class]) - log_sigmoid(best)).exp()
            }
            (_, Loss::Mse) if best > 0.0 => outputs[class].max(0.0),
            (_, Loss::Mse) => f64::from(outputs[class] == best),
        };
    }
    let total: f64 = probabilities.iter().sum();
    probabilities.iter_mut().for_each(|weight| *weight /= total);
    let scores = if outputs.len() == 1 { probabilities } else { outputs };
    let best = largest(scores);
    scores.iter().position(|&score| score == best).unwrap_or_default()
}

fn log_sigmoid(logit: f64) -> f64 {
    logit.min(0.0) - (-logit.abs()).exp().ln_1p()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_kind_of_output_gives_probabilities() {
        let of = |loss, outputs: &[f64]| {
            let mut probabilities = [f64::NAN; 3];
            (classify(loss, outputs, &mut probabilities), probabilities)
        };
        assert_eq!(of(Loss::CrossEntropy, &[-900.0, 900.0, 900.0]), (1, [0.0, 0.5, 0.5]));
        assert_eq!(of(Loss::Nll, &[-0.7, -900.0, -0.7]), (0, [0.5, 0.0, 0.5]));
        assert_eq!(of(Loss::BinaryCrossEntropy, &[-9e3, -900.0, -900.0]), (1, [0.0, 0.5, 0.5]));
        assert_eq!(of(Loss::Mse, &[0.125, -0.5, 0.375]), (2, [0.25, 0.0, 0.75]));
        assert_eq!(of(Loss::Mse, &[-2.0, -1.0, -3.0]), (1, [0.0, 1.0, 0.0]));
        assert_eq!(of(Loss::Mse, &[1.25]), (1, [0.0, 0.75, 0.25]));
        assert_eq!(of(Loss::Mse, &[7.0]), (2, [0.0, 0.0, 1.0]));
    }

    #[test]
    fn one_logit_gives_two_classes() {
        let mut probabilities = [f64::NAN; 2];
        assert_eq!(classify(Loss::BinaryCrossEntropy, &[3f64.ln()], &mut probabilities), 1);
        assert!((probabilities[1] - 0.75).abs() < 1e-12);
        assert_eq!(classify(Loss::BinaryCrossEntropy, &[-900.0], &mut probabilities), 0);
        assert_eq!(probabilities, [1.0, 0.0]);
    }
}
