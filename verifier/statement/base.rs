//! A public base: a safetensors file, as its publisher ships it.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use half::{bf16, f16};
use rayon::prelude::*;
use safetensors::tensor::TensorInfo;
use safetensors::{Dtype, SafeTensors};
use sha2::{Digest, Sha256};

use crate::program::formats::{Format, RELEASED_FRACTION};
use crate::protocol::PublicTensor;
use crate::{Error, Result};

/// The bytes that give the length of a file's header.
const LENGTH_BYTES: usize = 8;
/// The widest entry of a [`PublicTensor`].
const WIDEST: u32 = 40;
const PIECE: usize = 1 << 16;

#[derive(Clone)]
pub struct Base {
    bytes: Arc<Vec<u8>>,
    /// The SHA-256 of the whole file.
    pub digest: [u8; 32],
    /// Their offsets count from the file's start.
    tensors: BTreeMap<String, TensorInfo>,
}

impl Base {
    pub fn new(bytes: Vec<u8>) -> Result<Self> {
        // The library's message can quote the file.
        let (header, metadata) = SafeTensors::read_metadata(&bytes).map_err(|_| {
            Error::Spec("the base is not a whole safetensors file; download it again".into())
        })?;
        let placed = |(name, info): (String, &TensorInfo)| {
            let (start, (from, to)) = (LENGTH_BYTES + header, info.data_offsets);
            (name, TensorInfo { data_offsets: (start + from, start + to), ..info.clone() })
        };
        let tensors = metadata.tensors().into_iter().map(placed).collect();
        Ok(Self { digest: Sha256::digest(&bytes).into(), bytes: bytes.into(), tensors })
    }

    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// The shape of the tensor called `name`, if there is one.
    pub fn shape(&self, name: &str) -> Option<&[usize]> {
        Some(&self.tensors.get(name)?.shape)
    }

    /// Whether it has a tensor `name` of `shape`, but for axes of length 1.
    pub fn holds(&self, name: &str, shape: &[usize]) -> bool {
        let is_long = |len: &&usize| **len != 1;
        self.shape(name)
            .is_some_and(|own| own.iter().filter(is_long).eq(shape.iter().filter(is_long)))
    }

    /// Tensor `name` in `format`, by way of at most 24 fractional bits. Ties round away from 0.
    pub fn tensor(&self, name: &str, shape: &[usize], format: Format) -> Result<PublicTensor> {
        let refuse =
            |problem: &str| Err(Error::Spec(format!("the base's tensor `{name}` {problem}")));
        if !self.holds(name, shape) {
            return refuse(&format!(
                "is missing, or has not the shape {shape:?}; check the file, and training.base"
            ));
        }
        let TensorInfo { dtype, data_offsets: (start, _), .. } = self.tensors[name];
        let (size, decode): (usize, fn(u64) -> f64) = match dtype {
            Dtype::F16 => (2, |bits| f16::from_bits(bits as u16).into()),
            Dtype::BF16 => (2, |bits| bf16::from_bits(bits as u16).into()),
            Dtype::F32 => (4, |bits| f32::from_bits(bits as u32).into()),
            Dtype::F64 => (8, f64::from_bits),
            _ => {
                return refuse(
                    "is not of F16, BF16, F32 or F64; use the publisher's unquantized file",
                );
            }
        };
        let (bytes, fraction) = (self.bytes.clone(), format.fraction.min(RELEASED_FRACTION));
        let scaled = move |position: usize| {
            let stored = bytes[start + position * size..][..size].iter();
            let bits = stored.rfold(0, |high, &byte| high << 8 | u64::from(byte));
            (decode(bits) * f64::from(1u32 << fraction)).round()
        };
        let end = (1u64 << ((format.integer_bits() + fraction).min(WIDEST) - 1)) as f64;
        let positions = (0..shape.iter().product()).into_par_iter().with_min_len(PIECE);
        if !positions.all(|position| (-end..end).contains(&scaled(position))) {
            return refuse(
                "has a value that is not finite, or too large; up to 16, raise precision.weight_integer_bits",
            );
        }
        let values = move |positions: Range<usize>| positions.map(|at| scaled(at) as i64).collect();
        Ok(PublicTensor { values: Arc::new(values), shift: format.fraction - fraction })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn file(dtype: &str, len: usize, values: &[u8]) -> Vec<u8> {
        let header = format!(
            r#"{{"w":{{"dtype":"{dtype}","shape":[1,{len}],"data_offsets":[0,{}]}}}}"#,
            values.len()
        );
        [&(header.len() as u64).to_le_bytes(), header.as_bytes(), values].concat()
    }

    #[test]
    fn each_type_of_float_is_rounded_and_held_to_its_range() {
        let read = |dtype: &str, len: usize, values: &[u8], format: Format| {
            let tensor = Base::new(file(dtype, len, values))?.tensor("w", &[len], format)?;
            Ok::<_, Error>(((tensor.values)(0..len), tensor.shift))
        };
        let (narrow, fine) = (Format::signed(3, 2, ""), Format::signed(32, 30, ""));
        assert_eq!(read("F16", 2, &[0x00, 0x3E, 0x00, 0xC4], narrow).unwrap(), (vec![6, -16], 0));
        assert_eq!(read("BF16", 1, &[0xC0, 0x3F], fine).unwrap(), (vec![3 << 23], 6));
        let singles = [0.125f32, -0.125, 0.12, 3.87].map(f32::to_le_bytes);
        assert_eq!(read("F32", 4, singles.as_flattened(), narrow).unwrap().0, [1, -1, 0, 15]);
        assert_eq!(read("F64", 1, &(-32768f64).to_le_bytes(), fine).unwrap().0, [-1 << 39]);
        for (value, format) in
            [(3.875, narrow), (-4.125, narrow), (f64::NAN, fine), (32768.0, fine)]
        {
            assert!(read("F64", 1, &value.to_le_bytes(), format).is_err(), "{value}");
        }
        assert!(read("I64", 1, &[0; 8], fine).is_err());
        assert!(read("F32", 2, &[0; 4], fine).is_err());

        let base = Base::new(file("F32", 2, &[0; 8])).unwrap();
        assert!(base.tensor("w", &[3], fine).is_err() && base.tensor("v", &[2], fine).is_err());
    }
}
