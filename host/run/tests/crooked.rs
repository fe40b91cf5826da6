//! A back end that commits to more than its integers hold, and then opens that truthfully.

use std::sync::{Arc, Mutex};

use ark_ff::{AdditiveGroup, Field};

use super::all_differ;
use crate::Result;
use crate::backend::reference::{Reference, booleanity_of};
use crate::backend::{
    Axis, Backend, BitRow, Fr, G1Affine, G1Projective, Integers, LANES, Operation, Pair,
    SparseMatrix, Tensors, View,
};

/// Something in a commitment that no integer can express.
#[derive(Clone, Copy)]
pub(super) enum Stray {
    /// `amount` is added to one bit of one entry.
    Bit { entry: usize, bit: usize, amount: i128 },
    /// `amount` is added to an entry, which may lie past the end of the last row.
    Entry { entry: usize, amount: i128 },
    /// The first row of integers has a 1 in this column, past the length of a row.
    Column(usize),
    /// The first row has this point added to it. Nothing can open that.
    Point(G1Affine),
}

/// A way to answer falsely, the next time that there is a chance.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Lie {
    /// A round of a sumcheck sends a wrong sum.
    RoundSum,
    /// The right table of an inner product has a 1 in its padding.
    RightPadding,
    /// Booleanity is proved of the rows without their strays.
    CleanBits,
    /// The sum of one lane of a row of bits is wrong.
    LaneSum,
    /// After those sums, the value of a row of integers is wrong.
    RowValue,
}

#[derive(Default)]
pub(super) struct Crooked {
    /// How many stores to let pass, and what to put in the one after.
    planted: Mutex<Option<(usize, Stray)>>,
    /// How many weighed tables to let pass, before one gets a 1 in the padding of its sumcheck.
    pub padded: Mutex<Option<usize>>,
    lie: Mutex<Option<Lie>>,
    /// Whether lanes have been weighed since the last contraction.
    after_lanes: Mutex<bool>,
}

impl Crooked {
    pub fn tell(&self, lie: Lie) {
        *self.lie.lock().unwrap() = Some(lie);
    }

    fn tells(&self, lie: Lie) -> bool {
        self.lie.lock().unwrap().take_if(|next| *next == lie).is_some()
    }

    pub fn plant(&self, stores_to_skip: usize, stray: Stray) {
        *self.planted.lock().unwrap() = Some((stores_to_skip, stray));
    }
}

pub(super) struct Planes {
    words: Vec<i128>,
    stray: Option<Stray>,
}

fn plain(view: View<'_, Planes>) -> View<'_, Vec<i128>> {
    View { planes: &view.planes.words, field: view.field }
}

fn plain_row<'a>(row: &BitRow<'a, Planes>) -> BitRow<'a, Vec<i128>> {
    BitRow { planes: &row.planes.words, plane: row.plane, start: row.start, len: row.len }
}

fn add_at(table: &mut Vec<Fr>, index: usize, value: Fr) {
    table.resize(table.len().max(index + 1), Fr::ZERO);
    table[index] += value;
}

fn entries(row: &BitRow<'_, Planes>) -> Vec<Fr> {
    let &BitRow { planes, plane, start, len } = row;
    let mut entries = Reference.combine_bit_rows(&[plain_row(row)], &[Fr::ONE], len).unwrap();
    if let Some(Stray::Bit { entry, bit, amount }) = planes.stray
        && bit / LANES == plane
        && (start..start + len).contains(&entry)
    {
        entries[(entry - start) * LANES + bit % LANES] += Fr::from(amount);
    }
    entries
}

impl Tensors for Crooked {
    type Tensor = Integers;

    fn upload(&self, values: Arc<Integers>) -> Result<Arc<Integers>> {
        Ok(values)
    }

    fn download(&self, tensor: &Arc<Integers>) -> Result<Arc<Integers>> {
        Ok(tensor.clone())
    }

    fn apply(&self, operation: &Operation<'_, Integers>) -> Result<Integers> {
        Reference.apply(operation)
    }
}

impl Backend for Crooked {
    type Planes = Planes;
    type Table = Vec<Fr>;
    type Bases = <Reference as Backend>::Bases;

    fn planes(&self, len: usize, planes: usize) -> Result<Planes> {
        Ok(Planes { words: Reference.planes(len, planes)?, stray: None })
    }

    fn store(
        &self,
        planes: &mut Planes,
        offset: usize,
        values: &Integers,
        width: u32,
    ) -> Result<()> {
        let mut planted = self.planted.lock().unwrap();
        match planted.take() {
            Some((0, stray)) => planes.stray = Some(stray),
            other => *planted = other.map(|(skip, stray)| (skip - 1, stray)),
        }
        Reference.store(&mut planes.words, offset, values, width)
    }

    fn contract(&self, view: View<'_, Planes>, axis: Axis, weights: &Vec<Fr>) -> Result<Vec<Fr>> {
        let mut table = Reference.contract(plain(view), axis, weights)?;
        let mut add = |entry: usize, amount: Fr| {
            let line = entry / axis.inner;
            let index = line / axis.len * axis.inner + entry % axis.inner;
            add_at(&mut table, index, amount * weights[line % weights.len()]);
        };
        match view.planes.stray {
            Some(Stray::Bit { entry, bit, amount }) => {
                add(entry, Fr::from(amount) * Fr::from(view.field.weight_of_bit(bit as u32)))
            }
            Some(Stray::Entry { entry, amount }) => add(entry, amount.into()),
            // Only a combination of whole rows sees it.
            Some(Stray::Column(column)) if axis.inner > 1 => add_at(&mut table, column, weights[0]),
            _ => {}
        }
        if std::mem::take(&mut *self.after_lanes.lock().unwrap()) && self.tells(Lie::RowValue) {
            table[0] += Fr::ONE;
        }
        Ok(table)
    }

