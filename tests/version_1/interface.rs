//! Each public item of version 1, with its exact type. The compiler is the test.

#![allow(dead_code, clippy::type_complexity, reason = "these items need only compile")]

use std::fmt::{Debug, Display};
use std::ops::{ControlFlow, Range};
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::path::{Path, PathBuf};
use std::str::FromStr;

use serde::Serialize;
use zkdl::primitives::{Bases, Fr, G1Affine, G1Projective, Multilinear, ProductSumcheck};
use zkdl::{
    Array, DataSource, Dataset, Device, Error, LayerOverview, NumberFormat, Overview, Progress,
    Proof, Proved, Rejection, Result, Run, Score, Shards, Spec, Stage, Statement, Trained, Weights,
};

type Callback<'a> = dyn Fn(&Progress) -> ControlFlow<()> + Sync + 'a;

/// Each function coerces to a pointer of exactly this type.
macro_rules! functions {
    ($($function:path: $pointer:ty;)*) => { $(let _: $pointer = $function;)* };
}

/// Each function takes every argument that these bounds allow, which no pointer can say.
macro_rules! generic_functions {
    ($($function:path: fn($($name:ident: $type:ty),*) -> $result:ty;)*) => {
        $(const _: () = {
            fn call($($name: $type),*) -> $result {
                $function($($name),*)
            }
        };)*
    };
}

/// Each field can be moved out, and has this type.
macro_rules! fields {
    ($($owner:ty { $($field:ident: $type:ty),* })*) => {
        $($(const _: fn($owner) -> $type = |owner| owner.$field;)*)*
    };
}

macro_rules! traits {
    ($([$($type:ty),*]: [$($bounds:tt)*];)*) => {
        $(const _: () = {
            const fn implements<T: $($bounds)*>() {}
            $(implements::<$type>();)*
        };)*
    };
}

