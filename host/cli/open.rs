//! `zkdl open`: a disclosed model or data set against a proof's commitment.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use zeroize::Zeroizing;
use zkdl::{Error, Proof, Result, Weights};

use crate::args::OpenArgs;
use crate::output::Outcome;
use crate::progress::Bar;

/// More than an opening needs: a weight takes at most 16 bytes, and a row of them a blind of 32.
const BYTES_PER_PARAMETER: u64 = 48;
const FIXED_BYTES: u64 = 1 << 20;

pub fn open(args: &OpenArgs) -> Result<Outcome> {
    let _spinner = Bar::spinner("Checking the opening");
    let proof = Proof::open(&args.proof)?;
    let (mut outcome, claim) = (Outcome::default(), proof.claim());
    let limit = FIXED_BYTES + BYTES_PER_PARAMETER * claim.overview.parameters as u64;
    let opening = read(&args.opening, limit).map_err(about(&args.opening))?;
    let (label, flag, digest) = if let Some(model) = &args.model {
        proof.check_model(&opening, &Weights::load(model)?)?;
        outcome
            .line("MATCHES. The model is exactly the export of the one that the proof commits to.");
        ("Model digest", "model", claim.model_digest)
    } else {
        proof.check_dataset(&opening, &args.data.load()?)?;
        outcome.line("MATCHES. The data set is the one that the proof commits to.");
        ("Data set digest", "dataset", claim.dataset_digest)
    };
    outcome.row(label, &digest);
    outcome.line("");
    outcome.line("This does not verify the proof. For that, run:");
    outcome.line(format_args!("  zkdl verify {} --{flag} {digest}", args.proof.display()));
    outcome.field("opened", flag);
    outcome.field(&format!("{flag}_digest"), digest);
    outcome.field("proof_verified", false);
    Ok(outcome)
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
