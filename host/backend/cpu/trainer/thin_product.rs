//! Matrix products that use each entry too few times to repay cutting them into tiles.

use super::kernel::{Pending, row_pieces};
use crate::backend::Integers;
use crate::backend::cpu::matmul::Product;
use crate::backend::integers::{Blocks, Double};

/// Rows of this length are worth a vectorised loop.
const LONG_ROW: usize = 16;

/// A product of fewer multiply-adds than this is done before a tile is set up.
const SMALL: usize = 1 << 11;

pub(super) fn suits(product: &Product<'_>) -> bool {
    let (rows, depth, columns) = (product.left.count, product.depth, product.right.count);
    rows == 1 || columns == 1 || depth == 1 || rows * depth * columns < SMALL
}

pub(super) fn multiply(out: Pending, product: Product<'_>) -> Integers {
    // One column lies in memory as one row does.
    let product = if product.right.count == 1 { product.transposed() } else { product };
    let (rows, depth, columns) = (product.left.count, product.depth, product.right.count);
    let by_rows = product.right.line_stride == 1 && columns >= LONG_ROW;
    let len = if by_rows { Blocks::PLAIN.len } else { (16 * Blocks::PLAIN.len).div_ceil(depth) };
    let times = |a: i64, b: i64| Double::from(a) * Double::from(b);
    out.fill(
        Blocks { len, cost: depth },
        #[inline(always)]
        move |start, out| {
            for (row, first, piece) in row_pieces(start, out.len(), columns) {
                let (mut out, Product { left, right, .. }) =
                    (out.part(piece), product.batch(row / rows));
                let (left, right) = (left.part(row % rows, 1, 0), right.part(first, out.len(), 0));
                if by_rows {
                    out.write(|_| Double::default());
                    for k in 0..depth {
                        let factor = left.at(0, k);
                        let entries = &right.entries[k * right.depth_stride..][..out.len()];
                        out.add(|column| times(factor, entries[column]));
                    }
                } else if (left.depth_stride, right.depth_stride) == (1, 1) {
                    out.write(
                        #[inline(always)]
                        |column| {
                            let (left, right) = (
                                &left.entries[..depth],
                                &right.entries[column * right.line_stride..][..depth],
                            );
                            sum(depth, |k| times(left[k], right[k]))
                        },
                    );
                } else {
                    out.write(
                        #[inline(always)]
                        |column| sum(depth, |k| times(left.at(0, k), right.at(column, k))),
                    );
                }
            }
        },
    )
}

#[inline(always)]
fn sum(count: usize, term: impl Fn(usize) -> Double) -> Double {
    let mut sum = Double::default();
    for index in 0..count {
        sum = sum + term(index);
    }
    sum
}
