//! Index arithmetic for reading one axis of a tensor as several.

/// `out[i₀, i₁, …] = in[(offset + Σ stepₖ · iₖ) / divisor]`, or zero where that is out of bounds.
#[derive(Clone)]
pub struct Gather {
    /// The length and step of each new axis.
    pub axes: Vec<(usize, i64)>,
    pub offset: i64,
    pub divisor: i64,
    /// Whether a division with a remainder gives zero, rather than rounding down.
    pub exact: bool,
}

impl Gather {
    /// Reads `in[offset + Σ stepₖ · iₖ]`.
    pub fn strided(axes: &[(usize, i64)], offset: i64) -> Self {
        Self { axes: axes.to_vec(), offset, divisor: 1, exact: true }
    }

    /// Cuts an axis down to `len`, or extends it with zeros.
    pub fn resize(len: usize) -> Self {
        Self::strided(&[(len, 1)], 0)
    }

    /// Splits an axis into axes of `shape`, in row-major order.
    pub fn split(shape: &[usize]) -> Self {
        let step = |axis: usize| shape[axis + 1..].iter().product::<usize>() as i64;
        let axes: Vec<_> = (0..shape.len()).map(|axis| (shape[axis], step(axis))).collect();
        Self::strided(&axes, 0)
    }

    /// Repeats each of `len` entries `times` times in a row.
    pub fn stretch(len: usize, times: usize) -> Self {
        Self { axes: vec![(len * times, 1)], offset: 0, divisor: times as i64, exact: false }
    }

    /// Whether it only gives an axis of `input_len` entries another shape.
    pub fn is_split_of(&self, input_len: usize) -> bool {
        let shape: Vec<usize> = self.axes.iter().map(|&(len, _)| len).collect();
        (self.offset, self.divisor, self.len()) == (0, 1, input_len)
            && self.axes == Self::split(&shape).axes
    }

    /// The number of output positions.
    pub fn len(&self) -> usize {
        self.axes.iter().map(|&(len, _)| len).product()
    }

    /// For each output position in row-major order, the input position that it reads.
    pub fn sources(&self, input_len: usize) -> Vec<Option<usize>> {
        let positions = self.axes.iter().fold(vec![self.offset], |positions, &(len, step)| {
            positions
                .iter()
                .flat_map(|start| (0..len as i64).map(move |i| start + step * i))
                .collect()
        });
        let source = |position: i64| {
            let index = usize::try_from(position.div_euclid(self.divisor)).ok()?;
            let lands = !self.exact || position % self.divisor == 0;
            (lands && index < input_len).then_some(index)
        };
        positions.into_iter().map(source).collect()
    }
}
