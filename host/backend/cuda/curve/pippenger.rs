//! Drives the kernels of `zkdl_gpu_kernels::msm`.

use std::ops::Range;

use ark_ff::{AdditiveGroup, PrimeField};
use rayon::prelude::*;
use zeroize::Zeroizing;
use zkdl_gpu_kernels::curve::{Affine, Xyzz};
use zkdl_gpu_kernels::msm::{CENSUS_LEN, Chunks, Run, SCAN_FAN_IN, Shape, Term, Windows};

use super::super::driver::{Buffer, Device};
use super::super::planes::Planes;
use super::plan;
use super::points::{self, grid, narrow};
use crate::Result;
use crate::backend::{Fr, G1Projective, View};

/// Rows of scalars.
#[derive(Clone, Copy)]
pub(super) enum Scalars<'a> {
    /// One row.
    Field(&'a [Fr]),
    Integers {
        view: View<'a, Planes>,
        rows: usize,
        row_len: usize,
    },
}

/// `Σ_c scalars[r, c] · generators[c]`, for each row `r`, in tiles of about `room` bytes.
pub(super) fn multiply_rows(
    device: &Device,
    generators: &Buffer<Affine>,
    scalars: Scalars<'_>,
    room: usize,
) -> Result<Vec<G1Projective>> {
    let (rows, columns) = scalars.dimensions();
    assert!(columns <= generators.len(), "a row has more scalars than there are generators");
    let (tile_rows, tile_columns) = plan::scalar_tile(rows, columns, scalars.width(), room);
    let mut sums = vec![G1Projective::ZERO; rows];
    for rows in tiles(rows, tile_rows) {
        for columns in tiles(columns, tile_columns) {
            let Some(tile) = Tile::load(device, scalars, &rows, &columns)? else { continue };
            let sorted = tile.sort(device)?;
            // SAFETY: the assertion above covers the tile's columns.
            let partials = unsafe { sorted.add(device, generators.address_of(columns.start)) }?;
            let runs = sorted.weigh(device, &partials)?;
            let Windows { count, bits } = tile.windows;
            let rows = sums[rows.clone()].par_iter_mut().zip(runs.par_chunks(count as usize));
            rows.for_each(|(sum, windows)| *sum += horner(windows, bits));
        }
    }
    Ok(sums)
}

fn tiles(len: usize, tile_len: usize) -> impl Iterator<Item = Range<usize>> {
    (0..len).step_by(tile_len).map(move |start| start..len.min(start + tile_len))
}

/// `Σ_w 2^(w · bits) · windows[w]`. Its doublings form a chain, which a CPU core walks faster.
fn horner(windows: &[Run], bits: u32) -> G1Projective {
    windows.iter().rev().fold(G1Projective::ZERO, |higher, window| {
        (0..bits).fold(higher, |point, _| point.double()) + points::to_projective(&window.weighted)
    })
}

impl Scalars<'_> {
    fn dimensions(self) -> (usize, usize) {
        match self {
            Self::Field(scalars) => (1, scalars.len()),
            Self::Integers { rows, row_len, .. } => (rows, row_len),
        }
    }

    /// Bits of two's complement that any such scalar fits.
    fn width(self) -> u32 {
        match self {
            Self::Field(_) => Fr::MODULUS_BIT_SIZE,
            Self::Integers { view: View { field, .. }, .. } => {
                field.width + u32::from(!field.signed) + u32::from(field.round)
            }
        }
    }
}

/// Scalars on the device, and the windows that suit their values.
struct Tile {
    limbs: Buffer<u32>,
    shape: Shape,
    windows: Windows,
}

impl Tile {
    /// `None` if the scalars are all zero.
    fn load(
        device: &Device,
        scalars: Scalars<'_>,
        rows: &Range<usize>,
        columns: &Range<usize>,
    ) -> Result<Option<Self>> {
        let limbs = scalars.width().div_ceil(32);
        let shape = Shape { rows: narrow(rows.len()), columns: narrow(columns.len()), limbs };
        let len = rows.len() * columns.len();
        let limbs = device.allocate::<u32>(len * limbs as usize)?;
        let census = device.zeroed::<u32>(CENSUS_LEN)?;
        let (grid, out, counters) = (device.striding_grid(len), limbs.global(), census.global());
        match scalars {
            Scalars::Field(scalars) => {
                let words = scalars[columns.clone()].iter().map(|scalar| scalar.0.0);
                let elements = device.upload(&Zeroizing::new(words.collect::<Vec<[u64; 4]>>()))?;
                // SAFETY: all buffers were sized for `shape`.
                unsafe {
                    device.launch(
                        "scalars_from_field",
                        grid,
                        &[&out, &counters, &shape, &elements.global()],
                    )
                }
            }
            Scalars::Integers { view, row_len, .. } => {
                let (view, start) = (view.layout(), rows.start * row_len + columns.start);
                // SAFETY: as above, and the planes are borrowed.
                unsafe {
                    device.launch(
                        "scalars_from_view",
                        grid,
                        &[&out, &counters, &shape, &view, &start, &row_len],
                    )
                }
            }
        }?;

        let census = census.to_vec()?;
        let nonzero = census.iter().sum::<u32>() as usize;
        Ok(census.iter().rposition(|&count| count > 0).map(|width| Self {
            limbs,
            shape,
            windows: plan::windows(rows.len(), nonzero, narrow(width)),
        }))
    }

