//! Instants, to the millisecond, and the ways in which they are read and written.

use std::cell::RefCell;
use std::fmt;
use std::ops::{Add, Sub};

use jiff::fmt::temporal::Pieces;
use jiff::tz::Offset;
pub use jiff::tz::TimeZone;
use jiff::{Timestamp, civil};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use super::{Invalid, Millis, text};

/// Milliseconds since 1970. In JSON it is RFC 3339 text, in the zone that [`with_zone`] gives.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, utoipa::ToSchema)]
#[schema(value_type = String, format = DateTime, example = "2025-01-15T18:45:22.000+01:00")]
#[schema(description = "RFC 3339, in the appliance's time zone")]
pub struct Time(pub i64);

/// A Unix time this large is in milliseconds: as seconds it would be past the year 5000.
const SMALLEST_IN_MILLISECONDS: f64 = 1e11;

impl Time {
    /// Early in the year 1: before any time that is accepted.
    pub const MIN: Self = Self(-62_135_000_000_000);
    /// Late in the year 9800: after any time that is accepted.
    pub const MAX: Self = Self(247_120_000_000_000);
    pub const YEAR_2000: Self = Self(946_684_800_000);

    /// Reads RFC 3339, the same without an offset, a date alone, or Unix seconds or milliseconds.
    pub fn parse(written: &str, zone: &TimeZone) -> Result<Self, Invalid> {
        let written = written.trim();
        let time = match written.parse::<f64>() {
            Ok(number) => return Self::from_unix(number),
            Err(_) => Pieces::parse(written).ok().and_then(|pieces| {
                let local = pieces.date().to_datetime(pieces.time().unwrap_or_default());
                match pieces.to_numeric_offset() {
                    Some(offset) => offset.to_timestamp(local).ok().map(Self::from),
                    None => Some(Self::from_local(local, zone)),
                }
            }),
        };
        time.filter(|time| time.is_accepted()).ok_or_else(|| {
            Invalid::new(format!(
                "\"{}\" is not a time. Write it like 2025-01-15T18:45:00+01:00, 2025-01-15 18:45 or 2025-01-15, or as Unix seconds.",
                text::shorten(written, 60)
            ))
        })
    }

    /// Takes Unix seconds, whole or fractional, or milliseconds.
    pub fn from_unix(number: f64) -> Result<Self, Invalid> {
        let millis = if number.abs() < SMALLEST_IN_MILLISECONDS { number * 1e3 } else { number };
        let time = Self(millis.round() as i64);
        if number.is_finite() && time.is_accepted() {
            return Ok(time);
        }
        Err(Invalid::new(format!("{number:e} is not a time. Give Unix seconds or milliseconds.")))
    }

    fn is_accepted(self) -> bool {
        Self::MIN < self && self < Self::MAX
    }

    /// A skipped local time moves later by the gap; a repeated one is its first occurrence.
    pub fn from_local(local: civil::DateTime, zone: &TimeZone) -> Self {
        let beyond = if local.year() < 1 { Self::MIN } else { Self::MAX };
        zone.to_timestamp(local).map_or(beyond, Self::from)
    }

    pub fn local(self, zone: &TimeZone) -> civil::DateTime {
        zone.to_datetime(self.timestamp())
    }

    /// The first instant of this local day.
    pub fn midnight(self, zone: &TimeZone) -> Self {
        Self::from_local(self.local(zone).start_of_day(), zone)
    }

    pub fn timestamp(self) -> Timestamp {
        Timestamp::from_millisecond(self.clamp(Self::MIN, Self::MAX).0).unwrap_or_default()
    }

    pub fn unix_seconds(self) -> i64 {
        self.0.div_euclid(1000)
    }

    /// RFC 3339 with milliseconds and the local offset.
    pub fn written(self, zone: &TimeZone) -> impl fmt::Display + use<> {
        let timestamp = self.timestamp();
        // RFC 3339 has no seconds in an offset, so the clock must go by the offset that is shown.
        let offset = Offset::from_seconds(zone.to_offset(timestamp).seconds() / 60 * 60);
        let shown = timestamp.display_with_offset(offset.unwrap_or(Offset::UTC));
        fmt::from_fn(move |f| write!(f, "{shown:.3}"))
    }
}

impl From<Timestamp> for Time {
    fn from(timestamp: Timestamp) -> Self {
        Self(timestamp.as_millisecond())
    }
}

impl Add<Millis> for Time {
    type Output = Self;
    fn add(self, length: Millis) -> Self {
        Self(self.0.saturating_add(length.0))
    }
}

impl Sub<Millis> for Time {
    type Output = Self;
    fn sub(self, length: Millis) -> Self {
        Self(self.0.saturating_sub(length.0))
    }
}

impl Sub for Time {
    type Output = Millis;
    fn sub(self, earlier: Self) -> Millis {
        Millis(self.0.saturating_sub(earlier.0))
    }
}

/// Looks up an IANA time zone, offering the likely one when the name is unknown.
pub fn find_zone(name: &str) -> Result<TimeZone, Invalid> {
    let name = name.trim();
    TimeZone::get(name).ok().filter(|zone| !zone.is_unknown()).ok_or_else(|| {
        let known: Vec<String> = jiff::tz::db().available().map(|zone| zone.to_string()).collect();
        let city = format!("/{}", name.to_lowercase().replace(' ', "_"));
        let likely = text::closest(name, known.iter().map(String::as_str))
            .or_else(|| {
                known.iter().map(String::as_str).find(|zone| zone.to_lowercase().ends_with(&city))
            })
            .unwrap_or("Europe/Berlin");
        let name = text::shorten(name, 60);
        let message = format!("\"{name}\" is not a time zone. Use an IANA name, such as {likely}.");
        Invalid::field("time_zone", message)
    })
}

