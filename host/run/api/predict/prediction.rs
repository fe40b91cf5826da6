//! What a model's outputs say about one row.

use zkdl_verifier::spec::Loss;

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
    /// A regression's answer, in the target's own units.
    Quantity(f64),
    /// The row has a missing value, and the run dropped such rows.
    Incomplete,
}

/// Fills in each class's probability, and returns the first of the likeliest.
pub(super) fn classify(loss: Loss, outputs: &[f64], probabilities: &mut [f64]) -> usize {
    let classes = probabilities.len() as f64;
    let largest = |values: &[f64]| values.iter().copied().fold(f64::MIN, f64::max);
    let best = largest(outputs);
    for (class, weight) in probabilities.iter_mut().enumerate() {
        *weight = match (outputs, loss) {
            // One output was trained on the class's index.
            (&[index], _) => {
                (1.0 - (index.clamp(0.0, classes - 1.0) - class as f64).abs()).max(0.0)
            }
            (_, Loss::CrossEntropy | Loss::Nll) => (outputs[class] - best).exp(),
            (_, Loss::BinaryCrossEntropy) => 1.0 / (1.0 + (-outputs[class].max(-700.0)).exp()),
            // These outputs were trained on one-hot rows, so they estimate the probabilities.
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
        assert_eq!(of(Loss::Mse, &[0.125, -0.5, 0.375]), (2, [0.25, 0.0, 0.75]));
        assert_eq!(of(Loss::Mse, &[-2.0, -1.0, -3.0]), (1, [0.0, 1.0, 0.0]));
        assert_eq!(of(Loss::Mse, &[1.25]), (1, [0.0, 0.75, 0.25]));
        assert_eq!(of(Loss::Mse, &[7.0]), (2, [0.0, 0.0, 1.0]));
    }
}
