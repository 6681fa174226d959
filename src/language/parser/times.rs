//! Durations, clock ranges and days, with guesses at those that are written another way.

use std::ops::Range;

use super::cursor::{Parser, shown};
use crate::language::error::{ParseError, Parsed};
use crate::language::lexer::is_digits;
use crate::language::times::{Days, TimeOfDay, TimeRange, WrittenDuration};
use crate::model::{ClockRange, Millis, text};

impl Parser<'_> {
    pub fn duration(&mut self, keyword: &str) -> Parsed<WrittenDuration> {
        let written = self.text_of(self.phrase());
        let what = format!("a duration such as 30m, 2h or 1h30m after {keyword}");
        self.value(&what, duration, guess_durations).map_err(|mut error| {
            if is_digits(written) {
                error.message = format!("{} needs a unit: s, m, h, d or w.", shown(written));
            } else if is_too_long(written) {
                error.message = "This duration is too long. Use 100 years or less.".to_owned();
            }
            error
        })
    }

    pub fn above_zero(
        &self,
        duration: WrittenDuration,
        span: Range<usize>,
    ) -> Parsed<WrittenDuration> {
        let message = "Any state has held for no time at all. Give a longer duration, or use NOW.";
        if duration.length.0 > 0 { Ok(duration) } else { Err(ParseError::new(span, message)) }
    }

    /// Reads `DURING 22:00-06:00`.
    pub fn time_range(&mut self) -> Parsed<TimeRange> {
        self.advance();
        let start = self.peek().start;
        let what = "two times of day such as 22:00-06:00 after DURING";
        let range = self.value(what, time_range, guess_time_range)?;
        if range.start == range.end {
            let message = "DURING starts and ends at the same time, which could mean all day or never. Give two different times.";
            return Err(ParseError::new(start..self.previous().end(), message));
        }
        Ok(range)
    }

    /// Reads `ON mon-fri`.
    pub fn days(&mut self) -> Parsed<Days> {
        self.advance();
        self.value("days such as mon-fri or sat,sun after ON", days, guess_days)
    }

    /// Reads a value that may be spread over several tokens.
    fn value<T>(
        &mut self,
        what: &str,
        read: fn(&str) -> Option<T>,
        guess: fn(&str) -> Vec<String>,
    ) -> Parsed<T> {
        let phrase = self.phrase();
        if phrase.is_empty() {
            return Err(self.expected(what));
        }
        let (span, written) = (self.span_of(phrase), self.text_of(phrase));
        let longest = (1..=phrase.len())
            .rev()
            .find_map(|length| Some((length, read(self.text_of(&phrase[..length]))?)));
        let whole = longest.as_ref().is_some_and(|(length, _)| *length == phrase.len());
        let guesses = if whole { Vec::new() } else { guess(&written.to_lowercase()) };
        // What follows a valid value is a mistake of its own, unless the whole looks like one value.
        if let Some((length, value)) = longest.filter(|_| guesses.is_empty()) {
            self.skip(length);
            return Ok(value);
        }
        let message = format!("Expected {what}, but found {}.", shown(written));
        let fixes = guesses.iter().map(|guess| self.replacing(span.clone(), guess));
        Err(ParseError::new(span.clone(), message).offering(fixes))
    }
}

fn units(written: &str) -> impl Iterator<Item = Millis> {
    written.split(|c: char| !c.is_alphabetic()).filter_map(Millis::unit)
}

pub fn duration(written: &str) -> Option<WrittenDuration> {
    Some(WrittenDuration { length: written.parse().ok()?, unit: units(written).min()? })
}

/// Whether only the size of its numbers keeps `written` from being a duration.
fn is_too_long(written: &str) -> bool {
    duration(&written.replace(|c: char| c.is_ascii_digit(), "0")).is_some()
}

pub fn guess_durations(written: &str) -> Vec<String> {
    let filler = ["the", "last", "past", "next", "a", "an", "one", "of"];
    let words: String = written.split_whitespace().filter(|word| !filler.contains(word)).collect();
    let compact = words.trim_matches(['"', '\'', '.', ',', ';', '-']).replace(',', ".");
    let suffixed = |units: &[&str]| units.iter().map(|unit| format!("{compact}{unit}")).collect();
    let guesses: Vec<String> = match compact.split_once(':') {
        _ if duration(&compact).is_some() => vec![compact.clone()],
        Some((hours, minutes)) => vec![format!("{hours}h{minutes}m")],
        None if compact.parse::<u64>().is_ok() => suffixed(&["m", "h", "s"]),
        None if compact.ends_with(|c: char| c.is_ascii_digit()) => {
            suffixed(if compact.contains('h') { &["m"] } else { &["s"] })
        }
        None => scaled(&compact.replace("half", "0.5")).into_iter().collect(),
    };
    guesses.into_iter().filter(|guess| duration(guess).is_some()).collect()
}

