//! Times as files have them: all that [`Time::parse`] reads, and the forms of spreadsheets.

use jiff::SignedDuration;
use jiff::civil::{self, Date, DateTime};

use super::conventions::{Conventions, Fault, Question};
use super::options::{DateOrder, NumericTimes, ReadOptions};
use crate::language::Days;
use crate::model::{Invalid, Time, TimeZone, text};

const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];
/// The years 2000 to 2099 as a spreadsheet's day numbers. As Unix seconds they are one day in 1970.
const LIKELY_DAY_NUMBERS: std::ops::Range<f64> = 36_526.0..73_051.0;

pub fn read_time(
    written: &str,
    zone: &TimeZone,
    conventions: &mut Conventions,
) -> Result<Time, Fault> {
    if written.as_bytes().get(4) == Some(&b'-') {
        if let Ok(time) = Time::parse(written, zone) {
            return Ok(time);
        }
    } else if let Ok(number) = written.parse() {
        return numeric(written, number, zone, &mut conventions.numeric_times);
    }
    let Some((date, clock)) = split_date(written) else { return Ok(Time::parse(written, zone)?) };
    let date = date.settled(written, &mut conventions.date_order)?;
    let time =
        iso_clock(clock).and_then(|clock| Time::parse(&format!("{date}T{clock}"), zone).ok());
    time.ok_or_else(|| no_such_time(written))
}

/// Reads a time that has no other rows to settle it.
pub fn read_lone_time(
    written: &str,
    options: &ReadOptions,
    zone: &TimeZone,
) -> Result<Time, Invalid> {
    let mut conventions = Conventions::given(options);
    conventions.numeric_times = Some(NumericTimes::Unix);
    read_time(written.trim(), zone, &mut conventions)
        .map_err(|(Fault::Bad(refusal) | Fault::Unsettled(_, refusal))| refusal)
}

/// A date or a number, which no header would hold.
pub fn looks_like_time(written: &str) -> bool {
    split_date(written).is_some() || written.parse::<f64>().is_ok_and(f64::is_finite)
}

/// Whether this is more than a time of day.
pub fn has_date(written: &str) -> bool {
    split_date(written).is_some() || written.parse::<f64>().is_ok_and(|number| number > 1e8)
}

/// Joins a date to a time of day, in place of the midnight that a spreadsheet adds to the date.
pub fn joined(date: &str, clock: &str) -> Result<String, Invalid> {
    let own_clock = split_date(date).map_or("", |(_, own)| own);
    let is_midnight = |iso: &str| !iso.contains(|c| matches!(c, '1'..='9'));
    if iso_clock(own_clock).is_some_and(|own| is_midnight(&own) || iso_clock(clock) == Some(own)) {
        return Ok([&date[..date.len() - own_clock.len()], clock].join(" "));
    }
    let (date, clock) = (text::shorten(date, 60), text::shorten(clock, 60));
    let message = format!(
        "Both \"{date}\" and \"{clock}\" give a time of day. Choose one column with --time-column."
    );
    Err(Invalid::field("time_column", message))
}

fn no_such_time(written: &str) -> Fault {
    let written = text::shorten(written, 60);
    Invalid::new(format!(
        "\"{written}\" is not a real date and time. Write it like 2025-01-15 18:45."
    ))
    .into()
}

