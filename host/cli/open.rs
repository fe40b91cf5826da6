//! `zkdl open`: a disclosed model or data set against its commitment.

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use zeroize::Zeroizing;
use zkdl::{
    Dataset, DatasetCommitment, Error, InferenceProof, Preprocessing, Proof, Result, Statement,
    Weights,
};

use crate::args::OpenArgs;
use crate::output::{Outcome, warn_now};
use crate::progress::Bar;
use crate::published::{self, Published};

/// More than an opening needs: a weight takes at most 16 bytes, and a row of them a blind of 32.
const BYTES_PER_PARAMETER: u64 = 48;
const FIXED_BYTES: u64 = 1 << 20;
const PREPROCESSING_BYTES: u64 = 1 << 30;

/// What only a data set can be checked for, and only against a commitment of format 2.
const MEANING: [&str; 3] = ["column names", "class names", "scales"];

pub fn open(args: &OpenArgs) -> Result<Outcome> {
    let _spinner = Bar::spinner("Checking the opening");
    let mut outcome = match Published::open(&args.proof)? {
        Published::Proof(proof) => against_proof(&proof, args)?,
        Published::Inference(proof) => against_inference(&proof, args)?,
        Published::Commitment(commitment) => against_commitment(&commitment, args)?,
    };
    outcome.field("proof_verified", false);
    Ok(outcome)
}

fn against_proof(proof: &Proof, args: &OpenArgs) -> Result<Outcome> {
    let (mut outcome, claim) = (Outcome::default(), proof.claim());
    let opening = opening(args, claim.overview.parameters)?;
    let (flag, digest) = if let Some(model) = &args.model {
        proof.check_model(&opening, &Weights::load(model)?)?;
        outcome
            .line("MATCHES. The model is exactly the export of the one that the proof commits to.");
        outcome.row("Model digest", &claim.model_digest);
        outcome.row(
            "Note",
            "column names, class names and scales were not checked: a model file holds none",
        );
        outcome.field("not_checked", MEANING);
        outcome.field("opened", "model");
        outcome.field("model_digest", &claim.model_digest);
        ("model", claim.model_digest)
    } else {
        proof.check_dataset(&opening, &training_data(&claim, args)?)?;
        outcome.line("MATCHES. The data set is the one that the proof commits to.");
        describe_dataset(&claim.dataset_digest, claim.binds_names_and_scales, &mut outcome);
        ("dataset", claim.dataset_digest)
    };
    let base = if claim.base_digest.is_some() { " --base FILE" } else { "" };
    point_to_verify(&format!("--{flag} {digest}{base}"), args, &mut outcome);
    Ok(outcome)
}

fn point_to_verify(flags: &str, args: &OpenArgs, outcome: &mut Outcome) {
    outcome.line("");
    outcome.line("This does not verify the proof. For that, run:");
    outcome.line(format_args!("  zkdl verify {} {flags}", args.proof.display()));
}

/// A run that continues another may have that one's scales, which no flag gives.
fn training_data(claim: &Statement, args: &OpenArgs) -> Result<Dataset> {
    let Some(json) = preprocessing(args, claim.earlier_model_digest.is_some())? else {
        return args.data.load();
    };
    let own = Preprocessing::from_json(Some(&json), claim.features, Some(claim.byte_features))?;
    Ok(Dataset::load_continuing(&own, &args.data.source(&[])?, &claim.spec)?.0)
}

/// The contents of `--preprocessing`, or if it `may_be_beside` the proof, of any file there.
fn preprocessing(args: &OpenArgs, may_be_beside: bool) -> Result<Option<Zeroizing<Vec<u8>>>> {
    let beside = published::proof_file(&args.proof).with_file_name("preprocessing.json");
    let path =
        args.preprocessing.clone().or(Some(beside).filter(|it| may_be_beside && it.exists()));
    path.map(|path| read(&path, PREPROCESSING_BYTES).map_err(about(&path))).transpose()
}

