//! What to tell the owner of a file that no reader takes.

use super::is_zip;

const HDF5: &[u8] = b"\x89HDF";
/// The first thing that `torch.save` pickled before it wrote zip archives.
const TORCH_NUMBER: &[u8] = b"\x8a\x0a\x6c\xfc\x9c\x46\xf9\x20\x6a\xa8\x50\x19";
/// The members of a `.keras` archive, in the order in which Keras writes them.
const KERAS_MEMBERS: [&str; 3] = ["metadata.json", "config.json", "model.weights.h5"];

const TORCH_DATA: &str = "this is a PyTorch pickle, which is not read because loading one can run \
    code; torch.load it, and save the tensors with safetensors.torch.save_file({\"x\": x, \"y\": \
    y}, \"data.safetensors\")";
const KERAS_WEIGHTS: &str = "this is a Keras or HDF5 file, not safetensors; load it with \
    keras.saving.load_model, name each layer's get_weights() as in a torch.nn.Sequential \
    (\"0.weight\", \"0.bias\", \"2.weight\"), turn Dense kernels with .T.copy() and Conv2D kernels \
    with .transpose(3, 2, 0, 1).copy(), put channels first in the inputs of a Dense layer that \
    follows Flatten, and save them with safetensors.numpy.save_file";

/// For a binary file that starts with `head`.
pub(super) fn on_data(head: &[u8]) -> &'static str {
    let starts = |signatures: &[&[u8]]| signatures.iter().any(|s| head.starts_with(s));
    if head.get(257..262) == Some(b"ustar") {
        "this is a tar archive; unpack it and name the data files inside"
    } else if starts(&[b"BZh", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd", b"7z\xbc\xaf", b"\x1f\x8b"]) {
        "of compressed files only gzip, in one layer, is read; decompress it first"
    } else if is_pickle(head) && contains(&head[..head.len().min(32)], TORCH_NUMBER) {
        TORCH_DATA
    } else if is_pickle(head) {
        "this is a Python pickle; save the arrays with numpy.savez, or for CIFAR take the binary \
         version"
    } else if starts(&[HDF5]) {
        "this is an HDF5 file; read its arrays with h5py and save them with \
         numpy.savez(\"data.npz\", x=x, y=y). If it is a Keras model, it holds weights, not \
         examples: convert them to safetensors, for --init"
    } else if starts(&[b"ARROW1", b"FEA1"]) {
        "Arrow and Feather files are not read; save the table as Parquet or CSV"
    } else if starts(&[b"\xff\xfe\0\0", b"\0\0\xfe\xff"]) {
        "this is UTF-32 text; save it as UTF-8"
    } else if head.iter().filter(|&&byte| byte < b'\t').count() <= 1 + head.len() / 256 {
        "this looks like text, but has NUL or other control bytes; remove them"
    } else {
        "unknown format, or a file cut short; the formats read are CSV, TSV, Parquet, Excel, \
         LIBSVM, .npy, .npz, safetensors, IDX, folders of PNG or JPEG pictures, and CIFAR binary \
         (whole records of 3073 bytes, or 3074 for CIFAR-100)"
    }
}

/// For a zip archive of these members.
pub(super) fn on_archive(members: &[String]) -> &'static str {
    let has = |suffix| members.iter().any(|name| name.ends_with(suffix));
    if has("data.pkl") {
        TORCH_DATA
    } else if has(".weights.h5") {
        "this is a Keras model, which holds weights, not examples; convert them to safetensors, \
         for --init, and save examples with numpy.savez(\"data.npz\", x=x, y=y)"
    } else {
        "this zip archive holds no .npy arrays; unpack it and name the data file or the folder of \
         pictures inside"
    }
}

/// For weights that start with `head` and are not safetensors, if their format is a known one.
pub(in crate::data) fn on_weights(head: &[u8]) -> Option<&'static str> {
    // The name of an archive's first member follows a header of 30 bytes.
    let first_member = head.get(30..).filter(|_| is_zip(head)).unwrap_or_default();
    if head.starts_with(HDF5)
        || KERAS_MEMBERS.iter().any(|m| first_member.starts_with(m.as_bytes()))
    {
        Some(KERAS_WEIGHTS)
    } else if is_zip(head) || is_pickle(head) {
        Some(
            "this is a pickle or zip archive, as torch.save writes, not safetensors; load it into \
             its model, and export that with safetensors.torch.save_file(model.state_dict(), \
             \"model.safetensors\")",
        )
    } else {
        None
    }
}

/// For a reader that was left out of the build.
#[cfg(not(all(feature = "excel", feature = "images", feature = "parquet")))]
pub(super) fn on_missing_feature(feature: &str, way_round: &str) -> String {
    format!(
        "this build of zkdl lacks the feature `{feature}`, which reads such files; build it with \
         `--features {feature}`, or {way_round}"
    )
}

fn is_pickle(head: &[u8]) -> bool {
    matches!(head, [0x80, 2..=5, ..])
}

fn contains(bytes: &[u8], part: &[u8]) -> bool {
    bytes.windows(part.len()).any(|window| window == part)
}
