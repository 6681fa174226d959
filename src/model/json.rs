//! Reads the JSON that users write, and names the field at fault.

use serde::de::{self, DeserializeOwned};
use serde::{Deserialize, Deserializer};
use serde_json::Value;

use super::{Invalid, text};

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
            Err(tracked) => wrong_type(&tracked),
            Ok(_) => Invalid::new(error.to_string()),
        }
    })
}

/// As [`from_json`], for JSON that is already parsed.
pub fn from_json_value<T: DeserializeOwned>(json: Value) -> Result<T, Invalid> {
    serde_path_to_error::deserialize(json).map_err(|error| wrong_type(&error))
}

/// Reads an object in which an unknown field is a typo. `what` begins the refusal, as in
/// "A contract". `also` are fields that the caller reads apart, and `read_only` are those that
/// Sentinel writes and accepts back, so that a thing can be read, edited and saved.
pub fn from_json_object<T: DeserializeOwned>(
    json: Value,
    what: &str,
    also: &[&str],
    read_only: &[&str],
) -> Result<T, Invalid> {
    let known = [also, fields_of::<T>()].concat();
    let list = || known.join(", ");
    let Some(object) = json.as_object() else {
        return Err(Invalid::new(format!("{what} is a JSON object. Its fields are {}.", list())));
    };
    let is_unknown = |key: &&str| !known.contains(key) && !read_only.contains(key);
    let Some(unknown) = object.keys().map(String::as_str).find(is_unknown) else {
        return from_json_value(json);
    };
    let cure = match text::closest(unknown, known.iter().copied()) {
        Some(likely) => format!("Did you mean `{likely}`?"),
        None => format!("Its fields are {}.", list()),
    };
    let unknown = text::shorten(unknown, 60);
    Err(Invalid::field(&*unknown, format!("{what} has no field `{unknown}`. {cure}")))
}

/// The names that serde reads into a struct. One with a flattened field has none.
pub fn fields_of<T: DeserializeOwned>() -> &'static [&'static str] {
    struct Names<'a>(&'a mut &'static [&'static str]);

    impl<'de> Deserializer<'de> for Names<'_> {
        type Error = de::value::Error;

        fn deserialize_any<V: de::Visitor<'de>>(self, _: V) -> Result<V::Value, Self::Error> {
            Err(de::Error::custom("only the names are wanted"))
        }

        fn deserialize_struct<V: de::Visitor<'de>>(
            self,
            _: &'static str,
            names: &'static [&'static str],
            visitor: V,
        ) -> Result<V::Value, Self::Error> {
            *self.0 = names;
            self.deserialize_any(visitor)
        }

        serde::forward_to_deserialize_any! {
            bool i8 i16 i32 i64 u8 u16 u32 u64 f32 f64 char str string bytes byte_buf option unit
            unit_struct newtype_struct seq tuple tuple_struct map enum identifier ignored_any
        }
    }
    let mut names: &[&str] = &[];
    let _ = T::deserialize(Names(&mut names));
    names
}

fn wrong_type(error: &serde_path_to_error::Error<serde_json::Error>) -> Invalid {
    let text = error.inner().to_string();
    let reason = text.rsplit_once(" at line ").map_or(text.as_str(), |(reason, _)| reason);
    let reason = in_plain_words(reason.trim_end_matches('.'));
    let reason = text::shorten(&reason, 600);
    if let Some(missing) = reason.strip_prefix("missing field ") {
        return Invalid::field(missing.trim_matches('`'), format!("{missing} is required."));
    }
    let field = error.path().iter().rev().find_map(|segment| match segment {
        serde_path_to_error::Segment::Map { key } => Some(text::shorten(key, 60)),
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
    struct Sample {
        pin: u8,
    }

    #[test]
    fn names_the_field_that_is_missing_or_mistyped() {
        let field = |json: &str| from_json::<Sample>(json.as_bytes()).unwrap_err().field;
        assert_eq!(field("{}").as_deref(), Some("pin"));
        assert_eq!(field(r#"{"pin": "x"}"#).as_deref(), Some("pin"));
        assert_eq!(field("{"), None);
    }

    #[test]
    fn an_unknown_field_is_refused_before_a_missing_one() {
        let read = |json: &str| {
            from_json_object::<Sample>(json.parse().unwrap(), "A lamp", &["name"], &["id"])
        };
        assert_eq!(read(r#"{"pin": 4, "name": "a", "id": 1}"#).unwrap().pin, 4);
        let typo = Invalid::field("pim", "A lamp has no field `pim`. Did you mean `pin`?");
        assert_eq!(read(r#"{"pim": 4}"#).unwrap_err(), typo);
        assert!(read(r#"{"colour": 4}"#).unwrap_err().message.ends_with("are name, pin."));
        assert!(read("[4]").unwrap_err().message.starts_with("A lamp is a JSON object."));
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
