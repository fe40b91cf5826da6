//! A trained model's forward pass, in the arithmetic of training.

use std::sync::Arc;

use zkdl_verifier::model::{Compiled, Model};

use crate::Result;
use crate::backend::Integers;
use crate::backend::cpu::Cpu;
use crate::prover::{Examples, Trainer};
use crate::run::training::steps::States;

pub(crate) struct Forward {
    pub model: Model,
    compiled: Compiled,
    /// In the model's final format.
    parameters: States,
    backend: Cpu,
}

impl Forward {
    pub fn new(model: Model, parameters: States) -> Result<Self> {
        Ok(Self { compiled: model.inference()?, model, parameters, backend: Cpu::new() })
    }

    /// The outputs of a batch that starts with `examples`, in the format of activations. An error
    /// calls the batch `step`.
    pub fn run(
        &self,
        step: usize,
        data: &dyn Examples,
        examples: &[usize],
    ) -> Result<Arc<Integers>> {
        let Compiled { graph, output } = &self.compiled;
        let full: Vec<_> =
            examples.iter().copied().cycle().take(self.model.spec.batch_size).collect();
        let (mut trainer, mut outputs) = (Trainer::new(graph, &self.backend, &[*output]), None);
        trainer.step(step, &mut self.parameters.clone(), data, &full, &mut |node, value| {
            if node == *output {
                outputs = Some(value.clone());
            }
            Ok(())
        })?;
        Ok(outputs.expect("the trainer computes each node that is observed"))
    }
}
