//! Runs with frozen tensors, from a public base, and from an earlier model: honest and cheating.

use std::fs;
use std::sync::Arc;

use zkdl_verifier::protocol::Layout;
use zkdl_verifier::spec::Spec;
use zkdl_verifier::statement::header::FirstRows;
use zkdl_verifier::statement::released::Function;
use zkdl_verifier::statement::setup::{Declaration, Setup, Source, Version};

use super::crooked::{Crooked, Stray};
use super::forger::{
    Case, Cheat, Forger, Moment, Verdict, edit_first, honestly, in_chunk, verdict_of,
};
use super::{data_for, public, spec};
use crate::Rejection::{Mismatch, Opening, Relations};
use crate::backend::{Backend, Integers};
use crate::prover::Committed;
use crate::run::training::initial::{Hidden, initial_states};
use crate::run::training::steps::{States, final_model, shape_of};
use crate::run::work::new_job::Inheritance;
use crate::{
    Base, Device, Error, Format, Proof, ReleasedModel, Run, Shards, Weights, prove_task,
    verify_task,
};

const LAYERS: &str = "{ type = 'linear', name = 'a', out = 3 }, { type = 'relu' },
    { type = 'linear', name = 'b', out = 3 }, { type = 'linear', name = 'head', out = 2 }";

fn network(training: &str) -> Spec {
    spec("[4]", LAYERS, &format!("loss = 'mse'; learning_rate = 0.05; {training}"))
}

/// Some of the tensors of `weights`, each under a new name.
fn renamed(weights: &Weights, rename: impl Fn(&str) -> Option<String>) -> Weights {
    let mut renamed = Weights::new();
    for (name, shape, values) in weights.tensors() {
        rename(name).into_iter().for_each(|name| renamed.insert(name, shape, values).unwrap());
    }
    renamed
}

fn without_head(weights: &Weights) -> Weights {
    renamed(weights, |name| (!name.starts_with("head")).then(|| name.into()))
}

fn trained(seed: u64) -> Weights {
    let spec = Spec { seed, ..network("") };
    Run::new(public(&spec), &data_for(&spec, 11, seed)).train().unwrap().weights
}

fn base_of(weights: &Weights) -> Base {
    Base::from_bytes(weights.to_safetensors()).unwrap()
}

#[test]
fn a_run_from_a_base_gives_what_those_weights_give_in_private_and_verifies_against_that_file_alone()
{
    let (spec, weights) = (network("frozen = ['a.weight']"), trained(1));
    let (data, out, base) =
        (data_for(&spec, 11, 0), tempfile::tempdir().unwrap(), base_of(&weights));
    let run = Run::new(public(&spec), &data);
    let proved = run.clone().base(&base).prove(&out).unwrap();
    assert!(
        proved.trained.weights == run.clone().initial_weights(&weights).train().unwrap().weights
    );

    let mut proof = Proof::open(&out).unwrap().base(&base).unwrap();
    let statement = proof.verify().unwrap();
    assert_eq!((statement.base_parameters, statement.seeded_parameters), (35, 0));
    assert_eq!(
        (statement.base_digest, statement.private_initial_weights),
        (Some(base.digest()), false)
    );
    let opening = fs::read(out.path().join("private/model.opening")).unwrap();
    proof.check_model(&opening, &proved.trained.weights).unwrap();

    assert!(matches!(crate::verify(&out), Err(Error::Argument(it)) if it.contains(&base.digest())));
    let mut changed = weights.to_safetensors();
    *changed.iter_mut().nth_back(3).unwrap() ^= 1;
    let other = Proof::open(&out).unwrap().base(&Base::from_bytes(changed).unwrap());
    assert!(matches!(verdict_of(other), Err((Mismatch(_), None))));
    assert!(run.base(&base).format(Format::V1).train().unwrap_err().to_string().contains("--base"));
}

#[test]
fn a_list_names_the_tensors_in_a_base_and_no_others_come_from_there() {
    let spec = network("base = [{ tensor = 'a.weight', name = 'encoder.a.weight' }]");
    let (data, weights) = (data_for(&spec, 11, 0), trained(1));
    let base =
        base_of(&renamed(&weights, |name| Some(name.replace("a.weight", "encoder.a.weight"))));
    let run = Run::new(public(&spec), &data);
    let sources = |run: Run<'_>| run.set_up(false).map(|start| start.setup.sources);
    assert_eq!(sources(run.clone().base(&base)).unwrap()[..2], [Source::Base, Source::Seed]);
    let both = run.clone().base(&base).initial_weights(&weights);
    assert_eq!(sources(both).unwrap()[..2], [Source::Base, Source::Private]);
    assert!(sources(run.clone()).unwrap_err().to_string().contains("--base"));
    let error = sources(run.base(&base_of(&weights))).unwrap_err().to_string();
    assert!(error.contains("`encoder.a.weight` is missing"), "{error}");

    let declaration = Declaration {
        sources: vec![Source::Base; 6],
        base: Some(base.0.digest),
        ..Declaration::new(Version::Two, &spec, shape_of(&data), false)
    };
    let error = Setup::new(&spec, &declaration).err().unwrap();
    assert!(error.to_string().contains("does not list it"));
}

