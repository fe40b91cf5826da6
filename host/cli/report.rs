//! The auditor's report: one HTML file that loads nothing and runs nothing.

use std::fs::File;
use std::io::{self, Write};
use std::path::Path;

use zkdl::{Error, Result};
use zkdl_verifier::statement::claim::Statement;
use zkdl_verifier::statement::verdict::{Audit, PinState};

use crate::args::VerifyArgs;
use crate::hashed::Checksum;
use crate::html::{code, list, row, section, text};
use crate::open::about;
use crate::words::{self, count};
use crate::{diagram, published};

const STYLE: &str = include_str!("report.css");

/// Refuses, before any work, a report that has no folder or would replace something else.
pub fn check_path(path: &Path, args: &VerifyArgs) -> Result<()> {
    let proof = published::proof_file(&args.proof);
    let mut inputs = args.spec.iter().chain([&proof]).flat_map(|input| input.canonicalize());
    let problem = if !folder_of(path).is_dir() {
        "its folder does not exist"
    } else if path.exists() && !path.is_file() {
        "it is not a regular file"
    } else if path.canonicalize().is_ok_and(|path| inputs.any(|input| input == path)) {
        "it would replace a file that is being checked"
    } else {
        return Ok(());
    };
    Err(Error::Argument(format!("--report {}: {problem}; choose another name", path.display())))
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

pub fn write(path: &Path, proof: &Path, checksum: Checksum, audit: &Audit) -> Result<()> {
    let page = page(audit, &proof_file(proof, checksum));
    let replace = || -> io::Result<()> {
        let create = |path: &Path| File::create_new(path);
        let mut file = tempfile::Builder::new().make_in(folder_of(path), create)?;
        file.write_all(page.as_bytes())?;
        file.as_file().sync_all()?;
        file.persist(path).map(drop).map_err(|failure| failure.error)
    };
    replace().map_err(about(path))
}

/// The rows that tie the report to one file.
fn proof_file(path: &Path, checksum: Checksum) -> String {
    let rows = [
        row("File", text(path.display())),
        row("Size", count(checksum.bytes as usize, "byte")),
        row("SHA-256", code(hex::encode(checksum.sha256))),
        row("Checked by", concat!("zkdl ", env!("CARGO_PKG_VERSION"))),
    ];
    rows.concat()
}

fn page(audit: &Audit, proof_file: &str) -> String {
    let (word, sentence) = audit.verdict();
    let rejection = audit.rejection.iter().cloned();
    let reasons: String = (rejection.chain(audit.differences().into_iter().map(Into::into)))
        .map(|reason| format!("<p>Reason: {}.</p>", text(reason)))
        .collect();
    let class = word.to_lowercase();
    let mut body = format!(
        "<div class='verdict {class}'><strong>{word}</strong><p>{sentence}</p>{reasons}</div>\n"
    );
    if let Some(statement) = &audit.statement {
        let heading = match audit.rejection {
            Some(_) => "What the file claims, but does not prove",
            None if audit.accepted() => "What was proved",
            None => "What was proved, which is not what was expected",
        };
        body += &section(heading, list(&words::proved(statement)));
    }
    let heading = match audit.rejection {
        Some(_) => "What even a valid proof would not prove",
        None => "What was not proved",
    };
    body += &section(heading, list(&audit.not_proved()));
    body += &section("Pins", pins(audit));
    if let Some(statement) = &audit.statement {
        body += &details(statement, if audit.rejection.is_some() { ", as claimed" } else { "" });
    }
    body += &section("Proof file", format!("<table>{proof_file}</table>"));
    format!(
        "<!DOCTYPE html>\n<html lang='en'>\n<head>\n<meta charset='utf-8'>\n\
         <meta name='viewport' content='width=device-width, initial-scale=1'>\n\
         <meta http-equiv='Content-Security-Policy' \
         content=\"default-src 'none'; style-src 'unsafe-inline'\">\n\
         <title>{word}: zkdl verification report</title>\n<style>\n{STYLE}</style>\n</head>\n\
         <body>\n<h1>Verification of a proof of training</h1>\n{body}\
         <footer>This report is not itself a proof, and it is not signed. To check it, run \
         <code>zkdl verify</code> on the file with the SHA-256 above.</footer>\n</body>\n</html>\n"
    )
}

fn pins(audit: &Audit) -> String {
    let rows = audit.pins.iter().map(|pin| {
        let class = match pin.state {
            PinState::Matches => "valid",
            PinState::Differs(_) => "rejected",
            _ => "",
        };
        let expected = pin.expected.as_ref().map(code).unwrap_or_default();
        let state = format!("<span class='pin {class}'>{}</span> {expected}", pin.state.name());
        row(&format!("The {}", pin.name), state)
    });
    let note = "A valid proof can be about any spec, data set and model. A pin is what the auditor \
                told the verifier to expect.";
    format!("<p>{note}</p><table>{}</table>", rows.collect::<String>())
}

fn details(statement: &Statement, suffix: &str) -> String {
    let overview = &statement.overview;
    let digests = row("Data set", code(&statement.dataset_digest))
        + &row("Model", code(&statement.model_digest));
    let note = "Each names a blinded commitment, not a file, and reveals nothing of its contents.";
    let arithmetic = [
        row("Activations", words::number_format(overview.activations)),
        row("Gradients", words::number_format(overview.gradients)),
        row("Weights", words::number_format(overview.weights)),
        row("Released model", words::number_format(overview.released_weights)),
    ];
    let spec: Vec<_> = statement.spec.to_string().lines().map(text).collect();
    let sections = [
        ("Digests", format!("<p>{note}</p><table>{digests}</table>")),
        ("Network", diagram::html(overview)),
        ("Number formats", format!("<table>{}</table>", arithmetic.concat())),
        ("Spec", format!("<pre tabindex='0'>{}</pre>", spec.join("\n"))),
    ];
    sections.map(|(heading, html)| section(&format!("{heading}{suffix}"), html)).concat()
}
