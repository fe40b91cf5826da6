//! The column rounds of the booleanity sumcheck.
//!
//! Folding is linear, so a folded entry is a sum of one look-up for each byte that it covers. The
//! early rounds therefore read the bits themselves. Only when an entry covers several bytes, and
//! the entries fit the GPU, are they kept in a table.

use std::ops::Range;

use ark_ff::Field;
use zkdl_gpu_kernels::global::Global;
use zkdl_gpu_kernels::planes::Row;
use zkdl_gpu_kernels::tables::booleanity::Weights;

use super::reduce::{self, Work};
use super::{Scalar, Table, elementwise, from_device, to_device, upload, wiping};
use crate::Result;
use crate::backend::cuda::driver::{Argument, Buffer, Device};
use crate::backend::cuda::planes::{Planes, for_each_row_tile};
use crate::backend::reference::Reference;
use crate::backend::{Backend, BitRow, Fr, LANES};

/// The rounds that bind the bits of a byte.
const BYTE_ROUNDS: usize = LANES.ilog2() as usize;
/// By this round an entry covers eight bytes, and the table is four times the size of the bits.
const FIRST_TABLE_ROUND: usize = 6;
/// After this round the look-ups outgrow the cache, so a table is kept even if it is on the host.
const LAST_TABLE_ROUND: usize = 12;

/// `[rows, terms, 2]`: the low and high entry of each term of a round.
type Folded = Buffer<[Scalar; 2]>;

struct Sumcheck<'a> {
    device: &'a Device,
    rows: &'a [BitRow<'a, Planes>],
    longest_row: usize,
    weights: Buffer<Scalar>,
    point: &'a [Fr],
    /// One for each round so far.
    challenges: Vec<Fr>,
    /// The entries of each possible byte, as folded so far.
    bytes: Vec<Vec<Fr>>,
    folded: Option<Folded>,
}

