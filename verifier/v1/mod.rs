//! All that only format version 1 needs. It is frozen: files that it reads must open for good.
//!
//! Version 1 builds its graph layer by layer, sends its rows of bits, and its model is the last
//! boundary. It shares the integer operations and the reduction with version 2.

mod builder;
mod formats;
mod layers;
mod losses;
mod optimizer;
mod pooling;
mod shapes;
mod spec;
mod step;

pub use self::step::{Step, check_data};
use crate::crypto::encoding::PointBytes;
use crate::crypto::hash::digest;
use crate::crypto::inner_product::rounds_to;
use crate::program::layers::Parameter;
use crate::protocol::{LANES, Layout, Scheme, Size};

/// Rows are about 2.25 times the square root wide, rounded up to a few leading bits so that the
/// opening can halve them. It stops at 1/32 of their width.
pub fn scheme(size: &Size) -> Scheme {
    let slots =
        (size.entries.isqrt() as usize * 9 / 32).max(size.widest_row.div_ceil(LANES)).max(4);
    let ceiling = slots.next_power_of_two();
    let slots = slots.next_multiple_of((ceiling / 4).min(1024).max(ceiling / 64));
    let width = slots * LANES;
    Scheme {
        label: b"zkdl chunk v1",
        slots,
        opening_rounds: rounds_to(width, (width / 32).clamp(32, 4096)),
        has_grid: false,
    }
}

/// `rows` commit to the `parameters`, of `fraction` fractional bits, in the last boundary, under `layouts`.
pub fn model_digest(
    parameters: &[Parameter],
    fraction: u32,
    layouts: &[Layout],
    rows: &[PointBytes],
) -> [u8; 32] {
    let mut text = fraction.to_string();
    for (parameter, layout) in parameters.iter().zip(layouts) {
        let shape: Vec<String> = parameter.shape.iter().map(usize::to_string).collect();
        text += &format!(" {}:{}:{}", parameter.name, shape.join("x"), layout.row_len());
    }
    digest("zkdl model", &[text.as_bytes(), rows.as_flattened()])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_rounds_grow_with_the_logarithm() {
        let rounds = |widest_row| scheme(&Size { entries: 0, widest_row }).opening_rounds;
        assert_eq!([32, 64, 1 << 10, 1 << 17, 1 << 18, 1 << 24].map(rounds), [0, 1, 5, 5, 6, 12]);
    }
}
