//! A run whose chunks are handed out while it trains, and verified by workers.

use std::fs;
use std::ops::ControlFlow;
use std::sync::{Arc, Mutex};

use tempfile::TempDir;

use super::{FORMATS, data_for, public, spec};
use crate::backend::Integers;
use crate::backend::cpu::Cpu;
use crate::prover::random::Secret;
use crate::run::files::checkpoint::Checkpoint;
use crate::run::files::folder::Folder;
use crate::run::files::task::{ProvingTask, PublicChunk};
use crate::run::work::chunk_checker::ChunkChecker;
use crate::run::work::chunk_prover::ChunkProver;
use crate::timings::Timings;
use crate::{Dataset, Device, Error, Run, Shards, Spec, prove_task, verify_task};

/// A run of three chunks.
struct Case {
    spec: &'static Spec,
    data: Dataset,
    out: TempDir,
}

impl Case {
    fn new() -> Self {
        let spec = spec("[3]", "{ type = 'linear', out = 2 }", "loss = 'mse'; learning_rate = 0.1");
        Self { spec: public(&spec), data: data_for(&spec, 7, 0), out: tempfile::tempdir().unwrap() }
    }

    fn run(&self) -> Run<'_> {
        Run::new(self.spec, &self.data)
    }

    fn prove(&self, shards: &Shards, task: &[u8]) {
        shards.accept(&prove_task(task, &self.data, &Device::cpu()).unwrap()).unwrap();
    }

    /// Proves whatever is handed out, and returns which chunks those were.
    fn prove_rest(&self, shards: &Shards) -> Vec<usize> {
        let handed = Mutex::new(Vec::new());
        let deliver = |index, task: Vec<u8>| {
            handed.lock().unwrap().push(index);
            self.prove(shards, &task);
            ControlFlow::Continue(())
        };
        self.run().hand_out(shards, &deliver).unwrap();
        handed.into_inner().unwrap()
    }

    fn checkpoints(&self) -> Vec<usize> {
        (0..4).filter(|&at| self.out.path().join(Folder::checkpoint(at)).exists()).collect()
    }

    /// Proves chunk `index` under the wrong keys, which only a deferred check can see.
    fn spoil(&self, shards: &Shards, index: usize) {
        let task = ProvingTask::read(&shards.task(index).unwrap()).unwrap();
        let (ProvingTask { setup, job, mut states, .. }, timings) = (task, &mut Timings::start());
        let (run, backend) = (self.run(), Cpu::new());
        let mut prover = ChunkProver::new(run.training(&setup, &backend), timings).unwrap();
        prover.grid_keys.swap(0, 1);
        let (start, random) =
            (prover.commit(&job.key, index, &states).unwrap(), Secret::fresh().unwrap());
        let (chunk, _) = prover.advance(&job, index, &start, &mut states, random, timings).unwrap();
        assert!(ChunkChecker::new(&setup, &job.header).unwrap().add(&PublicChunk::of(&chunk)));
        shards.accept(&chunk.to_bytes(&job)).unwrap();
    }

    fn assert_ends_well(&self, shards: &Shards) {
        let proved = shards.assemble().unwrap();
        assert_eq!(
            crate::verify(&proved.proof).unwrap().model_digest,
            proved.statement.model_digest
        );
        let format = FORMATS[proved.statement.version as usize - 1];
        assert!(proved.trained.weights == self.run().format(format).train().unwrap().weights);
    }
}

fn verdicts(shards: &Shards, indices: &[usize]) -> Vec<u8> {
    verify_task(&shards.verifying_task(indices).unwrap()).unwrap()
}

fn verify(shards: &Shards, indices: &[usize]) -> crate::Result<Vec<usize>> {
    shards.accept_verdicts(&verdicts(shards, indices))
}

