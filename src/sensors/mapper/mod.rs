//! Applies a mapping to payloads. It does no I/O and reads no clock.

#[cfg(test)]
mod tests;

use foldhash::HashMap;
use serde::{Deserialize, Serialize};
use smol_str::SmolStr;

use super::mapping::{self, First, Mapping, When};
use super::payload::{self, Value};
use crate::model::{Event, Millis, Time, TimeZone, device_of, find_zone};

/// A wildcard may also catch pictures and firmware.
pub const LARGEST_PAYLOAD: usize = 1 << 20;
pub const MOST_TOPICS: usize = 1_000;
const LONGEST_TOPIC: usize = 512;
const MOST_ITEMS: usize = 100;

/// One message, line, level or answer.
#[derive(Clone, Copy)]
pub struct Sample<'a> {
    /// Empty for a sensor that has no topics.
    pub topic: &'a str,
    pub payload: &'a [u8],
    /// A retained message that was replayed, or a pin's level at the start.
    pub replayed: bool,
    pub now: Time,
    pub zone: &'a TimeZone,
}

/// Why a sample gave no event.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum PassedOver {
    #[error("The payload is too large.")]
    TooLarge,
    #[error("The payload is not text.")]
    Binary,
    #[error("It is a retained message, and `when` is `every`.")]
    Replayed,
    #[error("The payload has no list at `each`.")]
    NoList,
    #[error("The payload does not fit `match`.")]
    NoMatch,
    #[error("The payload has no such field.")]
    NoField,
    #[error("It names no device at `device_from`, or one whose name cannot be used.")]
    NoDevice,
    #[error("An empty, unknown or unavailable value is not a state.")]
    NotAState,
    #[error("The value is not in `map`.")]
    Unmapped,
    #[error("The value has not changed.")]
    Unchanged,
    #[error("It is the first value, and `first` is `ignore`.")]
    FirstIgnored,
    #[error("It repeats the last value within `repeat_gap`.")]
    Repeat,
    #[error("It changed by less than `min_change`.")]
    SmallChange,
    #[error(
        "The sensor follows {MOST_TOPICS} topics or devices already, or this one is too long. Narrow its `topic`."
    )]
    TooManyTopics,
}

/// The last value on one topic, or with `device_from` of one device.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Last {
    pub text: String,
    key: String,
    number: Option<f64>,
    /// In Unix milliseconds.
    pub at: i64,
    /// It had an event type, so forgetting that it has ended would swallow its return.
    mapped: bool,
}

#[derive(Debug)]
pub struct Outcome {
    /// The value that was found, if any.
    pub value: Option<String>,
    pub event: Result<Event, PassedOver>,
    /// To be stored for this topic or device, in one commit with the event.
    pub store: Option<(String, Last)>,
}

impl From<PassedOver> for Outcome {
    fn from(pass: PassedOver) -> Self {
        Self { value: None, event: Err(pass), store: None }
    }
}

pub struct Mapper {
    mapping: Mapping,
    /// `match` and `map`, with their values as they are compared.
    required: Vec<(String, String)>,
    types: HashMap<String, SmolStr>,
    source: SmolStr,
    /// The topic that it listens to, with its wildcards.
    filter: String,
    zone: Option<TimeZone>,
    pub last: HashMap<String, Last>,
}

impl Mapper {
    /// `mapping` has been through [`Mapping::tidied`].
    pub fn new(mapping: Mapping, source: &str, filter: &str) -> Self {
        let required = mapping.must_match.iter();
        Self {
            required: required
                .map(|(path, value)| (path.clone(), Value::of(&value.to_string()).key))
                .collect(),
            types: mapping
                .map
                .iter()
                .map(|(value, name)| (Value::of(value).key, name.into()))
                .collect(),
            source: source.into(),
            filter: filter.to_owned(),
            zone: mapping.time_zone.as_deref().and_then(|name| find_zone(name).ok()),
            last: HashMap::default(),
            mapping,
        }
    }

