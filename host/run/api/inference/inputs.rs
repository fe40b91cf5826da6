//! The rows that a prediction is about, as prover and verifier both read them.

use zkdl_verifier::graph::Part;
use zkdl_verifier::protocol::DataShape;

use crate::backend::Integers;
use crate::data::Features;
use crate::prover::Examples;
use crate::run::api::predict::Rows;
use crate::{Batch, Preprocessing, Result};

const ROWS_AT_A_TIME: usize = 1 << 12;

pub(super) struct Inputs {
    /// Those of the complete rows.
    values: Vec<i32>,
    pub shape: DataShape,
    /// One for each row. A proof is about the complete ones.
    pub is_complete: Vec<bool>,
    pub warnings: Vec<String>,
}

impl Inputs {
    pub fn read(rows: Rows<'_>, preprocessing: &Preprocessing) -> Result<Self> {
        let (mut values, mut is_complete) = (Vec::new(), Vec::new());
        let mut shape = DataShape::plain(0, 0, false);
        let warnings = rows.read(preprocessing, ROWS_AT_A_TIME, &mut |batch: Batch| {
            let complete = (0..batch.is_complete().len()).filter(|&row| batch.is_complete()[row]);
            let complete: Vec<_> = complete.collect();
            values.extend(batch.read(Part::Features, &complete).iter().map(|value| value as i32));
            is_complete.extend(batch.is_complete());
            shape.examples += complete.len();
            shape.features = batch.values.len() / batch.is_complete().len();
            shape.bytes = matches!(batch.values, Features::Bytes(_));
            shape.tokens = matches!(batch.values, Features::Tokens(_));
            Ok(())
        })?;
        Ok(Self { values, shape, is_complete, warnings })
    }
}

impl Examples for Inputs {
    /// Each has one target, which is 0.
    fn read(&self, part: Part, indices: &[usize]) -> Integers {
        let len = self.shape.features;
        let features = indices.iter().flat_map(|index| &self.values[index * len..][..len]);
        Vec::<i64>::into(match part {
            Part::Features => features.map(|&value| value.into()).collect(),
            Part::Targets => vec![0; indices.len()],
        })
    }
}