#[test]
fn a_frozen_tensor_is_in_no_boundary() {
    let bytes = |training: &str| {
        let spec =
            spec("[300]", "{ type = 'linear', out = 40 }, { type = 'linear', out = 2 }", training);
        Case::new(&spec).setup.boundary_rows()
    };
    let training = "loss = 'mse'; learning_rate = 0.1";
    assert!(bytes(training) > 10);
    assert_eq!(bytes(&format!("{training}; frozen = ['0.weight', '0.bias']")), 2);
}

#[test]
fn a_run_continues_from_a_released_model_on_shards_too() {
    let (first, folders) =
        (network("frozen = ['b.bias']"), [(); 2].map(|()| tempfile::tempdir().unwrap()));
    let earlier = Run::new(public(&first), &data_for(&first, 11, 0)).prove(&folders[0]).unwrap();
    let model = ReleasedModel::open(&folders[0]).unwrap();
    assert_eq!(model.digest(), earlier.statement.model_digest);

    // The first layer is frozen now, and the head is another.
    let second: Spec = network("momentum = 0.5; frozen = ['a.weight']")
        .to_string()
        .replace("head", "new")
        .parse()
        .unwrap();
    let base = base_of(&renamed(&trained(2), |name| Some(name.replace("head", "new"))));
    let data = data_for(&second, 9, 1);
    let run = Run::new(public(&second), &data).continuing(&model).base(&base);
    assert!(
        run.clone()
            .overwrite(true)
            .prove(&folders[0])
            .unwrap_err()
            .to_string()
            .contains("continues from")
    );
    drop(run.prepare(&folders[1]).unwrap());
    let shards = Shards::open(&folders[1]).unwrap();
    for index in 0..shards.chunks() {
        shards
            .accept(&prove_task(&shards.task(index).unwrap(), &data, &Device::cpu()).unwrap())
            .unwrap();
    }
    let verdicts = verify_task(&shards.verifying_task(&[0, 1]).unwrap()).unwrap();
    assert_eq!(shards.accept_verdicts(&verdicts).unwrap(), [0; 0]);
    let proved = shards.assemble().unwrap();

    let statement = Proof::open(&folders[1]).unwrap().base(&base).unwrap().verify().unwrap();
    assert_eq!(statement.earlier_model_digest, Some(model.digest()));
    assert_eq!((statement.earlier_parameters, statement.base_parameters), (27, 8));
    assert!(statement.private_initial_weights);
    let mut start = without_head(&earlier.trained.weights);
    for (name, shape, values) in trained(2).tensors().filter(|it| it.0.starts_with("head")) {
        start.insert(name.replace("head", "new"), shape, values).unwrap();
    }
    let by_hand = Run::new(public(&second), &data).initial_weights(&start).train().unwrap();
    for (ours, theirs) in proved.trained.weights.tensors().zip(by_hand.weights.tensors()) {
        assert!(ours.2.iter().zip(theirs.2).all(|(a, b)| (a - b).abs() < 1e-4), "{}", ours.0);
    }
}

/// A run with every source. Those of the first two layers give a trained tensor and a frozen one.
pub(super) struct Mixed {
    pub case: Case,
    base: Base,
    /// The earlier model's tensors, whose range is ±4.
    earlier: States,
}

const SOURCES: [Source; 6] =
    [Source::Earlier, Source::Earlier, Source::Base, Source::Base, Source::Seed, Source::Private];

pub(super) fn of_every_source() -> Mixed {
    let mut narrow = network("");
    narrow.precision.weight_integer_bits = 3;
    let narrow = Case::new(&narrow);
    let earlier = final_model(&narrow.setup, &narrow.initial).unwrap();
    let (weights, spec) =
        (trained(1), network("frozen = ['a.bias', 'b.bias', 'head.weight', 'head.bias']"));
    let base = base_of(&weights);
    let mut case = Case::new(&spec).declaring(|it| {
        (it.sources, it.base) = (SOURCES.into(), Some(base.0.digest));
        it.earlier = Some(Function::of(&narrow.setup.model, None));
    });
    case.setup.supply(&base.0).unwrap();
    case.initial =
        initial_states(&case.setup, Hidden { weights: Some(&weights), earlier: &earlier }).unwrap();
    Mixed { case, base, earlier }
}

impl Mixed {
    fn verdict_by<B: Backend<Tensor = Integers>>(
        &self,
        forger: &Forger<'_, B>,
        cheat: Cheat<'_>,
    ) -> Verdict {
        let (Case { setup, data, initial, .. }, prover) = (&self.case, &forger.prover);
        let (mut secret, mut inheritance) = (forger.secret("earlier"), Inheritance::default());
        let mut rows = Vec::new();
        for (index, (values, parameter)) in
            self.earlier.iter().zip(&setup.model.parameters).enumerate()
        {
            let (layout, backend) = (Layout::released(&parameter.shape), prover.training.backend);
            let tensor = Committed::new(backend, values, secret.scalars(layout.rows())).unwrap();
            rows.extend(tensor.rows(backend, &prover.key, layout).unwrap());
            inheritance.blinds.insert(index, tensor.blinds);
        }
        inheritance.rows = FirstRows { earlier: rows, ..FirstRows::default() };
        let opening = forger.opening(data);
        let head = opening.head(data, setup.version).unwrap();
        let file = forger.forge_any(setup, (opening, head), initial, inheritance, cheat).bytes();
        verdict_of(Proof::from_bytes(file).and_then(|it| it.base(&self.base)?.verify()))
    }

