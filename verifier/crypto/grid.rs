//! A commitment to commitments, so that a proof need not carry its rows of bits.
//!
//! The rows C stand in a grid of K lines and M columns. With keys Γ in G2, the prover sends
//! T_k = Π_j e(C_kj, Γ_j) for each line. The rows are blinded already, so nothing here is.
//!
//! For a point (high, low), T = Π_k T_k^eq(high, k) commits to the M points D_j = Σ_k eq(high, k) C_kj.
//! The prover sends P = ⟨D, b⟩, where b_j = eq(low, j), and proves it by the multi-exponentiation
//! argument of Bünz, Maller, Mishra, Tyagi and Vesely (2021). Each round sends
//!
//! ```text
//! T_L = Π e(D_high, Γ_low)    T_R = Π e(D_low, Γ_high)    P_L = ⟨D_high, b_low⟩    P_R = ⟨D_low, b_high⟩
//! ```
//!
//! and halves the vectors by a challenge x: D_low + x⁻¹D_high, b_low + x·b_high, Γ_low + x·Γ_high. T
//! becomes T · T_L^(1/x) · T_R^x, and P likewise. The prover ends with the one D and the one Γ that are
//! left. The verifier checks T = e(D, Γ) and P = bD at once, and Γ in a [batch](super::batch).

use ark_ff::Field;

use super::Fr;
use super::batch::Deferred;
use super::encoding::{self, POINT_BYTES, Point};
use super::multilinear::{eq_weights, halve, inverse, variables};
use super::pairing::{KEY_BYTES, Key, TARGET_BYTES, Target};
use super::transcript::Receiver;
use crate::Rejection;

/// A line costs the proof's bytes, and a column the prover's time.
const MOST_LINES: usize = 24;

/// Row r stands in line r / `columns`. The positions after the last row may hold anything.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Grid {
    pub lines: usize,
    /// A power of two.
    pub columns: usize,
}

impl Grid {
    pub fn new(rows: usize) -> Self {
        let columns = rows.div_ceil(MOST_LINES).next_power_of_two();
        Self { lines: rows.div_ceil(columns), columns }
    }

    pub fn positions(self) -> usize {
        self.lines * self.columns
    }

    pub fn rounds(self) -> usize {
        variables(self.columns)
    }

    /// The bytes of the commitment and of its opening.
    pub fn proof_bytes(self) -> usize {
        (self.lines + 2 * self.rounds()) * TARGET_BYTES
            + (2 + 2 * self.rounds()) * POINT_BYTES
            + KEY_BYTES
    }

    /// The weights of the lines and of the columns, whose products are eq(`point`, position).
    pub fn weights(self, point: &[Fr]) -> (Vec<Fr>, Vec<Fr>) {
        let (high, low) = point.split_at(point.len() - self.rounds());
        (eq_weights(high, self.lines), eq_weights(low, self.columns))
    }
}

/// The claim that `sum` is Σ eq(point, r) · C_r, over all positions of a grid.
#[must_use]
pub struct Opening {
    pub sum: Point,
    /// The T_k, then each round's T_L and T_R, with their exponents in the folded T.
    targets: (Vec<Target>, Vec<Fr>),
    /// P, each round's P_L and P_R, and D, with scalars under which they must vanish.
    points: (Vec<Point>, Vec<Fr>),
    folded_row: Point,
    folded_key: Key,
    challenges: Vec<Fr>,
}

impl Opening {
    /// Reads the opening of the commitment `lines` at `point`.
    pub fn read(
        receiver: &mut Receiver<'_>,
        grid: Grid,
        lines: Vec<Target>,
        point: &[Fr],
    ) -> Result<Self, Rejection> {
        let (line_weights, mut b) = grid.weights(point);
        let sum = receiver.point()?;
        let (mut targets, mut points) = ((lines, line_weights), (vec![sum], vec![Fr::ONE]));
        let mut challenges = Vec::new();
        for _ in 0..grid.rounds() {
            targets.0.extend(receiver.targets(2)?);
            points.0.extend(receiver.points(2)?);
            let x = receiver.transcript.challenge();
            targets.1.extend([inverse(x), x]);
            points.1.extend([inverse(x), x]);
            b = halve(&b, x);
            challenges.push(x);
        }
        let (folded_row, folded_key) = (receiver.point()?, receiver.key()?);
        points.0.push(folded_row);
        points.1.push(-b[0]);
        Ok(Self { sum, targets, points, folded_row, folded_key, challenges })
    }

    /// Checks all but the folded key.
    pub fn check(self) -> Result<Deferred<Key>, Rejection> {
        let paired = Target::pair(&[self.folded_row.into()], &[self.folded_key.into()]);
        if Target::product(&self.targets.0, &self.targets.1) != paired {
            return Err(Rejection::Pairing);
        }
        if !encoding::is_identity(encoding::linear_combination(&self.points.0, &self.points.1)) {
            return Err(Rejection::RowSum);
        }
        Ok(Deferred { point: self.folded_key, challenges: self.challenges, tail: vec![Fr::ONE] })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_grid_is_the_narrowest_that_has_few_lines() {
        let shapes = [1, 24, 25, 48, 49, 34_000].map(Grid::new).map(|it| (it.lines, it.columns));
        assert_eq!(shapes, [(1, 1), (24, 1), (13, 2), (24, 2), (13, 4), (17, 2048)]);
    }
}
