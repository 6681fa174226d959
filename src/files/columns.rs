//! Works out which column holds what, from a header and the user's flags.

use super::options::ReadOptions;
use crate::model::{Invalid, text};

/// Names for one column, in tiers. Only the best tier that the header has counts.
type Names = &'static [&'static [&'static str]];

const DATES: [&str; 4] = ["date", "startdate", "eventdate", "datum"];
/// Beside a date, this is the day of the week.
const DAYS: [&str; 1] = ["day"];
const CLOCKS: [&str; 7] =
    ["time", "starttime", "start", "eventtime", "timeofday", "zeit", "uhrzeit"];
const TIMES: Names = &[
    &["timestamp"],
    &[
        "datetime",
        "dateandtime",
        "ts",
        "when",
        "at",
        "startedat",
        "occurredat",
        "unixtime",
        "epoch",
    ],
    &CLOCKS,
    &DATES,
    &DAYS,
    &["lastchanged", "createdat", "created"],
];
const EVENTS: Names = &[
    &["eventtype"],
    &["event", "eventname", "activity", "activitytype", "activityname"],
    &["type", "name", "action", "kind", "label", "habit", "entityid"],
];
const VALUES: Names = &[&["value"], &["reading", "measurement"]];
const DESCRIPTIONS: Names =
    &[&["description"], &["note", "notes"], &["comment", "comments"], &["details"]];
const TAGS: Names = &[&["tags"], &["tag"]];

/// The columns that only a violation fills.
pub const VIOLATION_COLUMNS: [&str; 9] = [
    "contract",
    "contract_id",
    "verdict_id",
    "priority",
    "message",
    "because",
    "uncertain",
    "chained",
    // Not `device`, which many logs have for something else.
    "contract_device",
];

/// Places in a row, from 0.
#[derive(Debug, Default)]
pub struct Columns {
    /// One column, or a date and a time of day.
    pub time: Vec<usize>,
    /// The header says so, as in "Time (UTC)".
    pub time_is_utc: bool,
    pub event: Vec<usize>,
    pub value: Option<usize>,
    /// An entity's state: a number is the value, and a word joins the type.
    pub state: Option<usize>,
    /// With no `event`, each of these columns gives events of its own name.
    pub series: Vec<(usize, String)>,
    /// The series are habits, with the codes of Loop Habit Tracker.
    pub has_habit_codes: bool,
    pub description: Option<usize>,
    pub tags: Option<usize>,
    pub source: Option<usize>,
    pub key: Option<usize>,
    pub violation: [Option<usize>; VIOLATION_COLUMNS.len()],
}

/// Why some cells are no header.
pub enum Mismatch {
    Unrelated(Invalid),
    Partial(Invalid),
    Ambiguous(Invalid),
}

impl Mismatch {
    pub fn into_refusal(self) -> Invalid {
        let (Self::Unrelated(refusal) | Self::Partial(refusal) | Self::Ambiguous(refusal)) = self;
        refusal
    }
}

struct Header<'a> {
    written: &'a [&'a str],
    plain: Vec<String>,
}

impl Columns {
    pub fn find(cells: &[&str], options: &ReadOptions) -> Result<Self, Mismatch> {
        let header =
            Header { written: cells, plain: cells.iter().map(|cell| plain(cell)).collect() };
        let time = match &options.time_column {
            Some(given) => header.given(given),
            None => header.time()?,
        };
        let event = match &options.event_column {
            Some(given) => header.given(given),
            None => header.only(EVENTS, "event")?.into_iter().collect(),
        };
        match (time.is_empty(), event.is_empty()) {
            (true, true) => {
                return Err(Mismatch::Unrelated(header.lacks("time", &options.time_column)));
            }
            (true, false) => {
                return Err(Mismatch::Partial(header.lacks("time", &options.time_column)));
            }
            (false, true) => {
                return Err(Mismatch::Partial(header.lacks("event", &options.event_column)));
            }
            (false, false) => {}
        }
        let is_spare = |place: &usize| !time.contains(place) && !event.contains(place);
        let first = |names| header.best(names).into_iter().find(is_spare);
        let value = match options.value_column.as_deref() {
            None => header.only(VALUES, "value")?.filter(is_spare),
            Some("none") => None,
            Some(given) => match header.given(given)[..] {
                [place] => Some(place),
                _ => return Err(Mismatch::Partial(header.lacks("value", &options.value_column))),
            },
        };
        let is_entity = options.event_column.is_none()
            && options.value_column.is_none()
            && header.plain[event[0]] == "entityid";
        Ok(Self {
            state: first(&[&["state"]]).filter(|_| is_entity && value.is_none()),
            series: Vec::new(),
            has_habit_codes: false,
            time_is_utc: time.iter().any(|place| says_utc(cells[*place])),
            value,
            description: first(DESCRIPTIONS),
            tags: first(TAGS),
            source: first(&[&["source"]]),
            key: first(&[&["key"]]),
            violation: VIOLATION_COLUMNS.map(|name| header.places(&[&plain(name)]).pop()),
            time,
            event,
        })
    }

