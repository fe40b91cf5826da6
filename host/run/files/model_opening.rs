//! The opening of the final weights: their exact values, and the blind of each row.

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
    pub fn to_bytes(&self) -> Bytes {
        let mut writer = Writer::new(kinds::MODEL_OPENING);
        for blind in self.blinds.iter().flat_map(|blinds| blinds.iter()) {
            writer.raw(&encode_scalar(*blind));
        }
        writer.tensors(&self.parameters).seal()
    }

    pub fn from_bytes(setup: &Setup, bytes: &[u8]) -> Result<Self, Rejection> {
        let (mut reader, layouts) =
            (Reader::unseal(kinds::MODEL_OPENING, bytes)?, setup.parameter_layouts());
        let mut blinds = |rows: usize| {
            (0..rows)
                .map(|_| decode_scalar(&reader.array()?))
                .collect::<Result<_, _>>()
                .map(Zeroizing::new)
        };
        let blinds =
            layouts.iter().map(|layout| blinds(layout.rows())).collect::<Result<_, _>>()?;
        let width = setup.model.formats.weight.range.width;
        let parameters = layouts
            .iter()
            .map(|layout| reader.tensor(layout.len(), width).map(Arc::new))
            .collect::<Result<_, _>>()?;
        reader.finish().and(Ok(Self { parameters, blinds }))
    }

    /// Whether it opens the parameters' rows, with which `boundary` begins.
    pub fn opens(&self, setup: &Setup, boundary: &[PointBytes]) -> Result<bool> {
        let (backend, layouts) = (Cpu::new(), setup.parameter_layouts());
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
        Ok(boundary.starts_with(&rows))
    }
}
