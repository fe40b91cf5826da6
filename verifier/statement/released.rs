//! What a model's digest names, besides the rows of its weights: a function.

use super::data_commitment::Meaning;
use crate::Rejection;
use crate::crypto::encoding::PointBytes;
use crate::crypto::hash::digest;
use crate::model::Model;
use crate::program::formats::{Format, RELEASED_FRACTION};
use crate::program::layers::Layer;
use crate::program::network::{Architecture, Network};
use crate::protocol::{DataShape, Layout};
use crate::spec::{limits, model_table, parse_model};
use crate::wire::{Reader, Writer};

const BYTES: u8 = 1;
const TOKENS: u8 = 2;
const TOO_LARGE: &str = "a value is too large for the model's number formats; check that the data is in the training data's units";

/// The forward program of a released model, its number formats, and what its inputs and outputs mean.
/// Nothing else of its run is here.
#[derive(Clone)]
pub struct Function {
    pub input: Vec<usize>,
    pub layers: Vec<Layer>,
    /// Layers can mix the examples of a batch, and take their shapes from it.
    pub batch_size: usize,
    pub activation: Format,
    pub weight: Format,
    /// [`BYTES`], [`TOKENS`] or 0.
    form: u8,
    pub meaning: Option<Meaning>,
    pub network: Network,
}

impl Function {
    /// The most bytes that one takes.
    pub const BYTES: usize = 8 + limits::SPEC_BYTES + 5 + 8 + 1 + size_of::<Meaning>();

    pub fn of(model: &Model, meaning: Option<Meaning>) -> Self {
        let (activation, weight) = (model.formats.activation, model.formats.released());
        Self {
            input: model.spec.input.clone(),
            layers: model.spec.layers.clone(),
            batch_size: model.spec.batch_size,
            activation: Format::signed(activation.integer_bits(), activation.fraction, TOO_LARGE),
            weight,
            form: BYTES * u8::from(model.data.bytes) + TOKENS * u8::from(model.data.tokens),
            meaning,
            network: model.network(),
        }
    }

    pub fn architecture(&self) -> Architecture<'_> {
        let Self { input, layers, batch_size, activation, .. } = self;
        Architecture { input, layers, batch_size: *batch_size, activation: *activation }
    }

    /// The shape of data that it can take.
    pub fn data(&self, examples: usize, targets: usize) -> DataShape {
        let (features, bytes, tokens) =
            (self.input.iter().product(), self.form == BYTES, self.form == TOKENS);
        DataShape { examples, features, targets, bytes, tokens }
    }

    /// The number of rows of each parameter.
    pub fn rows(&self) -> impl Iterator<Item = usize> {
        self.network.parameters.iter().map(|parameter| Layout::released(&parameter.shape).rows())
    }

    pub fn text(&self) -> String {
        model_table(&self.input, &self.layers)
    }

    fn formats(&self) -> [u8; 5] {
        let Self { activation, weight, .. } = self;
        let [a, b, c, d] =
            [activation.range.width, activation.fraction, weight.range.width, weight.fraction];
        [self.form, a as u8, b as u8, c as u8, d as u8]
    }

    /// Names this function with the weights that `rows` commit to.
    pub fn digest(&self, rows: &[PointBytes]) -> [u8; 32] {
        let parts = [
            &self.text().into_bytes()[..],
            &self.formats(),
            &(self.batch_size as u64).to_le_bytes(),
            self.meaning.as_slice().as_flattened(),
            rows.as_flattened(),
        ];
        digest("zkdl released model", &parts)
    }

    pub fn write(&self, writer: &mut Writer) {
        writer.block(self.text().as_bytes()).raw(&self.formats()).number(self.batch_size);
        writer.raw(&[self.meaning.is_some().into()]).raw(self.meaning.as_slice().as_flattened());
    }

    pub fn read(reader: &mut Reader<'_>) -> Result<Self, Rejection> {
        let (text, [form, formats @ ..]) = (reader.block()?, reader.array::<5>()?);
        let (batch_size, has_meaning) = (reader.number()?, reader.flag()?);
        let meaning = has_meaning.then(|| reader.array()).transpose()?;

        let [bits, fraction, weight_bits, weight_fraction] = formats.map(u32::from);
        let within_limits = form <= TOKENS
            && (1..=limits::BATCH_SIZE).contains(&batch_size)
            && limits::BITS.contains(&bits)
            && limits::FRACTION.contains(&fraction)
            && bits >= fraction + 2
            && weight_fraction <= RELEASED_FRACTION
            && limits::WEIGHT_INTEGER_BITS.contains(&weight_bits.saturating_sub(weight_fraction));
        if !within_limits {
            return Err(Rejection::Statement(
                "a model's formats or batch size are over the limits".into(),
            ));
        }
        let activation = Format::signed(bits - fraction, fraction, TOO_LARGE);
        let weight = Format::signed(weight_bits - weight_fraction, weight_fraction, TOO_LARGE);
        let text = str::from_utf8(text)
            .map_err(|_| Rejection::Statement("a model is not UTF-8".into()))?;
        let (input, layers) = parse_model(text).map_err(Rejection::of_statement)?;
        let architecture = Architecture { input: &input, layers: &layers, batch_size, activation };
        let network = architecture.network().map_err(Rejection::of_statement)?;
        Ok(Self { input, layers, batch_size, activation, weight, form, meaning, network })
    }
}
