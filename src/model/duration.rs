//! Lengths of time, as people write them: `30s`, `1h30m`, `2 hours`.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use super::{Invalid, text};

/// A length of time. A day is 24 hours.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, utoipa::ToSchema)]
#[schema(as = Duration, value_type = String, example = "1h30m")]
pub struct Millis(pub i64);

const UNITS: [(Millis, &str, &[&str]); 6] = [
    (Millis::WEEK, "w", &["wk", "wks", "week", "weeks"]),
    (Millis::DAY, "d", &["day", "days"]),
    (Millis::HOUR, "h", &["hr", "hrs", "hour", "hours"]),
    (Millis::MINUTE, "m", &["min", "mins", "minute", "minutes"]),
    (Millis::SECOND, "s", &["sec", "secs", "second", "seconds"]),
    (Millis(1), "ms", &["millisecond", "milliseconds"]),
];

impl Millis {
    pub const SECOND: Self = Self(1_000);
    pub const MINUTE: Self = Self(60_000);
    pub const HOUR: Self = Self(3_600_000);
    pub const DAY: Self = Self(86_400_000);
    pub const WEEK: Self = Self(604_800_000);
    /// A hundred years, which keeps every sum of a time and a duration within the calendar.
    pub const LONGEST: Self = Self(36_500 * Self::DAY.0);

    pub const fn times(self, count: i64) -> Self {
        Self(self.0.saturating_mul(count))
    }

    /// The length of the unit that `word` spells, in any case.
    pub fn unit(word: &str) -> Option<Self> {
        let spells = |name: &str| name.eq_ignore_ascii_case(word);
        UNITS
            .iter()
            .find(|(_, short, long)| spells(short) || long.iter().any(|name| spells(name)))
            .map(|(length, ..)| *length)
    }

    /// A negative length becomes zero.
    pub fn to_std(self) -> std::time::Duration {
        std::time::Duration::from_millis(self.0.max(0).unsigned_abs())
    }

    /// The exact length for a sentence: "1 h 30 min".
    pub fn spoken(self) -> String {
        speak(self.parts())
    }

    /// The two largest units only: "2 days 5 h".
    pub fn roughly(self) -> String {
        let whole = if self < Self::SECOND { self } else { Self(self.0 - self.0 % 1000) };
        speak(whole.parts().take(2))
    }

    fn parts(self) -> impl Iterator<Item = (i64, &'static str)> {
        let mut left = self.0.max(0);
        UNITS[1..].iter().filter_map(move |(length, name, _)| {
            let count = left / length.0;
            left %= length.0;
            (count > 0).then_some((count, *name))
        })
    }
}

fn speak(parts: impl Iterator<Item = (i64, &'static str)>) -> String {
    let words: Vec<String> = parts
        .map(|(count, unit)| match unit {
            "d" if count == 1 => "1 day".to_owned(),
            "d" => format!("{count} days"),
            "m" => format!("{count} min"),
            _ => format!("{count} {unit}"),
        })
        .collect();
    if words.is_empty() { "0 s".to_owned() } else { words.join(" ") }
}

impl From<std::time::Duration> for Millis {
    fn from(duration: std::time::Duration) -> Self {
        Self(i64::try_from(duration.as_millis()).unwrap_or(i64::MAX))
    }
}

impl fmt::Display for Millis {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.0 <= 0 {
            return f.write_str("0s");
        }
        self.parts().try_for_each(|(count, unit)| write!(f, "{count}{unit}"))
    }
}

impl FromStr for Millis {
    type Err = Invalid;

    fn from_str(written: &str) -> Result<Self, Invalid> {
        let shown = text::shorten(written, 60);
        let unreadable = || {
            Invalid::new(format!(
                "\"{shown}\" is not a duration. Write whole numbers with units, such as 30s, 15m, 1h30m or 7d."
            ))
        };
        let mut rest = written.trim();
        if rest == "0" {
            return Ok(Self(0));
        }
        let mut total = 0_i64;
        loop {
            let (digits, after) = split_while(rest, |c| c.is_ascii_digit());
            let (word, after) = split_while(after.trim_start(), char::is_alphabetic);
            let unit = Self::unit(word).filter(|_| !digits.is_empty()).ok_or_else(unreadable)?;
            total = total.saturating_add(unit.times(digits.parse().unwrap_or(i64::MAX)).0);
            rest = after.trim_start();
            if rest.is_empty() {
                break;
            }
        }
        if total > Self::LONGEST.0 {
            return Err(Invalid::new(format!("\"{shown}\" is too long. Use 100 years or less.")));
        }
        Ok(Self(total))
    }
}

fn split_while(text: &str, keep: impl Fn(char) -> bool) -> (&str, &str) {
    text.split_at(text.find(|c| !keep(c)).unwrap_or(text.len()))
}

impl Serialize for Millis {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for Millis {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Written;
        impl de::Visitor<'_> for Written {
            type Value = Millis;
            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("a duration with its unit, such as \"30s\" or \"1h30m\"")
            }
            fn visit_str<E: de::Error>(self, text: &str) -> Result<Millis, E> {
                text.parse().map_err(E::custom)
            }
        }
        deserializer.deserialize_str(Written)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_and_writes_each_form() {
        for (written, canonical) in [
            ("30s", "30s"),
            ("1H30M", "1h30m"),
            ("2 hours", "2h"),
            ("90 min", "1h30m"),
            ("1w", "7d"),
            ("50ms", "50ms"),
            ("0", "0s"),
        ] {
            assert_eq!(written.parse::<Millis>().unwrap().to_string(), canonical);
        }
    }

    #[test]
    fn refuses_what_is_not_a_duration() {
        for bad in ["", "5", "h", "-5m", "1.5h", "3 fortnights", "99999999999999999999d"] {
            assert!(bad.parse::<Millis>().is_err(), "{bad}");
        }
    }

    #[test]
    fn reads_well_in_a_sentence() {
        let length: Millis = "2d5h30m".parse().unwrap();
        assert_eq!(length.spoken(), "2 days 5 h 30 min");
        assert_eq!(length.roughly(), "2 days 5 h");
    }
}
