//! What data means, through the library's public interface, on inputs that the tests make.

mod categories;
mod findings;
#[path = "../../host/data/tests/folder.rs"]
mod folder;
mod held_out;
mod labels;
mod models;
mod prediction;
mod scales;

use std::fmt::Debug;

use rand_chacha::ChaCha20Rng;
use rand_core::{RngCore, SeedableRng};
use zkdl::{Array, DataOptions, DataSource, Dataset, Preprocessing, Result, Run, Spec};

use self::folder::Folder;

/// Loads a table whose labels are in the column `y`.
fn load(table: &str, flags: impl Fn(DataSource) -> DataSource) -> Result<Dataset> {
    Dataset::load(&flags(Folder::new().source("data.csv", table).target("y")))
}

fn plain(table: &str) -> Dataset {
    load(table, |source| source).unwrap()
}

fn in_memory(x: Array<'_>, y: &[f64], set: impl Fn(&mut DataOptions)) -> Result<Dataset> {
    let mut options = DataOptions::default();
    set(&mut options);
    Dataset::from_memory(x.into(), Some(Array::from_f64(y, &[y.len()]).into()), &options)
}

/// A header, and what `row` gives for each index.
fn table(header: &str, rows: usize, mut row: impl FnMut(usize) -> String) -> String {
    (0..rows).fold(format!("{header}\n"), |table, index| table + &row(index) + "\n")
}

struct Noise(ChaCha20Rng);

impl Noise {
    fn new(seed: u64) -> Self {
        Self(ChaCha20Rng::seed_from_u64(seed))
    }

    fn below(&mut self, bound: usize) -> usize {
        self.0.next_u32() as usize % bound
    }

    /// Roughly normal, with deviation 1 and three decimals.
    fn normal(&mut self) -> f64 {
        ((0..12).map(|_| self.below(1001)).sum::<usize>() as f64 - 6000.0) / 1000.0
    }

    /// Two features that tell the class fairly well.
    fn near(&mut self, class: usize) -> String {
        format!("{:.4},{:.4}", class as f64 + self.normal(), self.normal() - class as f64)
    }
}

/// Three classes in turn, which `label` spells.
fn clusters(seed: u64, rows: usize, label: impl Fn(usize, usize) -> String) -> String {
    let mut noise = Noise::new(seed);
    table("a,b,y", rows, |row| format!("{},{}", noise.near(row % 3), label(row, row % 3)))
}

fn spec_with(input: &[usize], outputs: usize, training: &str) -> Spec {
    let layers = format!(r#"{{ type = "flatten" }}, {{ type = "linear", out = {outputs} }}"#);
    let text = format!(
        "[model]\ninput = {input:?}\nlayers = [{layers}]\n[training]\nloss = \"mse\"\n\
         learning_rate = 0.01\nbatch_size = 2\nsteps = 4\n{training}"
    );
    text.parse().unwrap()
}

fn review(data: &Dataset, outputs: usize) -> Result<Vec<String>> {
    data.review(&spec_with(&[data.features()], outputs, ""))
}

/// The weights after a few steps, which tell data sets apart.
fn weights(data: &Dataset, outputs: usize) -> Vec<u8> {
    let spec = spec_with(&[data.features()], outputs, "");
    Run::new(&spec, data).train().unwrap().weights.to_safetensors()
}

/// The features of a file's rows, and the warnings.
fn encode(
    preprocessing: &Preprocessing,
    file: impl AsRef<[u8]>,
) -> Result<(Vec<f64>, Vec<String>)> {
    let (folder, mut values) = (Folder::new(), Vec::new());
    let warnings = preprocessing.batches(&folder.source("rows", file), 2, &mut |batch| {
        values.extend(batch.to_f64());
        Ok(())
    })?;
    Ok((values, warnings))
}

fn npy(shape: &str, fortran_order: bool, values: &[f64]) -> Vec<u8> {
    let order = if fortran_order { "True" } else { "False" };
    let header = format!("{{'descr': '<f8', 'fortran_order': {order}, 'shape': {shape}, }}\n");
    let values: Vec<_> = values.iter().flat_map(|value| value.to_le_bytes()).collect();
    [&b"\x93NUMPY\x01\x00"[..], &(header.len() as u16).to_le_bytes(), header.as_bytes(), &values]
        .concat()
}

#[track_caller]
fn assert_says(text: &str, phrases: &[&str]) {
    phrases.iter().for_each(|phrase| assert!(text.contains(phrase), "no {phrase:?} in: {text}"));
}

#[track_caller]
fn assert_refused(result: Result<impl Debug>, phrases: &[&str]) {
    assert_says(&result.unwrap_err().to_string(), phrases);
}

/// Checks that there is exactly one finding, and that it has `phrases`.
#[track_caller]
fn assert_finds(findings: Vec<String>, phrases: &[&str]) {
    assert_eq!(findings.len(), 1, "{findings:?}");
    assert_says(&findings[0], phrases);
}

#[track_caller]
fn assert_clean(findings: Vec<String>) {
    assert_eq!(findings, [""; 0]);
}
