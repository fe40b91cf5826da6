//! What a proof, a resumed run and the library's messages give away.

use std::collections::HashSet;
use std::fs;
use std::ops::ControlFlow;

use ark_ff::AdditiveGroup;
use zkdl_verifier::crypto::encoding::{
    POINT_BYTES, PointBytes, decode_points, decode_scalar, encode_point, encode_scalar,
};
use zkdl_verifier::crypto::generators::{Generators, to_arkworks};
use zkdl_verifier::crypto::transcript::Transcript;
use zkdl_verifier::graph::Part;
use zkdl_verifier::protocol::verifier::{self, KnownRows};
use zkdl_verifier::protocol::{Chunk, Public};
use zkdl_verifier::spec::{Length, Spec};
use zkdl_verifier::statement::data_commitment::Meaning;
use zkdl_verifier::statement::proof_file::ProofFile;
use zkdl_verifier::statement::setup::{Setup, Version};

use super::forger::{Case, Forgery, edit_first, honestly, in_chunk};
use super::messages::{self, Message};
use super::{VERSIONS, all_differ, all_kinds, data_for, newer_kinds, public};
use crate::backend::Fr;
use crate::prover::random::Secret;
use crate::prover::simulator;
use crate::run::files::checkpoint::{Checkpoint, RunKey};
use crate::run::files::data_opening::DataOpening;
use crate::run::files::folder::Folder;
use crate::run::files::job::{FinishedChunk, Job};
use crate::{Array, Device, Error, Progress, Proof, Rejection, Run, Stage, prove_task};

/// The first chunk of a proof, and the rows that it is about.
struct FirstChunk {
    statement: [u8; 32],
    start: Vec<PointBytes>,
    end: Vec<PointBytes>,
    fixed: Vec<PointBytes>,
    inherited: Vec<PointBytes>,
    data: [Vec<PointBytes>; 2],
    proof: Vec<u8>,
}

impl FirstChunk {
    fn of(forgery: &Forgery) -> Self {
        let ProofFile { setup, header, .. } = <ProofFile>::from_bytes(forgery.bytes()).unwrap();
        let (end, proof) = forgery.chunks[0].split_at(setup.end_rows(0) * POINT_BYTES);
        let (statement, end) = (header.digest(), end.as_chunks().0.to_vec());
        Self {
            statement,
            start: header.rows.start,
            end,
            fixed: header.rows.fixed,
            inherited: vec![],
            data: header.data.rows,
            proof: proof.into(),
        }
    }

    fn public(&self) -> Public<'_> {
        Public { statement: self.statement, start: &self.start, end: &self.end }
    }

    fn with_rows<T>(&self, work: impl FnOnce(&KnownRows<'_>) -> T) -> T {
        let decode = |rows: &Vec<PointBytes>| decode_points(rows).unwrap();
        work(&KnownRows {
            start: &decode(&self.start),
            end: &decode(&self.end),
            fixed: &decode(&self.fixed),
            inherited: &decode(&self.inherited),
            data: &self.data.each_ref().map(decode),
        })
    }

    fn verdict(&self, chunk: &Chunk<'_>, transcript: Transcript) -> Result<(), Rejection> {
        let generators = Generators::new(chunk.plan.generators());
        self.with_rows(|known| verifier::verify(chunk, &generators, transcript, known, &self.proof))
            .and_then(simulator::settle)
    }
}

/// A verifier's coins, which no message changes.
fn coins() -> Transcript {
    Transcript::new(b"test", &[b"coins"]).into_coins()
}

fn one_chunk(kind: usize, version: Version) -> Case {
    Case::new(&Spec { length: Length::Steps(2), ..all_kinds().remove(kind) }).in_version(version)
}

