//! Folders and commitments in the place of a proof file, and a proof that changes under a report.

use std::fs;
use std::sync::atomic::{AtomicBool, Ordering};

use serde_json::json;
use sha2::{Digest, Sha256};
use zkdl::{DataSource, Dataset, DatasetCommitment, Error};

use crate::harness::{DATA, Desk, PROVE, TRAIN, table};

#[test]
fn a_folder_stands_for_its_proof_and_its_openings() {
    let (desk, proved) = Desk::proved();
    for command in ["verify out", "inspect out/", "open out --model out/model.safetensors"] {
        assert_eq!(desk.json(command, 0)["model_digest"], proved["model_digest"]);
    }
    assert_eq!(zkdl::verify(desk.path("out")).unwrap().model_digest, proved["model_digest"]);
    let opened = desk.json(&format!("open out {DATA}"), 0);
    assert_eq!(opened["dataset_digest"], proved["dataset_digest"]);
    desk.says(&format!("open out --opening out/private/model.opening {DATA}"), 1, &["not a zkdl"]);
    desk.says(&format!("open out/proof.zkdl {DATA}"), 2, &["--opening"]);

    desk.run("verify out --report report.html", 0);
    let hash = hex::encode(Sha256::digest(desk.read("out/proof.zkdl")));
    assert!(desk.text("report.html").contains(&hash));
    desk.says("verify out --report out/proof.zkdl", 2, &["would replace"]);
}

#[test]
fn a_folder_without_a_proof_says_why() {
    let desk = Desk::new();
    desk.run(&format!("{TRAIN} --out trained"), 0);
    desk.run(&format!("{PROVE} --out prepared --prepare"), 0);
    for (folder, clue) in [("trained", "makes none"), ("prepared", "unfinished"), (".", "")] {
        for command in ["verify", "verify --report report.html", "inspect", "open --model m"] {
            desk.says(&format!("{command} {folder}"), 2, &["holds no proof.zkdl", clue]);
        }
    }
}

#[test]
fn a_commitment_is_inspected_and_opened_without_a_proof() {
    let desk = Desk::new();
    let digest = &desk.json(&format!("commit {DATA} --out ahead"), 0)["dataset_digest"];
    desk.write("renamed", desk.read("ahead/dataset.commitment"));
    desk.write("other.csv", table(1..41));
    let opening = "--opening ahead/private/dataset.opening";
    for (path, opening) in [("ahead", "--threads 1"), ("renamed", opening)] {
        let inspected = desk.json(&format!("inspect {path}"), 0);
        let shown = ["kind", "dataset_digest", "examples", "features"].map(|key| &inspected[key]);
        assert_eq!(json!(shown), json!(["commitment", digest, 40, 3]));
        let open = format!("open {path} {opening}");
        assert_eq!(desk.json(&format!("{open} {DATA}"), 0)["dataset_digest"], *digest);
        let other = format!("{open} --data other.csv --target kind");
        desk.says(&other, 1, &["not the committed data set"]);
        desk.says(&format!("{open} --model m"), 2, &["only to a data set"]);
    }
    desk.says("verify ahead", 2, &["only a commitment"]);
    desk.damage("renamed");
    desk.says("inspect renamed", 1, &["damaged"]);

    let commitment = DatasetCommitment::open(desk.path("ahead")).unwrap();
    let check = |name| {
        let data = Dataset::load(&DataSource::new(desk.path(name)).target("kind")).unwrap();
        commitment.check_dataset(&desk.read("ahead/private/dataset.opening"), &data)
    };
    assert!(check("data.csv").is_ok() && matches!(check("other.csv"), Err(Error::Invalid { .. })));

    desk.run(&format!("{PROVE} --out ahead"), 0);
    assert_eq!(desk.json("inspect ahead", 0)["kind"], "proof");
}

#[test]
fn open_says_what_a_commitment_of_version_1_leaves_out() {
    let desk = Desk::new();
    let frozen = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/v1/dense");
    std::os::unix::fs::symlink(frozen, desk.path("run")).unwrap();
    let flags = "--opening run/private/dataset.opening --data run/data.csv --target label";
    for path in ["run", "run/dataset.commitment"] {
        let open = format!("open {path} {flags} --standardize");
        desk.says(&open, 0, &["MATCHES", "column names, class names and scales were not checked"]);
        let unbound = json!(["column names", "class names", "scales"]);
        assert_eq!(desk.json(&open, 0)["not_checked"], unbound);
    }
}

#[test]
fn a_report_names_the_bytes_that_got_the_verdict_while_the_file_is_swapped() {
    let (desk, _) = Desk::proved();
    let valid = desk.read("out/proof.zkdl");
    desk.damage("out/proof.zkdl");
    let contents = [valid, desk.read("out/proof.zkdl")];
    let done = AtomicBool::new(false);
    let reports = std::thread::scope(|scope| {
        scope.spawn(|| {
            for bytes in contents.iter().cycle().take_while(|_| !done.load(Ordering::Relaxed)) {
                desk.write("next", bytes);
                fs::rename(desk.path("next"), desk.path("out/proof.zkdl")).unwrap();
                std::thread::sleep(std::time::Duration::from_millis(1));
            }
        });
        let verify = |index| {
            let report = format!("{index}.html");
            let output = desk.command_after("", &format!("verify out --report {report}")).output();
            (output.ok().and_then(|output| output.status.code()), report)
        };
        let reports: Vec<_> = (0..12).map(verify).collect();
        done.store(true, Ordering::Relaxed);
        reports
    });
    for (status, report) in reports {
        let hash = hex::encode(Sha256::digest(&contents[status.unwrap() as usize]));
        assert!(desk.text(&report).contains(&hash), "{status:?}");
    }
}
