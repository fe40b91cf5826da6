//! The setup of a run whose spec may leave the chunk size open.

use zkdl_verifier::model::Model;
use zkdl_verifier::spec::Spec;
use zkdl_verifier::statement::setup::{Declaration, Setup};

use super::memory::Needs;
use crate::Result;

pub(crate) fn setup_for(spec: &Spec, declaration: &Declaration) -> Result<Setup> {
    let in_chunks_of = |steps| Spec { steps_per_chunk: Some(steps), ..spec.clone() };
    let steps = match spec.steps_per_chunk {
        Some(steps) => steps,
        None => {
            let model = Model::new(declaration.version, spec, declaration.data)?;
            let mut steps = Needs::new(model.version, &model.training()?.graph)
                .default_steps_per_chunk(model.version, spec.batch_size)
                .min(model.steps);
            while steps > 1
                && Setup::compile(&in_chunks_of(steps), declaration)?.has_too_many_lines()
            {
                steps /= 2;
            }
            steps
        }
    };
    Ok(Setup::new(&in_chunks_of(steps), declaration)?)
}
