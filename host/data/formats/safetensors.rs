//! Safetensors: the length of a JSON header, the header, then the tensors' bytes.

use std::io::{self, Read};

use safetensors::tensor::{Metadata, TensorInfo};

use super::stored::{Item, Stored};
use super::{Contents, bundle};
use crate::Result;
use crate::data::columns::Request;
use crate::data::element::{ByteOrder, Element};
use crate::data::input::Input;
use crate::data::limits;
use crate::data::message::{printable, quote, refuse};

pub(super) fn matches(head: &[u8]) -> bool {
    let [_, _, _, _, 0, 0, 0, 0, json @ ..] = head else { return false };
    matches!(after_brace(json), Some([] | [b'"' | b'}', ..]))
}

/// What follows the opening brace of a JSON object, which may have white space on either side.
fn after_brace(json: &[u8]) -> Option<&[u8]> {
    Some(json.trim_ascii_start().strip_prefix(b"{")?.trim_ascii_start())
}

/// Where the tensors' bytes start, and the tensors by name, for a file of `len` bytes that starts
/// with `head`. The tensors are checked to fill the rest of the file exactly.
pub(in crate::data) fn header(
    head: &[u8],
    len: u64,
) -> Result<(usize, Vec<(String, TensorInfo)>), String> {
    let parts = head.split_first_chunk().filter(|(_, json)| after_brace(json).is_some());
    let Some((&length, rest)) = parts else {
        return Err("this is not a safetensors file".into());
    };
    let (length, limit) = (u64::from_le_bytes(length), limits::SAFETENSORS_HEADER_BYTES);
    if length > limit {
        return Err(format!(
            "a safetensors header of {length} bytes is above the limit of {limit}"
        ));
    }
    let json = rest.get(..length as usize).ok_or("the safetensors header is cut short")?;
    let items = json.iter().filter(|byte| b",[{".contains(byte)).count();
    if items > limits::SAFETENSORS_HEADER_ITEMS {
        return Err(format!(
            "a safetensors header of {items} items is above the limit of {}",
            limits::SAFETENSORS_HEADER_ITEMS
        ));
    }
    let metadata: Metadata = serde_json::from_slice(json)
        .map_err(|cause| format!("the safetensors header is damaged ({})", printable(cause)))?;
    let start = size_of::<u64>() + json.len();
    let (claimed, present) = (metadata.data_len(), len.saturating_sub(start as u64));
    if claimed as u64 != present {
        return Err(format!(
            "the header declares {claimed} bytes of tensors, but {present} follow; the file is \
             damaged or cut short"
        ));
    }
    let mut tensors: Vec<_> =
        metadata.tensors().into_iter().map(|(name, info)| (name, info.clone())).collect();
    tensors.sort_by(|(a, _), (b, _)| a.cmp(b));
    Ok((start, tensors))
}

/// As much of a file's start as [`header`] needs.
pub(in crate::data) fn head(file: &mut dyn Read) -> io::Result<Vec<u8>> {
    let mut head = Vec::new();
    file.take(8).read_to_end(&mut head)?;
    let length = head[..].try_into().map_or(0, u64::from_le_bytes);
    file.take(length.clamp(1, limits::SAFETENSORS_HEADER_BYTES)).read_to_end(&mut head)?;
    Ok(head)
}

pub(super) fn is_intact(input: &Input) -> bool {
    header_of(input).is_ok()
}

fn header_of(input: &Input) -> Result<(usize, Vec<(String, TensorInfo)>)> {
    let head = input.read(|file| head(file).map_err(|cause| input.failed(cause)))?;
    header(&head, input.len).map_err(|problem| refuse(&input.name, problem))
}

pub(super) fn read(input: &Input, request: Request<'_>) -> Result<Contents> {
    let (start, tensors) = header_of(input)?;
    limits::check(&input.name, "tensors", tensors.len() as u64, limits::TENSORS as u64)?;
    let names: Vec<_> = tensors.iter().map(|(name, _)| name.as_str()).collect();
    bundle::read(&input.name, &names, request, |index| {
        let (name, info) = &tensors[index];
        let mut input = input.clone();
        input.name = format!("{}, array {}", input.name, quote(name));
        input.len = (start + info.data_offsets.1) as u64;
        let Some(element) = Element::of_safetensors(info.dtype) else {
            return Err(refuse(input.name, format!("{} is not read; save it as F32", info.dtype)));
        };
        let array = Stored {
            input,
            offset: (start + info.data_offsets.0) as u64,
            shape: info.shape.clone(),
            item: Item::Number(element),
            byte_order: ByteOrder::Little,
            column_major: false,
        };
        array.check_length()
    })
}
