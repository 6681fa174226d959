//! An event as a sender wrote it, and the checks that make it an [`Event`].

use std::fmt;

use serde::{Deserialize, Deserializer, de};
use serde_json::value::RawValue;
use smol_str::SmolStr;

use super::{Event, Invalid, Time, from_json, limits, text};

/// Other fields are passed over, because devices add their own.
#[derive(Debug, Clone, Default, Deserialize, utoipa::ToSchema)]
#[serde(default, expecting = "an event, such as {\"event_type\": \"exercise\"}")]
pub struct EventInput {
    #[schema(value_type = String, required = true, example = "exercise")]
    pub event_type: SmolStr,
    /// The arrival time when absent.
    pub timestamp: Option<Time>,
    pub description: Option<String>,
    /// A list, or comma-separated text.
    #[serde(deserialize_with = "list_or_commas")]
    pub tags: Vec<String>,
    pub value: Option<f64>,
    /// An event whose key was seen lately is skipped, so that a retry is safe.
    #[serde(deserialize_with = "text_or_number")]
    pub key: Option<String>,
}

impl EventInput {
    pub fn of_type(event_type: impl Into<SmolStr>) -> Self {
        Self { event_type: event_type.into(), ..Self::default() }
    }

    pub fn split_tags(commas: &str) -> Vec<String> {
        commas.split(',').map(str::to_owned).collect()
    }

    /// Checks an event from a live sender.
    pub fn live(self, source: &SmolStr) -> Result<Event, Invalid> {
        let event = self.checked(source)?;
        Event::check_live_type(&event.event_type)?;
        Ok(event)
    }

    /// Normalises the text and applies the limits. With no timestamp it is [`Event::UNDATED`].
    pub fn checked(self, source: &SmolStr) -> Result<Event, Invalid> {
        let event_type = text::name("event_type", &self.event_type, limits::EVENT_TYPE_CHARS)?;
        let description = text::optional(self.description.as_deref());
        if let Some(size) =
            description.as_ref().map(String::len).filter(|size| *size > limits::DESCRIPTION_BYTES)
        {
            let most = limits::DESCRIPTION_BYTES;
            let message = format!("`description` has {size} bytes. Shorten it to {most} or fewer.");
            return Err(Invalid::field("description", message));
        }
        let key = text::optional(self.key.as_deref());
        text::at_most("key", key.as_deref().unwrap_or_default(), limits::KEY_CHARS)?;
        if self.value.is_some_and(|value| !value.is_finite()) {
            return Err(Invalid::field("value", "`value` must be a finite number, such as 21.5."));
        }
        Ok(Event {
            event_type: event_type.into(),
            timestamp: self.timestamp.unwrap_or(Event::UNDATED),
            description,
            tags: checked_tags(&self.tags)?,
            value: self.value,
            source: source.clone(),
            key,
            ..Event::default()
        })
    }
}

fn checked_tags(given: &[String]) -> Result<Vec<SmolStr>, Invalid> {
    let mut tags: Vec<SmolStr> = Vec::new();
    for tag in given.iter().filter(|tag| !tag.trim().is_empty()) {
        let tag = text::name("tags", tag, limits::TAG_CHARS)?.into();
        if !tags.contains(&tag) {
            tags.push(tag);
        }
        if tags.len() > limits::TAGS {
            let message = format!("An event may have {} tags. Leave some out.", limits::TAGS);
            return Err(Invalid::field("tags", message));
        }
    }
    Ok(tags)
}

/// Reads one live event or an array of them, all or none. Call it within [`super::with_zone`].
pub fn events_from_json(json: &[u8], source: &SmolStr) -> Result<Vec<Event>, Invalid> {
    let one = |json: &[u8]| {
        // Serde would fill a struct from an array by position.
        if json.starts_with(b"[") {
            return Err(Invalid::new(
                "An event is an object, such as {\"event_type\": \"exercise\"}.",
            ));
        }
        from_json::<EventInput>(json)?.live(source)
    };
    let json = json.strip_prefix(b"\xEF\xBB\xBF").unwrap_or(json).trim_ascii_start();
    if !json.starts_with(b"[") {
        return Ok(vec![one(json)?]);
    }
    let Batch(items) = from_json(json)?;
    if items.len() > limits::BATCH_EVENTS {
        let most = limits::BATCH_EVENTS;
        return Err(Invalid::new(format!("A batch may hold {most} events. Send it in parts.")));
    }
    (1..)
        .zip(items)
        .map(|(n, item)| one(item.get().as_bytes()).map_err(|bad| bad.at(format!("Event {n}"))))
        .collect()
}