#[test]
fn tasks_leave_before_training_goes_on_and_an_interrupted_run_hands_out_only_the_rest() {
    for format in FORMATS {
        let case = Case::new();
        let shards = case.run().format(format).begin(&case.out).unwrap();
        let stop_at_third = |index, task: Vec<u8>| {
            assert_eq!(case.checkpoints(), Vec::from_iter(0..=index));
            assert_eq!(task, shards.task(index).unwrap());
            if index == 2 {
                return ControlFlow::Break(());
            }
            case.prove(&shards, &task);
            ControlFlow::Continue(())
        };
        assert!(matches!(case.run().hand_out(&shards, &stop_at_third), Err(Error::Interrupted)));
        assert_eq!(verify(&shards, &[1]).unwrap(), [0; 0]);
        assert_eq!((shards.unverified().unwrap(), case.checkpoints()), (vec![0], vec![0, 1, 2]));
        verify(&shards, &[0]).unwrap();
        assert_eq!(case.checkpoints(), [1, 2]);
        drop(shards);

        // The chunk whose checkpoint is gone can be proved again too.
        fs::write(case.out.path().join(Folder::chunk(0)), "damaged").unwrap();
        let shards = case.run().begin(&case.out).unwrap();
        assert_eq!(case.prove_rest(&shards), [0, 2]);
        assert_eq!(shards.unverified().unwrap(), [0, 2]);
        verify(&shards, &[0, 2]).unwrap();
        assert_eq!(case.checkpoints(), [2, 3]);
        case.assert_ends_well(&shards);
    }
}

#[test]
fn a_verdict_includes_the_deferred_checks_and_vouches_only_for_the_bytes_that_it_saw() {
    let case = Case::new();
    let shards = case.run().begin(&case.out).unwrap();
    case.prove_rest(&shards);
    let of_honest = verdicts(&shards, &[1]);
    case.spoil(&shards, 1);
    let refusal = shards.accept_verdicts(&of_honest).unwrap_err();
    assert!(refusal.to_string().contains("does not hold"));
    assert_eq!(verify(&shards, &[0, 1, 2]).unwrap(), [1]);
    assert!(shards.verifying_task(&[1]).is_err());

    case.prove(&shards, &shards.task(1).unwrap());
    verify(&shards, &[1]).unwrap();
    case.spoil(&shards, 2);
    assert!(shards.assemble().unwrap_err().to_string().contains("bad, and now removed: 3."));
    assert_eq!(case.prove_rest(&shards), [2]);
    case.assert_ends_well(&shards);
}

#[test]
fn valid_chunks_that_do_not_meet_are_proved_again_from_the_earlier_one() {
    let case = Case::new();
    let shards = case.run().begin(&case.out).unwrap();
    case.prove_rest(&shards);
    let ProvingTask { job, mut states, .. } = ProvingTask::read(&shards.task(2).unwrap()).unwrap();
    let faulty = Integers::from_fn(states[0].len(), 128, |at| states[0].get(at) ^ 1);
    states[0] = Arc::new(faulty);
    let checkpoint = Checkpoint::new(&job.key, 2, &states);
    fs::write(case.out.path().join(Folder::checkpoint(2)), &checkpoint.0).unwrap();
    case.prove(&shards, &shards.task(2).unwrap());

    let error = verify(&shards, &[0, 1, 2]).unwrap_err();
    assert!(error.to_string().contains("chunk 3 does not start where chunk 2 ends"));
    assert_eq!(case.checkpoints(), [1]);
    assert_eq!(case.prove_rest(&shards), [1, 2]);
    case.assert_ends_well(&shards);
}

#[test]
fn damaged_tasks_of_verifying_and_verdicts_are_refused() {
    let case = Case::new();
    let shards = case.run().prepare(&case.out).unwrap();
    case.prove(&shards, &shards.task(0).unwrap());
    let damaged = |mut bytes: Vec<u8>| {
        bytes[20] ^= 1;
        bytes
    };
    assert!(verify_task(&damaged(shards.verifying_task(&[0]).unwrap())).is_err());
    assert!(shards.accept_verdicts(&damaged(verdicts(&shards, &[0]))).is_err());
    assert!(shards.verifying_task(&[3]).is_err());
    assert_eq!(shards.unverified().unwrap(), [0]);
}

#[test]
fn a_profile_proves_one_chunk_of_each_kind() {
    let training = "loss = 'mse'; learning_rate = 0.05; momentum = 0.9; [precision]; period = 6";
    let mut spec = spec("[3]", "{ type = 'linear', out = 2 }", training);
    spec.length = zkdl_verifier::spec::Length::Steps(18);
    let (data, out) = (data_for(&spec, 7, 0), tempfile::tempdir().unwrap());
    Run::new(public(&spec), &data).profile(out.path()).unwrap();
    // The fourth begins the second period.
    let proved = (0..9).filter(|&index| out.path().join(Folder::chunk(index)).exists());
    assert_eq!(Vec::from_iter(proved), [0, 3]);
}
