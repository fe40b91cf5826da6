//! The choice of how to multiply matrices.

use std::sync::Arc;

use super::kernel::Pending;
use super::{pointwise, rearrange, thin_product};
use crate::backend::cpu::Path;
use crate::backend::cpu::matmul::{Product, TILE_SUMS};
use crate::backend::{Integers, MatrixProduct};

pub(super) fn multiply(out: Pending, product: &MatrixProduct<'_, Integers>) -> Integers {
    if product.depth == 0 {
        return out.zeros();
    }
    let &MatrixProduct { batches, rows, columns, .. } = product;
    let direct = Product::new(product);
    if thin_product::suits(&direct) {
        thin_product::multiply(out, direct)
    } else if direct.is_cheaper_transposed() {
        let axes = [(batches, rows * columns), (rows, 1), (columns, rows)];
        let transposed = by_tiles(out, direct.transposed());
        rearrange::permute(Pending { bound: transposed.width(), ..out }, &transposed, &axes)
    } else {
        by_tiles(out, direct)
    }
}

fn by_tiles(out: Pending, product: Product<'_>) -> Integers {
    if out.len < TILE_SUMS
        && let Some([first, second]) = product.halves()
    {
        // There are too few tiles to share out.
        let (first, second) = rayon::join(|| by_tiles(out, first), || by_tiles(out, second));
        return pointwise::affine(out, &[(1, &first), (1, &second)], 0);
    }
    Integers::written(out.len, out.bound, |sums| product.write(out.path, sums))
}

/// [`Tensors::try_add_product`](crate::backend::Tensors::try_add_product): each tile goes from the
/// cache straight into `sum`.
pub(crate) fn try_add(
    path: Path,
    sum: &mut Arc<Integers>,
    product: &MatrixProduct<'_, Integers>,
) -> bool {
    if sum.len() < TILE_SUMS || product.depth == 0 || sum.width().max(product.bound()) >= i64::BITS
    {
        return false;
    }
    let direct = Product::new(product);
    let pays = !thin_product::suits(&direct) && !direct.is_cheaper_transposed();
    if pays {
        Arc::make_mut(sum).edit_narrow(|sums| direct.add_to(path, sums));
    }
    pays
}
