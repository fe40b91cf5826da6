//! Rounding the final weights to the released model.

use std::sync::Arc;

use zkdl_verifier::protocol::Release;

use crate::backend::Integers;

/// One final parameter, in the two forms that the last chunk commits to.
#[derive(Clone)]
pub(crate) struct Rounded {
    /// The weights plus the release's offset, to be committed as bits.
    pub offset: Arc<Integers>,
    pub released: Arc<Integers>,
}

impl Rounded {
    pub fn new(release: &Release, weights: &Integers) -> Self {
        let (len, offset, shift) = (weights.len(), release.offset(), release.field.low);
        let bound = weights.width().max(shift + 1) + 1;
        let offset = Integers::from_fn(len, bound, |index| weights.get(index) + offset);
        let released = Integers::from_fn(len, bound - shift, |index| offset.get(index) >> shift);
        Self { offset: Arc::new(offset), released: Arc::new(released) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::backend::BitField;

    #[test]
    fn weights_go_to_the_nearest_value_with_ties_down() {
        for shift in [0, 1, 2, 70] {
            let field = BitField { low: shift, width: 8, signed: true, round: false };
            let quarters = (-9..9).map(|quarter: i128| (quarter << shift) >> 2);
            let weights = Integers::from(quarters.collect::<Vec<_>>());
            let rounded = Rounded::new(&Release { field, layouts: vec![] }, &weights);
            for (weight, released) in weights.iter().zip(rounded.released.iter()) {
                assert_eq!(released as f64, (weight as f64 / 2f64.powi(shift as i32) - 0.5).ceil());
            }
        }
    }
}
