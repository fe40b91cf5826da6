//! The states before a run's first step.

use std::collections::BTreeMap;
use std::sync::Arc;

use rayon::prelude::*;
use zkdl_verifier::graph::State;
use zkdl_verifier::protocol::{Initial, PublicTensor};
use zkdl_verifier::statement::setup::{Setup, Source};

use super::steps::States;
use crate::backend::Integers;
use crate::{Error, Result, Weights};

/// The initial values that a statement does not show.
#[derive(Clone, Copy, Default)]
pub(crate) struct Hidden<'a> {
    /// Given if some of the sources are private.
    pub weights: Option<&'a Weights>,
    /// The tensors of any earlier model.
    pub earlier: &'a [Arc<Integers>],
}

impl<'a> From<Option<&'a Weights>> for Hidden<'a> {
    fn from(weights: Option<&'a Weights>) -> Self {
        Self { weights, earlier: &[] }
    }
}

/// `setup` must have any base that it needs.
pub(crate) fn initial_states<'a>(setup: &Setup, hidden: impl Into<Hidden<'a>>) -> Result<States> {
    const PIECE: usize = 1 << 16;
    let (graph, Hidden { weights, earlier }) = (&setup.circuit.graph, hidden.into());
    let mut given =
        weights.map(|weights| quantize(setup, weights)).transpose()?.unwrap_or_default();
    given.extend(setup.inherited().into_iter().map(|(index, at, _)| (index, earlier[at].clone())));
    let shifted = |values: &Integers, shift: u32| {
        Arc::new(Integers::from_fn(values.len(), values.width() + shift, |at| {
            values.get(at) << shift
        }))
    };
    let state = |(index, state): (usize, &State)| {
        let len = graph.nodes[state.node].len();
        Ok(match setup.circuit.initial[index] {
            Initial::Zero => Arc::new(vec![0i64; len].into()),
            Initial::Private => given[&index].clone(),
            Initial::Earlier { width, .. } if given[&index].width() > width => {
                return Err(too_large(setup, index));
            }
            Initial::Earlier { shift, .. } => shifted(&given[&index], shift),
            Initial::Public(PublicTensor { ref values, shift }) => {
                let pieces = (0..len.div_ceil(PIECE)).into_par_iter();
                let pieces = pieces
                    .flat_map_iter(|piece| values(piece * PIECE..len.min((piece + 1) * PIECE)));
                shifted(&Integers::from(pieces.collect::<Vec<i64>>()), shift)
            }
            Initial::Awaited => unreachable!("a run supplies its base first"),
        })
    };
    graph.states.iter().enumerate().map(state).collect()
}

/// The private parameters, by index. `weights` holds either just those, or all.
fn quantize(setup: &Setup, weights: &Weights) -> Result<BTreeMap<usize, Arc<Integers>>> {
    let is_private = |index: usize| setup.sources[index] == Source::Private;
    let all = setup.model.names_and_shapes();
    let (indices, own): (Vec<_>, Vec<_>) =
        all.iter().cloned().enumerate().filter(|it| is_private(it.0)).unzip();
    let tensors = match weights.arrange(&all, true) {
        Ok(tensors) => indices.iter().map(|&index| tensors[index]).collect(),
        Err(_) => weights.arrange(&own, true)?,
    };
    let tensor = |(index, values): (usize, &[f64])| {
        let format = setup.format_of(index);
        let scale = 2f64.powi(format.fraction as i32);
        let fixed =
            Integers::from_fn(values.len(), 128, |index| (values[index] * scale).round() as i128);
        if fixed.width() > format.range.width {
            return Err(too_large(setup, index));
        }
        Ok((index, Arc::new(Integers::from_fn(fixed.len(), fixed.width(), |at| fixed.get(at)))))
    };
    indices.into_iter().zip(tensors).map(tensor).collect()
}

fn too_large(setup: &Setup, index: usize) -> Error {
    let name = &setup.model.parameters[index].name;
    Error::Weights(format!(
        "initial tensor `{name}` has a value too large for the format; raise precision.weight_integer_bits"
    ))
}