/// A chunk's proof as its points of G1, its scalars, and its elements of the pairing's other groups.
fn messages(chunk: &Chunk<'_>, proof: &[u8]) -> (Vec<PointBytes>, Vec<Fr>, Vec<Vec<u8>>) {
    let (mut points, mut scalars, mut others) = (Vec::new(), Vec::new(), Vec::new());
    for (message, bytes) in messages::split(chunk.circuit, &chunk.plan, proof) {
        match message {
            Message::Point => points.push(bytes.try_into().unwrap()),
            Message::Scalar => scalars.push(decode_scalar(bytes.try_into().unwrap()).unwrap()),
            Message::Target => others.push(bytes.to_vec()),
            // It follows from the challenges.
            Message::Key => {}
        }
    }
    (points, scalars, others)
}

#[test]
fn a_simulator_with_no_witness_convinces_a_verifier_whose_coins_it_knows() {
    let older = (0..all_kinds().len()).flat_map(|kind| VERSIONS.map(|it| one_chunk(kind, it)));
    let newer =
        newer_kinds().into_iter().map(|spec| Case::new(&Spec { length: Length::Steps(2), ..spec }));
    let trainings: Vec<_> =
        older.chain(newer).chain([super::origins::of_every_source().case]).collect();
    let inferences = super::false_inferences::of_every_kind();
    let trainings = trainings.iter().map(|case| &*case.setup);
    for setup in trainings.chain(inferences.iter().map(|inference| &**inference)) {
        let chunk = setup.chunk(0).unwrap();
        // Nobody can open these rows, let alone to a true run.
        let [features, targets] = setup.data_rows();
        let mut next = 0;
        let mut rows = |count: usize| -> Vec<PointBytes> {
            next += count;
            let hash = |index: usize| {
                blstrs::G1Projective::hash_to_curve(&index.to_le_bytes(), b"no opening", &[])
            };
            (next - count..next).map(|index| hash(index).to_compressed()).collect()
        };
        let (start, end) = (rows(setup.boundary_rows()), rows(setup.end_rows(0)));
        let mut first = FirstChunk {
            statement: [0; 32],
            start,
            end,
            fixed: rows(setup.fixed_rows()),
            inherited: rows(setup.circuit.inherited().map(|(_, layout)| layout.rows()).sum()),
            data: [rows(features), rows(targets)],
            proof: vec![],
        };
        first.proof = first
            .with_rows(|known| {
                simulator::simulate(&chunk, known, coins(), Secret::from_bytes([1; 32]))
            })
            .unwrap();

        assert_eq!(first.proof.len(), chunk.plan.proof_bytes());
        assert_eq!(first.verdict(&chunk, coins()), Ok(()));
        assert_eq!(
            first.verdict(&chunk, Transcript::new(b"test", &[b"coins"])),
            Err(Rejection::Pads)
        );
    }
}

#[test]
fn rows_chosen_after_the_challenges_would_pass_were_they_not_in_the_transcript() {
    for version in VERSIONS {
        let case = one_chunk(0, version);
        let (chunk, forgery) = (case.setup.chunk(0).unwrap(), case.forger().forge(&honestly));
        let honest = FirstChunk::of(&forgery);
        let weights = simulator::row_weights(&chunk, &honest.public(), &honest.proof).unwrap();
        let firsts = [0, honest.start.len(), honest.start.len() + honest.end.len()];
        for kind in 0..3 {
            let (mut first, mut forgery) = (FirstChunk::of(&forgery), forgery.clone());
            let rows = [&mut first.start, &mut first.end, &mut first.data[0]]
                .into_iter()
                .nth(kind)
                .unwrap();
            simulator::shift_unnoticed(rows, &weights[chunk.plan.bit_rows + firsts[kind]..]);
            assert_eq!(first.verdict(&chunk, chunk.transcript(&honest.public())), Ok(()));
            if kind < 2 {
                assert_eq!(
                    first.verdict(&chunk, chunk.transcript(&first.public())),
                    Err(Rejection::Pads)
                );
            }

            let rows = [&first.data[0], &first.data[1], &first.start]
                .map(|rows| rows.as_flattened())
                .concat();
            forgery.header.splice(forgery.header.len() - rows.len().., rows);
            forgery.chunks[0] = [first.end.as_flattened(), &first.proof].concat();
            assert_eq!(forgery.verdict(), in_chunk(0, Rejection::Pads));
        }

        if version == Version::One {
            let mut first = honest;
            simulator::shift_unnoticed(first.proof[POINT_BYTES..].as_chunks_mut().0, &weights);
            assert_eq!(
                first.verdict(&chunk, chunk.transcript(&first.public())),
                Err(Rejection::Pads)
            );
        }
    }
}