    fn verdict(&self, cheat: Cheat<'_>) -> Verdict {
        self.verdict_by(&self.case.forger(), cheat)
    }

    /// The verdict on a run in which parameter `index` starts `change` away from its source.
    fn starting_off(&self, index: usize, change: i128) -> Verdict {
        self.verdict(&|moment| {
            if let Moment::Boundary(0, states) = moment {
                edit_first(&mut states[index], |value| value + change);
            }
        })
    }

    fn shift(&self) -> u32 {
        self.case.setup.model.formats.weight.fraction - 24
    }
}

#[test]
fn a_start_other_than_its_source_is_caught() {
    let mixed = of_every_source();
    assert_eq!(mixed.verdict(&honestly), Ok(()));
    // The second is an honest multiple, but of another tensor than the earlier model's.
    for (index, change, reason) in [
        (0, 1, Relations),
        (0, 1 << mixed.shift(), Opening),
        (1, 1, Opening),
        (2, 1, Relations),
        (3, 1, Relations),
        (4, 1, Relations),
    ] {
        assert_eq!(mixed.starting_off(index, change), in_chunk(0, reason), "{index}");
    }
}

#[test]
fn an_earlier_model_out_of_its_range_is_caught_though_the_run_could_hold_it() {
    let mut mixed = of_every_source();
    let shift = mixed.shift();
    for (value, verdict) in [((4 << 24) - 1, Ok(())), (4 << 24, in_chunk(0, Relations))] {
        edit_first(&mut mixed.earlier[0], |_| value);
        edit_first(&mut mixed.case.initial[0], |_| value << shift);
        assert_eq!(mixed.verdict(&honestly), verdict);
    }
}

#[test]
fn content_in_an_unused_position_of_an_earlier_model_is_caught() {
    let (mixed, backend) = (of_every_source(), Crooked::default());
    let (forger, stray) = (mixed.case.forger_on(&backend), Stray::Column(12));
    backend.plant(0, stray);
    let verdict = mixed.verdict_by(&forger, &|moment| {
        if let Moment::Opened(0, _) = moment {
            backend.plant(0, stray);
        }
    });
    assert_eq!(verdict, in_chunk(0, Relations));
}

#[test]
fn a_frozen_tensor_can_neither_change_between_chunks_nor_leave_its_range() {
    let mixed = of_every_source();
    let verdict = mixed.verdict(&|moment| {
        if let Moment::Start(1, states) = moment {
            edit_first(&mut states[5], |value| value + 1);
        }
    });
    assert_eq!(verdict, in_chunk(1, Opening));

    let mut spec = network("frozen = ['head.bias']");
    spec.precision.weight_integer_bits = 3;
    let mut case = Case::private(&spec, data_for(&spec, 11, 0));
    for (value, verdict) in [(-4 << 24, Ok(())), ((-4 << 24) - 1, in_chunk(0, Relations))] {
        case.initial[5] = Arc::new(vec![value, 0i64].into());
        assert_eq!(case.forger().verdict(&honestly), verdict);
    }
}

#[test]
fn a_tensor_that_the_base_should_give_cannot_come_from_the_seed() {
    let spec = network("base = [{ tensor = 'a.weight', name = 'first' }]");
    let declaration =
        Declaration::new(Version::Two, &spec, shape_of(&data_for(&spec, 5, 0)), false);
    let refusal = Setup::new(&spec, &declaration).err().unwrap().to_string();
    assert!(refusal.contains("`a.weight` cannot start from the seed"), "{refusal}");
}

#[test]
fn an_earlier_weight_must_fit_the_narrower_range_of_the_run() {
    let spec = spec(
        "[1]",
        "{ type = 'linear', out = 1, bias = false }",
        "loss = 'mse'; learning_rate = 1e-9",
    );
    let (data, [first, next]) =
        (data_for(&spec, 5, 0), [(); 2].map(|()| tempfile::tempdir().unwrap()));
    let mut weights = Weights::new();
    weights.insert("0.weight", [1, 1], [9.0]).unwrap();
    Run::new(public(&spec), &data).initial_weights(&weights).prove(&first).unwrap();
    let model = ReleasedModel::open(&first).unwrap();
    let outcome = |bits: u32| {
        let text = format!("{spec}")
            .replace("weight_integer_bits = 16", &format!("weight_integer_bits = {bits}"));
        Run::new(&text.parse().unwrap(), &data)
            .continuing(&model)
            .overwrite(true)
            .prove(&next)
            .map(drop)
    };
    outcome(5).unwrap();
    assert!(matches!(outcome(4), Err(Error::Weights(text)) if text.contains("too large")));
}
