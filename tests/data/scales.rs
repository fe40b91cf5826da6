//! The size of values, and the order of an image's axes.

use super::*;

#[test]
fn a_large_whole_target_needs_regression() {
    let mut noise = Noise::new(0);
    let rents =
        table("a,b,y", 60, |row| format!("{},{}", noise.near(row % 3), 500 + noise.below(900)));
    let data = load(&rents, |source| source.standardize(true)).unwrap();
    assert_finds(review(&data, 1).unwrap(), &["target y", "--regression"]);
    assert_eq!(data.preprocessing().quantity(1.0), 1.0);
    let data = load(&rents, |source| source.standardize(true).regression(true)).unwrap();
    assert_clean(review(&data, 1).unwrap());
    assert!((900.0..1000.0).contains(&data.preprocessing().quantity(0.0)));
}

#[test]
fn values_that_round_away_are_found() {
    let mut noise = Noise::new(0);
    let rows = table("a,b,mass,y", 60, |row| {
        format!("{},{}e-6,{}", noise.near(row % 3), noise.normal(), row % 3)
    });
    assert_finds(plain(&rows).warnings(), &["column mass", "--standardize"]);
    assert_clean(load(&rows, |source| source.standardize(true)).unwrap().warnings());
}

#[test]
fn bytes_that_are_no_pixels_need_a_scale() {
    let mut noise = Noise::new(0);
    let bits: Vec<_> = (0..300).map(|_| noise.below(2) as u8).collect();
    let labels: Vec<_> = (0..60).map(|row| f64::from(row % 2)).collect();
    let bytes = Array::from_u8(&bits, &[60, 5]);
    assert_finds(in_memory(bytes.clone(), &labels, |_| ()).unwrap().warnings(), &["--scale 1"]);
    let scaled = in_memory(bytes.clone(), &labels, |options| options.scale = Some(1.0)).unwrap();
    assert_clean(scaled.warnings());
    let floats: Vec<_> = bits.iter().map(|&bit| f64::from(bit)).collect();
    let floats = in_memory(Array::from_f64(&floats, &[60, 5]), &labels, |_| ()).unwrap();
    assert_eq!(weights(&scaled, 2), weights(&floats, 2));
    assert_refused(in_memory(bytes, &labels, |options| options.scale = Some(0.0)), &["above 0"]);
}

#[test]
fn pixels_in_a_table_become_the_same_bytes() {
    let mut noise = Noise::new(0);
    let pixels: Vec<_> =
        (0..80).map(|at| if at < 2 { 255 * at } else { noise.below(256) as u8 }).collect();
    let cells =
        |row: usize| pixels[8 * row..][..8].iter().map(|p| format!("{p},")).collect::<String>();
    let rows = table("a,b,c,d,e,f,g,h,y", 10, |row| format!("{}{}", cells(row), row % 2));
    assert_finds(review(&plain(&rows), 2).unwrap(), &["from 0 to 255", "--scale 255"]);
    let data = load(&rows, |source| source.scale(255.0)).unwrap();
    let bytes = in_memory(Array::from_u8(&pixels, &[10, 8]), &[0.0, 1.0].repeat(5), |_| ());
    assert_eq!(weights(&data, 2), weights(&bytes.unwrap(), 2));
    assert_refused(encode(data.preprocessing(), "1,2,3,4,5,6,7,0.5"), &["0.5", "0 to 255"]);
    let halves = load("a,y\n127.5,0\n510,1", |source| source.scale(255.0)).unwrap();
    assert_eq!(encode(halves.preprocessing(), "a\n127.5").unwrap().0, [0.5]);
}

/// Four smooth images of 3 × 6 × 8, with their channels first or last.
fn images(channels_last: bool) -> Vec<u8> {
    let pixel = |at: usize| {
        let (image, at) = (at / 144, at % 144);
        let (channel, at) = if channels_last { (at % 3, at / 3) } else { (at / 48, at % 48) };
        (80 * channel + 7 * image + 2 * (at / 8) + 5 * (at % 8)) as u8
    };
    (0..4 * 144).map(pixel).collect()
}

#[test]
fn channels_last_is_demanded_and_gives_the_transposed_array() {
    let (first, last, spec) = (images(false), images(true), spec_with(&[3, 6, 8], 2, ""));
    let read = |pixels, shape: &[usize], moved, standardize| {
        let set = |options: &mut DataOptions| {
            (options.channels_last, options.standardize) = (moved, standardize)
        };
        in_memory(Array::from_u8(pixels, shape), &[0.0, 1.0, 0.0, 1.0], set)
    };
    for standardize in [false, true] {
        let moved = read(&last, &[4, 6, 8, 3], true, standardize).unwrap();
        let transposed = read(&first, &[4, 3, 6, 8], false, standardize).unwrap();
        assert_eq!(weights(&moved, 2), weights(&transposed, 2));
        assert_clean([moved.review(&spec).unwrap(), transposed.review(&spec).unwrap()].concat());
    }
    let scrambled = read(&last, &[4, 6, 8, 3], false, false).unwrap();
    assert_refused(scrambled.review(&spec), &["[6, 8, 3]", "pass --channels-last"]);
    assert_finds(scrambled.review(&spec_with(&[6, 8, 3], 2, "")).unwrap(), &["input = [3, 6, 8]"]);
    assert_refused(read(&first, &[4, 3, 6, 8], true, false).unwrap().review(&spec), &["leave out"]);
    assert_finds(
        read(&last, &[4, 144], false, false).unwrap().review(&spec).unwrap(),
        &["smoother"],
    );
    assert_refused(read(&last, &[4, 144], true, false), &["flat"]);
    assert_finds(
        read(&first, &[4, 3, 8, 6], false, false).unwrap().review(&spec).unwrap(),
        &["[3, 8, 6]"],
    );
}