/// Fixed coins let a prover change a message without spoiling the pads, so one check alone can tell.
#[test]
fn each_message_of_the_grid_is_checked_even_if_no_challenge_follows_from_it() {
    let case = one_chunk(1, Version::Two);
    let (mut forger, chunk) = (case.forger(), case.setup.chunk(0).unwrap());
    forger.coins = Some(coins());
    let (mut first, mut offset) = (FirstChunk::of(&forger.forge(&honestly)), 0);
    let (honest, mut reasons) = (first.proof.clone(), Vec::new());
    for (message, bytes) in messages::split(chunk.circuit, &chunk.plan, &honest) {
        if message != Message::Scalar && offset > 0 {
            first.proof.clone_from(&honest);
            first.proof[offset..][..bytes.len()].copy_from_slice(&message.hollow());
            reasons.push(first.verdict(&chunk, coins()).unwrap_err());
        }
        offset += bytes.len();
        if message == Message::Key {
            break;
        }
    }
    use Rejection::{Pairing, RowSum};
    let grid = chunk.plan.grid.unwrap();
    let rounds = (0..grid.rounds()).flat_map(|_| [Pairing, Pairing, RowSum, RowSum]).collect();
    assert_eq!(
        reasons,
        [vec![Pairing; grid.lines], vec![RowSum], rounds, vec![Pairing; 2]].concat()
    );
}

#[test]
fn every_message_has_a_blind_of_its_own() {
    for case in [0, 2].into_iter().flat_map(|kind| VERSIONS.map(|it| one_chunk(kind, it))) {
        let (mut forger, chunk) = (case.forger(), case.setup.chunk(0).unwrap());
        forger.coins = Some(coins());
        // One witness under the same challenges: only blinds can make a difference.
        let [one, other] = [0, 1].map(|seed| {
            forger.seed = seed;
            let first = FirstChunk::of(&forger.forge(&honestly));
            assert_eq!(first.verdict(&chunk, coins()), Ok(()));
            let (points, scalars, targets) = messages(&chunk, &first.proof);
            let points = [points, first.start, first.end, first.data.concat()].concat();
            (to_arkworks(&decode_points(&points).unwrap()), scalars, targets)
        });
        assert!(all_differ(one.2.iter().chain(&other.2)));
        // A missing blind would make a difference zero, and a shared one would make two equal.
        let points = one.0.iter().zip(&other.0).map(|(one, other)| encode_point(*one - *other));
        assert!(all_differ(points.chain([encode_point(one.0[0] * Fr::ZERO)])));
        let scalars = one.1.iter().zip(&other.1).map(|(one, other)| *one - other);
        assert!(all_differ(scalars.chain([Fr::ZERO])));
    }
}

#[test]
fn a_secret_never_gives_a_scalar_twice() {
    let mut secret = Secret::from_bytes([0; 32]);
    let mut derived = secret.derive("other", &[]);
    let draws = [secret.scalars(3), secret.scalars(3), secret.scalars(1), derived.scalars(3)];
    assert!(all_differ(draws.iter().flat_map(|draw| draw.iter())));
    assert!(all_differ([(); 4].map(|()| *Secret::fresh().unwrap().as_bytes())));
}

