//! Tests through the layer's interface, on files that they write themselves.

mod arrays;
mod encoding;
mod folder;
mod limits;
mod tables;
mod targets;
mod tokens;
mod weights;

use std::fmt::Debug;
use std::io::{Cursor, Write};

use flate2::Compression;
use flate2::write::GzEncoder;
use safetensors::Dtype;
use safetensors::tensor::TensorView;
use zip::ZipWriter;
use zip::write::SimpleFileOptions;

pub(super) use self::folder::Folder;
use super::{DataSource, Dataset, Features};
use crate::Result;

/// Loads one file with the flags that `flags` adds. It has no extension, as its content decides.
fn load(bytes: impl AsRef<[u8]>, flags: impl Fn(DataSource) -> DataSource) -> Result<Dataset> {
    Dataset::load(&flags(Folder::new().source("data", bytes)))
}

fn load_pair(features: impl AsRef<[u8]>, labels: impl AsRef<[u8]>) -> Result<Dataset> {
    let folder = Folder::new();
    Dataset::load(&folder.source("data", features).labels(folder.file("labels", labels)))
}

/// The fixed-point features and targets, as the numbers that they stand for.
fn numbers(data: &Dataset) -> (Vec<f64>, Vec<f64>) {
    let Features::Fixed(features) = data.values() else { panic!("the features are bytes") };
    let real = |fixed: &[i32]| fixed.iter().map(|&value| f64::from(value) / 65536.0).collect();
    (real(features), real(data.targets()))
}

fn bytes(data: &Dataset) -> &[u8] {
    let Features::Bytes(bytes) = data.values() else { panic!("the features are not bytes") };
    bytes
}

/// Checks `data` against a classifier with that many `outputs`.
fn check_classes(data: &Dataset, outputs: usize) -> Result<()> {
    let text = format!(
        "model = {{ input = [{}], layers = [{{ type = 'linear', out = {outputs} }}] }}
         training = {{ loss = 'mse', learning_rate = 0.1, batch_size = 1, steps = 1 }}",
        data.features()
    );
    data.check(&text.parse()?)
}

#[track_caller]
pub(super) fn assert_refused(result: Result<impl Debug>, phrases: &[&str]) {
    let message = result.unwrap_err().to_string();
    for phrase in phrases {
        assert!(message.contains(phrase), "{phrase:?} is not in: {message}");
    }
}

fn gzip(bytes: impl AsRef<[u8]>) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::default());
    encoder.write_all(bytes.as_ref()).unwrap();
    encoder.finish().unwrap()
}

fn utf16(text: &str, to_bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(to_bytes).collect()
}

fn f64_bytes(values: &[f64]) -> Vec<u8> {
    values.iter().flat_map(|value| value.to_le_bytes()).collect()
}

fn idx(code: u8, shape: &[u32], values: &[u8]) -> Vec<u8> {
    let lengths: Vec<_> = shape.iter().flat_map(|axis| axis.to_be_bytes()).collect();
    [&[0, 0, code, shape.len() as u8], &lengths[..], values].concat()
}

fn npy_with_header(header: &str, values: &[u8]) -> Vec<u8> {
    let length = (header.len() as u16 + 1).to_le_bytes();
    [&b"\x93NUMPY\x01\x00"[..], &length, header.as_bytes(), b"\n", values].concat()
}

fn npy(dtype: &str, shape: &str, values: &[u8]) -> Vec<u8> {
    let header = format!("{{'descr': '{dtype}', 'fortran_order': False, 'shape': {shape}, }}");
    npy_with_header(&header, values)
}

fn zip(members: &[(&str, &[u8])]) -> Vec<u8> {
    let mut writer = ZipWriter::new(Cursor::new(Vec::new()));
    for (name, bytes) in members {
        writer.start_file(name, SimpleFileOptions::default()).unwrap();
        writer.write_all(bytes).unwrap();
    }
    writer.finish().unwrap().into_inner()
}

fn safetensors(tensors: &[(&str, Dtype, &[usize], &[u8])]) -> Vec<u8> {
    let views = tensors.iter().map(|&(name, dtype, shape, bytes)| {
        (name, TensorView::new(dtype, shape.to_vec(), bytes).unwrap())
    });
    safetensors::serialize(views, None).unwrap()
}
