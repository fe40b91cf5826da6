//! How a run's steps are divided into chunks.

use std::ops::Range;

/// Chunks of `steps_per_chunk` steps, each cut short at the end of a period or of the run.
#[derive(Clone, Copy)]
pub struct Division {
    steps: usize,
    pub steps_per_chunk: usize,
    period: usize,
}

impl Division {
    pub fn new(steps: usize, longest: usize, period: Option<usize>) -> Self {
        let steps_per_chunk = longest.min(steps).min(period.unwrap_or(steps));
        Self { steps, steps_per_chunk, period: period.unwrap_or(steps_per_chunk) }
    }

    fn per_period(self) -> usize {
        self.period.div_ceil(self.steps_per_chunk)
    }

    pub fn chunks(self) -> usize {
        let (periods, rest) = (self.steps / self.period, self.steps % self.period);
        periods * self.per_period() + rest.div_ceil(self.steps_per_chunk)
    }

    /// The step at which chunk `boundary` begins, or the run's end.
    pub fn step_at(self, boundary: usize) -> usize {
        let (periods, rest) = (boundary / self.per_period(), boundary % self.per_period());
        (periods * self.period + rest * self.steps_per_chunk).min(self.steps)
    }

    pub fn steps_of(self, index: usize) -> Range<usize> {
        self.step_at(index)..self.step_at(index + 1)
    }

    /// The earliest chunk that has the plan of chunk `index`. The run's first and last chunks have
    /// their own. The others begin a period, or end one, or do neither.
    pub fn alike(self, index: usize) -> usize {
        let per_period = self.per_period();
        match index % per_period {
            _ if index == 0 || index + 1 == self.chunks() => index,
            0 => per_period,
            last if last + 1 == per_period => last,
            _ => 1,
        }
    }

    /// The values of [`alike`](Self::alike) among the first `chunks` chunks, each with its frequency.
    pub fn kinds(self, chunks: usize) -> Vec<(usize, usize)> {
        let (per_period, last) = (self.per_period(), self.chunks() - 1);
        let highest_inner = chunks.min(last).saturating_sub(1);
        let beginning = highest_inner / per_period;
        let ending = if per_period > 1 { (highest_inner + 1) / per_period } else { 0 };
        let kinds = [
            (0, usize::from(chunks > 0)),
            (1, highest_inner - beginning - ending),
            (per_period - 1, ending),
            (per_period, beginning),
            (last, usize::from(last > 0 && chunks > last)),
        ];
        kinds.into_iter().filter(|&(_, count)| count > 0).collect()
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;

    #[test]
    fn chunks_cover_the_run_cross_no_period_and_are_counted_by_kind() {
        for (steps, longest) in (1..30).flat_map(|steps| (1..11).map(move |it| (steps, it))) {
            for period in [None, Some(4), Some(8)] {
                let division = Division::new(steps, longest, period);
                let (mut start, mut kinds) = (0, BTreeMap::new());
                for index in 0..division.chunks() {
                    let of_period = period.map_or(steps, |period| (start / period + 1) * period);
                    let end = steps.min(start + longest).min(of_period);
                    assert!(start < end);
                    assert_eq!(division.steps_of(index), start..end);
                    let plan = |steps: Range<usize>| {
                        let renews = period.map(|period| steps.start.is_multiple_of(period));
                        (steps.len(), renews, steps.start == 0, steps.end == division.steps)
                    };
                    assert!(plan(start..end) == plan(division.steps_of(division.alike(index))));
                    *kinds.entry(division.alike(index)).or_insert(0) += 1;
                    assert_eq!(division.kinds(index + 1), Vec::from_iter(kinds.clone()));
                    start = end;
                }
                assert_eq!((start, division.kinds(0)), (steps, vec![]));
            }
        }
    }
}
