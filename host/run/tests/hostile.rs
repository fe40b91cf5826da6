//! Files made to crash or stall whoever reads them.

use std::fs;

use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::{Config, RngAlgorithm, TestRng, TestRunner};
use sha2::{Digest, Sha256};
use zkdl_verifier::crypto::encoding::POINT_BYTES;
use zkdl_verifier::protocol::DataShape;
use zkdl_verifier::spec::{Length, Spec};
use zkdl_verifier::statement::budget::Demand;
use zkdl_verifier::statement::header::Outline;
use zkdl_verifier::statement::setup::{Declaration, Setup, Version};
use zkdl_verifier::wire::{Kind, Reader, Writer};

use super::forger::{verdict, verdict_of};
use super::messages::{self, Message};
use super::{VERSIONS, all_kinds, data_for, public};
use crate::run::files::job::Job;
use crate::run::files::kinds;
use crate::run::planning::chunk_size::setup_for;
use crate::{Device, Proof, Rejection, Run, prove_task};

fn check<S: Strategy>(cases: u32, strategy: S, test: impl Fn(S::Value)) {
    let config =
        Config { cases, max_shrink_iters: 50, failure_persistence: None, ..Config::default() };
    let mut runner =
        TestRunner::new_with_rng(config, TestRng::deterministic_rng(RngAlgorithm::ChaCha));
    let outcome = runner.run(&strategy, |value| {
        test(value);
        Ok(())
    });
    outcome.unwrap();
}

#[derive(Clone, Debug)]
enum Damage {
    Flip(Index, u8),
    Number(Index, u64),
    Cut(Index),
    Insert(Index, u8),
}

fn damage() -> impl Strategy<Value = Damage> {
    let numbers = select(vec![0, 1, 17, 1 << 18, 1 << 32, 1 << 63, u64::MAX]);
    prop_oneof![
        (any::<Index>(), 0..8u8).prop_map(|(at, bit)| Damage::Flip(at, bit)),
        (any::<Index>(), numbers).prop_map(|(at, number)| Damage::Number(at, number)),
        any::<Index>().prop_map(Damage::Cut),
        (any::<Index>(), any::<u8>()).prop_map(|(at, byte)| Damage::Insert(at, byte)),
    ]
}

impl Damage {
    /// `file`, changed within its first `len` bytes.
    fn to_start_of(&self, file: &[u8], len: usize) -> Vec<u8> {
        let mut changed = file.to_vec();
        match self {
            Self::Flip(at, bit) => changed[at.index(len)] ^= 1 << bit,
            Self::Number(at, number) => {
                changed[at.index(len - 7)..][..8].copy_from_slice(&number.to_le_bytes())
            }
            Self::Cut(at) => changed.truncate(at.index(len)),
            Self::Insert(at, byte) => changed.insert(at.index(len + 1), *byte),
        }
        changed
    }

    fn to(&self, file: &[u8]) -> Vec<u8> {
        self.to_start_of(file, file.len())
    }

    /// As [`to`](Self::to), with the checksum mended, so that the parser sees the damage.
    fn to_sealed(&self, file: &[u8]) -> Vec<u8> {
        sealed(&self.to(body(file)))
    }
}

fn body(file: &[u8]) -> &[u8] {
    &file[..file.len() - 32]
}

fn sealed(body: &[u8]) -> Vec<u8> {
    [body, &Sha256::digest(body)[..]].concat()
}

fn tiny_spec() -> Spec {
    Spec { length: Length::Steps(1), ..all_kinds().remove(1) }
}

#[test]
fn damaged_proofs_and_openings_are_refused() {
    let (spec, out) = (tiny_spec(), tempfile::tempdir().unwrap());
    let data = data_for(&spec, 5, 0);
    let weights = Run::new(public(&spec), &data).prove(&out).unwrap().trained.weights;
    let [file, model, dataset] = ["proof.zkdl", "private/model.opening", "private/dataset.opening"]
        .map(|name| fs::read(out.path().join(name)).unwrap());
    let proof = Proof::from_bytes(file.clone()).unwrap();
    check(200, damage(), |damage| {
        for changed in
            [damage.to(&file), damage.to_start_of(&file, proof.0.file.header.bytes.len())]
        {
            assert_eq!(verdict(&changed).is_ok(), changed == file);
        }
        for changed in [damage.to(&model), damage.to_sealed(&model)] {
            assert_eq!(verdict_of(proof.check_model(&changed, &weights)).is_ok(), changed == model);
        }
        for changed in [damage.to(&dataset), damage.to_sealed(&dataset)] {
            assert_eq!(
                verdict_of(proof.check_dataset(&changed, &data)).is_ok(),
                changed == dataset
            );
        }
    });
    assert!(proof.check_model(&sealed(&[body(&model), &[0]].concat()), &weights).is_err());
    assert!(proof.check_dataset(&sealed(&[body(&dataset), &[0]].concat()), &data).is_err());
}

