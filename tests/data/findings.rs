//! Columns and files that a careful reader would doubt.

use super::*;

/// Three classes of 300 examples, and a column `extra`.
fn with_column(name: &str, mut cell: impl FnMut(usize, &mut Noise) -> String) -> Vec<String> {
    let mut noise = Noise::new(0);
    let row = |row| format!("{},{},{}", noise.near(row % 3), cell(row, &mut noise), row % 3);
    let rows = table(&format!("a,b,{name},y"), 300, row);
    load(&rows, |source| source.categorical("auto").standardize(true)).unwrap().warnings()
}

#[test]
fn clean_data_has_no_finding() {
    let (digits, held_out) = Dataset::digits();
    assert_clean([review(&digits, 10).unwrap(), review(&held_out, 10).unwrap()].concat());
    let folder = Folder::new();
    for seed in 0..20 {
        let mut noise = Noise::new(seed);
        let mut part = |rows| {
            table("a,b,age,income,flag,colour,y", rows, |_| {
                let (class, colour) = (noise.below(3), ["red", "green", "blue"][noise.below(3)]);
                let (age, income, flag) =
                    (18 + noise.below(82), noise.normal().exp(), noise.below(9) / 8);
                format!("{},{age},{income},{flag},{colour},{class}", noise.near(class))
            })
        };
        let data =
            load(&part(60 + 30 * seed as usize), |s| s.categorical("auto").standardize(true))
                .unwrap();
        let held_out =
            data.load_like(&folder.source("test", part(12 + 5 * seed as usize))).unwrap();
        assert_clean([review(&data, 3).unwrap(), review(&held_out, 3).unwrap()].concat());
    }
}

#[test]
fn identifiers_are_found_in_any_order() {
    assert_finds(
        with_column("n", |row, _| (1001 + row).to_string()),
        &["1001 to 1300", "--ignore n"],
    );
    assert_finds(with_column("n", |row, _| (row * 77 % 300).to_string()), &["--ignore n"]);
    let sparse = |row: usize, _: &mut Noise| (row * 77 % 300 * 9973).to_string();
    assert_finds(with_column("CustomerId", sparse), &["--ignore CustomerId"]);
    assert_clean(with_column("price", sparse));
}

#[test]
fn a_column_that_gives_the_label_away_is_found() {
    let leak = ["leak", "--ignore z"];
    assert_finds(with_column("z", |row, _| (7 - row % 3).to_string()), &leak);
    assert_finds(with_column("z", |row, _| ["u", "v", "w"][(row + row / 297) % 3].into()), &leak);
    assert_finds(with_column("z", |row, _| (row % 6).to_string()), &leak);
    for copy in [|y: f64| 3.0 * y + 1.0, f64::exp] {
        let mut noise = Noise::new(0);
        let rows = table("a,z,y", 100, |_| {
            let y = noise.normal();
            format!("{},{},{y}", y + noise.normal() / 4.0, copy(y))
        });
        assert_finds(plain(&rows).warnings(), &leak);
    }
}

#[test]
fn codes_for_unknown_outliers_and_constants_are_found() {
    for (code, every, advice) in
        [("-999", 10, "--missing"), ("9999", 150, "--missing"), ("170000", 300, "slip")]
    {
        let cell = |row, noise: &mut Noise| match row % every {
            5 => code.into(),
            _ => (150 + noise.below(50)).to_string(),
        };
        assert_finds(
            with_column("height", cell),
            &["line 7", &format!("height is {code}"), "150 to 199", advice],
        );
    }
    assert_finds(with_column("site", |_, _| "4".into()), &["same value", "--ignore site"]);
}

#[test]
fn a_header_of_numbers_and_an_example_of_words_are_found() {
    let folder = Folder::new();
    let read = |rows: String| {
        Dataset::load(&folder.source("data", rows).target("last").categorical("auto"))
    };
    let body = clusters(0, 60, |row, _| format!("0.{row},{}", row % 3)).replace("a,b,y\n", "");
    assert_clean(read(body.clone()).unwrap().warnings());
    for header in ["2019,2020,2021,0", "1,2,3,4"] {
        let warnings = read(format!("{header}\n{body}")).unwrap().warnings();
        assert_says(&warnings.concat(), &["line 1", "header"]);
    }
    assert_finds(
        read("x,s,p\nb,s,e\nx,y,e\nb,y,p".into()).unwrap().warnings(),
        &["first row is an example"],
    );
}

#[test]
fn labels_in_another_order_are_found() {
    let (folder, mut noise) = (Folder::new(), Noise::new(0));
    let classes: Vec<_> = (0..400).map(|_| noise.below(3)).collect();
    let features = table("id,a,b", 400, |row| format!("k{row},{}", noise.near(classes[row])));
    let warnings = |features: &str, labels: String| {
        let source = folder.source("x", features).labels(folder.file("y", labels));
        Dataset::load(&source.ignore("id").target("y")).unwrap().warnings()
    };
    let keyed = |row: usize| format!("k{row},{}", classes[row]);
    assert_clean(warnings(&features, table("id,y", 400, keyed)));
    assert_finds(
        warnings(&features, table("ID,y", 400, |row| keyed(399 - row))),
        &["id has another order"],
    );
    let shifted = table("y", 400, |row| classes[(row + 1) % 400].to_string());
    assert_finds(warnings(&features, shifted), &["beyond chance", "same order"]);

    // Neither feature says anything alone.
    let points: Vec<_> = (0..400).map(|_| (noise.normal(), noise.normal())).collect();
    let features =
        table("id,a,b", 400, |row| format!("k,{:.4},{:.4}", points[row].0, points[row].1));
    assert_clean(warnings(
        &features,
        table("y", 400, |row| (points[row].0 * points[row].1 > 0.0).to_string()),
    ));
}

#[test]
fn a_file_given_twice_is_found() {
    let folder = Folder::new();
    let file = folder.file("data", clusters(0, 30, |_, class| class.to_string()));
    let data = Dataset::load(&DataSource::new(&file).more(&file).target("y")).unwrap();
    assert_finds(data.warnings(), &["given twice"]);
}
