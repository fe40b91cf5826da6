//! Turns pictures of one size into bytes, as channels × height × width.

use std::io::Cursor;
use std::path::{Path, PathBuf};

use image::metadata::Orientation;
use image::{DynamicImage, ImageDecoder, ImageFormat, ImageReader, Limits};
use zeroize::Zeroizing;

use super::listing::PNG;
use crate::Result;
use crate::data::formats::guard::guarded;
use crate::data::input::{damaged, read_limited};
use crate::data::limits;
use crate::data::matrix::{Matrix, Origin};
use crate::data::message::{changed, printable, refuse};

/// There are three channels if any picture has colour or `wanted_width` calls for them, else one.
pub(super) fn pixels(
    name: &str,
    paths: Vec<PathBuf>,
    wanted_width: Option<usize>,
) -> Result<Matrix<'static>> {
    let (mut first, mut channels, mut stored) = (None, 1, 0);
    for path in &paths {
        let picture = Picture::open(path)?;
        let size = *first.get_or_insert(picture.size);
        if picture.size != size {
            let problem = format!(
                "it is {} pixels, but {} is {size}; resize or crop all pictures to one size",
                picture.size,
                printable(paths[0].display())
            );
            return Err(refuse(picture.name, problem));
        }
        channels = channels.max(picture.channels);
        stored += picture.stored_len;
    }
    let size = first.unwrap_or_default();
    if wanted_width == Some(3 * size.width * size.height) {
        channels = 3;
    }
    let features = channels * size.width * size.height;
    let values = (paths.len() as u64).saturating_mul(features as u64);
    limits::check_expansion(name, stored, values, "save the pixels as .npy")?;

    let shape = vec![paths.len(), channels, size.height, size.width];
    let mut matrix = Matrix::new(Origin::new(name), shape, true, move |sink| {
        let mut run = Zeroizing::new(Vec::with_capacity(features));
        paths.iter().enumerate().try_for_each(|(example, path)| {
            let picture = Picture::open(path)?;
            if picture.size != size || picture.channels > channels {
                return Err(changed(&picture.name));
            }
            let rgba = picture.decode()?;
            run.clear();
            for channel in 0..channels {
                run.extend(rgba.as_chunks::<4>().0.iter().map(|pixel| f64::from(pixel[channel])));
            }
            sink(example * features, &run)
        })
    })?;
    matrix.is_pictures = true;
    Ok(matrix)
}

#[derive(Clone, Copy, Default, PartialEq)]
struct Size {
    width: usize,
    height: usize,
}

impl std::fmt::Display for Size {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{} × {}", self.width, self.height)
    }
}

/// A picture whose header has been read and fits the limits.
struct Picture {
    name: String,
    stored_len: u64,
    /// Once it is upright.
    size: Size,
    channels: usize,
    orientation: Orientation,
    decoder: Box<dyn ImageDecoder>,
}

impl Picture {
    fn open(path: &Path) -> Result<Self> {
        use Orientation::{Rotate90, Rotate90FlipH, Rotate270, Rotate270FlipH};

        let name = printable(path.display());
        let bytes = Zeroizing::new(read_limited(path, limits::PICTURE_BYTES)?);
        let format = if bytes.starts_with(PNG) { ImageFormat::Png } else { ImageFormat::Jpeg };
        if format == ImageFormat::Jpeg && !jpeg_is_whole(&bytes) {
            return Err(damaged(&name, "the picture has no end"));
        }
        let stored_len = bytes.len() as u64;
        let mut reader = ImageReader::with_format(Cursor::new(bytes), format);
        let mut budget = Limits::default();
        budget.max_alloc = Some(limits::PICTURE_BYTES);
        reader.limits(budget);
        let mut decoder = guarded(&name, || reader.into_decoder())?;
        let orientation = guarded(&name, || decoder.orientation())?;

        let (width, height) = decoder.dimensions();
        let size = match orientation {
            Rotate90 | Rotate270 | Rotate90FlipH | Rotate270FlipH => {
                Size { width: height as usize, height: width as usize }
            }
            _ => Size { width: width as usize, height: height as usize },
        };
        let channels = if decoder.color_type().has_color() { 3 } else { 1 };
        let features = limits::volume(&[channels, size.width, size.height]);
        if features.is_none_or(|features| features as u64 > limits::FEATURES) {
            let limit = limits::FEATURES;
            let problem = format!(
                "{size} pixels is above the limit of {limit} features; shrink the pictures"
            );
            return Err(refuse(name, problem));
        }
        Ok(Self { name, stored_len, size, channels, orientation, decoder: Box::new(decoder) })
    }

    /// Red, green, blue and alpha of each pixel.
    fn decode(self) -> Result<Zeroizing<Vec<u8>>> {
        let mut image = guarded(&self.name, || DynamicImage::from_decoder(self.decoder))?;
        image.apply_orientation(self.orientation);
        let rgba = Zeroizing::new(image.into_rgba8().into_raw());
        let (pixels, _) = rgba.as_chunks::<4>();
        let differs = |from: usize, to| pixels.iter().any(|p| p[from..to] != pixels[0][from..to]);
        if !differs(0, 3) && differs(3, 4) {
            let problem = "it is drawn in transparency alone, which is not read; put the pictures \
                           on a background";
            return Err(refuse(self.name, problem));
        }
        Ok(rgba)
    }
}

/// Whether the end marker follows the pixels. The decoder would fill in what is cut off with grey.
fn jpeg_is_whole(bytes: &[u8]) -> bool {
    const START_OF_SCAN: u8 = 0xda;
    let mut rest = bytes.get(2..).unwrap_or_default();
    // Segments are skipped by their lengths, since one may hold a thumbnail with its own end.
    loop {
        let skip = match *rest {
            [] => return false,
            [0xff, START_OF_SCAN, ..] => return rest.windows(2).any(|pair| pair == [0xff, 0xd9]),
            [0xff, 0xc0..=0xfe, high, low, ..] => 2 + usize::from(u16::from_be_bytes([high, low])),
            _ => 1,
        };
        rest = rest.get(skip..).unwrap_or_default();
    }
}
