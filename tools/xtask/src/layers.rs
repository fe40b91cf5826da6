//! `cargo xtask layers`: imports point down the lists of docs/architecture.md and form no circle,
//! and the verifier stays what an auditor expects.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

use crate::shell::{Result, cargo, output, root};

/// Each folder, and its parts from the top down. A part that is not listed may be used by any.
const ORDERS: [(&str, &[&str]); 3] = [
    (
        "verifier",
        &["statement", "model", "v1", "spec", "program", "protocol", "graph", "wire", "crypto"],
    ),
    ("host", &["run", "data", "prover", "backend"]),
    ("host::run", &["api", "shards", "work", "results", "files", "training", "planning"]),
];

/// The text of each module but for its tests, by a path such as `host::run::shards`.
type Modules = BTreeMap<String, String>;

pub fn run() -> Result<()> {
    let mut modules = Modules::new();
    for name in ["verifier", "host"] {
        read(&root().join(name), name, &mut modules)?;
    }
    let mut faults = faults_of_imports(&modules);
    faults.extend(faults_of_verifier(&modules)?);
    if faults.is_empty() { Ok(()) } else { Err(faults.join("\n").into()) }
}

fn read(folder: &Path, module: &str, modules: &mut Modules) -> Result<()> {
    for entry in fs::read_dir(folder)? {
        let path = entry?.path();
        let name = path.file_stem().unwrap_or_default().to_string_lossy();
        let child = match &*name {
            "tests" | "conformance" | "examples" => continue,
            "mod" | "lib" | "main" => module.into(),
            // The command line is a crate of its own.
            "cli" => "cli".into(),
            _ => format!("{module}::{name}"),
        };
        if path.is_dir() {
            read(&path, &child, modules)?;
        } else if path.extension().is_some_and(|extension| extension == "rs") {
            let text = fs::read_to_string(&path)?;
            modules.insert(child, text.split("\nmod tests {").next().unwrap_or_default().into());
        }
    }
    Ok(())
}

fn faults_of_verifier(modules: &Modules) -> Result<Vec<String>> {
    let mut faults = Vec::new();
    if !modules["verifier"].lines().any(|line| line == "#![forbid(unsafe_code)]") {
        faults.push("verifier/lib.rs must forbid unsafe code".into());
    }
    for module in modules.keys().filter(|module| is_within(module, "verifier")) {
        for outside in ["std::fs", "std::net", "std::env", "std::process"] {
            let imported = imports(module, modules).iter().any(|path| is_within(path, outside));
            if imported || modules[module].contains(outside) {
                faults.push(format!("{module} uses {outside}; leave that to its caller"));
            }
        }
    }
    let flags = ["--package=zkdl-verifier", "--all-features", "--prefix=none", "--edges=all"];
    let tree = output(cargo("tree").args(flags)).ok_or("`cargo tree` failed")?;
    let ours = tree.lines().filter(|line| line.starts_with("zkdl"));
    let others = ours.filter(|line| !line.starts_with("zkdl-verifier "));
    faults.extend(others.map(|line| format!("the verifier depends on {line}")));
    Ok(faults)
}

fn faults_of_imports(modules: &Modules) -> Vec<String> {
    // A module puts its own children together, so only their imports of it count.
    let used_by = |module: &String| -> BTreeSet<String> {
        let used = imports(module, modules).into_iter().filter_map(|path| definer(&path, modules));
        used.filter(|used| !is_within(used, module)).collect()
    };
    let edges: BTreeMap<_, _> = modules.keys().map(|module| (module, used_by(module))).collect();
    let mut faults = Vec::new();
    for (module, used) in &edges {
        for (folder, parts) in ORDERS {
            let level = |module: &str| {
                parts.iter().position(|it| is_within(module, &format!("{folder}::{it}")))
            };
            let is_above =
                |used: &&String| level(used).zip(level(module)).is_some_and(|(a, b)| a < b);
            let above = used.iter().filter(is_above);
            faults.extend(above.map(|used| format!("{module} imports {used}, which is above it")));
        }
        for first in used {
            let (mut reached, mut next) = (BTreeSet::new(), vec![first]);
            while let Some(module) = next.pop() {
                next.extend(edges[module].iter().filter(|&used| reached.insert(used)));
            }
            if reached.contains(module) {
                faults.push(format!("{module} imports {first}, which leads back to it"));
            }
        }
    }
    faults
}

