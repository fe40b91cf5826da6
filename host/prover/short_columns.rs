//! The column sumcheck's terms on small tensors, at the cost of their own length and not a row's.
//!
//! Their tests of unused positions are multiples of one vector, so those merge into one inner product.
//! The rest of each is short. While a round splits beyond its end, folding only scales it by `1 − r`.

use std::collections::BTreeMap;

use ark_ff::{AdditiveGroup, Field};
use zkdl_verifier::crypto::multilinear::{add_scaled, scaled, variables};

use super::sumcheck::Leftover;
use crate::Result;
use crate::backend::cpu::Cpu;
use crate::backend::{Backend, Fr, LANES, Pair, Wiped};

pub(super) struct ShortTerm {
    /// Its place among all terms.
    pub index: usize,
    /// The term's column weights are these, plus `unused_factor` times the shared vector.
    pub weights: Vec<Fr>,
    pub unused_factor: Fr,
    pub values: Wiped<Fr>,
}

pub(super) struct ShortColumns {
    host: Cpu,
    rounds: usize,
    /// By the first round that splits their tables. The shared inner product leads the first group.
    groups: BTreeMap<usize, Group>,
}

#[derive(Default)]
struct Group {
    pairs: Vec<Pair<Wiped<Fr>>>,
    /// The index and the `unused_factor` of each pair's term.
    terms: Vec<Option<(usize, Fr)>>,
    total: Fr,
}

/// What the rounds of these `challenges` do to a table that lies in the low half of each.
fn shrinkage(challenges: &[Fr]) -> Fr {
    challenges.iter().map(|challenge| Fr::ONE - challenge).product()
}

impl ShortColumns {
    /// `unused` has a weight for each column.
    pub fn new(unused: &[Fr], terms: Vec<ShortTerm>) -> Result<Self> {
        let (host, rounds) = (Cpu::new(), variables(unused.len() / LANES));
        let mut merged = Wiped::zeros(terms.iter().map(|it| it.values.len()).max().unwrap_or(0));
        terms.iter().for_each(|term| add_scaled(&mut merged, term.unused_factor, &term.values));
        let shared = (!terms.is_empty()).then(|| (None, unused.to_vec(), merged));
        let own =
            terms.into_iter().map(|it| (Some((it.index, it.unused_factor)), it.weights, it.values));

        let mut groups = BTreeMap::<usize, Group>::new();
        for (term, weights, right) in shared.into_iter().chain(own) {
            let slots = weights.len().max(right.len()).div_ceil(LANES);
            let group = groups.entry(rounds - variables(slots)).or_default();
            let left = Wiped::from(weights);
            group.total += host.dot(&left, &right)?;
            group.pairs.push(Pair { left, right, fold_at: None, sum_at: None });
            group.terms.push(term);
        }
        Ok(Self { host, rounds, groups })
    }

    /// Folds by the last of `challenges`, and returns the next round's sums.
    pub fn round(&mut self, challenges: &[Fr]) -> Result<[Fr; 2]> {
        let (round, mut sums) = (challenges.len(), [Fr::ZERO; 2]);
        for (&first, group) in &mut self.groups {
            let mut own = [group.total; 2];
            if round >= first {
                let len = LANES << (self.rounds - round);
                for pair in &mut group.pairs {
                    pair.fold_at = (round > first).then_some(len);
                    pair.sum_at = (round < self.rounds).then_some(len / 2);
                }
                own = self.host.sumcheck_round(&mut group.pairs, challenges.last().copied())?;
            }
            add_scaled(&mut sums, shrinkage(&challenges[..first.min(round)]).square(), &own);
        }
        Ok(sums)
    }

    /// Folds by the last challenge, and returns what is left of each term, by its index.
    pub fn finish(mut self, challenges: &[Fr]) -> Result<BTreeMap<usize, Leftover>> {
        self.round(challenges)?;
        let (mut leftovers, mut unused) = (BTreeMap::new(), Vec::new());
        for (first, Group { pairs, terms, .. }) in self.groups {
            let factor = shrinkage(&challenges[..first]);
            for (pair, term) in pairs.iter().zip(terms) {
                let [mut weights, mut values] =
                    [&pair.left, &pair.right].map(|table| Wiped::from(scaled(table, factor)));
                [&mut weights, &mut values].into_iter().for_each(|table| table.grow(LANES));
                match term {
                    None => unused = weights.to_vec(),
                    Some((index, unused_factor)) => {
                        add_scaled(&mut weights, unused_factor, &unused);
                        leftovers.insert(index, [weights, values]);
                    }
                }
            }
        }
        Ok(leftovers)
    }
}
