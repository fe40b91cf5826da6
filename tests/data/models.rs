//! Data against models of tokens, of several targets and of inputs of any rank.

use super::*;

const EXAMPLES: usize = 200;
const LENGTH: usize = 8;

fn model(input: &[usize], layers: &str, training: &str) -> Spec {
    let text = format!(
        "[model]\ninput = {input:?}\nlayers = [{layers}]\n[training]\nlearning_rate = 0.01\n\
         batch_size = 2\nsteps = 4\n{training}"
    );
    text.parse().unwrap()
}

fn language_model(rows: usize, classes: usize, training: &str) -> Spec {
    let layers = format!(
        "{{ type = 'embedding', rows = {rows}, out = 2 }}, {{ type = 'linear', out = {classes} }}"
    );
    model(&[LENGTH], &layers, &format!("loss = 'cross_entropy'\n{training}"))
}

fn linear(outputs: usize, loss: &str) -> Spec {
    model(&[2], &format!("{{ type = 'linear', out = {outputs} }}"), &format!("loss = '{loss}'"))
}

/// Both have a row for each example.
fn dataset(x: &[f64], y: &[f64], set: impl Fn(&mut DataOptions)) -> Dataset {
    let mut options = DataOptions::default();
    set(&mut options);
    let [x, y] = [x, y].map(|rows| Array::from_f64(rows, &[EXAMPLES, rows.len() / EXAMPLES]));
    Dataset::from_memory(x.into(), Some(y.into()), &options).unwrap()
}

/// Tokens below `vocabulary` with the next of each. Every example starts alike, and some are padded.
fn text(seed: u64, vocabulary: usize) -> (Vec<f64>, Vec<f64>) {
    let (mut noise, mut x, mut y) = (Noise::new(seed), Vec::new(), Vec::new());
    for example in 0..EXAMPLES {
        let mut tokens: Vec<_> = (0..=LENGTH).map(|_| noise.below(vocabulary) as f64).collect();
        tokens[0] = (vocabulary - 1) as f64;
        x.extend(&tokens[..LENGTH]);
        if example % 3 == 2 {
            tokens[LENGTH] = -100.0;
        }
        y.extend(&tokens[1..]);
    }
    (x, y)
}

fn points() -> Vec<f64> {
    let mut noise = Noise::new(3);
    (0..2 * EXAMPLES).map(|_| noise.normal()).collect()
}

#[test]
fn clean_text_has_no_finding() {
    for (vocabulary, tokens) in [(65, false), (1000, false), (1000, true), (50_257, true)] {
        let ((x, y), spec) = (text(0, vocabulary), language_model(vocabulary, vocabulary, ""));
        let data = dataset(&x, &y, |options| options.tokens = tokens);
        assert_clean(data.warnings());
        assert_clean(data.review(&spec).unwrap());
        let (x, y) = text(1, vocabulary);
        let [x, y] = [&x, &y].map(|rows| Array::from_f64(rows, &[EXAMPLES, LENGTH]));
        assert_clean(data.like(x, y).unwrap().review(&spec).unwrap());
    }
    let layers = "{ type = 'embedding', rows = 1000, out = 2 }, { type = 'mean', axes = [1] }";
    let classes: Vec<_> = (0..EXAMPLES).map(|example| (example % 2) as f64).collect();
    let data = dataset(&text(0, 1000).0, &classes, |_| ());
    assert_clean(data.review(&model(&[LENGTH], layers, "loss = 'cross_entropy'")).unwrap());
}

#[test]
fn indices_must_fit_the_embedding_as_they_are() {
    let ((mut x, y), spec) = (text(0, 200), language_model(200, 200, ""));
    let small = language_model(100, 200, "");
    let data = dataset(&x, &y, |_| ());
    assert_refused(data.review(&small), &["example 1, feature 1", "199", "rows = 200"]);
    assert_refused(small.check_data(&data), &["rows = 200"]);
    assert_refused(dataset(&x, &y, |it| it.standardize = true).review(&spec), &["--standardize"]);
    assert_refused(dataset(&x, &y, |it| it.scale = Some(2.0)).review(&spec), &["--scale"]);

    let bytes: Vec<_> = x.iter().map(|&token| token as u8).collect();
    let shape = [EXAMPLES, LENGTH];
    let pixels =
        Dataset::from_arrays(Array::from_u8(&bytes, &shape), Array::from_f64(&y, &shape), false);
    assert_refused(pixels.unwrap().review(&spec), &["--tokens"]);
    x[9] = -1.0;
    assert_refused(dataset(&x, &y, |_| ()).review(&spec), &["example 2, feature 2", "from 0"]);
}