/// An array's items, kept only up to one past the limit so that a huge one takes no memory.
struct Batch<'a>(Vec<&'a RawValue>);

impl<'de> Deserialize<'de> for Batch<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Items;
        impl<'de> de::Visitor<'de> for Items {
            type Value = Batch<'de>;
            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("an array of events")
            }
            fn visit_seq<A: de::SeqAccess<'de>>(self, list: A) -> Result<Batch<'de>, A::Error> {
                first_items(list, limits::BATCH_EVENTS + 1).map(Batch)
            }
        }
        deserializer.deserialize_seq(Items)
    }
}

fn first_items<'de, T: Deserialize<'de>, A: de::SeqAccess<'de>>(
    mut list: A,
    most: usize,
) -> Result<Vec<T>, A::Error> {
    let mut items = Vec::new();
    while let Some(item) = list.next_element()? {
        if items.len() < most {
            items.push(item);
        }
    }
    Ok(items)
}

fn list_or_commas<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<String>, D::Error> {
    /// Room for blanks and repeats, which are dropped before the limit applies.
    const MOST: usize = limits::TAGS * 32;
    struct Tags;
    impl<'de> de::Visitor<'de> for Tags {
        type Value = Vec<String>;
        fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            f.write_str("a list of text, or comma-separated text")
        }
        fn visit_unit<E: de::Error>(self) -> Result<Vec<String>, E> {
            Ok(Vec::new())
        }
        fn visit_str<E: de::Error>(self, commas: &str) -> Result<Vec<String>, E> {
            bounded(commas.split(',').take(MOST + 1).map(str::to_owned).collect())
        }
        fn visit_seq<A: de::SeqAccess<'de>>(self, list: A) -> Result<Vec<String>, A::Error> {
            bounded(first_items(list, MOST + 1)?)
        }
    }
    fn bounded<E: de::Error>(tags: Vec<String>) -> Result<Vec<String>, E> {
        if tags.len() > MOST {
            return Err(E::custom(format!("an event may have {} tags", limits::TAGS)));
        }
        Ok(tags)
    }
    deserializer.deserialize_any(Tags)
}

fn text_or_number<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<String>, D::Error> {
    struct Key;
    impl de::Visitor<'_> for Key {
        type Value = Option<String>;
        fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            f.write_str("text or a whole number")
        }
        fn visit_unit<E: de::Error>(self) -> Result<Self::Value, E> {
            Ok(None)
        }
        fn visit_str<E: de::Error>(self, key: &str) -> Result<Self::Value, E> {
            Ok(Some(key.to_owned()))
        }
        fn visit_u64<E: de::Error>(self, key: u64) -> Result<Self::Value, E> {
            Ok(Some(key.to_string()))
        }
    }
    deserializer.deserialize_any(Key)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(json: &str) -> Result<Vec<Event>, Invalid> {
        events_from_json(json.as_bytes(), &"test".into())
    }

    #[test]
    fn tags_are_a_list_or_commas() {
        for tags in [r#"["a", " b", "a"]"#, r#""a, b,""#] {
            let events =
                read(&format!(r#"{{"event_type": " x ", "tags": {tags}, "rssi": 3}}"#)).unwrap();
            assert_eq!(events[0].event_type, "x");
            assert_eq!(events[0].tags, ["a", "b"]);
        }
    }

    #[test]
    fn a_refusal_names_the_event_and_the_field() {
        let long = "x".repeat(256);
        for (bad, field) in [
            ("{}".to_owned(), "event_type"),
            (format!(r#"{{"event_type": "{long}"}}"#), "event_type"),
            (r#"{"event_type": "contract:invalidation"}"#.to_owned(), "event_type"),
            (r#"{"event_type": "a", "timestamp": "soon"}"#.to_owned(), "timestamp"),
            (r#"{"event_type": "a", "value": "warm"}"#.to_owned(), "value"),
            (r#"{"event_type": "a", "tags": [1]}"#.to_owned(), "tags"),
        ] {
            let refusal = read(&format!(r#"[{{"event_type": "a"}}, {bad}]"#)).unwrap_err();
            assert_eq!(refusal.field.as_deref(), Some(field), "{bad}");
            assert!(refusal.message.starts_with("Event 2: "), "{refusal}");
        }
    }

    #[test]
    fn a_batch_has_a_limit() {
        let batch = |size| format!("[{}]", vec![r#"{"event_type":"a"}"#; size].join(","));
        assert_eq!(read(&batch(limits::BATCH_EVENTS)).unwrap().len(), limits::BATCH_EVENTS);
        assert!(read(&batch(limits::BATCH_EVENTS + 1)).unwrap_err().message.contains("in parts"));
    }
}
