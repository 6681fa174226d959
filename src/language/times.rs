//! The durations, times of day and days that a rule can name.

use crate::model::{ClockRange, Millis};

const UNITS: [(Millis, &str); 5] = [
    (Millis::WEEK, "w"),
    (Millis::DAY, "d"),
    (Millis::HOUR, "h"),
    (Millis::MINUTE, "m"),
    (Millis::SECOND, "s"),
];

/// A duration with the smallest unit that it was written in, so that `90m` stays in minutes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct WrittenDuration {
    pub length: Millis,
    pub unit: Millis,
}

impl WrittenDuration {
    /// The length as a number of its own unit: 90 and "m" for `1h30m`.
    pub fn in_unit(self) -> (i64, &'static str) {
        let (unit, symbol) = UNITS
            .into_iter()
            .find(|(unit, _)| *unit <= self.unit && self.length.0 % unit.0 == 0)
            .unwrap_or((Millis(1), "ms"));
        (self.length.0 / unit.0, symbol)
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum TimeOfDay {
    /// Minutes after local midnight.
    Clock(u16),
    Sunrise,
    Sunset,
}

/// `22:00-06:00` or `sunset-sunrise`. It holds its start and not its end, and the two differ.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct TimeRange {
    pub start: TimeOfDay,
    pub end: TimeOfDay,
}

impl TimeRange {
    /// Nothing when an end moves with the sun.
    pub fn on_the_clock(self) -> Option<ClockRange> {
        match (self.start, self.end) {
            (TimeOfDay::Clock(start), TimeOfDay::Clock(end)) => Some(ClockRange { start, end }),
            _ => None,
        }
    }
}

impl TimeOfDay {
    pub fn is_before_noon(self) -> bool {
        matches!(self, Self::Sunrise | Self::Clock(..720))
    }
}

impl From<ClockRange> for TimeRange {
    fn from(range: ClockRange) -> Self {
        Self { start: TimeOfDay::Clock(range.start), end: TimeOfDay::Clock(range.end) }
    }
}

/// Days of the week, one bit each, with Monday lowest.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Days(pub u8);

impl Days {
    pub const NAMES: [&str; 7] =
        ["Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday"];

    /// Each day that is included, as its place in [`Days::NAMES`].
    pub fn places(self) -> impl Iterator<Item = usize> {
        (0..7).filter(move |day| self.0 & (1 << day) != 0)
    }

    pub fn contains(self, day: jiff::civil::Weekday) -> bool {
        self.0 & (1 << day.to_monday_zero_offset()) != 0
    }
}
