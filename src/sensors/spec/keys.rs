//! Which keys a definition may have, by its kind and its author.

use serde_json::{Map, Value};

use super::super::mapping::Mapping;
use super::super::presets::Preset;
use super::{Author, Kind};
use crate::model::{Invalid, from_json_value, text};

const COMMON: [&str; 5] = ["name", "kind", "run", "enabled", "preset"];
const KINDS: [Kind; 4] = [Kind::Gpio, Kind::Mqtt, Kind::Poll, Kind::Command];

/// Sentinel writes these, and accepts them back so that a sensor can be read, edited and saved.
pub const READ_ONLY: [&str; 14] = [
    "id",
    "from_config",
    "state",
    "event_types",
    "held_by",
    "references",
    "effective_interval",
    "last_value",
    "last_seen",
    "last_error",
    "restarts",
    "events_reported",
    "pid",
    "backend",
];

fn keys_of(kind: Kind) -> &'static [&'static str] {
    match kind {
        Kind::Gpio => &["pin", "pull", "debounce", "chip"],
        Kind::Mqtt => &["topic"],
        Kind::Poll => &["url", "headers", "tcp", "file", "interval", "timeout"],
        Kind::Command => &["command", "events"],
    }
}

/// The definition without its blank keys, and with those of its preset.
pub fn checked(json: Value, author: Author) -> Result<Value, Invalid> {
    let Value::Object(mut keys) = json else {
        return Err(Invalid::new("A sensor is an object with a `name` and a `kind`."));
    };
    keys.retain(|key, value| {
        let blank = value.is_null() || value.as_str().is_some_and(|text| text.trim().is_empty());
        !blank && !READ_ONLY.contains(&key.as_str())
    });
    if let Some(preset) = keys.remove("preset") {
        apply_preset(Preset::find(preset.as_str().unwrap_or_default())?, &mut keys);
    }
    let kind = keys.get("kind").cloned().and_then(|kind| from_json_value::<Kind>(kind).ok());
    let kind =
        kind.ok_or_else(|| Invalid::field("kind", "`kind` must be gpio, mqtt, poll or command."))?;
    if author == Author::Api {
        refuse_local_access(kind, &keys)?;
    }
    let allowed = || COMMON.iter().chain(&Mapping::KEYS).chain(keys_of(kind)).copied();
    match keys.keys().find(|key| !allowed().any(|known| known == *key)) {
        Some(stray) => Err(unknown_key(stray, kind, allowed().collect())),
        None => Ok(keys.into()),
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

fn refuse_local_access(kind: Kind, keys: &Map<String, Value>) -> Result<(), Invalid> {
    let field = ["command", "file"].into_iter().find(|key| keys.contains_key(*key));
    match field.or((kind == Kind::Command).then_some("kind")) {
        Some(field) => Err(Invalid::field(
            field,
            "A sensor that runs a command or reads a file can be set only in the settings file. Add it there under [[sensors]].",
        )),
        None => Ok(()),
    }
}

fn unknown_key(key: &str, kind: Kind, allowed: Vec<&str>) -> Invalid {
    let other_kind = KINDS.into_iter().find(|other| keys_of(*other).contains(&key));
    let cure = match (other_kind, text::closest(key, allowed.iter().copied())) {
        (Some(other), _) => format!("It belongs to the kind `{}`.", other.name()),
        (None, Some(likely)) => format!("Did you mean `{likely}`?"),
        (None, None) => format!("Its keys are {}.", allowed.join(", ")),
    };
    let key = text::shorten(key, 60);
    Invalid::field(
        &*key,
        format!("A sensor of the kind `{}` has no key `{key}`. {cure}", kind.name()),
    )
}

/// Blames `map` or `headers` for a fault in one of their values, which has the user's word for a key.
pub fn outermost(invalid: Invalid, json: &Value) -> Invalid {
    let holds_it = |table: &&str| {
        invalid
            .field
            .as_ref()
            .is_some_and(|key| json[*table].get(key).is_some_and(|value| !value.is_string()))
    };
    match ["map", "headers"].into_iter().find(holds_it) {
        Some(table) => invalid.at(format!("In `{table}`")).in_field(table),
        None => invalid,
    }
}
