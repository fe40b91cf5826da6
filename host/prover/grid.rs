//! The prover's side of [`zkdl_verifier::crypto::grid`].

use ark_serialize::CanonicalSerialize;
use rayon::prelude::*;
use zkdl_verifier::crypto::encoding::{Curve, Point, linear_combination, to_blst_scalar};
use zkdl_verifier::crypto::grid::Grid;
use zkdl_verifier::crypto::multilinear::{halve, inverse};
use zkdl_verifier::crypto::pairing::{Key, Target};

use super::transcript::Sender;
use crate::backend::cpu::Cpu;
use crate::backend::{Fr, G1Affine};

/// Rows whose commitment has been sent.
pub(crate) struct CommittedGrid {
    pub grid: Grid,
    pub rows: Vec<G1Affine>,
}

impl CommittedGrid {
    /// Sends T_k for each line.
    pub fn send(sender: &mut Sender, grid: Grid, rows: &[G1Affine], keys: &[Key]) -> Self {
        let points: Vec<_> = rows.par_iter().map(from_arkworks).collect();
        let keys = affine(&keys[..grid.columns]);
        Cpu::new().pair_lines(&points, &keys).into_iter().for_each(|line| sender.send_target(line));
        Self { grid, rows: rows.to_vec() }
    }

    /// Sends and proves Σ eq(`point`, r) · C_r.
    pub fn open(&self, sender: &mut Sender, keys: &[Key], point: &[Fr]) {
        let (line_weights, b) = self.grid.weights(point);
        let d = Cpu::new().combine_lines(&self.rows, self.grid.columns, &line_weights);
        let d: Vec<Point> = d.iter().map(|point| from_arkworks(point).into()).collect();
        sender.send_point(&linear_combination(&d, &b).to_compressed());
        let (row, key) = prove_rounds(sender, d, b, keys[..self.grid.columns].to_vec());
        sender.send_point(&row.to_compressed());
        sender.send_key(key);
    }
}

/// Returns the D and the Γ that are left.
fn prove_rounds(
    sender: &mut Sender,
    mut d: Vec<Point>,
    mut b: Vec<Fr>,
    mut keys: Vec<Key>,
) -> (Point, Key) {
    while d.len() > 1 {
        let (low, high) = (0..d.len() / 2, d.len() / 2..d.len());
        let crossed = [(high.clone(), low.clone()), (low, high)];
        for (ours, other) in crossed.clone() {
            sender.send_target(Target::pair(&affine(&d[ours]), &affine(&keys[other])));
        }
        for (ours, other) in crossed {
            sender.send_point(&linear_combination(&d[ours], &b[other]).to_compressed());
        }
        let x = sender.transcript.challenge();
        (d, b, keys) = (halve_points(&d, inverse(x)), halve(&b, x), halve_points(&keys, x));
    }
    (d[0], keys[0])
}

/// `low + x · high`.
fn halve_points<G: Curve>(points: &[G], x: Fr) -> Vec<G> {
    let ((low, high), x) = (points.split_at(points.len() / 2), to_blst_scalar(&x));
    low.par_iter().zip(high).map(|(low, high)| *high * x + low).collect()
}

fn affine<G: group::Curve>(points: &[G]) -> Vec<G::Affine> {
    points.par_iter().map(G::to_affine).collect()
}

