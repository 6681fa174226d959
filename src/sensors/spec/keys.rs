//! Which keys a definition may have, by its kind and its author.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use serde::de::DeserializeOwned;
use serde_json::{Map, Value, json};

use crate::model::{Invalid, Millis, from_json_value, text};
use crate::secrets;
use crate::sensors::mapping::Mapping;
use crate::sensors::presets::Preset;

const COMMON: [&str; 5] = ["name", "kind", "run", "enabled", "preset"];
const KINDS: [(&str, &[&str]); 5] = [
    ("hook", &[]),
    ("gpio", &["pin", "pull", "debounce", "chip"]),
    ("mqtt", &["topic"]),
    ("poll", &["url", "headers", "tcp", "file", "interval", "timeout"]),
    ("command", &["command", "events"]),
];

/// Sentinel writes these, and accepts them back so that a sensor can be read, edited and saved.
const READ_ONLY: [&str; 17] = [
    "id",
    "from_config",
    "state",
    "event_types",
    "held_by",
    "references",
    "effective_interval",
    "last_value",
    "last_seen",
    "last_heard",
    "passed_over",
    "warning",
    "last_error",
    "restarts",
    "events_reported",
    "pid",
    "backend",
];

/// Where a definition comes from.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Author {
    Api,
    /// The only one that may name a program or a file.
    SettingsFile,
    /// It may hold the keys of a later release.
    Store,
}

/// A definition without its blank keys, and with those of its preset.
pub struct Keys {
    pub kind: &'static str,
    values: Map<String, Value>,
}

impl Keys {
    pub fn checked(json: Value, author: Author) -> Result<Self, Invalid> {
        let Value::Object(mut values) = json else {
            return Err(Invalid::new("A sensor is an object with a `name` and a `kind`."));
        };
        values.retain(|key, value| {
            let blank =
                value.is_null() || value.as_str().is_some_and(|text| text.trim().is_empty());
            !blank && !READ_ONLY.contains(&key.as_str())
        });
        if let Some(preset) = values.remove("preset") {
            apply_preset(Preset::find(preset.as_str().unwrap_or_default())?, &mut values);
        }
        let given = values.get("kind").and_then(Value::as_str);
        let Some((kind, own)) = KINDS.into_iter().find(|(kind, _)| given == Some(kind)) else {
            return Err(Invalid::field(
                "kind",
                "`kind` must be gpio, mqtt, poll, hook or command.",
            ));
        };
        if author != Author::SettingsFile {
            refuse_local_access(kind, &values)?;
        }
        let allowed = [&COMMON[..], &Mapping::KEYS, own].concat();
        match values.keys().find(|key| !allowed.contains(&key.as_str())) {
            Some(key) if author != Author::Store => Err(unknown_key(key, kind, &allowed)),
            Some(_) => Ok(Self { kind, values }),
            None => secrets::check_types(&values).map(|()| Self { kind, values }),
        }
    }

    /// A fault inside a table, such as `map`, is blamed on the table.
    pub fn get<T: DeserializeOwned>(&self, key: &str) -> Result<Option<T>, Invalid> {
        let read = from_json_value::<BTreeMap<String, _>>(json!({key: self.values.get(key)}));
        read.map(|mut read| read.remove(key).flatten()).map_err(|bad| match &bad.field {
            Some(inner) if inner != key => bad.at(format!("In `{key}`")).in_field(key),
            _ => bad,
        })
    }

    pub fn duration(
        &self,
        key: &str,
        default: Millis,
        range: RangeInclusive<Millis>,
    ) -> Result<Millis, Invalid> {
        let message = format!("`{key}` must be from {} to {}.", range.start(), range.end());
        let length = Some(self.get(key)?.unwrap_or(default));
        length.filter(|length| range.contains(length)).ok_or(Invalid::field(key, message))
    }

    pub fn mapping(&self) -> Result<Mapping, Invalid> {
        self.get::<BTreeMap<String, String>>("map")?;
        from_json_value::<Mapping>(self.values.clone().into())?.tidied()
    }
}

/// The user's keys win, and their `map` or `event` replaces whichever the preset has.
fn apply_preset(preset: &Preset, keys: &mut Map<String, Value>) {
    let names_events = keys.contains_key("map") || keys.contains_key("event");
    let name = keys.get("name").and_then(Value::as_str).unwrap_or_default();
    let Value::Object(defaults) = preset.definition(name) else { return };
    for (key, value) in defaults {
        if !(names_events && matches!(key.as_str(), "map" | "event")) {
            keys.entry(key).or_insert(value);
        }
    }
}

fn refuse_local_access(kind: &str, keys: &Map<String, Value>) -> Result<(), Invalid> {
    let field = ["command", "file"].into_iter().find(|key| keys.contains_key(*key));
    match field.or((kind == "command").then_some("kind")) {
        Some(field) => Err(Invalid::field(
            field,
            "A sensor that runs a command or reads a file can be set only in the settings file. Add it there under [[sensors]].",
        )),
        None => Ok(()),
    }
}

fn unknown_key(key: &str, kind: &str, allowed: &[&str]) -> Invalid {
    let other_kind = KINDS.into_iter().find(|(_, keys)| keys.contains(&key));
    let cure = match (other_kind, text::closest(key, allowed.iter().copied())) {
        (Some((other, _)), _) => format!("It belongs to the kind `{other}`."),
        (None, Some(likely)) => format!("Did you mean `{likely}`?"),
        (None, None) => format!("Its keys are {}.", allowed.join(", ")),
    };
    let key = text::shorten(key, 60);
    Invalid::field(&*key, format!("A sensor of the kind `{kind}` has no key `{key}`. {cure}"))
}