    /// For a header with a time and then a column for each series, if that is what it can be.
    pub fn of_series(cells: &[&str], options: &ReadOptions) -> Option<Self> {
        let header =
            Header { written: cells, plain: cells.iter().map(|cell| plain(cell)).collect() };
        let time = options
            .time_column
            .as_ref()
            .map_or_else(|| header.time().ok(), |given| Some(header.given(given)))?;
        let is_asked_for = options.event_column.is_some() || options.value_column.is_some();
        if time.is_empty()
            || is_asked_for
            || !header.best(EVENTS).is_empty()
            || !header.best(VALUES).is_empty()
        {
            return None;
        }
        let description = header.best(DESCRIPTIONS).pop();
        let places =
            (0..cells.len()).filter(|place| !time.contains(place) && Some(*place) != description);
        let name = |place: usize| {
            cells[place].split(['(', '[']).next().unwrap_or_default().trim().to_owned()
        };
        Some(Self {
            series: places
                .map(|place| (place, name(place)))
                .filter(|(_, name)| !name.is_empty())
                .collect(),
            has_habit_codes: cells.first() == Some(&"Date") && cells.last() == Some(&""),
            time_is_utc: time.iter().any(|place| says_utc(cells[*place])),
            description,
            time,
            ..Self::default()
        })
    }

    pub fn reads(&self, place: usize) -> bool {
        let single = [self.value, self.state, self.description, self.tags, self.source, self.key];
        self.time.contains(&place)
            || self.event.contains(&place)
            || single.iter().chain(&self.violation).any(|own| *own == Some(place))
            || self.series.iter().any(|(own, _)| *own == place)
    }
}

/// Lower-case letters and digits, without a unit in brackets.
fn plain(name: &str) -> String {
    let name = text::normalise(name).to_lowercase();
    let before_unit = name.split(['(', '[']).find(|part| !part.is_empty()).unwrap_or_default();
    let letters: String = before_unit.chars().filter(|c| c.is_alphanumeric()).collect();
    letters
        .strip_suffix("utc")
        .filter(|rest| !rest.is_empty())
        .map_or(letters.clone(), str::to_owned)
}

fn says_utc(name: &str) -> bool {
    name.to_lowercase().trim_end_matches([')', ']', ' ']).ends_with("utc")
}

impl Header<'_> {
    fn places(&self, names: &[&str]) -> Vec<usize> {
        (0..self.plain.len()).filter(|place| names.contains(&self.plain[*place].as_str())).collect()
    }

    fn best(&self, names: Names) -> Vec<usize> {
        names
            .iter()
            .map(|tier| self.places(tier))
            .find(|found| !found.is_empty())
            .unwrap_or_default()
    }

    fn only(&self, names: Names, role: &str) -> Result<Option<usize>, Mismatch> {
        match self.best(names)[..] {
            [] => Ok(None),
            [place] => Ok(Some(place)),
            [one, other, ..] => Err(Mismatch::Ambiguous(Invalid::field(
                format!("{role}_column"),
                format!(
                    "Both `{}` (column {}) and `{}` (column {}) could be the {role}. Choose one with --{role}-column.",
                    text::shorten(self.written[one], 40),
                    one + 1,
                    text::shorten(self.written[other], 40),
                    other + 1
                ),
            ))),
        }
    }

    fn time(&self) -> Result<Vec<usize>, Mismatch> {
        let Some(place) = self.only(TIMES, "time")? else { return Ok(Vec::new()) };
        let is_clock = CLOCKS.contains(&self.plain[place].as_str());
        let date = if is_clock { self.only(&[&DATES, &DAYS], "time")? } else { None };
        Ok(date.into_iter().chain([place]).collect())
    }

    /// A flag's columns; none unless all of them are there.
    fn given(&self, flag: &str) -> Vec<usize> {
        let exact = |name: &str| self.written.iter().position(|cell| *cell == name.trim());
        let one = |name: &str| match name.trim().parse::<usize>() {
            Ok(number) => number.checked_sub(1).filter(|place| *place < self.plain.len()),
            Err(_) => exact(name).or_else(|| {
                let name = plain(name);
                self.plain.iter().position(|own| !own.is_empty() && *own == name)
            }),
        };
        match exact(flag).filter(|_| flag.contains(',')) {
            Some(place) => vec![place],
            None => flag.split(',').map(one).collect::<Option<_>>().unwrap_or_default(),
        }
    }

    fn lacks(&self, role: &str, given: &Option<String>) -> Invalid {
        let listed: Vec<&str> =
            self.written.iter().copied().filter(|cell| !cell.is_empty()).take(30).collect();
        let listed = format!("`{}`", listed.join("`, `"));
        let listed = text::shorten(&listed, 300);
        let is_topic = |word: &str| word.contains('/') && !word.ends_with([',', '`']);
        let message = match given {
            Some(given) => format!(
                "--{role}-column asks for `{}`, but the columns are {listed}. Give one of these names, or a number from 1.",
                text::shorten(given, 60)
            ),
            None => {
                let usual = if role == "time" { "timestamp" } else { "event_type" };
                format!(
                    "None of {listed} is known as the {role}. Call it `{usual}`, or choose it with --{role}-column.{}",
                    match role == "time" && listed.split(' ').next().is_some_and(is_topic) {
                        true =>
                            " A log of MQTT messages needs their times: record it with `mosquitto_sub -F '%I %t %p'`.",
                        false => "",
                    }
                )
            }
        };
        Invalid::field(format!("{role}_column"), message)
    }
}
