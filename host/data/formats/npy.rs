//! NumPy's .npy, and .npz, a zip archive of them.

use npyz::{DType, Endianness, NpyHeader, Order, TypeChar, TypeStr};

use super::stored::{Item, Stored};
use super::{Contents, advice, bundle};
use crate::Result;
use crate::data::columns::Request;
use crate::data::element::{ByteOrder, Element};
use crate::data::input::Input;
use crate::data::limits;
use crate::data::message::{printable, refuse};

pub(super) const MAGIC: &[u8] = b"\x93NUMPY";

pub(super) fn open(input: Input) -> Result<Stored> {
    let head = input.head(limits::NPY_HEADER_BYTES)?;
    let (header, offset) = parse_header(&head).map_err(|problem| refuse(&input.name, problem))?;
    let DType::Plain(dtype) = header.dtype() else {
        return Err(refuse(input.name, STRUCTURED));
    };
    let Some(item) = item(&dtype) else {
        let problem = format!(
            "values of type {dtype} (objects, complex numbers, dates or long doubles) are not \
             read; save the array after .astype(\"float64\"), or .astype(str) for text labels"
        );
        return Err(refuse(input.name, problem));
    };
    let big_endian = dtype.endianness() == Endianness::Big;
    let array = Stored {
        input,
        offset: offset as u64,
        shape: header.shape().iter().map(|&axis| axis.try_into().unwrap_or(usize::MAX)).collect(),
        item,
        byte_order: if big_endian { ByteOrder::Big } else { ByteOrder::Little },
        column_major: header.order() == Order::Fortran,
    };
    array.check_length()
}

pub(super) fn read_archive(
    input: &Input,
    members: &[String],
    request: Request<'_>,
) -> Result<Contents> {
    let arrays = members.iter().enumerate();
    let (indices, names): (Vec<_>, Vec<_>) =
        arrays.filter_map(|(index, name)| Some((index, name.strip_suffix(".npy")?))).unzip();
    if names.is_empty() {
        return Err(refuse(&input.name, advice::on_archive(members)));
    }
    bundle::read(&input.name, &names, request, |i| open(input.member(indices[i], names[i])?))
}

const STRUCTURED: &str = "arrays with named fields are not read; save a plain array, or a CSV file";

/// The header, and where the values start.
///
/// `npyz` allocates the stated length, parses nested brackets recursively and multiplies the axes
/// unchecked, so all three are bounded first.
fn parse_header(head: &[u8]) -> Result<(NpyHeader, usize), String> {
    let damaged = || "the .npy header is damaged, cut short or too long".to_owned();
    let (start, length) = match head.strip_prefix(MAGIC) {
        Some(&[1, _, a, b, ..]) => (10, u16::from_le_bytes([a, b]).into()),
        Some(&[_, _, a, b, c, d, ..]) => (12, u32::from_le_bytes([a, b, c, d]) as usize),
        _ => return Err(damaged()),
    };
    let mut head = head.get(..start + length).ok_or_else(damaged)?.to_vec();
    blank_python_2_marks(&mut head[start..]);
    let text = String::from_utf8_lossy(&head[start..]);
    if text.matches(['{', '[', '(']).count() > 2 {
        return Err(STRUCTURED.into());
    }
    let shape = text.split(['(', ')']).nth(1).ok_or_else(damaged)?;
    let axes = shape.split(',').map(str::trim).filter(|axis| !axis.is_empty());
    axes.map(str::parse::<u64>)
        .try_fold(1u64, |product, axis| product.checked_mul(axis.ok()?.max(1)))
        .ok_or("the .npy header declares an impossible shape; the file is damaged")?;
    match NpyHeader::from_reader(&head[..]) {
        Ok(header) => Ok((header, start + length)),
        Err(cause) => Err(format!("the .npy header is damaged ({})", printable(cause))),
    }
}

/// Python 2 wrote long integers as `16L`, and some strings as `u'<f8'`.
fn blank_python_2_marks(header: &mut [u8]) {
    for at in 1..header.len().saturating_sub(1) {
        if let [b'0'..=b'9', b'L' | b'l', _] | [b'{' | b' ' | b':' | b',', b'u', b'\''] =
            header[at - 1..=at + 1]
        {
            header[at] = b' ';
        }
    }
}

fn item(dtype: &TypeStr) -> Option<Item> {
    let element = match (dtype.type_char(), dtype.size_field()) {
        (TypeChar::Bool, 1) => Element::Bool,
        (TypeChar::Uint, 1) => Element::U8,
        (TypeChar::Uint, 2) => Element::U16,
        (TypeChar::Uint, 4) => Element::U32,
        (TypeChar::Uint, 8) => Element::U64,
        (TypeChar::Int, 1) => Element::I8,
        (TypeChar::Int, 2) => Element::I16,
        (TypeChar::Int, 4) => Element::I32,
        (TypeChar::Int, 8) => Element::I64,
        (TypeChar::Float, 2) => Element::F16,
        (TypeChar::Float, 4) => Element::F32,
        (TypeChar::Float, 8) => Element::F64,
        (kind @ (TypeChar::ByteStr | TypeChar::UnicodeStr), length)
            if (1..=limits::LABEL_BYTES as u64).contains(&length) =>
        {
            let utf32 = kind == TypeChar::UnicodeStr;
            return Some(Item::Text { bytes: dtype.num_bytes()?, utf32 });
        }
        _ => return None,
    };
    Some(Item::Number(element))
}
