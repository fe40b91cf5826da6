//! The opening of the model that a run ends in: its values, and the blind of each row.

use std::sync::Arc;

use zkdl_verifier::crypto::encoding::PointBytes;
use zkdl_verifier::statement::setup::Setup;
use zkdl_verifier::wire::{Bytes, Reader, Writer};

use super::kinds::{self, ReadTensor, WriteTensors, read_scalars, write_scalars};
use crate::backend::cpu::Cpu;
use crate::prover::Committed;
use crate::prover::generators::CommitKey;
use crate::prover::random::SecretScalars;
use crate::run::training::steps::States;
use crate::{Rejection, Result};

/// The blinds stand in full, so that the opening tells nothing about the run's secret.
pub(crate) struct ModelOpening {
    pub parameters: States,
    pub blinds: Vec<SecretScalars>,
}

impl ModelOpening {
    pub fn to_bytes(&self, setup: &Setup) -> Bytes {
        let mut writer = Writer::new(kinds::MODEL_OPENING.at(setup.version as u32));
        self.blinds.iter().for_each(|blinds| write_scalars(&mut writer, blinds));
        writer.tensors(&self.parameters).seal()
    }

    pub fn from_bytes(setup: &Setup, bytes: &[u8]) -> Result<Self, Rejection> {
        let (mut reader, layouts) =
            (Reader::unseal(kinds::MODEL_OPENING, bytes)?, setup.model_layouts());
        if reader.version != setup.version as u32 {
            return Err(Rejection::Mismatch(
                "the opening belongs to a proof of another format".into(),
            ));
        }
        let blinds = layouts.iter().map(|layout| read_scalars(&mut reader, layout.rows()));
        let blinds = blinds.collect::<Result<_, _>>()?;
        let width = setup.model.final_format().range.width;
        let parameters = layouts
            .iter()
            .map(|layout| reader.tensor(layout.len(), width).map(Arc::new))
            .collect::<Result<_, _>>()?;
        reader.finish().and(Ok(Self { parameters, blinds }))
    }

    /// Whether it opens the [model's rows](Setup::model_rows).
    pub fn opens(&self, setup: &Setup, committed: &[PointBytes]) -> Result<bool> {
        let (backend, layouts) = (Cpu::new(), setup.model_layouts());
        let key = CommitKey::new(
            &backend,
            layouts.iter().map(|layout| layout.row_len()).fold(0, usize::max),
        )?;
        let mut rows = Vec::new();
        for ((values, blinds), layout) in self.parameters.iter().zip(&self.blinds).zip(layouts) {
            rows.extend(
                Committed::new(&backend, values, blinds.clone())?.rows(&backend, &key, layout)?,
            );
        }
        Ok(committed == rows)
    }
}
