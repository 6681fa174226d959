//! The keys with which every kind of sensor says what its values mean.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::payload::Value;
use crate::model::{Event, EventInput, Invalid, Millis, find_zone, limits, text};

const MOST_VALUES: usize = 500;
const MOST_MATCHES: usize = 16;
const PATH_CHARS: usize = 200;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
#[schema(as = SensorWhen)]
pub enum When {
    /// When the value differs from the last one on its topic.
    #[default]
    Change,
    /// For each live message.
    Every,
}

/// What the first value ever is taken for.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
#[schema(as = SensorFirst)]
pub enum First {
    #[default]
    Change,
    Ignore,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(default)]
#[schema(as = SensorMapping)]
pub struct Mapping {
    /// The path of a list, each item of which is read as a payload of its own.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub each: Option<String>,
    /// Paths, and the values that they must have.
    #[serde(rename = "match", skip_serializing_if = "BTreeMap::is_empty")]
    #[schema(value_type = Object)]
    pub must_match: BTreeMap<String, serde_json::Value>,
    /// A dotted path into a JSON payload; the whole payload when absent.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub field: Option<String>,
    /// From value to event type.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub map: BTreeMap<String, String>,
    /// One event type for every value.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub event: Option<String>,
    pub when: When,
    pub first: First,
    /// The path of a counter or an id, whose change counts instead of the value's.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub change_field: Option<String>,
    /// The same value again within this time is dropped.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub repeat_gap: Option<Millis>,
    /// A number closer than this to the last one reported is dropped.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub min_change: Option<f64>,
    /// A number is multiplied by this.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub scale: Option<f64>,
    /// The path of the time at which it happened; the arrival time when absent.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub time_field: Option<String>,
    /// The zone of a time in `time_field` that has no offset; Sentinel's own when absent.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub time_zone: Option<String>,
    /// `topic`, for the levels that the wildcards matched, or a path. That name and a colon go before each event type.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub device_from: Option<String>,
    /// Given to each event.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub tags: Vec<String>,
}

impl Mapping {
    /// The `device_from` that is no path.
    pub const FROM_TOPIC: &str = "topic";
    pub const KEYS: [&str; 15] = [
        "each",
        "match",
        "field",
        "map",
        "event",
        "when",
        "first",
        "change_field",
        "repeat_gap",
        "min_change",
        "scale",
        "time_field",
        "time_zone",
        "device_from",
        "tags",
    ];

    /// Normalises the text, and refuses what could never work.
    pub fn tidied(mut self) -> Result<Self, Invalid> {
        for (field, path) in [
            ("each", &mut self.each),
            ("field", &mut self.field),
            ("change_field", &mut self.change_field),
            ("time_field", &mut self.time_field),
            ("device_from", &mut self.device_from),
        ] {
            if let Some(path) = path {
                *path = text::name(field, path, PATH_CHARS)?.into_owned();
            }
        }
        self.time_zone
            .as_deref()
            .map(find_zone)
            .transpose()
            .map_err(|unknown| unknown.in_field("time_zone"))?;
        self.check_match()?;
        self.tidy_map()?;
        self.event = self.event.map(|event| event_type("event", &event)).transpose()?;
        let tagged =
            EventInput { tags: self.tags, ..EventInput::of_type("tags") }.checked(&"".into())?;
        self.tags = tagged.tags.into_iter().map(String::from).collect();
        if self.min_change.is_some_and(|least| !(least.is_finite() && least >= 0.0)) {
            return Err(Invalid::field(
                "min_change",
                "`min_change` must be 0 or more, such as 0.5.",
            ));
        }
        if self.scale.is_some_and(|scale| !scale.is_normal()) {
            return Err(Invalid::field(
                "scale",
                "`scale` must be a number other than 0, such as 0.001.",
            ));
        }
        if self.when == When::Every && (self.change_field.is_some() || self.first == First::Ignore)
        {
            let message = "`change_field` and `first` are about changes. Set `when` to `change`, or leave them out.";
            return Err(Invalid::field("when", message));
        }
        Ok(self)
    }

    fn check_match(&self) -> Result<(), Invalid> {
        if self.must_match.len() > MOST_MATCHES {
            let message = format!("`match` may name {MOST_MATCHES} fields. Leave some out.");
            return Err(Invalid::field("match", message));
        }
        for (path, value) in &self.must_match {
            text::name("match", path, PATH_CHARS)?;
            if value.is_object() || value.is_array() {
                let message = "Each value in `match` is text, a number, true or false. \
                               Reach into an object with a dotted path, such as `after.label`.";
                return Err(Invalid::field("match", message));
            }
            text::at_most("match", value.as_str().unwrap_or_default(), PATH_CHARS)?;
        }
        Ok(())
    }

    fn tidy_map(&mut self) -> Result<(), Invalid> {
        let refuse = |message: String| Err(Invalid::field("map", message));
        if self.event.is_some() && !self.map.is_empty() {
            return refuse("A sensor has `map` or `event`, not both. Leave one out.".to_owned());
        }
        if self.map.len() > MOST_VALUES {
            return refuse(format!(
                "`map` may hold {MOST_VALUES} values. Use `event` for a range."
            ));
        }
        let mut keys = BTreeSet::new();
        for (written, mapped) in &mut self.map {
            text::at_most("map", written, PATH_CHARS)?;
            let value = Value::of(written);
            if !value.is_state() {
                return refuse(format!(
                    "\"{written}\" is never taken for a state. Remove it from `map`."
                ));
            }
            if !keys.insert(value.key) {
                return refuse(format!(
                    "`map` has \"{written}\" twice, as case and quotes are ignored. Keep one."
                ));
            }
            *mapped = event_type("map", mapped)?;
        }
        Ok(())
    }

    /// Refuses what could never work for a source that reads only these two values.
    pub fn check_reads_only(&self, [one, other]: [&str; 2]) -> Result<(), Invalid> {
        let written = serde_json::json!(self);
        let json_keys = ["field", "each", "change_field", "match", "device_from"];
        if let Some(key) = json_keys.into_iter().find(|key| written.get(key).is_some()) {
            let message =
                format!("This sensor reads `{one}` or `{other}`, not JSON. Leave out `{key}`.");
            return Err(Invalid::field(key, message));
        }
        let is_read = |value: &&String| [one, other].contains(&&*value.trim().to_lowercase());
        self.map.keys().find(|value| !is_read(value)).map_or(Ok(()), |value| {
            let message =
                format!("This sensor never reads \"{value}\". Map `{one}` and `{other}`.");
            Err(Invalid::field("map", message))
        })
    }

    pub fn event_types(&self) -> impl Iterator<Item = &str> {
        self.map.values().chain(&self.event).map(String::as_str)
    }

    /// Whether it names any event at all.
    pub fn is_set(&self) -> bool {
        self.event_types().next().is_some()
    }
}

/// Checks an event type that a sensor may report.
pub fn event_type(field: &str, written: &str) -> Result<String, Invalid> {
    let name = text::name(field, written, limits::EVENT_TYPE_CHARS)?;
    Event::check_live_type(&name).map_err(|invalid| invalid.in_field(field))?;
    Ok(name.into_owned())
}

/// A title as it is written in an event type: `Room 1/Tür` is `room_1_tür`.
pub fn device_name(title: &str) -> String {
    let plain = |c: char| if c.is_alphanumeric() || c == '-' { c } else { '_' };
    text::normalise(title).to_lowercase().chars().map(plain).collect()
}
