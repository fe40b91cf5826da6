//! The setup of a run whose chunk size is left open.

use zkdl_verifier::model::{Model, Version};
use zkdl_verifier::protocol::Circuit;
use zkdl_verifier::spec::Spec;
use zkdl_verifier::statement::inference::{Answer, Inference, Question};
use zkdl_verifier::statement::setup::{Declaration, Setup};

use super::memory::Needs;
use crate::Result;

/// A chunk that only evaluates commits to about this many bytes, and to this many for each parameter,
/// since it opens them all. Longer ones would gain little, and take more memory.
const EVALUATED_BYTES: u64 = 1 << 25;
const EVALUATED_BYTES_PER_PARAMETER: u64 = 8;

pub(crate) fn inference_for(question: Question, answer: Answer) -> Result<Inference> {
    let (graph, function) = (question.graph(answer.kind())?.graph, &question.function);
    let parameters: u64 = function.network.parameters.iter().map(|it| it.len() as u64).sum();
    let bytes = EVALUATED_BYTES.max(parameters * EVALUATED_BYTES_PER_PARAMETER);
    let wanted = bytes.div_ceil(Circuit::committed_bytes_per_step(&graph)) as usize;
    let most =
        Needs::new(Version::Two, &graph).default_steps_per_chunk(Version::Two, function.batch_size);
    let mut steps = wanted.min(most);
    while steps > 1
        && Inference::compile(question.clone(), answer.clone(), steps)?.has_too_many_lines()
    {
        steps /= 2;
    }
    Ok(Inference::new(question, answer, steps)?)
}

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
