//! Every frozen file, through the library.

use std::fs;
use std::path::Path;

use zkdl::{Dataset, Device, Proof, Proved, Run, Shards, Statement, Weights, prove_task};

use crate::frozen;

/// The digests that the released binary gave for the command that starts with `command`.
fn recorded_digests(recordings: &str, command: &str) -> [String; 2] {
    let mut recordings = frozen::recordings(recordings).into_iter().filter(|it| it.status == 0);
    let output = recordings.find(|it| it.arguments.starts_with(command)).unwrap().output;
    ["dataset_digest", "model_digest"].map(|key| output[key].as_str().unwrap().to_owned())
}

/// Verifies the proof in `run`, and opens both of its commitments.
fn verify_and_open(run: &Path, data: &Dataset, model: &Weights) -> Statement {
    let mut proof = Proof::open(run.join("proof.zkdl")).unwrap();
    let opening = |name: &str| fs::read(run.join("private").join(name)).unwrap();
    proof.check_model(&opening("model.opening"), model).unwrap();
    proof.check_dataset(&opening("dataset.opening"), data).unwrap();
    proof.verify().unwrap()
}

#[test]
fn finished_runs_verify_and_open() {
    for (inputs, run) in [("dense", "dense"), ("conv", "conv"), ("table", "table/run")] {
        let model = frozen::weights(&format!("{run}/model.safetensors"));
        let statement = verify_and_open(&frozen::path(run), &frozen::data(inputs), &model);
        statement.expect_spec(&frozen::spec(inputs)).unwrap();
        assert_eq!(statement.version, 1);
        assert_eq!(
            [statement.dataset_digest, statement.model_digest],
            recorded_digests("audit", &format!("verify {run}/proof.zkdl"))
        );
    }
}

#[test]
fn commitments_made_ahead_serve_new_proofs() {
    for (inputs, ahead, run) in [("dense", "dense", "dense"), ("table", "table/ahead", "table/run")]
    {
        let (spec, data) = (frozen::spec(inputs), frozen::data(inputs));
        let out = tempfile::tempdir().unwrap();
        let proved = Run::new(&spec, &data).committed(frozen::path(ahead)).prove(&out).unwrap();
        let statement = verify_and_open(out.path(), &data, &proved.trained.weights);
        assert_eq!(
            statement.dataset_digest,
            recorded_digests("audit", &format!("verify {run}"))[0]
        );
    }
}

#[test]
fn the_unfinished_dense_run_resumes() {
    let (files, out) = (frozen::copy("unfinished"), tempfile::tempdir().unwrap());
    fs::create_dir(out.path().join("private")).unwrap();
    fs::rename(&files, out.path().join("private/run")).unwrap();
    let (spec, data) = (frozen::spec("dense"), frozen::data("dense"));
    Run::new(&spec, &data).prove(&out).unwrap();
    verify_and_open(out.path(), &data, &frozen::weights("dense/model.safetensors"));
}

/// Checks that a run on the regression ended exactly as it did under the released binary.
fn assert_ends_as_released(out: &Path, proved: &Proved, command: &str) {
    let model = frozen::weights("regression/trained/model.safetensors");
    assert!(proved.trained.weights == model);
    let statement = verify_and_open(out, &frozen::data("regression"), &model);
    assert_eq!(
        [statement.dataset_digest, statement.model_digest],
        recorded_digests("resume", command)
    );
    let released = fs::read_to_string(frozen::path("regression/trained/loss.csv")).unwrap();
    assert_eq!(fs::read_to_string(out.join("loss.csv")).unwrap(), released);
    assert!(out.join("preprocessing.json").is_file());
}

#[test]
fn the_interrupted_proof_resumes() {
    let out = frozen::copy("regression/interrupted");
    let (spec, data) = (frozen::spec("regression"), frozen::data("regression"));
    let proved = Run::new(&spec, &data).prove(&out).unwrap();
    assert_ends_as_released(out.path(), &proved, "prove");
}

#[test]
fn the_prepared_run_takes_shards_and_tasks_and_assembles() {
    let out = frozen::copy("regression/prepared");
    let (spec, data) = (frozen::spec("regression"), frozen::data("regression"));
    assert_eq!(Shards::open(&out).unwrap().pending().unwrap(), [0, 2]);
    assert_eq!(Run::new(&spec, &data).prove_shard(&out, 2, 3).unwrap(), 2..3);
    let shards = Shards::open(&out).unwrap();
    shards.accept(&prove_task(&shards.task(0).unwrap(), &data, &Device::cpu()).unwrap()).unwrap();
    assert_ends_as_released(out.path(), &shards.assemble().unwrap(), "assemble");
}
