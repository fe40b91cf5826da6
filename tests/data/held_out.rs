//! Held-out data against its training set.

use super::*;

fn warnings(training: &str, held_out: &str) -> Vec<String> {
    let data = load(training, |source| source.standardize(true)).unwrap();
    data.load_like(&Folder::new().source("test.csv", held_out)).unwrap().warnings()
}

fn people(seed: u64, unit: f64, label: fn(usize) -> usize) -> String {
    let mut noise = Noise::new(seed);
    let row = |row| {
        format!("{},{},{}", noise.near(row % 3), (70.0 + 12.0 * noise.normal()) * unit, label(row))
    };
    table("a,b,mass,y", 200, row)
}

#[test]
fn overlap_counts_only_beyond_the_datas_own_repeats() {
    let (training, fresh) = (people(0, 1.0, |row| row % 3), people(1, 1.0, |row| row % 3));
    assert_clean(warnings(&training, &fresh));
    let copies: String =
        training.lines().skip(1).take(50).map(|line| format!("{line}\n")).collect();
    assert_finds(
        warnings(&training, &(fresh + &copies)),
        &["test.csv, line 202", "20%", "too good"],
    );

    let mut noise = Noise::new(0);
    let mut coarse = || {
        table("a,b,y", 200, |row| format!("{},{},{}", noise.below(20), noise.below(20), row % 2))
    };
    assert_clean(warnings(&coarse(), &coarse()));
}

#[test]
fn other_units_are_found() {
    for unit in [2.2, 1000.0, 0.001] {
        let found = warnings(&people(0, 1.0, |row| row % 3), &people(1, unit, |row| row % 3));
        assert_finds(found, &["test.csv", "column mass", "same units"]);
    }
    let mut noise = Noise::new(0);
    let mut pixels =
        |unit: f64| (0..20 * 64).map(|_| noise.below(256) as f64 / unit).collect::<Vec<_>>();
    let (training, held_out, labels) = (pixels(255.0), pixels(1.0), [0.0, 1.0].repeat(10));
    let data = in_memory(Array::from_f64(&training, &[20, 8, 8]), &labels, |_| ()).unwrap();
    let held_out =
        data.like(Array::from_f64(&held_out, &[20, 8, 8]), Array::from_f64(&labels, &[20]));
    assert_finds(held_out.unwrap().warnings(), &["a typical value", "same units"]);
}

#[test]
fn other_labels_are_found() {
    let training = people(0, 1.0, |row| row % 3);
    assert_finds(warnings(&training, &people(1, 1.0, |row| row % 3 + 1)), &["never saw (3)"]);
    assert_finds(warnings(&training, &people(1, 1.0, |_| 2)), &["100% of the labels are 2"]);
    let prices =
        warnings(&people(0, 1.0, |row| 100 + row * 7 % 90), &people(1, 1.0, |row| 9000 + row));
    assert_finds(prices, &["the target lies from 900"]);
}
