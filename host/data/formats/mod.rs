//! Recognises a file by its content, and hands it to its reader.

mod bundle;
mod cifar;
mod idx;
mod npy;
mod safetensors;
mod stored;
mod table;

use std::path::Path;

pub(super) use self::safetensors::{head as safetensors_head, header as safetensors_header};
use super::columns::Request;
use super::input::Input;
use super::labels::Labels;
use super::matrix::Matrix;
use super::message::refuse;
use super::text;
use crate::Result;

/// How much of a file is looked at to recognise it.
const HEAD_BYTES: u64 = 1 << 14;

/// Exactly what the request's role asks for.
pub(super) struct Contents {
    pub features: Option<Matrix<'static>>,
    pub labels: Option<Labels>,
}

pub(super) fn read(path: &Path, request: Request<'_>) -> Result<Contents> {
    let input = Input::open(path)?;
    let head = input.head(HEAD_BYTES)?;
    // CIFAR has no signature, and its first pixels may look like one of the weak ones.
    let may_be_cifar = cifar::matches(&head, input.len);
    if head.is_empty() {
        Err(refuse(input.name, "the file is empty"))
    } else if head.starts_with(npy::MAGIC) {
        npy::open(input)?.contents(request)
    } else if is_zip(&head) {
        npy::read_archive(&input, request)
    } else if safetensors::matches(&head) {
        safetensors::read(&input, request)
    } else if idx::matches(&head) {
        match idx::open(input.clone(), &head) {
            Err(_) if may_be_cifar => cifar::read(input, request),
            array => array?.contents(request),
        }
    } else if may_be_cifar {
        cifar::read(input, request)
    } else if text::is_text(&head) {
        table::read(input, request)
    } else {
        Err(refuse(input.name, unsupported(&head)))
    }
}

pub(super) fn is_zip(head: &[u8]) -> bool {
    head.starts_with(b"PK\x03\x04") || head.starts_with(b"PK\x05\x06")
}

pub(super) fn is_pickle(head: &[u8]) -> bool {
    matches!(head, [0x80, 2..=5, ..])
}

/// Advice on a binary file that no reader takes.
fn unsupported(head: &[u8]) -> &'static str {
    let starts = |signatures: &[&[u8]]| signatures.iter().any(|s| head.starts_with(s));
    if head.get(257..262) == Some(b"ustar") {
        "this is a tar archive; unpack it and name the data files inside"
    } else if starts(&[b"BZh", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd", b"7z\xbc\xaf", b"\x1f\x8b"]) {
        "of compressed files only gzip, in one layer, is read; decompress it first"
    } else if is_pickle(head) {
        "this is a Python pickle; save the arrays with numpy.savez, or for CIFAR-10 take the \
         binary version"
    } else if starts(&[b"PAR1", b"ARROW1", b"\x89HDF", b"\xd0\xcf\x11\xe0"]) {
        "Parquet, Arrow, HDF5 and Excel files are not read; export it as CSV or .npz"
    } else if starts(&[b"\xff\xfe\0\0", b"\0\0\xfe\xff"]) {
        "this is UTF-32 text; save it as UTF-8"
    } else if head.iter().filter(|&&byte| byte < b'\t').count() <= 1 + head.len() / 256 {
        "this looks like text, but has NUL or other control bytes; remove them"
    } else {
        "unknown format, or a file cut short; the formats read are CSV, TSV, .npy, .npz, \
         safetensors, IDX and CIFAR-10 binary (whole records of 3073 bytes)"
    }
}