fn numeric(
    written: &str,
    number: f64,
    zone: &TimeZone,
    kind: &mut Option<NumericTimes>,
) -> Result<Time, Fault> {
    if kind.is_none() {
        let other = match compact_date(written) {
            Some(local) if (2000..2100).contains(&local.year()) => {
                Some(("a date with no hyphens", "date"))
            }
            _ => LIKELY_DAY_NUMBERS
                .contains(&number)
                .then_some(("a spreadsheet's day number", "spreadsheet")),
        };
        if let Some((reading, flag)) = other {
            let written = text::shorten(written, 60);
            let message = format!(
                "The time {written} could be {reading} or Unix time. Say which with --numeric-times {flag} or --numeric-times unix."
            );
            return Err(Fault::Unsettled(
                Question::NumericTimes,
                Invalid::field("numeric_times", message),
            ));
        }
    }
    let local = match kind.get_or_insert(NumericTimes::Unix) {
        NumericTimes::Unix => {
            // Time-series tools count microseconds or nanoseconds. In milliseconds, these are past the year 30000.
            let per_millisecond = match number {
                1e15..1e16 => 1e3,
                1e18..1e19 => 1e6,
                _ => 1.0,
            };
            return Ok(Time::from_unix(number / per_millisecond)?);
        }
        NumericTimes::Date => compact_date(written),
        // To the second, as a day's fraction is seldom written finely enough for more.
        NumericTimes::Spreadsheet => {
            (1.0..1e6).contains(&number).then_some(number).and_then(|days| {
                let since = SignedDuration::from_secs((days * 86_400.0).round() as i64);
                civil::date(1899, 12, 30).at(0, 0, 0, 0).checked_add(since).ok()
            })
        }
    };
    let time = local.and_then(|local| Time::parse(&local.to_string(), zone).ok());
    time.ok_or_else(|| no_such_time(written))
}

fn compact_date(written: &str) -> Option<DateTime> {
    let (date, clock) =
        written.split_at_checked(8).filter(|(_, clock)| matches!(clock.len(), 0 | 4 | 6))?;
    format!("{date}T{clock:0<6}")
        .parse()
        .ok()
        .filter(|_| written.bytes().all(|byte| byte.is_ascii_digit()))
}

/// A date's three parts, each a number or a month's name.
struct WrittenDate<'a>([&'a str; 3]);

/// The date, and the time of day that follows it.
fn split_date(written: &str) -> Option<(WrittenDate<'_>, &str)> {
    let is_gap = |c: char| c.is_whitespace() || matches!(c, '-' | '/' | '.' | ',');
    let mut rest = written;
    if let Some((weekday, after)) = rest.split_once(is_gap)
        && Days::NAMES.iter().any(|name| abbreviates(weekday, name))
    {
        rest = after;
    }
    let mut parts = [""; 3];
    for (place, part) in parts.iter_mut().enumerate() {
        let start = rest.trim_start_matches(is_gap);
        let is_number = start.starts_with(|c: char| c.is_ascii_digit());
        let inside = |c: char| if is_number { c.is_ascii_digit() } else { c.is_ascii_alphabetic() };
        let has_gap = place == 0 || start.len() < rest.len();
        (*part, rest) = start.split_at(start.find(|c| !inside(c)).unwrap_or(start.len()));
        if !has_gap || !(is_number && part.len() <= 4 || month(part).is_some()) {
            return None;
        }
    }
    (!rest.starts_with(':')).then_some((WrittenDate(parts), rest))
}

fn abbreviates(word: &str, name: &str) -> bool {
    word.len() >= 3 && name.get(..word.len()).is_some_and(|start| start.eq_ignore_ascii_case(word))
}

fn month(word: &str) -> Option<i8> {
    (1..).zip(MONTHS).find(|(_, name)| abbreviates(word, name)).map(|(number, _)| number)
}

