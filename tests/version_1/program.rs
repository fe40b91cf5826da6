//! A program written against version 1, and what it may go on expecting.

use std::fs;
use std::ops::ControlFlow;
use std::sync::Mutex;

use ark_ec::AffineRepr;
use zkdl::primitives::{Bases, Fr, G1Affine, Multilinear, ProductSumcheck};
use zkdl::{
    Array, DataSource, Dataset, Device, Error, Progress, Proof, Rejection, Run, Spec, Stage,
    Weights,
};

use crate::frozen;

#[test]
fn an_owner_commits_trains_and_proves_and_an_auditor_verifies() -> zkdl::Result<()> {
    let (spec, data) = (frozen::spec("table"), frozen::data("table"));
    let (ahead, out) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
    let digest = zkdl::commit(&data, &ahead, &Device::portable())?;
    let (initial, stages) = (frozen::weights("table/initial.safetensors"), Mutex::new(Vec::new()));
    let listen = |progress: &Progress| {
        assert!(progress.step <= progress.steps);
        stages.lock().unwrap().push(progress.stage);
        ControlFlow::Continue(())
    };
    let run = Run::new(&spec, &data).initial_weights(&initial).committed(ahead.path());
    let run = run.device(&Device::cpu()).memory_limit(1 << 32).on_progress(&listen);
    let proved = run.prove(&out)?;
    assert!(matches!(run.prove(&out), Err(Error::Run(_))));
    assert!(run.clone().device(&Device::reference()).train()?.weights == proved.trained.weights);

    let mut proof = Proof::from_bytes(fs::read(&proved.proof).unwrap())?;
    let statement = proof.verify_with_progress(&listen)?;
    statement.expect_spec(&spec.to_string().parse()?)?;
    assert_eq!(statement.dataset_digest, digest);
    assert_eq!(statement.model_digest, proved.statement.model_digest);
    assert_eq!(statement.model_digest, proof.claim().model_digest);
    assert_eq!(statement.overview.proof_bytes, fs::metadata(&proved.proof).unwrap().len());
    assert_eq!(statement.overview.parameters, spec.overview(data.examples())?.parameters);
    for stage in [Stage::Preparing, Stage::Training, Stage::Proving, Stage::Verifying] {
        assert!(stages.lock().unwrap().contains(&stage), "{stage:?}");
    }

    // A later format may round the released weights otherwise.
    let released = frozen::weights("table/run/model.safetensors");
    assert_eq!(proved.trained.weights.tensors().len(), released.tensors().len());
    for (now, old) in proved.trained.weights.tensors().zip(released.tensors()) {
        assert_eq!((now.0, now.1), (old.0, old.1));
        assert!(now.2.iter().zip(old.2).all(|(now, old)| (now - old).abs() < 1e-2), "{}", now.0);
    }
    let held_out = data.load_like(&DataSource::new(frozen::path("table/test.csv")))?;
    spec.check_data(&held_out)?;
    assert!(proved.trained.evaluate(&held_out)?.accuracy.is_some());
    Ok(())
}

#[test]
fn arrays_of_any_type_give_the_same_model() -> zkdl::Result<()> {
    let spec: Spec = "model = { input = [2], layers = [{ type = 'linear', out = 2 }] }
        training = { loss = 'mse', learning_rate = 0.1, batch_size = 2, steps = 3 }"
        .parse()?;
    let labels = Array::from_u8(&[0, 1], &[2]);
    let first = Array::from_i64(&[1, 0, 0, 2], &[2, 2]);
    let first = Dataset::from_arrays(first, labels.clone(), false)?;
    let weights = Run::new(&spec, &first).train()?.weights;
    let values = [1.0, 0.0, 0.0, 2.0];
    for features in
        [Array::from_f32(&values, &[2, 2]), Array::from_f64(&values.map(f64::from), &[2, 2])]
    {
        let same = first.like(features, labels.clone())?;
        assert!(Run::new(&spec, &same).train()?.weights == weights);
    }
    assert!(Weights::from_safetensors(&weights.to_safetensors())? == weights);
    let (digits, held_out) = Dataset::digits();
    assert_eq!([digits.features(), digits.examples() + held_out.examples()], [64, 1797]);
    Ok(())
}

#[test]
fn each_failure_keeps_its_variant() {
    let (spec, data) = (frozen::spec("regression"), frozen::data("regression"));
    let run = Run::new(&spec, &data);
    assert!(matches!(Spec::load(frozen::path("absent")), Err(Error::Io { .. })));
    assert!(matches!("[modle]".parse::<Spec>(), Err(Error::Spec(_))));
    let short = Array::from_u8(&[1], &[2]);
    assert!(matches!(Dataset::from_arrays(short.clone(), short, false), Err(Error::Data(_))));
    assert!(matches!(Weights::new().insert("w", [2], [1.0]), Err(Error::Weights(_))));
    assert!(matches!(run.clone().memory_limit(1).train(), Err(Error::Run(_))));
    assert!(matches!(
        run.on_progress(&|_| ControlFlow::Break(())).train(),
        Err(Error::Interrupted)
    ));

    let rejection = |bytes: &[u8]| match Proof::from_bytes(bytes).and_then(|mut it| it.verify()) {
        Err(Error::Invalid { reason, chunk, .. }) => (reason, chunk),
        other => panic!("{other:?}"),
    };
    let mut proof = fs::read(frozen::path("dense/proof.zkdl")).unwrap();
    assert!(matches!(rejection(b"not a proof at all"), (Rejection::Kind(_), None)));
    assert_eq!(rejection(&proof[..proof.len() - 1]), (Rejection::Length, None));
    *proof.iter_mut().nth_back(15).unwrap() ^= 1;
    assert_eq!(rejection(&proof).1, Some(2));
    proof[8] = 200;
    assert_eq!(rejection(&proof), (Rejection::Version(200), None));
}

#[test]
fn the_primitives_give_the_known_answers() -> zkdl::Result<()> {
    let (device, multiple) = (Device::cpu(), |n: i64| G1Affine::generator() * Fr::from(n));
    let generators: Vec<G1Affine> = (1..=8).map(|n| multiple(n).into()).collect();
    let (bases, blind) = (Bases::new(&device, &generators, multiple(100).into())?, [Fr::from(2)]);
    assert_eq!(bases.msm(&[3, 4].map(Fr::from))?, multiple(11));
    assert_eq!(bases.commit_rows(&[5, -1], &blind)?[0], multiple(203));
    assert_eq!(bases.commit_bit_rows(&[0b101], &blind)?[0], multiple(204));

    let values = [1, 2, 3, 4].map(Fr::from);
    let polynomial = Multilinear::new(&device, &values)?;
    assert_eq!(polynomial.variables(), 2);
    assert_eq!(polynomial.fold(Fr::from(5))?.values()?, [11, 12].map(Fr::from));
    assert_eq!(polynomial.evaluate(&[Fr::from(5); 2])?, Fr::from(16));
    assert!(matches!(polynomial.evaluate(&[]), Err(Error::Argument(_))));
    let mut rounds = Vec::new();
    let left_over = ProductSumcheck::new(&device, &values, &values)?.prove(|round| {
        rounds.push(round);
        Fr::from(5)
    })?;
    assert_eq!(rounds, [[5, 8].map(Fr::from), [121, 1].map(Fr::from)]);
    assert_eq!(left_over, [Fr::from(16); 2]);
    Ok(())
}
