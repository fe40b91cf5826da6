//! The verifier, for the page's worker. Every check and every word of a verdict is `zkdl-verifier`'s.

#![forbid(unsafe_code)]

mod host;
mod report;

use std::ops::ControlFlow;

use sha2::{Digest, Sha256};
use wasm_bindgen::prelude::*;
use zkdl_verifier::Error;
use zkdl_verifier::statement::budget::{self, Budget};
use zkdl_verifier::statement::claim::Statement;
use zkdl_verifier::statement::proof_file::ProofFile;
use zkdl_verifier::statement::verdict::{Audit, PinnedSpec, Pins};

use host::BrowserCache;
use report::Report;

#[wasm_bindgen(start)]
fn report_panics() {
    std::panic::set_hook(Box::new(|panic| host::panicked(&panic.to_string())));
}

/// A file that has been found valid or invalid. Pins can be held against it any number of times.
#[wasm_bindgen]
pub struct Checked {
    sha256: String,
    claim: Option<Statement>,
    rejection: Option<String>,
}

/// Verifies the host's file of `len` bytes. An error means that there is no verdict.
#[wasm_bindgen]
pub fn check(len: f64, budget: f64) -> Result<Checked, JsError> {
    let mut bytes = budget::reserve(len as u64)?;
    bytes.resize(len as usize, 0);
    host::read_proof(&mut bytes);
    let (sha256, mut claim) = (hex::encode(Sha256::digest(&bytes)), None);
    let verified = ProofFile::from_bytes(bytes).and_then(|mut proof| {
        let steps = claim.insert(proof.claim()).overview.steps;
        proof.verify(Budget(budget), &BrowserCache, &|done| {
            host::progress(done, steps);
            ControlFlow::Continue(())
        })
    });
    match verified {
        Ok(proved) => Ok(Checked { sha256, claim: Some(proved), rejection: None }),
        Err(rejection @ Error::Invalid { .. }) => {
            Ok(Checked { sha256, claim, rejection: Some(rejection.to_string()) })
        }
        Err(other) => Err(other.into()),
    }
}

#[wasm_bindgen]
impl Checked {
    /// The [`Report`] under these pins, as JSON. The digests are in lower case.
    pub fn judge(
        &self,
        spec_file: Option<String>,
        spec_text: Option<String>,
        dataset: Option<String>,
        model: Option<String>,
        seeded: bool,
    ) -> Result<String, JsError> {
        let spec = |file: String| match spec_text.unwrap_or_default().parse() {
            Ok(spec) => Ok(PinnedSpec { file, spec }),
            Err(error) => Err(Error::Spec(format!("{file}: {error}"))),
        };
        let pins = Pins { spec: spec_file.map(spec).transpose()?, dataset, model, seeded };
        let audit = Audit::new(self.claim.clone(), self.rejection.clone(), &pins);
        Ok(serde_json::to_string(&Report::new(&self.sha256, &audit))?)
    }
}