impl WrittenDate<'_> {
    fn read(&self, order: DateOrder) -> Option<Date> {
        let [year, month_part, day] = match (order, self.0) {
            (DateOrder::Dmy, [day, month, year]) | (DateOrder::Mdy, [month, day, year]) => {
                [year, month, day]
            }
            (DateOrder::Ymd, parts) => parts,
        };
        let year = match (year.len(), year.parse::<i16>().ok()?) {
            (4, year) => year,
            (2, year @ ..70) => 2000 + year,
            (2, year) => 1900 + year,
            _ => return None,
        };
        Date::new(year, month(month_part).or_else(|| month_part.parse().ok())?, day.parse().ok()?)
            .ok()
    }

    /// `25-01-15` is as often an ISO date cut short as it is a day in 2015.
    fn may_start_with_year(&self, written: &str) -> bool {
        self.0.iter().all(|part| part.len() == 2)
            && written.contains(&self.0.join("-"))
            && self.read(DateOrder::Ymd).is_some()
    }

    /// Learns the file's order from a date that has only one reading.
    fn settled(&self, written: &str, order: &mut Option<DateOrder>) -> Result<Date, Fault> {
        let (day_first, month_first) = (self.read(DateOrder::Dmy), self.read(DateOrder::Mdy));
        let shown = text::shorten(written, 60);
        let date = match (*order, day_first, month_first) {
            _ if self.0[0].len() == 4 && month(self.0[0]).is_none() => self.read(DateOrder::Ymd),
            _ if self.0.iter().any(|part| month(part).is_some()) => day_first.or(month_first),
            (Some(DateOrder::Dmy), None, Some(_)) | (Some(DateOrder::Mdy), Some(_), None) => {
                let first = if day_first.is_some() { "day" } else { "month" };
                let message = format!(
                    "\"{shown}\" has the {first} first, against another row or --date-order. Write all dates in one order."
                );
                return Err(Invalid::field("date_order", message).into());
            }
            (Some(order), ..) => self.read(order),
            (None, ..) if self.may_start_with_year(written) => {
                let message = format!(
                    "\"{shown}\" could start or end with its year. Say which with --date-order ymd, dmy or mdy."
                );
                return Err(Fault::Unsettled(
                    Question::DateOrder,
                    Invalid::field("date_order", message),
                ));
            }
            (None, Some(one), Some(other)) if one != other => {
                let (one, other) = (one.strftime("%-d %B"), other.strftime("%-d %B"));
                let message = format!(
                    "\"{shown}\" could be {one} or {other}, and no row settles it. Say which with --date-order dmy or --date-order mdy."
                );
                return Err(Fault::Unsettled(
                    Question::DateOrder,
                    Invalid::field("date_order", message),
                ));
            }
            (None, Some(_), Some(_)) | (None, None, None) => day_first,
            (None, ..) => {
                *order = Some(if day_first.is_some() { DateOrder::Dmy } else { DateOrder::Mdy });
                day_first.or(month_first)
            }
        };
        date.ok_or_else(|| no_such_time(written))
    }
}

/// Brings `7:05`, `1:00 PM` and `18:45:22 UTC` to the ISO form.
fn iso_clock(written: &str) -> Option<String> {
    let compact: String = written.to_lowercase().split_whitespace().collect();
    let compact =
        compact.trim_start_matches([',', '-']).trim_start_matches("at").trim_start_matches('t');
    if compact.is_empty() {
        return Some("00:00".to_owned());
    }
    let is_clock = |c: char| c.is_ascii_digit() || matches!(c, ':' | '.' | ',');
    let (clock, suffix) = compact.split_at(compact.find(|c| !is_clock(c)).unwrap_or(compact.len()));
    let suffix = suffix.replace('.', "");
    let (half, offset) = match suffix.split_at_checked(2) {
        Some((half @ ("am" | "pm"), offset)) => (half, offset),
        _ => ("", suffix.as_str()),
    };
    let (hour, rest) = clock.split_once(':').or((!half.is_empty()).then_some((clock, "00")))?;
    let hour = match (half, hour.parse::<u8>().ok()?) {
        ("", hour) => hour,
        ("am", hour @ 1..=12) => hour % 12,
        ("pm", hour @ 1..=12) => hour % 12 + 12,
        _ => return None,
    };
    let offset = match offset.strip_prefix("utc").or_else(|| offset.strip_prefix("gmt")) {
        Some("") => "Z",
        stripped => stripped.unwrap_or(offset),
    };
    Some(format!("{hour:02}:{rest}{offset}"))
}
