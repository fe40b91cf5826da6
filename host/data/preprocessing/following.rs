//! Reads a later run's training data as an earlier run read its own.

use super::Preprocessing;
use crate::data::columns::{AUTO, fold};
use crate::data::examples::Examples;
use crate::data::message::{quote, refuse};
use crate::data::options::{DataOptions, Missing};
use crate::data::source::Parts;
use crate::{Error, Result};

impl Preprocessing {
    /// Returns the examples, and the later run's preprocessing, which has this one's encoding.
    pub(in crate::data) fn open_following<'a>(
        &self,
        parts: &Parts<'a>,
        own: &DataOptions,
    ) -> Result<(Examples<'a>, Self)> {
        if let Some(flag) = self.first_new_flag(own) {
            return Err(Error::Data(format!("the earlier run did not have this {flag}")));
        }
        let mut later = Self {
            target: own.target.clone().or_else(|| self.target.clone()),
            ignore: if own.ignore.is_empty() { &self.ignore } else { &own.ignore }.clone(),
            missing: own.missing.or(self.missing),
            ..self.clone()
        };
        let examples = later.open(parts, own, false)?;
        for labels in &examples.labels {
            let heading = labels.origin.column.as_ref().and_then(|column| column.name.as_ref());
            if let (Some(heading), [earlier]) = (heading, &self.encoding.target.names[..])
                && fold(heading) != fold(earlier)
            {
                let problem = format!("the target is {}, not {}", quote(heading), quote(earlier));
                return Err(refuse(&labels.origin.name, problem));
            }
        }
        later.labels_are_apart = examples.labels_are_apart;
        Ok((examples, later))
    }

    /// The first of the options in `own` that this encoding does not carry out.
    fn first_new_flag(&self, own: &DataOptions) -> Option<&'static str> {
        let (encoding, target) = (&self.encoding, &self.encoding.target);
        let divisor = if encoding.is_bytes { 255.0 } else { encoding.divisor.unwrap_or(1.0) };
        let is_standardized = encoding.scales.is_some();
        let has_categories = !encoding.categories.is_empty() || target.classes.is_some();
        let flags = [
            ("--standardize", own.standardize && !is_standardized),
            (
                "--scale",
                own.scale
                    .is_some_and(|scale| !own.standardize && (is_standardized || scale != divisor)),
            ),
            ("--categorical", own.categorical.iter().any(|name| name != AUTO) && !has_categories),
            ("--missing fill", own.missing == Some(Missing::Fill) && encoding.fills.is_none()),
            ("--channels-last", own.channels_last && encoding.channels_last.is_none()),
            (
                "--regression",
                own.regression
                    && (target.classes.is_some() || (is_standardized && target.scales.is_empty())),
            ),
            ("--tokens", own.tokens && !encoding.is_tokens),
        ];
        flags.into_iter().find_map(|(flag, is_new)| is_new.then_some(flag))
    }
}
