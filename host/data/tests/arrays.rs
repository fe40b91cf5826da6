//! IDX, CIFAR-10, .npy, .npz and safetensors data.

use half::f16;

use super::*;
use crate::data::{Array, Weights};

const X: [f64; 6] = [1.0, 20.0, 3.0, 40.0, 5.0, 127.0];
const Y: [u8; 3] = [2, 0, 1];

fn x() -> Vec<u8> {
    npy("<f8", "(3, 2)", &f64_bytes(&X))
}

fn y() -> Vec<u8> {
    npy("|u1", "(3,)", &Y)
}

#[track_caller]
fn assert_sample(data: Result<Dataset>) {
    let data = data.unwrap();
    assert_eq!((data.examples(), data.features()), (3, 2));
    assert_eq!(numbers(&data), (X.to_vec(), vec![2.0, 0.0, 1.0]));
}

#[test]
fn idx_images_stay_bytes_plain_or_gzip() {
    let pixels: Vec<u8> = (0..3 * 50 * 40).map(|i| (i % 251) as u8).collect();
    let (images, labels) = (idx(8, &[3, 50, 40], &pixels), idx(8, &[3], &Y));
    for data in [load_pair(&images, &labels), load_pair(gzip(&images), gzip(&labels))] {
        let data = data.unwrap();
        assert_eq!((data.features(), bytes(&data)), (2000, &pixels[..]));
        assert_eq!(data.targets(), [2 << 16, 0, 1 << 16]);
    }
    assert_refused(load(&images, |s| s), &["no labels", "--labels"]);
    assert_refused(load_pair(&images, idx(8, &[2], &[0, 1])), &["3 examples", "2 labels"]);
}

#[test]
fn every_number_type_and_byte_order_gives_the_same_values() {
    type Write = fn(f64) -> Vec<u8>;
    let types: [(&str, Option<u8>, Write); 10] = [
        ("i1", Some(0x09), |v| (v as i8).to_be_bytes().into()),
        ("i2", Some(0x0b), |v| (v as i16).to_be_bytes().into()),
        ("i4", Some(0x0c), |v| (v as i32).to_be_bytes().into()),
        ("i8", None, |v| (v as i64).to_be_bytes().into()),
        ("u2", None, |v| (v as u16).to_be_bytes().into()),
        ("u4", None, |v| (v as u32).to_be_bytes().into()),
        ("u8", None, |v| (v as u64).to_be_bytes().into()),
        ("f2", None, |v| f16::from_f64(v).to_be_bytes().into()),
        ("f4", Some(0x0d), |v| (v as f32).to_be_bytes().into()),
        ("f8", Some(0x0e), |v| v.to_be_bytes().into()),
    ];
    for (name, idx_code, write) in types {
        let big = X.map(write).concat();
        let little: Vec<_> = X.iter().flat_map(|&v| write(v).into_iter().rev()).collect();
        assert_sample(load_pair(npy(&format!(">{name}"), "(3, 2)", &big), y()));
        assert_sample(load_pair(npy(&format!("<{name}"), "(3, 2)", &little), y()));
        if let Some(code) = idx_code {
            assert_sample(load_pair(idx(code, &[3, 2], &big), y()));
        }
        if !name.starts_with('u') {
            let negative =
                npy(&format!(">{name}"), "(3,)", &[-1.0, -100.0, 7.0].map(write).concat());
            assert_eq!(numbers(&load_pair(negative, y()).unwrap()).0, [-1.0, -100.0, 7.0]);
        }
    }
    let flags = load_pair(npy("|b1", "(3,)", &[1, 0, 1]), y()).unwrap();
    assert_eq!(numbers(&flags).0, [1.0, 0.0, 1.0]);
    assert_refused(load_pair(npy("<c8", "(3,)", &[0; 24]), y()), &["<c8", "astype"]);
    assert_refused(load_pair(x(), npy("|O", "(3,)", b"pickled")), &["astype(str)"]);
}