thread_local! {
    static JSON_ZONE: RefCell<TimeZone> = const { RefCell::new(TimeZone::UTC) };
}

/// Runs `convert` with every [`Time`] that serde reads or writes local to `zone`, and not to UTC.
///
/// Serde passes no context, and this spares each type that holds a time a twin for the wire.
pub fn with_zone<T>(zone: &TimeZone, convert: impl FnOnce() -> T) -> T {
    let outer = JSON_ZONE.replace(zone.clone());
    let converted = convert();
    JSON_ZONE.set(outer);
    converted
}

impl Serialize for Time {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(&JSON_ZONE.with_borrow(|zone| self.written(zone)))
    }
}

impl<'de> Deserialize<'de> for Time {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Written;
        impl de::Visitor<'_> for Written {
            type Value = Time;
            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("a time, such as \"2025-01-15T18:45:00+01:00\" or Unix seconds")
            }
            fn visit_str<E: de::Error>(self, text: &str) -> Result<Time, E> {
                JSON_ZONE.with_borrow(|zone| Time::parse(text, zone)).map_err(E::custom)
            }
            fn visit_f64<E: de::Error>(self, number: f64) -> Result<Time, E> {
                Time::from_unix(number).map_err(E::custom)
            }
            fn visit_i64<E: de::Error>(self, number: i64) -> Result<Time, E> {
                self.visit_f64(number as f64)
            }
            fn visit_u64<E: de::Error>(self, number: u64) -> Result<Time, E> {
                self.visit_f64(number as f64)
            }
        }
        deserializer.deserialize_any(Written)
    }
}

/// A range of the local clock, in minutes after midnight. It holds its start, and may wrap.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct ClockRange {
    pub start: u16,
    pub end: u16,
}

impl ClockRange {
    pub fn contains(self, clock: civil::Time) -> bool {
        let minute =
            u16::from(clock.hour().unsigned_abs()) * 60 + u16::from(clock.minute().unsigned_abs());
        if self.start <= self.end {
            (self.start..self.end).contains(&minute)
        } else {
            minute >= self.start || minute < self.end
        }
    }

    /// Reads `HH:MM` as minutes after midnight; `24:00` is midnight.
    pub fn parse_clock(written: &str) -> Option<u16> {
        let (hours, minutes) = written.trim().split_once(':')?;
        let digits = |part: &str| part.bytes().all(|byte| byte.is_ascii_digit());
        if hours.len() > 2 || minutes.len() != 2 || !digits(hours) || !digits(minutes) {
            return None;
        }
        match (hours.parse::<u16>().ok()?, minutes.parse::<u16>().ok()?) {
            (24, 0) => Some(0),
            (hours @ 0..24, minutes @ 0..60) => Some(hours * 60 + minutes),
            _ => None,
        }
    }

    /// Writes minutes after midnight as `HH:MM`.
    pub fn clock(minutes: u16) -> String {
        format!("{:02}:{:02}", minutes / 60, minutes % 60)
    }
}

impl fmt::Display for ClockRange {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}-{}", Self::clock(self.start), Self::clock(self.end))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn berlin() -> TimeZone {
        find_zone("Europe/Berlin").unwrap()
    }

    #[test]
    fn reads_every_spelling() {
        for (written, millis) in [
            ("2025-01-15T18:45:22.941Z", 1_736_966_722_941),
            ("2025-01-15T19:45:22+01:00", 1_736_966_722_000),
            ("2025-01-15 19:45:22+0100", 1_736_966_722_000),
            ("2025-01-15 19:45:22", 1_736_966_722_000),
            ("2025-01-15T18:45:22.920969+00:00", 1_736_966_722_920),
            ("2025-01-15", 1_736_895_600_000),
            ("1736966722", 1_736_966_722_000),
            ("1736966722.45", 1_736_966_722_450),
            ("1736966722941", 1_736_966_722_941),
        ] {
            assert_eq!(Time::parse(written, &berlin()), Ok(Time(millis)), "{written}");
        }
    }

    #[test]
    fn refuses_what_is_not_a_time() {
        for bad in ["", "soon", "2025-02-30", "NaN", "inf", "1e300", "9999-12-31"] {
            assert!(Time::parse(bad, &berlin()).is_err(), "{bad}");
        }
    }

    #[test]
    fn json_is_local_only_within_the_zone() {
        let json = || serde_json::to_string(&Time(1_736_966_722_000)).unwrap();
        assert_eq!(with_zone(&berlin(), json), r#""2025-01-15T19:45:22.000+01:00""#);
        assert_eq!(json(), r#""2025-01-15T18:45:22.000+00:00""#);
    }

    #[test]
    fn an_offset_with_seconds_is_written_as_the_same_instant() {
        let zone = find_zone("Africa/Monrovia").unwrap();
        assert_eq!(Time::parse(&Time(0).written(&zone).to_string(), &zone), Ok(Time(0)));
    }

    #[test]
    fn offers_the_likely_zone() {
        assert!(find_zone("Europe/Pariss").unwrap_err().message.contains("Europe/Paris."));
        assert!(find_zone("new york").unwrap_err().message.contains("America/New_York"));
    }

    #[test]
    fn a_clock_range_holds_its_start_and_wraps() {
        let night = ClockRange { start: 22 * 60, end: 6 * 60 };
        let holds = |hour, minute| night.contains(civil::time(hour, minute, 0, 0));
        assert_eq!(
            [holds(21, 59), holds(22, 0), holds(5, 59), holds(6, 0)],
            [false, true, true, false]
        );
    }
}
