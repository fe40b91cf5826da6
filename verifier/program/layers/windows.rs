//! Windows that slide over the last axes of a `[batch, channels, sides…]` tensor.

use super::Call;
use crate::graph::Gather;
use crate::program::value::Value;

/// How a window slides along one side. Position y with tap i reads entry
/// y · `stride` + i · `dilation` − `padding`.
#[derive(Clone, Copy)]
pub(super) struct Slide {
    pub len: usize,
    pub positions: usize,
    pub kernel: usize,
    pub stride: usize,
    pub padding: usize,
    pub dilation: usize,
}

impl Slide {
    /// One for each side of `x`, from the layer's keys. Without a `stride`, windows adjoin.
    pub fn all(call: &Call<'_, '_>, x: Value<'_>) -> Result<Vec<Self>, String> {
        let (shape, kernel) = (x.shape(), call.lengths("kernel"));
        check_sides(x, kernel.len())?;
        let along = |side: usize| {
            let key =
                |key: &str, default: usize| call.lengths(key).get(side).map_or(default, |&it| it);
            let (len, kernel) = (shape[2 + side], kernel[side]);
            let (stride, padding, dilation) =
                (key("stride", kernel), key("padding", 0), key("dilation", 1));
            // With `ceil`, a last window may hang over the end, but must not begin in the padding.
            let overhang = if call.flag("ceil") { stride - 1 } else { 0 };
            let room = (len + 2 * padding + overhang).checked_sub((kernel - 1) * dilation + 1)?;
            let most =
                if call.flag("ceil") { (len + padding).div_ceil(stride) } else { usize::MAX };
            Some(Self {
                len,
                positions: (room / stride + 1).min(most),
                kernel,
                stride,
                padding,
                dilation,
            })
        };
        (0..kernel.len()).map(along).collect::<Option<_>>().ok_or_else(|| {
            format!(
                "its kernel {kernel:?} does not fit its input of shape {:?} with padding {:?}; use a smaller kernel",
                &shape[1..],
                call.lengths("padding")
            )
        })
    }

    /// From a side to its positions and their taps.
    pub fn windows(self) -> Gather {
        let axes = [(self.positions, self.stride as i64), (self.kernel, self.dilation as i64)];
        Gather::strided(&axes, -(self.padding as i64))
    }

    /// The [windows](Self::windows) along `axis` of `x`.
    pub fn windows_of(self, x: Value<'_>, axis: usize) -> Value<'_> {
        if (self.stride, self.padding, self.dilation) != (self.kernel, 0, 1) {
            return x.gather(axis, self.windows());
        }
        // Windows that adjoin are only another shape, and so is their gradient.
        x.slice(axis, 0, self.positions * self.kernel).split(axis, &[self.positions, self.kernel])
    }

    /// From positions to the entries of a side and their taps: the position that read each, if any.
    pub fn readers(self) -> Gather {
        let axes = vec![(self.len, 1), (self.kernel, -(self.dilation as i64))];
        Gather { axes, offset: self.padding as i64, divisor: self.stride as i64, exact: true }
    }
}

pub(super) fn check_sides(x: Value<'_>, sides: usize) -> Result<(), String> {
    if x.rank() == 2 + sides {
        return Ok(());
    }
    let needed = if sides == 1 { "[channels, length]" } else { "[channels, height, width]" };
    Err(format!(
        "it gets shape {:?} but needs {needed}; give model.input those axes, and put flatten and linear layers after it",
        x.shape().get(1..).unwrap_or_default()
    ))
}

/// `x` with each of its last axes gathered by one of `slides`.
pub(super) fn gather_sides<'p>(
    x: Value<'p>,
    slides: &[Slide],
    gather: fn(Slide) -> Gather,
) -> Value<'p> {
    let first = x.rank() - slides.len();
    slides.iter().enumerate().rfold(x, |x, (side, &slide)| x.gather(first + side, gather(slide)))
}
