//! IDX, the format of MNIST: two zero bytes, a type, a number of axes, then big-endian lengths
//! and values.

use super::stored::{Item, Stored};
use crate::Result;
use crate::data::element::{ByteOrder, Element};
use crate::data::input::Input;
use crate::data::message::refuse;

fn signature(head: &[u8]) -> Option<(Element, usize)> {
    let &[0, 0, code, axes @ 1..=255, ..] = head else { return None };
    let element = match code {
        0x08 => Element::U8,
        0x09 => Element::I8,
        0x0b => Element::I16,
        0x0c => Element::I32,
        0x0d => Element::F32,
        0x0e => Element::F64,
        _ => return None,
    };
    Some((element, axes.into()))
}

pub(super) fn matches(head: &[u8]) -> bool {
    signature(head).is_some()
}

pub(super) fn open(input: Input, head: &[u8]) -> Result<Stored> {
    let header = signature(head).and_then(|(item, axes)| Some((item, head.get(4..4 + 4 * axes)?)));
    let Some((element, lengths)) = header else {
        return Err(refuse(input.name, "the IDX header is cut short"));
    };
    let shape = lengths.as_chunks().0.iter().map(|&length| u32::from_be_bytes(length) as usize);
    let array = Stored {
        input,
        offset: 4 + lengths.len() as u64,
        shape: shape.collect(),
        item: Item::Number(element),
        byte_order: ByteOrder::Big,
        column_major: false,
    };
    array.check_length()
}
