//! All that prediction needs of a finished run, in one private file.
//!
//! `model.safetensors` is rounded to F32, `train` writes no spec, and a lost `preprocessing.json`
//! looks like a run that had none.

use std::sync::Arc;

use zkdl_verifier::program::Model;
use zkdl_verifier::statement::data_commitment::{read_shape, write_shape};
use zkdl_verifier::wire::{Bytes, Kind, Reader, Writer};

use crate::Rejection;
use crate::run::files::kinds::{ReadTensor, WriteTensors};
use crate::run::training::steps::States;

const KIND: Kind = Kind { magic: b"ZKDLPRED", name: "predictor", version: 1 };
/// The version of the data commitment whose form of a shape this file shares.
const SHAPE_VERSION: u32 = 2;

pub(crate) struct KeptModel {
    pub model: Model,
    /// The model's exact values, and their fractional bits.
    pub parameters: States,
    pub fraction: u32,
    /// The text of `preprocessing.json`, if the run has one.
    pub preprocessing: Option<Bytes>,
}

/// `preprocessing` is empty for a run without any.
pub(crate) fn to_bytes(
    model: &Model,
    parameters: &States,
    fraction: u32,
    preprocessing: &[u8],
) -> Bytes {
    let mut writer = Writer::new(KIND);
    writer.block(model.spec.to_string().as_bytes());
    write_shape(&mut writer, model.data, SHAPE_VERSION);
    writer.block(preprocessing).number(fraction as usize).tensors(parameters).seal()
}

impl KeptModel {
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, Rejection> {
        let mut reader = Reader::unseal(KIND, bytes)?;
        let spec = String::from_utf8_lossy(reader.block()?);
        let data = read_shape(&mut reader, SHAPE_VERSION)?;
        let model = spec.parse().and_then(|spec| Model::new(&spec, data));
        let model = model.map_err(|error| Rejection::Statement(error.to_string()))?;
        let preprocessing = Some(reader.block()?).filter(|json| !json.is_empty());
        let fraction = reader.number()?;
        let mut formats = [model.formats.weight, model.formats.released()].into_iter();
        let format =
            formats.find(|it| it.fraction as usize == fraction).ok_or(Rejection::Length)?;
        let parameters = (model.parameters.iter())
            .map(|it| reader.tensor(it.shape.iter().product(), format.range.width).map(Arc::new))
            .collect::<Result<_, _>>()?;
        let preprocessing = preprocessing.map(|json| json.to_vec().into());
        reader.finish().and(Ok(Self {
            model,
            parameters,
            fraction: format.fraction,
            preprocessing,
        }))
    }
}