pub(crate) fn prove(
    device: &Device,
    rows: &[BitRow<'_, Planes>],
    weights: &[Fr],
    point: &[Fr],
    next_challenge: &mut dyn FnMut([Fr; 2]) -> Result<Fr>,
) -> Result<Vec<Fr>> {
    let bits_of = |byte: usize| (0..LANES).map(|bit| Fr::from(byte >> bit & 1 == 1)).collect();
    let mut sumcheck = Sumcheck {
        device,
        rows,
        longest_row: rows.iter().map(|row| row.len).max().unwrap_or(0).max(1),
        weights: upload(device, &weights[..rows.len()])?,
        point,
        challenges: Vec::new(),
        bytes: (0..1 << LANES).map(bits_of).collect(),
        folded: None,
    };
    for _ in point {
        let challenge = next_challenge(sumcheck.round()?)?;
        sumcheck.bind(challenge);
    }
    // A round past the last applies its challenge, and leaves each row one term.
    sumcheck.round()?;
    let folded = sumcheck.folded.expect("the round past the last keeps its entries").to_vec()?;
    let first_of_each = |all: &[Scalar]| all.iter().step_by(2).copied().map(from_device).collect();
    Ok(wiping(folded.into_flattened(), first_of_each))
}

/// The eq table of a point that lists its lowest bit first.
fn eq_lowest_first(point: &[Fr]) -> Result<Vec<Fr>> {
    Reference.eq_table(&reversed(point))
}

fn reversed(point: &[Fr]) -> Vec<Fr> {
    point.iter().rev().copied().collect()
}

impl Sumcheck<'_> {
    fn bind(&mut self, challenge: Fr) {
        if self.challenges.len() < BYTE_ROUNDS {
            let fold = |pair: &[Fr]| pair[0] + challenge * (pair[1] - pair[0]);
            for entries in &mut self.bytes {
                *entries = entries.chunks(2).map(fold).collect();
            }
        }
        self.challenges.push(challenge);
    }

    fn round(&mut self) -> Result<[Fr; 2]> {
        // A term is a pair of entries, or a whole byte while that holds several pairs.
        let term_bits = (self.challenges.len() + 1).max(BYTE_ROUNDS);
        let later = self.point.get(term_bits..).unwrap_or_default();
        let terms = self.longest_row.div_ceil(1 << (term_bits - BYTE_ROUNDS));
        let eq = elementwise::eq_prefix(self.device, &reversed(later), terms)?;
        match self.folded.take() {
            Some(source) => self.table_round(&eq, &source),
            None if self.challenges.len() < BYTE_ROUNDS => self.byte_round(&eq),
            None => self.word_round(&eq),
        }
    }

    fn byte_round(&self, eq: &Table) -> Result<[Fr; 2]> {
        let within_byte = eq_lowest_first(&self.point[self.challenges.len() + 1..BYTE_ROUNDS])?;
        let sums_of = |entries: &Vec<Fr>| {
            let mut sums = [Fr::default(); 2];
            for (pair, eq) in entries.chunks(2).zip(&within_byte) {
                sums[0] += *eq * (pair[0].square() - pair[0]);
                sums[1] += *eq * (pair[1] - pair[0]).square();
            }
            sums.each_ref().map(to_device)
        };
        let by_byte = self.device.upload(&self.bytes.iter().map(sums_of).collect::<Vec<_>>())?;
        self.over_tiles(|range, rows| {
            // SAFETY: `rows` are those of `range`, and every byte has its sums.
            unsafe { self.launch("booleanity_bytes", range, eq, &[rows, &by_byte.global()]) }
        })
    }

    fn word_round(&mut self, eq: &Table) -> Result<[Fr; 2]> {
        let by_position = eq_lowest_first(&self.challenges[BYTE_ROUNDS..])?;
        let word_bytes = by_position.len();
        let factors = (by_position, self.bytes.concat());
        let lookup = elementwise::outer_product(self.device, factors, word_bytes << LANES)?;
        let len = self.rows.len() * eq.len;
        let folded: Option<Folded> =
            self.keeps_table(len).then(|| self.device.allocate(len)).transpose()?;
        let sums = self.over_tiles(|range, rows| {
            let target = folded.as_ref().map_or(0, |all| all.address_of(range.start * eq.len));
            let arguments: [&dyn Argument; 4] =
                [rows, &lookup.buffer.global(), &word_bytes, &target];
            // SAFETY: `rows` are those of `range`, and `target` is null or their part of `folded`.
            unsafe { self.launch("booleanity_words", range, eq, &arguments) }
        })?;
        self.folded = folded;
        Ok(sums)
    }

    /// Whether this round should keep its `terms` terms. The next will need half as much room again.
    fn keeps_table(&self, terms: usize) -> bool {
        let round = self.challenges.len();
        let fits = terms * size_of::<[Scalar; 2]>() <= self.device.free_memory() / 2;
        round >= LAST_TABLE_ROUND.min(self.point.len() - 1) || (round >= FIRST_TABLE_ROUND && fits)
    }

    fn table_round(&mut self, eq: &Table, source: &Folded) -> Result<[Fr; 2]> {
        let count = self.rows.len();
        let folded: Folded = self.device.allocate(count * eq.len)?;
        let source_terms = source.len() / count.max(1);
        let challenge = to_device(&self.challenges[self.challenges.len() - 1]);
        let arguments: [&dyn Argument; 4] =
            [&source.global(), &source_terms, &challenge, &folded.global()];
        // SAFETY: both tables have a row for each weight, with the terms that the kernel is told.
        let sums = unsafe { self.launch("booleanity_table", 0..count, eq, &arguments) }?;
        self.folded = Some(folded);
        Ok(sums)
    }

    /// Adds up the `sums` of each tile of the rows.
    fn over_tiles(
        &self,
        sums: impl Fn(Range<usize>, &Global<Row>) -> Result<[Fr; 2]>,
    ) -> Result<[Fr; 2]> {
        let mut total = [Fr::default(); 2];
        for_each_row_tile(self.device, self.rows, |range, rows| {
            let part = sums(range, &rows.global())?;
            total = [total[0] + part[0], total[1] + part[1]];
            Ok(())
        })?;
        Ok(total)
    }

    /// The round's sums over the rows in `range`.
    ///
    /// # Safety
    /// `arguments` must be what `kernel` takes after its weights, and meet its contract.
    unsafe fn launch(
        &self,
        kernel: &str,
        range: Range<usize>,
        eq: &Table,
        arguments: &[&dyn Argument],
    ) -> Result<[Fr; 2]> {
        if range.is_empty() {
            return Ok([Fr::default(); 2]);
        }
        let weights =
            Weights { rows: Global::at(self.weights.address_of(range.start)), eq: eq.layout() };
        let work = Work { outputs: range.len(), ..Work::single(2, eq.len) };
        let arguments = [&[&weights as &dyn Argument], arguments].concat();
        // SAFETY: each row has a weight, and the rest is the caller's promise.
        let by_row = unsafe { reduce::sum(self.device, kernel, work, &arguments) }?;
        reduce::sum_slices(self.device, by_row, 2)?.read_sums()
    }
}