#[test]
fn the_label_of_a_token_is_a_class_or_ignored() {
    let ((x, y), spec) = (text(0, 65), language_model(65, 65, ""));
    assert_refused(dataset(&x, &y, |_| ()).review(&language_model(65, 60, "")), &["out = 65"]);
    let other: Vec<_> = y.iter().map(|&label| label.max(-1.0)).collect();
    let data = dataset(&x, &other, |_| ());
    assert_refused(data.review(&spec), &["example 3, target 8", "ignore_index = -1"]);
    assert_clean(data.review(&language_model(65, 65, "ignore_index = -1")).unwrap());
    assert_refused(dataset(&x, &vec![-100.0; y.len()], |_| ()).review(&spec), &["every label"]);
    assert_finds(dataset(&x, &x, |_| ()).review(&spec).unwrap(), &["learns to copy", "[:, 1:]"]);
}

#[test]
fn binary_cross_entropy_takes_targets_from_zero_to_one() {
    let x = points();
    let signs = |no: f64| x.iter().map(|&value| if value > 0.0 { 1.0 } else { no }).collect();
    let (labels, signed): (Vec<_>, Vec<_>) = (signs(0.0), signs(-1.0));
    let spec = linear(2, "binary_cross_entropy");
    assert_clean(dataset(&x, &labels, |it| it.standardize = true).review(&spec).unwrap());
    assert_clean(dataset(&x, &signs(0.1), |_| ()).review(&spec).unwrap());
    assert_refused(
        dataset(&x, &signed, |_| ()).review(&spec),
        &["-1 to 1", "--categorical labels"],
    );
    let named = dataset(&x, &signed, |options| options.categorical.push("labels".into()));
    assert_clean(named.review(&spec).unwrap());
    let scaled = dataset(&x, &signs(0.1), |options| options.standardize = true);
    assert_refused(scaled.review(&spec), &["standardised"]);
}

#[test]
fn a_wrong_number_of_targets_names_its_fix() {
    let x = points();
    let data = dataset(&x, &x.repeat(2), |_| ());
    assert_clean(data.review(&linear(4, "mse")).unwrap());
    assert_refused(data.review(&linear(3, "mse")), &["4 targets", "3 with a number", "--target"]);
    let swapped = model(&[4], "{ type = 'linear', out = 2 }", "loss = 'mse'");
    assert_refused(data.review(&swapped), &["swapped"]);
    let row = || Array::from_f64(&[0.5, 1.5], &[1, 2]);
    let single = Dataset::from_arrays(row(), row(), false).unwrap();
    assert_refused(single.review(&linear(2, "mse")), &["at least two examples"]);
    let large: Vec<_> = x.iter().map(|value| 500.0 + value).collect();
    let findings = dataset(&x, &large, |_| ()).review(&linear(2, "mse")).unwrap();
    assert_finds(findings, &["not scaled", "--standardize"]);

    let mut rows = [0.0, 1.0].repeat(EXAMPLES);
    let each_its_own = model(&[2, 1], "{ type = 'linear', out = 3 }", "loss = 'cross_entropy'");
    assert_refused(dataset(&x, &rows, |_| ()).review(&each_its_own), &["--regression"]);
    assert_clean(dataset(&x, &rows, |it| it.regression = true).review(&each_its_own).unwrap());
    for (row, evidence) in [([1.0, 1.0], "several 1s"), ([0.0, 0.0], "no 1"), ([0.1, 0.9], "0.1")] {
        rows[2..4].copy_from_slice(&row);
        let refusal = dataset(&x, &rows, |_| ()).review(&linear(2, "cross_entropy"));
        assert_refused(refusal, &["example 2", evidence, "binary_cross_entropy"]);
    }
}

#[test]
fn axes_are_channels_only_where_the_model_takes_them_so() {
    let review = |stored: &[usize], input: &[usize], first: &str, channels_last| {
        let mut noise = Noise::new(4);
        let values: Vec<_> =
            (0..4 * stored.iter().product::<usize>()).map(|_| noise.normal()).collect();
        let x = Array::from_f64(&values, &[&[4], stored].concat());
        let data = in_memory(x, &[0.0, 1.0, 0.0, 1.0], |it| it.channels_last = channels_last);
        let layers = format!("{first}, {{ type = 'flatten' }}, {{ type = 'linear', out = 2 }}");
        data.unwrap().review(&model(input, &layers, "loss = 'cross_entropy'"))
    };
    let convolution = "{ type = 'conv1d', out = 2, kernel = 3 }";
    assert_clean(review(&[3, 16], &[3, 16], convolution, false).unwrap());
    assert_refused(review(&[16, 3], &[3, 16], convolution, false), &["pass --channels-last"]);
    assert_clean(review(&[16, 3], &[3, 16], convolution, true).unwrap());
    let (moved, dense) =
        ("{ type = 'permute', axes = [0, 3, 1, 2] }", "{ type = 'linear', out = 2 }");
    assert_clean(review(&[8, 8, 3], &[8, 8, 3], moved, false).unwrap());
    assert_clean(review(&[2, 3, 2, 5], &[2, 3, 2, 5], dense, false).unwrap());
    assert_finds(review(&[16, 3], &[3, 16], dense, false).unwrap(), &["make them agree"]);
}
