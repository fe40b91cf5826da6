//! Recognises a file by its content, and hands it to its reader.

mod advice;
mod bundle;
mod cifar;
#[cfg(feature = "excel")]
mod excel;
#[cfg(any(feature = "excel", feature = "images", feature = "parquet"))]
mod guard;
mod idx;
mod libsvm;
mod lines;
mod npy;
#[cfg(feature = "parquet")]
mod parquet;
mod pictures;
mod safetensors;
mod stored;
mod table;
#[cfg(test)]
mod tests;
#[cfg(any(feature = "excel", feature = "parquet"))]
mod text_size;

use std::path::Path;

pub(super) use self::advice::on_weights as advice_on_weights;
#[cfg(feature = "excel")]
use self::excel::read as read_workbook;
#[cfg(feature = "parquet")]
use self::parquet::read as read_parquet;
pub(super) use self::safetensors::{head as safetensors_head, header as safetensors_header};
use super::columns::{Request, Role};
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
    if path.is_dir() {
        return pictures::read_folder(path, request);
    }
    let input = Input::open(path)?;
    let head = input.head(HEAD_BYTES)?;
    // CIFAR has no signature, and its first pixels may look like one of the weak ones.
    let may_be_cifar = cifar::matches(&head, input.len);
    if head.is_empty() {
        Err(refuse(input.name, "the file is empty"))
    } else if head.starts_with(npy::MAGIC) {
        npy::open(input)?.contents(request)
    } else if is_zip(&head) {
        let members = input.member_names()?;
        match Workbook::zipped(&members) {
            Some(kind) => read_workbook(input, kind, request),
            None => npy::read_archive(&input, &members, request),
        }
    } else if safetensors::matches(&head) && (!may_be_cifar || safetensors::is_intact(&input)) {
        safetensors::read(&input, request)
    } else if idx::matches(&head) {
        match idx::open(input.clone(), &head) {
            Err(_) if may_be_cifar => cifar::read(input, &head, request),
            array => array?.contents(request),
        }
    } else if may_be_cifar {
        cifar::read(input, &head, request)
    } else if text::is_text(&head) {
        read_text(input, &head, request)
    } else if head.starts_with(b"PAR1") || head.starts_with(b"PARE") {
        read_parquet(input, request)
    } else if head.starts_with(b"\xd0\xcf\x11\xe0") {
        read_workbook(input, Workbook::Xls, request)
    } else if pictures::matches(&head) {
        pictures::read_file(path, request)
    } else {
        Err(refuse(input.name, advice::on_data(&head)))
    }
}

fn read_text(input: Input, head: &[u8], request: Request<'_>) -> Result<Contents> {
    if !libsvm::matches(head) {
        return table::read(input, request);
    }
    // Numbers beside times such as 12:30 look the same, but only a table needs these flags.
    let picks_columns = request.target.is_some() || !request.ignore.is_empty();
    if (picks_columns || request.role == Role::Labels)
        && let Ok(contents) = table::read(input.clone(), request)
    {
        return Ok(contents);
    }
    libsvm::read(input, request)
}

#[derive(Clone, Copy, PartialEq)]
enum Workbook {
    Xlsx,
    Xlsb,
    Xls,
    Ods,
}

impl Workbook {
    /// The kind of a zip archive with these members.
    fn zipped(members: &[String]) -> Option<Self> {
        let has = |end| members.iter().any(|name| name.to_lowercase().ends_with(end));
        let kinds = [
            ("workbook.xml", Self::Xlsx),
            ("workbook.bin", Self::Xlsb),
            ("content.xml", Self::Ods),
        ];
        kinds.into_iter().find(|&(part, _)| has(part) && !has(".npy")).map(|(_, kind)| kind)
    }
}

#[cfg(not(feature = "excel"))]
fn read_workbook(input: Input, _: Workbook, _: Request<'_>) -> Result<Contents> {
    Err(refuse(input.name, advice::on_missing_feature("excel", "save the sheet as CSV")))
}

#[cfg(not(feature = "parquet"))]
fn read_parquet(input: Input, _: Request<'_>) -> Result<Contents> {
    Err(refuse(input.name, advice::on_missing_feature("parquet", "save the table as CSV")))
}

fn is_zip(head: &[u8]) -> bool {
    head.starts_with(b"PK\x03\x04") || head.starts_with(b"PK\x05\x06")
}
