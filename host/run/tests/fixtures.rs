//! Files that format version 1 wrote. They must open, unchanged, in every later release.

use std::fs;
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

use zkdl_verifier::crypto::generators::Generators;
use zkdl_verifier::protocol::DataShape;
use zkdl_verifier::statement::header::Header;
use zkdl_verifier::statement::setup::{Declaration, Setup, Version};

use super::FORMATS;
use crate::{
    DataSource, Dataset, Error, Format, Progress, Proof, Run, Shards, Spec, Stage, Weights,
};

fn fixture(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/v1").join(name)
}

fn dense_data() -> Dataset {
    Dataset::load(&DataSource::new(fixture("dense/data.csv")).target("label").standardize(true))
        .unwrap()
}

fn check(name: &str, data: &Dataset, initial: Option<Weights>, digests: [&str; 2]) {
    let folder = fixture(name);
    let (spec, model) = (
        Spec::load(folder.join("spec.toml")).unwrap(),
        Weights::load(folder.join("model.safetensors")).unwrap(),
    );
    let mut proof = Proof::open(folder.join("proof.zkdl")).unwrap();
    let statement = proof.verify().unwrap();
    statement.expect_spec(&spec).unwrap();
    assert_eq!([statement.dataset_digest, statement.model_digest], digests);
    proof.check_model(&fs::read(folder.join("private/model.opening")).unwrap(), &model).unwrap();
    proof.check_dataset(&fs::read(folder.join("private/dataset.opening")).unwrap(), data).unwrap();

    // The stored commitment still serves a new proof, and training still gives the same model, in
    // format 2 up to rounding.
    let (run, out) = (Run::new(&spec, data).committed(folder), tempfile::tempdir().unwrap());
    let run = initial.iter().fold(run, Run::initial_weights).overwrite(true);
    for format in FORMATS {
        let proved = run.clone().format(format).prove(&out).unwrap();
        let statement = crate::verify(proved.proof).unwrap();
        assert_eq!(statement.dataset_digest, digests[0]);
        assert!(!statement.binds_names_and_scales);
        assert!(format != Format::V1 || proved.trained.weights == model);
        for ((_, _, ours), (_, _, exact)) in proved.trained.weights.tensors().zip(model.tensors()) {
            assert!(ours.iter().zip(exact).all(|(a, b)| (a - b).abs() < 1e-4));
        }
    }
}

#[test]
fn the_dense_run_opens() {
    let digests = [
        "d9480bafbfc2edf17de6ce3c4bf12ddfc0a8070a78b5e549a9d6f840d22a4f69",
        "ec8b95f0684794bc58f970e3969a70704e8d745d7f0264776b084329d580c561",
    ];
    check("dense", &dense_data(), None, digests);
}

#[test]
fn the_convolutional_run_opens() {
    let data = Dataset::load(
        &DataSource::new(fixture("conv/images.idx")).labels(fixture("conv/labels.idx")),
    )
    .unwrap();
    let digests = [
        "7edde60fed358222848a31ed9966ab5e6e4f4f9183cff84534a80c674828b980",
        "008134a0d731686875a9e6d4e92371d573646626d27f460f50c3c3ca60bdd3ab",
    ];
    check(
        "conv",
        &data,
        Some(Weights::load(fixture("conv/initial.safetensors")).unwrap()),
        digests,
    );
}

/// Its pooling windows are not a power of two, and its rate depends on the order of rounding.
#[test]
fn the_pooled_run_verifies() {
    let statement = crate::verify(fixture("pooled/proof.zkdl")).unwrap();
    statement.expect_spec(&Spec::load(fixture("pooled/spec.toml")).unwrap()).unwrap();
    assert_eq!(
        statement.model_digest,
        "2cde685519c0ecd1ee95ec43da1255d3a9830151471d3dcb5c0338c2e00d5756"
    );
}

/// Small fixtures cannot show how long tensors are cut into rows. These lengths were worked out
/// from `docs/format.md` alone.
#[test]
fn large_batches_give_proofs_of_the_known_lengths() {
    for (batch, steps, bytes) in [(700, 7, 73_050), (1000, 8, 83_595), (2500, 16, 178_189)] {
        let text = format!(
            "model = {{ input = [1], layers = [{{ type = 'linear', out = 2 }}] }}
             training = {{ loss = 'cross_entropy', learning_rate = 0.01, batch_size = {batch}, steps = {steps} }}
             precision = {{ activation_bits = 8, activation_fraction = 4 }}
             proof.steps_per_chunk = {steps}"
        );
        let (spec, data) = (text.parse().unwrap(), DataShape::plain(batch, 1, false));
        let setup = Setup::new(&spec, &Declaration::new(Version::One, &spec, data, false)).unwrap();
        assert_eq!(Header::expected_len(&setup) + setup.bytes_of_chunks(1), bytes);
    }
}

