//! Products of pairings, for several lines of points under the same keys.

use rayon::prelude::*;
use zkdl_verifier::crypto::pairing::Target;

use super::Path;

/// See [`Cpu::pair_lines`](super::Cpu::pair_lines).
pub(super) fn pair_lines(
    path: Path,
    points: &[blstrs::G1Affine],
    keys: &[blstrs::G2Affine],
) -> Vec<Target> {
    match miller_loops(path, points, keys) {
        Some(loops) => loops.into_par_iter().map(Target::from_miller_loop).collect(),
        None => points.par_chunks(keys.len()).map(|line| Target::pair(line, keys)).collect(),
    }
}

/// The lines' values before the final exponentiation, if vectors find them faster than blst.
fn miller_loops(
    path: Path,
    points: &[blstrs::G1Affine],
    keys: &[blstrs::G2Affine],
) -> Option<Vec<blst::blst_fp12>> {
    #[cfg(target_arch = "x86_64")]
    use super::vector::{Avx2, Avx512, pairings};

    // With fewer keys or lines, preparing vectors costs more than they save.
    if keys.len() < 64 || points.len() < 4 * keys.len() {
        return None;
    }
    match path {
        #[cfg(target_arch = "x86_64")]
        Path::Ifma | Path::Avx512 => pairings::miller_loops::<Avx512<false>>(points, keys),
        #[cfg(target_arch = "x86_64")]
        Path::Avx2 => pairings::miller_loops::<Avx2>(points, keys),
        Path::Portable => None,
    }
}

#[cfg(test)]
mod tests {
    use group::{Curve, Group};

    use super::*;

    fn multiples<G: Curve>(count: usize) -> Vec<G::Affine> {
        let next = |point: &G| Some(point.double() + G::generator());
        let points = std::iter::successors(Some(G::generator()), next);
        points.take(count).map(|point| point.to_affine()).collect()
    }

    #[test]
    fn every_path_agrees_with_blst_on_short_lines_and_identities() {
        let mut keys = multiples::<blstrs::G2Projective>(70);
        let mut points = multiples::<blstrs::G1Projective>(4 * keys.len() + 3);
        points[68..75].fill(blstrs::G1Projective::identity().into());
        for _ in 0..2 {
            let expected =
                Vec::from_iter(points.chunks(keys.len()).map(|it| Target::pair(it, &keys)));
            for path in Path::available() {
                assert_eq!(pair_lines(path, &points, &keys), expected, "{path:?}");
            }
            keys[9] = blstrs::G2Projective::identity().into();
        }
    }
}