fn from_arkworks(point: &G1Affine) -> blstrs::G1Affine {
    let mut bytes = [0; 96];
    point.serialize_uncompressed(&mut bytes[..]).expect("an uncompressed point is 96 bytes");
    // A faulty back end's point may be off the curve. The proof then fails, as it would with it.
    Option::from(blstrs::G1Affine::from_uncompressed_unchecked(&bytes)).unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use ark_ff::Field;
    use group::Group;
    use zkdl_verifier::Rejection;
    use zkdl_verifier::crypto::batch::{Deferred, Pending};
    use zkdl_verifier::crypto::encoding::{POINT_BYTES, decode_point};
    use zkdl_verifier::crypto::generators::{Generators, Keys, NoCache, to_arkworks};
    use zkdl_verifier::crypto::grid::Opening;
    use zkdl_verifier::crypto::multilinear::{eq_weights, variables};
    use zkdl_verifier::crypto::pairing::{KEY_BYTES, TARGET_BYTES};
    use zkdl_verifier::crypto::transcript::{Receiver, Transcript};

    use super::*;
    use crate::prover::simulator::settle;

    const ROWS: usize = 75;

    fn transcript() -> Transcript {
        Transcript::new(b"test", &[])
    }

    /// One more variable than the grid needs, as when other rows follow it.
    fn draw_point(transcript: &mut Transcript, grid: Grid) -> Vec<Fr> {
        transcript.challenges(variables(grid.positions()) + 1)
    }

    /// Commits to `rows` under `keys`, and lets `open` finish the proof.
    fn proof(
        rows: &[Point],
        keys: &[Key],
        open: impl FnOnce(CommittedGrid, &mut Sender, &[Fr]),
    ) -> Vec<u8> {
        let (grid, mut sender) = (Grid::new(rows.len()), Sender::new(transcript()));
        let committed = CommittedGrid::send(&mut sender, grid, &to_arkworks(rows), keys);
        let point = draw_point(&mut sender.transcript, grid);
        open(committed, &mut sender, &point);
        sender.finish()
    }

    /// The proved sum, and the point that it is for.
    fn verdict(rows: usize, proof: &[u8]) -> Result<(Point, Vec<Fr>), Rejection> {
        let (grid, mut receiver) = (Grid::new(rows), Receiver::new(transcript(), proof));
        let lines = receiver.targets(grid.lines)?;
        let point = draw_point(&mut receiver.transcript, grid);
        let opening = Opening::read(&mut receiver, grid, lines, &point)?;
        receiver.finish()?;
        let (sum, key) = (opening.sum, Some(opening.check()?));
        let opening =
            Deferred { point: Point::identity(), challenges: vec![], tail: vec![0.into()] };
        settle(Pending { opening, key }).and(Ok((sum, point)))
    }

    fn rows_and_keys() -> (Vec<Point>, Keys) {
        (Generators::new(ROWS).entries.to_vec(), Keys::cached(Grid::new(ROWS).columns, &NoCache))
    }

    #[test]
    fn the_true_sum_is_proved_for_any_number_of_rows() {
        let (mut rows, keys) = rows_and_keys();
        rows[..4].fill(Point::identity());
        for count in [1, 24, 25, ROWS] {
            let rows = &rows[..count];
            let proof = proof(rows, &keys, |grid, sender, point| grid.open(sender, &keys, point));
            assert_eq!(proof.len(), Grid::new(count).proof_bytes());
            let (sum, point) = verdict(count, &proof).unwrap();
            assert_eq!(sum, linear_combination(rows, &eq_weights(&point, count)));
        }
    }

    #[test]
    fn the_sum_of_other_rows_than_the_committed_ones_is_caught() {
        let (rows, keys) = rows_and_keys();
        for changed in [0, 41, ROWS - 1] {
            let proof = proof(&rows, &keys, |mut grid, sender, point| {
                grid.rows[changed] = to_arkworks(&[Point::generator()])[0];
                grid.open(sender, &keys, point);
            });
            assert_eq!(verdict(ROWS, &proof), Err(Rejection::Pairing));
        }
    }

    #[test]
    fn a_false_sum_of_the_committed_rows_is_caught() {
        let (rows, keys) = rows_and_keys();
        let proof = proof(&rows, &keys, |committed, sender, point| {
            let (lines, b) = committed.grid.weights(point);
            let column = |j: usize| {
                let own: Vec<Point> = rows[j..].iter().copied().step_by(b.len()).collect();
                linear_combination(&own, &lines[..own.len()])
            };
            let d: Vec<Point> = (0..b.len()).map(column).collect();
            sender.send_point(&(linear_combination(&d, &b) + Point::generator()).to_compressed());
            let (row, key) = prove_rounds(sender, d, b, keys.to_vec());
            sender.send_point(&row.to_compressed());
            sender.send_key(key);
        });
        assert_eq!(verdict(ROWS, &proof), Err(Rejection::RowSum));
    }

    /// Whoever picks the keys can open a commitment to any multiple of its rows.
    #[test]
    fn keys_of_the_provers_choice_are_caught_in_the_batch() {
        let (rows, keys) = rows_and_keys();
        let half = to_blst_scalar(&Fr::from(2).inverse().unwrap());
        let halved: Vec<Key> = keys.iter().map(|key| key * half).collect();
        let proof = proof(&rows, &keys, |mut grid, sender, point| {
            grid.rows = to_arkworks(&Vec::from_iter(rows.iter().map(Point::double)));
            grid.open(sender, &halved, point);
        });
        assert_eq!(verdict(ROWS, &proof), Err(Rejection::FoldedKey));
    }

    /// Under a challenge that did not follow them, P and P_R could be moved together.
    #[test]
    fn a_sum_mended_by_a_later_message_is_caught() {
        let (rows, keys) = rows_and_keys();
        let grid = Grid::new(ROWS);
        let mut proof = proof(&rows, &keys, |it, sender, point| it.open(sender, &keys, point));
        let mut receiver = Receiver::new(transcript(), &proof);
        receiver.targets(grid.lines).unwrap();
        draw_point(&mut receiver.transcript, grid);
        receiver.point().and(receiver.targets(2)).and(receiver.points(2)).unwrap();
        let first_challenge = receiver.transcript.challenge();

        let sum = grid.lines * TARGET_BYTES;
        let right = sum + 2 * TARGET_BYTES + 2 * POINT_BYTES;
        assert!(right + POINT_BYTES < proof.len() - KEY_BYTES);
        for (offset, shift) in [(sum, first_challenge), (right, -Fr::ONE)] {
            let bytes = proof[offset..].first_chunk_mut().unwrap();
            let shift = Point::generator() * to_blst_scalar(&shift);
            *bytes = (decode_point(bytes).unwrap() + shift).to_compressed();
        }
        assert_eq!(verdict(ROWS, &proof), Err(Rejection::Pairing));
    }
}
