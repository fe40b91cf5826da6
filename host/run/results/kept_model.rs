//! All that prediction needs of a finished run, in one private file.
//!
//! `model.safetensors` is rounded to F32, `train` writes no spec, and a lost `preprocessing.json`
//! looks like a run that had none.

use std::sync::Arc;

use zkdl_verifier::model::{Model, Version};
use zkdl_verifier::statement::data_commitment::{read_shape, write_shape};
use zkdl_verifier::wire::{Bytes, Kind, Reader, Writer};

use crate::run::files::kinds::{ReadTensor, WriteTensors};
use crate::run::training::steps::States;
use crate::{Preprocessing, Rejection, Result};

const KIND: Kind = Kind { magic: b"ZKDLPRED", name: "predictor", version: 1 };
/// The version of the data commitment whose form of a shape this file shares.
const SHAPE_VERSION: u32 = 2;

pub(crate) struct KeptModel {
    pub model: Model,
    /// The model's exact values, in its final format.
    pub parameters: States,
    /// The text of `preprocessing.json`, if the run has one.
    pub preprocessing: Option<Bytes>,
}

/// `preprocessing` is empty for a run without any.
pub(crate) fn to_bytes(model: &Model, parameters: &States, preprocessing: &[u8]) -> Bytes {
    let mut writer = Writer::new(KIND);
    writer.raw(&[(model.version == Version::One).into()]).block(model.spec.to_string().as_bytes());
    write_shape(&mut writer, model.data, SHAPE_VERSION);
    writer.block(preprocessing).tensors(parameters).seal()
}

impl KeptModel {
    pub fn preprocessing(&self) -> Result<Preprocessing> {
        let (json, data) = (self.preprocessing.as_ref().map(|json| &json[..]), self.model.data);
        Preprocessing::from_json(json, data.features, Some(data.bytes))
    }

    pub fn from_bytes(bytes: &[u8]) -> Result<Self, Rejection> {
        let mut reader = Reader::unseal(KIND, bytes)?;
        let version = if reader.flag()? { Version::One } else { Version::Two };
        let spec = String::from_utf8_lossy(reader.block()?);
        let data = read_shape(&mut reader, SHAPE_VERSION)?;
        let model = spec.parse().and_then(|spec| Model::new(version, &spec, data));
        let model = model.map_err(|error| Rejection::Statement(error.to_string()))?;
        let preprocessing = Some(reader.block()?).filter(|json| !json.is_empty());
        let format = model.final_format();
        let parameters = (model.parameters.iter())
            .map(|it| reader.tensor(it.len(), format.range.width).map(Arc::new))
            .collect::<Result<_, _>>()?;
        let preprocessing = preprocessing.map(|json| json.to_vec().into());
        reader.finish().and(Ok(Self { model, parameters, preprocessing }))
    }
}