#[test]
fn under_one_secret_any_change_to_a_run_changes_every_blind() {
    let (spec, secret) = (all_kinds().remove(0), Secret::from_bytes([3; 32]));
    let (case, data) = (Case::new(&spec), data_for(&spec, 11, 1));
    let mut moved = case.initial.clone();
    edit_first(moved.last_mut().unwrap(), |value| value + 1);
    let other_spec = Case::new(&Spec { seed: 1, ..spec.clone() });
    let private = Case::private(&spec, case.data.clone());

    let boundaries = [
        (&case, [0; 32], 0, &case.initial),
        (&case, [0; 32], 0, &moved),
        (&case, [0; 32], 1, &case.initial),
        (&case, [1; 32], 0, &case.initial),
        (&other_spec, [0; 32], 0, &case.initial),
        (&private, [0; 32], 0, &case.initial),
    ];
    let mut blinds = Vec::new();
    for (case, data_digest, boundary, states) in boundaries {
        let key = RunKey::new(secret.clone(), &case.setup, data_digest, Default::default());
        let checkpoint = Checkpoint::new(&key, boundary, states);
        blinds.extend(checkpoint.blinds(&case.setup, &key).into_values());
        blinds.extend(checkpoint.released_blinds(&case.setup, &key).into_values());
    }
    let mut frozen = spec.clone();
    frozen.optimizer.frozen = vec!["0.weight".into(), "2.weight".into()];
    let frozen = Case::new(&frozen);
    let key = RunKey::new(secret.clone(), &frozen.setup, [0; 32], Default::default());
    let mut other = frozen.initial.clone();
    other.iter_mut().for_each(|state| edit_first(state, |value| value + 1));
    for states in [&frozen.initial, &other] {
        blinds.extend(key.fixed_blinds(&frozen.setup, states).into_values());
    }
    for data in [&case.data, &data] {
        let opening = DataOpening::new(secret.clone(), data);
        blinds.extend(Part::ALL.map(|part| opening.blinds(case.setup.model.data, part)));
    }
    assert!(all_differ(blinds.iter().flat_map(|blinds| blinds.iter())));
}

#[test]
fn a_chunk_proved_again_keeps_its_boundaries_and_repeats_no_message() {
    let spec = all_kinds().remove(1);
    let (data, out) = (data_for(&spec, 11, 0), tempfile::tempdir().unwrap());
    let run = Run::new(public(&spec), &data);
    let task = run.prepare(&out).unwrap().task(0).unwrap();
    let read = |name: &str| fs::read(out.path().join(name)).unwrap();
    let (setup, job) = Job::from_bytes::<Setup>(&read("private/run/job")).unwrap();

    let mut results =
        Vec::from([(); 2].map(|()| prove_task(&task, &data, &Device::cpu()).unwrap()));
    let stop_in_second_chunk = |progress: &Progress| match (progress.stage, progress.step) {
        (Stage::Proving, 2) => ControlFlow::Break(()),
        _ => ControlFlow::Continue(()),
    };
    for attempt in 0..4 {
        if attempt % 2 == 0 {
            run.prove_shard(&out, 0, 3).unwrap();
        } else {
            let stopped = run.clone().on_progress(&stop_in_second_chunk).prove(&out);
            assert!(matches!(stopped, Err(Error::Interrupted)));
        }
        results.push(read(&Folder::chunk(0)));
        fs::remove_file(out.path().join(Folder::chunk(0))).unwrap();
    }

    let chunks =
        results.iter().map(|bytes| FinishedChunk::from_bytes(&setup, &job, bytes).unwrap());
    let (mut ends, mut sent) = (HashSet::new(), Vec::new());
    for chunk in chunks {
        let (end, proof) = chunk.public.split_at(chunk.start.len() * POINT_BYTES);
        let (points, scalars, targets) = messages(&setup.chunk(0).unwrap(), proof);
        sent.extend(targets);
        ends.insert(end.to_vec());
        sent.extend(
            points
                .iter()
                .map(Vec::from)
                .chain(scalars.into_iter().map(|scalar| encode_scalar(scalar).into())),
        );
    }
    assert_eq!(ends.len(), 1);
    assert!(all_differ(sent));
}

