//! Runs the mutants of `.cargo/mutants.toml` from one build, where cargo-mutants needs one each.

mod build;
mod list;
mod rewrite;
mod run;

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher, Hash};
use std::io::{self, Write};
use std::path::Path;
use std::process::{Command, ExitCode, Stdio};

const USAGE: &str = "usage: zkdl-mutants [OPTIONS] [-- CARGO ARGUMENTS]
  --seconds LIMIT  Leave out the tests that need more CPU time
  --test TEXT      Run only the tests with this in their name; may be repeated
  --skip TEXT      Leave out the tests with this in their name; may be repeated
  --tries N        Give up on a mutant after N tests [default: all that reach it]
  --only N,N,...   Run only the mutants with these numbers
A run resumes the last one, unless the code has changed.";

type Result<T, E = Box<dyn std::error::Error>> = std::result::Result<T, E>;

fn output(command: &mut Command) -> Result<String> {
    let output = command.stderr(Stdio::inherit()).output()?;
    if !output.status.success() {
        return Err(format!("{command:?} ended with {}", output.status).into());
    }
    Ok(String::from_utf8(output.stdout)?)
}

/// A table that only grows, and is written a row at a time so that a run can resume.
struct Log {
    file: File,
    rows: Vec<Vec<String>>,
}

impl Log {
    /// Keeps the rows that are there only if they were written about the same `subject`.
    fn open(path: &Path, subject: &impl Hash) -> io::Result<Self> {
        let hash = BuildHasherDefault::<DefaultHasher>::new().hash_one(subject).to_string();
        let stamp = path.with_extension("subject");
        if !fs::read_to_string(&stamp).is_ok_and(|before| before == hash) {
            fs::write(path, "")?;
            fs::write(stamp, hash)?;
        }
        let file = File::options().create(true).append(true).open(path)?;
        let row = |line: &str| line.split('\t').map(String::from).collect();
        Ok(Self { file, rows: fs::read_to_string(path)?.lines().map(row).collect() })
    }

    fn add(&mut self, row: &[&str]) -> io::Result<()> {
        self.rows.push(row.iter().map(|&cell| cell.into()).collect());
        self.file.write_all((row.join("\t") + "\n").as_bytes())
    }

    fn find(&self, key: &str) -> Option<&Vec<String>> {
        self.rows.iter().find(|row| row[0] == key)
    }
}

/// The names of the tests that cargo-mutants would run.
fn test_names(programs: &build::Programs) -> Result<Vec<String>> {
    let configuration = fs::read_to_string(".cargo/mutants.toml")?;
    let array = configuration.lines().find_map(|l| l.strip_prefix("additional_cargo_test_args = "));
    let filters: Vec<String> = serde_json::from_str(array.ok_or("no tests are configured")?)?;
    let mut names = Vec::new();
    for (name, program) in programs {
        let list = output(Command::new(program).arg("--list").args(&filters[1..]))?;
        let tests = list.lines().filter_map(|line| line.strip_suffix(": test"));
        names.extend(tests.map(|test| format!("{name}::{test}")));
    }
    Ok(names)
}

fn survey() -> Result<()> {
    let (mut arguments, mut seconds) = (std::env::args().skip(1), 3600);
    let (mut wanted, mut skipped, mut only) = (vec![], vec![], Vec::<usize>::new());
    let mut tries = usize::MAX;
    while let Some(option) = arguments.next().filter(|option| option != "--") {
        match (&*option, arguments.next()) {
            ("--seconds", Some(limit)) => seconds = limit.parse()?,
            ("--tries", Some(limit)) => tries = limit.parse()?,
            ("--test", Some(text)) => wanted.push(text),
            ("--only", Some(list)) => {
                only = list.split(',').map(str::parse).collect::<Result<_, _>>()?
            }
            ("--skip", Some(text)) => skipped.push(text),
            _ => return Err(USAGE.into()),
        }
    }
    std::env::set_current_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("../.."))?;
    let (tree, logs) = (Path::new("target/mutants/tree"), Path::new("target/mutants/logs"));

    let mutants = list::mutants()?;
    let names: String = mutants.iter().map(|mutant| mutant.name.clone() + "\n").collect();
    fs::create_dir_all(logs)?;
    fs::write(logs.join("mutants"), &names)?;

    // The logs know mutants by number, so they hold only for the same list and the same program.
    let mut unviable = Log::open(&logs.join("unviable"), &names)?;
    let programs = build::tests(tree, &mutants, &mut unviable, &Vec::from_iter(arguments))?;
    let code = programs.values().map(fs::read).collect::<io::Result<Vec<_>>>()?;
    let (mut baselines, mut runs) =
        (Log::open(&logs.join("tests"), &code)?, Log::open(&logs.join("runs"), &code)?);
    let mut names = test_names(&programs)?;
    let has_any = |name: &str, texts: &[String]| texts.iter().any(|text| name.contains(text));
    names.retain(|name| (wanted.is_empty() || has_any(name, &wanted)) && !has_any(name, &skipped));
    let tests = run::baselines(&programs, &names, seconds, &mut baselines)?;
    let chosen = Vec::from_iter((0..mutants.len()).filter(|n| only.is_empty() || only.contains(n)));
    run::all(&programs, &mutants, &chosen, &tests, tries, &mut runs)?;

    let mut counts = BTreeMap::new();
    for number in chosen {
        let mutant = &mutants[number];
        let verdict = match run::catch(&runs, number, &tests) {
            Some(row) if row[2] == "failed" => "caught",
            Some(_) => "stopped",
            None if unviable.find(&number.to_string()).is_some() => "unviable",
            None => "survived",
        };
        if matches!(verdict, "stopped" | "survived") {
            println!("{verdict:8} {number:3} {}", mutant.name);
        }
        let origin = if mutant.listed { "cargo-mutants" } else { "removed statements" };
        *counts.entry((origin, verdict)).or_insert(0) += 1;
    }
    counts.iter().for_each(|((origin, verdict), count)| println!("{origin}: {count} {verdict}"));
    Ok(())
}

fn main() -> ExitCode {
    let outcome = survey().inspect_err(|error| eprintln!("error: {error}"));
    if outcome.is_ok() { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}
