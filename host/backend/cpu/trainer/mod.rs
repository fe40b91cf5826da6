//! The trainer's operations.
//!
//! Each is written once, on [`Double`](crate::backend::integers::Double)s. The compiler makes a loop
//! of it for each [`Path`], and for each choice of narrow or wide operands and result.

mod division;
mod kernel;
mod pointwise;
mod product;
mod rearrange;
mod reduce;
mod thin_product;

pub(super) use product::try_add as try_add_product;

use self::kernel::Pending;
use super::Path;
use crate::backend::{Integers, Operation};

pub(super) fn apply(path: Path, operation: &Operation<'_, Integers>) -> Integers {
    let out = Pending { path, len: operation.len(), bound: operation.bound() };
    if out.len == 0 {
        return out.zeros();
    }
    match *operation {
        Operation::Affine(terms, constant) => pointwise::affine(out, terms, constant),
        Operation::Hadamard(x, y) => pointwise::hadamard(out, x, y),
        Operation::Quotient(x, y) => division::quotient(out, x, y),
        Operation::IsZero(x) => pointwise::is_zero(out, x),
        Operation::Root(x) => division::root(out, x),
        Operation::OneHot(x, count) => pointwise::one_hot(out, x, count),
        Operation::WeighBits(x, weights) => pointwise::weigh_bits(out, x, weights),
        Operation::Field(x, field) => pointwise::field(out, x, field),
        Operation::Total(x, axis) => reduce::total(out, x, axis),
        Operation::Max(x, axis) => reduce::max(out, x, axis),
        Operation::Gather(x, axis, map) => rearrange::gather(out, x, axis, map),
        Operation::Permute(x, axes) => rearrange::permute(out, x, axes),
        Operation::Product(ref product) => product::multiply(out, product),
    }
}
