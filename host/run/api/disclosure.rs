//! Tying a disclosed model or data set to a proof's commitments.

use super::proof::Proof;
use crate::run::files::data_opening::check;
use crate::run::files::model_opening::ModelOpening;
use crate::run::results::trained::export;
use crate::{Dataset, Rejection, Result, Weights};

impl Proof {
    /// Checks that `data` is the committed data set, given the contents of `dataset.opening`.
    ///
    /// It does not verify the proof.
    pub fn check_dataset(&self, opening: &[u8], data: &Dataset) -> Result<()> {
        check(&self.0.file.header.data, opening, data)
    }

    /// Checks that `weights` is exactly the export of the committed model, given the contents of `model.opening`.
    ///
    /// It does not verify the proof.
    pub fn check_model(&self, opening: &[u8], weights: &Weights) -> Result<()> {
        let mismatch = |problem: String| Rejection::Mismatch(problem).into();
        let (setup, another) = (&self.0.file.setup, || {
            mismatch("the opening does not open this proof's model".into())
        });
        let opening = match ModelOpening::from_bytes(setup, opening) {
            Err(Rejection::Length | Rejection::Scalar) => return Err(another()),
            opening => opening?,
        };
        if !opening
            .opens(setup, &setup.model_rows(&self.0.file.header.rows.fixed, &self.0.file.end))?
        {
            return Err(another());
        }
        let (expected, committed) = (
            setup.model.names_and_shapes(),
            export(&setup.model, setup.model.final_format().fraction, &opening.parameters)?,
        );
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
