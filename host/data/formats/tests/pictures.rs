use std::io::Cursor;

use image::codecs::png::PngEncoder;
use image::{DynamicImage, ExtendedColorType, ImageEncoder, ImageFormat, RgbImage};

use super::*;

/// One row of two pixels.
fn png(color: ExtendedColorType, samples: &[u8]) -> Vec<u8> {
    let mut file = Vec::new();
    PngEncoder::new(&mut file).write_image(samples, 2, 1, color).unwrap();
    file
}

fn grey(value: u8) -> Vec<u8> {
    png(ExtendedColorType::L8, &[value, 0])
}

fn save(image: impl Into<DynamicImage>, format: ImageFormat) -> Vec<u8> {
    let mut file = Cursor::new(Vec::new());
    image.into().write_to(&mut file, format).unwrap();
    file.into_inner()
}

/// 16 × 8 pixels: red on the left, blue on the right.
fn jpeg() -> Vec<u8> {
    let colour = |x, _| if x < 8 { [200, 0, 0] } else { [0, 0, 200] }.into();
    save(RgbImage::from_fn(16, 8, colour), ImageFormat::Jpeg)
}

fn load_folder(files: &[(&str, &[u8])]) -> Result<Dataset> {
    let folder = Folder::new();
    files.iter().for_each(|(name, bytes)| drop(folder.file(name, bytes)));
    Dataset::load(&DataSource::new(folder.path()))
}

#[test]
fn pictures_come_in_the_order_of_their_names_and_strays_are_passed_over() {
    let data = load_folder(&[
        ("dog/b.png", &grey(5)),
        ("dog/a/deeper.PNG", &grey(4)),
        ("cat/2.png", &grey(2)),
        ("cat/no extension", &grey(3)),
        ("cat/10.jpg", &grey(1)),
        ("cat/._2.png", b"a fork"),
        ("cat/Thumbs.db", b"\xd0\xcf"),
        ("cat/.ipynb_checkpoints/2.png", &grey(9)),
        ("__MACOSX/cat/2.png", b"a fork"),
        ("docs/notes.txt", b"text"),
        ("README", b""),
    ])
    .unwrap();
    let expected = [(1, 0), (2, 0), (3, 0), (4, 1), (5, 1)];
    assert_eq!(rows(&data), expected.map(|(pixel, class)| [pixel, 0, class].map(f64::from)));
    assert!(matches!(data.values(), Features::Bytes(_)));
    assert!(data.private_notes().unwrap().contains("\"dog\""));

    let numerals = load_folder(&[("10/a.png", &grey(1)), ("2/a.png", &grey(2))]).unwrap();
    assert_eq!(rows(&numerals), [[1.0, 0.0, 10.0], [2.0, 0.0, 2.0]]);
}

#[test]
fn every_colour_type_becomes_planes_of_bytes() {
    use ExtendedColorType::{L8, L16, La8, Rgb8, Rgb16, Rgba8};
    let wide = |values: &[u16]| values.iter().flat_map(|v| v.to_ne_bytes()).collect::<Vec<_>>();
    let (colours, greys) = ([1, 4, 2, 5, 3, 6, 0], [7, 255, 7, 255, 7, 255, 0]);
    let data = load_folder(&[
        ("0/a", &png(L8, &[7, 255])),
        ("0/b", &png(La8, &[7, 0, 255, 9])),
        ("0/c", &png(L16, &wide(&[7 * 257 - 100, 65535]))),
        ("0/d", &png(Rgb8, &[1, 2, 3, 4, 5, 6])),
        ("0/e", &png(Rgba8, &[1, 2, 3, 0, 4, 5, 6, 99])),
        ("0/f", &png(Rgb16, &wide(&[1, 2, 3, 4, 5, 6].map(|v| v * 257)))),
    ]);
    let expected = [greys, greys, greys, colours, colours, colours];
    assert_eq!(rows(&data.unwrap()), expected.map(|row| row.map(f64::from)));
    assert_refused(load_folder(&[("0/ink", &png(La8, &[0, 0, 0, 255]))]), &["ink", "transparency"]);
}

