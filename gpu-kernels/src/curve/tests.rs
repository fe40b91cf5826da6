//! The host build of the group law against arkworks.

use ark_bls12_381::G1Affine;
use ark_ec::{AffineRepr, CurveGroup};
use ark_ff::UniformRand;
use rand_chacha::{ChaCha8Rng, rand_core::SeedableRng};

use super::{Affine, Xyzz, g1_normalize};
use crate::field::Fq;

fn affine(point: G1Affine) -> Affine {
    let (x, y) = point.xy().unwrap_or_default();
    Affine { x: bytemuck::cast(x.0.0), y: bytemuck::cast(y.0.0) }
}

/// `point`, over a denominator that is not 1.
fn scaled(point: G1Affine, z: u32) -> Xyzz {
    let z = Fq::to_montgomery([z; 12]);
    let (point, zz, zzz) = (Xyzz::from(affine(point)), z * z, z * z * z);
    Xyzz { x: point.x * zz, y: point.y * zzz, zz: point.zz * zz, zzz: point.zzz * zzz }
}

#[test]
fn every_case_of_the_group_law_matches_arkworks() {
    let mut rng = ChaCha8Rng::seed_from_u64(2);
    let (p, q) = (G1Affine::rand(&mut rng), G1Affine::rand(&mut rng));
    let points = [G1Affine::identity(), p, -p, q];
    let (mut results, mut expected) = (Vec::new(), Vec::new());
    for a in points {
        for b in points {
            let mut sums = [scaled(a, 3); 4];
            sums[0].add_mixed(&affine(b));
            sums[1].add_mixed(&affine(b).negated_if(true));
            sums[2].add(&scaled(b, 5));
            sums[3].double();
            results.extend(sums);
            expected.extend([a + b, a - b, a + b, a + a].map(|sum| affine(sum.into_affine())));
        }
    }

    let mut normalized = vec![affine(q); results.len()];
    // SAFETY: both vectors have this length.
    unsafe { g1_normalize(normalized.as_mut_ptr(), results.as_ptr(), results.len() as u32) };
    assert_eq!(bytemuck::cast_slice::<_, Fq>(&normalized), bytemuck::cast_slice(&expected));
}
