//! Lying headers, bombs, oversized inputs and damage.

use rand_chacha::ChaCha8Rng;
use rand_core::{RngCore, SeedableRng};

use super::*;
use crate::data::{Weights, limits, read_limited};

fn refused_as_data(file: impl AsRef<[u8]>, phrase: &str) {
    assert_refused(load(file, |source| source.target("last")), &[phrase]);
}

#[test]
fn headers_are_held_to_the_length_of_their_file() {
    let tensor = |shape: &str, end: u64| {
        let json = format!(r#"{{"x":{{"dtype":"U8","shape":{shape},"data_offsets":[0,{end}]}}}}"#);
        [&(json.len() as u64).to_le_bytes(), json.as_bytes(), &[0; 4]].concat()
    };
    let liars = [
        idx(8, &[60_000, 28, 28], &[0; 4]),
        idx(8, &[u32::MAX; 4], &[0; 4]),
        idx(8, &[1, 3], &[0; 4]),
        npy("<f8", "(1000000000, 784)", &[0; 4]),
        npy("<f8", "(4294967296, 4294967296)", &[]),
        npy("<f8", "(-1, 2)", &[]),
        b"\x93NUMPY\x02\x00\xff\xff\xff\xff{".to_vec(),
        tensor("[4000000000,1]", 4_000_000_000),
        tensor("[4294967296,4294967296]", 4),
    ];
    for liar in liars {
        refused_as_data(&liar, "damaged");
        refused_as_data(gzip(&liar), "damaged");
    }
    refused_as_data(zip(&[("x.npy", &npy("<f8", "(99999999, 9)", &[]))]), "damaged");
    refused_as_data(b"\xff\xff\xff\xff\0\0\0\0{\"", "above the limit");
    refused_as_data(npy_with_header(&"[".repeat(3000), &[]), "not read");
    refused_as_data(idx(8, &[1; 40], &[0]), "40 axes is above the limit");
}

#[test]
fn bombs_are_refused() {
    // Gzip members may be joined, so 4 GiB of zeros take no time to make.
    refused_as_data(gzip(vec![0; 1 << 20]).repeat(4096), "200 times");

    let archive = zip(&[("x.npy", &npy("|u1", "(2, 2)", &[0; 4]))]);
    let directory = archive.windows(4).position(|bytes| bytes == b"PK\x01\x02").unwrap();
    for (size, phrase) in [(0xf000_0000u32, "200 times"), (20, "damaged"), (5000, "damaged")] {
        let mut liar = archive.clone();
        liar[directory + 24..][..4].copy_from_slice(&size.to_le_bytes());
        refused_as_data(liar, phrase);
    }
}

#[test]
fn a_wrong_checksum_is_noticed() {
    let mut file = gzip("a,y\n1,0");
    let checksum = file.len() - 8;
    file[checksum] ^= 1;
    refused_as_data(file, "damaged");
}

#[test]
fn oversized_inputs_are_refused() {
    refused_as_data(
        "1".repeat(limits::ROW_BYTES as usize + 1),
        "line 1: the row is over the limit",
    );
    let wide = format!("1,0\n2,1\n{}", ",".repeat(limits::COLUMNS as usize));
    refused_as_data(wide, "columns is above the limit");
    let classes: String = (0..=limits::CLASSES).map(|class| format!("1,c{class}\n")).collect();
    refused_as_data(classes, "32768 classes");

    let features = limits::FEATURES as usize + 1;
    let images = idx(8, &[1, 1, features as u32], &vec![0; features]);
    assert_refused(load_pair(images, "0"), &["features per example is above the limit"]);

    let folder = Folder::new();
    let path = folder.file("spec", "12345");
    assert_eq!(read_limited(&path, 5).unwrap(), b"12345");
    assert_refused(read_limited(&path, 4), &["spec", "limit of 4 bytes"]);
}

#[test]
fn damage_never_causes_a_panic() {
    let (x, y) = (npy("<i2", "(2, 2)", &[1; 8]), npy("<U1", "(2,)", b"a\0\0\0b\0\0\0"));
    let samples = [
        idx(8, &[2, 2], &[1; 4]),
        zip(&[("x.npy", &x), ("y.npy", &y)]),
        safetensors(&[("y", Dtype::F16, &[2, 2], &[1; 8])]),
        b"T\n,a,\"y\"\r\n0,1.5,u\n\n1,\"2,000\",v\n".to_vec(),
        utf16("a;y\n1,5;0\n2;1", u16::to_le_bytes),
        gzip(&x),
        x,
    ];
    let (folder, mut generator) = (Folder::new(), ChaCha8Rng::seed_from_u64(1));
    let mut below = |bound: usize| generator.next_u32() as usize % bound;
    for sample in samples {
        let mut refusals = 0;
        for _ in 0..300 {
            let mut file = sample.clone();
            for _ in 0..=below(3) {
                let at = below(file.len());
                match below(4) {
                    0 => file.truncate(at + 1),
                    1 => file[at] = below(256) as u8,
                    _ => file[at] = sample[below(sample.len())],
                }
            }
            let source = folder.source("damaged", &file).target(["y", "last"][below(2)]);
            let data = Dataset::load(&source.standardize(below(2) == 0));
            refusals += usize::from(data.is_err() & Weights::from_safetensors(&file).is_err());
        }
        assert!(refusals > 0);
    }
}

#[test]
fn input_that_swells_when_parsed_is_cut_off() {
    refused_as_data(",".repeat(2 << 20), "line 1: the row is over the limit of 262144 columns");
    let json = format!(r#"{{"x":{{"shape":[{}0]}}}}"#, "[0],".repeat(1 << 18));
    let file = [&(json.len() as u64).to_le_bytes(), json.as_bytes()].concat();
    refused_as_data(&file, "items is above the limit");
    assert_refused(Weights::from_safetensors(&file), &["items is above the limit"]);
}

#[test]
fn a_weights_file_is_judged_by_its_header_first() {
    let folder = Folder::new();
    let path = folder.file("model", zip(&[("model/data.pkl", b"")]));
    let file = std::fs::File::options().write(true).open(&path).unwrap();
    file.set_len(limits::WEIGHTS_FILE_BYTES + 1).unwrap();
    assert_refused(Weights::load(&path), &["model", "torch.save"]);
}