/// A proof holds its spec as text, so the grammar is part of the format, whatever parses it.
#[test]
fn the_grammar_of_specs_is_the_known_one() {
    let spec = Spec::load(fixture("pooled/spec.toml")).unwrap();
    let text = spec.to_string();
    let edited = |from: &str, to: &str| {
        assert!(text.contains(from));
        text.replacen(from, to, 1).parse::<Spec>().ok().map(|spec| spec.to_string())
    };
    for (from, to) in [
        ("[model]", "\u{feff}[model] # a comment"),
        ("\n", "\r\n"),
        ("true }", "true, }"),
        ("out = 1,", "\nout = 1,"),
        ("\"mse\"", "\"\\x6dse\""),
        ("momentum = 0.0", "momentum = 0"),
        ("batch_size = 3", "batch_size = 0x3"),
    ] {
        assert_eq!(edited(from, to).as_ref(), Some(&text), "{to}");
    }
    for (from, to) in [
        ("batch_size = 3", "batch_size = 3.0"),
        ("momentum = 0.0", "momentum = nan"),
        ("seed = 0", "seed = 0\nseed = 0"),
        ("\"mse\"", "\"MSE\""),
    ] {
        assert_eq!(edited(from, to), None, "{to}");
    }
}

#[test]
fn the_unfinished_run_resumes() {
    let out = tempfile::tempdir().unwrap();
    let copy = out.path().join("private/run");
    fs::create_dir_all(&copy).unwrap();
    for file in fs::read_dir(fixture("unfinished")).unwrap().map(Result::unwrap) {
        fs::copy(file.path(), copy.join(file.file_name())).unwrap();
    }
    let shards = Shards::open(&out).unwrap();
    assert_eq!(shards.pending().unwrap(), [1, 2]);
    (0..3).for_each(|index| drop(shards.task(index).expect("the checkpoint is readable")));
    drop(shards);

    let proved = Run::new(&Spec::load(fixture("dense/spec.toml")).unwrap(), &dense_data())
        .prove(&out)
        .unwrap();
    assert_eq!(crate::verify(proved.proof).unwrap().version, 1);
    assert!(proved.trained.weights == Weights::load(fixture("dense/model.safetensors")).unwrap());
}

/// The answers come from py_ecc's hash-to-curve.
#[test]
fn the_generators_are_the_known_ones() {
    let generators = Generators::new(2);
    let points =
        [generators.entries[0], generators.entries[1], generators.blinder, generators.product];
    let expected = [
        "8bbe3c91211b56b40146cb4fd95a74d725dad45fc33ca86fa42b497769674087d4c313c8744fe2a36b8e34c28de396eb",
        "afe5040b7e2c6196206d07d52c600a7870dad69976f36c2915f29a6e5ac4bc5ac0dd3618e9bf8d3fd4eb117161e08b39",
        "adbfa45435e1376c2a44de71788189831aa3a994d84fac2474f080ea129d0b44e9d4e012485f751def89b961a235025c",
        "8c64144fb913b83f6cde0916e8746a41d75d7a86db67842bdbb6b4c1b7dd022d542b1dc051d141aed8b57e52fe06e634",
    ];
    assert_eq!(points.map(|point| hex::encode(point.to_compressed())), expected);
}

/// Version 2's narrower rows have no room for a whole example here, so it would pick another chunk size.
#[test]
fn an_unfinished_run_keeps_version_1s_default_chunk_size() {
    let text = "model = { input = [12288], layers = [{ type = 'linear', out = 1 }] }
                training = { loss = 'mse', learning_rate = 1e-5, batch_size = 20, steps = 256 }";
    let spec: Spec = text.parse().unwrap();
    let (data, out) = (super::data_for(&spec.0, 20, 0), tempfile::tempdir().unwrap());
    assert_eq!(spec.overview(20).unwrap().steps_per_chunk, 128);
    let stop = |at: &Progress| match at.stage {
        Stage::Training => ControlFlow::Break(()),
        _ => ControlFlow::Continue(()),
    };
    let run = Run::new(&spec, &data).on_progress(&stop);
    for run in [run.clone().format(Format::V1), run] {
        assert!(matches!(run.prepare(&out), Err(Error::Interrupted)));
        assert_eq!(Shards::open(&out).unwrap().chunks(), 1);
    }
}
