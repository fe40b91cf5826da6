//! The loss and accuracy of a batch's outputs, in floating point. They are no part of the proof.

use zkdl_verifier::graph::Part;
use zkdl_verifier::model::Model;
use zkdl_verifier::spec::Loss;

use crate::backend::Integers;
use crate::prover::Examples;

/// Sums over the targets that are not ignored.
#[derive(Default)]
pub(crate) struct Totals {
    loss: f64,
    correct: usize,
    targets: usize,
}

impl Totals {
    /// Compares the first outputs of a batch with the targets of `examples`.
    pub fn add(
        &mut self,
        model: &Model,
        outputs: &Integers,
        data: &dyn Examples,
        examples: &[usize],
    ) {
        let (objective, width) = (model.objective, model.objective.classes.unwrap_or(1));
        let [output_unit, target_unit] =
            [model.formats.activation.fraction, model.data.fraction(Part::Targets)]
                .map(|fraction| 0.5f64.powi(fraction as i32));
        for (row, target) in data.read(Part::Targets, examples).iter().enumerate() {
            let target = target as f64 * target_unit;
            if objective.ignored.is_some_and(|ignored| f64::from(ignored) == target) {
                continue;
            }
            let outputs: Vec<f64> = (row * width..(row + 1) * width)
                .map(|at| outputs.get(at) as f64 * output_unit)
                .collect();
            let best = outputs.iter().copied().fold(f64::MIN, f64::max);
            let wanted =
                |index: usize| if width == 1 { target } else { f64::from(index as f64 == target) };
            let pairs = outputs.iter().enumerate().map(|(index, &output)| (output, wanted(index)));
            let mean =
                |loss: fn((f64, f64)) -> f64| pairs.clone().map(loss).sum::<f64>() / width as f64;
            let chosen = pairs.clone().map(|(output, wanted)| output * wanted).sum::<f64>();
            self.loss += match objective.loss {
                Loss::Mse => mean(|(output, wanted)| (output - wanted).powi(2)),
                Loss::BinaryCrossEntropy => mean(|(output, wanted)| {
                    output.max(0.0) - output * wanted + (-output.abs()).exp().ln_1p()
                }),
                Loss::CrossEntropy => {
                    outputs.iter().map(|output| (output - best).exp()).sum::<f64>().ln() + best
                        - chosen
                }
                Loss::Nll => -chosen,
            };
            self.targets += 1;
            self.correct += usize::from(match objective.classes {
                Some(_) => {
                    outputs.iter().position(|&output| output == best) == Some(target as usize)
                }
                None => (best > 0.0) == (target > 0.5),
            });
        }
    }

    /// It is 0 if every target is ignored, as the gradient then is.
    pub fn mean_loss(&self) -> f64 {
        self.loss / self.targets.max(1) as f64
    }

    /// A regression has none.
    pub fn accuracy(&self, model: &Model) -> Option<f64> {
        let classifies =
            model.objective.classes.is_some() || model.spec.loss == Loss::BinaryCrossEntropy;
        classifies.then(|| self.correct as f64 / self.targets.max(1) as f64)
    }
}