#[test]
fn fortran_order_is_transposed_on_every_axis() {
    let mut stored = Vec::new();
    for k in 0..4 {
        for j in 0..2 {
            stored.extend((0..3).map(|i| 8 * i + 4 * j + k));
        }
    }
    let header = "{'descr': '|u1', 'fortran_order': True, 'shape': (3, 2, 4), }";
    let data = load_pair(npy_with_header(header, &stored), y()).unwrap();
    assert_eq!(bytes(&data), (0..24).collect::<Vec<u8>>());
}

#[test]
fn axes_of_length_one_are_passed_over() {
    for shape in ["(3, 1, 2)", "(3, 2, 1)", "(1, 3, 2)"] {
        for labels in ["(3, 1)", "(1, 3)"] {
            assert_sample(load_pair(npy("<f8", shape, &f64_bytes(&X)), npy("|u1", labels, &Y)));
        }
    }
    assert_refused(load_pair(npy("<f8", "(2, 3)", &f64_bytes(&X)), y()), &["transposed"]);
    assert_refused(load_pair(npy("<f8", "(0, 2)", &[]), y()), &["no examples"]);
}

#[test]
fn npy_text_labels_are_numbered_in_sorted_order() {
    let wide: Vec<_> = "éb\0ab\0b\0\0".chars().flat_map(|c| u32::from(c).to_le_bytes()).collect();
    assert_sample(load_pair(x(), npy("<U3", "(3,)", &wide)));
    assert_sample(load_pair(x(), npy("|S3", "(3,)", b"doga\0\0cat")));
    let numerals = load_pair(x(), npy("|S2", "(3,)", b"102\x001\0")).unwrap();
    assert_eq!(numbers(&numerals).1, [10.0, 2.0, 1.0]);
}

#[test]
fn one_array_can_hold_the_target_column() {
    let values = [9.0, 1.0, 2.0, 20.0, 9.0, 3.0, 0.0, 40.0, 9.0, 5.0, 1.0, 127.0];
    let table = npy("<f8", "(3, 4)", &f64_bytes(&values));
    assert_sample(load(&table, |s| s.target("3").ignore("1")));
    assert_refused(load(&table, |s| s), &["--target", "--labels", "1 to 4"]);
    for shape in ["(1, 3, 4)", "(3, 1, 4)", "(3, 4, 1)"] {
        assert_sample(load(npy("<f8", shape, &f64_bytes(&values)), |s| s.target("3").ignore("1")));
    }
    let folder = Folder::new();
    let source = folder.source("x", x()).labels(folder.file("y", &table));
    assert_sample(Dataset::load(&source.target("3")));
}

#[test]
fn named_arrays_are_found_by_their_usual_names() {
    let pairs = [
        ("x", "y"),
        ("X_train", "y_train"),
        ("images", "labels"),
        ("data", "target"),
        ("features", "labels"),
        ("train_images", "train_labels"),
        ("arr_0", "arr_1"),
    ];
    for (features, labels) in pairs {
        let names = [features, labels].map(|name| format!("{name}.npy"));
        let archive = zip(&[(&names[1], &y()), ("notes.npy", &y()), (&names[0], &x())]);
        assert_sample(load(archive, |s| s));
        let tensors = safetensors(&[
            (features, Dtype::F64, &[3, 2], &f64_bytes(&X)),
            (labels, Dtype::U8, &[3], &Y),
            ("notes", Dtype::U8, &[1], &[7]),
        ]);
        assert_sample(load(&tensors, |s| s));
        assert_sample(load(gzip(&tensors), |s| s));
    }
}

