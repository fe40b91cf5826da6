//! What the integers mean, as bytes to commit to. `docs/data.md` gives the layout.

use zeroize::Zeroizing;

use super::{Encoding, Scale, long_axes};

/// Takes each piece in turn. Every piece has a fixed length or follows its length, so different
/// encodings give different bytes.
struct Writer<'w>(&'w mut dyn FnMut(&[u8]));

impl Writer<'_> {
    fn count(&mut self, count: usize) {
        self.0(&(count as u64).to_le_bytes());
    }

    fn number(&mut self, value: &f64) {
        self.0(&value.to_le_bytes());
    }

    fn text(&mut self, text: &impl AsRef<str>) {
        self.count(text.as_ref().len());
        self.0(text.as_ref().as_bytes());
    }

    fn scale(&mut self, scale: &Scale) {
        self.number(&scale.mean);
        self.number(&scale.deviation);
    }

    /// Also writes an option, as a list of at most one item.
    fn list<T>(
        &mut self,
        items: impl IntoIterator<Item = T, IntoIter: ExactSizeIterator>,
        write: impl Fn(&mut Self, T),
    ) {
        let items = items.into_iter();
        self.count(items.len());
        items.for_each(|item| write(self, item));
    }
}

impl Encoding {
    pub fn meaning(&self) -> Zeroizing<Vec<u8>> {
        // Measured first, so that growing leaves no copy behind.
        let mut len = 0;
        self.write_meaning(&mut Writer(&mut |piece| len += piece.len()));
        let mut bytes = Zeroizing::new(Vec::with_capacity(len));
        self.write_meaning(&mut Writer(&mut |piece| bytes.extend(piece)));
        bytes
    }

    fn write_meaning(&self, out: &mut Writer<'_>) {
        out.list(self.columns.as_deref().unwrap_or_default(), Writer::text);
        out.list(&self.categories, |out, (&column, names)| {
            out.count(column);
            out.list(names, |out, name| out.list(name, Writer::text));
        });
        out.list(self.fills.as_deref().unwrap_or_default(), Writer::number);
        out.list(self.scales.as_deref().unwrap_or_default(), Writer::scale);
        // Bytes are divided by 255 with or without the flag.
        out.list(&self.divisor.filter(|&divisor| !self.is_bytes && divisor != 1.0), Writer::number);
        // With one channel, nothing moves.
        let moved = self.channels_last.as_deref().filter(|shape| shape.last() != Some(&1));
        out.list(long_axes(moved.unwrap_or_default()), Writer::count);
        out.list(&self.target.names, Writer::text);
        out.list(self.target.classes.as_deref().unwrap_or_default(), Writer::text);
        out.list(&self.target.scales, Writer::scale);
    }
}