    fn sort(&self, device: &Device) -> Result<Sorted> {
        let Self { shape, windows, .. } = *self;
        let buckets = shape.rows as usize * windows.count as usize * windows.magnitudes() as usize;
        let mut starts = device.zeroed::<u32>(buckets + 1)?;
        let (bounds, limbs) = (starts.global(), self.limbs.global());
        let grid = device.striding_grid(shape.scalars() as usize);
        // SAFETY: the windows cover the measured width, and there is a counter for each bucket.
        unsafe { device.launch("count_terms", grid, &[&bounds, &limbs, &shape, &windows]) }?;
        prefix_sums(device, &mut starts)?;
        let total = starts.read(buckets..buckets + 1)?[0];
        let terms = device.allocate::<Term>(total as usize)?;
        // SAFETY: as above, and there is room for the terms that were counted.
        unsafe {
            device.launch(
                "scatter_terms",
                grid,
                &[&terms.global(), &bounds, &limbs, &shape, &windows],
            )
        }?;
        let log_len = plan::log_chunk_len(terms.len(), device.resident_threads());
        let chunks = Chunks { terms: total, log_len };
        Ok(Sorted { terms, starts, chunks, windows, columns: shape.columns })
    }
}

/// Replaces `counts` by their inclusive prefix sums.
fn prefix_sums(device: &Device, counts: &mut Buffer<u32>) -> Result<()> {
    let mut totals = device.allocate::<u32>(counts.len().div_ceil(SCAN_FAN_IN as usize))?;
    let (grid, upper, lower, len) =
        (grid(totals.len()), totals.global(), counts.global(), narrow(counts.len()));
    if totals.len() > 1 {
        // SAFETY: there is a total for each run of counters.
        unsafe { device.launch("scan_up", grid, &[&upper, &lower, &len]) }?;
        prefix_sums(device, &mut totals)?;
    }
    // SAFETY: as above; a lone total is not read.
    unsafe { device.launch("scan_down", grid, &[&upper, &lower, &len]) }
}

/// A tile's terms in the order of their buckets.
struct Sorted {
    terms: Buffer<Term>,
    /// Where each bucket starts, and where the last one ends.
    starts: Buffer<u32>,
    chunks: Chunks,
    windows: Windows,
    columns: u32,
}

impl Sorted {
    fn buckets(&self) -> usize {
        self.starts.len() - 1
    }

    /// Adds up each bucket.
    ///
    /// # Safety
    /// There must be a generator for each column at the address `generators`.
    unsafe fn add(&self, device: &Device, generators: u64) -> Result<Buffer<Xyzz>> {
        let (chunks, terms, starts) = (self.chunks, self.terms.global(), self.starts.global());
        let partials = device.allocate(chunks.count() as usize + self.buckets())?;
        let (grid, pieces) = (grid(chunks.count() as usize), partials.global());
        // SAFETY: the caller's promise, and there is a point for each chunk and bucket.
        unsafe { device.launch("add_terms", grid, &[&pieces, &terms, &chunks, &generators]) }?;
        // A bucket has at most a term for each column, and may start in the middle of a chunk.
        let most_pieces = chunks.count().min(self.columns.div_ceil(1 << chunks.log_len) + 1);
        for level in 0..most_pieces.next_power_of_two().ilog2() {
            // SAFETY: these are the same terms, and their starts.
            unsafe {
                device.launch(
                    "merge_pieces",
                    grid,
                    &[&pieces, &terms, &chunks, &starts, &(1u32 << level)],
                )
            }?;
        }
        Ok(partials)
    }

    /// One run for each window of each row, from what [`add`](Self::add) returned.
    fn weigh(&self, device: &Device, partials: &Buffer<Xyzz>) -> Result<Vec<Run>> {
        let windows = self.buckets() / self.windows.magnitudes() as usize;
        // Wide steps do less work, and narrow ones finish sooner once the GPU is not full.
        let next_level = |len: usize| {
            let wanted = if len > 8 * device.resident_threads() { 3 } else { 2 };
            let log_fan_in = (len / windows).ilog2().min(wanted);
            device.zeroed::<Run>(len >> log_fan_in).map(|runs| (runs, log_fan_in))
        };

        let (mut runs, log_fan_in) = next_level(self.buckets())?;
        let (len, pieces, starts) = (narrow(runs.len()), partials.global(), self.starts.global());
        // SAFETY: the runs cover the buckets exactly, and the pieces are merged.
        unsafe {
            device.launch(
                "weigh_buckets",
                grid(runs.len()),
                &[&runs.global(), &len, &log_fan_in, &pieces, &self.chunks, &starts],
            )
        }?;
        while runs.len() > windows {
            let (joined, log_fan_in) = next_level(runs.len())?;
            let len = narrow(joined.len());
            // SAFETY: the joined runs cover `runs` exactly.
            unsafe {
                device.launch(
                    "join_runs",
                    grid(joined.len()),
                    &[&joined.global(), &len, &log_fan_in, &runs.global()],
                )
            }?;
            runs = joined;
        }
        runs.to_vec()
    }
}
