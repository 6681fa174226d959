//! A sensor's definition: what it reads, and what the values mean.

mod keys;
mod source;
#[cfg(test)]
mod tests;

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use utoipa::ToSchema;

pub use self::keys::Author;
use self::keys::Keys;
pub use self::source::{Pin, Poll, Source, Target};
use super::mapper::Mapper;
use super::mapping::Mapping;
use crate::model::{Event, Invalid, Pattern, Time, text};

const NAME_CHARS: usize = 80;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[schema(as = SensorRun)]
pub enum Run {
    Always,
    /// Only while a contract uses its events.
    OnDemand,
}

#[derive(Debug, Clone, PartialEq, Serialize, ToSchema)]
pub struct SensorSpec {
    #[schema(example = "door")]
    pub name: String,
    #[serde(flatten)]
    pub source: Source,
    /// `on_demand` for `poll` and `command`, and `always` for the others, when absent.
    #[schema(required = false)]
    pub run: Run,
    #[schema(required = false)]
    pub enabled: bool,
    #[serde(flatten)]
    pub mapping: Mapping,
}

impl SensorSpec {
    /// Reads a definition, applying its `preset` and the defaults, and the secrets of `stored`.
    pub fn from_json(json: Value, author: Author, stored: Option<&Self>) -> Result<Self, Invalid> {
        let spec = Self::draft(json, author, stored)?;
        let other_way = match spec.source {
            _ if !spec.event_types().is_empty() => return Ok(spec),
            Source::Command { .. } if spec.run == Run::Always => return Ok(spec),
            Source::Command { .. } => ", or list in `events` those that it sends through the API",
            _ => "",
        };
        let message = format!(
            "Say which events it gives: `map` values to event types, or name one `event`{other_way}."
        );
        Err(Invalid::field("map", message))
    }

    /// As [`SensorSpec::from_json`], for one that need not name its events yet.
    pub fn draft(json: Value, author: Author, stored: Option<&Self>) -> Result<Self, Invalid> {
        let keys = Keys::checked(json, author)?;
        let mapping = keys.mapping()?;
        let name: String = keys.get("name")?.unwrap_or_default();
        let name = text::name("name", &name, NAME_CHARS)?.into_owned();
        let source = Source::read(&keys, stored.map(|stored| &stored.source))?;
        source.values().map_or(Ok(()), |values| mapping.check_reads_only(values))?;
        let has_wildcard = matches!(&source, Source::Mqtt { topic } if topic.contains(['+', '#']));
        if mapping.device_from.as_deref() == Some(Mapping::FROM_TOPIC) && !has_wildcard {
            let message = "`device_from` is `topic`, so this needs an MQTT topic with a wildcard, such as `zigbee2mqtt/+`. Or give the path of a field.";
            return Err(Invalid::field("device_from", message));
        }
        let is_costly = matches!(source, Source::Poll(_) | Source::Command { .. });
        let run = keys.get("run")?.unwrap_or(if is_costly { Run::OnDemand } else { Run::Always });
        Ok(Self { name, source, run, enabled: keys.get("enabled")?.unwrap_or(true), mapping })
    }

    pub fn mapper(&self) -> Mapper {
        Mapper::new(self.mapping.clone(), &self.name, self.source.topic().unwrap_or_default())
    }

    /// Whether it can give an event that `pattern` matches.
    pub fn gives(&self, pattern: &Pattern) -> bool {
        let example = |name: &str| Event {
            tags: self.mapping.tags.iter().map(Into::into).collect(),
            ..Event::new(name, Time::default())
        };
        self.event_types().into_iter().any(|own| match pattern {
            _ if self.mapping.device_from.is_none() => pattern.matches(&example(own)),
            // Any device may turn up.
            Pattern::Prefix(_) => true,
            Pattern::Type(name) => name.ends_with(&format!(":{own}")),
            Pattern::Side(_, side) => own.rsplit(':').next().is_some_and(|word| side.has(word)),
            _ => pattern.matches(&example(&format!("device:{own}"))),
        })
    }

    pub fn without_secrets(&self) -> Self {
        Self { source: self.source.clone().without_secrets(), ..self.clone() }
    }

    /// The types of event that it can give, each once, and without what `device_from` puts before them.
    pub fn event_types(&self) -> Vec<&str> {
        let mut types: Vec<_> = self.mapping.event_types().collect();
        if let Source::Command { events, .. } = &self.source {
            types.extend(events.iter().map(String::as_str));
        }
        types.sort_unstable();
        types.dedup();
        types
    }

    /// Changes when an edit makes the last values meaningless. They are kept by topic, so the topic plays no part.
    pub fn fingerprint(&self) -> u32 {
        let Mapping { each, must_match, field, change_field, scale, .. } = &self.mapping;
        let source = json!(self.source);
        let source = ["kind", "pin", "chip", "url", "tcp", "file"].map(|key| &source[key]);
        let parts = json!([source, each, must_match, field, change_field, scale]).to_string();
        crc32fast::hash(
            (parts + self.mapping.device_from.as_deref().unwrap_or_default()).as_bytes(),
        )
    }
}
