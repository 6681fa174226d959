//! Keeps a spreadsheet from running text as a formula, in a way that can be undone exactly.

use std::borrow::Cow;

const FORMULA_STARTS: [char; 8] = ['=', '+', '-', '@', '＝', '＋', '－', '＠'];
/// A spreadsheet that expects another separator starts a new cell after each of these.
const CELL_BREAKS: [char; 4] = [';', '\t', '\r', '\n'];

/// Text that already has apostrophes before a formula gets one more, so that no two texts merge.
fn is_risky(piece: &str) -> bool {
    piece.trim_start_matches(['\'', '"', ' ']).starts_with(FORMULA_STARTS)
}

pub fn escaped(text: &str) -> String {
    text.split_inclusive(CELL_BREAKS)
        .flat_map(|piece| [if is_risky(piece) { "'" } else { "" }, piece])
        .collect()
}

pub fn unescaped(text: &str) -> Cow<'_, str> {
    if !text.contains('\'') {
        return Cow::Borrowed(text);
    }
    let pieces = text.split_inclusive(CELL_BREAKS);
    pieces
        .map(|piece| piece.strip_prefix('\'').filter(|rest| is_risky(rest)).unwrap_or(piece))
        .collect()
}
