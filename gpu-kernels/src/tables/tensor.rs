//! Linear maps along one axis of a tensor, seen as `[outer, len, inner]`.

use crate::field::Fr;
use crate::global::Global;
use crate::planes::View;

use super::Table;
use super::reduce::Split;
use super::wide::Wide;

shared_layout! {
    /// The last two dimensions of `[outer, len, inner]`.
    pub struct Axis {
        pub len: usize,
        pub inner: usize,
    }

    /// Row `j` has the entries `starts[j]..starts[j + 1]` of `columns` and `values`.
    pub struct SparseMatrix {
        pub starts: Global<usize>,
        pub columns: Global<usize>,
        pub values: Global<Fr>,
        pub rows: usize,
    }
}

kernel! {
    /// `out[o, i] = Σ_k weights[o · weight_step + k] · view[o, k, i]`.
    ///
    /// # Safety
    /// As for [`Split::run`], and the view and all those weights must be valid.
    pub unsafe fn contract(
        split: Split,
        view: View,
        axis: Axis,
        weights: Global<Fr>,
        weight_step: usize,
    ) {
        let limbs = (view.width + view.round).div_ceil(32);
        // SAFETY: the caller's promise.
        unsafe {
            split.run(#[inline(always)] |output, share| {
                let (o, i) = (output / axis.inner, output % axis.inner);
                let mut total = Fr::ZERO;
                // Horner's rule over the integers' 32-bit limbs. Most views have only one.
                for limb in (0..limbs).rev() {
                    let mut sum = Wide::shifted(total);
                    for k in share.of(axis.len) {
                        let integer = view.get((o * axis.len + k) * axis.inner + i);
                        let factor = (integer.unsigned_abs() >> (32 * limb)) as u32;
                        if factor != 0 {
                            let weight = weights.get(o * weight_step + k);
                            sum.add_product(Fr::select(integer < 0, -weight, weight), factor);
                        }
                    }
                    total = sum.reduce();
                }
                [total]
            })
        }
    }

    /// `out[o, j, i] = Σ_k matrix[j, k] · table[o, k, i]`.
    ///
    /// # Safety
    /// As for [`Split::run`], and the table and the matrix must be valid.
    pub unsafe fn map_axis(split: Split, table: Table, axis: Axis, matrix: SparseMatrix) {
        // SAFETY: the caller's promise.
        unsafe {
            split.run(#[inline(always)] |output, share| {
                let (line, i) = (output / axis.inner, output % axis.inner);
                let (o, j) = (line / matrix.rows, line % matrix.rows);
                let start = matrix.starts.get(j);
                let mut sum = Fr::ZERO;
                for entry in share.of(matrix.starts.get(j + 1) - start) {
                    let k = matrix.columns.get(start + entry);
                    let source = table.get((o * axis.len + k) * axis.inner + i);
                    sum += matrix.values.get(start + entry) * source;
                }
                [sum]
            })
        }
    }

    /// `out[0] = Σ_i left[i] · right[i]`.
    ///
    /// # Safety
    /// As for [`Split::run`], and both pointers must be valid for `len` scalars.
    pub unsafe fn dot(split: Split, left: Global<Fr>, right: Global<Fr>, len: usize) {
        // SAFETY: the caller's promise.
        unsafe {
            split.run(#[inline(always)] |_, share| {
                let mut sum = Fr::ZERO;
                for index in share.of(len) {
                    sum += left.get(index) * right.get(index);
                }
                [sum]
            })
        }
    }
}
