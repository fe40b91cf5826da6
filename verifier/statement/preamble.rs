//! The bytes that declare a run of training.

use std::ops::Range;

use super::data_commitment::DataHead;
use super::header::{Kind, Subject};
use super::released::Function;
use super::setup::{Declaration, Setup, Source, Version};
use crate::Rejection;
use crate::spec::{Spec, limits};
use crate::wire::{Reader, Writer};

impl Subject for Setup {
    const LONGEST: usize = (8 + limits::SPEC_BYTES)
        + (8 + limits::TENSORS)
        + 32
        + Function::BYTES
        + 1
        + DataHead::BYTES;

    fn kind(&self) -> Kind {
        Kind::Training
    }

    fn read(kind: Kind, reader: &mut Reader<'_>) -> Result<(Self, DataHead), Rejection> {
        match kind {
            Kind::Training => {}
            Kind::Evaluation => {
                return Err(Rejection::Kind("proof of training, but one of evaluation"));
            }
            Kind::Prediction => {
                return Err(Rejection::Kind("proof of training, but one of prediction"));
            }
        }
        let text = reader.block()?;
        let spec = || {
            let text = str::from_utf8(text)
                .map_err(|_| Rejection::of_statement("the spec is not UTF-8"))?;
            text.parse::<Spec>().map_err(Rejection::of_statement)
        };
        let (spec, declaration, data) = if reader.version == Version::One as u32 {
            // Version 1 says whether all parameters are private, or none.
            let (is_private, data, spec) =
                (reader.flag()?, DataHead::read(reader, false)?, spec()?);
            let declaration = Declaration::new(Version::One, &spec, data.shape, is_private);
            (spec, declaration, data)
        } else {
            let (declaration, data) = read_declaration(reader)?;
            (spec()?, declaration, data)
        };
        Ok((Setup::new(&spec, &declaration).map_err(Rejection::of_statement)?, data))
    }

    fn write(&self, writer: &mut Writer, data: DataHead) {
        writer.block(self.model.spec.to_string().as_bytes());
        match self.version {
            Version::One => {
                assert!(data.meaning.is_none(), "version 1 takes only its own data commitments");
                writer.raw(&[self.has_private_initial_weights().into()]);
            }
            Version::Two => {
                let sources: Vec<u8> = self.sources.iter().map(|&source| source as u8).collect();
                writer.block(&sources).raw(self.base.as_slice().as_flattened());
                self.earlier.iter().for_each(|function| function.write(writer));
                writer.raw(&[data.meaning.is_some().into()]);
            }
        }
        data.write(writer);
    }

    fn earlier_rows(&self) -> (usize, Vec<Range<usize>>) {
        let all = self.earlier.iter().flat_map(Function::rows).sum();
        (all, self.inherited().into_iter().map(|(_, _, rows)| rows).collect())
    }
}

fn read_declaration(reader: &mut Reader<'_>) -> Result<(Declaration, DataHead), Rejection> {
    let source = |&byte: &u8| {
        let source = Source::ALL.into_iter().find(|&it| it as u8 == byte);
        source.ok_or_else(|| {
            Rejection::of_statement("an initial tensor has a source that this zkdl does not know")
        })
    };
    let sources: Vec<_> = reader.block()?.iter().map(source).collect::<Result<_, _>>()?;
    let base = sources.contains(&Source::Base).then(|| reader.array()).transpose()?;
    let earlier = sources.contains(&Source::Earlier).then(|| Function::read(reader)).transpose()?;
    let has_meaning = reader.flag()?;
    let data = DataHead::read(reader, has_meaning)?;
    Ok((Declaration { version: Version::Two, data: data.shape, sources, base, earlier }, data))
}