#[test]
fn damaged_commitments_are_refused() {
    let (spec, out) = (tiny_spec(), tempfile::tempdir().unwrap());
    let (data, path) = (data_for(&spec, 5, 0), out.path().join("dataset.commitment"));
    crate::commit(&data, &out, &Device::cpu()).unwrap();
    let file = fs::read(&path).unwrap();
    let loads = |bytes: &[u8]| {
        fs::write(&path, bytes).unwrap();
        crate::run::files::data_opening::load(out.path(), &data).is_ok()
    };
    assert!(loads(&file) && !loads(&sealed(&[body(&file), &[0]].concat())));
    check(200, damage(), |damage| {
        for changed in [damage.to(&file), damage.to_sealed(&file)] {
            assert_eq!(loads(&changed), changed == file);
        }
    });
}

#[test]
fn damaged_tasks_and_results_are_refused_or_harmless() {
    let (spec, out) = (tiny_spec(), tempfile::tempdir().unwrap());
    let data = data_for(&spec, 5, 0);
    let shards = Run::new(public(&spec), &data).prepare(&out).unwrap();
    let prove = |task: &[u8]| prove_task(task, &data, &Device::cpu());
    let task = shards.task(0).unwrap();
    let result = prove(&task).unwrap();
    let mut reader = Reader::new(kinds::TASK, &task).unwrap();
    let (job, _, checkpoint) = (reader.block().unwrap(), reader.number(), reader.block().unwrap());
    let task_of = |job: &[u8], checkpoint: &[u8]| {
        Writer::new(kinds::TASK).block(job).number(0).block(checkpoint).finish()
    };

    check(200, damage(), |damage| {
        assert!(damage.to(&task) == task || prove(&damage.to(&task)).is_err());
        assert!(damage.to(&result) == result || shards.accept(&damage.to(&result)).is_err());
        // With its checksums mended, it may be a valid task about other values. It must not panic.
        for changed in [
            task_of(&damage.to_sealed(job), checkpoint),
            task_of(job, &damage.to_sealed(checkpoint)),
        ] {
            assert!(prove(&changed).map_or(true, |other| other.len() == result.len()));
        }
    });
}

#[test]
fn a_task_that_declares_more_examples_than_the_data_has_is_refused() {
    let (spec, out) = (tiny_spec(), tempfile::tempdir().unwrap());
    let (small, large) = (data_for(&spec, 3, 0), data_for(&spec, 9, 0));
    let task = Run::new(public(&spec), &large).prepare(&out).unwrap().task(0).unwrap();
    let mut reader = Reader::new(kinds::TASK, &task).unwrap();
    let (_, mut job) = Job::from_bytes::<Setup>(reader.block().unwrap()).unwrap();
    job.data_opening.fingerprint = crate::run::files::data_opening::fingerprint(&small);
    let (index, checkpoint) = (reader.number().unwrap(), reader.block().unwrap());
    let task =
        Writer::new(kinds::TASK).block(&job.to_bytes()).number(index).block(checkpoint).finish();
    let error = prove_task(&task, &small, &Device::cpu()).unwrap_err();
    assert!(error.to_string().contains("different data set"));
}

#[test]
fn a_damaged_spec_is_refused_or_prints_as_itself() {
    let texts: Vec<String> = all_kinds().iter().map(Spec::to_string).collect();
    check(1000, (select(texts), damage()), |(text, damage)| {
        match String::from_utf8_lossy(&damage.to(text.as_bytes())).parse::<Spec>() {
            Ok(spec) => assert_eq!(spec.to_string().parse::<Spec>().unwrap(), spec),
            Err(error) => assert!(!error.to_string().contains(char::is_control), "{error:?}"),
        }
    });
}