fn plain_functions<'a>(_: &'a ()) {
    functions! {
        zkdl::prove_task: fn(&[u8], &Dataset, &Device) -> Result<Vec<u8>>;
        Array::from_u8: fn(&'a [u8], &[usize]) -> Array<'a>;
        Array::from_i64: fn(&'a [i64], &[usize]) -> Array<'a>;
        Array::from_f32: fn(&'a [f32], &[usize]) -> Array<'a>;
        Array::from_f64: fn(&'a [f64], &[usize]) -> Array<'a>;
        DataSource::standardize: fn(DataSource, bool) -> DataSource;
        Dataset::load: fn(&DataSource) -> Result<Dataset>;
        Dataset::load_like: fn(&Dataset, &DataSource) -> Result<Dataset>;
        Dataset::from_arrays: fn(Array<'_>, Array<'_>, bool) -> Result<Dataset>;
        Dataset::like: fn(&Dataset, Array<'_>, Array<'_>) -> Result<Dataset>;
        Dataset::digits: fn() -> (Dataset, Dataset);
        Dataset::examples: fn(&Dataset) -> usize;
        Dataset::features: fn(&Dataset) -> usize;
        Weights::new: fn() -> Weights;
        Weights::from_safetensors: fn(&[u8]) -> Result<Weights>;
        Weights::to_safetensors: fn(&Weights) -> Vec<u8>;
        Device::cpu: fn() -> Device;
        Device::portable: fn() -> Device;
        Device::reference: fn() -> Device;
        Device::cuda: fn() -> Result<Device>;
        Device::name: fn(&Device) -> &str;
        Spec::overview: fn(&Spec, usize) -> Result<Overview>;
        Spec::check_data: fn(&Spec, &Dataset) -> Result<()>;
        Run::new: fn(&'a Spec, &'a Dataset) -> Run<'a>;
        Run::initial_weights: fn(Run<'a>, &'a Weights) -> Run<'a>;
        Run::device: fn(Run<'a>, &Device) -> Run<'a>;
        Run::overwrite: fn(Run<'a>, bool) -> Run<'a>;
        Run::memory_limit: fn(Run<'a>, u64) -> Run<'a>;
        Run::on_progress: fn(Run<'a>, &'a Callback<'a>) -> Run<'a>;
        Run::train: fn(&Run<'a>) -> Result<Trained>;
        Trained::evaluate: fn(&Trained, &Dataset) -> Result<Score>;
        Shards::chunks: fn(&Shards) -> usize;
        Shards::pending: fn(&Shards) -> Result<Vec<usize>>;
        Shards::task: fn(&Shards, usize) -> Result<Vec<u8>>;
        Shards::accept: fn(&Shards, &[u8]) -> Result<()>;
        Shards::assemble: fn(&Shards) -> Result<Proved>;
        Shards::assemble_with_progress: for<'b> fn(&Shards, &'b Callback<'b>) -> Result<Proved>;
        Proof::claim: fn(&Proof) -> Statement;
        Proof::verify: fn(&mut Proof) -> Result<Statement>;
        Proof::verify_with_progress: for<'b> fn(&mut Proof, &'b Callback<'b>) -> Result<Statement>;
        Proof::check_model: fn(&Proof, &[u8], &Weights) -> Result<()>;
        Proof::check_dataset: fn(&Proof, &[u8], &Dataset) -> Result<()>;
        Statement::expect_spec: fn(&Statement, &Spec) -> Result<()>;
        Bases::new: fn(&Device, &[G1Affine], G1Affine) -> Result<Bases>;
        Bases::msm: fn(&Bases, &[Fr]) -> Result<G1Projective>;
        Bases::commit_rows: fn(&Bases, &[i64], &[Fr]) -> Result<Vec<G1Affine>>;
        Bases::commit_bit_rows: fn(&Bases, &[u8], &[Fr]) -> Result<Vec<G1Affine>>;
        ProductSumcheck::new: fn(&Device, &[Fr], &[Fr]) -> Result<ProductSumcheck>;
        Multilinear::new: fn(&Device, &[Fr]) -> Result<Multilinear>;
        Multilinear::variables: fn(&Multilinear) -> usize;
        Multilinear::fold: fn(&Multilinear, Fr) -> Result<Multilinear>;
        Multilinear::evaluate: fn(&Multilinear, &[Fr]) -> Result<Fr>;
        Multilinear::values: fn(&Multilinear) -> Result<Vec<Fr>>;
    }
}

generic_functions! {
    zkdl::verify: fn(path: impl AsRef<Path>) -> Result<Statement>;
    zkdl::commit: fn(data: &Dataset, out: impl AsRef<Path>, device: &Device) -> Result<String>;
    DataSource::new: fn(path: impl Into<PathBuf>) -> DataSource;
    DataSource::more: fn(source: DataSource, path: impl Into<PathBuf>) -> DataSource;
    DataSource::labels: fn(source: DataSource, path: impl Into<PathBuf>) -> DataSource;
    DataSource::target: fn(source: DataSource, column: impl Into<String>) -> DataSource;
    DataSource::ignore: fn(source: DataSource, column: impl Into<String>) -> DataSource;
    Weights::load: fn(path: impl AsRef<Path>) -> Result<Weights>;
    Weights::insert: fn(
        weights: &mut Weights,
        name: impl Into<String>,
        shape: impl AsRef<[usize]>,
        values: impl Into<Vec<f64>>
    ) -> Result<()>;
    Weights::tensors: fn(
        weights: &Weights
    ) -> impl ExactSizeIterator<Item = (&str, &[usize], &[f64])> + Send + Sync;
    Spec::load: fn(path: impl AsRef<Path>) -> Result<Spec>;
    Run::committed: fn(run: Run<'_>, folder: impl Into<PathBuf>) -> Run<'_>;
    Run::train_into: fn(run: &Run<'_>, out: impl AsRef<Path>) -> Result<Trained>;
    Run::prove: fn(run: &Run<'_>, out: impl AsRef<Path>) -> Result<Proved>;
    Run::prepare: fn(run: &Run<'_>, out: impl AsRef<Path>) -> Result<Shards>;
    Run::prove_shard: fn(
        run: &Run<'_>, out: impl AsRef<Path>, index: usize, count: usize
    ) -> Result<Range<usize>>;
    Shards::open: fn(out: impl AsRef<Path>) -> Result<Shards>;
    Proof::open: fn(path: impl AsRef<Path>) -> Result<Proof>;
    Proof::from_bytes: fn(bytes: impl Into<Vec<u8>>) -> Result<Proof>;
    ProductSumcheck::prove: fn(
        sumcheck: ProductSumcheck, challenge: impl FnMut([Fr; 2]) -> Fr
    ) -> Result<[Fr; 2]>;
}

fields! {
    Statement {
        version: u32, spec: Spec, examples: usize, features: usize, byte_features: bool,
        private_initial_weights: bool, dataset_digest: String, model_digest: String,
        overview: Overview
    }
    Overview {
        input: Vec<usize>, layers: Vec<LayerOverview>, parameters: usize, loss: &'static str,
        learning_rate: f64, schedule: Option<String>, momentum: f64, weight_decay: f64,
        batch_size: usize, seed: u64, shuffle: bool, steps: usize, steps_per_chunk: usize,
        chunks: usize, activations: NumberFormat, gradients: NumberFormat, weights: NumberFormat,
        proof_bytes: u64, statement_bytes: u64, memory_bytes: u64
    }
    LayerOverview { kind: &'static str, settings: String, output: Vec<usize>, parameters: usize }
    NumberFormat { bits: u32, fraction: u32 }
    Progress { stage: Stage, step: usize, steps: usize, loss: Option<f64> }
    Proved {
        proof: PathBuf, statement: Statement, trained: Trained, seconds: Vec<(&'static str, f64)>
    }
    Trained { weights: Weights, losses: Vec<f64>, warnings: Vec<String> }
    Score { loss: f64, accuracy: Option<f64> }
}

traits! {
    [
        Array<'_>, DataSource, Dataset, Device, Error, LayerOverview, NumberFormat, Overview,
        Progress, Proof, Proved, Rejection, Run<'_>, Score, Shards, Spec, Stage, Statement,
        Trained, Weights
    ]: [Debug + Send + Sync + Unpin];
    [Bases, Multilinear, ProductSumcheck]: [Send + Sync + Unpin];
    [
        Array<'_>, DataSource, Dataset, Device, LayerOverview, NumberFormat, Overview, Proved,
        Rejection, Run<'_>, Spec, Statement, Trained, Weights
    ]: [Clone];
    [
        Array<'_>, DataSource, Dataset, LayerOverview, NumberFormat, Overview, Progress, Proved,
        Rejection, Score, Spec, Stage, Statement, Trained, Weights
    ]: [UnwindSafe + RefUnwindSafe];
    [NumberFormat, Progress, Score, Stage]: [Copy];
    [LayerOverview, NumberFormat, Overview, Score, Statement]: [Serialize];
    [Rejection, Stage]: [Eq];
    [Weights]: [Default + PartialEq];
    [Spec]: [Display + FromStr<Err = Error> + PartialEq];
    [Error, Rejection]: [std::error::Error + 'static];
    [Error]: [From<Rejection>];
}

fn aliases() {
    let _: fn(Result<u8>) -> std::result::Result<u8, Error> = |same| same;
    let _: fn(Result<u8, ()>) -> std::result::Result<u8, ()> = |same| same;
    let _: fn(Fr) -> ark_bls12_381::Fr = |same| same;
    let _: fn(G1Affine) -> ark_bls12_381::G1Affine = |same| same;
    let _: fn(G1Projective) -> ark_bls12_381::G1Projective = |same| same;
}

fn variants(error: Error) {
    functions! {
        Error::Spec: fn(String) -> Error;
        Error::Data: fn(String) -> Error;
        Error::Weights: fn(String) -> Error;
        Error::Device: fn(String) -> Error;
        Error::Run: fn(String) -> Error;
        Error::Argument: fn(String) -> Error;
        Error::Interrupted: Error;
        Rejection::Kind: fn(&'static str) -> Rejection;
        Rejection::Version: fn(u32) -> Rejection;
        Rejection::Checksum: Rejection;
        Rejection::Statement: fn(String) -> Rejection;
        Rejection::Length: Rejection;
        Rejection::Scalar: Rejection;
        Rejection::Point: Rejection;
        Rejection::Pads: Rejection;
        Rejection::Relations: Rejection;
        Rejection::Opening: Rejection;
        Rejection::Mismatch: fn(String) -> Rejection;
    }
    match error {
        Error::Io { path, cause, .. } => drop::<(PathBuf, std::io::Error)>((path, cause)),
        Error::OutOfRange { step, place, fix, .. } => {
            drop::<(usize, String, String)>((step, place, fix));
        }
        Error::Invalid { reason, chunk, .. } => drop::<(Rejection, Option<usize>)>((reason, chunk)),
        _ => {}
    }
}

#[test]
fn the_stages_keep_their_numbers() {
    let stages = [Stage::Preparing, Stage::Training, Stage::Proving, Stage::Verifying];
    assert_eq!(stages.map(|stage| stage as u8), [0, 1, 2, 3]);
}
