//! A quick test of a newly opened GPU's arithmetic. The driver compiles the PTX on the user's machine,
//! so a wrong answer should stop here and not in an invalid proof.

use ark_bls12_381::Fq;
use ark_ec::{AffineRepr, CurveGroup};
use ark_ff::{Field, Fp, FpConfig};
use zkdl_gpu_kernels::curve::Xyzz;

use super::curve::points;
use super::driver::{Argument, Device, Grid, WARP};
use super::tables::{Table, tensor};
use crate::backend::{Fr, G1Affine};
use crate::{Error, Result};

/// Enough for two blocks, so that the sum passes through shuffles, shared memory and a second launch.
const DOT_LEN: u64 = 1025;

pub(super) fn check(device: &Device) -> Result<()> {
    check_arithmetic(device)?;
    let wrong = || wrong_answer(device, "the kernels `dot` and `sum_slices`");
    sums_squares(device)?.then_some(()).ok_or_else(wrong)
}

/// The kernels that no operation of the back end launches.
pub(super) fn check_arithmetic(device: &Device) -> Result<()> {
    let (scalars, coordinates) = (hard_pairs::<Fr>(), hard_pairs::<Fq>());
    let outcomes = [
        ("fr_mul", multiplies(device, "fr_mul", &scalars.each_ref())?),
        ("fq_mul", multiplies(device, "fq_mul", &coordinates.each_ref())?),
        ("fq_sqr", multiplies(device, "fq_sqr", &[&coordinates[0]])?),
        ("g1_add_mixed", adds_points(device)?),
    ];
    match outcomes.iter().find(|(_, correct)| !correct) {
        None => Ok(()),
        Some((kernel, _)) => Err(wrong_answer(device, &format!("kernel `{kernel}`"))),
    }
}

pub(super) fn wrong_answer(device: &Device, culprit: &str) -> Error {
    Error::Device(format!(
        "{} gave a wrong answer in the self-test of {culprit}; undo any change to the kernels, \
         unset ZKDL_PTX, update the driver, or use `--device cpu`",
        device.name()
    ))
}

/// Every pair of 0, 1, −1 and a full-size element, as two columns.
fn hard_pairs<F: Field>() -> [Vec<F>; 2] {
    let values = [F::ZERO, F::ONE, -F::ONE, F::from(7u64).pow([1000])];
    [values.iter().flat_map(|&value| [value; 4]).collect(), values.repeat(4)]
}

fn limbs<P: FpConfig<N>, const N: usize>(values: &[Fp<P, N>]) -> Vec<u64> {
    values.iter().flat_map(|value| value.0.0).collect()
}

/// Whether `kernel` multiplies its two `factors`, or squares its only one.
fn multiplies<P: FpConfig<N>, const N: usize>(
    device: &Device,
    kernel: &str,
    factors: &[&Vec<Fp<P, N>>],
) -> Result<bool> {
    let (first, last) = (factors[0], factors[factors.len() - 1]);
    let expected: Vec<_> = first.iter().zip(last).map(|(a, b)| *a * b).collect();

    let mut buffers = vec![device.zeroed(N * first.len())?];
    for factor in factors {
        buffers.push(device.upload(&limbs(factor))?);
    }
    let addresses: Vec<u64> = buffers.iter().map(|buffer| buffer.address()).collect();
    let len = first.len() as u32;
    let mut arguments: Vec<&dyn Argument> = addresses.iter().map(|address| address as _).collect();
    arguments.push(&len);
    // SAFETY: the kernel takes its result, its factors and their common length.
    unsafe { device.launch(kernel, Grid::covering(first.len(), WARP), &arguments) }?;
    Ok(buffers[0].to_vec()? == limbs(&expected))
}

/// Whether distinct, equal and opposite points add up, from the identity on.
fn adds_points(device: &Device) -> Result<bool> {
    let point = G1Affine::generator();
    let multiple = |factor: i64| (point * Fr::from(factor)).into_affine();
    let sum = device.zeroed::<Xyzz>(1)?;
    let mut total = 0;
    for factor in [1, 1, 3, -5, 7] {
        let addend = device.upload(&[points::from_affine(&multiple(factor))])?;
        // SAFETY: both buffers hold one point.
        unsafe {
            device.launch(
                "g1_add_mixed",
                Grid::new(1, 1),
                &[&sum.global(), &addend.global(), &1u32],
            )
        }?;
        total += factor;
        if points::to_projective(&sum.to_vec()?[0]) != multiple(total) {
            return Ok(false);
        }
    }
    Ok(true)
}

fn sums_squares(device: &Device) -> Result<bool> {
    let table = Table::new(device, &(1..=DOT_LEN).map(Fr::from).collect::<Vec<Fr>>())?;
    let expected = DOT_LEN * (DOT_LEN + 1) * (2 * DOT_LEN + 1) / 6;
    Ok(tensor::dots(device, [[&table, &table]])? == Fr::from(expected))
}
