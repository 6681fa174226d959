//! Applies a mapping to payloads. It does no I/O and reads no clock.

#[cfg(test)]
mod tests;

use foldhash::HashMap;
use serde::{Deserialize, Serialize};
use smol_str::SmolStr;

use super::change::is_worth_an_event;
use super::mapping::{self, First, Mapping, When};
use super::payload::{self, Value};
use crate::model::{Event, Millis, Selector, Time, TimeZone, device_of, find_zone};

/// A wildcard may also catch pictures and firmware.
pub const LARGEST_PAYLOAD: usize = 1 << 20;
pub const MOST_TOPICS: usize = 1_000;
const LONGEST_TOPIC: usize = 512;
const MOST_ITEMS: usize = 100;
/// So many ids are remembered, as messages about several things come in turns.
const IDS_KEPT: usize = 16;
/// A `change_field` this long that is no number is an id, and so never comes round again.
const SHORTEST_ID: usize = 12;
/// This many times in a row make a clock's offset a steady one.
const STEADY: u32 = 3;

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
    #[error("The payload is not JSON, so it has no fields.")]
    NotJson,
    #[error("The value is a list. Add a place in it to `field`, as in `Power.0`.")]
    List,
    #[error("The payload has no such field.")]
    NoField,
    #[error("It names no device at `device_from`, or one whose name cannot be used.")]
    NoDevice,
    #[error("An empty, unknown or unavailable value, or a failed reading, is not a state.")]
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
    /// The ids that `change_field` had before.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    earlier: Vec<String>,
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
    /// The comparisons that rules make of its events.
    pub tested: Vec<Selector>,
    /// By how many whole hours the payloads' times were off, and how often in a row.
    offset: (i64, u32),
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
            tested: Vec::new(),
            offset: (0, 0),
            mapping,
        }
    }

    /// One outcome, or with `each` one for every item.
    pub fn read(&mut self, sample: Sample<'_>) -> Vec<Outcome> {
        self.read_parts(sample).unwrap_or_else(|pass| vec![pass.into()])
    }

    /// What is probably set up wrongly, going by what it has read.
    pub fn warning(&self) -> Option<String> {
        let (hours, times) = self.offset;
        if hours != 0 && times >= STEADY {
            let side = if hours < 0 { "behind" } else { "ahead" };
            return Some(format!(
                "Its times are {} h {side}. Set `time_zone` to the zone of the device's clock.",
                hours.abs()
            ));
        }
        let is_shared = self.mapping.device_from.is_none()
            && self.last.len() > 1
            && self.filter.contains(['+', '#']);
        is_shared.then(|| format!(
            "{} topics give the same events, so a rule takes them for one device. Set `device_from` to `topic`, or narrow the `topic`.",
            self.last.len()
        ))
    }

    fn read_parts(&mut self, sample: Sample<'_>) -> Result<Vec<Outcome>, PassedOver> {
        if sample.payload.len() > LARGEST_PAYLOAD {
            return Err(PassedOver::TooLarge);
        }
        let text = str::from_utf8(sample.payload).ok().filter(|text| !text.contains('\0'));
        let text = payload::mended(text.ok_or(PassedOver::Binary)?.trim_start_matches('\u{feff}'));
        let parts = match &self.mapping.each {
            None => vec![&*text],
            Some(path) => payload::at(&text, path)
                .and_then(|list| payload::items(list, MOST_ITEMS))
                .ok_or(PassedOver::NoList)?,
        };
        let read = |part| match self.read_part(part, sample) {
            Err(PassedOver::NoField) if !payload::is_json(part) => PassedOver::NotJson.into(),
            outcome => outcome.unwrap_or_else(Outcome::from),
        };
        Ok(parts.into_iter().map(read).collect())
    }

    fn read_part(&mut self, part: &str, sample: Sample<'_>) -> Result<Outcome, PassedOver> {
        let pick = |path: &String| payload::at(part, path).map(Value::of);
        let fits = |(path, key): &(String, String)| {
            let Some(found) = payload::at(part, path) else { return false };
            let items = found.starts_with('[').then(|| payload::items(found, MOST_ITEMS)).flatten();
            items.into_iter().flatten().chain([found]).any(|item| Value::of(item).key == *key)
        };
        if !self.required.iter().all(fits) {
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
        if let Some(time) = time.filter(|time| *time >= Time::YEAR_2000 && !sample.replayed) {
            self.note_offset(time - sample.now);
        }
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
            earlier: Vec::new(),
        };
        let value = Some(seen.text.clone());
        Ok(match self.check_is_new(&seen, event.as_ref().ok(), sample) {
            Ok(()) => Outcome { value, ..self.remember(sample.topic, seen, event) },
            Err(pass) => Outcome { value, ..event.err().unwrap_or(pass).into() },
        })
    }

    fn note_offset(&mut self, offset: Millis) {
        let hours = (offset.0 as f64 / Millis::HOUR.0 as f64).round() as i64;
        let is_whole = (offset.0 - hours * Millis::HOUR.0).abs() < Millis::MINUTE.times(2).0;
        let hours = if is_whole { hours } else { 0 };
        self.offset =
            (hours, if hours == self.offset.0 { self.offset.1.saturating_add(1) } else { 1 });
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
        if self.mapping.event.is_some() && value.is_failed_reading() {
            return Err(PassedOver::NotAState);
        }
        let is_numbers = |items: Vec<&str>| {
            !items.is_empty() && items.iter().all(|item| Value::of(item).number.is_some())
        };
        if self.mapping.event.is_some()
            && value.text.starts_with('[')
            && payload::items(&value.text, MOST_ITEMS).is_some_and(is_numbers)
        {
            return Err(PassedOver::List);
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
    fn check_is_new(
        &self,
        seen: &Last,
        event: Option<&Event>,
        sample: Sample<'_>,
    ) -> Result<(), PassedOver> {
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
        let is_small =
            |((event, before), least)| !is_worth_an_event(event, before, least, &self.tested);
        if (seen.key == last.key || last.earlier.contains(&seen.key)) && when == When::Change {
            Err(PassedOver::Unchanged)
        } else if seen.key == last.key && repeat_gap.is_some_and(|gap| since < gap) {
            Err(PassedOver::Repeat)
        } else if event.zip(last.number).zip(min_change).is_some_and(is_small) {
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
        mut seen: Last,
        mut event: Result<Event, PassedOver>,
    ) -> Outcome {
        let store = match self.last.get_mut(topic) {
            Some(last) => {
                let is_id = last.key.len() >= SHORTEST_ID && last.key.parse::<f64>().is_err();
                if is_id && self.mapping.change_field.is_some() {
                    seen.earlier = std::iter::once(&last.key)
                        .chain(&last.earlier)
                        .take(IDS_KEPT)
                        .cloned()
                        .collect();
                }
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
