//! The opening of the final weights: their exact values, and the blind of each row.

use std::sync::Arc;

use zeroize::Zeroizing;
use zkdl_verifier::crypto::encoding::{PointBytes, decode_scalar, encode_scalar};

use super::proof::Proof;
use super::setup::Setup;
use super::trained::export;
use super::training::States;
use super::wire::{Bytes, Kind, Reader, Writer};
use crate::backend::cpu::Cpu;
use crate::prover::Committed;
use crate::prover::generators::CommitKey;
use crate::prover::random::SecretScalars;
use crate::{Rejection, Result, Weights};

/// The blinds stand in full, so that the opening tells nothing about the run's secret.
pub(super) struct ModelOpening {
    pub parameters: States,
    pub blinds: Vec<SecretScalars>,
}

impl ModelOpening {
    pub fn to_bytes(&self) -> Bytes {
        let mut writer = Writer::new(Kind::MODEL_OPENING);
        for blind in self.blinds.iter().flat_map(|blinds| blinds.iter()) {
            writer.raw(&encode_scalar(*blind));
        }
        writer.tensors(&self.parameters).seal()
    }

    fn from_bytes(setup: &Setup, bytes: &[u8]) -> Result<Self, Rejection> {
        let (mut reader, layouts) =
            (Reader::unseal(Kind::MODEL_OPENING, bytes)?, setup.parameter_layouts());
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

impl Proof {
    /// Checks that `weights` is exactly the export of the committed model, given the contents of `model.opening`.
    ///
    /// It does not verify the proof.
    pub fn check_model(&self, opening: &[u8], weights: &Weights) -> Result<()> {
        let mismatch = |problem: String| Rejection::Mismatch(problem).into();
        let (setup, another) =
            (&self.setup, || mismatch("the opening does not open this proof's model".into()));
        let opening = match ModelOpening::from_bytes(setup, opening) {
            Err(Rejection::Length | Rejection::Scalar) => return Err(another()),
            opening => opening?,
        };
        if !opening.opens(setup, &self.end)? {
            return Err(another());
        }
        let (expected, committed) =
            (setup.model.names_and_shapes(), export(&setup.model, &opening.parameters)?);
        let disclosed =
            weights.arrange(&expected, false).map_err(|error| mismatch(error.to_string()))?;
        let mut tensors =
            committed.arrange(&expected, false)?.into_iter().zip(disclosed).zip(&expected);
        tensors.find(|((committed, disclosed), _)| committed != disclosed).map_or(
            Ok(()),
            |(_, (name, _))| {
                Err(mismatch(format!("tensor `{name}` is not the export of the committed weights")))
            },
        )
    }
}
