//! A test program for each crate, which holds every mutant that compiles.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use serde_json::Value;

use crate::list::Mutant;
use crate::{Log, Result, output, rewrite};

/// By the name of their crate, with which a test's name begins.
pub type Programs = BTreeMap<String, PathBuf>;

/// Leaves a file that is up to date alone, or cargo would build it again.
fn update(path: &Path, contents: &[u8]) -> Result<()> {
    if fs::read(path).ok().as_deref() != Some(contents) {
        fs::create_dir_all(path.parent().unwrap())?;
        fs::write(path, contents)?;
    }
    Ok(())
}

/// Copies the checkout to `tree`, with `texts` in place of some of its files.
fn copy(tree: &Path, texts: &BTreeMap<&str, String>) -> Result<()> {
    let listing = ["ls-files", "--cached", "--others", "--exclude-standard"];
    for file in output(Command::new("git").args(listing))?.lines() {
        let mut contents =
            texts.get(file).map_or_else(|| fs::read(file), |t| Ok(t.clone().into()))?;
        contents.extend(match file {
            "verifier/lib.rs" => {
                &b"#[path = \"../tools/mutants/switch.rs\"]\npub mod switch;\n"[..]
            }
            "host/lib.rs" => b"use zkdl_verifier::switch;\n",
            _ => b"",
        });
        update(&tree.join(file), &contents)?;
    }
    Ok(())
}

/// The mutant that a span of a compiler's error lies in, or was expanded from.
fn culprit(span: &Value, texts: &BTreeMap<&str, String>) -> Option<usize> {
    match texts.get(span["file_name"].as_str()?) {
        Some(text) => rewrite::mutant_at(text, span["byte_start"].as_u64()? as usize),
        None => culprit(&span["expansion"]["span"], texts),
    }
}

/// Builds the libraries' tests in `tree`, moving mutants to `unviable` until the rest compile.
pub fn tests(
    tree: &Path,
    mutants: &[Mutant],
    unviable: &mut Log,
    cargo_arguments: &[String],
) -> Result<Programs> {
    loop {
        let mut by_file: BTreeMap<&str, Vec<(usize, &Mutant)>> = BTreeMap::new();
        for (number, mutant) in mutants.iter().enumerate() {
            if unviable.find(&number.to_string()).is_none() {
                by_file.entry(&mutant.file).or_default().push((number, mutant));
            }
        }
        let mut texts = BTreeMap::new();
        for (file, mutants) in by_file {
            texts.insert(file, rewrite::with_switches(&fs::read_to_string(file)?, &mutants)?);
        }
        copy(tree, &texts)?;

        let mut cargo = Command::new("cargo");
        cargo.args(["test", "--lib", "--no-run", "--message-format=json"]).args(cargo_arguments);
        let messages = cargo.current_dir(tree).stderr(Stdio::inherit()).output()?.stdout;
        let (known, mut errors) = (unviable.rows.len(), String::new());
        let mut programs = Programs::new();
        for line in str::from_utf8(&messages)?.lines() {
            let record: Value = serde_json::from_str(line)?;
            if let Some(program) = record["executable"].as_str() {
                let name = record["target"]["name"].as_str().ok_or("a program has no name")?;
                programs.insert(name.into(), program.into());
            }
            let message = &record["message"];
            if message["level"] != "error" {
                continue;
            }
            errors += message["rendered"].as_str().unwrap_or_default();
            let spans = message["spans"].as_array().into_iter().flatten();
            let mut primary = spans.filter(|span| span["is_primary"] == true);
            if let Some(number) = primary.find_map(|span| culprit(span, &texts)) {
                unviable.add(&[&number.to_string(), &message["message"].to_string()])?;
            }
        }
        if errors.is_empty() && !programs.is_empty() {
            return Ok(programs);
        }
        if unviable.rows.len() == known {
            return Err(format!("{errors}the build failed, and no mutant is to blame").into());
        }
    }
}
