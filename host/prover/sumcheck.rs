//! The prover's side of [`zkdl_verifier::crypto::sumcheck`].

use ark_ff::AdditiveGroup;
use zkdl_verifier::crypto::multilinear::variables;
use zkdl_verifier::crypto::sumcheck::Rounds;

use super::hiding::HidingSender;
use crate::Result;
use crate::backend::{Backend, Fr, Pair};

impl HidingSender {
    /// Sends the sums of the next of `rounds`, and returns its challenge.
    pub fn round(&mut self, rounds: &mut Rounds, sums: [Fr; 2]) -> Fr {
        rounds.push(sums.map(|sum| self.send(sum)), self.clear.transcript.challenge())
    }
}

/// The two tables of an inner product, as `[shape…, rest]`. Only the axes of `shape` get bound.
pub(crate) struct Tables<T> {
    pub left: T,
    pub right: T,
    pub shape: Vec<usize>,
    pub rest: usize,
}

/// Where each of `rounds` rounds splits the tables.
fn splits<T>(tables: &Tables<T>, rounds: usize) -> Vec<usize> {
    let of_axis = |axis: usize| {
        let inner = tables.shape[axis + 1..].iter().product::<usize>() * tables.rest;
        (0..variables(tables.shape[axis])).rev().map(move |bit| inner << bit)
    };
    (0..tables.shape.len())
        .flat_map(of_axis)
        .chain(std::iter::repeat(tables.rest))
        .take(rounds)
        .collect()
}

/// A pair of tables that the prover can build whenever it needs them.
pub(crate) struct Recipe<'a, T> {
    /// The entries of both tables together.
    pub entries: usize,
    pub build: Box<dyn Fn() -> Result<Tables<T>> + 'a>,
}

/// The prover of one sumcheck over a batch of inner products.
///
/// It keeps at most about `budget` table entries. Pairs that don't fit are built again for each
/// round, until folding has made room for them.
pub(crate) struct BatchProver<'a, B: Backend> {
    backend: &'a B,
    recipes: Vec<Recipe<'a, B::Table>>,
    budget: usize,
    round_count: usize,
    /// The pairs of the first recipes, and where each is split.
    pairs: Vec<Pair<B::Table>>,
    splits: Vec<Vec<usize>>,
    /// The first round's sums, if they came with the total.
    first_sums: Option<[Fr; 2]>,
}

impl<'a, B: Backend> BatchProver<'a, B> {
    pub fn new(
        backend: &'a B,
        recipes: Vec<Recipe<'a, B::Table>>,
        round_count: usize,
        budget: usize,
    ) -> Self {
        Self {
            backend,
            recipes,
            budget,
            round_count,
            pairs: Vec::new(),
            splits: Vec::new(),
            first_sums: None,
        }
    }

    /// Builds each pair that is not kept, folds it by `challenges`, shows it to `visit`, and keeps
    /// it if there is room.
    fn visit_others(
        &mut self,
        challenges: &[Fr],
        mut visit: impl FnMut(&mut Pair<B::Table>, &[usize]) -> Result<()>,
    ) -> Result<()> {
        let mut entries = 0;
        for (index, recipe) in self.recipes.iter().enumerate() {
            entries += recipe.entries >> challenges.len();
            if index < self.pairs.len() {
                continue;
            }
            let tables = (recipe.build)()?;
            let splits = splits(&tables, self.round_count);
            let mut pair =
                [Pair { left: tables.left, right: tables.right, fold_at: None, sum_at: None }];
            for (&challenge, &split) in challenges.iter().zip(&splits) {
                pair[0].fold_at = Some(split);
                self.backend.sumcheck_round(&mut pair, Some(challenge))?;
            }
            visit(&mut pair[0], &splits)?;
            if entries <= self.budget || challenges.len() == self.round_count {
                self.pairs.extend(pair);
                self.splits.push(splits);
            }
        }
        Ok(())
    }

    /// The sum of the inner products. Call it before [`prove`](Self::prove), or not at all.
    pub fn total(&mut self) -> Result<Fr> {
        let (backend, mut total, mut sums) = (self.backend, Fr::ZERO, [Fr::ZERO; 2]);
        // Summing the first round now saves building the pairs that don't fit once more.
        self.visit_others(&[], |pair, splits| {
            total += backend.dot(&pair.left, &pair.right)?;
            add_sums(backend, pair, splits.first(), &mut sums)
        })?;
        self.first_sums = Some(sums);
        Ok(total)
    }

    /// Folds by the last of `challenges`, and returns the next round's sums.
    fn round(&mut self, challenges: &[Fr]) -> Result<[Fr; 2]> {
        let (backend, round) = (self.backend, challenges.len());
        for (pair, splits) in self.pairs.iter_mut().zip(&self.splits) {
            pair.fold_at = round.checked_sub(1).map(|previous| splits[previous]);
            pair.sum_at = splits.get(round).copied();
        }
        let mut sums = backend.sumcheck_round(&mut self.pairs, challenges.last().copied())?;
        self.visit_others(challenges, |pair, splits| {
            add_sums(backend, pair, splits.get(round), &mut sums)
        })?;
        Ok(sums)
    }

    /// Runs the rounds. Returns them, and the `rest` entries that are left of each table.
    pub fn prove(mut self, sender: &mut HidingSender) -> Result<(Rounds, Vec<Pair<B::Table>>)> {
        let mut rounds = Rounds::default();
        for _ in 0..self.round_count {
            let sums = self.first_sums.take().map_or_else(|| self.round(&rounds.challenges), Ok)?;
            sender.round(&mut rounds, sums);
        }
        self.round(&rounds.challenges)?;
        Ok((rounds, self.pairs))
    }
}

/// Adds to `sums` those of one `pair` that is split at `split`.
fn add_sums<B: Backend>(
    backend: &B,
    pair: &mut Pair<B::Table>,
    split: Option<&usize>,
    sums: &mut [Fr; 2],
) -> Result<()> {
    pair.sum_at = split.copied();
    let more = backend.sumcheck_round(std::slice::from_mut(pair), None)?;
    *sums = [sums[0] + more[0], sums[1] + more[1]];
    Ok(())
}
