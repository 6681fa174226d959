//! What one cell says, in a table with a column for each series.

const DONE: [&str; 8] = ["x", "✓", "✔", "yes", "y", "true", "done", "yes_manual"];
const NOTHING: [&str; 14] = [
    "",
    "-",
    "n/a",
    "nan",
    "null",
    "no",
    "n",
    "false",
    "yes_auto",
    "skip",
    "unknown",
    "unavailable",
    "none",
    "undefined",
];

pub enum Cell<'a> {
    Nothing,
    Done,
    /// Without its unit, and yet to be read as the file writes its numbers.
    Number(&'a str),
    /// Loop Habit Tracker writes a measured habit in thousandths.
    Thousandths(i64),
    Text,
}

pub fn cell(written: &str, has_habit_codes: bool) -> Cell<'_> {
    let is = |words: &[&str]| words.iter().any(|word| word.eq_ignore_ascii_case(written));
    let number = written.trim_end_matches(|c: char| !c.is_ascii_digit());
    let is_number = !number.is_empty()
        && number
            .chars()
            .all(|c| c.is_ascii_digit() || c.is_whitespace() || "+-−.,'eE".contains(c));
    match written.parse().ok().filter(|_| has_habit_codes) {
        Some(2) => Cell::Done,
        // Unknown, not done, implied by other days, and skipped.
        Some(-1 | 0 | 1 | 3) => Cell::Nothing,
        Some(amount) => Cell::Thousandths(amount),
        None if is(&NOTHING) => Cell::Nothing,
        None if is(&DONE) => Cell::Done,
        None if is_number => Cell::Number(number),
        None => Cell::Text,
    }
}

/// What an entity's state is when it has none.
pub fn is_no_state(written: &str) -> bool {
    ["", "unavailable", "unknown", "nan"].iter().any(|word| word.eq_ignore_ascii_case(written))
}
