//! Cuts a table into rows and cells, and finds its header.
//!
//! The `csv` crate is not used for reading. It takes a quote after a space for text, lets a quote
//! that is never closed swallow the rest of the file, and loses count of lines over blank ones.

use std::borrow::Cow;

use super::columns::{Columns, Mismatch};
use super::dates;
use super::decode::{Text, at_line};
use super::options::ReadOptions;
use super::series::{self, Cell};
use crate::model::{Invalid, text};

const SEPARATORS: [u8; 4] = *b"\t;,|";
/// How many lines of title may stand above the header.
const MOST_TITLE_LINES: usize = 50;

pub type Cells<'a> = Vec<Cow<'a, str>>;

pub struct Table {
    pub columns: Columns,
    pub separator: u8,
    /// Empty when the table has none.
    pub header: Vec<String>,
    /// On the lines that were passed over above the first row.
    pub notes: Vec<String>,
}

/// Why a line does not start the table. Only the nearest miss is reported.
struct Miss {
    refusal: Invalid,
    /// Whether it names one of the two columns needed, and how many cells it has.
    nearness: (bool, usize),
    /// It is the header, but a flag is needed to read it.
    is_final: bool,
}

/// A row's cells, or why they cannot be read.
type Found<'a> = Result<Cells<'a>, Invalid>;

impl Miss {
    fn new(line: u64, cells: &[&str], mismatch: Mismatch, options: &ReadOptions) -> Self {
        let is_data = cells.len() > 1 && cells.iter().any(|cell| dates::looks_like_time(cell));
        let (refusal, is_near, is_final) = match mismatch {
            Mismatch::Ambiguous(refusal) => (refusal, true, true),
            _ if is_data && !is_numbered(options) => (no_header(cells), false, false),
            Mismatch::Partial(refusal) => (refusal, true, false),
            Mismatch::Unrelated(refusal) => (refusal, false, false),
        };
        Self { refusal: at_line(line, refusal), nearness: (is_near, cells.len()), is_final }
    }
}

impl Table {
    /// Leaves `text` at the first row of data.
    pub fn find(text: &mut Text<'_>, options: &ReadOptions) -> Result<Self, Invalid> {
        let mut nearest: Option<Miss> = None;
        let mut title = None;
        for _ in 0..MOST_TITLE_LINES {
            let Some(length) = next_filled_line(text)? else { break };
            let (line, written) = (text.line(), text.unread()[..length].trim().replace('\t', " "));
            let written = text::shorten(&written, 60);
            match Self::starting_at(text, length, options) {
                Ok(mut table) => {
                    table.notes.extend(title);
                    if !table.header.is_empty() {
                        if is_numbered(options) {
                            table.notes.push(format!("Took line {line} for the header: {written}"));
                        }
                        text.consume(length);
                    }
                    return Ok(table);
                }
                Err(Some(miss)) if miss.is_final => return Err(miss.refusal),
                Err(miss) => {
                    nearest = miss.into_iter().chain(nearest).max_by_key(|miss| miss.nearness)
                }
            }
            title.get_or_insert_with(|| {
                format!("Passed over the text above the table, from line {line}: {written}")
            });
            text.consume(length);
        }
        let empty = || {
            Invalid::new("The file is empty. Give JSON Lines, a JSON array, or CSV with a header.")
        };
        Err(nearest.map_or_else(empty, |miss| miss.refusal))
    }

    /// The table whose header, or first row if it has none, is the next `length` bytes.
    fn starting_at(
        text: &Text<'_>,
        length: usize,
        options: &ReadOptions,
    ) -> Result<Self, Option<Miss>> {
        let mut misses = Vec::new();
        for (separator, cells) in splittings(&text.unread()[..length]) {
            let names: Vec<&str> = cells.iter().map(AsRef::as_ref).collect();
            let columns = match Columns::find(&names, options) {
                Ok(columns) => columns,
                Err(mismatch) => match Columns::of_series(&names, options)
                    .filter(|columns| precedes_series(text, length, separator, columns))
                {
                    Some(columns) => columns,
                    None => {
                        misses.push(Miss::new(text.line(), &names, mismatch, options));
                        continue;
                    }
                },
            };
            let header = match is_numbered(options) {
                true if dates::looks_like_time(names[columns.time[0]]) => Vec::new(),
                true if precedes_header(text, length, separator, &columns) => break,
                _ => cells.into_iter().map(Cow::into_owned).collect(),
            };
            return Ok(Self { columns, separator, header, notes: Vec::new() });
        }
        Err(misses.into_iter().rev().max_by_key(|miss| miss.nearness))
    }

