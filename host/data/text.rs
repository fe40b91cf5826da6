//! Text in the encodings that editors and spreadsheets save.

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::{Error, Result};

/// Decodes UTF-8 or UTF-16, with or without a byte-order mark, or else Windows-1252.
///
/// Lone carriage returns and no-break spaces, which TOML forbids and editors do not show, become
/// line feeds and spaces.
pub(crate) fn decode_text(bytes: &[u8]) -> Result<Cow<'_, str>> {
    let (encoding, mark) = detect(bytes);
    let text = if encoding == UTF_8 && mark == 0 {
        Some(utf8_or_windows_1252(bytes))
    } else {
        encoding.decode_without_bom_handling_and_without_replacement(&bytes[mark..])
    };
    match text {
        Some(text) if !text.contains('\0') => Ok(plain_spacing(text)),
        Some(_) => Err(Error::Data("the file is binary, or UTF-32; save it as UTF-8 text".into())),
        None => Err(Error::Data(format!(
            "the file starts as {} but does not go on as such; save it again as UTF-8",
            encoding.name()
        ))),
    }
}

fn plain_spacing(text: Cow<'_, str>) -> Cow<'_, str> {
    if !text.contains(['\r', '\u{a0}']) {
        return text;
    }
    text.replace("\r\n", "\n").replace('\r', "\n").replace('\u{a0}', " ").into()
}

/// The encoding of a file that starts with `head`, and the length of its byte-order mark.
/// Windows-1252 is reported as UTF-8, since the two differ only outside ASCII.
pub(super) fn detect(head: &[u8]) -> (&'static Encoding, usize) {
    if let Some(marked) = Encoding::for_bom(head) {
        return marked;
    }
    let (units, _) = head[..head.len().min(1024)].as_chunks::<2>();
    let mostly_ascii = |unit: fn([u8; 2]) -> u16| {
        let ascii = |&&pair: &&[u8; 2]| matches!(unit(pair), 9 | 10 | 13 | 32..127);
        2 * units.iter().filter(ascii).count() > units.len()
    };
    if mostly_ascii(u16::from_le_bytes) {
        (UTF_16LE, 0)
    } else if mostly_ascii(u16::from_be_bytes) {
        (UTF_16BE, 0)
    } else {
        (UTF_8, 0)
    }
}

/// Whether a file that starts with `head` is free of the control codes that text never has.
pub(super) fn is_text(head: &[u8]) -> bool {
    let (text, _, _) = detect(head).0.decode(head);
    !text.contains(|character| matches!(character, '\0'..='\x08'))
}

/// Accented Windows-1252 text is almost never valid UTF-8, so validity tells the two apart, even
/// where a file was edited in both.
pub(super) fn utf8_or_windows_1252(bytes: &[u8]) -> Cow<'_, str> {
    if let Ok(text) = std::str::from_utf8(bytes) {
        return Cow::Borrowed(text);
    }
    let legacy = |bytes| WINDOWS_1252.decode_without_bom_handling(bytes).0;
    let pieces = bytes.utf8_chunks().flat_map(|part| [part.valid().into(), legacy(part.invalid())]);
    Cow::Owned(pieces.collect())
}