    fn weigh_lanes(
        &self,
        planes: &Planes,
        plane: usize,
        rows: usize,
        weights: &[Fr],
    ) -> Result<Vec<[Fr; LANES]>> {
        let row = |row: usize| {
            let start = row * weights.len();
            let entries = entries(&BitRow {
                planes,
                plane,
                start,
                len: weights.len().min(planes.words.len() - start),
            });
            std::array::from_fn(|lane| {
                entries[lane..]
                    .iter()
                    .step_by(LANES)
                    .zip(weights)
                    .map(|(bit, weight)| *bit * weight)
                    .sum()
            })
        };
        let mut sums: Vec<[Fr; LANES]> = (0..rows).map(row).collect();
        sums[0][0] += Fr::from(self.tells(Lie::LaneSum));
        *self.after_lanes.lock().unwrap() = true;
        Ok(sums)
    }

    fn weigh(&self, table: &mut Vec<Fr>, terms: &[(Vec<Fr>, Vec<Fr>)]) -> Result<()> {
        Reference.weigh(table, terms)?;
        let mut padded = self.padded.lock().unwrap();
        table.extend((*padded == Some(0)).then_some(Fr::ONE));
        *padded = padded.and_then(|skip| skip.checked_sub(1));
        Ok(())
    }

    fn combine_bit_rows(
        &self,
        rows: &[BitRow<'_, Planes>],
        weights: &[Fr],
        slots: usize,
    ) -> Result<Vec<Fr>> {
        let mut sum = vec![Fr::ZERO; LANES * slots];
        for (row, weight) in rows.iter().zip(weights) {
            sum.iter_mut().zip(entries(row)).for_each(|(total, entry)| *total += entry * weight);
        }
        Ok(sum)
    }

    fn booleanity(
        &self,
        rows: &[BitRow<'_, Planes>],
        weights: &[Fr],
        point: &[Fr],
        next_challenge: &mut dyn FnMut([Fr; 2]) -> Result<Fr>,
    ) -> Result<Vec<Fr>> {
        assert!(
            all_differ(weights.iter().chain(point)),
            "under equal weights, faults could cancel"
        );
        if self.tells(Lie::CleanBits) {
            return Reference.booleanity(
                &rows.iter().map(plain_row).collect::<Vec<_>>(),
                weights,
                point,
                next_challenge,
            );
        }
        booleanity_of(rows.iter().map(entries).collect(), weights, point, next_challenge)
    }

    fn commit_bits(
        &self,
        bases: &Self::Bases,
        rows: &[BitRow<'_, Planes>],
        blinds: &[Fr],
    ) -> Result<Vec<G1Affine>> {
        let commit = |(row, blind): (&BitRow<'_, Planes>, &Fr)| {
            let foreign = match row.planes.stray {
                Some(Stray::Point(point)) if (row.plane, row.start) == (0, 0) => point,
                _ => G1Affine::identity(),
            };
            let terms = bases.0.iter().zip(entries(row)).filter(|(_, entry)| *entry != Fr::ZERO);
            let sum: G1Projective = terms.map(|(generator, entry)| *generator * entry).sum();
            (sum + bases.1 * blind + foreign).into()
        };
        Ok(rows.iter().zip(blinds).map(commit).collect())
    }

    fn commit_integers(
        &self,
        bases: &Self::Bases,
        view: View<'_, Planes>,
        row_len: usize,
        blinds: &[Fr],
    ) -> Result<Vec<G1Affine>> {
        let mut rows = Reference.commit_integers(bases, plain(view), row_len, blinds)?;
        let (row, point) = match view.planes.stray {
            Some(Stray::Entry { entry, amount }) => {
                (entry / row_len, bases.0[entry % row_len] * Fr::from(amount))
            }
            Some(Stray::Column(column)) => (0, bases.0[column].into()),
            Some(Stray::Point(point)) => (0, point.into()),
            _ => return Ok(rows),
        };
        rows[row] = (rows[row] + point).into();
        Ok(rows)
    }

    fn table(&self, values: &[Fr]) -> Result<Vec<Fr>> {
        Reference.table(values)
    }

    fn read(&self, table: &Vec<Fr>) -> Result<Vec<Fr>> {
        Reference.read(table)
    }

    fn eq_table(&self, point: &[Fr]) -> Result<Vec<Fr>> {
        Reference.eq_table(point)
    }

    fn map_axis(&self, table: &Vec<Fr>, axis: Axis, matrix: &SparseMatrix) -> Result<Vec<Fr>> {
        Reference.map_axis(table, axis, matrix)
    }

    fn add(&self, sum: &mut Vec<Fr>, addend: &Vec<Fr>) -> Result<()> {
        Reference.add(sum, addend)
    }

    fn dot(&self, left: &Vec<Fr>, right: &Vec<Fr>) -> Result<Fr> {
        Reference.dot(left, right)
    }

    fn sumcheck_round(
        &self,
        pairs: &mut [Pair<Vec<Fr>>],
        challenge: Option<Fr>,
    ) -> Result<[Fr; 2]> {
        if self.tells(Lie::RightPadding) {
            pairs[0].right.push(Fr::ONE);
        }
        let [constant, leading] = Reference.sumcheck_round(pairs, challenge)?;
        Ok([constant, leading + Fr::from(self.tells(Lie::RoundSum))])
    }

    fn bases(&self, generators: &[G1Affine], blinder: G1Affine) -> Result<Self::Bases> {
        Reference.bases(generators, blinder)
    }

    fn msm(&self, bases: &Self::Bases, scalars: &[Fr]) -> Result<G1Projective> {
        Reference.msm(bases, scalars)
    }
}