#[test]
fn ambiguous_arrays_are_listed() {
    let odd = zip(&[("pixels.npy", &x()), ("digit.npy", &y())]);
    assert_refused(load(&odd, |s| s), &["--target", r#""pixels", "digit""#]);
    assert_sample(load(&odd, |s| s.target("Digit")));
    let two_labels = zip(&[("x.npy", &x()), ("y.npy", &y()), ("labels.npy", &y())]);
    assert_refused(load(&two_labels, |s| s), &["holds the labels", r#""x", "y", "labels""#]);
    assert_sample(load(&two_labels, |s| s.target("y")));
    let two_features = zip(&[("x.npy", &x()), ("data.npy", &x()), ("y.npy", &y())]);
    assert_refused(load(two_features, |s| s), &["holds the features", r#""data""#]);
}

#[test]
fn held_out_data_takes_the_test_arrays_of_the_same_file() {
    let (x_test, y_test) =
        (npy("<f8", "(1, 2)", &f64_bytes(&[8.0, 9.0])), npy("|u1", "(1,)", &[1]));
    let archive = zip(&[
        ("x_test.npy", &x_test),
        ("x_train.npy", &x()),
        ("y_train.npy", &y()),
        ("y_test.npy", &y_test),
    ]);
    let folder = Folder::new();
    let plain = folder.source("all", archive);
    for source in [plain.clone(), plain.target("y_train")] {
        assert_sample(Dataset::load(&source));
        let held_out = Dataset::load(&source).unwrap().load_like(&source).unwrap();
        assert_eq!(numbers(&held_out), (vec![8.0, 9.0], vec![1.0]));
    }
}

#[test]
fn cifar_batches_are_joined_in_order() {
    let image = |seed: usize| (0..3072).map(|i| (i * seed % 256) as u8).collect::<Vec<_>>();
    // The first record also starts as an IDX file does.
    let lookalike = [&[0, 8, 1], &image(3)[3..]].concat();
    let first = [&[0], &lookalike[..], &[9], &image(5)].concat();
    let folder = Folder::new();
    let second = folder.file("second", gzip([&[4], &image(7)[..]].concat()));
    let data = Dataset::load(&folder.source("first", &first).more(second)).unwrap();
    assert_eq!(bytes(&data), [lookalike, image(5), image(7)].concat());
    assert_eq!(data.targets(), [0, 9 << 16, 4 << 16]);
    assert_refused(check_classes(&data, 5), &["first, example 2", "out = 10"]);

    assert_refused(load([&first[..], &[10], &image(1)].concat(), |s| s), &["example 3", "10"]);
    assert_refused(load(&first[3073..6000], |s| s), &["cut short", "3073"]);
}

#[test]
fn cifar_100_has_fine_and_coarse_labels() {
    let record = |coarse: u8, fine: u8, pixel: u8| [&[coarse, fine], &[pixel; 3072][..]].concat();
    // These bright pictures have no byte that text lacks.
    let file = [record(10, 99, 200), record(19, 10, 65)].concat();
    let fine = load(&file, |s| s).unwrap();
    assert_eq!(bytes(&fine), [[200; 3072], [65; 3072]].concat());
    assert_eq!(fine.targets(), [99 << 16, 10 << 16]);
    assert_eq!(load(gzip(&file), |s| s.target("coarse")).unwrap().targets(), [10 << 16, 19 << 16]);
    assert_eq!(load(&file, |s| s.target("fine_label")).unwrap().targets(), fine.targets());
    assert_refused(load(&file, |s| s.target("kind")), &["CIFAR-100", "--target coarse"]);
    let stray = [record(0, 1, 0).repeat(7), record(0, 100, 0)].concat();
    assert_refused(load(stray, |s| s), &["example 8", "100"]);

    let table = format!("{:<3074}", "\n1,0\n2,1\n");
    assert_eq!(load(table, |s| s.target("2")).unwrap().examples(), 2);
}

#[test]
fn labels_tell_the_cifars_apart_where_the_length_fits_both() {
    let examples = |record: &[&[u8]], count, target: Option<&str>| {
        let flags = |source| target.into_iter().fold(source, DataSource::target);
        load(record.concat().repeat(count), flags).unwrap().examples()
    };
    assert_eq!(examples(&[&[3], &[7; 3072]], 3074, None), 3074);
    assert_eq!(examples(&[&[3, 42], &[7; 3072]], 3073, None), 3073);
    assert_eq!(examples(&[&[3, 4], &[7; 3072]], 3073, Some("fine")), 3073);
}

#[test]
fn headers_from_python_2_are_read() {
    for shape in ["(3L, 2L)", "(3L,2L,)"] {
        assert_sample(load_pair(npy("<f8", shape, &f64_bytes(&X)), npy("|u1", "(3L,)", &Y)));
    }
    let header = "{u'descr': u'<u1', u'fortran_order': False, u'shape': (3L,), }";
    assert_sample(load_pair(x(), npy_with_header(header, &Y)));
}

#[test]
fn a_safetensors_header_may_have_any_white_space() {
    for start in ["{\n", "{\r\n  ", "{\t", "\n {"] {
        let json = format!(
            r#"{start}"x": {{"dtype": "F64", "shape": [3, 2], "data_offsets": [0, 48]}}}}"#
        );
        let file = [&(json.len() as u64).to_le_bytes(), json.as_bytes(), &f64_bytes(&X)].concat();
        assert_sample(load_pair(&file, y()));
        let weights = Weights::load(Folder::new().file("weights", file)).unwrap();
        assert_eq!(weights.tensors().collect::<Vec<_>>(), [("x", &[3, 2][..], &X[..])]);
    }
}

#[test]
fn models_of_pytorch_and_keras_get_a_way_to_convert_them() {
    let legacy = b"\x80\x02\x8a\x0a\x6c\xfc\x9c\x46\xf9\x20\x6a\xa8\x50\x19.\x80\x02M\xe9\x03";
    let keras = zip(&[("metadata.json", b"{}"), ("config.json", b"{}"), ("model.weights.h5", b"")]);
    let cases = [
        (zip(&[("model/data.pkl", b"")]), "torch.save_file", "torch.save_file"),
        (legacy.to_vec(), "torch.save_file", "torch.save_file"),
        (keras, "Keras model", "get_weights()"),
        (b"\x89HDF\r\n\x1a\n\0\0\0\0".to_vec(), "h5py", "get_weights()"),
    ];
    for (file, as_data, as_weights) in cases {
        assert_refused(load(&file, |s| s), &[as_data]);
        assert_refused(Weights::load(Folder::new().file("model", &file)), &[as_weights]);
    }
}

#[test]
fn standardised_numbers_are_the_same_from_every_format() {
    let pixels = X.map(|value| value as u8);
    let labels = || Array::from_u8(&Y, &[3]);
    let expected = Dataset::from_arrays(Array::from_f64(&X, &[3, 2]), labels(), true).unwrap();
    let fortran = "{'descr': '|u1', 'fortran_order': True, 'shape': (3, 2), }";
    let files = [
        x(),
        idx(8, &[3, 2], &pixels),
        npy_with_header(fortran, &[1, 3, 5, 20, 40, 127]),
        safetensors(&[("any", Dtype::U8, &[3, 2], &pixels)]),
        b"1,20\n3,40\n5,127".to_vec(),
    ];
    let folder = Folder::new();
    let whole = files.iter().enumerate().map(|(i, file)| folder.source(&i.to_string(), file));
    let split =
        folder.source("top", "1,20").more(folder.file("rest", idx(8, &[2, 2], &pixels[2..])));
    for source in whole.chain([split]) {
        let data = Dataset::load(&source.labels(folder.file("y", y())).standardize(true)).unwrap();
        assert_eq!(numbers(&data), numbers(&expected));
        assert_eq!(data.private_notes(), expected.private_notes());
    }
    let integers = X.map(|value| value as i64);
    assert_sample(Dataset::from_arrays(Array::from_i64(&integers, &[3, 2]), labels(), false));
}

#[test]
fn other_formats_get_advice() {
    let tar = [&[b'a'; 100][..], &[0; 157], b"ustar", &[0; 250]].concat();
    let cases = [
        (gzip(tar), "unpack"),
        (b"\x80\x02}q\x00".to_vec(), "pickle"),
        (b"ARROW1\0\0".to_vec(), "Parquet"),
        (Vec::new(), "empty"),
    ];
    for (file, advice) in cases {
        assert_refused(load(file, |s| s), &[advice]);
    }
    let folder = Folder::new();
    assert_refused(Dataset::load(&DataSource::new(folder.path())), &["folder"]);
    assert_refused(Dataset::load(&DataSource::new(folder.path().join("absent"))), &["absent"]);
}
