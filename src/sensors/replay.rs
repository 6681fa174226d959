//! Reads a log of raw messages through sensors' mappings.

use serde_json::Value;

use super::mapper::{Mapper, Sample};
use super::spec::{SensorSpec, Source};
use crate::files::{LoggedMessage, MessageReader, MessageReaders};
use crate::model::{Event, Invalid, Selector, TimeZone, from_json};
use crate::mqtt::covers;

struct Replayer {
    filter: String,
    mapper: Mapper,
}

/// One for each MQTT sensor that is on. `tested` are the comparisons that rules make.
pub fn message_readers(sensors: &[SensorSpec], tested: &[Selector]) -> MessageReaders {
    let reader = |spec: &SensorSpec| {
        let Source::Mqtt { topic } = &spec.source else { return None };
        let mut mapper = spec.mapper();
        mapper.tested = tested.to_vec();
        Some(Box::new(Replayer { filter: topic.clone(), mapper }) as Box<dyn MessageReader>)
    };
    sensors.iter().filter(|spec| spec.enabled).filter_map(reader).collect()
}

/// Reads JSON with one sensor or a list of them, as the API gives it, or a settings file.
pub fn read_sensors(text: &str) -> Result<Vec<SensorSpec>, Invalid> {
    let start = text.trim_start();
    let is_json = start.strip_prefix('[').unwrap_or(start).trim_start().starts_with('{');
    let mut whole: Value = match is_json {
        true => from_json(text.as_bytes())?,
        false => {
            toml::from_str(&text.replace("\r\n", "\n").replace('\r', "\n")).map_err(|error| {
                // Not toml's own account, which quotes the line, and so perhaps a secret.
                let before = text.get(..error.span().unwrap_or_default().start).unwrap_or_default();
                let line = before.matches('\n').count() + 1;
                Invalid::new(format!(
                    "It is not JSON, and as TOML it has a fault near line {line}: {}.",
                    error.message()
                ))
            })?
        }
    };
    let list = ["items", "sensors"].iter().find_map(|key| whole.get_mut(key).map(Value::take));
    let mut tables = match list.unwrap_or(whole) {
        Value::Array(tables) => tables,
        one => Vec::from_iter(is_json.then_some(one)),
    };
    // The API masks the secrets of the other kinds, which read no messages anyway.
    tables.retain(|table| {
        !matches!(table["kind"].as_str(), Some("poll" | "command" | "gpio" | "hook"))
    });
    if tables.is_empty() {
        return Err(Invalid::new(
            "It holds no MQTT sensor. Give JSON such as `GET /api/v1/sensors` answers, or TOML with [[sensors]].",
        ));
    }
    super::checked_tables(&tables, "")
}

impl MessageReader for Replayer {
    fn wants(&self, topic: &str) -> bool {
        covers(&self.filter, topic)
    }

    fn read(
        &mut self,
        message: &LoggedMessage,
        zone: &TimeZone,
        into: &mut Vec<Event>,
    ) -> Result<(), Invalid> {
        let LoggedMessage { at, topic, payload, retained } = message;
        let sample =
            Sample { topic, payload: payload.as_bytes(), replayed: *retained, now: *at, zone };
        into.extend(self.mapper.read(sample).into_iter().filter_map(|outcome| outcome.event.ok()));
        Ok(())
    }
}