#[test]
fn chunks_and_runs_share_no_commitment() {
    let spec = all_kinds().remove(1);
    let data = data_for(&spec, 11, 0);
    let mut points = Vec::new();
    for _ in 0..2 {
        let out = tempfile::tempdir().unwrap();
        let file = fs::read(Run::new(public(&spec), &data).prove(&out).unwrap().proof).unwrap();
        let ProofFile { setup, header, .. } = <ProofFile>::from_bytes(file.clone()).unwrap();
        let mut rest = &file[header.bytes.len()..];
        for index in 0..setup.chunks() {
            points.extend(
                rest.split_off(..setup.end_rows(index) * POINT_BYTES).unwrap().as_chunks().0,
            );
            points.extend(
                messages(
                    &setup.chunk(index).unwrap(),
                    rest.split_off(..setup.plan(index).proof_bytes()).unwrap(),
                )
                .0,
            );
        }
        points.extend([header.rows.start, header.data.rows.concat()].concat());
    }
    assert!(all_differ(points));
}

#[test]
fn debug_output_errors_and_the_public_statement_do_not_depend_on_secrets() {
    let spec = Spec { length: Length::Steps(2), ..all_kinds().remove(1) };
    let out = tempfile::tempdir().unwrap();
    let [one, other] = [0, 1].map(|seed| {
        let data = data_for(&spec, 11, seed);
        let initial = Run::new(public(&spec), &data).train().unwrap().weights;
        let run = Run::new(public(&spec), &data).initial_weights(&initial).overwrite(true);
        let shards = format!("{:?}", run.prepare(&out).unwrap());
        let mut proved = run.prove(&out).unwrap();
        let (proof, file) = (Proof::open(&proved.proof).unwrap(), fs::read(&proved.proof).unwrap());
        let opening = |name: &str| fs::read(out.path().join("private").join(name)).unwrap();

        let mut narrow = spec.clone();
        (narrow.precision.activation_bits, narrow.optimizer.settings.learning_rate) = (18, 1000.0);
        let errors = [
            proof.check_model(&opening("model.opening"), &initial).unwrap_err(),
            proof
                .check_dataset(&opening("dataset.opening"), &data_for(&spec, 11, seed + 2))
                .unwrap_err(),
            Run::new(public(&narrow), &data).train().unwrap_err(),
            run.clone().overwrite(false).prove(&out).unwrap_err(),
        ];
        let rows = proof.0.file.setup.data_rows().iter().sum::<usize>()
            + proof.0.file.setup.boundary_rows();
        let commitments = size_of::<Meaning>() + rows * POINT_BYTES;
        let before_the_commitments = &file[..proof.0.file.header.bytes.len() - commitments];

        // Digests are of blinded commitments, and times are the owner's.
        proved.seconds.clear();
        proved.statement.dataset_digest.clear();
        proved.statement.model_digest.clear();
        let array = [seed as u8];
        let values = (
            &run,
            &data,
            &initial,
            &proved,
            &proved.trained.parameters,
            &proof,
            Array::from_u8(&array, &[1]),
        );
        format!(
            "{values:?} {shards} {errors:?} {:?} {before_the_commitments:?} {}",
            errors.each_ref().map(Error::to_string),
            file.len()
        )
    });
    assert_eq!(one, other);
}

#[test]
fn the_number_of_ignored_labels_shows_in_nothing_public() {
    let spec = super::spec(
        "[2, 1]",
        "{ type = 'linear', out = 3 }",
        "loss = 'cross_entropy'; learning_rate = 0.1",
    );
    let spec = Spec { length: Length::Steps(1), ..spec };
    let public_parts = [0, 1, 6].map(|ignored| {
        let labels: Vec<i64> = (0..6).map(|at| if at < ignored { -100 } else { at % 3 }).collect();
        let (features, labels) =
            (Array::from_f64(&[0.5; 6], &[3, 2]), Array::from_i64(&labels, &[3, 2]));
        let case =
            Case::with(&spec, crate::Dataset::from_arrays(features, labels, false).unwrap(), None);
        let forgery = case.forger().forge(&honestly);
        assert_eq!(forgery.states == case.initial, ignored == 6);
        let statement = Proof::from_bytes(forgery.bytes()).unwrap().verify().unwrap();
        (forgery.bytes().len(), serde_json::to_string(&statement.overview).unwrap())
    });
    assert!(public_parts.iter().all(|parts| *parts == public_parts[0]));
}
