//! Proving a released model's outputs.

use std::path::Path;

use zkdl_verifier::statement::header::Kind;
use zkdl_verifier::statement::inference::{self, Answer, Question};
use zkdl_verifier::statement::inference_claim::InferenceStatement;

use super::Inference;
use super::inputs::Inputs;
use super::proof::for_each_prediction;
use crate::backend::Backend;
use crate::device::{in_pool, on_backend};
use crate::run::api::predict::legend::Legend;
use crate::run::api::predict::table::{Table, place};
use crate::run::api::predict::{Predicted, Prediction, Rows};
use crate::run::api::proof::proof_kind;
use crate::run::files::atomic::{self, Staged};
use crate::run::files::data_opening::DataOpening;
use crate::run::planning::cautions;
use crate::run::planning::chunk_size::inference_for;
use crate::run::work::chunk_prover::ChunkProver;
use crate::run::work::new_job::Beginning;
use crate::timings::Timings;
use crate::{Error, Result};

impl Inference<'_> {
    /// As [`Predictor::for_each`](crate::Predictor::for_each), and writes at `proof` a proof that the
    /// model gives these outputs. With `out`, it also writes them as [`Predictor::write`](crate::Predictor::write) does.
    ///
    /// The proof holds the outputs, and lets anyone test a guess of the rows.
    pub fn predict(
        &self,
        rows: Rows<'_>,
        proof: impl AsRef<Path>,
        out: Option<&Path>,
        visit: &mut dyn FnMut(Prediction<'_>) -> Result<()>,
    ) -> Result<(Predicted, InferenceStatement)> {
        let (model, paths, proof) = (self.model, rows.paths(), proof.as_ref());
        let objective = model.model.objective;
        let legend =
            Legend::new(objective, &model.function.network.output, model.preprocessing().clone());
        let mut table =
            out.map(|out| Table::new(out, &model.run, &paths, legend.columns())).transpose()?;
        let refuse = |problem| {
            Error::Argument(format!("--proof {}: {problem}; choose another name", proof.display()))
        };
        let (folder, destination) = place(proof, &model.run, &paths).map_err(refuse)?;
        if table.as_ref().is_some_and(|table| table.destination == destination) {
            return Err(refuse("that is the file of predictions"));
        }
        // Those take long to make again, and would then have other digests.
        if let Ok(kind) = proof_kind(&destination)
            && kind != Kind::Prediction.name()
            && !self.overwrite
        {
            return Err(Error::Argument(format!(
                "--proof {}: that is a proof of {kind}; choose another name, or pass --overwrite",
                proof.display()
            )));
        }
        let mut inputs = Inputs::read(rows, model.preprocessing())?;
        let question = self.question(objective, inputs.shape.examples, true)?;
        if inputs.shape.examples == 0 || inputs.shape != question.evaluation(Kind::Prediction).data
        {
            return Err(Error::Data("there is no complete row of the type that the model takes, so there is nothing to prove".into()));
        }

        let mut staged = Staged::new(&folder, destination)?.public()?;
        let (subject, statement) = in_pool(|| {
            on_backend!(self.device, backend => {
                let subject = self.outputs(question, &inputs, backend)?;
                self.prove_outputs(&subject, &inputs, &mut staged, backend).map(|statement| (subject, statement))
            })
        })?;
        for_each_prediction(&subject, &legend, &inputs.is_complete, &mut |prediction| {
            table
                .iter_mut()
                .try_for_each(|table| table.push(prediction))
                .and_then(|()| visit(prediction))
        })?;
        table.map(Table::finish).transpose()?;
        atomic::install([staged])?;
        inputs.warnings.extend(cautions::over_budget(&subject));
        let (examples, warnings) = (inputs.is_complete.len(), inputs.warnings);
        Ok((
            Predicted { examples, incomplete_examples: examples - statement.examples, warnings },
            statement,
        ))
    }

    /// Runs the model on all `inputs`. Every chunk's transcript absorbs the outputs, so they come first.
    fn outputs<B: Backend>(
        &self,
        question: Question,
        inputs: &Inputs,
        backend: &B,
    ) -> Result<inference::Inference> {
        let unanswered =
            inference_for(question.clone(), Answer::Outputs(vec![0; question.outputs()].into()))?;
        let (stepping, mut outputs) = (self.stepping(&unanswered, inputs, backend), Vec::new());
        let mut states = stepping.upload(self.initial_states(&unanswered))?;
        stepping.run_observed(
            stepping.trainer(&[]),
            0..unanswered.circuit.steps,
            &mut states,
            &mut |_, node, value| {
                if node == unanswered.output {
                    outputs.extend(backend.download(value)?.iter().map(i64::try_from));
                }
                Ok(())
            },
        )?;
        let outputs = outputs.into_iter().collect::<Result<_, _>>().map_err(|_| {
            Error::Data("an output is too large for a proof; check that the rows are in the training data's units".into())
        })?;
        inference_for(question, Answer::Outputs(outputs))
    }

    /// No secret reaches the disk, so it starts over after an interruption.
    fn prove_outputs<B: Backend>(
        &self,
        subject: &inference::Inference,
        inputs: &Inputs,
        proof: &mut Staged,
        backend: &B,
    ) -> Result<InferenceStatement> {
        let (mut states, timings) = (self.initial_states(subject), &mut Timings::start());
        let prover = ChunkProver::new(self.stepping(subject, inputs, backend), timings)?;
        let data = prover.commit_data(DataOpening::public(), subject.data_head())?;
        let beginning =
            Beginning { data, inheritance: self.inheritance(), preprocessing: Default::default() };
        let (job, mut start) =
            prover.new_job(subject, &states, beginning, self.entropy, timings)?;
        proof.append(&job.header.bytes)?;
        for index in 0..subject.chunks() {
            let chunk;
            (chunk, start) =
                prover.advance(&job, index, &start, &mut states, (self.entropy)()?, timings)?;
            proof.append(&chunk.public)?;
        }
        Ok(InferenceStatement::new(subject, &job.header))
    }
}
