//! The order of an example's axes against the model's input.

use zkdl_verifier::spec::Spec;

use super::view::View;
use crate::Result;
use crate::data::encoding::long_axes;
use crate::data::message::refuse;

/// How many values are compared with their neighbours.
const SAMPLED_VALUES: usize = 1 << 15;

/// The examples are known to have as many values as the input.
pub(super) fn review(data: &View<'_>, spec: &Spec) -> Result<Vec<String>> {
    let (input, is_moved) = (&spec.input, data.encoding.channels_last.is_some());
    let wanted = long_axes(input);
    // Whichever of these comes first says what the axes mean. A model may well move them itself.
    let is_windowed = |kind: &str| kind.starts_with("conv") || kind.contains("pool");
    let mut kinds = spec.layers.iter().map(|layer| layer.kind.name);
    let first = kinds.find(|&kind| {
        is_windowed(kind) || ["flatten", "linear", "permute", "reshape"].contains(&kind)
    });
    let has_channel_axis = !data.are_indices
        && first.is_some_and(|kind| is_windowed(kind) || kind == "flatten" && input.len() == 3);
    let mut findings = Vec::new();
    for source in &data.record.sources {
        let (file, stored) = (&source.origin.name, &source.shape);
        let found = long_axes(stored);
        if wanted.len() < 2 || found.len() < 2 {
            continue;
        }
        let has_channels = (has_channel_axis || is_moved && input.len() == 3) && input[0] > 1;
        let moved = long_axes(&last_axis_first(stored));
        let misfit =
            format!("its examples have the shape {stored:?}, and model.input is {input:?}");
        if is_moved && (moved != wanted || !has_channels && stored.last() != Some(&1)) {
            let fix = match found == wanted && (stored.len() < 3 || stored[stored.len() - 1] > 4) {
                true => "leave out --channels-last".into(),
                false => format!("with --channels-last, set input = {:?}", last_axis_first(stored)),
            };
            return Err(refuse(file, format!("{misfit}; {fix}")));
        } else if is_moved {
            continue;
        } else if found != wanted && has_channels && last_axis_first(&found) == wanted {
            let problem = "so the channels come last and the images would be scrambled";
            return Err(refuse(file, format!("{misfit}, {problem}; pass --channels-last")));
        } else if found != wanted {
            let order = if has_channel_axis && input.len() == 3 {
                ", as channels × height × width"
            } else {
                ""
            };
            findings.push(format!(
                "{file}: {misfit}, so the values are dealt into other rows and columns; make them \
                 agree{order}"
            ));
        } else if let [height, width, channels @ 1..=4] = input[..]
            && has_channel_axis
            && height > 4
            && width > 4
        {
            findings.push(format!(
                "{file}: model.input {input:?} means {height} channels of {width} × {channels} \
                 pixels; if the channels come last, set input = {:?} and pass --channels-last",
                last_axis_first(input)
            ));
        }
    }
    findings.truncate(1);
    if let (&[channels @ 2..=4, height @ (4..), width @ (4..)], true) =
        (&input[..], has_channel_axis && findings.is_empty())
    {
        // In a picture, the pixel below is much like this one. Where it lies shows the layout.
        let (planar, interleaved) = (roughness(data, width), roughness(data, width * channels));
        findings.extend((!is_moved && interleaved < 0.75 * planar).then(|| {
            format!(
                "{}: the pixels are smoother when read as height × width × channels than as \
                 model.input {input:?}; if they are stored so, save them with the shape \
                 [examples, {height}, {width}, {channels}] and pass --channels-last",
                data.file()
            )
        }));
    }
    Ok(findings)
}

fn last_axis_first(shape: &[usize]) -> Vec<usize> {
    let mut moved = shape.to_vec();
    moved.rotate_right(1);
    moved
}

/// The mean difference between values that lie `distance` apart.
fn roughness(data: &View<'_>, distance: usize) -> f64 {
    let (examples, pairs) = (data.sample(64), data.features - distance);
    // An odd step visits every column of an image of even width.
    let step = (pairs * examples.len() / SAMPLED_VALUES) | 1;
    let (mut sum, mut count) = (0.0, 0.0);
    for start in examples.into_iter().map(|example| example * data.features) {
        for at in (start..start + pairs).step_by(step) {
            sum += (data.values.get(at) - data.values.get(at + distance)).abs();
            count += 1.0;
        }
    }
    sum / count
}
