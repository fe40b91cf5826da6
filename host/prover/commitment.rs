//! Commitments to tensors of integers: states at a boundary, and the data set.

use std::sync::Arc;

use zeroize::Zeroizing;
use zkdl_verifier::crypto::encoding::{PointBytes, decode_points, encode_point};
use zkdl_verifier::graph::Part;
use zkdl_verifier::protocol::{DataShape, Layout, planes_for};

use super::Examples;
use super::generators::CommitKey;
use super::random::SecretScalars;
use crate::Result;
use crate::backend::{Backend, BitField, Tensor, View};

/// The values that one call converts, to bound the memory that a large data set needs.
const BLOCK: usize = 1 << 20;

/// What opens the rows of a commitment: a tensor on the back end, and a blind for each row.
pub(crate) struct Committed<B: Backend> {
    planes: B::Planes,
    field: BitField,
    pub blinds: SecretScalars,
}

impl<B: Backend> Committed<B> {
    pub fn new(backend: &B, values: &B::Tensor, blinds: SecretScalars) -> Result<Self> {
        let field = BitField::whole(values.width(), true);
        let mut planes = backend.planes(values.len(), planes_for(field.width))?;
        backend.store(&mut planes, 0, values, field.width)?;
        Ok(Self { planes, field, blinds })
    }

    /// One part of the examples at `indices`.
    pub fn examples(
        backend: &B,
        examples: &dyn Examples,
        shape: DataShape,
        part: Part,
        indices: &[usize],
        blinds: SecretScalars,
    ) -> Result<Self> {
        let (len, format) = (shape.values_per_example(part), shape.format(part));
        let mut planes = backend.planes(indices.len() * len, planes_for(format.width))?;
        let per_block = BLOCK.div_ceil(len);
        for (block, indices) in indices.chunks(per_block).enumerate() {
            let values = backend.upload(Arc::new(examples.read(part, indices)))?;
            backend.store(&mut planes, block * per_block * len, &values, format.width)?;
        }
        Ok(Self { planes, field: format, blinds })
    }

    pub(super) fn view(&self) -> View<'_, B::Planes> {
        View { planes: &self.planes, field: self.field }
    }

    /// The commitment itself.
    pub fn rows(&self, backend: &B, key: &CommitKey<B>, layout: Layout) -> Result<Vec<PointBytes>> {
        let rows =
            backend.commit_integers(&key.bases, self.view(), layout.row_len(), &self.blinds)?;
        Ok(rows.into_iter().map(encode_point).collect())
    }

    /// The same [`rows`](Self::rows), from those of an `earlier` tensor and the `change` since then.
    /// A commitment costs in proportion to its values' width, and a chunk moves weights only a little.
    pub fn rows_from_change(
        &self,
        backend: &B,
        key: &CommitKey<B>,
        layout: Layout,
        earlier: &Self,
        earlier_rows: &[PointBytes],
        change: &B::Tensor,
    ) -> Result<Vec<PointBytes>> {
        let blinds = self.blinds.iter().zip(earlier.blinds.iter()).map(|(now, then)| *now - then);
        let moves = Self::new(backend, change, Zeroizing::new(blinds.collect()))?
            .rows(backend, key, layout)?;
        let rows = decode_points(earlier_rows)?.into_iter().zip(decode_points(&moves)?);
        Ok(rows.map(|(row, moved)| (row + moved).to_compressed()).collect())
    }
}