    /// Gives each row that holds something, or why it cannot be read, with its line.
    pub fn read_rows<E: From<Invalid>>(
        &self,
        text: &mut Text<'_>,
        visit: &mut impl FnMut(u64, Found<'_>) -> Result<(), E>,
    ) -> Result<(), E> {
        while next_filled_line(text)?.is_some() {
            let Some((cells, length)) = split(text.unread(), self.separator, text.is_last()) else {
                if text.read_more()? {
                    continue;
                }
                let message =
                    "A quote opens here and is never closed. Close it, or double it if it is text.";
                return Err(text.refusal(message).into());
            };
            // Joining two files repeats the header.
            if cells.iter().any(|cell| !cell.is_empty()) && cells != self.header {
                visit(text.line(), self.fitted(cells))?;
            }
            text.consume(length);
        }
        Ok(())
    }

    fn fitted<'a>(&self, mut cells: Cells<'a>) -> Result<Cells<'a>, Invalid> {
        let width = cells.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1);
        if self.separator == b'\t' && self.is_padded(&cells, width) {
            let mut filled = cells.into_iter().filter(|cell| !cell.is_empty());
            let under = |name: &String| if name.is_empty() { None } else { filled.next() };
            return Ok(self.header.iter().map(under).map(Option::unwrap_or_default).collect());
        }
        if !self.header.is_empty() && width > self.header.len() {
            let (columns, separator) = (self.header.len(), char::from(self.separator));
            return Err(Invalid::new(format!(
                "This row has {width} cells, but the header has {columns}. Put double quotes around a cell that holds {separator:?}."
            )));
        }
        cells.truncate(width);
        Ok(cells)
    }

    /// Whether extra tabs line the cells up for the eye, and so push them out of their columns.
    fn is_padded(&self, cells: &Cells<'_>, width: usize) -> bool {
        let is_blank = |place: &usize| cells.get(*place).is_none_or(|cell| cell.is_empty());
        let displaced = self.header.iter().skip(width.saturating_sub(1)).all(String::is_empty)
            || self.columns.time.iter().chain(&self.columns.event).any(is_blank);
        let named = self.header.iter().filter(|name| !name.is_empty()).count();
        displaced && cells.iter().filter(|cell| !cell.is_empty()).count() == named
    }
}

/// Columns that are given by number fit any line, so they cannot tell a title from a header.
fn is_numbered(options: &ReadOptions) -> bool {
    let numbers = |flag: &str| flag.split(',').all(|part| part.trim().parse::<usize>().is_ok());
    [&options.time_column, &options.event_column]
        .iter()
        .all(|flag| flag.as_deref().is_some_and(numbers))
}

/// Whether one of the three lines after the next `length` bytes has a time, and no text under any series.
fn precedes_series(text: &Text<'_>, length: usize, separator: u8, columns: &Columns) -> bool {
    let lines = text.unread()[length..].split(['\r', '\n']);
    let next = lines.filter(|line| line.contains(char::is_alphanumeric)).take(3);
    let mut rows =
        next.filter_map(|line| splittings(line).into_iter().find(|(own, _)| *own == separator));
    rows.any(|(_, cells)| {
        let cell = |place: usize| cells.get(place).map_or("", |cell| cell.trim());
        let is_text =
            |(place, _): &(usize, String)| matches!(series::cell(cell(*place), false), Cell::Text);
        !columns.series.is_empty()
            && dates::looks_like_time(cell(columns.time[0]))
            && !columns.series.iter().any(is_text)
    })
}

