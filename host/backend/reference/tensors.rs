//! The trainer's operations, entry by entry in `i128`.

use crate::backend::{Axis, Integers, MatrixProduct, Operation};

pub(super) fn apply(operation: &Operation<'_, Integers>) -> Integers {
    let tabulate = |entry: &dyn Fn(usize) -> i128| Vec::from_iter((0..operation.len()).map(entry));
    Integers::from(match *operation {
        Operation::Affine(terms, constant) => {
            tabulate(&|i| terms.iter().fold(constant, |sum, (factor, x)| sum + factor * x.get(i)))
        }
        Operation::Hadamard(x, y) => tabulate(&|i| x.get(i) * y.get(i)),
        Operation::Quotient(x, y) => tabulate(&|i| x.get(i).div_euclid(y.get(i).max(1))),
        Operation::IsZero(x) => tabulate(&|i| (x.get(i) == 0).into()),
        Operation::Root(x) => tabulate(&|i| x.get(i).checked_isqrt().unwrap_or(-1)),
        Operation::OneHot(x, count) => tabulate(&|i| 1 << x.get(i).clamp(0, i128::from(count) - 1)),
        Operation::WeighBits(x, weights) => tabulate(&|i| {
            let terms = weights.iter().enumerate();
            terms.map(|(k, &weight)| i128::from(weight) * (x.get(i) >> k & 1)).sum()
        }),
        Operation::Field(x, field) => tabulate(&|i| field.of(x.get(i))),
        Operation::Total(x, axis) => tabulate(&|i| line(x, axis, i).sum()),
        Operation::Max(x, axis) => tabulate(&|i| line(x, axis, i).fold(i128::MIN, i128::max)),
        Operation::Gather(x, Axis { len, inner, .. }, map) => {
            let sources = map.sources(len);
            tabulate(&|n| {
                let (o, j, i) = (n / inner / sources.len(), n / inner % sources.len(), n % inner);
                sources[j].map_or(0, |k| x.get((o * len + k) * inner + i))
            })
        }
        Operation::Permute(x, axes) => tabulate(&|mut position| {
            let mut source = 0;
            for &(len, step) in axes.iter().rev() {
                source += position % len * step;
                position /= len;
            }
            x.get(source)
        }),
        Operation::Product(ref product) => tabulate(&|i| product_entry(product, i)),
    })
}

/// The values along `axis` that give entry `index` of a reduction.
fn line(x: &Integers, Axis { len, inner, .. }: Axis, index: usize) -> impl Iterator<Item = i128> {
    (0..len).map(move |k| x.get((index / inner * len + k) * inner + index % inner))
}

fn product_entry(product: &MatrixProduct<'_, Integers>, index: usize) -> i128 {
    let &MatrixProduct { left, right, rows, depth, columns, .. } = product;
    let (batch, row, column) = (index / columns / rows, index / columns % rows, index % columns);
    let term = |k: usize| {
        let of_left = if product.left_transposed { k * rows + row } else { row * depth + k };
        let of_right =
            if product.right_transposed { column * depth + k } else { k * columns + column };
        left.get(batch * rows * depth + of_left) * right.get(batch * depth * columns + of_right)
    };
    (0..depth).map(term).sum()
}
