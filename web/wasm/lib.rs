//! The verifier, for the page's worker. Every check and every word of a verdict is `zkdl-verifier`'s.

#![forbid(unsafe_code)]

mod host;
mod report;

use std::ops::ControlFlow;

use serde::Deserialize;
use sha2::{Digest, Sha256};
use wasm_bindgen::prelude::*;
use zkdl_verifier::statement::base::Base;
use zkdl_verifier::statement::budget::{self, Budget};
use zkdl_verifier::statement::header::Kind;
use zkdl_verifier::statement::history::Claim;
use zkdl_verifier::statement::inference::Inference;
use zkdl_verifier::statement::pins::{PinnedSpec, Pins};
use zkdl_verifier::statement::proof_file::{ProofFile, Provable};
use zkdl_verifier::statement::setup::Setup;
use zkdl_verifier::statement::verdict::{Audit, Examined, Standing};
use zkdl_verifier::{Error, Rejection, Result};

use host::BrowserCache;
use report::{File, Report};

#[wasm_bindgen(start)]
fn report_panics() {
    std::panic::set_hook(Box::new(|panic| host::panicked(&panic.to_string())));
}

/// Files that have been found valid or invalid. Pins can be held against them any number of times.
///
/// An error from any method means that there is no verdict.
#[wasm_bindgen]
#[derive(Default)]
pub struct Checked {
    bases: Vec<Base>,
    files: Vec<File>,
    proofs: Vec<Examined>,
}

/// `Pins` in `messages.ts`.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Form {
    kind: Option<String>,
    specs: Vec<SpecFile>,
    datasets: Vec<String>,
    test_datasets: Vec<String>,
    model: Option<String>,
    from: Option<String>,
    seeded: bool,
}

#[derive(Deserialize)]
struct SpecFile {
    file: String,
    text: String,
}

#[wasm_bindgen]
impl Checked {
    #[wasm_bindgen(constructor)]
    pub fn new() -> Self {
        Self::default()
    }

    /// Takes the host's file of `len` bytes as a base. Those come before the proofs.
    #[wasm_bindgen(js_name = takeBase)]
    pub fn take_base(&mut self, name: &str, len: f64) -> Result<(), JsError> {
        let base =
            Base::new(read(len)?).map_err(|error| Error::Spec(format!("{name}: {error}")))?;
        self.bases.push(base);
        Ok(())
    }

    /// Verifies the host's file of `len` bytes.
    #[wasm_bindgen(js_name = takeProof)]
    pub fn take_proof(&mut self, name: String, len: f64, budget: f64) -> Result<(), JsError> {
        let (bytes, mut claim) = (read(len)?, None);
        let sha256 = hex::encode(Sha256::digest(&bytes));
        self.files.push(File { name: name.clone(), size: bytes.len(), sha256 });
        let standing = match self.verify(bytes, Budget(budget), &mut claim) {
            Ok(()) => Standing::Valid,
            Err(Error::NoBase(_)) => Standing::LacksBase,
            Err(rejection @ Error::Invalid { .. }) => Standing::Invalid(rejection.to_string()),
            Err(other) => return Err(other.into()),
        };
        self.proofs.push(Examined::new(name, claim, standing));
        Ok(())
    }

    /// The [`Report`] under the pins of a [`Form`]. Both are JSON.
    pub fn judge(&self, form: &str) -> Result<String, JsError> {
        let Form { kind, specs, datasets, test_datasets, model, from, seeded } =
            serde_json::from_str(form)?;
        let parse = |SpecFile { file, text }| match text.parse() {
            Ok(spec) => Ok(PinnedSpec { file, spec }),
            Err(error) => Err(Error::Spec(format!("{file}: {error}"))),
        };
        let known = |kind: String| Kind::named(&kind).ok_or_else(|| JsError::new("unknown kind"));
        let pins = Pins {
            kind: kind.map(known).transpose()?,
            specs: specs.into_iter().map(parse).collect::<Result<_>>()?,
            datasets,
            test_datasets,
            model,
            seeded,
            from,
            bases: self.bases.iter().map(|base| hex::encode(base.digest)).collect(),
            // The page reads no data.
            data: None,
            predictions: None,
        };
        let audit = Audit::new(self.proofs.clone(), &pins);
        Ok(serde_json::to_string(&Report::new(&self.files, &audit))?)
    }

    fn verify(&self, bytes: Vec<u8>, budget: Budget, claim: &mut Option<Claim>) -> Result<()> {
        if Kind::of(&bytes)? != Kind::Training {
            let proof = ProofFile::<Inference>::from_bytes(bytes)?;
            *claim = Some(Claim::Inference(Box::new(proof.claim())));
            return verify(proof, budget);
        }
        let mut proof = ProofFile::<Setup>::from_bytes(bytes)?;
        *claim = Some(Claim::Training(Box::new(proof.claim())));
        if let Some(base) = self.bases.iter().find(|base| Some(base.digest) == proof.setup.base) {
            // The prover chose the formats, so a base that does not fit them makes its statement false.
            proof.setup.supply(base).map_err(|error| Rejection::Statement(error.to_string()))?;
        }
        verify(proof, budget)
    }
}

fn verify<S: Provable>(mut proof: ProofFile<S>, budget: Budget) -> Result<()> {
    let steps = proof.setup.circuit.steps;
    let progress = |done| {
        host::progress(done, steps);
        ControlFlow::Continue(())
    };
    proof.verify(budget, &BrowserCache, &progress).map(drop)
}

fn read(len: f64) -> Result<Vec<u8>> {
    let mut bytes = budget::reserve(len as u64)?;
    bytes.resize(len as usize, 0);
    host::read_file(&mut bytes);
    Ok(bytes)
}