fn is_within(path: &str, module: &str) -> bool {
    path.strip_prefix(module).is_some_and(|rest| rest.is_empty() || rest.starts_with("::"))
}

/// The module that defines the item at `path`, if it is one of ours.
fn definer(path: &str, modules: &Modules) -> Option<String> {
    if modules.contains_key(path) {
        return Some(path.into());
    }
    let (parent, name) = path.rsplit_once("::")?;
    if !modules.contains_key(parent) {
        return definer(parent, modules);
    }
    let mut passed_on = imports(parent, modules).into_iter();
    match passed_on.find(|other| other != path && other.rsplit("::").next() == Some(name)) {
        Some(other) => definer(&other, modules),
        None => Some(parent.into()),
    }
}

/// Every path that `module` uses, from its crate's name on.
fn imports(module: &str, modules: &Modules) -> Vec<String> {
    let trees = modules[module].split(";\n").filter_map(|statement| {
        let starts = ["\nuse ", "\npub use ", "\npub(crate) use ", "\npub(super) use "];
        let statement = format!("\n{statement}");
        starts.iter().find_map(|start| Some(statement.split_once(start)?.1.to_owned()))
    });
    let absolute = |path: String| {
        let (mut base, mut rest) = (module, &path[..]);
        while let Some(below) = rest.strip_prefix("super::") {
            (base, rest) = (base.rsplit_once("::").map_or(base, |(parent, _)| parent), below);
        }
        match rest.split_once("::") {
            Some(("crate", rest)) => format!("{}::{rest}", module.split("::").next().unwrap_or("")),
            Some(("self", rest)) => format!("{module}::{rest}"),
            Some((child, _)) if modules.contains_key(&format!("{base}::{child}")) => {
                format!("{base}::{rest}")
            }
            _ if base != module => format!("{base}::{rest}"),
            _ => path.clone(),
        }
    };
    trees.flat_map(|tree| leaves(&tree)).map(absolute).collect()
}

/// `a::{self, b::{c as d}}` gives `a` and `a::b::c`.
fn leaves(tree: &str) -> Vec<String> {
    let (mut prefixes, mut leaves) = (Vec::new(), Vec::new());
    for piece in tree.split_inclusive(['{', ',', '}']) {
        let name = piece.trim_end_matches(['{', ',', '}']).split_whitespace().next().unwrap_or("");
        if piece.ends_with('{') {
            prefixes.push(name);
        } else if !name.is_empty() {
            leaves.push((prefixes.concat() + name).trim_end_matches("::self").into());
        }
        if piece.ends_with('}') {
            prefixes.pop();
        }
    }
    leaves
}

#[cfg(test)]
mod tests {
    use super::*;

    fn faults(texts: [&str; 3]) -> Vec<String> {
        let names = ["host::data::a", "host::data::b", "host::run"];
        let passing_on = [("host::data", "pub use self::b::{self, B as B};\n")];
        let modules = names.into_iter().zip(texts).chain(passing_on);
        faults_of_imports(&modules.map(|(name, text)| (name.into(), text.into())).collect())
    }

    #[test]
    fn circles_and_upward_imports_are_found_however_they_are_spelled() {
        assert!(faults(["use super::B;\n", "use std::fs;\n", "use crate::data::a;\n"]).is_empty());
        let circle = faults(["use super::B;\n", "//! B.\n\nuse crate::{data::{a::A}, x};\n", ""]);
        assert_eq!(circle[0], "host::data::a imports host::data::b, which leads back to it");
        let upward = faults(["", "use super::super::run::{\n    Run,\n};\n", ""]);
        assert_eq!(upward, ["host::data::b imports host::run, which is above it"]);
    }
}
