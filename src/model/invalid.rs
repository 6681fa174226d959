//! Why some input was refused.

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

/// A refusal of bad input: a sentence with the cause and the cure, and the field at fault.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, thiserror::Error, utoipa::ToSchema)]
#[error("{message}")]
pub struct Invalid {
    #[serde(rename = "error")]
    pub message: String,
    pub field: Option<String>,
    /// Corrected values for the field, where there are any to offer.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub suggestions: Vec<String>,
}

impl Invalid {
    pub fn new(message: impl Into<String>) -> Self {
        Self { message: message.into(), field: None, suggestions: Vec::new() }
    }

    pub fn field(field: impl Into<String>, message: impl Into<String>) -> Self {
        Self::new(message).in_field(field)
    }

    pub fn in_field(self, field: impl Into<String>) -> Self {
        Self { field: Some(field.into()), ..self }
    }

    /// Says which of several things was at fault, as in "Event 3: …".
    pub fn at(self, place: impl std::fmt::Display) -> Self {
        Self { message: format!("{place}: {}", self.message), ..self }
    }
}

/// Reads JSON, naming the field at fault when it does not fit `T`.
pub fn from_json<'a, T: Deserialize<'a>>(json: &'a [u8]) -> Result<T, Invalid> {
    let json = json.strip_prefix(b"\xEF\xBB\xBF").unwrap_or(json);
    // Tracking the path is slow, so only a failed read pays for it.
    serde_json::from_slice(json).map_err(|error| {
        if !error.is_data() {
            return Invalid::new(format!("This is not valid JSON: {error}."));
        }
        let mut reader = serde_json::Deserializer::from_slice(json);
        match serde_path_to_error::deserialize::<_, T>(&mut reader) {
            Err(tracked) => misfit(&tracked),
            Ok(_) => Invalid::new(error.to_string()),
        }
    })
}

/// As [`from_json`], for JSON that is already parsed.
pub fn from_json_value<T: DeserializeOwned>(json: serde_json::Value) -> Result<T, Invalid> {
    serde_path_to_error::deserialize(json).map_err(|error| misfit(&error))
}

fn misfit(error: &serde_path_to_error::Error<serde_json::Error>) -> Invalid {
    let text = error.inner().to_string();
    let reason = text.rsplit_once(" at line ").map_or(text.as_str(), |(reason, _)| reason);
    let reason = in_plain_words(reason.trim_end_matches('.'));
    let reason = super::text::shorten(&reason, 600);
    if let Some(missing) = reason.strip_prefix("missing field ") {
        return Invalid::field(missing.trim_matches('`'), format!("{missing} is required."));
    }
    let field = error.path().iter().rev().find_map(|segment| match segment {
        serde_path_to_error::Segment::Map { key } => Some(super::text::shorten(key, 60)),
        _ => None,
    });
    match field {
        Some(field) => Invalid::field(&*field, format!("`{field}`: {reason}.")),
        None => Invalid::new(format!("This JSON has the wrong shape: {reason}.")),
    }
}

/// serde names Rust's types, which mean nothing to someone who writes JSON.
fn in_plain_words(reason: &str) -> String {
    let Some((found, expected)) = reason.rsplit_once(", expected ") else { return reason.into() };
    let expected = match expected {
        "f32" | "f64" => "a number",
        "u8" => "a whole number from 0 to 255",
        "u16" => "a whole number from 0 to 65535",
        "u32" | "u64" | "usize" => "a whole number, 0 or more",
        "i32" | "i64" => "a whole number",
        "a boolean" => "true or false",
        "a sequence" => "a list",
        _ if expected == "a map" || expected.starts_with("struct ") => "an object",
        _ => expected,
    };
    format!("{found}, expected {expected}")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[derive(Debug, Deserialize)]
    #[serde(deny_unknown_fields)]
    struct Sample {
        pin: u8,
    }

    #[test]
    fn names_the_field_that_is_missing_mistyped_or_unknown() {
        let field = |json: &str| from_json::<Sample>(json.as_bytes()).unwrap_err().field;
        assert_eq!(field("{}").as_deref(), Some("pin"));
        assert_eq!(field(r#"{"pin": "x"}"#).as_deref(), Some("pin"));
        assert_eq!(field(r#"{"pin": 1, "pim": 2}"#).as_deref(), Some("pim"));
        assert_eq!(field("{"), None);
    }

    #[test]
    fn says_what_was_expected_without_the_names_of_rust() {
        let refusals = [
            (from_json::<Sample>(br#"{"pin": 300}"#).err(), "a whole number from 0 to 255."),
            (from_json::<Sample>(b"1").err(), "an object."),
            (from_json::<f64>(br#""warm""#).err(), "a number."),
            (from_json::<Vec<u8>>(b"1").err(), "a list."),
        ];
        for (refusal, expected) in refusals {
            let message = refusal.unwrap().message;
            assert!(message.ends_with(&format!(", expected {expected}")), "{message}");
        }
    }

    #[test]
    fn passes_over_a_byte_order_mark() {
        assert_eq!(from_json::<Sample>(b"\xEF\xBB\xBF{\"pin\": 4}").unwrap().pin, 4);
    }
}
