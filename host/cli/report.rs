//! The auditor's report: one HTML file that loads nothing and runs nothing.

use std::fs::File;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use zkdl::{Error, Result};
use zkdl_verifier::statement::history::Claim;
use zkdl_verifier::statement::pins::PinState;
use zkdl_verifier::statement::verdict::{Audit, Examined, Standing};

use crate::args::VerifyArgs;
use crate::hashed::Checksum;
use crate::html::{code, list, row, section, table, text};
use crate::open::about;
use crate::words::{self, count};
use crate::{diagram, published};

const STYLE: &str = include_str!("report.css");
const DIGESTS: &str = "The digest of a model or a data set names a commitment, not a file.";

/// Refuses, before any work, a report that has no folder or would replace something else.
pub fn check_path(path: &Path, args: &VerifyArgs) -> Result<()> {
    let proofs = args.proofs.iter().map(|proof| published::proof_file(proof));
    let bases = args.base.iter().flat_map(|base| [base.clone(), base.join("model.safetensors")]);
    let others = args.spec.iter().chain(&args.predictions).chain(args.data.paths()).cloned();
    let mut inputs = proofs.chain(bases).chain(others).flat_map(|input| input.canonicalize());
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

/// `files` are those that were verified, with the checksums of the bytes that were.
pub fn write(path: &Path, files: &[(PathBuf, Checksum)], audit: &Audit) -> Result<()> {
    let page = page(audit, files);
    let replace = || -> io::Result<()> {
        let create = |path: &Path| File::create_new(path);
        let mut file = tempfile::Builder::new().make_in(folder_of(path), create)?;
        file.write_all(page.as_bytes())?;
        file.as_file().sync_all()?;
        file.persist(path).map(drop).map_err(|failure| failure.error)
    };
    replace().map_err(about(path))
}

/// The table that ties the report to one file.
fn proof_file((path, checksum): &(PathBuf, Checksum)) -> String {
    let rows = [
        row("File", text(path.display())),
        row("Size", count(checksum.bytes as usize, "byte")),
        row("SHA-256", code(hex::encode(checksum.sha256))),
    ];
    table(rows)
}

fn page(audit: &Audit, files: &[(PathBuf, Checksum)]) -> String {
    let (word, sentence) = audit.verdict();
    let missing = audit.missing();
    let reasons = audit.reasons().into_iter().chain(missing.as_deref());
    let reasons: String =
        reasons.map(|reason| format!("<p>Reason: {}.</p>", text(reason))).collect();
    let class = if missing.is_some() { "unknown".into() } else { word.to_lowercase() };
    let mut body = format!(
        "<div class='verdict {class}'><strong>{word}</strong><p>{sentence}</p>{reasons}</div>\n"
    );
    let (history, is_one) = (audit.history(), audit.proofs.len() == 1);
    if !history.0.is_empty() && (is_one || audit.is_linked()) {
        let heading = match (audit.accepted(), audit.all_hold()) {
            (true, _) => "What was proved",
            (_, true) if missing.is_some() => "What was proved, of data that was not checked",
            (_, true) => "What was proved, which is not what was expected",
            _ if is_one => "What the file claims, but does not prove",
            _ => "What the files claim, but do not prove",
        };
        body += &section(heading, list(&history.proved()));
    }
    if !is_one {
        body += &chain(audit);
    }
    // Caveats follow from a history, or from one proof.
    if is_one || audit.is_linked() {
        let heading = if audit.all_hold() {
            "What was not proved"
        } else {
            "What even a valid proof would not prove"
        };
        body += &section(heading, list(&audit.not_proved()));
    }
    body += &section("Pins", pins(audit));
    for (index, proof) in audit.proofs.iter().enumerate() {
        let number = if is_one { String::new() } else { format!(" of proof {}", index + 1) };
        let suffix = number + if proof.standing == Standing::Valid { "" } else { ", as claimed" };
        if let Some(link) = proof.link() {
            let first = match is_one {
                true => ("Digests", format!("<p>{DIGESTS}</p>{}", digests(link.claim))),
                false => ("Statement", list(&link.proved())),
            };
            let sections = [first].into_iter().chain(details(link.claim));
            body.extend(
                sections.map(|(heading, html)| section(&format!("{heading}{suffix}"), html)),
            );
        }
    }
    let checker = table([row("Checked by", concat!("zkdl ", env!("CARGO_PKG_VERSION")))]);
    let files = files.iter().map(proof_file).collect::<String>() + &checker;
    body += &section(if is_one { "Proof file" } else { "Proof files" }, files);
    let subject = match &history.0[..] {
        _ if !is_one => "a model's history".into(),
        [link] => format!("a proof of {}", link.claim.kind().name()),
        _ => "a proof".into(),
    };
    format!(
        "<!DOCTYPE html>\n<html lang='en'>\n<head>\n<meta charset='utf-8'>\n\
         <meta name='viewport' content='width=device-width, initial-scale=1'>\n\
         <meta http-equiv='Content-Security-Policy' \
         content=\"default-src 'none'; style-src 'unsafe-inline'\">\n\
         <title>{word}: zkdl verification report</title>\n<style>\n{STYLE}</style>\n</head>\n\
         <body>\n<h1>Verification of {subject}</h1>\n{body}\
         <footer>This report is not itself a proof, and it is not signed. To check it, run \
         <code>zkdl verify</code> on each file with a SHA-256 above.</footer>\n</body>\n</html>\n"
    )
}

/// A box for each proof. Arrows join them only if their digests link up.
fn chain(audit: &Audit) -> String {
    let link = |proof: &Examined| {
        let class = match proof.standing {
            Standing::Valid => "valid",
            Standing::Invalid(_) => "rejected",
            Standing::LacksBase => "",
        };
        let (kind, standing) = (proof.kind(), proof.standing.name());
        format!(
            "<li><p><b>{kind}</b> {} <span class='pin {class}'>{standing}</span></p>{}</li>\n",
            code(&proof.name),
            proof.claim.as_ref().map(digests).unwrap_or_default()
        )
    };
    let (heading, class) =
        if audit.is_linked() { ("The chain", "chain linked") } else { ("The files", "chain") };
    let links: String = audit.proofs.iter().map(link).collect();
    section(heading, format!("<p>{DIGESTS}</p><ol class='{class}'>\n{links}</ol>"))
}

fn digests(claim: &Claim) -> String {
    table(claim.digests().into_iter().map(|(label, digest)| row(label, code(digest))))
}

fn pins(audit: &Audit) -> String {
    let rows = audit.pins.iter().map(|pin| {
        let class = match pin.state {
            PinState::Matches(_) => "valid",
            PinState::Differs(_) => "rejected",
            _ => "",
        };
        let expected = pin.expected.as_ref().map(code).unwrap_or_default();
        let state = format!("<span class='pin {class}'>{}</span> {expected}", audit.state_of(pin));
        row(&format!("The {}", pin.name), state)
    });
    let note = "A valid proof can be about any spec, data set and model. A pin is what the auditor \
                told the verifier to expect.";
    format!("<p>{note}</p>{}", table(rows))
}

/// Sections under their headings.
fn details(claim: &Claim) -> [(&'static str, String); 3] {
    let (network, formats, (heading, source)) = match claim {
        Claim::Training(statement) => {
            let it = &statement.overview;
            let formats = vec![
                ("Activations", it.activations),
                ("Gradients", it.gradients),
                ("Weights", it.weights),
                ("Released model", it.released_weights),
            ];
            (diagram::html(&it.input, &it.layers), formats, ("Spec", statement.spec.to_string()))
        }
        Claim::Inference(it) => {
            let formats =
                vec![("Activations", it.activations), ("Released model", it.released_weights)];
            (diagram::html(&it.input, &it.layers), formats, ("Model", it.model.clone()))
        }
    };
    let formats = formats.into_iter().map(|(label, it)| row(label, words::number_format(it)));
    let lines: Vec<_> = source.lines().map(text).collect();
    [
        ("Network", network),
        ("Number formats", table(formats)),
        (heading, format!("<pre tabindex='0'>{}</pre>", lines.join("\n"))),
    ]
}
