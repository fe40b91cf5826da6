//! The opening of the model that a run ends in: its values, and the blind of each row.

use std::sync::Arc;

use zeroize::Zeroizing;
use zkdl_verifier::crypto::encoding::{PointBytes, decode_scalar, encode_scalar};
use zkdl_verifier::statement::setup::Setup;
use zkdl_verifier::wire::{Bytes, Reader, Writer};

use super::kinds::{self, ReadTensor, WriteTensors};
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
        for blind in self.blinds.iter().flat_map(|blinds| blinds.iter()) {
            writer.raw(&encode_scalar(*blind));
        }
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
        let mut blinds = |rows: usize| {
            (0..rows)
                .map(|_| decode_scalar(&reader.array()?))
                .collect::<Result<_, _>>()
                .map(Zeroizing::new)
        };
        let blinds =
            layouts.iter().map(|layout| blinds(layout.rows())).collect::<Result<_, _>>()?;
        let width = setup.model.final_format().range.width;
        let parameters = layouts
            .iter()
            .map(|layout| reader.tensor(layout.len(), width).map(Arc::new))
            .collect::<Result<_, _>>()?;
        reader.finish().and(Ok(Self { parameters, blinds }))
    }

    /// Whether it opens the model's rows in `end`, which the last chunk ends at.
    pub fn opens(&self, setup: &Setup, end: &[PointBytes]) -> Result<bool> {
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
        Ok(setup.model_rows(end) == rows)
    }
}
