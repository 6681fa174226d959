//! Turns a file's bytes into text, whichever common encoding it was saved in.

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::model::Invalid;

/// Reads UTF-8 and UTF-16, with or without a byte-order mark, and Windows-1252.
pub fn decode_text(bytes: &[u8]) -> Result<String, Invalid> {
    let (encoding, mark) = Encoding::for_bom(bytes).unwrap_or_else(|| (unmarked(bytes), 0));
    encoding
        .decode_without_bom_handling_and_without_replacement(&bytes[mark..])
        .map(Cow::into_owned)
        .ok_or_else(|| {
            Invalid::new(format!("This is not sound {} text. Save it as UTF-8.", encoding.name()))
        })
}

fn unmarked(bytes: &[u8]) -> &'static Encoding {
    match bytes {
        [0, 1..=255, ..] => UTF_16BE,
        [1..=255, 0, ..] => UTF_16LE,
        _ if str::from_utf8(bytes).is_ok() => UTF_8,
        _ => WINDOWS_1252,
    }
}
