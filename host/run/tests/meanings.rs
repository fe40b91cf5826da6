//! What a data set's commitment binds besides its numbers: names and scales.

use std::fs;
use std::ops::ControlFlow;
use std::path::Path;

use super::forger::verdict_of;
use super::{all_differ, public, spec};
use crate::{
    Array, DataSource, Dataset, DatasetCommitment, Device, Format, Progress, Rejection, Run, Spec,
};

/// Every column standardises to ±1, whatever its unit.
fn table(folder: &Path, header: &str, unit: f64, classes: [&str; 2]) -> Dataset {
    let row =
        |row: usize| format!("{},{},{}\n", (row % 2) as f64 * unit, row / 2, classes[row % 2]);
    let path = folder.join("data.csv");
    fs::write(&path, format!("{header}\n{}", (0..4).map(row).collect::<String>())).unwrap();
    Dataset::load(&DataSource::new(path).target("last").standardize(true)).unwrap()
}

/// The committed table, the same numbers under three other meanings, and those numbers bare.
fn tables(folder: &Path) -> [Dataset; 5] {
    let numbers = Array::from_f64(&[-1.0, -1.0, 1.0, -1.0, -1.0, 1.0, 1.0, 1.0], &[4, 2]);
    let tables = [
        table(folder, "dose,age,kind", 1.0, ["ill", "well"]),
        table(folder, "debt,age,kind", 1.0, ["ill", "well"]),
        table(folder, "dose,age,kind", 8.0, ["ill", "well"]),
        table(folder, "dose,age,kind", 1.0, ["paid", "unpaid"]),
        Dataset::from_arrays(numbers, Array::from_i64(&[0, 1, 0, 1], &[4]), false).unwrap(),
    ];
    assert!(
        tables
            .iter()
            .all(|it| it.values() == tables[0].values() && it.targets() == tables[0].targets())
    );
    tables
}

fn small_spec() -> &'static Spec {
    public(&spec("[2]", "{ type = 'linear', out = 2 }", "loss = 'mse'; learning_rate = 0.1"))
}

#[test]
fn other_names_or_scales_open_only_a_commitment_of_version_1() {
    let folder = tempfile::tempdir().unwrap();
    let tables = tables(folder.path());
    for format in [Format::V1, Format::V2] {
        let out = tempfile::tempdir().unwrap();
        let commitment =
            DatasetCommitment::create(&tables[0], &out, &Device::cpu(), format).unwrap();
        let opening = fs::read(out.path().join("private/dataset.opening")).unwrap();
        assert_eq!(DatasetCommitment::open(&out).unwrap().version(), format.version() as u32);
        commitment.check_dataset(&opening, &tables[0]).unwrap();
        for other in &tables[1..] {
            match verdict_of(commitment.check_dataset(&opening, other)) {
                Err((Rejection::Mismatch(text), _)) if format == Format::V2 => {
                    assert!(text.contains("column names"))
                }
                verdict => assert_eq!((format, verdict), (Format::V1, Ok(()))),
            }
        }
    }
}

#[test]
fn a_run_keeps_to_the_committed_names_and_bare_arrays_take_them_on() {
    let [folder, committed, out] = [(); 3].map(|()| tempfile::tempdir().unwrap());
    let tables = tables(folder.path());
    let digest = crate::commit(&tables[0], &committed, &Device::cpu()).unwrap();
    let run = |data| Run::new(small_spec(), data).committed(committed.path()).overwrite(true);
    for data in [&tables[0], &tables[4]] {
        let statement = crate::verify(run(data).prove(&out).unwrap().proof).unwrap();
        assert!(statement.binds_names_and_scales && statement.dataset_digest == digest);
    }
    assert!(run(&tables[1]).prove(&out).unwrap_err().to_string().contains("other names or scales"));
    let error = run(&tables[0]).format(Format::V1).prove(&out).unwrap_err();
    assert!(error.to_string().contains("zkdl commit --format 1"));
    assert!(out.path().join("proof.zkdl").exists());
}

#[test]
fn an_unfinished_run_keeps_its_names_and_its_format() {
    let [folder, out] = [(); 2].map(|()| tempfile::tempdir().unwrap());
    let tables = tables(folder.path());
    let run = |index: usize| Run::new(small_spec(), &tables[index]);
    let stop = |at: &Progress| {
        if at.step > 2 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    };
    let refusal = |run: Run<'_>| run.prove(&out).unwrap_err().to_string();

    assert!(refusal(run(0).on_progress(&stop)).contains("interrupted"));
    assert!(refusal(run(1)).contains("a different data set"));
    assert!(refusal(run(0).format(Format::V1)).contains("a different format"));
    assert!(
        refusal(run(0).format(Format::V1).overwrite(true).on_progress(&stop))
            .contains("interrupted")
    );
    assert!(refusal(run(0).format(Format::V2)).contains("a different format"));
    assert_eq!(crate::verify(run(0).prove(&out).unwrap().proof).unwrap().version, 1);
}

#[test]
fn the_commitment_to_names_is_blinded() {
    let folder = tempfile::tempdir().unwrap();
    let [data, ..] = tables(folder.path());
    let meaning = |()| {
        let out = tempfile::tempdir().unwrap();
        Run::new(small_spec(), &data).prove(&out).unwrap();
        crate::Proof::open(&out).unwrap().0.file.header.data.head.meaning.unwrap()
    };
    assert!(all_differ([(); 2].map(meaning)));
}
