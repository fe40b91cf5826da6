//! The frozen files, and what the released binary said about them.

use std::fs;
use std::path::{Path, PathBuf};

use serde::Deserialize;
use serde_json::Value;
use tempfile::TempDir;
use zkdl::{DataSource, Dataset, Spec, Weights};

pub fn path(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/v1").join(name)
}

/// A copy of a frozen folder, for a test that writes.
pub fn copy(name: &str) -> TempDir {
    fn copy_into(from: &Path, to: &Path) {
        fs::create_dir_all(to).unwrap();
        for entry in fs::read_dir(from).unwrap().map(Result::unwrap) {
            let (from, to) = (entry.path(), to.join(entry.file_name()));
            if from.is_dir() {
                copy_into(&from, &to);
            } else {
                fs::write(to, fs::read(from).unwrap()).unwrap();
            }
        }
    }
    let folder = tempfile::tempdir().unwrap();
    copy_into(&path(name), folder.path());
    folder
}

pub fn spec(folder: &str) -> Spec {
    Spec::load(path(folder).join("spec.toml")).unwrap()
}

pub fn weights(name: &str) -> Weights {
    Weights::load(path(name)).unwrap()
}

/// The data set of a frozen folder, with the flags that it was committed with.
pub fn data(folder: &str) -> Dataset {
    let file = |name: &str| path(folder).join(name);
    let table = DataSource::new(file("data.csv")).standardize(true);
    let source = match folder {
        "conv" => DataSource::new(file("images.idx")).labels(file("labels.idx")),
        "dense" => table.target("label"),
        "table" => table.target("colour").ignore("id"),
        "regression" => table.target("last"),
        other => panic!("{other} has no data"),
    };
    Dataset::load(&source).unwrap()
}

/// One command, as the released binary ran it in a copy of the frozen folder.
#[derive(Deserialize)]
pub struct Recording {
    pub arguments: String,
    pub status: i32,
    /// The keys whose values follow from frozen files, and so can never change.
    pub fixed: Vec<String>,
    pub output: Value,
}

/// The commands of `json/{name}.jsonl`, in order.
pub fn recordings(name: &str) -> Vec<Recording> {
    let text = fs::read_to_string(path(&format!("json/{name}.jsonl"))).unwrap();
    text.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

/// Checks that `now` has every key of `released`, at any depth and with the same type.
#[track_caller]
pub fn assert_extends(now: &Value, released: &Value, place: &str) {
    match (now, released) {
        (Value::Object(now), Value::Object(released)) => {
            for (key, released) in released {
                let place = format!("{place}: {key}");
                let now = now.get(key).unwrap_or_else(|| panic!("{place} is gone"));
                // Neither the names of the phases nor the number of warnings was promised.
                let typed = match key.as_str() {
                    "seconds" => now.as_object().is_some_and(|it| it.values().all(Value::is_f64)),
                    "warnings" => now.as_array().is_some_and(|it| it.iter().all(Value::is_string)),
                    _ => {
                        assert_extends(now, released, &place);
                        continue;
                    }
                };
                assert!(typed, "{place} is {now}");
            }
        }
        (Value::Array(now), Value::Array(released)) => {
            assert!(released.is_empty() || !now.is_empty(), "{place} is empty");
            now.iter().zip(released).for_each(|(now, old)| assert_extends(now, old, place));
        }
        (Value::Number(now), Value::Number(released)) => {
            assert_eq!(now.is_f64(), released.is_f64(), "{place} is {now}, and was {released}");
        }
        (Value::Null, Value::Null)
        | (Value::Bool(_), Value::Bool(_))
        | (Value::String(_), Value::String(_)) => {}
        _ => panic!("{place} is {now}, and was {released}"),
    }
}