/// Specs whose every setting is small or at a limit. `sizes` are the lengths to choose from.
fn extreme_spec(
    sizes: &'static [usize],
    kernels: &'static [usize],
) -> impl Strategy<Value = String> {
    let (size, kernel) = (move || select(sizes), move || select(kernels));
    let on_images = prop_oneof![
        (size(), kernel(), kernel(), kernel()).prop_map(|(out, kernel, stride, padding)| {
            format!("{{ type = 'conv2d', out = {out}, kernel = [{kernel}, 1], stride = {stride}, padding = [{}, 0] }},", padding - 1)
        }),
        (select(&["max", "avg"][..]), kernel()).prop_map(|(kind, kernel)| format!("{{ type = '{kind}_pool2d', kernel = [{kernel}, 1] }},")),
        Just("{ type = 'relu' },".to_owned()),
    ];
    let layers =
        (prop::collection::vec(on_images, 0..3), size(), select(&["", ", { type = 'relu' }"][..]));
    let model = ([size(), size(), size()], layers).prop_map(|(input, (layers, out, last))| {
        let layers = layers.concat();
        format!("model = {{ input = {input:?}, layers = [{layers} {{ type = 'flatten' }}, {{ type = 'linear', out = {out} }}{last}] }}\n")
    });
    let pick = |choices: &'static [&'static str]| select(choices);
    let settings = [
        pick(&[
            "proof.steps_per_chunk = 1",
            "proof.steps_per_chunk = 3",
            "proof.steps_per_chunk = 4096",
        ]),
        pick(&[
            "training.loss = 'mse'",
            "training.loss = 'mse'",
            "training.loss = 'cross_entropy'",
        ]),
        pick(&[
            "training.learning_rate = 1e-9",
            "training.learning_rate = 0.1",
            "training.learning_rate = 1000",
        ]),
        pick(&[
            "training.steps = 1",
            "training.steps = 4",
            "training.steps = 67108864",
            "training.epochs = 67108864",
        ]),
        pick(&["", "training.seed = 9223372036854775807"]),
        pick(&["", "", "training.momentum = 1", "training.momentum = 5e-324"]),
        pick(&["", "", "training.weight_decay = 1", "training.weight_decay = 5e-324"]),
        pick(&[
            "",
            "training.schedule.type = 'cosine'",
            "training.schedule = { type = 'step', every = 1, factor = 1e-9 }",
        ]),
        pick(&[
            "",
            "precision.activation_bits = 56",
            "precision.activation_bits = 8\nprecision.activation_fraction = 4",
            "precision.activation_bits = 34\nprecision.activation_fraction = 32",
        ]),
        pick(&[
            "",
            "precision.gradient_bits = 56",
            "precision.gradient_bits = 8\nprecision.gradient_fraction = 4",
            "precision.gradient_bits = 34\nprecision.gradient_fraction = 32",
        ]),
        pick(&["", "precision.weight_integer_bits = 3", "precision.weight_integer_bits = 32"]),
    ];
    (model, size(), settings).prop_map(|(model, batch, settings)| {
        format!("{model}training.batch_size = {batch}\n{}", settings.join("\n"))
    })
}

/// The bytes of a proof before its first row.
pub(super) fn preamble(version: Version, text: &str, examples: usize, private: bool) -> Vec<u8> {
    let (features, tensors) = text.parse().map_or((1, 1), |spec: Spec| {
        (spec.input.iter().product(), spec.network().unwrap().parameters.len())
    });
    let mut writer = Writer::new(Kind::PROOF.at(version as u32));
    match version {
        Version::One => writer.block(text.as_bytes()).raw(&[private.into()]),
        Version::Two => {
            writer.raw(&[0]).block(text.as_bytes()).block(&vec![private.into(); tensors]).raw(&[0])
        }
    };
    writer.number(examples).number(features).raw(&[1]).finish().to_vec()
}

/// A well-formed file for `preamble` that proves nothing, so that a verifier must do all its work.
pub(super) fn hollow_proof(preamble: &[u8]) -> Vec<u8> {
    let (setup, Outline { len: header_len, .. }) = Outline::read::<Setup>(preamble).unwrap();
    let points = |count: usize| Message::Point.hollow().repeat(count);
    let mut file =
        [preamble, &points((header_len as usize - preamble.len()) / POINT_BYTES)].concat();
    for index in 0..setup.chunks() {
        file.extend(points(setup.end_rows(index)));
        file.extend(
            messages::of(&setup.circuit, setup.plan(index)).into_iter().flat_map(Message::hollow),
        );
    }
    file
}

#[test]
fn extreme_statements_overflow_nothing() {
    let specs = extreme_spec(&[1, 1, 1, 2, 3, 257, 1 << 15, 1 << 16, 1 << 18], &[1, 1, 3, 256]);
    let valid = std::cell::Cell::new(0);
    check(
        1500,
        (specs, select(&[3, 1 << 16, 100_000_000][..]), any::<bool>(), select(&VERSIONS[..])),
        |(text, examples, private, version)| {
            let preamble = preamble(version, &text, examples, private);
            match verdict(&preamble) {
                Err((Rejection::Length, None)) => {
                    // Its cost must be known before anything is done about it.
                    assert!(
                        Demand::of(&Outline::read::<Setup>(&preamble).unwrap().0)
                            .budget
                            .0
                            .is_finite()
                    );
                    let overview = text.parse::<crate::Spec>().unwrap().overview(examples);
                    valid.set(valid.get() + usize::from(overview.is_ok()));
                }
                other => assert!(matches!(other, Err((Rejection::Statement(_), None)))),
            }
        },
    );
    assert!(valid.get() > 20);
}