    /// One outcome, or with `each` one for every item.
    pub fn read(&mut self, sample: Sample<'_>) -> Vec<Outcome> {
        match self.parts(sample) {
            Ok(parts) => parts
                .into_iter()
                .map(|part| self.read_part(part, sample).unwrap_or_else(Outcome::from))
                .collect(),
            Err(pass) => vec![pass.into()],
        }
    }

    fn parts<'a>(&self, sample: Sample<'a>) -> Result<Vec<&'a str>, PassedOver> {
        if sample.payload.len() > LARGEST_PAYLOAD {
            return Err(PassedOver::TooLarge);
        }
        let text = str::from_utf8(sample.payload).ok().filter(|text| !text.contains('\0'));
        let text = text.ok_or(PassedOver::Binary)?.trim_start_matches('\u{feff}');
        match &self.mapping.each {
            None => Ok(vec![text]),
            Some(path) => payload::at(text, path)
                .and_then(|list| payload::items(list, MOST_ITEMS))
                .ok_or(PassedOver::NoList),
        }
    }

    fn read_part(&mut self, part: &str, sample: Sample<'_>) -> Result<Outcome, PassedOver> {
        let pick = |path: &String| payload::at(part, path).map(Value::of);
        if !self
            .required
            .iter()
            .all(|(path, key)| pick(path).is_some_and(|found| found.key == *key))
        {
            return Err(PassedOver::NoMatch);
        }
        let value = self
            .mapping
            .field
            .as_ref()
            .map_or_else(|| Some(Value::of(part)), pick)
            .ok_or(PassedOver::NoField)?;
        let counter = self
            .mapping
            .change_field
            .as_ref()
            .map(|path| pick(path).ok_or(PassedOver::NoField))
            .transpose()?;
        // A counter that starts again beside an empty value must still be remembered.
        if !counter.as_ref().unwrap_or(&value).is_state() {
            return Err(PassedOver::NotAState);
        }
        let time = self.mapping.time_field.as_ref().and_then(pick);
        let time = time.and_then(|time| {
            Time::parse(&time.text, self.zone.as_ref().unwrap_or(sample.zone)).ok()
        });
        let device = self.device(part, sample.topic)?;
        let event = self.event(&value, time).and_then(|event| of_device(event, device.as_deref()));
        let sample = Sample { topic: device.as_deref().unwrap_or(sample.topic), ..sample };
        let seen = Last {
            text: value.text.clone(),
            key: counter.unwrap_or(value).key,
            number: event.as_ref().ok().and_then(|event| event.value),
            // In a backlog, only the payload's time tells a second press from a repeat.
            at: time.filter(|time| *time >= Time::YEAR_2000).unwrap_or(sample.now).0,
            mapped: event.is_ok(),
        };
        let value = Some(seen.text.clone());
        Ok(match self.check_is_new(&seen, sample) {
            Ok(()) => Outcome { value, ..self.remember(sample.topic, seen, event) },
            Err(pass) => Outcome { value, ..event.err().unwrap_or(pass).into() },
        })
    }

    fn device(&self, part: &str, topic: &str) -> Result<Option<String>, PassedOver> {
        let title = match self.mapping.device_from.as_deref() {
            None => return Ok(None),
            Some(Mapping::FROM_TOPIC) => {
                let filter = self.filter.split('/').chain(std::iter::repeat("#"));
                let levels =
                    topic.split('/').zip(filter).filter(|(_, own)| matches!(*own, "+" | "#"));
                levels.map(|(level, _)| level).collect::<Vec<_>>().join("/")
            }
            Some(path) => {
                payload::at(part, path)
                    .map(Value::of)
                    .filter(Value::is_state)
                    .ok_or(PassedOver::NoDevice)?
                    .text
            }
        };
        Some(mapping::device_name(&title))
            .filter(|name| !name.is_empty())
            .map(Some)
            .ok_or(PassedOver::NoDevice)
    }

    fn event(&self, value: &Value, time: Option<Time>) -> Result<Event, PassedOver> {
        if !value.is_state() {
            return Err(PassedOver::NotAState);
        }
        let for_every_value = self.mapping.event.as_ref().map(SmolStr::from);
        let event_type = for_every_value.or_else(|| self.types.get(&value.key).cloned());
        let number = value.number.map(|number| self.scaled(number)).filter(|n| n.is_finite());
        Ok(Event {
            value: number,
            description: (self.mapping.event.is_some() && number.is_none())
                .then(|| value.text.clone()),
            tags: self.mapping.tags.iter().map(SmolStr::from).collect(),
            source: self.source.clone(),
            ..Event::new(event_type.ok_or(PassedOver::Unmapped)?, time.unwrap_or(Event::UNDATED))
        })
    }

    fn scaled(&self, number: f64) -> f64 {
        match self.mapping.scale {
            // Dividing by 1000 gives the nearest decimal, and multiplying by 0.001 may not.
            Some(scale) if scale.abs() < 1.0 => number / scale.recip(),
            scale => number * scale.unwrap_or(1.0),
        }
    }

    /// Whether `seen` replaces the last value on its topic.
    fn check_is_new(&self, seen: &Last, sample: Sample<'_>) -> Result<(), PassedOver> {
        let Mapping { when, repeat_gap, min_change, .. } = self.mapping;
        if sample.replayed && when == When::Every {
            return Err(PassedOver::Replayed);
        }
        let Some(last) = self.last.get(sample.topic) else {
            // Forgetting another topic to make room would turn its next report into a change.
            let full = self.last.len() >= MOST_TOPICS || sample.topic.len() > LONGEST_TOPIC;
            return if full && self.needs_memory(seen) {
                Err(PassedOver::TooManyTopics)
            } else {
                Ok(())
            };
        };
        let since = Millis(seen.at.saturating_sub(last.at).saturating_abs());
        let change = seen.number.zip(last.number).map(|(now, before)| (now - before).abs());
        if seen.key == last.key && when == When::Change {
            Err(PassedOver::Unchanged)
        } else if seen.key == last.key && repeat_gap.is_some_and(|gap| since < gap) {
            Err(PassedOver::Repeat)
        // The allowance lets 0.3 - 0.2 count as 0.1.
        } else if change
            .zip(min_change)
            .is_some_and(|(change, least)| change < least * (1.0 - 1e-9))
        {
            Err(PassedOver::SmallChange)
        } else {
            Ok(())
        }
    }

    /// Whether, on a topic that has no last value, keeping this one could alter a later outcome.
    fn needs_memory(&self, seen: &Last) -> bool {
        let Mapping { when, first, repeat_gap, min_change, .. } = self.mapping;
        let compares = when == When::Change || repeat_gap.is_some() || min_change.is_some();
        compares && (seen.mapped || first == First::Ignore)
    }

    /// One unmapped value is as good as another, so a run of them is stored only once.
    fn remember(
        &mut self,
        topic: &str,
        seen: Last,
        mut event: Result<Event, PassedOver>,
    ) -> Outcome {
        let store = match self.last.get_mut(topic) {
            Some(last) => {
                let before = std::mem::replace(last, seen.clone());
                seen.mapped || before.mapped
            }
            None => {
                if self.mapping.first == First::Ignore {
                    event = event.and(Err(PassedOver::FirstIgnored));
                }
                self.needs_memory(&seen)
                    && self.last.insert(topic.to_owned(), seen.clone()).is_none()
            }
        };
        Outcome { value: None, event, store: store.then(|| (topic.to_owned(), seen)) }
    }
}

/// What a device calls itself must not make its events look like Sentinel's own.
fn of_device(event: Event, device: Option<&str>) -> Result<Event, PassedOver> {
    let Some(device) = device else { return Ok(event) };
    let name = mapping::event_type("device_from", &format!("{device}:{}", event.event_type));
    let name = name.ok().filter(|name| device_of(name).is_some()).ok_or(PassedOver::NoDevice)?;
    Ok(Event { event_type: name.into(), ..event })
}