#[test]
fn a_jpeg_is_turned_upright() {
    let exif =
        b"\xff\xe1\0\x22Exif\0\0MM\0\x2a\0\0\0\x08\0\x01\x01\x12\0\x03\0\0\0\x01\0\x06\0\0\0\0\0\0";
    let plain = jpeg();
    let turned = [&plain[..2], exif, &plain[2..]].concat();
    let is_red = |file: &[u8]| {
        let row = rows(&load_folder(&[("0/a.jpg", file)]).unwrap()).remove(0);
        row[..128].iter().map(|&red| red > 100.0).collect::<Vec<_>>()
    };
    assert_eq!(is_red(&plain), (0..128).map(|at| at % 16 < 8).collect::<Vec<_>>());
    assert_eq!(is_red(&turned), (0..128).map(|at| at < 64).collect::<Vec<_>>());
}

#[test]
fn a_folder_that_would_mislead_is_refused() {
    let (one, photo) = (&grey(1)[..], jpeg());
    let with = |name, bytes| load_folder(&[("cat/a.png", one), (name, bytes)]);
    assert_refused(with("dog/b.jpg", &photo), &["b.jpg: it is 16 × 8", "a.png is 2 × 1", "resize"]);
    assert_refused(with("dog/b.gif", b"GIF89a"), &["b.gif", "convert it to PNG"]);
    assert_refused(with("dog/b.png", b""), &["b.png", "not a PNG"]);
    assert_refused(with("dog/b.png", &one[..one.len() - 20]), &["b.png", "damaged"]);
    assert_refused(with("loose.png", one), &["loose.png", "no label", "--labels"]);
    assert_refused(with("Cat/b.png", one), &["letter case"]);
    assert_refused(with("train/cat/b.png", one), &["\"train\"", "--test-data"]);
    assert_eq!(with("train/b.png", one).unwrap().examples(), 2);
    assert_refused(load_folder(&[("test/a.png", one), ("train/a.png", one)]), &["--test-data"]);
    assert_refused(load_folder(&[("0/a.jpg", &photo[..photo.len() - 9])]), &["a.jpg", "cut short"]);
    assert_refused(load(one, None), &["one picture"]);
}

#[test]
fn a_flat_folder_gives_features_alone() {
    let folder = Folder::new();
    folder.file("flat/p2.png", grey(2));
    let single = folder.file("flat/p1.png", grey(1));
    let flat = DataSource::new(folder.path().join("flat"));
    let source = flat.more(single).labels(folder.file("y", "1\n0\n1"));
    let expected = [[1.0, 0.0, 1.0], [2.0, 0.0, 0.0], [1.0, 0.0, 1.0]];
    assert_eq!(rows(&Dataset::load(&source).unwrap()), expected);
    folder.file("flat/p10.png", grey(3));
    assert_refused(Dataset::load(&source), &["p2.png", "pad the numbers"]);
}

#[cfg(unix)]
#[test]
fn a_loop_of_links_is_refused() {
    let folder = Folder::new();
    let picture = folder.file("cat/a.png", grey(1));
    std::os::unix::fs::symlink(folder.path(), picture.with_file_name("up")).unwrap();
    assert_refused(Dataset::load(&DataSource::new(folder.path())), &["up", "link"]);
}

#[test]
fn claimed_sizes_are_judged_before_decoding() {
    let claiming = |side: u32| {
        let mut file = grey(1);
        file[16..24].copy_from_slice([side.to_be_bytes(); 2].as_flattened());
        let mut checksum = flate2::Crc::new();
        checksum.update(&file[12..29]);
        file[29..33].copy_from_slice(&checksum.sum().to_be_bytes());
        file
    };
    assert_refused(
        load_folder(&[("0/a", &claiming(60_000))]),
        &["60000 × 60000", "above the limit"],
    );
    let (large, names) = (claiming(2048), (0..9).map(|n| format!("0/{n}")).collect::<Vec<_>>());
    let files: Vec<_> = names.iter().map(|name| (&name[..], &large[..])).collect();
    assert_refused(load_folder(&files), &["200 times"]);
    for sample in [grey(1), jpeg()] {
        damage(&sample, 150, |file| load_folder(&[("0/a.png", file)]));
    }
}

#[test]
fn pictures_refuse_channels_last() {
    let folder = Folder::new();
    folder.file("cat/a.png", grey(1));
    let refused = Dataset::load(&DataSource::new(folder.path()).channels_last(true));
    assert!(refused.unwrap_err().to_string().contains("leave out --channels-last"));
}