fn against_inference(proof: &InferenceProof, args: &OpenArgs) -> Result<Outcome> {
    let (mut outcome, claim) = (Outcome::default(), proof.claim());
    let (file, kind) = (args.proof.display(), claim.kind);
    if args.model.is_some() {
        return Err(Error::Argument(format!(
            "{file} is a proof of {kind}; open the model against the proof of its training, whose \
             model digest must be {}",
            claim.model_digest
        )));
    } else if claim.public_data {
        return Err(Error::Argument(format!(
            "{file} is about public data, which has no opening; check it with `zkdl verify --kind \
             {kind} --data FILE`"
        )));
    }
    let (opening, json) = (opening(args, 0)?, preprocessing(args, true)?);
    let own = Preprocessing::from_json(json.as_ref().map(|it| &it[..]), claim.features, None)?;
    let checked = Dataset::load_with(&own, &args.data.held_out(&[])?)
        .and_then(|data| proof.check_dataset(&opening, &data));
    if checked.is_err() && json.is_none() {
        warn_now(vec![
            "if the evaluation wrote a preprocessing.json, put it beside the proof or give it with --preprocessing".into(),
        ]);
    }
    checked?;
    outcome.line("MATCHES. The data set is the one that the evaluation commits to.");
    describe_dataset(&claim.dataset_digest, claim.binds_names_and_scales, &mut outcome);
    point_to_verify(
        &format!("--kind {kind} --dataset {}", claim.dataset_digest),
        args,
        &mut outcome,
    );
    Ok(outcome)
}

fn against_commitment(commitment: &DatasetCommitment, args: &OpenArgs) -> Result<Outcome> {
    if args.model.is_some() {
        return Err(Error::Argument(format!(
            "{} commits only to a data set; give --data, or check --model against a proof",
            args.proof.display()
        )));
    }
    commitment.check_dataset(&opening(args, 0)?, &args.data.load()?)?;
    let (mut outcome, digest) = (Outcome::default(), commitment.digest());
    outcome.line("MATCHES. The data set is the committed one.");
    describe_dataset(&digest, commitment.version() > 1, &mut outcome);
    outcome.line("");
    outcome.line("To check that a proof is about this data set, run:");
    outcome.line(format_args!("  zkdl verify PROOF --dataset {digest}"));
    Ok(outcome)
}

fn describe_dataset(digest: &str, binds_meaning: bool, outcome: &mut Outcome) {
    outcome.row("Data set digest", digest);
    outcome.field("opened", "dataset");
    outcome.field("dataset_digest", digest);
    let unbound = if !binds_meaning { &MEANING[..] } else { &[] };
    outcome.field("not_checked", unbound);
    if !unbound.is_empty() {
        outcome.row(
            "Note",
            "column names, class names and scales were not checked: a commitment of format \
             version 1 binds only the numbers that training saw",
        );
    }
}

/// The contents of `--opening`, or of the folder's own.
fn opening(args: &OpenArgs, parameters: usize) -> Result<Zeroizing<Vec<u8>>> {
    let path = args.opening.clone().map_or_else(|| own_opening(args), Ok)?;
    read(&path, FIXED_BYTES + BYTES_PER_PARAMETER * parameters as u64).map_err(about(&path))
}

fn own_opening(args: &OpenArgs) -> Result<PathBuf> {
    let name =
        if args.model.is_some() { "private/model.opening" } else { "private/dataset.opening" };
    Some(args.proof.join(name)).filter(|own| own.exists()).ok_or_else(|| {
        Error::Argument(format!(
            "{} is not a folder with {name}; give the owner's file with --opening",
            args.proof.display()
        ))
    })
}

/// The first `limit` bytes of a file. An opening that is cut short there fails its checksum.
pub fn read(path: &Path, limit: u64) -> io::Result<Zeroizing<Vec<u8>>> {
    let file = File::open(path)?;
    let mut bytes = Zeroizing::new(Vec::new());
    bytes.try_reserve_exact(file.metadata()?.len().min(limit) as usize)?;
    file.take(limit).read_to_end(&mut bytes).and(Ok(bytes))
}

/// For `map_err`: names the file of an I/O error.
pub fn about(path: &Path) -> impl FnOnce(io::Error) -> Error {
    move |cause| Error::Run(format!("{}: {cause}", path.display()))
}
