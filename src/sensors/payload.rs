//! Picks values out of a payload without building a tree of it, so that a huge one takes no memory.

use std::borrow::Cow;
use std::fmt;

use serde::de::{Deserializer, IgnoredAny, MapAccess, SeqAccess, Visitor};
use serde_json::value::RawValue;
use smol_str::SmolStr;

use crate::model::text;

/// How much of a value is shown, and compared as it is. A longer one is compared by a hash.
const LONGEST_VALUE: usize = 200;
/// Beyond this many characters, two numbers could differ and still be the same `f64`.
const EXACT_DIGITS: usize = 15;

/// A value without its JSON quotes.
#[derive(Debug, Clone, PartialEq)]
pub struct Value {
    pub text: String,
    pub number: Option<f64>,
    /// What it is compared by: the same for `ON` and `on`, and for `1` and `1.0`.
    pub key: String,
}

impl Value {
    /// Reads bare text, or a piece of JSON.
    pub fn of(written: &str) -> Self {
        let written = written.trim();
        let unquoted = written
            .starts_with('"')
            .then(|| serde_json::from_str::<String>(written).ok())
            .flatten();
        let whole = text::normalise(unquoted.as_deref().unwrap_or(written));
        let number = whole.parse().ok().filter(|number: &f64| number.is_finite());
        let text = text::shorten(&whole, LONGEST_VALUE).into_owned();
        let key = match number {
            // Adding zero turns -0 into 0.
            Some(number) if whole.len() <= EXACT_DIGITS => format!("{:?}", number + 0.0),
            _ if whole.len() <= LONGEST_VALUE => whole.to_lowercase(),
            _ => format!("{} {:08x}", whole.len(), crc32fast::hash(whole.as_bytes())),
        };
        Self { text, number, key }
    }

    /// False for what a device sends when it does not know.
    pub fn is_state(&self) -> bool {
        !matches!(self.key.as_str(), "" | "null" | "unavailable" | "unknown")
    }

    /// What a probe gives in place of a number when it has none.
    pub fn is_failed_reading(&self) -> bool {
        is_failed_reading(&self.key) || self.key == "none"
    }
}

fn is_failed_reading(word: &str) -> bool {
    let word = word.trim_start_matches(['-', '+']);
    ["nan", "inf", "infinity"].iter().any(|failed| word.eq_ignore_ascii_case(failed))
}

pub fn is_json(text: &str) -> bool {
    serde_json::from_str::<IgnoredAny>(text).is_ok()
}

/// With `null` for each bare `nan` or `inf`, which firmware writes although JSON has neither.
pub fn mended(text: &str) -> Cow<'_, str> {
    if !text.trim_start().starts_with(['{', '[']) || is_json(text) {
        return text.into();
    }
    let (mut mended, mut word) = (String::with_capacity(text.len()), String::new());
    let (mut in_string, mut escaped) = (false, false);
    for c in text.chars().chain([' ']) {
        if !in_string && (c.is_ascii_alphanumeric() || matches!(c, '-' | '+')) {
            word.push(c);
            continue;
        }
        mended.push_str(if is_failed_reading(&word) { "null" } else { &word });
        mended.push(c);
        word.clear();
        in_string ^= c == '"' && !escaped;
        escaped = in_string && c == '\\' && !escaped;
    }
    mended.into()
}

/// The JSON at a dotted path, in which a number is a place in a list, counted from 0.
pub fn at<'a>(mut json: &'a str, mut path: &str) -> Option<&'a str> {
    loop {
        let (found, rest) =
            serde_json::Deserializer::from_str(json).deserialize_any(Step(path)).ok()??;
        match rest {
            Some(rest) => (json, path) = (found.get(), rest),
            None => return Some(found.get()),
        }
    }
}

/// The first `most` items of a JSON list.
pub fn items(json: &str, most: usize) -> Option<Vec<&str>> {
    serde_json::Deserializer::from_str(json).deserialize_seq(FirstItems(most)).ok()
}

/// Takes one step along a path, and gives what is there and what is left of the path.
struct Step<'p>(&'p str);

impl<'p> Step<'p> {
    /// A key may itself hold dots, so it is matched against the start of the path.
    fn past(&self, key: &str) -> Option<Option<&'p str>> {
        match self.0.strip_prefix(key)? {
            "" => Some(None),
            rest => rest.strip_prefix('.').map(Some),
        }
    }
}

impl<'de, 'p> Visitor<'de> for Step<'p> {
    type Value = Option<(&'de RawValue, Option<&'p str>)>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object or a list")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut fields: A) -> Result<Self::Value, A::Error> {
        let mut found: Self::Value = None;
        while let Some((key, value)) = fields.next_entry::<SmolStr, _>()? {
            let left = |rest: Option<&str>| rest.map(str::len);
            if let Some(rest) = self.past(&key)
                && found.is_none_or(|(_, other)| left(rest) <= left(other))
            {
                found = Some((value, rest));
            }
        }
        Ok(found)
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> Result<Self::Value, A::Error> {
        let (step, rest) =
            self.0.split_once('.').map_or((self.0, None), |(step, rest)| (step, Some(rest)));
        let (wanted, mut place, mut found) = (step.parse().ok(), 0_usize, None);
        while let Some(item) = list.next_element()? {
            if wanted == Some(place) {
                found = Some((item, rest));
            }
            place += 1;
        }
        Ok(found)
    }
}

struct FirstItems(usize);

impl<'de> Visitor<'de> for FirstItems {
    type Value = Vec<&'de str>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a list")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> Result<Self::Value, A::Error> {
        let mut items = Vec::new();
        while items.len() < self.0 {
            let Some(item) = list.next_element::<&RawValue>()? else { return Ok(items) };
            items.push(item.get());
        }
        while list.next_element::<IgnoredAny>()?.is_some() {}
        Ok(items)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_path_passes_through_objects_and_lists() {
        let json = r#"{"a": {"b": [1, {"c": "x"}]}, "pm2.5": 7, "pm2": 1, "switch:0": true}"#;
        for (path, found) in [
            ("a.b.1.c", Some("\"x\"")),
            ("pm2.5", Some("7")),
            ("switch:0", Some("true")),
            ("a.b.2", None),
            ("a.b.0.c", None),
            ("A", None),
        ] {
            assert_eq!(at(json, path), found, "{path}");
        }
        assert_eq!(at("ON", "a"), None);
        assert_eq!(at(&"[".repeat(100_000), "0"), None);
    }

    #[test]
    fn values_compare_without_case_quotes_or_trailing_zeros() {
        let same = |a, b| Value::of(a).key == Value::of(b).key;
        assert!(same("\"ON\"", " on\n") && same("21.50", "\"21.5\"") && same("-0", "0"));
        assert!(!same("9007199254740993", "9007199254740992"));
        let long = "x".repeat(500);
        assert_ne!(Value::of(&format!("{long}a")).key, Value::of(&format!("{long}b")).key);
    }
}
