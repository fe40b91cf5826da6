//! The field and the group law.

use ark_bls12_381::{Fq, FqConfig, FrConfig};
use ark_ec::CurveGroup;
use ark_ff::{AdditiveGroup, BigInt, Field, Fp, MontBackend, MontConfig, PrimeField, UniformRand};
use zkdl_gpu_kernels::curve::{Affine, Xyzz};

use super::super::points::{self, grid, narrow};
use super::{Device, SIZES, device, hard_points, rng};
use crate::backend::G1Affine;

type Element<C, const N: usize> = Fp<MontBackend<C, N>, N>;

/// 0, 1 and p − 1, both as values and as limbs, and runs of ones that make long carries.
fn hard_elements<C: MontConfig<N>, const N: usize>() -> Vec<Element<C, N>> {
    let top = Element::<C, N>::MODULUS_BIT_SIZE - 1;
    let ones = |bits: u32| Fp::new_unchecked(BigInt([u64::MAX; N]) >> (64 * N as u32 - bits));
    let mut elements = vec![Fp::ZERO, Fp::ONE, Fp::rand(&mut rng())];
    elements.extend([1, 32, 33, 64, 224, top].map(ones));
    elements.extend([32, top].map(|bit| Fp::new_unchecked(BigInt::one() << bit)));
    elements.iter().flat_map(|&x| [x, -x]).collect()
}

/// Runs `kernel` on each of [`SIZES`] and on all pairs of hard elements, of which it takes the first
/// `inputs`.
fn check_field_kernel<C: MontConfig<N>, const N: usize>(
    device: &Device,
    kernel: &str,
    inputs: usize,
    expected: impl Fn(Element<C, N>, Element<C, N>) -> Element<C, N>,
) {
    let hard = hard_elements::<C, N>();
    let pairs: Vec<_> = hard.iter().flat_map(|&b| hard.iter().map(move |&a| [a, b])).collect();
    let words = |side: usize| pairs.iter().flat_map(|pair| pair[side].0.0).collect::<Vec<u64>>();
    let [a, b] = [0, 1].map(|side| device.upload(&words(side)).unwrap());
    for len in SIZES.into_iter().chain([pairs.len()]) {
        let out = device.allocate::<u64>(N * len).unwrap();
        let (target, a, b, count) = (out.global(), a.global(), b.global(), narrow(len));
        // SAFETY: every buffer holds at least `len` elements.
        unsafe {
            match inputs {
                1 => device.launch(kernel, grid(len), &[&target, &a, &count]),
                _ => device.launch(kernel, grid(len), &[&target, &a, &b, &count]),
            }
        }
        .unwrap();
        let expected: Vec<u64> =
            pairs[..len].iter().flat_map(|&[a, b]| expected(a, b).0.0).collect();
        assert_eq!(out.to_vec().unwrap(), expected, "{kernel} on {len} elements");
    }
}

#[test]
fn field_kernels_match_arkworks() {
    let device = device();
    check_field_kernel::<FrConfig, 4>(&device, "fr_mul", 2, |a, b| a * b);
    check_field_kernel::<FqConfig, 6>(&device, "fq_mul", 2, |a, b| a * b);
    check_field_kernel::<FqConfig, 6>(&device, "fq_sqr", 1, |a, _| a.square());
}

/// `point` over the denominator `z`, so that equal points have different limbs.
fn scaled(point: &G1Affine, z: u64) -> Xyzz {
    let Xyzz { x, y, zz, zzz } = points::from_affine(point).into();
    let scale =
        |value, power| bytemuck::cast((points::coordinate(value) * Fq::from(z).pow([power])).0.0);
    Xyzz { x: scale(x, 2), y: scale(y, 3), zz: scale(zz, 2), zzz: scale(zzz, 3) }
}

#[test]
fn additions_match_arkworks_on_identity_equal_and_opposite_points() {
    let (device, hard) = (device(), hard_points(16));
    let pairs: Vec<_> = hard.iter().flat_map(|a| hard.iter().map(move |b| (a, b))).collect();
    let left: Vec<Xyzz> = pairs.iter().map(|(a, _)| scaled(a, 3)).collect();
    let right: Vec<Xyzz> = pairs.iter().map(|(_, b)| scaled(b, 5)).collect();
    let affine: Vec<Affine> = pairs.iter().map(|(_, b)| points::from_affine(b)).collect();
    let (right, affine) = (device.upload(&right).unwrap(), device.upload(&affine).unwrap());
    let expected: Vec<G1Affine> = pairs.iter().map(|&(a, b)| (*a + b).into_affine()).collect();

    for (kernel, addends) in [("g1_add_mixed", affine.address()), ("g1_add", right.address())] {
        for len in SIZES {
            let sums = device.upload(&left[..len]).unwrap();
            // SAFETY: both buffers hold at least `len` points.
            unsafe { device.launch(kernel, grid(len), &[&sums.global(), &addends, &narrow(len)]) }
                .unwrap();
            let on_host: Vec<_> =
                sums.to_vec().unwrap().iter().map(points::to_projective).collect();
            assert_eq!(on_host, expected[..len], "{kernel} on {len} points");
            let normalized = points::normalize(&device, &sums, len).unwrap().to_vec().unwrap();
            assert_eq!(
                normalized.iter().map(points::to_affine).collect::<Vec<_>>(),
                expected[..len]
            );
        }
    }
}