#[test]
fn hollow_proofs_of_extreme_formats_are_refused_and_true_ones_accepted() {
    let verified = std::cell::Cell::new(0);
    check(
        100,
        (extreme_spec(&[1, 1, 2, 3], &[1, 1, 2]), any::<bool>(), select(&VERSIONS[..])),
        |(text, private, version)| {
            let preamble = preamble(version, &text, 3, private);
            let Ok((setup, _)) = Outline::read::<Setup>(&preamble) else { return };
            if setup.model.steps > 4 {
                return;
            }
            assert_eq!(verdict(&hollow_proof(&preamble)).unwrap_err().1, Some(0));
            let (spec, out) = (&setup.model.spec, tempfile::tempdir().unwrap());
            if public(spec).overview(3).is_ok() && verified.get() < 10 {
                match Run::new(public(spec), &data_for(spec, 3, 0)).prove(&out) {
                    Ok(proved) => verified
                        .set(verified.get() + crate::verify(proved.proof).map(|_| 1).unwrap()),
                    Err(error) => {
                        assert!(matches!(error, crate::Error::OutOfRange { .. }), "{error}")
                    }
                }
            }
        },
    );
    assert!(verified.get() > 3);
}

/// Statements whose proofs are short, but would cost a verifier minutes or gigabytes.
fn costly_statements() -> [(String, usize); 5] {
    let statement = |input: &str, layers: String, batch: usize, steps: usize| {
        let layers = format!("{layers} {{ type = 'flatten' }}, {{ type = 'linear', out = 1 }}");
        let training =
            format!("loss = 'mse', learning_rate = 0.1, batch_size = {batch}, steps = {steps}");
        let text = format!(
            "model = {{ input = {input}, layers = [{layers}] }}\ntraining = {{ {training} }}\nproof.steps_per_chunk = {steps}"
        );
        (text, batch)
    };
    [
        // A table of positions for each layer, built before the file's length is known.
        statement("[1, 262144, 1]", "{ type = 'max_pool2d', kernel = 1 },".repeat(126), 1, 1),
        // Several vectors of weights for each layer, as long as an axis.
        statement("[262144]", "{ type = 'relu' },".repeat(126), 1, 1),
        // A weight for each tap of each position.
        statement(
            "[1, 262144, 1]",
            "{ type = 'conv2d', out = 1, kernel = [256, 1] },".into(),
            1,
            1,
        ),
        // A weight for each committed entry, as no row holds a whole example.
        statement("[262144]", String::new(), 1, 4096),
        // Likewise for the batch, in each of many layers.
        statement(
            "[1]",
            format!("{{ type = 'linear', out = 1 }}, {}", "{ type = 'relu' },".repeat(500)),
            4096,
            256,
        ),
    ]
}

#[test]
fn statements_that_are_cheap_to_write_and_costly_to_check_are_over_the_limits() {
    for (text, examples) in costly_statements() {
        for version in VERSIONS {
            match Outline::read::<Setup>(&preamble(version, &text, examples, false)) {
                // Format 2 has no limit on taps, since the budget counts them.
                Ok((setup, _)) => assert!(
                    version == Version::Two
                        && text.contains("conv2d")
                        && Demand::of(&setup).budget.0 > 4.0
                ),
                Err(refusal) => assert!(matches!(refusal, Rejection::Statement(_)), "{text}"),
            }
        }
    }
}

#[test]
fn the_limits_leave_room_for_large_real_networks() {
    let convolution = "{ type = 'conv2d', out = 64, kernel = 3, padding = 1 }, { type = 'relu' },";
    let blocks =
        format!("{} {{ type = 'max_pool2d', kernel = 2 }},", convolution.repeat(4)).repeat(5);
    // The second would be over the limits in the longest chunks that fit in memory.
    for (input, layers) in [("[3, 224, 224]", &blocks[..]), ("[150528]", "")] {
        let dense = "{ type = 'flatten' }, { type = 'linear', out = 32 }, { type = 'relu' }, { type = 'linear', out = 1000 }";
        let text = format!(
            "model = {{ input = {input}, layers = [{layers} {dense}] }}\n\
             training = {{ loss = 'cross_entropy', learning_rate = 0.1, batch_size = 16, epochs = 1 }}"
        );
        let spec: Spec = text.parse().unwrap();
        let shape = DataShape::plain(1_000_000, 150_528, true);
        assert!(
            setup_for(&spec, &Declaration::new(Version::Two, &spec, shape, false))
                .is_ok_and(|setup| setup.chunks() > 1),
            "{input}"
        );
    }
}
