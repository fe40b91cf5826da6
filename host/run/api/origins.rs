//! Which source each of a run's initial tensors has.

use std::path::Path;

use zkdl_verifier::program::layers::Parameter;
use zkdl_verifier::protocol::DataShape;
use zkdl_verifier::spec::Spec;
use zkdl_verifier::statement::header::FirstRows;
use zkdl_verifier::statement::setup::{Declaration, Setup, Source, Version};

use super::base::Base;
use super::released::ReleasedModel;
use crate::data::list;
use crate::run::planning::chunk_size::setup_for;
use crate::run::training::initial::Hidden;
use crate::run::work::new_job::Inheritance;
use crate::{Error, Result, Weights};

/// What the owner gave. A tensor starts from the first of these that has it, or else from the seed.
#[derive(Clone, Copy, Default)]
pub(super) struct Origins<'a> {
    pub earlier: Option<&'a ReleasedModel>,
    pub base: Option<&'a Base>,
    pub weights: Option<&'a Weights>,
}

impl<'a> Origins<'a> {
    /// The setup of a run from these, with its base supplied.
    pub fn setup(
        self,
        version: Version,
        spec: &Spec,
        data: DataShape,
        warnings: &mut Vec<String>,
    ) -> Result<Setup> {
        if version == Version::One && (self.earlier.is_some() || self.base.is_some()) {
            return Err(Error::Argument(
                "format 1 has neither --base nor --from; leave out --format, or pass the weights with --init".into(),
            ));
        }
        let parameters = spec.network()?.parameters;
        let in_base = spec.names_in_base(&parameters).into_iter();
        let sources = parameters
            .iter()
            .zip(in_base)
            .map(|(parameter, name)| self.source(spec, parameter, name));
        let sources: Vec<_> = sources.collect();
        self.review(spec, &parameters, &sources, warnings)?;

        let base = self.base.filter(|_| sources.contains(&Source::Base)).map(|base| &base.0);
        let earlier = self.earlier.map(|earlier| earlier.function.clone());
        let declaration =
            Declaration { version, data, sources, base: base.map(|it| it.digest), earlier };
        let mut setup = setup_for(spec, &declaration)?;
        base.map(|base| setup.supply(base)).transpose()?;
        Ok(setup)
    }

    fn source(self, spec: &Spec, parameter: &Parameter, name_in_base: Option<&str>) -> Source {
        let is_same =
            |other: &Parameter| (&other.name, &other.shape) == (&parameter.name, &parameter.shape);
        let is_listed = name_in_base.is_some() && !spec.base.is_empty();
        let holds = |base: &Base| {
            is_listed || name_in_base.is_some_and(|name| base.0.holds(name, &parameter.shape))
        };
        if self
            .earlier
            .is_some_and(|earlier| earlier.function.network.parameters.iter().any(is_same))
        {
            Source::Earlier
        } else if self.base.is_some_and(holds) {
            Source::Base
        } else if self.weights.is_some() {
            Source::Private
        } else {
            Source::Seed
        }
    }

    /// Refuses a model or a base that gives nothing, and warns of the tensors that they do not give.
    fn review(
        self,
        spec: &Spec,
        parameters: &[Parameter],
        sources: &[Source],
        warnings: &mut Vec<String>,
    ) -> Result<()> {
        let from = |wanted: Source| -> Vec<&String> {
            let own = parameters.iter().zip(sources).filter(|(_, source)| **source == wanted);
            own.map(|(parameter, _)| &parameter.name).collect()
        };
        let first = &parameters[0];
        let lacks_all = |what: &str, fix: &str| {
            Err(Error::Weights(format!(
                "{what} has none of the spec's tensors, such as `{}` of shape {:?}; {fix}",
                first.name, first.shape
            )))
        };
        if self.earlier.is_some() && from(Source::Earlier).is_empty() {
            return lacks_all(
                "the earlier model",
                "give the layers the names and sizes that they have there",
            );
        }
        if self.base.is_some() && from(Source::Base).is_empty() {
            if self.earlier.is_none() {
                return lacks_all(
                    "the base",
                    "name the layers as it does, or list its names in training.base",
                );
            }
            warnings.push(
                "the base is not used, as it has no tensor that the earlier model lacks".into(),
            );
        }
        // A list in the spec has said which tensors the base gives.
        let is_by_name = self.earlier.is_some() || (self.base.is_some() && spec.base.is_empty());
        if is_by_name && !from(Source::Seed).is_empty() {
            warnings.push(format!(
                "these tensors start from the seed, as none of their name and shape was given: {}",
                list(&from(Source::Seed))
            ));
        }
        let private = from(Source::Private).len();
        if is_by_name && self.weights.is_some_and(|weights| weights.tensors().len() > private) {
            warnings.push(
                "of the private initial weights, only those that --from and --base lack are used"
                    .into(),
            );
        }
        Ok(())
    }

    /// Refuses an `out` that holds the earlier model, whose proof the new one rests on.
    pub fn check_folder(self, out: &Path) -> Result<()> {
        let is_out = |run: &Path| {
            run.canonicalize().ok().is_some_and(|run| Some(run) == out.canonicalize().ok())
        };
        if self.earlier.is_some_and(|earlier| is_out(&earlier.run)) {
            return Err(Error::Argument(format!(
                "{} holds the model that the run continues from; choose another --out",
                out.display()
            )));
        }
        Ok(())
    }

    pub fn hidden(self) -> Hidden<'a> {
        Hidden {
            weights: self.weights,
            earlier: self.earlier.map_or(&[], |it| &it.opening.parameters),
        }
    }

    pub fn inheritance(self, setup: &Setup) -> Inheritance {
        let Some(ReleasedModel { rows, opening, .. }) = self.earlier else {
            return Inheritance::default();
        };
        let blinds =
            setup.inherited().into_iter().map(|(index, at, _)| (index, opening.blinds[at].clone()));
        Inheritance {
            rows: FirstRows { earlier: rows.clone(), ..FirstRows::default() },
            blinds: blinds.collect(),
        }
    }
}
