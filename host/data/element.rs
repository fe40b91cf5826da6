//! The number types of binary files.

use half::{bf16, f16};
use safetensors::Dtype;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Element {
    Bool,
    U8,
    U16,
    U32,
    U64,
    I8,
    I16,
    I32,
    I64,
    F16,
    Bf16,
    F32,
    F64,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum ByteOrder {
    Little,
    Big,
}

impl Element {
    pub fn of_safetensors(dtype: Dtype) -> Option<Self> {
        Some(match dtype {
            Dtype::BOOL => Self::Bool,
            Dtype::U8 => Self::U8,
            Dtype::U16 => Self::U16,
            Dtype::U32 => Self::U32,
            Dtype::U64 => Self::U64,
            Dtype::I8 => Self::I8,
            Dtype::I16 => Self::I16,
            Dtype::I32 => Self::I32,
            Dtype::I64 => Self::I64,
            Dtype::F16 => Self::F16,
            Dtype::BF16 => Self::Bf16,
            Dtype::F32 => Self::F32,
            Dtype::F64 => Self::F64,
            _ => return None,
        })
    }

    pub fn is_float(self) -> bool {
        matches!(self, Self::F16 | Self::Bf16 | Self::F32 | Self::F64)
    }

    /// In bytes.
    pub fn size(self) -> usize {
        match self {
            Self::Bool | Self::U8 | Self::I8 => 1,
            Self::U16 | Self::I16 | Self::F16 | Self::Bf16 => 2,
            Self::U32 | Self::I32 | Self::F32 => 4,
            Self::U64 | Self::I64 | Self::F64 => 8,
        }
    }

    /// Appends the numbers in `bytes` to `out`.
    pub fn decode(self, order: ByteOrder, bytes: &[u8], out: &mut Vec<f64>) {
        match self {
            Self::Bool => convert(order, bytes, out, |[byte]| f64::from(byte != 0)),
            Self::U8 => convert(order, bytes, out, |[byte]| byte.into()),
            Self::U16 => convert(order, bytes, out, |b| u16::from_le_bytes(b).into()),
            Self::U32 => convert(order, bytes, out, |b| u32::from_le_bytes(b).into()),
            Self::U64 => convert(order, bytes, out, |b| u64::from_le_bytes(b) as f64),
            Self::I8 => convert(order, bytes, out, |b| i8::from_le_bytes(b).into()),
            Self::I16 => convert(order, bytes, out, |b| i16::from_le_bytes(b).into()),
            Self::I32 => convert(order, bytes, out, |b| i32::from_le_bytes(b).into()),
            Self::I64 => convert(order, bytes, out, |b| i64::from_le_bytes(b) as f64),
            Self::F16 => convert(order, bytes, out, |b| f16::from_le_bytes(b).into()),
            Self::Bf16 => convert(order, bytes, out, |b| bf16::from_le_bytes(b).into()),
            Self::F32 => convert(order, bytes, out, |b| f32::from_le_bytes(b).into()),
            Self::F64 => convert(order, bytes, out, f64::from_le_bytes),
        }
    }
}

fn convert<const SIZE: usize>(
    order: ByteOrder,
    bytes: &[u8],
    out: &mut Vec<f64>,
    from_little_endian: impl Fn([u8; SIZE]) -> f64,
) {
    out.extend(bytes.as_chunks::<SIZE>().0.iter().map(|&(mut number)| {
        if order == ByteOrder::Big {
            number.reverse();
        }
        from_little_endian(number)
    }));
}