/// Takes a fraction, a unit alone, and a unit that is misspelt or has no fixed length.
fn scaled(compact: &str) -> Option<String> {
    let (number, word) = compact.split_at(compact.find(char::is_alphabetic)?);
    let number: f64 = if number.is_empty() { 1.0 } else { number.parse().ok()? };
    let names = ["seconds", "minutes", "hours", "hour", "days", "weeks", "week"];
    let unit = match word.trim_end_matches('s') {
        "mo" | "month" => Millis::DAY.times(30),
        "y" | "yr" | "year" => Millis::DAY.times(365),
        _ => Millis::unit(word).or_else(|| Millis::unit(text::closest(word, names)?))?,
    };
    Some(Millis((number * unit.0 as f64).round() as i64).to_string())
}

pub fn time_range(written: &str) -> Option<TimeRange> {
    let time = |written: &str| match written.trim().to_ascii_lowercase().as_str() {
        "sunrise" => Some(TimeOfDay::Sunrise),
        "sunset" => Some(TimeOfDay::Sunset),
        clock => ClockRange::parse_clock(clock).map(TimeOfDay::Clock),
    };
    let (start, end) = written.split_once('-')?;
    Some(TimeRange { start: time(start)?, end: time(end)? })
}

/// Brings the ways of writing "from this to that" to one hyphen.
fn hyphenated(written: &str) -> String {
    [" to ", " until ", " through ", "–", "—", ".."]
        .iter()
        .fold(written.to_owned(), |text, dash| text.replace(dash, "-"))
}

fn guess_time_range(written: &str) -> Vec<String> {
    let time = |written: &str| match text::closest(
        written.trim(),
        ["sunrise", "dawn", "sunset", "dusk"],
    ) {
        Some("sunrise" | "dawn") => Some(TimeOfDay::Sunrise),
        Some(_) => Some(TimeOfDay::Sunset),
        None => guess_clock(written).map(TimeOfDay::Clock),
    };
    let written = match written {
        "night" | "the night" | "darkness" => "sunset-sunrise".to_owned(),
        "day" | "the day" | "daylight" => "sunrise-sunset".to_owned(),
        _ => hyphenated(written),
    };
    let range = written
        .split_once('-')
        .and_then(|(start, end)| Some(TimeRange { start: time(start)?, end: time(end)? }));
    range.iter().map(TimeRange::to_string).collect()
}

/// Takes `22`, `2200`, `22.00` and `10pm`.
fn guess_clock(written: &str) -> Option<u16> {
    let written = written.trim();
    let digits = written.trim_end_matches(['a', 'p', 'm', ' ']);
    let (hours, minutes) = match digits.split_once([':', '.']) {
        Some(parts) => parts,
        None if digits.len() > 2 => digits.split_at_checked(digits.len() - 2)?,
        None => (digits, "00"),
    };
    let minutes = ClockRange::parse_clock(&format!("{hours}:{minutes}"))?;
    let noon = 12 * 60;
    Some(match written[digits.len()..].trim() {
        "am" => minutes % noon,
        "pm" => minutes % noon + noon,
        _ => minutes,
    })
}

/// Takes a day's name, or three or more of its first letters.
fn day(written: &str) -> Option<usize> {
    let written = written.trim();
    let starts = |name: &&str| {
        name.get(..written.len()).is_some_and(|start| start.eq_ignore_ascii_case(written))
    };
    Days::NAMES.iter().position(starts).filter(|_| written.len() >= 3)
}

pub fn days(written: &str) -> Option<Days> {
    written.split(',').try_fold(Days(0), |days, item| {
        let (first, last) = item.split_once('-').unwrap_or((item, item));
        let (first, last) = (day(first)?, day(last)?);
        let run = first..=first + (last + 7 - first) % 7;
        Some(Days(run.fold(days.0, |bits, day| bits | 1 << (day % 7))))
    })
}

fn guess_days(written: &str) -> Vec<String> {
    let respelt = |word: &str| {
        let short = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"];
        match word.trim_end_matches('s') {
            "weekday" | "workday" => Some("mon-fri"),
            "weekend" => Some("sat-sun"),
            _ => text::closest(word, Days::NAMES)
                .or_else(|| short.into_iter().find(|name| name.starts_with(word)))
                .or_else(|| text::closest(word, short)),
        }
    };
    let listed = hyphenated(written).replace(" - ", "-");
    let items: Option<Vec<String>> = listed
        .split([',', ' ', '/', ';', '&', '+', '"'])
        .filter(|item| !item.is_empty() && *item != "the")
        .map(|item| Some(item.split('-').map(respelt).collect::<Option<Vec<_>>>()?.join("-")))
        .collect();
    items.and_then(|items| days(&items.join(","))).iter().map(Days::to_string).collect()
}
