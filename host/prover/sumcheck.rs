//! The prover's side of [`zkdl_verifier::crypto::sumcheck`].

use ark_ff::AdditiveGroup;
use zkdl_verifier::crypto::multilinear::variables;
use zkdl_verifier::crypto::sumcheck::Rounds;

use super::hiding::HidingSender;
use crate::Result;
use crate::backend::cpu::Cpu;
use crate::backend::{Backend, Fr, Pair, Wiped};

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

/// The entries of both tables of a pair, on the host.
pub(crate) type Leftover = [Wiped<Fr>; 2];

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
    /// The first round's sums over the pairs that are not kept, if they came with the total.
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

    /// Builds each pair that is not kept, folds it by `challenges`, and keeps it if there is room.
    /// `visit` sees those for which there is none, and also the others if there are challenges.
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
            let is_kept = entries <= self.budget || challenges.len() == self.round_count;
            if !is_kept || !challenges.is_empty() {
                visit(&mut pair[0], &splits)?;
            }
            if is_kept {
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
        Ok(total + backend.sum_of_dots(&self.pairs)?)
    }

    /// Folds by the last of `challenges`, and returns the next round's sums.
    fn round(&mut self, challenges: &[Fr]) -> Result<[Fr; 2]> {
        let (backend, round) = (self.backend, challenges.len());
        let known = self.first_sums.take();
        let mut sums = known.unwrap_or_default();
        let mut add = |pair: &mut Pair<B::Table>, splits: &[usize]| {
            add_sums(backend, pair, splits.get(round), &mut sums)
        };
        if round == 0 && known.is_none() {
            self.visit_others(challenges, &mut add)?;
        }
        let kept = round_of(backend, &mut self.pairs, &self.splits, challenges)?;
        if round > 0 {
            self.visit_others(challenges, &mut add)?;
        }
        Ok([sums[0] + kept[0], sums[1] + kept[1]])
    }

    /// Whether the tables are all kept, and so small before `round` that the host should finish.
    fn is_for_the_host(&self, round: usize) -> bool {
        let entries = self.splits.iter().map(|splits| 4 * splits[round - 1]).sum::<usize>();
        self.pairs.len() == self.recipes.len() && entries < self.backend.entries_for_the_host()
    }

    /// Runs the rounds. Returns them, and the `rest` entries that are left of each table.
    pub fn prove(self, sender: &mut HidingSender) -> Result<(Rounds, Vec<Leftover>)> {
        self.prove_beside(sender, |_| Ok([Fr::ZERO; 2]))
    }

    /// As [`prove`](Self::prove), where `other` terms add their sums, given the challenges so far.
    pub fn prove_beside(
        mut self,
        sender: &mut HidingSender,
        mut other: impl FnMut(&[Fr]) -> Result<[Fr; 2]>,
    ) -> Result<(Rounds, Vec<Leftover>)> {
        let mut send = |rounds: &mut Rounds, sums: [Fr; 2]| {
            let more = other(&rounds.challenges)?;
            sender.round(rounds, [sums[0] + more[0], sums[1] + more[1]]);
            Ok(())
        };
        let mut rounds = Rounds::default();
        for round in 1..=self.round_count {
            let sums = self.round(&rounds.challenges)?;
            send(&mut rounds, sums)?;
            if self.is_for_the_host(round) {
                return self.finish_on_the_host(rounds, &mut send);
            }
        }
        self.round(&rounds.challenges)?;
        Ok((rounds, read_pairs(self.backend, &self.pairs)?))
    }

    fn finish_on_the_host(
        self,
        mut rounds: Rounds,
        send: &mut dyn FnMut(&mut Rounds, [Fr; 2]) -> Result<()>,
    ) -> Result<(Rounds, Vec<Leftover>)> {
        let host = &Cpu::new();
        let on_host = |[left, right]: &Leftover| {
            let (left, right) = (host.table(left)?, host.table(right)?);
            Ok(Pair { left, right, fold_at: None, sum_at: None })
        };
        let tables = read_pairs(self.backend, &self.pairs)?;
        let mut pairs = tables.iter().map(on_host).collect::<Result<Vec<_>>>()?;
        loop {
            let sums = round_of(host, &mut pairs, &self.splits, &rounds.challenges)?;
            if rounds.challenges.len() == self.round_count {
                return Ok((rounds, read_pairs(host, &pairs)?));
            }
            send(&mut rounds, sums)?;
        }
    }
}

/// Folds `pairs` by the last of `challenges`, and returns their sums in the next round.
fn round_of<B: Backend>(
    backend: &B,
    pairs: &mut [Pair<B::Table>],
    splits: &[Vec<usize>],
    challenges: &[Fr],
) -> Result<[Fr; 2]> {
    let round = challenges.len();
    for (pair, splits) in pairs.iter_mut().zip(splits) {
        pair.fold_at = round.checked_sub(1).map(|previous| splits[previous]);
        pair.sum_at = splits.get(round).copied();
    }
    backend.sumcheck_round(pairs, challenges.last().copied())
}

fn read_pairs<B: Backend>(backend: &B, pairs: &[Pair<B::Table>]) -> Result<Vec<Leftover>> {
    let tables = Vec::from_iter(pairs.iter().flat_map(|pair| [&pair.left, &pair.right]));
    let mut tables = backend.read_all(&tables)?.into_iter();
    Ok(std::iter::from_fn(|| Some([tables.next()?, tables.next()?])).collect())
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
