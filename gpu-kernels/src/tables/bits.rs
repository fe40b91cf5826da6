//! Linear combinations of rows of bits.

use crate::field::Fr;
use crate::global::Global;
use crate::planes::Row;

use super::reduce::Split;
use super::wide::Wide;

kernel! {
    /// `out[8s + b] = Σ_r weights[r] · (bit b of byte s of rows[r])`.
    ///
    /// # Safety
    /// As for [`Split::run`], and there must be `count` valid rows and weights.
    pub unsafe fn combine_bit_rows(
        split: Split,
        rows: Global<Row>,
        weights: Global<Fr>,
        count: usize,
    ) {
        // SAFETY: the caller's promise.
        unsafe {
            split.run(#[inline(always)] |column, share| {
                let mut sum = Wide::shifted(Fr::ZERO);
                for row in share.of(count) {
                    if rows.get(row).get(column / 8) >> (column % 8) & 1 == 1 {
                        sum.add_product(weights.get(row), 1);
                    }
                }
                [sum.reduce()]
            })
        }
    }
}