/// Whether the row after the next `length` bytes has words where its time should be.
fn precedes_header(text: &Text<'_>, length: usize, separator: u8, columns: &Columns) -> bool {
    let next = text.unread()[length..].split(['\n', '\r']).find(|line| !is_filler(line));
    next.and_then(|line| split(line, separator, true)).is_some_and(|(cells, _)| {
        cells.get(columns.time[0]).is_some_and(|cell| !cell.contains(|c: char| c.is_ascii_digit()))
    })
}

fn no_header(cells: &[&str]) -> Invalid {
    let time = cells.iter().position(|cell| dates::looks_like_time(cell)).unwrap_or_default();
    let event =
        (0..cells.len()).find(|place| !dates::looks_like_time(cells[*place])).unwrap_or_default();
    let message = format!(
        "This looks like data with no header above it. Add one, or give the columns by number, such as --time-column {} --event-column {}.",
        time + 1,
        event + 1
    );
    Invalid::field("time_column", message)
}

/// The line as each separator cuts it, the one that gives the most cells first.
fn splittings(line: &str) -> Vec<(u8, Cells<'_>)> {
    let cut = |separator| Some((separator, split(line, separator, true)?.0));
    let mut splittings: Vec<_> = SEPARATORS.into_iter().filter_map(cut).collect();
    splittings.sort_by_key(|(_, cells)| std::cmp::Reverse(cells.len()));
    splittings
}

/// Blank, bare separators, a ruler under the header, or the fence around copied text.
fn is_filler(line: &str) -> bool {
    line.starts_with("```")
        || line.chars().all(|c| c.is_whitespace() || ",;|-=+:\u{1A}".contains(c))
}

/// Moves to the next line that is not filler, and gives its length.
fn next_filled_line(text: &mut Text<'_>) -> Result<Option<usize>, Invalid> {
    loop {
        match text.line_length()? {
            0 => return Ok(None),
            length if is_filler(&text.unread()[..length]) => text.consume(length),
            length => return Ok(Some(length)),
        }
    }
}

/// The first row's trimmed cells and its length; nothing when the text ends before the row does.
fn split(text: &str, separator: u8, is_last: bool) -> Option<(Cells<'_>, usize)> {
    let mut cells = Vec::with_capacity(8);
    // Joining two files leaves a byte-order mark in the middle.
    let mut rest = text.trim_start_matches('\u{FEFF}');
    loop {
        let quoted = match rest.trim_start_matches(' ').strip_prefix('"') {
            Some(inside) => Some(inside.split_at(closing_quote(inside)?)),
            None => None,
        };
        let tail = quoted.map_or(rest, |(_, from_quote)| &from_quote[1..]);
        let end = memchr::memchr3(separator, b'\n', b'\r', tail.as_bytes());
        let (bare, after) = tail.split_at(end.or(is_last.then_some(tail.len()))?);
        cells.push(match quoted {
            Some((inside, _)) if bare.trim().is_empty() => unquoted(inside),
            // As in `"Jaws" again`, where the quotes are only text.
            Some((inside, _)) if inside.contains(['\n', '\r']) => return None,
            _ => Cow::Borrowed(rest[..rest.len() - after.len()].trim()),
        });
        match after.strip_prefix(char::from(separator)) {
            Some(next) => rest = next,
            None => return Some((cells, text.len() - after.len())),
        }
    }
}

fn closing_quote(inside: &str) -> Option<usize> {
    let mut quotes = memchr::memchr_iter(b'"', inside.as_bytes()).peekable();
    loop {
        let quote = quotes.next()?;
        if quotes.next_if_eq(&(quote + 1)).is_none() {
            return Some(quote);
        }
    }
}

fn unquoted(inside: &str) -> Cow<'_, str> {
    let inside = inside.trim();
    if inside.contains('"') {
        Cow::Owned(inside.replace("\"\"", "\""))
    } else {
        Cow::Borrowed(inside)
    }
}
